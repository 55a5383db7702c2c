"""Second-stage policies that work in injections, and end inside every flow limit."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor, nn

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.first_stage.calibration import Calibration
from skopf.nn.layers import Design, Stage, perceptron, seeded
from skopf.nn.physics import Physics
from skopf.problems import Formulation

# Logits are stored this many times smaller, so that they learn as fast as the layers do.
_LOGIT_SPEED = 10.0
_TRAINING_STEPS, _PREDICTION_STEPS = 5, 40


def _logits(parameter: Tensor) -> Tensor:
    return (_LOGIT_SPEED * parameter).clamp(-12, 12)


def _shares(physics: Physics, weight: Tensor) -> Tensor:
    return weight / physics.island_total(weight)


class Repair(Stage):
    """Brings balanced injections inside the flow limits, and leaves those inside as they are.

    Projection steps relieve overloaded lines, at buses that it learns to prefer. The gauge
    function then removes what is left, which is the guarantee.
    """

    def __init__(self, formulation: Formulation, calibration: Calibration) -> None:
        super().__init__(formulation, calibration)
        grid = formulation.grid
        self.bus_weight = nn.Parameter(torch.zeros(grid.n_buses))
        self.reserve_weight = nn.Parameter(torch.zeros(1))
        self.stride = nn.Parameter(torch.zeros(_TRAINING_STEPS))
        limits = grid.limits.own_and(calibration.watched)
        self.margin = nn.Parameter(torch.zeros(len(limits)))
        at_centre = grid.limits.matrix(limits) @ grid.network.flows(calibration.centre[None])[0]
        low, high = grid.limits.bounds(limits)
        room = np.minimum(high - at_centre, at_centre - low)
        self.widest_margin = self.constant(np.minimum(room / 2, 10 * calibration.total_error_std))

    def forward(self, physics: Physics, injections: Tensor, reserves: Tensor) -> Tensor:
        held = (reserves.detach() / float(self.calibration.total_error_std)).clamp(max=1)
        weight = _logits(self.bus_weight).exp() + (3 + _logits(self.reserve_weight)).exp() * held
        shares = _shares(physics, weight)
        if not self.formulation.grid.n_branches:
            return injections - shares * physics.island_total(injections)
        strides = 2 * torch.sigmoid(_logits(self.stride) + 0.5)
        margin = self.widest_margin * torch.sigmoid(_logits(self.margin) - 4)

        # Only the scenarios that still overload a line take the next step.
        result = moving = injections.flatten(0, 1)
        rows = torch.arange(len(result), device=result.device)
        own = physics.of_scenarios(rows // injections.shape[1])
        for step in range(_TRAINING_STEPS if self.training else _PREDICTION_STEPS):
            flows = physics.flows(moving)
            overloaded = own.overload(flows.detach()).abs().amax(dim=-1).nonzero()[:, 0]
            if len(overloaded) < len(rows):
                result = result.index_copy(0, rows, moving)
                rows, moving, flows = (t.index_select(0, overloaded) for t in (rows, moving, flows))
                own = physics.of_scenarios(rows // injections.shape[1])
                if not len(rows):
                    break
            excess = own.overload(flows, margin)
            share = shares[:, 0].index_select(0, rows // injections.shape[1])
            stride = strides[min(step, _TRAINING_STEPS - 1)]
            moving = moving - stride * _projection_step(physics, excess, share)
        if self.training:
            return result.index_copy(0, rows, own.retract(moving)).view_as(injections)
        result = result.index_copy(0, rows, moving).view_as(injections)
        # Twice, as the first pass may start from values so large that their rounding counts.
        for _ in range(2):
            result = physics.retract(result - shares * physics.island_total(result))
        return result


def _projection_step(physics: Physics, excess: Tensor, shares: Tensor) -> Tensor:
    """The least balanced move, weighted by ``shares``, that undoes the overloads taken together."""
    pull = physics.pull_back(excess)
    pull = pull - physics.island_total(shares * pull)
    direction = shares * pull
    needed = (excess * excess).sum(dim=-1, keepdim=True)
    effect = (direction * pull).sum(dim=-1, keepdim=True)
    return direction * (needed / (effect + 1e-9 * needed + 1e-12))


class Policy(Stage, ABC):
    """A proposal that balances each island, then `Repair`."""

    def __init__(self, formulation: Formulation, calibration: Calibration) -> None:
        super().__init__(formulation, calibration)
        self.repair = Repair(formulation, calibration)

    @abstractmethod
    def propose(self, physics: Physics, injections: Tensor, down: Tensor, up: Tensor) -> Tensor:
        """Balanced injections, which may overload lines."""

    def forward(self, physics: Physics, decisions: Tensor, loads: Tensor) -> Tensor:
        """``(n, K, n_buses)`` injections after the adjustment."""
        injections = physics.injections(decisions, loads).clamp(-LARGEST_LOAD, LARGEST_LOAD)
        down, up = (side.clamp(max=LARGEST_LOAD) for side in physics.reserve_range(decisions))
        held = down + up
        if self.formulation.grid.n_renewables:
            down = down + physics.curtailable(loads).clamp(0, LARGEST_LOAD)
            up = up.expand_as(down)
        return self.repair(physics, self.propose(physics, injections, down, up), held)


class AnchoredPolicy(Policy):
    """A sparse learned correction; then reserves in proportion; then learned shares."""

    def __init__(self, design: Design) -> None:
        formulation, calibration, hidden_sizes, rng = design
        super().__init__(formulation, calibration)
        grid = formulation.grid
        sizes = [2 * len(calibration.watched) + 4, *(max(size // 2, 1) for size in hidden_sizes)]
        self.hidden = perceptron(sizes, rng)
        self.head = seeded(nn.Linear, rng, sizes[-1], grid.n_buses, gain=0.2)
        self.share = nn.Parameter(torch.zeros(2, grid.n_buses))
        errors = (
            grid.renewables.by_column(grid.limits.ptdf_rows(calibration.watched))
            * calibration.error_std
        )
        flow_std = np.maximum(np.linalg.norm(errors, axis=1), 0.02 * calibration.total_error_std)
        places = np.searchsorted(grid.limits.own_and(calibration.watched), calibration.watched)
        self.watched, self.flow_std = self.constant(places), self.constant(flow_std)
        self.unit = float(np.median(flow_std)) if len(flow_std) else 0.0

    @property
    def _has_room(self) -> bool:
        return bool(self.formulation.reserves or self.formulation.grid.n_renewables)

    def propose(self, physics: Physics, injections: Tensor, down: Tensor, up: Tensor) -> Tensor:
        watched = self.watched
        flows = physics.flows(self._balance(physics, injections, down, up)).index_select(
            -1, watched
        )
        over = (flows - physics.flow_max[..., watched]) / self.flow_std
        under = (physics.flow_min[..., watched] - flows) / self.flow_std
        surplus = injections.sum(-1, keepdim=True)
        spare = [up.sum(-1, keepdim=True) + surplus, down.sum(-1, keepdim=True) - surplus]
        totals = torch.cat([surplus, -surplus, *spare], dim=-1) / float(
            self.calibration.total_error_std
        )
        features = nn.functional.hardtanh(torch.cat([over, under, totals], dim=-1), 0, 10)
        correction = self.unit * nn.functional.softshrink(self.head(self.hidden(features)), 0.1)
        correction = nn.functional.hardtanh(correction, -LARGEST_LOAD, LARGEST_LOAD)
        if self._has_room:  # The correction uses up reserve in one direction.
            used = correction - (correction - up).relu() + (-down - correction).relu()
            down, up = down + used, up - used
        return self._balance(physics, injections + correction, down, up)

    def _balance(self, physics: Physics, injections: Tensor, down: Tensor, up: Tensor) -> Tensor:
        surplus = physics.island_total(injections)
        shares = _shares(physics, _logits(self.share).exp())
        for sign, room, share in ((1, up, shares[0]), (-1, down, shares[1])):
            need = (-sign * surplus).relu()
            if self._has_room:
                available = physics.island_total(room).relu()
                fraction = torch.minimum(need, available) / (available + 1e-4)
                injections, need = (
                    injections + room * (sign * fraction),
                    need - fraction * available,
                )
            injections = injections + share * (sign * need)
        return injections


class AffinePolicy(Policy):
    """Each generator takes a fixed share of its island's imbalance.

    The shares are learned, unless ``participation`` fixes them.
    """

    def __init__(
        self, formulation: Formulation, calibration: Calibration, participation: Array | None = None
    ) -> None:
        super().__init__(formulation, calibration)
        self._given = participation
        if participation is None:
            # Start from the reserves that the exact decisions hold, if any.
            blocks = formulation.blocks(calibration.anchors.mean(axis=0))
            held = sum(blocks[1:], np.full(len(blocks[0]), 1e-3 * calibration.total_error_std))
            logits = np.log(held / held.max()) / _LOGIT_SPEED
            self.share = nn.Parameter(torch.tensor(logits, dtype=torch.float32))

    def participation(self, like: Tensor) -> Tensor:
        if self._given is not None:
            return torch.tensor(self._given).to(like)
        physics, weight = self.physics(like), _logits(self.share).exp()
        at_buses = physics.at_buses(weight, physics.generator_bus)
        return weight / physics.island_total(at_buses).expand_as(at_buses)[physics.generator_bus]

    def propose(self, physics: Physics, injections: Tensor, down: Tensor, up: Tensor) -> Tensor:
        weight = physics.at_buses(self.participation(injections), physics.generator_bus)
        # An island without a generator spreads its imbalance evenly.
        shares = _shares(physics, weight + (physics.island_total(weight) == 0))
        return injections - shares * physics.island_total(injections)
