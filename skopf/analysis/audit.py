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
from skopf.estimators.saa import Sampling, check_sampling
from skopf.inputs.columns import Forecasts
from skopf.metrics.query import Query
from skopf.metrics.scenarios import N_SCENARIOS, check_sample_size
from skopf.problems import Formulation
from skopf.solvers.benders.lshaped import EXACT, LShaped
from skopf.solvers.recourse.sample import Sample
from skopf.uncertainty.sampling import ErrorModel, Purpose, draw, resolve_seed, stream


@dataclass(frozen=True, eq=False)
class Audit:
    """What :func:`audit` proved. Each array has one row per forecast.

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
    sampling: str | None = None,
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
        Forecasts in MW, and in a DataFrame any conditions.
    tolerance : float, optional
        A share of the optimum, such as ``0.001``. A decision proven within it is kept, and any
        other is replaced by one that is. Without it, all are kept and the bounds are tight.
    scenarios : array-like of shape (n, K, n_buses), optional
        The sample. By default the one that ``SAASolver`` draws with this ``random_state``.
    n_scenarios : int, default=500
        The size of a drawn sample.
    sampling : {"tail", "plain"}, optional
        How it is drawn, as in :class:`SAASolver`. By default ``"tail"``, or a solver's own way.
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
        raise ValueError(
            f"tolerance is a share of the optimum, from {EXACT:g} to below 1; got {tolerance!r}."
        )
    query, decisions = _decide(estimator, X, n_scenarios)
    if sampling is None:
        sampling = query.fitted.sampling
    check_sampling(sampling)
    forecasts, seed = query.forecasts, resolve_seed(random_state)
    samples: Any
    if scenarios is None:
        samples = [Sampling(query.fitted.uncertainty, n_scenarios, seed, sampling)] * len(forecasts)
    else:
        samples = query.outcomes(scenarios)
    tasks = (
        (query.formulation, forecasts[i], decision, samples[i], tolerance)
        for i, decision in enumerate(decisions)
    )
    rows = run_tasks(_audit_one, tasks, len(forecasts), n_jobs, "Auditing")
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
        Forecasts in MW, and in a DataFrame any conditions.
    confidence : float, default=0.95
        The interval's level.
    n_replications : int, default=10
        Independent samples per forecast; at least 2.
    n_scenarios : int, default=500
        Scenarios per sample. More of them tighten the interval.
    random_state : int, Generator, RandomState or None, default=0
        Fixes the samples, which no estimator is ever solved on.
    n_jobs : int, optional
        Samples solved at once. By default all free cores.

    Returns
    -------
    DataFrame
        One row per forecast: the decision's mean ``cost``, its ``mean_gap`` over the samples and
        the interval's ``upper`` end, all in $/h, and ``upper_share`` of the mean optimum.
    """
    if not (isinstance(confidence, Real) and 0.5 <= confidence < 1):
        raise ValueError(f"confidence must be from 0.5 to below 1; got {confidence!r}.")
    if not isinstance(n_replications, Integral) or n_replications < 2:
        raise ValueError(f"n_replications must be an integer from 2; got {n_replications!r}.")
    query, decisions = _decide(estimator, X, n_scenarios)
    forecasts, seed = query.forecasts, resolve_seed(random_state)
    shared = query.formulation, query.fitted.uncertainty, n_scenarios
    tasks = (
        (*shared, forecasts[i], decision, seed * 2**32 + replication)
        for i, decision in enumerate(decisions)
        for replication in range(n_replications)
    )
    results = list(run_tasks(_replicate, tasks, len(forecasts) * n_replications, n_jobs, "Solving"))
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
    return pd.DataFrame(columns, index=query.index)


def _decide(estimator: Any, X: ArrayLike, n_scenarios: int) -> tuple[Query, Array]:
    query = Query.of(estimator, X)
    check_sample_size(n_scenarios)
    check_table_size(n_scenarios, query.formulation.grid.n_buses, "scenarios")
    return query, query.decisions()


def _share(excess: float, size: float) -> float:
    return excess / size if size > 0 else np.inf if excess > 0 else 0.0


def _audit_one(
    case: Formulation, row: Forecasts, decision: Array, loads: Any, tolerance: float | None
) -> tuple[Any, ...]:
    own = case.under(row.conditions)
    sample = (
        loads.sample(own, row.loads) if isinstance(loads, Sampling) else Sample.given(loads[None])
    )
    method = LShaped(own, sample, start=decision)
    best, original = method.solve(tolerance or EXACT, judge_start=True), method.start_cost
    # The optimum lies between the bounds, so this is the least that its size can be.
    size = max(best.lower_bound, -best.cost)
    original_gap = _share(original - best.lower_bound, size)
    improved = tolerance is not None and original_gap > tolerance and best.cost < original
    kept, cost = (best.decision, best.cost) if improved else (decision, original)
    gap = _share(cost - best.lower_bound, size)
    return kept, improved, cost, original, best.lower_bound, gap, original_gap


def _replicate(
    case: Formulation,
    uncertainty: ErrorModel,
    n_scenarios: int,
    row: Forecasts,
    decision: Array,
    seed: int,
) -> tuple[float, float]:
    rng = stream(Purpose.REPLICATION, seed, row.loads)
    sample = Sample.drawn(draw(uncertainty, row.loads[None], n_scenarios, rng), case.outages)
    method = LShaped(case.under(row.conditions), sample, start=decision)
    return method.start_cost, method.solve().lower_bound
