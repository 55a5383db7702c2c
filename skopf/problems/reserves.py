"""Reserve scheduling."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from skopf.exceptions import DataWarning
from skopf.grid import Grid
from skopf.problems.base import Problem
from skopf.problems.formulation import Bound, Formulation, Offers, Reserve
from skopf.problems.prices import (
    highest_marginal_cost,
    per_bus,
    per_generator,
)


class ReserveScheduling(Problem):
    """Fix a dispatch and reserves now, and deploy the reserves once the load is known.

    A decision is ``[p | up | down]``, each with one entry a generator, where
    ``p + up <= pmax``, ``p - down >= pmin`` and ``0 <= up, down <= max_reserve``. A generator then
    moves within ``[-down, up]``, and its bus pays a penalty for each MW beyond that.

    Parameters
    ----------
    grid : Grid
        The network and its generators.
    reserve_price : float or array-like of shape (n_generators,), optional
        $/MWh for holding reserve, up or down. By default 1.5 times the generator's average
        incremental cost from ``pmin`` to ``pmax``, and at least zero.
    penalty_price : float or array-like of shape (n_buses,), optional
        $/MWh beyond the reserves. By default four times the highest marginal cost of any
        adjustable generator.
    surplus_price : float or array-like of shape (n_buses,), optional
        $/MWh for surplus beyond the down reserve. By default ``penalty_price``.
    deployment_price : float, array-like of shape (n_generators,) or "cost", default=0
        $/MWh for deployed reserve, paid going up and refunded going down. ``"cost"`` is each
        generator's average incremental cost.
    max_reserve : float or array-like of shape (n_generators,), optional
        The most reserve in MW that a generator may hold in each direction.

    Warns
    -----
    DataWarning
        If holding and deploying a MW of reserve is cheaper than dispatching it.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        reserve_price: ArrayLike | None = None,
        penalty_price: ArrayLike | None = None,
        surplus_price: ArrayLike | None = None,
        deployment_price: ArrayLike = 0.0,
        max_reserve: ArrayLike | None = None,
    ) -> None:
        self.grid = grid
        self.reserve_price = reserve_price
        self.penalty_price = penalty_price
        self.surplus_price = surplus_price
        self.deployment_price = deployment_price
        self.max_reserve = max_reserve

    def _formulate(self) -> Formulation:
        grid = self.grid
        energy = grid.energy_price
        holding = 1.5 * np.maximum(energy, 0) if self.reserve_price is None else self.reserve_price
        holding = per_generator(holding, "reserve_price", grid)
        penalty = self.penalty_price
        if penalty is None:
            penalty = 4 * highest_marginal_cost(grid, "penalty_price")
        penalty = per_bus(penalty, "penalty_price", grid)
        surplus = penalty if self.surplus_price is None else self.surplus_price
        cap = np.inf if self.max_reserve is None else self.max_reserve
        cap = per_generator(cap, "max_reserve", grid, may_be_infinite=True)
        if isinstance(self.deployment_price, str) and self.deployment_price == "cost":
            deployment = energy
        else:
            deployment = per_generator(self.deployment_price, "deployment_price", grid)

        able = np.flatnonzero((grid.pmax > grid.pmin) & (cap > 0))
        undercut = able[(holding + deployment < energy - 1e-9 * np.abs(energy))[able]]
        if len(undercut):
            first = undercut[0]
            warnings.warn(
                f"For {len(undercut)} generator(s), reserve is a cheaper way to buy energy than "
                f"dispatch: {grid.generator_names[first]} costs {energy[first]:g} $/MWh, but its "
                f"reserve_price plus deployment_price is {holding[first] + deployment[first]:g}. "
                'Raise reserve_price, or pass deployment_price="cost".',
                DataWarning,
                stacklevel=2,
            )
        return Formulation(
            grid,
            shortfall_price=penalty,
            surplus_price=per_bus(surplus, "surplus_price", grid),
            reserves=(Reserve("up", +1, holding, cap), Reserve("down", -1, holding, cap)),
            limited_offers=Offers(
                bus=grid.generator_bus[able],
                price=deployment[able],
                lower=Bound.from_decision(2 * grid.n_generators + able, -1.0),
                upper=Bound.from_decision(grid.n_generators + able, +1.0),
            ),
        )
