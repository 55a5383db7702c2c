"""A few weighted scenarios, chosen from many draws so that they show the costly tails.

With a high penalty, the best reserve lies beyond all of a few hundred plain draws. Which loads are
costly depends on the grid: a high total, or a high load behind a full line. The bus prices of a
rough decision tell.
"""

import numpy as np

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.solvers.benders.lshaped import LShaped
from skopf.solvers.recourse.sample import LOADS_PER_OUTAGE, Sample
from skopf.solvers.recourse.solver import RecourseSolver
from skopf.uncertainty.sampling import ErrorModel, draw_mirrored, normal_errors

# All are rules of thumb. docs/benchmarks.md has the gaps that they give together, on 20 grids.
_DRAWS_PER_SCENARIO, _FEW_DRAWS = 32, 200
# Values in one pool of draws, and scenarios chosen from it. A larger sample takes several pools.
_POOL_VALUES, _MOST_PER_POOL = 2**24, 1000
_ROUGH_SCENARIOS, _ROUGH_TOLERANCE, _ROUGH_ITERATIONS = 64, 1e-3, 10
# Errors so many times their size find the prices of rare events.
_STRETCHES = np.linspace(1.5, 3.5, 128)
_MOST_DIRECTIONS = 48
# The correlation from which two directions count as one.
_ALIKE = 0.95
# The share of the scenarios that is spread as plain draws are. It bounds every weight.
_PLAIN_SHARE = 0.4
# Standard deviations, up to which scenarios are spread about evenly along a direction.
_FURTHEST = 3.6


