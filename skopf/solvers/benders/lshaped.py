"""The L-shaped method with a box trust region."""

from collections import defaultdict
from collections.abc import Sequence
from time import monotonic

import numpy as np

from skopf._typing import Array
from skopf.exceptions import SolverError
from skopf.problems import Formulation
from skopf.problems.components.coupling import Coupling
from skopf.problems.model import FirstStageModel
from skopf.solvers.benders.cuts import SampleCuts
from skopf.solvers.benders.deterministic import DeterministicOPF
from skopf.solvers.benders.master import Master
from skopf.solvers.benders.trust_region import TrustRegion
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.second_stage import SecondStage
from skopf.solvers.solution import Solution

EXACT = 1e-7  # Ten times the gap to which the kernel checks each scenario.
MAX_ITERATIONS = 2000  # A guard against stalling: a solve usually takes tens.
_LEAST_TO_THIN, _THINNING, _ROUGH_ITERATIONS = 400, 8, 40  # Rules of thumb.
_UNMOVED = 1e-10  # MW: far below any solver's tolerance.


class JointLShaped:
    """Minimises the summed cost of some periods, in one master.

    ``start`` is ``(n_periods, n_decisions)``, and keeps the model's rows. `best` and the
    solution's decision are flat, as in `Master`. ``reach`` scales the first box.
    """

    def __init__(
        self,
        model: FirstStageModel,
        periods: Sequence[SampleCuts],
        start: Array,
        lower_bound: float = -np.inf,
        *,
        reach: float = 1.0,
    ) -> None:
        self._model, self._periods, self._lower_bound = model, periods, lower_bound
        outcomes = [period.outcomes(row) for period, row in zip(periods, start, strict=True)]
        alone = model.coupling is None and len(periods) == 1
        first_parts = np.cumsum([0, *(period.group(fine=alone) for period in periods)])
        self._master = master = Master(model, first_parts[-1], only_cuts=alone)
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
        self._patience = 15 if alone else 8  # Idle cuts cost HiGHS far more.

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
            master.confine(self.best, self._box.radius)
            precision = max(0.1 * allowed, min(0.01 * promised, 1e-4 * abs(self._cost)))
            minimum, trial, values = master.solve(precision)
            confined = self._cost - minimum > allowed
            if not confined:
                unconfined = self._raise_bound(allowed)
                if self._cost - self._lower_bound <= allowed:
                    continue
                self._box.radius *= 2
                if np.isfinite(unconfined[0]):
                    minimum, trial, values = unconfined
            promised = max(self._cost - minimum, 1e-3 * allowed)
            master.drop_idle_cuts(self._patience)
            cost = self._try(trial, values)
            progress = (self._cost - cost) / promised
            # A failure outside the box says nothing about its size.
            if (confined or progress > 0) and self._box.accepts(trial - self.best, progress):
                self.best, self._cost = trial, cost
        return False

    def _raise_bound(self, allowed: float) -> tuple[float, Array, Array]:
        """Solve the master with no box: only the minimum over all decisions is a lower bound."""
        self._master.confine(self.best, np.inf)
        answer = self._master.solve(0.1 * allowed, may_be_unbounded=True)
        if np.isfinite(answer[0]):
            self._lower_bound = max(self._lower_bound, self._master.proven_bound())
        return answer

    def _allowed_gap(self, tolerance: float, judge_start: bool) -> float:
        share = tolerance / (1 + tolerance)
        allowed = share * abs(self._cost)
        left_for_start = share * abs(self.start_cost) - (self.start_cost - self._cost)
        if judge_start and left_for_start > 0:
            allowed = min(allowed, left_for_start)
        return max(allowed, EXACT * abs(self._cost), self._least_gap)

    def _try(self, trial: Array, values: Array) -> float:
        """Cut at a trial, and return its cost. A period that has not moved has its cuts already."""
        decisions = trial.reshape(self._tried.shape)
        moved = (np.abs(decisions - self._tried) > _UNMOVED).any(axis=1)
        for t in np.flatnonzero(moved).tolist() if moved.any() else range(len(moved)):
            period, self._tried[t] = self._periods[t], decisions[t]
            self._tried_costs[t] = period.cut(decisions[t], period.outcomes(decisions[t]), values)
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
        price_limits: bool = False,
        n_threads: int = 1,
    ) -> None:
        self.second_stage = SecondStage(formulation, repeated=True, n_threads=n_threads)
        cuts = SampleCuts(
            formulation, sample, price_limits=price_limits, second_stage=self.second_stage
        )
        model, bound, reach = FirstStageModel([formulation]), -np.inf, 1.0
        if start is None:
            bound, (start,) = _mean_load_optimum(model, [cuts])
            start, reach = _rough_start(model, cuts, start)
        super().__init__(model, [cuts], start[None], bound, reach=reach)

    def limit_prices(self) -> dict[tuple[int, int], float]:
        """By limit and outage: what widening would save per MW if the decision could change too.

        The master's prices mix its cuts, and so the second-stage prices that each was made of.
        """
        cut_limits = self._periods[0].cut_limits
        assert cut_limits is not None
        master, prices = self._master, defaultdict[tuple[int, int], float](float)
        for radius in (np.inf, self._box.radius):
            master.confine(self.best, radius)
            if np.isfinite(master.solve(may_be_unbounded=True)[0]):
                break
        for number, share in zip(master.cut_numbers, master.cut_prices, strict=True):
            for limit, outage, price in cut_limits[number] if share else ():
                prices[limit, outage] += share * price
        return prices


def solve_day(
    periods: Sequence[SampleCuts], coupling: Coupling, tolerance: float, deadline: float
) -> Solution:
    """The optimum, with its cost summed over the periods, and a decision for each.

    It stops within ``tolerance``, or after the pass in which the ``deadline`` comes.
    """
    model = FirstStageModel([period.formulation for period in periods], coupling)
    bound, start = _mean_load_optimum(model, periods)
    method = JointLShaped(model, periods, start, bound)
    # Chords take their share of the gap.
    chords = (method.start_cost - model.true_bound(method.start_cost)) / (
        abs(method.start_cost) or 1
    )
    if not method.improve(max(tolerance - 2 * chords, EXACT), False, MAX_ITERATIONS, deadline):
        raise SolverError(
            f"The schedule did not converge in {MAX_ITERATIONS} iterations. Try a larger tol."
        )
    found = method.solution()
    return Solution(found.decision.reshape(start.shape), found.cost, found.lower_bound)


def _mean_load_optimum(
    model: FirstStageModel, periods: Sequence[SampleCuts]
) -> tuple[float, Array]:
    """A first lower bound (Jensen's), which outages void, and the decisions that reach it."""
    opf = DeterministicOPF(model)
    decisions = opf.solve(np.array([period.mean for period in periods]))[1]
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
