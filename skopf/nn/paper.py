"""The networks of Zhang, Tabas and Zhang (arXiv:2304.01409), section IV."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.first_stage.calibration import Calibration
from skopf.nn.convolutional import Dropout, convolutional_layers
from skopf.nn.dense import ScaledDense
from skopf.nn.gauge import cube_to_polytope
from skopf.nn.layers import Design, FirstStage, Stage
from skopf.nn.physics import Physics

_Dropout = Dropout  # Pickles of skopf 0.1 look for it here.
# How near to the ends of tanh's range an output may start. Angles must stay free to move.
_EDGE_OF_BOX, _EDGE_OF_CUBE, _LEAST_SLOPE = 0.999, 0.99, 0.2
# The least spread that an input or an output is taken to have, as a share of a typical load's.
_LEAST_SPREAD = 0.1
_UNBOUNDED = 1e20  # MW


def _load_per_bus(calibration: Calibration) -> float:
    return max(float(np.abs(calibration.mean).mean()), 1e-3)


class PaperFirstStage(FirstStage):
    """ReLU where a decision is unbounded, else tanh scaled into its box (equation 12)."""

    def __init__(self, design: Design, convolutional: bool = False) -> None:
        formulation, calibration, hidden_sizes, rng = design
        super().__init__(formulation, calibration)
        grid = formulation.grid
        self.layers: Any
        n_buses, n_decisions = grid.n_buses, formulation.n_decisions
        if convolutional:
            self.layers = convolutional_layers(1, n_buses, hidden_sizes[0], n_decisions, rng)
            # A ReLU that starts below zero would never learn.
            self.layers[-1].bias.data[: grid.n_generators] += torch.tensor(np.isinf(grid.pmax))
        else:
            self.layers = ScaledDense(np.arange(n_buses), hidden_sizes, (n_decisions,), rng)
        self.mean, self.bus_gain = (
            self.constant(calibration.mean),
            self.constant(calibration.bus_gain),
        )
        self.unit = _load_per_bus(calibration) * grid.n_buses / grid.n_generators

    def scale_to(self, forecasts: Tensor, decisions: Tensor, spread: float) -> None:
        """Centre and scale the dense layers on examples. ``spread`` is a typical load's, in MW."""
        physics, least = self.physics(forecasts), _LEAST_SPREAD * spread
        # One scale for all buses, so that a large load counts for more than a small one.
        gain = torch.where(self.bus_gain > 0, 1 / (spread * self.bus_gain), 0)
        self.layers.scale_inputs(self._features(forecasts), gain)

        dispatch, *reserves = decisions.split(physics.n_generators, dim=-1)
        held = torch.cat([dispatch - physics.pmin, *reserves], dim=-1)
        rooms = [(physics.pmax - physics.pmin).expand_as(dispatch), *physics.rooms(dispatch)]
        half = torch.cat(rooms, dim=-1).mean(dim=0).clamp(min=1e-3) / 2
        mean, std = held.mean(dim=0), held.std(dim=0, correction=0).clamp(min=least)
        place, bounded = (mean / half - 1).clamp(-_EDGE_OF_BOX, _EDGE_OF_BOX), half < _UNBOUNDED
        self.layers.scale_outputs(
            # A ReLU that starts at zero would never learn.
            torch.where(bounded, place.atanh(), mean.clamp(min=0.1 * least) / self.unit),
            torch.where(bounded, (std / (half * (1 - place**2))).clamp(max=1), std / self.unit),
        )

    def _features(self, forecasts: Tensor) -> Tensor:
        return ((forecasts.clamp(-LARGEST_LOAD, LARGEST_LOAD) - self.mean) * self.bus_gain)[:, None]

    def forward(self, forecasts: Tensor) -> Tensor:
        physics = self.physics(forecasts)
        first, *others = self.layers(self._features(forecasts)).split(physics.n_generators, dim=-1)
        dispatch = physics.pmin + self._into(first, physics.pmax - physics.pmin)
        pairs = zip(others, physics.rooms(dispatch), strict=True)
        return torch.cat([dispatch, *(self._into(raw, room) for raw, room in pairs)], dim=-1)

    def _into(self, raw: Tensor, room: Tensor) -> Tensor:
        bounded = room < _UNBOUNDED
        return torch.where(bounded, (raw.tanh() + 1) / 2 * (room * bounded), raw.relu() * self.unit)

    def predictor(self) -> Callable[[Array, Array, Array], None]:
        return self.precise_copy()._decide

    def _decide(self, forecasts: Array, totals: Array, out: Array) -> None:
        out[:] = self.formulation.clip(self(torch.tensor(forecasts)).numpy())


