"""A point strictly inside a grid's flow limits, which a gauge function is measured from."""

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.grid import Grid
from skopf.solvers.angles import state_scale
from skopf.solvers.lp import LinearProgram


def interior_injection(grid: Grid) -> Array:
    """Balanced injections whose flows keep well clear of every limit: zero, where that will do."""
    network = grid.network
    finite = np.isfinite(grid.flow_max - grid.flow_min)
    half_width = np.where(finite, (grid.flow_max - grid.flow_min) / 2, 1.0)
    idle = network.flows(np.zeros((1, grid.n_buses)))[0]
    room = np.minimum(grid.flow_max - idle, idle - grid.flow_min)
    if (room > 0.2 * half_width).all():
        return np.zeros(grid.n_buses)

    # Phase shifters or lopsided limits: make the least clearance, as a share of width, largest.
    lp, scale = LinearProgram(), state_scale(grid)
    clearance = lp.add_columns(-np.ones(1), 0.0, 1.0)
    state = lp.add_columns(np.zeros(len(network.state_buses)), -np.inf, np.inf)
    flows, width = network.flow_matrix @ scale, sparse.csr_array(half_width[:, None])
    lp.add_rows([(flows, state), (width, clearance)], -np.inf, grid.flow_max - network.flow_offset)
    lp.add_rows([(flows, state), (-width, clearance)], grid.flow_min - network.flow_offset, np.inf)
    if -lp.solve() < 1e-6 or half_width.min() == 0:
        raise ValueError(
            f"The flow limits of {grid.name} leave no room strictly inside them, which a "
            "gauge-map policy needs. SAASolver does not."
        )
    return network.injection_matrix @ (scale @ lp.solution()[0][state]) + network.injection_offset
