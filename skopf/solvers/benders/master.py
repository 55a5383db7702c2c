"""The first stage as an LP, with cutting planes standing in for the second stage."""

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.problems.model import FirstStageModel
from skopf.solvers.lp.envelopes import EnvelopeProgram
from skopf.solvers.lp.highs import LinearProgram, Terms
from skopf.solvers.lp.sifted import SiftedProgram

_LEFT_SLOPE = 1e-11  # Of an ordinary price: what rounding may leave along an unlimited column.
_AT_LIMIT = 1e-9  # MW: far below any solver's tolerance.
_LEAST_SHARE = 1e-6  # Ten times the LP's tolerance: a smaller status is rounding.


class Master:
    """A lower model of the total cost of one period, or of several.

    The second-stage cost is split into parts, each a variable that cuts push up. Quadratic
    generator costs are cut from below in the same way. Its first columns are the model's variables,
    and a decision is that of each period in turn.

    A master that gains ``only_cuts``, and has no ``floor``, has a faster solver and no `lp`. Nor
    has a ``sifted`` one, whose `program` can hold columns still.
    """

    def __init__(
        self,
        model: FirstStageModel,
        n_parts: int,
        floor: Array | None = None,
        *,
        only_cuts: bool = False,
        sifted: bool = False,
    ) -> None:
        self.model, self.constant = model, model.constant
        ordinary_price = model.periods[0].ordinary_price
        general = SiftedProgram if sifted else LinearProgram
        lp = EnvelopeProgram(ordinary_price) if only_cuts else general()
        self._lp: EnvelopeProgram | LinearProgram | SiftedProgram = lp
        self.decision = lp.add_columns(model.price, model.lower, model.upper)[
            : model.decisions.size
        ]
        self.parts = lp.add_envelopes(n_parts)
        if floor is not None:
            self.lp.set_column_bounds(self.parts, floor, np.full(n_parts, np.inf))
        for matrix, variables, lower, upper in model.rows:
            lp.add_rows([(matrix, variables)], lower, upper)
        (kinked, slopes, intercepts), (self._curved, self._quadratic) = model.kinked, model.squares
        self._squares, energy = lp.add_envelopes(len(self._curved)), lp.add_envelopes(len(kinked))
        for piece in range(slopes.shape[1] if len(kinked) else 0):
            # A curve with fewer pieces repeats its last, which would slow a search over statuses.
            new = (slopes[:, piece] != slopes[:, piece - 1]) | (not piece or model.on is None)
            self._add_lines(energy[new], kinked[new], slopes[new, piece], intercepts[new, piece])
        self._cut_rows = np.zeros(0, dtype=np.int32)
        self._idle, self._kept = np.zeros((2, 0), dtype=int)
        # Cuts are numbered as they come. These are the live ones, and their last prices.
        self.n_cuts, self.cut_numbers, self.cut_prices = 0, np.zeros(0, int), np.zeros(0)
        if len(self._curved):
            outputs = _first_outputs(model)
            self._add_tangents(np.tile(np.arange(len(self._curved)), len(outputs)), outputs.ravel())

    @property
    def lp(self) -> LinearProgram:
        """The LP, for more columns and rows of any kind."""
        assert isinstance(self._lp, LinearProgram)
        return self._lp

    @property
    def program(self) -> LinearProgram | SiftedProgram:
        assert not isinstance(self._lp, EnvelopeProgram)
        return self._lp

    def hold_at_limits(self, decision: Array) -> None:
        """Leave the entries that this decision has at a limit there, until they would save."""
        assert isinstance(self._lp, SiftedProgram)
        lower, upper = self.model.lower[self.decision], self.model.upper[self.decision]
        at_limit = np.minimum(decision - lower, upper - decision) <= _AT_LIMIT
        self._lp.hold(self.decision[at_limit], decision[at_limit])

    def add_free_columns(self, price: Array) -> Array:
        return self._lp.add_columns(price, -np.inf, np.inf)

    def add_cuts(self, parts: Array, terms: Terms, intercepts: Array) -> None:
        """Require ``part >= intercept + sum(slopes @ x[columns] for slopes, columns in terms)``."""
        added = self._lp.add_lines(self.parts[parts], terms, intercepts)
        self._cut_rows = np.append(self._cut_rows, added)
        self._idle = np.append(self._idle, np.zeros(len(added), dtype=int))
        self.cut_numbers = np.append(self.cut_numbers, self.n_cuts + np.arange(len(added)))
        self.n_cuts += len(added)

    def drop_idle_cuts(self, patience: int) -> None:
        """Delete the cuts that have had no price for ``patience`` solves."""
        idle = (self._idle >= patience) & ~np.isin(self.cut_numbers, self._kept)
        if 4 * idle.sum() > len(idle):
            gone = self._cut_rows[idle]
            self._lp.delete_rows(gone)
            self._cut_rows, self._idle = self._cut_rows[~idle], self._idle[~idle]
            self.cut_numbers = self.cut_numbers[~idle]
            self._cut_rows -= np.searchsorted(gone, self._cut_rows).astype(np.int32)

    def keep_active_cuts(self) -> None:
        """Never drop those that are new, or had a price in the last solve."""
        self._kept = np.union1d(self._kept, self.cut_numbers[self._idle == 0])

    def confine(self, centre: Array, radius: Array | float) -> None:
        """Keep the decision in a box. An infinite radius frees it."""
        lower = np.maximum(self.model.lower[self.decision], centre - radius)
        upper = np.minimum(self.model.upper[self.decision], centre + radius)
        self._lp.set_column_bounds(self.decision, lower, upper)
        if isinstance(self._lp, SiftedProgram):  # In a box, the minimum proves nothing anyway.
            self._lp.is_thorough = bool(np.isinf(radius).all())

    def solve(
        self, tolerance: float = 0.0, *, may_be_unbounded: bool = False
    ) -> tuple[float, Array, Array]:
        """Return the model's minimum, its decision, and the value of every LP variable.

        Tangents are added until they miss less than ``tolerance`` $/h of the quadratic costs.
        """
        if not isinstance(self._lp, LinearProgram):
            self._lp.tolerance = tolerance
        for _ in range(100):
            minimum = self._lp.solve(may_be_unbounded=may_be_unbounded) + self.constant
            self._minimum = minimum
            if minimum == -np.inf:
                return minimum, np.zeros(0), np.zeros(0)
            values, duals = self._lp.solution()
            outputs = full_size = values[self._curved]
            if self.model.on is not None:
                full_size = outputs / np.maximum(values[self.model.on[self._curved]], _LEAST_SHARE)
            missed = self._quadratic * outputs * full_size - values[self._squares]
            allowed = max(tolerance, 1e-9 * abs(minimum), 2e-7 * len(missed))
            if missed.sum() <= allowed:
                break
            worst = np.flatnonzero(missed > allowed / (2 * len(missed)))
            self._add_tangents(worst, full_size[worst])
        self.cut_prices = duals[self._cut_rows]
        self._idle = np.where(self.cut_prices == 0, self._idle + 1, 0)
        return minimum, self.model.decided(values).ravel(), values

    def proven_bound(self) -> float:
        """A bound on the last minimum that does not take HiGHS at its word."""
        if isinstance(self._lp, EnvelopeProgram):  # Its minimum is such a bound already.
            return self._minimum
        tolerance = _LEFT_SLOPE * self.model.periods[0].ordinary_price
        return self._lp.proven_bound(tolerance) + self.constant

    def _add_tangents(self, which: Array, output: Array) -> None:
        quadratic = self._quadratic[which]
        slope, intercept = 2 * quadratic * output, -quadratic * output**2
        self._add_lines(self._squares[which], self._curved[which], slope, intercept)

    def _add_lines(self, above: Array, outputs: Array, slope: Array, intercept: Array) -> None:
        diagonal = sparse.csr_array((slope, np.arange(len(slope)), np.arange(len(slope) + 1)))
        terms = [(diagonal, outputs)]
        if self.model.on is not None:
            terms.append((sparse.diags_array(intercept), self.model.on[outputs]))
            intercept = np.zeros(len(above))
        self._lp.add_lines(above, terms, intercept)


def _first_outputs(model: FirstStageModel) -> Array:
    """``(6, n_squares)``: where the first tangents touch."""
    variables, quadratic = model.squares
    lower, upper = model.lower[variables], model.upper[variables]
    # Past this output an unbounded generator costs more than any second stage can repay.
    steep = max(2 * p.price_scale + np.abs(p.grid.costs.slopes).max() for p in model.periods)
    top = np.where(np.isfinite(upper), upper, np.maximum(steep / quadratic, lower + 1))
    return np.vstack([np.zeros(len(lower)), np.linspace(lower, top, 5)])
