"""The relaxation of the two-stage problem, with cuts in place of its second stages."""

import os
from collections.abc import Iterator, Sequence

import numpy as np

from skopf._typing import Array
from skopf.problems.model import FirstStageModel
from skopf.solvers.benders.master import Master
from skopf.solvers.commitment.cuts import StatusCuts
from skopf.solvers.commitment.relaxation import Relaxation
from skopf.solvers.flows.lazy_limits import solve_within_limits
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.solution import Point

P = lambda k, d: float(os.environ.get(k, d))
# Cuts for each period and pass, on the intact grid and after outages. On RTS-GMLC and on 1,354
# buses, more of them save fewer passes than they slow the master.
_BY_LOAD, _BY_OUTAGE = int(P("G", 8)), 2
_PATIENCE = int(P("PAT", 3))  # Solves without a price after which a cut goes: a rule of thumb.
_UNMOVED = 1e-9  # MW: far below any solver's tolerance.


class Sampled(Relaxation):
    """The L-shaped method, where each trial is halfway from the last to the master's solution."""

    def __init__(self, model: FirstStageModel, samples: Sequence[Sample]) -> None:
        assert model.switches is not None
        self._model, self.switches, self.columns = model, model.switches, model.switches.on
        self._periods = periods = list(map(StatusCuts, model.periods, samples))
        first_parts = np.cumsum([0, *(period.split(_BY_LOAD, _BY_OUTAGE) for period in periods)])
        self._master = master = Master(model, first_parts[-1])
        self.lp, self.constant = master.lp, master.constant
        self.lp.prepare_for_new_rows()
        for t, period in enumerate(periods):
            period.join(master, t, first_parts[t])
        self._means, rows, uncut = zip(
            *(p.add_mean_load(t) for t, p in enumerate(periods)), strict=True
        )
        self._mean_rows, uncut = np.array(rows), np.concatenate(uncut)
        # Each period's last trial, with its statuses, and what it cost.
        self._tried = np.full(np.hstack([model.decisions, self.columns]).shape, np.nan)
        self._costs = np.zeros(len(periods))

        far = np.full(len(uncut), np.inf)
        self.lp.set_column_bounds(uncut, np.zeros(len(uncut)), np.zeros(len(uncut)))
        self._try(solve_within_limits(self._solve_master, self._add_limits)[1], None)
        self.lp.set_column_bounds(uncut, -far, far)

    def passes(self) -> Iterator[Point]:
        best, trial, solution, n_same = None, None, None, 0
        while True:
            bound, values = solve_within_limits(self._solve_master, self._add_limits)
            if best is not None:
                yield best._replace(bound=bound)
            self._master.drop_idle_cuts(_PATIENCE)
            # Cuts that leave the master's solution standing must be made at that solution.
            own = values[: len(self._model.price)]
            n_same = (
                n_same + 1
                if solution is not None and np.allclose(own, solution, 0, _UNMOVED)
                else 0
            )
            if n_same > 1:
                return
            solution, trial = own, own if trial is None or n_same else (own + trial) / 2
            cost = self._try(trial, values)
            if best is None or cost < best.cost:
                best = Point(self.switches.status(trial), self._model.decided(trial), cost, bound)
            yield best._replace(bound=bound)

    def glance(self, *, learn: bool = False) -> Array:
        values = self._solve_master()[1]
        if learn:
            self._add_limits((0.0, values))
            self._try(values, values)
            values = self._solve_master()[1]
        return self.switches.status(values)

    def keep_lessons(self) -> None:
        self._master.keep_active_cuts()

    def _solve_master(self) -> tuple[float, Array]:
        bound, _, values = self._master.solve()
        return bound, values

    def _add_limits(self, answer: tuple[float, Array]) -> bool:
        """Where cuts ask more than the mean load does, its flows are arbitrary, and of no account."""
        priced = self.lp.solution()[1][self._mean_rows] > 0
        stages = (stage for stage, counts in zip(self._means, priced, strict=True) if counts)
        return sum(stage.add_missing_limits(answer[1]) for stage in stages) > 0

    def _try(self, trial: Array, values: Array | None) -> float:
        """Cut at a trial, and return its cost. A period that has not moved has its cuts already."""
        model, status = self._model, self.switches.status(trial)
        decisions = trial[model.decisions]
        points = np.hstack([decisions, status])
        moved = ~(np.abs(points - self._tried) <= _UNMOVED).all(axis=1)
        for t in np.flatnonzero(moved | ~moved.any()):
            self.lp.check_time()
            self._costs[t] = self._periods[t].try_out(decisions[t], status[t], values)
            self._tried[t] = points[t]
        assert model.coupling is not None
        if (status % 1).any():
            return float(
                self._costs.sum() + model.coupling.price @ trial[decisions.size : len(model.price)]
            )
        return float(self._costs.sum() + model.coupling.settled(status).cost(decisions))
