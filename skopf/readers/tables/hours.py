"""Times of day from numbered hours and periods, on days of 23, 24 or 25 hours."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.inputs.time_index import over_midnight, side_named, words
from skopf.inputs.times import may_go_back
from skopf.readers.tables import headings
from skopf.readers.tables.cells import as_label
from skopf.readers.tables.clock_changes import repeated_hour, skipped_hour
from skopf.readers.tables.columns import Column
from skopf.readers.tables.delivery import TimeColumns
from skopf.readers.tables.headings import says
from skopf.readers.tables.numbers import whole_numbers
from skopf.readers.tables.options import Options
from skopf.readers.tables.timestamps import read_clocks

HOUR = timedelta(hours=1)

# "2*", "02X", "2B" and "02:00 DST" are the second of two hours with one number.
_NUMBERED_HOUR = re.compile(
    r"(?:he?|hour)? ?(?P<number>[01]?\d|2[0-5])(?::00(?::00)?|[.,]0+)?"
    r"(?: ?(?P<second>[*xb]|dst)| ?a| ?- ?\d\d?)?",
    re.IGNORECASE,
)
_ORDINARY_DAY = datetime(2001, 1, 1)
_PERIODS_PER_HOUR = (1, 2, 4, 6, 12, 60)
_NAMED_LENGTHS = {r"half|settlement|trading period|^sp$": 2, r"quarter|^(?:isp|ptu)$": 4}


class TimesOfDay(NamedTuple):
    since_midnight: list[timedelta]
    # The rows that the file shows to be in the repeated hour's second pass.
    is_second: Array
    # How long before its label each period starts.
    lag: timedelta = timedelta(0)
    zones: list[timezone | None] | None = None
    # The length of numbered periods.
    length: timedelta | None = None


def read_times_of_day(
    columns: TimeColumns, days: list[datetime], options: Options
) -> TimesOfDay | None:
    """None if no column gives a time of day."""
    column, period = columns.time_of_day, columns.parts.get("period")
    if column is None:
        return None
    if column is period:
        return _read_periods(period, days, options)
    is_clock = columns.roles[column] == "clock"
    times = _read_hours(column, days, options, is_clock)
    if not is_clock and (minute := columns.parts.get("minute")):
        pairs = zip(times.since_midnight, minute.read(whole_numbers), strict=True)
        with_minutes = [hour + timedelta(minutes=minutes) for hour, minutes in pairs]
        return times._replace(since_midnight=with_minutes, lag=timedelta(0))
    if period is None or len(period.texts) == 1:
        return times
    numbers = pd.Series(period.read(whole_numbers))
    if numbers.groupby([_day_codes(days), column.codes]).nunique().median() <= 1:
        return times
    if numbers.max() > 12:
        return _read_periods(period, days, options)
    return _within_hours(times, column, period, numbers.to_numpy(), options)


def read_undated(columns: TimeColumns, options: Options, rows: Array) -> pd.Index:
    """These rows' times since midnight, or their numbers where nothing gives a time."""
    column = columns.time_of_day or columns.parts.get("minute")
    times = None if column is None else _since_midnight(column, columns, options)
    if times is not None and not times.hasnans:
        return over_midnight(times[rows].round("s")).rename("time")
    if options.period:
        return pd.timedelta_range(0, periods=len(rows), freq=options.period, name="time")
    if column := column or _uneven_counter(columns):
        _warn(column, "gives no times that skopf can read, so the rows are taken as hours")
    return pd.RangeIndex(len(rows))


def _uneven_counter(columns: TimeColumns) -> Column | None:
    """A count of time that does not go up by one, as a "t" of 0, 5, 10 in an unknown unit."""
    for column in columns.with_role("counter"):
        is_of_time = says(headings.TIME, column.label) or words(column.label) == "t"
        if is_of_time and _skips(np.array(column.read(whole_numbers))):
            return column
    return None


def _skips(counts: Array) -> bool:
    steps = np.diff(np.unique(counts))
    return bool(len(steps) and steps.min() != 1)


