"""How the flow of a tripped branch spreads over the others."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.grid.network import Network

# Outages that are listed for each branch: those that change its flow most.
_LISTED = 32
_CHUNK_VALUES = 2**20
_NEGLIGIBLE = 1e-12


class Contingencies:
    """Line outage distribution factors for outages that leave the grid whole.

    After outage ``k``, branch ``l`` carries ``flow[l] + factor(l, k) * flow[k]``. Only each
    branch's largest factors are kept. The rest have a bound, and follow from one PTDF row.
    """

    def __init__(self, network: Network, outages: Array) -> None:
        self._network, self.outages = network, np.array(outages)

    def __reduce__(self) -> tuple[Any, ...]:
        return Contingencies, (self._network, self.outages)

    @cached_property
    def gain(self) -> Array:
        """By branch: turns a PTDF row's difference across it into a factor. 0 where none can."""
        gain = np.zeros(len(self._network.from_bus))
        if len(self.outages):
            regular = self.outages[~self._network.has_no_detour[self.outages]]
            gain[regular] = 1 / self._network.detour_share[regular]
        return gain

    @cached_property
    def _tie_factors(self) -> sparse.csr_array:
        """The factors of branches with next to no reactance, from the grid without them."""
        network, n = self._network, len(self.gain)
        factors = sparse.lil_array((n, n))
        for tie in self.outages[self.gain[self.outages] == 0]:
            flows = network.without(tie).flow_changes(network.incidence[[tie]].toarray())[0]
            moved = np.flatnonzero(np.abs(flows) > _NEGLIGIBLE)
            factors[tie, moved] = flows[moved]
        return sparse.csr_array(factors.T)

    def factors(self, branches: Array, outages: Array) -> Array:
        """The factor of each pair of a branch and an outage."""
        result = np.zeros(len(branches))
        if len(branches):
            for part, rows in self._rows(branches):
                result[part] = rows[np.arange(len(rows)), outages[part]]
            result += self._tie_factors[branches, outages]
        return result

    @cached_property
    def largest(self) -> tuple[Array, Array, Array, Array]:
        """Compressed rows of each branch's largest factors, falling, and a bound on the others."""
        n = len(self.gain)
        if not len(self.outages):
            return np.zeros(n + 1, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(n)
        parts, rest = [], np.zeros(n)
        for part, rows in self._rows(np.arange(n)):
            if n > _LISTED:
                rest[part] = -np.partition(-np.abs(rows), _LISTED, axis=1)[:, _LISTED]
            small = np.abs(rows) <= np.maximum(rest[part, None], _NEGLIGIBLE)
            parts.append(sparse.csr_array(np.where(small, 0, rows)))
        listed = sparse.coo_array(sparse.vstack(parts) + self._tie_factors)
        unmoved, tie = self._unmoved_by_a_tie()
        branch, outage = np.r_[listed.row, unmoved], np.r_[listed.col, tie].astype(np.int64)
        factor = np.r_[listed.data, np.zeros(len(tie))]
        order = np.lexsort((-np.abs(factor), branch))
        start = np.searchsorted(branch[order], np.arange(n + 1)).astype(np.int64)
        return start, outage[order], factor[order], np.where(rest > _NEGLIGIBLE, rest, 0)

    def _unmoved_by_a_tie(self) -> tuple[Array, Array]:
        """Branches whose flow the loss of some tie leaves as it is, and one such tie for each.

        An emergency rating below the normal one binds even then, and no PTDF row covers a tie.
        """
        found, by_tie = np.full(len(self.gain), -1), sparse.csr_array(self._tie_factors.T)
        for tie in self.outages[self.gain[self.outages] == 0]:
            unmoved = by_tie[[tie]].toarray()[0] == 0
            unmoved[tie] = False
            found[unmoved] = tie
        return np.flatnonzero(found >= 0), found[found >= 0]

    def _rows(self, branches: Array) -> Iterator[tuple[slice, Array]]:
        network, step = self._network, max(1, _CHUNK_VALUES // len(self.gain))
        for first in range(0, len(branches), step):
            some = branches[first : first + step]
            ptdf = network.ptdf_rows(some)
            rows = (ptdf[:, network.from_bus] - ptdf[:, network.to_bus]) * self.gain
            rows[np.arange(len(some)), some] = 0
            yield slice(first, first + step), rows
