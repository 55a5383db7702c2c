"""The margins first stage: a perceptron, and the margin LP as a differentiable layer."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from skopf._typing import Array
from skopf.first_stage.margins.clearing import Cleared, Clearing
from skopf.first_stage.margins.features import output_scale
from skopf.nn.batches import Batch
from skopf.nn.layers import Design, FirstStage, perceptron, seeded


class _Clear(torch.autograd.Function):
    """Decisions are piecewise linear in the margins. The optimal basis gives the piece."""

    @staticmethod
    def forward(ctx: Any, margins: Tensor, clearing: Clearing, batch: Batch) -> Tensor:
        given = margins.detach().cpu().double().numpy()
        references = clearing.program(batch.rows).references(batch.rows, batch.loads)

        def clear(shard: int, share: slice) -> Cleared:
            rows = batch.rows.take(share)
            return clearing.clear(rows, batch.loads[share], references[share], given[share])

        ctx.shards, ctx.parts = batch.shards, batch.shards.run(clear, len(given))
        return torch.from_numpy(np.concatenate([part.decisions for part in ctx.parts])).to(margins)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        slopes = gradients[0].cpu().double().numpy()
        parts = ctx.shards.run(
            lambda shard, share: ctx.parts[shard].pull_back(slopes[share]), len(slopes)
        )
        return torch.from_numpy(np.concatenate(parts)).to(gradients[0]), None, None


class MarginFirstStage(FirstStage):
    """Its outputs are shifts in MW of the LP's demand curves, and start at zero."""

    def __init__(self, design: Design) -> None:
        formulation, calibration, hidden_sizes, rng = design
        super().__init__(formulation, calibration)
        layout, features = calibration.layout, calibration.features
        assert layout is not None and features is not None
        self._clearing, self._features = Clearing(formulation, layout, priced=True), features
        scale = output_scale(formulation, layout, features)
        self.hidden = perceptron([len(features.used), *hidden_sizes], rng)
        self.head = seeded(nn.Linear, rng, hidden_sizes[-1], len(scale), gain=0)
        self.scale = self.constant(scale)

    def inputs(self, batch: Batch) -> Array:
        references = self._clearing.program(batch.rows).references(batch.rows, batch.loads)
        return self._features(batch.rows, references, batch.loads)

    def forward(self, inputs: Tensor) -> Tensor:
        features, start = inputs.tensor_split([len(self._features.used)], dim=-1)
        margins = self.head(self.hidden(features)) * self.scale
        return margins + nn.functional.pad(start, (0, len(self.scale) - start.shape[-1]))

    def decisions(self, outputs: Tensor, batch: Batch | None) -> Tensor:
        if batch is None:
            raise TypeError(
                "A margins network has a loss only in training. Use the estimator's score."
            )
        return _Clear.apply(outputs, self._clearing, batch)
