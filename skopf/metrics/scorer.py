"""The metric as a scikit-learn scorer."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skopf._typing import Array, Seed
from skopf.inputs.loads import check_outcomes
from skopf.metrics.cost import (
    N_SCENARIOS,
    FreshScenarios,
    GivenScenarios,
    Scenarios,
    check_sample_size,
    total_costs,
)
from skopf.problems import Formulation, Problem, formulate
from skopf.uncertainty.labels import in_bus_order
from skopf.uncertainty.sampling import ErrorModel, check_error_model, resolve_seed


def unwrap(estimator: Any, X: Any) -> tuple[Any, Any]:
    """Reach the skopf estimator inside pipelines and fitted searches, and the input it gets."""
    if isinstance(estimator, Pipeline):
        return unwrap(estimator[-1], estimator[:-1].transform(X) if len(estimator) > 1 else X)
    if hasattr(estimator, "best_estimator_"):
        return unwrap(estimator.best_estimator_, X)
    if not hasattr(estimator, "_check_forecasts"):
        check_is_fitted(estimator)
        raise TypeError(
            "Expected a skopf estimator, a Pipeline that ends in one, or a refitted search over "
            f"one; got a {type(estimator).__name__}."
        )
    return estimator, X


@dataclass(frozen=True)
class CostScorer:
    problem: Problem | None = None
    uncertainty: ErrorModel | None = None
    n_scenarios: int = N_SCENARIOS
    seed: int = 0
    n_jobs: int | None = None

    def __call__(self, estimator: Any, X: ArrayLike, y: ArrayLike | None = None) -> float:
        inner, X_inner = unwrap(estimator, X)
        formulation, scenarios = self.world(inner, inner._check_forecasts(X_inner), X, y)
        return -float(self.costs(formulation, scenarios, inner, inner.predict(X_inner)).mean())

    def world(
        self, estimator: Any, forecasts: Array, X: Any, y: ArrayLike | None
    ) -> tuple[Formulation, Scenarios]:
        """The prices and scenarios to score in: those pinned, or else the estimator's own."""
        formulation = estimator._formulation if self.problem is None else formulate(self.problem)
        if y is not None:
            outcomes = check_outcomes(y, X, formulation.grid, forecasts)
            return formulation, GivenScenarios(outcomes)
        errors = self.errors(estimator)
        return formulation, FreshScenarios(errors, forecasts, self.n_scenarios, self.seed)

    def errors(self, estimator: Any) -> ErrorModel:
        if self.uncertainty is None:
            return estimator.uncertainty_
        return in_bus_order(self.uncertainty, estimator._formulation.grid)

    def costs(
        self, formulation: Formulation, scenarios: Scenarios, estimator: Any, decisions: Array
    ) -> Array:
        own, grid = estimator._formulation.grid, formulation.grid
        if own is not grid and any(
            getattr(own, field).tolist() != getattr(grid, field).tolist()
            for field in ("bus_ids", "generator_bus")
        ):
            raise ValueError(
                f"An estimator for {own!r} cannot be scored on {grid!r}: the buses or the "
                "generators differ."
            )
        n_jobs = estimator.n_jobs if self.n_jobs is None else self.n_jobs
        return total_costs(formulation, formulation.check_decisions(decisions), scenarios, n_jobs)


def make_cost_scorer(
    *,
    problem: Problem | None = None,
    uncertainty: ErrorModel | None = None,
    n_scenarios: int = N_SCENARIOS,
    random_state: Seed = 0,
    n_jobs: int | None = None,
) -> CostScorer:
    """Make a scorer for ``scoring=``, which returns minus the mean out-of-sample cost.

    An estimator's own ``score`` uses its own prices and error model, so a search over either would
    reward the candidate that assumes the easiest world. Pin them here to score all in one.

    Parameters
    ----------
    problem : RiskLimitingDispatch or ReserveScheduling, optional
        The prices to score at. By default each estimator's own.
    uncertainty : error model, optional
        The source of scenarios, already fitted if it learns. By default each estimator's own.
        Where ``y`` is given, the scorer uses those loads instead.
    n_scenarios : int, default=500
        Scenarios a forecast.
    random_state : int, Generator, RandomState or None, default=0
        Fixes the scenarios, once, for all calls. With 0 they are those of ``score``.
    n_jobs : int, optional
        Workers. By default the estimator's setting.

    Returns
    -------
    callable
        ``scorer(estimator, X, y=None)``. It sees through a ``Pipeline`` or a fitted search.
    """
    check_sample_size(n_scenarios)
    if problem is not None:
        formulate(problem)
    if uncertainty is not None:
        check_error_model(uncertainty)
    # Copies, so that set_params on an estimator that shares them cannot move the pinned world.
    problem, uncertainty = deepcopy((problem, uncertainty))
    return CostScorer(problem, uncertainty, n_scenarios, resolve_seed(random_state), n_jobs)
