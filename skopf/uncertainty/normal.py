"""Normal errors, which can be drawn along a few directions first and completed later."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skopf._typing import Array

# Of the largest eigenvalue: far above rounding, and far below any direction worth telling apart.
_NO_VARIANCE = 1e-9


class Correlation(NamedTuple):
    """``factor.T @ factor``, or without a factor ``common`` between all pairs."""

    factor: Array | None
    common: float

    def noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Standard normal values, correlated along the last axis."""
        if self.factor is not None:
            return rng.standard_normal((*shape[:-1], len(self.factor))) @ self.factor
        if not self.common:
            return rng.standard_normal(shape)
        noise = rng.standard_normal((*shape[:-1], shape[-1] + 1))
        return np.sqrt(1 - self.common) * noise[..., 1:] + np.sqrt(self.common) * noise[..., :1]

    def times(self, rows: Array) -> Array:
        if self.factor is not None:
            return rows @ self.factor.T @ self.factor
        return (1 - self.common) * rows + self.common * rows.sum(axis=1, keepdims=True)


class NormalErrors(NamedTuple):
    """One forecast's errors: ``scale`` times correlated noise."""

    scale: Array
    correlation: Correlation

    def effects(self, directions: Array, count: int, rng: np.random.Generator) -> Array:
        """``(n_directions, count)``: the products of ``directions`` with errors not yet drawn."""
        size, values, vectors = self._spread(directions)
        # The symmetric root is unique, so other machines draw the same scenarios.
        root = size[:, None] * (vectors * np.sqrt(values)) @ vectors.T
        return root @ rng.standard_normal((len(directions), count))

    def having(self, directions: Array, effects: Array, rng: np.random.Generator) -> Array:
        """Draw an error for each column of `effects`, given those effects (Matheron's rule)."""
        size, values, vectors = self._spread(directions)
        errors = self.correlation.noise((effects.shape[1], len(self.scale)), rng)
        errors *= self.scale
        whitening = vectors / np.sqrt(values) / size[:, None]
        missing = (effects.T - errors @ directions.T) @ whitening
        errors += missing @ self._covariance_with(whitening.T @ directions)
        return errors

    def _covariance_with(self, directions: Array) -> Array:
        return self.correlation.times(directions * self.scale) * self.scale

    def _spread(self, directions: Array) -> tuple[Array, Array, Array]:
        """The effects' standard deviations, and their correlation's eigenvalues and vectors."""
        covariance = self._covariance_with(directions) @ directions.T
        size = np.sqrt(covariance.diagonal().clip(0)) + 1e-100
        values, vectors = np.linalg.eigh(covariance / np.outer(size, size))
        kept = values > _NO_VARIANCE * max(values[-1], 1)
        return size, values[kept], vectors[:, kept]
