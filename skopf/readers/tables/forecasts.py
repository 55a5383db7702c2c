"""Tables of net load, with one row a forecast and one column a bus."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from skopf._limits import check_file_size, check_table_size
from skopf._typing import Array
from skopf.exceptions import DataWarning
from skopf.grid import Grid
from skopf.grid.labels import AmbiguousLabelError, BusMatcher
from skopf.readers.tables.cells import Row, Table, is_blank
from skopf.readers.tables.index import Role, RowLabels, role_of
from skopf.readers.tables.numbers import CellError, NumberFormat
from skopf.readers.tables.text import open_text

_MEGAWATTS = re.compile(r"\s*[(\[]?MW[)\]]?\s*", re.IGNORECASE)
# Per-unit loads are usually 100 times too small, and kW 1,000 times too large.
_PLAUSIBLE_FACTOR = 20


def read_forecasts(
    path: str | PathLike[str],
    grid: Grid,
    *,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    bus_labels: Literal["id", "name"] | None = None,
) -> pd.DataFrame:
    """Read a table of net load in MW from a CSV, Excel or Parquet file.

    The table has one row a forecast and one column a bus, in any order, headed by the bus's id
    (``12``, ``12.0``, ``Bus 12``) or name. Buses without load in the case may be left out. Format,
    encoding, separator, decimal mark, title rows and timestamps are detected. The options are
    needed only where a file can be read in two ways, and the error then names the one to pass.

    Parameters
    ----------
    path : str or path-like
        The file.
    grid : Grid
        The grid whose buses the columns name.
    sheet : str, optional
        The sheet's name, where several sheets of a workbook hold a table of buses.
    decimal : {".", ","}, optional
        The decimal mark, where no cell shows whether ``1,234`` is a fraction or thousands.
    dayfirst : bool, optional
        Whether ``01/02/2024`` is in February, where no other date shows it.
    bus_labels : {"id", "name"}, optional
        What the header holds, where a label is one bus's id and another's name.

    Returns
    -------
    DataFrame of shape (n_forecasts, n_buses)
        MW as float64, with ``grid.bus_ids`` as columns and the rows in the file's order. The index
        is a ``DatetimeIndex`` if the file has dates, in UTC if their offsets differ, and otherwise
        a ``RangeIndex``.

    Raises
    ------
    ValueError
        For an ambiguous, empty or unreadable cell and an unknown, repeated or missing bus, with
        its row and column; and for a file beyond the size limits.

    Warns
    -----
    DataWarning
        If the loads look like per-unit values or kW.
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid from load_grid, not {type(grid).__name__}.")
    for option, value, choices in (
        ("decimal", decimal, (".", ",")),
        ("dayfirst", dayfirst, (True, False)),
        ("bus_labels", bus_labels, ("id", "name")),
    ):
        if value is not None and value not in choices:
            raise ValueError(f"{option} must be {choices[0]!r} or {choices[1]!r}, not {value!r}.")

    buses = BusMatcher(grid)
    table = _open_table(Path(path).expanduser(), buses, sheet)
    check_table_size(table.max_rows, grid.n_buses, "forecasts")
    columns = [i for i, label in enumerate(table.header.labels) if buses.knows(label)]
    roles = _label_columns(table, grid, columns)
    positions = _bus_positions(table, grid, buses, columns, bus_labels)
    labels = RowLabels(table, roles)
    loads = _read_loads(table, grid, columns, positions, labels, decimal)
    index = labels.to_index(dayfirst)
    _warn_of_units(table, grid, loads)
    return pd.DataFrame(loads, index=index, columns=grid.bus_ids.tolist(), copy=False)


def _open_table(path: Path, buses: BusMatcher, sheet: str | None) -> Table:
    """Go by the file's first bytes: exports named .xls are often text."""
    check_file_size(path)
    with path.open("rb") as file:
        signature = file.read(4)
    if signature in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        from skopf.readers.tables.excel import open_workbook

        return open_workbook(path, buses, sheet, is_zip=signature.startswith(b"PK"))
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but {path} is not an Excel workbook.")
    if signature == b"PAR1":
        from skopf.readers.tables.parquet import open_parquet

        return open_parquet(path, buses)
    return open_text(path, buses)


def _label_columns(table: Table, grid: Grid, bus_columns: list[int]) -> dict[int, Role]:
    """The role of each column that is no bus. One that has none must be empty."""
    header = table.header
    examples = ", ".join(str(bus) for bus in grid.bus_ids[:3])
    if not bus_columns:
        where = f"row {header.number}" if header.number else "the header"
        raise ValueError(
            f"{table.source}: {where} ({', '.join(repr(x[:20]) for x in header.labels[:4])}) "
            f"names no bus of {grid.name}. The table needs one row a forecast and one column a "
            f"bus, headed by its id (such as {examples}) or its name."
        )
    first_row = next(_forecast_rows(table, bus_columns), None)
    if first_row is None:
        raise ValueError(f"{table.source} has a header but no forecasts.")
    roles = {}
    for column in sorted(set(range(len(header.labels))) - set(bus_columns)):
        label = header.labels[column]
        if role := role_of(label, first_row[0].cells[column]):
            roles[column] = role
        elif label:
            raise table.error(
                header.number,
                column,
                f"{label[:40]!r} is neither a timestamp column nor a bus of {grid.name}, whose "
                f"ids begin {examples}. Correct the heading or remove the column.",
            )
    return roles


