"""The search for whole statuses: a relaxation, a dive, and branching for as long as it takes."""

from time import monotonic
from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.solvers.benders.lshaped import EXACT
from skopf.solvers.commitment.relaxation import Point, Relaxation
from skopf.solvers.lp.mixed_integer import solve_whole


class Limits(NamedTuple):
    """When to stop, and whether to show progress unasked."""

    tolerance: float
    deadline: float
    verbose: bool


def commit(relaxation: Relaxation, limits: Limits) -> Point:
    search = _Search(relaxation, limits)
    return search.run()


class _Search:
    def __init__(self, relaxation: Relaxation, limits: Limits) -> None:
        self._relaxation, self._limits, self._rules = relaxation, limits, relaxation.switches.rules
        self._least, self._most = self._rules.bounds()
        self._bound, self._best = -np.inf, None
        self._tolerance = max(limits.tolerance, EXACT)

    def run(self) -> Point:
        relaxation, tolerance = self._relaxation, self._tolerance
        root = relaxation.solve(max(tolerance / 10, 1e-4))
        self._bound = root.bound
        self._judge(self._rules.cheapest(0.2 - root.status))
        gap = tolerance
        while (
            self._best.cost - self._bound > tolerance * abs(self._best.cost)
            and monotonic() < self._limits.deadline
        ):
            relaxation.restrict(self._least, self._most)
            found = solve_whole(
                relaxation.lp,
                relaxation.columns,
                relaxation.constant,
                self._best.status,
                0.8 * gap,
                deadline=self._limits.deadline,
            )
            self._bound = max(self._bound, found.bound)
            if found.whole is None or (gap := gap * 0.7) < 1e-20:
                break
            self._judge(found.whole)
        return self._best._replace(bound=min(self._bound, self._best.cost))

    def _judge(self, status: Array) -> None:
        self._relaxation.restrict(status, status)
        point = self._relaxation.solve(self._tolerance / 10)
        if self._best is None or point.cost < self._best.cost:
            self._best = point
