"""The skorch net that trains both stages."""

import math
from typing import Any

import torch
from skorch import NeuralNet
from torch import Tensor

from skopf._typing import Array
from skopf.exceptions import TrainingError
from skopf.nn.batches import ScenarioBatches
from skopf.nn.soap import Soap

# Rules of thumb, but for the betas, which are those of the paper's authors.
# While exact prices steer the first stage, the policy follows it on every so many steps: more
# seldom in a long training, where it needs no more steps than these, and with large batches.
_FOLLOW_INTERVAL, _POLICY_STEPS, _POLICY_ROWS_PER_STEP = 3, 600, 32
_POLICY_RATE = 0.6
# Inputs and outputs are scaled, so a sound weight is near one.
_HUGE = 1e3
_POLICY_SCENARIOS = 8
_PAPER_BETAS = 0.5, 0.999


class TwoStageNet(NeuralNet):
    """``train_loss`` is the mean total cost in $/h; ``exact`` marks epochs on exact prices."""

    _batches: ScenarioBatches | None = None
    stopped_early = False  # By a callback.

    def fit_batches(self, batches: ScenarioBatches, n_epochs: int) -> None:
        """Train. Unlike skorch's own ``fit``, an interrupt is passed on."""
        self._batches, self.stopped_early = batches, False
        self._usual_norms: dict[int, float] = {}
        self.notify("on_train_begin", X=batches, y=None)
        try:
            self.fit_loop(batches, epochs=n_epochs)
        except KeyboardInterrupt:
            if not self.stopped_early:
                raise
        finally:
            self._batches = None
        self.notify("on_train_end", X=batches, y=None)
        self.module_.eval()
        self.module_.zero_grad()
        self.optimizer_.state.clear()
        if not all(bool((weight.abs() < _HUGE).all()) for weight in self.module_.parameters()):
            raise _diverged("a weight")

    def notify(self, method_name: str, **kwargs: Any) -> None:
        try:
            super().notify(method_name, **kwargs)
        except KeyboardInterrupt:
            # This is how callbacks such as EarlyStopping end training.
            self.stopped_early = bool(self.callbacks) and method_name == "on_epoch_end"
            raise

    def initialize_optimizer(self, *args: Any, **kwargs: Any) -> "TwoStageNet":
        first, second = (
            self.module_.first_stage.parameters(),
            self.module_.second_stage.parameters(),
        )
        if self.optimizer is Soap:
            policy = {"params": second, "rotate": False, "lr": _POLICY_RATE * self.lr}
            layers = self.module_.first_stage.by_layer()
            self.optimizer_ = Soap([{"params": first}, policy], self.lr, layers=layers)
        else:
            self.optimizer_ = self.optimizer(
                [{"params": first}, {"params": second}], lr=self.lr, betas=_PAPER_BETAS
            )
        return self

    def get_iterator(self, dataset: Any, training: bool = False) -> Any:
        if training and dataset is not self._batches:
            raise TypeError("To train further, set warm_start=True on the estimator and call fit.")
        return dataset if training else super().get_iterator(dataset, training)

    def on_epoch_end(self, net: NeuralNet, **kwargs: Any) -> None:
        assert self._batches is not None
        self.history.record("exact", self._batches.refining)

    def train_step(self, batch: Any, **fit_params: Any) -> Any:
        assert self._batches is not None
        settings, groups = self._batches.settings, self.optimizer_.param_groups
        # Warm-up and cosine decay, as factors on the rates that a user's scheduler may have set.
        done, rates = (
            (self._batches.step + 0.5) / settings.n_steps,
            [group["lr"] for group in groups],
        )
        decay = (1 + math.cos(math.pi * done)) / 2
        # The first stage waits for the policy, whose early gradients would pull it off its anchor.
        wait = min(0.2, max(1 - settings.refine, 0.05))
        warm_ups = (min(1, done / wait) ** 2, min(1, done / 0.02))
        for group, warm_up in zip(groups, warm_ups, strict=True):
            group["lr"] *= decay * warm_up
        try:
            return super().train_step(batch, **fit_params)
        finally:
            for group, rate in zip(groups, rates, strict=True):
                group["lr"] = rate

    def get_loss(
        self, y_pred: Tensor, y_true: Tensor, X: Any = None, training: bool = False
    ) -> Any:
        batches, module = self._batches, self.module_
        batch = None if batches is None else batches.current
        if not math.isfinite(y_pred.detach().sum()):
            raise _diverged("a decision")
        decisions = module.first_stage.decisions(y_pred, batch)
        loads = y_true.to(decisions)
        physics = module.second_stage.physics(decisions, None if batch is None else batch.rows)
        cost = physics.first_stage_cost(decisions)
        if batches is None or batch is None or not batches.refining:
            policy = module.policy_cost(physics, decisions, loads)
            loss = (cost + _mean(policy, None if batch is None else batch.weights)).mean()
        else:
            fixed = decisions.detach()
            answers = batches.exact(batch, *(t.cpu().double().numpy() for t in (fixed, y_true)))
            value, slope = (torch.from_numpy(answer).to(fixed) for answer in answers)
            loss = (cost + value + (slope * (decisions - fixed)).sum(dim=-1)).mean()
            seldom = batches.settings.n_steps // _POLICY_STEPS, len(loads) // _POLICY_ROWS_PER_STEP
            if batches.step % max(_FOLLOW_INTERVAL, *seldom) == 0:
                # A few scenarios will do. The term adds a gradient, and nothing to the cost.
                half = (loads.shape[1] + 1) // 2
                few = slice(0, half, math.ceil(half / _POLICY_SCENARIOS))
                policy = module.policy_cost(physics, fixed, loads[:, few])
                policy = _mean(policy, None if batch.weights is None else batch.weights[few]).mean()
                loss = loss + (policy - policy.detach())
        if not bool(loss.isfinite()):
            raise _diverged("the cost")
        return loss

    def on_grad_computed(self, net: NeuralNet, named_parameters: Any, **kwargs: Any) -> None:
        """Clip each stage's gradient at twice its usual size."""
        for stage, group in enumerate(self.optimizer_.param_groups):
            gradients = [weight.grad for weight in group["params"] if weight.grad is not None]
            norm = math.hypot(*(float(gradient.norm()) for gradient in gradients))
            if not math.isfinite(norm):
                raise _diverged("a gradient")
            if norm > 0:
                usual = self._usual_norms.get(stage, norm)
                self._usual_norms[stage] = 0.95 * usual + 0.05 * min(norm, 2 * usual)
                for gradient in gradients if norm > 2 * usual else ():
                    gradient.mul_(2 * usual / norm)

    def _set_training(self, training: bool = True) -> None:
        # skorch would walk all submodules on every step.
        if self.module_.training != training:
            super()._set_training(training)


def _mean(costs: Tensor, weights: Array | None) -> Tensor:
    """Over each forecast's scenarios."""
    if weights is None:
        return costs.mean(dim=1)
    return costs @ torch.from_numpy(weights / weights.sum()).to(costs)


def _diverged(what: str) -> TrainingError:
    return TrainingError(
        f"Training diverged: {what} became NaN or huge. Lower learning_rate, and check that "
        "loads are in MW and prices in $/MWh."
    )
