"""The box that keeps a cutting-plane method near its best decision."""

import numpy as np

from skopf._typing import Array

# The box stays wider than the LPs' tolerance of 1e-7 MW. Its other factors are rules of thumb.
_LEAST_RADIUS = 1e-6  # MW
_MOST_STRETCH = 100  # The longest side over the shortest.
_UNMOVED = 1e-7  # MW


class TrustRegion:
    """A radius for each entry of a decision, resized by how much of a promised saving came true."""

    def __init__(self, radius: float, size: int) -> None:
        self.radius = np.full(size, radius)
        self._last_move, self._setbacks = np.zeros(size), 0

    def accepts(self, move: Array, progress: float) -> bool:
        """Resize after a trial, and say whether it is good enough to move to."""
        accepted = progress > 1e-4
        if accepted:
            self._follow(move, progress)
        else:
            self._retreat(move, progress)
        self.radius = np.maximum(self.radius, max(_LEAST_RADIUS, self.radius.max() / _MOST_STRETCH))
        return accepted

    def _follow(self, move: Array, progress: float) -> None:
        at_edge, turn = np.abs(move) > 0.99 * self.radius, move * self._last_move
        if progress > 0.5 and at_edge.any():
            self.radius *= 2
        else:  # Some entries have far to go, while others already zigzag about their optimum.
            self.radius[at_edge & (turn > 0)] *= 2.5
        self.radius[turn < 0] *= 0.7
        self._last_move = np.where(np.abs(move) > _UNMOVED, move, self._last_move)
        self._setbacks = 0

    def _retreat(self, move: Array, progress: float) -> None:
        self._setbacks += 1
        if progress < -3 or (progress < -1 and self._setbacks >= 3):
            self.radius *= min(1, np.abs(move / self.radius).max()) / np.clip(-progress, 2, 4)
            self._setbacks = 0
