"""A table with a row for each generator, which holds its rules of commitment."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skopf.grid import Grid
from skopf.grid.labels import plain_label
from skopf.grid.names import listed, positions_of
from skopf.readers.tables.cells import Table, as_label, is_missing
from skopf.readers.tables.columns import Column, as_switch
from skopf.readers.tables.forecasts import open_table
from skopf.readers.tables.numbers import MONEY, CellError, NumberFormat, without_currency
from skopf.readers.tables.options import check_options
from skopf.readers.tables.places import Places

_HOURS, _MONEY = "h|hrs?|hours?", rf"{MONEY}(?: ?/ ?(?:start|stop))?"
_NAME = "generator"
# Each column, and the units that its heading may state.
_UNITS = {
    _NAME: "",
    **dict.fromkeys(("min_up", "min_down", "initial"), _HOURS),
    **dict.fromkeys(("startup_cost", "shutdown_cost"), _MONEY),
    **dict.fromkeys(("startup_ramp", "shutdown_ramp"), "mw"),
    "must_run": r"(?:[01]|yes|no)\W+(?:[01]|yes|no)",
}
_SPELLINGS = {column.replace("_", ""): column for column in _UNITS} | {
    **dict.fromkeys(("unit", "name"), _NAME),
    "minuptime": "min_up",
    "mindowntime": "min_down",
}
_HEADING = re.compile(r"(?P<words>.*?)(?: ?[(\[](?P<unit>.*)[)\]])?", re.DOTALL)
_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)


class _Headings(Places):
    """In this table it is the columns' names that mark the header, and not the grid's buses."""

    def is_bus(self, label: str) -> bool:
        return _meaning(label)[0] is not None

    def knows(self, label: str) -> bool:
        # Names outside ASCII tell one code page from another.
        return self.is_bus(label) or (not label.isascii() and label in self.grid.generator_names)


def read_units(
    path: str,
    grid: Grid,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    ignore: Iterable[str] | None = None,
) -> pd.DataFrame:
    """A CSV, Excel or Parquet file, as the table that ``Commitment.from_frame`` takes."""
    options = check_options(decimal=decimal, ignore=ignore)
    table = open_table(Path(path).expanduser(), _Headings(grid, None, None, False), sheet)
    columns = _columns(_with_units(table), options.ignores)
    names = _names(columns.pop(_NAME), grid)
    # Each half of a step may show the decimal mark.
    look_ahead = (
        [part for cell in column.cells for part in re.split("[:;]", cell)]
        for column in columns.values()
        if all(isinstance(cell, str) for cell in column.cells)
    )
    numbers = NumberFormat(look_ahead, decimal, table.is_comma_separated)
    cells = {
        rule: column.read_cells(partial(_read_cell, rule=rule, numbers=numbers))
        for rule, column in columns.items()
    }
    return pd.DataFrame(cells, names, dtype=object)


def _meaning(heading: str) -> tuple[str | None, str]:
    """The column that a heading such as ``Start-up cost ($)`` stands for, and its unit."""
    parts = _HEADING.fullmatch(plain_label(heading))
    assert parts is not None
    return _SPELLINGS.get(re.sub(r"[\W_]", "", parts["words"])), (parts["unit"] or "").strip()


def _with_units(table: Table) -> Table:
    """Take a first row such as ``h, $, MW`` out of the body."""
    first = next(table.body(), None)
    cells = [] if first is None else ["" if is_missing(x) else as_label(x) for x in first.cells]
    units = tuple(plain_label(cell).strip("()[]") for cell in cells)
    if first is None or not all(
        re.fullmatch(rf"|{_HOURS}|{_MONEY}|mw(?:/h)?|min", x) for x in units
    ):
        return table
    return replace(table.filtered(lambda row: row.number > first.number), units=units)


def _columns(table: Table, is_ignored: Callable[[str], bool]) -> dict[str, Column]:
    labels, rows, columns = table.header.labels, list(table.body()), dict[str, Column]()
    if not any(_meaning(label)[0] not in (None, _NAME) for label in labels):
        raise table.header_error(f"a table of units needs some of {listed(list(_UNITS)[1:])}.")
    if not rows:
        raise ValueError(f"{table.source} has a header but no units.")
    numbers, unheaded = [row.number for row in rows], []
    has_names = any(_meaning(label)[0] == _NAME for label in labels)
    for i, label in enumerate(labels):
        column = Column(table, i, label, [row.cells[i] for row in rows], numbers)
        name, unit = _meaning(table.heading(i))
        # pandas writes an index that has no name under one of these.
        if label in ("", "__index_level_0__"):
            if has_names or _NAME in columns or not any(column.texts):
                unheaded += [i] * (column.texts != [str(n) for n in range(len(rows))])
                continue
            name = _NAME
        elif is_ignored(label):
            continue
        if name is None:
            raise column.heading_error(
                f"{label!r} is none of {listed(_UNITS)}. To drop it, pass ignore={label!r}."
            )
        if unit and not re.fullmatch(_UNITS[name], unit):
            raise column.heading_error(
                f"times must be in hours, costs in $ and ramps in MW, not {unit}. Convert them."
            )
        if (first := columns.setdefault(name, column)) is not column:
            raise column.heading_error(f"{label!r} repeats {first.label!r}.")
    for row in rows:
        table.check_unheaded(row, unheaded)
    if _NAME not in columns:
        raise table.header_error(f"a table of units needs a column {_NAME!r} with their names.")
    return columns


def _names(column: Column, grid: Grid) -> list[str]:
    names = [column.texts[code] for code in column.codes]
    known, rows = set(grid.generator_names), dict[str, int]()
    for row, name in enumerate(names):
        if name not in known:
            try:
                positions_of([name], grid.generator_names, "generator", f"In {grid.name}")
            except ValueError as error:
                raise column.error(row, str(error) if name else "the name is missing.") from None
        if (first := rows.setdefault(name, row)) != row:
            raise column.error(row, f"{name} is in row {column.row_numbers[first]} too.")
    return names


def _read_cell(cell: Any, rule: str, numbers: NumberFormat) -> Any:
    def number(part: Any) -> float:
        if _INFINITY.fullmatch(as_label(part)):
            return float(part)
        return float(numbers.read([without_currency(part) if "cost" in rule else part])[0])

    if is_missing(cell):
        return np.nan
    if rule == "must_run":
        if (must := as_switch(as_label(cell))) is None:
            raise CellError(f"{as_label(cell)!r} is neither 1 for yes nor 0 for no.")
        return must
    if rule != "startup_cost" or not (isinstance(cell, str) and ":" in cell):
        return number(cell)
    steps = [step.split(":") for step in cell.split(";") if step.strip()]
    if any(len(step) != 2 or any(map(is_missing, step)) for step in steps):
        raise CellError(
            f"{cell!r} is not a list of hours off and start costs, such as '4:500; 12:900'."
        )
    return [(number(hours), number(cost)) for hours, cost in steps]
