"""Making a net, training it, and moving its weights in and out."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from skorch.callbacks import Callback
from tqdm.auto import tqdm

from skopf._typing import Array
from skopf.exceptions import TrainingError
from skopf.first_stage.calibration import Calibration
from skopf.nn.batches import STEPS_PER_EPOCH, ExactPrices, ScenarioBatches, TrainingSettings
from skopf.nn.module import TwoStageModule, run_policy
from skopf.nn.net import TwoStageNet
from skopf.nn.soap import Soap
from skopf.problems import Formulation
from skopf.solvers.recourse import RecourseSolver
from skopf.uncertainty.sampling import ErrorModel, draw

# Buses times watched lines from which the kernel's share of a step is worth threads.
_HEAVY_KERNEL = 3000
_LANES = 4


class _ProgressBar(Callback):
    def __init__(self, bar: tqdm) -> None:
        self.bar = bar

    def on_batch_end(self, net: TwoStageNet, **kwargs: Any) -> None:
        self.bar.update()

    def on_epoch_end(self, net: TwoStageNet, **kwargs: Any) -> None:
        self.bar.set_postfix_str(f"{net.history[-1, 'train_loss']:,.0f} $/h")


def make_net(
    formulation: Formulation,
    calibration: Calibration,
    *,
    architecture: str,
    hidden_sizes: Sequence[int],
    seed: int = 0,
    learning_rate: float = 0.0,
    device: Any = "cpu",
    callbacks: Any = None,
    weights: dict[str, Array] | None = None,
) -> TwoStageNet:
    try:
        torch.zeros(1, device=device)
    except (RuntimeError, AssertionError) as error:
        raise ValueError(f"device={device!r} cannot be used: {error}") from error
    net = TwoStageNet(
        TwoStageModule,
        module__formulation=formulation,
        module__calibration=calibration,
        module__architecture=architecture,
        module__hidden_sizes=tuple(hidden_sizes),
        module__seed=seed,
        criterion=torch.nn.Identity,
        optimizer=torch.optim.Adam if architecture == "paper" else Soap,
        lr=learning_rate,
        train_split=None,
        predict_nonlinearity=None,
        callbacks=callbacks,
        device=device,
        verbose=0,
    ).initialize()
    if weights is not None:
        net.module_.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    net.module_.eval()
    return net


def weights_of(net: TwoStageNet) -> dict[str, Array]:
    return {name: value.cpu().numpy().copy() for name, value in net.module_.state_dict().items()}


def train(
    net: TwoStageNet,
    forecasts: Array,
    uncertainty: ErrorModel,
    settings: TrainingSettings,
    rng: np.random.Generator,
    n_threads: int,
    verbose: bool,
) -> None:
    formulation, calibration = net.module__formulation, net.module__calibration
    n_lanes = _LANES if formulation.grid.n_buses * len(calibration.watched) > _HEAVY_KERNEL else 1
    own_callbacks = net.callbacks_
    probes = forecasts[rng.integers(len(forecasts), size=16)]
    probe = probes.repeat(4, axis=0), draw(uncertainty, probes, 4, rng).reshape(64, -1)
    cost_before = _objective(net, settings, *probe)
    with (
        ThreadPoolExecutor(n_threads) as pool,
        tqdm(total=settings.n_steps, desc="Training", unit="step", disable=not verbose) as bar,
        torch.enable_grad(),
    ):
        exact = ExactPrices(formulation, n_lanes, pool if n_threads > 1 else None)
        net.callbacks_ = [*own_callbacks, ("progress", _ProgressBar(bar))]
        try:
            batches = ScenarioBatches(forecasts, uncertainty, settings, exact, rng)
            net.fit_batches(batches, math.ceil(settings.n_steps / STEPS_PER_EPOCH))
        finally:
            net.callbacks_ = own_callbacks
    # The clamp keeps a diverged network finite, so its cost must be looked at too.
    cost = _objective(net, settings, *probe)
    noise = 2 * formulation.price_scale * float(calibration.total_error_std)
    if cost - cost_before > 0.25 * abs(cost_before) + noise:
        raise TrainingError(
            f"Training diverged: the cost rose from {cost_before:,.0f} to {cost:,.0f} $/h. "
            "Lower learning_rate."
        )


def _objective(
    net: TwoStageNet, settings: TrainingSettings, forecasts: Array, loads: Array
) -> float:
    """The cost that training ends up minimising: the exact one, or the policy's."""
    formulation = net.module__formulation
    decisions = np.empty((len(forecasts), formulation.n_decisions))
    net.module_.first_stage.rule()(forecasts, forecasts.sum(axis=1), decisions)
    if settings.refine:
        second_stage = RecourseSolver(formulation).solve(decisions, loads[:, None]).cost
    else:
        second_stage = run_policy(net.module_.second_stage.precise_copy(), decisions, loads)[2]
    return float(formulation.first_stage_cost(decisions).mean() + second_stage.mean())
