"""The extensive form: all scenarios in one cvxpy model."""

import cvxpy as cp
import numpy as np

from skopf._typing import Array
from skopf.exceptions import SolverError
from skopf.grid import Costs
from skopf.problems import Formulation
from skopf.problems.formulation import true_bound
from skopf.solvers.angles import flows_at, limit_rows, rated_branches, state_scale
from skopf.solvers.cvxpy_solvers import solve_model
from skopf.solvers.overloads import missing_limits
from skopf.solvers.sample import Sample
from skopf.solvers.second_stage import SecondStage, State, states
from skopf.solvers.solution import Solution

# How far the solver's objective may lie from the exact cost of the decision that it returns.
_AGREEMENT = 1e-4


def solve_extensive(
    formulation: Formulation, sample: Sample, solver: str | None = None
) -> Solution:
    """Solve with any solver that cvxpy knows: by default HiGHS, or Clarabel for quadratic costs."""
    grid, risk = formulation.grid, formulation.risk
    decision = cp.Variable(formulation.n_decisions, bounds=[formulation.lower, formulation.upper])
    objective, constraints = _first_stage(formulation, decision)
    blocks = [_Block(state, decision) for state in states(formulation, sample)]
    costs = cp.hstack([block.costs for block in blocks])
    probabilities = sample.probabilities(formulation.outages)
    objective += (1 - risk.weight) * (costs @ probabilities)
    if risk:
        threshold = cp.Variable()
        # Not `pos`: for HiGHS, cvxpy can infer wrong bounds on it from infinite ones.
        beyond = cp.Variable(len(probabilities), nonneg=True)
        constraints.append(beyond >= costs - threshold)
        objective += risk.weight * (threshold + beyond @ probabilities / (1 - risk.level))
    while True:
        rows = constraints + [row for block in blocks for row in block.constraints]
        model = cp.Problem(cp.Minimize(objective), rows)
        solver = solve_model(model, solver, "the extensive form")
        if not (grid.secured_outages and blocks[0].add_broken_limits()):
            break

    best = formulation.clip(np.asarray(decision.value))
    recourse = risk.value(SecondStage(formulation).solve(best[None], sample).cost[0], probabilities)
    cost, claimed = float(formulation.first_stage_cost(best) + recourse), model.value
    if abs(cost - claimed) > _AGREEMENT * (abs(cost) + formulation.ordinary_price):
        raise SolverError(
            f"{solver} reported a cost of {claimed:.8g}, but its decision costs {cost:.8g}. "
            "Try a more accurate solver."
        )
    return Solution(best, cost, true_bound([formulation], min(cost, float(claimed))))


def _first_stage(
    formulation: Formulation, decision: cp.Variable
) -> tuple[cp.Expression, list[cp.Constraint]]:
    paid, n = ~formulation.on_curve, formulation.grid.n_generators
    costs = Costs(*((values.T * paid).T for values in formulation.grid.costs.arrays))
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


class _Block:
    """The second stages of one state: each scenario's cost, and the constraints of all."""

    def __init__(self, state: State, decision: cp.Variable) -> None:
        formulation, n_scenarios = state.formulation, len(state.loads)
        grid, network = formulation.grid, formulation.grid.network
        program = formulation.recourse_program(state.survives, state.refund)
        bounds = [np.tile(bound[:, None], n_scenarios) for bound in (program.lower, program.upper)]
        taken = cp.Variable(bounds[0].shape, bounds=bounds)  # Scenarios are columns.
        self.costs = program.price @ taken + program.constant - program.refund @ decision
        self.constraints = []
        if program.offer_rows.shape[0]:
            band = (program.decision_rows @ decision)[:, None]
            self.constraints.append(program.offer_rows @ taken + band <= 0)

        supply = (program.decision_at @ decision)[:, None] + program.offers_at @ taken
        self._grid, self._limits = grid, np.zeros(0, np.int64)
        if len(network.state_buses):
            self._angles = cp.Variable((len(network.state_buses), n_scenarios))
            supply -= (network.injection_matrix @ state_scale(grid)) @ self._angles
            self._add_limits(rated_branches(grid))
        demand = state.loads + grid.fixed_load + network.injection_offset
        self.constraints.append(supply == demand.T)

    def add_broken_limits(self) -> bool:
        """Add the limits after outages that the solution breaks, and say if there were any."""
        flows = flows_at(self._grid, np.asarray(self._angles.value).T)
        missing = np.concatenate(
            [missing_limits(self._grid, row[None], self._limits) for row in flows]
        )
        self._add_limits(np.unique(missing))
        return len(missing) > 0

    def _add_limits(self, limits: Array) -> None:
        matrix, low, high = limit_rows(self._grid, limits)
        for bound, sign in ((low, 1), (high, -1)):
            if len(finite := np.flatnonzero(np.isfinite(bound))):
                flows = matrix[finite] @ self._angles
                self.constraints.append(sign * (flows - bound[finite, None]) >= 0)
        self._limits = np.r_[self._limits, limits]
