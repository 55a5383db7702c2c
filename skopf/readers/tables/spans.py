"""What a table says of its periods: how long they are, and which side of one a time is."""

from __future__ import annotations

import math
import re
from datetime import datetime, timedelta

from skopf.inputs.time_index import side_named
from skopf.readers.tables import headings
from skopf.readers.tables.columns import Column
from skopf.readers.tables.delivery import TimeColumns
from skopf.readers.tables.headings import says
from skopf.readers.tables.hours import HOUR, TimesOfDay
from skopf.readers.tables.numbers import CellError
from skopf.readers.tables.timestamps import (
    as_length,
    interval_end,
    is_clock,
    read_clocks,
    read_dates,
)

_DAY = 24 * HOUR
_HOUR_ENDING_CELL = re.compile(r"he ?\d", re.IGNORECASE)


def side_of_labels(columns: TimeColumns, clock: TimesOfDay | None) -> str | None:
    """``"start"``, ``"end"``, ``"unclear"`` for hours that may be either, or None for no sign."""
    column = _label_column(columns, clock)
    if interval_end(column.texts[0]) or columns.roles.get(column) == "period":
        return "start"
    if side := side_named(column.label):
        return side
    if says(headings.HOUR_ENDING, column.label) or says(headings.KNOWN_END, column.label):
        return "end"
    if _HOUR_ENDING_CELL.match(column.texts[0]):
        return "end"
    if clock and max(clock.since_midnight) >= _DAY and min(clock.since_midnight):
        return "end"
    is_unclear = clock and clock.lag
    if _other_side(column, columns) and not is_unclear:
        return "start"
    if says(headings.ENDING_IN_TITLE, column.table.header.title):
        return "end"
    return "unclear" if is_unclear else column.table.side


def stated_length(columns: TimeColumns, clock: TimesOfDay | None) -> timedelta | None:
    """The length that the table gives its periods; zero if they are of several lengths."""
    column = _label_column(columns, clock)
    if clock and clock.length:
        return clock.length
    if interval_end(column.texts[0]):
        pairs = {(text, interval_end(text) or text) for text in column.texts}
    elif other := _other_side(column, columns):
        codes = set(zip(column.codes.tolist(), other.codes.tolist(), strict=True))
        pairs = {(column.texts[ours], other.texts[theirs]) for ours, theirs in codes}
    elif given := columns.parts.get("length"):
        stated = {as_length(text, given.label) for text in given.texts}
        return (stated.pop() if len(stated) == 1 else None) or timedelta(0)
    else:
        is_hourly = says(headings.HOUR, column.label) and "minute" not in columns.parts
        return (
            HOUR
            if is_hourly and not (clock and any(t % HOUR for t in clock.since_midnight))
            else None
        )
    try:
        ours, theirs = (_clocks(texts) for texts in zip(*pairs, strict=True))
    except CellError:
        return None
    sign = -1 if side_named(column.label) == "end" else 1
    lengths = [sign * (b - a) for a, b in zip(ours, theirs, strict=True)]
    if max(theirs) <= _DAY:  # Times of day, which may run past midnight.
        lengths = [length % _DAY or _DAY for length in lengths]
    minutes = set(map(_minutes, lengths))
    if len(minutes) > 1:  # A change of the clocks adds an hour to the night, or takes one away.
        timed = zip(map(_minutes, lengths), ours, strict=True)
        minutes = {(n - 1) % 60 + 1 if at % _DAY <= 4 * HOUR else n for n, at in timed}
    # Beyond a day, an end may or may not count as part of the period.
    is_clear = len(minutes) == 1 and 0 < max(minutes) <= 24 * 60
    return timedelta(minutes=max(minutes) if is_clear else 0)


def _label_column(columns: TimeColumns, clock: TimesOfDay | None) -> Column:
    column = columns.time_of_day if clock or columns.date is None else columns.date
    assert column is not None
    return column


def _other_side(column: Column, columns: TimeColumns) -> Column | None:
    """The column of ends beside one of starts, or the reverse. It is on the same clock."""
    wanted = "start" if side_named(column.label) == "end" else "end"
    kind, zone = columns.roles.get(column, "date"), headings.zone_in(column.label)
    alike = (c for c in columns.with_role(kind) if headings.zone_in(c.label) == zone)
    return next((c for c in alike if side_named(c.label) == wanted), None)


def _clocks(texts: tuple[str, ...]) -> list[timedelta]:
    """Times of day. They do not depend on the order of day and month."""
    if all(is_clock(text) or len(text) <= 2 for text in texts):
        return [since_midnight for since_midnight, _ in read_clocks(texts)]
    try:
        moments = read_dates(texts, dayfirst=True)
    except CellError:
        moments = read_dates(texts, dayfirst=False)
    return [moment.replace(tzinfo=None) - datetime.min for moment in moments]


def _minutes(length: timedelta) -> int:
    """An interval may close at its last minute or second, as in 10:00 to 10:14."""
    minutes = math.ceil(length / timedelta(minutes=1))
    return minutes + (minutes % 5 == 4)
