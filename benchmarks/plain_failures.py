"""Security, outages and risk in plain cvxpy, with no solver code of skopf's.

`FailureModel` rebuilds each outaged grid, and is the tests' reference. `rounds_solve` is the
baseline for speed on a secure grid.
"""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np
from scipy.sparse.csgraph import connected_components

from benchmarks.plain import energy_cost, first_stage, model_and_flows, optimum, pays_on_curves
from skopf.problems import formulate

_OVERLOAD = 1e-6  # MW


class PowerFlow:
    """Kirchhoff's laws on the branches that remain: ``flows = ptdf @ injections + idle``."""

    def __init__(self, grid, without=None):
        self.branches = kept = np.array([b for b in range(grid.n_branches) if b != without], int)
        n, m = grid.n_buses, len(kept)
        incidence = np.eye(n)[grid.from_bus[kept]] - np.eye(n)[grid.to_bus[kept]]
        count, island = connected_components(np.abs(incidence.T @ incidence))
        self.islands = 1.0 * np.equal.outer(np.arange(count), island)
        # Unknown are flows and angles. The least-norm flows share out a loop of ties evenly.
        unit = np.abs(grid.reactance).max(initial=0) or 1.0
        laws = np.block(
            [[incidence.T, np.zeros((n, n))], [np.diag(grid.reactance[kept] / unit), -incidence]]
        )
        inverse = np.linalg.pinv(laws, 1e-11)[:m]
        self.ptdf, self.idle = inverse[:, :n], -inverse[:, n:] @ grid.shift[kept] / unit


def emergency_limits(grid):
    normal, rating = np.array([grid.flow_min, grid.flow_max]), grid.emergency_rating
    if rating in ("B", "C"):
        given = grid.ratings[:, "ABC".index(rating)]
        return np.where(given > 0, [-given, given], normal)
    return normal * (1 if rating == "A" else rating)


def failures(problem):
    """Each state of the grid: its probability, and the generator or the branch that it lacks."""

    def chances(given, names):
        by_name = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
        return [(chance, names.index(name)) for name, chance in by_name.items() if chance]

    grid, outages, states = problem.grid, problem.outages, []
    if outages is not None:
        states += [(p, i, None) for p, i in chances(outages.generators, grid.generator_names)]
        states += [(p, None, i) for p, i in chances(outages.branches, grid.branch_names)]
    return [(1 - sum(state[0] for state in states), None, None), *states]


def _refund_price(grid, unit, deployment_price):
    """A refund is never more than the unit's own cost, which lies above its tangent at zero."""
    own = grid.costs.slopes[unit, grid.costs.intercepts[unit].argmax()]
    if grid.pmin[unit] >= 0:
        return min(deployment_price, own)
    return own if grid.pmax[unit] > 0 else max(deployment_price, own)


