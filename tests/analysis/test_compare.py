import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

import skopf
from skopf.analysis.baselines import _spread_rows
from skopf.analysis.compare import gap_table
from skopf.exceptions import DataWarning
from tests.estimators.cases import X, Y, frame, make
from tests.grids import one_bus

BASELINES = ["Ignoring uncertainty", "Fixed reserve margin", "Perfect foresight"]
ONE_BUS = skopf.RiskLimitingDispatch(one_bus(), shortfall_price=100, surplus_price=3)
FORECASTS = np.array([[80.0], [100.0], [130.0]])


def test_the_fixed_margin_is_tuned_as_far_as_the_loss_of_a_unit():
    # G1 serves the load and often fails. Only G2's reserve can stand in, as G1 is full.
    grid = one_bus().with_generators([1, 1], costs=[10, 20], pmax=[100, 500])
    prices = {"reserve_price": 1, "deployment_price": "cost", "penalty_price": 5000}
    problem = skopf.ReserveScheduling(grid, outages=skopf.Outages({"G1": 0.05}), **prices)
    est = make("margin", problem, uncertainty=skopf.GaussianErrors(0.01)).fit([[100.0]])
    assert 1 < skopf.compare(est, [[100.0]], baselines="margin").attrs["margin"] < 1.1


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


class Learned:
    """An error model that is no scikit-learn estimator, and does not mark what it has learned."""

    def fit(self, X, y):
        self.std = 1.0 if y is None else (y - X).std()

    def sample(self, forecasts, n_scenarios, rng):
        return forecasts[:, None] + rng.normal(0, self.std, (len(forecasts), n_scenarios, 1))


@pytest.mark.parametrize("pinned", [True, False])
@pytest.mark.parametrize("errors", [skopf.GaussianErrors(0.2), skopf.HistoricalErrors(), Learned()])
def test_an_unfitted_solver_and_the_quantiles_meet_the_world_that_they_know(errors, pinned):
    past = np.full((300, 1), 100.0)
    outcomes = past + np.random.default_rng(0).normal(0, 20, past.shape)
    other = make("margin", ONE_BUS, uncertainty=errors).fit(past, outcomes)
    exact = make("saa", ONE_BUS, n_scenarios=200, uncertainty=errors).fit(past, outcomes)
    methods = {"unfitted": make("saa", ONE_BUS, n_scenarios=200), "other": other}
    options = {"uncertainty": other.uncertainty_} if pinned else {}
    if pinned:
        methods["other"] = make("margin", ONE_BUS).fit(past)
    table = skopf.compare(methods, past[:1], baselines="quantile", **options)
    assert table.loc["unfitted", "cost"] == pytest.approx(-exact.score(past[:1]))
    assert table.loc["Quantile margins", "gap_percent"] < 0.5


def test_an_unfitted_solver_that_cannot_know_the_world_says_so():
    with pytest.warns(DataWarning, match="default 5% errors"):
        skopf.compare([make("saa")], X[:2], Y[:2], baselines=())


def test_tuned_quantiles_are_the_newsvendors():
    # Reserve at 5 $/MW saves 120 - 20 $/MWh going up, and 20 + 5 $/MWh going down.
    prices = {"reserve_price": 5, "penalty_price": 120, "surplus_price": 5}
    problem = skopf.ReserveScheduling(one_bus(), deployment_price="cost", **prices)
    table = skopf.compare([make("saa", problem, n_scenarios=500)], FORECASTS, baselines="quantile")
    tuned = table.attrs["quantiles"]
    assert (tuned["quantile"], tuned["down_quantile"]) == (0.95, 0.8)
    again = make("quantile", problem, dispatch=table.attrs["dispatch"], **tuned).fit(FORECASTS)
    assert table.loc["Quantile margins", "cost"] == pytest.approx(-again.score(FORECASTS))
    assert abs(table.loc["Quantile margins", "gap_percent"]) < 0.05


def test_tuning_moves_the_dispatch_where_deployment_is_free():
    exact = make("saa", skopf.ReserveScheduling(one_bus()), n_scenarios=500)
    table = skopf.compare([exact], FORECASTS, baselines="quantile")
    assert table.attrs["dispatch"] == "low"
    assert table.loc["Quantile margins", "gap_percent"] < 0.2


def test_tuning_rows_span_the_day():
    daily = np.tile(np.arange(24.0), 10)
    assert daily[_spread_rows(daily)].tolist() == [1, 3, 6, 8, 10, 13, 15, 18, 20, 22]


def test_every_row_meets_its_conditions():
    rows = pd.DataFrame({"1": FORECASTS[:, 0], "price_G1": [10, 30, 50], "status_G1": [1, 1, 0]})
    table = skopf.compare([make("saa", ONE_BUS).fit(rows)], rows, FORECASTS + 1)
    assert table.loc["Ignoring uncertainty", "cost"] == pytest.approx((900 + 3100 + 13100) / 3)
    assert table.loc["Perfect foresight", "cost"] == pytest.approx((810 + 3030 + 13100) / 3)
    assert table["cost"].between(5646, 5800).all()


HOURS = pd.date_range("2024-01-01", periods=2208, freq="h", tz="UTC")


@pytest.mark.parametrize(
    "index",
    [
        HOURS,
        HOURS.tz_localize(None).to_period(),
        HOURS.astype(str),
        pd.MultiIndex.from_arrays([HOURS]),
    ],
    ids=["times", "periods", "texts", "levels"],
)
def test_the_standard_error_allows_for_errors_that_last(index):
    rng, n = np.random.default_rng(0), len(index)
    excess = signal.lfilter([1], [1, -0.7], rng.standard_normal((n, 200)), axis=0)
    costs = pd.DataFrame(100 + excess, index).assign(exact=100.0).iloc[rng.permutation(n)]
    true = 1 / (1 - 0.7) / n**0.5
    assert gap_table(costs, "exact")["gap_se_percent"][:-1].mean() == pytest.approx(true, rel=0.1)
    naive = gap_table(costs.reset_index(drop=True), "exact")["gap_se_percent"][:-1]
    assert_allclose(naive, excess.std(axis=0, ddof=1) / n**0.5)


def test_compare_takes_its_blocks_from_the_times_of_x():
    X = pd.DataFrame({"1": np.full(16, 100.0)}, HOURS[:16])
    y = X + np.repeat([0, 10, 0, 10], 4)[:, None]
    methods = [make("margin", ONE_BUS, margin=margin).fit(X) for margin in (0, 0.1)]
    error = skopf.compare(methods, X, y, baselines=())["gap_se_percent"].iloc[1]
    assert error == pytest.approx(np.std([230, -800] * 2, ddof=1) / 2 / 25)
