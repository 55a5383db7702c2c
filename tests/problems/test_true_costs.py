"""Deployment along each unit's own curve, against plain models that hold the true curves."""

import pickle
import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skopf
from benchmarks.plain import energy_cost, optimum, plain_solve
from benchmarks.plain_failures import FailureModel, PowerFlow
from skopf.exceptions import DataWarning
from skopf.problems import formulate
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.second_stage import SecondStage
from skopf.solvers.recourse.subgradient import subgradient
from tests.grids import one_bus, random_decisions, random_grid, random_loads

CHORDS = 2e-4
MARKET = {"reserve_price": 2, "deployment_price": "cost", "penalty_price": 500}


def curved_problem(seed, **changes):
    grid, rng = random_grid(seed), np.random.default_rng(seed)
    prices = {
        **MARKET,
        "down_reserve_price": rng.choice([None, 0.5]),
        "surplus_price": rng.choice([0.0, 50.0]),
        "max_reserve": rng.choice([0, 15, np.inf, np.inf], grid.n_generators),
    }
    return skopf.ReserveScheduling(grid, **{**prices, **changes})


def assert_within_chords(cost, true):
    assert true - 1e-6 * abs(true) <= cost <= true + CHORDS * abs(true)


def units(costs, pmin=0.0, pmax=200.0, load=100.0):
    return one_bus(load).with_generators([1] * len(costs), costs=costs, pmin=pmin, pmax=pmax)


@pytest.mark.parametrize("seed", range(12))
def test_the_exact_solver_is_within_the_chords_of_the_true_optimum(seed):
    outages = skopf.Outages(0.01, 0.005 * (seed < 4)) if seed % 2 else None
    problem = curved_problem(seed, outages=outages, risk=skopf.CVaR(0.8) if seed % 4 == 1 else None)
    loads = random_loads(problem.grid, (4,), seed)
    true = FailureModel(problem, loads).solve()
    method = "extensive" if seed % 3 == 0 else "lshaped"
    found = skopf.SAASolver(problem, method=method).solve(loads)
    assert_within_chords(found.cost, true)
    assert true - 2 * CHORDS * abs(true) <= found.lower_bound <= true + 1e-7 * abs(true)
    scored = skopf.out_of_sample_cost(problem, found.decision[None], loads[None])[0]
    assert_allclose(scored, found.cost, 1e-7)
    report = skopf.Report.from_decision(problem, found.decision, loads)
    assert_allclose(report.costs["cost"].sum(), found.cost, 1e-6)
    dispatch = found.decision[: problem.grid.n_generators]
    assert_allclose(report.costs["cost"]["dispatch"], problem.grid.costs(dispatch).sum())


@pytest.mark.parametrize("seed", range(8))
def test_any_decision_costs_what_its_curves_say_and_gives_valid_cuts(seed):
    problem = curved_problem(seed, outages=skopf.Outages(0.01))
    case, loads = formulate(problem), random_loads(problem.grid, (3,), seed)
    decisions, sample = random_decisions(case, 6, seed, whole=seed > 3), Sample.given(loads[None])
    cost = skopf.out_of_sample_cost(problem, decisions[:1], loads[None])[0]
    assert_within_chords(cost, FailureModel(problem, loads, decision=decisions[0]).solve())
    solver = SecondStage(case)
    at = solver.solve(decisions[:1], sample, prices=True)
    slopes = subgradient(case, decisions[0], at.prices[0], lambda each: each)
    for other in decisions[1:]:
        cut = at.cost[0] + slopes @ (other - decisions[0])
        assert (solver.solve(other[None], sample).cost[0] >= cut - 1e-5).all()


def test_a_real_grid_keeps_the_bounds_and_dispatches_for_the_forecast():
    grid = skopf.load_grid("pglib_opf_case24_ieee_rts")
    problem = skopf.ReserveScheduling(grid, **MARKET)
    loads = grid.load * (1 + 0.05 * np.random.default_rng(0).standard_normal((20, 24)))
    found, true = skopf.SAASolver(problem).solve(loads), plain_solve(problem, loads, "CLARABEL")
    assert_within_chords(found.cost, true)
    assert found.lower_bound <= true
    X = grid.load * np.array([[0.7], [0.9]])
    solver = skopf.SAASolver(problem, n_scenarios=50, random_state=0).fit(X)
    for decisions in (solver.predict(X), skopf.schedule(solver, X, ramp=150).decisions):
        assert_allclose(decisions[:, : grid.n_generators].sum(axis=1), X.sum(axis=1))


