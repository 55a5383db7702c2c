"""A trained first stage as plain NumPy, which answers far sooner than torch does."""

import numpy as np

from skopf._typing import Array
from skopf.first_stage.calibration import Calibration
from skopf.first_stage.trained import TrainedNetwork
from skopf.problems import Formulation

_FAR = 2.0**60  # Beyond any total load. Dividing by a power of two rounds nothing.


def free_entries(formulation: Formulation) -> Array:
    """The entries of a decision that belong to adjustable generators: one output each."""
    grid = formulation.grid
    return np.flatnonzero(np.tile(grid.pmin < grid.pmax, len(formulation.block_names)))


def anchor_path(calibration: Calibration) -> tuple[Array, Array, Array]:
    """The anchors as ``start + [t, relu(t - kinks)] @ slopes``, with ``t`` the extra total load."""
    knots, anchors = calibration.knots - calibration.mean.sum(), calibration.anchors
    if len(knots) == 1:
        return anchors[0], np.zeros(0), np.zeros_like(anchors)
    slopes = np.diff(anchors, axis=0) / np.diff(knots)[:, None]
    return anchors[0] - knots[0] * slopes[0], knots[1:-1], np.diff(slopes, axis=0, prepend=0)


class AnchoredPredictor:
    """``clip(mlp(x) @ head + x @ projection @ skip + ramps(sum(x)) @ slopes + offset)``.

    The ramps of a total ``t`` are ``t`` itself and ``relu(t - kinks)``.
    It runs in float64, so that a row's answer does not depend on the size of its batch.
    """

    def __init__(self, formulation: Formulation, network: TrainedNetwork) -> None:
        # Every scaling is folded into the weights.
        calibration, free = network.calibration, free_entries(formulation)
        mean, projection, scale = (
            calibration.mean,
            calibration.projection,
            calibration.output_scale[free],
        )
        hidden = network.hidden_layers(sum(projection.shape))
        first, bias = hidden[0]
        first = calibration.bus_gain[:, None] * first[: len(mean)] + projection @ first[len(mean) :]
        hidden[0] = first, bias - mean @ first
        head, head_bias, skip, skip_bias = (
            part[..., : len(free)] * scale
            for name, size in (("head", network.hidden_sizes[-1]), ("skip", projection.shape[1]))
            for part in network.layer(name, size, max(len(free), 1))
        )
        start, kinks, slopes = anchor_path(calibration)
        kinks, slopes = kinks + mean.sum(), slopes[:, free]
        offset = (
            head_bias + skip_bias - mean @ projection @ skip + start[free] - mean.sum() * slopes[0]
        )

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

        self._free, self._fixed = free, formulation.lower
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
