"""Means over the scenarios of one decision: where it goes short, and which limits bind."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from skopf._typing import Array
from skopf.grid.twins import twin_limits
from skopf.metrics.cost import SHORT
from skopf.metrics.scenarios import Scenarios, samples
from skopf.problems import Formulation
from skopf.solvers.recourse.second_stage import GridState, states
from skopf.solvers.recourse.solver import RecourseSolver
from skopf.solvers.recourse.tie_breaking import TieBreaker

# MW added at each bus for the prices. A dispatch that exactly fills a line puts the cost on a kink,
# where the simplex could return any slope between its two sides.
_NUDGE = 1e-5


class ScenarioMeans:
    """``limits`` maps a limit's number and an outage's place, or -1, to a chance and a price."""

    def __init__(self, formulation: Formulation, decision: Array, scenarios: Scenarios) -> None:
        self.mean: dict[str, Any] = defaultdict(float)
        self.limits: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros(2))
        # By outage, given that it happens: the cost beyond the intact grid's, and the shortfall.
        self.after_outage = np.zeros((len(formulation.outages.probabilities), 2))
        costs, chances = [], []
        for sample, share in samples(scenarios, formulation):
            for state in states(formulation, sample):
                weights = share * state.probabilities
                cost, shortfall = self._add(state, decision, weights)
                costs.append(cost)
                chances.append(weights)
                if state.outage < 0:
                    intact = cost
                    continue
                same_loads = (
                    intact if sample.picks is None else intact[sample.picks[0, state.outage]]
                )
                figures = np.array([cost - same_loads, shortfall])
                self.after_outage[state.outage] += share * figures @ sample.outage_weights
        cost, chance = np.concatenate(costs), np.concatenate(chances)
        self.risk_premium = float(formulation.risk.value(cost, chance) - cost @ chance)

    def _add(self, state: GridState, decision: Array, weights: Array) -> tuple[Array, Array]:
        """Count a state's scenarios. Return the cost and the total shortfall of each."""
        left, refund, own = decision * state.survives, state.refund @ decision, state.formulation
        on_curves = own.curve_costs(left).sum()
        # The report pays each curve at the dispatch, so that a lost unit's shows as a refund.
        dispatched = [own.grid.costs(own.blocks(x)[0]) @ own.on_curve for x in (decision, left)]
        solver, ties = RecourseSolver(state.formulation), TieBreaker(state.formulation, left)
        grid, plants = own.grid, own.grid.renewables
        nudge = _NUDGE * (np.arange(plants.width) < grid.n_buses)
        (cost, curtailed, exact, priced), (_, _, nudged, also_priced) = (
            _answers(solver, left, state.loads + x) for x in (0, nudge)
        )
        self.mean["available"] += weights @ plants.available(state.loads)
        self.mean["curtailment"] += weights @ curtailed
        if after := [twin_limits(grid, x) for x in priced | also_priced if x >= grid.n_branches]:
            ties.watch(np.concatenate(after))
        # A generator that runs backwards, such as a pump, is load too.
        pumped = np.maximum(-state.formulation.blocks(left)[0], 0)
        other_load = grid.fixed_load + np.bincount(grid.generator_bus, pumped, grid.n_buses)
        shortfall = []
        demands = state.loads[:, : grid.n_buses]
        for weight, demand, answer, beside in zip(weights, demands, exact, nudged, strict=True):
            settled, line_prices = ties.settle(*answer, demand), ties.line_prices(*beside)
            shortfall.append(settled.shortfall.sum())
            beyond_load = settled.shortfall - np.maximum(demand + other_load, 0)
            figures = {
                **settled._asdict(),
                "deployment_cost": settled.deployment_cost + on_curves - dispatched[1],
                "refund": refund + dispatched[0] - dispatched[1],
                "prices": beside[1],
                "bus_short": settled.shortfall > SHORT,
                "beyond_load": np.where(beyond_load > SHORT, beyond_load, 0),
                "grid_short": shortfall[-1] > SHORT,
            }
            for name, value in figures.items():
                self.mean[name] += weight * value
            for place in np.flatnonzero(line_prices):
                self.limits[ties.limits[place], state.outage] += weight, weight * line_prices[place]
        return cost - refund, np.array(shortfall)


def _answers(
    solver: RecourseSolver, decision: Array, loads: Array
) -> tuple[Array, Array, Iterator[tuple[Array, Array, Array]], set[int]]:
    """Costs, curtailment, each scenario's net load, prices and adjustment, and priced limits."""
    outcome = solver.solve(
        decision[None], loads[None], prices=True, adjustment=True, limit_prices=True
    )
    plants, curtailed = solver.formulation.grid.renewables, outcome.curtailed[0]
    net_loads = plants.net(loads) + plants.at_buses(curtailed)
    answers = zip(net_loads, outcome.prices[0], outcome.adjustment[0], strict=True)
    priced = {limit for each in outcome.limit_prices for limit in each.limit.tolist()}
    return outcome.cost[0], curtailed, answers, priced
