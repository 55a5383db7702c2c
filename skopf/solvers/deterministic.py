"""The problem for a load that is known."""

from collections.abc import Sequence

import numpy as np

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.solvers.master import Master
from skopf.solvers.overloads import FLOW_TOLERANCE, missing_limits
from skopf.solvers.second_stage import State

_LINES_PER_ROUND = 30


class KnownLoad:
    """Both stages for one load, as an LP that is solved again from its last basis.

    A flow limit joins the LP once a solution breaks it.
    With ``hold_reserves``, reserves cannot serve that load. They are bought to meet `require`,
    and the formulation must be `undeployed`.
    With a ``state``, its outage is known too.
    With a ``master``, it is that ``period`` of it, and `solve_known_loads` solves them all.
    """

    def __init__(
        self,
        formulation: Formulation,
        *,
        hold_reserves: bool = False,
        state: State | None = None,
        master: Master | None = None,
        period: int = 0,
    ) -> None:
        self._formulation = formulation = formulation if state is None else state.formulation
        self._master = master = master or Master([formulation], n_parts=0)
        self._decision = master.periods[period]
        grid, lp, n = formulation.grid, master.lp, formulation.n_decisions
        lost = (np.ones(n), np.zeros(n)) if state is None else (state.survives, state.refund)
        program = formulation.recourse_program(*lost)
        lower, upper = program.lower, program.upper
        if hold_reserves:
            lower[2 * grid.n_buses :] = upper[2 * grid.n_buses :] = 0
        taken = lp.add_columns(program.price, lower, upper)
        master.constant += program.constant
        if state is not None:
            refund = lp.add_columns(-np.ones(1), -np.inf, np.inf)
            lp.add_rows([(program.refund[None], self._decision), (-np.eye(1), refund)], 0, 0)
        band = [(program.offer_rows, taken), (program.decision_rows, self._decision)]
        lp.add_rows(band, -np.inf, 0.0)
        self._supply = [(program.decision_at, self._decision), (program.offers_at, taken)]
        self._rows, self._limits = np.zeros(0, np.int32), np.zeros(0, np.int64)
        self._add_rows(grid.network.island_matrix.toarray(), -np.inf, np.inf)

    def require(self, margins: list[float]) -> None:
        """Hold this many MW of each reserve, or pay for what is missing as for an imbalance."""
        formulation, lp = self._formulation, self._master.lp
        price = np.array([max(formulation.price_scale, 2 * formulation.reserve_prices.max())])
        for block, margin in zip(formulation.blocks(self._decision)[1:], margins, strict=True):
            held = np.r_[block, lp.add_columns(price, 0.0, np.inf)]
            lp.add_rows([(np.ones((1, len(held))), held)], margin, np.inf)

    def solve(self, load: Array) -> tuple[float, Array]:
        """Return the least cost, and a decision that reaches it."""
        return _solve([self], load[None])

    def _pose(self, load: Array) -> None:
        grid = self._formulation.grid
        self._demand = load + grid.fixed_load
        self._unserved = grid.network.flows(-self._demand[None])[0]
        balance = grid.network.island_matrix @ self._demand
        low, high = (np.r_[balance, bound] for bound in self._room(self._limits))
        self._master.lp.set_row_bounds(self._rows, low, high)

    def _room(self, limits: Array) -> Array:
        """The least and the most that the supply may put on these limits."""
        every = self._formulation.grid.limits
        return np.array(every.bounds(limits)) - every.matrix(limits) @ self._unserved

    def _lacks_limits(self) -> bool:
        n_branches = self._formulation.grid.n_branches
        return bool(np.count_nonzero(self._limits < n_branches) < n_branches)

    def _add_missing_limits(self, values: Array) -> bool:
        """Return whether the LP's ``values`` broke any. An unbounded LP has no values."""
        grid = self._formulation.grid
        if len(values):
            supply = sum(matrix @ values[columns] for matrix, columns in self._supply)
            flows = grid.network.flows((supply - self._demand)[None])
            missing = missing_limits(grid, flows, self._limits, FLOW_TOLERANCE)
        else:  # Any of the missing limits may be what bounds the cost.
            missing = np.setdiff1d(np.arange(grid.n_branches), self._limits)
        if len(missing := missing[:_LINES_PER_ROUND]):
            self._limits = np.r_[self._limits, missing]
            self._add_rows(grid.limits.ptdf_rows(missing), *self._room(missing))
        return len(missing) > 0

    def _add_rows(self, sensitivity: Array, low: Array | float, high: Array | float) -> None:
        terms = [(sensitivity @ matrix, columns) for matrix, columns in self._supply]
        self._rows = np.r_[self._rows, self._master.lp.add_rows(terms, low, high)]


def solve_known_loads(periods: Sequence[KnownLoad], loads: Array) -> tuple[float, Array]:
    """A proven bound on the least cost of all periods of one master, and the best decision found.

    The bound is that cost, unless very large prices have misled HiGHS. It may then be ``-inf``.
    """
    decision = _solve(periods, loads)[1]
    return periods[0]._master.proven_bound(), decision


def _solve(periods: Sequence[KnownLoad], loads: Array) -> tuple[float, Array]:
    for period, load in zip(periods, loads, strict=True):
        period._pose(load)
    while True:
        partial = any(period._lacks_limits() for period in periods)
        cost, decision, values = periods[0]._master.solve(may_be_unbounded=partial)
        if not sum(period._add_missing_limits(values) for period in periods):
            return cost, decision