def test_rows_may_leave_the_range_of_the_case_and_depend_on_no_other_row():
    grid = units([[2, 0, 0, 3, 0.1, 20, 5], [2, 0, 0, 3, 0.001, 45, 0]], pmin=[40, 0])
    problem = skopf.ReserveScheduling(grid, **MARKET)
    X = pd.DataFrame({"pmin_G1": [40, 5, 40], "pmax_G1": [200, 200, 900], "price_G1": [44, 44, 30]})
    decisions = np.array([[95, 0, 50, 0, 50, 0], [11, 0, 9, 0, 6, 0], [707, 0, 99, 0, 0, 0.0]])
    outputs = np.array([131.3, 7.7, 777.7])
    costs = skopf.out_of_sample_cost(problem, decisions, outputs[:, None], conditions=X)
    true = 0.1 * outputs**2 + (X["price_G1"] - 24) * outputs + 5 + 2 * decisions[:, 2:].sum(axis=1)
    for row in range(3):
        assert_within_chords(costs[row], true[row])
        alone = skopf.out_of_sample_cost(
            problem, decisions[[row]], outputs[[row], None], conditions=X.iloc[[row]]
        )
        assert_allclose(alone, costs[row], 1e-12)


def test_a_failed_unit_costs_its_first_piece_extended_to_zero():
    curves = [[1, 0, 0, 3, 50, 700, 100, 1200, 200, 3200], [1, 0, 0, 2, 0, 0, 200, 6000, 0, 0]]
    problem = skopf.ReserveScheduling(
        units(curves, pmin=[50, 0]), **MARKET, outages=skopf.Outages({"G1": 0.1})
    )
    cost = skopf.out_of_sample_cost(problem, [[150, 0, 0, 150, 0, 0]], [[150.0]])
    assert_allclose(cost, 300 + 0.9 * 2200 + 0.1 * (200 + 4500))


@pytest.mark.parametrize("architecture", ["anchored", "margins"])
def test_a_network_learns_on_curves_and_prices_its_own_recourse(architecture):
    grid = skopf.load_grid("pglib_opf_case24_ieee_rts")
    problem = skopf.ReserveScheduling(grid, **MARKET)
    X = skopf.make_forecasts(grid, 60, random_state=0) * 0.85
    network = skopf.TwoStageDCOPFRegressor(
        problem, architecture=architecture, n_steps=100, tol=None, random_state=0
    ).fit(X)
    exact = skopf.SAASolver(problem, n_scenarios=200, random_state=0).fit(X)
    assert network.score(X[:3]) > 1.002 * exact.score(X[:3])
    decisions, y = network.predict(X[:3]), 1.01 * X[:3]
    held = 2 * decisions[:, grid.n_generators :].sum(axis=1)
    first = grid.costs(decisions[:, : grid.n_generators]).sum(axis=1) + held
    best = skopf.out_of_sample_cost(problem, decisions, y)
    learned = first + network.predict_recourse(X[:3], y).cost
    assert (best - 1e-3 <= learned).all() and (learned < 1.05 * best).all()


def test_the_baselines_dispatch_along_the_curves():
    grid = units([[2, 0, 0, 3, 0.1, 20, 0], [2, 0, 0, 3, 0.05, 30, 0]], load=200)
    problem, X = skopf.ReserveScheduling(grid, **MARKET), np.array([[200.0]])
    for baseline in (skopf.FixedMarginDispatch, skopf.QuantileMarginDispatch):
        assert_allclose(baseline(problem).fit(X).predict(X)[0, :2], [100, 100], atol=4.2)


def dc_opf(grid, load, shortfall_price, surplus_price):
    p, short = cp.Variable(grid.n_generators), cp.Variable(grid.n_buses)
    injections = np.eye(grid.n_buses)[:, grid.generator_bus] @ p + short - load - grid.fixed_load
    flow = PowerFlow(grid)
    flows = flow.ptdf @ injections + flow.idle
    limits = [flow.islands @ injections == 0, p >= grid.pmin, p <= grid.pmax]
    limits += [flows <= grid.flow_max.clip(max=1e5), flows >= grid.flow_min.clip(-1e5)]
    cost = energy_cost(grid, p[:, None], limits)[0] + cp.sum(
        shortfall_price * cp.pos(short) + surplus_price * cp.neg(short)
    )
    return optimum(cp.Problem(cp.Minimize(cost), limits), "CLARABEL")


