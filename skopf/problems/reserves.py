"""Reserve scheduling."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from skopf.exceptions import DataWarning
from skopf.grid import Grid
from skopf.problems.base import Problem
from skopf.problems.formulation import Formulation, Reserve
from skopf.problems.outages import Outages
from skopf.problems.prices import (
    highest_marginal_cost,
    per_bus,
    per_generator,
    stands_for,
)
from skopf.problems.risk import CVaR

# The default price of reserve, as a multiple of the energy price.
RESERVE_MARKUP = 1.5


class ReserveScheduling(Problem):
    """Fix a dispatch and reserves now, and deploy the reserves once the load is known.

    A decision is ``[p | up | down]``, each with one entry per generator, where
    ``p + up <= pmax``, ``p - down >= pmin`` and ``0 <= up, down <= max_reserve``. A generator then
    moves within ``[-down, up]``, and its bus pays a penalty for each MW beyond that.

    Parameters
    ----------
    grid : Grid
        The network and its generators.
    reserve_price : float or array-like of shape (n_generators,), optional
        $/MWh for holding reserve. By default 1.5 times the generator's average incremental
        cost from ``pmin`` to ``pmax``, and at least zero.
    down_reserve_price : float or array-like of shape (n_generators,), optional
        $/MWh for holding down reserve. By default ``reserve_price``.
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
    outages : Outages, optional
        Failures that may follow the decision, with their probabilities.
    risk : CVaR, optional
        Weighs the dearest outcomes more. By default the mean cost counts.

    Warns
    -----
    DataWarning
        If holding and deploying a MW of reserve is cheaper than dispatching it.
    """

    down_reserve_price: ArrayLike | None = None

    def __init__(
        self,
        grid: Grid,
        *,
        reserve_price: ArrayLike | None = None,
        down_reserve_price: ArrayLike | None = None,
        penalty_price: ArrayLike | None = None,
        surplus_price: ArrayLike | None = None,
        deployment_price: ArrayLike = 0.0,
        max_reserve: ArrayLike | None = None,
        outages: Outages | None = None,
        risk: CVaR | None = None,
    ) -> None:
        self.grid = grid
        self.reserve_price = reserve_price
        self.down_reserve_price = down_reserve_price
        self.penalty_price = penalty_price
        self.surplus_price = surplus_price
        self.deployment_price = deployment_price
        self.max_reserve = max_reserve
        self.outages = outages
        self.risk = risk

    def _formulate(self) -> Formulation:
        grid = self.grid
        cap = np.inf if self.max_reserve is None else self.max_reserve
        cap = per_generator(cap, "max_reserve", grid, may_be_infinite=True)
        up = Reserve("up", +1, np.zeros(0), cap, RESERVE_MARKUP).following(grid)
        if not (self.reserve_price is None or stands_for(self.reserve_price, up.price)):
            up = Reserve("up", +1, per_generator(self.reserve_price, "reserve_price", grid), cap)
        down = up._replace(name="down", direction=-1)
        if self.down_reserve_price is not None:
            price = per_generator(self.down_reserve_price, "down_reserve_price", grid)
            down = Reserve("down", -1, price, cap)
        penalty = self.penalty_price
        if penalty is None:
            penalty = 4 * highest_marginal_cost(grid, "penalty_price")
        penalty = per_bus(penalty, "penalty_price", grid)
        surplus = penalty if self.surplus_price is None else self.surplus_price
        deployment = None
        at_cost = isinstance(self.deployment_price, str) and self.deployment_price == "cost"
        if not (at_cost or stands_for(self.deployment_price, grid.energy_price)):
            deployment = per_generator(self.deployment_price, "deployment_price", grid)
        formulation = Formulation(
            grid,
            shortfall_price=penalty,
            surplus_price=per_bus(surplus, "surplus_price", grid),
            reserves=(up, down),
            given_deployment_price=deployment,
            flexible=grid.pmax > grid.pmin,
        )
        _warn_of_cheap_reserve(formulation)
        return formulation


def _warn_of_cheap_reserve(formulation: Formulation) -> None:
    grid, able = formulation.grid, formulation.deployable
    energy, deployed = (
        grid.energy_price,
        formulation.reserves[0].price + formulation.deployment_price,
    )
    undercut = able[(deployed < energy - 1e-9 * np.abs(energy))[able]]
    if len(undercut):
        first = undercut[0]
        warnings.warn(
            f"For {len(undercut)} generator(s), reserve is a cheaper way to buy energy than "
            f"dispatch: {grid.generator_names[first]} costs {energy[first]:g} $/MWh, but its "
            f"reserve_price plus deployment_price is {deployed[first]:g}. "
            'Raise reserve_price, or pass deployment_price="cost".',
            DataWarning,
            stacklevel=3,
        )
