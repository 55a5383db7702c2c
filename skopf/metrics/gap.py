"""An estimate of how far some decisions cost above the true optimum."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.inputs.columns import Forecasts
from skopf.problems import Formulation
from skopf.solvers.benders.lshaped import LShaped
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.second_stage import SecondStage
from skopf.solvers.tails import TailSampler
from skopf.uncertainty.sampling import ErrorModel

# Rules of thumb: a check must be short beside training, and solve far within the default `tol`.
_N_SCENARIOS = 400
_TOLERANCE, _ITERATIONS = 2e-5, 150
_CONFIDENCE = 0.99
# Rare forecasts hold much of a gap, so a few often show too low a mean and too little spread.
# The error is widened by this many gaps over the number of forecasts: half a gap on 32. In
# resamples of 60-step fits on 13 small problems, it then missed under 1 in 500 times on 32
# forecasts. On 4 it missed under 1 in 100, but 1 in 20 on a problem whose gap was 0.01%.
_UNSEEN = 16


class Gap(NamedTuple):
    """Shares of the optimum."""

    value: float
    error: float


class _Reference(NamedTuple):
    row: Formulation
    samples: tuple[Sample, Sample]  # The one that was solved, and another.
    costs: Array  # Of that solution, on each.


class GapCheck:
    """Solves some forecasts once, and then judges any decisions for them.

    A sample's optimum looks better than the true one on that sample, and worse on another, by
    about as much. So the gap is the mean of the two comparisons.
    """

    def __init__(
        self,
        case: Formulation,
        uncertainty: ErrorModel,
        forecasts: Forecasts,
        starts: Array,
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> None:
        self.forecasts, self._n_jobs = forecasts, n_jobs
        seeds = rng.integers(2**63, size=len(starts))
        tasks = ((case, uncertainty, forecasts[i], starts[i], seeds[i]) for i in range(len(starts)))
        self._references = list(run_tasks(_solve, tasks, len(starts), n_jobs, "Checking"))

    def __call__(self, decisions: Array) -> Gap:
        pairs = zip(self._references, decisions, strict=True)
        tasks = ((reference.row, reference.samples, decision) for reference, decision in pairs)
        own = np.array(list(run_tasks(_costs, tasks, len(decisions), self._n_jobs)))
        best = np.array([reference.costs for reference in self._references])
        excess = (own - best) / max(np.abs(best).mean(), 1e-9)
        by_row, (high, low) = excess.mean(axis=1), excess.mean(axis=0)
        quantile = stdtrit(len(by_row) - 1, (1 + _CONFIDENCE) / 2)
        noise = quantile * by_row.std(ddof=1) / np.sqrt(len(by_row))
        value = max(float(by_row.mean()), 0.0)
        unseen = _UNSEEN * value / len(by_row)
        return Gap(value, float(noise + unseen + abs(high - low) / 4 + _TOLERANCE))


def _solve(
    case: Formulation, uncertainty: ErrorModel, forecast: Forecasts, start: Array, seed: int
) -> _Reference:
    row, rng = case.under(forecast.conditions), np.random.default_rng(seed)
    # A poor start's tails would not be the optimum's, so the sampler finds its own.
    sampler = TailSampler(row, uncertainty, forecast.loads, rng)
    samples = sampler.sample(_N_SCENARIOS), sampler.sample(_N_SCENARIOS)
    solver = LShaped(row, samples[0], start)
    solver.improve(_TOLERANCE, False, _ITERATIONS)
    return _Reference(row, samples, _costs(row, samples, solver.best))


def _costs(row: Formulation, samples: tuple[Sample, Sample], decision: Array) -> Array:
    solver = SecondStage(row)
    second = [
        row.risk.value(solver.solve(decision[None], one).cost[0], one.probabilities(row.outages))
        for one in samples
    ]
    return row.first_stage_cost(decision) + np.array(second)