def test_no_quiet_price_setting_costs_less_than_a_dc_opf():
    n_quiet = n_caught = 0
    for seed in range(120):
        rng, grid = np.random.default_rng(seed), random_grid(seed, 4, degenerate=seed % 5 == 0)
        grid = replace(grid, pmax=np.minimum(grid.pmax, 250), flow_min=-60, flow_max=60)
        offers = grid.energy_price + rng.choice([0, 0, 0, 25, -15, -60], grid.n_generators)
        quadratic, slopes, intercepts = grid.costs.arrays
        shifted = slopes + (offers - grid.energy_price)[:, None]
        row = replace(grid, costs=skopf.grid.Costs(quadratic, shifted, intercepts))
        columns = {f"price_{name}": p for name, p in zip(grid.generator_names, offers, strict=True)}
        choices = {
            "reserve_price": [None, None, 0, 2, 30, 80],
            "down_reserve_price": [None, None, 0, 80],
            "deployment_price": [0, 0, 15, 40, "cost", "cost", "average"],
            "surplus_price": [100, 100, 0],
        }
        prices = {name: values[rng.integers(len(values))] for name, values in choices.items()}
        problem = skopf.ReserveScheduling(grid if seed % 2 else row, penalty_price=150, **prices)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            solver = skopf.SAASolver(problem)
            cost = solver.solve(grid.load[None], conditions=columns if seed % 2 else None).cost
        least = dc_opf(row, grid.load, 150, prices["surplus_price"])
        is_cheaper = cost < least - 1e-6 * abs(least) - 1e-4
        assert caught or not is_cheaper, (seed, prices)
        n_quiet, n_caught = n_quiet + (not caught), n_caught + is_cheaper
    assert n_quiet >= 30 and n_caught >= 10


def test_a_negative_offer_earns_nothing_for_energy_that_it_takes_back():
    problem = skopf.ReserveScheduling(units([-25, 30], pmax=500))
    assert_allclose(skopf.SAASolver(problem).solve([[100.0]]).cost, -2500)
    positive = skopf.ReserveScheduling(units([25, 30], pmax=500))
    found = skopf.SAASolver(positive).solve([[100.0]], conditions={"price_G1": -25})
    assert_allclose(found.cost, -2500)


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
def test_a_refund_is_never_more_than_the_unit_cost(method):
    prices = {"reserve_price": 0, "down_reserve_price": 100, "deployment_price": [50, 30]}
    outages = skopf.Outages({"G1": 0.05})
    problem = skopf.ReserveScheduling(units([10, 30]), **prices, outages=outages)
    assert_allclose(skopf.SAASolver(problem, method=method).solve([[100.0]]).cost, 1100)
    paid = skopf.RiskLimitingDispatch(
        units([-10], pmax=100), shortfall_price=40, surplus_price=40, outages=outages
    )
    found = skopf.SAASolver(paid, method=method).solve([[100.0]])
    assert_allclose(found.cost, 0.95 * -1000 + 0.05 * 4000)


SQUARE = [[2, 0, 0, 3, 0.1, 20, 0]]


@pytest.mark.parametrize(
    ("costs", "prices", "columns", "news"),
    [
        ([10, 40], {"reserve_price": 3, "deployment_price": 40}, {}, "taking it back earns"),
        ([20, 25], {"reserve_price": 30}, {"price_G1": 80, "price_G2": 90}, "reserve is a cheaper"),
        ([20, 25], {}, {"price_G1": 180, "price_G2": 190}, "shedding load is cheaper"),
        ([20, 250], {"penalty_price": 100}, {}, "shedding load is cheaper"),
        ([-20, 25], {"surplus_price": 0}, {}, "only spilled earns"),
        (SQUARE, {"deployment_price": "cost"}, {"price_G1": 5}, "falls at first"),
        (SQUARE, {"deployment_price": "average"}, {}, "never produced"),
        (SQUARE, {"reserve_price": 70}, {"pmax_G1": 400}, "costs 100"),
    ],
)
def test_prices_that_pay_for_nothing_warn_on_every_way_in(costs, prices, columns, news):
    problem = skopf.ReserveScheduling(units(costs), **prices)
    X, idle = pd.DataFrame([{1: 100.0, **columns}]), np.zeros((1, 3 * len(costs)))
    calls = [
        lambda: skopf.FixedMarginDispatch(problem).fit(X),
        lambda: skopf.SAASolver(problem).solve([[100.0]], conditions=X),
        lambda: skopf.out_of_sample_cost(problem, idle, [[100.0]], conditions=X),
    ]
    if columns:
        fitted = skopf.FixedMarginDispatch(problem).fit(X[[1]])
        calls += [lambda: fitted.predict(X)] * 2 + [lambda: skopf.schedule(fitted, X)]
    for call in calls:
        with pytest.warns(DataWarning, match=news):
            call()


def test_new_files_and_pickles_keep_both_rules(tmp_path):
    grid = units([[2, 0, 0, 3, 0.1, 20, 0], [2, 0, 0, 3, 0, -5, 0]])
    problem = skopf.ReserveScheduling(grid, deployment_price="cost")
    X = pd.DataFrame({1: [250.0, 300.0], "price_G2": [-5.0, -30.0]})
    solver = skopf.SAASolver(problem, n_scenarios=20, random_state=0).fit(X)
    skopf.save(solver, tmp_path / "model.skopf")
    for copy in (skopf.load(tmp_path / "model.skopf"), pickle.loads(pickle.dumps(solver))):
        assert copy.problem.deployment_price == "cost"
        assert_allclose(copy.score(X), solver.score(X), 1e-9)
