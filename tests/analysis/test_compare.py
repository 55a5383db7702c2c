import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

import skopf
from tests.estimators.cases import X, Y, frame, make
from tests.grids import one_bus

BASELINES = ["Ignoring uncertainty", "Fixed reserve margin", "Perfect foresight"]
ONE_BUS = skopf.RiskLimitingDispatch(one_bus(), shortfall_price=100, surplus_price=3)
FORECASTS = np.array([[80.0], [100.0], [130.0]])


def test_every_figure_by_hand():
    loads = FORECASTS + np.random.default_rng(0).normal(0, 5, (3, 7))
    est = make("margin", ONE_BUS, margin=0.1).fit(FORECASTS)
    table = skopf.compare(
        {"ours": est},
        FORECASTS,
        loads[..., None],
        reference=BASELINES[0],
        baselines=["deterministic", "margin", "foresight"],
    )

    def cost(p):
        return (20 * p + 100 * (loads - p).clip(0) + 3 * (p - loads).clip(0)).mean(axis=1)

    dispatches = [1.1 * FORECASTS, FORECASTS, (1 + table.attrs["margin"]) * FORECASTS, loads]
    costs = np.array([cost(p) for p in dispatches])
    excess = 100 * (costs - costs[1]) / costs[1].mean()
    assert table.index.tolist() == ["ours", *BASELINES]
    assert_allclose(table["cost"], costs.mean(axis=1))
    assert_allclose(table["gap_percent"], excess.mean(axis=1), atol=1e-6)
    assert_allclose(table["gap_se_percent"], excess.std(axis=1, ddof=1) / 3**0.5, atol=1e-6)
    assert table["seconds_per_decision"].notna().tolist() == [True, True, True, False]
    # The newsvendor's quantile is 80 / 103, or 0.76 standard deviations of 5%.
    assert table.attrs["margin"] == pytest.approx(0.76 * 0.05, abs=0.015)


def test_baselines_bracket_the_exact_solver():
    problem = skopf.ReserveScheduling(make("saa").problem.grid, penalty_price=400)
    rough, exact = make("margin", problem).fit(X), make("saa", problem, n_scenarios=300)
    table = skopf.compare([rough, exact], frame(X[:3]), n_scenarios=100)
    assert table.attrs["reference"] == "SAASolver" and not hasattr(exact, "uncertainty_")
    ranked = table.loc[[BASELINES[2], "SAASolver", BASELINES[1], BASELINES[0]], "cost"]
    assert (np.diff(ranked) > 0).all()


def test_all_are_scored_in_the_first_estimators_world():
    first = make("margin").fit(X)
    easy = skopf.ReserveScheduling(first.problem.grid, penalty_price=100)
    second = make("margin", easy, uncertainty=skopf.GaussianErrors(0.001))
    pipeline = make_pipeline(SimpleImputer(), second).fit(X)
    table = skopf.compare([first, pipeline, first], X[:2], baselines=())
    assert table.index.tolist() == ["FixedMarginDispatch", "Pipeline", "FixedMarginDispatch (2)"]
    assert_allclose(table["cost"], -first.score(X[:2]))
    pinned = {"problem": easy, "uncertainty": second.uncertainty}
    table = skopf.compare(first, X[:2], baselines="deterministic", **pinned)
    assert table["cost"].iloc[0] == pytest.approx(-pipeline.score(X[:2]))


def test_an_unfitted_solver_keeps_its_fitted_error_model():
    solver = make("saa", uncertainty=skopf.HistoricalErrors().fit(X, Y))
    cost = skopf.compare([solver], X[:2], baselines=())["cost"].item()
    assert cost == pytest.approx(-solver.fit(X).score(X[:2]))


def test_misuse_is_named():
    est = make("margin").fit(X)
    for estimators, options, message in (
        ([], {}, "empty"),
        ([est], {"reference": "best"}, "reference must be"),
        ([est], {"baselines": ["oracle"]}, "baselines may hold"),
        ({BASELINES[0]: est}, {}, "name of its own"),
    ):
        with pytest.raises(ValueError, match=message):
            skopf.compare(estimators, X, **options)
    with pytest.raises(NotFittedError):
        skopf.compare([est, make("network")], X[:2], baselines=())
