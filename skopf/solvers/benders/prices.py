"""Day-ahead prices, from the duals that prove the L-shaped method's lower bound.

A cut holds for any loads, with the second-stage prices that it was made of as its slopes in them.
The master's duals mix the cuts into a bound, and so mix those prices into the slopes of a plane
under the least cost. That plane misses the least cost at the given loads by no more than the gap.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.solvers.benders.cuts import SampleCuts
from skopf.solvers.benders.deterministic import KnownLoad
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.second_stage import ScenarioAnswers
from skopf.solvers.solution import Prices


class _CutPrices(NamedTuple):
    """A group's weighted prices. A limit after an outage is numbered as in `PricedCuts._keys`."""

    buses: Array
    keys: Array
    of_limits: Array


class PricedCuts(SampleCuts):
    """One period's cuts, and the ``prices`` that go with the best lower bound so far."""

    prices: Prices

    def __init__(self, formulation: Formulation, sample: Sample) -> None:
        super().__init__(formulation, sample)
        n_outages, k = len(formulation.outages.probabilities), len(self._sample.outage_weights)
        # By scenario: its outage's place, or -1.
        self._outage = np.r_[np.full(self.n_loads, -1), np.arange(n_outages).repeat(k)]
        # The scenarios that are never in different groups: each intact one, and each outage's.
        self._run_starts = np.r_[: self.n_loads, self.n_loads + k * np.arange(n_outages)]
        self._n_states, self._cuts = 1 + n_outages, dict[int, _CutPrices]()

    def outcomes(self, decision: Array) -> ScenarioAnswers:
        """Its prices of buses and limits are weighted, and the former summed by run."""
        given = decision[None], self._sample, self.formulation
        found = self.second_stage.solve(*given, prices=True, grid_prices=True)
        weights = self.formulation.risk.weights(found.cost[0], self._probabilities)
        buses = np.add.reduceat(weights[:, None] * found.bus_prices[0], self._run_starts)
        limits = [x._replace(price=x.price * weights[x.scenario]) for x in found.limit_prices]
        return found._replace(bus_prices=buses, limit_prices=limits)

    def on_bound(self, mean_load: KnownLoad | None = None) -> None:
        if mean_load is not None:
            self.prices = mean_load.prices()
            return
        master = self._master
        used = (master.cut_prices != 0) & np.isin(master.cut_numbers, list(self._cuts))
        shares, cuts = master.cut_prices[used], [self._cuts[n] for n in master.cut_numbers[used]]
        buses, keys, of_limits = zip(*cuts, strict=True)
        limits, states = np.divmod(np.concatenate(keys), self._n_states)
        weighted = np.concatenate(of_limits) * shares.repeat(list(map(len, keys)))
        self.prices = Prices.summed(shares @ np.array(buses), limits, states - 1, weighted)

    def _on_cuts(self, groups: Array, outcomes: ScenarioAnswers) -> None:
        master, starts = self._master, self._group_starts
        buses = np.add.reduceat(outcomes.bus_prices, np.searchsorted(self._run_starts, starts[:-1]))
        scenario, limit, price = map(np.concatenate, zip(*outcomes.limit_prices, strict=True))
        keys, column = np.unique(self._keys(scenario, limit), return_inverse=True)
        row = np.searchsorted(starts, scenario, "right") - 1
        limits = sparse.csr_array((price, (row, column)), (len(buses), len(keys)))
        live = set(master.cut_numbers.tolist())
        self._cuts = {number: cut for number, cut in self._cuts.items() if number in live}
        for number, group in enumerate(groups.tolist(), start=master.n_cuts - len(groups)):
            own = slice(*limits.indptr[group : group + 2])
            figures = buses[group].copy(), keys[limits.indices[own]], limits.data[own].copy()
            self._cuts[number] = _CutPrices(*figures)

    def _keys(self, scenario: Array, limit: Array) -> Array:
        """One number for a limit and the state of the grid in which it binds."""
        return limit * self._n_states + self._outage[scenario] + 1
