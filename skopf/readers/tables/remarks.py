"""Further columns: which of them can be dropped without changing what the table says."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.names import listed
from skopf.readers.tables import headings, scripts
from skopf.readers.tables.cells import is_missing
from skopf.readers.tables.columns import Column
from skopf.readers.tables.conditions import refuse_stray_condition
from skopf.readers.tables.numbers import is_number

_STARTS_AS_NUMBER = re.compile(r"[^\w]{0,2}\d")
_LIKE_A_TIME = re.compile(r"\d:\d\d|\b(?:19|20)\d\d\b")
_OTHER_UNIT = re.compile(
    rf"[kg]w(?:[ .*·-]?hr?s?)?|w|[km]var|p\.?u\.?|%|{scripts.OTHER_UNIT}", re.IGNORECASE
)
SUMMARY = re.compile(r"(?:grand )?total|summe|sum|average|avg|mean|min|max", re.IGNORECASE)
_DEMAND = re.compile(r"load|demand|consumption|\blast\b")
_FREE_TEXT = re.compile(r"^(?:remarks?|comments?|notes?|bemerkung|kommentar)$")


def holds_numbers(column: Column) -> bool:
    """Whether a column might be a load, and so must not be dropped unasked."""
    if headings.says(headings.NO_LOAD, column.label) or headings.says(_FREE_TEXT, column.label):
        return False
    filled = [text for text in column.texts if not is_missing(text)]
    if not filled:
        return headings.is_load(column.label)
    n_numbers = sum(bool(is_number(text) or _STARTS_AS_NUMBER.match(text)) for text in filled)
    return 2 * n_numbers >= len(filled)


def check_remarks(remarks: list[Column], is_dated: bool, grid: Grid) -> None:
    """Refuse to drop what gives the loads another unit, or the rows their only time."""
    for column in remarks:
        refuse_stray_condition(column, grid)
        for text, row in zip(column.texts, column.first_rows, strict=True):
            if _OTHER_UNIT.fullmatch(text) and (len(text) > 1 or "unit" in column.label.casefold()):
                raise column.error(row, f"loads must be in MW, not {text}. Convert them.")
        if is_dated:
            continue
        if all(map(_LIKE_A_TIME.search, column.texts)):
            raise column.error(
                0,
                f"{column.texts[0][:40]!r} is not a date that skopf can read. Write it as in "
                f"2031-05-14 15:00. If the column holds no times, pass ignore={column.label!r}.",
            )
        if column.first_rows[-1] == len(column.cells) - 1 and SUMMARY.fullmatch(column.texts[-1]):
            raise column.error(-1, "the row seems to sum up those above. Remove it.")


def telling_apart(columns: list[Column], keys: Array) -> tuple[Column, int] | None:
    """The first column that differs between rows with the same key, and such a row."""
    for column in columns:
        codes = pd.Series(column.codes)
        if (differs := codes != codes.groupby(keys).transform("first")).any():
            return column, int(differs.argmax())
    return None


def choice_of_rows(column: Column, row: int) -> str:
    return (
        f"If {listed(map(repr, column.texts))} are alternatives, choose the one you mean, as in "
        f"where={{{column.label!r}: {column.texts[column.codes[row]]!r}}}. If they are parts of "
        "the load, rename the column to 'bus', 'zone' or 'load id'."
    )


def choice_of_columns(load: str, others: list[str]) -> str:
    choice = f"Only one column can be the load. To read {load!r}, pass ignore={others[:10]}."
    if not headings.is_load(others[0]):
        return choice
    return f"{choice} To read {others[0]!r}, pass ignore={[load, *others[1:10]]}."


def misfit_of_total(total: Array, parts: Array) -> int | None:
    """The first row in which a total is not the sum of its parts, up to their rounding."""
    # Rounding errors of many parts mostly cancel.
    n_terms = min(parts.shape[1], 3 * parts.shape[1] ** 0.5)
    sample = parts[:: max(len(parts) // 100, 1)]
    rounding = (n_terms * _last_digit(sample) + _last_digit(total)) / 2
    fits = np.isclose(total, parts.sum(axis=1), rtol=1e-5, atol=rounding)
    return None if fits.all() else int(fits.argmin())


def sums_plants(label: str, total: Array, available: Array) -> bool:
    """Whether what might be the system's load is only the total of wind and solar plants."""
    if not available.size or headings.says(_DEMAND, label):
        return False
    return misfit_of_total(total, available) is None


def _last_digit(values: Array) -> float:
    digits = (n for n in range(6) if np.allclose(values, values.round(n), rtol=0, atol=1e-9))
    return 10.0 ** -next(digits, 6)
