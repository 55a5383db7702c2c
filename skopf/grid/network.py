"""DC power flow on a sparse factorisation."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from skopf._typing import Array

CHUNK_VALUES = 2**20  # Of PTDF rows held at once, 8 MB: a rule of thumb.
# Buses, summed over the opened networks that are kept for the next caller: a rule of thumb.
_KEPT_BUSES = 500_000


class Network:
    """The linear map from bus injections to branch flows.

    The state is one angle for each bus but the first of each island::

        flows = flow_matrix @ state + flow_offset
        injections = incidence.T @ flows

    Buses tied by zero reactance share one angle. All but the first of them carry a potential in
    MW in its place, which spreads the flow over the ties as equal small reactances would.

    An outage takes one of a branch's ``circuits``. That of a winding also takes its ``partner``,
    which leaves the transformer's star point hanging on the third. Any other branch is its own
    partner. ``remaining`` is the share of each branch's circuits that is in service.
    """

    def __init__(
        self,
        n_buses: int,
        from_bus: Array,
        to_bus: Array,
        reactance: Array,
        shift: Array,
        circuits: Array,
        partner: Array,
        remaining: Array,
    ) -> None:
        self._layout = n_buses, from_bus, to_bus, reactance, shift, circuits, partner
        self.n_buses, self.from_bus, self.to_bus = n_buses, from_bus, to_bus
        self.circuits, self.partner, self.remaining = circuits, partner, remaining
        self.incidence = _differences(from_bus, to_bus, n_buses)
        closed = remaining > 0
        reactance = np.divide(reactance, remaining, out=np.full(len(closed), np.inf), where=closed)
        self._opened: dict[int, Network] = {}
        self.island, references = components(from_bus[closed], to_bus[closed], n_buses)
        self.n_islands = len(references)
        self.state_buses = np.setdiff1d(np.arange(n_buses), references)

        tie = reactance == 0
        cluster, heads = components(from_bus[tie], to_bus[tie], n_buses)
        head = heads[cluster]
        susceptance = np.divide(1.0, reactance, out=np.zeros(len(tie)), where=~tie)
        diagonal = partial(sparse.diags_array, format="csr", dtype=float)
        by_angle = diagonal(susceptance) @ _differences(head[from_bus], head[to_bus], n_buses)
        by_potential = diagonal(tie) @ self.incidence @ diagonal(head != np.arange(n_buses))
        self.flow_matrix = sparse.csr_array((by_angle + by_potential)[:, self.state_buses])
        self.flow_matrix.eliminate_zeros()
        self.flow_offset = -susceptance * shift
        self.injection_matrix = sparse.csr_array(self.incidence.T @ self.flow_matrix)
        self.injection_offset = self.incidence.T @ self.flow_offset

    def __reduce__(self) -> tuple[Any, ...]:
        # The factorisation cannot be pickled.
        return Network, (*self._layout, self.remaining)

    @cached_property
    def factor(self) -> SuperLU:
        """LU factors of the map from the state to the injections at ``state_buses``."""
        try:
            return splu(
                sparse.csc_array(self.injection_matrix[self.state_buses]),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,  # A rule of thumb. Diagonal pivots keep the ordering.
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise ValueError(
                "The grid's power flow has no unique solution: reactances cancel around a loop."
            ) from error

    @cached_property
    def island_matrix(self) -> sparse.csr_array:
        """``(n_islands, n_buses)``: sums bus values over each island."""
        return sparse.csr_array((np.ones(self.n_buses), (self.island, np.arange(self.n_buses))))

    def flows(self, injections: Array) -> Array:
        """Branch flows for ``(n, n_buses)`` injections. Each island's first bus takes the slack."""
        return self.flow_changes(injections - self.injection_offset) + self.flow_offset

    def flow_changes(self, injections: Array) -> Array:
        """The linear part of `flows`."""
        if len(self.state_buses) == 0:
            return np.zeros((len(injections), len(self.flow_offset)))
        return (self.flow_matrix @ self.factor.solve(injections[:, self.state_buses].T)).T

    @cached_property
    def idle_flows(self) -> Array:
        """What phase shifters drive around loops when no bus injects anything."""
        return self.flows(np.zeros((1, self.n_buses)))[0]

    def ptdf_rows(self, branches: Array) -> Array:
        """``(len(branches), n_buses)``: MW on each of these branches per MW injected at a bus."""
        return self._per_injection(self.flow_matrix[branches])

    def sensitivities(self, combinations: sparse.csr_array) -> Array:
        """As `ptdf_rows`, for weighted sums of branch flows."""
        return self._per_injection(combinations @ self.flow_matrix)

    def _per_injection(self, per_state: sparse.csr_array) -> Array:
        rows = np.zeros((per_state.shape[0], self.n_buses))
        if rows.size and len(self.state_buses):
            rows[:, self.state_buses] = self.factor.solve(per_state.toarray().T, trans="T").T
        return rows

    def without(self, branch: int) -> Network:
        """The network after a branch's outage."""
        if branch in self._opened:
            return self._opened[branch]
        opened = self.with_open([branch, self.partner[branch]])
        if len(self._opened) * self.n_buses <= _KEPT_BUSES:
            self._opened[branch] = opened
        return opened

    def with_open(self, branches: list[int]) -> Network:
        """The network with a circuit of each of these open. Every branch keeps its place."""
        remaining = np.ones(len(self.from_bus))
        remaining[branches] = 1 - 1 / self.circuits[branches]
        return Network(*self._layout, remaining)

    def derated(self, limits: Array, no_limit: float) -> Array:
        """Whole branches' limits, for the circuits that remain."""
        result = np.full(limits.shape, no_limit)
        return np.multiply(limits, self.remaining, out=result, where=self.remaining > 0)

    @cached_property
    def detour_share(self) -> Array:
        """The share of a transfer between each branch's ends that takes other paths."""
        n, step = len(self.from_bus), max(1, CHUNK_VALUES // self.n_buses)
        share = np.ones(n)
        for first in range(0, n, step):
            some = np.arange(first, min(first + step, n))
            rows, own = self.ptdf_rows(some), np.arange(len(some))
            share[some] -= rows[own, self.from_bus[some]] - rows[own, self.to_bus[some]]
        return share

    @property
    def has_no_detour(self) -> Array:
        """True for bridges, and for branches with next to no reactance."""
        return np.abs(self.detour_share) < 1e-6  # A rule of thumb, well above rounding.

    @cached_property
    def is_bridge(self) -> Array:
        """Whether the outage of each branch would split an island."""
        bridge = np.zeros(len(self.from_bus), bool)
        suspect = self.has_no_detour | (self.partner != np.arange(len(bridge)))
        for branch in np.flatnonzero(suspect & (self.circuits == 1)).tolist():
            bridge[branch] = self.splits([branch, self.partner[branch]])
        return bridge

    def splits(self, branches: list[int]) -> bool:
        """Whether there are more islands without these branches."""
        return bool(self.islands_without(branches).max() >= self.n_islands)

    def islands_without(self, branches: list[int]) -> Array:
        first, second = np.delete(self.from_bus, branches), np.delete(self.to_bus, branches)
        return components(first, second, self.n_buses)[0]

    def cut_off(self, branch: int) -> Array:
        """Which buses a branch's outage parts from the largest piece of their island."""
        lost = [branch, self.partner[branch]]
        part = self.islands_without(lost)
        pieces = part[np.r_[self.to_bus[lost], self.from_bus[lost]]]
        return np.isin(part, pieces) & (part != pieces[np.bincount(part)[pieces].argmax()])


def _differences(first: Array, second: Array, n_buses: int) -> sparse.csr_array:
    rows = np.tile(np.arange(len(first)), 2)
    signs = np.repeat([1.0, -1.0], len(first))
    return sparse.csr_array((signs, (rows, np.r_[first, second])), shape=(len(first), n_buses))


def components(first: Array, second: Array, n_buses: int) -> tuple[Array, Array]:
    """Each bus's connected component, and each component's first bus."""
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(n_buses, n_buses))
    labels = connected_components(graph, directed=False)[1].astype(np.int64)
    return labels, np.unique(labels, return_index=True)[1]