class TailSampler:
    """Importance sampling for one forecast, from an error model that can only draw.

    Every draw has a known chance to be chosen, and is weighted by its inverse. A sample therefore
    stands for the error model itself, whichever decision is costed on it.
    """

    def __init__(
        self,
        formulation: Formulation,
        uncertainty: ErrorModel,
        forecast: Array,
        rng: np.random.Generator,
        decision: Array | None = None,
    ) -> None:
        """The tails are those of ``decision``, or else of a rough one, which is kept as `start`."""
        self._formulation, self._uncertainty = formulation, uncertainty
        self._forecast, self._rng = forecast, rng
        self._normal = normal_errors(uncertainty, forecast)
        self._directions = np.outer([1.0, -1.0], np.ones(len(forecast)))
        if decision is None:
            rough = LShaped(formulation, self.sample(_ROUGH_SCENARIOS, fewest=4))
            rough.improve(_ROUGH_TOLERANCE, False, _ROUGH_ITERATIONS)
            decision = rough.best
        self.start = decision
        self._directions = self._costly_directions()

    def sample(self, n_scenarios: int, fewest: int = LOADS_PER_OUTAGE) -> Sample:
        n_buses, loads, weights = len(self._forecast), [], []
        n_pools = -(-n_scenarios // np.clip(_POOL_VALUES // (8 * n_buses), 1, _MOST_PER_POOL))
        for count in np.diff(np.arange(n_pools + 1) * n_scenarios // n_pools):
            chosen, shares = self._choose_from_pool(count)
            loads.append(chosen)
            weights.append(shares * count / n_scenarios)
        outages = self._formulation.outages
        return Sample.drawn(np.concatenate(loads)[None], outages, fewest, np.concatenate(weights))

    def _choose_from_pool(self, count: int) -> tuple[Array, Array]:
        forecast, rng = self._forecast, self._rng
        n_draws = _DRAWS_PER_SCENARIO * count
        if self._normal is not None:  # The choice needs only the effects, so the rest can wait.
            half = self._normal.effects(self._directions, n_draws // 2, rng)
            effects = np.hstack([half, -half])
            chosen, weights = choose(effects, count, rng)
            loads = forecast + self._normal.having(self._directions, effects[:, chosen], rng)
            return self._formulation.grid.renewables.clip(loads), weights
        pool = self._draw(min(n_draws, _POOL_VALUES // len(forecast)) // 2 * 2)
        chosen, weights = choose(self._directions @ pool.T, count, rng)
        return pool[chosen], weights

    def _draw(self, count: int) -> Array:
        model, forecast, count = self._uncertainty, self._forecast[None], int(count)
        try:
            return draw_mirrored(model, forecast, count, self._rng)[0]
        except ValueError:  # A model may have only so many scenarios to give at once.
            calls = range(-(-count // _FEW_DRAWS))
            parts = [draw_mirrored(model, forecast, _FEW_DRAWS, self._rng)[0] for _ in calls]
            return np.concatenate(parts)[:count]

    def _costly_directions(self) -> Array:
        """Prices by bus, less the usual ones: a load's product with each is what it may cost."""
        loads = self._draw(4 * len(_STRETCHES))
        mean = loads.mean(axis=0)
        errors = loads - mean
        probes = np.vstack([mean, mean + _STRETCHES[:, None] * errors[: len(_STRETCHES)]])
        solver, plants = RecourseSolver(self._formulation), self._formulation.grid.renewables
        prices = solver.solve(self.start[None], plants.clip(probes)[None], prices=True).prices[0]
        # Less wind costs nothing where it is curtailed anyway.
        prices = np.c_[prices, (prices[:, plants.bus] - plants.price).clip(0)]
        prices = prices[1:] - prices[0]
        effects = prices @ errors.T
        size = effects.std(axis=1)
        left = size > 1e-6 * size.max()
        kept: list[Array] = []
        while left.any() and len(kept) < _MOST_DIRECTIONS:
            largest = int(np.argmax(size * left))
            kept.append(prices[largest])
            left &= effects @ effects[largest] < _ALIKE * len(errors) * size * size[largest]
        # The total always counts. Too little load costs less than too much.
        total = (size.max() or 1.0) / (errors.sum(axis=1).std() or 1.0)
        return np.vstack([*kept, np.outer([total, -0.1 * total], np.ones(len(mean)))])


def choose(effects: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """``count`` draws by their place in ``(n_directions, n_draws)`` effects, and their weights."""
    effects = effects - effects.mean(axis=1, keepdims=True)
    size = np.sqrt(np.einsum("dn,dn->d", effects, effects) / effects.shape[1]) + 1e-100
    scores = np.multiply(effects, 1 / size[:, None], out=effects).astype(np.float32)
    rarity = np.exp(np.square(scores.clip(0, _FURTHEST)) * 0.5) - 1
    budget = np.sqrt(size) / np.sqrt(size).sum()
    rarity *= (budget / (rarity.mean(axis=1) + 1e-20)).astype(np.float32)[:, None]
    importance = _PLAIN_SHARE + (1 - _PLAIN_SHARE) * rarity.sum(axis=0, dtype=float)
    # Even steps through the draws, ordered along each direction, leave little to chance.
    leading = rarity.argmax(axis=0)
    along = scores[leading, np.arange(len(leading))].clip(-99, 99)
    # With its own number in each key, the quickest sort leaves no tie to the machine.
    keys = ((200.0 * leading + along + 99) * 2**24).astype(np.int64) * len(along)
    order = np.sort(keys + np.arange(len(along))) % len(along)
    chances = _chances(importance[order], count)
    picked = np.searchsorted(np.cumsum(chances)[:-1], rng.random() + np.arange(count), "right")
    weights = 1 / chances[picked]
    return order[picked], weights / weights.sum()


def _chances(importance: Array, count: int) -> Array:
    """In proportion to the importance as far as none passes one, and summing to ``count``."""
    sure = np.zeros(len(importance), bool)
    while True:
        chances = importance * (count - sure.sum()) / importance[~sure].sum()
        if not (chances[~sure] > 1).any():
            return np.where(sure, 1.0, chances)
        sure |= chances > 1
