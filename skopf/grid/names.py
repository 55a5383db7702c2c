"""Finding generators and branches by name, and listing names in a message."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

import numpy as np

from skopf._typing import Array


def positions_of(wanted: Iterable[object], names: Sequence[str], kind: str, where: str) -> Array:
    """Each name's position. An unknown one is an error that suggests the nearest."""
    known = {name: position for position, name in enumerate(names)}
    found = []
    for name in map(str, wanted):
        if name not in known:
            raise ValueError(f"{where}: there is no {kind} {name!r}.{_suggestion(name, names)}")
        found.append(known[name])
    return np.array(found, dtype=np.int64)


def listed(labels: Iterable[object], limit: int = 10) -> str:
    """The first few labels, and how many more there are."""
    names = [str(label) for label in labels]
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def _suggestion(name: str, names: Sequence[str]) -> str:
    folded = {known.casefold(): known for known in names}
    plain = name.strip().casefold()
    # A branch is often written from its other end.
    for spelling in (plain, "-".join(plain.split("-")[::-1])):
        if spelling in folded:
            return f" Did you mean {folded[spelling]!r}?"
    nearest = get_close_matches(plain, folded, n=1, cutoff=0)
    return f" The nearest is {folded[nearest[0]]!r}." if nearest else ""
