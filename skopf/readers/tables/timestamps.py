"""Dates and times in their usual spellings.

General parsers guess between day and month cell by cell. Here a whole column has to agree.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Any

from skopf.readers.tables.numbers import CellError

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
# Abbreviations with several meanings, such as CST, BST and IST, are left out.
ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"cdt": -5, "aest": 10, "aedt": 11, "awst": 8, "nzst": 12, "nzdt": 13, "mez": 1, "mesz": 2},
}
# In a column of zones, its partner shows which of them is meant.
_BESIDE = {("cst", "cdt"): -6, ("bst", "gmt"): 1}
_OFFSET = re.compile(r"(?:utc|gmt)? ?(?P<sign>[+-]?)(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?")
# ERCOT and ENTSO-E add these to the times around a clock change, and to no others.
_CLOCK_CHANGE_NOTE = re.compile(r"(?<=:\d\d) ?(?:dst|\*|\([cew]es?t\))$")
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?:(?P<year_first>\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?日?)"
    r"|(?P<year_last>\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d))"
    r"|(?P<named>(?:\d\d?(?:st|nd|rd|th|\.)?[- /]?[a-z]{3,9}\.?,?[- /]?"
    r"|[a-z]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? )(?:\d{4}|\d\d))"
    r"|(?P<compact>(?:19|20)\d{6}))"
    r"(?:(?:,? |[t_:]|(?<=\d{8})(?=\d))(?P<clock>.+))?"
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>[a-z]{1,4})?"
    r" ?(?:(?P<sign>[+-])(?P<offset_hours>\d\d?)(?::?(?P<offset_minutes>[0-5]\d))?)?"
)
_INTERVAL_END = re.compile(r" [-\u2013] (?=\d+[-/.:]\d).*|(?<=^\d\d:\d\d)[-\u2013]\d\d:\d\d$")
_OFFSET_OR_END = re.compile(r"(\d\d?):(\d\d)-(\d\d?):(\d\d)")
_LENGTH = re.compile(r"(?:pt)?(\d{1,5})(?:\.0+)? ?(h|m|s)(?:in(?:ute)?|our|r|ec(?:ond)?)?s?")
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
_UNIX_TIME = re.compile(r"1[0-8]\d{8}(?:\d{3})?")
_EXCEL_DAY = re.compile(r"[3-6]\d{4}(?:[.,]\d+)?")
_EXCEL_EPOCH = datetime(1899, 12, 30)

Clock = tuple[timedelta, timezone | None]


def is_timestamp(cell: Any) -> bool:
    """Whether a cell is a date or a time of day, and could not be a plain number."""
    return is_clock(cell) or (is_date(cell) and not _NUMBER.fullmatch(_text(cell)))


def is_date(cell: Any) -> bool:
    """Whether a cell is a date, with or without a time, perhaps as Unix time or an Excel day."""
    text = _text(cell)
    return any(pattern.fullmatch(text) for pattern in (_DATE, _UNIX_TIME, _EXCEL_DAY))


def is_clock(cell: Any) -> bool:
    if isinstance(cell, time | timedelta):
        return True
    clock = _CLOCK.fullmatch(_text(cell))
    return clock is not None and bool(re.search(r"\d[:h]\d", clock[0]) or clock["half"])


def read_dates(cells: Sequence[Any], dayfirst: bool | None) -> list[datetime]:
    """Read a column of dates, with or without times. Raise ``CellError`` at a faulty cell."""
    matches = [None if isinstance(cell, date) else _DATE.fullmatch(_text(cell)) for cell in cells]
    unordered = {i: m["year_last"] for i, m in enumerate(matches) if m and m["year_last"]}
    if unordered and any(isinstance(cell, date) for cell in cells):
        position = min(unordered)
        raise CellError(
            f"{cells[position]!r} is text among true dates. The spreadsheet may have swapped day "
            "and month in the cells that it converted. Check those, and convert the whole column.",
            position,
        )
    if _are_intervals(matches):
        raise CellError(
            f"{cells[0]!r} seems to be an interval, but is written like a time with a UTC offset. "
            "Put spaces around the dash, as in '2031-05-14 10:00 - 10:15'."
        )
    if dayfirst is None:
        dayfirst = _is_day_first(unordered)
    moments = []
    for position, (cell, match) in enumerate(zip(cells, matches, strict=True)):
        try:
            moments.append(_from_match(match, dayfirst) if match else _from_value(cell))
        except (ValueError, OverflowError) as error:
            raise _unreadable(cell, "a date", position) from error
    return moments


def read_clocks(cells: Sequence[Any]) -> list[Clock]:
    """Read a column of times of day, or of whole hours. 24:00 is the end of the day."""
    clocks: list[Clock] = []
    for position, cell in enumerate(cells):
        try:
            if isinstance(cell, timedelta):
                clocks.append((timedelta(seconds=round(cell.total_seconds())), None))
            elif is_clock(cell) or _text(cell).isdigit():
                since_midnight, zone = _clock(_text(cell))
                clocks.append((timedelta(seconds=round(since_midnight.total_seconds())), zone))
            else:
                raise ValueError(cell)
        except ValueError as error:
            raise _unreadable(cell, "a time of day", position) from error
    return clocks


def as_length(cell: Any, heading: str) -> timedelta | None:
    """``PT15M``, ``15 min`` or ``00:15``, or a number whose unit is the heading's last word."""
    text, unit = _text(cell), re.findall(r"[a-z]+", heading.lower())[-1:]
    if match := _LENGTH.fullmatch(text) or _LENGTH.fullmatch("".join([text, *unit])):
        return timedelta(seconds=int(match[1]) * {"h": 3600, "m": 60, "s": 1}[match[2]])
    with suppress(CellError):
        return read_clocks([cell])[0][0] if is_clock(cell) else None
    return None


