"""The extensive form: all scenarios in one cvxpy model."""

import cvxpy as cp
import numpy as np

from skopf._typing import Array
from skopf.exceptions import SolverError
from skopf.problems import Formulation
from skopf.problems.model import FirstStageModel
from skopf.problems.recourse_program import recourse_program
from skopf.solvers.flows.lazy_limits import solve_within_limits
from skopf.solvers.flows.overloads import missing_limits
from skopf.solvers.lp.cvxpy_solvers import solve_model
from skopf.solvers.recourse.angles import flows_at, limit_rows, rated_branches, state_scale
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.second_stage import GridState, SecondStage, states
from skopf.solvers.solution import Solution

# How far the solver's objective may lie from the exact cost of the decision that it returns.
_AGREEMENT = 1e-4


def solve_extensive(
    formulation: Formulation, sample: Sample, solver: str | None = None
) -> Solution:
    """Solve with any solver that cvxpy knows: by default HiGHS, or Clarabel for quadratic costs."""
    grid, risk = formulation.grid, formulation.risk
    first_stage = FirstStageModel([formulation])
    decision, objective, constraints = _in_cvxpy(first_stage)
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

    def solve() -> tuple[cp.Problem, str]:
        rows = constraints + [row for block in blocks for row in block.constraints]
        model = cp.Problem(cp.Minimize(objective), rows)
        return model, solve_model(model, solver, "the extensive form")

    model, used = solve_within_limits(
        solve, lambda _: bool(grid.secured_outages) and blocks[0].add_broken_limits()
    )
    best = formulation.clip(np.asarray(decision.value))
    recourse = risk.value(SecondStage(formulation).solve(best[None], sample).cost[0], probabilities)
    cost, claimed = float(formulation.first_stage_cost(best) + recourse), model.value
    if abs(cost - claimed) > _AGREEMENT * (abs(cost) + formulation.ordinary_price):
        raise SolverError(
            f"{used} reported a cost of {claimed:.8g}, but its decision costs {cost:.8g}. "
            "Try a more accurate solver."
        )
    return Solution(best, cost, first_stage.true_bound(min(cost, float(claimed))))


def _in_cvxpy(model: FirstStageModel) -> tuple[cp.Variable, cp.Expression, list[cp.Constraint]]:
    x = cp.Variable(len(model.price), bounds=[model.lower, model.upper])
    cost, constraints = model.constant + model.price @ x, []
    for matrix, variables, lower, upper in model.rows:
        for limit, sign in ((np.broadcast_to(lower, upper.shape), 1), (upper, -1)):
            if len(finite := np.flatnonzero(np.isfinite(limit))):
                constraints.append(sign * (matrix[finite] @ x[variables] - limit[finite]) >= 0)
    (kinked, slopes, intercepts), (squared, quadratic) = model.kinked, model.squares
    if len(kinked):
        energy = cp.Variable(len(kinked))
        cost += cp.sum(energy)
        for slope, intercept in zip(slopes.T, intercepts.T, strict=True):
            constraints.append(energy >= cp.multiply(slope, x[kinked]) + intercept)
    if len(squared):
        cost += quadratic @ cp.square(x[squared])
    return x, cost, constraints


class _Block:
    """The second stages of one state: each scenario's cost, and the constraints of all."""

    def __init__(self, state: GridState, decision: cp.Variable) -> None:
        formulation, n_scenarios = state.formulation, len(state.loads)
        grid, network = formulation.grid, formulation.grid.network
        program = recourse_program(formulation, state.survives, state.refund)
        bounds = [np.tile(bound[:, None], n_scenarios) for bound in (program.lower, program.upper)]
        bounds[0][formulation.curtailment] = -grid.renewables.available(state.loads).T
        taken = cp.Variable(bounds[0].shape, bounds=bounds)  # Scenarios are columns.
        self.costs = program.price @ taken + program.constant - program.refund @ decision
        self.costs += grid.renewables.cost(state.loads)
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
        demand = grid.renewables.net(state.loads) + grid.fixed_load + network.injection_offset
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
