"""The margins that a cleared LP keeps, as a labelled table.

They are measured from its outputs alone. The LP's slack, its mean errors and its shares of the
imbalance are its own, and a market engine could not reproduce figures that rest on them.
"""

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.first_stage.margins.clearing import Cleared
from skopf.first_stage.margins.program import MarginLP
from skopf.grid import Grid
from skopf.problems import Formulation
from skopf.solvers.lp.piecewise import Vertices


def margin_table(rows: Formulation, cleared: Cleared, loads: Array) -> pd.DataFrame:
    """One row per forecast. A limit that a row's LP did not need has no margin there: NaN."""
    table = _margins(cleared.lp, rows, cleared.vertices, loads)
    own = [
        _margins(lp, rows.take([row]), vertices, loads[row, None]).set_axis([row])
        for row, (lp, vertices) in cleared.own.items()
    ]
    return pd.concat([table.drop(index=list(cleared.own)), *own]).sort_index()


def _margins(lp: MarginLP, rows: Formulation, vertices: Vertices, loads: Array) -> pd.DataFrame:
    grid, layout, n = lp.case.grid, lp.layout, len(loads)
    outputs = lp.variables.outputs(vertices.columns)
    demand, own = grid.renewables.net(loads) + grid.fixed_load, slice(lp.variables.n_own)
    injections = np.tile(-demand[:, None], (1, len(lp.levels), 1))
    supplied = vertices.columns[:, None, own] * lp.variables.effect[:, own]
    np.add.at(injections.T, lp.variables.bus[own], supplied.T)
    excess = _by_island(grid, injections)
    balance = excess * np.where(np.array(lp.levels) == "low", -1, 1)[:, None]
    island = grid.network.island
    losses = excess[:, -1, island[grid.generator_bus[layout.units]]] - outputs[:, -1, layout.units]

    injections -= _load_shares(grid, loads[:, : grid.n_buses])[:, None] * excess[..., island]
    flows = grid.network.flows(injections.reshape(-1, grid.n_buses))
    flows = (grid.limits.matrix(layout.limits) @ flows.T).T.reshape(*outputs.shape[:2], -1)
    low, high = (bound[..., None, :] for bound in rows.grid.limits.bounds(layout.limits))
    free = np.where(layout.signs > 0, high - flows, flows - low).swapaxes(1, 2)

    kept = np.c_[balance.reshape(n, -1), losses, free.reshape(n, -1)]
    priced = vertices.prices[:, lp.n_fixed :] != 0
    priced[:, : balance[0].size] = True
    return pd.DataFrame(np.where(priced, kept, np.nan), columns=_labels(lp))


def _by_island(grid: Grid, values: Array) -> Array:
    return values @ grid.network.island_matrix.toarray().T


def _load_shares(grid: Grid, loads: Array) -> Array:
    """Each bus's share of its island's forecast, by size; equal where that is zero throughout."""
    sizes, island = np.abs(loads), grid.network.island
    sizes = np.where(_by_island(grid, sizes)[:, island] > 0, sizes, 1)
    return sizes / _by_island(grid, sizes)[:, island]


def _labels(lp: MarginLP) -> pd.MultiIndex:
    grid, layout, levels = lp.case.grid, lp.layout, lp.levels
    first_buses = grid.bus_ids[np.unique(grid.network.island, return_index=True)[1]]
    islands = (
        [f"balance at bus {bus}" for bus in first_buses] if len(first_buses) > 1 else ["balance"]
    )
    ways = np.where(layout.signs > 0, "forward", "backward")
    sides = [
        f"{name}, {way}" for name, way in zip(grid.limits.names(layout.limits), ways, strict=True)
    ]
    labels = [
        *((level, island) for level in levels for island in islands),
        *((levels[-1], f"loss of {grid.generator_names[unit]}") for unit in layout.units),
        *((level, side) for side in sides for level in levels),
    ]
    return pd.MultiIndex.from_tuples(labels, names=["level", "margin"])
