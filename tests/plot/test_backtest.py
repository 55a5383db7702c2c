"""The picture of a backtest."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from skopf.plot import BacktestDisplay

DAYS = pd.date_range("2030-10-26", periods=4, tz="Europe/Berlin")
COSTS = {"usual": [100, 200, 300, 400], "$new$": [99, np.nan, 297, 398]}


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def table(starts=DAYS):
    parts = {
        name: pd.DataFrame({"cost": cost, "unserved": np.array(cost) % 7}, starts)
        for name, cost in COSTS.items()
    }
    return pd.concat(parts, names=["method", "start"])


def curves(ax):
    return [line.get_ydata() for line in ax.lines]


@pytest.mark.parametrize(
    "given",
    [
        table(),
        table().iloc[[3, 2, 1, 0, 5, 4, 7, 6]],
        pd.read_csv(io.StringIO(table().to_csv()), index_col=[0, 1]),
        table(pd.RangeIndex(0, 96, 24)),
        table(pd.DatetimeIndex([f"2030-10-27 0{hour}:00" for hour in (1, 2, 2, 3)])),
    ],
)
def test_a_step_that_one_method_failed_counts_for_none(given):
    total, excess, unserved = BacktestDisplay.from_backtest(given).axes_
    assert_allclose(curves(total), [[100, 100, 400, 800], [99, 99, 396, 794]])
    assert_allclose(curves(excess), [[0, 0, 0, 0], [-1, -1, -4, -6]])
    assert_allclose(curves(unserved), [[2, 2, 8, 9], [1, 1, 4, 10]])
    _, new, note = (text.get_text() for text in excess.get_legend().get_texts())
    assert new.startswith("$new$: -0.75% ± ") and note.startswith("1 step(s) left out")


def test_the_reference_and_a_single_method():
    display = BacktestDisplay.from_backtest(table(), reference="$new$")
    display.figure_.canvas.draw()
    assert_allclose(curves(display.axes_[1])[0], [1, 1, 4, 6])
    total, _ = BacktestDisplay.from_backtest(table().loc[["usual"]]).axes_
    assert_allclose(curves(total), [[100, 300, 600, 1000]])


def test_refusals():
    for given, options, message in [
        (table(), {"reference": "old"}, "reference must be one of"),
        (table().reset_index(), {}, "indexed by method and start"),
        (table()[["cost"]], {}, "no column 'unserved'"),
        (table(), {"axes": [None]}, "needs 3 axes"),
    ]:
        with pytest.raises(ValueError, match=message):
            BacktestDisplay.from_backtest(given, **options)
