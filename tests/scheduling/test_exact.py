"""The exact day, against one plain cvxpy model."""

import numpy as np
import pandas as pd
import pytest

import skopf
from skopf.scheduling.validation import find_violations
from skopf.solvers.benders import day as exact_day
from skopf.solvers.lp.highs import LinearProgram
from tests.failures import failing_problem, small_grid, with_conditions
from tests.grids import ANY_PRICES, one_bus, random_loads
from tests.scheduling.plain_day import plain_cost

pytestmark = ANY_PRICES

SHAPE = np.array([0.4, 1.2, 1.0, 0.3])[:, None, None]


def close(value):
    return pytest.approx(value, rel=1e-6)


def random_day(grid, seed):
    rng = np.random.default_rng([seed, 5])
    ramp = np.where(rng.random(grid.n_generators) < 0.8, rng.uniform(8, 30), np.inf)
    storage = [
        skopf.Storage(rng.choice(grid.bus_ids), power=12, energy=15, efficiency=0.85),
        skopf.Storage(grid.bus_ids[0], power=6, energy=30, efficiency=1, initial=0),
    ]
    return SHAPE * random_loads(grid, (len(SHAPE), 3), seed), ramp, storage[: 1 + seed % 2]


def test_ramps_and_a_battery_that_both_bind():
    grid = small_grid([(1, 2), (2, 3), (1, 3)], [90, 90, 90], [0, 60, 80], (0, 2), [10, 40], 200)
    problem = skopf.ReserveScheduling(grid, reserve_price=3, deployment_price="cost")
    loads, ramp = SHAPE * random_loads(grid, (4, 5), 0), np.array([45.0, 90.0])
    storage, solver = (
        [skopf.Storage(2, power=15, energy=20)],
        skopf.SAASolver(problem).fit(loads[1]),
    )
    costs = []
    for limit, stores in ((ramp, storage), (ramp + 999, storage), (ramp, [])):
        day = skopf.schedule(solver, loads[:, 0], limit, stores, scenarios=loads)
        expected = plain_cost([problem] * 4, loads, limit, stores)
        assert (day.cost, day.lower_bound, -day.score(loads)) == close([expected] * 3)
        costs.append(day.cost)
        if len(costs) == 1:
            tighter = {"ramp": ramp - 1e-3, "storage": storage}
            assert find_violations(problem, loads[:, 0], day.to_frame(), **tighter)
            state = day.storage["state_of_charge", "S1"]
            assert (state.min(), state.max()) == pytest.approx((0, 20), abs=1e-6)
    assert 1.01 * costs[1] < costs[0] < 0.99 * costs[2]


@pytest.mark.parametrize(
    ("seed", "traits"),
    [*((seed, "") for seed in range(4)), (5, "secure"), (6, "outages"), (11, "risk degenerate")],
)
def test_random_days(seed, traits):
    problem = failing_problem(seed, traits)
    grid, hours = problem.grid, (1, 0.25, 2)[seed % 3]
    loads, ramp, storage = random_day(grid, seed)
    initial = np.minimum(grid.pmin + 20, grid.pmax) if seed % 2 else None
    times = pd.date_range("2030-01-13", periods=len(loads), freq=pd.Timedelta(hours=hours))
    X = pd.DataFrame(loads[:, 0], times, grid.bus_ids)
    day = skopf.schedule(skopf.SAASolver(problem).fit(X), X, ramp, storage, initial, loads)
    expected = plain_cost([problem] * len(X), loads, ramp, storage, initial, hours)
    assert (day.cost, day.lower_bound, -day.score(loads)) == close([expected] * 3)


@pytest.mark.parametrize(("seed", "traits"), [(1, ""), (5, "secure"), (6, "outages risk")])
def test_the_way_of_large_days_ends_at_the_optimum_on_any_number_of_cores(
    seed, traits, monkeypatch
):
    sizes = {"_LEAST_TO_THIN": 0, "_FEW_LOADS": 2, "_FEW_GROUPS": 1, "_FEWEST_GROUPS": 2}
    for name, size in {**sizes, "_SLOPES": 0}.items():
        monkeypatch.setattr(exact_day, name, size)
    problem = failing_problem(seed, traits)
    _, ramp, storage = random_day(problem.grid, seed)
    loads = SHAPE * random_loads(problem.grid, (len(SHAPE), 8), seed)
    solvers = (skopf.SAASolver(problem, n_jobs=n).fit(loads[:, 0]) for n in (1, 3))
    one, many = (skopf.schedule(s, loads[:, 0], ramp, storage, scenarios=loads) for s in solvers)
    expected = plain_cost([problem] * len(loads), loads, ramp, storage)
    assert (one.cost, one.lower_bound, -one.score(loads)) == close([expected] * 3)
    pd.testing.assert_frame_equal(one.to_frame(), many.to_frame(), check_exact=True)


@pytest.mark.parametrize("final", [2, 7])
def test_many_stores_whether_or_not_they_may_idle(final):
    problem = failing_problem(2, "")
    loads, ramp, _ = random_day(problem.grid, 2)
    loads, buses = loads[:, :1], np.resize(problem.grid.bus_ids, 6)
    storage = [skopf.Storage(bus, power=4, energy=8, initial=2, final=final) for bus in buses]
    solver = skopf.SAASolver(problem).fit(loads[:, 0])
    day = skopf.schedule(solver, loads[:, 0], ramp, storage, scenarios=loads)
    expected = plain_cost([problem] * len(loads), loads, ramp, storage)
    assert (day.cost, day.lower_bound) == close([expected] * 2)


