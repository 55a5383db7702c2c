"""The columns of conditions in a file, such as ``status_G1``."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid import Grid
from skopf.inputs.conditions import (
    ConditionError,
    canonical_label,
    is_condition_label,
    read_conditions,
)
from skopf.readers.tables.cells import as_label, is_missing
from skopf.readers.tables.columns import Column, as_switch
from skopf.readers.tables.numbers import CellError, NumberFormat
from skopf.readers.tables.places import Places

_INFINITY = re.compile(r"\+?inf(?:inity)?", re.IGNORECASE)


def is_condition(label: str, places: Places) -> bool:
    return is_condition_label(label) and not places.knows(label)


def read_condition_columns(
    columns: list[Column], numbers: NumberFormat, grid: Grid, forecast_of_row: Array
) -> dict[str, Array]:
    """Each condition's checked value in each forecast, under the label that skopf gives it."""
    by_label: dict[str, Column] = {}
    values, rows = {}, {}
    for column in columns:
        try:
            label = canonical_label(column.label, grid)
        except ValueError as error:
            advice = f"If it is no condition, pass ignore={column.label!r}."
            raise column.heading_error(f"{error} {advice}") from None
        if (first := by_label.setdefault(label, column)) is not column:
            raise column.heading_error(f"{column.label!r} repeats {first.label!r}.")
        read = partial(_read_cells, numbers=numbers, is_status=label.startswith("status"))
        values[label], rows[label] = _one_each(column, np.array(column.read(read)), forecast_of_row)
    try:
        if values:
            checked = read_conditions(pd.DataFrame(values), grid)
            values.update(zip(checked.labels, checked.values.T, strict=True))
    except ConditionError as error:
        raise by_label[error.label].error(rows[error.label][error.row], error.fault) from None
    return values


def _read_cells(cells: Sequence[Any], numbers: NumberFormat, is_status: bool) -> list[float]:
    values = []
    for position, cell in enumerate(cells):
        text = as_label(cell)
        if is_status and (is_on := as_switch(text)) is not None:
            values.append(float(is_on))
        elif is_missing(cell) or _INFINITY.fullmatch(text):
            values.append(np.nan if is_missing(cell) else np.inf)
        else:
            try:
                values.append(numbers.read([cell])[0])
            except CellError as error:
                raise CellError(str(error), position) from None
    return values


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
