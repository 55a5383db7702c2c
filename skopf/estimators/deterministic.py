"""The baselines that model no uncertainty."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from sklearn.utils._param_validation import Interval, StrOptions

from skopf._typing import Array
from skopf.estimators.base import DispatchEstimator
from skopf.inputs.columns import Forecasts
from skopf.interface.fitted import Horizon, Plan
from skopf.problems import Formulation, Problem
from skopf.solvers.day import solve_known_day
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
    feature_names_in_ : ndarray of shape (n_features,)
        Set if ``X`` had labelled columns.
    """

    _method = "fixed"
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

    def _row_solver(self, n_rows: int) -> Callable[[Forecasts], Array]:
        return partial(_dispatch, self.formulation_, self._margins(), self.unit)

    def _decide_horizon(self, horizon: Horizon) -> Plan:
        forecasts = horizon.forecasts
        loads, reserves = _targets(horizon.case, self._margins(), self.unit, forecasts.loads)
        rows = [horizon.case.undeployed().under(forecasts.conditions[t]) for t in range(len(loads))]
        return Plan(solve_known_day(rows, loads, horizon.coupling, reserves)[1])

    def _margins(self) -> tuple[float, float]:
        return self.margin, self.margin if self.down_margin is None else self.down_margin


def _targets(
    case: Formulation, margins: tuple[float, float], unit: str, forecasts: Array
) -> tuple[Array, Array]:
    """The loads to dispatch for, and the MW of each reserve to hold."""
    (up, down), totals = margins, np.abs(forecasts).sum(axis=1, keepdims=True)
    sizes = totals if unit == "share" else np.ones(totals.shape)
    if not case.reserves:
        forecasts = forecasts + up * sizes * np.abs(forecasts) / np.where(totals > 0, totals, 1)
    return forecasts, sizes * [up if reserve.direction > 0 else down for reserve in case.reserves]


def _dispatch(case: Formulation, margins: tuple[float, float], unit: str, row: Forecasts) -> Array:
    loads, reserves = _targets(case, margins, unit, row.loads)
    # A new LP for each row, so that ties are never broken by the row before.
    model = KnownLoad(case.undeployed().under(row.conditions[0]), hold_reserves=True)
    model.require(list(reserves[0]))
    return model.solve(loads[0])[1]
