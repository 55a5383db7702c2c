"""The two stages as one torch module, and its use after training."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from skopf._typing import Array
from skopf.first_stage.calibration import Calibration
from skopf.inputs.columns import Forecasts
from skopf.nn.anchored import AnchoredFirstStage
from skopf.nn.layers import Design, FirstStage, Stage
from skopf.nn.margins import MarginFirstStage
from skopf.nn.paper import PaperFirstStage, PaperPolicy
from skopf.nn.physics import Physics
from skopf.nn.second_stage import AffinePolicy, AnchoredPolicy
from skopf.problems import Formulation
from skopf.solvers.flows.interior import pulled_inside

# Loads per pass, which bounds the memory.
_CHUNK_VALUES = 2**18
# The torch classes of each of `ARCHITECTURES`, which cannot name them without importing torch.
_STAGES: dict[str, tuple[Callable[..., FirstStage], Callable[..., Stage]]] = {
    "anchored": (AnchoredFirstStage, AnchoredPolicy),
    "margins": (MarginFirstStage, AnchoredPolicy),
    "paper": (PaperFirstStage, PaperPolicy),
    "affine": (
        AnchoredFirstStage,
        lambda design: AffinePolicy(design.formulation, design.calibration),
    ),
}


class TwoStageModule(nn.Module):
    """``module(forecasts)`` gives decisions; in the margins architecture, features give margins."""

    first_stage: FirstStage
    second_stage: Stage

    def __init__(
        self,
        formulation: Formulation,
        calibration: Calibration,
        architecture: str,
        hidden_sizes: Sequence[int],
        seed: int,
        convolutional: bool,
    ) -> None:
        """``convolutional`` gives the paper's networks the layers that they had in skopf 0.1."""
        super().__init__()
        first, second = _STAGES[architecture]
        design = Design(formulation, calibration, hidden_sizes, np.random.default_rng(seed))
        older = {"convolutional": True} if convolutional else {}
        self.first_stage, self.second_stage = first(design, **older), second(design, **older)
        self.float()  # Whatever torch's default precision is.

    def forward(self, forecasts: Tensor) -> Tensor:
        return self.first_stage(forecasts.float())

    def policy_cost(self, physics: Physics, decisions: Tensor, loads: Tensor) -> Tensor:
        """``(n, K)`` second-stage costs of the learned policy."""
        injections = self.second_stage(physics, decisions, loads)
        return physics.second_stage_cost(
            decisions, injections - physics.injections(decisions, loads), loads
        )


def run_policy(precise: Stage, decisions: Array, outcomes: Forecasts) -> tuple[Array, Array, Array]:
    """Adjustments, flows and second-stage costs for one load per decision, by a `precise_copy`."""
    formulation = precise.formulation
    step = max(1, _CHUNK_VALUES // formulation.grid.n_buses)
    parts = []
    for first in range(0, len(outcomes), step):
        some = outcomes[first : first + step]
        x, d = torch.tensor(decisions[first : first + step]), torch.tensor(some.loads[:, None])
        rows = formulation.under(some.conditions)
        physics = precise.physics(d, rows)
        injections = precise(physics, x, d)[:, 0].numpy()
        # The network knows only some of the limits after outages, and only the case's centre.
        if rows.grid.secured_outages or rows.grid.flow_max.ndim > 1:
            injections = pulled_inside(rows.grid, injections)
        adjustment = torch.tensor(injections[:, None]) - physics.injections(x, d)
        cost = physics.second_stage_cost(x, adjustment, d) - physics.curve_cost(x)[:, None]
        flows = formulation.grid.network.flows(injections)
        parts.append((adjustment[:, 0].numpy(), flows, cost[:, 0].numpy()))
    adjustments, all_flows, costs = map(np.concatenate, zip(*parts, strict=True))
    return adjustments, all_flows, costs


def learned_participation(module: TwoStageModule) -> Array:
    policy = module.second_stage.precise_copy()
    assert isinstance(policy, AffinePolicy)
    return policy.participation(torch.zeros(0, dtype=torch.float64)).numpy()
