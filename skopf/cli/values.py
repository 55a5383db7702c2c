"""The values of options: their text turned into numbers, lists and mappings."""

import argparse
import math
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from typing import Any

from skopf.cli.choices import BACKTESTED


def number(kind: type, wanted: str, is_valid: Callable[[Any], bool]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if is_valid(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"needs {wanted}, not {text!r}")

    return convert


COUNT = number(int, "a whole number of 1 or more", lambda count: count >= 1)
AMOUNT = number(float, "a number of 0 or more", lambda amount: 0 <= amount < math.inf)
SHARE = number(float, "a number from 0 to 1", lambda share: 0 <= share <= 1)
LEVEL = number(float, "a number between 0 and 1, such as 0.95", lambda level: 0 < level < 1)
GAP = number(float, "a share such as 0.001", lambda share: 0 < share < 1)
_DATE = re.compile(r"[12]\d{3}(?:-\d\d(?:-\d\d(?:[T ]\d\d:\d\d)?)?)?")
_LENGTH = re.compile(r"(\d{1,4}(?:\.\d+)?) ?(d|h|min)", re.IGNORECASE)
_COST = number(float, "a price in $/MWh", math.isfinite)
_RAMP = number(float, "0 or more MW per hour, or inf", lambda ramp: ramp >= 0)
_OUTPUT = number(float, "a number of MW", math.isfinite)
_PROBABILITY = number(float, "a probability from 0 to 1", lambda chance: 0 <= chance <= 1)
_FACTOR = number(float, "A, B, C or a factor such as 1.2", lambda factor: 0 < factor < math.inf)


def costs(text: str) -> float | list[float] | dict[str, float]:
    return _by_generator(text, _COST, "price: G1=20,G3=28")


def ramps(text: str) -> float | list[float] | dict[str, float]:
    return _by_generator(text, _RAMP, "ramp: G1=60,G3=120")


def outputs(text: str) -> float | list[float] | dict[str, float]:
    return _by_generator(text, _OUTPUT, "output: G1=200,G3=0")


def storage(text: str) -> dict[str, Any] | None:
    needed = {"bus": str, "power": AMOUNT, "energy": AMOUNT}
    optional = {"efficiency": _efficiency, "initial": AMOUNT, "final": AMOUNT, "cost": AMOUNT}
    return None if text == "none" else _fields(text, needed, optional, "bus=12,power=50,energy=200")


def link(text: str) -> dict[str, Any] | None:
    if text == "none":
        return None
    needed = {"from": str, "to": str, "power": AMOUNT}
    optional = dict.fromkeys(("reverse_power", "efficiency", "cost"), AMOUNT)
    fields = _fields(text, needed, optional, "from=12,to=40,power=100")
    return {"from_bus": fields.pop("from"), "to_bus": fields.pop("to"), **fields}


def renewable(text: str) -> dict[str, Any]:
    return _fields(text, {"bus": str, "capacity": AMOUNT}, {"price": _COST}, "bus=12,capacity=80")


def dates(text: str) -> tuple[str, str]:
    """The first and the last of a range, of which either may be empty."""
    ends = [end.strip() for end in text.split("..")]
    if len(ends) > 2 or not any(ends) or not all(map(_is_date, filter(None, ends))):
        raise argparse.ArgumentTypeError(
            "needs a date such as 2020-11-25, a month such as 2020-11, or a range such as "
            f"2020-11-25..2020-11-27 or ..2020-09; not {text!r}"
        )
    return ends[0], ends[-1]


def date(text: str) -> str:
    if not _is_date(text):
        raise argparse.ArgumentTypeError(
            "needs a date such as 2020-10-01, a month such as 2020-10, or a time such as "
            f"2020-10-01T06:00; not {text!r}"
        )
    return text


def length(text: str) -> str:
    if not (found := _LENGTH.fullmatch(text.strip())):
        raise argparse.ArgumentTypeError(f"needs a length such as 1D, 6h or 30min, not {text!r}")
    return found[1] + found[2].lower().replace("d", "D")


def methods(text: str) -> list[str]:
    found = [name.strip() for name in text.split(",")]
    if not set(found) <= set(BACKTESTED) or len(set(found)) < len(found):
        raise argparse.ArgumentTypeError(
            f"needs some of {','.join(BACKTESTED)}, each at most once; not {text!r}"
        )
    return found


def _is_date(text: str) -> bool:
    if not _DATE.fullmatch(text):
        return False
    try:
        datetime.fromisoformat(text + "0000-01-01"[len(text) :])
    except ValueError:
        return False
    return True


def _efficiency(text: str) -> float | tuple[float, float]:
    charging, slash, discharging = text.partition("/")
    return (AMOUNT(charging), AMOUNT(discharging)) if slash else AMOUNT(text)


def _fields(
    text: str, needed: Mapping[str, Any], optional: Mapping[str, Any], example: str
) -> dict[str, Any]:
    """A device's FIELD=VALUE list. The two mappings give each field's conversion."""
    pairs, optional = [entry.partition("=") for entry in text.split(",")], {**optional, "name": str}
    given = {name.strip().replace("-", "_"): value.strip() for name, _, value in pairs}
    known = {**needed, **optional}
    is_whole = len(given) == len(pairs) and all(given.values())
    if not (is_whole and needed.keys() <= given.keys() <= known.keys()):
        raise argparse.ArgumentTypeError(
            f"needs {_listed(needed)}, and may have {_listed(optional)}, each once, as {example}; "
            f"not {text!r}"
        )
    return {name: known[name](value) for name, value in given.items()}


def _listed(fields: Iterable[str]) -> str:
    *others, last = (f"{name}=" for name in fields)
    return f"{', '.join(others)} and {last}"


def rating(text: str) -> str | float:
    return text.upper() if text.upper() in ("A", "B", "C") else _FACTOR(text)


def names(text: str) -> list[str]:
    found = [name.strip() for name in text.split(",")]
    if not all(found):
        raise argparse.ArgumentTypeError(f"needs 'all' or names such as 1-2,2-3, not {text!r}")
    return found


def _by_generator(
    text: str, convert: Callable[[str], float], example: str
) -> float | list[float] | dict[str, float]:
    if "=" in text:
        return _by_name(text, convert, example)
    return [convert(entry) for entry in text.split(",")] if "," in text else convert(text)


def _by_name(text: str, convert: Callable[[str], float], example: str) -> dict[str, float]:
    pairs = [entry.rpartition("=") for entry in text.split(",")]
    found = {name.strip(): convert(value) for name, _, value in pairs}
    if "" in found or len(found) < len(pairs):
        raise argparse.ArgumentTypeError(f"needs a name of its own for each {example}")
    return found


class Probabilities(argparse.Action):
    """One probability for all, or NAME=P lists, given any number of times."""

    def __call__(self, parser: Any, options: Any, text: Any, flag: str | None = None) -> None:
        earlier = getattr(options, self.dest)
        if earlier is not None and not (isinstance(earlier, dict) and "=" in text):
            raise argparse.ArgumentError(self, "takes one probability or NAME=P lists, not both")
        if earlier:
            text = ",".join([*(f"{name}={chance}" for name, chance in earlier.items()), text])
        try:
            named = "=" in text
            value = _by_name(text, _PROBABILITY, "P: NAME=0.01") if named else _PROBABILITY(text)
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        setattr(options, self.dest, value)


class Where(argparse.Action):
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


class Zones(Where):
    def __call__(self, parser: Any, options: Any, text: Any, flag: str | None = None) -> None:
        if text == "case" and getattr(options, self.dest) is None:
            setattr(options, self.dest, text)
            return
        for zone in text.split(";"):
            super().__call__(parser, options, zone, flag)

    def split(self, value: str) -> list[str]:
        return [bus.strip() for bus in value.split(",")]
