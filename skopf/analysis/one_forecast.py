"""Input checks for tools that look at one forecast and one decision."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skopf._typing import Array, Seed
from skopf.grid import Grid
from skopf.inputs.loads import check_loads
from skopf.metrics.cost import FreshScenarios, GivenScenarios, Scenarios
from skopf.metrics.scorer import unwrap
from skopf.problems import Formulation
from skopf.uncertainty.sampling import resolve_seed


def one_row(values: Any, name: str) -> Any:
    """Make a table of one row, and keep any labels."""
    if isinstance(values, pd.Series):
        return values.to_frame().T
    shape = np.shape(values)
    if len(shape) not in (1, 2) or (len(shape) == 2 and shape[0] != 1):
        raise ValueError(f"{name} must be a single row; it has shape {shape}.")
    return values if len(shape) == 2 else np.asanyarray(values)[None]


def check_decision(formulation: Formulation, decision: ArrayLike) -> Array:
    return formulation.check_decisions(one_row(decision, "decision"))[0]


def decide(estimator: Any, forecast: ArrayLike) -> tuple[Any, Array, Array]:
    """The skopf estimator inside, the ``(1, n_buses)`` forecast that it gets, and its decision."""
    inner, row = unwrap(estimator, one_row(forecast, "forecast"))
    forecasts = inner._check_forecasts(row)
    return inner, forecasts, inner._decide(forecasts)[0]


def given_scenarios(scenarios: ArrayLike, grid: Grid) -> GivenScenarios:
    loads = check_loads(scenarios, grid, "scenarios", with_scenarios=True)
    if loads.ndim == 3 and len(loads) != 1:
        raise ValueError(
            f"scenarios are for one forecast, so they need shape (K, {grid.n_buses}); "
            f"they have shape {loads.shape}."
        )
    return GivenScenarios(loads.reshape(1, -1, grid.n_buses))


def scenarios_for(
    estimator: Any, forecasts: Array, given: ArrayLike | None, n_scenarios: int, random_state: Seed
) -> Scenarios:
    """Those given, or else those that the estimator is scored on."""
    if given is not None:
        return given_scenarios(given, estimator._formulation.grid)
    seed = resolve_seed(random_state)
    return FreshScenarios(estimator.uncertainty_, forecasts, n_scenarios, seed)
