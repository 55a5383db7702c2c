"""What the second stage does in one period, on average over its scenarios and outages."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.problems.merit_order import MeritOrder
from skopf.problems.offers import placement
from skopf.scheduling.flows import branch_flows
from skopf.scheduling.full_lines import FullLines
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.second_stage import GridState, states
from skopf.solvers.recourse.solver import RecourseSolver

# Scenarios of lost units that are solved in one call: a rule of thumb, which bounds the memory.
_MOST_SCENARIOS = 2048


class PeriodMeans:
    """``mean`` holds MW and $/h by name, and ``lines`` the chance that each flow limit is reached.

    Unlike the report on one decision, it settles no ties among buses, and so needs no loop over the
    scenarios.
    """

    def __init__(
        self,
        row: Formulation,
        decision: Array,
        samples: Iterable[tuple[Sample, float]],
        full_lines: FullLines,
    ) -> None:
        self._decision, self._full_lines = decision, full_lines
        self.mean: dict[str, Any] = defaultdict(float)
        self.lines: dict[str, float] = defaultdict(float)
        costs, chances = [], []
        for sample, share in samples:
            for solver, batch in _batches(states(row, sample)):
                weights = share * np.array([state.probabilities for state in batch])
                costs.append(self._add(solver, batch, weights).ravel())
                chances.append(weights.ravel())
        cost, chance = np.concatenate(costs), np.concatenate(chances)
        self.risk_premium = float(row.risk.value(cost, chance) - cost @ chance) if row.risk else 0.0

    def _add(self, solver: RecourseSolver, batch: list[GridState], weights: Array) -> Array:
        """Count states of the grid that share a network. Return each scenario's cost."""
        own, decision = solver.formulation, self._decision
        grid, offers = own.grid, own.limited_offers
        left = decision * np.array([state.survives for state in batch])
        refunds = decision * np.array([state.refund for state in batch])
        loads, chances = np.array([state.loads for state in batch]), weights.sum(axis=1)
        answers = solver.solve(left, loads, adjustment=True)
        taken = np.zeros((weights.size, len(offers.unit)))
        if taken.size:
            taken = MeritOrder(own, left).taken(answers.adjustment).reshape(taken.shape)
        imbalance = answers.adjustment.reshape(-1, grid.n_buses)
        imbalance = imbalance - (placement(offers.bus, grid.n_buses) @ taken.T).T
        each = weights.ravel()
        of_unit, mean_taken = placement(offers.unit, grid.n_generators), each @ taken

        # A curve is paid at the dispatch in the first stage, so a lost unit's shows as a refund.
        paid, kept = (grid.costs(own.blocks(x)[0]) * own.on_curve for x in (decision, left))
        on_curves = chances @ (own.curve_costs(left) - kept)
        figures = {
            "loads": np.tensordot(weights, loads, 2),
            "curtailed": np.tensordot(weights, answers.curtailed, 2),
            "deployed": of_unit @ mean_taken,
            "lost": chances @ (decision - left),
            "unserved": each @ imbalance.clip(min=0),
            "spilled": each @ -imbalance.clip(max=0),
            "deployment_cost": of_unit @ (offers.price * mean_taken) + on_curves,
            "refund": chances @ (own.blocks(refunds)[0] + paid - kept),
        }
        for name, value in figures.items():
            self.mean[name] += value

        flows = branch_flows(own, left, loads, answers.adjustment, answers.curtailed)
        flows = flows.reshape(weights.size, grid.n_branches)
        for name, chance in self._full_lines.chances(own.grid, batch[0].outage, flows, each):
            self.lines[name] += chance
        return answers.cost - refunds.sum(axis=1, keepdims=True)


def _batches(found: Iterator[GridState]) -> Iterator[tuple[RecourseSolver, list[GridState]]]:
    """The losses of single units all leave the same network, so they share a solver."""
    first = None
    for formulation, group in groupby(found, lambda state: state.formulation):
        solver, alike = RecourseSolver(formulation, beside=first), list(group)
        first, size = first or solver, max(1, _MOST_SCENARIOS // len(alike[0].loads))
        for start in range(0, len(alike), size):
            yield solver, alike[start : start + size]
