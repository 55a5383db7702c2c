"""Reading and checking condition columns."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.exceptions import DataWarning
from skopf.grid import Grid
from skopf.grid.conditions import KINDS, Conditions, Target
from skopf.grid.labels import BusMatcher
from skopf.grid.names import positions_of
from skopf.inputs.renewables import is_renewable_label

_LABEL = re.compile(rf"\s*({'|'.join(KINDS)})_(.*?)\s*", re.IGNORECASE | re.DOTALL)
_KIND = re.compile(r"^[A-Za-z]+[\W_]")


class ConditionError(ValueError):
    """A cell that no grid can have. ``row`` counts from 0."""

    def __init__(self, message: str, row: int = 0, label: str = "", fault: str = "") -> None:
        super().__init__(message)
        self.row, self.label, self.fault = row, label, fault


def is_condition_label(label: object) -> bool:
    return isinstance(label, str) and _LABEL.fullmatch(label) is not None


def canonical_label(label: str, grid: Grid) -> str:
    """The label as skopf spells it. An unknown generator or branch is an error."""
    return condition_layout([label], grid)[0].labels[0]


def condition_positions(labels: Sequence[Any], grid: Grid) -> list[int]:
    """Which labels are conditions. A bus whose name looks like one stays a bus."""
    found = [i for i, label in enumerate(labels) if is_condition_label(label)]
    if found and any(map(is_condition_label, (*grid.bus_names, *grid.bus_ids.tolist()))):
        buses = BusMatcher(grid)
        return [i for i in found if not buses.knows(labels[i])]
    return found


def condition_layout(labels: Sequence[str], grid: Grid) -> tuple[Conditions, Array]:
    """Conditions with these columns and no rows, and the position among ``labels`` of each."""
    by_kind: dict[str, list[tuple[int, str]]] = {kind: [] for kind in KINDS}
    for column, label in enumerate(labels):
        match = _LABEL.fullmatch(label)
        assert match is not None
        by_kind[match[1].lower()].append((column, match[2]))
    order: list[int] = []
    canonical, targets = [], {}
    for kind, entries in by_kind.items():
        if not entries:
            continue
        noun = "branch" if kind == "rating" else "generator"
        names = grid.branch_names if kind == "rating" else grid.generator_names
        known = set(names)
        unknown = next((labels[column] for column, name in entries if name not in known), "")
        positions = positions_of((name for _, name in entries), names, noun, f"Column {unknown!r}")
        if (counts := np.bincount(positions)).max() > 1:
            raise ValueError(f"There are {counts.max()} columns {kind}_{names[counts.argmax()]}.")
        rank = np.argsort(positions)
        targets[kind] = Target(slice(len(order), len(order) + len(rank)), positions[rank])
        order += [entries[i][0] for i in rank]
        canonical += [f"{kind}_{names[position]}" for position in positions[rank]]
    layout = Conditions(tuple(canonical), targets, np.empty((0, len(order))))
    return layout, np.array(order, dtype=np.int64)


def locate_conditions(labels: Sequence[Any], grid: Grid) -> tuple[Conditions, Array]:
    """As `condition_layout`, for labels of which only some are conditions."""
    found = np.array(condition_positions(labels, grid), dtype=np.int64)
    layout, order = condition_layout([labels[i] for i in found], grid)
    return layout, found[order]


def read_conditions(frame: pd.DataFrame, grid: Grid) -> Conditions:
    """The checked condition columns of a table, whatever else it holds."""
    layout, positions = locate_conditions(list(frame.columns), grid)
    cells = frame.iloc[:, positions]
    if all(pd.api.types.is_numeric_dtype(kind) for kind in cells.dtypes):
        values = cells.to_numpy(float, na_value=np.nan)
    else:
        values = np.column_stack([_numbers(cells.iloc[:, i]) for i in range(len(positions))])
    return checked_conditions(layout, values, grid, frame)


def conditions_for(given: Any, grid: Grid, n_rows: int) -> Conditions:
    """A ``conditions=`` argument: one row for all, or one for each. Bus columns may stay in it."""
    if isinstance(given, Mapping):
        given = pd.DataFrame(given, None if any(map(np.ndim, given.values())) else [0])
    table = as_frame(given.to_frame().T if isinstance(given, pd.Series) else given)
    if not isinstance(table, pd.DataFrame):
        if given is None or np.shape(given)[-1:] == (grid.renewables.width,):
            return Conditions.none(n_rows)
        raise TypeError(
            "conditions must be a DataFrame, a Series or a dict with labels such as "
            f"'status_{grid.generator_names[0]}'; got a {type(given).__name__}."
        )
    others = [label for label in table.columns if not is_condition_label(label)]
    if grid.n_renewables:
        others = [label for label in others if not is_renewable_label(label)]
    if len(others) == grid.n_buses:
        # These may be loads under any names, but not under that of a generator or a branch.
        names = {*grid.generator_names, *grid.branch_names}
        others = [label for label in others if _KIND.sub("", str(label)) in names]
    if others:
        buses = BusMatcher(grid)
        if strange := [label for label in others if not buses.knows(label)]:
            raise ValueError(
                f"Column {strange[0]!r} of conditions is not a bus of {grid.name}, and does not "
                f"begin with {', '.join(kind + '_' for kind in KINDS)}."
            )
    if len(table) not in (1, n_rows):
        wanted = "one row" if n_rows == 1 else f"one row, or {n_rows}"
        raise ValueError(f"conditions needs {wanted}; it has {len(table)}.")
    return read_conditions(table, grid)[np.arange(n_rows) % len(table)]


def as_frame(table: Any) -> Any:
    """Any table that has condition columns as a DataFrame, and other input as it is."""
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, list | tuple):
        labelled = table and all(isinstance(row, pd.Series) for row in table)
        return pd.DataFrame(list(table)) if labelled else table
    labels = getattr(table, "column_names", getattr(table, "columns", ()))
    return table.to_pandas() if any(map(is_condition_label, labels)) else table


def checked_conditions(
    layout: Conditions, values: Array, grid: Grid, frame: pd.DataFrame
) -> Conditions:
    """Fill a layout with values. ``frame`` only names the rows of a fault."""
    conditions, targets = Conditions(layout.labels, layout.targets, values), layout.targets

    def refuse(faulty: Array, first_column: int, fault: str) -> None:
        if faulty.any():
            row, column = np.argwhere(faulty)[0] + (0, first_column)
            _refuse(frame, row, layout.labels[column], fault.format(values[row, column]))

    if not np.isfinite(values).all():
        refuse(np.isnan(values), 0, "the cell is empty. Every row needs a value")
        unbounded = np.array([label.startswith(("pmax", "rating")) for label in layout.labels])
        refuse((values == -np.inf) | (np.isinf(values) & ~unbounded), 0, "{:g} is not finite")
    if "status" in targets:
        status = values[:, targets["status"].columns]
        refuse(status * status != status, 0, "a status is 0 or 1, not {:g}")
    if "pmin" in targets or "pmax" in targets:
        _check_ranges(conditions, grid, frame)
    if "rating" in targets and (values[:, targets["rating"].columns] <= 0).any():
        columns = targets["rating"].columns
        refuse(values[:, columns] < 0, columns.start, "a rating cannot be negative; it is {:g}")
        zero = np.zeros(values.shape, bool)
        zero[:, columns] = values[:, columns] == 0
        row, column = np.argwhere(zero)[0]
        warnings.warn(
            f"{_place(frame, row, layout.labels[column])}: a rating of 0 means no limit, as in "
            "case files. It does not take the branch out. Write inf to mean no limit.",
            DataWarning,
            stacklevel=5,
        )
        return Conditions(layout.labels, targets, np.where(zero, np.inf, values))
    return conditions


def _check_ranges(conditions: Conditions, grid: Grid, frame: pd.DataFrame) -> None:
    on = conditions.over("status", np.ones(grid.n_generators))
    pmin, pmax = np.broadcast_arrays(
        conditions.over("pmin", grid.pmin), conditions.over("pmax", grid.pmax)
    )
    if (faulty := (pmin > pmax) & (on == 1)).any():
        row, unit = np.argwhere(faulty)[0]
        labels = [f"{kind}_{grid.generator_names[unit]}" for kind in ("pmin", "pmax")]
        label = next(label for label in labels if label in conditions.labels)
        fault = (
            f"{grid.generator_names[unit]} has pmin > pmax: {pmin[row, unit]:g} > "
            f"{pmax[row, unit]:g} MW. A unit that is off needs status 0"
        )
        _refuse(frame, row, label, fault)


def _numbers(cells: pd.Series) -> Array:
    if cells.dtype.kind in "mM":  # pandas would count their nanoseconds.
        cells = cells.astype(str)
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    for row in np.flatnonzero(np.isnan(numbers) & cells.notna().to_numpy()):
        if str(cells.iloc[row]).strip():
            _refuse(cells, int(row), str(cells.name), f"{cells.iloc[row]!r} is not a number")
    return numbers


def _refuse(table: Any, row: int, label: str, fault: str) -> None:
    raise ConditionError(f"{_place(table, row, label)}: {fault}.", int(row), label, f"{fault}.")


def _place(table: Any, row: int, label: str) -> str:
    name = table.index[row]
    known_as = "" if str(name) == str(row) else f" ({name})"
    return f"In row {row}{known_as}, column {label!r}"