class PaperPolicy(Stage):
    """Angles from tanh and the gauge map onto the flow polytope (equation 14).

    The map needs a bounded polytope, so unrated branches get a limit that no flow comes near.
    """

    def __init__(self, design: Design, convolutional: bool = False) -> None:
        formulation, calibration, hidden_sizes, rng = design
        super().__init__(formulation, calibration)
        grid, network = formulation.grid, formulation.grid.network
        self.n_states = len(network.state_buses)
        self.layers: Any
        n_buses = grid.n_buses
        if convolutional:
            self.layers = convolutional_layers(3, n_buses, hidden_sizes[0], self.n_states, rng)
        else:
            holders = np.unique(formulation.limited_offers.bus)
            used = np.r_[np.arange(n_buses), n_buses + holders, 2 * n_buses + holders]
            self.layers = ScaledDense(used, hidden_sizes, (n_buses, self.n_states), rng)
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

    def scale_to(self, decisions: Tensor, loads: Tensor, injections: Tensor, spread: float) -> None:
        """Centre and scale the dense layers on examples. ``spread`` is a typical load's, in MW.

        A small error in one angle is a large one in the injections, which are what costs. So the
        last layer learns in injections, and a fixed linear map turns its outputs into angles.
        """
        if not self.n_states:
            return
        physics, least = self.physics(loads), _LEAST_SPREAD * spread
        features = self._features(physics, decisions, loads)
        std = features.flatten(1).std(dim=0, correction=0)
        self.layers.scale_inputs(features, 1 / std.clamp(min=least / self.unit))

        offsets = (injections - physics.centre).flatten(0, 1)
        std = offsets.std(dim=0, correction=0).clamp(min=least)
        # Row i: a move at bus i, of which the buses that vary most take most back.
        moves = torch.diag(std)
        moves = moves - physics.island_total(moves) * std**2 / physics.island_total(std**2)
        angles, per_move = self._angles(offsets), self._angles(moves)
        # Examples that are all at the centre have no direction, so the moves are mixed in.
        directions = angles + _LEAST_SPREAD * per_move[per_move.abs().amax(dim=1).argmax()]
        size = directions.abs().amax(dim=-1, keepdim=True).clamp(min=1e-20)
        to_cube = physics.gauge(self._flows(directions)) / size  # The gauge map's inverse.
        place = (angles * to_cube).mean(dim=0).clamp(-_EDGE_OF_CUBE, _EDGE_OF_CUBE)
        slope = (1 - place**2).clamp(min=_LEAST_SLOPE)
        self.layers.scale_outputs(place.atanh(), per_move * to_cube.mean() / slope)

    def _angles(self, injections: Tensor) -> Tensor:
        network = self.formulation.grid.network
        at_states = injections.cpu().double().numpy()[:, network.state_buses]
        return torch.from_numpy(network.factor.solve(at_states.T).T).to(injections)

    def _features(self, physics: Physics, decisions: Tensor, loads: Tensor) -> Tensor:
        mismatch = -physics.injections(decisions, loads)
        channels = torch.broadcast_tensors(mismatch, *physics.reserve_range(decisions))
        features = torch.stack(channels, dim=-2).flatten(0, 1).clamp(-LARGEST_LOAD, LARGEST_LOAD)
        return features / self.unit

    def forward(self, physics: Physics, decisions: Tensor, loads: Tensor) -> Tensor:
        """``(n, K, n_buses)`` injections after the adjustment."""
        if not self.n_states:
            return torch.zeros_like(loads)
        u = self.layers(self._features(physics, decisions, loads)).tanh()
        flows = self._flows(cube_to_polytope(u, lambda z: physics.gauge(self._flows(z))))
        flows = flows[:, : len(self.from_bus)]
        injections = physics.at_buses(flows, self.from_bus) - physics.at_buses(flows, self.to_bus)
        return (physics.centre + injections).view_as(loads)

    def _flows(self, angles: Tensor) -> Tensor:
        terms = angles.index_select(-1, self.state) * torch.tensor(self._susceptance).to(angles)
        return angles.new_zeros(len(angles), self.n_limits).index_add(-1, self.branch, terms)
