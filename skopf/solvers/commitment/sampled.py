"""The relaxation of a sample's two-stage problem, with cuts in place of its second stages."""

import os
import time
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.problems.components.coupling import Coupling
from skopf.problems.model import FirstStageModel
from skopf.solvers.benders.cuts import SampleCuts
from skopf.solvers.benders.deterministic import DeterministicOPF
from skopf.solvers.benders.master import Master
from skopf.solvers.commitment.relaxation import Point, Relaxation
from skopf.solvers.commitment.segments import Segments
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.subgradient import subgradient

P = lambda k, d: float(os.environ.get(k, d))
T = {"lp": 0.0, "kernel": 0.0, "cut": 0.0, "passes": 0, "iters": 0}
_UNMOVED = 1e-9


class StatusCuts(SampleCuts):
    """One period's cuts, in the statuses too. Its ``formulation`` follows the trial's statuses."""

    def __init__(self, row: Formulation, sample: Sample) -> None:
        super().__init__(row, sample)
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

    def try_out(self, decision: Array, status: Array, values: Array | None) -> float:
        """Cut at a trial, and return its cost."""
        self.formulation, self._status = self._row.partly_on(status), status
        decision = self.formulation.clip(decision)
        t0 = time.process_time()
        out = self.outcomes(decision)
        t1 = time.process_time()
        c = self.cut(decision, out, values)
        T["kernel"] += t1 - t0
        T["cut"] += time.process_time() - t1
        return c

    def _slopes(
        self, decision: Array, prices: Array, grouping: sparse.csr_array
    ) -> tuple[Array, Array, Array]:
        slopes = subgradient(self._linear, decision, prices, grouping.dot)[:, self._entries]
        point = decision[self._entries]
        if self._segments:
            more, values = self._segments.slopes(decision, self._status, prices, grouping)
            slopes, point = np.hstack([slopes, more]), np.r_[point, values]
        return slopes, self._cut_columns, point


class Sampled(Relaxation):
    def __init__(
        self, rows: Sequence[Formulation], samples: Sequence[Sample], coupling: Coupling
    ) -> None:
        self._periods = periods = [StatusCuts(*each) for each in zip(rows, samples, strict=True)]
        self._model = model = FirstStageModel(rows, coupling)
        assert model.switches is not None
        self.switches, self.columns, self._coupling = model.switches, model.switches.on, coupling
        first_parts = np.cumsum([0, *(p.split(int(P("G", 8)), int(P("GO", 2))) for p in periods)])
        self._master = master = Master(model, first_parts[-1])
        self.lp, self.constant = master.lp, master.constant
        if P("DEVEX", 1):
            self.lp.set_option("simplex_dual_edge_weight_strategy", 1)
        for t, period in enumerate(periods):
            period.join(master, t, first_parts[t])
        t0 = time.process_time()
        opf = DeterministicOPF(model)
        opf.pose(np.array([period.mean for period in periods]))
        start = opf.solve_again()[2][: len(model.price)]
        T["mean"] = time.process_time() - t0
        self._tried = np.full((len(rows), model.decisions.shape[1] + self.columns.shape[1]), np.nan)
        self._costs = np.zeros(len(rows))
        self._centre, self._cost = start, self._try(start, None)
        self._last = start

    def restrict(self, least: Array, most: Array) -> None:
        super().restrict(least, most)
        status = self.switches.status(self._centre)
        if ((status < least) | (status > most)).any():
            self._cost = np.inf

    def solve(self, gap: float, cutoff: float = np.inf, most: int = 500) -> Point:
        for n in range(most):
            bound, values = self._lp_solve()
            if P("V", 0):
                print(
                    "  pass",
                    n,
                    bound,
                    self._cost,
                    self.lp.n_rows,
                    {k: round(v, 2) for k, v in T.items()},
                )
            if self._cost - bound <= gap * abs(bound) or bound >= cutoff:
                break
            self._master.drop_idle_cuts(int(P("PAT", 3)))
            trial = values[: len(self._centre)]
            if self._cost < np.inf:
                a = P("A", 0.5)
                trial = a * trial + (1 - a) * (self._last if P("LAST", 1) else self._centre)
            self._last = trial
            if (cost := self._try(trial, values)) < self._cost:
                self._centre, self._cost = trial, cost
            if self._cost - bound <= gap * abs(bound):
                break
        self.lp_status = self.switches.status(values)
        return Point(
            self.switches.status(self._centre), self._model.decided(self._centre), self._cost, bound
        )

    def _lp_solve(self):
        t0 = time.process_time()
        bound, _, values = self._master.solve()
        T["lp"] += time.process_time() - t0
        T["iters"] += self.lp._highs.getInfo().simplex_iteration_count
        return bound, values

    def _try(self, trial: Array, values: Array | None) -> float:
        T["passes"] += 1
        decisions, status = trial[self._model.decisions], self.switches.status(trial)
        points = np.hstack([decisions, status])
        for t in np.flatnonzero(~(np.abs(points - self._tried) <= _UNMOVED).all(axis=1)):
            self._costs[t] = self._periods[t].try_out(decisions[t], status[t], values)
            self._tried[t] = points[t]
        return float(self._costs.sum() + self._coupling.price @ trial[decisions.size :])
