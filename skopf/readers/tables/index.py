"""The columns that label a table's rows: timestamps, their parts, or row numbers."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, time, timedelta
from functools import partial
from typing import Any, Literal, TypeVar

import pandas as pd

from skopf.readers.tables.cells import Table
from skopf.readers.tables.numbers import CellError
from skopf.readers.tables.timestamps import is_clock, is_date, is_timestamp, read_clocks, read_dates

Role = Literal["date", "clock", "year", "month", "day", "hour", "minute", "counter"]

_UNNAMED = re.compile(r"|unnamed: \d+|__index_level_\d+__")
_TIME_WORDS = re.compile(
    r"(?<![a-z])(?:date|time|datetime|timestamp|ts|ds|utc|epoch|snapshot|datum|zeit|zeitstempel"
    r"|fecha)(?![a-z])"
)
_PARTS: dict[str, Role] = {
    **{"year": "year", "month": "month", "day": "day", "minute": "minute"},
    **dict.fromkeys(["hour", "hr", "he", "hour ending", "hour beginning"], "hour"),
}
_COUNTERS = {"index", "id", "#", "no", "no.", "row", "sample", "scenario", "step", "period", "t"}
_WHOLE_NUMBER = re.compile(r"(\d{1,18})(?:[.,]0+)?")

_T = TypeVar("_T")


def role_of(label: str, first_cell: Any) -> Role | None:
    """What a column that is no bus says about its rows; None if it is not of that kind."""
    name = label.casefold()
    if is_clock(first_cell):
        return "clock"
    if is_timestamp(first_cell) or (_TIME_WORDS.search(name) and is_date(first_cell)):
        return "date"
    if part := _PARTS.get(name.replace("_", " ")):
        return part
    is_whole = _WHOLE_NUMBER.fullmatch(str(first_cell).strip())
    if _TIME_WORDS.search(name):
        return "counter" if is_whole else "date"
    return "counter" if name in _COUNTERS or (is_whole and _UNNAMED.fullmatch(name)) else None


class RowLabels:
    """Collects the labelling cells of each row, and turns them into an index."""

    def __init__(self, table: Table, roles: dict[int, Role]) -> None:
        self._table = table
        self._roles = roles
        self.columns = list(roles)
        self._row_numbers: list[int] = []
        self._cells: dict[int, list[Any]] = {column: [] for column in roles}

    def add(self, number: int, cells: list[Any]) -> None:
        self._row_numbers.append(number)
        for column, collected in self._cells.items():
            collected.append(cells[column])

    def to_index(self, dayfirst: bool | None) -> pd.Index:
        first = {role: column for column, role in reversed(self._roles.items())}
        if "date" in first:
            # The time that a forecast is for varies more than the time at which it was issued.
            dated = [column for column, role in self._roles.items() if role == "date"]
            column = max(dated, key=lambda column: len(set(self._cells[column])))
            moments = self._read(column, partial(read_dates, dayfirst=dayfirst))
        elif {"year", "month", "day"} <= first.keys():
            column = first["day"]
            parts = [self._read(first[part], _whole_numbers) for part in ("year", "month", "day")]
            dates = [f"{year}-{month}-{day}" for year, month, day in zip(*parts, strict=True)]
            moments = self._read(column, lambda _: read_dates(dates, dayfirst))
        else:
            self._check_undated_columns()
            return pd.RangeIndex(len(self._row_numbers))
        is_split = "date" not in first
        if all(moment.time() == time() for moment in moments):
            clock = first.get("clock", first.get("hour", self._counter_named_time()))
            if clock is not None:
                moments, is_split = self._with_clock(moments, clock, first.get("minute")), True
        self._check_undated_columns()
        label = self._table.header.labels[column]
        name = "time" if is_split or _UNNAMED.fullmatch(label.casefold()) else label
        return pd.DatetimeIndex(self._read(column, lambda _: _in_one_zone(moments)), name=name)

    def _counter_named_time(self) -> int | None:
        labels = self._table.header.labels
        counters = (column for column, role in self._roles.items() if role == "counter")
        return next((column for column in counters if labels[column].casefold() == "time"), None)

    def _with_clock(self, days: list[datetime], clock: int, minute: int | None) -> list[datetime]:
        clocks = self._read(clock, read_clocks)
        moments = [
            day.replace(tzinfo=zone or day.tzinfo) + since_midnight
            for day, (since_midnight, zone) in zip(days, clocks, strict=True)
        ]
        if minute is None or self._roles[clock] == "clock":
            return moments
        minutes = self._read(minute, _whole_numbers)
        return [moment + timedelta(minutes=n) for moment, n in zip(moments, minutes, strict=True)]

    def _check_undated_columns(self) -> None:
        """They may be dropped, but a row of totals or a bus without a heading must not pass."""
        for column, role in self._roles.items():
            label = self._table.header.labels[column]
            if role == "clock":
                self._read(column, read_clocks)
            elif role != "date":
                numbers = self._read(column, _whole_numbers)
                if not label and (column > 0 or len(set(numbers)) < len(numbers)):
                    raise self._table.error(
                        self._table.header.number, column, "the column has values but no heading."
                    )

    def _read(self, column: int, read: Callable[[list[Any]], _T]) -> _T:
        try:
            return read(self._cells[column])
        except CellError as error:
            raise self._table.error(self._row_numbers[error.position], column, str(error)) from None


def _whole_numbers(cells: Sequence[Any]) -> list[int]:
    numbers = []
    for position, cell in enumerate(cells):
        if not (match := _WHOLE_NUMBER.fullmatch(str(cell).strip())):
            raise CellError(f"{cell!r} is not a whole number like those above it.", position)
        numbers.append(int(match[1]))
    return numbers


def _in_one_zone(moments: list[datetime]) -> list[datetime]:
    """An index has one zone, so offsets that change with summer time become UTC."""
    for position, moment in enumerate(moments):
        if (moment.tzinfo is None) != (moments[0].tzinfo is None):
            raise CellError("some timestamps have a UTC offset and others have none.", position)
    if len({str(moment.tzinfo) for moment in moments}) == 1:
        return moments
    return [moment.astimezone(UTC) for moment in moments]
