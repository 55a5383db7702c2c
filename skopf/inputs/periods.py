"""The length of consecutive periods, from their index."""

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.inputs.time_index import stated_length, times_of
from skopf.inputs.times import may_go_forward, may_repeat

_HOUR = 3600.0  # seconds
_MOST_HOURS_IN_A_DAY = 25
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
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    usual = lengths[counts.argmax()] if len(lengths) else _HOUR
    if stated is not None:
        usual = stated.total_seconds()
    if isinstance(times, pd.DatetimeIndex) and times.tz is None and usual <= _HOUR:
        steps = _through_clock_changes(times, steps, usual)
    _check_steps(steps, usual, index, f" The usual step is {usual / 60:g} minutes.")
    return float(usual / _HOUR)


def _check_hourly(index: pd.Index) -> None:
    """An index without times must not hint at periods of another length."""
    if index.dtype.kind in "iuf":
        advice = " Its index has no times: use X.reset_index(drop=True) if the rows are hours."
        _check_steps(np.diff(index.to_numpy(float)), 1, index, advice)
        return
    for level in map(index.get_level_values, range(index.nlevels)):
        if times_of(level) is None:
            if level.astype(str).str.contains(r"\d:\d\d|\d{4}-\d\d-\d\d").all():
                raise ValueError(
                    f"The index of X holds times as text, such as {level[0]!r}, so the periods' "
                    "length is unclear. Parse them, as read_forecasts does."
                )
        elif level.value_counts().max() > _MOST_HOURS_IN_A_DAY:
            raise ValueError(
                "The index of X has more rows for a date than a day has hours, so the periods' "
                "length is unclear. Give each row its time."
            )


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
