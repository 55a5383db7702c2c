"""A large-sample optimum, which `SAASolver`'s own gap can be measured against."""

import numpy as np

from skopf.problems import formulate
from skopf.solvers.benders.lshaped import LShaped
from skopf.solvers.recourse.second_stage import SecondStage
from skopf.solvers.tails import TailSampler

N_SOLVED, N_SCORED = 3000, 2000  # Each is chosen from 32 times as many draws.


def costs_beside_optimum(problem, uncertainty, forecast, decisions, seed, tolerance=2e-5):
    """The optimum's cost, then each decision's, on a sample that none was solved on."""
    formulation = formulate(problem)
    tails = TailSampler(formulation, uncertainty, forecast, np.random.default_rng(seed))
    best = LShaped(formulation, tails.sample(N_SOLVED), decisions[0]).solve(tolerance).decision
    sample, solver = tails.sample(N_SCORED), SecondStage(formulation)
    return [
        formulation.first_stage_cost(x) + solver.solve(x[None], sample).cost[0] @ sample.weights
        for x in (best, *decisions)
    ]
