"""A point strictly inside a grid's flow limits, which a gauge function is measured from."""

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.conditions import take_rows
from skopf.solvers.flows.lazy_limits import solve_within_limits
from skopf.solvers.flows.overloads import broken_limits, missing_limits
from skopf.solvers.lp.highs import LinearProgram
from skopf.solvers.recourse.angles import flows_at, limit_rows, state_scale


def interior_injection(grid: Grid) -> Array:
    """Balanced injections whose flows keep well clear of every limit: zero, where that will do."""
    network = grid.network
    if not len(broken_limits(_narrowed(grid, 0.2), network.idle_flows[None], -1e-9)):
        return np.zeros(grid.n_buses)

    # Phase shifters or lopsided limits: make the least clearance, as a share of width, largest.
    lp, scale = LinearProgram(), state_scale(grid)
    clearance = lp.add_columns(-np.ones(1), 0.0, 1.0)
    state = lp.add_columns(np.zeros(len(network.state_buses)), -np.inf, np.inf)
    held: list[Array] = []

    def add_limits(new: Array) -> bool:
        flows, low, high = limit_rows(grid, new)
        width = sparse.csr_array(_half_width(low, high)[:, None])
        lp.add_rows([(flows, state), (width, clearance)], -np.inf, high)
        lp.add_rows([(flows, state), (-width, clearance)], low, np.inf)
        held.append(new)
        return len(new) > 0

    def add_broken(answer: tuple[float, Array]) -> bool:
        narrowed, flows = _narrowed(grid, answer[0] / 2), flows_at(grid, answer[1][None])
        return add_limits(missing_limits(narrowed, flows, np.concatenate(held)))

    add_limits(np.arange(grid.n_branches))
    best, angles = solve_within_limits(lambda: (-lp.solve(), lp.solution()[0][state]), add_broken)
    if best < 1e-6 or (grid.flow_min == grid.flow_max).any():
        raise ValueError(
            f"The flow limits of {grid.name} leave no room strictly inside them, which a "
            "gauge-map policy needs. Use SAASolver, which needs no such room."
        )
    return network.injection_matrix @ (scale @ angles) + network.injection_offset


def pulled_inside(grid: Grid, injections: Array) -> Array:
    """Divide each row's offset from the centre by its gauge, where that is above one.

    The gauge is the largest of one ratio per limit, and only broken limits can give it.
    """
    result, centre = injections.copy(), None
    for row, flows in enumerate(grid.network.flows(injections)):
        own = take_rows(grid, row) if grid.flow_max.ndim > 1 else grid
        if not len(broken := broken_limits(own, flows[None])):
            continue
        if centre is None or own is not grid:
            centre = interior_injection(own)
        at_centre, gauge = grid.network.flows(centre[None])[0], 1.0
        while len(broken):
            combinations, (low, high) = own.limits.matrix(broken), own.limits.bounds(broken)
            start, change = combinations @ at_centre, combinations @ (flows - at_centre)
            gauge = max(gauge, (change / (np.where(change > 0, high, low) - start)).max())
            gauge *= 1 + 1e-12
            broken = broken_limits(own, (at_centre + (flows - at_centre) / gauge)[None])
        result[row] = centre + (injections[row] - centre) / gauge
    return result


def _half_width(low: Array, high: Array) -> Array:
    return np.where(np.isfinite(high - low), (high - low) / 2, 1.0)


def _narrowed(grid: Grid, share: float) -> Grid:
    """The grid with each limit drawn in by a share of half its width."""
    changes = {}
    for kind in ("flow", "emergency"):
        low, high = getattr(grid, f"{kind}_min"), getattr(grid, f"{kind}_max")
        step = share * _half_width(low, high)
        changes.update({f"{kind}_min": low + step, f"{kind}_max": high - step})
    return grid.variant(**changes)
