"""The first stage as an LP, with cutting planes standing in for the second stage."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.solvers.envelopes import EnvelopeProgram
from skopf.solvers.lp import LinearProgram, Terms

# Adds what ties periods together to an LP, given its ``(n_periods, n_decisions)`` columns.
Link = Callable[[LinearProgram, Array], None]

_LEFT_SLOPE = 1e-11  # Of an ordinary price: what rounding may leave along an unlimited column.


class Master:
    """A lower model of the total cost of one period, or of several.

    The second-stage cost is split into parts, each a variable that cuts push up. Quadratic
    generator costs are cut from below in the same way. A decision is that of each period in turn,
    and ``periods`` holds its columns as ``(n_periods, n_decisions)``.

    A master that gains ``only_cuts``, and has no ``floor``, has a faster solver and no `lp`.
    """

    def __init__(
        self,
        formulations: Sequence[Formulation],
        n_parts: int,
        floor: Array | None = None,
        *,
        only_cuts: bool = False,
    ) -> None:
        self._formulations = formulations
        ordinary_price = formulations[0].ordinary_price
        self._lp = lp = EnvelopeProgram(ordinary_price) if only_cuts else LinearProgram()
        costs = [_first_stage_costs(formulation) for formulation in formulations]
        self.constant = sum(cost.constant for cost in costs)
        self._lower = np.concatenate([formulation.lower for formulation in formulations])
        self._upper = np.concatenate([formulation.upper for formulation in formulations])
        price = np.concatenate([cost.price for cost in costs])
        self.decision = lp.add_columns(price, self._lower, self._upper)
        self.periods = self.decision.reshape(len(formulations), -1)
        self.parts = lp.add_envelopes(n_parts)
        if floor is not None:
            self.lp.set_column_bounds(self.parts, floor, np.full(n_parts, np.inf))

        own = list(zip(formulations, costs, self.periods, strict=True))
        self._curved = np.concatenate([columns[cost.curved] for _, cost, columns in own])
        self._quadratic = np.concatenate(
            [formulation.grid.costs.quadratic[cost.curved] for formulation, cost, _ in own]
        )
        self._squares = lp.add_envelopes(len(self._curved))
        for formulation, cost, columns in own:
            rows, limits = formulation.headroom_rows
            lp.add_rows([(rows, columns)], -np.inf, limits)
            self._add_kinked_costs(formulation, cost.kinked, columns)
        self._cut_rows = np.zeros(0, dtype=np.int32)
        self._idle = np.zeros(0, dtype=int)
        # Cuts are numbered as they come. These are the live ones, and their last prices.
        self.n_cuts, self.cut_numbers, self.cut_prices = 0, np.zeros(0, int), np.zeros(0)
        if len(self._curved):
            outputs = np.hstack([_first_outputs(each, cost.curved) for each, cost, _ in own])
            self._add_tangents(np.tile(np.arange(len(self._curved)), len(outputs)), outputs.ravel())

    @property
    def lp(self) -> LinearProgram:
        """The LP, for more columns and rows of any kind."""
        assert isinstance(self._lp, LinearProgram)
        return self._lp

    def add_free_columns(self, price: Array) -> Array:
        return self._lp.add_columns(price, -np.inf, np.inf)

    def add_cuts(self, parts: Array, terms: Terms, intercepts: Array) -> None:
        """Require ``part >= intercept + sum(slopes @ x[columns] for slopes, columns in terms)``."""
        added = self._lp.add_lines(self.parts[parts], terms, intercepts)
        self._cut_rows = np.r_[self._cut_rows, added]
        self._idle = np.r_[self._idle, np.zeros(len(added), dtype=int)]
        self.cut_numbers = np.r_[self.cut_numbers, self.n_cuts + np.arange(len(added))]
        self.n_cuts += len(added)

    def drop_idle_cuts(self, patience: int) -> None:
        """Delete the cuts that have had no price for ``patience`` solves."""
        idle = self._idle >= patience
        if 4 * idle.sum() > len(idle):
            gone = self._cut_rows[idle]
            self._lp.delete_rows(gone)
            self._cut_rows, self._idle = self._cut_rows[~idle], self._idle[~idle]
            self.cut_numbers = self.cut_numbers[~idle]
            self._cut_rows -= np.searchsorted(gone, self._cut_rows).astype(np.int32)

    def confine(self, centre: Array, radius: Array | float) -> None:
        """Keep the decision in a box. An infinite radius frees it."""
        lower = np.maximum(self._lower, centre - radius)
        upper = np.minimum(self._upper, centre + radius)
        self._lp.set_column_bounds(self.decision, lower, upper)

    def solve(
        self, tolerance: float = 0.0, *, may_be_unbounded: bool = False
    ) -> tuple[float, Array, Array]:
        """Return the model's minimum, its decision, and the value of every LP variable.

        Tangents are added until they miss less than ``tolerance`` $/h of the quadratic costs.
        """
        if isinstance(self._lp, EnvelopeProgram):
            self._lp.tolerance = tolerance
        for _ in range(100):
            minimum = self._lp.solve(may_be_unbounded=may_be_unbounded) + self.constant
            self._minimum = minimum
            if minimum == -np.inf:
                return minimum, np.zeros(0), np.zeros(0)
            values, duals = self._lp.solution()
            missed = self._quadratic * values[self._curved] ** 2 - values[self._squares]
            allowed = max(tolerance, 1e-9 * abs(minimum), 2e-7 * len(missed))
            if missed.sum() <= allowed:
                break
            worst = np.flatnonzero(missed > allowed / (2 * len(missed)))
            self._add_tangents(worst, values[self._curved[worst]])
        self.cut_prices = duals[self._cut_rows]
        self._idle = np.where(self.cut_prices == 0, self._idle + 1, 0)
        return minimum, self._clip(values[self.periods]), values

    def proven_bound(self) -> float:
        """A bound on the last minimum that does not take HiGHS at its word."""
        if isinstance(self._lp, EnvelopeProgram):  # Its minimum is such a bound already.
            return self._minimum
        tolerance = _LEFT_SLOPE * self._formulations[0].ordinary_price
        return self._lp.proven_bound(tolerance) + self.constant

    def _clip(self, decisions: Array) -> Array:
        pairs = zip(self._formulations, decisions, strict=True)
        return np.concatenate([formulation.clip(decision) for formulation, decision in pairs])

    def _add_kinked_costs(self, formulation: Formulation, units: Array, columns: Array) -> None:
        if len(units):
            costs = formulation.grid.costs
            energy = self._lp.add_envelopes(len(units))
            for slope, intercept in zip(
                costs.slopes[units].T, costs.intercepts[units].T, strict=True
            ):
                self._add_lines(energy, columns[units], slope, intercept)

    def _add_tangents(self, which: Array, output: Array) -> None:
        quadratic = self._quadratic[which]
        slope, intercept = 2 * quadratic * output, -quadratic * output**2
        self._add_lines(self._squares[which], self._curved[which], slope, intercept)

    def _add_lines(self, above: Array, outputs: Array, slope: Array, intercept: Array) -> None:
        diagonal = sparse.csr_array((slope, np.arange(len(slope)), np.arange(len(slope) + 1)))
        self._lp.add_lines(above, [(diagonal, outputs)], intercept)


class _Costs(NamedTuple):
    """One period's linear costs, and the generators whose costs have more to them."""

    price: Array
    constant: float
    kinked: Array
    curved: Array


