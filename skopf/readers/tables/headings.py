"""What the words of a heading say about its column."""

from __future__ import annotations

import re
import unicodedata

from skopf.inputs.time_index import words
from skopf.readers.tables import scripts

_ZONE_WORDS = r"utc|gmt|local|[ecmp][psd]?t|[cew]es?t|bst|aest|prevailing"
_SIDE_WORDS = (
    r"start(?:ing)?|beg(?:in(?:ning)?)?|end(?:ing|ed)?|stop|finish|from|to|until|von|bis"
    r"|d[eé]but|inicio|fin"
)
_OF_DELIVERY = r"(?:delivery|oper[a-z]*|opr|trade|trading|market|settlement|dispatch|valid|target)"
_LOAD_WORDS = (
    r"load|demand|mwh?(?: h)?|forecast|actual|value|power|consumption"
    r"|total|system|sum|pd?|last|mtlf"
)
_OPERATORS = r"nyiso|ercot|pjm|rto|ca ?iso|miso|spp|iso ?ne|nem"
_QUALIFIERS = (
    r"net|day|ahead|da|real ?time|rt|hourly|integrated|operational|metered|combined|tac|all|in"
    r"|poe\d+|energy"
)

TIME = re.compile(
    r"(?<![a-z])(?:date|time|datetime|timestamp|ts|ds|utc|epoch|snapshot|datum|zeit|zeitstempel"
    r"|fecha)(?![a-z])"
)
HOUR = re.compile(
    rf"^(?:(?:{_OF_DELIVERY}|{_SIDE_WORDS}|local) ?)?(?:hour|hr|h ?e|hb|stunde|hora|heure)"
    rf"(?: ?(?:{_SIDE_WORDS}|{_ZONE_WORDS}|of day|no|number|time|he|1 2[45]|0 23))*$"
)
HOUR_ENDING = re.compile(
    r"\bh ?e\b|(?:hour|hr) ?end|end(?:ing)? ?(?:hour|hr)|opr hr|delivery ?hour"
)
ENDING = re.compile(rf"{HOUR_ENDING.pattern}|\bend")
ENDING_IN_TITLE = re.compile(r"\b(?:hour|interval)s? ending\b")
# AEMO's times are the ends of their intervals.
KNOWN_END = re.compile(r"^(?:settlementdate|interval datetime)$")
PERIOD = re.compile(
    rf"^(?:(?:{_OF_DELIVERY}|time) ?)?(?:period|interval|half ?hour|quarter ?hour|slot|block"
    r"|sp|isp|ptu|mtu)(?: ?(?:id|no|number|of day))?$"
)
MINUTES = re.compile(r"^(?:minutes|(?:time|t)(?: in)? min(?:ute)?s?)$")
LENGTH = re.compile(r"duration|resolution|granularity|\blength\b")
TIME_ZONE = re.compile(r"^(?:time ?zone|tz)(?: (?:name|code|offset))?$|^(?:utc|gmt|tz) ?offset$")
SUMMER_TIME = re.compile(r"(?<![a-z])(?:is)?dst|daylight|summer ?time|repeat(?:ed)? ?hour")
ISSUE = re.compile(
    r"issu|\bpost(?:ed|ing|date|time|\b)|publi[sc]|creat|\brun(?:date|time|\b)|evaluat|\bas ?of"
    r"|updat|\b(?:last)?chang|modifi|vintage|\borigin\b|\bmade\b|generated|produced|prepared"
    r"|receiv|retriev|download|submit|releas|\binit\b|erstell"
)
DELIVERY = re.compile(rf"\b{_OF_DELIVERY}|interval|start|begin|\b(?:mtu|from|von|for)\b")
# What tells two columns for the same period apart.
SIDE_OR_ZONE = re.compile(rf"\b(?:{_SIDE_WORDS}|{_ZONE_WORDS})\b")

BUS = re.compile(r"\b(?:bus|busbar|p?node|substation|knoten)(?:id|name|num|number|no)?\b")
ZONE = re.compile(r"(?<!time )\b(?:load)?(?:zone|area|region|subregion)(?:id|name|code)?\b")
PLACE = re.compile(
    rf"{BUS.pattern}|{ZONE.pattern}|^(?:name|ptid|site|variable|map ?code|location(?: name| id)?)$"
)
PLANT = re.compile(r"^(?:plant|renewable|(?:wind |solar )?farm|generator|resource)(?: name| id)?$")
LOAD_ID = re.compile(r"^(?:load ?(?:id|name|no|number|area)|id|feeder)$")
IN_USE = re.compile(r"^in ?use(?: ?flag)?$")
# Numbers that are known to be no active power.
NO_LOAD = re.compile(
    r"(?:\b(?:id|code|type|version|quality|holiday|weekend|weekday)|flag)$|^is |\bmvar\b"
    r"|^(?:ptid|pos|group|num load|day of week)$"
)

