"""The commands and their options. This imports nothing slow, so that help comes at once."""

import argparse
from typing import Any, NoReturn

from skopf import __version__
from skopf.cli import values
from skopf.cli.choices import METHODS, METRICS, OF_ACTUALS, PROBLEMS, READING, flag
from skopf.cli.refusals import UsageError, may_be_system, refuse_idle_options

_TABLE = (
    "a CSV, Excel or Parquet table of loads in MW, by bus, by zone or in total, with any "
    "renewables, as available_W1, and any conditions: status_G1, price_G1, pmin_G1, pmax_G1, "
    "rating_1-2. Several files are joined by time"
)
_SYSTEM = (
    "a folder in RTS-GMLC's layout, a PyPSA .nc file or folder, or a .json file of Egret or "
    "PGLib-UC"
)
_ACTUALS = "the actual loads and renewables, in one file or several, by time or else row for row"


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
    refuse_idle_options(options)
    return options


def _schedule_system(options: argparse.Namespace) -> None:
    """Without FORECASTS, the one argument is a system, for which a model is fitted first."""
    if not may_be_system(options.model):
        raise UsageError(
            f"{options.model} needs FORECASTS after it, or else must be a system: {_SYSTEM}. "
            "See 'skopf schedule --help'."
        )
    vars(options).update(case=options.model, system=True, costs=None, renewable=None)
    for name, default in {"method": "saa", "problem": "reserves", "seed": 0}.items():
        if getattr(options, name) is None:
            setattr(options, name, default)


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

    fit = command("fit", "train a model for a grid, and save it")
    _add_case(fit)
    fit.add_argument("-o", "--output", metavar="MODEL", required=True, help="the file to write")
    fit.add_argument(
        "--method",
        choices=METHODS,
        default="network",
        metavar="METHOD",
        help=f"{', '.join(METHODS)} (default: network, which is margins where there are "
        "conditions, and else anchored)",
    )
    _add_training(fit, files)
    _add_quantiles(fit)

    predict = command("predict", "decide the dispatch and reserves for each forecast")
    _add_model(predict)
    _add_table_output(predict)
    predict.add_argument(
        "--tolerance",
        metavar="SHARE",
        type=values.GAP,
        help="prove each decision within this share of a sample's optimum, or improve it",
    )
    predict.add_argument(
        "--margins", metavar="FILE", help="write a margins network's margins to .csv or .parquet"
    )
    predict.add_argument("--plot", metavar="FILE", help="draw the first decision to a .png file")
    _add_reading(predict, has_actuals=False)

    schedule = command(
        "schedule", "decide consecutive periods together: ramps, storage and which units run"
    )
    schedule.usage = (
        "skopf schedule MODEL FORECASTS [FORECASTS ...] [options]\n"
        "       skopf schedule SYSTEM [--date DATES] [options]"
    )
    _add_model(schedule, or_system=True)
    _add_table_output(schedule)
    _add_day(schedule)
    _add_commitment(schedule)
    _add_system_model(schedule)
    _add_reading(schedule, has_actuals=False)

    score = command("score", "print a model's mean out-of-sample cost or shortfall")
    _add_model(score)
    score.add_argument(
        "--actuals", **files, help=f"{_ACTUALS} (default: 500 scenarios per forecast)"
    )
    score.add_argument(
        "--metric",
        choices=(*METRICS, "all"),
        default="cost",
        help="$/h (the default), MW unserved, the chance that any is, MW of renewables curtailed, "
        "or a line for each",
    )
    _add_reading(score, has_actuals=True)

    compare = command("compare", "train the network, and set it beside the exact solver and others")
    _add_case(compare)
    compare.add_argument(
        "--n-test",
        metavar="N",
        type=values.COUNT,
        default=20,
        help="test on the last N forecasts, and train on the others (default: 20)",
    )
    _add_training(compare, files)

    info = command("info", "describe a grid and its default prices")
    _add_case(info)
    _add_security(info, "list the outages that this secures, and those that 'all' skips")
    return parser


