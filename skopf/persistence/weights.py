"""The weights that a network must have, known without torch, which may load only much later."""

from itertools import pairwise

from skopf.first_stage.architectures import ARCHITECTURES
from skopf.first_stage.trained import TrainedNetwork
from skopf.grid import Grid

_REPAIR_STRIDES = 5  # `Repair` has one for each of its steps in training.


def weights_fit(network: TrainedNetwork, grid: Grid) -> bool:
    """Whether all names, and the second stage's shapes, are right. A predictor checks the rest."""
    layers = [f"hidden.{2 * i}" for i in range(len(network.hidden_sizes))]
    layers += ["head", "skip"] if ARCHITECTURES[network.architecture].has_anchors else ["head"]
    first = {f"first_stage.{layer}.{end}" for layer in layers for end in ("weight", "bias")}
    second = {f"second_stage.{name}": shape for name, shape in _second_stage(network, grid).items()}
    return network.weights.keys() == first | second.keys() and all(
        network.weights[name].shape == shape for name, shape in second.items()
    )


def _second_stage(network: TrainedNetwork, grid: Grid) -> dict[str, tuple[int, ...]]:
    watched = network.calibration.watched
    shapes: dict[str, tuple[int, ...]] = {
        "repair.bus_weight": (grid.n_buses,),
        "repair.reserve_weight": (1,),
        "repair.stride": (_REPAIR_STRIDES,),
        "repair.margin": (len(grid.limits.own_and(watched)),),
    }
    if ARCHITECTURES[network.architecture].has_affine_policy:
        return {**shapes, "share": (grid.n_generators,)}
    hidden = [max(size // 2, 1) for size in network.hidden_sizes]
    layers = [*(f"hidden.{2 * i}" for i in range(len(hidden))), "head"]
    sizes = pairwise([2 * len(watched) + 4, *hidden, grid.n_buses])
    for layer, (n_inputs, n_outputs) in zip(layers, sizes, strict=True):
        shapes |= {f"{layer}.weight": (n_outputs, n_inputs), f"{layer}.bias": (n_outputs,)}
    return {**shapes, "share": (2, grid.n_buses)}
