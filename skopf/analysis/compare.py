"""Several methods side by side, on the same scenarios."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.frozen import FrozenEstimator

from skopf._typing import Array, Seed
from skopf.analysis.baselines import BASELINES, Baselines, check_baselines, foresight_costs
from skopf.exceptions import DataWarning
from skopf.inputs.time_index import times_of
from skopf.interface.fitted import is_unfitted_solver
from skopf.metrics.query import Query
from skopf.metrics.scenarios import N_SCENARIOS
from skopf.metrics.scorer import CostScorer, check_same_layout, make_cost_scorer
from skopf.problems import Problem
from skopf.uncertainty.sampling import ErrorModel


def compare(
    estimators: Mapping[str, Any] | Sequence[Any],
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    reference: str | None = None,
    baselines: Sequence[str] = ("deterministic", "margin", "quantile", "foresight"),
    problem: Problem | None = None,
    uncertainty: ErrorModel | None = None,
    n_scenarios: int = N_SCENARIOS,
    random_state: Seed = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Tabulate the out-of-sample cost and the speed of fitted estimators, and of baselines.

    All are scored on the same scenarios and at the same prices. These are the first estimator's,
    unless ``problem`` or ``uncertainty`` is given.

    Parameters
    ----------
    estimators : dict of name to estimator, or list of estimators
        Fitted estimators, pipelines or searches. An unfitted :class:`SAASolver` will do: unless it
        has an error model of its own, it gets the one that all are scored on.
    X : array-like of shape (n, n_buses)
        Test forecasts in MW, and in a DataFrame any conditions.
    y : array-like of shape (n, n_buses) or (n, K, n_buses), optional
        The loads to score on, in place of drawn scenarios.
    reference : str, optional
        The row that gaps are measured from. By default the first ``SAASolver``, or the first row.
    baselines : sequence of {"deterministic", "margin", "quantile", "foresight"}, default=all
        Rows to add. *Ignoring uncertainty* is the DC-OPF at the forecast. *Fixed reserve margin*
        is :class:`FixedMarginDispatch`, with the margin that does best on separate scenarios,
        which is kept in ``attrs["margin"]``. *Quantile margins* is
        :class:`QuantileMarginDispatch`, tuned alike, with ``attrs["quantiles"]`` and
        ``attrs["dispatch"]``. *Perfect foresight* knows each scenario in advance, so nothing can
        beat it; it takes one LP per scenario.
    problem : RiskLimitingDispatch or ReserveScheduling, optional
        The prices to score at.
    uncertainty : error model, optional
        The source of scenarios, already fitted if it learns.
    n_scenarios : int, default=500
        Scenarios per forecast.
    random_state : int, Generator, RandomState or None, default=0
        Fixes the scenarios. With 0 they are those of ``score``.
    n_jobs : int, optional
        Workers for scoring and for the baselines.

    Returns
    -------
    DataFrame
        One row per method. ``cost`` is the mean in $/h. ``gap_percent`` is its excess over the
        reference, and ``gap_se_percent`` the standard error of that, paired by forecast.
        Where ``X`` is indexed by time, it comes from blocks of about a day, because forecast errors
        persist from hour to hour.
        ``seconds_per_decision`` is the time of one ``predict(X)`` divided by ``n``.
    """
    scorer = make_cost_scorer(
        problem=problem,
        uncertainty=uncertainty,
        n_scenarios=n_scenarios,
        random_state=random_state,
        n_jobs=n_jobs,
    )
    methods = _queries(named(estimators), X, y, scorer)
    baselines = check_baselines(baselines, list(BASELINES))
    names = [*methods, *(BASELINES[name] for name in baselines)]
    if len(set(names)) < len(names):
        raise ValueError(f"Each method needs a name of its own, but the names are {names}.")
    exact = (name for name, query in methods.items() if query.fitted.method.is_exact)
    reference = next(exact, names[0]) if reference is None else reference
    if reference not in names:
        raise ValueError(f"reference must be one of {names}; got {reference!r}.")

    first = methods[names[0]]
    scoring, notes = scorer.scoring_set(first, y), {"reference": reference}
    for query in methods.values():
        check_same_layout(query, scoring.formulation)
    if simple := [name for name in baselines if name != "foresight"]:
        makers = Baselines(first, scorer)
        for name in simple:
            fitted, tuned = makers.tuned(name)
            methods[BASELINES[name]] = Query.of(fitted, makers.X)
            notes.update(tuned)

    costs, seconds = {}, {}
    for name, query in methods.items():
        start = perf_counter()
        decisions = query.decisions()
        seconds[name] = (perf_counter() - start) / len(decisions)
        costs[name] = scoring.evaluate(decisions, scorer.workers(query))[:, 0]
    if "foresight" in baselines:
        costs[BASELINES["foresight"]] = foresight_costs(scoring, n_jobs)
    table = gap_table(pd.DataFrame(costs, index=first.index)[names], reference)
    table["seconds_per_decision"] = pd.Series(seconds)
    table.attrs.update(notes)
    return table


