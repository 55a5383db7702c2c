"""The groups of options that the commands share, with their help."""

import argparse
from typing import Any

from skopf.cli import values
from skopf.cli.choices import OF_ACTUALS, PROBLEMS, READING, TUNING_STEPS, USUALLY_BACKTESTED, flag

_TABLE = (
    "a CSV, Excel or Parquet table of forecast loads in MW, by bus, by zone or in total. It may "
    "also have each renewable's available MW, in a column such as available_W1, and conditions "
    "such as status_G1, price_G1, pmin_G1, pmax_G1 or rating_1-2. Several files are joined by time"
)
SYSTEM = (
    "a folder in RTS-GMLC's layout, a PyPSA .nc file or folder, or a .json file of Egret or "
    "PGLib-UC"
)
ACTUALS = (
    "the actual loads and available renewables, in one file or several. Rows are matched to the "
    "forecasts by time, or in order if there are no times"
)


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "case",
        metavar="CASE",
        help="the grid: the name of a PGLib case; a MATPOWER .m or .mat, PSS/E .raw, PowerModels "
        "or pandapower .json, or PyPSA .nc file; or a folder of PyPSA's CSV files. A folder in "
        "RTS-GMLC's layout is read as a system, which brings its own forecasts and actuals",
    )
    parser.add_argument(
        "--system",
        action="store_true",
        default=None,
        help="read a PyPSA network or a .json file as a system, with its renewables and time "
        "series, and not as a grid alone",
    )
    parser.add_argument(
        "--renewable",
        metavar="FIELDS",
        type=values.renewable,
        action="append",
        help="add a wind or solar plant, as in bus=12,capacity=80 (MW). Optional fields are "
        "name=W1 and price=0 ($/MWh). Repeat the option for each plant",
    )
    parser.add_argument(
        "--costs",
        metavar="PRICES",
        type=values.costs,
        help="generator costs in $/MWh, in place of the case's: 30 for all, 20,35,28 in order, or "
        "G1=20,G3=28 by name",
    )


def add_model(parser: argparse.ArgumentParser, or_system: bool = False) -> None:
    alone = f"; or, with no FORECASTS, a SYSTEM: {SYSTEM}" * or_system
    parser.add_argument("model", metavar="MODEL", help=f"a model file{alone}")
    forecasts = parser.add_argument(
        "forecasts", metavar="FORECASTS", nargs="+", help=f"{_TABLE}. Or a system: {SYSTEM}"
    )
    # With nargs="*", an option between MODEL and FORECASTS would leave the list empty.
    forecasts.required = not or_system
    _add_date(parser)


def _add_date(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--date",
        metavar="DATES",
        type=values.dates,
        help="which of a system's periods to use: a day such as 2020-11-25, a month such as "
        "2020-11, or a range such as "
        "2020-11-25..2020-11-27 or ..2020-09 (default: all)",
    )


def add_system_model(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the model for a SYSTEM",
        "Without a MODEL file, a model is first fitted on the periods before --date. This group "
        "and the next three set it up.",
    )
    group.add_argument(
        "--method",
        choices=("saa", "quantile", "margins"),
        help="the exact solver (the default), the quantile baseline, or a neural network",
    )
    add_fitting(group)
    add_quantiles(parser)
    add_problem(parser)
    add_failures(parser)
    parser.set_defaults(problem=None, seed=None)  # So that it shows whether they were given.


def add_table_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a .csv or .parquet file (default: print CSV)"
    )


