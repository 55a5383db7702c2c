"""The relaxation of the two-stage problem, with cuts in place of its second stages."""

from collections.abc import Iterator, Sequence

import numpy as np

from skopf._typing import Array
from skopf.problems.model import FirstStageModel
from skopf.solvers.benders.deterministic import DeterministicOPF
from skopf.solvers.benders.master import Master
from skopf.solvers.commitment.cuts import MeanLoad, StatusCuts
from skopf.solvers.commitment.relaxation import Glance, KnownLoads, Relaxation
from skopf.solvers.flows.lazy_limits import solve_within_limits
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.solution import Point

# Cuts for each period and pass, on the intact grid and after outages. This and the next two are
# rules of thumb.
_BY_LOAD, _BY_OUTAGE = 8, 2
_PATIENCE = 3  # Solves without a price, after which a cut goes.
_FIRST_MARGINS = {1: 3.0, -1: 1.0}  # Standard deviations of the total load, up and down.
# Flow limits per period from which the master states the mean load. With one, on RTS-GMLC, that
# doubled the master's time. With 19, on 1,354 buses, it took a quarter of the passes.
_CONGESTED = 2.5
_UNMOVED = 1e-9  # MW: far below any solver's tolerance.


class Sampled(Relaxation):
    """The L-shaped method, where each trial is halfway from the last to the master's solution."""

    has_cuts = True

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
        # Each period's last trial, with its statuses, and what it cost.
        self._tried = np.full(np.hstack([model.decisions, self.columns]).shape, np.nan)
        self._costs, self._means = np.zeros(len(periods)), list[MeanLoad]()

    def first(self) -> Point:
        """Deterministic commitment with ample reserves, which is also where the cuts begin."""
        model, periods = self._model, self._periods
        shares = [_FIRST_MARGINS[reserve.direction] for reserve in model.periods[0].reserves]
        margins = np.outer([period.total_spread for period in periods], shares)
        rows = [row.undeployed() for row in model.periods]
        opf = DeterministicOPF(FirstStageModel(rows, model.coupling), margins)
        known = KnownLoads(opf, np.array([period.mean for period in periods]))
        status, self._start = known.first().status, known.values[: len(model.price)]
        self._start[self.columns] = status
        self.is_congested = sum(map(len, opf.limits)) >= _CONGESTED * len(periods)
        if self.is_congested:
            self._means = [period.add_mean_load(t) for t, period in enumerate(periods)]
            for mean, limits in zip(self._means, opf.limits, strict=True):
                mean.stage.add_limits(limits)
        return Point(status, model.decided(self._start), self._try(self._start, None), -np.inf)

    def restrict(self, least: Array, most: Array) -> None:
        super().restrict(least, most)
        self._bounds = least, most

    def passes(self) -> Iterator[Point]:
        (least, most), status = self._bounds, self._start[self.columns]
        trial = self._start if ((least <= status) & (status <= most)).all() else None
        best, last, n_same = None, None, 0
        while n_same < 2:
            bound, values = solve_within_limits(self._solve_master, self._add_limits)
            own = values[: len(self._model.price)]
            best = (best or self._point(own, np.inf))._replace(bound=bound)
            yield best
            self._master.drop_idle_cuts(_PATIENCE)
            # If cuts leave the master's solution standing, the next are made at that solution.
            same = last is not None and np.allclose(values, last, 1e-12, _UNMOVED)
            last, n_same = values, (n_same + 1) * same
            trial = own if trial is None or same else (own + trial) / 2
            if (cost := self._try(trial, values, anew=same)) < best.cost:
                best = self._point(trial, cost)._replace(bound=bound)
                yield best

    def glance(self, *, learn: bool = False) -> Glance:
        if learn:
            self._add_limits((0.0, self._values))
            self._master.drop_idle_cuts(_PATIENCE)
            self._try(self._values[: len(self._model.price)], self._values)
        bound, values = self._solve_master()
        return Glance(self.switches.status(values), bound)

    def keep_lessons(self) -> None:
        self._master.keep_active_cuts()

    def _point(self, values: Array, cost: float) -> Point:
        return Point(self.switches.status(values), self._model.decided(values), cost, -np.inf)

    def _solve_master(self) -> tuple[float, Array]:
        bound, _, self._values = self._master.solve()
        return bound, self._values

    def _add_limits(self, answer: tuple[float, Array]) -> bool:
        """Where cuts ask more than the mean load does, its flows are arbitrary and ignored."""
        prices = self.lp.solution()[1] if self._means else np.zeros(0)
        stages = (stage for stage, row in self._means if prices[row] > 0)
        return sum(stage.add_missing_limits(answer[1]) for stage in stages) > 0

    def _try(self, trial: Array, values: Array | None, *, anew: bool = False) -> float:
        """Cut at a trial, and return its cost. A period that has not moved is not cut ``anew``."""
        model, status, coupling = self._model, self.switches.status(trial), self._model.coupling
        decisions = trial[model.decisions]
        points = np.hstack([decisions, status])
        moved = ~(np.abs(points - self._tried) <= _UNMOVED).all(axis=1)
        for t in np.flatnonzero(moved | anew):
            self.lp.check_time()
            self._costs[t] = self._periods[t].try_out(decisions[t], status[t], values)
            self._tried[t] = points[t]
        assert coupling is not None
        if (status % 1).any():
            return float(self._costs.sum() + coupling.price @ trial[decisions.size :])
        return float(self._costs.sum() + coupling.settled(status).cost(decisions))
