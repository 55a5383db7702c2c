"""A schedule from elsewhere: its table is matched by label, validated, and made into decisions."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.interface.fitted import Plan
from skopf.scheduling.arguments import Arguments, checked_arguments, checked_stops
from skopf.scheduling.table_labels import Label, in_order
from skopf.scheduling.validation import Before, validate

_STOPS = ("tol", "time_limit")
# With more decimals than this, rounding is within the validator's own tolerance.
_MOST_DECIMALS = 6


def read_schedule(
    estimator: Any, X: Any, frame: Any, options: Mapping[str, Any]
) -> tuple[Arguments, Plan]:
    """The arguments come back with the table's statuses, and with its devices' results."""
    known = [*list(inspect.signature(checked_arguments).parameters)[2:], *_STOPS]
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"from_frame has no keyword {unknown[0]!r}. It takes {', '.join(known)}.")
    rules = {name: value for name, value in options.items() if name not in _STOPS}
    commits = rules.get("commitment") is not None
    checked_stops(options.get("tol"), options.get("time_limit"), commits)
    given = checked_arguments(estimator, X, **rules)
    table = _checked_table(frame, given, commits)

    rules.pop("scenarios", None)
    if (before := given.periods.before) is not None:
        rules["initial"] = Before(None, before.row.to_frame().T, hours=before.hours)
    rounding = _rounding(frame, table)
    validate(given.query.fitted.problem, _conditions(given), table, rounding=rounding, **rules)
    return _as_plan(table, given)


def _checked_table(frame: Any, given: Arguments, commits: bool) -> pd.DataFrame:
    case, grid = given.coupling.case, given.periods.grid
    needed: list[Label] = [(q, name) for q in case.block_names for name in grid.generator_names]
    for each in given.coupling.components:
        needed += [(quantity, name) for quantity in each.quantities for name in each.names]
    statuses = [("status", name) for name in grid.generator_names if not commits]
    # The command writes these too. They follow from the rest.
    derived = [(q, name) for q in ("used", "curtailed") for name in grid.renewable_names]
    table = in_order(frame, given.periods.labels, needed, statuses, derived)

    on = given.periods.conditions.over("status", np.ones(grid.n_generators))
    expected = pd.DataFrame(np.broadcast_to(on, (len(table), on.shape[-1])), table.index)
    for label, unit in zip(statuses, expected, strict=False):
        if label in table and (differs := table[label].round(5) != expected[unit]).any():
            raise ValueError(
                f"The schedule gives {label[1]} a status of {table[label][differs].iloc[0]:g} in "
                f"period {differs.idxmax()}, but without commitment= the statuses are those of X, "
                "or else 1. Pass the commitment that it was made with, or "
                "commitment=skopf.Commitment() if units start and stop freely."
            )
    return table[needed]


def _rounding(frame: pd.DataFrame, table: pd.DataFrame) -> float:
    """Half of the last decimal that any number has. A table of whole numbers counts as exact."""
    values = table.drop(columns="status", level=0, errors="ignore").to_numpy()
    values = values[np.isfinite(values)]
    is_single = any(getattr(kind, "type", kind) is np.float32 for kind in frame.dtypes)
    stored = np.abs(values).max(initial=0) * np.finfo(np.float32 if is_single else float).eps
    for decimals in range(_MOST_DECIMALS + 1):
        if (np.abs(values - values.round(decimals)) <= stored).all():
            return float(stored + (0.5 * 10.0**-decimals if decimals else 0))
    return float(stored)


def _conditions(given: Arguments) -> pd.DataFrame:
    """The conditions as the validator reads them, with an empty cell for each free status."""
    conditions = given.periods.conditions
    values = conditions.values.copy()
    if given.is_given is not None and "status" in conditions.targets:
        columns, units = conditions.targets["status"]
        values[:, columns] = np.where(given.is_given[:, units], values[:, columns], np.nan)
    return pd.DataFrame(values, given.periods.labels, list(conditions.labels))


def _as_plan(table: pd.DataFrame, given: Arguments) -> tuple[Arguments, Plan]:
    query, coupling, status = given.query, given.coupling, None
    if coupling.switches is not None:
        status = table["status"].to_numpy().round()
        query, coupling = given.with_statuses(status), coupling.settled(status)
    parts: list[Array] = [table[block].to_numpy() for block in coupling.case.block_names]
    components = []
    for each in coupling.components:
        results = table[[(quantity, name) for quantity in each.quantities for name in each.names]]
        shape = len(table), len(each.quantities), len(each.names)
        component, injections = each.operated(results.to_numpy().reshape(shape))
        components.append(component)
        parts.append(injections)
    decisions = coupling.case.under(query.forecasts.conditions).clip(np.hstack(parts))
    given = given._replace(query=query, coupling=coupling.with_components(components))
    return given, Plan(decisions, status=status)
