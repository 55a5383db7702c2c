"""Which bus or zone a column label stands for."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Literal

from skopf.grid.grid import Grid

# Three zeros after the mark are left out: "1.000" may well be bus 1000.
_WHOLE_NUMBER = re.compile(r"(-?[0-9]{1,18})(?:[.,]00?)?")
_BUS_PREFIX = re.compile(r"^bus(?:[ _#:-]+|(?=[0-9]))")
_ZONE_PREFIX = re.compile(r"^(?:zone|area|region)(?:[ _-]+|(?=[0-9]))")
_MW_SUFFIX = re.compile(r"(?: ?[(\[]mw[)\]]|[ _]mw)$")


class AmbiguousLabelError(ValueError):
    """A label fits more than one bus."""

    def __init__(self, message: str, label: object = None) -> None:
        super().__init__(message)
        self.label = label


class BusMatcher:
    """Find buses by labels such as ``12``, ``"12.0"``, ``"Bus 12"`` or the bus's name.

    Case, spacing and a closing ``(MW)`` are ignored. A label that is a number, not text, is an id
    wherever the grid has that id.
    """

    def __init__(self, grid: Grid) -> None:
        self._bus_ids = grid.bus_ids.tolist()
        self._ids = _Lookup([str(bus) for bus in self._bus_ids])
        self._names = _Lookup(grid.bus_names)

    def find(self, label: object, by: Literal["id", "name"] | None = None) -> int | None:
        """Return the position of the bus, or None. Raise ``ValueError`` if several fit."""
        with_id = self._ids.find(label) if by != "name" else []
        settled = by == "id" or (with_id and isinstance(label, Real))
        with_name = [] if settled else self._names.find(label)
        found = sorted({*with_id, *with_name})
        if len(found) > 1:
            readings = [f"the id of bus {self._bus_ids[i]}" for i in with_id[:3]]
            readings += [f"the name of bus {self._bus_ids[i]}" for i in with_name[:3]]
            raise AmbiguousLabelError(f"{label!r} is {' and '.join(readings)}.", label)
        return found[0] if found else None

    def find_all(
        self, labels: Sequence[object], by: Literal["id", "name"] | None = None
    ) -> list[int | None]:
        """Find each label of a header, whose other labels may settle an ambiguous one.

        Where ids count from 0 and names from 1, say, a header with a ``0`` holds ids.
        """
        try:
            return [self.find(label, by) for label in labels]
        except AmbiguousLabelError:
            all_ids = all(self._ids.find(label) for label in labels)
            all_names = all(self._names.find(label) for label in labels)
            if by is not None or all_ids == all_names:
                raise
        return self.find_all(labels, "id" if all_ids else "name")

    def knows(self, label: object) -> bool:
        """Whether the label fits at least one bus."""
        return bool(self._ids.find(label) or self._names.find(label))


class ZoneMatcher:
    """Find zones by labels such as ``2``, ``"Zone 2 (MW)"``, or ``"FAR_WEST"`` for ``FarWest``."""

    def __init__(self, zones: Iterable[str]) -> None:
        self._spellings: list[dict[str, list[str]]] = [defaultdict(list) for _ in range(3)]
        for zone in zones:
            for known, spelling in zip(self._spellings, _zone_spellings(zone), strict=True):
                known[spelling].append(zone)

    def find(self, label: object) -> str | None:
        """Return the zone, or None unless exactly one fits."""
        for known, spelling in zip(self._spellings, _zone_spellings(str(label)), strict=True):
            if spelling and (found := known.get(spelling)):
                return found[0] if len(found) == 1 else None
        return None


def _zone_spellings(text: str) -> tuple[str, str, str]:
    """The text as written, and in two looser spellings."""
    plain = plain_label(_ZONE_PREFIX.sub("", _MW_SUFFIX.sub("", plain_label(text))))
    # Between digits, punctuation matters: 1.1 is not 11.
    return text, plain, re.sub(r"(?<![0-9])[\W_]+(?![0-9])|(?<=[a-z])[\W_]+", "", plain)


class _Lookup:
    """Positions of texts: as written if possible, else by a looser and looser spelling."""

    def __init__(self, texts: Iterable[str]) -> None:
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._plain: dict[str, list[int]] = defaultdict(list)
        for position, text in enumerate(texts):
            if plain := plain_label(text):
                self._exact[text].append(position)
                self._plain[plain].append(position)

    def find(self, label: object) -> list[int]:
        if (text := str(label)) in self._exact:
            return self._exact[text]
        plain = plain_label(text)
        unitless = _MW_SUFFIX.sub("", plain)
        for spelling in (plain, unitless, _BUS_PREFIX.sub("", unitless)):
            if found := self._plain.get(plain_label(spelling)):
                return found
        return []


def plain_label(text: str) -> str:
    """One spelling for labels that differ in case, spacing or the way a whole number is written."""
    plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    number = _WHOLE_NUMBER.fullmatch(plain)
    return str(int(number[1])) if number else plain
