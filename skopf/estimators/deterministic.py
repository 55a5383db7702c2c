"""The baselines that model no uncertainty."""

from numbers import Real
from typing import Any, ClassVar

import numpy as np
from sklearn.utils._param_validation import Interval, StrOptions

from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.estimators.base import DispatchEstimator
from skopf.grid.conditions import Conditions
from skopf.inputs.columns import Forecasts
from skopf.problems import Formulation, Problem
from skopf.problems.coupling import Coupling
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
        self._require_finite(forecasts.loads)
        loads, reserves = self._targets(forecasts.loads)
        tasks = (
            (self.formulation_, forecasts.conditions[i], load, reserves[i])
            for i, load in enumerate(loads)
        )
        return np.array(list(run_tasks(_dispatch, tasks, len(loads), self.n_jobs, "Solving")))

    def _schedule(self, case: Formulation, forecasts: Forecasts, coupling: Coupling) -> Array:
        loads, reserves = self._targets(forecasts.loads)
        rows = [case.under(forecasts.conditions[t]) for t in range(len(loads))]
        return solve_known_day(rows, loads, coupling, reserves)[1]

    def _targets(self, forecasts: Array) -> tuple[Array, Array]:
        """The loads to dispatch for, and the MW of each reserve to hold."""
        totals = np.abs(forecasts).sum(axis=1, keepdims=True)
        sizes = totals if self.unit == "share" else np.ones(totals.shape)
        down = self.margin if self.down_margin is None else self.down_margin
        margins = [self.margin if r.direction > 0 else down for r in self.formulation_.reserves]
        if not margins:
            raised = self.margin * sizes * np.abs(forecasts)
            forecasts = forecasts + raised / np.where(totals > 0, totals, 1)
        return forecasts, sizes * margins


def _dispatch(case: Formulation, conditions: Conditions, load: Array, reserves: Array) -> Array:
    # A new LP for each row, so that ties are never broken by the row before.
    model = KnownLoad(case.under(conditions), hold_reserves=True)
    model.require(list(reserves))
    return model.solve(load)[1]
