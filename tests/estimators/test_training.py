"""What training achieves, and what it leaves alone."""

import random

import numpy as np
import pytest
import torch
from scipy import stats
from threadpoolctl import threadpool_info

import skopf
from skopf.exceptions import ExtrapolationWarning, TrainingError
from skopf.nn import batches, training
from skopf.solvers.recourse.solver import RecourseSolver
from tests.grids import one_bus, random_loads, random_problem


@pytest.fixture(scope="module")
def case():
    grid = skopf.load_grid("case30_ieee")
    problem, X = skopf.ReserveScheduling(grid), skopf.make_forecasts(grid, 300, random_state=0)
    test = skopf.make_forecasts(grid, 20, random_state=1)
    return problem, X, test, skopf.SAASolver(problem, random_state=0).fit(X).score(test)


@pytest.mark.parametrize(
    ("kind", "options", "largest_gap"),
    [
        (skopf.TwoStageDCOPFRegressor, {"tol": None}, 0.002),
        (skopf.TwoStageDCOPFRegressor, {"refine": 0, "tol": None}, 0.01),
        (skopf.AffinePolicyRegressor, {}, 0.01),
        (skopf.AffinePolicyRegressor, {"first_stage": "lp", "n_scenarios": 100}, 0.01),
    ],
)
def test_training_nears_the_exact_solver(case, kind, options, largest_gap):
    problem, X, test, exact = case
    estimator = kind(problem, hidden_sizes=(32,), n_steps=300, random_state=0, **options).fit(X)
    assert estimator.score(test) / exact - 1 < largest_gap
    assert skopf.FixedMarginDispatch(problem).fit(X).score(test) / exact - 1 > 0.05


def test_one_bus_learns_the_newsvendor_quantile():
    problem = skopf.RiskLimitingDispatch(one_bus(costs=20), shortfall_price=100)
    X = np.linspace(50, 150, 30)[:, None]
    estimator = skopf.TwoStageDCOPFRegressor(problem, n_steps=200, tol=None, random_state=0).fit(X)
    np.testing.assert_allclose(estimator.predict(X), X * stats.norm.ppf(0.8, 1, 0.05), rtol=0.005)


def test_refine_zero_takes_no_exact_price_while_training(case, monkeypatch):
    monkeypatch.setattr(batches.ExactPrices, "__call__", lambda *_: pytest.fail("exact prices"))
    estimator = skopf.TwoStageDCOPFRegressor(case[0], refine=0, n_steps=10).fit(case[1])
    assert estimator.net_.history[:, "exact"] == [False]


@pytest.mark.parametrize("architecture", ["anchored", "paper"])
@pytest.mark.parametrize("seed", range(4))
def test_predict_is_the_torch_network(architecture, seed):
    problem = random_problem(seed)
    X = random_loads(problem.grid, (30,), seed) * np.linspace(0.2, 2, 30)[:, None]
    estimator = skopf.TwoStageDCOPFRegressor(
        problem, architecture=architecture, n_steps=20, tol=None
    ).fit(X)
    np.testing.assert_allclose(estimator.predict(X), estimator.net_.predict(X), atol=5e-3)


@pytest.mark.parametrize("architecture", ["anchored", "paper"])
def test_a_seed_fixes_the_model_and_global_state_is_untouched(case, architecture, monkeypatch):
    monkeypatch.setattr(training, "_HEAVY_KERNEL", 0)
    problem, X, test, _ = case

    def global_state():
        threads = torch.get_num_threads(), [pool["num_threads"] for pool in threadpool_info()]
        numpy_state = np.random.get_state()[1].tolist()  # noqa: NPY002
        return torch.get_rng_state().tolist(), numpy_state, random.getstate(), threads

    def predictions(seed, n_jobs):
        options = {"architecture": architecture, "n_steps": 15, "n_jobs": n_jobs}
        estimator = skopf.TwoStageDCOPFRegressor(problem, random_state=seed, **options).fit(X)
        return estimator.predict(test)

    before, first = global_state(), predictions(0, 1)
    np.testing.assert_array_equal(first, predictions(0, 2))
    assert not np.array_equal(first, predictions(None, 1))
    assert global_state() == before


