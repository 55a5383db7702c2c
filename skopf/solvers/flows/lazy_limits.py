"""The one loop by which flow limits join a model: few of them ever bind."""

from collections.abc import Callable
from typing import TypeVar

Answer = TypeVar("Answer")


def solve_within_limits(
    solve: Callable[[], Answer], add_broken: Callable[[Answer], bool]
) -> Answer:
    """Solve, add limits that the answer breaks, and repeat until ``add_broken`` finds none."""
    answer = solve()
    while add_broken(answer):
        answer = solve()
    return answer
