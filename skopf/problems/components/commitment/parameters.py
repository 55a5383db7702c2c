"""The rules and costs of starting and stopping units, as a user gives them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skopf.problems.components.by_generator import as_numbers

ByGenerator = ArrayLike | Mapping[str, float]
_NAME_COLUMNS = ("generator", "unit", "name")
_YES, _NO = ("1", "1.0", "true", "yes"), ("0", "0.0", "false", "no")


class Commitment(BaseEstimator):
    """Unit commitment: :func:`schedule` also decides which units run in each period.

    A unit that is off has no output, reserve or constant cost. Each value is one number for all
    generators, an array with one for each, or a mapping by name, in which those left out keep
    the default.

    Parameters
    ----------
    min_up, min_down : float, array-like or mapping, default=0
        The hours that a unit stays on after a start, and off after a stop. They are rounded up to
        whole periods, and cut short by the end of the horizon.
    startup_cost : float, array-like or mapping, default=0
        $ per start. One unit's entry may be a list of ``(hours off, $)`` steps, such as
        ``[(4, 500), (12, 900)]``, whose costs must not fall. A start then costs the last step whose
        hours the unit has been off for, or the first step if it has been off for less.
    shutdown_cost : float, array-like or mapping, default=0
        $ per stop.
    startup_ramp, shutdown_ramp : float, array-like or mapping, default=inf
        The most MW of dispatch plus up reserve in the first period on, and in the last before a
        stop.
    must_run : sequence of str, array-like of bool or mapping, default=()
        The units that are on in every period.
    initial : float, array-like or mapping, optional
        The hours for which a unit has been on (positive) or off (negative) before the first period.
        With None or NaN, its first status is free: it pays for no start or stop in the first
        period, and no minimum time carries over.
        A :class:`Schedule` given as ``schedule``'s own ``initial`` replaces these hours.
    """

    def __init__(
        self,
        *,
        min_up: ByGenerator = 0,
        min_down: ByGenerator = 0,
        startup_cost: ArrayLike | Mapping[str, float | Sequence[tuple[float, float]]] = 0,
        shutdown_cost: ByGenerator = 0,
        startup_ramp: ByGenerator = np.inf,
        shutdown_ramp: ByGenerator = np.inf,
        must_run: Iterable[str] | ArrayLike | Mapping[str, bool] = (),
        initial: ByGenerator | None = None,
    ) -> None:
        self.min_up = min_up
        self.min_down = min_down
        self.startup_cost = startup_cost
        self.shutdown_cost = shutdown_cost
        self.startup_ramp = startup_ramp
        self.shutdown_ramp = shutdown_ramp
        self.must_run = must_run
        self.initial = initial

    @classmethod
    def from_frame(cls, table: pd.DataFrame) -> Self:
        """Read a table with a row for each unit.

        Parameters
        ----------
        table : DataFrame
            Its index, or a column ``generator``, ``unit`` or ``name``, names the generators. The
            other columns are named as this class's parameters, and an empty cell keeps the default.
            Steps of ``startup_cost`` are a list of pairs, or text such as ``"4:500; 12:900"``.

        Returns
        -------
        Commitment
        """
        if not isinstance(table, pd.DataFrame):
            raise TypeError(f"from_frame takes a DataFrame; got a {type(table).__name__}.")
        table = table.rename(columns=lambda label: str(label).strip().lower().replace(" ", "_"))
        if table.columns.has_duplicates:
            twice = table.columns[table.columns.duplicated()][0]
            raise ValueError(f"The table of units has two columns {twice!r}.")
        if naming := [label for label in _NAME_COLUMNS if label in table]:
            table = table.set_index(naming[0])
        known = cls._get_param_names()
        if unknown := [label for label in table.columns if label not in known]:
            raise ValueError(
                f"The table of units has a column {unknown[0]!r}, which Commitment does not take. "
                f"It takes {', '.join(known)}."
            )
        names = pd.Index([str(name).strip() for name in table.index])
        if names.has_duplicates:
            raise ValueError(f"The table of units has two rows for {names[names.duplicated()][0]}.")
        values: dict[str, Any] = {
            column: {
                name: _read_cell(cell, column, name)
                for name, cell in zip(names, table[column], strict=True)
                if not _is_empty(cell)
            }
            for column in table.columns
        }
        values["must_run"] = [name for name, must in values.get("must_run", {}).items() if must]
        return cls(**values)


def _is_empty(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell))


def _read_cell(cell: Any, column: str, name: str) -> Any:
    text = str(cell).strip().lower()
    try:
        if column == "must_run":
            return (_NO + _YES).index(text) >= len(_NO)
        if column == "startup_cost" and not pd.api.types.is_scalar(cell):
            return [(float(hours), float(cost)) for hours, cost in cell]
        if column == "startup_cost" and ":" in text:
            steps = (step.split(":") for step in text.split(";") if step.strip())
            return [(float(hours), float(cost)) for hours, cost in steps]
        return float(as_numbers(cell))
    except (TypeError, ValueError):
        wanted = {"must_run": "0 or 1", "startup_cost": "a number, or steps as in '4:500; 12:900'"}
        raise ValueError(
            f"The {column} of generator {name} must be {wanted.get(column, 'a number')}; "
            f"got {cell!r}."
        ) from None
