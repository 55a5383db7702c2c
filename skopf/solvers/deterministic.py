"""The problem for a load that is known."""

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.solvers.master import Master

_FLOW_TOLERANCE = 1e-7  # MW
_LINES_A_ROUND = 30


class KnownLoad:
    """Both stages for one load, as an LP that is solved again from its last basis.

    A line's limit joins the LP once a solution breaks it.
    With ``hold_reserves``, reserves cannot serve that load. They are bought to meet `require`.
    """

    def __init__(self, formulation: Formulation, *, hold_reserves: bool = False) -> None:
        self._formulation = formulation
        self._master = master = Master(formulation, n_parts=0)
        grid, offers, limited = formulation.grid, formulation.offers, formulation.limited_offers
        first = 2 * grid.n_buses
        lower, upper = offers.lower.constant.copy(), offers.upper.constant.copy()
        lower[first:], upper[first:] = (0, 0) if hold_reserves else (-np.inf, np.inf)
        taken = master.lp.add_columns(offers.price, lower, upper)
        for bound, sign in ((limited.lower, 1), (limited.upper, -1)):
            terms = [
                (sign * sparse.eye_array(len(limited.bus)), taken[first:]),
                (-sign * bound.matrix(formulation.n_decisions), master.decision),
            ]
            master.lp.add_rows(terms, sign * bound.constant, np.inf)
        self._supply = [
            (formulation.dispatch_matrix, master.decision),
            (formulation.offer_matrix, taken),
        ]
        self._rows, self._branches = np.zeros(0, np.int32), np.zeros(0, int)
        self._add_rows(grid.network.island_matrix.toarray())

    def require(self, margins: list[float]) -> None:
        """Hold this many MW of each reserve, or pay for what is missing as for an imbalance."""
        formulation, lp = self._formulation, self._master.lp
        price = np.array([max(formulation.price_scale, 2 * formulation.reserve_prices.max())])
        for block, margin in zip(
            formulation.blocks(self._master.decision)[1:], margins, strict=True
        ):
            held = np.r_[block, lp.add_columns(price, 0.0, np.inf)]
            lp.add_rows([(np.ones((1, len(held))), held)], margin, np.inf)

    def solve(self, load: Array) -> tuple[float, Array]:
        """Return the least cost, and a decision that reaches it."""
        grid = self._formulation.grid
        network, demand = grid.network, load + grid.fixed_load
        unserved = network.flows(-demand[None])[0]
        balance = network.island_matrix @ demand
        while True:
            low, high = (
                np.r_[balance, (limit - unserved)[self._branches]]
                for limit in (grid.flow_min, grid.flow_max)
            )
            self._master.lp.set_row_bounds(self._rows, low, high)
            partial = len(self._branches) < grid.n_branches
            cost, decision, values = self._master.solve(may_be_unbounded=partial)
            excess = np.ones(grid.n_branches)  # Any of the missing limits may be what bounds it.
            if np.isfinite(cost):
                supply = sum(matrix @ values[columns] for matrix, columns in self._supply)
                flows = network.flows((supply - demand)[None])[0]
                excess = np.maximum(flows - grid.flow_max, grid.flow_min - flows)
            excess[self._branches] = 0
            broken = np.flatnonzero(excess > _FLOW_TOLERANCE)
            if not len(broken):
                return cost, decision
            worst = broken[np.argsort(-excess[broken])[:_LINES_A_ROUND]]
            self._branches = np.r_[self._branches, worst]
            self._add_rows(network.ptdf_rows(worst))

    def _add_rows(self, sensitivity: Array) -> None:
        terms = [(sensitivity @ matrix, columns) for matrix, columns in self._supply]
        self._rows = np.r_[self._rows, self._master.lp.add_rows(terms, -np.inf, np.inf)]
