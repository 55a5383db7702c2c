"""The two stages as one torch module, and its use after training."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from skopf._typing import Array
from skopf.first_stage.calibration import Calibration
from skopf.nn.first_stage import AnchoredFirstStage
from skopf.nn.layers import Stage
from skopf.nn.paper import PaperFirstStage, PaperPolicy
from skopf.nn.second_stage import AffinePolicy, AnchoredPolicy
from skopf.problems import Formulation

_CHUNK_VALUES = 2**18


class TwoStageModule(nn.Module):
    """``module(forecasts)`` gives decisions. ``architecture`` is anchored, affine or paper."""

    first_stage: AnchoredFirstStage | PaperFirstStage
    second_stage: Stage

    def __init__(
        self,
        formulation: Formulation,
        calibration: Calibration,
        architecture: str,
        hidden_sizes: Sequence[int],
        seed: int,
    ) -> None:
        super().__init__()
        rng = np.random.default_rng(seed)
        if architecture == "paper":
            self.first_stage = PaperFirstStage(formulation, calibration, hidden_sizes[0], rng)
            self.second_stage = PaperPolicy(formulation, calibration, hidden_sizes[0], rng)
            return
        self.first_stage = AnchoredFirstStage(formulation, calibration, hidden_sizes, rng)
        if architecture == "affine":
            self.second_stage = AffinePolicy(formulation, calibration)
        else:
            self.second_stage = AnchoredPolicy(formulation, calibration, hidden_sizes, rng)

    def forward(self, forecasts: Tensor) -> Tensor:
        return self.first_stage(forecasts.float())

    def policy_cost(self, decisions: Tensor, loads: Tensor) -> Tensor:
        """``(n, K)`` second-stage costs of the learned policy."""
        physics = self.second_stage.physics(loads)
        adjustment = self.second_stage(decisions, loads) - physics.injections(decisions, loads)
        return physics.second_stage_cost(decisions, adjustment)


def run_policy(precise: Stage, decisions: Array, loads: Array) -> tuple[Array, Array, Array]:
    """Adjustments, flows and second-stage costs for one load a decision, by a `precise_copy`."""
    formulation = precise.formulation
    step = max(1, _CHUNK_VALUES // loads.shape[1])
    parts = []
    for first in range(0, len(loads), step):
        x = torch.tensor(decisions[first : first + step])
        d = torch.tensor(loads[first : first + step, None])
        physics, injections = precise.physics(d), precise(x, d)
        adjustment = injections - physics.injections(x, d)
        flows = formulation.grid.network.flows(injections[:, 0].numpy())
        cost = physics.second_stage_cost(x, adjustment)
        parts.append((adjustment[:, 0].numpy(), flows, cost[:, 0].numpy()))
    adjustments, all_flows, costs = map(np.concatenate, zip(*parts, strict=True))
    return adjustments, all_flows, costs


def learned_participation(module: TwoStageModule) -> Array:
    policy = module.second_stage.precise_copy()
    assert isinstance(policy, AffinePolicy)
    return policy.participation(torch.zeros(0, dtype=torch.float64)).numpy()
