"""The report with security, outages and risk, and the limits that hold a decision back."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skopf
from benchmarks.plain_failures import FailureModel, failures
from skopf.exceptions import SkopfWarning
from skopf.problems import formulate
from skopf.solvers.recourse.solver import RecourseSolver
from tests.failures import failing_problem, small_grid, with_conditions
from tests.grids import ANY_PRICES, random_decisions, random_loads
from tests.scheduling.priced_days import assert_between_slopes

pytestmark = ANY_PRICES

ALL = "secure outages risk"
STEP = 1e-3  # MW


def random_report(seed, traits, n_buses=None):
    problem, whole = failing_problem(seed, traits, n_buses), "degenerate" in traits
    decision = random_decisions(formulate(problem), 1, seed, whole)[0]
    loads = random_loads(problem.grid, (3,), seed, whole)
    return problem, decision, loads, skopf.Report.from_decision(problem, decision, loads)


def width(line, outage):
    """A different amount for each limit, so that a price under a wrong name shows."""
    return np.random.default_rng(list(f"{line} {outage}".encode())).uniform(1, 2)


def check_slope(table, column, problem, loads, decision=None, expect_prices=True):
    """The prices are a subgradient: between the slopes for wider and for narrower limits."""
    wider, base, narrower = (
        FailureModel(problem, loads, None, decision, lambda *key, s=step: s * width(*key)).solve()
        for step in (STEP, 0, -STEP)
    )
    keys = zip(table.get("line", table.index), table.get("outage", [""] * len(table)), strict=True)
    claimed = table[column] @ np.array([width(*key) for key in keys])
    slack = 1e-3 * (1 + claimed)
    assert claimed > 0 or not expect_prices
    assert (base - wider) / STEP - slack <= claimed <= (narrower - base) / STEP + slack


@pytest.mark.parametrize("traits", [ALL, f"{ALL} ties", f"{ALL} degenerate"])
@pytest.mark.parametrize("seed", range(4))
def test_parts_sum_to_the_metric(seed, traits):
    problem, decision, loads, found = random_report(seed, traits)
    metric = skopf.out_of_sample_cost(problem, decision[None], loads[None], n_jobs=1)[0]
    assert found.costs["cost"].sum() == pytest.approx(metric, rel=1e-7)


def test_drawn_loads_are_those_of_the_scorers(monkeypatch):
    monkeypatch.setattr("skopf.metrics.scenarios._CHUNK_VALUES", 50 * 4)
    problem = failing_problem(3, ALL, 4)
    X = pd.DataFrame([problem.grid.load], columns=problem.grid.bus_ids.astype(str))
    X = X.assign(**with_conditions(problem, 0)[0])
    fitted = skopf.FixedMarginDispatch(problem, n_jobs=1).fit(X)
    found = skopf.report(fitted, X, n_scenarios=60)
    figures = {"cost": found.costs["cost"].sum(), "shortfall": found.shortfall}
    for metric, value in {**figures, "shortfall_probability": found.shortfall_probability}.items():
        scorer = skopf.make_cost_scorer(metric=metric, n_scenarios=60)
        assert -scorer(fitted, X) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("seed", [2, 3])
def test_outages_match_the_plain_model(seed):
    problem, decision, loads, found = random_report(seed, "secure outages linear")
    model, grid = FailureModel(problem, loads, decision=decision), problem.grid
    model.solve()
    for (chance, unit, branch), cost, short in list(
        zip(failures(problem), model.costs, model.shortfalls, strict=True)
    )[1:]:
        row = found.outages.loc[
            grid.generator_names[unit] if branch is None else grid.branch_names[branch]
        ]
        extra = np.mean(cost.value - model.costs[0].value)
        assert row["kind"] == ("generator" if branch is None else "branch")
        expected = [chance, extra, short.value.mean(), chance * extra]
        assert_allclose(row.drop("kind").astype(float), expected, atol=1e-4)
    assert found.outages["expected_cost"].is_monotonic_decreasing


@pytest.mark.parametrize(
    ("seed", "traits", "kernel"),
    [(1, "", True), (2, "ties", True), (100, "degenerate", True), (2, "", False)],
)
def test_line_prices_match_the_plain_model(seed, traits, kernel, monkeypatch):
    if not kernel:
        monkeypatch.setattr(RecourseSolver, "_run_kernel", lambda *_: [])
    problem, decision, loads, found = random_report(seed, f"secure outages linear {traits}")
    check_slope(found.lines, "shadow_price", problem, loads, decision)


@pytest.mark.parametrize(("seed", "traits"), [(1, ""), (7, "secure"), (13, "outages"), (19, ALL)])
def test_decision_limits_match_the_plain_model(seed, traits):
    problem, _, loads, found = random_report(seed, f"{traits} linear")
    check_slope(found.decision_limits, "price", problem, loads)


@pytest.mark.parametrize(("seed", "traits"), [(1, ""), (19, ALL)])
def test_day_ahead_prices_match_the_plain_model(seed, traits):
    problem, _, loads, found = random_report(seed, f"{traits} linear")
    assert found.prices.index.equals(found.buses.index)
    assert_between_slopes(
        found.prices, lambda more: FailureModel(problem, loads + more).solve(), count=1
    )


def test_a_known_load_has_the_prices_of_the_dc_opf_and_the_penalty_in_real_time():
    grid = small_grid([(1, 2), (2, 3), (1, 3)], [99, 99, 40], [0, 0, 90], (0, 2), [10, 40], 200)
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=500)
    solver = skopf.SAASolver(problem, uncertainty=skopf.GaussianErrors(0.0)).fit(grid.load[None])
    found = skopf.report(solver, grid.load)
    assert found.prices.to_dict() == pytest.approx({1: 10, 2: 25, 3: 40})
    assert "Day-ahead prices: 10.00 to 40.00 $/MWh\nMean real-time prices: 500.00 to" in repr(found)


def test_prices_that_have_not_converged_say_so(monkeypatch):
    monkeypatch.setattr("skopf.analysis.day_ahead._MOST_ITERATIONS", 1)
    with pytest.warns(SkopfWarning, match="day-ahead prices are rough") as caught:
        assert np.isfinite(random_report(19, ALL)[-1].prices).all()
    assert caught[0].filename == __file__


def test_lines_that_only_the_decision_feels():
    grid = skopf.load_grid("case5_pjm__sad")
    problem, loads = skopf.RiskLimitingDispatch(grid), grid.load[None]
    decision = skopf.SAASolver(problem).solve(loads).decision
    found = skopf.Report.from_decision(problem, decision, loads)
    assert found.shortfall > 40 and len(found.decision_limits)
    assert found.decision_limits.index[0] in repr(found)
    check_slope(found.decision_limits, "price", problem, loads)


def test_a_grid_that_cannot_be_made_secure_says_where():
    grid = small_grid([(1, 2), (2, 3), (1, 3)], [200, 200, 60], [0, 0, 80]).with_security("1-2")
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=[100, 100, 100])
    solution = skopf.SAASolver(problem).solve(grid.load[None])
    assert solution.cost == pytest.approx(20 * 60 + 100 * 20)
    found = skopf.Report.from_decision(problem, [80], grid.load[None])
    assert_allclose(found.buses["shortfall"], [0, 0, 20], atol=1e-2)
    name = "1-3 after 1-2 trips"
    assert found.lines.loc[name].tolist() == pytest.approx([1, 3, -60, 60, 1, 100, "1-3", "1-2"])
    assert found.decision_limits["price"].to_dict() == pytest.approx({name: 80})
    assert name in repr(found)


def priced(found):
    lines = found.lines[found.lines["binding_probability"] > 0]
    return lines["shadow_price"].to_dict(), found.decision_limits["price"].to_dict()


@pytest.mark.parametrize("kernel", [True, False])
def test_a_line_that_no_outage_moves_keeps_its_own_name(kernel, monkeypatch):
    if not kernel:
        monkeypatch.setattr(RecourseSolver, "_run_kernel", lambda *_: [])
    grid = small_grid([(1, 2), (2, 3), (1, 3), (3, 4)], [99, 99, 99, 15], [0, 0, 0, 20])
    problem = skopf.RiskLimitingDispatch(grid.with_security(), shortfall_price=100)
    lines, limits = priced(skopf.Report.from_decision(problem, [20], grid.load[None]))
    assert (lines, limits) == (pytest.approx({"3-4": 100}), pytest.approx({"3-4": 80}))


@pytest.mark.parametrize("second", [(1, 2), (2, 1)])
def test_twin_lines_share_their_prices_after_outages(second):
    grid = small_grid([(1, 2), second], [50, 50], [0, 80]).with_security()
    problem, (a, b) = skopf.RiskLimitingDispatch(grid, shortfall_price=100), grid.branch_names
    lines, limits = priced(skopf.Report.from_decision(problem, [80], grid.load[None]))
    names = f"{a} after {b} trips", f"{b} after {a} trips"
    assert lines == pytest.approx(dict.fromkeys(names, 50))
    assert limits == pytest.approx(dict.fromkeys(names, 40))


def test_twin_lines_share_their_prices_after_a_unit_trips():
    grid = small_grid([(1, 2), (2, 1)], [25, 25], [0, 80], units=(0, 1), costs=[30, 20])
    problem = skopf.ReserveScheduling(
        grid, reserve_price=1, penalty_price=1000, deployment_price="cost",
        outages=skopf.Outages({"G2": 0.1}),
    )  # fmt: skip
    found = skopf.Report.from_decision(problem, [0, 80, 80, 0, 0, 0], grid.load[None])
    names = "1-2 after G2 trips", "2-1 after G2 trips"
    assert priced(found) == tuple(pytest.approx(dict.fromkeys(names, x)) for x in (97, 96))


def test_a_unit_and_a_line_of_one_name_stay_apart():
    grid = small_grid([(1, 2), (1, 2)], [30, 30], [0, 80], units=(0, 1))
    grid = replace(grid, generator_names=("0", "1"), branch_names=("1", "2"))
    problem = skopf.RiskLimitingDispatch(grid, outages=skopf.Outages({"1": 0.1}, {"1": 0.01}))
    found = skopf.Report.from_decision(problem, [70, 10], grid.load[None])
    assert found.outages["probability"].to_dict() == {"generator 1": 0.1, "1": 0.01}
    assert found.lines.loc["2 after 1 trips", "binding_probability"] == pytest.approx(0.01)


def test_a_pickled_report_keeps_its_conditions():
    grid = small_grid([(1, 2), (1, 2)], [50, 200], [0, 80])
    grid = replace(grid, ratings=[[50, 75, 0], [200, 0, 0]]).with_security(rating="B")
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=100)
    found = skopf.Report.from_decision(problem, [80], [[0, 80]], conditions={"rating_1-2": 40})
    limits = pickle.loads(pickle.dumps(found)).decision_limits
    assert limits[["flow_max", "price"]].to_numpy().tolist() == [pytest.approx([60, 80])]
