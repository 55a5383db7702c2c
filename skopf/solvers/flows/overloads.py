"""Which flow limits some flows break, among all that a grid has."""

import numpy as np

from skopf._typing import Array
from skopf.grid import Grid
from skopf.solvers.kernel.flows import BLOCK
from skopf.solvers.kernel.screen import Screen, screen_rows
from skopf.solvers.kernel.state import Topology

FLOW_TOLERANCE = 1e-7  # MW: HiGHS's own tolerance.


def broken_limits(grid: Grid, flows: Array, tolerance: float = FLOW_TOLERANCE) -> Array:
    """Limits that some of ``(n, n_branches)`` flows break, by number, the worst first.

    Of the outages that overload a branch, only the worst is given.
    """
    excess = np.maximum(flows - grid.flow_max, grid.flow_min - flows).max(axis=0) - tolerance
    limits = np.arange(grid.n_branches)
    if grid.secured_outages:
        after, outage = _worst_outages(grid, flows, tolerance)
        excess = np.concatenate([excess, after])
        limits = np.concatenate([limits, grid.limits.number(limits, outage)])
    broken = np.flatnonzero(excess > 0)
    return limits[broken[np.argsort(-excess[broken], kind="stable")]]


def worst_overloads(grid: Grid, flows: Array) -> Array:
    """For each row of flows, the MW by which it passes the limit that it passes most."""
    worst = np.maximum(flows - grid.flow_max, grid.flow_min - flows).max(axis=1, initial=0)
    if grid.secured_outages:
        worst = np.maximum(worst, [_worst_outages(grid, row[None], 0)[0].max() for row in flows])
    return worst


def missing_limits(grid: Grid, flows: Array, known: Array, tolerance: float = 1e-6) -> Array:
    """`broken_limits` that are not among those that a model holds already."""
    broken = broken_limits(grid, flows, tolerance)
    return broken[~np.isin(broken, known)] if len(broken) and len(known) else broken


def _worst_outages(grid: Grid, flows: Array, tolerance: float) -> tuple[Array, Array]:
    n = grid.n_branches
    excess, outage = np.zeros(n), np.zeros(n, np.int64)
    flows, low, high = (
        np.array(a, order="C") for a in (flows, grid.emergency_min, grid.emergency_max)
    )
    screen_rows(
        Screen.of(grid),
        Topology.of(grid.network).transposed,
        flows,
        low,
        high,
        float(tolerance),
        np.zeros((n, BLOCK)),
        np.ones((2, BLOCK)),
        excess,
        outage,
    )
    return excess, outage
