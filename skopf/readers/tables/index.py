"""The time that each row of a table is for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.inputs.times import count_repeats, may_repeat
from skopf.readers.tables import headings
from skopf.readers.tables.clock_changes import skipped_hour
from skopf.readers.tables.columns import Column, as_switch
from skopf.readers.tables.delivery import UNNAMED, TimeColumns
from skopf.readers.tables.headings import says
from skopf.readers.tables.hours import HOUR, read_times_of_day
from skopf.readers.tables.numbers import CellError, whole_numbers
from skopf.readers.tables.options import Options, time_zone
from skopf.readers.tables.timestamps import marks_second_pass, read_clocks, read_dates, read_offsets


@dataclass(frozen=True)
class Times:
    """``index`` and ``rank`` are for the rows that are kept: all but those of a skipped hour."""

    is_kept: Array
    index: pd.DatetimeIndex
    # The place of each row's time among the distinct times. A repeated hour counts as two.
    rank: Array


def read_times(
    columns: TimeColumns, options: Options, is_empty: Array, series: Array | None = None
) -> Times | None:
    """None if the rows have no dates.

    ``is_empty`` marks the rows without loads, and ``series`` the bus or zone of each row, if it
    has only one.
    """
    date = columns.date
    if date is None:
        _check_unused(columns, columns.with_role("clock", "hour", "period"))
        return None
    moments = date.read(partial(read_dates, dayfirst=options.dayfirst))
    is_second = np.array([marks_second_pass(text) for text in date.texts])[date.codes]
    lag = HOUR * says(headings.HOUR_ENDING, date.label)
    heading, name = date.label, "time" if UNNAMED.fullmatch(date.label.casefold()) else date.label
    is_by_day = all(moments[row].time() == time() for row in date.first_rows)
    if is_by_day and (clock := read_times_of_day(columns, moments, options)):
        zones = clock.zones or [None] * len(moments)
        moments = [
            (day if zone is None else day.replace(tzinfo=zone)) + since_midnight
            for day, zone, since_midnight in zip(moments, zones, clock.since_midnight, strict=True)
        ]
        is_second, lag, name = clock.is_second, clock.lag, "time"
        heading += f" {columns.time_of_day.label}" if columns.time_of_day else ""
    _check_unused(columns, [])

    zone, is_utc = options.timezone, says(headings.UTC, heading)
    if (zone_column := columns.parts.get("zone")) and not is_utc and moments[0].tzinfo is None:
        moments, zone = _with_zone_column(moments, zone_column, zone)
    index = _in_one_zone(moments, date).rename(name)
    is_kept = np.ones(len(index), bool)
    if index.tz is None and not is_utc:
        is_kept = ~_in_skipped_hour(index, lag, is_empty, zone, heading)
        is_second = _second_pass(index, lag, is_second, columns.parts.get("summer"), series)
        index, is_second = index[is_kept], is_second[is_kept]
        if zone is None:
            return Times(is_kept, index, _rank((index - lag).floor("h"), is_second, index))
        index = _localized(index, lag, is_second, zone, date.take(is_kept))
    if options.timezone:
        index = (index if index.tz else index.tz_localize(UTC)).tz_convert(options.timezone)
    return Times(is_kept, index, _rank(index))


def _check_unused(columns: TimeColumns, dropped: list[Column]) -> None:
    """They may be dropped, but a row of totals or a bus without a heading must not pass."""
    for column in dropped:
        if columns.roles[column] == "clock":
            column.read(read_clocks)
        elif not all(any(map(str.isdigit, text)) for text in column.texts):
            column.read(whole_numbers)
    parts = [] if columns.date else columns.with_role("year", "month", "day", "minute")
    for column in [*columns.with_role("counter"), *parts]:
        numbers = column.read(whole_numbers)
        if not column.label and (column.position > 0 or len(set(numbers)) < len(numbers)):
            raise column.heading_error("the column has values but no heading.")


def _with_zone_column(
    moments: list[datetime], column: Column, zone: tzinfo | None
) -> tuple[list[datetime], tzinfo | None]:
    """The times with the column's offsets, or else as they are, with the zone that they are in."""
    if len(column.texts) == 1:
        if "/" in column.texts[0] and not column.texts[0].isupper():
            return moments, column.read(_named_zone)[0]
        try:
            read_offsets(column.texts)
        except CellError:  # Such as EPT: local time, which is what times without a zone are.
            return moments, zone
    offsets = column.read(read_offsets)
    return [m.replace(tzinfo=offset) for m, offset in zip(moments, offsets, strict=True)], zone


