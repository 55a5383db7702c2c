"""The two-stage problem under an affine policy (appendix D of Zhang, Tabas and Zhang).

Each generator takes a share of its island's imbalance. Line limits are elastic, as no affine
policy may keep them all. The cost is convex in the decision for fixed shares, and in both for a
fixed total dispatch. Either LP is solved by generating rows: one cut per bus and per line.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from skopf._typing import Array
from skopf.exceptions import SolverError
from skopf.grid import Grid
from skopf.problems import Formulation
from skopf.problems.merit_order import MeritOrder
from skopf.problems.model import FirstStageModel
from skopf.solvers.benders.lshaped import LShaped
from skopf.solvers.benders.master import Master
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.solver import RecourseSolver
from skopf.solvers.recourse.subgradient import subgradient

_TOLERANCE = 1e-6  # Of the cost: far below an affine policy's gap. The others are rules of thumb.
_MAX_ITERATIONS = 500
# Prices per MW of overload to choose from, as multiples of the highest imbalance price.
_OVERLOAD_PRICES = (0.1, 0.2, 0.4, 0.8, 1.6, 3.2)


def affine_flows(grid: Grid, participation: Array, injections: Array) -> Array:
    """Flows once the raw policy has balanced ``(K, n_buses)`` injections."""
    network = grid.network
    weight = np.bincount(grid.generator_bus, participation, grid.n_buses)
    weight = weight + ((network.island_matrix @ weight) == 0)[network.island]
    shares = weight / (network.island_matrix @ weight)[network.island]
    surplus = (network.island_matrix @ injections.T).T
    return network.flows(injections - shares * surplus[:, network.island])


class AffineProblem:
    """Equally likely scenarios. Of the limits after outages, it holds those ``watched``."""

    def __init__(
        self, formulation: Formulation, scenarios: Array, overload_price: float, watched: Array
    ) -> None:
        self._limits = formulation.grid.limits.own_and(watched)
        self._combinations = formulation.grid.limits.matrix(self._limits)
        self._formulation, self._scenarios, self._price = formulation, scenarios, overload_price
        grid, network = formulation.grid, formulation.grid.network
        self._buses = np.unique(grid.generator_bus)
        islands, self._island_of = np.unique(
            network.island[grid.generator_bus], return_inverse=True
        )
        self.members = sparse.csr_array(
            np.equal.outer(np.arange(len(islands)), self._island_of) * 1.0
        )
        self.demand = (network.island_matrix[islands] @ (scenarios + grid.fixed_load).T).T
        self._bus_island = np.searchsorted(islands, network.island[self._buses])
        self._by_bus = sparse.csr_array(np.equal.outer(self._buses, grid.generator_bus) * 1.0)

    def solve(
        self, start: Array, participation: Array, totals: Array | None = None
    ) -> tuple[float, Array, Array]:
        """Return the cost, decision and shares. Given ``totals`` by island, the shares are free.

        ``start`` must meet the totals.
        """
        formulation, grid = self._formulation, self._formulation.grid
        floor = np.r_[np.full(len(self._buses), -np.inf), np.zeros(len(self._limits))]
        master = Master(FirstStageModel([formulation]), len(floor), floor)
        lp, identity = master.lp, sparse.eye_array(self.members.shape[0])
        limits = (participation, participation) if totals is None else (0.0, 1.0)
        shares = lp.add_columns(np.zeros(grid.n_generators), *limits)
        limits = (-np.inf, np.inf) if totals is None else (totals, totals)
        total = lp.add_columns(np.zeros(identity.shape[0]), *limits)
        lp.add_rows([(self.members, shares)], 1.0, 1.0)
        lp.add_rows(
            [(self.members, master.decision[: grid.n_generators]), (-identity, total)], 0, 0
        )
        # Only unbounded generators feel this box, while the cuts are still few.
        reach = 10 * np.abs(self._scenarios).sum(axis=1).max() + 1
        master.confine(start, np.where(np.isinf(formulation.upper), reach, np.inf))

        decision, modelled, bound = start, floor, -np.inf
        for _ in range(_MAX_ITERATIONS):
            parts, low, slopes = self._linearise(decision, participation, modelled, totals is None)
            cost = float(formulation.first_stage_cost(decision) + parts.sum())
            allowed = _TOLERANCE * (abs(cost) + formulation.ordinary_price)
            if cost - bound <= allowed:
                return cost, decision, participation
            point = decision, participation, self.members @ decision[: grid.n_generators]
            intercepts = parts[low] - sum(s @ x for s, x in zip(slopes, point, strict=True))
            terms = list(zip(slopes, (master.decision, shares, total), strict=True))
            master.add_cuts(low, terms, intercepts)
            bound, decision, values = master.solve(0.1 * allowed)
            participation, modelled = values[shares].clip(0), values[master.parts]
            master.drop_idle_cuts(10)
        raise SolverError(f"The affine policy's LP did not converge in {_MAX_ITERATIONS} rounds.")

    def _linearise(
        self, decision: Array, participation: Array, modelled: Array, free_total: bool
    ) -> tuple[Array, Array, list[sparse.csr_array]]:
        """Each part's cost, the parts that are modelled too low, and their slopes.

        Slopes are in the decision, the shares and the totals.
        """
        formulation, grid = self._formulation, self._formulation.grid
        n_scenarios, n_islands = self.demand.shape
        deficit = self.demand - self.members @ decision[: grid.n_generators]
        weight = self._by_bus @ participation
        cost, price, by_bounds = self._bus_costs(decision, weight * deficit[:, self._bus_island])

        injections = formulation.injections(decision[None]) - self._scenarios
        flows = (self._combinations @ affine_flows(grid, participation, injections).T).T
        excess = flows - flows.clip(*grid.limits.bounds(self._limits))
        parts = np.r_[cost, self._price * np.abs(excess).mean(axis=0)]
        low = np.flatnonzero(parts - modelled > 1e-10 * formulation.price_scale)
        buses, lines = low[low < len(cost)], low[low >= len(cost)] - len(cost)

        push = self._price * np.sign(excess[:, lines]) / n_scenarios
        ptdf = grid.network.sensitivities(self._combinations[lines])[:, grid.generator_bus]
        by_dispatch = push.sum(axis=0)[:, None] * ptdf
        by_decision = np.pad(by_dispatch, ((0, 0), (0, formulation.n_decisions - ptdf.shape[1])))
        by_weight = (price * deficit[:, self._bus_island]).mean(axis=0)
        by_total = np.zeros((len(cost), n_islands))
        by_total[np.arange(len(cost)), self._bus_island] = -weight * price.mean(axis=0)
        slopes = [
            (by_bounds[buses], by_decision),
            (
                (sparse.diags_array(by_weight) @ self._by_bus)[buses] * (not free_total),
                (push.T @ deficit)[:, self._island_of] * ptdf * (not free_total),
            ),
            (by_total[buses], -(by_dispatch * participation) @ self.members.T),
        ]
        return parts, low, [sparse.vstack(list(map(sparse.csr_array, s)), "csr") for s in slopes]

    def _bus_costs(
        self, decision: Array, adjustment: Array
    ) -> tuple[Array, Array, sparse.csr_array]:
        """Each generator bus's mean cost, its price by scenario, and the slope in its reserves."""
        formulation, grid = self._formulation, self._formulation.grid
        merit = MeritOrder(formulation, decision[None], self._buses)
        price = merit.prices(adjustment[None])[0]
        cost = merit.costs(adjustment[None])[0].mean(axis=0)
        cost += self._by_bus @ formulation.curve_costs(decision)
        at_units = price[:, np.searchsorted(self._buses, grid.generator_bus)]
        slope = subgradient(formulation, decision, at_units, lambda each: each.mean(axis=0))
        # The policy, and not the bus's price, says what more dispatch takes off its adjustment.
        slope[: grid.n_generators] += at_units.mean(axis=0)
        by_entry = sparse.hstack([self._by_bus] * len(formulation.block_names))
        return cost, price, sparse.csr_array(by_entry @ sparse.diags_array(slope))


