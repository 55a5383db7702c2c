"""The time that each row of a table is for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.inputs import time_index
from skopf.inputs.times import count_repeats, may_repeat
from skopf.readers.tables import headings
from skopf.readers.tables.clock_changes import skipped_hour
from skopf.readers.tables.columns import Column, as_switch
from skopf.readers.tables.delivery import UNNAMED, TimeColumns
from skopf.readers.tables.headings import says
from skopf.readers.tables.hours import HOUR, read_times_of_day, read_undated
from skopf.readers.tables.named_zones import warn_of_other_zone
from skopf.readers.tables.numbers import CellError, whole_numbers
from skopf.readers.tables.options import Options, time_zone
from skopf.readers.tables.spans import side_of_labels, stated_length
from skopf.readers.tables.timestamps import (
    Clock,
    marks_second_pass,
    read_clocks,
    read_dates,
    read_offsets,
)


@dataclass(frozen=True)
class Times:
    """``index`` and ``rank`` are for the rows that are kept: all but some without loads."""

    is_kept: Array
    index: Any
    # The place of each row's time among the distinct times. A repeated hour counts as two.
    rank: Array
    # Which side of its period a time is, and the periods' length, if the table says.
    side: str | None
    length: timedelta | None


class _Moments(NamedTuple):
    """Distinct times in the order in which they first appear, and which of them each row has."""

    distinct: list[datetime]
    codes: Array

    @property
    def is_local(self) -> bool:
        return self.distinct[0].tzinfo is None

    def by_row(self) -> list[datetime]:
        return [self.distinct[code] for code in self.codes.tolist()]

    def combined(self, parts: Iterable[Any], join: Callable[[datetime, Any], datetime]) -> _Moments:
        """Join each row's time with a further part of it."""
        seen: dict[tuple[int, Any], int] = {}
        pairs = zip(self.codes.tolist(), parts, strict=True)
        codes = np.array([seen.setdefault(pair, len(seen)) for pair in pairs])
        return _Moments([join(self.distinct[code], part) for code, part in seen], codes)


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
    dates = date.read_distinct(partial(read_dates, dayfirst=options.dayfirst))
    # A long table has far fewer times than rows, so each is built once.
    moments = _Moments(list(dates), date.codes)
    is_second = np.array([marks_second_pass(text) for text in date.texts])[date.codes]
    lag = HOUR * says(headings.HOUR_ENDING, date.label)
    heading, name = date.label, "time" if UNNAMED.fullmatch(date.label.casefold()) else date.label
    is_by_day = all(moment.time() == time() for moment in dates)
    clock = read_times_of_day(columns, moments.by_row(), options) if is_by_day else None
    if clock:
        zones = clock.zones or [None] * len(date.codes)
        moments = moments.combined(zip(clock.since_midnight, zones, strict=True), _at_clock)
        is_second, lag, name = clock.is_second, clock.lag, "time"
        heading += f" {columns.time_of_day.label}" if columns.time_of_day else ""
    _check_unused(columns, [])

    zone, is_utc = options.timezone, says(time_index.UTC, heading)
    if (zone_column := columns.parts.get("zone")) and not is_utc and moments.is_local:
        moments, zone = _with_zone_column(moments, zone_column, zone)
    index = _in_one_zone(moments, date).rename(name)
    is_kept, length = ~_between_readings(index, is_empty), stated_length(columns, clock)
    if not is_kept.all():  # A reading may be for its own row, or for the empty ones too.
        length = timedelta(0)
    labelled = partial(Times, side=side_of_labels(columns, clock), length=length)
    if index.tz is None and not is_utc:
        is_kept &= ~_in_skipped_hour(index, lag, is_empty, zone, heading)
        is_second = _second_pass(index, lag, is_second, columns.parts.get("summer"), series)
        index, is_second = index[is_kept], is_second[is_kept]
        if zone is None:
            return labelled(is_kept, index, rank_by((index - lag).floor("h"), is_second, index))
        index = _localized(index, lag, is_second, zone, date.take(is_kept))
        labels = [column.label for column in (date, columns.time_of_day) if column]
        labels += zone_column.texts if zone_column else []
        warn_of_other_zone(index - lag, labels, date.table)
    else:
        index = index[is_kept]
    if options.timezone:
        index = (index if index.tz else index.tz_localize(UTC)).tz_convert(options.timezone)
    return labelled(is_kept, index, rank_by(index))


