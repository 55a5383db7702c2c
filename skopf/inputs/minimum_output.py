"""Noticing rows in which the generators cannot go as low as the load."""

import warnings

import numpy as np

from skopf.exceptions import DataWarning
from skopf.grid import Grid
from skopf.inputs.columns import Forecasts

_ROUNDING = 1e-6  # MW


def warn_of_minimum_output(
    forecasts: Forecasts, grid: Grid, others: float = 0.0, stacklevel: int = 3
) -> None:
    """``others`` is the least MW that all else can inject, such as stores that charge.

    Renewables do not count, as they can be curtailed.
    """
    conditions = forecasts.conditions
    load = forecasts.loads[:, : grid.n_buses].sum(axis=1) + grid.fixed_load.sum()
    pmin = conditions.over("pmin", grid.pmin) * conditions.over("status", np.ones(len(grid.pmin)))
    least = np.broadcast_to(pmin.sum(axis=-1) + others, load.shape)
    excess = np.where(least > 0, least - load, 0)
    if n_rows := np.count_nonzero(excess > _ROUNDING):
        row = excess.argmax()
        warnings.warn(
            "The generators' minimum outputs (pmin) add up to more than the net load in "
            f"{n_rows:,} of {len(load):,} rows: in row {row}, {least[row]:,.6g} MW for a load of "
            f"{load[row]:,.6g} MW. Every unit runs, so the surplus is spilled. To switch units "
            "off, add status_ columns, or schedule with a commitment.",
            DataWarning,
            stacklevel=stacklevel,
        )
