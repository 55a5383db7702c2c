"""The columns of conditions in a file, such as ``status_G1``."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.conditions import KINDS
from skopf.grid.labels import plain_label
from skopf.inputs.condition_columns import (
    ConditionError,
    canonical_label,
    is_condition_label,
    read_conditions,
)
from skopf.inputs.time_index import words
from skopf.readers.tables import headings
from skopf.readers.tables.cells import as_label, is_missing
from skopf.readers.tables.columns import Column, as_switch
from skopf.readers.tables.numbers import MONEY, NumberFormat, is_number, without_currency
from skopf.readers.tables.places import Places
from skopf.readers.tables.scripts import in_latin

_INFINITY = re.compile(r"\+?inf(?:inity)?", re.IGNORECASE)
_KIND = rf"(?P<kind>{'|'.join(KINDS)})"
_SPELLINGS = [
    re.compile(spelling, re.IGNORECASE)
    for spelling in (
        rf"{_KIND} ?[(\[](?P<name>.+)[)\]]",
        rf"{_KIND}[\W_]*(?P<name>.+)",
        rf"(?P<name>.+?)[\W_]*{_KIND}[)\]]?",
    )
]
_CLOSING_UNIT = re.compile(
    r" ?[(\[][^(\[]*[)\]]$|[ _](?:[kmg]w|mva|\S+/[km]wh|usd|eur)$", re.IGNORECASE
)
# The units in which a condition is read: MW or MVA, money per MWh, and the values of a switch.
_OWN_UNIT = re.compile(
    rf"[ _(\[]*(?:in )?(?:mw|mva|{MONEY}(?:(?: ?/ ?| per )mwh)?"
    r"|(?:[01]|on|off)\W+(?:[01]|on|off)|bool|binary)?[)\]]?",
    re.IGNORECASE,
)
_STATE = re.compile(r"status|state|avail|outage|commit|service|running|\bon(?:line)?\b")
_NUMBERED_UNIT = re.compile(r"\b(?:gen|generator|unit) ?\d")
_AFTER_NUMBER = re.compile(r"(?<=\d)(?=[^\W\d])")


def is_condition(label: str, places: Places) -> bool:
    is_worded = is_condition_label(label) or _condition(label, places.grid) is not None
    return is_worded and not places.knows(label)


def refuse_stray_condition(column: Column, grid: Grid) -> None:
    """A column that is about to be dropped must not be a generator's status, price or limit."""
    # The name may run into the next word, as in "G1Online".
    heading = f" {words(column.label)} | {words(_AFTER_NUMBER.sub(' ', column.label))} "
    names_unit = any(f" {words(n)} " in heading for n in grid.generator_names if not n.isdecimal())
    has_numbers = is_number(without_currency(column.texts[0]))
    switches = {plain_label(text) for text in column.texts if as_switch(text) is not None}
    says_state = headings.says(_STATE, column.label)
    # A 0 may as well be the code of a good reading.
    is_off = any(as_switch(text) is False for text in switches - {"0"})
    says_off = is_off and (says_state or _NUMBERED_UNIT.search(heading))
    if says_off or (names_unit and (switches or says_state or has_numbers)):
        raise column.heading_error(
            f"{column.label!r} seems to be about a generator. If it is a status, rename it as in "
            f"'status_{grid.generator_names[0]}', with 1 for on and 0 for off. An offer or a "
            "limit starts with price_, pmin_ or pmax_. If it is none of these, pass "
            f"ignore={column.label!r}."
        )


def _condition(label: str, grid: Grid) -> tuple[str, str] | None:
    """The label as skopf spells it, and its unit: for ``G1 price ($/MWh)``, say."""
    if not any(kind in label.casefold() for kind in KINDS):
        return None
    label = unicodedata.normalize("NFKC", label)
    for text in (label, _CLOSING_UNIT.sub("", label)):
        for match in filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)):
            with suppress(ValueError):
                return canonical_label(f"{match['kind']}_{match['name']}", grid), label[len(text) :]
    return None


def read_condition_columns(
    columns: list[Column],
    numbers: NumberFormat,
    grid: Grid,
    forecast_of_row: Array,
    free_statuses: bool,
) -> dict[str, Array]:
    """Each condition's checked value in each forecast, under the label that skopf gives it."""
    by_label: dict[str, Column] = {}
    values, rows = {}, {}
    for column in columns:
        try:
            found = _condition(column.label, grid)
            label, unit = found or (canonical_label(column.label, grid), "")
        except ValueError as error:
            advice = f"If the column is not a status, price or limit, pass ignore={column.label!r}."
            raise column.heading_error(f"{error} {advice}") from None
        under = column.table.heading(column.position).removeprefix(column.label)
        if not all(_OWN_UNIT.fullmatch(in_latin(text)) for text in (unit, under)):
            raise column.heading_error(
                f"limits must be in MW and prices per MWh, not {(unit + under).strip(' _')}. "
                "Convert the values."
            )
        if (first := by_label.setdefault(label, column)) is not column:
            raise column.heading_error(f"{column.label!r} repeats {first.label!r}.")
        cells = column.read_cells(partial(_read_cell, numbers, label.partition("_")[0]))
        values[label], rows[label] = _one_each(column, np.array(cells), forecast_of_row)
    try:
        if values:
            free = {x: own for x, own in values.items() if free_statuses and x.startswith("status")}
            checked = read_conditions(pd.DataFrame(values).fillna(dict.fromkeys(free, 0)), grid)
            values.update(zip(checked.labels, checked.values.T, strict=True), **free)
    except ConditionError as error:
        raise by_label[error.label].error(rows[error.label][error.row], error.fault) from None
    return values


def read_available(column: Column, numbers: NumberFormat, forecast_of_row: Array) -> Array:
    """A plant's column in the long layout, whose rows of one time agree as on a condition."""
    cells = np.array(column.read_cells(partial(_read_cell, numbers, "available")))
    values, rows = _one_each(column, cells, forecast_of_row)
    if not (is_given := np.isfinite(values)).all():
        raise column.error(rows[is_given.argmin()], "no row of this time gives a number of MW.")
    return values


def _read_cell(numbers: NumberFormat, kind: str, cell: Any) -> float:
    text = as_label(cell)
    if kind == "status" and (is_on := as_switch(text)) is not None:
        return float(is_on)
    if is_missing(cell) or _INFINITY.fullmatch(text):
        return np.nan if is_missing(cell) else np.inf
    return numbers.read([without_currency(cell) if kind == "price" else cell])[0]


def _one_each(column: Column, values: Array, forecast_of_row: Array) -> tuple[Array, Array]:
    """The value for each forecast, and the row that gives it. Its other rows may be empty."""
    filled_first = np.argsort(np.isnan(values), kind="stable")
    rows = filled_first[np.unique(forecast_of_row[filled_first], return_index=True)[1]]
    differs = ~np.isnan(values) & (values != values[rows][forecast_of_row])
    if differs.any():
        row = int(differs.argmax())
        other = rows[forecast_of_row[row]]
        raise column.error(
            row,
            f"{values[row]:g} contradicts {values[other]:g} in row {column.row_numbers[other]}, "
            "which is for the same time.",
        )
    return values[rows], rows
