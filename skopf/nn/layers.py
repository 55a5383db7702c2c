"""Building blocks that draw from a generator of their own, never from torch's global one."""

from collections.abc import Sequence
from copy import deepcopy
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from skopf._typing import Array
from skopf.first_stage.calibration import Calibration
from skopf.nn.batches import Batch
from skopf.nn.physics import Physics
from skopf.nn.soap import Layer
from skopf.problems import Formulation


def seeded(
    kind: Any, rng: np.random.Generator, *sizes: int, gain: float = 1, **options: int
) -> Any:
    """A linear or convolutional layer, with torch's usual initial weights times ``gain``."""
    layer = nn.utils.skip_init(kind, *sizes, dtype=torch.float32, **options)
    bound = gain / np.sqrt(layer.weight[0].numel())
    for parameter in layer.parameters():
        parameter.data.copy_(torch.from_numpy(rng.uniform(-bound, bound, parameter.shape)))
    return layer


def perceptron(sizes: Sequence[int], rng: np.random.Generator) -> nn.Sequential:
    """Hidden layers, each with its ReLU."""
    layers = [(seeded(nn.Linear, rng, *pair, gain=1.7), nn.ReLU()) for pair in pairwise(sizes)]
    return nn.Sequential(*(part for layer in layers for part in layer))


class Design(NamedTuple):
    """What a stage's layers are built from."""

    formulation: Formulation
    calibration: Calibration
    hidden_sizes: Sequence[int]
    rng: np.random.Generator


class Stage(nn.Module):
    """A network that knows its problem, in whichever precision and on whichever device it runs."""

    unrated = np.inf

    def __init__(self, formulation: Formulation, calibration: Calibration) -> None:
        super().__init__()
        self.formulation, self.calibration = formulation, calibration
        self._physics: dict[Any, Physics] = {}

    def physics(self, like: Tensor, rows: Formulation | None = None) -> Physics:
        """The problem in the precision of ``like``, and for ``rows`` that have conditions."""
        key, calibration = (like.dtype, like.device), self.calibration
        if key not in self._physics:
            fixed = calibration.centre, calibration.watched
            self._physics[key] = Physics(self.formulation, *fixed, like, self.unrated)
        physics = self._physics[key]
        return physics.under(rows) if rows is not None and rows.varies else physics

    def constant(self, values: Any) -> Tensor:
        """An array that follows the module between devices, but is not a weight."""
        tensor = torch.tensor(np.array(values))
        return nn.Buffer(tensor.float() if tensor.is_floating_point() else tensor, persistent=False)

    def precise_copy(self) -> Self:
        """A float64 copy on the CPU, for prediction."""
        shared: dict[int, Any] = {id(part): part for part in (self.formulation, self.calibration)}
        return deepcopy(self, shared).cpu().double().eval().requires_grad_(False)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_physics": {}}


class FirstStage(Stage):
    """By default it reads loads, and its outputs are the decisions."""

    def by_layer(self) -> list[Layer]:
        linear = (part for part in self.modules() if isinstance(part, nn.Linear))
        return [Layer(list(part.parameters())) for part in linear]

    def inputs(self, batch: Batch) -> Array:
        return batch.loads

    def decisions(self, outputs: Tensor, batch: Batch | None) -> Tensor:
        return outputs
