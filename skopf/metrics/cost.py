"""First-stage cost plus mean exact second-stage cost."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from skopf._limits import check_scenario_count
from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.inputs.loads import check_loads
from skopf.problems import Formulation, Problem, formulate
from skopf.problems.base import flat_labels
from skopf.solvers.recourse import RecourseSolver
from skopf.uncertainty.sampling import ErrorModel, Purpose, draw, stream

N_SCENARIOS = 500
# Loads held at once by a worker, and loads a task. Neither depends on the number of workers, so
# neither do the results.
_CHUNK_VALUES = 2**20
_TASK_VALUES = 2**20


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

    def __post_init__(self) -> None:
        check_sample_size(self.n_scenarios)

    def rows(self, which: slice) -> "FreshScenarios":
        return FreshScenarios(self.uncertainty, self.forecasts[which], self.n_scenarios, self.seed)

    def chunks(self) -> Iterator[Array]:
        streams = [(row[None], stream(Purpose.SCORING, self.seed, row)) for row in self.forecasts]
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


def out_of_sample_cost(
    problem: Problem, decisions: ArrayLike, scenarios: ArrayLike, *, n_jobs: int | None = None
) -> Array:
    """Each decision's first-stage cost plus its mean exact second-stage cost.

    Parameters
    ----------
    problem : RiskLimitingDispatch or ReserveScheduling
        The grid and its prices.
    decisions : array-like of shape (n, n_decisions)
        MW. A decision that passes a limit by more than 1e-5 MW is an error.
    scenarios : array-like of shape (n, K, n_buses) or (n, n_buses)
        The loads that each decision meets, in MW.
    n_jobs : int, optional
        Workers. By default all free cores, or joblib's ``parallel_config``.

    Returns
    -------
    ndarray of shape (n,)
        $/h.
    """
    formulation = formulate(problem)
    feasible = formulation.check_decisions(flat_labels(decisions))
    loads = check_loads(scenarios, formulation.grid, "scenarios", with_scenarios=True)
    if len(loads) != len(feasible):
        raise ValueError(
            f"There are {len(feasible)} decisions, so scenarios needs shape "
            f"({len(feasible)}, K, {formulation.grid.n_buses}); it has shape {loads.shape}."
        )
    given = GivenScenarios(loads if loads.ndim == 3 else loads[:, None])
    return total_costs(formulation, feasible, given, n_jobs)


def total_costs(
    formulation: Formulation, decisions: Array, scenarios: Scenarios, n_jobs: int | None
) -> Array:
    slices = _even_slices(
        len(decisions), scenarios.n_scenarios * formulation.grid.n_buses, _TASK_VALUES
    )
    tasks = ((formulation, decisions[rows], scenarios.rows(rows)) for rows in slices)
    return np.concatenate(list(run_tasks(_costs, tasks, len(slices), n_jobs)))


def _costs(formulation: Formulation, decisions: Array, scenarios: Scenarios) -> Array:
    solver, second = RecourseSolver(formulation), np.zeros(len(decisions))
    row_values = scenarios.n_scenarios * formulation.grid.n_buses
    for rows in _even_slices(len(decisions), row_values, _CHUNK_VALUES // 4):
        for loads in scenarios.rows(rows).chunks():
            second[rows] += solver.solve(decisions[rows], loads).cost.sum(axis=1)
    return formulation.first_stage_cost(decisions) + second / scenarios.n_scenarios


def _even_slices(n_rows: int, row_values: int, most_values: int) -> list[slice]:
    n_slices = min(n_rows, -(-n_rows * row_values // most_values))
    return [slice(n_rows * i // n_slices, n_rows * (i + 1) // n_slices) for i in range(n_slices)]
