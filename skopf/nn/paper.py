"""The networks of Zhang, Tabas and Zhang (arXiv:2304.01409), section IV."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.first_stage.calibration import Calibration
from skopf.nn.gauge import cube_to_polytope
from skopf.nn.layers import FirstStage, Stage, seeded
from skopf.nn.physics import Physics
from skopf.problems import Formulation

# The paper does not give these.
_CHANNELS, _KERNEL = 4, 5


class _Dropout(nn.Module):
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


def _convolutional(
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
        _Dropout(rng),
        seeded(nn.Linear, rng, _CHANNELS * n_buses, width),
        nn.ReLU(),
        _Dropout(rng),
        seeded(nn.Linear, rng, width, max(n_outputs, 1)),
    )


def _load_per_bus(calibration: Calibration) -> float:
    return max(float(np.abs(calibration.mean).mean()), 1e-3)


class PaperFirstStage(FirstStage):
    """ReLU where a decision is unbounded, else tanh scaled into its box (equation 12)."""

    def __init__(
        self,
        formulation: Formulation,
        calibration: Calibration,
        width: int,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(formulation, calibration)
        grid = formulation.grid
        self.layers = _convolutional(1, grid.n_buses, width, formulation.n_decisions, rng)
        self.mean, self.bus_gain = (
            self.constant(calibration.mean),
            self.constant(calibration.bus_gain),
        )
        self.unit = _load_per_bus(calibration) * grid.n_buses / grid.n_generators
        # A ReLU that starts below zero would never learn.
        *_, last_bias = self.layers.parameters()
        last_bias.data[: grid.n_generators] += torch.tensor(np.isinf(grid.pmax))

    def forward(self, forecasts: Tensor) -> Tensor:
        physics = self.physics(forecasts)
        features = (forecasts.clamp(-LARGEST_LOAD, LARGEST_LOAD) - self.mean) * self.bus_gain
        first, *others = self.layers(features[:, None]).split(physics.n_generators, dim=-1)
        dispatch = physics.pmin + self._into(first, physics.pmax - physics.pmin)
        pairs = zip(others, physics.rooms(dispatch), strict=True)
        return torch.cat([dispatch, *(self._into(raw, room) for raw, room in pairs)], dim=-1)

    def _into(self, raw: Tensor, room: Tensor) -> Tensor:
        bounded = room < 1e20
        return torch.where(bounded, (raw.tanh() + 1) / 2 * (room * bounded), raw.relu() * self.unit)

    def predictor(self) -> Callable[[Array, Array, Array], None]:
        return self.precise_copy()._decide

    def _decide(self, forecasts: Array, totals: Array, out: Array) -> None:
        out[:] = self.formulation.clip(self(torch.tensor(forecasts)).numpy())


class PaperPolicy(Stage):
    """Angles from tanh and the gauge map onto the flow polytope (equation 14).

    The map needs a bounded polytope, so unrated branches get a limit that no flow comes near.
    """

    def __init__(
        self,
        formulation: Formulation,
        calibration: Calibration,
        width: int,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(formulation, calibration)
        grid, network = formulation.grid, formulation.grid.network
        self.n_states = len(network.state_buses)
        self.layers = _convolutional(3, grid.n_buses, width, self.n_states, rng)
        self.unit = _load_per_bus(calibration)
        at_centre = np.abs(network.flows(calibration.centre[None])).max(initial=0)
        self.unrated = 2 * (self.unit * grid.n_buses + at_centre)
        combinations = grid.limits.matrix(grid.limits.own_and(calibration.watched))
        entries, self.n_limits = (
            sparse.coo_array(combinations @ network.flow_matrix),
            combinations.shape[0],
        )
        self.branch, self.state = (self.constant(i.astype(np.int64)) for i in entries.coords)
        self.from_bus, self.to_bus = self.constant(grid.from_bus), self.constant(grid.to_bus)
        self._susceptance = entries.data  # Kept in float64, for the last feasibility step.

    def forward(self, physics: Physics, decisions: Tensor, loads: Tensor) -> Tensor:
        """``(n, K, n_buses)`` injections after the adjustment."""
        if not self.n_states:
            return torch.zeros_like(loads)
        mismatch = -physics.injections(decisions, loads)
        channels = torch.broadcast_tensors(mismatch, *physics.reserve_range(decisions))
        features = torch.stack(channels, dim=-2).flatten(0, 1).clamp(-LARGEST_LOAD, LARGEST_LOAD)
        u = self.layers(features / self.unit).tanh()
        flows = self._flows(cube_to_polytope(u, lambda z: physics.gauge(self._flows(z))))
        flows = flows[:, : len(self.from_bus)]
        injections = physics.at_buses(flows, self.from_bus) - physics.at_buses(flows, self.to_bus)
        return (physics.centre + injections).view_as(loads)

    def _flows(self, angles: Tensor) -> Tensor:
        terms = angles.index_select(-1, self.state) * torch.tensor(self._susceptance).to(angles)
        return angles.new_zeros(len(angles), self.n_limits).index_add(-1, self.branch, terms)
