"""Matching the rows of two tables by their times."""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.exceptions import DataWarning
from skopf.inputs.time_index import DAY, HOUR, SIDE, UTC, side_of, stated_length, times_of, words

_LOCAL = re.compile(r"\b(?:local|[ecmp][psd]t|[ce]es?t)\b")
_NAME_THE_SIDE = (
    "To settle it, name each table's time column 'Interval Start' or 'Interval End'. In a "
    "DataFrame, give the index that name."
)


def may_go_back(day: Any) -> Any:
    """Whether clocks go back on a day, or each of several, in America, Europe or Australia."""
    first, last = day.day <= 7, day.day >= 25
    return _is_sunday(day) & ((first & np.isin(day.month, (4, 11))) | (last & (day.month == 10)))


def may_go_forward(day: Any) -> bool:
    week = {3: (*range(8, 15), *range(25, 32)), 4: range(1, 8), 9: range(24, 31), 10: range(1, 8)}
    return _is_sunday(day) and day.day in week.get(day.month, ())


def may_repeat(index: Any) -> Array:
    """Whether each local time could be one that comes twice, as clocks go back."""
    if not isinstance(index, pd.DatetimeIndex) or index.tz is not None:
        return np.zeros(len(index), bool)
    return np.asarray(may_go_back(index) & (index.hour >= 1) & (index.hour <= 3))


def count_repeats(index: pd.DatetimeIndex, series: Array | None = None) -> Array:
    """How often each time has come before, reading from the end of a table that runs backwards."""
    keys = [index.asi8] if series is None else [index.asi8, series]
    return pd.Series(index.asi8).groupby(keys).cumcount(index[0] <= index[-1]).to_numpy()


def matched_by_time(y: Any, X: Any, names: tuple[str, str] = ("X", "y")) -> Any:
    """The loads of ``y`` in the periods of ``X``; or ``y`` itself, unless both have times."""
    if not (isinstance(X, pd.DataFrame) and isinstance(y, pd.DataFrame)):
        return y
    wanted, given = times_of(X.index), times_of(y.index)
    if wanted is None or type(wanted) is not type(given) or not len(wanted) or not len(given):
        return y
    given = on_same_clock(wanted, given, names)
    sides = side_of(X), side_of(y)
    are_opposite = set(sides) == {"start", "end"}
    if wanted.equals(given):
        if are_opposite:
            _warn_of_sides(names, sides, "they have the same times, and were matched by those")
        return y
    length = period_length(X.index)
    spacing = stated_length(y.index) or _usual_step(given) or length
    step = min(spacing, length)
    ours, theirs = (side == "end" for side in sides)
    if not are_opposite and sides[0] != sides[1] and {"end", "unclear"} & set(sides):
        if step == length and wanted.isin(given).all():
            ours = theirs = False
        taken = (
            "both starts or both ends"
            if ours == theirs
            else "a start in one table and an end in the other"
        )
        _warn_of_sides(names, sides, f"the labels were taken as {taken}")
    # From here on, y is labelled as X is.
    relabelled = y.set_axis(given - int(theirs) * step + int(ours) * length)
    if step < length:
        relabelled = _means(relabelled, wanted, length, step, names)
    _warn_of_length(X.index, length, spacing, names)
    matched = relabelled.iloc[_rows_at(wanted, relabelled.index, names)].set_axis(X.index)
    matched.attrs = {SIDE: sides[0]}
    if are_opposite and step == length and _fits_by_label(X, y.set_axis(given), wanted, matched):
        _warn_of_sides(
            names, sides, "they were matched by period, though the loads fit better at equal times"
        )
    return matched


def period_length(index: pd.Index) -> pd.Timedelta:
    """How long the periods are, where the rows may be any sample of them: an hour at most.

    Only an index of periods or intervals can state more.
    """
    if stated := stated_length(index):
        return stated
    times = times_of(index)
    steps = times.dropna().unique().diff()[1:]
    if not len(steps) and not times.hasnans:
        first = times[0]
        day = first.normalize() if isinstance(first, pd.Timestamp) else 0 * DAY
        steps = pd.TimedeltaIndex([first + times.freq - first if times.freq else first - day])
    return pd.Timedelta(int(np.gcd.reduce(steps.as_unit("ns").asi8, initial=HOUR.value)))


def on_same_clock(wanted: Any, given: Any, names: tuple[str, str]) -> Any:
    """The ``given`` times in the zone of the ``wanted``. Both need a zone, or else neither."""
    advice = "Give both a time zone, as read_forecasts does with timezone=."
    zones = [getattr(index, "tz", None) for index in (wanted, given)]
    if (zones[0] is None) != (zones[1] is None):
        zoned, plain = names if zones[1] is None else names[::-1]
        raise ValueError(
            f"The timestamps differ: those of {zoned} have a time zone, but not those of {plain}. "
            f"{advice}"
        )
    if zones[0] is not None:
        return given.tz_convert(zones[0])
    headings = [words(str(index.name)) for index in (wanted, given)]
    in_utc, local = ([bool(zone.search(text)) for text in headings] for zone in (UTC, _LOCAL))
    if in_utc[0] != in_utc[1] and local[in_utc.index(False)]:
        raise ValueError(
            f"The timestamps differ: {names[0]} has {wanted.name!r}, and {names[1]} has "
            f"{given.name!r}. {advice}"
        )
    return given


