"""The wide layout: a row for each forecast, and a column for each bus or zone, or one total."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from skopf._limits import check_table_size
from skopf._typing import Array
from skopf.grid.names import listed
from skopf.readers.tables import headings, remarks
from skopf.readers.tables.cells import Row, Table, is_blank, is_missing
from skopf.readers.tables.columns import Column, empty_columns
from skopf.readers.tables.conditions import (
    is_condition,
    read_condition_columns,
    refuse_stray_condition,
)
from skopf.readers.tables.delivery import TimeColumns, find_time_columns, role_of
from skopf.readers.tables.index import Times, read_times, undated_times
from skopf.readers.tables.numbers import CellError, NumberFormat
from skopf.readers.tables.options import Options
from skopf.readers.tables.places import MissingPlaceError, Places
from skopf.readers.tables.reading import Reading, to_megawatts, with_freq

_SAMPLE = re.compile(r"^(?:scenario|sample)$")


def read_wide(table: Table, places: Places, options: Options, usable: list[int]) -> Reading:
    """``usable`` are the columns that are not ignored."""
    labels = table.header.labels
    try:
        kind, warning = places.kind_of([labels[i] for i in usable])
    except MissingPlaceError as error:
        raise table.header_error(str(error)) from None
    named = [i for i in usable if places.test_for(kind)(labels[i])]
    planted = [i for i in usable if places.is_plant(labels[i])]
    demanded = named or _total_column(table, places, usable, planted)
    loaded = demanded + planted
    first_row = table.first_row()
    rest = sorted(set(usable) - set(loaded))
    headed = [i for i in rest if labels[i] or role_of("", first_row.cells[i])]
    conditional = [i for i in headed if is_condition(labels[i], places)]
    look_ahead = ([row.cells[i] for i in loaded + conditional] for row in table.body())
    numbers = NumberFormat(look_ahead, options.decimal, table.is_comma_separated)
    row_numbers: list[int] = []
    others = empty_columns(table, headed, row_numbers)
    values, empty = _read_rows(table, places, loaded, others, row_numbers, numbers, rest)

    conditions = [column for column in others if column.position in conditional]
    others = [column for column in others if column.position not in conditional]
    time_columns = find_time_columns(others, options.time)
    is_empty = np.isin(np.arange(len(values)), list(empty))
    times = read_times(time_columns, options, is_empty)
    is_kept = times.is_kept if times else np.ones(len(values), bool)
    if (is_empty & is_kept).any() or not is_kept.any():
        raise empty[int((is_empty & is_kept).argmax())]
    values = values[is_kept] if empty else values

    further = [column.take(is_kept) for column in others if column not in time_columns.roles]
    numeric = [column for column in further if remarks.holds_numbers(column)]
    dropped = [column for column in further if column not in numeric]
    remarks.check_remarks(dropped, times is not None, places.grid)
    demand, available = np.hsplit(values, [len(demanded)])
    if demanded and not named and remarks.sums_plants(labels[loaded[0]], demand[:, 0], available):
        demanded, loaded, values, demand = [], planted, available, demand[:, :0]
    total_label = labels[demanded[0]] if demanded and not named else None
    _check_totals(numeric, demand, available, numbers, places, total_label)
    if times:
        _check_repeats(times, time_columns, dropped, is_total=not named)
    if _ends_in_totals(values):
        raise table.error(
            row_numbers[-1], loaded[0], "the row is the sum of those above. Remove it."
        )
    times = times or undated_times(time_columns, options, np.arange(len(values)))
    values = to_megawatts(values, loaded, dropped, table, times, places, options)
    demand, available = np.hsplit(values, [len(demanded)])
    try:
        plants = places.plants.columns([labels[i] for i in planted], available)
    except CellError as error:
        raise table.error(table.header.number, planted[error.position], str(error)) from None
    try:
        names = [labels[i] for i in demanded]
        spread = places.spread_totals(names) if total_label else places.spread(names, kind)
        loads = spread.to_buses(demand)
    except CellError as error:
        raise table.error(table.header.number, loaded[error.position], str(error)) from None
    except MissingPlaceError as error:
        raise table.header_error(
            str(error).replace("nothing is given", "there is no column")
        ) from None
    conditions = [column.take(is_kept) for column in conditions]
    given = read_condition_columns(
        conditions, numbers, places.grid, np.arange(len(loads)), options.free_statuses
    )
    index = with_freq(times.index, times.length or options.period)
    return Reading(index, times.side, loads, spread.buses, plants | given, warning)


def _total_column(table: Table, places: Places, usable: list[int], planted: list[int]) -> list[int]:
    """The column of the system's load, where no bus or zone is named. A part may have none."""
    labels, grid = table.header.labels, places.grid
    totals = [i for i in usable if headings.is_bare_load(labels[i]) and i not in planted]
    if totals:
        return [max(totals, key=lambda i: headings.is_whole_system(labels[i]))]
    if planted or (places.is_part and any(is_condition(labels[i], places) for i in usable)):
        return []
    unknown = [labels[i] for i in usable if labels[i] and not headings.is_about_time(labels[i])]
    unknown = [label for label in unknown if not is_condition(label, places)]
    where = f"row {table.header.number}" if table.header.number else "the header"
    raise ValueError(
        f"{table.source}: {where} ({', '.join(repr(x[:20]) for x in labels[:4])}) names no bus or "
        f"zone of {grid.name}, and no total load. Name each column by its bus's id (such as "
        f"{listed(grid.bus_ids[:3])}) or name, or name a single column 'Total'. "
        f"{places.advice(unknown[0] if unknown else 'North')}"
    )