class FailureModel:
    """Every load in every state of the grid; with ``decision``, the cost of that decision.

    ``costs`` and ``shortfalls`` have one entry per state. With ``widen``, a function of a line's
    name and an outage's name or ``""``, each limit is that many MW wider. ``taken`` is an
    expression of further MW that each bus gives up in every scenario, and ``on`` one of each
    unit's status.
    """

    def __init__(
        self, problem, scenarios, weights=None, decision=None, widen=None, taken=None, on=None
    ):
        self._taken = taken
        self._prices, self._loads, self._widen = formulate(problem), scenarios, widen
        weights = np.ones(len(scenarios)) if weights is None else weights
        self._blocks, cost, self._constraints = first_stage(self._prices, decision, on)
        states = failures(problem)
        self.costs, self.shortfalls = zip(*(self._state(*s[1:]) for s in states), strict=True)
        chances = np.concatenate([state[0] * weights / weights.sum() for state in states])
        recourse = cp.hstack(self.costs)
        if problem.risk is None:
            cost += chances @ recourse
        else:
            level, weight, threshold = problem.risk.level, problem.risk.weight, cp.Variable()
            beyond = cp.Variable(len(chances), nonneg=True)
            self._constraints.append(beyond >= recourse - threshold)
            tail = threshold + chances @ beyond / (1 - level)
            cost += (1 - weight) * (chances @ recourse) + weight * tail
        self._model = cp.Problem(cp.Minimize(cost), self._constraints)
        self._is_linear = not problem.grid.costs.quadratic.any()

    def solve(self) -> float:
        return optimum(self._model, "HIGHS" if self._is_linear else "CLARABEL")

    def _state(self, unit, branch):
        prices, grid, k = self._prices, self._prices.grid, len(self._loads)
        p, *held = self._blocks
        running = 1.0 * (np.arange(grid.n_generators) != unit)
        output = cp.multiply(running, p)[:, None]
        if held:
            deployed = cp.Variable((grid.n_generators, k))
            up, down = (cp.multiply(running, block)[:, None] for block in held)
            self._constraints += [deployed <= up, deployed >= -down]
            output = output + deployed
        short, surplus = (cp.Variable((grid.n_buses, k), nonneg=True) for _ in range(2))
        at_bus = np.eye(grid.n_buses)[:, grid.generator_bus]
        injections = cp.Variable((grid.n_buses, k))
        demand, paid = self._loads[:, : grid.n_buses].T + grid.fixed_load[:, None], 0
        if self._taken is not None:
            demand = demand + self._taken[:, None]
        if grid.n_renewables:
            used = cp.Variable((grid.n_renewables, k), nonneg=True)
            self._constraints.append(used <= self._loads[:, grid.n_buses :].T)
            demand = demand - np.eye(grid.n_buses)[:, grid.renewable_bus] @ used
            paid = grid.renewable_price @ used
        self._constraints.append(injections == at_bus @ output + short - surplus - demand)

        flow = PowerFlow(grid, branch)
        self._constraints.append(flow.islands @ injections == 0)
        if unit is not None:
            rows = [self._limits(flow, grid.generator_names[unit])]
        elif branch is not None:
            rows = [self._limits(flow, grid.branch_names[branch])]
        else:
            rows = [self._limits(flow, "")] + [
                self._limits(PowerFlow(grid, grid.branch_names.index(name)), name)
                for name in grid.secured_outages
            ]
        matrix, room = map(np.concatenate, zip(*rows, strict=True))
        if len(room):
            self._constraints.append(matrix @ injections <= room[:, None])
        cost = prices.shortfall_price @ short + prices.surplus_price @ surplus + paid
        if pays_on_curves(prices):
            return cost + energy_cost(grid, output, self._constraints), cp.sum(short, axis=0)
        price = prices.deployment_price.copy()
        if unit is not None and prices.given_deployment_price is not None:
            price[unit] = _refund_price(grid, unit, price[unit])
        return cost + price @ (output - p[:, None]), cp.sum(short, axis=0)

    def _limits(self, flow, outage):
        grid = self._prices.grid
        low, high = emergency_limits(grid) if outage else (grid.flow_min, grid.flow_max)
        room = np.array([high[flow.branches] - flow.idle, flow.idle - low[flow.branches]])
        if self._widen:
            room += [self._widen(grid.branch_names[branch], outage) for branch in flow.branches]
        rated = np.isfinite(room.ravel())
        return np.r_[flow.ptdf, -flow.ptdf].round(13)[rated], room.ravel()[rated]


def rounds_solve(problem, scenarios, solver="HIGHS") -> float:
    """The extensive form on a secure grid, with the limits after outages added in rounds.

    A round adds, for each line and scenario, the outage that overloads it most. That limit then
    holds in all scenarios, as each round is a solve from scratch and so rounds must be few.
    """
    if problem.outages is not None or problem.risk is not None:
        raise ValueError("rounds_solve takes security alone. FailureModel takes outages and risk.")
    grid, (low, high) = problem.grid, emergency_limits(problem.grid)
    outages = np.array([grid.branch_names.index(name) for name in grid.secured_outages], int)
    ptdf = PowerFlow(grid).ptdf
    transfer = ptdf[:, grid.from_bus[outages]] - ptdf[:, grid.to_bus[outages]]
    own = outages, np.arange(len(outages))
    lodf = transfer / (1 - transfer[own])
    held = np.zeros((2, *lodf.shape), bool)
    held[:, *own] = True  # A branch that has tripped has no limit.
    model, flows = model_and_flows(problem, scenarios)
    while True:
        cost, new = optimum(model, solver), np.zeros_like(held)
        for flow in flows.value.T if len(outages) else ():
            after = flow[:, None] + lodf * flow[outages]
            excess = np.where(held, 0, [after - high[:, None], low[:, None] - after])
            side, line = np.nonzero(excess.max(axis=2) > _OVERLOAD)
            new[side, line, excess[side, line].argmax(axis=1)] = True
        if not new.any():
            return cost
        held |= new
        side, line, outage = np.nonzero(new)
        after = flows[line] + cp.multiply(lodf[line, outage, None], flows[outages[outage]])
        limit = np.where(side, -low[line], high[line])
        rows = cp.multiply(1 - 2 * side[:, None], after) <= limit[:, None]
        model = cp.Problem(model.objective, [*model.constraints, rows])
