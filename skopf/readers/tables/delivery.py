"""Which columns say what time a row is for."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta
from typing import Any, Literal

import pandas as pd

from skopf.grid.names import listed
from skopf.readers.tables import headings
from skopf.readers.tables.cells import as_label
from skopf.readers.tables.columns import Column, column_headed
from skopf.readers.tables.headings import says
from skopf.readers.tables.numbers import WHOLE_NUMBER, CellError, whole_numbers
from skopf.readers.tables.timestamps import (
    as_length,
    is_clock,
    is_date,
    is_timestamp,
    is_zone_name,
    read_dates,
)

Role = Literal[
    "date", "clock", "year", "month", "day", "hour", "minute", "period",
    "zone", "summer", "issue", "counter", "length",
]  # fmt: skip

UNNAMED = re.compile(r"|unnamed: \d+|__index_level_\d+__")
_PARTS: dict[str, Role] = {"year": "year", "month": "month", "day": "day", "minute": "minute"}
_ZONES_APART = timedelta(hours=14)
_COUNTERS = {"index", "id", "#", "no", "no.", "row", "sample", "scenario", "step", "t"}


@dataclass
class TimeColumns:
    """The columns that label a table's rows. Without ``date``, the rows have no times."""

    roles: dict[Column, Role]
    date: Column | None = None
    # Each role's first column, among those that may complete the date.
    parts: dict[Role, Column] = field(default_factory=dict)

    def with_role(self, *roles: Role) -> list[Column]:
        return [column for column, role in self.roles.items() if role in roles]

    @property
    def time_of_day(self) -> Column | None:
        return self.parts.get("clock") or self.parts.get("hour") or self.parts.get("period")


def role_of(label: str, first_cell: Any) -> Role | None:
    """What a column that holds no load says about its rows; None if it is not of that kind."""
    name, text = label.casefold(), as_label(first_cell)
    is_whole = WHOLE_NUMBER.fullmatch(text)
    names_time = headings.TIME.search(name) or says(headings.TIME, label)
    if says(headings.TIME_ZONE, label) or is_zone_name(first_cell):
        return "zone"
    if says(headings.LENGTH, label) and as_length(first_cell, label):
        return "length"
    if headings.is_quantity(label) and not is_timestamp(first_cell):
        return None
    is_time = is_timestamp(first_cell) or is_date(first_cell) or headings.is_about_time(label)
    if is_time and says(headings.ISSUE, label):
        return "issue"
    if is_clock(first_cell):
        return "clock"
    if is_timestamp(first_cell) or (headings.is_about_time(label) and is_date(first_cell)):
        return "date"
    if says(headings.SUMMER_TIME, label):
        return "summer"
    if says(headings.HOUR, label):
        return "hour"
    if is_whole and says(headings.PERIOD, label):
        return "period"
    if name in _PARTS:
        return _PARTS[name]
    if is_whole and says(headings.MINUTES, label):
        return "minute"
    has_digit = any(map(str.isdigit, text))
    if names_time and is_whole:
        return "hour" if name == "time" else "counter"
    if names_time and (has_digit or not headings.subject_of_time(label)):
        return "date"
    is_counter = is_whole and (name in _COUNTERS or UNNAMED.fullmatch(name))
    return "counter" if is_counter else None


def find_time_columns(columns: list[Column], named: list[str]) -> TimeColumns:
    """Sort out the columns of time. ``named`` are the headings that the user gave as ``time``."""
    positions = {column_headed(columns[0].table, name, "time") for name in named if columns}
    chosen = [column for column in columns if column.position in positions]
    if len(chosen) < len(set(named)):
        raise ValueError(
            f"time= names {listed(list(map(repr, named)))}, but at least one of these columns "
            "holds loads or other values, or is ignored."
        )
    roles = {c: role for c in columns if (role := role_of(c.label, c.cells[0]))}
    for column in chosen:
        if roles.get(column) in (None, "issue", "counter"):
            by_content = role_of("date", column.cells[0])
            roles[column] = "hour" if by_content == "counter" else by_content or "date"
    found = TimeColumns(roles)
    chooses_clock = any(roles[column] in ("clock", "hour", "period") for column in chosen)
    for column, role in roles.items():
        if column in chosen or not (chooses_clock and role in ("clock", "hour", "period")):
            found.parts.setdefault(role, column)
    dates = found.with_role("date")
    if {"year", "month", "day"} <= found.parts.keys():
        if any(roles[column] == "day" for column in chosen):
            dates = []
        if not dates or WHOLE_NUMBER.fullmatch(found.parts["month"].texts[0]):
            dates.append(_joined(found.parts["year"], found.parts["month"], found.parts["day"]))
    if picked := [column for column in dates if column in chosen]:
        found.date = picked[0]
    elif dates:
        found.date = _delivery_date(dates, found.time_of_day)
    elif issued := [c for c in found.with_role("issue") if is_date(c.cells[0])]:
        raise issued[0].heading_error(
            f"{issued[0].label!r} seems to be the time of issue, and no column gives the date of "
            f"delivery. If it is that date, pass time={issued[0].label!r}. If the rows need no "
            f"dates, pass ignore={issued[0].label!r}."
        )
    return found


