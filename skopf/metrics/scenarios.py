"""The loads that decisions are scored on, a chunk at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from skopf._limits import check_scenario_count
from skopf._typing import Array
from skopf.problems import Formulation
from skopf.solvers.recourse.sample import Sample
from skopf.uncertainty.sampling import ErrorModel, Purpose, draw, stream

N_SCENARIOS = 500
# Loads held at once by a worker. It does not depend on their number, so neither do the results.
_CHUNK_VALUES = 2**20


@dataclass(frozen=True)
class GivenScenarios:
    loads: Array

    @property
    def n_scenarios(self) -> int:
        return int(self.loads.shape[1])

    def rows(self, which: slice) -> "GivenScenarios":
        return GivenScenarios(self.loads[which])

    def chunks(self) -> Iterator[Array]:
        """Yield ``(n, k, n_buses)`` arrays that together hold all scenarios."""
        size = max(1, _CHUNK_VALUES // self.loads.shape[2])
        for first in range(0, self.n_scenarios, size):
            yield self.loads[:, first : first + size]


@dataclass(frozen=True)
class FreshScenarios:
    """Scoring scenarios: the same for a forecast, whichever estimator is scored."""

    uncertainty: ErrorModel
    forecasts: Array
    n_scenarios: int = N_SCENARIOS
    seed: int = 0
    purpose: Purpose = Purpose.SCORING

    def __post_init__(self) -> None:
        check_sample_size(self.n_scenarios)

    def rows(self, which: slice) -> "FreshScenarios":
        return replace(self, forecasts=self.forecasts[which])

    def chunks(self) -> Iterator[Array]:
        streams = [(row[None], stream(self.purpose, self.seed, row)) for row in self.forecasts]
        size = max(1, _CHUNK_VALUES // self.forecasts.shape[1])
        for first in range(0, self.n_scenarios, size):
            count = min(size, self.n_scenarios - first)
            drawn = [draw(self.uncertainty, row, count, rng) for row, rng in streams]
            yield np.concatenate(drawn) if len(drawn) > 1 else drawn[0]


Scenarios = GivenScenarios | FreshScenarios


def check_sample_size(n_scenarios: int) -> None:
    if not isinstance(n_scenarios, Integral) or n_scenarios < 1:
        raise ValueError(f"n_scenarios must be a positive integer; got {n_scenarios!r}.")
    check_scenario_count(n_scenarios)


def samples(scenarios: Scenarios, formulation: Formulation) -> Iterator[tuple[Sample, float]]:
    """Each chunk with the problem's outages, and its share of the probability."""
    for loads in scenarios.chunks():
        drawn = isinstance(scenarios, FreshScenarios)
        sample = Sample.drawn(loads, formulation.outages) if drawn else Sample.given(loads)
        yield sample, loads.shape[1] / scenarios.n_scenarios
