import sys
from copy import deepcopy
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import skopf
from skopf.plot import (
    CongestionDisplay,
    CostDistributionDisplay,
    DispatchDisplay,
    TrainingCurveDisplay,
)
from tests.grids import one_bus

mpl.use("agg")

# As maths, the first would raise an error when drawn. A legend would drop the second.
NAMES = (r"$\nonsense{$", "_hidden", "North\n" + "x" * 300 + " unit 2")
GRID = skopf.Grid(
    bus_ids=[1, 2, 3], load=[0, 30, 10], fixed_load=0, generator_bus=[0, 0, 0, 0],
    pmin=[0, -20, 0, 0], pmax=[80, 30, np.inf, 0], costs=[10, 20, 30, 0], from_bus=[0, 0],
    to_bus=[1, 2], reactance=1e-3, shift=0, flow_min=[-31, -10], flow_max=[31, 10],
)  # fmt: skip
X = skopf.make_forecasts(GRID, n_samples=20, random_state=0)
RESERVES = skopf.ReserveScheduling(GRID)
DECISION = [20, -5, 60, 0, 3, 8, 0, 0, 1, 2, 0, 0]


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


@pytest.fixture(scope="module")
def network():
    options = {"hidden_sizes": (4,), "n_steps": 110, "batch_size": 2, "refine": 0.05, "n_jobs": 1}
    problem = skopf.RiskLimitingDispatch(GRID)
    return skopf.TwoStageDCOPFRegressor(problem, random_state=0, **options).fit(X)


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def spans(bars):
    return [(bar.get_x(), bar.get_x() + bar.get_width()) for bar in bars]


def test_dispatch_bars(ax):
    display = DispatchDisplay.from_decision(RESERVES, DECISION, ax=ax)
    assert (display.ax_, display.figure_) == (ax, ax.figure)
    assert rows(ax) == ["G3", "G1", "G2"]
    limits, dispatch, up, down = map(spans, ax.containers)
    assert_allclose(limits, [(0, ax.get_xlim()[1]), (0, 80), (-20, 30)])
    assert_allclose(dispatch, [(0, 60), (0, 20), (0, -5)])
    assert_allclose(up, [(60, 60), (20, 23), (-5, 3)])
    assert_allclose(down, [(60, 60), (19, 20), (-7, -5)])
    assert ax.get_title("left") == "In all: 75.0 MW dispatch, 11.0 MW up, 3.0 MW down"


def test_dispatch_keeps_the_largest_and_sums_the_rest(ax):
    DispatchDisplay.from_decision(RESERVES, DECISION, ax=ax, max_generators=2)
    assert rows(ax) == ["G3", "G2"]
    assert "1 more, with 20.0 MW dispatch" in ax.get_xlabel()


def test_dispatch_without_reserves_on_a_new_figure(network):
    display = DispatchDisplay.from_estimator(make_pipeline(network), X[0])
    pyplot.close(display.figure_)
    _, dispatch = display.ax_.containers
    assert_allclose(dispatch.datavalues, np.sort(network.predict(X[:1])[0, :3])[::-1])


def test_congestion_bars(ax):
    problem = skopf.RiskLimitingDispatch(GRID, shortfall_price=100)
    loads = [[0, 35, 12], [0, 20, 12], [0, 20, 12], [0, 20, 5]]
    found = skopf.Report.from_decision(problem, [80, 0, 0, 0], loads)
    display = CongestionDisplay.from_report(found, ax=ax)
    assert rows(ax) == ["1-3", "1-2"]
    assert_allclose(ax.containers[0].datavalues, [75, 25])
    assert [text.get_text() for text in ax.texts[:2]] == ["75.00 $/MWh", "25.00 $/MWh"]
    other = display.plot(Figure().subplots(), max_lines=1).ax_
    assert rows(other) == ["1-3"]
    assert other.get_title("left") == "Lines that bind: 2 of 2, the likeliest 1 shown"


def test_congestion_from_an_estimator(network, ax):
    options = {"n_scenarios": 20, "random_state": 3}
    display = CongestionDisplay.from_estimator(network, X[0], ax=ax, **options)
    assert display.lines.equals(skopf.report(network, X[0], **options).lines)


def test_dispatch_under_conditions(ax):
    grid = replace(GRID, pmin=[10, -20, 0, 0])
    model = skopf.FixedMarginDispatch(skopf.ReserveScheduling(grid)).fit(X)
    row = pd.Series({1: 0, 2: 30, 3: 10, "status_G1": 0, "pmax_G2": 25})
    DispatchDisplay.from_estimator(model, row, ax=ax)
    assert rows(ax) == ["G2", "G3"]
    assert_allclose(spans(ax.containers[0])[0], (-20, 25))
    assert_allclose(ax.containers[1].datavalues, [25, 15])
    assert ax.get_xlabel().endswith("Off: G1")


def test_congestion_after_outages_counts_lines_and_keeps_names(ax):
    names = ("Northfield to Southgate 1", "Northfield to Southgate 2", "Northfield to Southgate 3")
    grid = skopf.Grid(
        bus_ids=[1, 2], load=[0, 30], fixed_load=0, generator_bus=[0], pmin=0, pmax=80, costs=[10],
        from_bus=[0] * 3, to_bus=[1] * 3, reactance=1e-3, shift=0, flow_min=[-10, -99, -99],
        flow_max=[10, 99, 99], branch_names=names,
    )  # fmt: skip
    outages = skopf.Outages(branches={names[2]: 2e-4})
    problem = skopf.RiskLimitingDispatch(grid.with_security([names[1]]), outages=outages)
    CongestionDisplay.from_report(skopf.Report.from_decision(problem, [30], [[0, 30]]), ax=ax)
    assert rows(ax) == [f"{names[0]} after {name} trips" for name in names[1:]]
    assert ax.get_title("left") == "Lines that bind: 1 of 3, at 2 limits"
    assert "0.02" in [text.get_text() for text in ax.texts]


