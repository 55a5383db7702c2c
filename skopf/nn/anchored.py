"""The anchored first stage."""

import torch
from torch import Tensor, nn

from skopf._limits import LARGEST_LOAD
from skopf.first_stage.anchored import anchor_path, free_entries
from skopf.first_stage.settings import clamp_band, clamp_leak
from skopf.nn.layers import Design, FirstStage, perceptron, seeded
from skopf.nn.soap import Layer

# Beyond these, full eigenbases cost more time than they save. On case240_pserc they left the gap
# no lower. The inputs that decide most are whitened already.
_MOST_INPUTS, _MOST_OUTPUTS = 256, 384


class AnchoredFirstStage(FirstStage):
    """Exact decisions interpolated in total load, plus a learned correction that starts at zero."""

    band = 0.0  # Earlier releases' pickles have none.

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
        self.band = clamp_band(formulation, calibration)
        self.free = self.constant(free)
        self.mean = self.constant(calibration.mean)
        self.bus_gain = self.constant(calibration.bus_gain)
        self.projection = self.constant(calibration.projection)
        self.output_scale = self.constant(calibration.output_scale)
        start, kinks, slopes = anchor_path(calibration)
        self.start = self.constant(start)
        self.kinks = self.constant(kinks)
        self.slopes = self.constant(slopes)

    def by_layer(self) -> list[Layer]:
        first, *hidden, head, skip = super().by_layer()
        last = Layer([*head.parts, *skip.parts], most_outputs=_MOST_OUTPUTS)
        return [first._replace(most_inputs=_MOST_INPUTS), *hidden, last]

    def forward(self, forecasts: Tensor) -> Tensor:
        deviation = forecasts.clamp(-LARGEST_LOAD, LARGEST_LOAD) - self.mean
        projected = deviation @ self.projection
        features = torch.cat([deviation * self.bus_gain, projected], dim=-1)
        correction = self.head(self.hidden(features)) + self.skip(projected)
        total = deviation.sum(dim=-1, keepdim=True)
        ramps = torch.cat([total, (total - self.kinks).relu()], dim=-1)
        correction = correction[:, : len(self.free)] * self.output_scale[self.free]
        raw = (self.start + ramps @ self.slopes).index_add(-1, self.free, correction)
        return self.physics(raw).clamp(raw, self.leak, self.band)
