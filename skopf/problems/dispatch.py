"""Risk-limiting dispatch."""

import numpy as np
from numpy.typing import ArrayLike

from skopf.grid import Grid
from skopf.problems.base import Problem
from skopf.problems.formulation import Formulation
from skopf.problems.outages import Outages
from skopf.problems.prices import highest_marginal_cost, per_bus
from skopf.problems.risk import CVaR


class RiskLimitingDispatch(Problem):
    """Fix a dispatch now, and pay for each bus's imbalance once the load is known.

    A decision is the dispatch ``p``, one entry per generator. A bus that adjusts its injection by
    ``pR`` pays ``shortfall_price * max(pR, 0) + surplus_price * max(-pR, 0)``.

    Parameters
    ----------
    grid : Grid
        The buses, branches and generators.
    shortfall_price : float or array-like of shape (n_buses,), optional
        $/MWh. By default twice the highest marginal cost of any adjustable generator.
    surplus_price : float or array-like of shape (n_buses,), default=0
        $/MWh.
    outages : Outages, optional
        Failures that may follow the decision, with their probabilities.
    risk : CVaR, optional
        Gives the most expensive outcomes more weight. By default only the mean cost counts.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        shortfall_price: ArrayLike | None = None,
        surplus_price: ArrayLike | None = 0.0,
        outages: Outages | None = None,
        risk: CVaR | None = None,
    ) -> None:
        self.grid = grid
        self.shortfall_price = shortfall_price
        self.surplus_price = surplus_price
        self.outages = outages
        self.risk = risk

    def _formulate(self) -> Formulation:
        shortfall = self.shortfall_price
        if shortfall is None:
            shortfall = 2 * highest_marginal_cost(self.grid, "shortfall_price")
        surplus = 0.0 if self.surplus_price is None else self.surplus_price
        return Formulation(
            self.grid,
            shortfall_price=per_bus(shortfall, "shortfall_price", self.grid),
            surplus_price=per_bus(surplus, "surplus_price", self.grid),
            reserves=(),
            given_deployment_price=np.zeros(self.grid.n_generators),
            flexible=self.grid.pmax > self.grid.pmin,
        )