def test_cost_curves_weigh_outages(ax):
    problem = skopf.RiskLimitingDispatch(
        one_bus(), shortfall_price=100, outages=skopf.Outages(0.02)
    )
    CostDistributionDisplay.from_decisions(problem, {"a": [90]}, [[80], [100]], ax=ax)
    assert_allclose(ax.lines[0].get_data(), [[1800, 2800, 9800, 11800], [100, 51, 2, 1]])
    assert ax.get_legend().texts[0].get_text() == "a: 2,470"
    assert "weighted" in ax.get_title("left")


def test_nothing_to_draw():
    problem = skopf.RiskLimitingDispatch(one_bus(pmax=0), shortfall_price=100)
    left, middle, right = Figure().subplots(1, 3)
    DispatchDisplay.from_decision(problem, [0], ax=left)
    CongestionDisplay.from_report(skopf.Report.from_decision(problem, [0], [[1]]), ax=middle)
    CostDistributionDisplay.from_decisions(problem, {"a": [0]}, [[0]], ax=right)
    left.figure.draw_without_rendering()
    assert middle.get_title("left") == "Lines that bind: 0 of 0"


def test_cost_curves(ax):
    problem = skopf.RiskLimitingDispatch(one_bus(), shortfall_price=100)
    decisions, loads = {"low": [90], "high": [110]}, [[120], [80], [100], [95]]
    CostDistributionDisplay.from_decisions(problem, decisions, loads, ax=ax)
    assert_allclose(ax.lines[0].get_data(), [[1800, 2300, 2800, 4800], [100, 75, 50, 25]])
    assert_allclose(ax.lines[1].get_xdata(), [2200, 2200, 2200, 3200])
    assert [text.get_text() for text in ax.get_legend().texts] == ["low: 2,925", "high: 2,450"]


def test_costs_are_those_of_score(network, ax):
    # Its own error model is not used: all meet the first estimator's scenarios.
    plain = skopf.FixedMarginDispatch(network.problem, uncertainty=skopf.GaussianErrors(0.5))
    costs = CostDistributionDisplay.from_estimator([network, plain.fit(X)], X[0], ax=ax).costs
    assert list(costs) == ["TwoStageDCOPFRegressor", "FixedMarginDispatch"]
    scorer = skopf.make_cost_scorer(uncertainty=network.uncertainty_)
    assert_allclose(costs.mean(), [-network.score(X[:1]), -scorer(plain, X[:1])])


def test_training_curve(network, ax):
    TrainingCurveDisplay.from_estimator(make_pipeline(network), ax=ax)
    history = network.net_.history
    steps, policy, exact = ax.lines
    assert_allclose(steps.get_ydata(), np.concatenate(history[:, "batches", :, "train_loss"]))
    assert_allclose(policy.get_xydata(), [[50.5, history[0, "train_loss"]]])
    assert_allclose(exact.get_xydata(), [[105.5, history[1, "train_loss"]]])


def test_training_curve_from_epochs_alone(network, ax):
    loaded = deepcopy(network)
    for epoch in loaded.net_.history:
        epoch["batches"] = []
    TrainingCurveDisplay.from_estimator(loaded, ax=ax)
    assert_allclose(ax.lines[0].get_data(), [[1, 2], network.net_.history[:, "train_loss"]])
    assert ax.get_xlabel() == "Epoch"


@pytest.mark.filterwarnings("error")
def test_names_draw_as_plain_text():
    grid = replace(GRID, generator_names=(*NAMES, "idle"), branch_names=NAMES[::2])
    problem, decision = skopf.RiskLimitingDispatch(grid), [80, 20, 10, 0]
    top, middle, bottom = Figure((8, 10), layout="constrained").subplots(3)
    DispatchDisplay.from_decision(problem, decision, ax=top)
    CongestionDisplay.from_report(skopf.Report.from_decision(problem, decision, 2 * X), ax=middle)
    CostDistributionDisplay.from_decisions(problem, dict.fromkeys(NAMES, decision), X, ax=bottom)
    top.figure.draw_without_rendering()
    shown = [*NAMES[:2], "North xxxxxxxx…xxxxxxxx unit 2"]
    assert rows(top) == shown
    assert set(rows(middle)) == set(shown[::2])
    assert [text.get_text().split(":")[0] for text in bottom.get_legend().texts] == shown


def test_missing_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        DispatchDisplay.from_decision(RESERVES, DECISION)


def test_bad_input(network):
    plain = skopf.FixedMarginDispatch(RESERVES)
    with pytest.raises(NotFittedError):
        TrainingCurveDisplay.from_estimator(plain)
    with pytest.raises(ValueError, match="no training history"):
        TrainingCurveDisplay.from_estimator(plain.fit(X))
    with pytest.raises(ValueError, match="kind of problem"):
        CostDistributionDisplay.from_estimator([network, plain], X[0])
    with pytest.raises(ValueError, match="must be a dict"):
        CostDistributionDisplay.from_decisions(RESERVES, [DECISION], X)
    with pytest.raises(ValueError, match="single row"):
        DispatchDisplay.from_decision(RESERVES, [DECISION] * 2)
    with pytest.raises(ValueError, match="max_generators"):
        DispatchDisplay.from_decision(RESERVES, DECISION, max_generators=0)
    with pytest.raises(TypeError, match="must be a Report"):
        CongestionDisplay.from_report(network)
    assert not pyplot.get_fignums()
