"""Day-ahead prices: closed forms, and the slopes of each estimator's least cost."""

import pickle

import numpy as np
import pandas as pd
import pytest

import skopf
from skopf.exceptions import SolverError
from skopf.first_stage.margins import day as margins_day
from skopf.first_stage.margins import quantiles
from skopf.first_stage.margins.committed import QuantileDay
from skopf.solvers.lp.joined import JoinedProgram, Programs
from tests.failures import failing_problem, small_grid
from tests.grids import ANY_PRICES, one_bus
from tests.inputs.rows import random_rows
from tests.persistence.pickled import opened, stored
from tests.scheduling import test_exact
from tests.scheduling.committed_days import EXPECTED, random_day
from tests.scheduling.priced_days import assert_between_slopes, compare, uncommitted
from tests.scheduling.test_margins import estimators

pytestmark = [
    ANY_PRICES,
    pytest.mark.filterwarnings(f"ignore:{EXPECTED}"),
    pytest.mark.filterwarnings("ignore::skopf.exceptions.ExtrapolationWarning"),
]
DETERMINISTIC = [skopf.SAASolver, skopf.FixedMarginDispatch, skopf.QuantileMarginDispatch]


def certain(kind, grid, X):
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=500)
    return kind(problem, uncertainty=skopf.GaussianErrors(0.0)).fit(X)


@pytest.mark.parametrize(
    ("seed", "commits"),
    [
        (5, True),  # Storage, a link, outages, renewables, security and conditions.
        (8, True),  # Cost curves, renewables and half hours.
        (26, True),  # CVaR, outages and storage.
        (10, False),  # Cost curves, storage, security and quarter hours.
        (39, False),  # CVaR, outages and a link, without reserves.
        (7, False),  # One scenario.
    ],
)
def test_exact_prices_lie_between_the_plain_model_s_slopes(seed, commits):
    compare(random_day(seed), commits, count=2)


@pytest.mark.parametrize(("seed", "commits"), [(3, False), (47, True)])
def test_a_fixed_margin_s_prices_lie_between_the_slopes_of_its_own_model(seed, commits):
    compare(random_day(seed), commits, margin=0.1, count=2)


def test_a_quadratic_cost_gives_its_marginal_cost():
    grid = one_bus().with_generators([1], costs=[[2, 0, 0, 3, 0.1, 10, 0]], pmax=200)
    X = np.array([[40.0], [130.0]])
    day = skopf.schedule(certain(skopf.SAASolver, grid, X), X)
    assert day.prices[1].tolist() == pytest.approx([18, 36], abs=0.01)


@pytest.mark.parametrize("kind", DETERMINISTIC)
def test_a_full_line_splits_the_prices_and_has_one_itself(kind):
    grid = small_grid([(1, 2), (2, 3), (1, 3)], [99, 99, 40], [0, 0, 90], (0, 2), [10, 40], 200)
    index = pd.date_range("2030", periods=2, freq="30min")
    X = pd.DataFrame([[0, 0, 30], [0, 0, 90.0]], index, grid.bus_ids)
    buses, limits = skopf.schedule(certain(kind, grid, X), X)._prices
    assert buses.index.equals(index) and buses.columns.tolist() == [1, 2, 3]
    assert buses.to_numpy() == pytest.approx(np.array([[10, 10, 10], [10, 25, 40]]), abs=1e-3)
    # Two thirds of a MW from bus 1 to bus 3 take the direct line.
    assert limits.to_dict("list") == {"1-3": pytest.approx([0, 45], abs=1e-3)}


@pytest.mark.parametrize("kind", DETERMINISTIC)
def test_a_unit_at_its_start_up_or_shut_down_ramp_does_not_set_the_price(kind):
    grid = one_bus().with_generators([1, 1], costs=[10, 50], pmin=[20, 0], pmax=100)
    X = pd.DataFrame({"1": 80.0, "status_G1": [0, np.nan, np.nan, np.nan, 0]})
    rules = skopf.Commitment(startup_ramp={"G1": 30}, shutdown_ramp={"G1": 40}, startup_cost=70)
    day = skopf.schedule(certain(kind, grid, X), X, commitment=rules)
    assert day.prices[1].tolist() == pytest.approx([50, 50, 10, 50, 50], abs=1e-3)
    assert day._prices.limits.shape == (5, 0)


def test_prices_are_those_of_the_schedule_s_own_draws():
    day = random_day(28)
    model = skopf.SAASolver(day.problem, n_scenarios=9, n_jobs=1, random_state=0).fit(day.X)
    drawn, draw = [], model._samples
    model._samples = lambda horizon: drawn.append(draw(horizon)) or drawn[-1]
    rough = skopf.schedule(model, day.X, commitment=day.commitment(), tol=0.3)
    assert np.isfinite(rough.prices).all(axis=None)
    for first, again in zip(*drawn, strict=True):
        assert np.array_equal(first.loads, again.loads)
        assert np.array_equal(first.weights, again.weights)


