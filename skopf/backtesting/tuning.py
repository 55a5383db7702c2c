"""Choosing a baseline's margins on past days."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cache
from itertools import cycle
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from skopf._parallel import run_tasks, status_line
from skopf._typing import Array
from skopf.analysis.baselines import QUANTILES
from skopf.backtesting.steps import Step, Timeline, checked, starting_freely
from skopf.first_stage.margins.quantiles import DISPATCHES
from skopf.inputs.condition_columns import as_frame
from skopf.interface.fitted import Fitted, fitted, unwrap
from skopf.scheduling import horizon
from skopf.uncertainty.sampling import Purpose, draw, stream

# Fixed margins to choose from: so many, from none to this many standard deviations of the total
# error plus the largest unit that can fail. Both are rules of thumb.
_N_MARGINS, _MOST_DEVIATIONS = 25, 6
# Places that a setting moves at once. The long stride gets past a flat or noisy stretch.
_STRIDES = (3, 1)


def tune_baseline(
    estimator: Any,
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    parameters: Sequence[str] | None = None,
    n_steps: int = 8,
    step: Any = "1D",
    n_jobs: int | None = None,
    verbose: bool = False,
    **options: Any,
) -> Any:
    """Choose the margins with which a baseline schedules past days most cheaply.

    It starts from the estimator's own settings, and moves one after another for as long as the
    cost falls. Each trial schedules all the chosen days, with ``options``, from a free start.
    Expect 15 to 40 trials.

    Parameters
    ----------
    estimator : fitted FixedMarginDispatch or QuantileMarginDispatch
        Tuning sets ``margin`` and ``down_margin``, or ``quantile``, ``down_quantile``,
        ``line_quantile`` and ``dispatch``. A pipeline that ends in one will do.
    X : array-like of shape (n_periods, n_buses)
        Past forecasts in MW for consecutive periods, and in a DataFrame any conditions.
    y : array-like of shape (n_periods, n_buses), optional
        The actual loads to pay at. By default each day is scored on scenarios from the estimator's
        error model, which show rare shortfalls far better than a few days' actual loads do.
    parameters : sequence of str, optional
        The settings to tune. By default all of them.
    n_steps : int, default=8
        How many days to tune on. They are spread evenly from the lowest net load to the highest.
    step : str or timedelta, default="1D"
        How long each of these days is, as in :func:`backtest`. Many single hours are far quicker
        to commit than a few days, but they have no start costs or minimum times.
    n_jobs : int, optional
        Days scheduled side by side. By default all free cores, or joblib's ``parallel_config``.
    verbose : bool, default=False
        Always show the progress bar. By default it shows on a terminal or in a notebook.
    **options
        The keywords of :func:`schedule`, such as ``commitment`` and ``storage``.

    Returns
    -------
    estimator
        A fitted copy with the best settings found. The original is unchanged.
    """
    model, timeline = fitted(estimator), Timeline(X := as_frame(X))
    if model.method.name not in ("fixed", "quantile"):
        raise ValueError(
            "tune_baseline tunes FixedMarginDispatch and QuantileMarginDispatch; got "
            f"{model.method.estimator}. Use GridSearchCV for its parameters."
        )
    if isinstance(n_steps, bool) or not (isinstance(n_steps, Integral) and n_steps > 0):
        raise ValueError(f"n_steps must be a whole number from 1; got {n_steps!r}.")
    if options.get("scenarios") is not None:
        raise ValueError("tune_baseline takes no scenarios. Give the loads to pay at as y.")
    forecasts, actual = checked(estimator, X, y, options.get("commitment") is not None)
    days = _spread(timeline.steps(step), forecasts.loads.sum(axis=1), int(n_steps))
    loads = np.vstack([forecasts.loads[day.kept] for day in days])
    start = unwrap(estimator)[0].get_params(deep=False)
    choices, options = _choices(model, start, loads), starting_freely(options)
    if parameters is not None:
        names = [parameters] if isinstance(parameters, str) else list(parameters)
        if not names or not choices.keys() >= set(names):
            raise ValueError(f"parameters must be among {list(choices)}; got {parameters!r}.")
        choices = {name: choices[name] for name in names}

    with status_line("Tuning", verbose) as bar:

        def cost(settings: dict[str, Any]) -> float:
            trial = _with_settings(estimator, settings)
            tasks = (
                (trial, timeline.rows(d.kept), None if actual is None else actual[d.kept], options)
                for d in days
            )
            mean = float(np.mean(list(run_tasks(_cost, tasks, len(days), n_jobs))))
            values = (f"{k}={v if isinstance(v, str) else f'{v:.4g}'}" for k, v in settings.items())
            bar.set_postfix_str(f"${mean:,.0f} at {', '.join(values)}", refresh=False)
            bar.update((1 - bar.n) / (3 * len(choices)))  # The number of trials is not known.
            return mean

        return _with_settings(estimator, _descend(cost, choices, start))


def _cost(estimator: Any, X: Any, actual: Array | None, options: dict[str, Any]) -> float:
    return -horizon.schedule(estimator, X, **options).score(actual)


def _with_settings(estimator: Any, settings: dict[str, Any]) -> Any:
    """A copy that shares what was fitted. Of a search, it is a copy of the best estimator."""
    estimator = copy(getattr(estimator, "best_estimator_", estimator))
    if not isinstance(estimator, Pipeline):
        return fitted(estimator).with_settings(**settings)
    *earlier, (name, last) = estimator.steps
    estimator.steps = [*earlier, (name, _with_settings(last, settings))]
    return estimator


def _spread(steps: list[Step], net_load: Array, count: int) -> list[Step]:
    means, count = [net_load[step.kept].mean() for step in steps], min(count, len(steps))
    ranks = (2 * np.arange(count) + 1) * len(steps) // (2 * count)
    return [steps[i] for i in np.sort(np.argsort(means, kind="stable")[ranks])]


def _choices(model: Fitted, start: dict[str, Any], loads: Array) -> dict[str, Sequence[Any]]:
    """Each setting's values, among them its own. Where that is None, ``start`` gets its meaning."""
    case, grid = model.formulation, model.formulation.grid
    up = "quantile" if model.method.name == "quantile" else "margin"
    names, down = [up, f"down_{up}"] if case.reserves else [up], f"down_{up}"
    start[down] = start[up] if start[down] is None else start[down]
    if up == "quantile":
        choices: dict[str, Sequence[Any]] = {
            name: _including(start[name], QUANTILES) for name in (*names, "line_quantile")
        }
        return choices | ({"dispatch": DISPATCHES} if case.reserves else {})
    drawn = draw(model.uncertainty, loads, 100, stream(Purpose.TRAINING, 0))
    demand = max(np.abs(loads[:, : grid.n_buses]).sum(axis=1).mean(), 1e-9)
    errors = drawn.sum(axis=2) - loads.sum(axis=1, keepdims=True)
    most = _MOST_DEVIATIONS * np.sqrt((errors**2).mean())
    most += min(grid.reachable_dispatch[case.outages.generators].max(initial=0), demand)
    margins = np.linspace(0, most / (demand if start["unit"] == "share" else 1), _N_MARGINS)
    rounded = [float(f"{margin:.3g}") for margin in margins]
    return {name: _including(start[name], rounded) for name in names}


