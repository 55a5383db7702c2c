"""A thin, checked wrapper around HiGHS."""

import threading
from abc import ABC, abstractmethod
from time import monotonic
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.exceptions import SolverError

_Status = highspy.HighsModelStatus
_CAUSES = {
    _Status.kInfeasible: "no flows meet all of the grid's limits",
    _Status.kUnbounded: "the cost has no minimum; an unbounded generator is paid to produce",
}
_UNBOUNDED = (_Status.kUnbounded, _Status.kUnboundedOrInfeasible)
_CUT_OFF = (_Status.kInfeasible, _Status.kObjectiveBound)
# Tried in turn from cold. A warm start can end as `kUnknown` with a plausible, wrong objective.
_RETRIES: tuple[dict[str, str], ...] = ({}, {"solver": "ipm"}, {"presolve": "off"})
_DEVEX = 1
_ROUNDING = 1e-15  # A few units in a float's last place.
# Matrix entries. A day on 118 buses has 40,000 and takes 50 ms: too little to be worth a thread.
_LONG_RUN = 50_000
# Seconds between looks for Ctrl-C, which does not wake a waiting thread on every system.
_POLL = 0.1
# Seconds that HiGHS gets to stop cleanly, which leaves Python time to exit within two.
_GRACE = 0.5

# Matrices, each with the variables that it multiplies.
Terms = list[tuple[Any, Array]]


class OutOfMemoryError(SolverError, MemoryError):
    """HiGHS ran out of memory, which it reports as a status."""


class OutOfTimeError(Exception):
    """A deadline has passed. Whoever set it has an answer to fall back on."""


class CutOffError(Exception):
    """An LP has no solution below its ``cutoff``, and perhaps none at all."""


def joined(terms: Terms) -> tuple[Array, Array, Array]:
    """Of the matrices side by side: each row's length, and each entry's variable and value."""
    variables = np.concatenate([columns for _, columns in terms])
    if all(isinstance(matrix, np.ndarray) for matrix, _ in terms):  # SciPy is far slower.
        full = np.hstack([matrix for matrix, _ in terms])
        stored = full != 0
        return stored.sum(axis=1), np.broadcast_to(variables, full.shape)[stored], full[stored]
    if len(terms) == 1 and isinstance(terms[0][0], sparse.csr_array):
        rows = terms[0][0]
    else:
        rows = sparse.hstack([sparse.csr_array(matrix) for matrix, _ in terms], format="csr")
    return np.diff(rows.indptr), variables[rows.indices], rows.data


def bound_from(
    matrix: Any, cost: Array, bounds: Any, sides: Any, x: Array, prices: Array, tolerance: float
) -> float:
    """As `LinearProgram.proven_bound`, for columns within ``bounds`` and rows within ``sides``."""
    side = np.where(prices > 0, *sides)
    prices[np.isinf(side)] = side[np.isinf(side)] = 0
    reduced = cost - prices @ matrix
    cheapest = np.where(reduced > 0, *bounds)
    unlimited = np.isinf(cheapest)
    if not (np.abs(reduced[unlimited]) <= tolerance).all():
        return -np.inf
    cheapest[unlimited] = x[unlimited]
    terms = np.r_[prices * side, reduced * cheapest]
    # Very large prices can cancel, and leave their rounding behind.
    return float(terms.sum() - _ROUNDING * np.abs(terms).sum())


