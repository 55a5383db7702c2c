import numpy as np
import pytest
import torch
from scipy import stats

import skopf
from benchmarks.plain import plain_solve
from tests.grids import one_bus, random_loads, random_problem


def network(problem, X, trained):
    options = {"hidden_sizes": (8,), "n_steps": 30 if trained else 1, "random_state": 0}
    estimator = skopf.TwoStageDCOPFRegressor(problem, tol=None, **options).fit(X)
    if not trained:
        rng = np.random.default_rng(0)
        for weight in estimator.net_.module_.parameters():
            weight.data.copy_(torch.tensor(rng.standard_normal(weight.shape)))
        estimator._adopt(estimator.net_)
    return estimator


@pytest.mark.parametrize("trained", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_never_below_the_true_gap(seed, trained):
    problem = random_problem(seed)
    X = random_loads(problem.grid, (20,), seed)
    estimator = network(problem, X, trained)
    X, own = X[:2], estimator.predict(X[:2])
    scenarios = skopf.GaussianErrors().sample(X, 20, np.random.default_rng(0))
    optimum = np.array([plain_solve(problem, sample, "CLARABEL") for sample in scenarios])

    def true_gap(decisions):
        return (skopf.out_of_sample_cost(problem, decisions, scenarios) - optimum) / np.abs(optimum)

    for tolerance in (None, 1e-4, 0.02, 0.5):
        audit = skopf.audit(estimator, X, tolerance=tolerance, scenarios=scenarios)
        assert (audit.original_gap >= true_gap(own) - 1e-7).all()
        assert (audit.gap >= true_gap(audit.decisions) - 1e-7).all()
        np.testing.assert_array_equal(audit.decisions[~audit.improved], own[~audit.improved])
        if tolerance is None:
            assert not audit.improved.any()
            np.testing.assert_allclose(audit.gap, true_gap(own), 1e-5, 1e-6)
        else:
            assert (audit.gap <= tolerance).all()
            assert (true_gap(own)[audit.improved] > 0.99 * tolerance / (1 + tolerance)).all()
    assert list(audit.to_frame(["a", "b"]).index) == ["a", "b"]


def test_the_default_sample_is_that_of_the_exact_solver():
    problem = random_problem(1)
    X = random_loads(problem.grid, (2,), 0)
    solver = skopf.SAASolver(problem, n_scenarios=30, random_state=3).fit(X)
    assert skopf.audit(solver, X, n_scenarios=30, random_state=3).gap.max() < 1e-6
    assert skopf.audit(solver, X, n_scenarios=30, random_state=4).gap.max() > 1e-5


def test_the_interval_covers_the_newsvendors_true_gap():
    problem = skopf.RiskLimitingDispatch(one_bus(costs=20), shortfall_price=100)
    X = np.linspace(80, 120, 20)[:, None]
    table = skopf.gap_interval(skopf.FixedMarginDispatch(problem).fit(X), X, n_scenarios=100)
    true_gap = 100 * 0.05 * X[:, 0] * (stats.norm.pdf(0) - stats.norm.pdf(stats.norm.ppf(0.8)))
    assert (table["upper"] >= true_gap).mean() >= 0.85
    assert (table["upper"] < 1.6 * true_gap).all()
    np.testing.assert_allclose(
        table["upper_share"] * (table["cost"] - table["mean_gap"]), table["upper"]
    )


@pytest.mark.parametrize(
    ("function", "option"),
    [
        (skopf.audit, {"tolerance": 0}),
        (skopf.audit, {"tolerance": 5}),
        (skopf.audit, {"n_scenarios": 0}),
        (skopf.gap_interval, {"confidence": 95}),
        (skopf.gap_interval, {"n_replications": 1}),
    ],
)
def test_bad_options_are_named(function, option):
    estimator = skopf.FixedMarginDispatch(skopf.RiskLimitingDispatch(one_bus())).fit([[100.0]])
    with pytest.raises(ValueError, match=next(iter(option))):
        function(estimator, [[100.0]], **option)
