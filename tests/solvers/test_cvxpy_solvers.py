import cvxpy as cp
import pytest

import skopf
from skopf.exceptions import SkopfWarning, SolverError
from skopf.solvers.lp.cvxpy_solvers import solve_model
from tests.grids import ANY_PRICES


@pytest.mark.parametrize(
    ("kind", "n_scenarios", "cost"),
    [(skopf.RiskLimitingDispatch, 5, 6334.64885), (skopf.ReserveScheduling, 20, 20784.9845)],
)
@ANY_PRICES
def test_asking_for_highs_with_quadratic_costs_gives_the_optimum(kind, n_scenarios, cost):
    # HiGHS itself cycles for ever on the first, and fails on the second.
    grid = skopf.load_grid("case3_lmbd")
    scenarios = skopf.make_forecasts(grid, n_scenarios, random_state=0)
    with pytest.warns(SkopfWarning, match="Clarabel solves the extensive form"):
        solution = skopf.SAASolver(kind(grid), solver="highs").solve(scenarios)
    assert solution.cost == pytest.approx(cost, rel=1e-7)


@pytest.mark.parametrize(
    ("cost", "limit", "asked", "used", "optimum"),
    [
        (cp.abs, cp.abs, None, "HIGHS", 2),
        (cp.abs, cp.abs, "highs", "HIGHS", 2),
        (cp.abs, cp.abs, "clarabel", "CLARABEL", 2),
        (cp.square, cp.abs, None, "CLARABEL", 4),
        (cp.abs, cp.square, None, "CLARABEL", 2),
    ],
)
def test_the_solver_suits_the_model(cost, limit, asked, used, optimum):
    x = cp.Variable()
    model = cp.Problem(cp.Minimize(cost(x - 3)), [limit(x) <= 1])
    assert solve_model(model, asked, "the model") == used
    assert model.value == pytest.approx(optimum)


def test_a_model_without_an_optimum_raises():
    x = cp.Variable()
    with pytest.raises(SolverError, match="HIGHS found no optimum of the model: infeasible"):
        solve_model(cp.Problem(cp.Minimize(x), [x >= 1, x <= 0]), None, "the model")
