"""Curved costs as linear pieces, which reserve is deployed along one after another."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.grid import Costs, Grid
from skopf.grid.conditions import Conditions

# The share of its cost by which a quadratic's chords may lie above it: half of the promised 0.02%,
# so that the promise still holds where a cost is half of what the chords were cut for.
CHORD_ERROR = 1e-4
# Chords err by the square of this. It leaves a tenth to spare, so that far out on an unbounded
# curve they stay within `CHORD_ERROR` at any slope.
_STEP = (0.9 * CHORD_ERROR) ** 0.5
# A unit with a price column gets chords that are cut for a slope so many times lower.
_PRICE_FALL = 4
# A curve that starts flat would need ever shorter chords near zero. Below this share of its range
# they stop shrinking, which holds a unit to about 300.
_FLAT_START = 0.01
# MW within which an output counts as on a breakpoint: a tenth of the kernel's tolerance.
ON_BREAKPOINT = 1e-9
# Kept ranges, of some kB each.
_MOST_VARIANTS = 64


class Pieces(NamedTuple):
    """By piece, ordered by unit and output: its generator, its range in MW, and its line."""

    unit: Array
    left: Array
    right: Array
    line: Array  # Its place among the unit's slopes in `Costs`.


@dataclass(frozen=True, eq=False)
class Curves:
    """The ``units`` whose cost is not linear, and the range of output that their pieces cover.

    A quadratic's breakpoints follow from the case alone, so that no row's cost depends on another.
    """

    case: Grid
    units: Array
    priced: Array  # By unit: whether it has a price column.
    low: Array
    high: Array
    _variants: dict[bytes, Curves] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, grid: Grid) -> Curves | None:
        units = np.flatnonzero(grid.costs.is_curved)
        low, high = grid.pmin[units], np.minimum(grid.pmax[units], LARGEST_LOAD)
        return cls(grid, units, np.zeros(len(units), bool), low, high) if len(units) else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Curves, (self.case, self.units, self.priced, self.low, self.high)

    def under(self, conditions: Conditions) -> Curves:
        """Covering these rows too. Ranges grow by doubling, so most batches share one object."""
        targets, priced, low, high = conditions.targets, self.priced, self.low, self.high
        if "price" in targets:
            priced = np.zeros(self.case.n_generators, bool)
            priced[targets["price"].positions] = True
            priced = priced[self.units]
        if not targets.keys().isdisjoint(("pmin", "pmax")):
            least, most = (
                np.atleast_2d(conditions.over(kind, getattr(self.case, kind)))[:, self.units]
                for kind in ("pmin", "pmax")
            )
            least, most = least.min(axis=0), np.minimum(most.max(axis=0), LARGEST_LOAD)
            low = np.where(least < low, -_doubled_past(-least), low)
            high = np.where(most > high, _doubled_past(most), high)
        key = priced.tobytes() + low.tobytes() + high.tobytes()
        if len(self._variants) > _MOST_VARIANTS:
            self._variants.clear()
        return self._variants.get(key) or self._variants.setdefault(
            key, replace(self, priced=priced, low=low, high=high)
        )

    @cached_property
    def pieces(self) -> Pieces:
        costs, parts = self.case.costs, []
        for place, unit in enumerate(self.units):
            ends = np.r_[self.low[place], self.high[place]]
            ends = np.r_[self._chord_ends(place) if costs.quadratic[unit] else ends, 0]
            inner = np.r_[self.case.pmin[unit], self.case.pmax[unit], costs.kinks(unit)]
            points = np.unique(np.r_[ends, inner.clip(ends.min(), ends.max())])
            points = points if len(points) > 1 else np.zeros(2)
            left, right = points[:-1], points[1:]
            lines = np.outer((left + right) / 2, costs.slopes[unit]) + costs.intercepts[unit]
            parts.append((np.full(len(left), unit), left, right, lines.argmax(axis=1)))
        return Pieces(*map(np.concatenate, zip(*parts, strict=True)))

    def slopes(self, costs: Costs) -> Array:
        """$/MWh by piece, for costs that may have a leading axis of rows."""
        unit, left, right, line = self.pieces
        return costs.slopes[..., unit, line] + costs.quadratic[unit] * (left + right)

    def cost(self, costs: Costs, dispatch: Array) -> Array:
        """``(..., len(units))`` $/h on the pieces."""
        unit, left, right, _ = self.pieces
        output = dispatch[..., self.units]
        at = self._piece_at(output)
        above = costs.quadratic[unit[at]] * (output - left[at]) * (right[at] - output)
        return costs(dispatch)[..., self.units] + np.maximum(above, 0)

    def slope_range(self, costs: Costs, lowest: Array, highest: Array) -> list[Array]:
        """By unit: the slope just under its ``lowest`` output, and just over its ``highest``."""
        ends = lowest[..., self.units] - ON_BREAKPOINT, highest[..., self.units] + ON_BREAKPOINT
        slopes = np.broadcast_to(self.slopes(costs), (*lowest.shape[:-1], len(self.pieces.unit)))
        return [np.take_along_axis(slopes, self._piece_at(end), axis=-1) for end in ends]

    def overstatement(self, grid: Grid) -> float:
        """The most that the pieces add to the energy's cost, beyond `CHORD_ERROR` of that cost."""
        unit, left, right, line = self.pieces
        costs, square = grid.costs, grid.costs.quadratic[unit]
        # On each piece, what they add less that share is a parabola, which opens downward.
        top = square * (left + right) - CHORD_ERROR * costs.slopes[unit, line]
        top = np.divide(top, 2 * (1 + CHORD_ERROR) * square, out=left.copy(), where=square > 0)
        low, high = grid.pmin, np.minimum(grid.pmax, LARGEST_LOAD)
        worst = -CHORD_ERROR * np.min([costs(low), costs(high), costs(0 * low)], axis=0)
        x = top.clip(left, right).clip(low[unit], high[unit])
        cost = square * x**2 + (costs.slopes[unit].T * x + costs.intercepts[unit].T).max(axis=0)
        np.maximum.at(worst, unit, (square * (x - left) * (right - x)).clip(0) - CHORD_ERROR * cost)
        subsidy = grid.renewable_price.clip(max=0) @ grid.renewable_capacity
        return float(worst.sum() - CHORD_ERROR * subsidy)

    def _chord_ends(self, place: int) -> Array:
        """At ``knee * sinh(k * step)**2``, a chord errs by ``step**2`` of ``p**2 + knee * p``."""
        case, unit, step = self.case, self.units[place], _STEP
        slope = np.abs(case.costs.slopes[unit]).min() / (_PRICE_FALL if self.priced[place] else 1)
        size = max(abs(case.pmin[unit]), abs(case.reachable_dispatch[unit]), 1.0)
        knee = max(slope / case.costs.quadratic[unit], _FLAT_START * size)
        ends = np.array([self.low[place], self.high[place]])
        first, last = np.sign(ends) * np.arcsinh(np.sqrt(np.abs(ends) / knee)) / step
        k = np.arange(np.floor(first), np.ceil(last) + 1)
        return np.sign(k) * knee * np.sinh(k * step) ** 2

    def _piece_at(self, output: Array) -> Array:
        first, count, place = self._layout
        passed = np.add.reduceat(self.pieces.right < output[..., place], first, axis=-1, dtype=int)
        return first + np.minimum(passed, count - 1)

    @cached_property
    def _layout(self) -> tuple[Array, Array, Array]:
        """Each unit's first piece and its number of pieces, and each piece's place in `units`."""
        place = np.searchsorted(self.units, self.pieces.unit)
        return np.searchsorted(place, np.arange(len(self.units))), np.bincount(place), place


def _doubled_past(values: Array) -> Array:
    """The next power of two, or zero for what is not positive."""
    return np.where(values > 0, 2 ** np.ceil(np.log2(np.maximum(values, 1))), 0)