def undated_times(columns: TimeColumns, options: Options, rows: Array) -> Times:
    """The times of these rows, one for each forecast, in a table without dates."""
    index, rank = read_undated(columns, options, rows), np.arange(len(rows))
    side = side_of_labels(columns, None) if columns.time_of_day else None
    length = stated_length(columns, None) if columns.time_of_day and len(rows) == 1 else None
    return Times(rank >= 0, index, rank, side, length)


def _at_clock(day: datetime, clock: Clock) -> datetime:
    since_midnight, zone = clock
    return day.replace(tzinfo=zone or day.tzinfo) + since_midnight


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
    moments: _Moments, column: Column, zone: tzinfo | None
) -> tuple[_Moments, tzinfo | None]:
    """The times with the column's offsets, or else as they are, with the zone that they are in."""
    if len(column.texts) == 1:
        if "/" in column.texts[0] and not column.texts[0].isupper():
            return moments, column.read_distinct(_named_zone)[0]
        try:
            read_offsets(column.texts)
        except CellError:  # Such as EPT: local time, which is what times without a zone are.
            return moments, zone
    offsets = column.read(read_offsets)
    return moments.combined(offsets, lambda moment, offset: moment.replace(tzinfo=offset)), zone


def _named_zone(cells: Sequence[Any]) -> list[tzinfo]:
    try:
        return [time_zone(cells[0].strip())]
    except ValueError:
        raise CellError(f"{cells[0]!r} is not a time zone that skopf knows.") from None


def _in_one_zone(moments: _Moments, column: Column) -> pd.DatetimeIndex:
    """An index has one zone, so offsets that change with summer time become UTC."""
    distinct = moments.distinct
    for code, moment in enumerate(distinct):
        if (moment.tzinfo is None) != moments.is_local:
            row = int(np.argmax(moments.codes == code))
            raise column.error(row, "some timestamps have a UTC offset and others have none.")
    if len({str(moment.tzinfo) for moment in distinct}) > 1:
        distinct = [moment.astimezone(UTC) for moment in distinct]
    return pd.DatetimeIndex(distinct).take(moments.codes)


def _between_readings(index: pd.DatetimeIndex, is_empty: Array) -> Array:
    """The empty rows of a table that has rows more often than readings."""
    if not is_empty.any() or len(filled := index[~is_empty].unique().sort_values()) < 2:
        return np.zeros(len(index), bool)
    step = (filled[1:] - filled[:-1]).min()
    # One empty row between two readings is no pattern, and may be a reading that is missing.
    is_pattern = step <= HOUR and index.max() - index.min() >= 1.5 * step
    return is_pattern & is_empty & ((index - filled[0]) % step != timedelta(0))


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
    times = index.unique()
    is_open = index.isin(times[may_repeat(times - lag)]) & ~index.isin(index[marked])
    if is_open.any():
        # With the first row and the last, which show which way the table runs.
        rows = np.union1d(np.flatnonzero(is_open), [0, len(index) - 1])
        repeats = count_repeats(index[rows], None if series is None else series[rows])
        marked[rows] |= is_open[rows] & (repeats == 1)
    return marked


def _has_earlier(index: pd.DatetimeIndex, rows: Array) -> bool:
    return bool(rows.any() and index.min() < index[rows].min())


def _localized(
    index: pd.DatetimeIndex, lag: timedelta, is_second: Array, zone: tzinfo, date: Column
) -> pd.DatetimeIndex:
    # It is a period's start that the clock repeats or skips, also where its end is the label.
    local = (index - lag).tz_localize(zone, ambiguous=~is_second, nonexistent="NaT")
    if local.hasnans:
        row = int(local.isna().argmax())
        raise date.error(
            row,
            f"clocks in {zone} skip {index[row] - lag} as summer time begins. Check the time and "
            "its zone.",
        )
    return local + lag


def rank_by(*keys: Any) -> Array:
    """Each row's place among the distinct combinations of the keys, in their sorted order."""
    return pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys)))).ngroup().to_numpy()
