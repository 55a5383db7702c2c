"""What the second stage can buy."""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skopf._typing import Array

# Pickles of earlier releases name it, among cached values that are dropped on opening.
Bound = namedtuple("Bound", "constant coefficient entry")


class Offers(NamedTuple):
    """Deployments of reserve. Each moves its ``unit``, at its ``bus``, for its ``price`` per MW.

    A unit with a linear cost has one offer. One on a curve has an offer for each piece, and
    ``pieces`` holds the lowest and the highest output of those last offers.
    """

    unit: Array
    bus: Array
    price: Array
    pieces: Array  # (2, n_pieces)

    @property
    def n_linear(self) -> int:
        return len(self.unit) - self.pieces.shape[1]

    def bounds(self, decisions: Array, n_generators: int) -> tuple[Array, Array]:
        """The least and the most MW that each can add to the dispatch. Zero lies between them."""
        lower = -decisions[..., 2 * n_generators + self.unit]
        upper = decisions[..., n_generators + self.unit]
        if self.pieces.size:
            own = slice(self.n_linear, None)
            dispatch = decisions[..., self.unit[own]]
            left, right = self.pieces[0] - dispatch, self.pieces[1] - dispatch
            filled = np.minimum(np.maximum(left, 0), right)
            for bound in (lower, upper):
                bound[..., own] = np.minimum(np.maximum(bound[..., own], left), right) - filled
        return lower, upper


def placement(rows: Array, n_rows: int) -> sparse.csr_array:
    """A matrix with a one in each column, in these rows."""
    shape = n_rows, len(rows)
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=shape)


def side_by_side(parts: Sequence[Array]) -> Array:
    """Join along the last axis. Where some parts have a leading axis of rows, all get it."""
    rows = max([part.shape[:-1] for part in parts])
    if rows in ((), (1,)):  # One call, for `predict` on one row.
        return np.concatenate(parts, axis=None, dtype=float).reshape(*rows, -1)
    joined = np.empty((*rows, sum([part.shape[-1] for part in parts])))
    start = 0
    for part in parts:
        joined[..., start : (start := start + part.shape[-1])] = part
    return joined
