"""New forecasts near given ones."""

import numpy as np

from skopf._typing import Array
from skopf.first_stage.calibrate import residual_spread


class Jitter:
    """Labels are not needed, so noise can fill the directions that few forecasts leave empty."""

    def __init__(self, loads: Array) -> None:
        spread = residual_spread(loads)
        self._size = spread * min(0.8, 2 * np.sqrt(np.count_nonzero(spread) / len(loads)))
        self._floor = np.where(loads.min(axis=0) >= 0, 0, -np.inf)
        self._ceiling = np.where(loads.max(axis=0) <= 0, 0, np.inf)

    def __call__(self, loads: Array, rng: np.random.Generator) -> Array:
        loads = loads + self._size * rng.standard_normal(loads.shape)
        return loads.clip(self._floor, self._ceiling)
