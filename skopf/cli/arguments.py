"""The commands and their options. This imports nothing slow, so that help comes at once."""

import argparse
import math
from collections.abc import Callable
from typing import Any, NoReturn

from skopf import __version__

# Each problem's class, and the prices that it takes.
PROBLEMS = {
    "reserves": (
        "ReserveScheduling",
        ("reserve_price", "penalty_price", "surplus_price", "deployment_price", "max_reserve"),
    ),
    "dispatch": ("RiskLimitingDispatch", ("shortfall_price", "surplus_price")),
}
# Each method's class and fixed parameters.
METHODS: dict[str, tuple[str, dict[str, str]]] = {
    "network": ("TwoStageDCOPFRegressor", {}),
    "paper": ("TwoStageDCOPFRegressor", {"architecture": "paper"}),
    "affine": ("AffinePolicyRegressor", {}),
    "affine-lp": ("AffinePolicyRegressor", {"first_stage": "lp"}),
    "saa": ("SAASolver", {}),
}
_TABLE = "a CSV, Excel or Parquet table of loads in MW, by bus, by zone or in total"
_ACTUALS = "the loads that came true, at the same times or else row for row"
# The options of read_forecasts, and those that may differ for the actuals.
READING = (
    *("sheet", "decimal", "dayfirst", "bus_labels"),
    *("zones", "time", "period", "timezone", "ignore", "where"),
)
OF_ACTUALS = ("sheet", "zones", "time", "period", "ignore", "where")


