"""A check of a finished schedule against the rules that the manual states.

It reads the raw fields of the grid, the problem and each component, and imports nothing of the
model, so that a fault there cannot hide here. Flow limits are no rule of a schedule: the second
stage keeps them whatever the first stage is, and pays for any imbalance.

A component adds one generator of violations to `find_violations`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.names import positions_of
from skopf.inputs.condition_columns import as_frame
from skopf.inputs.periods import period_hours

# MW or MWh by which a rule may be passed: 100 times HiGHS's tolerance, as rounded tables need.
_TOLERANCE = 1e-5
# Of the limit itself, for the rounding of sums as large as a reservoir's charge.
_RELATIVE_TOLERANCE = 1e-12


class Violation(NamedTuple):
    """One rule that one unit breaks in one period."""

    rule: str
    unit: str
    period: Any  # Its label in the table.
    value: float
    limit: float

    def __str__(self) -> str:
        return (
            f"{self.unit} in period {self.period}: {self.rule} "
            f"({self.value:.10g} against {self.limit:.10g})"
        )


class Before(NamedTuple):
    """In place of an ``initial`` schedule: its own ``X`` and table."""

    X: Any
    frame: pd.DataFrame


def validate(problem: Any, X: Any, frame: pd.DataFrame, **options: Any) -> None:
    """Raise a ``ValueError`` that lists all that `find_violations` finds."""
    if violations := find_violations(problem, X, frame, **options):
        lines = "".join(f"\n  {violation}" for violation in violations)
        raise ValueError(f"The schedule breaks {len(violations):,} limit(s):{lines}")


def find_violations(
    problem: Any,
    X: Any,
    frame: pd.DataFrame,
    *,
    ramp: Any = None,
    storage: Any = (),
    initial: Any = None,
    ramp_down: Any = None,
    links: Any = (),
) -> list[Violation]:
    """Every rule that ``frame``, in the form of ``Schedule.to_frame()``, breaks.

    ``X`` and the keywords are as ``schedule`` takes them, and are taken to have passed its input
    validation. A table that does not fit them is a ``ValueError``.
    """
    X = as_frame(X)
    table = _Table(frame, X)
    fleet = _Fleet.read(problem, X, table)
    violations = [
        *_output_violations(table, fleet),
        *_ramp_violations(table, fleet, ramp, ramp_down, initial),
        *_storage_violations(table, storage, initial),
        *_link_violations(table, links),
    ]
    table.refuse_unread_columns()
    return violations


class _Table:
    """The schedule's columns as arrays of periods by units."""

    def __init__(self, frame: pd.DataFrame, X: Any) -> None:
        if frame.columns.nlevels != 2 or not frame.columns.is_unique:
            raise ValueError("The schedule needs one column for each (quantity, unit) pair.")
        labelled = isinstance(X, pd.DataFrame)
        if len(frame) != np.shape(X)[0] or (labelled and not frame.index.equals(X.index)):
            raise ValueError("The schedule needs one row for each period of X, under its label.")
        self.periods = X.index if labelled else frame.index
        self.hours = period_hours(self.periods)
        self._frame, self._read = frame, set[tuple[str, str]]()

    def read(self, quantity: str, units: Sequence[str]) -> Array:
        labels = [(quantity, unit) for unit in units]
        if missing := [label for label in labels if label not in self._frame.columns]:
            raise ValueError(f"The schedule has no column {missing[0]}.")
        self._read.update(labels)
        values = self._frame[labels].to_numpy(float, na_value=np.nan)
        for t, i in np.argwhere(~np.isfinite(values)):
            raise ValueError(
                f"The {quantity} of {units[i]} in period {self.periods[t]} is {values[t, i]}."
            )
        return values

    def refuse_unread_columns(self) -> None:
        if unread := [label for label in self._frame.columns if label not in self._read]:
            raise ValueError(f"The schedule has a column {unread[0]}, which the problem lacks.")

    def at_most(
        self, rule: str, units: Sequence[str], values: Array, limits: Any, sign: int = 1
    ) -> Iterator[Violation]:
        """A limit that is NaN does not apply."""
        values, limits = np.broadcast_arrays(values, limits)
        broken = sign * (values - limits) > _TOLERANCE + _RELATIVE_TOLERANCE * np.abs(limits)
        for t, i in np.argwhere(broken):
            yield Violation(rule, units[i], self.periods[t], values[t, i], limits[t, i])

    def at_least(
        self, rule: str, units: Sequence[str], values: Array, limits: Any
    ) -> Iterator[Violation]:
        return self.at_most(rule, units, values, limits, sign=-1)

    def equal(
        self, rule: str, units: Sequence[str], values: Array, limits: Any
    ) -> Iterator[Violation]:
        yield from self.at_most(rule, units, values, limits)
        yield from self.at_least(rule, units, values, limits)


