"""Piecewise-linear programs as one ordinary LP, with a column for each segment of a curve."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.solvers.lp.highs import LinearProgram

# A column with more segments is stated once, and a row of its own sums them.
_MOST_COPIES = 4
_MOST_SCALED = 5  # Rows for one column's segments. Real cost curves have no more pieces.


class Vertices(NamedTuple):
    """The optimum of each program."""

    columns: Array
    rows: Array
    prices: Array  # Of the rows.
    bases: Array  # (n, 2, ·): the basic columns, and as many rows that sit on breakpoints.
    sizes: Array  # How many of each. -1 where HiGHS stepped in, which gives no gradient.


class SegmentForm:
    """Each variable, a column or a row, is its first finite breakpoint plus its segments.

    One program's LP columns are the segments, then the columns that are stated once. ``part_of``
    gives the program's column that each adds to, or -1. A row with one segment needs no column.
    """

    def __init__(
        self, matrix: Array, start: Array, curves: Array, terms: Array, offsets: Array
    ) -> None:
        """The arguments are those of a `PiecewiseLP` and of its ``solve``."""
        self._matrix, (n_rows, n_columns), n = matrix, matrix.shape, len(offsets)
        owner = np.repeat(np.arange(n_rows + n_columns), np.diff(start))
        point, slope = (np.tile(values, (n, 1)) for values in curves)
        own, of_rows = slice(start[terms.shape[2]]), slice(start[n_columns], None)
        point[:, own] = point[:, own].clip(terms[:, 0, owner[own]], terms[:, 1, owner[own]])
        slope[:, own] += terms[:, 2, owner[own]]
        point[:, of_rows] += offsets[:, owner[of_rows] - n_columns]
        self._origins = point[:, start[:-1] + np.isinf(point[0, start[:-1]])]

        self._plain = np.diff(start)[n_columns:] == 2
        first = start[n_columns:-1][self._plain]
        self._plain_limits = point[:, first], point[:, first + 1]
        is_left = np.ones(len(owner), bool)
        is_left[np.r_[start[1:] - 1, first]] = False
        left = np.flatnonzero(is_left)
        length = point[:, left + 1] - point[:, left]
        # Segments of no length go, but a basis may need one of each variable.
        kept = length.any(axis=0)
        empty = np.bincount(owner[left], kept, n_rows + n_columns) == 0
        kept |= empty[owner[left]] & (left == start[owner[left]])
        left, self._length = left[kept], length[:, kept]
        self._owner, self._slope = owner[left], slope[:, left]
        self._downward = np.isinf(point[0, left])

        many = np.bincount(self._owner, minlength=n_rows + n_columns) > _MOST_COPIES
        self._once = np.flatnonzero(many[:n_columns])
        adds = (self._owner < n_columns) & ~many[self._owner]
        self.part_of = np.r_[np.where(adds, self._owner, -1), self._once]
        self.column_origins = np.where(many[:n_columns], 0, self._origins[:, :n_columns])

    def add_to(self, lp: LinearProgram) -> Array:
        """Add the programs, one after another, and return their columns as ``(n, width)``."""
        n = len(self._slope)
        columns = lp.add_columns(*(each.ravel() for each in self._column_figures))
        lp.add_rows([(self._repeated(n), columns)], *(side.ravel() for side in self._row_limits))
        return columns.reshape(n, -1)

    @cached_property
    def _column_figures(self) -> tuple[Array, Array, Array]:
        """By program and LP column: the cost and the two bounds."""
        free = np.full((len(self._slope), len(self._once)), np.inf)
        return (
            np.hstack([self._slope, np.zeros(free.shape)]),
            np.hstack([np.where(self._downward, -self._length, 0), -free]),
            np.hstack([np.where(self._downward, 0, self._length), free]),
        )

    @cached_property
    def _row_limits(self) -> list[Array]:
        limits = np.array([self._origins[:, self._matrix.shape[1] :]] * 2)
        limits[:, :, self._plain] = self._plain_limits
        limits -= self.column_origins @ self._matrix.T
        return [np.hstack([side, self._origins[:, self._once]]) for side in limits]

    def scale(self, lp: LinearProgram, own: Array, factors: Array) -> None:
        """For one program: its first columns' segments shrink with these LP columns (-1: none).

        Many segments share a few rows, which is as good wherever the factors are 0 or 1.
        """
        factors = np.r_[factors, np.full(sum(self._matrix.shape) - len(factors), -1)]
        segments = np.flatnonzero(factors[self._owner] >= 0)
        owner = self._owner[segments]
        rank, count = (
            np.arange(len(owner)) - np.searchsorted(owner, owner),
            np.bincount(owner)[owner],
        )
        key = owner * _MOST_SCALED + rank * np.minimum(count, _MOST_SCALED) // count
        _, first, row = np.unique(key, return_index=True, return_inverse=True)
        sums = sparse.csr_array(
            (np.ones(len(row)), (row, np.arange(len(row)))), (len(first), len(row))
        )
        lengths = sparse.diags_array(-(sums @ self._length[0, segments]))
        lp.add_rows([(sums, own[segments]), (lengths, factors[owner[first]])], -np.inf, 0.0)

    def belonging_to(self, columns: Array, rows: Array) -> tuple[Array, Array]:
        """For one program: which of the LP's columns and rows stand for these marked ones."""
        marked = np.r_[columns, rows]
        return np.r_[marked[self._owner], marked[self._once]], np.r_[rows, marked[self._once]]

    def columns(self, values: Array) -> Array:
        """The programs' columns, from the ``(n, width)`` values of the LP's."""
        columns, adds = self.column_origins.copy(), self.part_of >= 0
        np.add.at(columns.T, self.part_of[adds], values.T[adds])
        return columns

    def _repeated(self, n: int) -> sparse.csr_array:
        """One program's rows, ``n`` times along the diagonal."""
        (n_rows, n_columns), width = self._matrix.shape, len(self.part_of)
        adds, summed = np.flatnonzero(self.part_of >= 0), np.flatnonzero(self.part_of < 0)
        row, which = np.nonzero(self._matrix[:, self.part_of[adds]])
        row_of = np.arange(n_columns + n_rows) - n_columns
        row_of[self._once] = n_rows + np.arange(len(self._once))
        rows = np.r_[row, row_of[self._owner[summed]], row_of[self._once]]
        columns = np.r_[adds[which], summed, np.arange(len(self._owner), width)]
        values = self._matrix[row, self.part_of[adds][which]]
        values = np.r_[values, -np.ones(len(summed)), np.ones(len(self._once))]
        order, counts = np.argsort(rows, kind="stable"), np.bincount(rows, None, n_rows)
        return sparse.csr_array(
            (
                np.tile(values[order], n),
                (columns[order] + width * np.arange(n)[:, None]).ravel(),
                np.r_[0, np.cumsum(np.tile(counts, n))],
            ),
            shape=(n * len(counts), n * width),
        )
