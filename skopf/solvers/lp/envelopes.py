"""The master LP for many dense cuts over few variables."""

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.solvers.kernel.envelopes import (
    FULL,
    OPTIMAL,
    Lines,
    Table,
    Work,
    optimise,
)
from skopf.solvers.lp.highs import LinearProgram, Terms, joined

_FAR = 1e9  # Stands in for an infinite bound.
# Many columns share a cost, and ties would let the simplex cycle.
_PERTURBATION = 1e-13
_FIRST_ROOM = 64  # Rows of the table, which doubles when it is full.
# At the foot of a penalty's line, rounding decides the cost and the next cut. Solutions stay this
# many MW clear of it, which is more than the second stage's tolerance.
_CLEARANCE = 3e-8
_FEASIBILITY, _ROUNDING = 1e-7, 1e-9  # HiGHS's tolerance, and the kernel's.


class EnvelopeProgram:
    """An LP whose rows are upper limits, or lines under envelopes, as in `LinearProgram`.

    The kernel solves it from its last basis. The minimum that it returns is the bound that the
    rows' prices prove, whatever the simplex did. HiGHS steps in if the solution is not that good.
    Add all columns and envelopes before the first solve.
    """

    def __init__(self, ordinary_price: float) -> None:
        """Tolerances on prices are shares of ``ordinary_price``."""
        self._ordinary_price = ordinary_price
        self.tolerance, self.n_fallbacks = 0.0, 0
        self._is_envelope = np.zeros(0, bool)
        self._place = np.zeros(0, np.int64)  # Of each variable, among the columns or the envelopes.
        self._cost, self._bounds = np.zeros(0), np.zeros((2, 0))
        indices, numbers = np.zeros(0, np.int32), np.zeros(0)
        self._lines = Lines(np.zeros(1, np.int32), indices, numbers, numbers, indices, numbers)
        self._table: Table | None = None
        self._solution = numbers, numbers

    def add_columns(self, cost: Array, lower: Array | float, upper: Array | float) -> Array:
        bounds = [np.full(len(cost), bound, float) for bound in (lower, upper)]
        self._cost, self._bounds = np.r_[self._cost, cost], np.c_[self._bounds, bounds]
        return self._add_variables(len(cost), is_envelope=False)

    def add_envelopes(self, count: int) -> Array:
        return self._add_variables(count, is_envelope=True)

    def add_rows(self, terms: Terms, lower: Array | float, upper: Array) -> Array:
        assert lower == -np.inf
        return self._append(terms, -upper, np.full(len(upper), -1))

    def add_lines(self, envelopes: Array, terms: Terms, intercepts: Array) -> Array:
        return self._append(terms, intercepts, self._place[envelopes])

    def delete_rows(self, rows: Array) -> None:
        lines, table, n = self._lines, self._table, len(self._cost)
        kept, lengths = np.ones(len(lines.scale), bool), np.diff(lines.start)
        kept[rows] = False
        entries = np.repeat(kept, lengths)
        start = np.r_[0, np.cumsum(lengths[kept])].astype(np.int32)
        by_row = (values[kept] for values in lines[3:])
        self._lines = Lines(start, lines.column[entries], lines.value[entries], *by_row)
        if table is not None:
            held, number = table.holder >= n, np.cumsum(kept) - 1
            if not (kept[table.key].all() and kept[table.holder[held] - n].all()):
                self._table = None
            table.key[:], table.holder[held] = number[table.key], n + number[table.holder[held] - n]

    def set_column_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        self._bounds[:, self._place[columns]] = lower, upper

    def solve(self, *, may_be_unbounded: bool = False) -> float:
        """Return a lower bound on the minimum. The solution costs about ``tolerance`` more."""
        for _ in range(1 if self._table is None else 2):
            if (table := self._optimised()) is not None:
                bound = self._checked_bound(table)
                if bound is not None:
                    return bound
                # A column that has one bound and lies this far from it is of no use as a trial.
                bounded = np.isfinite(self._bounds).any(axis=0)
                if may_be_unbounded and np.abs(table.x[bounded]).max(initial=0) > _FAR / 2:
                    return -np.inf
            self._table = None
        return self._solve_with_highs(may_be_unbounded)

    def solution(self) -> tuple[Array, Array]:
        """The variables' values and the rows' prices."""
        return self._solution

    def _add_variables(self, count: int, is_envelope: bool) -> Array:
        first, before = len(self._place), np.count_nonzero(self._is_envelope == is_envelope)
        self._place = np.r_[self._place, before + np.arange(count)]
        self._is_envelope = np.r_[self._is_envelope, np.full(count, is_envelope)]
        return np.arange(first, first + count, dtype=np.int32)

    def _append(self, terms: Terms, intercepts: Array, envelopes: Array) -> Array:
        lines, count, n = self._lines, len(intercepts), len(self._cost)
        if all(isinstance(matrix, np.ndarray) for matrix, _ in terms):
            full = np.zeros((count, n))
            for matrix, columns in terms:
                full[:, self._place[columns]] += matrix
            ends, scale = n * np.arange(1, count + 1), np.abs(full).max(axis=1, initial=0)
            column, value = np.tile(np.arange(n, dtype=np.int32), count), full.ravel()
        else:
            counts, columns, values = joined(terms)
            starts = np.append(0, np.cumsum(counts))
            rows = sparse.csr_array((values, self._place[columns], starts), (count, n), copy=True)
            rows.sum_duplicates()
            ends, column, value, scale = rows.indptr[1:], rows.indices, rows.data, np.zeros(count)
            np.maximum.at(scale, np.repeat(np.arange(count), np.diff(rows.indptr)), np.abs(value))
        added = Lines(lines.start[-1] + ends, column, value, intercepts, envelopes, scale)
        self._lines = Lines(
            *(np.concatenate(pair, dtype=pair[0].dtype) for pair in zip(lines, added, strict=True))
        )
        return np.arange(len(lines.scale), len(lines.scale) + count, dtype=np.int32)

    def _matrix(self) -> sparse.csr_array:
        lines = self._lines
        shape = len(lines.scale), len(self._cost)
        return sparse.csr_array((lines.value, lines.column, lines.start), shape)

    def _cold_table(self) -> Table:
        """All columns on a bound, and each envelope's last line as its key."""
        n, envelope = len(self._cost), self._lines.envelope
        key = np.full(np.count_nonzero(self._is_envelope), -1)
        np.maximum.at(key, envelope[envelope >= 0], np.flatnonzero(envelope >= 0))
        assert (key >= 0).all(), "Each envelope needs a line."
        room = min(n, _FIRST_ROOM)
        basis = np.zeros(1, np.int64), np.zeros((room, n)), np.zeros(room, np.int64), np.arange(n)
        return Table(*basis, np.ones(n), np.zeros(n), key, np.ones(len(key)), np.zeros(n))

    def _optimised(self) -> Table | None:
        table = self._table = self._table or self._cold_table()
        n, n_rows, n_envelopes = len(self._cost), len(self._lines.scale), len(table.key)
        noise = _PERTURBATION * self._ordinary_price * (1 + np.arange(n) * 0.6180339887 % 1)
        cost = self._cost + noise * np.isfinite(self._bounds[0])
        box = np.where(np.isfinite(self._bounds), self._bounds, [[-_FAR], [_FAR]])
        work, limits = (
            Work.empty(n, n_envelopes, n_rows),
            (self.tolerance / max(n_envelopes, 1), 1e-4 * noise[0]),
        )
        lines = self._lines
        steep = (lines.envelope >= 0) & (lines.scale > self._ordinary_price)
        lines = lines._replace(intercept=lines.intercept + _CLEARANCE * steep * lines.scale)
        while (status := optimise(lines, cost, box, table, work, *limits)) == FULL:
            more = min(len(table.basic), n - len(table.basic))
            entries = np.pad(table.entries, [(0, more), (0, 0)])
            table = self._table = table._replace(
                entries=entries, basic=np.pad(table.basic, (0, more))
            )
        return table if status == OPTIMAL else None

    def _bound(self, matrix: sparse.csr_array, prices: Array, x: Array) -> float:
        """What prices prove. Any will do that are not negative, scaled to one in each envelope."""
        envelope = self._lines.envelope
        totals = np.bincount(envelope + 1, prices)
        totals[0] = 1
        if not totals.min() > 0:
            return -np.inf
        prices = prices / totals[envelope + 1]
        reduced = self._cost + prices @ matrix
        cheapest = np.where(reduced > 0, self._bounds[0], self._bounds[1])
        # Along an unlimited column only rounding and the perturbation may be left of the slope.
        unlimited = np.isinf(cheapest)
        if (np.abs(reduced[unlimited]) > 10 * _PERTURBATION * self._ordinary_price).any():
            return -np.inf
        cheapest[unlimited] = np.where(np.abs(x) < _FAR / 2, x, 0)[unlimited]
        return float(prices @ self._lines.intercept + reduced @ cheapest)

    def _checked_bound(self, table: Table) -> float | None:
        """Keep the solution, and return its prices' bound. None if the two are too far apart."""
        lines, matrix, x, n = self._lines, self._matrix(), table.x, len(table.x)
        prices, held, is_limit = np.zeros(len(lines.scale)), table.holder >= n, lines.envelope < 0
        prices[table.holder[held] - n], prices[table.key] = table.price[held], table.key_price
        prices = np.maximum(prices, 0)
        if (bound := self._bound(matrix, prices, x)) == -np.inf:
            return None
        heights, tops = matrix @ x + lines.intercept, np.full(1 + len(table.key), -np.inf)
        np.maximum.at(tops, lines.envelope + 1, heights - _FEASIBILITY * is_limit * lines.scale)
        outside = np.maximum(self._bounds[0] - x, x - self._bounds[1]).max()
        gap = self._cost @ x + tops[1:].sum() - bound
        allowed = 2 * self.tolerance + _ROUNDING * (abs(bound) + self._ordinary_price)
        if not (tops[0] <= 0 and outside <= _FEASIBILITY and gap <= allowed):
            return None
        values = np.empty(len(self._place))
        values[~self._is_envelope], values[self._is_envelope] = x, tops[1:]
        self._solution = values, np.where(is_limit, -prices, prices)
        return bound

    def _solve_with_highs(self, may_be_unbounded: bool) -> float:
        self.n_fallbacks += 1
        lp, lines, matrix = LinearProgram(), self._lines, self._matrix()
        columns = lp.add_columns(self._cost, *self._bounds)
        envelopes = lp.add_envelopes(int(self._is_envelope.sum()))
        limits, under = np.flatnonzero(lines.envelope < 0), np.flatnonzero(lines.envelope >= 0)
        lp.add_rows([(matrix[limits], columns)], -np.inf, -lines.intercept[limits])
        lp.add_lines(
            envelopes[lines.envelope[under]], [(matrix[under], columns)], lines.intercept[under]
        )
        minimum = lp.solve(may_be_unbounded=may_be_unbounded)
        if minimum == -np.inf:
            return minimum
        values, prices = lp.solution()
        prices = prices[np.argsort(np.r_[limits, under])]
        self._solution = values[self._place + len(columns) * self._is_envelope], prices
        # Among very steep lines, HiGHS can call a point optimal that is not.
        bound = self._bound(matrix, np.abs(prices), values[columns])
        return bound if may_be_unbounded or bound > -np.inf else minimum
