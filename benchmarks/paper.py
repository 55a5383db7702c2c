"""The paper's system on the authors' reserve instance."""

import numpy as np

import skopf

_PENALTY_MARKUP = 15


def authors_problem(grid):
    """Reserve scheduling at the authors' prices, for a grid that has their costs and limits.

    Reserve costs 1.5 times energy, as it does by default. Their penalty is quadratic at a bus
    without a generator; the highest penalty of any generator stands in for that.
    """
    price = np.full(grid.n_buses, grid.energy_price.max())
    price[grid.generator_bus] = grid.energy_price
    return skopf.ReserveScheduling(grid, penalty_price=_PENALTY_MARKUP * price)
