"""Outcomes are matched to forecasts by time."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skopf import Grid, HistoricalErrors
from skopf.exceptions import DataWarning
from skopf.inputs.loads import check_outcomes
from skopf.inputs.periods import period_hours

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


def arrow(values, kind=None):
    return pd.Index(pd.arrays.ArrowExtensionArray(pa.array(values, kind)))


KINDS = {
    "arrow": lambda t: arrow(t, pa.timestamp("s")),
    "arrow, zoned": lambda t: arrow(t.tz_localize("Asia/Tokyo")),
    "arrow duration": lambda t: arrow(t - t.normalize()),
    "arrow clock": lambda t: arrow(t.time),
    "arrow text": lambda t: arrow(t.astype(str).tolist()),
    "period": lambda t: t.to_period(t.freq),
    "period objects": lambda t: t.to_period(t.freq).astype(object),
    "interval": lambda t: pd.IntervalIndex.from_arrays(t, t + t.freq),
    "timedelta": lambda t: t - t.normalize(),
    "objects": lambda t: pd.Index(t.to_pydatetime(), dtype=object),
    "clocks": lambda t: pd.Index(t.time),
    "text": lambda t: t.strftime("%Y-%m-%dT%H:%M+02:00"),
    "categories": pd.CategoricalIndex,
    "level": lambda t: pd.MultiIndex.from_product([["base"], t]),
    "issue and delivery": lambda t: pd.MultiIndex.from_product([t[:1] - t.freq, arrow(t)]),
    "date and clock": lambda t: pd.MultiIndex.from_arrays([t.date, t.time]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_index_gives_the_length_and_is_matched(matched, kind):
    def loads(n, freq):
        times = pd.date_range("2031-05-14 10:00", periods=n, freq=freq)
        return table(range(n)).set_axis(KINDS[kind](times))

    X = loads(3, "15min")
    assert period_hours(X.index) == 0.25
    assert_array_equal(matched(X, loads(5, "15min")[::-1]), [100, 101, 102])
    assert_allclose(matched(X, loads(12, "5min")), [101, 104, 107])


def test_lengths_that_only_some_kinds_of_index_show():
    times = pd.date_range("2031-05-14 23:30", periods=4, freq="15min")
    assert period_hours(KINDS["interval"](times)[:1]) == 0.25
    assert period_hours(KINDS["clocks"](times)) == 0.25
    assert period_hours(KINDS["date and clock"](times)) == 0.25
    assert period_hours(arrow(pd.date_range("2031", periods=3).date)) == 24
    for index, message in (
        (KINDS["period"](times)[::2], "a gap"),
        (pd.MultiIndex.from_product([times.date[:1], range(96)]), "more rows for a date"),
        (pd.MultiIndex.from_arrays([times.date, times.hour, times.minute]), "parts of an hour"),
        (pd.MultiIndex.from_product([[9], range(4)], names=["h", "quarter"]), "parts of an hour"),
        (times.strftime("%Hh%M"), "times as text"),
        (times.strftime("%d.%m.%Y %H.%M"), "times as text"),
        (times[2:].strftime("%H%M"), "a gap: 0015 follows 0000"),
        (times[::-1], "out of order.*15 minutes"),
        (pd.Index([0, 0.25, 0.5]), "uneven"),
    ):
        with pytest.raises(ValueError, match=message):
            period_hours(index)


@pytest.mark.parametrize("ours", ["start", "end"])
@pytest.mark.parametrize("theirs", ["start", "end"])
@pytest.mark.parametrize(("per_hour", "means"), [(1, [101, 102]), (12, [117.5, 129.5])])
def test_each_period_gets_its_mean_whichever_side_labels_it(matched, ours, theirs, per_hour, means):
    X = table(np.array([1, 2]) + (ours == "end"), name=f"Interval {ours}") + 1
    y = table((np.arange(4 * per_hour) + (theirs == "end")) / per_hour, name=f"period_{theirs}")
    assert_allclose(matched(X, y.set_axis(y.index.round("s"))), means)


def test_means_through_a_repeated_hour(matched):
    X, y = table([0, 1, 1], "2031-11-02"), table([0, 0.5, 1, 1.5, 1, 1.5, 2], "2031-11-02")
    assert_allclose(matched(X, y), [100.5, 102.5, 104.5])
    assert_allclose(matched(X, y[::-1]), [100.5, 102.5, 104.5])


def test_an_extra_reading_counts_for_as_long_as_it_held(matched):
    y = table([1, 1.5, 1.75, 2, 2.5, 3, 3.5])
    assert_allclose(matched(table([1, 2]), y), [100 / 2 + 101 / 4 + 102 / 4, 103.5])


@pytest.mark.parametrize(
    ("X", "y", "message", "loads"),
    [
        (table([1, 2]), table([1, 1.5, 2]), "cover 50% of the period.*02:00", [100.5, 102]),
        (table([1]), table([1, 1.5, 2]), "matched to 60 minutes", [100.5]),
        (table([0, 2]), table(range(4)), "matched to 60 minutes", [100, 102]),
        (table([1, 2], name="HE"), table(range(3)), "both starts or both ends", [101, 102]),
        (table([1, 2], name="HE"), table(range(2)), "a start in one table", [100, 101]),
        (table([1, 2], name="HE"), table([1, 2], name="start"), "same times", [100, 101]),
        (table([1, 2], name="HE") + 1, table(range(3), name="start"), "fit better", [100, 101]),
    ],
)
def test_a_guess_warns(matched, X, y, message, loads):
    with pytest.warns(DataWarning, match=message):
        assert_allclose(matched(X, y), loads)


def test_a_period_index_states_long_periods(matched):
    X = table([0, 2]).set_axis(pd.period_range("2031-05-14", periods=2, freq="2h"))
    assert_allclose(matched(X, table(range(4))), [100.5, 102.5])