def gap_table(costs: pd.DataFrame, reference: str) -> pd.DataFrame:
    """Summarise costs that have one row per forecast and one column per method."""
    excess = 100 * costs.sub(costs[reference].to_numpy(), axis=0) / abs(costs[reference].mean())
    sums = (excess - excess.mean()).groupby(_blocks(costs.index)).sum()
    error = sums.std() * np.sqrt(len(sums)) / len(excess)
    columns = {"cost": costs.mean(), "gap_percent": excess.mean(), "gap_se_percent": error}
    return pd.DataFrame(columns).rename_axis("method")


def _blocks(index: pd.Index) -> Array:
    """Rows that count as independent: runs in time, or single rows if there are no times.

    A run is a day, but their number is held between one and two times the root of the number of
    rows, so that their length and their number both grow with the data.
    """
    n = len(index)
    levels = (times_of(index.get_level_values(i)) for i in range(index.nlevels))
    times = next((level for level in levels if isinstance(level, pd.DatetimeIndex)), None)
    if times is None or times.hasnans:
        return np.arange(n)
    count = min(n, math.ceil(np.clip(len(set(times.date)), n**0.5, 2 * n**0.5)))
    return np.argsort(times.argsort(kind="stable")) * count // n


def named(estimators: Any) -> dict[str, Any]:
    """Estimators by name, from a dict, from ``(name, estimator)`` pairs or from a plain list."""
    if isinstance(estimators, Mapping):
        estimators = list(estimators.items())
    elif not isinstance(estimators, Iterable):
        estimators = [estimators]
    result: dict[str, Any] = {}
    for entry in estimators:
        stem, estimator = entry if isinstance(entry, tuple) else (type(entry).__name__, entry)
        name, number = stem, 1
        while name in result:
            name = f"{stem} ({(number := number + 1)})"
        result[name] = estimator
    if not result:
        raise ValueError("estimators is empty.")
    return result


def _queries(methods: dict[str, Any], X: Any, y: Any, scorer: CostScorer) -> dict[str, Query]:
    """Ask each estimator about ``X``, after fitting the solvers that are not fitted."""
    waiting = [name for name, method in methods.items() if is_unfitted_solver(method)]
    queries = {name: Query.of(method, X) for name, method in methods.items() if name not in waiting}
    # Solvers with an error model of their own go first, as the others may need it.
    for name in sorted(waiting, key=lambda name: methods[name].uncertainty is None):
        solver = deepcopy(methods[name])  # A clone would forget what its error model has learned.
        source = next((queries[other] for other in methods if other in queries), None)
        if solver.uncertainty is None:
            errors = scorer.uncertainty if source is None else scorer.errors(source)
            if errors is None and y is not None:
                warnings.warn(
                    f"{name} is not fitted, and y is for scoring only, so it solves for the "
                    "default 5% errors. Fit it on past forecasts and loads, or pass uncertainty=.",
                    DataWarning,
                    stacklevel=3,
                )
            solver.uncertainty = None if errors is None else FrozenEstimator(errors)
        by_bus = X if source is None else source.transformed
        queries[name] = replace(Query.of(solver.fit(by_bus), by_bus), given=X)
    return {name: queries[name] for name in methods}
