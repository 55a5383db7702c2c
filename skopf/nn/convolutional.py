"""The layers that the paper's networks had in skopf 0.1, for the models saved with them."""

from collections.abc import Collection
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from skopf.nn.layers import seeded

_CHANNELS, _KERNEL = 4, 5


class Dropout(nn.Module):
    """Dropout at the rate 0.5, from a generator of its own."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__()
        self._rng = np.random.default_rng(rng.integers(2**63))

    def forward(self, values: Tensor) -> Tensor:
        if not self.training:
            return values
        coins = self._rng.integers(256, size=values.numel() // 8 + 1, dtype=np.uint8)
        kept = np.unpackbits(coins)[: values.numel()] * np.float32(2)
        return values * torch.from_numpy(kept).to(values).view_as(values)


def convolutional_layers(
    n_channels: int, n_buses: int, width: int, n_outputs: int, rng: np.random.Generator
) -> nn.Sequential:
    """Two convolutional layers along the buses, then two dense ones."""
    convolution = partial(seeded, nn.Conv1d, rng, kernel_size=_KERNEL, padding=_KERNEL // 2)
    return nn.Sequential(
        convolution(n_channels, _CHANNELS),
        nn.ReLU(),
        convolution(_CHANNELS, _CHANNELS),
        nn.ReLU(),
        nn.Flatten(),
        Dropout(rng),
        seeded(nn.Linear, rng, _CHANNELS * n_buses, width),
        nn.ReLU(),
        Dropout(rng),
        seeded(nn.Linear, rng, width, max(n_outputs, 1)),
    )


def are_convolutional(weight_names: Collection[str]) -> bool:
    return "first_stage.layers.0.weight" in weight_names
