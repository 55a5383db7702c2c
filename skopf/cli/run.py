"""Running a command: its exit status, and one line for each error or warning."""

import os
import re
import sys
import warnings
from contextlib import suppress
from typing import Any

from skopf.cli.arguments import parse
from skopf.cli.progress import ERASE_LINE, is_watched
from skopf.cli.refusals import UsageError
from skopf.cli.terminal import printable
from skopf.exceptions import SkopfWarning, SolverError, TrainingError

_QUOTED = r"""(?:'[^']*'|"[^"]*")"""


def _for_actuals(match: re.Match[str]) -> str:
    return re.sub(r"(?<!\S)--", "--actuals-", match[0].removeprefix("actuals-"))


# The library's advice names Python arguments. Here it should name options.
_IN_OPTIONS: tuple[tuple[str, Any], ...] = (
    (r"\bdayfirst=True", "--dayfirst"),
    (r"\bdayfirst=False", "--no-dayfirst"),
    (r"\bbus_labels='(\w+)'", r"--bus-labels \1"),
    (
        rf"\bignore=\[((?:{_QUOTED}(?:, )?)+)\]",
        lambda match: " ".join(f"--ignore {name}" for name in re.findall(_QUOTED, match[1])),
    ),
    (
        r"\bzones=\{['\"](.*?)['\"]: \[(.*?)\], \.\.\.\}",
        lambda match: "--zones '{}={}'".format(match[1], re.sub("[' ]", "", match[2])),
    ),
    (r"\bwhere=\{'(.*?)': '(.*?)'\}", r"--where '\1=\2'"),
    (r", as read_forecasts does with timezone=", " with --timezone"),
    (r"\b(decimal|sheet|zones|time|period|timezone|ignore)=(?=['\"])", r"--\1 "),
    (r"\b(zones|time|period|ignore|where)=(?=[ .])", r"--\1"),
    (r"\bactuals---(?:ignore '[^']*'(?: --ignore '[^']*')*|\w+)", _for_actuals),
    (r"load_grid\(\.\.\., costs=30\.0\)", "--costs 30"),
    (r"a list with a price or a MATPOWER gencost row", "--costs 20,35,... with a price"),
    (r"(?:load_grid\(\.\.\., )?costs=\{'(.*?)': 30\.0, \.\.\.\}\)?", r"--costs '\1=30,...'"),
    (r"costs= to load_grid", "--costs"),
    (r'deployment_price="cost"', "--deployment-price cost"),
    (r'deployment_price="average"', "--deployment-price average"),
    (r"\b(shortfall|surplus|reserve|penalty|deployment)_price\b", r"--\1-price"),
    (r"\bdown_reserve_price\b", "--down-reserve-price"),
    (r"^X has condition columns", "The forecasts have condition columns"),
    (
        r"(?<=prices and ratings\. )Use .*",
        "Fit with --method margins, on such --forecasts or with --draw-conditions. "
        "--method saa and --method quantile take them too.",
    ),
    (
        r"(?<=or use storage\. )Use .*",
        "Fit with --method margins, saa or quantile.",
    ),
    (r"^The rows of X\b", "The forecasts"),
    (r"^(ramp|initial)(?=:| needs)", r"--\1"),
    (r"^ramp_down(?=:| needs)", "--ramp-down"),
    (r"^storage(?= has \d)", "--storage"),
    (r"^links(?= has \d)", "--link"),
    (r"^X(?= has (?:a|no) column '?available_)", "The table of forecasts"),
    (r"with grid\.with_renewables", "with 'skopf fit --renewable'"),
    (r"(?<=a grid with renewables\. )Use .*", "Use --method network, saa or quantile."),
    (r"(?s)(?<=which is a whole system\. ).*", "Read it as one, with --system."),
    (r"\bload_system reads", "A system is"),
    (r"or train on such forecasts", "or fit on such --forecasts"),
    (r"^outages: ", "--security: "),
    (r"\bin skopf\.Outages", "with --branch-outages"),
    (r"\bOutages\((generator|branch)e?s=\)", r"--\1-outages"),
    (
        r"^The probabilities of the (\d+) outages",
        r"--generator-outages and --branch-outages: the probabilities of the \1 outages",
    ),
    (r"^(step|lookahead)(?= must)", r"--\1"),
    (r"that the rows of X are apart", "that the forecasts are apart"),
    (r"^The time_limit\b", "The --time-limit"),
    (r"\bwithin tol=", "within --tol "),
    (r'Raise n_steps, or leave it at "auto"', "Raise --steps, or leave it out"),
    (r"a large n_steps, wider hidden_sizes or", "many --steps or"),
    (r'or architecture="(\w+)"', r"or --method \1"),
    (r"skopf\.audit with a tolerance", "'skopf predict --tolerance'"),
    (r"with skopf\.audit", "with 'skopf predict --tolerance'"),
)


def main(arguments: list[str] | None = None) -> int:
    """Run the ``skopf`` command.

    Parameters
    ----------
    arguments : list of str, optional
        By default those of the process.

    Returns
    -------
    int
        The exit status: 0, 1 for a failure, 2 for a wrong command line, 130 after an interrupt
        and 141 for a closed pipe.
    """
    try:
        _run(arguments)
    except UsageError as error:
        _report("error", str(error))
        return 2
    except KeyboardInterrupt:
        _report("error", "Interrupted.")
        return 130
    except BrokenPipeError:
        _drop_unwritten_output()
        return 141
    except OSError as error:
        _drop_unwritten_output()
        where = "" if error.filename is None else f"{error.filename}: "
        _report("error", f"{where}{error.strerror}." if error.strerror else str(error))
        return 1
    except MemoryError:
        _report("error", "There is not enough memory.")
        return 1
    except (ValueError, SolverError, TrainingError) as error:
        _report("error", _in_options(str(error)))
        return 1
    return 0


def _run(arguments: list[str] | None) -> None:
    try:
        options = parse(arguments)
    except SystemExit:  # Help or the version has been printed.
        sys.stdout.flush()
        return
    shown = set()

    def show(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        if (text := str(message)) not in shown:
            shown.add(text)
            _report("warning", _in_options(text))

    with warnings.catch_warnings():
        warnings.simplefilter("always", SkopfWarning)
        warnings.showwarning = show
        from skopf.cli.commands import COMMANDS

        COMMANDS[options.command](options)
    sys.stdout.flush()


def _in_options(message: str) -> str:
    for pattern, replacement in _IN_OPTIONS:
        message = re.sub(pattern, replacement, message)
    return message


def _report(level: str, message: str) -> None:
    with suppress(OSError):
        start = ERASE_LINE * is_watched()  # A progress bar may be on the line.
        print(f"{start}skopf: {level}: {printable(message)}", file=sys.stderr)


def _drop_unwritten_output() -> None:
    """Else Python would try to write it again on exit, and complain."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
