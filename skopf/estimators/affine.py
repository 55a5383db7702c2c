"""The affine policy, the usual shortcut for the second stage."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils._param_validation import StrOptions

from skopf._limits import check_held_sample
from skopf._typing import Array, Seed
from skopf.estimators.policy import PolicyEstimator
from skopf.estimators.saa import solving_loads
from skopf.first_stage.calibrate import calibrate
from skopf.inputs.columns import Forecasts
from skopf.metrics.query import Query
from skopf.metrics.scorer import CostScorer
from skopf.problems import Formulation, Problem
from skopf.solvers.affine import AffineProblem, affine_flows, fit_participation
from skopf.solvers.flows.overloads import worst_overloads
from skopf.uncertainty.sampling import ErrorModel, Purpose, stream

if TYPE_CHECKING:
    from skopf.nn.layers import Stage

_OVERLOAD_TOLERANCE = 1e-6  # MW


class AffinePolicyRegressor(PolicyEstimator):
    """A first stage planned for recourse in which each generator takes a fixed share.

    The policy is ``pR = participation * (total load - total dispatch)``, island by island. Where
    that overloads a line, ``predict_recourse`` repairs it as :class:`TwoStageDCOPFRegressor` does.
    Like every estimator, it is scored on the exact second stage. It takes no conditions, outages
    or risk.

    Parameters
    ----------
    problem : RiskLimitingDispatch or ReserveScheduling
        The grid and its prices.
    first_stage : {"network", "lp"}, default="network"
        ``"network"`` trains the anchored neural network and the shares together, on the cost of
        the repaired policy. ``"lp"`` is appendix D of Zhang, Tabas and Zhang. It finds the shares
        once, at the mean forecast. For each forecast it then solves an LP in which a line may be
        overloaded at a price.
    uncertainty : error model, optional
        By default :class:`GaussianErrors`, or :class:`HistoricalErrors` if ``fit`` gets ``y``.
    hidden_sizes : tuple of int, default=(128, 128)
        The sizes of the neural network's hidden layers.
    n_steps : int or "auto", default="auto"
        The neural network's training steps. ``"auto"`` is 1,200.
    batch_size : int or "auto", default="auto"
        Forecasts per step. ``"auto"`` is 64, or 16 on very large grids.
    n_scenarios : int or "auto", default="auto"
        Scenarios per forecast, in a training step or in an LP. ``"auto"`` is 4 to 16 in a step,
        and 500 in an LP.
    learning_rate : float or "auto", default="auto"
        The peak rate. ``"auto"`` is 0.005, and less for large decisions.
    warm_start, callbacks, device
        As in :class:`TwoStageDCOPFRegressor`.
    n_jobs : int, optional
        Workers for LPs and scoring. By default all free cores. It changes no result.
    random_state : int, Generator or RandomState, optional
        The same value gives the same model.
    verbose : int or bool, default=0
        Show a progress bar.

    Attributes
    ----------
    participation_ : ndarray of shape (n_generators,)
        The shares: not negative, and summing to one in each island.
    net_ : skorch.NeuralNet
        The trained neural network. Only with ``first_stage="network"``.
    overload_price_ : float
        The $/MWh that the LP charges for an overload. ``fit`` tries several, and keeps the one
        whose decision has the lowest exact cost at the mean forecast. Only with
        ``first_stage="lp"``.
    uncertainty_ : error model
        The fitted copy of ``uncertainty``.
    n_features_in_ : int
        The number of buses.
    feature_names_in_ : ndarray of shape (n_buses,)
        Set if ``X`` had labelled columns.
    """

    _method = "affine"
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **PolicyEstimator._parameter_constraints,
        "first_stage": [StrOptions({"network", "lp"})],
    }

    def __init__(
        self,
        problem: Problem,
        *,
        first_stage: str = "network",
        uncertainty: ErrorModel | None = None,
        hidden_sizes: tuple[int, ...] = (128, 128),
        n_steps: int | str = "auto",
        batch_size: int | str = "auto",
        n_scenarios: int | str = "auto",
        learning_rate: float | str = "auto",
        warm_start: bool = False,
        callbacks: list[Any] | None = None,
        device: Any = "cpu",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.problem = problem
        self.first_stage = first_stage
        self.uncertainty = uncertainty
        self.hidden_sizes = hidden_sizes
        self.n_steps = n_steps
        self.batch_size = batch_size
        self.n_scenarios = n_scenarios
        self.learning_rate = learning_rate
        self.warm_start = warm_start
        self.callbacks = callbacks
        self.device = device
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def line_violations(self, X: ArrayLike, y: ArrayLike | None = None) -> pd.DataFrame:
        """How often, and by how much, the policy without its repair would break a line limit.

        Parameters
        ----------
        X : array-like of shape (n, n_buses)
            Forecasts in MW.
        y : array-like of shape (n, n_buses) or (n, K, n_buses), optional
            The loads to meet. By default the scenarios of ``score``.

        Returns
        -------
        DataFrame
            One row per forecast. ``probability`` is the share of scenarios with an overload.
            ``mean_overload`` and ``max_overload`` are the MW by which the worst line passes its
            limit in those scenarios, and 0 if there are none.
        """
        query, grid = Query.of(self, X), self.formulation_.grid
        forecasts, scenarios = query.forecasts, CostScorer().scoring_set(query, y).scenarios
        rows = []
        for i, supply in enumerate(self.formulation_.injections(self._decide(forecasts))):
            worst = []
            for loads in scenarios.rows(slice(i, i + 1)).chunks():
                flows = affine_flows(grid, self.participation_, supply - loads[0])
                worst.append(worst_overloads(grid, flows))
            broken = np.concatenate(worst)
            broken = broken[broken > _OVERLOAD_TOLERANCE]
            mean = broken.sum() / max(len(broken), 1)
            rows.append((len(broken) / scenarios.n_scenarios, mean, broken.max(initial=0)))
        columns = ["probability", "mean_overload", "max_overload"]
        return pd.DataFrame(rows, query.index, columns)

    def _fit(self, forecasts: Forecasts, previous: dict[str, Any]) -> None:
        if self.first_stage == "network":
            from skopf.nn.module import learned_participation

            self._fit_network(forecasts, previous)
            self.participation_ = learned_participation(self.net_.module_)
            return
        self._trained = None
        self._lp_scenarios = 500 if isinstance(self.n_scenarios, str) else self.n_scenarios
        check_held_sample(self._lp_scenarios, self.formulation_.grid.n_buses)
        rng = stream(Purpose.TRAINING, self._seed)
        self._lp_calibration = calibrate(
            self.formulation_, self._errors, forecasts, rng, self.n_jobs
        )
        mean = forecasts.loads.mean(axis=0)
        loads = solving_loads(mean, self._errors, self._lp_scenarios, self._seed)[0]
        self.participation_, self.overload_price_ = fit_participation(
            self.formulation_, loads, self._lp_calibration.watched
        )

    def _policy(self) -> Stage:
        if self._trained is not None:
            return super()._policy()
        from skopf.nn.second_stage import AffinePolicy

        policy = AffinePolicy(self.formulation_, self._lp_calibration, self.participation_)
        return policy.precise_copy()

    def _row_solver(self, n_rows: int) -> Callable[[Forecasts], Array]:
        sample = self._errors, self._lp_scenarios, self._seed
        policy = self.participation_, self.overload_price_, self._lp_calibration.watched
        return partial(_solve, self.formulation_, sample, *policy)


def _solve(
    formulation: Formulation,
    sample: tuple[ErrorModel, int, int],
    participation: Array,
    overload_price: float,
    watched: Array,
    forecast: Forecasts,
) -> Array:
    loads = solving_loads(forecast.loads[0], *sample)[0]
    problem = AffineProblem(formulation, loads, overload_price, watched)
    return problem.solve(formulation.lower, participation)[1]
