"""A trained network as plain data, from which both the predictor and the torch net are made."""

from itertools import pairwise
from typing import NamedTuple

from skopf._typing import Array
from skopf.first_stage.calibration import Calibration

# What is kept of each epoch, by skorch's names.
HISTORY_DTYPES = {
    "train_loss": "float64",
    "exact": "bool",
    "train_batch_count": "int64",
    "dur": "float64",
}


class TrainedNetwork(NamedTuple):
    architecture: str
    hidden_sizes: tuple[int, ...]
    calibration: Calibration
    weights: dict[str, Array]  # float32, by their names in the torch module
    history: dict[str, Array]  # one entry per epoch

    def layer(self, name: str, n_inputs: int, n_outputs: int) -> tuple[Array, Array]:
        """A first-stage layer in float64, as ``x @ weight + bias``."""
        weight, bias = (self.weights.get(f"first_stage.{name}.{end}") for end in ("weight", "bias"))
        shapes = (n_outputs, n_inputs), (n_outputs,)
        if weight is None or bias is None or (weight.shape, bias.shape) != shapes:
            raise ValueError("the weights do not fit the neural network")
        return weight.astype(float).T, bias.astype(float)

    def hidden_layers(self, n_inputs: int) -> list[tuple[Array, Array]]:
        sizes = pairwise([n_inputs, *self.hidden_sizes])
        # Every other entry of the torch module is a ReLU.
        return [self.layer(f"hidden.{2 * i}", *pair) for i, pair in enumerate(sizes)]
