"""Proven bounds on how far an estimator's decisions are from the optimum."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from skopf._limits import check_table_size
from skopf._parallel import run_tasks
from skopf._typing import Array, Seed
from skopf.estimators.saa import solving_sample
from skopf.inputs.loads import check_outcomes
from skopf.metrics.cost import N_SCENARIOS, check_sample_size
from skopf.metrics.scorer import unwrap
from skopf.problems import Formulation
from skopf.solvers.lshaped import EXACT, LShaped
from skopf.uncertainty.sampling import ErrorModel, Purpose, draw, resolve_seed, stream


@dataclass(frozen=True, eq=False)
class Audit:
    """What :func:`audit` proved. Each array has one row a forecast.

    Attributes
    ----------
    decisions : ndarray of shape (n, n_decisions)
        The estimator's own, except where ``improved``.
    improved : ndarray of bool
        Where the estimator's decision missed the tolerance and was replaced.
    cost : ndarray
        The cost of ``decisions`` on the sample, in $/h.
    original_cost : ndarray
        The cost of the estimator's decision on the sample.
    lower_bound : ndarray
        No decision costs less on the sample.
    gap : ndarray
        ``decisions`` cost at most this share more than the sample's optimum.
    original_gap : ndarray
        The same bound for the estimator's decision.
    """

    decisions: Array
    improved: Array
    cost: Array
    original_cost: Array
    lower_bound: Array
    gap: Array
    original_gap: Array

    def to_frame(self, index: ArrayLike | None = None) -> pd.DataFrame:
        """Return all but the decisions as a table.

        Parameters
        ----------
        index : array-like of shape (n,), optional
            Row labels.
        """
        return pd.DataFrame({k: v for k, v in vars(self).items() if k != "decisions"}, index=index)


def audit(
    estimator: Any,
    X: ArrayLike,
    *,
    tolerance: float | None = None,
    scenarios: ArrayLike | None = None,
    n_scenarios: int = N_SCENARIOS,
    random_state: Seed = 0,
    n_jobs: int | None = None,
) -> Audit:
    """Bound each decision's distance from the optimum of a scenario sample.

    The L-shaped method starts from the decision, and stops as soon as it has the proof.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or search
        Supplies the decisions, the prices and the error model.
    X : array-like of shape (n, n_buses)
        Forecasts in MW.
    tolerance : float, optional
        A share of the optimum, such as ``0.001``. A decision proven within it is kept, and any
        other is replaced by one that is. Without it, all are kept and the bounds are tight.
    scenarios : array-like of shape (n, K, n_buses), optional
        The sample. By default the one that ``SAASolver`` draws with this ``random_state``.
    n_scenarios : int, default=500
        The size of a drawn sample.
    random_state : int, Generator, RandomState or None, default=0
        Fixes the drawn sample.
    n_jobs : int, optional
        Forecasts audited at once. By default all free cores.

    Returns
    -------
    Audit
        The decisions, which of them were improved, and the bounds.
    """
    if tolerance is not None and not (isinstance(tolerance, Real) and EXACT <= tolerance < 1):
        raise ValueError(f"tolerance is a share from {EXACT:g} to below 1; got {tolerance!r}.")
    inner, forecasts, decisions = _decide(estimator, X, n_scenarios)
    formulation, seed = inner._formulation, resolve_seed(random_state)
    samples: Any
    if scenarios is None:
        samples = [(row, inner.uncertainty_, n_scenarios, seed) for row in forecasts]
    else:
        samples = check_outcomes(scenarios, X, formulation.grid, forecasts)
    tasks = ((formulation, *pair, tolerance) for pair in zip(decisions, samples, strict=True))
    rows = run_tasks(_audit_one, tasks, len(forecasts), n_jobs)
    return Audit(*map(np.array, zip(*rows, strict=True)))


def gap_interval(
    estimator: Any,
    X: ArrayLike,
    *,
    confidence: float = 0.95,
    n_replications: int = 10,
    n_scenarios: int = N_SCENARIOS,
    random_state: Seed = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """A confidence interval ``[0, upper]`` on each decision's gap to the true optimum.

    This is the method of Mak, Morton and Wood. A decision's gap on a sample overstates its
    true gap on average, so a t-bound on the mean over independent samples bounds the true gap.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or search
        Supplies the decisions, the prices and the error model, which is taken to be true.
    X : array-like of shape (n, n_buses)
        Forecasts in MW.
    confidence : float, default=0.95
        The interval's level.
    n_replications : int, default=10
        Independent samples a forecast; at least 2.
    n_scenarios : int, default=500
        Scenarios a sample. More of them tighten the interval.
    random_state : int, Generator, RandomState or None, default=0
        Fixes the samples, which no estimator is ever solved on.
    n_jobs : int, optional
        Samples solved at once. By default all free cores.

    Returns
    -------
    DataFrame
        One row a forecast: the decision's mean ``cost``, its ``mean_gap`` over the samples and
        the interval's ``upper`` end, all in $/h, and ``upper_share`` of the mean optimum.
    """
    if not (isinstance(confidence, Real) and 0.5 <= confidence < 1):
        raise ValueError(f"confidence must be from 0.5 to below 1; got {confidence!r}.")
    if not isinstance(n_replications, Integral) or n_replications < 2:
        raise ValueError(f"n_replications must be an integer from 2; got {n_replications!r}.")
    inner, forecasts, decisions = _decide(estimator, X, n_scenarios)
    shared, seed = (inner._formulation, inner.uncertainty_, n_scenarios), resolve_seed(random_state)
    tasks = (
        (*shared, forecast, decision, seed * 2**32 + replication)
        for forecast, decision in zip(forecasts, decisions, strict=True)
        for replication in range(n_replications)
    )
    results = list(run_tasks(_replicate, tasks, len(forecasts) * n_replications, n_jobs))
    cost, optimum = np.array(results).T.reshape(2, len(forecasts), n_replications)
    gaps = cost - optimum
    quantile = stats.t.ppf(confidence, n_replications - 1)
    upper = gaps.mean(axis=1) + quantile * gaps.std(axis=1, ddof=1) / np.sqrt(n_replications)
    columns = {
        "cost": cost.mean(axis=1),
        "mean_gap": gaps.mean(axis=1),
        "upper": upper,
        "upper_share": list(map(_share, upper, np.abs(optimum.mean(axis=1)))),
    }
    return pd.DataFrame(columns, index=X.index if isinstance(X, pd.DataFrame) else None)


def _decide(estimator: Any, X: ArrayLike, n_scenarios: int) -> tuple[Any, Array, Array]:
    inner, X_inner = unwrap(estimator, X)
    forecasts = inner._check_forecasts(X_inner)
    check_sample_size(n_scenarios)
    check_table_size(n_scenarios, forecasts.shape[1], "scenarios")
    return inner, forecasts, inner._decide(forecasts)


def _share(excess: float, size: float) -> float:
    return excess / size if size > 0 else np.inf if excess > 0 else 0.0


def _audit_one(
    formulation: Formulation, decision: Array, sample: Any, tolerance: float | None
) -> tuple[Any, ...]:
    loads = solving_sample(*sample)[0] if isinstance(sample, tuple) else sample
    method = LShaped(formulation, loads, np.full(len(loads), 1 / len(loads)), start=decision)
    best, original = method.solve(tolerance or EXACT, judge_start=True), method.start_cost
    # The optimum lies between the bounds, so this is the least that its size can be.
    size = max(best.lower_bound, -best.cost)
    original_gap = _share(original - best.lower_bound, size)
    improved = tolerance is not None and original_gap > tolerance and best.cost < original
    kept, cost = (best.decision, best.cost) if improved else (decision, original)
    gap = _share(cost - best.lower_bound, size)
    return kept, improved, cost, original, best.lower_bound, gap, original_gap


def _replicate(
    formulation: Formulation,
    uncertainty: ErrorModel,
    n_scenarios: int,
    forecast: Array,
    decision: Array,
    seed: int,
) -> tuple[float, float]:
    rng = stream(Purpose.REPLICATION, seed, forecast)
    loads = draw(uncertainty, forecast[None], n_scenarios, rng)[0]
    method = LShaped(formulation, loads, np.full(n_scenarios, 1 / n_scenarios), start=decision)
    return method.start_cost, method.solve().lower_bound