def _since_midnight(column: Column, columns: TimeColumns, options: Options) -> Any:
    role = columns.roles[column]
    counts = pd.to_numeric(pd.Series(column.texts), errors="coerce").to_numpy(float)[column.codes]
    is_count = role == "hour" and (np.diff(np.unique(counts)) == 1).all()
    if role == "period" and _skips(counts):
        return None  # 1000, 1005 and 1010 count no periods.
    # A bare "Time" of 1, 2, 3 counts whatever period= says.
    if role == "period" or (is_count and options.period and not says(headings.HOUR, column.label)):
        length = options.period or _undated_length(column, counts)
        return pd.to_timedelta((counts - (counts.min() > 0)) * length.total_seconds(), unit="s")
    if role == "minute":
        return pd.to_timedelta(counts, unit="min")
    # A count may run on beyond a day. Other numbers, such as 1005 and 1010, may be clock times.
    if is_count and counts.max() > 24:
        return pd.to_timedelta(counts, unit="h")
    if not is_count and counts.max() < 100 and not says(headings.HOUR, column.label):
        return None  # A "Time" of 0, 5, 10 may be in any unit.
    with suppress(ValueError):
        if clock := read_times_of_day(columns, [_ORDINARY_DAY] * len(counts), options):
            return pd.TimedeltaIndex(clock.since_midnight)
    # 10.25 is a quarter past ten, but 10.05 and 10.30 are more likely what a clock shows.
    are_hours = says(headings.HOUR, column.label) and np.allclose(
        12 * counts, (12 * counts).round(), rtol=0, atol=0.01
    )
    return pd.to_timedelta((12 * counts).round() * 5, unit="min") if are_hours else None


def _undated_length(column: Column, counts: Array) -> timedelta:
    if named := _named_per_hour(column):
        return HOUR / named[0]
    if counts.max() in [24 * n for n in _PERIODS_PER_HOUR[1:]]:
        _warn(column, f"runs to {counts.max():g}, as parts of a day do, but is taken as hours")
    return HOUR


def _warn(column: Column, doubt: str) -> None:
    column.table.warn(f"{column.label!r} {doubt}. To set their length, pass period=.", stacklevel=6)


def _named_per_hour(column: Column) -> list[int]:
    return [n for name, n in _NAMED_LENGTHS.items() if re.search(name, words(column.label))]


