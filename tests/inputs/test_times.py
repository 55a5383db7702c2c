"""Outcomes are matched to forecasts by time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skopf import Grid, HistoricalErrors
from skopf.exceptions import DataWarning
from skopf.inputs.loads import check_outcomes

GRID = Grid(
    bus_ids=[7], load=[100], fixed_load=0, generator_bus=[0], pmin=0, pmax=200, costs=1,
    from_bus=[], to_bus=[], reactance=1, shift=0, flow_min=-1, flow_max=1,
)  # fmt: skip


def table(hours, day="2031-05-14", name=None):
    """Loads of 100, 101 and so on."""
    index = pd.DatetimeIndex(pd.Timestamp(day) + pd.to_timedelta(hours, unit="h"), name=name)
    return pd.DataFrame({7: 100.0 + np.arange(len(hours))}, index)


@pytest.fixture(params=["estimators", "error models"])
def matched(request):
    def matched(X, y):
        if request.param == "estimators":
            return check_outcomes(y, X, GRID, X.to_numpy()).ravel()
        return (HistoricalErrors().fit(X, y).errors_ + X.to_numpy()).ravel()

    return matched


@pytest.mark.parametrize(
    ("forecast", "actual", "rows"),
    [
        ([1, 2, 3], [3, 2, 1], [2, 1, 0]),
        ([2, 1], [0, 1, 2, 3], [2, 1]),
        ([1, 2, 1, 2], [1, 2], [0, 1, 0, 1]),
        ([1, 1], [1, 1], [0, 1]),
    ],
)
def test_any_order_and_further_rows(matched, forecast, actual, rows):
    assert_array_equal(matched(table(forecast), table(actual)) - 100, rows)


def test_other_kinds_of_index(matched):
    X, y = table([1, 2]), table([2, 1])
    assert_array_equal(matched(X.to_period("h"), y.to_period("h")), [101, 100])
    assert_array_equal(matched(X, y.set_axis(y.index.as_unit("s"))), [101, 100])
    zoned = y.tz_localize("UTC").tz_convert("Asia/Tokyo")
    assert_array_equal(matched(X.tz_localize("UTC"), zoned), [101, 100])
    assert_array_equal(matched(X, y.reset_index(drop=True)), [100, 101])


def test_the_repeated_hour_goes_by_its_order(matched):
    X = table([0, 1, 1, 2], "2031-11-02")
    assert_array_equal(matched(X, table([0, 1, 1, 2, 3], "2031-11-02")), [100, 101, 102, 103])
    assert_array_equal(matched(X, table([2, 1, 1, 0], "2031-11-02")), [103, 102, 101, 100])
    for hours in ([0, 1, 2], [1, 3, 0, 1, 2]):
        with pytest.raises(ValueError, match="01:00:00 cannot be matched"):
            matched(X, table(hours, "2031-11-02"))


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (table([2, 3]), "X has a row for 2031-05-14 01:00:00, but y has none"),
        (table([1, 2, 2]), "02:00:00 cannot be matched: X has 1, and y has 2"),
        (table([1, 2]).tz_localize("UTC"), "those of y have a time zone"),
        (table([1, 2], name="Time (UTC)"), r"y has 'Time \(UTC\)'"),
    ],
)
def test_errors(matched, y, message):
    with pytest.raises(ValueError, match=message):
        matched(table([1, 2], name="Time (CET/CEST)"), y)


def test_finer_outcomes_warn(matched):
    with pytest.warns(DataWarning, match="every 30 minutes.*resample"):
        assert_array_equal(matched(table([1, 2]), table([1, 1.5, 2, 2.5])), [100, 102])
