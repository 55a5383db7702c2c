"""Options that would change nothing, or that do not go together: mistakes worth hearing of."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path

from skopf.cli.choices import (
    BASELINES,
    DRAWING,
    FITTING,
    METHODS,
    OF_ACTUALS,
    OUTAGES,
    PROBLEMS,
    QUANTILES,
    READING,
    RISK,
    flag,
)

_WITHOUT_NETWORK = ("saa", "affine-lp", "quantile")
_WITHOUT_FAILURES = ("paper", "affine", "affine-lp")
_WITHOUT_RENEWABLES = _WITHOUT_FAILURES
_WITHOUT_CONDITIONS = ("anchored", *_WITHOUT_FAILURES)


class UsageError(Exception):
    """The command line itself is wrong."""


def may_be_system(path: str) -> bool:
    """Whether the path is a folder, or a file of a system's kind, and so no table or model."""
    is_folder = os.path.isdir(os.path.expanduser(path))  # noqa: PTH111, PTH112
    return is_folder or path.lower().endswith((".nc", ".json"))


def is_table(source: str | None) -> bool:
    """Whether ``--commitment`` names a table, and not a case, a system or 'none'."""
    if source is None or source == "none" or may_be_system(source):
        return False
    path = Path(os.path.expanduser(source))  # noqa: PTH111
    return path.suffix.lower() not in (".m", ".mat", ".raw") and bool(path.suffix or path.is_file())


def options_of_forecasts(options: Namespace) -> list[str]:
    """The options for reading tables that only a table of forecasts would use."""
    has_units = is_table(getattr(options, "commitment", None))
    return [name for name in READING if not (has_units and name in ("decimal", "ignore"))]


def refuse_idle_options(options: Namespace) -> None:
    given = {name for name, value in vars(options).items() if value is not None}

    def refuse(names: Iterable[str], reason: str) -> None:
        if idle := given.intersection(names):
            raise UsageError(f"{flag(min(idle))} {reason}.")

    if options.command == "schedule" and "case" not in given:
        if "tol" in given:
            raise UsageError(
                "--tol is for a neural network's training. A schedule's gap is --tolerance."
            )
        refuse(FITTING, "does not go with a MODEL, which is fitted already. Give it to 'skopf fit'")
    if "case" in given and "forecasts" in given:
        refuse(["date"], "chooses among a system's own periods, so it does not go with --forecasts")
    if "system_outages" in given:
        refuse(["generator_outages"], "does not go with --system-outages")
    for name in given & {"storage", "link"}:
        if None in getattr(options, name) and len(getattr(options, name)) > 1:
            refuse([name], "takes 'none' or fields, not both")
    if "problem" in given:
        for other, (_, prices) in PROBLEMS.items():
            refuse(set(prices) - set(PROBLEMS[options.problem][1]), f"needs --problem {other}")
        if options.problem != "reserves":
            refuse(["down_quantile", "dispatch", "down_margin"], "needs --problem reserves")
        if options.cvar_weight == 0:
            refuse(["cvar_level"], "needs a --cvar-weight above 0")
    if "actuals" not in given:
        refuse((f"actuals_{name}" for name in OF_ACTUALS), "needs --actuals")
    if "forecasts" not in given:
        refuse(["actuals", *options_of_forecasts(options)], "needs --forecasts")
    if not is_table(getattr(options, "commitment", None)):
        refuse(["commitment_sheet"], "needs a workbook as --commitment")
    if "draw_conditions" not in given:
        refuse(DRAWING, "needs --draw-conditions")
    elif options.price_spread == options.off_probability == 0 and not (
        options.pmax_spread or options.rating_spread
    ):
        refuse(["draw_conditions"], "has nothing to draw, as all four of its shares are 0")
    if not given & {"security", *OUTAGES}:
        refuse(["emergency_rating"], "needs --security, --generator-outages or --branch-outages")
    elif "security" in given and "all" in options.security and len(options.security) > 1:
        refuse(["security"], "takes 'all' or the names of branches, not both")
    if "tolerance" in given:
        refuse(["margins"], "does not go with --tolerance: an improved decision has no margins")
    if options.command == "backtest":
        _refuse_for_backtest(options, given, refuse)
    if "method" not in given:
        return

    method = options.method
    if method in _WITHOUT_NETWORK and "steps" in given:
        raise UsageError(f"--method {method} trains no neural network, so it takes no --steps.")
    if METHODS[method][0] != "TwoStageDCOPFRegressor":
        advice = ". A schedule's gap is --tolerance" * (options.command == "schedule")
        refuse(["tol"], f"does not go with --method {method}, which checks no gap{advice}")
    if method != "saa":
        refuse(["sampling"], "needs --method saa")
    if method != "quantile":
        refuse(QUANTILES, "needs --method quantile")
    elif "forecasts" in given and "draw_conditions" not in given and options.seed:
        refuse(["seed"], "changes nothing for --method quantile on given --forecasts")
    if method in _WITHOUT_FAILURES:
        refuse([*OUTAGES, *RISK], f"does not go with --method {method}. Use network or saa")
    if method in _WITHOUT_RENEWABLES:
        refuse(["renewable"], f"does not go with --method {method}. Use network or saa")
    if method in _WITHOUT_CONDITIONS:
        refuse(["draw_conditions"], f"does not go with --method {method}. Use margins")
    if method == "saa":
        refuse(["draw_conditions"], "changes nothing for --method saa, which takes any conditions")


def _refuse_for_backtest(
    options: Namespace, given: set[str], refuse: Callable[[Iterable[str], str], None]
) -> None:
    methods = options.methods
    if "forecasts" in given and "actuals" not in given:
        refuse(["forecasts"], "needs --actuals here: a backtest pays at the actual loads")
    if options.reference not in (None, *methods):
        refuse(["reference"], f"must be one of the --methods: {', '.join(methods)}")
    if "margins" not in methods:
        refuse(["steps"], "is for a neural network's training. The length of a step is --step")
        refuse(["tol"], "is for a neural network's training. A schedule's gap is --tolerance")
    if "saa" not in methods:
        refuse(["sampling"], "needs saa among the --methods")
        if "margins" not in methods and options.seed:
            refuse(["seed"], "needs saa or margins among the --methods")
    for method, (_, settings) in BASELINES.items():
        if method not in methods:
            refuse(settings, f"needs {method} among the --methods")
    if all(given.intersection(BASELINES[m][1]) for m in methods if m in BASELINES):
        refuse(["tune"], "needs quantile or fixed among the --methods, with no settings given")
