"""The batches that a network trains on, and the exact prices that refine it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from skopf._typing import Array
from skopf.first_stage.error_bank import ErrorBank
from skopf.first_stage.jitter import Jitter
from skopf.first_stage.margins.past_errors import PastStrata
from skopf.first_stage.settings import TrainingSettings
from skopf.inputs.columns import Forecasts
from skopf.problems import Formulation
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.second_stage import SecondStage
from skopf.solvers.recourse.subgradient import subgradient
from skopf.uncertainty.sampling import ErrorModel, draw_mirrored

STEPS_PER_EPOCH = 100


class Shards(NamedTuple):
    """Shares of a batch. Their number is fixed, so that the number of threads changes no result."""

    n_shards: int
    map: Callable[..., Iterator[Any]]

    def run(self, function: Callable[[int, slice], Any], n_rows: int) -> list[Any]:
        n = min(n_rows, self.n_shards)
        shares = [slice(n_rows * i // n, n_rows * (i + 1) // n) for i in range(n)]
        return list((self.map if n > 1 else map)(function, range(n), shares))


class Batch(NamedTuple):
    """A step's forecasts, the problem under their conditions, and the scenarios' weights."""

    loads: Array
    rows: Formulation
    shards: Shards
    weights: Array | None = None  # None is equal ones.


class ExactPrices:
    """One kernel per shard."""

    def __init__(self) -> None:
        self._solvers: dict[int, SecondStage] = {}

    def __call__(self, batch: Batch, decisions: Array, loads: Array) -> tuple[Array, Array]:
        """Each decision's second-stage cost under the problem's risk, and that cost's slope."""
        parts = batch.shards.run(partial(self._solve, batch, decisions, loads), len(loads))
        costs, slopes = map(np.concatenate, zip(*parts, strict=True))
        return costs, slopes

    def _solve(
        self, batch: Batch, decisions: Array, loads: Array, shard: int, share: slice
    ) -> tuple[Array, Array]:
        rows = batch.rows.take(share)
        if shard not in self._solvers:
            self._solvers[shard] = SecondStage(rows)
        sample = Sample.drawn(loads[share], rows.outages, fewest=1, weights=batch.weights)
        outcomes = self._solvers[shard].solve(decisions[share], sample, rows, prices=True)
        weights = rows.risk.weights(outcomes.cost, sample.probabilities(rows.outages))
        mean = partial(np.einsum, "ns,nsg->ng", weights)
        slopes = subgradient(rows, decisions[share], outcomes.prices, mean)
        return (weights * outcomes.cost).sum(axis=1), slopes


class ScenarioBatches(torch.utils.data.Dataset):
    """Whole batches of forecasts with fresh scenarios. Each pass over it is one skorch epoch."""

    def __init__(
        self,
        formulation: Formulation,
        forecasts: Forecasts,
        uncertainty: ErrorModel,
        settings: TrainingSettings,
        inputs: Callable[[Batch], Array],
        shards: Shards,
        rng: np.random.Generator,
        bank: ErrorBank | PastStrata | None = None,
    ) -> None:
        self.settings, self.exact = settings, ExactPrices()
        self.step = -1
        self.current: Batch | None = None
        self._formulation, self._inputs, self._shards = formulation, inputs, shards
        self._forecasts, self._uncertainty, self._rng = forecasts, uncertainty, rng
        self._jitter, self._bank = Jitter(forecasts.loads, settings.stretch), bank

    @property
    def refining(self) -> bool:
        return self.step >= (1 - self.settings.refine) * self.settings.n_steps

    def __len__(self) -> int:
        return len(self._forecasts)

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        settings, rng = self.settings, self._rng
        for _ in range(min(STEPS_PER_EPOCH, settings.n_steps - self.step - 1)):
            self.step += 1
            picked = self._forecasts[rng.integers(len(self), size=settings.batch_size)]
            loads = self._jitter(picked.loads, rng)
            if self._bank is None:
                scenarios = draw_mirrored(self._uncertainty, loads, settings.n_scenarios, rng)
                weights = None
            else:
                scenarios, weights = self._bank.draw(loads, rng), self._bank.weights
            rows = self._formulation.under(picked.conditions)
            self.current = Batch(loads, rows, self._shards, weights)
            inputs = self._inputs(self.current)
            yield torch.from_numpy(inputs).float(), torch.from_numpy(scenarios).float()
