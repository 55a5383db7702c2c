"""A system, which stands in for a case and its tables."""

from __future__ import annotations

import os
import warnings
from argparse import Namespace
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import skopf
from skopf.cli.choices import flag
from skopf.cli.refusals import UsageError, may_be_system, options_of_forecasts
from skopf.cli.terminal import counted
from skopf.exceptions import DataWarning

if TYPE_CHECKING:
    import pandas as pd

    from skopf._typing import Array
    from skopf.systems.system import System

Rows = tuple["pd.DataFrame", "pd.DataFrame | None"]


def as_case(options: Namespace) -> System | None:
    """The system that CASE is. A PyPSA network is a plain case, unless an option says otherwise."""
    from skopf.systems.rts_gmlc.folder import find_source_data

    path, own = Path(os.path.expanduser(options.case)), vars(options)  # noqa: PTH111
    is_asked_for = any(own.get(name) for name in ("system", "date", "system_outages"))
    if not (is_asked_for or (path.is_dir() and find_source_data(path))):
        return None
    if options.costs is not None:
        raise UsageError("--costs does not go with a system, which has costs of its own.")
    if options.renewable and own.get("forecasts") is None and options.command != "info":
        raise UsageError("--renewable needs --forecasts here: the system has no series for it.")
    return skopf.load_system(options.case)


def as_forecasts(options: Namespace) -> System | None:
    """The system that FORECASTS is, if it is one."""
    if not any(map(may_be_system, options.forecasts)):
        if options.date is not None:
            raise UsageError("--date needs a system in place of the tables of FORECASTS.")
        return None
    if len(options.forecasts) > 1:
        raise UsageError("A system stands in for all FORECASTS, so give nothing beside it.")
    for name in (*options_of_forecasts(options), "actuals"):
        if getattr(options, name, None) is not None:
            raise UsageError(f"{flag(name)} does not go with a system, which has its own series.")
    return skopf.load_system(options.forecasts[0])


def chosen_rows(system: System, dates: tuple[str, str] | None) -> Rows:
    """The forecasts and actuals of ``--date``."""
    return _rows(system, slice(None) if dates is None else _within(system, *dates))


def history(system: System, X: pd.DataFrame) -> Rows:
    """What a model for these rows may learn from: the periods before them, if there are actuals."""
    if system.outcomes is None:
        return X, None
    if (is_past := system.forecasts.index < X.index[0]).any():
        return _rows(system, is_past)
    warnings.warn(
        f"{system.grid.name} has no history before {X.index[0]}, so its errors are taken to be "
        "normal, of 5%. Choose a later --date to learn them.",
        DataWarning,
        stacklevel=2,
    )
    return X, None


def day_options(system: System, X: pd.DataFrame) -> dict[str, Any]:
    """The system's keywords for a schedule of these rows."""
    options = dict(system.options)
    if X.index[0] != system.forecasts.index[0]:  # Its initial state is that before another period.
        options.pop("initial", None)
        if options.get("commitment") is not None:
            options["commitment"] = copy(options["commitment"]).set_params(initial=None)
    return options


def warn_of_devices(system: System | None, command: str) -> None:
    nouns = {"storage": "store", "links": "DC link"} if system else {}
    counts = {noun: len(system.options.get(kind, ())) for kind, noun in nouns.items() if system}
    if devices := [counted(count, noun) for noun, count in counts.items() if count]:
        warnings.warn(
            f"'skopf {command}' decides each period alone, and leaves out the system's "
            f"{' and '.join(devices)}. 'skopf schedule' uses them.",
            DataWarning,
            stacklevel=2,
        )


def _rows(system: System, rows: Any) -> Rows:
    outcomes = system.outcomes
    return system.forecasts.iloc[rows], None if outcomes is None else outcomes.iloc[rows]


def _within(system: System, first: str, last: str) -> Array:
    """The periods from the start of ``first`` to the end of ``last``. Either may be empty."""
    import pandas as pd

    index, name = system.forecasts.index, system.grid.name
    if not isinstance(index, pd.DatetimeIndex):
        raise ValueError(f"The periods of {name} have no dates, so leave out --date.")
    times = index.tz_localize(None)
    ends = [
        pd.Period(text or time, None if text else "s")
        for text, time in ((first, times[0]), (last, times[-1]))
    ]
    for end in ends:
        if not ((times >= end.start_time) & (times <= end.end_time)).any():
            raise ValueError(
                f"--date: {name} has no period in {end}. It runs from {times[0]} to {times[-1]}."
            )
    if not (is_within := (times >= ends[0].start_time) & (times <= ends[1].end_time)).any():
        raise ValueError(f"--date: {first} is after {last}.")
    return is_within
