"""The baseline that sizes reserves by quantiles of the error."""

from collections.abc import Callable
from copy import copy
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from sklearn.utils._param_validation import Interval, StrOptions

from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.estimators.base import DispatchEstimator
from skopf.first_stage.calibrate import measure_layout
from skopf.first_stage.margins.clearing import Clearing
from skopf.first_stage.margins.committed import QuantileDay
from skopf.first_stage.margins.quantiles import (
    DISPATCHES,
    QuantileRow,
    Quantiles,
    decide_rows,
    quantile_decision,
)
from skopf.inputs.columns import Forecasts
from skopf.interface.fitted import Horizon, Plan
from skopf.problems import Problem
from skopf.solvers.commitment.progress import Limits
from skopf.solvers.commitment.search import commit
from skopf.solvers.solution import Prices
from skopf.uncertainty.sampling import ErrorModel, Purpose, stream

_SHARE = Interval(Real, 0, 1, closed="neither")


class QuantileMarginDispatch(DispatchEstimator):
    """A baseline that holds deliverable reserves for quantiles of the total forecast error.

    It dispatches for the forecast, and holds the cheapest reserves that cover those quantiles of
    each island's error, given the forecast. All flow limits hold at the dispatch, with all up
    reserve deployed, and with all down reserve deployed. Without reserves, it dispatches for the
    upper quantile. The supply that the problem's outages take away counts as error, with each
    outage's exact probability. If the errors are so biased that the forecast lies outside the two
    quantiles, it dispatches for the nearer quantile. A margin that would cost more than the penalty
    is given up.

    The problem's ``risk`` changes only the score.

    Parameters
    ----------
    problem : RiskLimitingDispatch or ReserveScheduling
        The grid and its prices.
    quantile : float, default=0.975
        The chance that the up reserve is enough.
    down_quantile : float, optional
        The chance that the down reserve is enough, such as 0.975. By default ``quantile``.
        It needs a problem with reserves.
    line_quantile : float, default=0.9
        Each line keeps a margin for this quantile of its own flow's error. 0.5 is no margin.
    dispatch : {"forecast", "low", "high"}, default="forecast"
        Where the dispatch lies between the two quantiles. At ``"low"``, up reserve covers the whole
        range, which is cheaper where deployment is free; at ``"high"``, down reserve does.
        Without reserves it has no effect.
    uncertainty : error model, optional
        By default :class:`GaussianErrors`, or :class:`HistoricalErrors` if ``fit`` gets ``y``.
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

    _method = "quantile"
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **DispatchEstimator._parameter_constraints,
        "quantile": [_SHARE],
        "down_quantile": [_SHARE, None],
        "line_quantile": [_SHARE],
        "dispatch": [StrOptions(set(DISPATCHES))],
    }

    def __init__(
        self,
        problem: Problem,
        *,
        quantile: float = 0.975,
        down_quantile: float | None = None,
        line_quantile: float = 0.9,
        dispatch: str = "forecast",
        uncertainty: ErrorModel | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.problem = problem
        self.quantile = quantile
        self.down_quantile = down_quantile
        self.line_quantile = line_quantile
        self.dispatch = dispatch
        self.uncertainty = uncertainty
        self.n_jobs = n_jobs

    def _fit(self, forecasts: Forecasts, previous: dict[str, Any]) -> None:
        if self.down_quantile is not None and not self.formulation_.reserves:
            raise ValueError("down_quantile needs a problem with reserves: a ReserveScheduling.")
        rng = stream(Purpose.TRAINING, self._seed)
        layout = measure_layout(self.formulation_, self._errors, forecasts, rng)
        # Each row's own draws carry the bias.
        layout = layout._replace(bias=np.zeros(len(layout.bias)))
        self._clearing = Clearing(self.formulation_, layout, priced=False)

    def _row_solver(self, n_rows: int) -> Callable[[Forecasts], Array]:
        return partial(quantile_decision, self._clearing, self._errors, self._quantiles())

    def _decide_horizon(self, horizon: Horizon) -> Plan:
        day = self._periods(horizon), self._quantiles(), horizon.coupling
        if horizon.coupling.switches is None:
            return Plan(decide_rows(*day))
        found = commit(QuantileDay(*day), Limits(horizon.tolerance, horizon.deadline))
        return Plan.committed(found)

    def _price_horizon(self, horizon: Horizon, status: Array) -> list[Prices]:
        rows = self._periods(horizon)
        if horizon.coupling.switches is not None:  # Its margins are set before the statuses are.
            return QuantileDay(rows, self._quantiles(), horizon.coupling).prices(status)
        decide_rows(rows, self._quantiles(), horizon.coupling)
        return [row.lp.prices(row.row_prices) for row in rows]

    def _periods(self, horizon: Horizon) -> list[QuantileRow]:
        clearing = Clearing(horizon.case, self._clearing.layout, priced=False)
        return self._rows(clearing, horizon.forecasts, horizon.coupling.switches is not None)

    def _sweep(self, forecasts: Forecasts) -> Callable[..., Array]:
        rows = self._rows(self._clearing, forecasts)  # Their draws serve for all settings.

        def decide(**params: Any) -> Array:
            quantiles = copy(self).set_params(**params)._quantiles()
            return np.array([row.decide(quantiles) for row in rows])

        return decide

    def _rows(
        self, clearing: Clearing, rows: Forecasts, may_stop: bool = False
    ) -> list[QuantileRow]:
        tasks = ((clearing, self._errors, rows[t : t + 1], may_stop) for t in range(len(rows)))
        return list(run_tasks(QuantileRow, tasks, len(rows), self.n_jobs))

    def _quantiles(self) -> Quantiles:
        down = self.quantile if self.down_quantile is None else self.down_quantile
        return Quantiles(self.quantile, down, self.line_quantile, self.dispatch)
