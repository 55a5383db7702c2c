"""Where ``skopf schedule`` takes its rules of commitment from, and what it says of the result."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import skopf
from skopf.cli import systems
from skopf.cli.choices import FORESIGHT
from skopf.cli.refusals import UsageError, is_table
from skopf.cli.terminal import counted

if TYPE_CHECKING:
    import pandas as pd

    from skopf.grid import Grid
    from skopf.systems.system import System


def is_wanted(options: Namespace, system: System | None) -> bool:
    if options.commitment is None:
        return system is not None and system.options.get("commitment") is not None
    return options.commitment != "none"


def check_methods(options: Namespace, methods: Sequence[str], system: System | None) -> None:
    """Before any training, refuse what these methods would not do, or would ignore."""
    from skopf.interface.support import FEATURES

    commits = is_wanted(options, system)
    methods = ["saa" if method == FORESIGHT else method for method in methods]
    if commits and (unable := [m for m in methods if m not in FEATURES["commitment"].takers]):
        without = "leave out --commitment" if options.commitment else "give --commitment none"
        advice = (
            "Schedule with --method saa or quantile, and save the result with --statuses on.csv. "
            "A neural network of --method margins can then dispatch those units for new "
            "forecasts: 'skopf predict MODEL FORECASTS on.csv'"
        )
        if options.command == "backtest":
            advice = "Take it out of --methods"
        raise UsageError(
            f"The {unable[0]} model cannot commit units. {advice}. To keep every unit on instead, "
            f"{without}."
        )
    if getattr(options, "statuses", None) is not None and not commits:
        raise UsageError("--statuses needs --commitment, or a system with commitment data.")
    if "saa" not in methods and not commits:
        exact = "--methods with saa" if options.command == "backtest" else "a model of --method saa"
        for option, value in (
            ("--tolerance", options.tolerance),
            ("--time-limit", options.time_limit),
        ):
            if value is not None:
                raise UsageError(f"{option} needs --commitment, or {exact}.")


def given(options: Namespace, grid: Grid, X: pd.DataFrame) -> Any:
    """The ``Commitment`` that ``--commitment`` names."""
    from skopf.readers.tables.units import read_units

    source = options.commitment
    if source == "none":
        return None
    if is_table(source):
        reading = {"decimal": options.decimal, "ignore": options.ignore}
        try:
            table = read_units(source, grid, sheet=options.commitment_sheet, **reading)
        except ValueError as error:
            # The shared advice is about forecasts.
            text = str(error).replace("a table of loads", "a table of units")
            raise ValueError(text.replace("sheet='", "--commitment-sheet '")) from None
        return skopf.Commitment.from_frame(table)
    system = skopf.load_system(source)
    if system.grid.generator_names != grid.generator_names:
        raise ValueError(f"--commitment: {source} has other generators than {grid.name}.")
    if (rules := systems.day_options(system, X).get("commitment")) is None:
        raise ValueError(
            f"--commitment: {source} has no start costs or other rules of commitment. Give a "
            "table of units."
        )
    return rules


def describe(day: skopf.Schedule, grid: Grid, rules: Any) -> str:
    import numpy as np

    from skopf.problems.components.by_generator import by_generator

    on, hours = day.status.to_numpy(), by_generator(rules.initial, "initial", grid, np.nan)
    changes = np.diff(on, axis=0, prepend=[np.where(np.isnan(hours), on[0], hours > 0)])
    starts, stops, running = int((changes > 0).sum()), int((changes < 0).sum()), on.sum(axis=1)
    span = " to ".join(dict.fromkeys(f"{end:,}" for end in (running.min(), running.max())))
    return (
        f"{counted(starts, 'start')} and {counted(stops, 'stop')}, "
        f"with {span} of {counted(grid.n_generators, 'unit')} on"
    )
