"""All that scoring, analysis, scheduling, plots and the command know of an estimator.

An estimator has two hooks, in the manner of scikit-learn's tags: ``__skopf_method__`` gives its
`Method`, and ``__skopf_fitted__`` its `Fitted`. Only this file calls them from outside.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skopf._typing import Array
from skopf.inputs.columns import Forecasts
from skopf.interface.support import Method
from skopf.problems import Formulation, Problem
from skopf.problems.components.coupling import Coupling
from skopf.solvers.commitment.fixed import with_fixed_statuses
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.solution import Committed, Prices, Solution
from skopf.uncertainty import ErrorModel


class Horizon(NamedTuple):
    """Consecutive periods to decide together."""

    case: Formulation  # With the storage, and without the periods' conditions.
    forecasts: Forecasts
    coupling: Coupling
    scenarios: Array | None  # (n_periods, K, n_buses), if the caller gave loads to solve for.
    tolerance: float  # The proven gap at which a search may stop.
    deadline: float  # When it must, on the clock of `time.monotonic`.

    def under(self, status: Array) -> "Horizon":
        """With these statuses as conditions, and so with no search for them."""
        if self.coupling.switches is None:
            return self
        conditions = self.forecasts.conditions.with_statuses(status, self.case.grid.generator_names)
        coupling = with_fixed_statuses(self.coupling, status)
        return self._replace(
            forecasts=Forecasts(self.forecasts.loads, conditions), coupling=coupling
        )


class Plan(NamedTuple):
    """An estimator's answer to a `Horizon`."""

    decisions: Array  # (n_periods, case.n_decisions)
    exact: Solution | None = None  # With its cost and bound, if it is a sample's optimum.
    status: Array | None = None  # (n_periods, n_generators), if the coupling has switches.
    gap: float | None = None  # What a search for statuses proved, in the estimator's own objective.
    is_proven: bool = True  # Whether that search reached the tolerance.

    @classmethod
    def committed(cls, found: Committed, *, is_exact: bool = False) -> "Plan":
        status, decisions, cost, bound = found.best
        exact = Solution(decisions, cost, bound) if is_exact else None
        return cls(decisions, exact, status, found.best.gap, found.is_proven)


@dataclass(frozen=True, eq=False)
class Fitted:
    """What a fitted estimator offers besides ``predict`` and ``score``."""

    method: Method
    problem: Problem  # As it was fitted, whatever ``set_params`` did later.
    formulation: Formulation  # Without any row's conditions.
    uncertainty: ErrorModel
    n_jobs: int | None
    read: Callable[[Any], Forecasts]  # Checks an ``X`` against the columns seen in ``fit``.
    decide_horizon: Callable[[Horizon], Plan]
    # Each period's prices, with ``(n_periods, n_generators)`` statuses fixed.
    price_horizon: Callable[[Horizon, Array], list[Prices]]
    # For tuning: given some rows, a function from values of parameters to the rows' decisions.
    sweep: Callable[[Forecasts], Callable[..., Array]]
    own_samples: Callable[[Horizon], list[Sample]] | None = None  # Those that it solves a day on.
    sampling: str = "tail"  # How a sample to audit it on is drawn.
    gap: tuple[float, float] | None = None  # And its error, if the fit checked itself.
    has_margins: bool = False  # Whether ``predict_margins`` answers.
    history: Callable[[], list[dict[str, Any]]] = list  # skorch's record of each epoch.
    # A fitted copy with other values of the parameters that its fit does not depend on.
    with_settings: Callable[..., Any] = field(kw_only=True)


def unwrap(estimator: Any) -> tuple[Any, list[Pipeline]]:
    """The estimator inside any pipelines and searches, and the steps that ``X`` passes first."""
    if isinstance(estimator, Pipeline):
        inner, steps = unwrap(estimator[-1])
        return inner, [estimator[:-1], *steps] if len(estimator) > 1 else steps
    if hasattr(estimator, "best_estimator_"):
        return unwrap(estimator.best_estimator_)
    if not hasattr(estimator, "__skopf_fitted__"):
        check_is_fitted(estimator)
        raise TypeError(
            "Expected a skopf estimator, a Pipeline that ends in one, or a refitted search over "
            f"one; got a {type(estimator).__name__}."
        )
    return estimator, []


def fitted(estimator: Any) -> Fitted:
    """Of an estimator, a pipeline or a search. It raises ``NotFittedError`` before a fit."""
    return unwrap(estimator)[0].__skopf_fitted__()


def is_unfitted_solver(estimator: Any) -> bool:
    """Whether it is an exact method that still needs its fit, for which any forecasts will do."""
    is_exact = hasattr(estimator, "__skopf_method__") and estimator.__skopf_method__().is_exact
    return is_exact and not hasattr(estimator, "formulation_")
