"""Flow limits that are one and the same constraint, and so must share a price."""

import numpy as np

from skopf._typing import Array
from skopf.grid.grid import Grid


def twin_limits(grid: Grid, limit: int) -> Array:
    """A limit and its copies on identical parallel branches, or after the loss of such branches.

    A limit after an outage that changes neither flow nor rating counts as the branch's own.
    """
    branch, outage = grid.limits.split(np.array([limit]))
    normal, emergency = (grid.flow_min, grid.flow_max), (grid.emergency_min, grid.emergency_max)
    if outage[0] >= 0:
        same_rating = all(a[branch] == b[branch] for a, b in zip(normal, emergency, strict=True))
        if same_rating and np.abs(grid.contingencies.factors(branch, outage)).max() < 1e-9:
            outage[0] = -1
    if outage[0] < 0:
        return _parallel(grid, branch[0], *normal)
    no_limit = np.zeros(grid.n_branches)
    pairs = _parallel(grid, branch[0], *emergency), _parallel(grid, outage[0], no_limit, no_limit)
    limits = grid.limits.number(*np.meshgrid(*pairs)).ravel()
    return limits[grid.limits.exist(limits)]


def _parallel(grid: Grid, branch: int, low: Array, high: Array) -> Array:
    """The branches that equal this one, whichever way they are written."""
    forward = np.array([grid.from_bus, grid.to_bus, grid.reactance, grid.shift, low, high]).T
    backward = np.array([grid.to_bus, grid.from_bus, grid.reactance, -grid.shift, -high, -low]).T
    same = (forward == forward[branch]).all(axis=1) | (backward == forward[branch]).all(axis=1)
    return np.flatnonzero(same & (grid.circuits == grid.circuits[branch]))
