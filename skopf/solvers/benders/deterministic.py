"""The problem for loads that are known."""

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.exceptions import SolverError
from skopf.problems import Formulation
from skopf.problems.model import FirstStageModel
from skopf.problems.recourse_program import RecourseProgram, recourse_program
from skopf.solvers.benders.master import Master
from skopf.solvers.flows.lazy_limits import solve_within_limits
from skopf.solvers.flows.overloads import FLOW_TOLERANCE, missing_limits
from skopf.solvers.lp.highs import Program
from skopf.solvers.lp.sifted import SiftedProgram
from skopf.solvers.recourse.second_stage import GridState
from skopf.solvers.solution import Prices

# A rule of thumb. Each limit is a dense row, and relieving the worst overloads clears most others.
_LINES_PER_ROUND = 30
_MANY_TERMINALS = 5  # A rule of thumb.


class DeterministicOPF:
    """Both stages for one load per period, as an LP that is solved again from its last basis.

    With ``reserves``, the MW of each that each period must hold, reserves cannot serve the load,
    and the periods must be `Formulation.undeployed`. With a ``state``, its outage is known too.
    If it is ``sifted``, HiGHS sees only those buses' shortfall and surplus that may be needed.
    """

    def __init__(
        self,
        model: FirstStageModel,
        reserves: Array | None = None,
        state: GridState | None = None,
        *,
        sifted: bool = False,
    ) -> None:
        self.master = master = Master(model, n_parts=0, sifted=sifted)
        self.periods = [
            KnownLoad(master, t, state, deploys=reserves is None) for t in range(len(model.periods))
        ]
        for period, margins in zip(
            self.periods, () if reserves is None else reserves, strict=False
        ):
            period.require(margins)

    def solve(self, loads: Array) -> tuple[float, Array]:
        """Return the least summed cost, and each period's decision in a row."""
        self.pose(loads)
        cost, decisions, _ = self.solve_again()
        return cost, decisions.reshape(len(loads), -1)

    @property
    def limits(self) -> list[Array]:
        """By period: the flow limits that have joined the LP."""
        return [period._limits for period in self.periods]

    def pose(self, loads: Array) -> None:
        for period, load in zip(self.periods, loads, strict=True):
            period.pose(load)

    def warm_up(self) -> None:
        """Solve with many stores and links idle, if they can be, to find a basis and the limits.

        They tie each pivot to every period. On 585 buses with 38 stores, this halves the time.
        """
        model, lp = self.master.model, self.master.program
        terminals = model.decisions[:, model.periods[0].n_generator_entries :].ravel()
        if len(terminals) < _MANY_TERMINALS * len(model.periods):
            return
        bounds, alone = (model.lower[terminals], model.upper[terminals]), Master(model, n_parts=0)
        idle = np.clip(0, *bounds)
        alone.lp.set_column_bounds(terminals, idle, idle)
        try:
            alone.solve()
        except SolverError:  # As when a store must end fuller than it starts.
            return
        lp.set_column_bounds(terminals, idle, idle)
        self.solve_again()
        lp.set_column_bounds(terminals, *bounds)

    def solve_again(self) -> tuple[float, Array, Array]:
        """As `Master.solve`, within every flow limit."""
        return solve_within_limits(
            lambda: self.master.solve(may_be_unbounded=any(p.lacks_limits for p in self.periods)),
            lambda answer: sum(p.add_missing_limits(answer[2]) for p in self.periods) > 0,
        )


