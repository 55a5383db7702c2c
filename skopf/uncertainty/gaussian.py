"""Gaussian forecast errors, and synthetic forecasts."""

from copy import copy
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skopf._limits import check_table_size
from skopf._typing import Array, Seed
from skopf.grid import Grid
from skopf.grid.checks import sized
from skopf.grid.renewables import Renewables
from skopf.uncertainty.history import check_width, forecasts_and_errors, history_labels, loads_alone
from skopf.uncertainty.labels import in_bus_order, label_order
from skopf.uncertainty.normal import Correlation
from skopf.uncertainty.sampling import resolve_seed

# These four are rules of thumb.
# Buses whose forecasts are hardly ever large together say little about their correlation.
_LEAST_OVERLAP = 0.1
_BUSES_PER_BLOCK = 1024
# The search for the nearest correlation matrix ends with a diagonal this close to one.
_DIAGONAL_TOLERANCE = 0.01
_MAX_PROJECTIONS = 50


class GaussianErrors(BaseEstimator):
    """Unbiased normal errors in proportion to the forecast.

    The load is ``forecast + rel_std * |forecast| * ε`` with standard normal ``ε``, unclipped. A
    renewable counts as one more bus, whose draws are clipped to lie between zero and its capacity.

    Parameters
    ----------
    rel_std : float, array-like of shape (n_buses,) or "fit", default=0.05
        Standard deviation as a share of the forecast. ``"fit"`` learns one per bus from ``y``.
        A Series is matched by bus id.
    correlation : float, array-like of shape (n_buses, n_buses) or "fit", default=0
        Correlation of ``ε`` between buses: one number from 0 to 1 for all pairs, or a matrix in
        the grid's bus order, or a DataFrame labelled by bus id. ``"fit"`` learns it from ``y``.

    Attributes
    ----------
    rel_std_ : ndarray of shape (n_buses,)
        The relative standard deviations in use.
    factor_ : ndarray of shape (rank, n_buses) or None
        ``factor_.T @ factor_`` is the correlation matrix. None if ``correlation`` is one number.
    """

    _symmetric = _proportional = True
    # The history's column labels, until a grid puts them in order.
    _labels: list[object] | None = None
    _renewables: Renewables | None = None  # Those of that grid, which limit the draws.

    def __init__(self, rel_std: ArrayLike = 0.05, *, correlation: ArrayLike = 0.0) -> None:
        self.rel_std = rel_std
        self.correlation = correlation

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Check the parameters, and learn those set to ``"fit"``.

        Parameters
        ----------
        X : array-like of shape (n, n_buses)
            Forecasts in MW.
        y : array-like of shape (n, n_buses), optional
            Actual loads in MW.
        """
        X = loads_alone(X, y)
        n_buses = np.shape(X)[1]
        if _is_learned(self.rel_std) or _is_learned(self.correlation):
            forecasts, errors = forecasts_and_errors(X, y, 'GaussianErrors with "fit"')
        if _is_learned(self.rel_std):
            self.rel_std_ = _relative_spread(forecasts, errors)
        else:
            self.rel_std_ = _check_rel_std(self.rel_std, n_buses)
        if _is_learned(self.correlation):
            self.factor_: Array | None = _learned_factor(forecasts, errors)
        else:
            self.factor_ = _given_factor(self.correlation, n_buses)
        self._fitted_with = (self.rel_std, self.correlation)
        self._labels = history_labels(X, y)
        return self

    def _is_current(self) -> bool:
        """Whether it was fitted with today's parameters. Pickling keeps only their values."""
        return hasattr(self, "_fitted_with") and all(
            then is now or np.array_equal(then, now)
            for then, now in zip(self._fitted_with, (self.rel_std, self.correlation), strict=True)
        )

    def _in_bus_order(self, grid: Grid) -> Self:
        rel_std, correlation = self.rel_std, self.correlation
        if isinstance(rel_std, pd.Series):
            rel_std = rel_std.to_numpy()[_positions(rel_std.index, grid, "rel_std")]
        if isinstance(correlation, pd.DataFrame):
            rows, columns = (_positions(axis, grid, "correlation") for axis in correlation.axes)
            correlation = correlation.to_numpy()[rows][:, columns]
        model = copy(self)
        model.rel_std, model.correlation = rel_std, correlation
        if not self._is_current():
            return model
        # What was learned follows the history's columns. What was given is read anew.
        order = _positions(self._labels, grid, "the error model's history")
        if _is_learned(rel_std):
            model.rel_std_ = self.rel_std_[order]
        else:
            model.rel_std_ = _check_rel_std(rel_std, grid.renewables.width)
        if _is_learned(correlation) and self.factor_ is not None:
            model.factor_ = self.factor_[:, order]
        elif correlation is not self.correlation:
            model.factor_ = _given_factor(correlation, grid.renewables.width)
        model._fitted_with, model._labels = (rel_std, correlation), None
        return model

    def sample(self, forecasts: Array, n_scenarios: int, rng: np.random.Generator) -> Array:
        """Draw scenarios of the actual load.

        Parameters
        ----------
        forecasts : ndarray of shape (n, n_buses)
            MW.
        n_scenarios : int
            Draws for each forecast.
        rng : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        ndarray of shape (n, n_scenarios, n_buses)
            Loads in MW.
        """
        forecasts = np.asarray(forecasts, dtype=float)
        scale, correlation = self._normal(forecasts)
        noise = correlation.noise((len(forecasts), n_scenarios, forecasts.shape[1]), rng)
        noise *= scale[:, None]
        noise += forecasts[:, None]
        return self._renewables.clip(noise, 1) if self._renewables else noise

    def _normal(self, forecasts: Array) -> tuple[Array, Correlation]:
        """Each forecast's standard deviations, and the errors' correlation."""
        fitted: GaussianErrors = self
        if not self._is_current():
            fitted = GaussianErrors(self.rel_std, correlation=self.correlation).fit(forecasts)
        check_width(forecasts, len(fitted.rel_std_), "GaussianErrors")
        common = float(np.asarray(self.correlation)) if fitted.factor_ is None else 0.0
        return fitted.rel_std_ * np.abs(forecasts), Correlation(fitted.factor_, common)