def _add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "case",
        metavar="CASE",
        help="a PGLib name; a MATPOWER .m or .mat, PSS/E .raw, PowerModels or pandapower .json, or "
        "PyPSA .nc file; or a folder of PyPSA's CSV files. A folder in RTS-GMLC's layout is a "
        "system, which brings its own forecasts and actuals",
    )
    parser.add_argument(
        "--system",
        action="store_true",
        default=None,
        help="read a PyPSA network as a system too, with its renewables and time series",
    )
    parser.add_argument(
        "--renewable",
        metavar="FIELDS",
        type=values.renewable,
        action="append",
        help="add a wind or solar plant: bus=12,capacity=80 in MW, and perhaps name=W1 and "
        "price=0; once per plant",
    )
    parser.add_argument(
        "--costs",
        metavar="PRICES",
        type=values.costs,
        help="generator costs in place of the case's: 30, or 20,35,28, or G1=20,G3=28",
    )


def _add_model(parser: argparse.ArgumentParser, or_system: bool = False) -> None:
    alone = f"; or, with no FORECASTS, a SYSTEM: {_SYSTEM}" * or_system
    parser.add_argument("model", metavar="MODEL", help=f"a model file{alone}")
    forecasts = parser.add_argument(
        "forecasts", metavar="FORECASTS", nargs="+", help=f"{_TABLE}. Or a system: {_SYSTEM}"
    )
    # With nargs="*", an option between MODEL and FORECASTS would leave the list empty.
    forecasts.required = not or_system
    _add_date(parser)


def _add_date(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--date",
        metavar="DATES",
        type=values.dates,
        help="a system's periods: 2020-11-25, or 2020-11, or a range such as "
        "2020-11-25..2020-11-27 or ..2020-09 (default: all)",
    )


def _add_system_model(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the model for a SYSTEM",
        "It is fitted on the periods before --date, with these options and those of the next three "
        "groups.",
    )
    group.add_argument("--method", choices=("saa", "quantile", "margins"), help="(default: saa)")
    _add_fitting(group)
    _add_quantiles(parser)
    _add_problem(parser)
    _add_failures(parser)
    parser.set_defaults(problem=None, seed=None)  # So that it shows whether they were given.


def _add_table_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a .csv or .parquet file (default: print CSV)"
    )


