"""Splits a RAW file into sections of records."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice, takewhile
from typing import NamedTuple

from skopf._limits import check_bus_count

_FIRST, _LAST = 29, 35
# A name may hold apostrophes, doubled or not, so a quote closes it only where a field can end.
_FIELD = re.compile(
    r"""\s*+(?:
        '([^,]{0,80}?)'(?=\s*+(?:,|$)|\s++[-+./'"\d])
        | '((?:[^']|'')*+)'
        | "([^"]*+)"
        | ([^\s,/'"]++)
        | (?=,)
    )\s*+,?""",
    re.VERBOSE,
)
# A bus's number, name, base voltage and type.
_BUS_RECORD = re.compile(
    r"""\d++ (?: [\s,]*+ ['"].{0,80}['"] \s*+,? | \s*+,[^,]*+, ) \s*+
    [\d.eE+]*+ [\s,]++ [1-4] (?:[\s,]|$)""",
    re.VERBOSE,
)
_END_OF_SECTION = re.compile(r"0[\s,]*+(/.*)?")
_END_OF_DATA = re.compile(r"[Qq][\s,]*+(/.*)?")
_REVISION_IN_COMMENT = re.compile(r"PSS\S{1,5}E[- ](\d\d)", re.IGNORECASE)
# Each section in its order, and the words for it in the comment that may follow a section's 0.
_SECTIONS = {
    "system-wide": "SYSTEM WIDE",
    "bus": "BUS DATA",
    "load": "LOAD",
    "fixed shunt": "FIXED",
    "generator": "GENERATOR",
    "branch": "(NON ?TRANSFORMER )?BRANCH",
    "switching device": "(SYSTEM )?SWITCHING DEVICE",
    "transformer": "TRANSFORMER (DATA|BRANCH)",
    "area": "AREA",
    "two-terminal DC": "(TWO|2) TERM",
    "VSC DC": "VSC|VOLTAGE SOURCE",
    "impedance correction": "(TRANSFORMER )?IMPEDANCE",
    "multi-terminal DC": "MULTI ?TERM",
    "multi-section line": "MULTI ?SECTION",
    "zone": "ZONE",
    "transfer": "INTER ?AREA",
    "owner": "OWNER",
    "FACTS": "FACTS",
    "switched shunt": "SWITCHED SHUNT",
    "GNE": "GNE",
    "induction machine": "INDUCTION",
    "substation": "SUBSTATION",
}


class Record:
    """One line. A field that is empty or left off takes its default."""

    __slots__ = ("fields", "line", "remark")

    def __init__(self, line: int, text: str) -> None:
        self.line, self.fields, at = line, [], 0
        while match := _FIELD.match(text, at):
            self.fields.append(
                match[match.lastindex].strip().replace("''", "'") if match.lastindex else ""
            )
            at = match.end()
        self.remark = text[at:].strip()
        if self.remark[:1] not in ("", "/"):
            raise self.error("a quote is never closed")

    def text(self, index: int, default: str = "") -> str:
        return (self.fields[index] if index < len(self.fields) else "") or default

    def number(self, index: int, default: float | None = None) -> float:
        if not (text := self.text(index)):
            if default is None:
                raise self.error(f"field {index + 1} is missing")
            return default
        try:
            value = float(text.replace("D", "E"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or "_" in text:
            raise self.error(f"field {index + 1} is {text[:40]!r}, where a number is needed")
        return value

    def code(self, index: int, default: int, allowed: range) -> int:
        value = self.number(index, default)
        if value not in allowed:
            raise self.error(
                f"field {index + 1} is {value:g}, where a code from {allowed[0]} to {allowed[-1]} "
                "is needed"
            )
        return int(value)

    def ratings(self, first: int) -> tuple[float, float, float]:
        """Ratings A, B and C; from revision 34 on, the first three of twelve."""
        return self.number(first, 0), self.number(first + 1, 0), self.number(first + 2, 0)

    def status(self, index: int) -> int:
        return self.code(index, 1, range(2))

    def error(self, cause: str) -> ValueError:
        return ValueError(f"Line {self.line}: {cause}.")


class RawFile(NamedTuple):
    revision: int
    base_mva: float
    n_titles: int
    is_addition: bool  # IC is 1: PSS/E adds the data to the case that it has open
    sections: dict[str, list[tuple[int, str]]]

    def records(self, section: str) -> Iterator[Record]:
        return (Record(*line) for line in self.sections[section])


def split_sections(text: str) -> RawFile:
    numbered = enumerate((line.strip() for line in text.split("\n")), 1)
    lines = (line for line in numbered if not line[1].startswith("@!"))
    header = Record(*next((line for line in lines if line[1]), (1, "")))
    revision = _revision(header)
    # Two lines of title follow, which may be blank. Files edited by hand can lack them.
    after = list(islice(lines, 2))
    n_titles = len(list(takewhile(lambda line: not _BUS_RECORD.match(line[1]), after)))

    order = _section_order(revision)
    sections: dict[str, list[tuple[int, str]]] = defaultdict(list)
    section, finished = order[0], set()
    for number, line in chain(after[n_titles:], lines):
        if _END_OF_DATA.fullmatch(line):
            break
        if _END_OF_SECTION.fullmatch(line):
            finished.add(section)
            section = _next_section(section, bool(sections[section]), order, number, line)
        elif line and line[0] != "/":
            if section == "system-wide" and line[0].isdigit():
                section = "bus"
            sections[section].append((number, line))
    else:
        if "transformer" not in finished or (section in order and sections[section]):
            raise ValueError(f"The file ends within its {section} data: it seems to be cut short.")
    check_bus_count(len(sections["bus"]))
    return RawFile(revision, header.number(1, 100.0), n_titles, header.text(0) == "1", sections)


def _revision(header: Record) -> int:
    if header.text(0, "0") not in ("0", "1"):
        raise header.error("this is not the header of a PSS/E RAW file, such as `0, 100.0, 33`")
    remark = _REVISION_IN_COMMENT.search(header.remark)
    revision = header.number(2, int(remark[1]) if remark else 0)
    if revision not in range(_FIRST, _LAST + 1):
        found = f"this is revision {revision:g}" if revision else "field 3 gives no revision"
        raise header.error(f"{found}; skopf reads RAW revisions {_FIRST} to {_LAST}")
    return int(revision)


def _section_order(revision: int) -> list[str]:
    order = list(_SECTIONS)
    if revision < 34:
        order.remove("system-wide")
        order.remove("switching device")
    if revision < 31:
        order.remove("fixed shunt")
        order.remove("switched shunt")
        order.insert(order.index("VSC DC") + 1, "switched shunt")
    return order


def _next_section(current: str, filled: bool, order: list[str], number: int, line: str) -> str:
    """Sections come in a fixed order, but some programs leave one out and say so in a comment."""
    if current == "substation":  # which has sections of its own
        return current
    words = " ".join(line[:200].upper().replace("-", " ").split())
    ended, begun = (
        next((name for name in order if re.search(f"{verb} ({_SECTIONS[name]})", words)), None)
        for verb in ("END OF", "BEGIN")
    )
    if ended and ended != current and filled:
        raise ValueError(
            f"Line {number} ends the {ended} data, where the {current} data should end."
        )
    return begun or order[min(order.index(ended or current) + 1, len(order) - 1)]


def following(records: Iterator[Record], first: Record, count: int) -> list[Record]:
    """The further lines of a record that takes several."""
    rest = list(islice(records, count))
    if len(rest) < count:
        raise first.error(f"this record needs {count + 1} lines")
    return rest
