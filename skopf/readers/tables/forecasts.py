"""Tables of load, by bus, by zone or in total, and of what wind and solar plants can give."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from datetime import timedelta, tzinfo
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from skopf._limits import check_file_size
from skopf._typing import Array
from skopf.exceptions import DataWarning
from skopf.grid import Grid
from skopf.grid.names import listed
from skopf.inputs.time_index import HOUR, SIDE
from skopf.readers.tables.cells import Table
from skopf.readers.tables.columns import select_rows
from skopf.readers.tables.join import joined
from skopf.readers.tables.long import place_columns, read_long
from skopf.readers.tables.options import Options, check_options
from skopf.readers.tables.places import Places
from skopf.readers.tables.reading import Reading
from skopf.readers.tables.text import open_text
from skopf.readers.tables.wide import read_wide

# Per-unit loads are usually 100 times too small, and kW 1,000 times too large.
_PLAUSIBLE_FACTOR = 20


def read_forecasts(
    path: str | PathLike[str] | Iterable[str | PathLike[str]],
    grid: Grid,
    *,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    bus_labels: Literal["id", "name"] | None = None,
    zones: Mapping[Any, Any] | Literal["case"] | None = None,
    time: str | Iterable[str] | None = None,
    period: str | timedelta | None = None,
    timezone: str | tzinfo | None = None,
    ignore: str | Iterable[str] | None = None,
    where: Mapping[str, Any] | None = None,
    free_statuses: bool = False,
) -> pd.DataFrame:
    """Read a table of load, wind and solar from a CSV, Excel or Parquet file.

    The table has a column for each bus or zone, or one system total; or a row for each time and
    bus or zone. A bus goes by its id (``12``, ``12.0``, ``Bus 12``) or name. Zones and totals are
    spread over buses by the case's load, and buses without load in the case may be left out.
    Each of the grid's renewables needs a column or rows too, as ``available_W1`` or ``W1``.
    Values are in MW, or in MWh per period where a heading says so.
    Format, encoding, separator, decimal mark, title rows and times are detected. Where a file
    needs an option, the error names it.

    Parameters
    ----------
    path : str or path-like, or a list of them
        The file. Several are joined by time: they may hold different columns for the same times,
        or the same columns for different times. The options apply to each.
    grid : Grid
        The grid whose buses the columns name.
    sheet : str, optional
        The sheet's name, where several sheets of a workbook hold a table of loads.
    decimal : {".", ","}, optional
        The decimal mark, where no cell shows whether ``1,234`` is a fraction or thousands.
    dayfirst : bool, optional
        Whether ``01/02/2024`` is in February, where no other date shows it.
    bus_labels : {"id", "name"}, optional
        What the header holds, where a label is one bus's id and another's name.
    zones : mapping or "case", optional
        The buses of each of the file's zones, as in ``{"North": [12, 13], "South": "zone 2"}``,
        where ``"zone 2"`` is all of that zone of the case. ``"case"`` says that labels which are
        also bus ids are the case's zones.
    time : str or list of str, optional
        The heading of the delivery time, or those of its date and hour, where several could be.
    period : str or timedelta, optional
        The length of the periods, such as ``"30min"``, where the file does not show it.
    timezone : str or tzinfo, optional
        The zone of the file's local times, such as ``"America/Chicago"``. The index is then in that
        zone, so a repeated hour is distinct.
    ignore : str or list of str, optional
        Columns to drop, and in the long layout also buses or zones. ``*`` stands for any text.
    where : mapping, optional
        Keep only the rows with this value, or one of these values, under each heading.
    free_statuses : bool, default=False
        Read an empty cell of a ``status_`` column as NaN, which leaves that status to a
        :class:`Commitment`. By default it is an error.

    Returns
    -------
    DataFrame of shape (n_forecasts, n_buses + n_renewables + n_conditions)
        MW as float64. The columns are ``grid.bus_ids``, then renewables such as ``available_W1``,
        and then any conditions such as ``status_G1``. The rows are in the file's order; in the long
        layout, and from several files, in order of time. The index is a ``DatetimeIndex`` of
        delivery times if the file has dates, in UTC if their offsets differ. Times without dates
        give a ``TimedeltaIndex``, and consecutive hours or no times a ``RangeIndex``.

    Raises
    ------
    ValueError
        For an ambiguous, empty or unreadable cell and an unknown, repeated or missing bus, zone or
        plant, with its row and column; and for a file beyond the size limits.

    Warns
    -----
    DataWarning
        If the values look like per-unit values or kW, or the buses could also be zones.
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid from load_grid, not {type(grid).__name__}.")
    options = check_options(
        decimal=decimal, dayfirst=dayfirst, bus_labels=bus_labels,
        time=time, period=period, timezone=timezone, ignore=ignore, where=where,
        free_statuses=free_statuses,
    )  # fmt: skip
    paths = [path] if isinstance(path, str | PathLike) else list(path)
    if not paths:
        raise ValueError("The list of files is empty.")
    places = Places(grid, zones, bus_labels, is_part=len(paths) > 1)
    readings = [(str(file), _read(Path(file), places, options, sheet)) for file in paths]
    reading = joined(readings, grid) if places.is_part else readings[0][1]
    source, plants = " and ".join(map(str, paths)), grid.renewables.labels
    _check_plants(source, places, reading)
    _warn_of_units(source, grid, reading.loads)
    for name, part in readings:
        _warn_of_plant_units(name, grid, part)
    loads = pd.DataFrame(reading.loads, columns=grid.bus_ids.tolist(), copy=False)
    if reading.others:
        others = pd.DataFrame(dict.fromkeys(plants) | reading.others)
        loads = pd.concat([loads, others], axis=1)
    if not _counts_hours(reading.index):
        loads.index = reading.index
        loads.attrs = {SIDE: reading.side} if reading.side else {}
    return loads