class Program(ABC):
    """An LP that is being stated."""

    def __init__(self) -> None:
        # Adding rows copies the whole matrix, so they wait and go in together.
        self._waiting: list[tuple[Array, ...]] = []
        self.n_rows = 0

    @abstractmethod
    def add_columns(self, cost: Array, lower: Array | float, upper: Array | float) -> Array:
        """Add variables, and return their indices."""

    @abstractmethod
    def add_to_costs(self, columns: Array, costs: Array) -> None:
        """For distinct columns in rising order."""

    def add_envelopes(self, count: int) -> Array:
        """Add free variables that cost 1, so that each equals the highest of its lines."""
        return self.add_columns(np.ones(count), -np.inf, np.inf)

    def add_lines(self, envelopes: Array, terms: Terms, intercepts: Array) -> Array:
        """Add ``envelope >= intercept + sum(slopes @ x[columns] for slopes, columns in terms)``."""
        dense = all(isinstance(slopes, np.ndarray) for slopes, _ in terms)
        own = np.eye(len(envelopes)) if dense else sparse.eye_array(len(envelopes))
        rows = [(-slopes, columns) for slopes, columns in terms]
        return self.add_rows([*rows, (own, envelopes)], intercepts, np.inf)

    def add_rows(self, terms: Terms, lower: Array | float, upper: Array | float) -> Array:
        """Add ``lower <= sum(matrix @ x[columns] for matrix, columns in terms) <= upper``."""
        counts, columns, values = joined(terms)
        first, n = self.n_rows, len(counts)
        bounds = np.full(n, lower, float), np.full(n, upper, float)
        self._waiting.append((*bounds, counts, columns, values))
        self.n_rows += n
        return np.arange(first, first + n, dtype=np.int32)

    def _take_waiting(self) -> list[Array]:
        """The new rows' two sides and lengths, and their entries' columns and values."""
        waiting, self._waiting = self._waiting, []
        return list(map(np.concatenate, zip(*waiting, strict=True)))


