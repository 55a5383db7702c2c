"""The L-shaped method with a box trust region."""

from bisect import bisect
from collections import defaultdict

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.exceptions import SolverError
from skopf.problems import Formulation
from skopf.solvers.deterministic import KnownLoad
from skopf.solvers.master import Master
from skopf.solvers.sample import Sample
from skopf.solvers.second_stage import Outcomes, SecondStage
from skopf.solvers.solution import Solution

EXACT = 1e-7
MAX_ITERATIONS = 2000
_IDLE_SOLVES = 8
_MOST_GROUPS = 200


class LShaped:
    """Minimises the cost over one weighted sample of scenarios.

    It starts from ``start``, or else from the best decision for the mean load, whose cost there
    is a first lower bound (Jensen's) unless there are outages. CVaR is stated as Rockafellar and
    Uryasev do, with its threshold as one more variable of the master.
    """

    def __init__(
        self,
        formulation: Formulation,
        sample: Sample,
        start: Array | None = None,
        *,
        price_limits: bool = False,
    ) -> None:
        self._formulation = formulation
        # With ``price_limits``: by cut, the limits' prices that went into it.
        self._cut_limits: list[list[tuple[int, int, float]]] | None = [] if price_limits else None
        self.second_stage = SecondStage(formulation)
        # Scenarios of similar total load have similar prices, so little is lost in a shared cut.
        self._sample = sample.sorted_and_merged()
        loads, weights = self._sample.loads[0], self._sample.weights
        mean, self._probabilities = weights @ loads, self._sample.probabilities(formulation.outages)
        self._lower_bound = -np.inf
        if start is None:
            bound, start = KnownLoad(formulation).solve(mean)
            self._lower_bound = -np.inf if formulation.outages else bound
        outcomes = self._second_stages(start)

        self._group_starts = self._groups()
        n_groups = len(self._group_starts) - 1
        self._master = Master(formulation, n_groups)
        price = np.full(int(bool(formulation.risk)), formulation.risk.weight)
        self._threshold = self._master.lp.add_columns(price, -np.inf, np.inf)
        self.best, self._cost = start, self._cut(start, outcomes, None)
        self.start_cost = self._cost
        spread = np.sqrt(weights @ ((loads - mean) ** 2).sum(axis=1))
        self._radius = max(0.1 * spread, 1e-4 * np.abs(mean).sum(), 1e-3)
        self._setbacks = 0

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
        return Solution(self.best, self._cost, min(self._cost, self._lower_bound))

    def improve(self, tolerance: float, judge_start: bool, max_iterations: int) -> bool:
        """Iterate on `best`. Return whether the proof came in time."""
        master, promised = self._master, np.inf
        for _ in range(max_iterations):
            allowed = self._allowed_gap(tolerance, judge_start)
            if self._cost - self._lower_bound <= allowed:
                return True
            master.confine(self.best, self._radius)
            precision = max(0.1 * allowed, min(0.01 * promised, 1e-4 * abs(self._cost)))
            minimum, trial, values = master.solve(precision)
            confined = self._cost - minimum > allowed
            if not confined:
                # Only the minimum over all decisions is a lower bound.
                master.confine(self.best, np.inf)
                unconfined = master.solve(0.1 * allowed, may_be_unbounded=True)
                self._lower_bound = max(self._lower_bound, unconfined[0])
                if self._cost - self._lower_bound <= allowed:
                    continue
                self._radius *= 2
                if np.isfinite(unconfined[0]):
                    minimum, trial, values = unconfined
            promised = max(self._cost - minimum, 1e-3 * allowed)
            master.drop_idle_cuts(_IDLE_SOLVES)
            cost = self._cut(trial, self._second_stages(trial), values)
            progress = (self._cost - cost) / promised
            if confined or progress > 0:  # A step outside the box says nothing about its size.
                self._step(trial, cost, progress)
        return False

    def limit_prices(self) -> dict[tuple[int, int], float]:
        """By limit and outage: what a MW more would save if the decision could change too.

        The master's prices mix its cuts, and so the second-stage prices that each was made of.
        """
        assert self._cut_limits is not None
        master, prices = self._master, defaultdict[tuple[int, int], float](float)
        for radius in (np.inf, self._radius):
            master.confine(self.best, radius)
            if np.isfinite(master.solve(may_be_unbounded=True)[0]):
                break
        for number, share in zip(master.cut_numbers, master.cut_prices, strict=True):
            for limit, outage, price in self._cut_limits[number] if share else ():
                prices[limit, outage] += share * price
        return prices

    def _allowed_gap(self, tolerance: float, judge_start: bool) -> float:
        share = tolerance / (1 + tolerance)
        allowed = share * abs(self._cost)
        left_for_start = share * abs(self.start_cost) - (self.start_cost - self._cost)
        if judge_start and left_for_start > 0:
            allowed = min(allowed, left_for_start)
        return max(allowed, EXACT * abs(self._cost), 1e-8 * self._formulation.ordinary_price)

    def _groups(self) -> Array:
        """Where each run of scenarios that shares a cut begins, and where the last ends."""
        n, k = len(self._sample.weights), len(self._sample.outage_weights)
        # The more lines bind, the more the scenarios' prices differ, and the more cuts pay.
        count = min(n, 20 + 2 * self.second_stage.intact.n_monitored, _MOST_GROUPS)
        starts = -(-np.arange(count + 1) * n // count)
        n_outages = len(self._formulation.outages.probabilities)
        count = min(n_outages, _MOST_GROUPS)
        return np.r_[starts, n + k * (np.arange(1, count + 1) * n_outages // max(count, 1))]

    def _second_stages(self, decision: Array) -> Outcomes:
        answers = {"prices": True, "limit_prices": self._cut_limits is not None}
        return self.second_stage.solve(decision[None], self._sample, None, **answers)

    def _cut(self, decision: Array, outcomes: Outcomes, values: Array | None) -> float:
        """Cut off the parts that the master has too low. Return the decision's cost."""
        formulation, free, risk = (
            self._formulation,
            self._formulation.adjustable,
            self._formulation.risk,
        )
        costs, starts = outcomes.cost[0], self._group_starts
        weights = risk.weights(costs, self._probabilities)
        grouping = sparse.csr_array((np.array(weights), np.arange(len(costs)), starts))
        parts = grouping @ costs
        in_tail = np.add.reduceat(weights - (1 - risk.weight) * self._probabilities, starts[:-1])
        low = np.arange(len(parts))
        if values is not None:
            modelled = values[self._master.parts] + in_tail * values[self._threshold].sum()
            low = low[parts - modelled > 1e-12 * np.abs(parts).sum()]
        slopes = formulation.subgradient(outcomes.prices[0], grouping.dot)[low][:, free]
        terms = [(slopes, self._master.decision[free])]
        if risk:
            terms.append((-in_tail[low, None], self._threshold))
        self._master.add_cuts(low, terms, parts[low] - slopes @ decision[free])
        if self._cut_limits is not None:
            by_group = defaultdict(list)
            for scenario, limit, outage, price in outcomes.limit_prices:
                by_group[bisect(starts, scenario) - 1].append(
                    (limit, outage, weights[scenario] * price)
                )
            self._cut_limits += [by_group[group] for group in low.tolist()]
        return float(formulation.first_stage_cost(decision) + parts.sum())

    def _step(self, trial: Array, cost: float, progress: float) -> None:
        """Move or stay, and resize the box by how much of the promised saving came true."""
        length = np.abs(trial - self.best).max()
        if progress > 1e-4:
            if progress > 0.5 and length > 0.99 * self._radius:
                self._radius *= 2
            self.best, self._cost, self._setbacks = trial, cost, 0
            return
        self._setbacks += 1
        if progress < -3 or (progress < -1 and self._setbacks >= 3):
            shrunk = min(self._radius, length) / np.clip(-progress, 2, 4)
            self._radius, self._setbacks = max(shrunk, 1e-6), 0
