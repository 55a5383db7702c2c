"""The times in an index of any kind, and what a table says of the periods that they label."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
# The key in DataFrame.attrs that says which side of its period a time is.
SIDE = "time_label"
UTC = re.compile(r"\b(?:utc|gmt|zulu|universal|(?<=time )z)\b(?! (?:\d*[1-9]|bst))")

_TIME_WORDS = r"hour|hr|interval|period|date|time"
_SIDES = {
    "start": r"start|begin|\b(?:beg|hb|from|von|d[eé]but|inicio)\b|0 23",
    "end": rf"(?:\b|{_TIME_WORDS})end(?:ing|ed?)?(?:\b|{_TIME_WORDS})"
    r"|\b(?:h ?e|to|until|stop|finish|bis)\b|(?:^|\b(?:de|date|heure|fecha|hora) )fin\b",
}
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])")
# At either end of a word or after one of time, but not in "outcome" or "mgmt".
_RUN_TOGETHER = re.compile(
    r"(?:(?<![a-z])|(?<=date|time)|(?<=interval))(?:utc|gmt)|(?<!\bm)(?:utc|gmt)(?![a-z])"
)


def words(label: str) -> str:
    """The heading in lower case, with one space between its words."""
    text = _RUN_TOGETHER.sub(r" \g<0> ", _WORD_BREAK.sub(" ", label).casefold())
    return " ".join(re.findall(r"[^\W_]+", text))


def side_named(heading: str) -> str | None:
    """``"start"`` or ``"end"``, if a heading says which side of each period its times are."""
    return next((side for side, word in _SIDES.items() if re.search(word, words(heading))), None)


def side_of(table: pd.DataFrame) -> str | None:
    """``"start"``, ``"end"``, ``"unclear"`` for hours that may be either, or None for no sign."""
    if _spans(table.index) is not None:
        return "start"
    return side_named(str(times_of(table.index).name)) or table.attrs.get(SIDE)


def times_of(index: pd.Index) -> Any:
    """A ``DatetimeIndex``, a ``TimedeltaIndex`` for times without dates, or None."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    if isinstance(index, pd.MultiIndex):
        return _times_of_levels(index)
    if (spans := _spans(index)) is not None:
        return spans.left.rename(index.name)
    if index.dtype.kind in "iufb" or index.isna().all():
        return None
    # Arrow, categories and objects give up their values one by one.
    values = pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
    if values.dtype.kind in "mM":
        return values
    texts, is_missing = values.astype(str), values.isna()
    if texts[~is_missing].str.fullmatch(r"\d\d?:\d\d(:\d\d)?").all():
        clocks = texts.str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True).where(~is_missing)
        return over_midnight(pd.TimedeltaIndex(pd.to_timedelta(clocks)))
    if not texts[~is_missing].str.match(r"\d{4}(?:[-/]\d\d?[-/]\d|\d{4}T)").all():
        return None
    zoned = bool(texts.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$").any())
    try:
        return pd.to_datetime(texts.where(~is_missing), format="ISO8601", utc=zoned)
    except ValueError:
        return None


def stated_length(index: pd.Index) -> pd.Timedelta | None:
    """The one length of the periods or intervals that an index holds."""
    spans = _spans(index)
    return None if spans is None or spans.length.nunique() != 1 else spans.length.max()


def over_midnight(clocks: pd.TimedeltaIndex) -> pd.TimedeltaIndex:
    """Times of day that run evenly past midnight go on into the next day."""
    seconds = np.unwrap(clocks.total_seconds().to_numpy(), period=DAY.total_seconds())
    if len(np.unique(np.diff(seconds))) != 1:
        return clocks
    times = pd.to_timedelta(seconds, unit="s").rename(clocks.name)
    return times - min(times.min().days, 0) * DAY


def _spans(index: pd.Index) -> Any:
    """The intervals of time that an index, or a level of it, holds; or None."""
    for level in map(index.get_level_values, range(index.nlevels)):
        if len(level) and isinstance(level[0], pd.Period | pd.Interval):
            spans: Any = level if level.inferred_type == "period" else pd.Index(level.tolist())
            if isinstance(level[0], pd.Period):
                spans = pd.PeriodIndex(spans)
                return pd.IntervalIndex.from_arrays(spans.start_time, (spans + 1).start_time)
            if isinstance(spans, pd.IntervalIndex) and spans.left.dtype.kind in "mM":
                return spans
    return None


def _times_of_levels(index: pd.MultiIndex) -> Any:
    levels = (times_of(index.get_level_values(i)) for i in range(index.nlevels))
    timed = [level for level in levels if level is not None]
    dates = [level for level in timed if isinstance(level, pd.DatetimeIndex)]
    days = [level for level in dates if level.is_normalized]
    clocks = [level for level in timed if isinstance(level, pd.TimedeltaIndex)]
    if days and clocks:
        timed.append(days[0] + clocks[0] % DAY)
    # The time of delivery varies more than a time of issue. A full date beats a time of day.
    best = max(timed, key=lambda level: (level.nunique(), level.dtype.kind == "M"), default=None)
    if best is None or 2 * best.nunique() > len(best):
        return best
    # Dates beside hour numbers repeat, and say nothing of a period's length.
    return None if best.nunique() == 1 or any(best is level for level in days) else best
