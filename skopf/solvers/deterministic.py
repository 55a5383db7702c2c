"""The problem for a load that is known."""

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.solvers.master import Master
from skopf.solvers.overloads import FLOW_TOLERANCE, missing_limits
from skopf.solvers.second_stage import State

_LINES_PER_ROUND = 30


class KnownLoad:
    """Both stages for one load, as an LP that is solved again from its last basis.

    A flow limit joins the LP once a solution breaks it.
    With ``hold_reserves``, reserves cannot serve that load. They are bought to meet `require`.
    With a ``state``, its outage is known too.
    """

    def __init__(
        self, formulation: Formulation, *, hold_reserves: bool = False, state: State | None = None
    ) -> None:
        self._formulation = formulation = formulation if state is None else state.formulation
        self._master = master = Master(formulation, n_parts=0)
        grid, offers, limited = formulation.grid, formulation.offers, formulation.limited_offers
        first = 2 * grid.n_buses
        lower, upper = offers.lower.constant.copy(), offers.upper.constant.copy()
        lower[first:], upper[first:] = (0, 0) if hold_reserves else (-np.inf, np.inf)
        taken = master.lp.add_columns(offers.price, lower, upper)
        placed = formulation.dispatch_matrix
        bounds = [bound.matrix(formulation.n_decisions) for bound in (limited.lower, limited.upper)]
        if state is not None:
            placed, *bounds = (m @ sparse.diags_array(state.survives) for m in (placed, *bounds))
            refund = master.lp.add_columns(-np.ones(1), -np.inf, np.inf)
            master.lp.add_rows([(state.refund[None], master.decision), (-np.eye(1), refund)], 0, 0)
        for matrix, sign in zip(bounds, (1, -1), strict=True):
            terms = [
                (sign * sparse.eye_array(len(limited.bus)), taken[first:]),
                (-sign * matrix, master.decision),
            ]
            master.lp.add_rows(terms, 0.0, np.inf)
        self._supply = [
            (placed, master.decision),
            (formulation.offer_matrix, taken),
        ]
        self._rows, self._limits = np.zeros(0, np.int32), np.zeros(0, np.int64)
        self._combinations = grid.limits.matrix(self._limits)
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
                np.r_[balance, bound - self._combinations @ unserved]
                for bound in grid.limits.bounds(self._limits)
            )
            self._master.lp.set_row_bounds(self._rows, low, high)
            partial = np.count_nonzero(self._limits < grid.n_branches) < grid.n_branches
            cost, decision, values = self._master.solve(may_be_unbounded=partial)
            if np.isfinite(cost):
                supply = sum(matrix @ values[columns] for matrix, columns in self._supply)
                flows = network.flows((supply - demand)[None])
                missing = missing_limits(grid, flows, self._limits, FLOW_TOLERANCE)
            else:  # Any of the missing limits may be what bounds the cost.
                missing = np.setdiff1d(np.arange(grid.n_branches), self._limits)
            if not len(missing):
                return cost, decision
            self._limits = np.r_[self._limits, missing[:_LINES_PER_ROUND]]
            self._combinations = grid.limits.matrix(self._limits)
            self._add_rows(grid.limits.ptdf_rows(missing[:_LINES_PER_ROUND]))

    def _add_rows(self, sensitivity: Array) -> None:
        terms = [(sensitivity @ matrix, columns) for matrix, columns in self._supply]
        self._rows = np.r_[self._rows, self._master.lp.add_rows(terms, -np.inf, np.inf)]
