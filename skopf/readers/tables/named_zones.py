"""The time zone that a heading names, which ``timezone=`` may contradict."""

import re
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from skopf.inputs.time_index import HOUR, words
from skopf.readers.tables.cells import Table
from skopf.readers.tables.options import time_zone
from skopf.readers.tables.timestamps import ZONE_HOURS

# These stand for a zone with its summer time, where a single abbreviation is one offset.
_PREVAILING = {
    ("cet cest", "mez mesz"): "Europe/Berlin",
    ("eet eest",): "Europe/Athens",
    ("wet west", "gmt bst"): "Europe/London",
    ("ept", "et", "est edt"): "America/New_York",
    ("cpt", "ct", "cst cdt"): "America/Chicago",
    ("mpt", "mt", "mst mdt"): "America/Denver",
    ("ppt", "pt", "pst pdt"): "America/Los_Angeles",
    ("aest aedt",): "Australia/Sydney",
    ("nzst nzdt",): "Pacific/Auckland",
}
_HOURS = {
    **{name: (hours,) for name, hours in ZONE_HOURS.items() if name not in ("z", "utc", "gmt")},
    **{"cst": (-6, 8), "bst": (1, 6), "ist": (5.5, 1, 2), "jst": (9,), "kst": (9,), "msk": (3,)},
}
# Also ordinary words, as in "Date et heure". They count only in capitals, with no word after them.
_ORDINARY = {"et", "ct", "mt", "pt", "ist", "wet", "west"}
_CLOSING_CAPITALS = re.compile(r"([A-Z]+)(?! ?[A-Za-z])")
_OFFSET = re.compile(
    r"(?:utc|gmt) ?([+\u2212-]) ?([01]?\d)(?::?([0-5]\d))?(?![\d:]|\.\d)", re.IGNORECASE
)
_REGION_AND_CITY = re.compile(r"[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+)+")


def warn_of_other_zone(starts: pd.DatetimeIndex, labels: list[str], table: Table) -> None:
    """A heading's "CET" or "UTC+1" may hold all year, or stand for a zone that has summer time."""
    for label in labels:
        zones, clock = _zones_in(label), starts.tz_localize(None)
        agrees = [starts.tz_convert(zone).tz_localize(None) == clock for zone in zones]
        if zones and not np.any(agrees, axis=0).all():
            choices = " or ".join(f"timezone={_as_argument(zone)}" for zone in zones)
            table.warn(
                f"{label!r} names a time zone, but the times were read as local time in "
                f"{starts.tz}, which differs from it on some or all of their dates. If the table "
                f"means exactly what it names, pass {choices}. To have the index in another zone, "
                "call tz_convert afterwards.",
                stacklevel=6,
            )
            return


def _zones_in(label: str) -> list[tzinfo]:
    """Each zone that the label may mean."""
    zones: list[tzinfo] = []
    for sign, hours, minutes in _OFFSET.findall(label):
        offset = timedelta(hours=int(hours), minutes=int(minutes or 0))
        zones.append(timezone(offset if sign == "+" else -offset))
    for name in _REGION_AND_CITY.findall(label):
        with suppress(ValueError):  # Such as "Date/Time".
            zones.append(time_zone(name))
    found = set(words(label).split())
    unmeant = _ORDINARY - {word.lower() for word in _CLOSING_CAPITALS.findall(label)}
    for spellings, name in _PREVAILING.items():
        if any(found >= set(spelling.split()) for spelling in set(spellings) - unmeant):
            return [ZoneInfo(name), *zones]
    for name in sorted((found - unmeant) & _HOURS.keys()):
        zones += [timezone(timedelta(hours=hours)) for hours in _HOURS[name]]
    return list(dict.fromkeys(zones))


def _as_argument(zone: tzinfo) -> str:
    offset = zone.utcoffset(None)
    if offset is None:
        return repr(str(zone))
    # The names of these zones have the opposite sign.
    return repr(zone) if offset % HOUR else f"'Etc/GMT{-offset // HOUR:+}'"