def _rows_at(wanted: Any, given: Any, names: tuple[str, str]) -> Array:
    n_given = given.value_counts().reindex(wanted, fill_value=0).to_numpy()
    if not n_given.all():
        raise ValueError(
            f"The timestamps differ: {names[0]} has a row for {wanted[n_given.argmin()]}, but "
            f"{names[1]} has none. Its periods run from {given.min()} to {given.max()}, when "
            f"labelled like those of {names[0]}."
        )
    # Several forecasts may be for one time. The two passes of a repeated hour go by their order.
    n_wanted = wanted.value_counts().reindex(wanted).to_numpy()
    is_twice = may_repeat(wanted) & (n_wanted == 2)
    is_paired = is_twice & (n_given == 2) & _is_orderly(wanted) & _is_orderly(given)
    if (unclear := (is_twice | (n_given > 1)) & ~is_paired).any():
        row = unclear.argmax()
        raise ValueError(
            f"The rows for {wanted[row]} cannot be matched: {names[0]} has {n_wanted[row]}, and "
            f"{names[1]} has {n_given[row]}. Keep one row of actual values for each time. If "
            "clocks go back then, give both tables a time zone, as read_forecasts does with "
            "timezone=."
        )
    keys = pd.MultiIndex.from_arrays([given.as_unit("ns").asi8, count_repeats(given)])
    passes = np.where(is_paired, count_repeats(wanted), 0)
    return keys.get_indexer(pd.MultiIndex.from_arrays([wanted.as_unit("ns").asi8, passes]))


def _is_sunday(day: Any) -> Any:
    return (day.day_of_week if isinstance(day, pd.Index) else day.weekday()) == 6


def _is_orderly(index: pd.DatetimeIndex) -> bool:
    single = index[~index.duplicated(keep=False)]
    return single.is_monotonic_increasing or single.is_monotonic_decreasing


def _usual_step(times: Any) -> pd.Timedelta | None:
    steps = pd.Series(times.dropna().unique().sort_values().diff()).mode()
    return steps[0] if len(steps) else None


def _means(
    y: pd.DataFrame, wanted: Any, length: pd.Timedelta, step: pd.Timedelta, names: tuple[str, str]
) -> pd.DataFrame:
    """Each period's mean of shorter readings. One counts until the next, or for a step at most."""
    if y.isna().to_numpy().all():
        return y
    y = y[y.notna().any(axis=1).to_numpy() & y.index.notna()]
    times: Any = y.index
    distinct = times.unique().sort_values()
    spans = pd.Series(distinct, distinct).diff().shift(-1).fillna(step).clip(upper=step)
    shares = (spans / length).reindex(times).to_numpy()
    periods = times - (times - wanted.min()) % length
    keys = [periods, count_repeats(times)]
    covered = pd.Series(shares).groupby(keys, sort=False).transform("sum").to_numpy()
    # A third of a reading too much or too little is a rule of thumb.
    if (is_uneven := periods.isin(wanted) & (abs(covered - 1) >= step / length / 3)).any():
        _warn(
            f"The rows of {names[1]}, one every {_minutes(step)}, cover "
            f"{covered[is_uneven][0]:.0%} of the period that {names[0]} labels "
            f"{periods[is_uneven][0]}. Their mean is used."
        )
    parts = y.astype(float).mul(shares / covered, axis=0)
    has_gap = parts.isna().groupby(keys, sort=False).any()
    return parts.groupby(keys, sort=False).sum().mask(has_gap).droplevel(1)


def _fits_by_label(X: pd.DataFrame, y: pd.DataFrame, wanted: Any, matched: pd.DataFrame) -> bool:
    """Whether the times of one table seem to have been shifted already, with its side as it was."""
    shared = X.select_dtypes("number").columns.intersection(y.select_dtypes("number").columns)
    if not y.index.is_unique:
        return False
    forecast, by_label, by_period = (
        table[shared].to_numpy(float).sum(axis=1) for table in (X, y.reindex(wanted), matched)
    )
    # A rule of thumb: errors are smaller than the load's change in a period, but not many times.
    return bool(2 * abs(by_label - forecast).sum() < abs(by_period - forecast).sum())


def _warn_of_sides(names: tuple[str, str], sides: tuple[Any, Any], outcome: str) -> None:
    first, second = (
        f"its {s}" if s in ("start", "end") else "either its start or its end" for s in sides
    )
    _warn(
        f"{names[0]} labels a period by {first}, and {names[1]} by {second}; {outcome}. "
        f"{_NAME_THE_SIDE}"
    )


def _warn_of_length(
    index: pd.Index, length: pd.Timedelta, step: pd.Timedelta, names: tuple[str, str]
) -> None:
    """Warn where the length of the forecasts' periods is a guess that changes the actual loads."""
    times = times_of(index)
    steps = times.unique().sort_values().diff()[1:].unique()
    is_lone = len(steps) == 0 and times.freq is None and step < length
    is_sparse = len(steps) == 1 and max(HOUR, step) < steps[0] < DAY
    if (is_lone or is_sparse) and not stated_length(index):
        _warn(
            f"Each row of {names[0]} was matched to {_minutes(length)} of {names[1]}. If its "
            f"periods have another length, give {names[0]} a PeriodIndex, or give both tables the "
            "same times."
        )


def _minutes(length: pd.Timedelta) -> str:
    return f"{length.total_seconds() / 60:g} minutes"


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=5)
