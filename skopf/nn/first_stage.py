"""The anchored first stage."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from skopf._typing import Array
from skopf.first_stage.anchored import AnchoredPredictor, free_entries
from skopf.first_stage.calibration import Calibration
from skopf.nn.layers import LARGEST_LOAD, Stage, perceptron, seeded
from skopf.problems import Formulation


class AnchoredFirstStage(Stage):
    """Exact decisions interpolated in total load, plus a learned correction that starts at zero."""

    def __init__(
        self,
        formulation: Formulation,
        calibration: Calibration,
        hidden_sizes: Sequence[int],
        rng: np.random.Generator,
    ) -> None:
        super().__init__(formulation, calibration)
        free = free_entries(formulation)
        sizes = [formulation.grid.n_buses + calibration.projection.shape[1], *hidden_sizes]
        self.hidden = perceptron(sizes, rng)
        self.head = seeded(nn.Linear, rng, sizes[-1], max(len(free), 1), gain=0)
        self.skip = seeded(
            nn.Linear, rng, calibration.projection.shape[1], max(len(free), 1), gain=0
        )

        self.free = self.constant(free)
        self.mean = self.constant(calibration.mean)
        self.bus_gain = self.constant(calibration.bus_gain)
        self.projection = self.constant(calibration.projection)
        self.output_scale = self.constant(calibration.output_scale)
        start, kinks, slopes = _anchor_path(calibration)
        self.start = self.constant(start)
        self.kinks = self.constant(kinks)
        self.slopes = self.constant(slopes)

    def forward(self, forecasts: Tensor) -> Tensor:
        deviation = forecasts.clamp(-LARGEST_LOAD, LARGEST_LOAD) - self.mean
        projected = deviation @ self.projection
        features = torch.cat([deviation * self.bus_gain, projected], dim=-1)
        correction = self.head(self.hidden(features)) + self.skip(projected)
        total = deviation.sum(dim=-1, keepdim=True)
        ramps = torch.cat([total, (total - self.kinks).relu()], dim=-1)
        correction = correction[:, : len(self.free)] * self.output_scale[self.free]
        raw = (self.start + ramps @ self.slopes).index_add(-1, self.free, correction)
        return self.physics(raw).clamp(raw)

    def rule(self) -> AnchoredPredictor:
        """The same function in float64 NumPy, with every scaling folded into the weights."""
        calibration, free = self.calibration, free_entries(self.formulation)
        n_buses, scale = len(calibration.mean), calibration.output_scale[free]

        def unpack(layer: nn.Module, width: int | None = None) -> tuple[Array, Array]:
            weight, bias = (p.detach().cpu().double().numpy()[:width] for p in layer.parameters())
            return weight.T, bias

        layers = [unpack(layer) for layer in self.hidden if isinstance(layer, nn.Linear)]
        first, bias = layers[0]
        first = (
            calibration.bus_gain[:, None] * first[:n_buses]
            + calibration.projection @ first[n_buses:]
        )
        layers[0] = first, bias - calibration.mean @ first
        head, head_bias = unpack(self.head, len(free))
        skip, skip_bias = unpack(self.skip, len(free))
        skip_bias = skip_bias - calibration.mean @ calibration.projection @ skip
        start, kinks, slopes = _anchor_path(calibration)
        total = calibration.mean.sum()
        return AnchoredPredictor(
            self.formulation,
            hidden=layers,
            head=head * scale,
            projection=calibration.projection,
            skip=skip * scale,
            kinks=kinks + total,
            slopes=slopes[:, free],
            offset=(head_bias + skip_bias) * scale + start[free] - total * slopes[0, free],
        )


def _anchor_path(calibration: Calibration) -> tuple[Array, Array, Array]:
    """The anchors as ``start + [t, relu(t - kinks)] @ slopes``, with ``t`` the extra total load."""
    knots, anchors = calibration.knots - calibration.mean.sum(), calibration.anchors
    if len(knots) == 1:
        return anchors[0], np.zeros(0), np.zeros_like(anchors)
    slopes = np.diff(anchors, axis=0) / np.diff(knots)[:, None]
    return anchors[0] - knots[0] * slopes[0], knots[1:-1], np.diff(slopes, axis=0, prepend=0)
