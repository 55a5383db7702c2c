"""Every flow limit of a grid: on each branch, and on each branch after each secured outage."""

from typing import Any

import numpy as np
from scipy import sparse

from skopf._typing import Array


class FlowLimits:
    """Limits by number, so that only those that matter need ever be listed.

    A branch's own limit has the branch's number. Its limit after the outage of branch ``k`` has
    that number plus ``n_branches * (1 + k)``.
    """

    def __init__(self, grid: Any) -> None:
        """``grid`` is the `Grid` that holds these limits, whose module imports this one."""
        self._grid = grid

    def split(self, limits: Array) -> tuple[Array, Array]:
        """Each limit's branch, and its outage or -1."""
        outage, branch = np.divmod(limits, max(self._grid.n_branches, 1))
        return branch, outage - 1

    def number(self, branch: Array, outage: Array) -> Array:
        return branch + self._grid.n_branches * (1 + outage)

    def own_and(self, watched: Array) -> Array:
        """Every branch's own limit, then those of ``watched`` that follow an outage."""
        return np.r_[np.arange(self._grid.n_branches), watched[watched >= self._grid.n_branches]]

    def exist(self, limits: Array) -> Array:
        branch, outage = self.split(limits)
        network, secured = self._grid.network, np.isin(outage, self._grid.contingencies.outages)
        gone = (branch == outage)[secured] | (branch[secured] == network.partner[outage[secured]])
        secured[secured] = ~gone | (network.circuits[branch[secured]] > 1)
        return (limits >= 0) & (self._grid.n_branches > 0) & ((outage < 0) | secured)

    def bounds(self, limits: Array) -> tuple[Array, Array]:
        """The lowest and highest MW, with a leading axis where ratings vary by row."""
        grid, (branch, outage) = self._grid, self.split(limits)
        low, high = grid.flow_min[..., branch], grid.flow_max[..., branch]
        if grid.secured_outages:
            low = np.where(outage < 0, low, grid.emergency_min[..., branch])
            high = np.where(outage < 0, high, grid.emergency_max[..., branch])
        return low, high

    def drawn_in(self, step: Array) -> Any:
        """The grid with each branch's normal and emergency limits tighter by ``step`` MW."""
        grid = self._grid
        return grid.variant(
            flow_min=grid.flow_min + step,
            flow_max=grid.flow_max - step,
            emergency_min=grid.emergency_min + step,
            emergency_max=grid.emergency_max - step,
        )

    def matrix(self, limits: Array) -> sparse.csr_array:
        """``(len(limits), n_branches)``: each limited flow, from the flows on the intact grid."""
        branch, outage = self.split(limits)
        grid, after = self._grid, np.flatnonzero(outage >= 0)
        shape, start = (len(limits), grid.n_branches), np.arange(len(limits) + 1)
        own = sparse.csr_array((np.ones(len(limits)), branch, start), shape)
        if not len(after):
            return own
        factors = grid.contingencies.factors(branch[after], outage[after])
        lost = np.r_[outage[after], grid.network.partner[outage[after]]]
        return own + sparse.csr_array((factors.ravel(), (np.tile(after, 2), lost)), shape)

    def ptdf_rows(self, limits: Array) -> Array:
        """``(len(limits), n_buses)``: MW on each limited flow per MW injected at a bus."""
        if not self._grid.secured_outages:
            return self._grid.network.ptdf_rows(limits)
        return self._grid.network.sensitivities(self.matrix(limits))

    def names(self, limits: Array) -> list[str]:
        names = self._grid.branch_names
        return [
            names[branch] if outage < 0 else f"{names[branch]} after {names[outage]} trips"
            for branch, outage in zip(*self.split(limits), strict=True)
        ]
