"""The dense layers of the paper's networks."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from skopf._limits import check_table_size
from skopf._typing import Array
from skopf.nn.layers import perceptron, seeded


class ScaledDense(nn.Module):
    """A perceptron beside a linear term, between fixed scalings that are saved with the weights.

    It reads the ``used`` entries of each flattened row. ``scale_shape`` is ``(n_outputs,)`` for a
    factor on each output, or ``(n_learned, n_outputs)`` for a matrix after the last layer.
    """

    def __init__(
        self,
        used: Array,
        hidden_sizes: Sequence[int],
        scale_shape: tuple[int, ...],
        rng: np.random.Generator,
    ) -> None:
        super().__init__()
        check_table_size(scale_shape[0], len(used), "outputs of the paper's network")
        self.hidden = perceptron([len(used), *hidden_sizes], rng)
        self.head = seeded(nn.Linear, rng, hidden_sizes[-1], scale_shape[0], gain=0)
        self.skip = seeded(nn.Linear, rng, len(used), scale_shape[0], gain=0, bias=False)
        self.used = nn.Buffer(torch.tensor(used, dtype=torch.int64), persistent=False)
        self.input_mean = nn.Buffer(torch.zeros(len(used)))
        self.input_gain = nn.Buffer(torch.ones(len(used)))
        self.output_mean = nn.Buffer(torch.zeros(scale_shape[-1]))
        self.output_scale = nn.Buffer(torch.ones(scale_shape))

    def scale_inputs(self, examples: Tensor, gain: Tensor) -> None:
        self.input_mean.copy_(examples.flatten(1).mean(dim=0)[self.used])
        self.input_gain.copy_(gain[self.used])

    def scale_outputs(self, mean: Tensor, scale: Tensor) -> None:
        self.output_mean.copy_(mean)
        self.output_scale.copy_(scale)

    def forward(self, rows: Tensor) -> Tensor:
        inputs = (rows.flatten(1).index_select(1, self.used) - self.input_mean) * self.input_gain
        learned, scale = self.head(self.hidden(inputs)) + self.skip(inputs), self.output_scale
        return self.output_mean + (learned * scale if scale.ndim == 1 else learned @ scale)
