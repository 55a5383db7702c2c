"""Second-stage figures that do not depend on which of several optima the simplex found.

Bus prices fix the whole set of optima: an offer that costs less or more than its bus's price
sits at a bound in all of them, and so does a line whose limit has a price.
"""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from skopf._typing import Array
from skopf.exceptions import SolverError
from skopf.problems import Formulation
from skopf.solvers.flows.lazy_limits import solve_within_limits
from skopf.solvers.flows.overloads import missing_limits

_PRICE_TOLERANCE = 1e-7  # of an ordinary price, or of a larger one that is paid
_AT_LIMIT = 1e-5  # MW: the tolerance on a given decision.
# MW. A bus without load counts as having this much, so it is short only where no other will do.
_LEAST_LOAD = 1e-3
_LINES_PER_ROUND = 10  # A rule of thumb: each is a dense row.


class Settlement(NamedTuple):
    """One scenario's second stage."""

    shortfall: Array  # MW by bus
    surplus_cost: float
    deployment_cost: float


class TieBreaker:
    """Of the cheapest second stages, picks the one with the least ``sum(shortfall**2 / load)``.

    That shares a shortfall in proportion to load, as far as prices and line limits allow.
    """

    def __init__(self, formulation: Formulation, decision: Array) -> None:
        self._formulation, self._grid = formulation, formulation.grid
        self._network = self._grid.network
        self._supply = formulation.injections(decision[None])[0]
        self._lower, self._upper = formulation.offer_bounds(decision)
        self._rows: dict[int, Array] = {}
        self.limits = np.zeros(0, np.int64)  # Flows and their prices are by place in this list.
        self.watch(np.arange(self._grid.n_branches))

    def watch(self, limits: Array) -> None:
        """Add limits after outages, which must include those that have a price."""
        self.limits = np.r_[self.limits, np.setdiff1d(limits, self.limits)]
        self._combinations = self._grid.limits.matrix(self.limits)
        self._per_state = self._combinations @ self._network.flow_matrix
        self._low, self._high = self._grid.limits.bounds(self.limits)

    def _tolerance(self, prices: Array) -> float:
        return _PRICE_TOLERANCE * max(self._formulation.ordinary_price, np.abs(prices).max())

    def settle(self, load: Array, prices: Array, adjustment: Array, demand: Array) -> Settlement:
        """Go from any optimal prices and adjustment to the chosen optimum.

        ``load`` is each bus's ``demand``, less the output of its renewables.
        """
        formulation, offers = self._formulation, self._formulation.limited_offers
        margin, tolerance = offers.price - prices[offers.bus], self._tolerance(prices)
        tied = np.abs(margin) <= tolerance
        forced = np.where(tied, 0, np.where(margin > 0, self._lower, self._upper))
        fixed, low, high = (
            np.bincount(offers.bus, values, len(load)).astype(float)
            for values in (forced, tied * self._lower, tied * self._upper)
        )
        may_lack = prices >= formulation.shortfall_price - tolerance
        may_spill = prices <= -formulation.surplus_price + tolerance
        rest = adjustment - fixed
        if (may_lack & (rest > high + 1e-7)).any():
            weight = np.maximum(demand + self._grid.fixed_load, _LEAST_LOAD) * may_lack
            floor = np.where(may_spill, -np.inf, low)
            start = rest

            def share() -> Array:
                priced = np.flatnonzero(self.line_prices(load, prices, adjustment))
                return self._share(
                    start, floor, high, weight, self._flows(load, adjustment), priced
                )

            rest = solve_within_limits(share, lambda x: self._watch_broken(fixed + x - load))
        return Settlement(
            shortfall=may_lack * np.maximum(rest - high, 0),
            surplus_cost=formulation.surplus_price @ (may_spill * np.maximum(low - rest, 0)),
            deployment_cost=offers.price @ forced + prices @ rest.clip(low, high),
        )

    def line_prices(self, load: Array, prices: Array, adjustment: Array) -> Array:
        """The least-norm prices that explain the bus prices, so that twin lines share theirs."""
        network, result = self._network, np.zeros(len(self.limits))
        if np.ptp(prices) <= 1e-3 * self._tolerance(prices):  # The usual case, and a quick one.
            return result
        flows = self._flows(load, adjustment)
        side, full = np.nonzero(np.array([self._high - flows, flows - self._low]) < _AT_LIMIT)
        if len(full):
            rows = self._per_state[full]
            states = np.unique(rows.indices)
            pull = (prices @ network.injection_matrix)[states]
            pushes = rows.toarray()[:, states].T * (2 * side - 1)
            np.add.at(result, full, _least_prices(pushes, pull, self._tolerance(prices)))
        return np.where(result > self._tolerance(prices), result, 0)

    def _watch_broken(self, change: Array) -> bool:
        """Watch the limits after outages that this change to the supply breaks."""
        if not self._grid.secured_outages:
            return False
        flows = self._network.flows((self._supply + change)[None])
        self.watch(missing := missing_limits(self._grid, flows, self.limits, _AT_LIMIT))
        return len(missing) > 0

    def _flows(self, load: Array, adjustment: Array) -> Array:
        return self._combinations @ self._network.flows((self._supply + adjustment - load)[None])[0]

    def _sensitivities(self, places: Array) -> Array:
        if new := [place for place in places if place not in self._rows]:
            rows = self._network.sensitivities(self._combinations[new])
            self._rows.update(zip(new, rows, strict=True))
        return np.reshape([self._rows[place] for place in places], (-1, self._grid.n_buses))

    def _share(
        self, start: Array, low: Array, high: Array, weight: Array, flows: Array, priced: Array
    ) -> Array:
        """Move ``start`` at no cost. Shortfall is what passes ``high``, where ``weight > 0``."""
        network = self._network
        lacking, others = np.flatnonzero(weight), np.flatnonzero(low < high)
        buses = np.r_[lacking, others]
        free, column = np.unique(buses, return_inverse=True)
        held = np.r_[network.island_matrix[:, free].toarray(), self._sensitivities(priced)[:, free]]
        _, sizes, directions = np.linalg.svd(held, full_matrices=False)
        held = directions[sizes > 1e-8]
        if len(held) == len(free):
            return start

        # One variable for each bus's shortfall, scaled to make the objective a plain square,
        # and one for its other offers. Limits are widened to hold the start despite rounding.
        scale = np.r_[np.sqrt(weight[lacking]), np.ones(len(others))]
        squares = sparse.diags_array(1.0 * (np.arange(len(buses)) < len(lacking)), format="csc")
        top = np.where(weight > 0, high, np.maximum(high, start))[others]
        bottom = np.r_[np.zeros(len(lacking)), np.minimum(low, start)[others]]
        bounded = np.flatnonzero(np.isfinite(bottom))
        entries = np.r_[np.arange(len(lacking), len(buses)), bounded]
        signs = (
            np.repeat([1.0, -1.0], [len(others), len(bounded)]),
            entries,
            np.arange(len(entries) + 1),
        )
        rows = [held[:, column] * scale, sparse.csr_array(signs, (len(entries), len(buses)))]
        limits = [held @ start[free], np.r_[top, -bottom[bounded]]]
        room = np.maximum([self._high - flows, flows - self._low], 0) + 1e-7
        watched = np.zeros(room.shape, bool)
        watched[:, priced] = True

        def solve() -> Array:
            rest = start.copy()
            rest[free] = np.bincount(column, scale * _minimise(squares, rows, limits))
            return rest

        def add_broken(rest: Array) -> bool:
            change = self._combinations @ network.flow_changes((rest - start)[None])[0]
            excess = np.where(watched, 0, np.array([change, -change]) - room)
            worst = np.argsort(-excess, axis=None)[:_LINES_PER_ROUND]
            side, places = np.unravel_index(worst[excess.flat[worst] > _AT_LIMIT], room.shape)
            watched[side, places] = True
            lines = (1 - 2 * side)[:, None] * self._sensitivities(places)[:, free]
            rows.append(lines[:, column] * scale)
            limits.append(room[side, places] + lines @ start[free])
            return len(places) > 0

        return solve_within_limits(solve, add_broken)


