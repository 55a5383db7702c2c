"""One period's cutting planes, which hold for any statuses."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.problems.offers import placement
from skopf.solvers.benders.cuts import SampleCuts
from skopf.solvers.benders.deterministic import KnownLoad
from skopf.solvers.benders.master import Master
from skopf.solvers.commitment.segments import Segments
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.second_stage import GridState
from skopf.solvers.recourse.subgradient import subgradient


class MeanLoad(NamedTuple):
    stage: KnownLoad
    row: int  # It holds the intact grid's parts of the cost above that stage's.


class StatusCuts(SampleCuts):
    """Its ``formulation`` follows the statuses of the last trial."""

    def __init__(self, row: Formulation, sample: Sample) -> None:
        super().__init__(row, sample)
        totals = sample.loads[0].sum(axis=1) - self.mean.sum()
        self.total_spread = float(np.sqrt(sample.weights @ totals**2))
        self._row, self._linear = row, row.undeployed()
        self._segments = Segments(row) if row.curves else None

    def join(self, master: Master, period: int, first_part: int) -> None:
        super().join(master, period, first_part)
        row, switches = self._row, master.model.switches
        assert switches is not None
        curved = np.tile(row.on_curve, len(row.block_names))
        self._entries = np.flatnonzero(~np.r_[curved, np.zeros(len(row.terminals.bus), bool)])
        self._cut_columns = self._columns[self._entries]
        if self._segments:
            own = self._segments.add_to(master.lp, self._columns, switches.on[period])
            self._cut_columns = np.r_[self._cut_columns, own]

    def add_mean_load(self, period: int) -> MeanLoad:
        """State the second stage at the mean load, which costs no more than the mean (Jensen).

        Cuts then need not learn the grid, but only what the errors add.
        """
        master, row, n = self._master, self._row, self._row.n_decisions
        # The segments pay for the units on curves.
        linear = replace(self._linear, given_deployment_price=row.deployment_price * ~row.on_curve)
        state = GridState(-1, linear, np.ones(n), np.zeros(n), self.mean[None], np.ones(1))
        deploys = not _dispatch_is_open(row)
        stage = KnownLoad(master, period, state, deploys=deploys, is_paid=False)
        stage.pose(self.mean)
        cost = stage.cost
        if self._segments:
            moves = placement(linear.limited_offers.unit, row.grid.n_generators), stage.deployed
            cost = cost + self._segments.add_output(master.lp, [moves] * deploys)

        is_intact = self._group_starts[:-1] < self.n_loads
        share, parts = self._probabilities[: self.n_loads].sum(), master.parts[self._parts]
        terms = [(np.ones((1, is_intact.sum())), parts[is_intact])]
        terms += [(np.full((1, len(self._threshold)), share * row.risk.weight), self._threshold)]
        terms += [(-share * prices, columns) for prices, columns in cost]
        least = share * row.grid.renewables.cost(self.mean)
        return MeanLoad(stage, master.lp.add_rows(terms, least, np.inf)[0])

    def try_out(self, decision: Array, status: Array, values: Array | None) -> float:
        """Cut at a trial, and return its cost."""
        self.formulation, self._status = self._row.partly_on(status), status
        decision = self.formulation.clip(decision)
        return self.cut(decision, self.outcomes(decision), values)

    def _slopes(
        self, decision: Array, prices: Array, grouping: sparse.csr_array
    ) -> tuple[Array, Array, Array]:
        slopes = subgradient(self._linear, decision, prices, grouping.dot)[:, self._entries]
        point = decision[self._entries]
        if self._segments:
            more, values = self._segments.slopes(decision, self._status, prices, grouping)
            slopes, point = np.hstack([slopes, more]), np.r_[point, values]
        return slopes, self._cut_columns, point


def _dispatch_is_open(row: Formulation) -> bool:
    """Whether the dispatch can lie anywhere in its band at one cost, and so serve the mean load."""
    if not row.at_cost:
        return False
    (up, down), span = row.reserves, row.grid.pmax - row.grid.pmin
    return np.array_equal(up.price, down.price) and bool(
        (np.minimum(up.cap, down.cap) >= span).all()
    )
