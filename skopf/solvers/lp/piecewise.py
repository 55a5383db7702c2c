"""Many small LPs of one shape, with convex piecewise-linear costs on columns and rows."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.solvers.kernel.piecewise import N_FLOATS, N_INTEGERS, solve_programs
from skopf.solvers.lp.highs import LinearProgram
from skopf.solvers.lp.segments import SegmentForm
from skopf.solvers.lp.segments import Vertices as Vertices

_SHORTEST_GAP = 24  # Fewer zeros are quicker to multiply than to skip.


class Curves(NamedTuple):
    """Convex functions of several variables: rising breakpoints, and the slopes between them.

    The outer breakpoints are bounds, and may be infinite. A row needs a segment of slope zero,
    which may have no length.
    """

    points: Array  # (n, k + 1)
    slopes: Array  # (n, k)


class Packed(NamedTuple):
    """`Curves` of any lengths, end to end."""

    counts: Array  # Of each one's breakpoints.
    table: Array  # (2, ·): each breakpoint, and the slope to its right.

    @classmethod
    def of(cls, parts: Sequence["Curves | Packed"]) -> "Packed":
        counts, tables = zip(*map(_packed, parts), strict=True)
        return cls(np.concatenate(counts), np.concatenate(tables, axis=1))


def _packed(part: Curves | Packed) -> Packed:
    if isinstance(part, Packed):
        return part
    table = np.zeros((2, *part.points.shape))
    table[0], table[1, :, :-1] = part
    return Packed(np.full(*part.points.shape), table.reshape(2, -1))


class PiecewiseLP:
    """``min sum_j f_j(x_j) + sum_i g_i(matrix[i] @ x - offset_i)``."""

    def __init__(
        self, matrix: Array, curves: Sequence[Curves | Packed], weights: Array | None = None
    ) -> None:
        """``curves`` covers the columns in order, and then the rows.

        ``weights`` change no optimum. Pivots avoid moving the prices of the heavier rows.
        """
        self.matrix, self._transposed = np.ascontiguousarray(matrix), matrix.T.copy()
        n_runs, runs = map(np.concatenate, zip(_runs(self._transposed), _runs(matrix), strict=True))
        self._nonzeros = np.r_[0, np.cumsum(n_runs)], runs
        self._weights = np.ones(len(matrix)) if weights is None else weights
        counts, self.curves = Packed.of(curves)
        # Where each variable's breakpoints begin.
        self.start = np.r_[0, np.cumsum(counts)]

    @cached_property
    def unpriced(self) -> Array:
        """``(2, n_rows)``: the stretch of each row's curve that has no slope."""
        (points, slopes), first = self.curves, self.start[self.matrix.shape[1] : -1]
        is_left = np.ones(len(points), bool)
        is_left[self.start[1:] - 1] = False
        passed = (np.add.reduceat(is_left & s, first) for s in (slopes < 0, slopes <= 0))
        return np.array([points[first + count] for count in passed])

    @cached_property
    def is_hard(self) -> Array:
        """By row: whether it has a bound, which no price can pass."""
        start = self.start[self.matrix.shape[1] :]
        return np.isfinite(self.curves[0, start[:-1]]) | np.isfinite(self.curves[0, start[1:] - 1])

    def solve(self, terms: Array, offsets: Array) -> Vertices:
        """Solve for ``(n, n_rows)`` offsets, each program on its own.

        ``terms`` is ``(n, 3, k)``: the first columns' two bounds, and prices to add to theirs.
        """
        n, (n_rows, n_columns) = len(offsets), self.matrix.shape
        n_variables, room = n_rows + n_columns, min(n_rows, n_columns) + 1
        values, prices = np.empty((n, n_variables)), np.empty((n, n_rows))
        bases, sizes = np.empty((n, 2, room), np.int64), np.empty(n, np.int64)
        solve_programs(
            *(self.matrix, self._transposed, *self._nonzeros, self._weights),
            *(self.start, self.curves, terms, offsets),
            np.empty(self.curves.shape),
            np.empty((N_FLOATS, n_variables + 1)),
            np.empty((N_INTEGERS, n_variables + 1), np.int64),
            np.empty((room, room)),
            *(values, prices, bases, sizes),
        )
        if -1 in sizes.tolist():
            for k in np.flatnonzero(sizes < 0):
                values[k], prices[k] = self.solve_with_highs(terms[k], offsets[k])
        return Vertices(values[:, :n_columns], values[:, n_columns:], prices, bases, sizes)

    def pull_back(self, vertices: Vertices, slopes: Array) -> Array:
        """From a function's slopes in the columns, its slopes in the offsets."""
        result = np.zeros(vertices.prices.shape)
        for k, size in enumerate(np.maximum(vertices.sizes, 0)):
            columns, rows = vertices.bases[k, :, :size]
            result[k, rows] = np.linalg.solve(
                self._transposed[columns[:, None], rows], slopes[k, columns]
            )
        return result

    def in_segments(self, terms: Array, offsets: Array) -> SegmentForm:
        return SegmentForm(self.matrix, self.start, self.curves, terms, offsets)

    def solve_with_highs(self, terms: Array, offsets: Array) -> tuple[Array, Array]:
        """One program's columns and rows, and the rows' prices."""
        lp, form = LinearProgram(), self.in_segments(terms[None], offsets[None])
        own = form.add_to(lp)
        lp.solve()
        values, duals = lp.solution()
        columns = form.columns(values[own])[0]
        return np.r_[columns, self.matrix @ columns], -duals[: len(self.matrix)]


def _runs(matrix: Array) -> tuple[Array, Array]:
    """How many stretches of nonzeros each row has, and where they begin and end."""
    rows, at = np.divmod(np.flatnonzero(matrix != 0), matrix.shape[1])
    apart = (np.diff(rows) > 0) | (np.diff(at) > _SHORTEST_GAP)
    begins, ends = (np.r_[pair][: len(at)] for pair in ((True, apart), (apart, True)))
    return np.bincount(rows[begins], minlength=len(matrix)), np.c_[at[begins], at[ends] + 1]
