"""The length of consecutive periods, from their index."""

from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.inputs.times import may_go_forward, may_repeat

_HOUR = 3600.0  # seconds
_CONSECUTIVE = "The rows of X must be consecutive periods of one length"


def period_hours(index: pd.Index) -> float:
    """The hours in each period, which is one where the index has no times."""
    times = _times(index)
    if times is None:
        if index.dtype.kind in "iu":
            advice = " Its index has no times: use X.reset_index(drop=True) if the rows are hours."
            _check_steps(np.diff(index.to_numpy(np.int64)), 1, index, advice)
        return 1.0
    if times.hasnans:
        raise ValueError(f"{_CONSECUTIVE}, but row {times.isna().argmax()} has no time.")
    if len(times) == 1:
        if times.freq is None:
            return 1.0
        return (times[0] + times.freq - times[0]).total_seconds() / _HOUR
    steps = np.diff(times.as_unit("us").asi8) / 1e6
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    usual = lengths[counts.argmax()] if len(lengths) else _HOUR
    if isinstance(times, pd.DatetimeIndex) and times.tz is None and usual <= _HOUR:
        steps = _through_clock_changes(times, steps, usual)
    _check_steps(steps, usual, index, f" The usual step is {usual / 60:g} minutes.")
    return float(usual / _HOUR)


def _times(index: pd.Index) -> Any:
    if isinstance(index, pd.MultiIndex):
        levels = (_times(index.get_level_values(i)) for i in range(index.nlevels))
        timed = [level for level in levels if level is not None]
        # Dates beside hour numbers repeat, and say nothing of a period's length.
        return next((level for level in timed if 2 * level.nunique() > len(level)), None)
    if isinstance(index, pd.PeriodIndex):
        return pd.DatetimeIndex(index.to_timestamp(), freq=index.freq if len(index) == 1 else None)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    if index.dtype.kind != "O":
        return None
    # Times that were read as text, or whose offsets differ.
    texts = index.astype(str)
    if texts.str.fullmatch(r"\d\d?:\d\d(:\d\d)?").all():
        return pd.to_timedelta([text + ":00" * (text.count(":") == 1) for text in texts])
    if not texts.str.contains(r"\d:\d\d|\d{4}-\d\d-\d\d").all():
        return None
    try:
        zoned = bool(texts.str.contains(r":\d\d(?:Z|[+-]\d\d:?\d\d)$").any())
        return pd.to_datetime(texts, format="ISO8601", utc=zoned)
    except ValueError:
        raise ValueError(
            f"The index of X holds times as text, such as {texts[0]!r}, so the periods' length is "
            "unclear. Parse them, as read_forecasts does."
        ) from None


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
