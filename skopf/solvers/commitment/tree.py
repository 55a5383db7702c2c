"""Branch and bound on how many units of each size are on, in the relaxation's own LP.

On a real fleet, the relaxation's gap comes from a few large units that are partly on. Turning one
of them off only moves its fraction to another of its size. A bound on their number does not let it.
"""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.solvers.commitment.progress import Progress
from skopf.solvers.commitment.relaxation import FRACTION, Glance, Relaxation
from skopf.solvers.lp.highs import CutOffError

# All are rules of thumb, from RTS-GMLC.
_GROUP_SPAN = 1.5  # The largest unit of a group, over its smallest.
_OWN_WEIGHT = 0.3  # Of a branch on one unit's status, beside one on a group's number.
_NEARLY_WHOLE = 0.1  # The share of the largest unit below which no fraction is worth a branch.
_MOST_NODES = 100  # If these leave a gap, it is not one of a few large units.
_CUTOFF = 0.99  # Of the tolerance, so that rounding does not spoil the proof.
_SAME = 1e-4  # Fractions so close belong to one run of a unit.


class _Node(NamedTuple):
    bound: float
    number: int  # Breaks ties.
    least: Array  # By period: each unit's status, and then each group's number.
    most: Array
    status: Array
    is_tried: bool  # A dive has begun here or above.


class Tree:
    """It follows the cheaper branch down, and then returns to the lowest bound."""

    def __init__(self, relaxation: Relaxation, progress: Progress) -> None:
        self._relaxation, self._progress, self._numbers = relaxation, progress, count()
        rules = relaxation.switches.rules
        (least, most), size = rules.bounds(), rules.free_sizes()
        self._groups = groups = _groups_by_size(size, least < most)
        none = np.zeros((len(least), len(groups)))
        self._free = np.hstack([least, none]), np.hstack([most, none + groups.sum(axis=1)])
        weights = np.r_[_OWN_WEIGHT * size, (groups * size).max(axis=1)]
        self._weights = weights / ((groups * size).max() or 1)
        self._open: list[_Node] = []
        self._closed = np.inf  # The lowest bound of the nodes that are done with.

    def candidates(self, relaxed: Array) -> Iterator[Array]:
        """Raise the bound, and yield the nearly whole statuses that are worth a dive."""
        progress = self._progress
        node = _Node(progress.best.bound, next(self._numbers), *self._free, relaxed, False)
        for _ in range(_MOST_NODES):
            scores, values = self._scores(node.status)
            below: list[_Node] = []
            if not scores.any():
                yield node.status.round()
                self._closed = min(self._closed, node.bound)
            elif scores.max() < _NEARLY_WHOLE and not node.is_tried:
                yield node.status
                heapq.heappush(self._open, node._replace(is_tried=True))
            else:
                below = self._children(
                    node, np.unravel_index(scores.argmax(), scores.shape), values
                )
            progress.raise_bound(min([self._closed, *(n.bound for n in below + self._open[:1])]))
            following = below.pop(0) if below and not node.is_tried else None
            for child in below:
                heapq.heappush(self._open, child)
            if progress.is_proven or not (following or self._open):
                return
            node = following or heapq.heappop(self._open)

    def _scores(self, status: Array) -> tuple[Array, Array]:
        """What a branch on each status and number promises, and their values.

        A fraction counts by its MW and by how long it lasts, and most in the middle of its run.
        """
        values = np.hstack([status, status @ self._groups.T])
        fractions, periods = np.abs(values - values.round()), np.arange(len(values))
        scores = np.zeros(values.shape)
        for column in np.flatnonzero((fractions > FRACTION).any(axis=0)):
            own, fraction = values[:, column], fractions[:, column]
            same = np.abs(own[:, None] - own) < _SAME
            length = same.sum(axis=1)
            off_centre = (same * np.abs(periods[:, None] - periods)).sum(axis=1) / length
            scores[:, column] = fraction * (fraction > FRACTION) * np.sqrt(length)
            scores[:, column] /= 1 + 1e-3 * off_centre
        return scores * (self._weights + FRACTION), values

    def _children(self, node: _Node, place: tuple[np.intp, ...], values: Array) -> list[_Node]:
        """Those that may hold a schedule that is enough cheaper than the best, the lower first."""
        raised, lowered, children = node.least.copy(), node.most.copy(), []
        raised[place], lowered[place] = np.ceil(values[place]), np.floor(values[place])
        cutoff = self._progress.best.cost - self._progress.allowed(_CUTOFF)
        for least, most in (node.least, lowered), (raised, node.most):
            found = self._solve(least, most, cutoff)
            if found is None or found.cost >= cutoff:
                self._closed = min(self._closed, cutoff if found is None else found.cost)
            else:
                bound, number = max(node.bound, found.cost), next(self._numbers)
                children.append(_Node(bound, number, least, most, found.status, node.is_tried))
        return sorted(children)

    def _solve(self, least: Array, most: Array, cutoff: float) -> Glance | None:
        relaxation = self._relaxation
        self._restrict(least, most)
        relaxation.lp.cutoff = cutoff - relaxation.constant
        try:
            found = relaxation.glance()
            return relaxation.glance(learn=True) if relaxation.has_cuts else found
        except CutOffError:
            return None
        finally:
            relaxation.keep_lessons()
            relaxation.lp.cutoff = np.inf
            self._restrict(*self._free)

    def _restrict(self, least: Array, most: Array) -> None:
        n_units = self._groups.shape[1]
        self._relaxation.restrict(least[:, :n_units], most[:, :n_units])
        self._relaxation.restrict_counts(self._groups, least[:, n_units:], most[:, n_units:])


def _groups_by_size(size: Array, is_free: Array) -> Array:
    """``(n_groups, n_units)``: 1 for each group's units, of those that are free in a period."""
    groups, left = [], np.array(is_free.any(axis=0))
    while left.any():
        groups.append(left & (size * _GROUP_SPAN >= size[left].max()))
        left &= ~groups[-1]
    return np.array(groups, float)
