"""The rolling backtest: schedule a step, pay for it, and hand on its state."""

import inspect
import os
import warnings
from collections.abc import Iterator, Mapping
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.analysis.compare import named
from skopf.backtesting.memory import Memory, Paid, step_key
from skopf.backtesting.steps import Step, Timeline, checked, starting_freely
from skopf.exceptions import SkopfWarning
from skopf.inputs.condition_columns import as_frame
from skopf.interface.fitted import fitted
from skopf.scheduling import horizon
from skopf.scheduling.result import Schedule, ending, first_periods, starts

COLUMNS = ["cost", "unserved", "curtailed", "starts", "gap", "seconds"]
_UNSOLVED = (RuntimeError, ValueError, ArithmeticError, MemoryError)


def backtest(
    estimators: Mapping[str, Any],
    X: ArrayLike,
    y: ArrayLike,
    *,
    step: Any = "1D",
    lookahead: Any = "0h",
    memory: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Schedule one day after another with each method, and pay for each at the actual loads.

    Each method schedules a step together with its lookahead, and keeps only the step. The next
    step starts from the statuses, reserve bands and states of charge that this one ended with.
    No estimator is fitted again, and ``y`` is used only to pay.

    Parameters
    ----------
    estimators : mapping of str to fitted estimator
        Any that :func:`schedule` takes, fitted on times before those of ``X``.
    X : array-like of shape (n_periods, n_buses)
        Forecasts in MW for consecutive periods, and in a DataFrame any conditions.
    y : array-like of shape (n_periods, n_buses)
        The actual loads. If both tables have times, their rows are matched by time.
    step : str or timedelta, default="1D"
        How much of each schedule is kept. Steps count from the first row. Those longer than an
        hour follow the local clock, so a day has 23 or 25 hours when the clocks change.
    lookahead : str or timedelta, default="0h"
        How far each schedule goes on beyond its step, as far as ``X`` reaches.
    memory : path, optional
        A folder in which each finished step is stored. A later call reads every step whose
        estimator, data and options are unchanged, so an interrupted run resumes.
    n_jobs : int, optional
        How many methods run side by side. By default as many as there are free cores, or joblib's
        ``parallel_config``. It changes no result, unless a ``time_limit`` is reached.
    verbose : bool, default=False
        Always show the progress bar. By default it shows on a terminal or in a notebook.
    **options
        The keywords of :func:`schedule`. ``initial`` is the state before the first step, and
        ``scenarios`` has a row for each row of ``X``.

    Returns
    -------
    DataFrame
        One row for each ``method`` and ``start``. ``cost`` is in $, as :meth:`Schedule.score`
        counts it at ``y``, and ``unserved`` and ``curtailed`` are in MWh. ``starts`` counts unit
        starts. ``gap`` is the schedule's proven gap, if it has one, and ``seconds`` is how long it
        took to solve.

    Warns
    -----
    SkopfWarning
        If a step cannot be solved. Its row is NaN, and that method's next step starts freely.
        If no step of any method can be solved, the first error is raised instead.
    """
    if y is None:
        raise ValueError("backtest needs y, the actual loads, to pay for each schedule.")
    inspect.signature(horizon.schedule).bind(None, X, **options)  # Refuses a misspelt keyword.
    timeline = Timeline(X := as_frame(X))
    chains = {
        name: _Chain(estimator, timeline, X, y, options)
        for name, estimator in named(estimators).items()
    }
    steps = timeline.steps(step, lookahead)
    store, labels = None if memory is None else Memory(memory), timeline.labels(steps)

    def advance(step: Step, start: Any) -> None:
        for name, result in _results(chains, step, start, store, n_jobs):
            chains[name].record(result, start)

    # The methods wait for each other after every step, so that one bar and one folder serve
    # workers on any machine.
    each = zip(steps, labels, strict=True)
    list(run_tasks(advance, each, len(steps), 1, "Backtest", verbose))
    _report_failures(chains, len(steps))
    tables = {name: pd.DataFrame(chain.rows, labels, COLUMNS) for name, chain in chains.items()}
    return pd.concat(tables, names=["method", "start"]).astype(float)


class _Chain:
    """One method's steps so far, and the keywords that its next schedule gets."""

    def __init__(
        self, estimator: Any, timeline: Timeline, X: Any, y: Any, options: dict[str, Any]
    ) -> None:
        self._estimator, self._timeline, self._options = estimator, timeline, dict(options)
        self._forecasts, actual = checked(estimator, X, y, options.get("commitment") is not None)
        self._actual = np.asarray(actual)
        if isinstance(initial := options.get("initial"), Schedule):
            self._options["initial"] = ending(initial, fitted(estimator).formulation.grid)
        if (given := options.get("scenarios")) is not None and len(given) != len(self._actual):
            raise ValueError(f"X has {len(self._actual)} rows, but scenarios has {len(given)}.")
        self.rows: list[dict[str, float]] = []
        self.failures: list[tuple[Any, Exception]] = []

    def task(self, step: Step) -> tuple[Any, Any, Array, dict[str, Any]]:
        options = self._options
        if options.get("scenarios") is not None:
            options = options | {"scenarios": options["scenarios"][step.scheduled]}
        X = self._timeline.rows(step.scheduled)
        return self._estimator, X, self._actual[step.kept], options

    def key(self, step: Step) -> str:
        estimator, X, actual, options = self.task(step)
        return step_key(estimator, X, self._forecasts[step.scheduled], actual, options)

    def record(self, result: Paid | Exception, start: Any) -> None:
        if isinstance(result, Paid):
            self.rows.append(result.figures)
            self._options = self._options | {"initial": result.ending}
        else:
            self.rows.append(dict.fromkeys(COLUMNS, np.nan))
            self.failures.append((start, result))
            self._options = starting_freely(self._options)


def _results(
    chains: dict[str, _Chain], step: Step, start: Any, store: Memory | None, n_jobs: int | None
) -> Iterator[tuple[str, Paid | Exception]]:
    """Each method's result of one step: from the folder, or else solved and stored."""
    unsolved = {}
    for name, chain in chains.items():
        key = chain.key(step) if store else ""
        if store and (paid := store.load(key)):
            yield name, paid
        else:
            unsolved[name] = key
    tasks = [chains[name].task(step) for name in unsolved]
    solved = run_tasks(_schedule_and_pay, tasks, len(tasks), n_jobs)
    for (name, key), result in zip(unsolved.items(), solved, strict=True):
        if store and isinstance(result, Paid):
            store.save(key, result, name, start)
        yield name, result


def _schedule_and_pay(
    estimator: Any, X: Any, actual: Array, options: dict[str, Any]
) -> Paid | Exception:
    try:
        began = perf_counter()
        day = horizon.schedule(estimator, X, **options)
        seconds, kept = perf_counter() - began, first_periods(day, len(actual))
        paid = [0 - kept.score(actual, metric=m) for m in ("cost", "shortfall", "curtailment")]
    except _UNSOLVED as error:
        return error.with_traceback(None)  # Its frames would keep the solver's arrays alive.
    values = *paid, starts(kept).sum(), np.nan if day.gap is None else day.gap, seconds
    figures = dict(zip(COLUMNS, map(float, values), strict=True))
    return Paid(figures, ending(kept, fitted(estimator).formulation.grid))


def _report_failures(chains: dict[str, _Chain], n_steps: int) -> None:
    if all(len(chain.failures) == n_steps for chain in chains.values()):
        raise next(iter(chains.values())).failures[0][1]
    for name, chain in chains.items():
        if chain.failures:
            causes = "".join(f"\n  {start}: {error}" for start, error in chain.failures[:5])
            warnings.warn(
                f"{name} could not be scheduled in {len(chain.failures)} of {n_steps} steps. "
                f"Those rows are NaN, and the step after each one starts freely.{causes}",
                SkopfWarning,
                stacklevel=3,
            )
