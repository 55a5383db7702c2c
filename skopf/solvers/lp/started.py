"""Piecewise-linear programs in HiGHS, started at their optima and with only what is near those."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.solvers.lp.highs import LinearProgram
from skopf.solvers.lp.piecewise import PiecewiseLP, Vertices
from skopf.solvers.lp.segments import SegmentForm

AT_LOWER, BASIC, AT_UPPER = range(3)
_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(3)], dtype=object)
_TOLERANCE = 1e-7  # HiGHS's own, in MW and in $/MWh.
# Of the MW that the joining rows may move: rows that are so near a price are kept from the start.
# On RTS-GMLC, 0.2 leaves one or two solves of a day, where 0 leaves up to six.
_NEAR = 0.2


class StartedProgram(LinearProgram):
    def start_from(self, columns: Array, rows: Array) -> None:
        """Take a basis that is dual feasible, so that only the joining rows need pivots."""
        basis: Any = highspy.HighsBasis()
        basis.col_status, basis.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
        basis.valid, basis.alien = True, False
        self._pass_rows()
        self._check(self._highs.setBasis(basis))
        self.prepare_for_new_rows()


class StartedForm(SegmentForm):
    """A form that leaves out rows with no price, and segments that are far too expensive.

    ``own`` has each program's LP columns, and -1 for those left out, which are zero.
    """

    def __init__(
        self,
        lp: PiecewiseLP,
        terms: Array,
        offsets: Array,
        optima: Vertices,
        tied: Array,
        reach: float,
    ) -> None:
        """Further rows will hold the ``tied`` columns, and move them by about ``reach`` MW."""
        super().__init__(lp.matrix, lp.start, lp.curves, terms, offsets)
        n_rows, n_columns = lp.matrix.shape
        self._one, self._unpriced = self._repeated(1), lp.unpriced[:, None] + offsets
        excess, is_basic = self._excess(optima.prices), _basic_variables(optima)
        self._column_status, self._row_status = self._basis(excess, is_basic)

        status = self._column_status[:, : len(self._owner)]
        self._useful = (self._length > 0) | (status == BASIC)
        # Without the columns of a row that must hold, there might be no solution.
        tied = np.r_[tied | lp.matrix[lp.is_hard].any(axis=0), np.ones(n_rows, bool)]
        self._far = (status == np.where(self._downward, AT_UPPER, AT_LOWER)) & (self._length > 0)
        self._far &= ~tied[self._owner] & (np.abs(excess) > np.abs(self._slope) / 2)

        # The rows of a unit that is off are at their limits, but nothing moves them.
        moving = np.hstack([self._useful, np.ones((len(offsets), len(self._once)))])
        can_move = (abs(self._one) @ moving.T).T[:, :n_rows] > 0
        near = can_move & ~self._inside(optima.rows, _NEAR * reach)
        broken = ~self._inside(optima.rows, -_TOLERANCE)
        self._rows = near | broken | (optima.prices != 0) | ~is_basic[:, n_columns:]

    def add_to(self, lp: LinearProgram) -> Array:
        n, n_columns = len(self._slope), self._matrix.shape[1]
        self.own = np.full((n, len(self.part_of)), -1)
        self._places = np.full((n, self._one.shape[0]), -1)
        once = np.ones((n, len(self._once)), bool)
        owners = np.hstack([np.ones((n, n_columns), bool), self._rows])
        columns = np.hstack([owners[:, self._owner] & self._useful & ~self._far, once])
        self._add(lp, columns, np.hstack([self._rows, once]))
        return self.own

    def statuses(self) -> tuple[Array, Array]:
        """Of the LP's columns and rows, as `add_to` added them."""
        return self._column_status[self.own >= 0], self._row_status[self._places >= 0]

    def found(self, values: Array) -> Array:
        """The programs' columns, from all of the LP's values."""
        return self.columns(np.append(values, 0.0)[self.own])

    def add_broken_rows(self, lp: LinearProgram, columns: Array) -> bool:
        """Add the rows that were left out and have a price at these columns, if there are any."""
        broken = ~self._rows & ~self._inside(columns @ self._matrix.T, -_TOLERANCE)
        if not broken.any():
            return False
        self._rows |= broken
        once = np.zeros((len(broken), len(self._once)), bool)
        owners = np.hstack([np.zeros(columns.shape, bool), broken])
        segments = owners[:, self._owner] & self._useful
        self._add(lp, np.hstack([segments, once]), np.hstack([broken, once]))
        return True

    def prices(self, duals: Array) -> Array:
        """Of the programs' rows, from all of the LP's. A row that was left out has none."""
        return -np.append(duals, 0.0)[self._places[:, : len(self._matrix)]]

    def recall_segments(self, duals: Array) -> bool:
        """Whether a segment that was left out would pay. The next `add_to` then has it."""
        gain = self._excess(self.prices(duals)) * np.where(self._downward, 1, -1)
        wrong = (self._far & (gain > _TOLERANCE)).any(axis=1)
        self._far[wrong] = False
        return bool(wrong.any())

    def _add(self, lp: LinearProgram, columns: Array, rows: Array) -> None:
        self.own[columns] = lp.add_columns(*(each[columns] for each in self._column_figures))
        program, row = np.nonzero(rows)
        picked = self._one[row]
        places = self.own[program.repeat(np.diff(picked.indptr)), picked.indices]
        there = places >= 0
        starts = np.r_[0, np.cumsum(there)][picked.indptr]
        matrix = sparse.csr_array(
            (picked.data[there], places[there], starts), (len(row), lp.n_columns)
        )
        terms = [(matrix, np.arange(lp.n_columns, dtype=np.int32))]
        self._places[rows] = lp.add_rows(terms, *(side[rows] for side in self._row_limits))

    def _inside(self, rows: Array, room: float) -> Array:
        low, high = self._unpriced
        return (rows - room >= low) & (rows + room <= high)

    def _excess(self, prices: Array) -> Array:
        """Each segment's slope, less its variable's price at these prices of the rows."""
        return self._slope - np.hstack([-prices @ self._matrix, prices])[:, self._owner]

    def _basis(self, excess: Array, is_basic: Array) -> tuple[Array, Array]:
        """The status of each LP column and row at the programs' own optima."""
        full = ((excess < 0) & np.isfinite(self._length)) | self._downward
        status = np.where(full, AT_UPPER, AT_LOWER)
        # A basic variable lies in the segment whose slope is its price.
        owners, first, place = np.unique(self._owner, return_index=True, return_inverse=True)
        distance = np.abs(excess)
        nearest = distance == np.minimum.reduceat(distance, first, axis=1)[:, place]
        chosen = np.maximum.reduceat(nearest * np.arange(len(place)), first, axis=1)
        program, which = np.nonzero(is_basic[:, owners])
        status[program, chosen[program, which]] = BASIC

        rows = np.where(is_basic[:, self._matrix.shape[1] :] & self._plain, BASIC, AT_UPPER)
        once = np.ones((len(excess), len(self._once)), int)
        return np.hstack([status, BASIC * once]), np.hstack([rows, AT_UPPER * once])


def _basic_variables(optima: Vertices) -> Array:
    """By column, then row. A program that HiGHS solved has no basis, and gets its rows."""
    (n, n_columns), n_rows = optima.columns.shape, optima.rows.shape[1]
    is_basic = np.tile(np.arange(n_columns + n_rows) >= n_columns, (n, 1))
    program, slot = np.nonzero(np.arange(optima.bases.shape[2]) < optima.sizes[:, None])
    is_basic[program, optima.bases[program, 0, slot]] = True
    is_basic[program, n_columns + optima.bases[program, 1, slot]] = False
    return is_basic
