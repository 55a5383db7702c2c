"""Start costs that rise with the hours off, as `Commitment` takes them."""

from collections.abc import Iterable
from itertools import pairwise

Steps = list[tuple[float, float]]


def start_cost(steps: Iterable[tuple[float, float]], min_down: float, unit: str) -> float | Steps:
    """From ``(hours off, $)`` steps, hottest first. One that no start can pay is dropped."""
    given = [(max(float(hours), float(min_down)), float(cost)) for hours, cost in steps]
    if any(colder[0] < hotter[0] for hotter, colder in pairwise(given)):
        raise ValueError(f"The hours off of {unit} must rise from a hot start to a cold one.")
    kept = list(dict(given).items())
    if any(colder[1] < hotter[1] for hotter, colder in pairwise([(0, 0), *kept])):
        raise ValueError(
            f"The start costs of {unit} must be 0 or more, and must not fall with its hours off. "
            f"They are {', '.join(f'{cost:g} $ from {hours:g} h' for hours, cost in kept)}."
        )
    kept[1:] = [colder for hotter, colder in pairwise(kept) if colder[1] > hotter[1]]
    return kept if len(kept) > 1 else kept[0][1] if kept else 0.0
