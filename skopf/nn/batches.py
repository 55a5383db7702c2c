"""The batches that a network trains on, and the exact prices that refine it."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from skopf._typing import Array
from skopf.first_stage.calibration import residual_spread
from skopf.problems import Formulation
from skopf.solvers.recourse import RecourseSolver
from skopf.uncertainty.sampling import ErrorModel, draw, draw_mirrored

STEPS_PER_EPOCH = 100


@dataclass(frozen=True)
class TrainingSettings:
    """How to train. ``plain`` is the paper's way: Adam at one rate, on the data as it is."""

    n_steps: int
    batch_size: int
    n_scenarios: int
    learning_rate: float
    refine: float
    plain: bool


class ExactPrices:
    """The kernel over a fixed number of lanes, so that the number of threads changes no result."""

    def __init__(self, formulation: Formulation, n_lanes: int, pool: Executor | None) -> None:
        self._formulation = formulation
        self._lanes = [RecourseSolver(formulation) for _ in range(n_lanes)]
        self._map = map if pool is None or n_lanes == 1 else pool.map

    def __call__(self, decisions: Array, loads: Array) -> tuple[Array, Array]:
        """Each decision's mean second-stage cost, and that cost's slope."""
        n, n_scenarios, n_buses = loads.shape
        n_lanes = min(n, len(self._lanes))
        shares = (np.array_split(values, n_lanes) for values in (decisions, loads))
        parts = list(self._map(lambda s, x, d: s.solve(x, d, prices=True), self._lanes, *shares))
        total = n * n_scenarios
        starts = np.arange(0, total + 1, n_scenarios)
        mean = sparse.csr_array((np.full(total, 1 / n_scenarios), np.arange(total), starts))
        prices = np.concatenate([part.prices for part in parts]).reshape(total, n_buses)
        cost = np.concatenate([part.cost for part in parts]).mean(axis=1)
        return cost, self._formulation.subgradient(prices, mean)


class ScenarioBatches(torch.utils.data.Dataset):
    """Whole batches of forecasts with fresh scenarios. Each pass over it is one skorch epoch."""

    def __init__(
        self,
        forecasts: Array,
        uncertainty: ErrorModel,
        settings: TrainingSettings,
        exact: ExactPrices,
        rng: np.random.Generator,
    ) -> None:
        self.settings, self.exact = settings, exact
        self.step = -1
        self._forecasts, self._uncertainty, self._rng = forecasts, uncertainty, rng
        # Labels are not needed, so noise can fill the directions that few forecasts leave empty.
        spread = residual_spread(forecasts)
        self._jitter = spread * min(0.8, 2 * np.sqrt(np.count_nonzero(spread) / len(forecasts)))
        self._floor = np.where(forecasts.min(axis=0) >= 0, 0, -np.inf)
        self._ceiling = np.where(forecasts.max(axis=0) <= 0, 0, np.inf)

    @property
    def refining(self) -> bool:
        return self.step >= (1 - self.settings.refine) * self.settings.n_steps

    def __len__(self) -> int:
        return len(self._forecasts)

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        settings, rng = self.settings, self._rng
        for _ in range(min(STEPS_PER_EPOCH, settings.n_steps - self.step - 1)):
            self.step += 1
            batch = self._forecasts[rng.integers(len(self), size=settings.batch_size)]
            if not settings.plain:
                batch = batch + self._jitter * rng.standard_normal(batch.shape)
                batch = batch.clip(self._floor, self._ceiling)
            sample = draw if settings.plain else draw_mirrored
            loads = sample(self._uncertainty, batch, settings.n_scenarios, rng)
            yield torch.from_numpy(batch).float(), torch.from_numpy(loads).float()
