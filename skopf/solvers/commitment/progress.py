"""A search's limits, its best schedule and its bound, and the bar that shows them."""

from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from skopf.solvers.benders.lshaped import EXACT
from skopf.solvers.solution import Committed, Point

LEAST_GAP = 1e-6  # $/h, for costs near zero.


class Limits(NamedTuple):
    """When to stop, and whether to show progress unasked."""

    tolerance: float
    deadline: float  # On the clock of `time.monotonic`.
    verbose: bool = False


class Progress:
    """``best`` is the cheapest point with whole statuses, and its ``bound`` holds for all such."""

    def __init__(self, first: Point, limits: Limits, began: float, hours: float, bar: Any) -> None:
        self.best, self.tolerance = first, max(limits.tolerance, EXACT)
        self._began, self._seconds = began, max(limits.deadline - began, 0)
        self._hours, self._bar = hours, bar
        self.show()

    @property
    def is_proven(self) -> bool:
        return self._proves(self.best.bound)

    def is_proven_by(self, bound: float) -> bool:
        """Show a bound that a step has reached so far, and say whether it is enough."""
        self.show(bound)
        return self._proves(bound)

    def _proves(self, bound: float) -> bool:
        return self.best.cost - bound <= max(self.allowed(1), LEAST_GAP)

    def allowed(self, share: float) -> float:
        """$/h for a share of the tolerance."""
        return share * self.tolerance * abs(self.best.cost)

    def time(self, share: float) -> float:
        """When this share of the time is over."""
        return self._began + share * self._seconds

    def consider(self, point: Point) -> None:
        if point.cost < self.best.cost and not (point.status % 1).any():
            self.best = point._replace(bound=self.best.bound)
        self.show()

    def raise_bound(self, bound: float) -> None:
        self.best = self.best._replace(bound=max(self.best.bound, bound))
        self.show()

    def result(self) -> Committed:
        return Committed(
            self.best._replace(bound=min(self.best.bound, self.best.cost)), self.is_proven
        )

    def show(self, bound: float = -np.inf) -> None:
        """The bar fills as the gap nears the tolerance, or as the time runs out."""
        best = self.best._replace(bound=max(self.best.bound, bound))
        gap = max(best.gap, 0)
        figures = f"cost ${best.cost * self._hours:,.0f}"
        if np.isfinite(best.bound):
            figures += f", bound ${best.bound * self._hours:,.0f}, gap {gap:.2%}"
        self._bar.set_postfix_str(figures, refresh=False)
        used = (monotonic() - self._began) / (self._seconds or np.inf)
        self._bar.update(min(max(used, self.tolerance / max(gap, EXACT)), 1) - self._bar.n)