class KnownLoad:
    """One period's second stage for one load, in the master.

    Unless it ``is_paid`` there, its cost is the terms of ``cost`` and that of the renewables.
    """

    def __init__(
        self,
        master: Master,
        period: int,
        state: GridState | None = None,
        *,
        deploys: bool = True,
        is_paid: bool = True,
    ) -> None:
        model = master.model
        formulation = state.formulation if state else model.periods[period]
        assert is_paid or not formulation.curves  # Their constant would be paid all the same.
        decision = model.decisions[period]
        self._formulation, self._lp, self._decision = formulation, master.program, decision
        grid, lp, n = formulation.grid, master.program, formulation.n_decisions
        lost = (np.ones(n), np.zeros(n)) if state is None else (state.survives, state.refund)
        program = recourse_program(formulation, *lost)
        lower, upper = program.lower, program.upper
        if not deploys:
            lower[2 * grid.n_buses :] = upper[2 * grid.n_buses :] = 0
        taken, self._is_paid = lp.add_columns(program.price * is_paid, lower, upper), is_paid
        self.cost = [(program.price[None], taken)]
        self.deployed = taken[2 * grid.n_buses : formulation.curtailment.start]
        if model.on is None:
            master.constant += program.constant
        elif formulation.curves:
            on, idle_cost = (
                model.on[decision[: grid.n_generators]],
                formulation.curve_costs(np.zeros(n)),
            )
            _scale_pieces(lp, formulation, program, taken, on)
            lp.add_to_costs(on, idle_cost)
        self._master, self._curtailment, self._paid = master, taken[formulation.curtailment], 0.0
        if state is not None:
            refund = lp.add_columns(-np.ones(1), -np.inf, np.inf)
            lp.add_rows([(program.refund[None], decision), (-np.eye(1), refund)], 0, 0)
        used = np.ones(len(taken), bool)
        if deploys or model.on is None:
            lp.add_rows(
                [(program.offer_rows, taken), (program.decision_rows, decision)], -np.inf, 0.0
            )
        else:  # A search over statuses solves the LP often enough to feel what does nothing.
            used[2 * grid.n_buses : formulation.curtailment.start] = False
        self._supply = [(program.decision_at, decision), (program.offers_at[:, used], taken[used])]
        self._rows, self._limits = np.zeros(0, np.int32), np.zeros(0, np.int64)
        self._add_rows(grid.network.island_matrix.toarray(), -np.inf, np.inf)
        self._imbalances = taken[: 2 * grid.n_buses].reshape(2, -1)
        if isinstance(lp, SiftedProgram):
            lp.hold(self._imbalances[:, grid.network.state_buses].ravel(), 0.0)

    def require(self, margins: Array) -> None:
        """Hold this many MW of each reserve, or pay for what is missing as for an imbalance."""
        formulation, lp = self._formulation, self._lp
        price = np.array([max(formulation.price_scale, 2 * formulation.reserve_prices.max())])
        for block, margin in zip(formulation.blocks(self._decision)[1:], margins, strict=True):
            held = np.r_[block, lp.add_columns(price, 0.0, np.inf)]
            lp.add_rows([(np.ones((1, len(held))), held)], margin, np.inf)

    def pose(self, load: Array) -> None:
        grid = self._formulation.grid
        available, paid = grid.renewables.available(load), float(grid.renewables.cost(load))
        self._lp.set_column_bounds(self._curtailment, -available, 0 * available)
        self._master.constant += (paid - self._paid) * self._is_paid
        self._paid = paid
        self._demand = grid.renewables.net(load) + grid.fixed_load
        self._unserved = grid.network.flows(-self._demand[None])[0]
        balance = grid.network.island_matrix @ self._demand
        low, high = (np.r_[balance, bound] for bound in self._room(self._limits))
        self._lp.set_row_bounds(self._rows, low, high)

    @property
    def lacks_limits(self) -> bool:
        n_branches = self._formulation.grid.n_branches
        return bool(np.count_nonzero(self._limits < n_branches) < n_branches)

    def add_missing_limits(self, values: Array) -> bool:
        """Return whether the LP's ``values`` broke any. An unbounded LP has no values."""
        grid = self._formulation.grid
        if len(values):
            supply = sum(matrix @ values[columns] for matrix, columns in self._supply)
            flows = grid.network.flows((supply - self._demand)[None])
            missing = missing_limits(grid, flows, self._limits, FLOW_TOLERANCE)
        else:  # Any of the missing limits may be what bounds the cost.
            missing = np.setdiff1d(np.arange(grid.n_branches), self._limits)
        self.add_limits(missing[:_LINES_PER_ROUND])
        return len(missing) > 0

    def add_limits(self, limits: Array) -> None:
        if not len(limits):
            return
        grid, self._limits = self._formulation.grid, np.r_[self._limits, limits]
        self._add_rows(grid.limits.ptdf_rows(limits), *self._room(limits))
        if isinstance(self._lp, SiftedProgram):  # Power at a branch's ends can set its flow.
            branches, network = grid.limits.matrix(limits).indices, grid.network
            ends = np.r_[network.from_bus[branches], network.to_bus[branches]]
            self._lp.release(self._imbalances[:, ends].ravel())

    def prices(self) -> Prices:
        """Of the LP's last solve. Load moves its island's balance, and the room on each limit."""
        grid, duals = self._formulation.grid, self._lp.solution()[1][self._rows]
        of_islands, of_limits = np.split(duals, [grid.network.n_islands])
        limits, of_limits = self._limits[of_limits != 0], of_limits[of_limits != 0]
        buses = of_islands[grid.network.island]
        if len(limits):
            buses = buses + of_limits @ grid.limits.ptdf_rows(limits)
        return Prices.summed(buses, limits, -1, np.abs(of_limits))

    def _room(self, limits: Array) -> Array:
        """The least and the most that the supply may put on these limits."""
        every = self._formulation.grid.limits
        return np.array(every.bounds(limits)) - every.matrix(limits) @ self._unserved

    def _add_rows(self, sensitivity: Array, low: Array | float, high: Array | float) -> None:
        terms = [(sensitivity @ matrix, columns) for matrix, columns in self._supply]
        self._rows = np.r_[self._rows, self._lp.add_rows(terms, low, high)]


def _scale_pieces(
    lp: Program, row: Formulation, program: RecourseProgram, taken: Array, on: Array
) -> None:
    """Each piece of a curve is in proportion to the unit's status."""
    offers = row.limited_offers
    units = offers.unit[offers.n_linear :]
    pieces = 2 * row.grid.n_buses + np.arange(offers.n_linear, len(offers.unit))
    # A piece lies on one side of zero, so one of its bounds is zero.
    length = program.lower[pieces] + program.upper[pieces]
    terms = [(np.sign(length), taken[pieces]), (-np.abs(length), on[units])]
    lp.add_rows([(sparse.diags_array(factor), x) for factor, x in terms], -np.inf, 0.0)
