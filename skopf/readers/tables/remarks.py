"""Further columns: which of them can be dropped without changing what the table says."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.readers.tables import headings
from skopf.readers.tables.cells import is_missing
from skopf.readers.tables.columns import Column
from skopf.readers.tables.numbers import is_number

_STARTS_AS_NUMBER = re.compile(r"[^\w]{0,2}\d")
_LIKE_A_TIME = re.compile(r"\d:\d\d|\b(?:19|20)\d\d\b")
_OTHER_UNIT = re.compile(r"[kg]wh?|mwh|w|[km]var|p\.?u\.?|%", re.IGNORECASE)
_SUMMARY = re.compile(r"(?:grand )?total|summe|sum|average|avg|mean|min|max", re.IGNORECASE)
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


def check_remarks(remarks: list[Column], is_dated: bool) -> None:
    """Refuse to drop what gives the loads another unit, or the rows their only time."""
    for column in remarks:
        way_out = f"To drop the column all the same, pass ignore={column.label!r}."
        for text, row in zip(column.texts, column.first_rows, strict=True):
            if _OTHER_UNIT.fullmatch(text) and (len(text) > 1 or "unit" in column.label.casefold()):
                raise column.error(row, f"loads must be in MW, not {text}. {way_out}")
        if is_dated:
            continue
        if all(map(_LIKE_A_TIME.search, column.texts)):
            problem = f"{column.texts[0][:40]!r} is not a date that skopf can read."
            raise column.error(0, f"{problem} {way_out}")
        if column.first_rows[-1] == len(column.cells) - 1 and _SUMMARY.fullmatch(column.texts[-1]):
            raise column.error(-1, f"the row seems to sum up those above. Remove it. {way_out}")


def telling_apart(columns: list[Column], keys: Array) -> tuple[Column, int] | None:
    """The first column that differs between rows with the same key, and such a row."""
    for column in columns:
        codes = pd.Series(column.codes)
        if (differs := codes != codes.groupby(keys).transform("first")).any():
            return column, int(differs.argmax())
    return None


def choice_of_rows(column: Column, row: int) -> str:
    return f"Choose rows, as in where={{{column.label!r}: {column.texts[column.codes[row]]!r}}}."


def misfit_of_total(total: Array, parts: Array) -> int | None:
    """The first row in which a total is not the sum of its parts, up to their rounding."""
    # Rounding errors of many parts mostly cancel.
    n_terms = min(parts.shape[1], 3 * parts.shape[1] ** 0.5)
    sample = parts[:: max(len(parts) // 100, 1)]
    rounding = (n_terms * _last_digit(sample) + _last_digit(total)) / 2
    fits = np.isclose(total, parts.sum(axis=1), rtol=1e-5, atol=rounding)
    return None if fits.all() else int(fits.argmin())


def _last_digit(values: Array) -> float:
    digits = (n for n in range(6) if np.allclose(values, values.round(n), rtol=0, atol=1e-9))
    return 10.0 ** -next(digits, 6)
