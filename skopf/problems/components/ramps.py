"""How far each generator may move from one period to the next."""

from __future__ import annotations

from typing import Any

import numpy as np

from skopf._typing import Array
from skopf.grid import Grid
from skopf.problems.components.by_generator import by_generator, require
from skopf.problems.components.commitment.rules import ROUNDING
from skopf.problems.components.coupling import (
    Bands,
    Component,
    Coupling,
    Periods,
    Switches,
    Term,
)


class Ramps(Component):
    """Every deployment must be reachable from every deployment of the period before."""

    def __init__(
        self, periods: Periods, ramp: Any, ramp_down: Any, initial: Any, spells: Array | None = None
    ) -> None:
        """Where statuses are decisions, ``spells`` are the hours on or off before the horizon."""
        grid, conditions = periods.grid, periods.conditions
        falling = _rates(ramp_down, "ramp_down", grid, _rates(ramp, "ramp", grid, grid.ramp_down))
        rates = np.array([_rates(ramp, "ramp", grid, grid.ramp), falling])[:, None]
        shape = len(periods.labels), grid.n_generators
        rows = conditions.of_generators().applied_to(grid)
        low, high = np.broadcast_to(rows.pmin, shape), np.broadcast_to(rows.pmax, shape)
        on = np.broadcast_to(conditions.over("status", np.ones(shape[1])) != 0, shape)
        # The lowest and the highest MW before the first period.
        self.band_before = band = _initial_band(periods, initial, low[0], spells)
        # MW up and down from the period before, by period and generator. They are infinite where
        # nothing can bind.
        running = on & np.vstack([~np.isnan(band[0]), on[:-1]])
        steps = np.where(running, rates * periods.hours, np.inf)
        lowest, highest = np.vstack([band[0], low[:-1]]), np.vstack([band[1], high[:-1]])
        self.steps = np.where(steps >= [high - lowest, highest - low], np.inf, steps)
        if spells is None:  # Otherwise a stop may be the way out, which the statuses' check knows.
            self._check_reachable(low, high, periods)

    def add_to(self, coupling: Coupling, injections: Array) -> None:
        for way, steps, before in zip((1, -1), self.steps, self.band_before, strict=True):
            binds, steps = np.isfinite(steps), np.nan_to_num(steps, posinf=0)
            steps[0] += way * np.nan_to_num(before)
            first = coupling.edge(way, slice(1))
            later = coupling.edge(way, slice(1, None)) + coupling.edge(-way, slice(-1))
            if coupling.switches is not None:
                first.append((-steps[:1], coupling.switches.on[:1]))
                later += _while_on(coupling.switches, way, steps[1:])
                steps = np.zeros(steps.shape)
            coupling.add_rows(first, -np.inf, steps[:1], where=binds[:1])
            coupling.add_rows(later, -np.inf, steps[1:], where=binds[1:])

    def slacks(self, bands: Bands, injections: Array) -> dict[str, Array]:
        low, high = np.where(bands.on, [bands.low, bands.high], np.nan)
        rise = high - np.vstack([self.band_before[0], low[:-1]])
        fall = np.vstack([self.band_before[1], high[:-1]]) - low
        up, down = np.where(np.isnan(rise), np.inf, self.steps - [rise, fall])
        return {"ramp": up, "ramp_down": down}

    def _check_reachable(self, low: Array, high: Array, periods: Periods) -> None:
        """With no reserve, a unit's reachable outputs are an interval in each period."""
        (most, least), names = np.nan_to_num(self.band_before), periods.grid.generator_names
        for t, (rise, fall) in enumerate(self.steps.swapaxes(0, 1)):
            least, most, step = least - fall, most + rise, rise
            floor, ceiling = np.maximum(least, low[t]), np.minimum(most, high[t])
            if (stuck := floor > ceiling + ROUNDING).any():
                unit = stuck.argmax()
                needs, reach = f"at least {floor[unit]:.10g}", f"rise only to {most[unit]:.10g}"
                if least[unit] > high[t, unit]:
                    needs, step = f"at most {high[t, unit]:.10g}", fall
                    reach = f"fall only to {least[unit]:.10g}"
                origin = "its limits in the periods before"
                if np.isfinite(self.steps[:, 0, unit]).any():
                    band = dict.fromkeys(f"{end:.10g}" for end in self.band_before[:, unit])
                    start = f"its initial {' to '.join(band)} MW"
                    origin = f"{start} and {origin}" if t else start
                raise ValueError(
                    f"No schedule keeps the ramp of generator {names[unit]}, "
                    f"{step[unit]:g} MW per period: in period {periods.labels[t]} it must give "
                    f"{needs} MW, but from {origin} it can {reach} MW."
                )
            least, most = floor, ceiling


def _while_on(switches: Switches, way: int, steps: Array) -> list[Term]:
    """Minus the most that a unit moves: its step if it stays on, or all that a switch allows."""
    on, start, stop, rules = switches
    at_start, at_stop = switches.first_top[1:], -rules.low[:-1]
    if way < 0:
        at_start, at_stop = -rules.low[1:], switches.last_top[:-1]
    return [(-steps, on[1:]), (steps - at_start, start[1:]), (-at_stop, stop[1:])]


def _rates(given: Any, name: str, grid: Grid, usual: Array) -> Array:
    rates = by_generator(given, name, grid, usual)
    return require(rates >= 0, rates, name, grid, "0 or more MW per hour, or inf for no limit")


def _initial_band(periods: Periods, initial: Any, pmin: Array, spells: Array | None) -> Array:
    """``(2, n_generators)``: the lowest and highest output before, or NaN for a free start."""
    grid, names = periods.grid, list(periods.grid.generator_names)
    if periods.before is not None:
        row = periods.before.row
        dispatch, up, down = (
            row[block][names].to_numpy() if block in row else 0
            for block in ("dispatch", "up", "down")
        )
        return np.where(periods.before.hours > 0, [dispatch - down, dispatch + up], np.nan)
    dispatch = by_generator(initial, "initial", grid, np.nan)
    if np.isinf(dispatch).any():
        name = names[np.isinf(dispatch).argmax()]
        raise ValueError(f"The initial dispatch of generator {name} is infinite.")
    if spells is not None:
        for unit in np.flatnonzero((spells < 0) & (np.abs(dispatch) > ROUNDING))[:1]:
            raise ValueError(
                f"The initial dispatch of generator {names[unit]} is {dispatch[unit]:g} MW, but "
                f"the commitment's initial says that it has been off for {-spells[unit]:g} h."
            )
        dispatch[(spells < 0) | (np.isnan(spells) & (dispatch == 0) & (pmin > 0))] = np.nan
    elif "status" in periods.conditions.targets:
        switched = periods.conditions.targets["status"].positions
        dispatch[switched[(dispatch[switched] == 0) & (pmin[switched] > 0)]] = np.nan
    return np.array([dispatch, dispatch])
