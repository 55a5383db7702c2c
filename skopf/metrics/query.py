"""A fitted estimator together with the forecasts that it is asked about."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skopf._typing import Array
from skopf.inputs.columns import Forecasts, split_conditions
from skopf.inputs.loads import check_outcomes
from skopf.problems import Formulation, Problem
from skopf.uncertainty import ErrorModel


@dataclass(frozen=True, eq=False)
class Query:
    """All that scoring, analysis and plots need of an estimator."""

    estimator: Any  # The skopf estimator inside any pipelines and searches.
    given: Any  # X as the user passed it.
    transformed: Any  # X as that estimator gets it.
    forecasts: Forecasts

    @classmethod
    def of(cls, estimator: Any, X: Any) -> "Query":
        inner, transformed = _unwrap(estimator, X)
        return cls(inner, X, transformed, inner._read(transformed))

    @property
    def formulation(self) -> Formulation:
        """Without the rows' conditions."""
        return self.estimator.formulation_

    @property
    def problem(self) -> Problem:
        return self.estimator._fitted_params["problem"]

    @property
    def uncertainty(self) -> ErrorModel:
        return self.estimator.uncertainty_

    @property
    def index(self) -> pd.Index | None:
        return self.given.index if isinstance(self.given, pd.DataFrame) else None

    def decisions(self) -> Array:
        return self.estimator.predict(self.transformed)

    def outcomes(self, y: Any) -> Array:
        """The loads that came true, as ``(n, K, n_buses)``."""
        grid = self.formulation.grid
        table = split_conditions(self.given, grid)[0] if self.forecasts.conditions else self.given
        return check_outcomes(y, table, grid, self.forecasts.loads)


def _unwrap(estimator: Any, X: Any) -> tuple[Any, Any]:
    if isinstance(estimator, Pipeline):
        return _unwrap(estimator[-1], estimator[:-1].transform(X) if len(estimator) > 1 else X)
    if hasattr(estimator, "best_estimator_"):
        return _unwrap(estimator.best_estimator_, X)
    if not hasattr(estimator, "_read"):
        check_is_fitted(estimator)
        raise TypeError(
            "Expected a skopf estimator, a Pipeline that ends in one, or a refitted search over "
            f"one; got a {type(estimator).__name__}."
        )
    return estimator, X
