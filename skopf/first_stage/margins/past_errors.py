"""Margins from the total errors of like past hours, which the network then corrects.

Such errors depend on the forecast far more than the LP's curves allow for: with no wind forecast,
the net load can hardly be higher than expected.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from skopf._typing import Array
from skopf.first_stage.margins.curves import balance_steps, uncovered_chances
from skopf.first_stage.margins.layout import Layout
from skopf.first_stage.margins.variables import level_names
from skopf.problems import Formulation
from skopf.uncertainty.historical import HistoricalErrors
from skopf.uncertainty.sampling import ErrorModel, own_model

# The quantiles that the network reads, besides those that its margins start from. They are a rule
# of thumb, and part of what a stored network computes.
_QUANTILES = (0.02, 0.25, 0.9, 0.97)
N_FIGURES = 3 + len(_QUANTILES)  # For each island.
_ROWS_AT_ONCE = 256  # It bounds the memory.
# Standard deviations. The outer ones of 8 strata then hold 0.4%, or about one hour of a year's like
# ones. Shortfall is as rare as that, and plain draws leave most training steps without any.
_STRATA_REACH = 3.5


class PastErrors:
    """Each island's total error, over the hours that `HistoricalErrors` draws a row's from."""

    def __init__(self, case: Formulation, layout: Layout, model: ErrorModel) -> None:
        self._model: HistoricalErrors = own_model(model)
        grid, errors = case.grid, self._model.errors_
        islands, self._plants = grid.network.island_matrix.toarray(), grid.renewables
        self._of_buses = errors[:, : grid.n_buses] @ islands.T
        self._of_plants = np.ascontiguousarray(errors[:, grid.n_buses :])
        self._plant_islands = islands[:, self._plants.bus].T

        chances = uncovered_chances(case)
        ends = ndtri(chances) * [1, -1]
        self._levels = level_names(case, layout, priced=True)
        if case.reserves and "middle" in self._levels:  # Each then ends at its curve's last step.
            ends = [balance_steps(case, layout, "low")[0], balance_steps(case, layout, "high")[-1]]
            if grid.n_renewables:  # What down reserve does not take is curtailed, not spilled.
                chances = uncovered_chances(case, surplus_price=0.0)
        # The errors that the LP's low, middle and high level cover with no margin.
        self._covered = islands @ layout.bias + np.outer([ends[0], 0, ends[1]], layout.island_std)
        self._shares = np.r_[chances[0], 1 - chances[1], _QUANTILES]

    @classmethod
    def of(cls, case: Formulation, layout: Layout, model: ErrorModel) -> PastErrors | None:
        """None for any other error model. That includes a subclass, which may draw differently."""
        return cls(case, layout, model) if type(own_model(model)) is HistoricalErrors else None

    def figures(self, loads: Array) -> Array:
        """``(n, N_FIGURES, n_islands)`` MW: the mean, the low and high quantile, and the others."""
        starts = range(0, len(loads), _ROWS_AT_ONCE)
        return np.concatenate([self._figures(loads[i : i + _ROWS_AT_ONCE]) for i in starts])

    def margins(self, figures: Array) -> Array:
        """The balance margins that bring each level to its figure."""
        low, middle, high = (figures[:, [1, 0, 2]] - self._covered).swapaxes(0, 1)
        by_level = {"low": -low, "middle": middle, "high": high, "trip": 0 * high}
        return np.hstack([by_level[level] for level in self._levels])

    def at_shares(self, loads: Array, shares: Array) -> Array:
        """``(n, k, ·)`` loads that may come true, at these quantiles of the total error."""
        forecasts = self._plants.flipped(loads)
        hours, totals = self._totals(loads)
        order = np.take_along_axis(hours, np.argsort(totals.sum(axis=2), kind="stable"), axis=1)
        ranks = np.minimum((shares * hours.shape[1]).astype(int), hours.shape[1] - 1)
        errors = self._model.errors_[np.take_along_axis(order, ranks, axis=1)]
        return self._plants.clip(self._plants.flipped(forecasts[:, None] + errors))

    def _figures(self, loads: Array) -> Array:
        totals = np.sort(self._totals(loads)[1], axis=1)
        ranks = (self._shares * totals.shape[1]).astype(int)
        return np.concatenate([totals.mean(axis=1, keepdims=True), totals[:, ranks]], axis=1)

    def _totals(self, loads: Array) -> tuple[Array, Array]:
        """Each row's hours, and each island's total error in them."""
        hours = self._model._neighbours(self._plants.flipped(loads))
        totals = self._of_buses[hours]
        if self._plants:
            available, errors = self._plants.available(loads)[:, None], self._of_plants[hours]
            np.maximum(errors, -available, out=errors)
            np.minimum(errors, self._plants.capacity - available, out=errors)
            totals -= errors @ self._plant_islands
        return hours, totals


class PastStrata:
    """As `ErrorBank`: one past error from each of some strata, which are narrow in the tails."""

    def __init__(self, past: PastErrors, n_strata: int) -> None:
        inner = ndtr(np.linspace(-_STRATA_REACH, _STRATA_REACH, n_strata + 1)[1:-1])
        self._past, self._edges = past, np.r_[0, inner, 1]
        self.weights = np.diff(self._edges)

    def draw(self, forecasts: Array, rng: np.random.Generator) -> Array:
        shares = rng.uniform(self._edges[:-1], self._edges[1:], (len(forecasts), len(self.weights)))
        return self._past.at_shares(forecasts, shares)
