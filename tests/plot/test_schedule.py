import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import skopf
from skopf.plot import ScheduleDisplay
from tests.failures import small_grid

matplotlib.use("Agg")

GRID = small_grid([(1, 2)], [500], [0, 100], (0, 0, 1, 1), [10, 11, 40, 41], [30, 30, 30, 90])
TIMES = pd.date_range("2030-10-27", periods=4, freq="h", tz="Europe/Berlin")
X = pd.DataFrame({1: 0.0, 2: [40.0, 100, 140, 50]}, TIMES)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def drawn(ax):
    legend = ax.get_legend()
    return [text.get_text() for text in legend.get_texts()], [p.get_data() for p in ax.patches]


def test_the_panels_show_the_schedule():
    model = skopf.FixedMarginDispatch(skopf.ReserveScheduling(GRID), margin=9, unit="MW").fit(X)
    day = skopf.schedule(model, X, storage=skopf.Storage(2, power=10, energy=20))
    display = ScheduleDisplay.from_schedule(day, 1.1 * X, max_layers=2)
    frame, (top, middle, bottom) = day.to_frame(), display.axes_

    names, steps = drawn(top)
    assert names[2:] == ["Storage", "2 units, 40 to 41 $/MWh", "2 units, 10 to 11 $/MWh"]
    assert steps[1].values == pytest.approx(frame["dispatch"].sum(axis=1).to_numpy())
    assert steps[3].values == pytest.approx(-frame["charge", "S1"].to_numpy())
    up, down, _, low, high, came = (step.values for step in drawn(middle)[1])
    assert (up, down) == (pytest.approx(np.full(4, 9)), pytest.approx(np.full(4, -9)))
    assert (high - low) / X[2].to_numpy() == pytest.approx(2 * 2.326 * 0.05, rel=0.15)
    assert came == pytest.approx(0.1 * X[2].to_numpy())
    assert bottom.lines[0].get_ydata() == pytest.approx(frame["state_of_charge", "S1"].to_numpy())
    assert [label.get_text() for label in bottom.get_xticklabels()][1:] == ["01:00", *["02:00"] * 2]


def test_dispatch_alone_on_given_axes():
    model = skopf.FixedMarginDispatch(skopf.RiskLimitingDispatch(GRID)).fit(X)
    day, axes = skopf.schedule(model, X.to_numpy()[:1]), pyplot.subplots(3)[1]
    display = ScheduleDisplay.from_schedule(day, axes=axes[:2])
    assert drawn(display.axes_[0])[0] == ["Forecast", "G2, 11 $/MWh", "G1, 10 $/MWh"]
    with pytest.raises(ValueError, match="needs 2 axes"):
        display.plot(axes)
    with pytest.raises(TypeError, match="not a ndarray"):
        ScheduleDisplay.from_schedule(day.decisions)


def status_panel(status, fuels=None):
    table = pd.concat({"dispatch": 10.0 * status, "status": status}, axis=1)
    load = pd.DataFrame(dict.fromkeys(["forecast", "low", "high"], table["dispatch"].sum(axis=1)))
    prices = pd.Series(np.arange(status.shape[1]), status.columns)
    top, _, ax = ScheduleDisplay(table, load, prices, fuels).plot().axes_
    on = np.zeros((len(status), round(ax.get_ylim()[1] - 0.6)), int)
    for bar in ax.patches:
        on[round(bar.get_x()) :, round(bar.get_center()[1]) - 1][: round(bar.get_width())] += 1
    return top, ax, on


def test_a_small_fleet_has_a_named_row_for_each_unit_in_its_fuels_colour():
    status = pd.DataFrame({"old": 0, "peak": [0, 1, 0, 1], "$base$": 1, "mid": [1, 1, 1, 0]}, TIMES)
    top, ax, on = status_panel(status, pd.Series(["Oil", "Gas", "Coal", "Gas"], status.columns))
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == ["$base$", "mid", "peak", "old"]
    assert (on == status[names].to_numpy()).all()
    assert {bar.get_facecolor() for bar in ax.patches} == {
        p.get_facecolor() for p in top.patches[:2]
    }


@pytest.mark.parametrize("n_changing", [0, 20, 200])
def test_a_large_fleet_shows_the_units_that_change_and_counts_the_others(n_changing):
    status = np.tile(np.arange(610) < 250, (4, 1)).astype(int)
    status[1, :n_changing] = status[2, : n_changing // 2] = 0
    _, ax, on = status_panel(pd.DataFrame(status, TIMES).add_prefix("G"))
    assert sorted(map(tuple, on.T)) == sorted(map(tuple, status.T[:n_changing]))
    counts = f"{n_changing}, beside {250 - n_changing} always on and 360 off"
    assert ax.get_title("left") == f"Units that start or stop: {counts}"
    assert len(ax.get_yticks()) <= 20


def test_prices_are_drawn_and_found_only_when_asked_for():
    grid = small_grid([(1, 2)], [50], [0, 100], (0, 1), [10, 40])
    rows = pd.DataFrame({1: [10.0, 20], 2: [30.0, 80]})
    problem = skopf.RiskLimitingDispatch(grid)
    day = skopf.schedule(skopf.FixedMarginDispatch(problem).fit(rows), rows)
    assert len(ScheduleDisplay.from_schedule(day).axes_) == 2 and "_prices" not in vars(day)
    band, mean = drawn(ScheduleDisplay.from_schedule(day, show_prices=True).axes_[2])[1]
    assert (band.baseline, band.values) == (pytest.approx([10, 10]), pytest.approx([10, 40]))
    assert mean.values == pytest.approx([10, 0.2 * 10 + 0.8 * 40])