def _read(path: Path, places: Places, options: Options, sheet: str | None) -> Reading:
    table = open_table(path.expanduser(), places, sheet).with_units()
    usable = [i for i, label in enumerate(table.header.labels) if not options.ignores(label)]
    table = select_rows(table, options.where, usable)
    if candidates := place_columns(table, places, usable):
        reading = read_long(table, places, options, usable, candidates)
    else:
        reading = read_wide(table, places, options, usable)
    if reading.warning:
        table.warn(reading.warning, stacklevel=3)
    return reading


def _counts_hours(index: pd.Index) -> bool:
    """Whether undated rows are consecutive hours, as row numbers are taken to be."""
    if not isinstance(index, pd.TimedeltaIndex):
        return False
    return index.freq == HOUR or (len(index) == 1 and index.freq is None)


def open_table(path: Path, places: Places, sheet: str | None) -> Table:
    """Go by the file's first bytes: exports named .xls are often text."""
    check_file_size(path)
    with path.open("rb") as file:
        signature = file.read(4)
    if signature in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        from skopf.readers.tables.excel import open_workbook

        return open_workbook(path, places, sheet, is_zip=signature.startswith(b"PK"))
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but {path} is not an Excel workbook.")
    if signature == b"PAR1":
        from skopf.readers.tables.parquet import open_parquet

        return open_parquet(path, places)
    return open_text(path, places)


def _check_plants(source: str, places: Places, reading: Reading) -> None:
    grid = places.grid
    labels = dict(zip(grid.renewable_names, grid.renewables.labels, strict=True))
    if missing := [name for name, label in labels.items() if label not in reading.others]:
        bare = f" or {missing[0]!r}" * places.is_plant(missing[0])
        raise ValueError(
            f"{source}: nothing is given for the renewable {listed(missing)} of {grid.name}. Each "
            f"needs a column of its available MW, such as {labels[missing[0]]!r}{bare}, in this "
            "file or another."
        )


def _warn_of_plant_units(source: str, grid: Grid, reading: Reading) -> None:
    labels = grid.renewables.labels
    plants = [plant for plant, label in enumerate(labels) if label in reading.others]
    if not plants:
        return
    peak = max(reading.others[labels[plant]].max() for plant in plants)
    capacity = grid.renewable_capacity[plants].max()
    if peak > capacity * _PLAUSIBLE_FACTOR:
        advice = "kW: if so, divide them by 1,000"
    elif 0 < peak <= 1 <= capacity / _PLAUSIBLE_FACTOR:
        advice = "shares of capacity or GW: if so, convert them to MW"
    else:
        return
    warnings.warn(
        f"{source}: no renewable has more than {peak:,.6g} available, and the largest has a "
        f"capacity of {capacity:,.6g} MW. The values were read as MW, but look like {advice}.",
        DataWarning,
        stacklevel=3,
    )


def _warn_of_units(source: str, grid: Grid, loads: Array) -> None:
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
        f"{source}: a typical row sums to {typical:,.6g}, but the {basis} of {grid.name} is "
        f"{expected:,.6g} MW. The loads were read as MW, but look like {advice}.",
        DataWarning,
        stacklevel=3,
    )
