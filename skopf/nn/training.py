"""Making a net, training it, and moving its weights in and out."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from skorch.callbacks import Callback
from tqdm.auto import tqdm

from skopf._typing import Array
from skopf.exceptions import TrainingError
from skopf.first_stage.architectures import ARCHITECTURES
from skopf.first_stage.error_bank import ErrorBank, is_proportional, tail_errors
from skopf.first_stage.margins.past_errors import PastStrata
from skopf.first_stage.settings import TrainingSettings
from skopf.first_stage.trained import HISTORY_DTYPES, TrainedNetwork
from skopf.inputs.columns import Forecasts
from skopf.metrics.cost import evaluate
from skopf.metrics.scenarios import GivenScenarios
from skopf.nn.batches import STEPS_PER_EPOCH, ScenarioBatches, Shards
from skopf.nn.convolutional import are_convolutional
from skopf.nn.module import TwoStageModule, run_policy
from skopf.nn.net import TwoStageNet
from skopf.nn.prefit import prefit
from skopf.nn.soap import Soap
from skopf.problems import Formulation
from skopf.uncertainty.sampling import ErrorModel, draw

# Rules of thumb. Buses times watched lines from which a step is worth threads.
_HEAVY_KERNEL = 3000
_SHARDS = 4  # Parts of such a batch, and so the most threads that it can use.
# The shortest training that is worth choosing errors for.
_BANK_STEPS = 300


class _ProgressBar(Callback):
    def __init__(self, bar: tqdm) -> None:
        self.bar = bar

    def on_batch_end(self, net: TwoStageNet, **kwargs: Any) -> None:
        self.bar.update()

    def on_epoch_end(self, net: TwoStageNet, **kwargs: Any) -> None:
        self.bar.set_postfix_str(f"{net.history[-1, 'train_loss']:,.0f} $/h")


def make_net(
    formulation: Formulation,
    network: TrainedNetwork,
    seed: int = 0,
    learning_rate: float = 0.0,
    device: Any = "cpu",
    callbacks: Any = None,
) -> TwoStageNet:
    """A network that has no weights yet gets random ones."""
    architecture, hidden_sizes, calibration, weights, _ = network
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
        module__convolutional=are_convolutional(weights),
        criterion=torch.nn.Identity,
        optimizer=torch.optim.Adam if ARCHITECTURES[architecture].trains_as_paper else Soap,
        lr=learning_rate,
        train_split=None,
        predict_nonlinearity=None,
        callbacks=callbacks,
        device=device,
        verbose=0,
    ).initialize()
    if weights:
        net.module_.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    net.module_.eval()
    return net


def snapshot(net: TwoStageNet) -> TrainedNetwork:
    weights = {name: value.cpu().numpy().copy() for name, value in net.module_.state_dict().items()}
    # A callback that stops training can leave the last epoch without some of its entries.
    history = {
        key: np.array([epoch.get(key, 0) for epoch in net.history], dtype)
        for key, dtype in HISTORY_DTYPES.items()
    }
    design = net.module__architecture, net.module__hidden_sizes, net.module__calibration
    return TrainedNetwork(*design, weights, history)


def restore(formulation: Formulation, trained: TrainedNetwork) -> TwoStageNet:
    """The net that a snapshot was taken of, on the CPU."""
    try:
        net = make_net(formulation, trained)
    except RuntimeError as error:
        raise ValueError(
            "The model is damaged: its weights do not fit the neural network."
        ) from error
    lowest = np.inf
    for row, cost in enumerate(trained.history["train_loss"].tolist()):
        net.history.new_epoch()
        net.history.record("epoch", row + 1)
        net.history.record("train_loss_best", cost < lowest)
        lowest = min(lowest, cost)
        for key, entries in trained.history.items():
            net.history.record(key, entries[row].item())
    return net


def train(
    net: TwoStageNet,
    forecasts: Forecasts,
    uncertainty: ErrorModel,
    settings: TrainingSettings,
    rng: np.random.Generator,
    n_threads: int,
    verbose: bool,
    decide: Callable[[Forecasts], Array],
) -> None:
    """``decide`` answers with the net's weights as they are when it is called."""
    formulation, calibration = net.module__formulation, net.module__calibration
    heavy = formulation.grid.n_buses * len(calibration.watched) > _HEAVY_KERNEL
    kind, n_steps = ARCHITECTURES[net.module__architecture], settings.n_steps
    n_shards = (
        _SHARDS if heavy or kind.has_margins or formulation.outages or formulation.risk else 1
    )
    if kind.trains_as_paper and not net.history:
        prefit(net.module_, forecasts.loads, uncertainty, n_steps, rng, n_threads)
    own_callbacks = net.callbacks_
    picks = rng.integers(len(forecasts), size=16)
    probes = forecasts[picks.repeat(4)]
    outcomes = draw(uncertainty, forecasts.loads[picks], 4, rng).reshape(len(probes), -1)
    probe = Forecasts(outcomes, probes.conditions)
    cost_before = _objective(net, settings, decide(probes), probe)
    bank: ErrorBank | PastStrata | None = None
    pairs, odd = divmod(settings.n_scenarios, 2)
    worthwhile = settings.refine and n_steps >= _BANK_STEPS
    if worthwhile and is_proportional(uncertainty) and not odd:
        tails = tail_errors(formulation, uncertainty, forecasts, decide, n_steps, rng, n_threads)
        bank = ErrorBank(*tails, pairs)
    elif calibration.features and calibration.features.past:
        bank = PastStrata(calibration.features.past, settings.n_scenarios)
    with (
        ThreadPoolExecutor(n_threads) as pool,
        tqdm(total=n_steps, desc="Training", unit="step", disable=not verbose) as bar,
        torch.enable_grad(),
    ):
        shards = Shards(n_shards, pool.map if n_threads > 1 else map)
        net.callbacks_ = [*own_callbacks, ("progress", _ProgressBar(bar))]
        try:
            inputs = net.module_.first_stage.inputs
            batches = ScenarioBatches(
                formulation, forecasts, uncertainty, settings, inputs, shards, rng, bank
            )
            net.fit_batches(batches, math.ceil(n_steps / STEPS_PER_EPOCH))
        finally:
            net.callbacks_ = own_callbacks
    # The clamp keeps a diverged network finite, so its cost must be looked at too.
    cost = _objective(net, settings, decide(probes), probe)
    noise = 2 * formulation.price_scale * float(calibration.total_error_std)
    if cost - cost_before > 0.25 * abs(cost_before) + noise:
        raise TrainingError(
            f"Training diverged: the cost rose from {cost_before:,.0f} to {cost:,.0f} $/h. "
            "Lower learning_rate."
        )


def _objective(
    net: TwoStageNet, settings: TrainingSettings, decisions: Array, outcomes: Forecasts
) -> float:
    """The cost that training ends up minimising: the exact one, or the policy's."""
    formulation, conditions = net.module__formulation, outcomes.conditions
    if settings.refine:
        loads = GivenScenarios(outcomes.loads[:, None])
        return float(evaluate(formulation, conditions, decisions, loads, n_jobs=1).mean())
    second_stage = run_policy(net.module_.second_stage.precise_copy(), decisions, outcomes)[2]
    rows = formulation.under(conditions)
    dispatched = rows.first_stage_cost(decisions) + rows.curve_costs(decisions).sum(axis=1)
    return float((dispatched + second_stage).mean())
