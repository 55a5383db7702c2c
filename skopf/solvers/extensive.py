"""The extensive form: all scenarios in one cvxpy model."""

import cvxpy as cp
import numpy as np

from skopf._typing import Array
from skopf.exceptions import SolverError
from skopf.problems import Formulation
from skopf.solvers.angles import state_scale
from skopf.solvers.cvxpy_solvers import solve_model
from skopf.solvers.recourse import RecourseSolver
from skopf.solvers.solution import Solution

# How far the solver's objective may lie from the exact cost of the decision that it returns.
_AGREEMENT = 1e-4


def solve_extensive(
    formulation: Formulation, scenarios: Array, weights: Array, solver: str | None = None
) -> Solution:
    """Solve with any solver that cvxpy knows: by default HiGHS, or Clarabel for quadratic costs."""
    decision = cp.Variable(formulation.n_decisions, bounds=[formulation.lower, formulation.upper])
    first_stage, constraints = _first_stage(formulation, decision)
    costs, more = _second_stages(formulation, decision, scenarios)
    model = cp.Problem(cp.Minimize(first_stage + costs @ weights), constraints + more)
    solver = solve_model(model, solver, "the extensive form")

    best = formulation.clip(np.asarray(decision.value))
    recourse = RecourseSolver(formulation).solve(best[None], scenarios[None]).cost[0]
    cost, claimed = float(formulation.first_stage_cost(best) + recourse @ weights), model.value
    if abs(cost - claimed) > _AGREEMENT * (abs(cost) + formulation.price_scale):
        raise SolverError(
            f"{solver} reported a cost of {claimed:.8g}, but its decision costs {cost:.8g}. "
            "Try a more accurate solver."
        )
    return Solution(best, cost, min(cost, float(claimed)))


def _first_stage(
    formulation: Formulation, decision: cp.Variable
) -> tuple[cp.Expression, list[cp.Constraint]]:
    costs, n = formulation.grid.costs, formulation.grid.n_generators
    dispatch = decision[:n]
    rows, limits = formulation.headroom_rows
    constraints = [rows @ decision <= limits] if len(limits) else []
    cost = formulation.reserve_prices @ decision
    if costs.slopes.shape[1] == 1:
        cost += costs.slopes[:, 0] @ dispatch + costs.intercepts.sum()
    else:
        energy = cp.Variable(n)
        cost += cp.sum(energy)
        for slope, intercept in zip(costs.slopes.T, costs.intercepts.T, strict=True):
            constraints.append(energy >= cp.multiply(slope, dispatch) + intercept)
    if costs.quadratic.any():
        cost += costs.quadratic @ cp.square(dispatch)
    return cost, constraints


def _second_stages(
    formulation: Formulation, decision: cp.Variable, scenarios: Array
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """Each scenario's cost, and the constraints of all. Scenarios are columns."""
    grid, offers, network = formulation.grid, formulation.offers, formulation.grid.network
    n_scenarios = len(scenarios)
    taken = cp.Variable((len(offers.bus), n_scenarios))
    constraints = []
    for bound, sign in ((offers.lower, 1), (offers.upper, -1)):
        finite = np.flatnonzero(np.isfinite(bound.constant))
        limit = bound.matrix(formulation.n_decisions)[finite] @ decision + bound.constant[finite]
        constraints.append(sign * (taken[finite] - limit[:, None]) >= 0)

    supply = (formulation.dispatch_matrix @ decision)[:, None] + formulation.offer_matrix @ taken
    if len(network.state_buses):
        scale = state_scale(grid)
        angles = cp.Variable((len(network.state_buses), n_scenarios))
        supply -= (network.injection_matrix @ scale) @ angles
        for limit, sign in ((grid.flow_min, 1), (grid.flow_max, -1)):
            if len(rated := np.flatnonzero(np.isfinite(limit))):
                flows = (network.flow_matrix[rated] @ scale) @ angles
                room = (limit - network.flow_offset)[rated, None]
                constraints.append(sign * (flows - room) >= 0)
    constraints.append(supply == (scenarios + grid.fixed_load + network.injection_offset).T)
    return offers.price @ taken, constraints
