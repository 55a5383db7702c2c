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
from skopf.problems.components.coupling import Coupling
from skopf.problems.model import FirstStageModel
from skopf.solvers.benders.deterministic import DeterministicOPF
from skopf.solvers.commitment.progress import Limits
from skopf.solvers.commitment.relaxation import KnownLoads
from skopf.solvers.commitment.search import commit
from skopf.solvers.solution import Prices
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
        rule, coupling = (horizon.case, self._margins(), self.unit), horizon.coupling
        opf, loads = _with_margins(*rule, horizon.forecasts, coupling)
        if coupling.switches is None:
            return Plan(opf.solve(loads)[1])
        found = commit(KnownLoads(opf, loads), Limits(horizon.tolerance, horizon.deadline))
        return Plan.committed(found)

    def _price_horizon(self, horizon: Horizon, status: Array) -> list[Prices]:
        case, rows, coupling, *_ = horizon.under(status)
        opf, loads = _with_margins(case, self._margins(), self.unit, rows, coupling)
        opf.solve(loads)
        return [period.prices() for period in opf.periods]

    def _margins(self) -> tuple[float, float]:
        return self.margin, self.margin if self.down_margin is None else self.down_margin


def _dispatch(case: Formulation, margins: tuple[float, float], unit: str, row: Forecasts) -> Array:
    # A new LP for each row, so that ties are never broken by the row before.
    opf, loads = _with_margins(case, margins, unit, row)
    return opf.solve(loads)[1][0]


def _with_margins(
    case: Formulation,
    margins: tuple[float, float],
    unit: str,
    rows: Forecasts,
    coupling: Coupling | None = None,
) -> tuple[DeterministicOPF, Array]:
    """The LP of one row, or with a ``coupling`` of consecutive rows, and the loads to pose."""
    (up, down), loads = margins, rows.loads
    demand = np.abs(loads) * (np.arange(loads.shape[1]) < case.grid.n_buses)  # No renewables.
    totals = demand.sum(axis=1, keepdims=True)
    sizes = totals if unit == "share" else np.ones(totals.shape)
    if not case.reserves:
        loads = loads + up * sizes * demand / np.where(totals > 0, totals, 1)
    reserves = sizes * [up if reserve.direction > 0 else down for reserve in case.reserves]
    periods = [case.undeployed().under(rows.conditions[t]) for t in range(len(rows))]
    return DeterministicOPF(FirstStageModel(periods, coupling), reserves), loads
