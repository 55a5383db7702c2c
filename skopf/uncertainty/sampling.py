"""What an error model must do, and the seeded streams that scenarios come from."""

import hashlib
from enum import IntEnum
from numbers import Integral
from typing import Any, NamedTuple, Protocol

import numpy as np

from skopf._typing import Array, Seed
from skopf.grid import Grid
from skopf.grid.renewables import Renewables
from skopf.uncertainty.normal import NormalErrors


class ErrorModel(Protocol):
    """What skopf needs of a scenario generator: any object with this method will do.

    If it also has ``fit(X, y)``, an estimator calls that on a copy, with ``(n, n_buses)``
    forecasts and the actual loads, or ``y=None``. On a grid with renewables, the available
    MW of each follow the buses, in the forecasts and in the draws, which skopf cuts to capacity.
    """

    def sample(self, forecasts: Array, n_scenarios: int, rng: np.random.Generator) -> Array:
        """Draw scenarios of the actual load.

        Parameters
        ----------
        forecasts : ndarray of shape (n, n_buses)
            MW, in the grid's bus order.
        n_scenarios : int
            Independent draws for each forecast.
        rng : numpy.random.Generator
            The only source of randomness to use.

        Returns
        -------
        ndarray of shape (n, n_scenarios, n_buses)
            Loads in MW, not errors.
        """


class Purpose(IntEnum):
    """Each purpose has random streams of its own, so no seed can make two share scenarios."""

    SCORING = 1
    SOLVING = 2
    TRAINING = 3
    REPLICATION = 4
    CONDITIONS = 5
    CHECKING = 6


def stream(purpose: Purpose, seed: int, forecast: Array | None = None) -> np.random.Generator:
    """A generator that depends on a forecast's values, and not on its place among other rows."""
    digest = hashlib.blake2b(f"{purpose.value}:{seed}".encode(), digest_size=16)
    if forecast is not None:
        # Single precision and no negative zero, so that a trip through a file rarely matters.
        digest.update((np.clip(forecast, -1e38, 1e38).astype("<f4") + 0).tobytes())
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest.digest(), "little")))


def resolve_seed(random_state: Seed) -> int:
    """Turn a ``random_state`` into an integer without touching the global generator."""
    if isinstance(random_state, Integral):
        return int(random_state)
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return int(np.random.default_rng(random_state).integers(2**31))


def check_error_model(model: Any) -> None:
    if isinstance(model, type) or not callable(getattr(model, "sample", None)):
        raise TypeError(
            "uncertainty must be an object with a sample(forecasts, n_scenarios, rng) method, "
            f"such as GaussianErrors(); got {model!r}."
        )


def draw(model: ErrorModel, forecasts: Array, n_scenarios: int, rng: np.random.Generator) -> Array:
    """Sample a model, and check what it returns."""
    loads = np.asarray(model.sample(forecasts.copy(), n_scenarios, rng), dtype=float)
    expected = (len(forecasts), n_scenarios, forecasts.shape[1])
    if loads.shape != expected:
        raise ValueError(
            f"{type(model).__name__}.sample returned shape {loads.shape}; "
            f"(n_forecasts, n_scenarios, n_buses) is {expected}."
        )
    if not np.isfinite(loads).all():
        raise ValueError(f"{type(model).__name__}.sample returned NaN or infinite loads.")
    return loads


class _AsLoads(NamedTuple):
    """A model that draws what is available, for skopf's own negative loads."""

    model: ErrorModel
    plants: Renewables

    def sample(self, forecasts: Array, n_scenarios: int, rng: np.random.Generator) -> Array:
        drawn = draw(self.model, self.plants.flipped(forecasts), n_scenarios, rng)
        return self.plants.clip(self.plants.flipped(drawn))


def for_loads(model: ErrorModel, grid: Grid) -> ErrorModel:
    """The user's model as the solvers call it. Clipped errors count as no longer symmetric."""
    if isinstance(model, _AsLoads) or not grid.n_renewables:
        return model
    return _AsLoads(model, grid.renewables)


def own_model(model: ErrorModel) -> Any:
    """The user's model again, from what `for_loads` gave."""
    return model.model if isinstance(model, _AsLoads) else model


def is_symmetric(model: ErrorModel) -> bool:
    """Whether an error is as likely as its opposite."""
    # A subclass may sample differently, so only the class that makes the claim is believed.
    return bool(vars(type(model)).get("_symmetric"))


def normal_errors(model: ErrorModel, forecast: Array) -> NormalErrors | None:
    """A row of loads' errors before renewables are clipped, if they are known to be normal."""
    own, plants = model if isinstance(model, _AsLoads) else (model, None)
    if (law := vars(type(own)).get("_normal")) is None:  # Not a subclass, as in `is_symmetric`.
        return None
    (scale,), correlation = law(own, forecast[None])
    return NormalErrors(plants.flipped(scale) if plants else scale, correlation)


def draw_mirrored(
    model: ErrorModel, forecasts: Array, n_scenarios: int, rng: np.random.Generator
) -> Array:
    """Draw antithetic pairs where the errors are symmetric, which halves the work and the noise."""
    if n_scenarios % 2 or not is_symmetric(model):
        return draw(model, forecasts, n_scenarios, rng)
    half = draw(model, forecasts, n_scenarios // 2, rng)
    return np.concatenate([half, 2 * forecasts[:, None] - half], axis=1)