def add_explanations(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", metavar="FILE", help="draw the schedule to a .png file")
    group = parser.add_argument_group(
        "prices, flows and the report",
        "Prices and the report solve the schedule once more, with the units' statuses fixed.",
    )
    group.add_argument(
        "--prices",
        metavar="FILE",
        help="write each bus's day-ahead price in $/MWh to .csv or .parquet. --plot then shows "
        "the prices too",
    )
    group.add_argument(
        "--flows",
        metavar="FILE",
        help="write the MW on each branch, if the forecast comes true, to .csv or .parquet",
    )
    group.add_argument(
        "--report",
        action="store_true",
        help="print the parts of the cost, the generators' revenue and make-whole payments, and "
        "the limits that bind. Without -o, this is printed in place of the schedule",
    )
    group.add_argument(
        "--report-folder", metavar="FOLDER", help="write the report's tables there, as CSV files"
    )


def add_backtest(parser: argparse.ArgumentParser, files: dict[str, Any]) -> None:
    parser.add_argument("--forecasts", **files, help=f"{_TABLE} (default: the system's)")
    parser.add_argument("--actuals", **files, help=f"{ACTUALS} (default: the system's)")
    parser.add_argument(
        "--split",
        metavar="DATE",
        type=values.date,
        required=True,
        help="the first date to test on, such as 2020-10-01. Every method is fitted and tuned on "
        "the periods before it",
    )
    parser.add_argument(
        "--until",
        metavar="DATE",
        type=values.date,
        help="the last date to test on (default: the end of the forecasts)",
    )
    parser.add_argument(
        "--methods",
        metavar="NAMES",
        type=values.methods,
        default=list(USUALLY_BACKTESTED),
        help="some of saa (the exact solver), quantile and fixed (the two baselines), margins (a "
        "neural network) and foresight (which knows the actual loads in advance), joined by "
        f"commas (default: {','.join(USUALLY_BACKTESTED)})",
    )
    parser.add_argument(
        "--reference",
        metavar="METHOD",
        help="the method that the others' costs are compared with (default: the first)",
    )
    for option, default, purpose in (
        ("--step", "1D", "how much of each schedule is kept and paid for, such as 1D or 6h"),
        ("--lookahead", "0h", "how far each schedule looks beyond its step"),
    ):
        text = f"{purpose} (default: {default})"
        parser.add_argument(
            option, metavar="LENGTH", type=values.length, default=default, help=text
        )
    parser.add_argument(
        "--memory",
        metavar="FOLDER",
        help="store the tuning and each finished step there, so that the same command resumes "
        "after an interruption",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="write a row for each method and step to .csv or .parquet",
    )
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="draw each method's cumulative cost and unserved energy to a .png file",
    )


def add_baselines(parser: argparse.ArgumentParser) -> None:
    add_quantiles(parser, "the method quantile")
    group = parser.add_argument_group("the method fixed", "If neither is given, both are tuned.")
    for option, purpose in (
        ("--margin", "the up reserve, as a share of the forecast load (default: 0)"),
        ("--down-margin", "the down reserve, as a share of that load (default: --margin)"),
    ):
        group.add_argument(option, metavar="SHARE", type=values.SHARE, help=purpose)
    parser.add_argument(
        "--tune",
        metavar="N",
        type=values.COUNT,
        help="tune the methods quantile and fixed on N steps from before --split, each of which "
        f"is scheduled 15 to 40 times (default: {TUNING_STEPS})",
    )