def fit_participation(
    formulation: Formulation, scenarios: Array, watched: Array
) -> tuple[Array, float]:
    """The best shares for a sample, and the overload price whose decision is cheapest in truth."""
    grid = formulation.grid
    exact = LShaped(formulation, Sample.given(scenarios[None])).solve(1e-4).decision
    recourse, tried = RecourseSolver(formulation), []

    def search(price: float) -> Array:
        problem = AffineProblem(formulation, scenarios, price, watched)
        members, found = problem.members, []
        shares = 1 / (members.T @ members.sum(axis=1))

        def cost_at(offset: float) -> float:
            totals = members @ exact[: grid.n_generators] + offset * problem.demand.std(axis=0)
            totals = totals.clip(members @ grid.pmin, members @ grid.pmax)
            found.append(
                problem.solve(_with_totals(formulation, exact, members, totals), shares, totals)
            )
            return found[-1][0]

        minimize_scalar(cost_at, bounds=(-2, 2), method="bounded", options={"xatol": 0.1})
        best = min(found, key=lambda result: result[0])[2]
        return best / (members.T @ (members @ best))

    def judge(shares: Array, price: float) -> None:
        decision = AffineProblem(formulation, scenarios, price, watched).solve(exact, shares)[1]
        second_stage = recourse.solve(decision[None], scenarios[None]).cost.mean()
        tried.append((formulation.first_stage_cost(decision) + second_stage, price, shares))

    first_price = 0.8 * formulation.price_scale
    shares = search(first_price)
    for multiple in _OVERLOAD_PRICES:
        judge(shares, multiple * formulation.price_scale)
    price = min(tried, key=lambda result: result[0])[1]
    if price != first_price:
        judge(search(price), price)
    _, price, shares = min(tried, key=lambda result: result[0])
    return shares, price


def _with_totals(
    formulation: Formulation, decision: Array, members: sparse.csr_array, totals: Array
) -> Array:
    """Move each island's dispatch to a total, in proportion to the generators' room."""
    grid, moved = formulation.grid, decision.copy()
    dispatch = moved[: grid.n_generators]
    change = members.T @ (totals - members @ dispatch)
    room = np.where(change > 0, np.minimum(grid.pmax - dispatch, change), dispatch - grid.pmin)
    dispatch += change * room / np.maximum(members.T @ (members @ room), 1e-12)
    return formulation.clip(moved)