def test_the_bound_does_not_rest_on_the_objective_that_highs_reports(monkeypatch):
    problem = failing_problem(0, "")
    loads, ramp, storage = random_day(problem.grid, 0)
    solve = LinearProgram.solve
    monkeypatch.setattr(LinearProgram, "solve", lambda lp, **given: solve(lp, **given) + 50)
    solver = skopf.SAASolver(problem).fit(loads[:, 0])
    day = skopf.schedule(solver, loads[:, 0], ramp, storage, scenarios=loads)
    expected = plain_cost([problem] * len(loads), loads, ramp, storage)
    assert (day.cost, day.lower_bound) == close([expected] * 2)


def test_everything_with_conditions():
    problem = failing_problem(31, "secure outages risk")
    grid, (loads, ramp, storage) = problem.grid, random_day(problem.grid, 31)
    ramp[-1] = 2
    rows, copies = zip(*(with_conditions(problem, seed) for seed in (0, 2, 1, 4)), strict=True)
    X = pd.DataFrame(loads[:, 0], columns=grid.bus_ids.astype(str)).join(pd.DataFrame(rows))
    on = np.ones((4, grid.n_generators))
    on[2, -1] = 0
    day = skopf.schedule(skopf.SAASolver(problem).fit(X), X, ramp, storage, scenarios=loads)
    assert (day.cost, -day.score(loads)) == close(
        [plain_cost(copies, loads, ramp, storage, on=on)] * 2
    )


@pytest.mark.parametrize("seed", [2, 3])
def test_without_ramps_and_storage_it_is_the_sum_of_the_hours(seed):
    problem = failing_problem(seed, "outages" * (seed % 2))
    loads = random_day(problem.grid, seed)[0]
    X = loads[:, 0]
    solver = skopf.SAASolver(problem, n_scenarios=30, random_state=0).fit(X)
    day = skopf.schedule(solver, X, scenarios=loads)
    assert day.cost == close(sum(solver.solve(hour).cost for hour in loads))
    assert day.storage.shape == (4, 0)
    pd.testing.assert_frame_equal(day.to_frame(), problem.to_frame(day.decisions))
    # Its own draws are those of predict.
    assert skopf.schedule(solver, X).score() == pytest.approx(4 * solver.score(X), rel=1e-4)


def test_a_battery_wastes_energy_only_where_surplus_is_dear():
    X = np.array([[-30.0], [-30.0]])
    storage = [skopf.Storage(1, power=20, energy=4, efficiency=0.64, initial=4)]
    problem = skopf.RiskLimitingDispatch(one_bus(load=30), surplus_price=50)
    day = skopf.schedule(skopf.SAASolver(problem).fit(X), X, storage=storage, scenarios=X[:, None])
    # It ends as full as it began, so discharge is 0.64 of charge, and the two fill its 40 MWh.
    assert day.cost == close(50 * (60 - 40 * 0.36 / 1.64))

    X = np.array([[10.0], [10.0]])
    day = skopf.schedule(skopf.SAASolver(problem).fit(X), X, storage=storage, scenarios=X[:, None])
    assert day.storage.to_numpy() == pytest.approx(np.array([[0, 0, 4]] * 2), abs=1e-7)


def test_with_risk_the_cost_adds_each_periods_own_tail():
    grid = one_bus().with_generators([1], costs=20, pmin=100, pmax=100)
    risk = skopf.CVaR(level=0.5, weight=1)
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=50, risk=risk)
    # Either scenario is 10 MWh short over the day, but in a different period.
    loads = np.array([[100.0, 110], [110, 100]])[..., None]
    for estimator in (skopf.SAASolver(problem), skopf.FixedMarginDispatch(problem)):
        day = skopf.schedule(estimator.fit(loads[:, 0]), loads[:, 0], scenarios=loads)
        assert day.cost == close(2 * (2000 + 50 * 10))


def test_a_tolerance_or_a_time_limit_stops_the_search_with_a_true_gap():
    problem = failing_problem(6, "outages")
    loads, ramp, storage = random_day(problem.grid, 6)
    given = skopf.SAASolver(problem).fit(loads[:, 0]), loads[:, 0], ramp, storage, None, loads
    exact, rough = skopf.schedule(*given), skopf.schedule(*given, tol=0.02)
    with pytest.warns(skopf.exceptions.GapWarning, match="time_limit of 0 s"):
        hurried = skopf.schedule(*given, time_limit=0)
    assert exact.gap <= 1e-7 < rough.gap <= 0.02 < hurried.gap
    for day in (rough, hurried):
        assert day.lower_bound <= exact.cost <= day.cost == close(-day.score(loads))
    assert skopf.schedule(skopf.FixedMarginDispatch(problem).fit(given[1]), given[1]).gap is None
    for name, value in (("tol", -1), ("time_limit", np.nan), ("tol", "1%")):
        with pytest.raises(ValueError, match=f"{name} must be"):
            skopf.schedule(*given, **{name: value})
