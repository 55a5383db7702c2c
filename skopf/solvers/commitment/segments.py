"""Cost curves as variables of the master, so that a cut is exact for any status and band."""

import numpy as np
from scipy import sparse

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.problems import Formulation
from skopf.problems.curves import ON_BREAKPOINT
from skopf.solvers.lp.highs import LinearProgram, Terms

# A unit's segments. Real curves have three to five pieces. Chords are far more, and share these.
_MOST_SEGMENTS = 5


class Segments:
    """The range of each unit that is on a curve, from ``pmin`` up, in a few segments.

    Of a segment's MW, some are *firm*, below the band, and some are *flexible*, inside it. At given
    prices the unit's cost is linear in those and in its status, if each segment is one piece.
    Cuts in the band's ends alone would have to learn every curve again at every trial.
    """

    def __init__(self, row: Formulation) -> None:
        assert row.curves is not None
        grid, curves = row.grid, row.curves
        self.units, self._row = curves.units, row
        unit, left, right, _ = curves.pieces
        pmin, pmax = grid.pmin[unit], np.minimum(grid.pmax[unit], LARGEST_LOAD)
        left, right = left.clip(pmin, pmax), right.clip(pmin, pmax)
        used = right > left
        unit, left, right = unit[used], left[used], right[used]
        self._slope, self._left, self._right = curves.slopes(grid.costs)[used], left, right

        rank, count = np.arange(len(unit)) - np.searchsorted(unit, unit), np.bincount(unit)[unit]
        key = unit * _MOST_SEGMENTS + rank * np.minimum(count, _MOST_SEGMENTS) // count
        _, self._first, self._segment, sizes = np.unique(key, True, True, True)
        self._last, self._bent = self._first + sizes - 1, sizes > 1
        self._unit, self._start = unit[self._first], left[self._first]
        self._length = right[self._last] - self._start
        place = np.searchsorted(self.units, self._unit)
        entries = np.ones(len(place)), (place, np.arange(len(place)))
        self._by_unit = sparse.csr_array(entries, (len(self.units), len(place)))

        at_minimum = np.zeros(row.n_decisions)
        self._idle_cost = row.curve_costs(at_minimum)[self.units]
        at_minimum[: grid.n_generators] = grid.pmin
        self._least_cost = row.curve_costs(at_minimum)[self.units]

    def add_to(self, lp: LinearProgram, decision: Array, on: Array) -> Array:
        """Tie them to a period's variables. Return the columns that `slopes` are in."""
        n, units, sums = len(self._length), self.units, self._by_unit
        firm, flexible = (lp.add_columns(np.zeros(n), 0.0, self._length) for _ in range(2))
        dispatch, up, down = (block[units] for block in self._row.blocks(decision))
        each, one = sparse.eye_array(n), sparse.eye_array(len(units))
        size, pmin = map(sparse.diags_array, (self._length, self._row.grid.pmin[units]))
        lp.add_rows([(each, firm), (each, flexible), (-size, on[self._unit])], -np.inf, 0.0)
        lp.add_rows([(one, dispatch), (-one, down), (-pmin, on[units]), (-sums, firm)], 0, 0)
        lp.add_rows([(one, up), (one, down), (-sums, flexible)], 0, 0)
        self._columns = on[units], firm, flexible, down
        return np.r_[on[units], firm, flexible]

    def add_output(self, lp: LinearProgram, moves: Terms) -> Terms:
        """Terms that are at most the units' cost, once ``moves`` are added to their dispatch."""
        (on, firm, flexible, down), n = self._columns, len(self._length)
        used, each = lp.add_columns(np.zeros(n), 0.0, self._length), sparse.eye_array(n)
        lp.add_rows([(each, used), (-each, flexible)], -np.inf, 0.0)
        moved = [(matrix[self.units], columns) for matrix, columns in moves]
        lp.add_rows([(sparse.eye_array(len(on)), down), *moved, (-self._by_unit, used)], 0, 0)
        slope = (
            np.bincount(self._segment, self._slope * (self._right - self._left), n) / self._length
        )
        at_status = self._least_cost.copy()
        if self._bent.any():
            at_status += self._by_unit[:, self._bent] @ self._surplus(slope[self._bent])
        return [(at_status[None], on), (slope[None], firm), (slope[None], used)]

    def slopes(
        self, decision: Array, status: Array, prices: Array, grouping: sparse.csr_array
    ) -> tuple[Array, Array]:
        """Each group's slopes, and the values of their columns at this decision.

        Any marginal cost gives a valid cut. The one within the band that is nearest to the bus's
        price gives a cut that is tight here.
        """
        dispatch, up, down = (block[self._unit] for block in self._row.blocks(decision))
        share, start = status[self._unit], self._start
        ends = np.array([dispatch - down, dispatch + up]) / np.where(share > 0, share, 1)
        ends[1, share == 0] = np.inf
        ends[0, share == 0] = -np.inf
        low, high = (ends - start).clip(0, self._length)

        at_units = prices[:, self.units]
        lost = np.isnan(at_units)
        kept, paid = grouping @ ~lost, grouping @ np.where(lost, 0, at_units)
        by_status = kept * self._least_cost - paid * self._row.grid.pmin[self.units]
        by_status += (grouping @ lost) * self._idle_cost
        at_segments = prices[:, self._unit]
        margin = self._slope[self._first] - at_segments
        firm = (kept @ self._by_unit) * self._slope[self._first] - paid @ self._by_unit
        if (bent := self._bent).any():
            least, most = self._slope_at(start + low, -1), self._slope_at(start + high, 1)
            marginal = at_segments[:, bent].clip(least[bent], most[bent])
            margin[:, bent] = marginal - at_segments[:, bent]
            firm[:, bent] = grouping @ np.nan_to_num(margin[:, bent])
            by_status += grouping @ np.nan_to_num(self._surplus(marginal)) @ self._by_unit.T[bent]
        # fmin passes over NaN: a lost unit's band has no worth.
        flexible = grouping @ np.fmin(margin, 0, out=margin)
        point = np.r_[status[self.units], share * low, share * (high - low)]
        return np.hstack([by_status, firm, flexible]), point

    def _slope_at(self, output: Array, side: int) -> Array:
        """By segment: its slope just under (-1) or just over (+1) an output."""
        passed = self._right < (output + side * ON_BREAKPOINT)[self._segment]
        return self._slope[
            np.minimum(self._first + np.bincount(self._segment, passed).astype(int), self._last)
        ]

    def _surplus(self, marginal: Array) -> Array:
        """For the segments of several pieces: the least of their cost less ``marginal`` per MW."""
        segment, first, slope = self._segment, self._first, self._slope
        whole = slope * (self._right - self._left)
        below = np.cumsum(whole) - whole
        least = below - below[first][segment] - slope * (self._left - self._start[segment])
        # With their slopes laid end to end, one interpolation serves all segments.
        widths = slope[self._last] - slope[first] + 1
        shift = np.cumsum(widths) - widths - slope[first]
        return np.interp(marginal + shift[self._bent], slope + shift[segment], least)
