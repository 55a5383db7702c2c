"""The authors' first phase: both of the paper's networks are fitted to exact solutions."""

from typing import NamedTuple

import numpy as np
import torch
from torch.nn.functional import mse_loss

from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.nn.module import TwoStageModule
from skopf.nn.paper import PaperFirstStage, PaperPolicy
from skopf.problems import Formulation
from skopf.solvers.benders.lshaped import LShaped
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.solver import RecourseSolver
from skopf.uncertainty.sampling import ErrorModel, draw, draw_mirrored

# Rules of thumb. docs/paper.md gives the gap that they reach on the authors' instance.
_FORECASTS, _LOADS_PER_FORECAST, _STEPS, _RATE, _WARM_UP = 100, 20, 400, 5e-3, 20
# The joint steps from which this phase has its full size. Fewer make it smaller in proportion.
_FULL_SIZE_STEPS = 4000
# Joint training does the rest, so each solve is small and loose.
_SCENARIOS, _TOLERANCE, _ITERATIONS = 40, 1e-3, 30


class Examples(NamedTuple):
    forecasts: Array  # (n, n_buses)
    decisions: Array  # (n, n_decisions)
    loads: Array  # (n, K, n_buses)
    adjustments: Array  # (n, K, n_buses)


def prefit(
    module: TwoStageModule,
    forecasts: Array,
    uncertainty: ErrorModel,
    n_joint_steps: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> None:
    size = min(1.0, n_joint_steps / _FULL_SIZE_STEPS)
    some = forecasts[rng.permutation(len(forecasts))[: max(1, round(size * _FORECASTS))]]
    examples = exact_examples(module.first_stage.formulation, some, uncertainty, rng, n_jobs)
    errors = module.first_stage.calibration.total_error_std
    spread = float(np.sqrt((forecasts.var(axis=0).sum() + errors**2) / forecasts.shape[1]))
    with torch.enable_grad():
        _fit(module, examples, spread, round(size * _STEPS))


def exact_examples(
    formulation: Formulation,
    forecasts: Array,
    uncertainty: ErrorModel,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Examples:
    seed = int(rng.integers(2**63))
    tasks = ((formulation, uncertainty, forecast, seed) for forecast in forecasts)
    decisions = np.array(list(run_tasks(_decide, tasks, len(forecasts), n_jobs)))
    loads = draw(uncertainty, forecasts, _LOADS_PER_FORECAST, rng)
    outcome = RecourseSolver(formulation).solve(decisions, loads, adjustment=True)
    return Examples(forecasts, decisions, loads, outcome.adjustment)


def _decide(formulation: Formulation, uncertainty: ErrorModel, forecast: Array, seed: int) -> Array:
    # The same draws for every forecast keep sampling noise out of the differences between them.
    scenarios = draw_mirrored(uncertainty, forecast[None], _SCENARIOS, np.random.default_rng(seed))
    solver = LShaped(formulation, Sample.drawn(scenarios, formulation.outages))
    solver.improve(_TOLERANCE, False, _ITERATIONS)
    return solver.best


def _fit(module: TwoStageModule, examples: Examples, spread: float, n_steps: int) -> None:
    """Least squares in MW: on the decisions, and on the injections that the angles give."""
    first, second = module.first_stage, module.second_stage
    assert isinstance(first, PaperFirstStage) and isinstance(second, PaperPolicy)
    forecasts, decisions, loads, adjustments = (torch.tensor(a).to(first.mean) for a in examples)
    physics = second.physics(loads)
    injections = physics.injections(decisions, loads) + adjustments
    first.scale_to(forecasts, decisions, spread)
    second.scale_to(decisions, loads, injections, spread)

    optimizer = torch.optim.Adam(module.parameters())
    for step in range(n_steps):
        optimizer.param_groups[0]["lr"] = _RATE * min((step + 1) / _WARM_UP, 1 - step / n_steps)
        one = [step % _LOADS_PER_FORECAST]
        policy = second(physics, decisions, loads[:, one])
        loss = mse_loss(first(forecasts), decisions) + mse_loss(policy, injections[:, one])
        loss.backward()
        optimizer.step()
        optimizer.zero_grad()