def _add_day(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ramp",
        metavar="MW",
        type=values.ramps,
        help="MW per hour: 60, or 60,inf,120, or G1=60,G3=120 (default: the case's)",
    )
    parser.add_argument(
        "--ramp-down",
        metavar="MW",
        type=values.ramps,
        help="MW per hour downward, in the same forms (default: --ramp, or else the case's)",
    )
    parser.add_argument(
        "--initial",
        metavar="MW",
        type=values.outputs,
        help="the dispatch just before the first period: 200,0,35, or G1=200,G3=35 (default: any)",
    )
    parser.add_argument(
        "--storage",
        metavar="FIELDS",
        type=values.storage,
        action="append",
        help="bus=12,power=50,energy=200 in MW and MWh, and perhaps efficiency=0.9 (round trip) "
        "or 0.95/0.92 (in/out), initial=100 (default: half full), final=100 (default: initial), "
        "cost=2 and name=S1; once per store. It replaces a system's own, as does 'none'",
    )
    parser.add_argument(
        "--link",
        metavar="FIELDS",
        type=values.link,
        action="append",
        help="a DC line: from=12,to=40,power=100 in MW, and perhaps reverse_power=50, "
        "efficiency=0.97, cost=1 and name=L1; once per link. It replaces a system's own, as does "
        "'none'",
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the schedule to a .png file")


def _add_commitment(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("unit commitment, and when to stop")
    group.add_argument(
        "--commitment",
        metavar="SOURCE",
        help="decide which units run, by the rules in a CSV, Excel or Parquet table with a row for "
        "each unit and some of the columns generator, min_up, min_down, startup_cost, "
        "shutdown_cost, startup_ramp, shutdown_ramp, must_run and initial; or by those of a case "
        "or a system, such as gencost's start and stop costs. It replaces a system's own, as does "
        "'none'",
    )
    group.add_argument("--commitment-sheet", metavar="NAME", help="that workbook's sheet")
    group.add_argument(
        "--statuses",
        metavar="FILE",
        help="also write the statuses alone to .csv or .parquet, to be given beside new forecasts",
    )
    group.add_argument(
        "--tolerance",
        metavar="SHARE",
        type=values.number(float, "a share such as 0.001, or 0", lambda share: 0 <= share < 1),
        help="stop once the schedule is proven within this share of the optimum (default: 0.01 "
        "with commitment, and else 0)",
    )
    group.add_argument(
        "--time-limit",
        metavar="SECONDS",
        type=values.number(float, "seconds from 0, or inf", lambda seconds: seconds >= 0),
        help="then stop with the best schedule so far (default: 600 with commitment, and else inf)",
    )


def _add_training(parser: argparse.ArgumentParser, files: dict[str, Any]) -> None:
    parser.add_argument(
        "--forecasts",
        **files,
        help=f"{_TABLE} (default: a system's, or else drawn around the case's load)",
    )
    parser.add_argument(
        "--actuals",
        **files,
        help=f"{_ACTUALS}, to learn the errors from "
        "(default: a system's, or else normal errors of 5%%)",
    )
    _add_date(parser)
    _add_fitting(parser)
    _add_problem(parser)
    _add_failures(parser)
    _add_drawing(parser)
    _add_reading(parser, has_actuals=True)


def _add_fitting(parser: Any) -> None:
    parser.add_argument(
        "--steps", metavar="N", type=values.COUNT, help="a network's training steps"
    )
    parser.add_argument(
        "--tol",
        metavar="SHARE",
        type=values.GAP,
        help="the gap above the optimum that a network trains towards, and else warns of "
        "(default: 0.001)",
    )
    parser.add_argument(
        "--sampling",
        choices=("tail", "plain"),
        help="the exact solver's scenarios: weighted to show the costly tails (the default), or "
        "plain draws",
    )
    parser.add_argument(
        "--seed",
        metavar="N",
        type=values.number(
            int, "a whole number from 0 to 4294967295", lambda seed: 0 <= seed < 2**32
        ),
        default=0,
        help="the same seed gives the same model (default: 0)",
    )


def _add_quantiles(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("--method quantile", "If none is given, all are tuned.")
    for option, purpose in (
        ("--quantile", "the chance that the up reserve is enough (default: 0.975)"),
        ("--down-quantile", "the chance that the down reserve is enough (default: --quantile)"),
        ("--line-quantile", "the chance that a line's margin is enough (default: 0.9)"),
    ):
        group.add_argument(option, metavar="Q", type=values.LEVEL, help=purpose)
    group.add_argument(
        "--dispatch",
        choices=("forecast", "low", "high"),
        help="where the dispatch lies between the two quantiles (default: forecast)",
    )


def _add_security(parser: Any, purpose: str) -> None:
    parser.add_argument(
        "--security",
        metavar="BRANCHES",
        type=values.names,
        action="extend",
        help=f"'all', or names such as 1-2,2-3: {purpose}",
    )


def _add_failures(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("failures and risk")
    _add_security(group, "keep every limit if one of them trips, with no redispatch")
    group.add_argument(
        "--emergency-rating",
        metavar="RATING",
        type=values.rating,
        help="the limits after an outage: A (the default), B, C, or a factor on the normal ones",
    )
    for kind, example in (("generator", "G1=0.01,G3=0.02"), ("branch", "1-2=0.001")):
        group.add_argument(
            f"--{kind}-outages",
            metavar="P",
            action=values.Probabilities,
            help=f"the chance that a {kind} alone fails: one for each, or by name, as {example}",
        )
    group.add_argument(
        "--system-outages",
        action="store_true",
        default=None,
        help="let generators fail at the system's own rates",
    )
    group.add_argument(
        "--cvar-weight",
        metavar="SHARE",
        type=values.SHARE,
        help="the weight of the dearest outcomes' mean (default: 0, or 0.5 with --cvar-level)",
    )
    group.add_argument(
        "--cvar-level",
        metavar="LEVEL",
        type=values.LEVEL,
        help="the quantile from which an outcome is among the dearest (default: 0.95)",
    )


def _add_drawing(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("drawing conditions", "For want of a history of them.")
    group.add_argument(
        "--draw-conditions",
        action="store_true",
        default=None,
        help="add random conditions to the forecasts, beside any that they have",
    )
    for option, purpose in (
        ("--price-spread", "by which a generator's price varies either way (default: 0.2)"),
        ("--off-probability", "of the rows in which a generator is off (default: 0.05)"),
        ("--pmax-spread", "of its range that a generator may lose (default: 0)"),
        ("--rating-spread", "by which a branch's rating varies either way (default: 0)"),
    ):
        group.add_argument(option, metavar="SHARE", type=values.SHARE, help=f"the share {purpose}")


def _add_problem(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the problem", "'skopf info CASE' shows the default prices.")
    group.add_argument(
        "--problem",
        choices=PROBLEMS,
        default="reserves",
        help="schedule dispatch and reserves (the default), or dispatch alone",
    )
    for option, purpose in (
        ("--shortfall-price", "dispatch: for load that was not dispatched for"),
        ("--reserve-price", "reserves: for holding reserve"),
        ("--down-reserve-price", "reserves: for holding down reserve (default: --reserve-price)"),
        ("--penalty-price", "reserves: for imbalance beyond the reserves"),
        ("--surplus-price", "both: for surplus power"),
    ):
        group.add_argument(option, metavar="PRICE", type=values.AMOUNT, help=purpose)
    group.add_argument(
        "--deployment-price",
        metavar="PRICE",
        type=lambda text: text if text in ("cost", "average") else values.AMOUNT(text),
        help="reserves: for deploying reserve; 'cost' follows each generator's cost curve, and "
        "'average' is that curve's average slope",
    )
    group.add_argument(
        "--max-reserve",
        metavar="MW",
        type=values.AMOUNT,
        help="reserves: the most a generator may hold",
    )


def _add_reading(parser: argparse.ArgumentParser, has_actuals: bool) -> None:
    group = parser.add_argument_group(
        "reading tables", "Where a file needs one, the error says so."
    )
    settings: dict[str, dict[str, Any]] = {
        "sheet": {"metavar": "NAME", "help": "the workbook's sheet"},
        "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "'.' or ','"},
        "dayfirst": {
            "action": argparse.BooleanOptionalAction,
            "help": "whether 01/02/2024 is in February",
        },
        "bus_labels": {"choices": ("id", "name"), "help": "what the buses go by"},
        "zones": {
            "action": values.Zones,
            "metavar": "ZONE=BUSES",
            "help": "'North=12,13' or 'North=zone 1', once per zone; or 'case' for the case's own",
        },
        "time": {"action": "append", "metavar": "HEADING", "help": "the time of delivery"},
        "period": {"metavar": "LENGTH", "help": "of the periods, such as 30min"},
        "timezone": {"metavar": "NAME", "help": "of local times, such as America/Chicago"},
        "ignore": {
            "action": "append",
            "metavar": "NAME",
            "help": "a column to drop, or a bus or zone of the long layout; * stands for any text",
        },
        "where": {
            "action": values.Where,
            "metavar": "HEADING=VALUE",
            "help": "keep only these rows",
        },
    }
    for name in READING:
        group.add_argument(flag(name), **settings[name])
    for name in OF_ACTUALS if has_actuals else ():
        settings[name]["help"] = f"in place of {flag(name)}, for the actuals"
        group.add_argument(flag(f"actuals_{name}"), **settings[name])
