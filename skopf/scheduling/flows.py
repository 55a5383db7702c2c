"""The flow on each branch, once the second stage has balanced a load."""

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.solvers.recourse.expected_dispatch import Deployment


def branch_flows(
    rows: Formulation, decisions: Array, loads: Array, adjustment: Array, curtailed: Array
) -> Array:
    """``(n, K, n_branches)`` MW, for ``n`` decisions that each meet ``K`` loads."""
    grid, plants = rows.grid, rows.grid.renewables
    net_loads = plants.net(loads) + plants.at_buses(curtailed)
    injections = rows.injections(decisions)[:, None] + adjustment - net_loads
    flows = grid.network.flows(injections.reshape(-1, grid.n_buses))
    return flows.reshape(*injections.shape[:2], grid.n_branches)


def deployed_flows(rows: Formulation, decisions: Array, loads: Array, moved: Deployment) -> Array:
    """``(n, n_branches)`` MW, for one load each."""
    each = (values[:, None] for values in (loads, moved.adjustment, moved.curtailed))
    return branch_flows(rows, decisions, *each)[:, 0]
