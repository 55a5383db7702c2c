"""Noticing rows in which the generators cannot go as low as the load."""

import warnings

import numpy as np

from skopf.exceptions import DataWarning
from skopf.grid import Grid
from skopf.inputs.columns import Forecasts

_ROUNDING = 1e-6  # MW


def warn_of_minimum_output(forecasts: Forecasts, grid: Grid, stacklevel: int = 3) -> None:
    """Each island balances alone. A store, whose ``pmin`` is negative, counts as charging."""
    conditions, network = forecasts.conditions, grid.network
    pmin = conditions.over("pmin", grid.pmin) * conditions.over("status", np.ones(len(grid.pmin)))
    least = (network.island_matrix[:, grid.generator_bus] @ pmin.T).T
    load = (network.island_matrix @ forecasts.loads.T).T + network.island_matrix @ grid.fixed_load
    least = np.broadcast_to(least, load.shape)
    # An island that has a negative load of its own spills whatever its units do.
    to_blame = (load >= 0) | (least.sum(axis=1) > load.sum(axis=1))[:, None]
    excess = np.where(to_blame & (least > 0), least - load, 0)
    if n_rows := np.count_nonzero((excess > _ROUNDING).any(axis=1)):
        row, island = np.unravel_index(excess.argmax(), excess.shape)
        bus = grid.bus_ids[np.argmax(network.island == island)]
        where = f" on the island of bus {bus}" * (network.n_islands > 1)
        warnings.warn(
            "The generators' minimum outputs (pmin) add up to more than the net load in "
            f"{n_rows:,} of {len(load):,} rows: in row {row}, {least[row, island]:,.6g} MW for a "
            f"load of {load[row, island]:,.6g} MW{where}. The surplus is spilled, as every unit "
            "runs unless a status_ column switches it off.",
            DataWarning,
            stacklevel=stacklevel,
        )