def test_prices_follow_from_the_statuses_and_not_from_the_dispatch():
    day = random_day(31).with_all(ramp=np.inf, ramp_down=np.inf, band=np.nan)
    model = skopf.SAASolver(day.problem, n_jobs=1)
    result = day.schedule(model, tol=0.05)
    frame = result.to_frame()
    assert frame[["up", "down"]].max(axis=None) > 1
    frame[["up", "down"]] = 0.0
    options = {"scenarios": day.scenarios, "commitment": day.commitment()}
    assert skopf.Schedule.from_frame(model, day.X, frame, **options).prices.equals(result.prices)


def test_old_pickles_give_prices_if_they_kept_enough():
    with pytest.raises(ValueError, match=r"did not keep its ramp limits.*schedule again"):
        _ = opened("schedules", next(iter(stored("schedules")))).prices
    report = opened("reports", next(iter(stored("reports"))))
    assert report.prices.index.equals(report.buses.index) and np.isfinite(report.prices).all()


def test_a_solve_that_fails_is_not_blamed_on_the_schedule(monkeypatch):
    day = uncommitted(random_day(28)).schedule(commitment=None)
    monkeypatch.setattr("skopf.solvers.benders.day.MAX_ITERATIONS", 1)
    with pytest.raises(SolverError, match="prices were not found"):
        _ = day.prices


def test_a_pickled_schedule_has_the_same_prices_whatever_became_of_its_estimator():
    problem = failing_problem(5, "")
    loads, ramp, storage = test_exact.random_day(problem.grid, 5)
    X, model = loads[:, 0], skopf.SAASolver(problem, n_scenarios=5, n_jobs=1).fit(loads[:, 0])
    day = skopf.schedule(model, X, ramp, storage)
    copy, expected = pickle.loads(pickle.dumps(day)), day.prices
    model.set_params(uncertainty=skopf.GaussianErrors(0.3)).fit(X)
    assert copy.prices.equals(expected) and day.prices.equals(expected)


@pytest.mark.parametrize(("seed", "traits"), [(0, "secure"), (7, "outages risk")])
def test_the_prices_of_margins_lie_between_the_slopes_of_their_lp(seed, traits, monkeypatch):
    problem = failing_problem(seed, traits)
    grid, (_, ramp, storage) = problem.grid, test_exact.random_day(problem.grid, seed)
    X, solves = random_rows(grid, 3, seed, ("status", "price", "rating")), []
    for module in (margins_day, quantiles):
        solve = module.solve_periods
        monkeypatch.setattr(module, "solve_periods", lambda *a, f=solve: solves.append(a) or f(*a))

    def least_cost(more):
        """Of the last LP, stated in full and solved from cold."""
        (posed, coupling), groups = solves[-1], []
        for lp, periods, terms, offsets in posed:
            ends = (lp.origins(lp.references(lp.case, x * more[periods])) for x in (1, 0))
            moved = offsets + np.pad(np.subtract(*ends), [(0, 0), (lp.n_fixed, 0)])
            groups.append(Programs(lp.lp, terms, moved, periods, lp.variables.to_decision))
        return JoinedProgram(groups, coupling).lp.solve()

    for estimator in estimators(problem, X, seed)[:2]:
        for options in ({}, {"ramp": ramp, "storage": storage}):
            prices = skopf.schedule(estimator, X, **options).prices
            assert_between_slopes(prices, least_cost)


@pytest.mark.parametrize("seed", [3, 5])
def test_committed_quantiles_have_the_slopes_of_their_lp(seed, monkeypatch):
    day, priced, prices = random_day(seed), [], QuantileDay.prices
    monkeypatch.setattr(QuantileDay, "prices", lambda *a: priced.append(a[0]) or prices(*a))
    result = day.schedule(skopf.QuantileMarginDispatch(day.problem, n_jobs=1), tol=0.05)
    found, (model,) = result.prices, priced
    forecasts = [row._loads for row in model._rows]

    def least_cost(more):
        plants = (0, day.problem.grid.n_renewables)
        for row, loads, megawatts in zip(model._rows, forecasts, more, strict=True):
            row._loads = loads + np.pad(megawatts, plants)  # Its margins stay.
        model._build()
        point = model._solve()
        assert np.array_equal(point.status, result.status)
        return point.cost

    assert_between_slopes(found, least_cost)
