"""``skopf backtest``: fit on the periods before a date, and schedule those after it."""

from __future__ import annotations

import json
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import skopf
from skopf._atomic import replacing
from skopf.cli import commitment, inputs, models, outputs, systems
from skopf.cli.choices import BASELINES, FORESIGHT, TUNING_STEPS
from skopf.cli.progress import working
from skopf.cli.terminal import as_options, counted, printable

if TYPE_CHECKING:
    import pandas as pd

    from skopf.problems import Problem

_Rows = tuple["pd.DataFrame", "pd.DataFrame"]  # Forecasts and actuals.


def backtest(options: Namespace) -> None:
    sources = [options.case, *(options.forecasts or ()), *(options.actuals or ())]
    outputs.check_paths({"--output": options.output}, options.plot, [*sources, options.commitment])
    if options.memory is not None:
        outputs.check_folder(options.memory)
    system = systems.as_case(options)
    commitment.check_methods(options, options.methods, system)
    problem = inputs.problem_of(options, system)
    X, y = inputs.training_rows(options, problem.grid, system)
    if y is None:
        raise ValueError(
            f"{options.case} has no actual loads, which a backtest needs to pay for each schedule. "
            "Give --forecasts and --actuals."
        )
    past, test = _split(X, y, options.split, options.until)
    keywords = inputs.day_options(options, system, problem.grid, test[0])
    table = _run(options, problem, past, test, keywords)

    from skopf.cli.summaries import describe_backtest

    # The table comes first: it took long to make, and holds even what cannot be summarised.
    if options.output is not None:
        outputs.write_table(outputs.rounded(table).astype({"starts": "Int64"}), options.output)
    reference, index = options.reference or options.methods[0], test[0].index
    summary = skopf.summarize_backtest(table, reference)
    print(
        f"{printable(problem.grid.name)}: {counted(len(table) // len(summary), 'step')} of "
        f"{options.step}, from {index[0]} to {index[-1]}\n\n{describe_backtest(summary, reference)}"
    )
    if options.plot is not None:
        outputs.write_picture(outputs.draw_backtest(table, reference), options.plot)


def _split(X: pd.DataFrame, y: pd.DataFrame, split: str, until: str | None) -> tuple[_Rows, _Rows]:
    import pandas as pd

    if not inputs.is_dated(X):
        raise ValueError("A backtest needs forecasts with dates, so that --split can divide them.")
    X, y = inputs.in_order_of_time(X), inputs.in_order_of_time(y.set_axis(X.index))
    times = X.index.tz_localize(None)
    span = f"The forecasts run from {times[0]} to {times[-1]}."
    is_past = times < pd.Period(split).start_time
    if not is_past.any():
        raise ValueError(f"--split {split} leaves no earlier period to learn from. {span}")
    if is_past.all():
        raise ValueError(f"--split {split} leaves no period to test on. {span}")
    is_tested = ~is_past
    if until is not None:
        if pd.Period(until).start_time > times[-1]:
            raise ValueError(f"--until {until} is after the last period. {span}")
        if not (is_tested := is_tested & (times <= pd.Period(until).end_time)).any():
            raise ValueError(f"--until {until} is before the first period of --split {split}.")
    return (X[is_past], y[is_past]), (X[is_tested], y[is_tested])


def _run(
    options: Namespace, problem: Problem, past: _Rows, test: _Rows, keywords: dict[str, Any]
) -> pd.DataFrame:
    import pandas as pd

    from skopf.backtesting.steps import Timeline

    (X, y), tables = test, []
    Timeline(X).steps(options.step, options.lookahead)  # Refuse a wrong step before any tuning.
    rolling = {"step": options.step, "lookahead": options.lookahead, "memory": options.memory}
    methods = [method for method in options.methods if method != FORESIGHT]
    with models.fitting_for(keywords):
        fitted = {method: models.fitted(method, problem, options, *past) for method in methods}
    for method, (_, settings) in BASELINES.items():
        if method in fitted and not inputs.given(options, settings):
            tuned = _tuned(method, fitted[method], options, past, keywords)
            fitted[method].set_params(**tuned)
            print(f"Tuned {method}: {as_options(tuned)}", flush=True)
    if fitted:
        with working("Backtest"):
            tables.append(skopf.backtest(fitted, X, y, **rolling, **keywords))
    if FORESIGHT in options.methods:
        known = X.copy()
        known[y.columns] = y.to_numpy()
        exact = skopf.SAASolver(
            problem, uncertainty=skopf.GaussianErrors(0), n_scenarios=1, random_state=0
        )
        with models.fitting_for(keywords):
            exact.fit(known)
        with working("Perfect foresight"):
            tables.append(skopf.backtest({FORESIGHT: exact}, known, y, **rolling, **keywords))
    return pd.concat(tables).loc[options.methods]


def _tuned(
    method: str, model: Any, options: Namespace, past: _Rows, keywords: dict[str, Any]
) -> dict[str, Any]:
    """A baseline's best settings, which --memory keeps: tuning can outlast the backtest."""
    import joblib

    from skopf.interface.fitted import fitted

    tuning = {"n_steps": options.tune or TUNING_STEPS, "step": options.step, **keywords}
    names, path = BASELINES[method][1], None
    if options.memory is not None:
        rows = (rows.to_csv() for rows in past)
        parts = skopf.__version__, method, fitted(model).problem, tuning, *rows
        key = joblib.hash([joblib.hash(part) for part in parts])
        path = Path(options.memory).expanduser() / f"tuned-{method}-{key}.json"
        with suppress(FileNotFoundError, ValueError):  # Then it is tuned again.
            if isinstance(stored := json.loads(path.read_bytes()), dict) and stored.keys() <= {
                *names
            }:
                return stored
    with working(f"Tuning {method}"):
        found = skopf.tune_baseline(model, past[0], **tuning).get_params()
    settings = models.in_effect({name: found[name] for name in names})
    if path is not None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(json.dumps(settings).encode())
    return settings