def is_zone_name(cell: Any) -> bool:
    """Whether a cell is the likes of ``EDT``, and no ordinary word."""
    return _text(cell) in ZONE_HOURS.keys() - {"z", "west", "wet"} and str(cell).isupper()


def read_offsets(cells: Sequence[Any]) -> list[timezone]:
    """Read a column of time zones, such as ``EDT``, ``-5`` or ``UTC+01:00``."""
    texts = [_text(cell) for cell in cells]
    known = ZONE_HOURS | {name: n for (name, partner), n in _BESIDE.items() if partner in texts}
    offsets = []
    for position, text in enumerate(texts):
        if text in known:
            offsets.append(timedelta(hours=known[text]))
        elif match := _OFFSET.fullmatch(text):
            offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
            offsets.append(-offset if match["sign"] == "-" else offset)
        else:
            raise _unreadable(cells[position], "a time zone", position)
    return [timezone(offset) for offset in offsets]


def marks_second_pass(text: str) -> bool:
    """Whether a note says that a time, if it comes twice, is the later of the two."""
    note = _CLOCK_CHANGE_NOTE.search(_INTERVAL_END.sub("", text.lower()))
    return note is not None and not note[0].endswith("st)")


def interval_end(text: str) -> str | None:
    """What closes an interval such as ``15:00 - 16:00``."""
    end = _INTERVAL_END.search(text)
    return end[0].lstrip(" -\u2013") if end else None


def _unreadable(cell: Any, kind: str, position: int) -> CellError:
    if cell is None or not str(cell).strip():
        return CellError(f"the cell is empty, where {kind} belongs.", position)
    return CellError(f"{str(cell)[:40]!r} is not {kind} that skopf can read.", position)


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return _CLOCK_CHANGE_NOTE.sub("", _INTERVAL_END.sub("", " ".join(str(cell).lower().split())))


def _numbers(text: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", text)]


def _are_intervals(matches: list[re.Match[str] | None]) -> bool:
    """Whether what follows the dash, as in ``10:00-10:15``, ends a period and is no offset."""
    ends = set()
    for match in matches:
        if not (span := match and _OFFSET_OR_END.fullmatch(match["clock"] or "")):
            return False
        start, end = (60 * int(span[i]) + int(span[i + 1]) for i in (1, 3))
        if not 0 < (end - start) % (24 * 60) <= 60:
            return False
        ends.add(end)
    return len(ends) > 1 or any(end % 30 or end > 12 * 60 for end in ends)


def _is_day_first(dates: dict[int, str]) -> bool:
    """Settle the order from dates such as 13/01/2024, given by their positions."""
    fields = {text: _numbers(text) for text in dict.fromkeys(dates.values())}
    for first, second, year in fields.values():
        # 24/01/13 does not show that the day is first: the year may be.
        if second > 12 or (first > 12 and year >= 100):
            return first > 12
    for position, text in dates.items():
        first, second, year = fields[text]
        if "." not in text and (first != second or year < 100):
            raise CellError(
                f"{text!r} does not show which number is the day. "
                "Pass dayfirst=True for day/month/year or dayfirst=False for month/day/year.",
                position,
            )
    return True


def _from_value(cell: Any) -> datetime:
    if isinstance(cell, datetime):
        return cell
    if isinstance(cell, date):
        return datetime.combine(cell, time())
    text = _text(cell)
    if _UNIX_TIME.fullmatch(text):
        return datetime.fromtimestamp(int(text) / 10 ** (len(text) - 10), UTC)
    if _EXCEL_DAY.fullmatch(text):
        return _EXCEL_EPOCH + timedelta(minutes=round(1440 * float(text.replace(",", "."))))
    raise ValueError(text)


def _from_match(match: re.Match[str], dayfirst: bool) -> datetime:
    if text := match["year_first"]:
        year, month, day = _numbers(text)
    elif text := match["year_last"]:
        first, second, year = _numbers(text)
        day, month = (first, second) if dayfirst else (second, first)
    elif text := match["named"]:
        day, year = _numbers(text)
        name = max(re.findall(r"[a-z]+", text), key=len)
        (month,) = (i for i, month in enumerate(_MONTHS, start=1) if month.startswith(name))
    else:
        text = match["compact"]
        year, month, day = int(text[:4]), int(text[4:6]), int(text[6:])
    if year < 100:
        year += 2000 if year < 69 else 1900
    since_midnight, zone = _clock(match["clock"] or "0")
    return datetime(year, month, day, tzinfo=zone) + since_midnight


def _clock(text: str) -> Clock:
    match = _CLOCK.fullmatch(text)
    if not match or (match["zone"] and match["zone"] not in ZONE_HOURS):
        raise ValueError(text)
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    latest = (12, 59, 60) if match["half"] else (24, 0, 0)
    if minute >= 60 or second >= 60 or (hour, minute, second) > latest:
        raise ValueError(text)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    zone = None
    if match["sign"]:
        offset = 60 * int(match["offset_hours"]) + int(match["offset_minutes"] or 0)
        zone = timezone(timedelta(minutes=offset if match["sign"] == "+" else -offset))
    elif match["zone"]:
        zone = timezone(timedelta(hours=ZONE_HOURS[match["zone"]]))
    return timedelta(hours=hour, minutes=minute, seconds=second), zone
