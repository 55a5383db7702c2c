"""The search for whole statuses: a relaxation, dives, a small tree, and then HiGHS's branching."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from time import monotonic
from typing import Any

import numpy as np

from skopf._parallel import status_line
from skopf._typing import Array
from skopf.solvers.benders.lshaped import EXACT, MAX_ITERATIONS
from skopf.solvers.commitment.progress import LEAST_GAP, Limits, Progress
from skopf.solvers.commitment.relaxation import FRACTION, Glance, Relaxation
from skopf.solvers.commitment.tree import Tree
from skopf.solvers.lp.highs import OutOfTimeError
from skopf.solvers.lp.mixed_integer import Branching, solve_whole
from skopf.solvers.solution import Committed, Point

# All figures here are rules of thumb, from RTS-GMLC, PGLib-UC, and 118 and 1,354 buses.
# Shares of the tolerance: what the relaxation and the bands for given statuses may leave open, and
# what the relaxation may leave open once a pass gains less than the last.
_LEFT_OPEN, _LEFT_IF_SLOW, _SLOW = 0.05, 0.4, 0.03
_FINEST_RELAXATION = 1e-4  # The gap to whole statuses is seldom less.
# Shares of the time: when the relaxation, the search for statuses, and their bands must end. The
# rest is for HiGHS, which looks at the clock only now and then, and for the result.
_RELAXING, _SEARCHING, _JUDGING = 0.5, 0.87, 0.97
_FIXED_AT_ONCE = 0.25  # Of the units with fractions, in one step of a dive.
_COSTLY = 0.02  # Of the tolerance. A step that adds more is also tried with its units rounded up.
# Once a dive has turned off so many units whose sizes are within this factor, their fraction has
# only been moving on. The idle units of that size are then turned off too.
_TURNED_OFF, _ALIKE = 2, 1.25
_LARGE = 0.25  # Of the largest unit. A dive from the tree keeps such units' whole statuses.
_MOST_FOR_TREE = 100  # Free units. In a larger fleet, each node is slow and settles little.
_NEARBY_ROUNDS, _NEARBY_NODES = 8, 100


def commit(relaxation: Relaxation, limits: Limits) -> Committed:
    """The first schedule and the first bound are found whatever the deadline."""
    with status_line("Committing", limits.verbose) as bar:
        began, hours = monotonic(), relaxation.switches.rules.hours
        progress = Progress(relaxation.first(), limits, began, hours, bar)
        for _ in _Search(relaxation, progress).steps():
            if progress.is_proven or monotonic() > progress.time(_SEARCHING):
                break
        return progress.result()


class _Search:
    def __init__(self, relaxation: Relaxation, progress: Progress) -> None:
        self._relaxation, self._progress = relaxation, progress
        self._rules, self._judged = relaxation.switches.rules, set[bytes]()
        self._free, self._size = self._rules.bounds(), self._rules.free_sizes()

    def steps(self) -> Iterator[object]:
        """Take ever more costly steps to close the gap, and pause after each."""
        relaxation, progress = self._relaxation, self._progress
        if np.array_equal(*self._free):
            yield self._relax(_JUDGING)
            return
        if np.isfinite(progress.best.bound):
            yield None
        yield (relaxed := self._relax(_RELAXING, is_rough=True))
        if not relaxation.is_congested:
            self._judge(self._dive(relaxed, 0.5))
        # The careful dive costs less than the relaxation did, so it is worth half the tolerance.
        # With no cuts to learn, the tree is the quicker way to a proof.
        gap = progress.best.gap
        if gap > progress.tolerance / 2 and (relaxation.has_cuts or progress.is_proven):
            self._judge(self._dive(relaxed, 0.35, learn=relaxation.has_cuts))
        yield None
        if np.count_nonzero(self._size) <= _MOST_FOR_TREE:
            self._grow_tree(relaxed)
            yield None
        for _ in range(_NEARBY_ROUNDS):
            found = self._branch(
                *self._between(relaxed), progress.tolerance / 4, nodes=_NEARBY_NODES
            )
            yield (is_new := self._judge(found.whole))
            # If nothing nearby is cheap enough for a proof, it is the bound that must rise.
            if not is_new or found.bound > progress.best.bound + progress.allowed(1):
                break
        gap = 0.8 * progress.tolerance
        while gap > EXACT / 10:
            found = self._branch(*self._free, gap, is_enough=progress.is_proven_by)
            progress.raise_bound(found.bound)
            # An answer that was judged before has nothing more to teach the LP.
            if not (progress.is_proven or self._judge(found.whole)):
                gap /= 2
            yield None

    def _relax(self, until: float, *, is_rough: bool = False) -> Array:
        """Raise the bound, and return the statuses that reach it."""
        relaxation, progress = self._relaxation, self._progress
        status, gap = progress.best.status, _LEFT_OPEN * progress.tolerance
        relaxation.restrict(*self._free)
        with suppress(OutOfTimeError):
            for point in self._passes(max(gap, _FINEST_RELAXATION * is_rough)):
                relaxation.lp.deadline = progress.time(until)  # Only now is there a bound.
                status, gain = point.status, point.bound - progress.best.bound
                progress.raise_bound(point.bound)
                progress.consider(point)
                is_near = point.gap < _LEFT_IF_SLOW * progress.tolerance
                if is_rough and is_near and 0 < gain < progress.allowed(_SLOW):
                    break
            status = relaxation.glance().status
        return status

    def _dive(
        self, status: Array, threshold: float, *, learn: bool = False, kept: Array | bool = False
    ) -> Array:
        """Round the largest units with fractions, up from ``threshold``, and let the rest adapt.

        The ``kept`` units have whole statuses, which stay as they are.
        """
        relaxation, size, cost = self._relaxation, self._size, self._progress.best.bound
        least, most = (np.where(kept, status.round(), side) for side in self._free)
        by_size, turned_off = np.argsort(-size, kind="stable"), np.zeros(len(size), bool)

        def fix(units: Array, whole: Array) -> Glance:
            least[:, units] = most[:, units] = whole[:, units]
            relaxation.restrict(least, most)
            return relaxation.glance()

        with self._until(_SEARCHING):
            while (is_open := (np.abs(status - status.round()) > FRACTION) & (least < most)).any():
                units = by_size[is_open.any(axis=0)[by_size]]
                units = units[: int(np.ceil(_FIXED_AT_ONCE * len(units)))]
                alike = (size * _ALIKE > size[units[0]]) & (size < size[units[0]] * _ALIKE)
                near, up = (self._rules.cheapest(level - status) for level in (threshold, FRACTION))
                if (turned_off & alike).sum() >= _TURNED_OFF:
                    most[:, alike & ~up.any(axis=0)] = 0
                found = fix(units, near)
                # A small fraction may be all that keeps off a penalty.
                if (
                    found.cost > cost + self._progress.allowed(_COSTLY)
                    and (near != up)[:, units].any()
                ):
                    if (other := fix(units, up)).cost < found.cost:
                        found = other
                    elif learn:  # Cuts are made at the LP's last solution.
                        found = fix(units, near)
                    else:
                        least[:, units] = most[:, units] = near[:, units]
                turned_off[units] = ~most[:, units].any(axis=0)
                status, cost = relaxation.glance(learn=True) if learn else found
                self._progress.show()
        return self._rules.cheapest(threshold - status)

    def _grow_tree(self, relaxed: Array) -> None:
        is_large = self._size >= _LARGE * self._size.max()
        with self._until(_SEARCHING):
            for status in Tree(self._relaxation, self._progress).candidates(relaxed):
                is_whole = (np.abs(self._rules.cheapest(0.5 - status) - status) <= FRACTION).all(0)
                self._judge(self._dive(status, 0.35, kept=is_large & is_whole))
                if self._progress.is_proven:
                    return
                self._relaxation.lp.deadline = self._progress.time(_SEARCHING)

    def _between(self, relaxed: Array) -> tuple[Array, Array]:
        """Bounds that free each status in which the best schedule differs, and those next to it."""
        status = self._progress.best.status
        differs = np.pad(np.abs(status - relaxed) > FRACTION, ((1, 1), (0, 0)))
        is_free = differs[:-2] | differs[1:-1] | differs[2:]
        return np.where(is_free, self._free[0], status), np.where(is_free, self._free[1], status)

    def _branch(self, least: Array, most: Array, gap: float, **options: Any) -> Branching:
        relaxation, progress = self._relaxation, self._progress
        relaxation.restrict(least, most)
        problem = relaxation.lp, relaxation.columns, relaxation.constant
        return solve_whole(
            *problem, progress.best.status, gap, progress.time(_SEARCHING), **options
        )

    def _judge(self, status: Array | None) -> bool:
        """Find these statuses' true cost, as far as it may be the best. Say if they are new."""
        if status is None or (key := (status > 0).tobytes()) in self._judged:
            return False
        self._judged.add(key)
        self._relaxation.restrict(status, status)
        with self._until(_JUDGING):
            for point in self._passes(_LEFT_OPEN * self._progress.tolerance):
                self._progress.consider(point._replace(status=status))
                if point.bound >= self._progress.best.cost:
                    break
        return True

    def _passes(self, gap: float) -> Iterator[Point]:
        """The relaxation's passes, until its cost and its bound are within this share."""
        try:
            for point in islice(self._relaxation.passes(), MAX_ITERATIONS):
                yield point
                if point.cost - point.bound <= max(gap * abs(point.bound), LEAST_GAP / 2):
                    break
        finally:
            self._relaxation.keep_lessons()

    @contextmanager
    def _until(self, share: float) -> Iterator[None]:
        self._relaxation.lp.deadline = self._progress.time(share)
        with suppress(OutOfTimeError):
            yield