class UsageError(Exception):
    """The command line itself is wrong."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See '{self.prog} --help'.")


def parse(arguments: list[str] | None) -> argparse.Namespace:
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
        "--forecasts", metavar="FILE", help=f"{_TABLE} (default: drawn around the case's load)"
    )
    fit.add_argument(
        "--actuals",
        metavar="FILE",
        help=f"{_ACTUALS}, to learn the errors from (default: normal errors of 5%%)",
    )
    fit.add_argument("--method", choices=METHODS, default="network", help="default: network")
    _add_training(fit)
    _add_problem(fit)
    _add_reading(fit, has_actuals=True)

    predict = command("predict", "decide the dispatch and reserves for each forecast")
    _add_model(predict)
    predict.add_argument(
        "-o", "--output", metavar="FILE", help="a .csv or .parquet file (default: print CSV)"
    )
    predict.add_argument(
        "--tolerance",
        metavar="SHARE",
        type=_number(float, "a share such as 0.001", lambda share: 0 < share < 1),
        help="prove each decision within this share of a sample's optimum, or improve it",
    )
    predict.add_argument("--plot", metavar="FILE", help="draw the first decision to a .png file")
    _add_reading(predict, has_actuals=False)

    score = command("score", "print a model's mean out-of-sample cost")
    _add_model(score)
    score.add_argument(
        "--actuals", metavar="FILE", help=f"{_ACTUALS} (default: 500 scenarios a forecast)"
    )
    _add_reading(score, has_actuals=True)

    compare = command("compare", "train the network, and set it beside the exact solver and others")
    _add_case(compare)
    compare.add_argument(
        "--n-test", metavar="N", type=_COUNT, default=20, help="forecasts to test on (default: 20)"
    )
    _add_training(compare)
    _add_problem(compare)

    _add_case(command("info", "describe a grid and its default prices"))

    options = parser.parse_args(arguments)
    _refuse_idle_options(options)
    return options


def _add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a PGLib name or a .m, .mat, .raw, .json file")
    parser.add_argument(
        "--costs",
        metavar="PRICES",
        type=_costs,
        help="generator costs in place of the case's: 30, or 20,35,28, or G1=20,G3=28",
    )


def _add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument("forecasts", metavar="FORECASTS", help=_TABLE)


def _add_training(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--steps", metavar="N", type=_COUNT, help="a network's training steps")
    parser.add_argument(
        "--seed",
        metavar="N",
        type=_number(int, "a whole number from 0 to 4294967295", lambda seed: 0 <= seed < 2**32),
        default=0,
        help="the same seed gives the same model (default: 0)",
    )


def _add_problem(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the problem", "'skopf info CASE' shows the default prices.")
    group.add_argument(
        "--problem",
        choices=PROBLEMS,
        default="reserves",
        help="schedule dispatch and reserves (the default), or dispatch alone",
    )
    for flag, purpose in (
        ("--shortfall-price", "dispatch: for load that was not dispatched for"),
        ("--reserve-price", "reserves: for holding reserve"),
        ("--penalty-price", "reserves: for imbalance beyond the reserves"),
        ("--surplus-price", "both: for surplus power"),
    ):
        group.add_argument(flag, metavar="PRICE", type=_AMOUNT, help=purpose)
    group.add_argument(
        "--deployment-price",
        metavar="PRICE",
        type=lambda text: text if text == "cost" else _AMOUNT(text),
        help="reserves: for deploying reserve; 'cost' is each generator's own",
    )
    group.add_argument(
        "--max-reserve", metavar="MW", type=_AMOUNT, help="reserves: the most a generator may hold"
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
            "action": _Zones,
            "metavar": "ZONE=BUSES",
            "help": "'North=12,13' or 'North=zone 1', once per zone; or 'case' for the case's own",
        },
        "time": {"action": "append", "metavar": "HEADING", "help": "the time of delivery"},
        "period": {"metavar": "LENGTH", "help": "of numbered periods, such as 30min"},
        "timezone": {"metavar": "NAME", "help": "of local times, such as America/Chicago"},
        "ignore": {
            "action": "append",
            "metavar": "NAME",
            "help": "a column to drop, or a bus or zone of the long layout; * stands for any text",
        },
        "where": {"action": _Where, "metavar": "HEADING=VALUE", "help": "keep only these rows"},
    }
    for name in READING:
        group.add_argument(_flag(name), **settings[name])
    for name in OF_ACTUALS if has_actuals else ():
        settings[name]["help"] = f"in place of {_flag(name)}, for the actuals"
        group.add_argument(_flag(f"actuals_{name}"), **settings[name])


class _Where(argparse.Action):
    """Collects NAME=VALUE, given any number of times, into lists by name."""

    def __call__(self, parser: Any, options: Any, text: Any, flag: str | None = None) -> None:
        name, _, value = text.partition("=")
        collected = getattr(options, self.dest) or {}
        if not (name.strip() and value.strip() and isinstance(collected, dict)):
            raise argparse.ArgumentError(self, f"needs {self.metavar}, not {text!r}")
        collected.setdefault(name.strip(), []).extend(self.split(value))
        setattr(options, self.dest, collected)

    def split(self, value: str) -> list[str]:
        return [value.strip()]


class _Zones(_Where):
    def __call__(self, parser: Any, options: Any, text: Any, flag: str | None = None) -> None:
        if text == "case" and getattr(options, self.dest) is None:
            setattr(options, self.dest, text)
            return
        for zone in text.split(";"):
            super().__call__(parser, options, zone, flag)

    def split(self, value: str) -> list[str]:
        return [bus.strip() for bus in value.split(",")]


def _refuse_idle_options(options: argparse.Namespace) -> None:
    """An option that would change nothing is a mistake worth hearing of."""
    given = {name for name, value in vars(options).items() if value is not None}
    if "problem" in given:
        for other, (_, prices) in PROBLEMS.items():
            if idle := sorted(given & set(prices) - set(PROBLEMS[options.problem][1])):
                raise UsageError(f"{_flag(idle[0])} needs --problem {other}.")
    about_actuals = given & {f"actuals_{name}" for name in OF_ACTUALS}
    if about_actuals and "actuals" not in given:
        raise UsageError(f"{_flag(min(about_actuals))} needs --actuals.")
    if options.command != "fit":
        return
    if "steps" in given and options.method in ("saa", "affine-lp"):
        raise UsageError(f"--method {options.method} trains no network, so it takes no --steps.")
    about_tables = given & {"actuals", *READING}
    if about_tables and "forecasts" not in given:
        raise UsageError(f"{_flag(min(about_tables))} needs --forecasts.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _number(kind: type, wanted: str, is_valid: Callable[[Any], bool]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if is_valid(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"needs {wanted}, not {text!r}")

    return convert


_COUNT = _number(int, "a whole number from 1", lambda count: count >= 1)
_AMOUNT = _number(float, "a number from 0", lambda amount: 0 <= amount < math.inf)
_COST = _number(float, "a price in $/MWh", math.isfinite)


def _costs(text: str) -> float | list[float] | dict[str, float]:
    entries = text.split(",")
    if "=" not in text:
        return _COST(text) if len(entries) == 1 else [_COST(entry) for entry in entries]
    pairs = [entry.rpartition("=") for entry in entries]
    by_name = {name.strip(): _COST(price) for name, _, price in pairs}
    if "" in by_name or len(by_name) < len(pairs):
        raise argparse.ArgumentTypeError("needs a name of its own for each price: G1=20,G3=28")
    return by_name
