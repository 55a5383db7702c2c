"""The *plain solve*: the extensive form in angles, as a user would write it in cvxpy.

It takes the grid's data and the resolved prices from skopf, and no solver code, so the tests also
use it as an independent reference. Security, outages and risk are in `plain_failures`.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skopf.problems import formulate


def energy_cost(grid, outputs, constraints):
    """$/h for each column of ``(n_generators, k)`` outputs, on the true curves.

    It adds to ``constraints``: for HiGHS, cvxpy can infer wrong bounds on a ``maximum``.
    """
    curves = zip(grid.costs.slopes.T, grid.costs.intercepts.T, strict=True)
    pieces = [cp.multiply(slope[:, None], outputs) + start[:, None] for slope, start in curves]
    highest = cp.Variable(outputs.shape) if len(pieces) > 1 else pieces[0]
    constraints += [highest >= piece for piece in pieces if piece is not highest]
    cost = cp.sum(highest, axis=0)
    if grid.costs.quadratic.any():
        cost += grid.costs.quadratic @ cp.square(outputs)
    return cost


def pays_on_curves(prices):
    """Whether energy is paid at each scenario's own outputs, and not at the dispatch."""
    return prices.at_cost and prices.grid.costs.is_curved.any()


def first_stage(prices, decision=None, on=None):
    """The blocks of a decision, their cost and their constraints. ``on`` is each unit's status."""
    grid, g = prices.grid, prices.grid.n_generators
    highest = lowest = p = cp.Variable(g)
    constraints = []
    cost = 0 if pays_on_curves(prices) else energy_cost(grid, p[:, None], constraints)[0]
    held = [cp.Variable(g, bounds=[np.zeros(g), reserve.cap]) for reserve in prices.reserves]
    if held:
        highest, lowest = p + held[0], p - held[1]
        cost += prices.reserves[0].price @ held[0] + prices.reserves[1].price @ held[1]
    capped = np.flatnonzero(np.isfinite(grid.pmax))
    pmin, pmax = grid.pmin, grid.pmax[capped]
    if on is not None:
        pmin, pmax = cp.multiply(pmin, on), cp.multiply(pmax, on[capped])
        cost -= grid.costs.intercepts.max(axis=1) @ (1 - on)  # The curves' cost at 0 MW.
    constraints.append(lowest >= pmin)
    if len(capped):
        constraints.append(highest[capped] <= pmax)
    if decision is not None:
        constraints.append(cp.hstack([p, *held]) == decision)
    return (p, *held), cost, constraints


def plain_model(problem, scenarios, weights=None, decision=None) -> cp.Problem:
    """The sample-average problem; with ``decision``, the cost of that decision."""
    return model_and_flows(problem, scenarios, weights, decision)[0]


def model_and_flows(problem, scenarios, weights=None, decision=None):
    prices, grid = formulate(problem), problem.grid
    n, g, m, k = grid.n_buses, grid.n_generators, grid.n_branches, len(scenarios)
    weights = np.full(k, 1 / k) if weights is None else weights
    ends = (np.tile(np.arange(m), 2), np.r_[grid.from_bus, grid.to_bus])
    incidence = sparse.csr_array((np.repeat([1.0, -1.0], m), ends), shape=(m, n))
    at_bus = sparse.csr_array((np.ones(g), (grid.generator_bus, np.arange(g))), shape=(n, g))

    (p, *held), cost, constraints = first_stage(prices, decision)
    short, surplus = cp.Variable((n, k), nonneg=True), cp.Variable((n, k), nonneg=True)
    cost += (prices.shortfall_price @ short + prices.surplus_price @ surplus) @ weights
    supply = (at_bus @ p)[:, None] + short - surplus
    outputs, flows = p[:, None] + np.zeros((g, k)), None
    if held and len(able := prices.deployable):
        up, down = held
        deployed = cp.Variable((len(able), k))
        constraints += [deployed <= up[able, None], deployed >= -down[able, None]]
        supply += at_bus[:, able] @ deployed
        outputs += sparse.eye_array(g, format="csc")[:, able] @ deployed
        if not pays_on_curves(prices):
            cost += prices.deployment_price[able] @ deployed @ weights
    if pays_on_curves(prices):
        cost += energy_cost(grid, outputs, constraints) @ weights

    if m:
        angles = cp.Variable((n, k))  # In units of 0.01 radians, for the solvers' sake.
        island = connected_components(abs(incidence).T @ abs(incidence))[1]
        constraints.append(angles[np.unique(island, return_index=True)[1]] == 0)
        to_flows = sparse.diags_array(0.01 / grid.reactance) @ incidence
        flows = to_flows @ angles - (grid.shift / grid.reactance)[:, None]
        supply -= incidence.T @ flows
        for limit, sign in ((grid.flow_min, 1), (grid.flow_max, -1)):
            if len(rated := np.flatnonzero(np.isfinite(limit))):
                constraints.append(sign * flows[rated] >= sign * limit[rated, None])
    constraints.append(supply == (scenarios + grid.fixed_load).T)
    return cp.Problem(cp.Minimize(cost), constraints), flows


def plain_solve(problem, scenarios, solver="HIGHS", **model_options) -> float:
    return optimum(plain_model(problem, scenarios, **model_options), solver)


def optimum(model: cp.Problem, solver: str) -> float:
    model.solve(solver=solver, canon_backend=cp.SCIPY_CANON_BACKEND)
    if model.status != cp.OPTIMAL:
        raise RuntimeError(f"{solver}: {model.status}")
    return model.value
