"""Matching the rows of two tables by their times."""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.exceptions import DataWarning

_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z/+-])")
_LOCAL = re.compile(r"(?<![a-z])(?:local|[ecmp][psd]t|[ce]es?t)(?![a-z])")


def may_go_back(day: Any) -> Any:
    """Whether clocks go back on a day, or each of several, in America, Europe or Australia."""
    first, last = day.day <= 7, day.day >= 25
    return _is_sunday(day) & ((first & np.isin(day.month, (4, 11))) | (last & (day.month == 10)))


def may_go_forward(day: Any) -> bool:
    week = {3: (*range(8, 15), *range(25, 32)), 4: range(1, 8), 9: range(24, 31), 10: range(1, 8)}
    return _is_sunday(day) and day.day in week.get(day.month, ())


def may_repeat(index: pd.DatetimeIndex) -> Array:
    """Whether each local time could be one that comes twice, as clocks go back."""
    return np.asarray(may_go_back(index) & (index.hour >= 1) & (index.hour <= 3))


def count_repeats(index: pd.DatetimeIndex, series: Array | None = None) -> Array:
    """How often each time has come before, reading from the end of a table that runs backwards."""
    keys = [index.asi8] if series is None else [index.asi8, series]
    return pd.Series(index.asi8).groupby(keys).cumcount(index[0] <= index[-1]).to_numpy()


def matched_by_time(y: Any, X: Any, names: tuple[str, str] = ("X", "y")) -> Any:
    """The rows of ``y`` for the times of ``X``; or ``y`` itself, unless both have times."""
    wanted, given = _times(X), _times(y)
    if wanted is None or given is None or not len(wanted) or not len(given):
        return y
    _check_same_clock(wanted, given, names)
    if wanted.equals(given):
        return y
    if wanted.tz is not None:
        given = given.tz_convert(wanted.tz)
    n_given = given.value_counts().reindex(wanted, fill_value=0).to_numpy()
    if not n_given.all():
        raise ValueError(
            f"The timestamps differ: {names[0]} has a row for {wanted[n_given.argmin()]}, but "
            f"{names[1]} has none. It runs from {given.min()} to {given.max()}."
        )
    # Several forecasts may be for one time. The two passes of a repeated hour go by their order.
    n_wanted = wanted.value_counts().reindex(wanted).to_numpy()
    is_twice = may_repeat(wanted) & (wanted.tz is None) & (n_wanted == 2)
    is_paired = is_twice & (n_given == 2) & _is_orderly(wanted) & _is_orderly(given)
    if (unclear := (is_twice | (n_given > 1)) & ~is_paired).any():
        row = unclear.argmax()
        raise ValueError(
            f"The rows for {wanted[row]} cannot be matched: {names[0]} has {n_wanted[row]}, and "
            f"{names[1]} has {n_given[row]}. Give each time one outcome, or both tables a time "
            "zone, as read_forecasts does with timezone=."
        )
    _warn_if_finer(wanted, given, names)
    keys = pd.MultiIndex.from_arrays([given.as_unit("ns").asi8, count_repeats(given)])
    passes = np.where(is_paired, count_repeats(wanted), 0)
    return y.iloc[keys.get_indexer(pd.MultiIndex.from_arrays([wanted.as_unit("ns").asi8, passes]))]


def _is_sunday(day: Any) -> Any:
    return (day.day_of_week if isinstance(day, pd.Index) else day.weekday()) == 6


def _times(table: Any) -> pd.DatetimeIndex | None:
    index = table.index if isinstance(table, pd.DataFrame) else None
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index if isinstance(index, pd.DatetimeIndex) else None


def _check_same_clock(
    wanted: pd.DatetimeIndex, given: pd.DatetimeIndex, names: tuple[str, str]
) -> None:
    advice = "Give both a time zone, as read_forecasts does with timezone=."
    if (wanted.tz is None) != (given.tz is None):
        zoned, plain = names if given.tz is None else names[::-1]
        raise ValueError(
            f"The timestamps differ: those of {zoned} have a time zone, but not those of {plain}. "
            f"{advice}"
        )
    headings = [str(index.name).casefold() for index in (wanted, given)]
    in_utc, local = ([bool(zone.search(text)) for text in headings] for zone in (_UTC, _LOCAL))
    if wanted.tz is None and in_utc[0] != in_utc[1] and local[in_utc.index(False)]:
        raise ValueError(
            f"The timestamps differ: {names[0]} has {wanted.name!r}, and {names[1]} has "
            f"{given.name!r}. {advice}"
        )


def _is_orderly(index: pd.DatetimeIndex) -> bool:
    single = index[~index.duplicated(keep=False)]
    return single.is_monotonic_increasing or single.is_monotonic_decreasing


def _warn_if_finer(
    wanted: pd.DatetimeIndex, given: pd.DatetimeIndex, names: tuple[str, str]
) -> None:
    coarse, fine = (index.unique().sort_values().diff().min() for index in (wanted, given))
    if fine < coarse <= pd.Timedelta(hours=1):
        warnings.warn(
            f"{names[1]} has a row every {fine.total_seconds() / 60:g} minutes, and {names[0]} "
            f"every {coarse.total_seconds() / 60:g}. Only the rows at the forecasts' own times "
            "are used. To use the mean over each period, resample first.",
            DataWarning,
            stacklevel=3,
        )
