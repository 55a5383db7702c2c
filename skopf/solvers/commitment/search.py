"""The search for whole statuses: a relaxation, dives, and branching for as long as it takes."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from skopf._parallel import status_line
from skopf._typing import Array
from skopf.solvers.benders.lshaped import EXACT, MAX_ITERATIONS
from skopf.solvers.commitment.relaxation import FRACTION, Relaxation
from skopf.solvers.lp.highs import OutOfTimeError
from skopf.solvers.lp.mixed_integer import Branching, solve_whole
from skopf.solvers.solution import Committed, Point


def LOG(*a):
    if os.environ.get("V"):
        print(f"{time.process_time():7.1f}", *a, flush=True)


# The figures below are rules of thumb, from RTS-GMLC, PGLib-UC and 118 and 1,354 buses.
# Of the tolerance: what the relaxation, and the bands for given statuses, may leave open.
_LEFT_OPEN = 0.05
_NEARLY, _STALLED = (
    0.4,
    0.03,
)  # The relaxation may leave the first open if a pass gains less than the second.
_FINEST_RELAXATION = 1e-4  # The gap to whole statuses is seldom less.
# Of the time: when the relaxation, each search for statuses and their bands must end. The rest is
# for HiGHS, which looks at the clock only now and then, and for the result.
_RELAXING, _SEARCHING, _JUDGING = 0.5, 0.87, 0.97
_FIXED_AT_ONCE = 0.25  # Of the units with fractions, in one step of a dive.
_NEARBY_ROUNDS, _NEARBY_NODES = 8, 100
_LEAST_GAP = 1e-6  # $/h, for costs near zero.


class Limits(NamedTuple):
    """When to stop, and whether to show progress unasked."""

    tolerance: float
    deadline: float
    verbose: bool


def commit(relaxation: Relaxation, limits: Limits) -> Committed:
    with status_line("Committing", limits.verbose) as bar:
        return _Search(relaxation, limits, bar).run()


class _Search:
    def __init__(self, relaxation: Relaxation, limits: Limits, bar: Any) -> None:
        self._relaxation, self._rules, self._bar = relaxation, relaxation.switches.rules, bar
        self._began, self._seconds = monotonic(), max(limits.deadline - monotonic(), 0)
        self._tolerance, self._free = max(limits.tolerance, EXACT), self._rules.bounds()
        self._judged: set[bytes] = set()

    def run(self) -> Committed:
        self._best = self._relaxation.first()
        self._bound = self._best.bound
        self._show()
        for step in self._steps():
            LOG(
                step,
                self._best.cost,
                self._bound,
                round(100 * self._best._replace(bound=self._bound).gap, 3),
                self._relaxation.lp.n_rows,
            )
            if self._is_proven(self._best.cost, self._bound) or self._is_past(_SEARCHING):
                break
        best = self._best._replace(bound=min(self._bound, self._best.cost))
        return Committed(best, self._is_proven(best.cost, best.bound))

    def _steps(self) -> Iterator[str]:
        """Ever more costly ways to close the gap."""
        if (self._free[0] == self._free[1]).all():
            self._relax(0.0, _JUDGING)
            yield "fixed"
            return
        if self._bound > -np.inf:
            yield "first"
        LOG("first", self._best.cost)
        relaxed = self._relax(_FINEST_RELAXATION, _RELAXING)
        LOG("relaxed", self._bound)
        if not self._relaxation.is_congested:
            self._judge(self._dive(relaxed, 0.5, learn=False))
            yield "dive"
        self._judge(self._dive(relaxed, float(os.environ.get("TH", 0.35)), learn=True))
        yield "dive2"
        for _ in range(_NEARBY_ROUNDS):
            # Each status in which the best schedule and the relaxation differ is free, with those
            # of the periods next to it.
            differs, status = np.abs(self._best.status - relaxed) > FRACTION, self._best.status
            near = binary_dilation(differs, np.ones((3, 1)))
            least, most = (np.where(near, side, status) for side in self._free)
            found = self._branch(least, most, self._tolerance / 4, mip_max_nodes=_NEARBY_NODES)
            if not self._judge(found.whole):
                break
            yield f"near {near.sum()} {found.cost}"
        gap = 0.8 * self._tolerance
        while gap > EXACT / 10:
            found = self._branch(*self._free, gap, watch=self._show)
            self._bound = max(self._bound, found.bound)
            if not (self._is_proven(self._best.cost, self._bound) or self._judge(found.whole)):
                gap /= 2
            yield f"branch {found.cost}"

    def _relax(self, finest: float, until: float) -> Array:
        """Raise the bound, and return the statuses that reach it."""
        relaxation, status = self._relaxation, self._best.status
        relaxation.restrict(*self._free)
        with suppress(OutOfTimeError):
            for point in self._passes(max(_LEFT_OPEN * self._tolerance, finest)):
                relaxation.lp.deadline = self._time(until)  # Once there is a bound.
                gain, status = point.bound - self._bound, point.status
                self._bound = max(self._bound, point.bound)
                self._consider(point)
                slow = 0 < gain < _STALLED * self._tolerance * abs(point.bound)
                if slow and finest and point.gap < _NEARLY * self._tolerance:
                    break
                if os.environ.get("V") == "2":
                    LOG("  root", point.cost, point.bound)
            status = relaxation.glance()
        return status

    def _dive(self, status: Array, threshold: float, *, learn: bool) -> Array:
        """Round the largest units with fractions, up from ``threshold``, and let the rest adapt."""
        relaxation, (least, most) = self._relaxation, (side.copy() for side in self._free)
        by_size = np.argsort(-self._rules.high.max(axis=0), kind="stable")
        with self._until(_SEARCHING):
            while True:
                is_open = (np.abs(status - status.round()) > FRACTION).any(axis=0)
                units = by_size[(is_open & (least < most).any(axis=0))[by_size]]
                if not len(units):
                    break
                units = units[: int(np.ceil(_FIXED_AT_ONCE * len(units)))]
                least[:, units] = most[:, units] = self._rules.cheapest(threshold - status)[
                    :, units
                ]
                relaxation.restrict(least, most)
                status = relaxation.glance(learn=learn)
                if os.environ.get("V") == "2":
                    LOG("  dive", is_open.sum(), relaxation.lp.objective)
                self._show()
        return self._rules.cheapest(threshold - status)

    def _branch(self, least: Array, most: Array, gap: float, **options: Any) -> Branching:
        relaxation, deadline = self._relaxation, self._time(_SEARCHING)
        relaxation.restrict(least, most)
        problem = relaxation.lp, relaxation.columns, relaxation.constant
        return solve_whole(*problem, self._best.status, gap, deadline=deadline, **options)

    def _judge(self, status: Array | None) -> bool:
        """Find these statuses' true cost, as far as it may be the best. Say if they are new."""
        if status is None or (key := (status > 0).tobytes()) in self._judged:
            return False
        self._judged.add(key)
        self._relaxation.restrict(status, status)
        with self._until(_JUDGING):
            for point in self._passes(_LEFT_OPEN * self._tolerance):
                self._consider(point._replace(status=status))
                if os.environ.get("V") == "2":
                    LOG("  judge", point.cost, point.bound)
                if point.bound >= self._best.cost:
                    break
        return True

    def _passes(self, gap: float) -> Iterator[Point]:
        """The relaxation's passes, until its cost and its bound are within this share."""
        try:
            for _, point in zip(range(MAX_ITERATIONS), self._relaxation.passes(), strict=False):
                yield point
                if point.cost - point.bound <= max(gap * abs(point.bound), _LEAST_GAP / 2):
                    break
        finally:
            self._relaxation.keep_lessons()

    def _consider(self, point: Point) -> None:
        if point.cost < self._best.cost and not (point.status % 1).any():
            self._best = point
        self._show()

    def _is_proven(self, cost: float, bound: float) -> bool:
        return cost - bound <= max(self._tolerance * abs(cost), _LEAST_GAP)

    def _time(self, share: float) -> float:
        return self._began + share * self._seconds

    def _is_past(self, share: float) -> bool:
        return monotonic() > self._time(share)

    @contextmanager
    def _until(self, share: float) -> Iterator[None]:
        self._relaxation.lp.deadline = self._time(share)
        with suppress(OutOfTimeError):
            yield

    def _show(self, bound: float = -np.inf) -> None:
        """The bar fills as the gap nears the tolerance, or as the time runs out."""
        best, hours = self._best._replace(bound=max(bound, self._bound)), self._rules.hours
        self._bar.set_postfix_str(
            f"cost ${best.cost * hours:,.0f}, bound ${best.bound * hours:,.0f}, gap {max(best.gap, 0):.2%}",
            refresh=False,
        )
        used = (monotonic() - self._began) / (self._seconds or np.inf)
        self._bar.update(min(max(used, self._tolerance / max(best.gap, EXACT)), 1) - self._bar.n)
