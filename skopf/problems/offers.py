"""What the second stage can buy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skopf._typing import Array


class Bound(NamedTuple):
    """One bound per offer: ``constant + coefficient * decision[entry]``."""

    constant: Array
    coefficient: Array
    entry: Array

    @classmethod
    def fixed(cls, value: float, size: int) -> Bound:
        return cls(np.full(size, value), np.zeros(size), np.zeros(size, dtype=np.int64))

    @classmethod
    def from_decision(cls, entry: Array, coefficient: float) -> Bound:
        return cls(np.zeros(len(entry)), np.full(len(entry), coefficient), entry)

    def at(self, decisions: Array) -> Array:
        return self.constant + self.coefficient * decisions[..., self.entry]

    def matrix(self, n_decisions: int) -> sparse.csr_array:
        rows = np.flatnonzero(self.coefficient)
        shape = (len(self.entry), n_decisions)
        return sparse.csr_array((self.coefficient[rows], (rows, self.entry[rows])), shape=shape)


class Offers(NamedTuple):
    """Second-stage adjustments. Each injects between its bounds at its bus, at its price per MW."""

    bus: Array
    price: Array
    lower: Bound
    upper: Bound

    @classmethod
    def joined(cls, *parts: Offers) -> Offers:
        bus, price, *bounds = zip(*parts, strict=True)
        lower, upper = (Bound(*map(np.concatenate, zip(*side, strict=True))) for side in bounds)
        return cls(np.concatenate(bus), side_by_side(price), lower, upper)


def side_by_side(parts: Sequence[Array]) -> Array:
    """Join along the last axis. Where some parts have a leading axis of rows, all get it."""
    joined = np.empty(
        (*max([part.shape[:-1] for part in parts]), sum([part.shape[-1] for part in parts]))
    )
    start = 0
    for part in parts:
        joined[..., start : (start := start + part.shape[-1])] = part
    return joined
