"""What every estimator shares: input checks, ``predict`` and ``score``."""

import warnings
from abc import ABC, abstractmethod
from copy import deepcopy
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags
from sklearn.utils._param_validation import Interval
from sklearn.utils.validation import check_is_fitted, validate_data

from skopf._typing import Array
from skopf.exceptions import DataWarning
from skopf.grid import Grid
from skopf.inputs.loads import bus_order, check_loads, check_outcomes, column_labels
from skopf.inputs.units import refuse_scaled, warn_of_order, warn_of_units
from skopf.metrics.scorer import CostScorer
from skopf.problems import Formulation, Problem, formulate
from skopf.uncertainty import ErrorModel, GaussianErrors, HistoricalErrors
from skopf.uncertainty.labels import in_bus_order
from skopf.uncertainty.sampling import check_error_model, resolve_seed

SEED_CONSTRAINT = ["random_state", np.random.Generator]


class DispatchEstimator(RegressorMixin, BaseEstimator, ABC):
    """Maps forecasts to first-stage decisions. A subclass adds `_fit` and `_decide`."""

    problem: Problem
    uncertainty: ErrorModel | None
    n_jobs: int | None
    _formulation: Formulation

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "problem": [Problem],
        "n_jobs": [
            Interval(Integral, 1, None, closed="left"),
            Interval(Integral, None, -1, closed="right"),
            None,
        ],
    }

    @abstractmethod
    def _fit(self, forecasts: Array, previous: Any) -> None:
        """Learn from checked forecasts. ``previous`` holds the attributes of the last fit."""

    @abstractmethod
    def _decide(self, forecasts: Array) -> Array:
        """Decisions for float64 forecasts of the right shape, which may not be finite."""

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Fit to forecasts. No labels are needed.

        Parameters
        ----------
        X : array-like of shape (n, n_buses)
            Forecasts of net load in MW. A DataFrame whose columns name buses is matched by
            label; anything else is in the grid's bus order.
        y : array-like of shape (n, n_buses) or (n, K, n_buses), optional
            The loads that came true. The error model is fitted to them, and is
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
            self._formulation = formulate(self.problem)
            forecasts = self._learn_columns(X)
            self.uncertainty_ = self._fit_uncertainty(forecasts, X, y)
            self._seed = resolve_seed(getattr(self, "random_state", 0))
            self._fit(forecasts, previous)
            # What a model file records, whatever `set_params` does later.
            self._fitted_params = deepcopy({**self.get_params(deep=False), "callbacks": None})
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
            Forecasts of net load in MW.

        Returns
        -------
        ndarray of shape (n, n_decisions)
            Feasible decisions in MW: the dispatch, or ``[p | up | down]`` with reserves.
            ``problem.to_frame`` labels them.
        """
        # scikit-learn's input checks take several times as long as the network does.
        if width := getattr(self, "_plain_width", None):
            values: Any = X
            if type(values) is pd.DataFrame and _are_ids(
                values.columns.to_numpy(), self._formulation.grid
            ):
                values = values.to_numpy()
            plain = type(values) is np.ndarray and values.dtype == np.float64
            if plain and values.shape[1:] == (width,) and len(values):
                return self._decide(values)
        return self._decide(self._check_forecasts(X))

    def score(self, X: ArrayLike, y: ArrayLike | None = None) -> float:
        """Return minus the mean out-of-sample cost in $/h, so that higher is better.

        Parameters
        ----------
        X : array-like of shape (n, n_buses)
            Forecasts of net load in MW.
        y : array-like of shape (n, n_buses) or (n, K, n_buses), optional
            The loads to score on. By default 500 fresh scenarios a forecast from
            ``uncertainty_``, which do not depend on ``random_state``.

        Returns
        -------
        float
            Minus the first-stage cost plus the exact second-stage cost, averaged.
        """
        return CostScorer()(self, X, y)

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
        return self._formulation.decision_names.copy()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        tags.regressor_tags.poor_score = True  # The score is a cost, not R².
        return tags

    def _learn_columns(self, X: Any) -> Array:
        grid = self._formulation.grid
        forecasts = check_loads(X, grid, "X")
        refuse_scaled(forecasts, grid)
        warn_of_units(forecasts, grid)
        order = bus_order(X, grid, "X")
        if order is None:
            warn_of_order(forecasts, grid)
            validate_data(self, X, skip_check_array=True)
        else:
            self.feature_names_in_ = grid.bus_ids.astype(str).astype(object)
        self.n_features_in_ = grid.n_buses
        self._named_by_bus = order is not None
        in_order = order is not None and (order == np.arange(grid.n_buses)).all()
        unambiguous = in_order or not hasattr(self, "feature_names_in_")
        # The width of an array that needs no look at its columns.
        self._plain_width = grid.n_buses if unambiguous else None
        return forecasts

    def _check_forecasts(self, X: Any) -> Array:
        check_is_fitted(self)
        grid = self._formulation.grid
        if bus_order(X, grid, "X") is None:
            labels = column_labels(X)
            if self._named_by_bus and labels and isinstance(labels[0], str):
                raise ValueError(
                    f"The columns of X, such as {labels[0]!r}, name no bus of {grid.name}, "
                    "unlike those seen in fit."
                )
            if self._named_by_bus and self._plain_width is None:
                warnings.warn(
                    "X has no bus labels, so it is read in the grid's bus order, and not in the "
                    "different column order seen in fit. Pass a DataFrame to be sure.",
                    DataWarning,
                    stacklevel=3,
                )
            elif not self._named_by_bus and len(getattr(X, "shape", ())) == 2:
                try:
                    validate_data(self, X, reset=False, skip_check_array=True)
                except ValueError as error:
                    hint = f"X needs one column for each of the {grid.n_buses} buses."
                    raise ValueError(f"{error}\n{hint}") from None
        return check_loads(X, grid, "X")

    def _fit_uncertainty(self, forecasts: Array, X: Any, y: ArrayLike | None) -> ErrorModel:
        model: Any = deepcopy(self.uncertainty)
        if model is None:
            model = GaussianErrors() if y is None else HistoricalErrors()
        check_error_model(model)
        frozen, grid = isinstance(model, FrozenEstimator), self._formulation.grid
        model = in_bus_order(model.estimator if frozen else model, grid)
        outcomes = None
        if y is not None:
            loads = check_outcomes(y, X, grid, forecasts)
            forecasts = np.repeat(forecasts, loads.shape[1], axis=0)
            outcomes = loads.reshape(forecasts.shape)
        learned = any(name.endswith("_") for name in getattr(model, "__dict__", ()))
        if hasattr(model, "fit") and not frozen and (y is not None or not learned):
            model.fit(forecasts, outcomes)
        return model

    def _require_finite(self, forecasts: Array) -> None:
        if not np.isfinite(forecasts).all():
            check_loads(forecasts, self._formulation.grid, "X")


def _are_ids(labels: Array, grid: Grid) -> bool:
    return labels.dtype.kind == "i" and np.array_equal(labels, grid.bus_ids)
