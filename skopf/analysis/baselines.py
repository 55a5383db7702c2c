"""The rows that `compare` adds: simple methods with their margins tuned, and a bound."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator

from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.estimators.deterministic import FixedMarginDispatch
from skopf.estimators.quantile import QuantileMarginDispatch
from skopf.grid.conditions import Conditions
from skopf.inputs.columns import Forecasts
from skopf.metrics.cost import evaluate
from skopf.metrics.scenarios import FreshScenarios, Scenarios, samples
from skopf.metrics.scorer import World
from skopf.problems import Formulation, Problem
from skopf.solvers.deterministic import KnownLoad
from skopf.solvers.second_stage import states
from skopf.uncertainty.sampling import ErrorModel, Purpose, draw, stream

# Margins to choose from, in standard deviations of the total forecast error.
MARGINS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0)
QUANTILES = (0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999, 0.9997)
_TUNING_ROWS = 10
_TUNING_SCENARIOS = 400


class Baselines:
    """Baselines for one problem and error model, tuned on scenarios that nothing is scored on."""

    def __init__(
        self,
        problem: Problem,
        formulation: Formulation,
        errors: ErrorModel,
        forecasts: Forecasts,
        n_jobs: int | None,
    ) -> None:
        self._problem, self._formulation, self._errors = problem, formulation, errors
        self._n_jobs = n_jobs
        self.X = forecasts.to_frame(formulation.grid)
        self._rows = forecasts[:: max(1, len(forecasts) // _TUNING_ROWS)]

    def deterministic(self) -> FixedMarginDispatch:
        return FixedMarginDispatch(self._problem, n_jobs=self._n_jobs).fit(self.X)

    def margin(self) -> FixedMarginDispatch:
        rows, fitted = self._rows.loads, self.deterministic()
        loads = draw(self._errors, rows, 100, stream(Purpose.TRAINING, 0))
        spread = (loads.sum(axis=2) - rows.sum(axis=1, keepdims=True)).std()
        share = spread / max(np.abs(rows).sum(axis=1).mean(), 1e-9)
        margins = (float(z * share) for z in MARGINS)
        return fitted.set_params(margin=min(margins, key=lambda m: self._cost(fitted, margin=m)))

    def quantile(self) -> QuantileMarginDispatch:
        fitted = QuantileMarginDispatch(
            self._problem, uncertainty=frozen(self._errors), n_jobs=self._n_jobs
        ).fit(self.X)
        names = ["quantile", "line_quantile", *["down_quantile"] * bool(self._formulation.reserves)]
        return fitted.set_params(**best_quantiles(names, lambda **q: self._cost(fitted, **q)))

    def _cost(self, fitted: Any, **parameters: float) -> float:
        rows, formulation = self._rows, self._formulation
        table: pd.DataFrame = rows.to_frame(formulation.grid)
        decisions = fitted.set_params(**parameters).predict(table)
        scenarios = FreshScenarios(self._errors, rows.loads, _TUNING_SCENARIOS, 0, Purpose.TRAINING)
        return evaluate(formulation, rows.conditions, decisions, scenarios, self._n_jobs).mean()


def frozen(errors: ErrorModel) -> Any:
    """An error model that an estimator's ``fit`` leaves as it is, if it has learned anything."""
    learned = any(name.endswith("_") for name in getattr(errors, "__dict__", ()))
    is_estimator = hasattr(errors, "get_params") and hasattr(errors, "fit")
    return FrozenEstimator(errors) if learned and is_estimator else errors


def best_quantiles(names: list[str], cost: Callable[..., float]) -> dict[str, float]:
    """Walk each quantile in turn through `QUANTILES`, until no step lowers the cost."""
    known: dict[tuple[int, ...], float] = {}

    def values(place: tuple[int, ...]) -> dict[str, float]:
        return {name: QUANTILES[i] for name, i in zip(names, place, strict=True)}

    def cost_at(place: tuple[int, ...]) -> float:
        if place not in known:
            known[place] = cost(**values(place))
        return known[place]

    best, last = (QUANTILES.index(0.9),) * len(names), None
    while best != last:
        last = best
        for axis in range(len(names)):
            steps = (best[axis] + step for step in (0, -1, 1, -3, 3))
            around = [
                (*best[:axis], i, *best[axis + 1 :]) for i in steps if 0 <= i < len(QUANTILES)
            ]
            best = min(around, key=cost_at)
    return values(best)


def foresight_costs(world: World, n_jobs: int | None) -> Array:
    """Each row's mean cost if every load and outage were known in advance."""
    n = len(world.conditions.values)
    tasks = (
        (world.formulation, world.conditions[i], world.scenarios.rows(slice(i, i + 1)))
        for i in range(n)
    )
    return np.array(list(run_tasks(_foresight_cost, tasks, n, n_jobs, "Perfect foresight")))


def _foresight_cost(case: Formulation, conditions: Conditions, scenarios: Scenarios) -> float:
    formulation, cost = case.under(conditions), 0.0
    for sample, share in samples(scenarios, formulation):
        for state in states(formulation, sample):
            model = KnownLoad(formulation, state=state if formulation.outages else None)
            costs = [model.solve(load)[0] for load in state.loads]
            cost += share * float(state.probabilities @ costs)
    return cost
