"""A three-winding transformer trips whole, and of parallel circuits only one trips."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skopf
from benchmarks.plain_failures import PowerFlow, emergency_limits
from skopf.exceptions import DataWarning
from skopf.problems import formulate
from skopf.solvers.flows.overloads import worst_overloads
from skopf.solvers.recourse.solver import RecourseSolver
from tests.failures import failing_problem, small_grid
from tests.grids import random_decisions, random_loads

pytestmark = pytest.mark.filterwarnings("ignore::skopf.exceptions.DataWarning")

BY_BRANCH = ("from_bus", "to_bus", "reactance", "shift", "flow_min", "flow_max", "ratings")


def with_branches(grid, rows, **changes):
    """An ordinary grid of these branches, with no security."""
    kept = {name: getattr(grid, name)[rows] for name in BY_BRANCH}
    names = tuple(np.array(grid.branch_names)[rows])
    plain = {"circuits": 1, "star_buses": (), "secured_outages": (), "skipped_outages": ()}
    return replace(grid, **{**kept, **plain, "branch_names": names, **changes})


def circuit_by_circuit(grid):
    rows = np.repeat(np.arange(grid.n_branches), grid.circuits.astype(int))
    grid, n = with_branches(grid, rows), grid.circuits[rows]
    limits = {"flow_min": grid.flow_min / n, "flow_max": grid.flow_max / n}
    return replace(grid, reactance=grid.reactance * n, ratings=grid.ratings / n[:, None], **limits)


def with_transformers(grid, seed):
    """Three more, of which one has a winding with no reactance and one a negative winding."""
    rng, n, stars = np.random.default_rng(seed), grid.n_buses, grid.n_buses + np.arange(3)
    ends = np.array([np.concatenate([rng.choice(n, 3, False) for _ in stars]), stars.repeat(3)])
    ends = np.where(rng.random(9) < 0.5, ends, ends[::-1])
    reactance, rating = rng.uniform(5e-4, 2e-3, 9), rng.uniform(20, 60, 9)
    reactance[[seed % 3, 4]], shift = (0, -1e-4), np.r_[np.zeros(8), 0.005]
    added = (*ends, reactance, shift, -rating, rating, rating[:, None] * [1, 1.2, 0])
    branches = {k: np.r_[getattr(grid, k), v] for k, v in zip(BY_BRANCH, added, strict=True)}
    buses = {name: np.r_[getattr(grid, name), 0, 0, 0] for name in ("load", "fixed_load")}
    names = dict.fromkeys(("bus_names", "zones", "branch_names", "skipped_outages"), ())
    ids = np.r_[grid.bus_ids, 1, 2, 3]
    return replace(grid, bus_ids=ids, star_buses=stars, **branches, **buses, **names)


def costs(problem, seed, **changes):
    problem = clone(problem).set_params(**changes)
    loads = random_loads(problem.grid, (2, 6), seed) * (problem.grid.load != 0)
    return skopf.out_of_sample_cost(problem, random_decisions(formulate(problem), 2, seed), loads)


@pytest.fixture(params=["kernel", "highs"])
def either_solver(request, monkeypatch):
    if request.param == "kernel":
        monkeypatch.setattr(RecourseSolver, "_run_highs", lambda *_: pytest.fail("It gave up."))
    else:
        monkeypatch.setattr(RecourseSolver, "_run_kernel", lambda *_: [])


@pytest.mark.usefixtures("either_solver")
@pytest.mark.parametrize(("seed", "n_buses"), [(0, 5), (1, 7), (2, 6), (3, 8), (4, 40)])
def test_a_bundle_costs_what_its_circuits_do(seed, n_buses):
    problem = failing_problem(seed, "", n_buses)
    circuits = np.random.default_rng(seed).integers(1, 4, problem.grid.n_branches)
    bundled = replace(problem.grid, circuits=circuits)
    secure, apart = (
        grid.with_security(rating=grid.emergency_rating)
        for grid in (bundled, circuit_by_circuit(bundled))
    )
    assert secure.skipped_outages == apart.skipped_outages
    outages = skopf.Outages(branches=0.005 * (n_buses < 10))
    assert_allclose(*(costs(problem, seed, grid=g, outages=outages) for g in (secure, apart)), 1e-6)


@pytest.mark.parametrize(("seed", "n_buses"), [(0, 5), (1, 7), (2, 6), (3, 45), (4, 45)])
def test_limits_are_those_of_the_grid_without_a_transformer(seed, n_buses):
    grid = with_transformers(failing_problem(seed, "", n_buses).grid, seed)
    whole, (low, high) = PowerFlow(grid), emergency_limits(grid)
    injections = 10 * np.random.default_rng(seed).standard_normal((20, grid.n_buses))
    injections[:, -3:] = 0
    for island in whole.islands.astype(bool):
        injections[:, island.argmax()] -= injections[:, island].sum(axis=1)
    flows, checked = injections @ whole.ptdf.T + whole.idle, 0
    normal = np.maximum(flows - grid.flow_max, grid.flow_min - flows).max(axis=1, initial=0)
    for windings in grid.n_branches - 9 + np.arange(9).reshape(3, 3):
        left = np.delete(np.arange(grid.n_branches), windings)
        rebuilt = PowerFlow(with_branches(grid, left))
        if len(rebuilt.islands) > len(whole.islands) + 1:
            assert grid.branch_names[windings[0]] in grid.with_security().skipped_outages
            continue
        after, checked = injections @ rebuilt.ptdf.T + rebuilt.idle, checked + 1
        worst = np.maximum(after - high[left], low[left] - after).max(axis=1)
        for winding in windings:
            secure = grid.with_security(grid.branch_names[winding], rating=grid.emergency_rating)
            rows = secure.limits.matrix(secure.limits.number(left, winding))
            assert_allclose((rows @ flows.T).T, after, atol=1e-6)
            assert_allclose(worst_overloads(secure, flows), np.maximum(normal, worst), atol=1e-6)
    assert checked


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 8])
def test_the_kernel_keeps_those_limits(seed, monkeypatch):
    problem = failing_problem(seed, "", 7)
    grid = with_transformers(problem.grid, seed)
    grid = grid.with_security(grid.with_security().secured_outages[-3:], rating=0.8)
    with monkeypatch.context() as patch:
        patch.setattr(RecourseSolver, "_run_highs", lambda *_: pytest.fail("It gave up."))
        found = costs(problem, seed, grid=grid)
    monkeypatch.setattr(RecourseSolver, "_run_kernel", lambda *_: [])
    assert_allclose(found, costs(problem, seed, grid=grid), 1e-6)


@pytest.mark.usefixtures("either_solver")
@pytest.mark.parametrize("seed", [0, 1, 5])
def test_a_transformer_fails_whole(seed):
    problem = failing_problem(seed, "", 6)
    grid = with_transformers(problem.grid.with_security([]), seed)
    rebuilt = with_branches(grid, np.arange(grid.n_branches - 3))
    expected = 0.7 * costs(problem, seed, grid=grid) + 0.3 * costs(problem, seed, grid=rebuilt)
    for name in grid.branch_names[-3:]:
        outages = skopf.Outages(branches={name: 0.3})
        assert_allclose(costs(problem, seed, grid=grid, outages=outages), expected, 1e-6)


def substation(load, lines=((1, 2),)):
    """A transformer between buses 1, 2 and 3, with bus 4 as its star point."""
    ends = [*lines, (1, 4), (2, 4), (3, 4)]
    grid = small_grid(ends, [80] * len(lines) + [200] * 3, [*load, 0], (0, 1), [20, 50])
    return replace(grid, star_buses=[3])


def known_cost(grid, **options):
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=1000, **options)
    return skopf.SAASolver(problem).solve(grid.load[None]).cost


def test_an_idle_tertiary_is_no_reason_to_skip_a_transformer():
    idle, loaded = substation([0, 140, 0]).with_security(), substation([0, 130, 10])
    assert (idle.secured_outages, idle.skipped_outages) == (("1-2", "1-4"), ())
    for winding in ("1-4", "2-4", "3-4"):
        assert known_cost(idle.with_security(winding)) == pytest.approx(80 * 20 + 60 * 50)
        with pytest.raises(ValueError, match="would split"):
            loaded.with_security(winding)
    assert loaded.with_security().skipped_outages == ("1-4",)


def test_a_transformer_may_leave_three_islands():
    grid = substation([0, 100, 10], lines=())
    problem = skopf.RiskLimitingDispatch(
        grid, shortfall_price=1000, outages=skopf.Outages(branches=0.1)
    )
    cost = skopf.out_of_sample_cost(problem, [[110, 0]], grid.load[None])
    assert cost == pytest.approx(110 * 20 + 0.1 * 110 * 1000)
    assert grid.network.cut_off(0).tolist() == [True, True, False, False]


def test_two_windings_with_a_probability_are_pointed_out():
    with pytest.warns(DataWarning, match="1-4, 3-4 are windings of one transformer"):
        known_cost(substation([0, 9, 0]), outages=skopf.Outages(branches={"1-4": 0.1, "3-4": 0.1}))


@pytest.fixture
def double():
    return replace(small_grid([(1, 2)], [160], [0, 140], (0, 1), [20, 50]), circuits=2)


@pytest.mark.usefixtures("either_solver")
def test_a_rating_column_is_that_of_all_circuits(double):
    table = pd.DataFrame({1: 0.0, 2: 140.0, "rating_1-2": [160, 200]})
    for grid, outages, share in (
        (double.with_security(), None, 1),
        (double, skopf.Outages(branches={"1-2": 0.1}), 0.1),
    ):
        problem = skopf.RiskLimitingDispatch(grid, shortfall_price=1000, outages=outages)
        cost = skopf.out_of_sample_cost(problem, [[140, 0]] * 2, table[[1, 2]], conditions=table)
        assert_allclose(cost, 2800 + share * 1000 * np.array([60, 40]))


def test_a_report_prices_the_whole_rating(double):
    errors, X = skopf.GaussianErrors(rel_std=0), double.load[None]
    for grid, outages in ((double.with_security(), None), (double, skopf.Outages(branches=0.1))):
        problem = skopf.RiskLimitingDispatch(grid, shortfall_price=1000, outages=outages)
        solver = skopf.SAASolver(problem, uncertainty=errors, n_scenarios=2).fit(X)
        limits = skopf.report(solver, X[0], n_scenarios=2).decision_limits
        # One more MW of rating is half a MW after the outage, moved from 50 to 20 $/MWh.
        assert limits["price"].to_dict() == pytest.approx({"1-2 after 1-2 trips": 15})


@pytest.mark.parametrize("cls", [skopf.QuantileMarginDispatch, skopf.TwoStageDCOPFRegressor])
def test_estimators_and_their_files_know_what_trips(cls, tmp_path):
    grid = substation([0, 140, 10], [(1, 2), (2, 3)])
    grid = replace(grid, circuits=[2, 1, 1, 1, 1]).with_security()
    problem = skopf.ReserveScheduling(grid, outages=skopf.Outages(branches=0.01))
    X = skopf.make_forecasts(grid, 8, random_state=0)
    quick = {"n_steps": 4, "hidden_sizes": (8,), "tol": None, "random_state": 0}
    est = cls(problem, **quick if cls is skopf.TwoStageDCOPFRegressor else {}).fit(X)
    skopf.save(est, tmp_path / "model.skopf")
    for copy in (skopf.load(tmp_path / "model.skopf"), pickle.loads(pickle.dumps(est))):
        assert copy.problem.grid == grid != replace(grid, star_buses=())
        assert copy.score(X[:2]) == pytest.approx(est.score(X[:2]), rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"circuits": 0.5}, "less than one circuit"),
        ({"circuits": [2, 2]}, "one per branch"),
        ({"circuits": 2}, "not the windings"),
        ({"star_buses": [9]}, "star_buses must list bus positions"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        replace(substation([0, 9, 0]), **changes)
