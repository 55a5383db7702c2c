"""An LP with dense rows, of whose columns HiGHS sees only the few that move."""

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.exceptions import SolverError
from skopf.solvers.lp.highs import LinearProgram, OutOfMemoryError, Program, bound_from

_NO_ENTRY, _FEASIBILITY = 1e-9, 1e-7  # HiGHS's own thresholds.
_NO_SLOPE = 1e-10  # A thousandth of HiGHS's tolerance.
_FAR = 1e6  # Stands in for the room of a column that has no bound.
# Columns released at once: so many, and this share of those that move already. On days of 300 to
# 1,354 buses, twice the share costs more in pivots than it saves in passes.
_RELEASED, _RELEASED_SHARE = 10, 0.07


class SiftedProgram(Program):
    """A column that is *held* stays at its value, until the prices say that it would save.

    A solve ends once held columns could save no more than ``tolerance`` in all. Unless it
    ``is_thorough``, it ends at once, and the columns that it releases move in the next.
    """

    def __init__(self) -> None:
        super().__init__()
        self.tolerance, self.is_thorough = 0.0, True
        self._lp = LinearProgram()
        self._lp.prepare_for_new_rows()
        self._lp.set_option("presolve", "off")  # It takes far longer than the first solve.
        self._table = np.zeros((4, 0))  # By column: the cost, both bounds and the value.
        self._cost, self._values, self._prices = np.zeros((3, 0))
        self._bounds, self._sides = np.zeros((2, 2, 0))
        self._held, self._matrix = np.zeros(0, bool), sparse.csr_array((0, 0))
        self._columns, self._rows = np.zeros((2, 0), int)  # Those in HiGHS, in its order.

    def add_columns(self, cost: Array, lower: Array | float, upper: Array | float) -> Array:
        first, end = len(self._cost), len(self._cost) + len(cost)
        if end > self._table.shape[1]:  # With room to spare, as each period adds its own.
            self._table = np.pad(self._table, [(0, 0), (0, end)])
        table = self._table[:, :end]
        self._cost, self._bounds, self._values = table[0], table[1:3], table[3]
        table[0, first:], table[1, first:], table[2, first:] = cost, lower, upper
        self._held = np.append(self._held, np.zeros(len(cost), bool))
        return np.arange(first, end, dtype=np.int32)

    def delete_rows(self, rows: Array) -> None:
        self._gather()
        kept = np.ones(self.n_rows, bool)
        kept[rows] = False
        self._lp.delete_rows(np.flatnonzero(~kept[self._rows]))
        self._rows = (np.cumsum(kept) - 1)[self._rows[kept[self._rows]]]
        self._matrix, self._sides = self._matrix[kept], self._sides[:, kept]
        self.n_rows -= len(rows)

    def set_column_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        self._bounds[:, columns] = lower, upper

    def add_to_costs(self, columns: Array, costs: Array) -> None:
        assert not len(self._columns), "HiGHS has the costs already."
        self._cost[columns] += costs

    def set_row_bounds(self, rows: Array, lower: Array, upper: Array) -> None:
        if rows.max(initial=-1) >= self._sides.shape[1]:
            self._gather()
        self._sides[:, rows] = lower, upper

    def hold(self, columns: Array, values: Array | float) -> None:
        """Call it before the first solve. If no solution is left, all columns are released."""
        self._held[columns], self._values[columns] = True, values

    def release(self, columns: Array) -> None:
        self._held[columns] = False

    def solve(self, *, may_be_unbounded: bool = False) -> float:
        while True:
            activity = self._pass_changes()
            try:
                if self._lp.solve(may_be_unbounded=may_be_unbounded) == -np.inf:
                    return -np.inf
            except SolverError as error:
                if isinstance(error, OutOfMemoryError) or not self._held.any():
                    raise
                self._held[:] = False
                continue
            self._prices = np.zeros(self.n_rows)
            self._values[self._columns], self._prices[self._rows] = self._lp.solution()
            if not (self._release_best(self._reduced_costs(activity)) and self.is_thorough):
                return float(self._cost @ self._values)

    def solution(self) -> tuple[Array, Array]:
        """The variables' values and the rows' prices."""
        return self._values.copy(), self._prices.copy()

    def proven_bound(self, tolerance: float) -> float:
        """As in `LinearProgram`. It holds for the whole LP, whatever is held."""
        whole = self._matrix, self._cost, self._bounds, self._sides
        return bound_from(*whole, *self.solution(), tolerance)

    def _gather(self) -> None:
        shape = self.n_rows, len(self._cost)
        if self._waiting:
            *sides, counts, columns, values = self._take_waiting()
            values[np.abs(values) <= _NO_ENTRY] = 0
            old, ends = self._matrix, self._matrix.nnz + np.cumsum(counts)
            starts = np.concatenate([old.indptr, ends], dtype=np.int32)
            columns = np.concatenate([old.indices, columns], dtype=np.int32)
            self._matrix = sparse.csr_array((np.r_[old.data, values], columns, starts), shape)
            self._matrix.eliminate_zeros()
            self._sides = np.c_[self._sides, sides]
        self._matrix.resize(shape)

    def _pass_changes(self) -> Array:
        """Bring HiGHS up to date. Return what the held columns put on each row."""
        self._gather()
        self._values[:] = self._values.clip(*self._bounds)
        lp, activity = self._lp, self._matrix @ (self._values * self._held)
        lower, upper = self._sides - activity
        new = ~self._held
        new[self._columns] = False
        self._columns = np.r_[self._columns, np.flatnonzero(new)]
        moving = self._matrix[:, self._columns]
        if new.any():
            lp.add_columns(self._cost[new], 0, 0, moving[:, lp.n_columns :][self._rows])
        new = (np.diff(moving.indptr) > 0) | (np.maximum(lower, -upper) > _FEASIBILITY)
        new[self._rows] = False
        self._rows, columns = np.r_[self._rows, np.flatnonzero(new)], np.arange(lp.n_columns)
        lp.add_rows([(moving[new], columns)], 0, 0)
        lp.set_column_bounds(columns, *self._bounds[:, self._columns])
        lp.set_row_bounds(np.arange(lp.n_rows), lower[self._rows], upper[self._rows])
        return activity

    def _reduced_costs(self, activity: Array) -> Array:
        """A full row that HiGHS has not seen first takes the price that stops its last column.

        Every unit at its limit would otherwise seem to gain by a reserve that it has no room for.
        """
        matrix, prices = self._matrix, self._prices
        reduced = self._cost - prices @ matrix
        full = (activity >= self._sides[1] - _FEASIBILITY) & (np.diff(matrix.indptr) > 0)
        full[self._rows] = False
        rows = np.flatnonzero(full)
        last = matrix.indptr[rows + 1] - 1
        columns, first = np.unique(matrix.indices[last], return_index=True)
        rows = rows[first]
        prices[rows] = np.minimum(reduced[columns] / matrix.data[last[first]], 0)
        return reduced - prices[rows] @ matrix[rows]

    def _release_best(self, reduced: Array) -> bool:
        """Return whether any column is released."""
        held = np.flatnonzero(self._held & (np.abs(reduced) > _NO_SLOPE))
        room = np.where(reduced[held] > 0, *self._bounds[:, held]) - self._values[held]
        gain = -reduced[held] * room.clip(-_FAR, _FAR)
        if not gain.sum() > self.tolerance:
            return False
        held, gain = held[gain > 0], gain[gain > 0]
        count = _RELEASED + int(_RELEASED_SHARE * len(self._columns))
        self.release(held[np.argsort(-gain, kind="stable")[:count]])
        return True
