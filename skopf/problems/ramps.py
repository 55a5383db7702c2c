"""How far each generator may move from one period to the next."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.checks import sized
from skopf.grid.conditions import Conditions
from skopf.grid.names import positions_of
from skopf.problems.coupling import CouplingBuilder
from skopf.problems.formulation import Formulation

_ROUNDING = 1e-8  # MW


class Ramps(NamedTuple):
    """Checked ramps, by period and generator."""

    steps: Array  # MW from the period before; infinite where nothing can bind.
    initial: Array  # (n_generators,) MW before the first period.

    @classmethod
    def checked(
        cls, ramp: Any, initial: Any, grid: Grid, conditions: Conditions, hours: float, labels: Any
    ) -> Ramps:
        """``labels`` name the periods in an error."""
        rate = _by_generator(ramp, "ramp", grid, grid.ramp)
        if (faulty := ~(rate >= 0)).any():
            unit = faulty.argmax()
            raise ValueError(
                f"The ramp of generator {grid.generator_names[unit]} is {rate[unit]:g}. It must be "
                "MW per hour from 0, or inf for no limit."
            )
        before = _by_generator(initial, "initial", grid, np.full(grid.n_generators, np.nan))
        if np.isinf(before).any():
            name = grid.generator_names[np.isinf(before).argmax()]
            raise ValueError(f"The initial dispatch of generator {name} is infinite.")

        shape, rows = (len(labels), grid.n_generators), conditions.of_generators().applied_to(grid)
        low, high = np.broadcast_to(rows.pmin, shape), np.broadcast_to(rows.pmax, shape)
        on = np.broadcast_to(conditions.over("status", np.ones(shape[1])) != 0, shape)
        was_on = ~np.isnan(before)
        if "status" in conditions.targets:
            switched = conditions.targets["status"].positions
            was_on[switched] &= (before[switched] != 0) | (low[0, switched] <= 0)
        before = np.nan_to_num(before)
        steps = np.where(on & np.vstack([was_on, on[:-1]]), rate * hours, np.inf)
        lowest, highest = np.vstack([before, low[:-1]]), np.vstack([before, high[:-1]])
        steps[steps >= np.maximum(high - lowest, highest - low)] = np.inf
        ramps = cls(steps, before)
        ramps._check_reachable(low, high, grid, labels)
        return ramps

    def add_to(self, builder: CouplingBuilder, formulation: Formulation) -> None:
        """Every deployment must be reachable from every deployment of the period before."""
        dispatch, *held = formulation.blocks(builder.decisions)
        by_way = {r.direction: block for r, block in zip(formulation.reserves, held, strict=True)}

        def edge(way: int, periods: Array | int, units: Array) -> list[tuple[float, Array]]:
            """``way`` times the output with all reserve of that way deployed."""
            reserve = [(1.0, by_way[way][periods, units])] if way in by_way else []
            return [(way, dispatch[periods, units]), *reserve]

        first = np.flatnonzero(np.isfinite(self.steps[0]))
        periods, units = np.nonzero(np.isfinite(self.steps[1:]))
        for way in (1, -1):
            reach = self.steps[0, first] + way * self.initial[first]
            builder.add_rows(edge(way, 0, first), -np.inf, reach)
            terms = edge(way, periods + 1, units) + edge(-way, periods, units)
            builder.add_rows(terms, -np.inf, self.steps[periods + 1, units])

    def _check_reachable(self, low: Array, high: Array, grid: Grid, labels: Any) -> None:
        """With no reserve, a unit's reachable outputs are an interval in each period."""
        least = most = self.initial
        for t, step in enumerate(self.steps):
            least, most = least - step, most + step
            if (stuck := (least > high[t] + _ROUNDING) | (most < low[t] - _ROUNDING)).any():
                unit = stuck.argmax()
                needs, reach = f"at least {low[t, unit]:.10g}", f"rise only to {most[unit]:.10g}"
                if least[unit] > high[t, unit]:
                    needs, reach = (
                        f"at most {high[t, unit]:.10g}",
                        f"fall only to {least[unit]:.10g}",
                    )
                origin = "its limits in the periods before"
                if np.isfinite(self.steps[0, unit]):
                    start = f"its initial {self.initial[unit]:.10g} MW"
                    origin = f"{start} and {origin}" if t else start
                raise ValueError(
                    f"No schedule keeps the ramp of generator {grid.generator_names[unit]}, "
                    f"{step[unit]:g} MW per period: in period {labels[t]} it must give {needs} MW, "
                    f"but from {origin} it can {reach} MW."
                )
            least, most = np.maximum(least, low[t]), np.minimum(most, high[t])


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
