"""The options of ``read_forecasts``, checked."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from skopf.grid.labels import plain_label


@dataclass(frozen=True, kw_only=True)
class Options:
    decimal: str | None
    dayfirst: bool | None
    time: list[str]
    period: timedelta | None
    timezone: tzinfo | None
    ignored: re.Pattern[str]
    where: dict[str, list[str]]
    free_statuses: bool

    def ignores(self, label: str) -> bool:
        return self.ignored.fullmatch(plain_label(label)) is not None


def check_options(
    *, decimal: Any, ignore: Any, dayfirst: Any = None, bus_labels: Any = None, time: Any = None,
    period: Any = None, timezone: Any = None, where: Any = None, free_statuses: bool = False,
) -> Options:  # fmt: skip
    for option, value, choices in (
        ("decimal", decimal, (".", ",")),
        ("dayfirst", dayfirst, (True, False)),
        ("bus_labels", bus_labels, ("id", "name")),
    ):
        if value is not None and value not in choices:
            raise ValueError(f"{option} must be {choices[0]!r} or {choices[1]!r}, not {value!r}.")
    if not isinstance(where, Mapping | None):
        raise ValueError(f"where must map headings to the values to keep; got {where!r}.")
    patterns = [re.escape(plain_label(str(name))).replace(r"\*", ".*") for name in as_list(ignore)]
    return Options(
        decimal=decimal,
        dayfirst=dayfirst,
        time=[str(name) for name in as_list(time)],
        period=None if period is None else _length(period),
        timezone=None if timezone is None else time_zone(timezone),
        ignored=re.compile("|".join(patterns) or "(?!)"),
        where={str(name): list(map(str, as_list(kept))) for name, kept in (where or {}).items()},
        free_statuses=free_statuses,
    )


def as_list(given: Any) -> list[Any]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def time_zone(given: Any) -> tzinfo:
    with suppress(KeyError, ValueError, TypeError, OSError):
        return given if isinstance(given, tzinfo) else ZoneInfo(given)
    raise ValueError(f"timezone must be a name such as 'America/Chicago', not {given!r}.")


def _length(period: Any) -> timedelta:
    with suppress(ValueError, TypeError):
        length = pd.Timedelta(period)
        if length >= timedelta(minutes=1) and not timedelta(hours=1) % length:
            return length.to_pytimedelta()
    raise ValueError(
        f"period must be an hour or divide an hour evenly, like '15min'; got {period!r}."
    )
