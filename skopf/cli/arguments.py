"""The commands and their options. This imports nothing slow, so that help comes at once."""

import argparse
from typing import Any, NoReturn

from skopf import __version__
from skopf.cli import flags, values
from skopf.cli.choices import METHODS, METRICS
from skopf.cli.refusals import UsageError, may_be_system, refuse_idle_options


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See '{self.prog} --help'.")


def parse(arguments: list[str] | None) -> argparse.Namespace:
    try:
        options = _parser(n_files=1).parse_args(arguments)
    except UsageError:
        # Tried second, as a list of files would swallow a CASE or MODEL that follows it.
        options = _parser(n_files="+").parse_args(arguments)
    if options.command == "schedule" and options.forecasts is None:
        _schedule_system(options)
    if options.command == "backtest" and options.forecasts is None:
        _backtest_system(options)
    refuse_idle_options(options)
    return options


def _schedule_system(options: argparse.Namespace) -> None:
    """Without FORECASTS, the one argument is a system, for which a model is fitted first."""
    if not may_be_system(options.model):
        raise UsageError(
            f"{options.model} needs FORECASTS after it, or else must be a system: {flags.SYSTEM}. "
            "See 'skopf schedule --help'."
        )
    vars(options).update(case=options.model, system=True, costs=None, renewable=None)
    for name, default in {"method": "saa", "problem": "reserves", "seed": 0}.items():
        if getattr(options, name) is None:
            setattr(options, name, default)


def _backtest_system(options: argparse.Namespace) -> None:
    if not may_be_system(options.case):
        raise UsageError(
            f"{options.case} needs --forecasts and --actuals, or else must be a system: "
            f"{flags.SYSTEM}. See 'skopf backtest --help'."
        )
    options.system = True


def _parser(n_files: int | str) -> argparse.ArgumentParser:
    files: dict[str, Any] = {"metavar": "FILE", "action": "extend", "nargs": n_files}
    parser = _Parser(
        prog="skopf",
        description="Two-stage stochastic DC optimal power flow. Units are MW, $/MWh and $/h.",
        epilog="To try it: skopf compare pglib_opf_case118_ieee",
        # An abbreviation would break as soon as another option began the same way.
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"skopf {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        description = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(name, help=purpose, description=description, allow_abbrev=False)

    fit = command("fit", "fit a model for a grid, and save it to a file")
    flags.add_case(fit)
    fit.add_argument("-o", "--output", metavar="MODEL", required=True, help="the file to write")
    fit.add_argument(
        "--method",
        choices=METHODS,
        default="network",
        metavar="METHOD",
        help="network (the default) is a neural network, whose architecture is margins if the "
        "forecasts have conditions and anchored otherwise; anchored, margins and paper each name "
        "an architecture; affine and affine-lp are affine policies; saa is the exact solver; and "
        "quantile sizes reserves by quantiles of the forecast error",
    )
    flags.add_training(fit, files)
    flags.add_quantiles(fit)

    predict = command("predict", "decide the dispatch and reserves for each forecast")
    flags.add_model(predict)
    flags.add_table_output(predict)
    predict.add_argument(
        "--tolerance",
        metavar="SHARE",
        type=values.GAP,
        help="check that each decision costs at most this share, such as 0.001, more than the "
        "optimum for 500 scenarios, and replace it by a better one if it does not",
    )
    predict.add_argument(
        "--margins",
        metavar="FILE",
        help="for a model of --method margins, also write the margins that it chose to .csv or "
        ".parquet",
    )
    predict.add_argument("--plot", metavar="FILE", help="draw the first decision to a .png file")
    flags.add_reading(predict, has_actuals=False)

    schedule = command(
        "schedule", "schedule consecutive periods, with ramps, storage and unit commitment"
    )
    schedule.usage = (
        "skopf schedule MODEL FORECASTS [FORECASTS ...] [options]\n"
        "       skopf schedule SYSTEM [--date DATES] [options]"
    )
    flags.add_model(schedule, or_system=True)
    flags.add_table_output(schedule)
    flags.add_explanations(schedule)
    flags.add_day(schedule)
    flags.add_commitment(schedule).add_argument(
        "--statuses",
        metavar="FILE",
        help="also write the units' statuses alone to .csv or .parquet. That file can be given "
        "beside new forecasts for the same periods",
    )
    flags.add_system_model(schedule)
    flags.add_reading(schedule, has_actuals=False)

    backtest = command(
        "backtest", "schedule past days one after another, and compare methods at the actual loads"
    )
    backtest.usage = (
        "skopf backtest SYSTEM --split DATE [options]\n"
        "       skopf backtest CASE --forecasts FILE --actuals FILE --split DATE [options]"
    )
    flags.add_case(backtest)
    flags.add_backtest(backtest, files)
    flags.add_day(backtest)
    flags.add_commitment(backtest)
    flags.add_baselines(backtest)
    flags.add_fitting(backtest.add_argument_group("the methods saa and margins"))
    flags.add_problem(backtest)
    flags.add_failures(backtest)
    flags.add_reading(backtest, has_actuals=True)

    score = command("score", "print a model's mean out-of-sample cost or shortfall")
    flags.add_model(score)
    score.add_argument(
        "--actuals",
        **files,
        help=f"{flags.ACTUALS} (default: 500 scenarios are drawn for each forecast)",
    )
    score.add_argument(
        "--metric",
        choices=(*METRICS, "all"),
        default="cost",
        help="the cost in $/h (the default), the MW of load unserved, the chance that any load is "
        "unserved, the MW of renewables curtailed, or all of these",
    )
    flags.add_reading(score, has_actuals=True)

    compare = command(
        "compare", "train a neural network, and compare it with the exact solver and baselines"
    )
    flags.add_case(compare)
    compare.add_argument(
        "--n-test",
        metavar="N",
        type=values.COUNT,
        default=20,
        help="test on the last N forecasts, and train on the others (default: 20)",
    )
    flags.add_training(compare, files)

    info = command("info", "describe a grid and its default prices")
    flags.add_case(info)
    flags.add_security(
        info, "count the branch outages that would be secured, and list those that 'all' skips"
    )
    return parser
