"""The length of consecutive periods, from their index."""

import re

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.inputs.time_index import stated_length, times_of, words
from skopf.inputs.times import may_go_forward, may_repeat

_TIME_AS_TEXT = r"\d[:h]\d\d|\d{4}-\d\d-\d\d|\d{4} \d\d?\.\d\d"
_HOUR = 3600.0  # seconds
_MOST_HOURS_IN_A_DAY = 25
_PART_OF_HOUR = re.compile(r"\bmin(?:ute)?s?\b|quarter|half")
_CONSECUTIVE = "The rows of X must be consecutive periods of one length"


def period_hours(index: pd.Index) -> float:
    """The hours in each period, which is one where the index has no times."""
    times, stated = times_of(index), stated_length(index)
    if times is None:
        _check_hourly(index)
        return 1.0
    if times.hasnans:
        raise ValueError(f"{_CONSECUTIVE}, but row {times.isna().argmax()} has no time.")
    if len(times) == 1 and stated is None:
        if times.freq is None:
            return 1.0
        return (times[0] + times.freq - times[0]).total_seconds() / _HOUR
    steps = np.diff(times.as_unit("us").asi8) / 1e6
    lengths, counts = np.unique(np.abs(steps[steps != 0]), return_counts=True)
    usual = lengths[counts.argmax()] if len(lengths) else _HOUR
    if stated is not None:
        usual = stated.total_seconds()
    if isinstance(times, pd.DatetimeIndex) and times.tz is None and usual <= _HOUR:
        steps = _through_clock_changes(times, steps, usual)
    _check_steps(steps, usual, index, f" The usual step is {usual / 60:g} minutes.")
    return float(usual / _HOUR)


def _check_hourly(index: pd.Index) -> None:
    """An index without times must not hint at periods of another length."""
    numbers = None if isinstance(index, pd.MultiIndex) else _numbers(index)
    if numbers is not None:
        advice = " Its index has no times: use X.reset_index(drop=True) if the rows are hours."
        _check_steps(np.diff(numbers), 1, index, advice)
        return
    for level in map(index.get_level_values, range(index.nlevels)):
        if times_of(level) is None:
            if level.astype(str).str.contains(_TIME_AS_TEXT).all():
                raise ValueError(
                    f"The index of X holds times as text, such as {level[0]!r}, so the periods' "
                    "length is unclear. Convert them with pd.to_datetime and their format."
                )
            if _counts_minutes(level):
                raise ValueError(
                    "A level of the index of X seems to count parts of an hour, so the periods' "
                    "length is unclear. Give each row its time, in a DatetimeIndex."
                )
        elif level.value_counts().max() > _MOST_HOURS_IN_A_DAY:
            raise ValueError(
                "The index of X has more rows for a date than a day has hours, so the periods' "
                "length is unclear. Give each row its time."
            )


def _numbers(index: pd.Index) -> Array | None:
    """The labels, if they are numbers or, like "0015", spell them."""
    if index.dtype.kind in "iuf":
        return index.to_numpy(float)
    texts = index.astype(str)
    return (
        texts.astype(float).to_numpy() if texts.str.fullmatch(r"[0-9]+(\.[0-9]+)?").all() else None
    )


def _counts_minutes(level: pd.Index) -> bool:
    if (numbers := _numbers(level)) is None or level.nunique() < 2:
        return False
    is_named = _PART_OF_HOUR.search(words(str(level.name))) is not None
    return is_named or bool(np.isin(numbers, range(0, 61, 5)).all())


def _through_clock_changes(times: pd.DatetimeIndex, steps: Array, usual: float) -> Array:
    """Local times without a zone skip an hour of one night in spring, and repeat one in autumn."""
    steps, changed = steps.copy(), set()
    for row in np.flatnonzero(np.abs(steps - usual) == _HOUR):
        due = times[row] + pd.Timedelta(seconds=usual)
        if steps[row] > usual:
            plausible = may_go_forward(due) and 1 <= due.hour <= 3
        else:
            plausible = may_repeat(times[[row + 1]])[0]
        if plausible and due.date() not in changed:
            steps[row] = usual
            changed.add(due.date())
    return steps


def _check_steps(steps: Array, usual: float, labels: pd.Index, note: str) -> None:
    for faulty, fault in (
        (steps < 0, "they are out of order"),
        (steps == 0, "a period is repeated"),
        (steps % usual != 0, "the steps are uneven"),
        (steps > usual, "there is a gap"),
    ):
        if faulty.any():
            row = int(faulty.argmax())
            raise ValueError(
                f"{_CONSECUTIVE}, but {fault}: {labels[row + 1]} follows {labels[row]}.{note}"
            )
