"""The anchored first stage."""

import torch
from torch import Tensor, nn

from skopf._limits import LARGEST_LOAD
from skopf.first_stage.anchored import anchor_path, free_entries
from skopf.first_stage.settings import clamp_leak
from skopf.nn.layers import Design, FirstStage, perceptron, seeded


class AnchoredFirstStage(FirstStage):
    """Exact decisions interpolated in total load, plus a learned correction that starts at zero."""

    def __init__(self, design: Design) -> None:
        formulation, calibration, hidden_sizes, rng = design
        super().__init__(formulation, calibration)
        free = free_entries(formulation)
        sizes = [formulation.grid.renewables.width + calibration.projection.shape[1], *hidden_sizes]
        self.hidden = perceptron(sizes, rng)
        self.head = seeded(nn.Linear, rng, sizes[-1], max(len(free), 1), gain=0)
        self.skip = seeded(
            nn.Linear, rng, calibration.projection.shape[1], max(len(free), 1), gain=0
        )

        self.leak = clamp_leak(formulation, calibration)
        self.free = self.constant(free)
        self.mean = self.constant(calibration.mean)
        self.bus_gain = self.constant(calibration.bus_gain)
        self.projection = self.constant(calibration.projection)
        self.output_scale = self.constant(calibration.output_scale)
        start, kinks, slopes = anchor_path(calibration)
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
        return self.physics(raw).clamp(raw, self.leak)