def _named_zone(cells: Sequence[Any]) -> list[tzinfo]:
    try:
        return [time_zone(cells[0].strip())]
    except ValueError:
        raise CellError(f"{cells[0]!r} is not a time zone that skopf knows.") from None


def _in_one_zone(moments: list[datetime], column: Column) -> pd.DatetimeIndex:
    """An index has one zone, so offsets that change with summer time become UTC."""
    for row, moment in enumerate(moments):
        if (moment.tzinfo is None) != (moments[0].tzinfo is None):
            raise column.error(row, "some timestamps have a UTC offset and others have none.")
    if len({str(moment.tzinfo) for moment in moments}) > 1:
        moments = [moment.astimezone(UTC) for moment in moments]
    return pd.DatetimeIndex(moments)


def _in_skipped_hour(
    index: pd.DatetimeIndex, lag: timedelta, is_empty: Array, zone: tzinfo | None, heading: str
) -> Array:
    """The empty rows that stand for the hour that clocks skip."""
    skipped = np.zeros(len(index), bool)
    starts = (index[is_empty] - lag).floor("h")
    gaps = [s for s in starts.unique() if s.hour == skipped_hour(s.date(), zone, heading)]
    if gaps and not (index[~is_empty] - lag).floor("h").isin(gaps).any():
        skipped[is_empty] = starts.isin(gaps)
    return skipped


def _second_pass(
    index: pd.DatetimeIndex,
    lag: timedelta,
    marked: Array,
    flag: Column | None,
    series: Array | None,
) -> Array:
    """The rows in a repeated hour's second pass: as marked or flagged, or else by their order."""
    if flag is not None and len(flag.texts) > 1:
        is_set = pd.Series(np.array([bool(as_switch(text)) for text in flag.texts])[flag.codes])
        is_shared = (is_set.groupby(index).transform("nunique") > 1).to_numpy()
        # ERCOT flags the second pass alone. Others flag all of summer time, and so the first.
        names_repeat = "flag" in flag.label.casefold() or "repeat" in flag.label.casefold()
        means_summer = is_set[~is_shared].any() or not (
            names_repeat or _has_earlier(index, is_shared)
        )
        marked = marked | (is_shared & (is_set.to_numpy() != means_summer))
    is_settled = index.isin(index[marked])
    return marked | (~is_settled & may_repeat(index - lag) & (count_repeats(index, series) == 1))


def _has_earlier(index: pd.DatetimeIndex, rows: Array) -> bool:
    return bool(rows.any() and index.min() < index[rows].min())


def _localized(
    index: pd.DatetimeIndex, lag: timedelta, is_second: Array, zone: tzinfo, date: Column
) -> pd.DatetimeIndex:
    # It is a period's start that the clock repeats or skips, also where its end is the label.
    local = (index - lag).tz_localize(zone, ambiguous=~is_second, nonexistent="NaT")
    if local.hasnans:
        row = int(local.isna().argmax())
        raise date.error(row, f"clocks in {zone} skip {index[row] - lag}.")
    return local + lag


def _rank(*keys: Any) -> Array:
    """Each row's place among the distinct combinations of the keys, in their sorted order."""
    return pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys)))).ngroup().to_numpy()
