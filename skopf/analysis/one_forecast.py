"""Input checks for tools that look at one forecast and one decision."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skopf._typing import Array, Seed
from skopf.grid import Grid
from skopf.grid.conditions import Conditions
from skopf.inputs.loads import check_loads
from skopf.metrics.query import Query
from skopf.metrics.scenarios import FreshScenarios, GivenScenarios, Scenarios
from skopf.problems import Formulation, Problem, formulate
from skopf.problems.price_check import checked_conditions
from skopf.uncertainty.sampling import resolve_seed


class Hour(NamedTuple):
    """A problem, and one row of conditions."""

    case: Formulation
    conditions: Conditions

    @classmethod
    def given(cls, problem: Problem, conditions: Any) -> "Hour":
        case = formulate(problem)
        return cls(case, checked_conditions(conditions, case, 1))

    @classmethod
    def of(cls, query: Query) -> "Hour":
        return cls(query.formulation, query.forecasts.conditions)

    @property
    def formulation(self) -> Formulation:
        return self.case.under(self.conditions[0])

    def check(self, decision: ArrayLike) -> Array:
        return self.case.check_decisions(one_row(decision, "decision"), self.conditions)[0]


def one_row(values: Any, name: str) -> Any:
    """Make a table of one row, and keep any labels."""
    if isinstance(values, pd.Series):
        return values.to_frame().T
    shape = np.shape(values)
    if len(shape) not in (1, 2) or (len(shape) == 2 and shape[0] != 1):
        raise ValueError(f"{name} must be a single row; it has shape {shape}.")
    return values if len(shape) == 2 else np.asanyarray(values)[None]


def ask(estimator: Any, forecast: ArrayLike) -> Query:
    return Query.of(estimator, one_row(forecast, "forecast"))


def given_scenarios(scenarios: ArrayLike, grid: Grid) -> GivenScenarios:
    loads = check_loads(scenarios, grid, "scenarios", with_scenarios=True)
    if loads.ndim == 3 and len(loads) != 1:
        raise ValueError(
            f"scenarios are for one forecast, so they need shape (K, {grid.renewables.width}); "
            f"they have shape {loads.shape}."
        )
    return GivenScenarios(loads.reshape(1, -1, loads.shape[-1]))


def scenarios_for(
    query: Query, given: ArrayLike | None, n_scenarios: int, random_state: Seed
) -> Scenarios:
    """Those given, or else those that the estimator is scored on."""
    if given is not None:
        return given_scenarios(given, query.formulation.grid)
    seed = resolve_seed(random_state)
    return FreshScenarios(query.fitted.uncertainty, query.forecasts.loads, n_scenarios, seed)
