"""A trained first stage as plain NumPy, which answers far sooner than torch does."""

import numpy as np

from skopf._typing import Array
from skopf.problems import Formulation

_FAR = 2.0**60


def free_entries(formulation: Formulation) -> Array:
    """The entries of a decision that belong to adjustable generators: one output each."""
    grid = formulation.grid
    return np.flatnonzero(np.tile(grid.pmin < grid.pmax, len(formulation.block_names)))


class AnchoredPredictor:
    """``clip(mlp(x) @ head + x @ projection @ skip + ramps(sum(x)) @ slopes + offset)``.

    The ramps of a total ``t`` are ``t`` itself and ``relu(t - kinks)``.
    It runs in float64, so that a row's answer does not depend on the size of its batch.
    """

    def __init__(
        self,
        formulation: Formulation,
        *,
        hidden: list[tuple[Array, Array]],
        head: Array,
        projection: Array,
        skip: Array,
        kinks: Array,
        slopes: Array,
        offset: Array,
    ) -> None:
        # relu(z + b) = max(z, -b) + b, and the next layer absorbs the b: one pass in place of two.
        self._hidden, carried = [], np.zeros(len(projection))
        for weight, bias in hidden:
            carried = bias + carried @ weight
            self._hidden.append((np.ascontiguousarray(weight), -carried))
        offset = offset + carried @ head - kinks @ slopes[1:]
        self._head, self._projection = np.ascontiguousarray(head), np.ascontiguousarray(projection)
        # Kinks below and above all totals give the total itself, and a constant for the offset.
        self._kinks = np.r_[-_FAR, kinks, _FAR]
        self._shortcut = np.vstack([skip, slopes, offset / _FAR])

        self._free, self._fixed = free_entries(formulation), formulation.lower
        self._lower, self._upper = formulation.lower[self._free], formulation.upper[self._free]
        n = len(self._free) // len(formulation.block_names)
        self._dispatch = slice(0, n)
        self._reserves = [
            (slice(block * n, block * n + n), formulation.edge(reserve)[self._free[:n]])
            for block, reserve in enumerate(formulation.reserves, start=1)
        ]

    def __call__(self, forecasts: Array, totals: Array, out: Array) -> None:
        active = forecasts
        for weight, threshold in self._hidden:
            active = active @ weight
            np.maximum(active, threshold, out=active)
        raw = active @ self._head
        direct = (forecasts @ self._projection, np.maximum(totals[:, None], self._kinks))
        raw += np.concatenate(direct, axis=1) @ self._shortcut
        np.maximum(raw, self._lower, out=raw)
        np.minimum(raw, self._upper, out=raw)
        for block, edge in self._reserves:
            held = raw[:, block]
            np.minimum(held, np.abs(edge - raw[:, self._dispatch]), out=held)
        out[:] = self._fixed
        out[:, self._free] = raw