def _including(own: float, values: Sequence[float]) -> list[float]:
    """In place of the nearest value: a near twin beside it would hide the step beyond."""
    nearest = min(values, key=lambda value: abs(value - own))
    return sorted({*values} - {nearest} | {own})


def _descend(
    cost: Callable[[dict[str, Any]], float],
    choices: dict[str, Sequence[Any]],
    start: dict[str, Any],
) -> dict[str, Any]:
    """Move each setting in turn while that lowers the cost, with as few trials as it takes."""

    @cache
    def cost_of(*values: Any) -> float:
        return cost(dict(zip(choices, values, strict=True)))

    def moved(best: dict[str, Any], name: str, stride: int) -> dict[str, Any]:
        values, least = choices[name], cost_of(*best.values())
        place = values.index(best[name])
        others = values
        if not isinstance(best[name], str):
            others = [values[np.clip(place + way, 0, len(values) - 1)] for way in (stride, -stride)]
        for value in others:
            # Rounding must not choose among settings that cost the same.
            if cost_of(*(trial := best | {name: value}).values()) < least - 1e-9 * abs(least):
                return moved(trial, name, stride)
        return best

    best = {name: start[name] for name in choices}
    for stride in _STRIDES:
        names, n_settled = cycle(choices), 0
        while n_settled < len(choices):
            before, best = best, moved(best, next(names), stride)
            n_settled = n_settled + 1 if best == before else 1
    return best
