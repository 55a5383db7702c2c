from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skopf
from skopf.plot import TradeoffDisplay
from tests.grids import one_bus

X = np.array([[100.0]])
PROBLEM = skopf.RiskLimitingDispatch(one_bus(), shortfall_price=100, risk=skopf.CVaR(0.5, 0.5))


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


def texts(ax):
    return [text.get_text() for text in ax.texts]


def test_the_cost_has_neither_penalty_nor_risk_and_zero_shortfall_shows(ax):
    display = TradeoffDisplay.from_estimator(
        skopf.FixedMarginDispatch(PROBLEM),
        X,
        param_name="margin",
        param_range=[0, 0.1, 0.3],
        y_test=[[[80], [105], [120], [100]]],
        baselines=(),
        ax=ax,
    )
    figures = display.points[["cost", "shortfall", "shortfall_probability"]]
    assert_allclose(figures, [[2000, 6.25, 0.5], [2200, 2.5, 0.25], [2600, 0, 0]], atol=1e-6)
    assert texts(ax) == ["0", "0.1", "0.3"]
    assert ax.get_xscale() == "symlog" and ax.get_xlim()[0] < 0
    other = display.plot(Figure().subplots(), metric="shortfall_probability").ax_
    assert_allclose(other.lines[0].get_xdata(), [50, 25, 0])


@pytest.mark.parametrize(
    ("name", "values"),
    [("shortfall_price", [30, 1000]), ("saasolver__problem__risk__weight", [0, 1])],
)
def test_a_dearer_shortfall_buys_less_of_it(name, values, ax):
    solver = skopf.SAASolver(PROBLEM, n_scenarios=50, random_state=0)
    points = TradeoffDisplay.from_estimator(
        make_pipeline(solver), X, param_name=name, param_range=values, baselines=(), ax=ax
    ).points
    assert points["cost"][0] < points["cost"][1]
    assert points["shortfall"][0] > points["shortfall"][1]
    assert (PROBLEM.shortfall_price, PROBLEM.risk.weight) == (100, 0.5)
    assert not hasattr(solver, "uncertainty_")


def test_baselines_meet_the_same_conditions_security_and_outages(ax):
    grid = skopf.load_grid("case5_pjm").with_security(rating=1.5)
    problem = skopf.ReserveScheduling(
        grid, outages=skopf.Outages({"G3": 0.01}, {"1-2": 0.01}), max_reserve=300
    )
    rows = skopf.make_conditions(grid, [0.7 * grid.load], random_state=0).assign(status_G2=0)
    plain = skopf.FixedMarginDispatch(problem).fit(rows)
    uncapped = skopf.FixedMarginDispatch(skopf.ReserveScheduling(grid), margin=0.9).fit(rows)
    display = TradeoffDisplay.from_estimators({"a": plain, "b": uncapped}, rows, ax=ax)
    points = display.points.set_index("method").drop(columns="setting")
    assert_allclose(points.iloc[0], points.loc["Ignoring uncertainty"])
    assert_allclose(
        points["shortfall"].iloc[0], -skopf.make_cost_scorer(metric="shortfall")(plain, rows)
    )
    for method in ("Fixed reserve margin", "Quantile margins"):
        shortfall = points.loc[method, "shortfall"]
        assert shortfall.iloc[-1] < shortfall.iloc[0] / 2
    assert len(ax.lines) == len(ax.get_legend().texts) == 4


@pytest.mark.parametrize(("best", "n_drawn"), [(0.1, 4), (4.5, 5)])
def test_a_baseline_ends_when_it_is_far_behind_or_gains_nothing(best, n_drawn, ax):
    own = {"method": "Mine", "cost": [1, 2], "shortfall": [9, best]}
    margin = {
        "method": "Fixed reserve margin",
        "cost": range(2, 8),
        "shortfall": [7, 6, 5, 4, 3, 3],
    }
    TradeoffDisplay(pd.concat(map(pd.DataFrame, (own, margin))).assign(setting="s")).plot(ax)
    assert len(ax.lines[1].get_xdata()) == n_drawn


def test_labels_keep_apart_and_equal_points_share_one(ax):
    points = pd.DataFrame(
        {
            "method": "Mine",
            "setting": ["first", "second", "third", "fourth", r"$\fifth{$"],
            "cost": [10, 10, 10.01, 10.02, 20],
            "shortfall": [5, 5, 4.99, 4.98, 0.1],
        }
    )
    TradeoffDisplay(points).plot(ax).figure_.draw_without_rendering()
    assert texts(ax) == ["first; second", "third", "fourth", r"$\fifth{$"]
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"param_name": "penalty"}, "no parameter 'penalty'.*penalty_price"),
        ({"param_name": "risk__weight"}, r"risk=skopf\.CVaR"),
        ({"param_range": []}, "is empty"),
        ({"baselines": ["foresight"]}, "baselines may hold"),
        ({"metric": "cost"}, "metric must be"),
    ],
)
def test_bad_input(options, cause):
    solver = skopf.SAASolver(skopf.ReserveScheduling(one_bus()))
    with pytest.raises(ValueError, match=cause):
        TradeoffDisplay.from_estimator(
            solver, X, **{"param_name": "penalty_price", "param_range": [100], **options}
        )