def make_forecasts(
    grid: Grid, n_samples: int = 1000, *, rel_std: ArrayLike = 0.10, random_state: Seed = None
) -> Array:
    """Draw synthetic forecasts, independently normal around the case's load.

    Parameters
    ----------
    grid : Grid
        Supplies the mean: ``grid.load``, and half of each renewable's capacity.
    n_samples : int, default=1000
        Number of forecasts.
    rel_std : float or array-like of shape (n_buses,), default=0.10
        Standard deviation as a share of each bus's load.
    random_state : int, Generator or RandomState, optional
        Makes the draw repeatable.

    Returns
    -------
    ndarray of shape (n_samples, n_buses + n_renewables)
        MW.
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid, not a {type(grid).__name__}: use skopf.load_grid.")
    if not isinstance(n_samples, Integral) or n_samples < 1:
        raise ValueError(f"n_samples must be a positive integer; got {n_samples!r}.")
    check_table_size(n_samples, grid.n_buses, "forecasts")
    rng = np.random.default_rng(resolve_seed(random_state))
    mean = np.r_[grid.load, grid.renewable_capacity / 2]
    return in_bus_order(GaussianErrors(rel_std), grid).sample(mean[None], n_samples, rng)[0]


def _positions(labels: Any, grid: Grid, name: str) -> Array | slice:
    order = label_order(labels, grid, name)
    return slice(None) if order is None else order


def _is_learned(value: Any) -> bool:
    return isinstance(value, str) and value == "fit"


def _numbers(value: Any, name: str) -> Array:
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f'{name} must be a number, an array or "fit"; got {value!r}.') from error


def _check_rel_std(value: Any, n_buses: int) -> Array:
    rel_std = sized(_numbers(value, "rel_std"), "rel_std", n_buses, "bus")
    if not (np.isfinite(rel_std) & (rel_std >= 0)).all():
        raise ValueError("rel_std must be finite and not negative.")
    return rel_std


def _relative_spread(forecasts: Array, errors: Array) -> Array:
    # A ratio of sums, as single ratios explode where net load passes through zero.
    level, spread = np.linalg.norm(forecasts, axis=0), np.linalg.norm(errors, axis=0)
    if (lost := (level == 0) & (spread > 0)).any():
        raise ValueError(
            f"Column {lost.argmax()} has errors but only zero forecasts, which no rel_std can "
            "describe. Use HistoricalErrors."
        )
    return np.divide(spread, level, out=np.zeros(len(level)), where=level > 0)


def _learned_factor(forecasts: Array, errors: Array) -> Array:
    erred = np.linalg.norm(errors, axis=0) > 0
    learned = np.zeros((0, 0))
    if erred.any():
        learned = _matching_factor(np.abs(forecasts[:, erred]), errors[:, erred])
    exact = np.flatnonzero(~erred)
    factor = np.zeros((len(learned) + len(exact), len(erred)))
    factor[: len(learned), erred] = learned
    # Buses that never erred get a row of independent noise, in case rel_std asks for errors.
    factor[len(learned) + np.arange(len(exact)), exact] = 1
    return factor


def _matching_factor(levels: Array, errors: Array) -> Array:
    """A factor of the correlation of ``ε`` that best gives back the correlation of errors in MW.

    The second is the first times the overlap of two buses' levels, the cosine between them. As in
    `_relative_spread`, only sums are divided, never an error by its own forecast.
    """
    n_rows, n_buses = errors.shape
    levels, errors = _unit_columns(levels), _unit_columns(errors)
    has_level = np.linalg.norm(levels, axis=0) > 0
    # Staying in the span of a short history keeps the factor, and the work, as small as it is.
    basis = np.linalg.qr(errors.T)[0] if n_rows < n_buses else np.eye(n_buses)
    target = np.zeros((basis.shape[1], basis.shape[1]))
    for start in range(0, n_buses, _BUSES_PER_BLOCK):
        block = slice(start, start + _BUSES_PER_BLOCK)
        overlap = np.maximum(levels[:, block].T @ levels, _LEAST_OVERLAP)
        overlap[~np.outer(has_level[block], has_level)] = 1
        correlation = np.clip(errors[:, block].T @ errors / overlap, -1, 1)
        target += basis[block].T @ (correlation @ basis)
    return _nearest_correlation_factor(target, basis)


def _nearest_correlation_factor(target: Array, basis: Array) -> Array:
    """A factor of the correlation matrix nearest to ``basis @ target @ basis.T``, in that basis.

    This is Higham's method of alternating projections. Dropping negative eigenvalues just once, and
    rescaling, would weaken every correlation and so understate the total error.
    """
    leverage = np.square(basis).sum(axis=1)
    for _ in range(_MAX_PROJECTIONS):
        factor = _symmetric_root(*np.linalg.eigh(target)) @ basis.T
        excess = np.square(factor).sum(axis=0) - 1
        if np.abs(excess).max() < _DIAGONAL_TOLERANCE:
            break
        target = target - (basis.T * (excess / leverage)) @ basis
    return _unit_columns(factor)


def _unit_columns(table: Array) -> Array:
    length = np.linalg.norm(table, axis=0)
    return table / np.where(length > 0, length, 1)


def _given_factor(value: Any, n_buses: int) -> Array | None:
    matrix = _numbers(value, "correlation")
    if matrix.ndim == 0:
        if not 0 <= matrix <= 1:
            raise ValueError(f"A common correlation must be from 0 to 1; got {value!r}.")
        return None
    if matrix.shape != (n_buses, n_buses):
        raise ValueError(f"correlation needs shape {(n_buses, n_buses)}; it has {matrix.shape}.")
    if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        raise ValueError("correlation must be finite and symmetric, with ones on its diagonal.")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-8 * values[-1]:
        raise ValueError(f"correlation is not positive semidefinite: eigenvalue {values[0]:g}.")
    return _symmetric_root(values, vectors)


def _symmetric_root(values: Array, vectors: Array) -> Array:
    # The symmetric root is unique, so other machines draw the same scenarios.
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
