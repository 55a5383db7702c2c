"""Several files as one table: other columns for the same times, or other times of a column."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from skopf._limits import check_table_size
from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.names import listed
from skopf.inputs.time_index import HOUR
from skopf.inputs.times import count_repeats, on_same_clock, period_length
from skopf.readers.tables.reading import Reading, with_freq


def joined(readings: list[tuple[str, Reading]], grid: Grid) -> Reading:
    """Each column must come from exactly one of the named readings at each time."""
    names = np.array([name for name, _ in readings])
    index, side, rows_of = _common_times(readings)
    check_table_size(len(index), grid.n_buses, "forecasts")
    columns: dict[int | str, dict[int, Array]] = {}
    for file, (_, reading) in enumerate(readings):
        by_bus = {bus: reading.loads[:, bus] for bus in reading.buses.tolist()}
        for column, values in (by_bus | reading.others).items():
            columns.setdefault(column, {})[file] = values
    if missing := [bus for bus in np.flatnonzero(grid.load) if bus not in columns]:
        raise ValueError(
            f"None of {listed(names)} gives the load of bus {listed(grid.bus_ids[missing])}. Only "
            f"buses without load in {grid.name} may be left out."
        )
    loads, others = np.zeros((len(index), grid.n_buses)), {}
    for column, parts in columns.items():
        what = column if isinstance(column, str) else f"the load of bus {grid.bus_ids[column]}"
        counts = np.bincount(np.concatenate([rows_of[file] for file in parts]), None, len(index))
        if counts.max() > 1:
            givers = names[[file for file in parts if counts.argmax() in rows_of[file]]]
            raise ValueError(
                f"{' and '.join(givers)} each give {what} at {index[counts.argmax()]}. Keep it in "
                "only one file."
            )
        if counts.min() == 0:
            other = next(file for file, rows in enumerate(rows_of) if counts.argmin() in rows)
            raise ValueError(
                f"The times do not line up: {names[other]} has a row for {index[counts.argmin()]}, "
                f"but {what} is not given for it in {' or '.join(names[list(parts)])}."
            )
        if isinstance(column, str):
            others[column] = np.empty(len(index))
        for file, values in parts.items():
            whole = others[column] if isinstance(column, str) else loads[:, column]
            whole[rows_of[file]] = values
    return Reading(index, side, loads, np.arange(grid.n_buses), others, None)


def _common_times(readings: list[tuple[str, Reading]]) -> tuple[Any, str | None, list[Array]]:
    """All the times in order, the side of a period that they are, and each file's rows in them."""
    first_name, first = readings[0]
    sides = [reading.side for _, reading in readings if reading.side in ("start", "end")]
    side = sides[0] if sides else first.side
    keys, labels = [], []
    for name, reading in readings:
        if isinstance(reading.index, pd.RangeIndex):
            raise ValueError(f"{name} has no times, so it cannot be joined to the other files.")
        if type(reading.index) is not type(first.index):
            raise ValueError(f"Of {first_name} and {name}, only one has dates to join them by.")
        times = on_same_clock(first.index, reading.index, (first_name, name))
        length = period_length(reading.index)
        own = reading.side if reading.side in ("start", "end") else side
        starts = times - int(own == "end") * length
        # The second pass of a repeated hour follows the whole of the first.
        moments = starts.as_unit("ns").asi8
        keys.append(np.c_[moments // HOUR.value, count_repeats(starts), moments])
        labels.append(starts + int(side == "end") * length)
    _, firsts, rows = np.unique(np.vstack(keys), axis=0, return_index=True, return_inverse=True)
    index = labels[0].append(labels[1:])[firsts].rename(first.index.name)
    lengths = {r.index.freq for _, r in readings if r.index.freq is not None}
    if len(index) == 1 and len(lengths) > 1:
        files = " and ".join(name for name, _ in readings)
        raise ValueError(f"The times do not line up: the periods of {files} differ in length.")
    rows_of = np.split(rows.ravel(), np.cumsum([*map(len, keys)])[:-1])
    return with_freq(index, next(iter(lengths), None)), side, rows_of
