"""Unit commitment for the two-stage problem on each period's sample."""

from collections.abc import Sequence

import numpy as np

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.problems.components.coupling import Coupling
from skopf.problems.model import FirstStageModel
from skopf.solvers.benders.deterministic import DeterministicOPF
from skopf.solvers.commitment.relaxation import KnownLoads, Relaxation
from skopf.solvers.commitment.sampled import Sampled
from skopf.solvers.commitment.search import Limits, commit
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.second_stage import SecondStage
from skopf.solvers.solution import Solution


def commit_day(
    rows: Sequence[Formulation], samples: Sequence[Sample], coupling: Coupling, limits: Limits
) -> tuple[Array, Solution]:
    """The statuses, and the decisions with their cost and bound summed over the periods."""
    samples = [sample.sorted_and_merged() for sample in samples]
    is_known = not rows[0].outages and all(len(sample.weights) == 1 for sample in samples)
    relaxation: Relaxation
    if is_known:
        # At cost, reserve for a known load has a price and no use.
        reserves = np.zeros((0, 2)) if rows[0].at_cost else None
        model = FirstStageModel([row.undeployed() for row in rows], coupling)
        loads = np.array([sample.loads[0, 0] for sample in samples])
        relaxation = KnownLoads(DeterministicOPF(model, reserves), loads)
    else:
        model, relaxation = FirstStageModel(rows, coupling), Sampled(rows, samples, coupling)
    status, decisions, cost, bound = commit(relaxation, limits)
    cost = coupling.settled(status).cost(decisions)
    for row, sample, decision, share in zip(rows, samples, decisions, status, strict=True):
        own = row.partly_on(share)
        costs = SecondStage(own).solve(decision[None], sample).cost[0]
        recourse = row.risk.value(costs, sample.probabilities(row.outages))
        cost += float(own.first_stage_cost(decision) + recourse)
    return status, Solution(decisions, cost, model.true_bound(min(cost, bound)))
