"""The cutting planes that one period's sample gives a master."""

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.solvers.benders.deterministic import KnownLoad
from skopf.solvers.benders.master import Master
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.second_stage import ScenarioAnswers, SecondStage
from skopf.solvers.recourse.subgradient import subgradient

_MOST_GROUPS = 200  # Like the counts in `group`, a rule of thumb: more cuts make fewer passes.
# The same for a master with a simplex of its own, and the slopes that it takes in one round.
_MOST_FINE_GROUPS, _FINE_SLOPES = 600, 40_000


class SampleCuts:
    """One period's second stages, as one cut per group of scenarios.

    CVaR is stated as Rockafellar and Uryasev do, with its threshold as one more variable of the
    master.
    """

    def __init__(
        self,
        formulation: Formulation,
        sample: Sample,
        *,
        second_stage: SecondStage | None = None,
    ) -> None:
        self.formulation = formulation
        self.second_stage = second_stage or SecondStage(formulation, repeated=True)
        # Scenarios of similar total load have similar prices, so little is lost in a shared cut.
        self._sample = sample.sorted_and_merged()
        loads, weights = self._sample.loads[0], self._sample.weights
        self._probabilities = self._sample.probabilities(formulation.outages)
        self.n_loads, self.mean = len(weights), weights @ loads
        self.spread = float(np.sqrt(weights @ ((loads - self.mean) ** 2).sum(axis=1)))

    def thinned(self, step: int) -> "SampleCuts":
        """With one load for each run of ``step``, which has the weight of them all."""
        loads, weights = self._sample.loads, self._sample.weights
        starts = np.arange(0, len(weights), step)
        shares, running = np.add.reduceat(weights, starts), np.cumsum(weights)
        middles = np.searchsorted(running[:-1], np.cumsum(shares) - shares / 2)
        sample = Sample.drawn(loads[:, middles], self.formulation.outages, fewest=4, weights=shares)
        return SampleCuts(self.formulation, sample, second_stage=self.second_stage)

    def outcomes(self, decision: Array) -> ScenarioAnswers:
        return self.second_stage.solve(decision[None], self._sample, self.formulation, prices=True)

    def group(self, most: int | None = None) -> int:
        """Split the scenarios into runs that share a cut, and count them. Call `outcomes` first.

        Without ``most``, they are for one period's master, which has a simplex of its own.
        """
        n = len(self._sample.weights)
        # The more lines bind, the more the scenarios' prices differ, and the more cuts pay.
        n_monitored = self.second_stage.intact.n_monitored
        count = min(n, 20 + 2 * n_monitored, _MOST_GROUPS)
        if most is not None:
            return self.split(min(count, most), min(most, _MOST_GROUPS))
        wanted = min(80 + n_monitored, _FINE_SLOPES / self.formulation.n_decisions)
        # The larger the sample, the more a pass over it costs beside the master.
        count = min(int(max(count, wanted) * max(1, n / 500) ** 0.5), _MOST_FINE_GROUPS)
        return self.split(count, _MOST_GROUPS)

    def split(self, by_load: int, by_outage: int) -> int:
        """As `group`, into at most so many runs on the intact grid, and so many after outages."""
        n, k = len(self._sample.weights), len(self._sample.outage_weights)
        starts = -(-np.arange(min(n, by_load) + 1) * n // min(n, by_load))
        n_outages = len(self.formulation.outages.probabilities)
        count = min(n_outages, by_outage)
        after = n + k * (np.arange(1, count + 1) * n_outages // max(count, 1))
        self._group_starts = np.r_[starts, after]
        return len(self._group_starts) - 1

    def join(self, master: Master, period: int, first_part: int) -> None:
        """Take a period's decision in the master, and one of its parts per group."""
        self._master, self._columns, risk = (
            master,
            master.model.decisions[period],
            self.formulation.risk,
        )
        self._parts = first_part + np.arange(len(self._group_starts) - 1)
        price = np.full(int(bool(risk)), risk.weight)
        self._threshold = master.add_free_columns(price)

    def cut(self, decision: Array, outcomes: ScenarioAnswers, values: Array | None) -> float:
        """Cut off the parts that the master has too low. Return the decision's cost."""
        formulation, master = self.formulation, self._master
        risk, costs, starts = formulation.risk, outcomes.cost[0], self._group_starts
        weights = risk.weights(costs, self._probabilities)
        grouping = sparse.csr_array((np.array(weights), np.arange(len(costs)), starts))
        parts = grouping @ costs
        in_tail = np.add.reduceat(weights - (1 - risk.weight) * self._probabilities, starts[:-1])
        low = np.arange(len(parts))
        if values is not None:
            modelled = values[master.parts[self._parts]] + in_tail * values[self._threshold].sum()
            low = low[parts - modelled > 1e-12 * np.abs(parts).sum()]
        slopes, columns, point = self._slopes(decision, outcomes.prices[0], grouping)
        slopes = slopes[low]
        terms = [(slopes, columns)]
        if risk:
            terms.append((-in_tail[low, None], self._threshold))
        master.add_cuts(self._parts[low], terms, parts[low] - slopes @ point)
        self._on_cuts(low, outcomes)
        return float(formulation.first_stage_cost(decision) + parts.sum())

    def on_bound(self, mean_load: KnownLoad | None = None) -> None:
        """A hook: the last solve of the master, or of this mean load, gave the best lower bound."""

    def _on_cuts(self, groups: Array, outcomes: ScenarioAnswers) -> None:
        """A hook: the master's newest cuts are those of these groups."""

    def _slopes(
        self, decision: Array, prices: Array, grouping: sparse.csr_array
    ) -> tuple[Array, Array, Array]:
        """Each group's slopes, the master's columns that they are in, and those columns' values."""
        free = self.formulation.adjustable
        slopes = subgradient(self.formulation, decision, prices, grouping.dot)
        return slopes[:, free], self._columns[free], decision[free]
