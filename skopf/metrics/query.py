"""A fitted estimator together with the forecasts that it is asked about."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from skopf._typing import Array
from skopf.inputs.columns import Forecasts, split_conditions
from skopf.inputs.loads import check_outcomes
from skopf.interface.fitted import Fitted, fitted, unwrap
from skopf.problems import Formulation


@dataclass(frozen=True, eq=False)
class Query:
    """`fitted` is the estimator's interface, and `forecasts` are checked against it."""

    estimator: Any  # The skopf estimator inside any pipelines and searches.
    given: Any  # X as the user passed it.
    transformed: Any  # X as that estimator gets it.
    forecasts: Forecasts

    @classmethod
    def of(cls, estimator: Any, X: Any) -> "Query":
        (inner, steps), transformed = unwrap(estimator), X
        for step in steps:
            transformed = step.transform(transformed)
        return cls(inner, X, transformed, fitted(inner).read(transformed))

    @property
    def fitted(self) -> Fitted:
        return fitted(self.estimator)

    @property
    def formulation(self) -> Formulation:
        """Without the rows' conditions."""
        return self.fitted.formulation

    @property
    def index(self) -> pd.Index | None:
        return self.given.index if isinstance(self.given, pd.DataFrame) else None

    def decisions(self) -> Array:
        return self.estimator.predict(self.transformed)

    def outcomes(self, y: Any) -> Array:
        """The actual loads, as ``(n, K, n_buses)``."""
        grid = self.formulation.grid
        table = split_conditions(self.given, grid)[0] if self.forecasts.conditions else self.given
        return check_outcomes(y, table, grid, self.forecasts.loads)
