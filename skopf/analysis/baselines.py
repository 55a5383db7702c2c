"""The rows that `compare` adds: simple methods with their margins tuned, and a bound."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.estimators.deterministic import FixedMarginDispatch
from skopf.estimators.quantile import QuantileMarginDispatch
from skopf.first_stage.margins.quantiles import DISPATCHES
from skopf.grid.conditions import Conditions
from skopf.inputs.columns import Forecasts
from skopf.interface.fitted import fitted
from skopf.metrics.cost import evaluate
from skopf.metrics.query import Query
from skopf.metrics.scenarios import FreshScenarios, Scenarios, samples
from skopf.metrics.scorer import CostScorer, ScoringSet
from skopf.problems import Formulation
from skopf.problems.model import FirstStageModel
from skopf.solvers.benders.deterministic import DeterministicOPF
from skopf.solvers.recourse.second_stage import states
from skopf.uncertainty.sampling import Purpose, draw, stream

BASELINES = {
    "deterministic": "Ignoring uncertainty",
    "margin": "Fixed reserve margin",
    "quantile": "Quantile margins",
    "foresight": "Perfect foresight",
}
# Margins to choose from, in standard deviations of the total forecast error.
MARGINS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0)
QUANTILES = (
    *(0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95),
    *(0.975, 0.99, 0.995, 0.998, 0.999, 0.9997, 0.9999),
)
# Rules of thumb that keep tuning short: passes over the settings, rows, and scenarios per row.
_SWEEPS, _TUNING_ROWS, _TUNING_SCENARIOS = 8, 10, 400


def check_baselines(baselines: Sequence[str], allowed: Sequence[str]) -> list[str]:
    names = [baselines] if isinstance(baselines, str) else list(baselines)
    if unknown := [name for name in names if name not in allowed]:
        raise ValueError(f"baselines may hold {', '.join(allowed)}; got {unknown[0]!r}.")
    return names


class Baselines:
    """Baselines for what a scorer judges a query by, tuned on scenarios that it never scores on."""

    def __init__(self, query: Query, scorer: CostScorer) -> None:
        scoring = scorer.scoring_set(query, None)
        self._problem = scorer.problem or query.fitted.problem
        self._formulation, self._errors = scoring.formulation, scorer.errors(query)
        self._n_jobs = scorer.n_jobs
        forecasts = Forecasts(query.forecasts.loads, scoring.conditions)
        self.X = forecasts.to_frame(scoring.formulation.grid)
        self._rows = forecasts[_spread_rows(forecasts.loads.sum(axis=1))]
        self._costs: dict[bytes, float] = {}

    def tuned(self, name: str) -> tuple[Any, dict[str, Any]]:
        """A fitted baseline, and its settings as `compare` reports them."""
        if name == "deterministic":
            return self.deterministic(), {}
        if name == "margin":
            return (margin := self.margin()), {"margin": margin.margin}
        params = (quantile := self.quantile()).get_params()
        quantiles = {key: params[key] for key in ("quantile", "down_quantile", "line_quantile")}
        return quantile, {"quantiles": quantiles, "dispatch": quantile.dispatch}

    def deterministic(self) -> FixedMarginDispatch:
        return FixedMarginDispatch(self._problem, n_jobs=self._n_jobs).fit(self.X)

    def margin(self) -> FixedMarginDispatch:
        baseline, margins = self.deterministic(), self.margin_shares(MARGINS)
        decide = fitted(baseline).sweep(self._rows)

        def cost(margin: float) -> float:
            return self._cost(decide(margin=margin))

        costs = list(run_tasks(cost, zip(margins), len(margins), 1, "Tuning the margin"))
        return baseline.set_params(margin=margins[np.argmin(costs)])

    def margin_shares(self, deviations: Sequence[float]) -> list[float]:
        """Shares of the load: so many standard deviations, and on until a lost unit is covered."""
        rows, case = self._rows.loads, self._formulation
        loads = draw(self._errors, rows, 100, stream(Purpose.TRAINING, 0))
        spread = (loads.sum(axis=2) - rows.sum(axis=1, keepdims=True)).std()
        size, margins = (
            max(np.abs(rows[:, : case.grid.n_buses]).sum(axis=1).mean(), 1e-9),
            spread * np.array(deviations),
        )
        if len(units := case.outages.generators):
            loss = min(case.grid.reachable_dispatch[units].max(), size)
            margins = np.union1d(margins, margins[-2] + loss * np.array([0.25, 0.5, 1]))
        return (margins / size).tolist()

    def quantile(self) -> QuantileMarginDispatch:
        baseline = QuantileMarginDispatch(
            self._problem, uncertainty=FrozenEstimator(self._errors), n_jobs=self._n_jobs
        ).fit(self.X)
        decide = fitted(baseline).sweep(self._rows)

        def cost(**settings: Any) -> float:
            return self._cost(decide(**{"down_quantile": 0.5, **settings}))

        return baseline.set_params(**best_quantiles(cost, bool(self._formulation.reserves)))

    def _cost(self, decisions: Array) -> float:
        """Many settings give the same decisions, so each is scored once."""
        rows, key = self._rows, decisions.tobytes()
        if key not in self._costs:
            drawn = FreshScenarios(self._errors, rows.loads, _TUNING_SCENARIOS, 0, Purpose.TRAINING)
            costs = evaluate(self._formulation, rows.conditions, decisions, drawn, self._n_jobs)
            self._costs[key] = costs.mean()
        return self._costs[key]


def _spread_rows(totals: Array) -> Array:
    """Rows from low load to high. Every so many rows could all be for one hour of the day."""
    count = min(len(totals), _TUNING_ROWS)
    return np.argsort(totals, kind="stable")[
        (2 * np.arange(count) + 1) * len(totals) // (2 * count)
    ]


def best_quantiles(cost: Callable[..., float], reserves: bool) -> dict[str, Any]:
    """Walk each setting in turn through its choices, until no step lowers the cost."""
    choices: dict[str, Sequence[Any]] = {"quantile": QUANTILES, "line_quantile": QUANTILES}
    if reserves:
        choices.update(down_quantile=QUANTILES, dispatch=DISPATCHES)
    names = list(choices)
    best = tuple(0 if name == "dispatch" else QUANTILES.index(0.9) for name in names)

    def values(place: tuple[int, ...]) -> dict[str, Any]:
        return {name: choices[name][i] for name, i in zip(names, place, strict=True)}

    @cache
    def cost_at(place: tuple[int, ...]) -> float:
        return cost(**values(place))

    def walk(axis: int) -> tuple[int, ...]:
        size = len(choices[names[axis]])
        steps = (0, 1, 2) if names[axis] == "dispatch" else best[axis] + np.array([-1, 1, -3, 3])
        around = [(*best[:axis], int(i), *best[axis + 1 :]) for i in steps if 0 <= i < size]
        better = min(around, key=cost_at)
        # Rounding must not choose among settings that cost the same.
        return better if cost_at(better) < cost_at(best) - 1e-9 * abs(cost_at(best)) else best

    # One worker takes the walks in turn, each from the last. Once settled, they cost nothing.
    axes = list(range(len(names))) * _SWEEPS
    for place in run_tasks(walk, zip(axes), len(axes), 1, "Tuning quantiles"):
        best = place
    return values(best)


def foresight_costs(scoring: ScoringSet, n_jobs: int | None) -> Array:
    """Each row's mean cost if every load and outage were known in advance."""
    n = len(scoring.conditions.values)
    tasks = (
        (scoring.formulation, scoring.conditions[i], scoring.scenarios.rows(slice(i, i + 1)))
        for i in range(n)
    )
    return np.array(list(run_tasks(_foresight_cost, tasks, n, n_jobs, "Perfect foresight")))


def _foresight_cost(case: Formulation, conditions: Conditions, scenarios: Scenarios) -> float:
    formulation, cost = case.under(conditions), 0.0
    for sample, share in samples(scenarios, formulation):
        for state in states(formulation, sample):
            model = DeterministicOPF(FirstStageModel([formulation]), state=state)
            costs = [model.solve(load[None])[0] for load in state.loads]
            cost += share * float(state.probabilities @ costs)
    return cost