def _first_stage_costs(formulation: Formulation) -> _Costs:
    grid, costs = formulation.grid, formulation.grid.costs
    paid, movable = ~formulation.on_curve, formulation.adjustable[: grid.n_generators]
    free = paid & movable
    kinked = free & costs.is_kinked
    price = formulation.reserve_prices.copy()
    price[: grid.n_generators] = np.where(free & ~kinked, costs.slopes[:, 0], 0)
    constant = costs(grid.pmin)[paid & ~movable].sum()
    constant += costs.intercepts[free & ~kinked].max(axis=1).sum()
    curved = free & (costs.quadratic > 0)
    return _Costs(price, constant, np.flatnonzero(kinked), np.flatnonzero(curved))


def _first_outputs(formulation: Formulation, curved: Array) -> Array:
    """``(6, len(curved))``: where the first tangents touch."""
    grid = formulation.grid
    # Past this output an unbounded generator costs more than any second stage can repay.
    steep = 2 * formulation.price_scale + np.abs(grid.costs.slopes[curved]).max(axis=1)
    far = np.maximum(steep / grid.costs.quadratic[curved], grid.pmin[curved] + 1)
    top = np.where(np.isfinite(grid.pmax[curved]), grid.pmax[curved], far)
    return np.vstack([np.zeros(len(curved)), np.linspace(grid.pmin[curved], top, 5)])
