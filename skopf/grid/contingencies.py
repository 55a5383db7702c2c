"""How the flow of a tripped branch spreads over the others."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.grid.network import CHUNK_VALUES, Network

# Outages listed for each branch, those that change its flow most: a rule of thumb.
_LISTED = 32
_NEGLIGIBLE = 1e-12  # A factor that is only rounding.


class Contingencies:
    """Line outage distribution factors for outages that leave the grid whole.

    After outage ``k``, branch ``l`` carries ``flow[l] + factors(l, k) @ flow[[k, partner[k]]]``.
    The second factor is 0 except for a three-winding transformer. A branch that has lost one of its
    circuits counts as if all carried what the others do, so that its whole rating applies.

    Only each branch's largest factors are kept. The rest have a bound, and follow from a PTDF row.
    """

    def __init__(self, network: Network, outages: Array) -> None:
        self._network, self.outages = network, np.array(outages)

    def __reduce__(self) -> tuple[Any, ...]:
        return Contingencies, (self._network, self.outages)

    @cached_property
    def gain(self) -> Array:
        """By branch: turns a PTDF row's difference across it into a factor. 0 where none can."""
        network, outages = self._network, self.outages
        gain = np.zeros(len(network.from_bus))
        if len(outages):
            has_detour = ~network.has_no_detour | (network.circuits > 1)
            regular = outages[has_detour[outages] & (network.partner[outages] == outages)]
            gain[regular] = 1 / (network.circuits[regular] - 1 + network.detour_share[regular])
        return gain

    @cached_property
    def _special_factors(self) -> list[sparse.csr_array]:
        """First and second factors, by branch and outage, that `_rows` does not give.

        For windings, and ties with next to no reactance, they come from the grid without them.
        """
        network, n = self._network, len(self.gain)
        factors = [sparse.lil_array((n, n)) for _ in range(2)]
        for outage in self.outages[self.gain[self.outages] == 0]:
            pair, opened = [outage, network.partner[outage]], _opened_by(network, outage)
            flows = network.with_open(opened).flow_changes(network.incidence[opened].toarray())
            flows[:, pair] = 0
            for branch, row in zip(opened, flows, strict=True):
                moved = np.flatnonzero(np.abs(row) > _NEGLIGIBLE)
                factors[pair.index(branch)][outage, moved] = row[moved]
        for outage in self.outages[network.circuits[self.outages] > 1]:
            factors[0][outage, outage] = (1 - network.detour_share[outage]) * self.gain[outage]
        return [sparse.csr_array(matrix.T) for matrix in factors]

    def factors(self, branches: Array, outages: Array) -> Array:
        """``(2, len(branches))``: the factors of each pair of a branch and an outage."""
        result = _entries(self._special_factors, branches, outages)
        for part, rows in self._rows(branches):
            result[0, part] += rows[np.arange(len(rows)), outages[part]]
        return result

    @cached_property
    def largest(self) -> tuple[Array, ...]:
        """Compressed rows of each branch's largest factors, falling, and a bound on the others."""
        n = len(self.gain)
        if not len(self.outages):
            return np.zeros(n + 1, np.int64), np.zeros(0, np.int64), *np.zeros((2, 0)), np.zeros(n)
        parts, rest = [], np.zeros(n)
        for part, rows in self._rows(np.arange(n)):
            if n > _LISTED:
                rest[part] = -np.partition(-np.abs(rows), _LISTED, axis=1)[:, _LISTED]
            small = np.abs(rows) <= np.maximum(rest[part, None], _NEGLIGIBLE)
            parts.append(sparse.csr_array(np.where(small, 0, rows)))
        first, second = self._special_factors
        first = sparse.csr_array(sparse.vstack(parts) + first)
        listed = sparse.coo_array(abs(first) + abs(second))
        unmoved, special = self._unmoved_by_a_special_outage()
        branch, outage = np.r_[listed.row, unmoved], np.r_[listed.col, special].astype(np.int64)
        order = np.lexsort((-np.r_[listed.data, np.zeros(len(special))], branch))
        start = np.searchsorted(branch[order], np.arange(n + 1)).astype(np.int64)
        factors = _entries([first, second], branch[order], outage[order])
        return start, outage[order], *factors, np.where(rest > _NEGLIGIBLE, rest, 0)

    def _unmoved_by_a_special_outage(self) -> tuple[Array, Array]:
        """Branches whose flow the loss of some tie or winding leaves as it is, each with one such.

        An emergency rating below the normal one binds even then, and no PTDF row covers that loss.
        """
        found = np.full(len(self.gain), -1)
        by_outage = sparse.csr_array(sum(abs(matrix.T) for matrix in self._special_factors))
        for outage in self.outages[self.gain[self.outages] == 0]:
            unmoved = by_outage[[outage]].toarray()[0] == 0
            unmoved[[outage, self._network.partner[outage]]] = False
            found[unmoved] = outage
        return np.flatnonzero(found >= 0), found[found >= 0]

    def _rows(self, branches: Array) -> Iterator[tuple[slice, Array]]:
        network, step = self._network, max(1, CHUNK_VALUES // max(len(self.gain), 1))
        for first in range(0, len(branches), step):
            some = branches[first : first + step]
            ptdf = network.ptdf_rows(some)
            rows = (ptdf[:, network.from_bus] - ptdf[:, network.to_bus]) * self.gain
            rows[np.arange(len(some)), some] = 0
            yield slice(first, first + step), rows


def splitting(network: Network, in_use: Array) -> Array:
    """By branch: whether its outage splits the grid, so that no preventive limit survives it.

    A transformer that cuts off only buses that are not ``in_use``, as an idle tertiary, does not.
    """
    splits = network.is_bridge.copy()
    for winding in np.flatnonzero(splits & (network.partner != np.arange(len(splits)))).tolist():
        part = network.islands_without([winding, network.partner[winding]])
        served = part[in_use & (network.island == network.island[network.from_bus[winding]])]
        splits[winding] = len(set(served)) > 1 or not _opened_by(network, winding)
    return splits


def _opened_by(network: Network, outage: int) -> list[int]:
    """The branches that an outage opens, but for a winding on which idle buses then hang."""
    pair = list(dict.fromkeys([outage, network.partner[outage]]))
    return [b for b in pair if not network.splits([b])][:1] if network.is_bridge[outage] else pair


def _entries(matrices: list[sparse.csr_array], rows: Array, columns: Array) -> Array:
    return np.array([matrix[rows, columns] if len(rows) else [] for matrix in matrices])
