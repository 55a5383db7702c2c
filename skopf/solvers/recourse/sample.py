"""Weighted scenarios: loads, each with the intact grid and with outages."""

from __future__ import annotations

from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.problems.outages import OutageTable

# The fewest drawn loads that an outage meets, outside training: a rule of thumb.
LOADS_PER_OUTAGE = 32
_GOLDEN = (5**0.5 - 1) / 2


class Sample(NamedTuple):
    """The scenarios of ``n`` rows: every load on the intact grid, then each outage's loads.

    Outages are never left to chance: each is in the sample with its exact probability.
    """

    loads: Array  # (n, K, n_buses)
    weights: Array  # (K,), summing to one
    picks: Array | None = None  # (n, n_outages, k): equally likely loads. None is all K.

    @classmethod
    def given(cls, loads: Array) -> Sample:
        """Equally likely loads, each crossed with every outage."""
        return cls(loads, np.full(loads.shape[1], 1 / loads.shape[1]))

    @classmethod
    def drawn(
        cls,
        loads: Array,
        outages: OutageTable,
        fewest: int = LOADS_PER_OUTAGE,
        weights: Array | None = None,
    ) -> Sample:
        """Drawn loads, of which a rare outage meets only a few, spread evenly by total load."""
        sample, count = cls.given(loads) if weights is None else cls(loads, weights), loads.shape[1]
        k = max(fewest, int(2 * count * outages.probabilities.max(initial=0)))
        if not outages or k >= count:
            return sample
        totals = loads.sum(axis=2)
        order = np.argsort(totals, axis=1, kind="stable")
        # A hash of the draws' order is uniform, even where they repeat. So then is each pick's
        # rank, and the mean has no bias.
        # Weighted loads come in strata, whose order varies too little.
        keys = order.astype("<i8") if weights is None else totals.astype("<f4")
        digests = (blake2b(key.tobytes(), digest_size=4).digest() for key in keys)
        rank = np.array([int.from_bytes(digest, "little") for digest in digests])[:, None, None]
        offset = (count * _GOLDEN * np.arange(len(outages.probabilities))).astype(int)[:, None]
        ranks = (rank + offset + np.arange(k) * count // k) % count
        if weights is not None:
            places = (rank / 2**32 + offset / count + np.arange(k) / k) % 1
            reached = np.cumsum(weights[order], axis=1)[:, :-1]
            ranks = np.array([np.searchsorted(*row) for row in zip(reached, places, strict=True)])
        return sample._replace(picks=order[np.arange(len(loads))[:, None, None], ranks])

    @property
    def outage_weights(self) -> Array:
        if self.picks is None:
            return self.weights
        return np.full(self.picks.shape[2], 1 / self.picks.shape[2])

    def probabilities(self, outages: OutageTable) -> Array:
        if not outages:
            return self.weights
        after = np.outer(outages.probabilities, self.outage_weights)
        return np.concatenate([outages.intact * self.weights, after.ravel()])

    def outage_loads(self, outages: Array) -> Array:
        """``(n, len(outages), k, n_buses)``, for outages by their place in the table."""
        if self.picks is None:
            return np.repeat(self.loads[:, None], len(outages), axis=1)
        return self.loads[np.arange(len(self.loads))[:, None, None], self.picks[:, outages]]

    def sorted_and_merged(self) -> Sample:
        """For one row: ordered by total load, without the repeats of resampled history."""
        order = np.argsort(self.loads[0].sum(axis=1))
        ordered = self.loads[0, order]
        is_first = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
        weights = np.add.reduceat(self.weights[order], np.flatnonzero(is_first))
        place = (np.cumsum(is_first) - 1)[np.argsort(order)]
        picks = None if self.picks is None else place[self.picks]
        return Sample(ordered[None, is_first], weights, picks)
