"""New forecasts near given ones."""

import numpy as np

from skopf._typing import Array


def residual_spread(forecasts: Array) -> Array:
    """Each bus's standard deviation that the total load does not explain."""
    deviation = forecasts - forecasts.mean(axis=0)
    total = deviation.sum(axis=1)
    explained = (total @ deviation) ** 2 / max(total @ total, 1e-12)
    return np.sqrt(np.maximum((deviation**2).sum(axis=0) - explained, 0) / len(forecasts))


class Jitter:
    """Labels are not needed, so noise can fill the directions that few forecasts leave empty.

    ``stretch`` times the difference of two of the forecasts is added too, unless the total would
    leave their range. That makes unusual forecasts common, in the patterns that they have.
    """

    def __init__(self, loads: Array, stretch: float = 0.0) -> None:
        totals = loads.sum(axis=1)
        self._loads, self._stretch, self._range = loads, stretch, (totals.min(), totals.max())
        spread = residual_spread(loads)
        # A rule of thumb: the fewer forecasts per varying bus, the more noise.
        self._size = spread * min(0.8, 2 * np.sqrt(np.count_nonzero(spread) / len(loads)))
        self._floor = np.where(loads.min(axis=0) >= 0, 0, -np.inf)
        self._ceiling = np.where(loads.max(axis=0) <= 0, 0, np.inf)

    def __call__(self, loads: Array, rng: np.random.Generator) -> Array:
        if self._stretch:
            one, other = self._loads[rng.integers(len(self._loads), size=(2, len(loads)))]
            moved = loads + self._stretch * (one - other)
            totals = moved.sum(axis=1, keepdims=True)
            loads = np.where(totals == totals.clip(*self._range), moved, loads)
        loads = loads + self._size * rng.standard_normal(loads.shape)
        return loads.clip(self._floor, self._ceiling)
