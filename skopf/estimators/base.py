"""What every estimator shares: input checks, ``predict``, ``score`` and the interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy, deepcopy
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags
from sklearn.utils._param_validation import Interval
from sklearn.utils.validation import check_is_fitted

from skopf._old_pickles import upgrade_estimator
from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.inputs.columns import Columns, Forecasts, split_conditions
from skopf.inputs.free_statuses import with_free_units_on
from skopf.inputs.loads import check_loads, check_outcomes
from skopf.inputs.minimum_output import warn_of_minimum_output
from skopf.interface.fitted import Fitted, Horizon, Plan
from skopf.interface.support import METHODS, Method
from skopf.metrics.scorer import CostScorer
from skopf.problems import Formulation, Problem, formulate
from skopf.problems.price_check import check_prices
from skopf.solvers.solution import Prices
from skopf.uncertainty import ErrorModel, GaussianErrors, HistoricalErrors
from skopf.uncertainty.labels import in_bus_order
from skopf.uncertainty.sampling import check_error_model, for_loads, resolve_seed

SEED_CONSTRAINT = ["random_state", np.random.Generator]


class DispatchEstimator(RegressorMixin, BaseEstimator, ABC):
    """Maps forecasts to first-stage decisions. A subclass names its `_method`, and solves a row."""

    problem: Problem
    uncertainty: ErrorModel | None
    n_jobs: int | None
    formulation_: Formulation
    columns_: Columns
    verbose: int = 0
    _fitted_params: dict[str, Any]

    # The parameters that came after skopf 0.1, at the values that its estimators behave as.
    _lacking_in_0_1: ClassVar[dict[str, Any]] = {}
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "problem": [Problem],
        "n_jobs": [
            Interval(Integral, 1, None, closed="left"),
            Interval(Integral, None, -1, closed="right"),
            None,
        ],
    }

    @property
    @abstractmethod
    def _method(self) -> str:
        """Its key in `METHODS`."""

    def _choose_method(self, forecasts: Forecasts, previous: dict[str, Any]) -> None:
        """Settle `_method`, where the forecasts or the last fit decide it."""

    def _fit(self, forecasts: Forecasts, previous: dict[str, Any]) -> None:
        """Learn from checked forecasts. ``previous`` holds the attributes of the last fit."""

    def _row_solver(self, n_rows: int) -> Callable[[Forecasts], Array]:
        """A function from a table of one row to its decision. Workers get it, not the estimator."""
        raise NotImplementedError

    def _decide_horizon(self, horizon: Horizon) -> Plan:
        """For the methods that take ``"schedule"``."""
        raise NotImplementedError

    def _price_horizon(self, horizon: Horizon, status: Array) -> list[Prices]:
        """For the same methods: their own model's prices, at its optimum for these statuses."""
        raise NotImplementedError

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Fit to forecasts. No labels are needed.

        Parameters
        ----------
        X : array-like of shape (n, n_buses)
            Forecasts of net load in MW. A DataFrame whose columns name buses is matched by
            label; anything else is in the grid's bus order. A DataFrame may also hold conditions:
            ``status_``, ``pmin_``, ``pmax_`` or ``price_`` and a generator's name, or ``rating_``
            and a branch's. Each renewable's available MW follow the buses, or have a column such
            as ``available_W1``. The same holds wherever loads are given.
        y : array-like of shape (n, n_buses) or (n, K, n_buses), optional
            The actual loads. The error model is fitted to them, and is
            :class:`HistoricalErrors` unless ``uncertainty`` says otherwise.

        Returns
        -------
        self
            The fitted estimator. If fitting fails, the estimator is left as it was.
        """
        self._validate_params()
        previous = dict(vars(self))
        try:
            for name in [name for name in previous if name.endswith("_")]:
                delattr(self, name)
            self.formulation_ = formulate(self.problem)
            if self.__skopf_method__().takes("commitment"):  # So `fit` takes the same table.
                X = with_free_units_on(X, self.formulation_.grid)[0]
            self.columns_, forecasts = Columns.learn(X, self.formulation_.grid, self)
            check_prices(self.formulation_, forecasts.conditions)
            self.uncertainty_ = self._fit_uncertainty(forecasts.loads, X, y)
            self._seed = resolve_seed(getattr(self, "random_state", 0))
            self._choose_method(forecasts, previous)
            self.__skopf_method__().check(self.formulation_, forecasts)
            warn_of_minimum_output(forecasts, self.formulation_.grid)
            self._fit(forecasts, previous)
            self._record_params()
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(previous)
            raise
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Decide the first stage for each forecast.

        Parameters
        ----------
        X : array-like of shape (n, n_buses)
            Forecasts of net load in MW, and in a DataFrame any conditions.

        Returns
        -------
        ndarray of shape (n, n_decisions)
            Feasible decisions in MW: the dispatch, or ``[p | up | down]`` with reserves.
            ``problem.to_frame`` labels them.
        """
        columns = getattr(self, "columns_", None)
        forecasts = None if columns is None else columns.read_quickly(X)
        if forecasts is None:
            forecasts = self._read(X)
        elif forecasts.conditions:
            check_prices(self.formulation_, forecasts.conditions)
        return self._decide(forecasts)

    def score(
        self, X: ArrayLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return minus the mean out-of-sample cost in $/h, so that higher is better.

        Parameters
        ----------
        X : array-like of shape (n, n_buses)
            Forecasts of net load in MW, and in a DataFrame any conditions.
        y : array-like of shape (n, n_buses) or (n, K, n_buses), optional
            The loads to score on. By default 500 fresh scenarios per forecast from
            ``uncertainty_``, which do not depend on ``random_state``. With one load per row, only
            the outages vary, so the score shows the problem's ``risk`` for those alone.
        sample_weight : array-like of shape (n,), optional
            Each row's weight in the mean.

        Returns
        -------
        float
            Minus the first-stage cost plus the exact second-stage cost, averaged.
        """
        return CostScorer()(self, X, y, sample_weight)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Name the columns of ``predict``: ``dispatch_G1``, ``up_G1``, ``down_G1`` and so on.

        Parameters
        ----------
        input_features : array-like of str, optional
            Not used: the names do not depend on the input's.

        Returns
        -------
        ndarray of shape (n_decisions,)
            Strings.
        """
        check_is_fitted(self)
        return self.formulation_.decision_names.copy()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        tags.regressor_tags.poor_score = True  # The score is a cost, not R².
        return tags

    def __skopf_method__(self) -> Method:
        return METHODS[self._method]

    def __skopf_fitted__(self) -> Fitted:
        check_is_fitted(self)
        return Fitted(
            method=self.__skopf_method__(),
            problem=self._fitted_params.get("problem", self.problem),  # A subclass may fix it.
            formulation=self.formulation_,
            uncertainty=self._errors,
            n_jobs=self.n_jobs,
            with_settings=self._with_settings,
            read=self._read,
            decide_horizon=self._decide_horizon,
            price_horizon=self._price_horizon,
            sweep=self._sweep,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        lacking = {name: value for name, value in self._lacking_in_0_1.items() if name not in state}
        state.get("_fitted_params", {}).update(lacking)
        super().__setstate__(state | lacking)
        if "_formulation" in state:  # Fitted by skopf 0.1.
            upgrade_estimator(self)

    @property
    def _errors(self) -> ErrorModel:
        return for_loads(self.uncertainty_, self.formulation_.grid)

    def _record_params(self) -> None:
        """What a model file holds, whatever `set_params` does later."""
        self._fitted_params = deepcopy({**self.get_params(deep=False), "callbacks": None})

    def _read(self, X: Any) -> Forecasts:
        check_is_fitted(self)
        forecasts = self.columns_.read(X, self)
        check_prices(self.formulation_, forecasts.conditions)
        return forecasts

    def _decide(self, forecasts: Forecasts) -> Array:
        """Decisions for forecasts whose loads may not be finite."""
        self.__skopf_method__().check(self.formulation_, forecasts)
        self._require_finite(forecasts.loads)
        warn_of_minimum_output(forecasts, self.formulation_.grid, stacklevel=4)
        n, verbose = len(forecasts), bool(self.verbose)
        tasks = ((forecasts[i : i + 1],) for i in range(n))
        solved = run_tasks(self._row_solver(n), tasks, n, self.n_jobs, "Solving", verbose)
        return np.array(list(solved))

    def _sweep(self, forecasts: Forecasts) -> Callable[..., Array]:
        return lambda **params: self._with_settings(**params)._decide(forecasts)

    def _with_settings(self, **params: Any) -> Self:
        other = copy(self).set_params(**params)
        other._fitted_params = self._fitted_params | params
        return other

    def _fit_uncertainty(self, forecasts: Array, X: Any, y: ArrayLike | None) -> ErrorModel:
        model: Any = deepcopy(self.uncertainty)
        if model is None:
            model = GaussianErrors() if y is None else HistoricalErrors()
        check_error_model(model)
        frozen, grid = isinstance(model, FrozenEstimator), self.formulation_.grid
        model = in_bus_order(model.estimator if frozen else model, grid)
        outcomes = None
        if y is not None:
            loads = check_outcomes(y, split_conditions(X, grid)[0], grid, forecasts)
            forecasts = np.repeat(forecasts, loads.shape[1], axis=0)
            outcomes = grid.renewables.flipped(loads.reshape(forecasts.shape))
        learned = any(name.endswith("_") for name in getattr(model, "__dict__", ()))
        if hasattr(model, "fit") and not frozen and (y is not None or not learned):
            model.fit(grid.renewables.flipped(forecasts), outcomes)
        return model

    def _require_finite(self, forecasts: Array) -> None:
        if not np.isfinite(forecasts).all():
            check_loads(forecasts, self.formulation_.grid, "X")