class _Fleet(NamedTuple):
    """The generators' limits under each period's conditions, and what they are scheduled for."""

    grid: Grid
    has_status: Array  # By generator, whether X has its status.
    on: Array
    pmin: Array
    pmax: Array
    max_reserve: Array
    dispatch: Array
    up: Array
    down: Array

    @classmethod
    def read(cls, problem: Any, X: Any, table: _Table) -> _Fleet:
        grid = problem.grid
        dispatch = table.read("dispatch", grid.generator_names)
        up = down = np.zeros_like(dispatch)
        if hasattr(problem, "max_reserve"):
            up, down = (table.read(way, grid.generator_names) for way in ("up", "down"))
        status = _condition(X, "status", grid, np.nan)
        return cls(
            grid,
            has_status=np.isfinite(status[0]),
            on=status != 0,
            pmin=_condition(X, "pmin", grid, grid.pmin),
            pmax=_condition(X, "pmax", grid, grid.pmax),
            max_reserve=_by_generator(getattr(problem, "max_reserve", None), grid, np.inf),
            dispatch=dispatch,
            up=up,
            down=down,
        )

    @property
    def band(self) -> tuple[Array, Array]:
        """The lowest and the highest output that a deployment can ask for."""
        return self.dispatch - self.down, self.dispatch + self.up


def _output_violations(table: _Table, fleet: _Fleet) -> Iterator[Violation]:
    names, (low, high) = fleet.grid.generator_names, fleet.band
    pmin, pmax = (np.where(fleet.on, limit, np.nan) for limit in (fleet.pmin, fleet.pmax))
    zero_if_off = np.where(fleet.on, np.nan, 0)
    yield from table.at_least("dispatch less down reserve is below pmin", names, low, pmin)
    yield from table.at_most("dispatch plus up reserve is above pmax", names, high, pmax)
    yield from table.equal("dispatch while off", names, fleet.dispatch, zero_if_off)
    for way, held in (("up", fleet.up), ("down", fleet.down)):
        yield from table.at_least(f"{way} reserve is negative", names, held, 0)
        yield from table.at_most(
            f"{way} reserve is above max_reserve", names, held, fleet.max_reserve
        )
        yield from table.at_most(f"{way} reserve while off", names, held, zero_if_off)


def _ramp_violations(
    table: _Table, fleet: _Fleet, ramp: Any, ramp_down: Any, initial: Any
) -> Iterator[Violation]:
    """Every deployment must be reachable from every deployment of the period before."""
    names, (low, high) = fleet.grid.generator_names, fleet.band
    low_before, high_before = _initial_band(fleet, initial)
    # NaN stands for a unit that is off or starts freely, and so has no ramp to keep.
    low, high = np.where(fleet.on, low, np.nan), np.where(fleet.on, high, np.nan)
    rise = high - np.vstack([low_before, low[:-1]])
    fall = np.vstack([high_before, high[:-1]]) - low
    step = _by_generator(ramp, fleet.grid, fleet.grid.ramp) * table.hours
    yield from table.at_most("the rise is above the ramp", names, rise, step)
    usual = _by_generator(ramp, fleet.grid, fleet.grid.ramp_down)
    step = _by_generator(ramp_down, fleet.grid, usual) * table.hours
    yield from table.at_most("the fall is above the ramp", names, fall, step)