def _least_prices(pushes: Array, pull: Array, tolerance: float) -> Array:
    """The least-norm solution of ``pushes @ prices = pull`` that has no negative price."""
    prices = np.linalg.lstsq(pushes, pull, 1e-10)[0]
    if prices.min() < -tolerance:
        # Limits after outages often depend on each other. A slight ridge finds which to price.
        ridge = 1e-6 * np.linalg.norm(pushes, axis=0).min() * np.eye(len(prices))
        padded = np.r_[pull, np.zeros(len(prices))]
        used = nnls(np.r_[pushes, ridge], padded, maxiter=100 * len(prices))[0] > tolerance
        prices[:] = 0
        prices[used] = np.linalg.lstsq(pushes[:, used], pull, 1e-10)[0]
    return prices


def _minimise(squares: sparse.sparray, rows: list, limits: list[Array]) -> Array:
    """The first block of rows equals its limits, and the others stay below theirs."""
    # Stacking is several times quicker in the blocks' own format.
    matrix = sparse.vstack([sparse.csr_array(block) for block in rows], format="csr").tocsc()
    n_equal = len(limits[0])
    cones = [clarabel.ZeroConeT(n_equal), clarabel.NonnegativeConeT(matrix.shape[0] - n_equal)]
    data = squares, np.zeros(matrix.shape[1]), matrix, np.concatenate(limits)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    # What the solver calls almost solved must still be good to well under a kilowatt.
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-7
    # Long steps can cycle where many limits meet in one point.
    for step in (0.99, 0.8, 0.5):
        settings.max_step_fraction = step
        solution = clarabel.DefaultSolver(*data, cones, settings).solve()
        if str(solution.status) in ("Solved", "AlmostSolved"):
            return np.array(solution.x)
    raise SolverError(f"Sharing a shortfall among buses ended with {solution.status}.")