def _bus_positions(
    table: Table,
    grid: Grid,
    buses: BusMatcher,
    columns: list[int],
    by: Literal["id", "name"] | None,
) -> Array:
    """The position in the grid of each column's bus."""
    row, labels = table.header.number, table.header.labels
    try:
        found = buses.find_all([labels[column] for column in columns], by)
    except AmbiguousLabelError as error:
        advice = "Head the columns by ids, and pass bus_labels='id'."
        if "the id of" in str(error) and "the name of" in str(error):
            advice = "Say which the header holds: bus_labels='id' or bus_labels='name'."
        raise table.error(row, labels.index(str(error.label)), f"{error} {advice}") from None
    column_of: dict[int, int] = {}
    for column, position in zip(columns, found, strict=True):
        if position is None:
            raise table.error(row, column, f"{labels[column]!r} is not the {by} of a bus.")
        if position in column_of:
            raise table.error(
                row,
                column,
                f"{labels[column]!r} repeats bus {grid.bus_ids[position]}, "
                f"which column {table.column_name(column_of[position])} already holds.",
            )
        column_of[position] = column
    positions = np.array(list(column_of))
    missing = np.setdiff1d(np.flatnonzero(grid.load), positions)
    if len(missing):
        listed = ", ".join(str(bus) for bus in grid.bus_ids[missing[:10]])
        more = f" and {len(missing) - 10:,} more" if len(missing) > 10 else ""
        raise ValueError(
            f"{table.source}{f', row {row}' if row else ''}: the header has no column for bus "
            f"{listed}{more}. Only buses without load in {grid.name} may be left out."
        )
    return positions


def _forecast_rows(table: Table, columns: list[int]) -> Iterator[tuple[Row, list[Any]]]:
    """Each row below the header and its row of units, with the cells of the bus columns."""
    for count, row in enumerate(table.body()):
        cells = [row.cells[column] for column in columns]
        if count > 0 or not all(_MEGAWATTS.fullmatch(str(cell)) for cell in cells):
            yield row, cells


def _read_loads(
    table: Table,
    grid: Grid,
    columns: list[int],
    positions: Array,
    labels: RowLabels,
    decimal: str | None,
) -> Array:
    look_ahead = (cells for _, cells in _forecast_rows(table, columns))
    numbers = NumberFormat(look_ahead, decimal, table.is_comma_separated)
    width = len(table.header.labels)
    unheaded = sorted(set(range(width)) - set(columns) - set(labels.columns))
    # With fewer columns, loads could equal the ids by chance.
    ids = grid.bus_ids[positions] if grid.bus_ids.dtype.kind == "i" and len(columns) > 2 else None
    loads = np.zeros((table.max_rows, grid.n_buses))
    n_rows = 0
    for row, cells in _forecast_rows(table, columns):
        for column in (*unheaded, *range(width, len(row.cells))):
            if not is_blank(row.cells[column]):
                problem = f"{row.cells[column]!r} is in a column without a heading."
                if table.is_comma_separated and column >= width:
                    problem += " If numbers hold commas, quote them or separate by semicolons."
                raise table.error(row.number, column, problem)
        try:
            values = numbers.read(cells)
        except CellError as error:
            raise table.error(row.number, columns[error.position], str(error)) from None
        if ids is not None and values[0] == ids[0] and (values == ids).all():
            raise table.error(row.number, columns[0], "the row repeats the buses' ids. Remove it.")
        loads[n_rows, positions] = values
        labels.add(row.number, row.cells)
        n_rows += 1
    if _ends_in_totals(loads[:n_rows]):
        raise table.error(row.number, columns[0], "the row is the sum of those above. Remove it.")
    return loads[:n_rows]


def _ends_in_totals(loads: Array) -> bool:
    # Among fewer rows, it could be a ramp such as 10, 20, 30.
    if np.count_nonzero(loads.any(axis=1)) <= 3:
        return False
    return np.allclose(loads[:-1].sum(axis=0), loads[-1], rtol=1e-4)


def _warn_of_units(table: Table, grid: Grid, loads: Array) -> None:
    expected, basis = np.abs(grid.load).sum(), "load"
    if expected == 0:
        expected, basis = np.abs(grid.pmax).sum(), "capacity"
    if not 0 < expected < np.inf:
        return
    sample = loads[:: max(len(loads) // 1000, 1)]
    typical = np.median(np.abs(sample).sum(axis=1))
    if typical > expected * _PLAUSIBLE_FACTOR:
        advice = "kW: if so, divide them by 1,000"
    elif typical < expected / _PLAUSIBLE_FACTOR:
        advice = "per-unit values or GW: if so, convert them to MW"
    else:
        return
    warnings.warn(
        f"{table.source}: a typical row sums to {typical:,.6g}, where the {basis} of {grid.name} "
        f"is {expected:,.6g} MW. The loads were read as MW, but look like {advice}.",
        DataWarning,
        stacklevel=3,
    )
