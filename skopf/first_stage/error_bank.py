"""Weighted errors for training, which show the costly tails in every step."""

from collections.abc import Callable

import numpy as np

from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.inputs.columns import Forecasts
from skopf.problems import Formulation
from skopf.solvers.tails import TailSampler
from skopf.uncertainty.sampling import ErrorModel

# The forecasts whose tails are taken, as quantiles of total load, and the most errors that each
# gives. Both are rules of thumb.
_LEVELS = np.linspace(0.05, 0.98, 6)
_MOST_PER_FORECAST = 1000
# MW. It stands for a zero forecast, so that the bus has relative errors too.
_TINY = 1e-6


def is_proportional(model: ErrorModel) -> bool:
    """Whether its errors are each forecast's size times one symmetric distribution."""
    # A subclass may sample differently, so only the class that makes the claim is believed.
    return bool(vars(type(model)).get("_proportional"))


class ErrorBank:
    """Weighted relative errors. They are valid for any forecast, whichever they were chosen for.

    They are sorted into strata by weight, and a forecast gets one error from each stratum and its
    mirror image. So all forecasts share the same `weights`, and no mean has a bias.
    """

    def __init__(self, errors: Array, weights: Array, n_pairs: int) -> None:
        order = np.argsort(-weights, kind="stable")
        self._errors, self._reached = errors[order], np.cumsum(weights[order]) / weights.sum()
        ends = np.linspace(0, len(order), n_pairs + 1)
        self._edges = np.interp(ends, np.arange(len(order) + 1), np.r_[0, self._reached])
        self.weights = np.tile(np.diff(self._edges), 2) / 2

    def draw(self, forecasts: Array, rng: np.random.Generator) -> Array:
        low, high = self._edges[:-1], self._edges[1:]
        places = rng.uniform(low, high, (len(forecasts), len(low)))
        errors = self._errors[np.searchsorted(self._reached[:-1], places, "right")]
        errors = errors * np.abs(forecasts)[:, None]
        return forecasts[:, None] + np.hstack([errors, -errors])


def tail_errors(
    case: Formulation,
    uncertainty: ErrorModel,
    forecasts: Forecasts,
    decide: Callable[[Forecasts], Array],
    n_steps: int,
    rng: np.random.Generator,
    n_jobs: int,
) -> tuple[Array, Array]:
    """Errors and their weights, for the tails of today's decisions at some levels of load."""
    order = np.argsort(forecasts.loads.sum(axis=1))
    some = forecasts[order[(_LEVELS * len(order)).astype(int)]]
    count, seeds = min(n_steps, _MOST_PER_FORECAST), rng.integers(2**63, size=len(some))
    tasks = ((case, uncertainty, some[i], x, count, seeds[i]) for i, x in enumerate(decide(some)))
    errors, weights = zip(*run_tasks(_errors_of, tasks, len(some), n_jobs), strict=True)
    return np.concatenate(errors), np.concatenate(weights)


def _errors_of(
    case: Formulation, model: ErrorModel, row: Forecasts, decision: Array, count: int, seed: int
) -> tuple[Array, Array]:
    forecast, rng = np.where(row.loads == 0, _TINY, row.loads), np.random.default_rng(seed)
    sample = TailSampler(case.under(row.conditions), model, forecast, rng, decision).sample(count)
    return ((sample.loads[0] - forecast) / np.abs(forecast)).astype(np.float32), sample.weights
