"""How far each generator may move from one period to the next."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.checks import sized
from skopf.grid.names import positions_of
from skopf.problems.components.coupling import Component, Coupling, Periods

_ROUNDING = 1e-8  # MW: a tenth of HiGHS's tolerance, so that what passes here is feasible there.


class Ramps(Component):
    """Every deployment must be reachable from every deployment of the period before."""

    def __init__(self, periods: Periods, ramp: Any, ramp_down: Any, initial: Any) -> None:
        grid, conditions = periods.grid, periods.conditions
        falling = _rates(ramp_down, "ramp_down", grid, _rates(ramp, "ramp", grid, grid.ramp_down))
        rates = np.array([_rates(ramp, "ramp", grid, grid.ramp), falling])[:, None]
        shape = len(periods.labels), grid.n_generators
        rows = conditions.of_generators().applied_to(grid)
        low, high = np.broadcast_to(rows.pmin, shape), np.broadcast_to(rows.pmax, shape)
        on = np.broadcast_to(conditions.over("status", np.ones(shape[1])) != 0, shape)
        band = _initial_band(periods, initial, low[0])
        # The lowest and the highest MW before the first period.
        self._initial = np.nan_to_num(band)
        # MW up and down from the period before, by period and generator. They are infinite where
        # nothing can bind.
        running = on & np.vstack([~np.isnan(band[0]), on[:-1]])
        steps = np.where(running, rates * periods.hours, np.inf)
        lowest, highest = np.vstack([band[0], low[:-1]]), np.vstack([band[1], high[:-1]])
        self._steps = np.where(steps >= [high - lowest, highest - low], np.inf, steps)
        self._check_reachable(low, high, periods)

    def add_to(self, coupling: Coupling, injections: Array) -> None:
        dispatch, *held = coupling.case.blocks(coupling.decisions)
        by_way = {r.direction: block for r, block in zip(coupling.case.reserves, held, strict=True)}

        def edge(way: int, periods: Array | int, units: Array) -> list[tuple[Any, Array]]:
            """``way`` times the output with all reserve of that way deployed."""
            reserve = [(1.0, by_way[way][periods, units])] if way in by_way else []
            return [(way, dispatch[periods, units]), *reserve]

        for way, steps, before in zip((1, -1), self._steps, self._initial, strict=True):
            first = np.flatnonzero(np.isfinite(steps[0]))
            coupling.add_rows(edge(way, 0, first), -np.inf, steps[0, first] + way * before[first])
            periods, units = np.nonzero(np.isfinite(steps[1:]))
            terms = edge(way, periods + 1, units) + edge(-way, periods, units)
            coupling.add_rows(terms, -np.inf, steps[periods + 1, units])

    def _check_reachable(self, low: Array, high: Array, periods: Periods) -> None:
        """With no reserve, a unit's reachable outputs are an interval in each period."""
        (most, least), names = self._initial, periods.grid.generator_names
        for t, (rise, fall) in enumerate(self._steps.swapaxes(0, 1)):
            least, most, step = least - fall, most + rise, rise
            floor, ceiling = np.maximum(least, low[t]), np.minimum(most, high[t])
            if (stuck := floor > ceiling + _ROUNDING).any():
                unit = stuck.argmax()
                needs, reach = f"at least {floor[unit]:.10g}", f"rise only to {most[unit]:.10g}"
                if least[unit] > high[t, unit]:
                    needs, step = f"at most {high[t, unit]:.10g}", fall
                    reach = f"fall only to {least[unit]:.10g}"
                origin = "its limits in the periods before"
                if np.isfinite(self._steps[:, 0, unit]).any():
                    band = dict.fromkeys(f"{end:.10g}" for end in self._initial[:, unit])
                    start = f"its initial {' to '.join(band)} MW"
                    origin = f"{start} and {origin}" if t else start
                raise ValueError(
                    f"No schedule keeps the ramp of generator {names[unit]}, "
                    f"{step[unit]:g} MW per period: in period {periods.labels[t]} it must give "
                    f"{needs} MW, but from {origin} it can {reach} MW."
                )
            least, most = floor, ceiling


def _rates(given: Any, name: str, grid: Grid, usual: Array) -> Array:
    rates = _by_generator(given, name, grid, usual)
    if (faulty := ~(rates >= 0)).any():
        raise ValueError(
            f"The {name} of generator {grid.generator_names[faulty.argmax()]} is "
            f"{rates[faulty.argmax()]:g}. It must be MW per hour from 0, or inf for no limit."
        )
    return rates


def _initial_band(periods: Periods, initial: Any, pmin: Array) -> Array:
    """``(2, n_generators)``: the lowest and highest output before, or NaN for a free start."""
    grid, names = periods.grid, list(periods.grid.generator_names)
    if periods.before is not None:
        row = periods.before.row
        dispatch, up, down = (
            row[block][names].to_numpy() if block in row else 0
            for block in ("dispatch", "up", "down")
        )
        return np.where(periods.before.on, [dispatch - down, dispatch + up], np.nan)
    dispatch = _by_generator(initial, "initial", grid, np.full(len(names), np.nan)).copy()
    if np.isinf(dispatch).any():
        name = names[np.isinf(dispatch).argmax()]
        raise ValueError(f"The initial dispatch of generator {name} is infinite.")
    if "status" in periods.conditions.targets:
        switched = periods.conditions.targets["status"].positions
        dispatch[switched[(dispatch[switched] == 0) & (pmin[switched] > 0)]] = np.nan
    return np.array([dispatch, dispatch])


def _by_generator(given: Any, name: str, grid: Grid, usual: Array) -> Array:
    """A number, an array, or a mapping in which those left out keep their usual values."""
    if given is None:
        return usual
    if isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(grid.n_generators)):
        given = given.to_dict()
    units: Any = slice(None)
    if isinstance(given, Mapping):
        units = positions_of(given, grid.generator_names, "generator", name)
        given = list(given.values())
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a number, an array or a mapping by generator; got {given!r}."
        ) from None
    values = usual.copy()
    values[units] = sized(numbers, name, len(values[units]), "generator")
    return values
