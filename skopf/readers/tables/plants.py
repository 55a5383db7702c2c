"""The wind and solar plants that a table's labels name."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.labels import plain_label
from skopf.readers.tables import headings
from skopf.readers.tables.numbers import CellError

_QUALIFIER = r"(?:available|forecast|actual|generation|output|power|mw)"
_AROUND_NAME = (
    re.compile(r"^available[ _]+", re.IGNORECASE),
    re.compile(r"(?: ?[(\[]mw[)\]]|[ _]mw)$", re.IGNORECASE),
    re.compile(rf"^(?:{_QUALIFIER}[ _]+)+|(?:[ _(\[]+{_QUALIFIER}[)\]]?)+$", re.IGNORECASE),
)


class PlantMatcher:
    """Find plants by labels such as ``available_W1``, ``W1`` or ``w1 forecast (MWh)``."""

    def __init__(self, grid: Grid) -> None:
        self._labels = grid.renewables.labels
        self._exact = {name: plant for plant, name in enumerate(grid.renewable_names)}
        self._exact.update({label: plant for plant, label in enumerate(self._labels)})
        self._plain: dict[str, list[int]] = defaultdict(list)
        for plant, name in enumerate(grid.renewable_names):
            self._plain[_spelling(name)].append(plant)

    def find(self, label: str) -> int | None:
        """Return the plant's position, or None unless exactly one fits."""
        if not self._exact or label in self._exact:
            return self._exact.get(label)
        texts = [headings.in_mw(" ".join(label.split()))]
        for pattern in _AROUND_NAME:
            texts.append(pattern.sub("", texts[-1]))
        found = next(filter(None, (self._plain.get(_spelling(text)) for text in texts)), [])
        return found[0] if len(found) == 1 else None

    def columns(self, labels: Sequence[str], values: Array) -> dict[str, Array]:
        """The values under the labels that skopf gives them. Raise ``CellError`` at a repeat."""
        first: dict[int | None, int] = {}
        for position, label in enumerate(labels):
            if (other := first.setdefault(self.find(label), position)) != position:
                raise CellError(f"{label!r} repeats {labels[other]!r}.", position)
        return {
            self._labels[plant]: values[:, i] for plant, i in first.items() if plant is not None
        }


def _spelling(text: str) -> str:
    return plain_label(text).replace("_", " ")