def _initial_band(fleet: _Fleet, initial: Any) -> tuple[Array, Array]:
    """The band just before the first period, which is NaN for a unit that starts freely."""
    if isinstance(initial, Before):
        names = list(fleet.grid.generator_names)
        last = (
            initial.frame.iloc[-1]
            .unstack(0)
            .reindex(index=names, columns=["dispatch", "up", "down"])
        )
        dispatch, up, down = last.fillna(0).to_numpy().T
        was_on = _condition(as_frame(initial.X), "status", fleet.grid, 1)[-1] != 0
        return np.where(was_on, dispatch - down, np.nan), np.where(was_on, dispatch + up, np.nan)
    dispatch = _by_generator(initial, fleet.grid, np.nan)
    dispatch[fleet.has_status & (dispatch == 0) & (fleet.pmin[0] > 0)] = np.nan  # It was off.
    return dispatch, dispatch


def _storage_violations(table: _Table, storage: Any, initial: Any) -> Iterator[Violation]:
    for name, store in _named(storage, "S"):
        charge, discharge = table.read("charge", name), table.read("discharge", name)
        state = table.read("state_of_charge", name)
        start = store.energy / 2 if store.initial is None else store.initial
        ways = store.efficiency if np.ndim(store.efficiency) else [store.efficiency**0.5] * 2
        charging, discharging = ways
        gain = (charging * charge - discharge / discharging) * table.hours
        final = np.full_like(state, np.nan)
        final[-1] = start if store.final is None else store.final
        if isinstance(initial, Before):
            start = initial.frame.iloc[-1].get(("state_of_charge", *name), start)
        balance = np.vstack([start, state[:-1]]) + gain
        yield from table.at_least("charge is negative", name, charge, 0)
        yield from table.at_least("discharge is negative", name, discharge, 0)
        if store.charge_power is None:
            both = charge + discharge
            yield from table.at_most(
                "charge plus discharge is above power", name, both, store.power
            )
        else:
            yield from table.at_most(
                "charge is above charge_power", name, charge, store.charge_power
            )
            yield from table.at_most("discharge is above power", name, discharge, store.power)
        yield from table.at_least("state of charge is negative", name, state, 0)
        yield from table.at_most("state of charge is above energy", name, state, store.energy)
        yield from table.equal("state of charge is off its energy balance", name, state, balance)
        yield from table.at_least("final state of charge is too low", name, state, final)


def _link_violations(table: _Table, links: Any) -> Iterator[Violation]:
    for name, link in _named(links, "L"):
        flow, loss = table.read("flow", name), table.read("loss", name)
        back = link.power if link.reverse_power is None else link.reverse_power
        yield from table.at_most("flow is above power", name, flow, link.power)
        yield from table.at_least("flow back is above reverse_power", name, flow, -back)
        # It loses more than its flow explains only by running both ways at once.
        lost, most = 1 - link.efficiency, np.minimum(2 * link.power - flow, 2 * back + flow)
        yield from table.at_least("loss is too low for the flow", name, loss, lost * np.abs(flow))
        yield from table.at_most("loss is too high for the flow", name, loss, lost * most)


def _named(devices: Any, letter: str) -> Iterator[tuple[list[str], Any]]:
    if not isinstance(devices, Iterable):
        devices = [] if devices is None else [devices]
    for number, device in enumerate(devices, start=1):
        yield [f"{letter}{number}" if device.name is None else str(device.name)], device


def _condition(X: Any, kind: str, grid: Grid, usual: Array | float) -> Array:
    """By period and generator: the columns such as ``pmax_G1``, and elsewhere the usual value."""
    values = np.full((np.shape(X)[0], grid.n_generators), usual, dtype=float)
    positions = {name: i for i, name in enumerate(grid.generator_names)}
    for label in X.columns if isinstance(X, pd.DataFrame) else ():
        prefix, _, unit = str(label).strip().partition("_")
        if prefix.lower() == kind and unit in positions:
            values[:, positions[unit]] = X[label].to_numpy(float, na_value=np.nan)
    return values


def _by_generator(given: Any, grid: Grid, usual: Array | float) -> Array:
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