OTHER_UNIT = re.compile(
    r"(?:(?<![a-z])(?:[kgt]w(?:hr?s?)?|(?<=[(\[])wh?|[km]var?|p\.?u\.?)|(?-i:[kG]Wh?))(?![a-z])"
    rf"|(?:kilo|giga)watt|[%$€£]|/ ?mwh|{scripts.OTHER_UNIT}",
    re.IGNORECASE,
)
# But "MW hour ahead" and "mw_h24" are forecasts of MW.
_BEFORE_HOUR = r"[ _.*·⋅-](?!h[a-z]*(?:\d|[ _-](?:ahead|end|begin|start)))"
_MWH = rf"(?<!/)(?:mw|megawatt)(?:{_BEFORE_HOUR})?(?:h(?:our|r)?s?|stunden?)(?![a-z])"
_PER_HOUR = r" ?(?:/|per) ?h(?:ou)?r?"
_ENERGY = re.compile(rf"{_MWH}(?!{_PER_HOUR})", re.IGNORECASE)

_LOAD = re.compile(rf"\b(?:{_LOAD_WORDS}|totaldemand|netload|systemtotal|{_OPERATORS})\b")
_QUALIFIER = re.compile(rf"\b(?:{_QUALIFIERS})\b")
_WHOLE_SYSTEM = re.compile(rf"total|system|\b(?:sum|{_OPERATORS})\b")
_OTHER_QUANTITY = re.compile(
    rf"{OTHER_UNIT.pattern}|(?<![a-z])(?:price|error|factor)(?![a-z])", re.IGNORECASE
)
_NO_DEMAND = re.compile(r"\b(?:wind|solar|pv|generation|temp(?:erature)?|rrp|lmp|duration)\b")
_OUTPUT = re.compile(r"^(?:(?:available|generation|output|production|wind|solar|pv) ?)+$")
_ANY_TIME = re.compile(r"date|time|stamp|interval|period|\b(?:day|hour|step|mtu|zeit|datum)\b")
_QUANTITY = re.compile(r"\b(?:load|demand|[kmg] ?wh?|price)\b(?! (?:date|time))|ahead|real ?time")
# ENTSO-E closes a heading with the area: "Actual Total Load [MW] - BZN|FR".
_AREA_SUFFIX = re.compile(r"\[MWh?\] ?- ?(.+)$")


def says(pattern: re.Pattern[str], label: str) -> bool:
    return pattern.search(words(label)) is not None


def is_quantity(label: str) -> bool:
    """Whether words of time only qualify the heading, as in ``Real-time load``."""
    return says(_QUANTITY, label)


def is_about_time(label: str) -> bool:
    patterns = (TIME, HOUR, PERIOD, _ANY_TIME)
    return any(says(pattern, label) for pattern in patterns) and not is_quantity(label)


def is_load(label: str) -> bool:
    """Whether the heading is that of a load in MW, wherever it may be."""
    return says(_LOAD, label) and not _OTHER_QUANTITY.search(label) and not says(NO_LOAD, label)


def is_output(label: str) -> bool:
    """Whether the heading may be that of the MW that plants have available."""
    return is_load(label) or (says(_OUTPUT, label) and not _OTHER_QUANTITY.search(label))


def may_be_load(label: str) -> bool:
    """Whether the heading could be the name of a zone, and is not that of another quantity."""
    return not _OTHER_QUANTITY.search(label) and not says(_NO_DEMAND, label)


def is_energy(text: str) -> bool:
    return _ENERGY.search(scripts.in_latin(unicodedata.normalize("NFKC", text))) is not None


def in_mw(label: str) -> str:
    """``Bus 12 (MWh)`` names the same place as ``Bus 12 (MW)``."""
    return re.sub(rf"(?i){_MWH}(?:{_PER_HOUR})?", "MW", scripts.in_latin(label))


def is_bare_load(label: str) -> bool:
    """Whether the heading is that of a load, and confines it to no part of the system."""
    return is_load(label) and not place_in(_AREA_SUFFIX.sub("[MW]", in_mw(label)))


def is_whole_system(label: str) -> bool:
    return is_bare_load(label) and says(_WHOLE_SYSTEM, label)


def place_in(label: str) -> str:
    """What a load's heading says besides that it is a load: ``north`` for ``North load (MW)``."""
    if area := _AREA_SUFFIX.search(label):
        return area[1]
    return words(_QUALIFIER.sub("", _LOAD.sub("", words(label))))


def zone_in(label: str) -> list[str]:
    return re.findall(rf"\b(?:{_ZONE_WORDS})\b", words(label))


def subject_of_time(label: str) -> str:
    """What a time is the time of: ``forecast`` for ``forecast_datetime_ending_utc``."""
    return words(SIDE_OR_ZONE.sub("", _ANY_TIME.sub(" ", words(label))))
