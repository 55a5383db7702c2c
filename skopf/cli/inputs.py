"""The grid, the problem and the tables that the options describe."""

from __future__ import annotations

import re
import warnings
from argparse import Namespace
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import skopf
from skopf.cli import commitment, systems
from skopf.cli.choices import DRAWING, OF_ACTUALS, OUTAGES, PROBLEMS, READING, RISK
from skopf.cli.terminal import counted
from skopf.exceptions import DataWarning

if TYPE_CHECKING:
    import pandas as pd

    from skopf.grid import Grid
    from skopf.problems import Problem
    from skopf.systems.system import System

TRAINING_FORECASTS = 5000
_NAMES_SHOWN = 10


def given(options: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def grid_of(options: Namespace, system: System | None) -> Grid:
    grid = system.grid if system else skopf.load_grid(options.case, costs=options.costs)
    for fields in options.renewable or ():
        grid = _with_renewable(grid, **fields)
    rating = getattr(options, "emergency_rating", None)
    if options.security is None and rating is None:
        return grid
    outages = "all" if options.security == ["all"] else options.security or ()
    grid = grid.with_security(outages, rating=rating or "A")
    if rating in ("B", "C") and (grid.emergency_factor == 1).all():
        warnings.warn(
            f"--emergency-rating {rating} changes nothing: no branch of {grid.name} has a rating "
            f"{rating} other than its normal one. A factor such as 1.2 would.",
            DataWarning,
            stacklevel=2,
        )
    return grid


def _with_renewable(grid: Grid, bus: str, name: str = "", **figures: Any) -> Grid:
    from skopf.grid.labels import BusMatcher

    if (position := BusMatcher(grid).find(bus)) is None:
        raise ValueError(f"--renewable: {grid.name} has no bus {bus!r}.")
    return grid.with_renewables(grid.bus_ids[[position]], names=[name] * bool(name), **figures)


def problem_of(options: Namespace, system: System | None) -> Problem:
    grid, (kind, prices) = grid_of(options, system), PROBLEMS[options.problem]
    if skipped := grid.skipped_outages:
        more = ", ... ('skopf info CASE --security all' lists them)" * (len(skipped) > _NAMES_SHOWN)
        warnings.warn(
            f"--security all skips {counted(len(skipped), 'outage')} that would split the grid: "
            f"{', '.join(skipped[:_NAMES_SHOWN])}{more}.",
            DataWarning,
            stacklevel=2,
        )
    parameters = given(options, prices)
    if given(options, OUTAGES):
        generators = options.generator_outages or 0.0
        if options.system_outages:
            if system is None or system.outages is None:
                raise ValueError(
                    f"--system-outages: {grid.name} has no outage rates for its generators."
                )
            generators = system.outages.generators
        parameters["outages"] = skopf.Outages(generators, options.branch_outages or 0.0)
    if risk := given(options, RISK):
        parameters["risk"] = skopf.CVaR(**{k.removeprefix("cvar_"): v for k, v in risk.items()})
    return getattr(skopf, kind)(grid, **parameters)


def training_rows(
    options: Namespace, grid: Grid, system: System | None, n_extra: int = 0
) -> tuple[Any, Any]:
    """Forecasts, read or drawn, with any drawn conditions; and the actuals, if there are any."""
    X: Any
    if options.forecasts is None and system:
        X, y = systems.chosen_rows(system, getattr(options, "date", None))
    elif options.forecasts is None:
        X = skopf.make_forecasts(grid, TRAINING_FORECASTS + n_extra, random_state=options.seed)
        y = None
    else:
        X, y = forecasts_and_actuals(options, grid)
    if getattr(options, "draw_conditions", None):
        X = skopf.make_conditions(grid, X, random_state=options.seed, **given(options, DRAWING))
    return X, y


def read_table(paths: list[str], grid: Grid, options: Namespace, **own: Any) -> pd.DataFrame:
    shared = {name: getattr(options, name) for name in READING}
    return skopf.read_forecasts(paths, grid, **shared | own)


def model_rows(options: Namespace, grid: Grid, system: System | None) -> systems.Rows:
    """The FORECASTS that a model is given, and any actuals."""
    if system:
        return systems.chosen_rows(system, options.date)
    return forecasts_and_actuals(options, grid)


def day_options(
    options: Namespace, system: System | None, grid: Grid, X: pd.DataFrame
) -> dict[str, Any]:
    """The keywords of ``schedule``: a system's own, where no option replaces them."""
    keywords = systems.day_options(system, X) if system else {}
    if options.storage:
        keywords["storage"] = [skopf.Storage(**fields) for fields in options.storage if fields]
    if options.link:
        keywords["links"] = [skopf.Link(**fields) for fields in options.link if fields]
    if options.commitment is not None:
        keywords["commitment"] = commitment.given(options, grid, X)
    if options.tolerance is not None:
        keywords["tol"] = options.tolerance
    return keywords | given(options, ["ramp", "ramp_down", "initial", "time_limit"])


def forecasts_and_actuals(
    options: Namespace, grid: Grid
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    from skopf.inputs.times import matched_by_time

    commits = options.command in ("schedule", "backtest") and commitment.is_wanted(options, None)
    X = read_table(options.forecasts, grid, options, free_statuses=commits)
    if getattr(options, "actuals", None) is None:
        return X, None
    first, second = named(options.forecasts), named(options.actuals)
    own = {name: value for name in OF_ACTUALS if (value := getattr(options, f"actuals_{name}"))}
    if first == second and not own and given(options, ["ignore", "where"]):
        warnings.warn(
            f"The actuals and the forecasts are read from the same rows and columns of {first}. "
            "Choose those of the actuals with --actuals-ignore or --actuals-where.",
            DataWarning,
            stacklevel=2,
        )
    try:
        # Conditions belong to the forecasts alone.
        y = read_table(options.actuals, grid, options, **own).iloc[:, : grid.renewables.width]
    except ValueError as error:
        # The shared option would change the forecasts too.
        advice = rf"(?<![\w'])({'|'.join(OF_ACTUALS)})="
        raise ValueError(re.sub(advice, r"actuals-\1=", str(error))) from None
    y = matched_by_time(y, X, (first, second))
    if len(X) != len(y):
        raise ValueError(f"{first} has {counted(len(X), 'forecast')}, but {second} has {len(y):,}.")
    if is_dated(X) != is_dated(y):
        dated, undated = (first, second) if is_dated(X) else (second, first)
        raise ValueError(f"{dated} has timestamps, but {undated} has none to match them with.")
    return X, y


def named(paths: list[str]) -> str:
    return " + ".join(paths)


def in_order_of_time(X: pd.DataFrame) -> pd.DataFrame:
    """Only distinct dates can be sorted. A repeated hour, or a bare clock, goes by its order."""
    if is_dated(X) and X.index.is_unique:
        return X.sort_index()
    runs_back = X.index[0] > X.index[-1] if is_dated(X) else X.index.is_monotonic_decreasing
    return X.iloc[::-1] if runs_back else X


def is_dated(table: pd.DataFrame) -> bool:
    return hasattr(table.index, "tz")
