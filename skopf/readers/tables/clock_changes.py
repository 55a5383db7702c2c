"""The hour that clocks skip in spring, and the one that they repeat in autumn."""

from __future__ import annotations

import re
from datetime import date, datetime, time, tzinfo
from zoneinfo import ZoneInfo

from skopf.inputs.time_index import words
from skopf.inputs.times import may_go_back, may_go_forward

# Europe's clocks all change at once, so at different local hours.
_ZONE_OF_HEADING = {
    r"\bees?t\b": "Europe/Athens",
    r"\b(?:wet|bst)\b|settlement ?period": "Europe/London",
}


def repeated_hour(day: date, zone: tzinfo | None, heading: str) -> int | None:
    """The hour of the day that comes twice, by its start. Without a zone, go by the calendar."""
    if zone := zone or _zone_of(heading, day):
        return _changing_hour(day, zone, goes_back=True)
    return (1 if day.month == 11 else 2) if may_go_back(day) else None


def skipped_hour(day: date, zone: tzinfo | None, heading: str) -> int | None:
    """The hour of the day that does not exist, by its start."""
    if zone := zone or _zone_of(heading, day):
        return _changing_hour(day, zone, goes_back=False)
    return 2 if may_go_forward(day) else None


def _zone_of(heading: str, day: date) -> tzinfo | None:
    names = (name for word, name in _ZONE_OF_HEADING.items() if re.search(word, words(heading)))
    return next(map(ZoneInfo, names), None) if day.month in (3, 10) and day.day >= 25 else None


def _changing_hour(day: date, zone: tzinfo, goes_back: bool) -> int | None:
    for hour in range(24):
        moment = datetime.combine(day, time(hour), zone)
        shift = moment.replace(fold=1).timestamp() - moment.timestamp()
        if shift and (shift > 0) == goes_back:
            return hour
    return None
