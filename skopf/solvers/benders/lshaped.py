"""The L-shaped method with a box trust region."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from time import monotonic

import numpy as np

from skopf._typing import Array
from skopf.exceptions import SolverError
from skopf.problems import Formulation
from skopf.problems.model import FirstStageModel
from skopf.solvers.benders.cuts import SampleCuts
from skopf.solvers.benders.deterministic import DeterministicOPF
from skopf.solvers.benders.master import Master
from skopf.solvers.benders.trust_region import TrustRegion
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.second_stage import ScenarioAnswers, SecondStage
from skopf.solvers.solution import Solution

EXACT = 1e-7  # Ten times the gap to which the kernel checks each scenario.
MAX_ITERATIONS = 2000  # A guard against stalling: a solve usually takes tens.
_LEAST_TO_THIN, _THINNING, _ROUGH_ITERATIONS = 400, 8, 40  # Rules of thumb.
_TRUSTED_PROGRESS = 0.8  # Of a promised saving, for a whole stride: a rule of thumb.
_UNMOVED = 1e-10  # MW: far below any solver's tolerance.


class JointLShaped:
    """Minimises the summed cost of some periods, in one master.

    ``start`` is ``(n_periods, n_decisions)``, and keeps the model's rows. `best` and the
    solution's decision are flat, as in `Master`. ``reach`` scales the first box. Coupled periods
    each have at most ``n_groups`` cuts in a pass, and are shared among ``n_threads``. While the
    master promises too much, a trial goes only a ``stride`` of the way to its solution.
    """

    def __init__(
        self,
        model: FirstStageModel,
        periods: Sequence[SampleCuts],
        start: Array,
        lower_bound: float = -np.inf,
        *,
        reach: float = 1.0,
        n_groups: int | None = None,
        stride: float = 1.0,
        n_threads: int = 1,
    ) -> None:
        self._model, self._periods, self._lower_bound = model, periods, lower_bound
        self._map: Callable[..., Iterator[ScenarioAnswers]] = (
            ThreadPoolExecutor(n_threads).map if n_threads > 1 else map
        )
        outcomes = list(self._map(_outcomes, periods, start))
        alone = model.coupling is None and len(periods) == 1
        first_parts = np.cumsum([0, *(period.group(n_groups) for period in periods)])
        self._master = master = Master(model, first_parts[-1], only_cuts=alone, sifted=not alone)
        if not alone:
            master.hold_at_limits(start.ravel())
        # Each period's last trial, and its cost.
        self._tried, self._tried_costs = start.copy(), np.zeros(len(periods))
        for t, period in enumerate(periods):
            period.join(master, t, first_parts[t])
            self._tried_costs[t] = period.cut(start[t], outcomes[t], None)
        self.best, self._cost = start.ravel(), self._tried_cost()
        self.start_cost = self._cost
        radius = max(max(0.1 * p.spread, 1e-4 * np.abs(p.mean).sum(), 1e-3) for p in periods)
        self._box = TrustRegion(reach * radius, len(self.best))
        self._least_gap = 1e-8 * sum(period.formulation.ordinary_price for period in periods)
        self._patience = 15 if alone else 5  # Idle cuts cost HiGHS far more.
        self._stride = self._short_stride = stride

    def solve(
        self,
        tolerance: float = EXACT,
        *,
        judge_start: bool = False,
        max_iterations: int = MAX_ITERATIONS,
    ) -> Solution:
        """Find a decision proven within ``tolerance`` of the optimum, as a share of it.

        With ``judge_start``, go on until the start is also either proven within it or not.
        """
        if not self.improve(tolerance, judge_start, max_iterations):
            raise SolverError(
                f"The L-shaped method did not converge in {max_iterations} iterations: the optimum "
                f'is between {self._lower_bound:.8g} and {self._cost:.8g}. Try method="extensive".'
            )
        return self.solution()

    def solution(self) -> Solution:
        """The best decision so far, and what is proven of it."""
        bound = self._model.true_bound(min(self._cost, self._lower_bound))
        return Solution(self.best, self._cost, bound)

    def improve(
        self, tolerance: float, judge_start: bool, max_iterations: int, deadline: float = np.inf
    ) -> bool:
        """Iterate on `best`. Return whether it ended, by a proof or at the ``deadline``."""
        master, promised = self._master, np.inf
        for _ in range(max_iterations):
            allowed = self._allowed_gap(tolerance, judge_start)
            if self._cost - self._lower_bound <= allowed:
                return True
            if monotonic() > deadline:
                self._raise_bound(allowed)
                return True
            master.confine(self.best, self._box.radius / self._stride)
            precision = max(0.1 * allowed, min(0.01 * promised, 1e-4 * abs(self._cost)))
            minimum, target, values = master.solve(precision)
            confined = self._cost - minimum > allowed
            if not confined:
                unconfined = self._raise_bound(allowed)
                if self._cost - self._lower_bound <= allowed:
                    continue
                self._box.radius *= 2
                # Outside the box a trial teaches little, so it goes there only for want of another.
                if self._cost - minimum < 0.1 * allowed and np.isfinite(unconfined[0]):
                    minimum, target, values = unconfined
            promised = max(self._cost - minimum, 1e-3 * allowed)
            master.drop_idle_cuts(self._patience)
            move, is_whole = target - self.best, self._stride == 1
            trial = target if is_whole else self.best + self._stride * move
            cost = self._try(trial, values if is_whole else None)
            progress = (self._cost - cost) / (self._stride * promised)
            self._stride = 1.0 if progress > _TRUSTED_PROGRESS else self._short_stride
            # A failure outside the box says nothing about its size.
            if (confined or progress > 0) and self._box.accepts(move, progress):
                self.best, self._cost = trial, cost
        return False

    def _raise_bound(self, allowed: float) -> tuple[float, Array, Array]:
        """Solve the master with no box: only the minimum over all decisions is a lower bound."""
        self._master.confine(self.best, np.inf)
        answer = self._master.solve(0.1 * allowed, may_be_unbounded=True)
        if np.isfinite(answer[0]) and (bound := self._master.proven_bound()) > self._lower_bound:
            self._lower_bound = bound
            for period in self._periods:
                period.on_bound()
        return answer

    def _allowed_gap(self, tolerance: float, judge_start: bool) -> float:
        share = tolerance / (1 + tolerance)
        allowed = share * abs(self._cost)
        left_for_start = share * abs(self.start_cost) - (self.start_cost - self._cost)
        if judge_start and left_for_start > 0:
            allowed = min(allowed, left_for_start)
        return max(allowed, EXACT * abs(self._cost), self._least_gap)

    def _try(self, trial: Array, values: Array | None) -> float:
        """Cut at a trial, and return its cost. A period that has not moved has its cuts already."""
        decisions = trial.reshape(self._tried.shape)
        moved = (np.abs(decisions - self._tried) > _UNMOVED).any(axis=1)
        places = np.flatnonzero(moved | ~moved.any()).tolist()
        self._tried[places], periods = decisions[places], [self._periods[t] for t in places]
        outcomes = self._map(_outcomes, periods, decisions[places])
        for t, period, answers in zip(places, periods, outcomes, strict=True):
            self._tried_costs[t] = period.cut(decisions[t], answers, values)
        decisions[:] = self._tried
        return self._tried_cost()

    def _tried_cost(self) -> float:
        return float(self._tried_costs.sum()) + self._model.component_cost(self._tried)


class LShaped(JointLShaped):
    """Minimises one period's cost over one weighted sample of scenarios.

    It starts from ``start``, or else from the best decision for the mean load. A large sample is
    then solved thinned first. ``n_threads`` changes no result.
    """

    def __init__(
        self,
        formulation: Formulation,
        sample: Sample,
        start: Array | None = None,
        *,
        n_threads: int = 1,
    ) -> None:
        self.second_stage = SecondStage(formulation, repeated=True, n_threads=n_threads)
        cuts = SampleCuts(formulation, sample, second_stage=self.second_stage)
        model, bound, reach = FirstStageModel([formulation]), -np.inf, 1.0
        if start is None:
            bound, (start,) = mean_load_optimum(model, [cuts])
            start, reach = _rough_start(model, cuts, start)
        super().__init__(model, [cuts], start[None], bound, reach=reach)


def _outcomes(period: SampleCuts, decision: Array) -> ScenarioAnswers:
    return period.outcomes(decision)


def mean_load_optimum(model: FirstStageModel, periods: Sequence[SampleCuts]) -> tuple[float, Array]:
    """A first lower bound (Jensen's), which outages void, and the decisions that reach it."""
    opf = DeterministicOPF(model, sifted=model.coupling is not None)
    opf.pose(np.array([period.mean for period in periods]))
    opf.warm_up()
    decisions = opf.solve_again()[1].reshape(len(periods), -1)
    for period, stage in zip(periods, opf.periods, strict=True):
        period.on_bound(stage)
    return -np.inf if model.periods[0].outages else opf.master.proven_bound(), decisions


def _rough_start(model: FirstStageModel, cuts: SampleCuts, start: Array) -> tuple[Array, float]:
    """For a large sample, the optimum of a thinned one. Return it, and the first box's scale.

    The long early steps are then cheap, and the short ones that remain need few pivots.
    """
    if cuts.n_loads < _LEAST_TO_THIN:
        return start, 1.0
    few = cuts.thinned(_THINNING)
    start, reach = _rough_start(model, few, start)
    method = JointLShaped(model, [few], start[None], reach=reach)
    # Sampling costs the thinned optimum a share that falls as one over its size.
    method.improve(0.06 / few.n_loads, False, _ROUGH_ITERATIONS)
    return method.best, 0.15
