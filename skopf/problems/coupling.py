"""Linear rows that tie consecutive periods together, as every solver of a day reads them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skopf._typing import Array


class Coupling(NamedTuple):
    """``lower <= matrix @ [each period's decision in turn | extra] <= upper``.

    The extra variables cost nothing. ``bounds`` holds their lowest and their highest values.
    """

    matrix: sparse.csr_array
    lower: Array
    upper: Array
    bounds: Array  # (2, n_extra)


class CouplingBuilder:
    """Collects a `Coupling`. ``decisions`` numbers its ``(n_periods, n_decisions)`` variables."""

    def __init__(self, n_periods: int, n_decisions: int) -> None:
        self.decisions = np.arange(n_periods * n_decisions).reshape(n_periods, n_decisions)
        self._bounds, self._limits = np.zeros((2, 0)), np.zeros((2, 0))
        self._entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]

    def add_variables(self, lower: Array, upper: Array) -> Array:
        first = self.decisions.size + self._bounds.shape[1]
        self._bounds = np.hstack([self._bounds, [lower, upper]])
        return first + np.arange(len(lower))

    def add_rows(
        self, terms: list[tuple[float, Array]], lower: Array | float, upper: Array | float
    ) -> None:
        """Add ``lower <= sum(factor * x[variables] for factor, variables in terms) <= upper``."""
        n = len(terms[0][1])
        rows = self._limits.shape[1] + np.arange(n)
        self._entries += [(np.full(n, factor), rows, variables) for factor, variables in terms]
        self._limits = np.hstack([self._limits, [np.full(n, lower), np.full(n, upper)]])

    def build(self) -> Coupling:
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        shape = self._limits.shape[1], self.decisions.size + self._bounds.shape[1]
        matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
        return Coupling(matrix, self._limits[0], self._limits[1], self._bounds)
