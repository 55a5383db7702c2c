"""Reserve scheduling."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skopf._typing import Array
from skopf.grid import Grid
from skopf.problems.base import Problem
from skopf.problems.curves import Curves
from skopf.problems.formulation import Formulation, Reserve
from skopf.problems.outages import Outages
from skopf.problems.prices import (
    FilledIn,
    highest_marginal_cost,
    per_bus,
    per_generator,
    stands_for,
)
from skopf.problems.risk import CVaR

# The default price of reserve, as a multiple of the energy price.
RESERVE_MARKUP = 1.5
DEPLOYMENT_RULES = ("cost", "average")


class ReserveScheduling(Problem):
    """Fix a dispatch and reserves now, and deploy the reserves once the load is known.

    A decision is ``[p | up | down]``, each with one entry per generator, where
    ``p + up <= pmax``, ``p - down >= pmin`` and ``0 <= up, down <= max_reserve``. A generator then
    moves within ``[-down, up]``, and its bus pays a penalty for each MW beyond that.

    Parameters
    ----------
    grid : Grid
        The buses, branches and generators.
    reserve_price : float or array-like of shape (n_generators,), optional
        $/MWh for holding reserve. By default 1.5 times the generator's average incremental
        cost from ``pmin`` to ``pmax``, and at least zero.
    down_reserve_price : float or array-like of shape (n_generators,), optional
        $/MWh for holding down reserve. By default ``reserve_price``. If that is not given either,
        it is 1.5 times the absolute average incremental cost, so that a negative offer earns
        nothing for energy that it takes back.
    penalty_price : float or array-like of shape (n_buses,), optional
        $/MWh beyond the reserves. By default four times the highest marginal cost of any
        adjustable generator.
    surplus_price : float or array-like of shape (n_buses,), optional
        $/MWh for surplus beyond the down reserve. By default ``penalty_price``.
    deployment_price : float, array-like of shape (n_generators,), "cost" or "average", default=0
        $/MWh for deployed reserve, paid going up and refunded going down. With ``"cost"``, a
        generator pays its own cost curve at the output that it is deployed to. A quadratic curve
        is followed along chords, which overstate its cost by at most 0.02%. ``"average"`` is each
        generator's average incremental cost, which is right only for linear costs.
    max_reserve : float or array-like of shape (n_generators,), optional
        The most reserve in MW that a generator may hold in each direction.
    outages : Outages, optional
        Failures that may follow the decision, with their probabilities.
    risk : CVaR, optional
        Gives the most expensive outcomes more weight. By default only the mean cost counts.

    Warns
    -----
    DataWarning
        If dispatching a MW and taking it back, or buying it as reserve, would earn money, or if an
        offer is above the penalty.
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

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_cost_is_on_curves": True}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, price = dict(state), state["deployment_price"]
        if not state.pop("_cost_is_on_curves", False):
            # Before skopf 0.3, "cost" meant the average cost, as did a loaded model's numbers.
            grid = state["grid"]
            if isinstance(price, str) or stands_for(price, grid.energy_price):
                state["deployment_price"] = "average"
            # And a negative offer's down reserve was as free as its up reserve.
            if state["reserve_price"] is None and (grid.energy_price < 0).any():
                state["reserve_price"] = default_reserves(grid, np.zeros(0))[0].price.view(FilledIn)
        super().__setstate__(state)

    def _formulate(self) -> Formulation:
        grid = self.grid
        cap = np.inf if self.max_reserve is None else self.max_reserve
        cap = per_generator(cap, "max_reserve", grid, may_be_infinite=True)
        up, down = default_reserves(grid, cap)
        if not (self.reserve_price is None or stands_for(self.reserve_price, up.price)):
            up = Reserve("up", +1, per_generator(self.reserve_price, "reserve_price", grid), cap)
        given = self.down_reserve_price
        if not (given is None or stands_for(given, down.price)):
            down = Reserve("down", -1, per_generator(given, "down_reserve_price", grid), cap)
        elif up.markup is None or (given is None and self.reserve_price is not None):
            down = up._replace(name="down", direction=-1)
        penalty = self.penalty_price
        if penalty is None:
            penalty = 4 * highest_marginal_cost(grid, "penalty_price")
        penalty = per_bus(penalty, "penalty_price", grid)
        surplus = penalty if self.surplus_price is None else self.surplus_price
        price, deployment = self.deployment_price, None
        if not isinstance(price, str):
            deployment = per_generator(price, "deployment_price", grid)
        elif price not in DEPLOYMENT_RULES:
            raise ValueError(
                f'deployment_price must be a number, an array, "cost" or "average": {price!r}.'
            )
        at_cost = isinstance(price, str) and price == "cost"
        return Formulation(
            grid,
            shortfall_price=penalty,
            surplus_price=per_bus(surplus, "surplus_price", grid),
            reserves=(up, down),
            given_deployment_price=deployment,
            flexible=grid.pmax > grid.pmin,
            at_cost=at_cost,
            curves=Curves.of(grid) if at_cost else None,
        )


def default_reserves(grid: Grid, cap: Array) -> tuple[Reserve, Reserve]:
    up = Reserve("up", +1, np.zeros(0), cap, RESERVE_MARKUP)
    down = Reserve("down", -1, np.zeros(0), cap, RESERVE_MARKUP, unsigned=True)
    return up.following(grid), down.following(grid)