def _read_rows(
    table: Table,
    places: Places,
    loaded: list[int],
    others: list[Column],
    row_numbers: list[int],
    numbers: NumberFormat,
    rest: list[int],
) -> tuple[Array, dict[int, ValueError]]:
    """Read the loads and fill the other columns. Rows without loads come with their error."""
    check_table_size(table.max_rows, places.grid.n_buses, "forecasts")
    unheaded = sorted(set(rest) - {column.position for column in others})
    ids = places.ids_of([table.header.labels[i] for i in loaded])
    values, empty = np.zeros((table.max_rows, len(loaded))), {}
    for count, row in enumerate(table.body()):
        cells = [row.cells[column] for column in loaded]
        table.check_unheaded(row, unheaded)
        try:
            read = numbers.read(cells)
        except CellError as error:
            fault = table.error(row.number, loaded[error.position], str(error))
            # Only its time can excuse an empty row, and a time has digits.
            if not all(map(is_missing, cells)) or not _has_digit(row):
                raise fault from None
            empty[count] = fault
        else:
            if ids is not None and read[0] == ids[0] and (read == ids).all():
                raise table.error(
                    row.number, loaded[0], "the row repeats the buses' ids. Remove it."
                )
            values[count : count + 1] = read
        row_numbers.append(row.number)
        for column in others:
            column.cells.append(row.cells[column.position])
    return values[: len(row_numbers)], empty


def _has_digit(row: Row) -> bool:
    return any(not is_blank(cell) and any(map(str.isdigit, str(cell))) for cell in row.cells)


def _check_totals(
    columns: list[Column],
    values: Array,
    available: Array,
    numbers: NumberFormat,
    places: Places,
    total_label: str | None,
) -> None:
    """A further column of numbers must be the total. ``total_label`` heads the one load, if so."""
    misfits = {}
    for column in columns:
        try:
            total = numbers.read(column.cells)
        except CellError:
            misfits[column] = ""
            continue
        if remarks.sums_plants(column.label, total, available):
            continue
        if not values.size:
            misfits[column] = ""
        elif (row := remarks.misfit_of_total(total, values)) is not None:
            detail = f" (row {column.row_numbers[row]}: {total[row]:g}, not {values[row].sum():g})"
            misfits[column] = detail if headings.is_whole_system(column.label) else ""
    if not misfits:
        return
    # A total is off whenever one of its parts is unknown, so the part is to blame.
    unknown = [column for column in misfits if not misfits[column]] or list(misfits)
    first = unknown[0]
    refuse_stray_condition(first, places.grid)
    dropping = f"ignore={[column.label for column in unknown[:10]]}"
    if places.knows(first.label):
        raise first.heading_error(f"the table mixes buses and zones. Drop one kind: {dropping}.")
    if total_label and headings.is_bare_load(first.label):
        labels = [column.label for column in unknown]
        raise first.heading_error(remarks.choice_of_columns(total_label, labels))
    raise first.heading_error(places.stranger(first.label, dropping, misfits[first]))


def _check_repeats(
    times: Times, columns: TimeColumns, dropped: list[Column], is_total: bool
) -> None:
    """Rows for one time must not differ in kind, as forecasts and actuals or two areas do."""
    repeats = pd.Index(times.rank).duplicated()
    if not repeats.any():
        return
    counters = [column.take(times.is_kept) for column in columns.with_role("counter", "issue")]
    samples = [column for column in counters if headings.says(_SAMPLE, column.label)]
    if samples:
        return
    suspects = [column for column in dropped if not headings.says(_SAMPLE, column.label)]
    suspects += [column.take(times.is_kept) for column in columns.with_role("length")]
    if found := remarks.telling_apart(suspects + (counters if is_total else []), times.rank):
        column, row = found
        raise column.error(
            row,
            f"{times.index[row]} has several rows, which differ in {column.label!r}. "
            f"{remarks.choice_of_rows(column, row)} If each row is a forecast of the whole load, "
            f"and all are wanted, pass ignore={column.label!r}.",
        )


def _ends_in_totals(loads: Array) -> bool:
    # Among fewer rows, it could be a ramp such as 10, 20, 30.
    if np.count_nonzero(loads.any(axis=1)) <= 3:
        return False
    return np.allclose(loads[:-1].sum(axis=0), loads[-1], rtol=1e-4)
