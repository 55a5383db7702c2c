"""A row of conditions means the same problem on a copy of the grid with its values."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skopf
from skopf.exceptions import DataWarning
from skopf.solvers.recourse.solver import RecourseSolver
from tests.grids import ANY_PRICES, one_bus, random_loads, random_problem
from tests.inputs.rows import CONDITIONS, loads_of, problem_for, random_rows

pytestmark = ANY_PRICES

SOLVER = {"n_scenarios": 6, "random_state": 0, "n_jobs": 1}


@pytest.fixture(autouse=True)
def kernel_only(monkeypatch):
    monkeypatch.setattr(RecourseSolver, "_run_highs", lambda *_: pytest.fail("HiGHS stepped in"))


@pytest.fixture(autouse=True)
def same_tails(monkeypatch):
    """The tails follow from a rough solve, and where that stops can turn on rounding."""
    monkeypatch.setattr("skopf.solvers.tails._ROUGH_TOLERANCE", 0)
    monkeypatch.setattr("skopf.solvers.tails._ROUGH_ITERATIONS", 1000)


def check_rows(problem, X):
    loads, y = loads_of(problem.grid, X), random_loads(problem.grid, (len(X), 5), 1)
    solver = skopf.SAASolver(problem, **SOLVER).fit(X)
    decisions = solver.predict(X)
    costs = skopf.out_of_sample_cost(problem, decisions, y, conditions=X)
    assert solver.score(X, y) == pytest.approx(-costs.mean(), rel=1e-9)
    audit = skopf.audit(solver, X, n_scenarios=6)
    for i, (_, row) in enumerate(X.iterrows()):
        copy, one = problem_for(problem, row), slice(i, i + 1)
        assert_allclose(costs[i], skopf.out_of_sample_cost(copy, decisions[one], y[one]), 1e-6)
        plain = skopf.SAASolver(copy, **SOLVER).fit(loads)
        assert_allclose(solver.solve(y[i], conditions=row).cost, plain.solve(y[i]).cost, 1e-6)
        optimum = skopf.audit(plain, loads[one], n_scenarios=6).cost[0]
        assert_allclose([audit.cost[i], audit.lower_bound[i]], optimum, 1e-6)


@pytest.mark.parametrize("seed", [*range(14), 20, 23])
def test_costs_are_those_of_a_copy(seed):
    problem = random_problem(seed, degenerate=seed > 19)
    kinds = [CONDITIONS[seed % 5]] if seed < 10 else CONDITIONS
    check_rows(problem, random_rows(problem.grid, 3, seed, kinds))


@pytest.mark.parametrize(("seed", "rating"), [(0, "B"), (3, "B"), (5, 1.3), (2, "A"), (7, "C")])
def test_emergency_ratings_scale(seed, rating):
    problem = random_problem(seed, n_buses=6)
    grid = replace(problem.grid, shift=0)
    normal = np.where(np.isfinite(grid.flow_max), grid.flow_max, 0)
    ratings = np.c_[normal, 1.4 * normal, 1.2 * normal * (np.arange(len(normal)) % 2)]
    grid = replace(grid, ratings=ratings).with_security(rating=rating)
    problem.set_params(grid=grid, outages=skopf.Outages(branches=0.01) if seed % 2 else None)
    check_rows(problem, random_rows(grid, 3, seed))


def test_a_rating_of_zero_is_no_limit():
    problem = random_problem(1, n_buses=6)
    X = random_rows(problem.grid, 3, 1, ["rating"])
    X.loc[1, X.columns.str.startswith("rating")] = 0
    with pytest.warns(DataWarning, match="column 'rating_.*0 means no limit"):
        check_rows(problem, X)


@pytest.mark.parametrize("seed", range(8))
def test_the_fixed_margin_decides_as_on_a_copy(seed):
    problem = random_problem(seed)
    X = random_rows(problem.grid, 3, seed)
    loads, options = loads_of(problem.grid, X), {"margin": 0.05, "n_jobs": 1}
    decisions = skopf.FixedMarginDispatch(problem, **options).fit(X).predict(X)
    for i, (_, row) in enumerate(X.iterrows()):
        plain = skopf.FixedMarginDispatch(problem_for(problem, row), **options).fit(loads)
        cost = plain.formulation_.first_stage_cost
        assert_allclose(cost(decisions[i]), cost(plain.predict(loads[[i]])[0]), 1e-6)


def test_by_hand():
    # 0.1 p² + 10 p + 50 up to 200 MW averages 30 $/MWh, so a price of 35 adds 5 p.
    grid = one_bus(costs=[[2, 0, 0, 3, 0.1, 10, 50]], pmax=200)
    problem = skopf.ReserveScheduling(grid, deployment_price="cost")

    def cost(decision, **row):
        return skopf.out_of_sample_cost(problem, [decision], [[108]], conditions=row).item()

    true = 0.1 * 108**2 + 15 * 108 + 50 + 10 * 1.5 * 35
    assert true <= cost([100, 10, 0], price_G1=35) <= true * 1.0002
    assert cost([0, 0, 0], status_G1=0, price_G1=1) == pytest.approx(108 * 4 * 50)
    with pytest.raises(ValueError, match="dispatch_G1 is 100 MW, beyond its limit of 90"):
        cost([100, 0, 0], pmax_G1=90)