@pytest.mark.parametrize("learning_rate", [1e3, 1e30])
def test_divergence_raises(case, learning_rate):
    estimator = skopf.TwoStageDCOPFRegressor(case[0], n_steps=60, learning_rate=learning_rate)
    with pytest.raises(TrainingError, match="diverged"):
        estimator.set_params(random_state=0).fit(case[1])
    assert not hasattr(estimator, "net_")


@pytest.mark.parametrize("verbose", [0, 1])
def test_progress_bar(case, capsys, verbose):
    skopf.TwoStageDCOPFRegressor(case[0], n_steps=3, verbose=verbose).fit(case[1])
    out, err = capsys.readouterr()
    assert out == "" and ("3/3" in err if verbose else err == "")


def test_predict_warns_only_far_outside_the_training_forecasts(case):
    problem, X, _, _ = case
    estimator = skopf.TwoStageDCOPFRegressor(problem, n_steps=2, random_state=0).fit(X)
    estimator.predict(skopf.make_forecasts(problem.grid, 3000, random_state=5))
    one_bus_off = X[:2].copy()
    one_bus_off[1, 2] *= 10
    with pytest.warns(ExtrapolationWarning, match="1 of 2 .* row 1 .* at bus 3"):
        estimator.predict(one_bus_off)
    with pytest.warns(ExtrapolationWarning, match="in total"):
        estimator.predict(problem.grid.load[None] * 1.4)


@pytest.mark.parametrize("first_stage", ["network", "lp"])
def test_affine_recourse_is_affine_until_a_line_would_break(first_stage):
    grid = skopf.load_grid("case5_pjm")
    X = np.repeat(skopf.make_forecasts(grid, 2, random_state=0), 60, axis=0)
    y = X * np.random.default_rng(0).normal(1, 0.15, X.shape)
    options = {"first_stage": first_stage, "n_steps": 20, "n_scenarios": 4, "random_state": 0}
    estimator = skopf.AffinePolicyRegressor(skopf.RiskLimitingDispatch(grid), **options).fit(X)
    shares, at_bus = estimator.participation_, np.eye(5)[grid.generator_bus]
    assert shares.shape == (5,) and shares.min() >= 0 and shares.sum() == pytest.approx(1)

    p = estimator.predict(X[::60]).repeat(60, axis=0)
    raw = np.outer(y.sum(axis=1) - p.sum(axis=1), shares @ at_bus)
    overload = (np.abs(grid.network.flows(p @ at_bus + raw - y)) - grid.flow_max).max(axis=1)
    broken = overload > 1e-6
    assert broken.any() and not broken.all()
    recourse = estimator.predict_recourse(X, y)
    np.testing.assert_allclose(recourse.adjustment[~broken], raw[~broken], atol=1e-6)
    assert (np.abs(recourse.flows) <= grid.flow_max + 1e-6).all()
    row = estimator.line_violations(X[:1], y[None, :60]).iloc[0]
    overloads = overload[:60][broken[:60]]
    np.testing.assert_allclose(row, [broken[:60].mean(), overloads.mean(), overloads.max()])


def test_recourse_cost_is_the_price_of_its_adjustment():
    problem = random_problem(2)
    X, y = (random_loads(problem.grid, (8,), seed) for seed in (0, 1))
    estimator = skopf.TwoStageDCOPFRegressor(problem, n_steps=5, random_state=0).fit(X)
    recourse = estimator.predict_recourse(X, y)
    short, surplus = recourse.adjustment.clip(0), (-recourse.adjustment).clip(0)
    expected = short @ problem.shortfall_price + surplus @ problem.surplus_price
    np.testing.assert_allclose(recourse.cost, expected)
    exact = RecourseSolver(estimator.formulation_).solve(estimator.predict(X), y[:, None]).cost
    assert (recourse.cost >= exact[:, 0] - 1e-6).all()