def _joined(year: Column, month: Column, day: Column) -> Column:
    parts = [column.read(whole_numbers) for column in (year, month, day)]
    return replace(day, label="", cells=[f"{y}-{m}-{d}" for y, m, d in zip(*parts, strict=True)])


def _delivery_date(dates: list[Column], clock: Column | None) -> Column:
    if len(dates) == 1 and clock is None:
        return dates[0]
    moments = {column: _moments(column) for column in dates}
    days = [column for column in dates if all(m.time() == time() for m in moments[column])]
    # The time that a forecast is for varies more than the time at which it was issued.
    variety = {c: _n_distinct(c, clock if c in days else None) for c in dates}
    needed = max([1, *(variety[column] / (2 if clock else 1) for column in days)])
    pool = [column for column in dates if column not in days and variety[column] > needed] or dates
    if any(says(headings.DELIVERY, column.label) for column in pool):
        pool = [c for c in pool if says(headings.DELIVERY, c.label) or _is_bare_variant(c.label)]
    best = max(pool, key=lambda column: (variety[column], len(column.texts)))
    for rival in pool:
        if rival is best or not moments[rival] or not moments[best]:
            continue
        if _are_one_time(best, rival, moments, by_day=best in days or rival in days):
            continue
        is_later = min(moments[rival]).date() > min(moments[best]).date()
        if len(rival.texts) >= len(best.texts) or (best in days and is_later):
            raise _doubt([best, rival])
    if clock and best not in days and 2 * variety[best] <= _n_distinct(best, clock):
        raise best.heading_error(
            f"{best.label!r} stays the same while {clock.label!r} changes, as a time of issue "
            f"would. Name the column with the date of delivery, as in time={dates[-1].label!r}."
        )
    return best


def _doubt(rivals: list[Column]) -> ValueError:
    first, second = sorted(rivals, key=lambda column: column.position)
    return first.heading_error(
        f"either {first.label or 'Day'!r} or {second.label or 'Day'!r} may be the time of "
        f"delivery. Pass time={first.label or 'Day'!r} or time={second.label or 'Day'!r}."
    )


def _moments(column: Column) -> list[datetime]:
    """The distinct times, well enough to compare columns; none if they cannot be read."""
    cells = [column.cells[row] for row in column.first_rows]
    for dayfirst in (None, True):
        with suppress(CellError):
            return [moment.replace(tzinfo=None) for moment in read_dates(cells, dayfirst)]
    return []


def _n_distinct(column: Column, clock: Column | None) -> int:
    if clock is None:
        return len(column.texts)
    return len(pd.unique(column.codes * len(clock.texts) + clock.codes))


def _is_bare_variant(label: str) -> bool:
    return says(headings.SIDE_OR_ZONE, label) and not headings.subject_of_time(label)


def _are_sides(labels: list[str]) -> bool:
    """Whether two headings differ only as start and end, or in their time zones."""
    is_same_subject = len(set(map(headings.subject_of_time, labels))) == 1
    is_marked = any(says(headings.SIDE_OR_ZONE, label) for label in labels)
    return (is_marked and is_same_subject) or _is_bare_variant(labels[1])


def _are_one_time(
    first: Column, second: Column, moments: dict[Column, list[datetime]], by_day: bool
) -> bool:
    """Whether two columns give the same period: its start and end, say, or in two time zones."""
    labels = [first.label, second.label]
    if _are_sides(labels):
        return True
    if all(says(headings.DELIVERY, label) for label in labels) and not by_day:
        return abs(min(moments[first]) - min(moments[second])) <= _ZONES_APART
    ours, theirs = ({m.date() if by_day else m for m in moments[c]} for c in (first, second))
    return ours == theirs
