"""The five commands. The library loads on first use, after the paths have been checked."""

from __future__ import annotations

from argparse import Namespace
from time import perf_counter
from typing import TYPE_CHECKING, Any

import skopf
from skopf._atomic import replacing
from skopf.cli import outputs
from skopf.cli.arguments import METHODS, OF_ACTUALS, PROBLEMS, READING
from skopf.cli.terminal import duration, is_watched, printable, working

if TYPE_CHECKING:
    import pandas as pd

    from skopf.grid import Grid
    from skopf.problems import Problem

_TRAINING_FORECASTS = 5000
# Decimals of a MW: well inside what the library accepts as feasible.
_DECIMALS = 6


def fit(options: Namespace) -> None:
    outputs.check_model_path(options.output, [options.case, options.forecasts, options.actuals])
    problem = _problem(options)
    X: Any
    if options.forecasts is None:
        X, y = (
            skopf.make_forecasts(problem.grid, _TRAINING_FORECASTS, random_state=options.seed),
            None,
        )
    else:
        X, y = _forecasts_and_actuals(options, problem.grid)
    skopf.save(_fitted(options.method, problem, options, X, y), options.output)


def predict(options: Namespace) -> None:
    inputs = [options.model, options.forecasts]
    if options.output is not None:
        outputs.check_table_path(options.output, inputs)
    if options.plot is not None:
        outputs.check_plot_path(options.plot, inputs)
    import pandas as pd

    model = skopf.load(options.model)
    X = _read(options.forecasts, model.problem.grid, options)
    proof = {}
    if options.tolerance is not None:
        with working("Auditing"):
            audit = skopf.audit(model, X, tolerance=options.tolerance)
        decisions, proof = audit.decisions, {"improved": audit.improved, "gap": audit.gap}
    elif hasattr(model, "verbose"):
        decisions = model.set_params(verbose=is_watched()).predict(X)
    else:
        with working("Solving"):
            decisions = model.predict(X)

    # Drawn first, so that a failure here leaves both earlier files as they were.
    picture = options.plot and outputs.draw_decision(model.problem, decisions[0])
    index = X.index if _is_dated(X) else X.index.rename("forecast")
    # Adding zero turns -0.0 into 0.0.
    table = pd.DataFrame(decisions.round(_DECIMALS) + 0.0, index, model.get_feature_names_out())
    if picture:
        with replacing(options.plot) as file:
            file.write(picture)
    outputs.write_table(table.assign(**proof), options.output)


def score(options: Namespace) -> None:
    from skopf.metrics.scenarios import N_SCENARIOS

    model = skopf.load(options.model)
    X, y = _forecasts_and_actuals(options, model.problem.grid)
    with working("Scoring"):
        cost = -model.score(X, y)
    against = f"{N_SCENARIOS} scenarios each" if y is None else "the loads that came true"
    print(f"{cost:.2f} $/h: the mean cost of {_forecast_count(len(X))}, on {against}")


def compare(options: Namespace) -> None:
    from skopf.cli.summaries import describe_comparison
    from skopf.metrics.scenarios import N_SCENARIOS

    problem = _problem(options)
    size = _TRAINING_FORECASTS + options.n_test
    X = skopf.make_forecasts(problem.grid, size, random_state=options.seed)
    train, test = X[:_TRAINING_FORECASTS], X[_TRAINING_FORECASTS:]
    start = perf_counter()
    network = _fitted("network", problem, options, train, None)
    seconds = perf_counter() - start
    exact = skopf.SAASolver(problem, random_state=options.seed).fit(train)
    network.predict(train[:1])  # A first call pays for setting up, which is no time a decision.
    with working("Solving and scoring"):
        table = skopf.compare({"Network": network, "Exact solver (SAA)": exact}, test)
    print(
        f"{printable(problem.grid.name)}, {type(problem).__name__}: "
        f"{_forecast_count(len(test))} to test on, {N_SCENARIOS} fresh scenarios each\n\n"
        f"{describe_comparison(table)}\n\n"
        f"Training took {duration(seconds)}. The fixed margin is {table.attrs['margin']:.2%} of "
        "the load.\nPerfect foresight knows each load in advance: it is a bound, not a method."
    )


def info(options: Namespace) -> None:
    from skopf.cli.summaries import describe_grid

    print(describe_grid(skopf.load_grid(options.case, costs=options.costs)))


COMMANDS = {command.__name__: command for command in (fit, predict, score, compare, info)}


def _problem(options: Namespace) -> Problem:
    kind, names = PROBLEMS[options.problem]
    prices = {name: price for name in names if (price := getattr(options, name)) is not None}
    return getattr(skopf, kind)(skopf.load_grid(options.case, costs=options.costs), **prices)


def _fitted(method: str, problem: Problem, options: Namespace, X: Any, y: Any) -> Any:
    kind, parameters = METHODS[method]
    steps = {} if options.steps is None else {"n_steps": options.steps}
    # The clock covers what comes before the first step, and the methods that take none.
    with working("Fitting"):
        estimator = getattr(skopf, kind)(problem, random_state=options.seed, **parameters, **steps)
        return estimator.set_params(verbose=is_watched()).fit(X, y).set_params(verbose=0)


def _read(path: str, grid: Grid, options: Namespace, **own: Any) -> pd.DataFrame:
    shared = {name: getattr(options, name) for name in READING}
    return skopf.read_forecasts(path, grid, **shared | own)


def _forecasts_and_actuals(
    options: Namespace, grid: Grid
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    from skopf.inputs.times import matched_by_time

    first, second = options.forecasts, options.actuals
    X = _read(first, grid, options)
    if second is None:
        return X, None
    own = {name: value for name in OF_ACTUALS if (value := getattr(options, f"actuals_{name}"))}
    # Conditions belong to the forecasts alone.
    y = _read(second, grid, options, **own).iloc[:, : grid.n_buses]
    y = matched_by_time(y, X, (first, second))
    if len(X) != len(y):
        raise ValueError(f"{first} has {_forecast_count(len(X))}, but {second} has {len(y):,}.")
    if _is_dated(X) != _is_dated(y):
        dated, undated = (first, second) if _is_dated(X) else (second, first)
        raise ValueError(f"{dated} has timestamps, but {undated} has none to match them with.")
    return X, y


def _is_dated(table: pd.DataFrame) -> bool:
    return hasattr(table.index, "tz")


def _forecast_count(count: int) -> str:
    return f"{count:,} forecast{'s' * (count != 1)}"
