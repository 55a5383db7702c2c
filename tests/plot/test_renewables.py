"""Displays and comparisons on a grid with fuels, renewables and a DC link."""

from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import skopf
from skopf import plot
from tests.failures import small_grid

matplotlib.use("Agg")

PLAIN = small_grid([(1, 2)], [500], [0, 100], (0, 0, 1, 1), [10, 11, 40, 41], [30, 30, 30, 90])
GRID = replace(
    PLAIN.with_renewables([1, 2], capacity=[200, 50], price=[0, -1]),
    generator_fuels=("Coal", "Coal", "NG", ""),
    renewable_fuels=("Wind", "Solar"),
)
X = pd.DataFrame(
    {1: 0.0, 2: [100.0, 100, 150], "available_W1": [150, 20, 10], "available_W2": [10, 30, 0]}
)
PROBLEM = skopf.ReserveScheduling(GRID)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def model():
    return skopf.FixedMarginDispatch(PROBLEM, margin=0).fit(X)


def test_the_stack_is_by_fuel_and_meets_the_gross_load(model):
    display = plot.ScheduleDisplay.from_schedule(skopf.schedule(model, X), X * [1, 1.1, 0.5, 1])
    ax = display.axes_[0]
    names = [text.get_text() for text in ax.get_legend().get_texts()][::-1]
    steps = dict(zip(names, (patch.get_data() for patch in ax.patches), strict=True))
    expected = {
        "Coal": [0, 50, 60],
        "NG": [0, 0, 30],
        "Other": [0, 0, 50],
        "Solar": [10, 30, 0],
        "Wind": [90, 20, 10],
        "Curtailed": [60, 0, 0],
    }
    assert names == [*expected, "Forecast load", "Actual load"]
    for name, megawatts in expected.items():
        assert_allclose(steps[name].values - steps[name].baseline, megawatts, atol=1e-5)
    assert_allclose(steps["Forecast load"].values, X[2])
    assert_allclose(steps["Actual load"].values, 1.1 * X[2])
    assert len({patch.get_facecolor() for patch in ax.patches[:6]}) == 6
    assert_allclose(display.axes_[1].patches[-1].get_data().values, [85, 20, 20])

    fewer = display.plot(max_layers=2).axes_[0].get_legend().get_texts()
    assert [text.get_text() for text in fewer][-3:] == ["Solar", "Other", "Coal"]


def test_links_have_a_panel_and_their_losses_a_layer():
    grid = PLAIN.with_line_limits([20])
    model = skopf.FixedMarginDispatch(skopf.ReserveScheduling(grid), margin=0).fit(X[[1, 2]])
    day = skopf.schedule(model, X[[1, 2]], links=skopf.Link(1, 2, power=30, efficiency=0.9))
    top, middle, bottom = plot.ScheduleDisplay.from_schedule(day).axes_
    assert_allclose(bottom.patches[0].get_data().values, 30)
    assert_allclose(top.patches[-2].get_data().values, -3)
    assert_allclose(middle.patches[2].get_data().values[:2], 0, atol=1e-5)


def test_dispatch_shows_what_is_used_and_curtailed(model):
    decision = model.predict(X[:1])
    for display in (
        plot.DispatchDisplay.from_estimator(model, X.iloc[0]),
        plot.DispatchDisplay.from_decision(PROBLEM, decision, forecast=X.iloc[0]),
    ):
        *_, capacity, used, curtailed = (bars.datavalues for bars in display.ax_.containers)
        assert_allclose([capacity, used, curtailed], [[200, 50], [90, 10], [60, 0]], atol=1e-5)
        assert "100.0 MW used, 60.0 MW curtailed" in display.ax_.get_title("left")


def test_dispatch_keeps_the_largest_units_among_many_with_reserve():
    table = pd.DataFrame({"pmin": 0, "pmax": 50, "dispatch": 20, "up": 5, "down": 5}, range(40))
    table.loc["idle"], table.loc["nuclear"] = [0, 500, 0, 0, 0], [396, 400, 400, 0, 0]
    names = [label.get_text() for label in plot.DispatchDisplay(table).plot().ax_.get_yticklabels()]
    assert (len(names), names[0], names[-1]) == (30, "nuclear", "idle")


def test_curtailment_is_a_metric_of_the_tradeoff(model):
    display = plot.TradeoffDisplay.from_estimators(
        {0: model}, X, X, metric="curtailment", baselines=[]
    )
    assert_allclose(display.ax_.lines[0].get_xdata(), [60 / 3])
    with pytest.raises(ValueError, match="needs a grid with renewables"):
        plot.TradeoffDisplay(display.points.drop(columns="curtailment")).plot(metric="curtailment")


def test_comparisons_agree_on_the_cost(model):
    cost = np.array([-10, 30 * 10 + 20 * 11 - 30, 630 + 30 * 40 + 50 * 41])
    table = skopf.compare(
        {"ours": model, "exact": skopf.SAASolver(PROBLEM)},
        X,
        X,
        n_scenarios=20,
        uncertainty=skopf.GaussianErrors(),
    )
    assert_allclose(table.loc[["ours", "Perfect foresight"], "cost"], cost.mean(), rtol=1e-6)
    assert_allclose(skopf.audit(model, X, scenarios=X.to_numpy()[:, None]).lower_bound, cost, 1e-6)
    spread = plot.CostDistributionDisplay.from_estimator(model, X.iloc[0], scenarios=X[:1])
    assert_allclose(spread.costs, cost[0], rtol=1e-6)
    assert len(plot.CongestionDisplay.from_estimator(model, X.iloc[0], n_scenarios=5).lines) == 1
