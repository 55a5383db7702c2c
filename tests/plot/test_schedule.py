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
