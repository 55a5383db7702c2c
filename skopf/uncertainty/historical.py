"""Forecast errors resampled from history."""

from copy import copy
from numbers import Integral
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.renewables import Renewables
from skopf.uncertainty.history import check_width, forecasts_and_errors, history_labels, loads_alone
from skopf.uncertainty.labels import label_order


class HistoricalErrors(BaseEstimator):
    """Errors resampled from the past hours whose forecasts were most alike.

    A scenario is the forecast plus the whole error vector of one such hour. That keeps the
    correlation between buses, any bias, and the way errors depend on the level: wind forecast near
    its capacity can only fall short. Similarity is the distance between standardised forecasts,
    with each bus weighted by the size of its errors.

    Parameters
    ----------
    n_neighbors : int, optional
        How many hours to draw from. By default ``3 * sqrt(n)`` of ``n`` hours, and at least 30.

    Attributes
    ----------
    forecasts_, errors_ : ndarray of shape (n, n_buses)
        The history, in MW.
    n_neighbors_ : int
        The number of hours drawn from.
    """

    # The history's column labels, until a grid puts them in order.
    _labels: list[object] | None = None
    _renewables: Renewables | None = None  # Those of that grid, which limit the draws.

    def __init__(self, n_neighbors: int | None = None) -> None:
        self.n_neighbors = n_neighbors

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Keep a history.

        Parameters
        ----------
        X : array-like of shape (n, n_buses)
            Forecasts in MW.
        y : array-like of shape (n, n_buses)
            Actual loads in MW.
        """
        wanted = self.n_neighbors
        if wanted is not None and (not isinstance(wanted, Integral) or wanted < 1):
            raise ValueError(f"n_neighbors must be a positive integer or None; got {wanted!r}.")
        X = loads_alone(X, y)
        self.forecasts_, self.errors_ = forecasts_and_errors(X, y, "HistoricalErrors")
        n = len(self.errors_)
        self.n_neighbors_ = min(n, wanted or max(30, round(3 * n**0.5)))  # A rule of thumb.
        self._labels = history_labels(X, y)
        self._index()
        return self

    def _in_bus_order(self, grid: Grid) -> Self:
        order = label_order(self._labels, grid, "the error model's history")
        if order is None:
            return self
        model = copy(self)
        model.forecasts_, model.errors_ = self.forecasts_[:, order], self.errors_[:, order]
        model._labels = None
        model._index()
        return model

    def _index(self) -> None:
        spread = self.forecasts_.std(axis=0)
        varies = spread > 1e-9 * (1 + np.abs(self.forecasts_).max(axis=0))
        self._weight = np.where(varies, self.errors_.std(axis=0) / np.where(varies, spread, 1), 0)
        self._centre = self.forecasts_.mean(axis=0)
        self._points = np.ascontiguousarray(((self.forecasts_ - self._centre) * self._weight).T)
        self._half_norms = (self._points**2).sum(axis=0) / 2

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
        check_is_fitted(self)
        forecasts = np.asarray(forecasts, dtype=float)
        check_width(forecasts, self.errors_.shape[1], "HistoricalErrors")
        # With no bus to tell hours apart by, all are equally alike.
        if not self._weight.any():
            hours = rng.integers(len(self.errors_), size=(len(forecasts), n_scenarios))
            return self._plus_errors(forecasts, hours)
        picks = rng.integers(self.n_neighbors_, size=(len(forecasts), n_scenarios))
        hours = np.take_along_axis(self._neighbours(forecasts), picks, axis=1)
        return self._plus_errors(forecasts, hours)

    def _neighbours(self, forecasts: Array) -> Array:
        """For each forecast, the hours that it draws from, in rising order."""
        if not self._weight.any():
            return np.tile(np.arange(len(self.errors_)), (len(forecasts), 1))
        neighbours = np.empty((len(forecasts), self.n_neighbors_), dtype=np.int64)
        step = max(1, 2**22 // len(self.errors_))  # 32 MB of distances at once: a rule of thumb.
        for first in range(0, len(forecasts), step):
            points = (forecasts[first : first + step] - self._centre) * self._weight
            distance = self._half_norms - points @ self._points
            nearest = np.argpartition(distance, self.n_neighbors_ - 1, axis=1)
            neighbours[first : first + step] = np.sort(nearest[:, : self.n_neighbors_], axis=1)
        return neighbours

    def _plus_errors(self, forecasts: Array, hours: Array) -> Array:
        loads = forecasts[:, None] + self.errors_[hours]
        return self._renewables.clip(loads, 1) if self._renewables else loads