def _read_hours(
    column: Column, days: list[datetime], options: Options, is_clock: bool
) -> TimesOfDay:
    says_ending = says(headings.HOUR_ENDING, column.label)
    if not all(map(_NUMBERED_HOUR.fullmatch, column.texts)):
        clocks = column.read(_clocks)
        since_midnight, zones = [clock for clock, _ in clocks], [zone for _, zone in clocks]
        since_midnight = _with_closing_midnight(since_midnight, column, days)
        is_hourly = says_ending and not any(clock % HOUR for clock in set(since_midnight))
        return TimesOfDay(since_midnight, np.zeros(len(days), bool), is_hourly * HOUR, zones)
    matches = [match for text in column.texts if (match := _NUMBERED_HOUR.fullmatch(text))]
    numbers = np.array([int(match["number"]) for match in matches])[column.codes]
    is_second = np.array([bool(match["second"]) for match in matches])[column.codes]
    same_day = np.diff(_day_codes(days)) == 0
    if says(headings.ENDING, column.label):
        hours = _with_closing_midnight([n * HOUR for n in numbers.tolist()], column, days)
        numbers = np.array([hour // HOUR for hour in hours])
    may_end = not is_clock and side_named(column.label) != "start"
    is_ending = bool(numbers.min() > 0 and (says_ending or may_end or numbers.max() == 25))
    # CAISO calls the repeated hour 25, where most operators count on through the day.
    is_extra = words(column.label) == "opr hr" or _extra_hour_is_early(numbers, same_day)
    if is_extra:
        is_second |= numbers == 25
        numbers[numbers == 25] = 2
    elif is_ending or numbers.max() == 25:
        numbers, counted_second = _on_the_clock(column, numbers, days, 1, options)
        is_second |= counted_second
    elif not is_clock and _counts_from_zero(numbers, days):
        numbers, counted_second = _on_the_clock(column, numbers + 1, days, 1, options)
        numbers, is_second = numbers - 1, is_second | counted_second
    return TimesOfDay([number * HOUR for number in numbers.tolist()], is_second, is_ending * HOUR)


def _with_closing_midnight(
    clocks: list[timedelta], column: Column, days: list[datetime]
) -> list[timedelta]:
    """Some end a day's last period at 00:00 of that same date, and not at 24:00."""
    closes_day = says(headings.ENDING, column.label) and any(
        late >= 23 * HOUR and not early and days[row] == days[row + 1]
        for row, (late, early) in enumerate(pairwise(clocks))
    )
    return [clock or 24 * HOUR for clock in clocks] if closes_day else clocks


def _counts_from_zero(numbers: Array, days: list[datetime]) -> bool:
    """Whether the hours run from 0 to 23, and to 24 only as clocks go back."""
    return numbers.min() == 0 and all(may_go_back(days[i]) for i in np.flatnonzero(numbers == 24))


def _clocks(cells: Sequence[Any]) -> list[tuple[timedelta, timezone | None]]:
    """Mixed with a faulty cell, "HE 1" is still not the one to blame."""
    numbered = (_NUMBERED_HOUR.fullmatch(as_label(cell)) for cell in cells)
    pairs = zip(cells, numbered, strict=True)
    return read_clocks([match["number"] if match else cell for cell, match in pairs])


def _extra_hour_is_early(numbers: Array, same_day: Array) -> bool:
    hours = numbers[np.r_[True, (np.diff(numbers) != 0) | ~same_day]]
    return bool(((hours[:-2] == 2) & (hours[1:-1] == 25) & (hours[2:] == 3)).any())


def _read_periods(column: Column, days: list[datetime], options: Options) -> TimesOfDay | None:
    """Period 1 starts at midnight."""
    numbers = np.array(column.read(whole_numbers))
    numbers += numbers.min() == 0
    by_day = pd.Series(numbers).groupby(_day_codes(days)).agg(["min", "max"]).to_numpy()
    if len(by_day) > 1 and (by_day[:, 0] == by_day[:, 1]).all() and options.period is None:
        # With one period per day, the column counts days or months.
        return None
    if len(by_day) > 1 and (by_day[1:, 0] == by_day[:-1, 1] + 1).all():
        # The count runs on from day to day.
        if by_day[0, 1] not in [24 * n for n in _PERIODS_PER_HOUR]:
            raise column.heading_error(
                f"{column.label!r} does not start again each day, so it gives no time of day. "
                f"To drop it, pass ignore={column.label!r}."
            )
        numbers = (numbers - 1) % by_day[0, 1] + 1
    per_hour = HOUR // options.period if options.period else _per_hour(column, int(numbers.max()))
    numbers, is_second = _on_the_clock(column, numbers, days, per_hour, options)
    starts = [(number - 1) * HOUR / per_hour for number in numbers.tolist()]
    return TimesOfDay(starts, is_second, length=HOUR / per_hour)


def _per_hour(column: Column, last: int) -> int:
    whole_days = [n for n in _PERIODS_PER_HOUR if last in (23 * n, 24 * n, 25 * n)]
    named = _named_per_hour(column)
    if whole_days and (last > 25 or not named):
        return whole_days[0]
    if named and last <= 25 * named[0] and not whole_days:
        return named[0]
    if last < 23 and words(column.label) == "period":
        return 1
    raise _unknown_length(column, last)


def _unknown_length(column: Column, last: int) -> ValueError:
    return column.heading_error(
        f"{column.label!r} runs to {last}, which does not show how long a period is. Give the "
        "length, as in period='30min' for half an hour."
    )


def _within_hours(
    hours: TimesOfDay, hour: Column, period: Column, numbers: Array, options: Options
) -> TimesOfDay:
    """Parts of an hour are labelled as the hour is: by their ends, or by their starts."""
    numbers = numbers + (numbers.min() == 0)
    last = int(numbers.max())
    if options.period is None and last not in (4, 12) and len(hour.texts) == 1:
        raise _unknown_length(period, last)
    length = options.period or HOUR / last
    if last * length > HOUR or HOUR % length or length % timedelta(minutes=1):
        raise _unknown_length(period, last)
    first = length - HOUR if hours.lag else timedelta(0)
    pairs = zip(hours.since_midnight, numbers.tolist(), strict=True)
    since_midnight = [start + first + (number - 1) * length for start, number in pairs]
    lag = length if hours.lag else hours.lag
    return hours._replace(since_midnight=since_midnight, lag=lag, length=length)


def _on_the_clock(
    column: Column, numbers: Array, days: list[datetime], per_hour: int, options: Options
) -> tuple[Array, Array]:
    """Renumber the periods of short and long days as the clock shows them."""
    clock, is_second = numbers.copy(), np.zeros(len(numbers), bool)
    for rows in pd.Series(numbers).groupby(_day_codes(days)).indices.values():
        counted, day = numbers[rows], days[rows[0]].date()
        if counted.max() > 24 * per_hour:
            hour = repeated_hour(day, options.timezone, column.label)
            if hour is None or counted.max() > 25 * per_hour:
                raise column.error(
                    rows[counted.argmax()],
                    f"{day} has no {column.label} {counted.max()}. If clocks go back on that day, "
                    "give the time zone, as in timezone='Europe/Paris'.",
                )
            is_later = counted > (hour + 1) * per_hour
            clock[rows] -= per_hour * is_later
            is_second[rows] = is_later & (counted <= (hour + 2) * per_hour)
        elif counted.max() == len(set(counted.tolist())) == 23 * per_hour:
            hour = skipped_hour(day, options.timezone, column.label)
            if hour is not None:
                clock[rows] += per_hour * (counted > hour * per_hour)
    return clock, is_second


def _day_codes(days: list[datetime]) -> Array:
    return np.array([day.toordinal() for day in days])
