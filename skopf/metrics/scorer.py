"""The metric as a scikit-learn scorer."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import MetadataRequest

from skopf._typing import Array, Seed
from skopf.grid.conditions import Conditions
from skopf.metrics.cost import METRICS, evaluate
from skopf.metrics.query import Query
from skopf.metrics.scenarios import (
    N_SCENARIOS,
    FreshScenarios,
    GivenScenarios,
    Scenarios,
    check_sample_size,
)
from skopf.problems import Formulation, Problem, formulate
from skopf.problems.price_check import checked_conditions
from skopf.uncertainty.labels import in_bus_order
from skopf.uncertainty.sampling import ErrorModel, check_error_model, for_loads, resolve_seed


@dataclass(frozen=True, eq=False)
class ScoringSet:
    """The prices, conditions and scenarios that decisions are scored in."""

    formulation: Formulation
    conditions: Conditions
    scenarios: Scenarios

    def evaluate(self, decisions: Array, n_jobs: int | None, *, shortfall: bool = False) -> Array:
        feasible = self.formulation.check_decisions(decisions, self.conditions)
        return evaluate(
            self.formulation, self.conditions, feasible, self.scenarios, n_jobs, shortfall=shortfall
        )


@dataclass(unsafe_hash=True)
class CostScorer:
    problem: Problem | None = None
    uncertainty: ErrorModel | None = None
    n_scenarios: int = N_SCENARIOS
    seed: int = 0
    n_jobs: int | None = None
    metric: str = "cost"
    weight_request: bool | str | None = None

    def __call__(
        self,
        estimator: Any,
        X: ArrayLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        query = Query.of(estimator, X)
        weights = _row_weights(sample_weight, len(query.forecasts))
        scoring, column = self.scoring_set(query, y), METRICS.index(self.metric)
        figures = scoring.evaluate(query.decisions(), self.workers(query), shortfall=column > 0)
        return -float(np.average(figures[:, column], weights=weights))

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Ask for ``sample_weight`` under scikit-learn's metadata routing."""
        self.weight_request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=self.weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        """scikit-learn asks this of the scorers in a dict."""
        return True

    def scoring_set(self, query: Query, y: ArrayLike | None) -> ScoringSet:
        """What is pinned, or else the estimator's own."""
        formulation = query.formulation if self.problem is None else formulate(self.problem)
        check_same_layout(query, formulation)
        loads, conditions = query.forecasts.loads, query.forecasts.conditions
        if conditions and formulation.grid is not query.formulation.grid:
            table = query.forecasts.to_frame(query.formulation.grid)
            conditions = checked_conditions(table, formulation, len(loads))
        if y is not None:
            return ScoringSet(formulation, conditions, GivenScenarios(query.outcomes(y)))
        fresh = FreshScenarios(self.errors(query), loads, self.n_scenarios, self.seed)
        return ScoringSet(formulation, conditions, fresh)

    def errors(self, query: Query) -> ErrorModel:
        if self.uncertainty is None:
            return query.fitted.uncertainty
        grid = query.formulation.grid
        return for_loads(in_bus_order(self.uncertainty, grid), grid)

    def workers(self, query: Query) -> int | None:
        return query.fitted.n_jobs if self.n_jobs is None else self.n_jobs


def check_same_layout(query: Query, formulation: Formulation) -> None:
    own, grid = query.formulation.grid, formulation.grid
    if own is not grid and any(
        getattr(own, field).tolist() != getattr(grid, field).tolist()
        for field in ("bus_ids", "generator_bus", "renewable_bus", "renewable_capacity")
    ):
        raise ValueError(
            f"An estimator for {own!r} cannot be scored on {grid!r}: their buses, generators or "
            "renewables differ."
        )


def _row_weights(sample_weight: ArrayLike | None, n_rows: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, dtype=float)
    if weights.shape not in ((), (n_rows,)):
        raise ValueError(f"sample_weight needs shape ({n_rows},); it has shape {weights.shape}.")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.sum() > 0):
        raise ValueError("sample_weight must be finite, not negative, and not all zero.")
    return np.full(n_rows, weights)


def make_cost_scorer(
    *,
    metric: str = "cost",
    problem: Problem | None = None,
    uncertainty: ErrorModel | None = None,
    n_scenarios: int = N_SCENARIOS,
    random_state: Seed = 0,
    n_jobs: int | None = None,
) -> CostScorer:
    """Make a scorer for ``scoring=``, which returns minus the mean out-of-sample cost or shortfall.

    An estimator's own ``score`` uses its own prices and error model, so a search over either would
    reward the candidate that assumes the easiest ones. Fix them here to score all alike.

    Parameters
    ----------
    metric : {"cost", "shortfall", "shortfall_probability", "curtailment"}, default="cost"
        The cost in $/h, the expected MW unserved, the chance that over 1 kW is unserved, or the
        expected MW of renewables curtailed.
    problem : RiskLimitingDispatch or ReserveScheduling, optional
        The prices to score at. By default each estimator's own.
    uncertainty : error model, optional
        The source of scenarios, already fitted if it learns. By default each estimator's own.
        Where ``y`` is given, the scorer uses those loads instead.
    n_scenarios : int, default=500
        Scenarios per forecast.
    random_state : int, Generator, RandomState or None, default=0
        Fixes the scenarios, once, for all calls. With 0 they are those of ``score``.
    n_jobs : int, optional
        Workers. By default the estimator's setting.

    Returns
    -------
    callable
        ``scorer(estimator, X, y=None, sample_weight=None)``. It also takes a ``Pipeline`` or a
        fitted search. Under metadata routing, ``set_score_request`` asks for the weights.
    """
    if metric not in METRICS:
        raise ValueError(f"metric must be one of {', '.join(METRICS)}; got {metric!r}.")
    check_sample_size(n_scenarios)
    if problem is not None:
        formulate(problem)
    if uncertainty is not None:
        check_error_model(uncertainty)
    # Copies, so that set_params on an estimator that shares them cannot move what is pinned.
    problem, uncertainty = deepcopy((problem, uncertainty))
    return CostScorer(problem, uncertainty, n_scenarios, resolve_seed(random_state), n_jobs, metric)
