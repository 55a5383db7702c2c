"""Unit commitment for the two-stage problem on each period's sample."""

from collections.abc import Sequence

import numpy as np

from skopf.problems import Formulation
from skopf.problems.components.coupling import Coupling
from skopf.problems.curves import CHORD_ERROR
from skopf.problems.model import FirstStageModel
from skopf.solvers.benders.deterministic import DeterministicOPF
from skopf.solvers.commitment.progress import Limits
from skopf.solvers.commitment.relaxation import KnownLoads
from skopf.solvers.commitment.sampled import Sampled
from skopf.solvers.commitment.search import commit
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.second_stage import SecondStage
from skopf.solvers.solution import Committed


def commit_day(
    rows: Sequence[Formulation], samples: Sequence[Sample], coupling: Coupling, limits: Limits
) -> Committed:
    samples = [sample.sorted_and_merged() for sample in samples]
    # Chords take their share of the gap.
    limits = limits._replace(tolerance=limits.tolerance - 2 * CHORD_ERROR * rows[0].has_chords)
    if rows[0].outages or any(len(sample.weights) > 1 for sample in samples):
        model = FirstStageModel(rows, coupling)
        best, is_proven = commit(Sampled(model, samples), limits)
        return Committed(best._replace(bound=model.true_bound(best.bound)), is_proven)

    # At cost, reserve for a known load has a price and no use.
    model = FirstStageModel([row.undeployed() for row in rows], coupling)
    opf = DeterministicOPF(model, np.zeros((0, 2)) if rows[0].at_cost else None)
    best, is_proven = commit(KnownLoads(opf, np.array([s.loads[0, 0] for s in samples])), limits)
    cost = coupling.settled(best.status).cost(best.decisions)
    for row, sample, decision, status in zip(
        rows, samples, best.decisions, best.status, strict=True
    ):
        own = row.partly_on(status)
        cost += (
            own.first_stage_cost(decision)
            + SecondStage(own).solve(decision[None], sample).cost[0, 0]
        )
    return Committed(best._replace(cost=float(cost), bound=min(best.bound, float(cost))), is_proven)