def add_day(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("ramps, storage and DC links")
    group.add_argument(
        "--ramp",
        metavar="MW",
        type=values.ramps,
        help="the generators' ramp limits in MW per hour: 60 for all, 60,inf,120 in order, or "
        "G1=60,G3=120 by name (default: the case's)",
    )
    group.add_argument(
        "--ramp-down",
        metavar="MW",
        type=values.ramps,
        help="the downward ramp limits, in the same forms (default: --ramp, or else the case's)",
    )
    group.add_argument(
        "--initial",
        metavar="MW",
        type=values.outputs,
        help="the dispatch just before the first period, in the same forms (default: no ramp "
        "limit applies to the first period)",
    )
    group.add_argument(
        "--storage",
        metavar="FIELDS",
        type=values.storage,
        action="append",
        help="add storage, as in bus=12,power=50,energy=200 (MW and MWh). Optional fields are "
        "efficiency=0.9 (round trip) or 0.95/0.92 (charging/discharging), initial=100 (MWh; "
        "default: half full), final=100 (default: initial), cost=2 ($/MWh discharged) and "
        "name=S1. Repeat the option for each store. It replaces a system's own storage, and "
        "'none' leaves that out",
    )
    group.add_argument(
        "--link",
        metavar="FIELDS",
        type=values.link,
        action="append",
        help="add a DC line, as in from=12,to=40,power=100 (MW). Optional fields are "
        "reverse_power=50, efficiency=0.97, cost=1 ($/MWh) and name=L1. Repeat the option for "
        "each link. It replaces a system's own links, and 'none' leaves those out",
    )


def add_commitment(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("unit commitment, and when the search stops")
    group.add_argument(
        "--commitment",
        metavar="SOURCE",
        help="also decide which units run. SOURCE is a CSV, Excel or Parquet table with a row for "
        "each unit, a column generator, and any of min_up, min_down, startup_cost, shutdown_cost, "
        "startup_ramp, shutdown_ramp, must_run and initial. It may also be a case or a system "
        "that has such data, as the start and stop costs in MATPOWER's gencost are. It replaces a "
        "system's own data, and 'none' keeps every unit on",
    )
    group.add_argument(
        "--commitment-sheet", metavar="NAME", help="the sheet to read, if SOURCE is a workbook"
    )
    group.add_argument(
        "--tolerance",
        metavar="SHARE",
        type=values.number(float, "a share such as 0.001, or 0", lambda share: 0 <= share < 1),
        help="stop once the schedule's cost is proven to be within this share of the optimum "
        "(default: 0.01 with commitment, and otherwise 0)",
    )
    group.add_argument(
        "--time-limit",
        metavar="SECONDS",
        type=values.number(float, "0 or more seconds, or inf", lambda seconds: seconds >= 0),
        help="stop after this long, with the best schedule found so far (default: 600 with "
        "commitment, and otherwise no limit)",
    )
    return group


def add_training(parser: argparse.ArgumentParser, files: dict[str, Any]) -> None:
    parser.add_argument(
        "--forecasts",
        **files,
        help=f"{_TABLE} (default: a system's, or else drawn around the case's load)",
    )
    parser.add_argument(
        "--actuals",
        **files,
        help=f"{ACTUALS}. The forecast errors are learned from them "
        "(default: a system's, or else normal errors of 5%%)",
    )
    _add_date(parser)
    add_fitting(parser)
    add_problem(parser)
    add_failures(parser)
    _add_drawing(parser)
    add_reading(parser, has_actuals=True)


def add_fitting(parser: Any) -> None:
    parser.add_argument(
        "--steps", metavar="N", type=values.COUNT, help="how many steps a neural network trains for"
    )
    parser.add_argument(
        "--tol",
        metavar="SHARE",
        type=values.GAP,
        help="the share by which a neural network's cost may exceed the optimum. Training aims "
        "for it, and warns if it is missed (default: 0.001)",
    )
    parser.add_argument(
        "--sampling",
        choices=("tail", "plain"),
        help="how the exact solver chooses its scenarios: tail (the default) takes more of the "
        "rare, costly ones and weights them down, and plain draws them at random",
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


def add_quantiles(parser: argparse.ArgumentParser, title: str = "--method quantile") -> None:
    group = parser.add_argument_group(title, "If none is given, all are tuned.")
    for option, purpose in (
        ("--quantile", "the chance that the up reserve is enough (default: 0.975)"),
        ("--down-quantile", "the chance that the down reserve is enough (default: --quantile)"),
        ("--line-quantile", "the chance that a line's margin is enough (default: 0.9)"),
    ):
        group.add_argument(option, metavar="Q", type=values.LEVEL, help=purpose)
    group.add_argument(
        "--dispatch",
        choices=("forecast", "low", "high"),
        help="dispatch for the forecast (the default), or for the low or the high quantile of load",
    )


def add_security(parser: Any, purpose: str) -> None:
    parser.add_argument(
        "--security",
        metavar="BRANCHES",
        type=values.names,
        action="extend",
        help=f"{purpose}. BRANCHES is 'all', or names such as 1-2,2-3",
    )


def add_failures(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("failures and risk")
    add_security(
        group, "keep all flows within their limits, with no redispatch, if any one of these trips"
    )
    group.add_argument(
        "--emergency-rating",
        metavar="RATING",
        type=values.rating,
        help="the flow limits after an outage: the case's rating A (the default), B or C, or a "
        "factor such as 1.2 on the normal limits",
    )
    for kind, example in (("generator", "G1=0.01,G3=0.02"), ("branch", "1-2=0.001")):
        group.add_argument(
            f"--{kind}-outages",
            metavar="P",
            action=values.Probabilities,
            help=f"the probability that a {kind} fails in a period, as the only outage: one "
            f"number for all, or by name, as in {example}",
        )
    group.add_argument(
        "--system-outages",
        action="store_true",
        default=None,
        help="let generators fail with the probabilities that the system gives",
    )
    group.add_argument(
        "--cvar-weight",
        metavar="SHARE",
        type=values.SHARE,
        help="the weight in the objective of CVaR, the mean cost of the most expensive scenarios "
        "(default: 0, or 0.5 with --cvar-level)",
    )
    group.add_argument(
        "--cvar-level",
        metavar="LEVEL",
        type=values.LEVEL,
        help="CVaR covers the scenarios whose cost is above this quantile (default: 0.95)",
    )


def _add_drawing(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "drawing conditions",
        "A neural network must train on changing offers, statuses and ratings to follow them. "
        "Draw them at random if you have no history of them.",
    )
    group.add_argument(
        "--draw-conditions",
        action="store_true",
        default=None,
        help="add random conditions to the forecasts, and keep any that they have",
    )
    for option, purpose in (
        ("--price-spread", "by which a generator's price varies either way (default: 0.2)"),
        ("--off-probability", "of the rows in which a generator is off (default: 0.05)"),
        ("--pmax-spread", "of its range that a generator may lose (default: 0)"),
        ("--rating-spread", "by which a branch's rating varies either way (default: 0)"),
    ):
        group.add_argument(option, metavar="SHARE", type=values.SHARE, help=f"the share {purpose}")


def add_problem(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the problem", "Prices are in $/MWh, and 'skopf info CASE' shows their defaults."
    )
    group.add_argument(
        "--problem",
        choices=PROBLEMS,
        default="reserves",
        help="schedule dispatch and reserves (the default), or dispatch alone",
    )
    for option, purpose in (
        ("--shortfall-price", "the price of load above the dispatch, for --problem dispatch"),
        ("--reserve-price", "the price of holding reserve"),
        ("--down-reserve-price", "the price of holding down reserve (default: --reserve-price)"),
        ("--penalty-price", "the price of any imbalance that the reserves cannot cover"),
        ("--surplus-price", "the price of surplus power that must be spilled, in either problem"),
    ):
        group.add_argument(option, metavar="PRICE", type=values.AMOUNT, help=purpose)
    group.add_argument(
        "--deployment-price",
        metavar="PRICE",
        type=lambda text: text if text in ("cost", "average") else values.AMOUNT(text),
        help="the price of the energy from deployed reserve: a number, 'cost' to follow each "
        "generator's cost curve, or 'average' for that curve's average slope (default: 0)",
    )
    group.add_argument(
        "--max-reserve",
        metavar="MW",
        type=values.AMOUNT,
        help="the most reserve that a generator may hold in each direction",
    )


def add_reading(parser: argparse.ArgumentParser, has_actuals: bool) -> None:
    group = parser.add_argument_group(
        "reading tables", "Most files need none of these. If one does, the error message names it."
    )
    settings: dict[str, dict[str, Any]] = {
        "sheet": {"metavar": "NAME", "help": "the sheet to read from a workbook"},
        "decimal": {
            "choices": (".", ","),
            "metavar": "MARK",
            "help": "the decimal mark: '.' or ','",
        },
        "dayfirst": {
            "action": argparse.BooleanOptionalAction,
            "help": "whether dates have the day first, so that 01/02/2024 is in February",
        },
        "bus_labels": {
            "choices": ("id", "name"),
            "help": "whether the table gives buses by id or by name",
        },
        "zones": {
            "action": values.Zones,
            "metavar": "ZONE=BUSES",
            "help": "a zone's buses, as in 'North=12,13' or 'North=zone 1', repeated for each "
            "zone; or 'case' to use the case's own zones",
        },
        "time": {
            "action": "append",
            "metavar": "HEADING",
            "help": "the column that holds each period's time",
        },
        "period": {"metavar": "LENGTH", "help": "the length of a period, such as 30min"},
        "timezone": {"metavar": "NAME", "help": "the zone of local times, such as America/Chicago"},
        "ignore": {
            "action": "append",
            "metavar": "NAME",
            "help": "a column to leave out, or a bus or zone in a table with a row for each; * "
            "stands for any text",
        },
        "where": {
            "action": values.Where,
            "metavar": "HEADING=VALUE",
            "help": "read only the rows that have this value in this column",
        },
    }
    for name in READING:
        group.add_argument(flag(name), **settings[name])
    for name in OF_ACTUALS if has_actuals else ():
        settings[name]["help"] = f"in place of {flag(name)}, for the actuals"
        group.add_argument(flag(f"actuals_{name}"), **settings[name])
