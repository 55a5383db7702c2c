"""The baselines that model no uncertainty."""

from numbers import Real
from typing import Any, ClassVar

import numpy as np
from sklearn.utils._param_validation import Interval, StrOptions

from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.estimators.base import DispatchEstimator
from skopf.inputs.columns import Forecasts
from skopf.problems import Formulation, Problem
from skopf.solvers.deterministic import KnownLoad
from skopf.uncertainty import ErrorModel

_MARGIN = Interval(Real, 0, None, closed="left")


class FixedMarginDispatch(DispatchEstimator):
    """The deterministic DC-OPF at the forecast, plus a fixed margin: the usual practice.

    With reserves, it buys the margin as the cheapest up and down reserve. Without them, it
    dispatches for a load that is higher by the margin. A margin of 0 ignores uncertainty.

    Parameters
    ----------
    problem : RiskLimitingDispatch or ReserveScheduling
        The grid and its prices.
    margin : float, default=0
        The upward margin.
    down_margin : float, optional
        The down reserve, where the problem has reserves. By default the same as ``margin``.
    unit : {"share", "MW"}, default="share"
        Whether margins are shares of the forecast's total absolute load, or MW.
    uncertainty : error model, optional
        Only ``score`` uses it.
    n_jobs : int, optional
        Workers. By default all free cores, or joblib's ``parallel_config``.

    Attributes
    ----------
    uncertainty_ : error model
        The fitted copy of ``uncertainty``.
    n_features_in_ : int
        The number of buses and condition columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Set if ``X`` had labelled columns.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **DispatchEstimator._parameter_constraints,
        "margin": [_MARGIN],
        "down_margin": [_MARGIN, None],
        "unit": [StrOptions({"share", "MW"})],
    }

    def __init__(
        self,
        problem: Problem,
        *,
        margin: float = 0.0,
        down_margin: float | None = None,
        unit: str = "share",
        uncertainty: ErrorModel | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.problem = problem
        self.margin = margin
        self.down_margin = down_margin
        self.unit = unit
        self.uncertainty = uncertainty
        self.n_jobs = n_jobs

    def _fit(self, forecasts: Forecasts, previous: dict[str, Any]) -> None:
        """There is nothing to learn."""

    def _decide(self, forecasts: Forecasts) -> Array:
        self._require_finite(loads := forecasts.loads)
        down = self.margin if self.down_margin is None else self.down_margin
        sizes = np.abs(loads).sum(axis=1) if self.unit == "share" else np.ones(len(loads))
        tasks = (
            (self.formulation_, forecasts[i], self.margin * size, down * size)
            for i, size in enumerate(sizes)
        )
        return np.array(list(run_tasks(_dispatch, tasks, len(loads), self.n_jobs, "Solving")))


def _dispatch(case: Formulation, row: Forecasts, up: float, down: float) -> Array:
    formulation, forecast = case.under(row.conditions), row.loads
    # A new LP for each row, so that ties are never broken by the row before.
    model = KnownLoad(formulation, hold_reserves=True)
    if formulation.reserves:
        model.require([up if reserve.direction > 0 else down for reserve in formulation.reserves])
    elif size := np.abs(forecast).sum():
        forecast = forecast + up * np.abs(forecast) / size
    return model.solve(forecast)[1]