class LinearProgram(Program):
    """An LP that is changed and solved again from its last basis."""

    def __init__(self) -> None:
        super().__init__()
        self._highs: Any = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self.deadline = np.inf  # On the clock of `time.monotonic`.
        self.cutoff = np.inf  # If it is finite, a solve may end with a `CutOffError`.

    @property
    def n_columns(self) -> int:
        return int(self._highs.getNumCol())

    def prepare_for_new_rows(self) -> None:
        """Price by Devex: exact edge weights would take a solve for each row before a pivot."""
        self.set_option("simplex_dual_edge_weight_strategy", _DEVEX)
        self.keep_rows_exact()

    def keep_rows_exact(self) -> None:
        """End each solve on fresh factors. With dense rows, updated ones can be off by 1e-5 MW."""
        self.set_option("no_unnecessary_rebuild_refactor", False)

    def basis(self) -> Any:
        return self._highs.getBasis()

    def return_to(self, basis: Any, inserted: tuple[Array, Array] | None = None) -> None:
        """Start the next solve from the `basis` of an LP with fewer columns and rows.

        ``inserted`` marks those that it lacked. By default they are the last rows.
        """
        self._pass_rows()
        statuses, code = [basis.col_status, basis.row_status], highspy.HighsBasisStatus
        sizes = self.n_columns, self.n_rows
        masks = inserted or [
            np.arange(n) >= len(old) for n, old in zip(sizes, statuses, strict=True)
        ]
        for i, new in enumerate((code.kLower, code.kBasic)):
            kept = iter(statuses[i])
            statuses[i] = [new if is_new else next(kept) for is_new in masks[i].tolist()]
        basis.col_status, basis.row_status = statuses
        self._check(self._highs.setBasis(basis))

    def check_time(self) -> None:
        if monotonic() > self.deadline:
            raise OutOfTimeError

    def add_columns(
        self, cost: Array, lower: Array | float, upper: Array | float, entries: Any = None
    ) -> Array:
        """They may have sparse ``entries`` in the rows so far."""
        first, n = self.n_columns, len(cost)
        bounds = np.full(n, lower, float), np.full(n, upper, float)
        starts, rows, values = np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0)
        if entries is not None:
            self._pass_rows()
            entries = sparse.csc_array(entries)
            starts, rows, values = entries.indptr[:-1], entries.indices, entries.data
        self._check(self._highs.addCols(n, cost, *bounds, len(rows), starts, rows, values))
        return np.arange(first, first + n, dtype=np.int32)

    def delete_rows(self, rows: Array) -> None:
        self._pass_rows()
        self._check(self._highs.deleteRows(len(rows), rows.astype(np.int32)))
        self.n_rows -= len(rows)

    def set_column_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        self._check(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def add_to_costs(self, columns: Array, costs: Array) -> None:
        columns = columns.astype(np.int32)
        costs = self._highs.getCols(len(columns), columns)[2] + costs
        self._check(self._highs.changeColsCost(len(columns), columns, costs))

    def copy_to(self, highs: Any) -> None:
        self._pass_rows()
        self._check(highs.passModel(self._highs.getLp()))

    def set_row_bounds(self, rows: Array, lower: Array, upper: Array) -> None:
        self._pass_rows()
        self._check(self._highs.changeRowsBounds(len(rows), rows, lower, upper))

    def set_option(self, name: str, value: int | float | str) -> None:
        self._check(self._highs.setOptionValue(name, value))

    def solve(self, *, may_be_unbounded: bool = False) -> float:
        """Return the optimal objective, or raise. If it may be, an unbounded one is ``-inf``."""
        self._pass_rows()
        # With very large prices, HiGHS can pivot for ever.
        self.set_option("simplex_iteration_limit", 10_000 + 100 * (self.n_rows + self.n_columns))
        self._run()
        for options in _RETRIES:
            if self._highs.getModelStatus() == _Status.kOptimal:
                break
            self._run_from_cold(options)
            if may_be_unbounded and self._highs.getModelStatus() in _UNBOUNDED:
                return -np.inf
        status = self._highs.getModelStatus()
        if status != _Status.kOptimal:
            cause = _CAUSES.get(status, self._highs.modelStatusToString(status))
            raise SolverError(f"HiGHS found no optimum: {cause}.")
        return float(self._highs.getObjectiveValue())

    def _pass_rows(self) -> None:
        if self._waiting:
            lower, upper, counts, *entries = self._take_waiting()
            starts = np.cumsum(counts) - counts
            self._check(
                self._highs.addRows(len(counts), lower, upper, counts.sum(), starts, *entries)
            )

    def _run(self) -> None:
        # HiGHS holds its limit against the time of all its runs together.
        left = max(self.deadline - monotonic(), 0.0)
        self.set_option("time_limit", self._highs.getRunTime() + left)
        self.set_option("objective_bound", float(self.cutoff))
        # Python hears Ctrl-C only in its main thread, and only while that is outside HiGHS.
        if (
            self._highs.getNumNz() < _LONG_RUN
            or threading.current_thread() is not threading.main_thread()
        ):
            self._highs.run()
        else:
            run_in_thread(self._highs)
        if self._highs.getModelStatus() == _Status.kTimeLimit:
            raise OutOfTimeError
        if self.cutoff < np.inf and self._highs.getModelStatus() in _CUT_OFF:
            raise CutOffError
        if self._highs.getModelStatus() == _Status.kMemoryLimit:
            raise OutOfMemoryError("HiGHS ran out of memory. Use fewer periods or scenarios.")

    def _run_from_cold(self, options: dict[str, str]) -> None:
        # Clearing the solver is not enough: with very large prices, only a new copy then solves.
        self._check(self._highs.passModel(self._highs.getLp()))
        for name, value in options.items():
            self.set_option(name, value)
        self._run()
        for name in options:
            self.set_option(name, "choose")

    def solution(self) -> tuple[Array, Array]:
        """The variables' values and the rows' prices."""
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)

    def proven_bound(self, tolerance: float) -> float:
        """The lower bound that the last solve's prices prove, whatever HiGHS made of them.

        It is ``-inf`` if they leave a slope of over ``tolerance`` along an unlimited column.
        """
        model, (values, prices) = self._highs.getLp(), self.solution()
        stored = model.a_matrix_
        by_column = stored.format_ == highspy.MatrixFormat.kColwise
        matrix = (sparse.csc_array if by_column else sparse.csr_array)(
            (stored.value_, stored.index_, stored.start_), (len(prices), len(values))
        )
        bounds, sides = (model.col_lower_, model.col_upper_), (model.row_lower_, model.row_upper_)
        return bound_from(matrix, model.col_cost_, bounds, sides, values, prices, tolerance)

    @staticmethod
    def _check(status: highspy.HighsStatus) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model: a load, limit or price is too large.")


def run_in_thread(highs: Any) -> None:
    """Run HiGHS while this thread waits. An interrupt stops it, and it cannot then run again."""
    ended, errors = threading.Event(), []

    def run() -> None:
        try:
            highs.run()
        except Exception as error:
            errors.append(error)
        finally:
            ended.set()

    try:
        # A daemon, as nothing stops HiGHS while it sets up, and Python's exit should not wait.
        threading.Thread(target=run, daemon=True).start()
        while not ended.wait(_POLL):
            pass
    except BaseException:
        # The callback is set only now, as it would slow every pivot. Presolve heeds only the time.
        highs.cancelSolve()
        highs.HandleUserInterrupt = True
        highs.setOptionValue("time_limit", 0.0)
        ended.wait(_GRACE)
        raise
    if errors:
        raise errors.pop()
