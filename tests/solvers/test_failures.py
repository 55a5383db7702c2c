"""Security, outages and risk, against a plain model that rebuilds each outaged grid."""

import numpy as np
import pandas as pd
import pytest

import skopf
from benchmarks.plain import plain_solve
from benchmarks.plain_failures import FailureModel, failures, rounds_solve
from skopf.problems import formulate
from skopf.solvers.recourse.solver import RecourseSolver
from tests.failures import failing_problem, with_conditions
from tests.grids import ANY_PRICES, random_decisions, random_loads

pytestmark = ANY_PRICES

ALL = "secure outages risk"
CASES = [
    *((seed, "secure", None) for seed in range(5)),
    *((seed, "outages", None) for seed in (6, 7)),
    *((seed, "risk", None) for seed in (10, 11)),
    (15, ALL, None),
    *((seed, f"{ALL} ties", None) for seed in (17, 19)),
    (23, f"{ALL} degenerate", None),
    (28, "secure ties linear", 26),
]


def close(value):
    return pytest.approx(value, rel=1e-6, abs=1e-4)


@pytest.fixture
def no_fallback(monkeypatch):
    monkeypatch.setattr(RecourseSolver, "_run_highs", lambda *_: pytest.fail("The kernel gave up."))


def disable_kernel(monkeypatch):
    monkeypatch.setattr(RecourseSolver, "_run_kernel", lambda *_: [])


@pytest.mark.parametrize(("seed", "traits", "n_buses"), CASES)
def test_the_metric(seed, traits, n_buses, monkeypatch):
    problem = failing_problem(seed, traits, n_buses)
    whole = "degenerate" in traits
    decisions = random_decisions(formulate(problem), 2, seed, whole)
    loads = random_loads(problem.grid, (2, 3), seed, whole)
    expected = [FailureModel(problem, loads[i], decision=decisions[i]).solve() for i in range(2)]
    with monkeypatch.context() as patch:
        patch.setattr(RecourseSolver, "_run_highs", lambda *_: pytest.fail("The kernel gave up."))
        assert skopf.out_of_sample_cost(problem, decisions, loads, n_jobs=1) == close(expected)
    disable_kernel(monkeypatch)
    assert skopf.out_of_sample_cost(problem, decisions, loads, n_jobs=1) == close(expected)


@pytest.mark.parametrize(("seed", "traits", "n_buses"), CASES)
def test_both_methods(seed, traits, n_buses, no_fallback):
    problem = failing_problem(seed, traits, n_buses)
    loads = random_loads(problem.grid, (4,), seed, "degenerate" in traits)
    loads[3], weights = loads[0], np.random.default_rng(seed).uniform(0.1, 3, 4)
    expected = FailureModel(problem, loads, weights).solve()
    for method in ("lshaped", "extensive"):
        solution = skopf.SAASolver(problem, method=method).solve(loads, weights)
        assert (solution.cost, solution.lower_bound) == close((expected, expected))


@pytest.mark.parametrize("seed", [31, 33, 34])
def test_everything_with_conditions(seed, monkeypatch):
    problem = failing_problem(seed, ALL + " ties" * (seed % 3 == 0))
    grid, loads = problem.grid, random_loads(problem.grid, (2, 3), seed)
    rows, copies = zip(*(with_conditions(problem, seed + i) for i in range(2)), strict=True)
    X = pd.DataFrame(loads[:, 0], columns=grid.bus_ids.astype(str)).join(pd.DataFrame(rows))
    best = [FailureModel(copies[i], loads[i]).solve() for i in range(2)]
    for method in ("lshaped", "extensive"):
        solution = skopf.SAASolver(problem, method=method).solve(loads[0], conditions=rows[0])
        assert solution.cost == close(best[0])

    estimator = skopf.FixedMarginDispatch(problem, margin=0.1, n_jobs=1).fit(X)
    decisions = estimator.predict(X)
    costs = [FailureModel(copies[i], loads[i], decision=decisions[i]).solve() for i in range(2)]
    audit = skopf.audit(estimator, X, scenarios=loads, n_jobs=1)
    assert (audit.cost, audit.lower_bound) == (close(costs), close(best))
    assert -estimator.score(X, loads) == close(np.mean(costs))
    disable_kernel(monkeypatch)
    found = skopf.out_of_sample_cost(problem, decisions, loads, conditions=X, n_jobs=1)
    assert found == close(costs)


@pytest.mark.parametrize("seed", [3])
def test_the_fallback_gives_cuts_too(seed, monkeypatch):
    problem = failing_problem(seed, ALL)
    loads = random_loads(problem.grid, (2,), seed)
    disable_kernel(monkeypatch)
    solution = skopf.SAASolver(problem, method="lshaped").solve(loads)
    assert solution.cost == close(FailureModel(problem, loads).solve())


@pytest.mark.parametrize("seed", [3, 7])
def test_down_reserve_has_its_own_price(seed):
    problem = failing_problem(seed, "linear")
    loads = random_loads(problem.grid, (8,), seed)
    solution = skopf.SAASolver(problem).solve(loads)
    assert solution.cost == close(plain_solve(problem, loads))
    down, own = problem.to_frame(solution.decision)["down"].iloc[0], problem.down_reserve_price
    problem.set_params(down_reserve_price=None)
    usual = skopf.out_of_sample_cost(problem, solution.decision[None], loads[None])[0]
    assert down.sum() > 1
    assert usual - solution.cost == close(down @ (problem.reserve_price - own))


@pytest.mark.parametrize("seed", [41, 43])
def test_perfect_foresight_knows_the_outage_and_is_a_bound(seed):
    problem = failing_problem(seed, ALL if seed > 41 else "secure outages")
    grid, loads = problem.grid, random_loads(problem.grid, (2,), seed)
    solver = skopf.SAASolver(problem, n_scenarios=4, n_jobs=1).fit(grid.load[None])
    table = skopf.compare([solver], grid.load[None], loads[None], baselines="foresight", n_jobs=1)
    bound = table.loc["Perfect foresight", "cost"]
    assert bound <= FailureModel(problem, loads).solve() + 1e-4

    expected = 0
    for chance, unit, branch in failures(problem):
        certain = skopf.Outages(
            None if unit is None else {grid.generator_names[unit]: 1},
            None if branch is None else {grid.branch_names[branch]: 1},
        )
        problem.set_params(outages=certain, risk=None)
        expected += chance * np.mean([FailureModel(problem, load[None]).solve() for load in loads])
    assert bound == close(expected) if seed <= 41 else bound >= expected - 1e-3


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_the_baseline_in_rounds(seed):
    problem = failing_problem(seed, "secure linear", 10)
    loads = random_loads(problem.grid, (3,), seed)
    assert rounds_solve(problem, loads, "HIGHS") == close(FailureModel(problem, loads).solve())


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
@pytest.mark.parametrize(
    ("case", "factor", "cost"), [("case57_ieee", 1, 37_492.657), ("case118_ieee", 1.5, 96_078.281)]
)
def test_the_cost_is_that_of_pypsa(case, factor, cost, method, no_fallback):
    """The figures are from PyPSA's ``optimize_security_constrained``."""
    grid = skopf.load_grid(case)
    grid = grid.with_line_limits(factor * grid.ratings[:, 0]).with_security()
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=1e5, surplus_price=1e5)
    found = skopf.SAASolver(problem, method=method).solve(grid.load[None]).cost
    assert found == pytest.approx(cost, rel=1e-7)
