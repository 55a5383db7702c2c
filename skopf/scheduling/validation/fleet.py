"""The generators as a schedule leaves them in each period, and as it found them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.names import positions_of
from skopf.inputs.condition_columns import as_frame
from skopf.inputs.periods import period_hours
from skopf.scheduling.validation.table import Table


class Before(NamedTuple):
    """In place of an ``initial`` schedule: its own ``X``, its table, and how it began.

    Or else the table's last row alone, with each unit's ``hours`` on or off after it.
    """

    X: Any
    frame: pd.DataFrame
    initial: Any = None
    commitment: Any = None
    hours: Array | None = None

    def statuses(self, grid: Grid) -> Array:
        if self.hours is not None:
            return self.hours[None] > 0
        if "status" in self.frame.columns:
            return self.frame["status"][list(grid.generator_names)].to_numpy() != 0
        return _condition(as_frame(self.X), "status", grid, 1) != 0


class Fleet(NamedTuple):
    """The generators' limits under each period's conditions, and what they are scheduled for."""

    grid: Grid
    fixed_status: Array  # NaN where X gives none.
    status: Array  # The table's own with commitment, and otherwise that of X, or 1.
    pmin: Array
    pmax: Array
    max_reserve: Array
    dispatch: Array
    up: Array
    down: Array

    @classmethod
    def read(cls, problem: Any, X: Any, table: Table, committed: bool) -> Fleet:
        grid = problem.grid
        dispatch = table.read("dispatch", grid.generator_names)
        up = down = np.zeros_like(dispatch)
        if hasattr(problem, "max_reserve"):
            up, down = (table.read(way, grid.generator_names) for way in ("up", "down"))
        fixed = _condition(X, "status", grid, np.nan)
        return cls(
            grid,
            fixed_status=fixed,
            status=table.read("status", grid.generator_names) if committed else 1.0 * (fixed != 0),
            pmin=_condition(X, "pmin", grid, grid.pmin),
            pmax=_condition(X, "pmax", grid, grid.pmax),
            max_reserve=by_generator(getattr(problem, "max_reserve", None), grid, np.inf),
            dispatch=dispatch,
            up=up,
            down=down,
        )

    @property
    def on(self) -> Array:
        return self.status > 0.5

    @property
    def band(self) -> tuple[Array, Array]:
        """The lowest and the highest output that a deployment can ask for."""
        return self.dispatch - self.down, self.dispatch + self.up

    @property
    def band_terms(self) -> tuple[Array, Array]:
        """How many numbers may have widened each end by rounding. A reserve of 0 has not."""
        return 1 + (self.down != 0), 1 + (self.up != 0)


def initial_band(fleet: Fleet, initial: Any, commitment: Any) -> tuple[Array, Array]:
    """The band just before the first period, which is NaN for a unit that was off or is unknown."""
    if isinstance(initial, Before):
        names = list(fleet.grid.generator_names)
        last = (
            initial.frame.iloc[-1]
            .unstack(0)
            .reindex(index=names, columns=["dispatch", "up", "down"])
        )
        dispatch, up, down = last.fillna(0).to_numpy(float).T
        was_on = initial.statuses(fleet.grid)[-1]
        return np.where(was_on, dispatch - down, np.nan), np.where(was_on, dispatch + up, np.nan)
    dispatch = by_generator(initial, fleet.grid, np.nan)
    has_status = np.isfinite(fleet.fixed_status[0]) | (commitment is not None)
    seems_off = has_status & (dispatch == 0) & (fleet.pmin[0] > 0)
    hours = initial_hours(fleet.grid, initial, commitment)
    dispatch[np.where(np.isnan(hours), seems_off, hours < 0)] = np.nan
    return dispatch, dispatch


def initial_hours(grid: Grid, initial: Any, commitment: Any) -> Array:
    """The hours on, or if negative off, before the first period. NaN is unknown."""
    if not isinstance(initial, Before):
        return by_generator(getattr(commitment, "initial", None), grid, np.nan)
    if initial.hours is not None:
        return initial.hours
    earlier = initial_hours(grid, initial.initial, initial.commitment)
    return hours_in_status(initial.statuses(grid), earlier, period_hours(initial.frame.index))[-1]


def hours_in_status(on: Array, before: Array, hours: float) -> Array:
    """The hours on, or if negative off, as each period begins and as the last one ends."""
    signs = np.where(on, 1, -1)
    rows = [np.where(np.isnan(before), signs[0] * np.inf, before)]
    for sign in signs:
        rows.append(np.where(np.sign(rows[-1]) == sign, rows[-1], 0) + sign * hours)
    return np.array(rows)


def _condition(X: Any, kind: str, grid: Grid, usual: Array | float) -> Array:
    """By period and generator: the columns such as ``pmax_G1``, and elsewhere the usual value."""
    values = np.full((np.shape(X)[0], grid.n_generators), usual, dtype=float)
    positions = {name: i for i, name in enumerate(grid.generator_names)}
    for label in X.columns if isinstance(X, pd.DataFrame) else ():
        prefix, _, unit = str(label).strip().partition("_")
        if prefix.lower() == kind and unit in positions:
            values[:, positions[unit]] = X[label].to_numpy(float, na_value=np.nan)
    return values


def by_generator(given: Any, grid: Grid, usual: Array | float) -> Array:
    """A number, an array, or a mapping in which those left out keep their usual values."""
    values = np.full(grid.n_generators, usual, dtype=float)
    if isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(values))):
        given = given.to_dict()
    if isinstance(given, Mapping):
        units = positions_of(given, grid.generator_names, "generator", "The schedule's options")
        values[units] = list(given.values())
    elif given is not None:
        values[:] = given
    return values
