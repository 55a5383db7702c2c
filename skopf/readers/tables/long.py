"""The long layout: a row for each time and bus or zone, in any order."""

from __future__ import annotations

import re
from array import array
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skopf._limits import check_table_size
from skopf._typing import Array
from skopf.grid.labels import plain_label
from skopf.readers.tables import headings, remarks
from skopf.readers.tables.cells import Table, as_label, is_missing
from skopf.readers.tables.columns import Column, empty_columns
from skopf.readers.tables.conditions import (
    is_condition,
    read_available,
    read_condition_columns,
    refuse_stray_condition,
)
from skopf.readers.tables.delivery import TimeColumns, find_time_columns, role_of
from skopf.readers.tables.headings import says
from skopf.readers.tables.index import rank_by, read_times, undated_times
from skopf.readers.tables.numbers import CellError, NumberFormat, is_number, whole_numbers
from skopf.readers.tables.options import Options
from skopf.readers.tables.places import MissingPlaceError, Places
from skopf.readers.tables.reading import Reading, to_megawatts, with_freq
from skopf.readers.tables.timestamps import is_zone_name, read_clocks

_COUNTS_FORECASTS = re.compile(r"^(?:scenario|sample|step|t)$|time")


@dataclass(frozen=True)
class _Series:
    """The loads that a table follows through time: one for each bus or zone, or several."""

    place: Column
    codes: Array
    labels: list[str]
    ids: list[str]

    def name(self, code: int) -> str:
        load = f", load {self.ids[code]}" if self.ids[code] else ""
        return f"{self.place.label} {self.labels[code]}{load}".strip()

    def error(self, code: int, problem: str) -> ValueError:
        return self.place.error(int(np.argmax(self.codes == code)), problem)


def place_columns(table: Table, places: Places, usable: list[int]) -> list[int]:
    """The columns that may say which bus or zone a row is for; none in the wide layout."""
    labels = table.header.labels
    first_row = next(table.body(), None)
    planted = {i for i in usable if places.is_plant(labels[i])}
    usable = [i for i in usable if i not in planted]
    known = [labels[i] for i in usable if places.knows(labels[i])]
    has_load = any(headings.is_load(labels[i]) for i in usable)
    if first_row is None or len(known) > 1 or (planted and not has_load):
        return []
    firsts = {i: as_label(first_row.cells[i]) for i in usable if labels[i] not in known}
    headed = [i for i in firsts if says(headings.PLACE, labels[i]) and not is_zone_name(firsts[i])]
    if known:  # A bus may be called "load".
        is_long = headings.is_bare_load(known[0])
        return [i for i in headed if is_long and places.knows(firsts[i])]
    named = [i for i, text in firsts.items() if places.knows(text) and not is_number(text)]
    if places.grid.n_renewables and not planted:
        headed += [i for i in firsts if says(headings.PLANT, labels[i])]
    return [i for i in sorted({*headed, *named}) if not is_condition(labels[i], places)]


def read_long(
    table: Table, places: Places, options: Options, usable: list[int], candidates: list[int]
) -> Reading:
    columns = _read_columns(table, usable)
    possible = [column for column in columns if column.position in candidates]
    place = max(possible, key=lambda column: _fit_as_place(column, places))
    is_wanted = np.array([not options.ignores(text) for text in place.texts])[place.codes]
    if not is_wanted.any():
        raise place.heading_error("ignore= leaves none of the rows.")
    columns = [column.take(is_wanted) for column in columns]
    place = next(column for column in columns if column.position == place.position)
    conditions = [column for column in columns if is_condition(column.label, places)]
    planted = [column for column in columns if places.is_plant(column.label)]
    others = [c for c in columns if c.position not in candidates and c not in conditions + planted]
    time_columns = find_time_columns(others, options.time)
    further = [column for column in others if column not in time_columns.roles]
    value = _value_column(further, place, places)
    dropped = [c for c in columns if c is not value and (c in further or c.position in candidates)]
    dropped.remove(place)

    series = _series(place, [c for c in columns if c is not place and c is not value])
    is_empty = np.array([is_missing(cell) for cell in value.cells])
    times = read_times(time_columns, options, is_empty, series.codes)
    remarks.check_remarks(dropped, times is not None, places.grid)
    is_kept = times.is_kept if times and times.is_kept.any() else np.ones(len(is_empty), bool)
    value, conditions = value.take(is_kept), [column.take(is_kept) for column in conditions]
    planted = [column.take(is_kept) for column in planted]
    series = _Series(place.take(is_kept), series.codes[is_kept], series.labels, series.ids)
    look_ahead = (column.cells for column in [value, *planted, *conditions])
    numbers = NumberFormat(look_ahead, options.decimal, table.is_comma_separated)
    try:
        megawatts = numbers.read(value.cells)
    except CellError as error:
        raise value.error(error.position, str(error)) from None

    rank, names = (times.rank, times.index) if times else _undated_rows(time_columns, len(is_kept))
    # A counter that never recurs only numbers the rows.
    counters = [c for c in time_columns.with_role("counter") if len(c.texts) < len(c.cells)]
    rivals = [*time_columns.with_role("issue", "length"), *dropped, *counters]
    rivals = [column.take(is_kept) for column in rivals]
    _check_repeats(series, rank, names, rivals)
    row_of_time = np.unique(rank, return_index=True)[1]
    check_table_size(len(row_of_time), len(series.labels), "forecasts")
    values = np.full((len(row_of_time), len(series.labels)), np.nan)
    values[rank, series.codes] = megawatts
    if times:
        times = replace(times, index=names[row_of_time])
    else:
        times = undated_times(time_columns, options, row_of_time)
    values = to_megawatts(values, [value.position], dropped, table, times, places, options)
    of_plants = [i for i, label in enumerate(series.labels) if places.is_plant(label)]
    _check_rows(values, series, names[row_of_time], of_plants)
    loads, buses, warning = _to_buses(values, series, names[row_of_time], value, places, of_plants)
    available = [values[:, of_plants]]
    for column in planted:
        own = read_available(column, numbers, rank)[:, None]
        available.append(to_megawatts(own, [column.position], [], table, times, places, options))
    labels = [*(series.labels[i] for i in of_plants), *(column.label for column in planted)]
    try:
        given = places.plants.columns(labels, np.hstack(available))
    except CellError as error:
        raise ValueError(f"{table.source}: {error}") from None
    given |= read_condition_columns(conditions, numbers, places.grid, rank, options.free_statuses)
    index = with_freq(times.index, times.length or options.period)
    return Reading(index, times.side, loads, buses, given, warning)


def _read_columns(table: Table, usable: list[int]) -> list[Column]:
    labels = table.header.labels
    loaded = [i for i in usable if headings.is_bare_load(labels[i])]
    first_row = table.first_row()
    headed = [i for i in usable if labels[i] or role_of("", first_row.cells[i])]
    unheaded = sorted(set(usable) - set(headed))
    columns = empty_columns(table, headed, row_numbers := array("q"))
    # Times and places recur, and one copy of each saves most of the memory.
    texts: dict[str, str] = {}
    recurring = [column for column in columns if column.position not in loaded]
    varying = [column for column in columns if column.position in loaded]
    for row in table.body():
        table.check_unheaded(row, unheaded)
        row_numbers.append(row.number)
        for column in recurring:
            cell = row.cells[column.position]
            column.cells.append(texts.setdefault(cell, cell) if type(cell) is str else cell)
        for column in varying:
            column.cells.append(row.cells[column.position])
    return columns


def _fit_as_place(column: Column, places: Places) -> tuple[bool, int, bool, int]:
    is_known = places.is_zone if places.has_given_zones else places.knows
    has_names = not all(map(is_number, column.texts))
    n_known = sum(map(is_known, column.texts))
    # Numbers of zones may be those of buses by chance, so a column of buses comes first.
    is_plain = says(headings.BUS, column.label) or has_names
    # Beside a column of plants, one of buses only says where they are.
    return any(map(places.is_plant, column.texts)), n_known, is_plain, len(column.texts)


def _value_column(further: list[Column], place: Column, places: Places) -> Column:
    further = [column for column in further if not says(headings.LOAD_ID, column.label)]
    plain = [column for column in further if headings.is_bare_load(column.label)]
    # The one column headed as a load is taken at its word, so that a faulty cell is pointed at.
    numeric = [c for c in further if plain == [c] or remarks.holds_numbers(c)]
    if len(numeric) > 1 and len(plain) == 1 and not remarks.holds_numbers(plain[0]):
        numeric.remove(plain[0])
    fits = headings.is_output if any(map(places.is_plant, place.texts)) else headings.is_load
    loads = [c for c in numeric if c in plain] or [c for c in numeric if fits(c.label)]
    if not loads:
        raise place.table.header_error(
            f"there is a row for each {place.label!r}, but no column is headed as a load in MW, "
            f"such as 'MW' or 'load'. {places.advice(numeric[0].label if numeric else 'North')}"
        )
    if unknown := [column for column in numeric if column is not loads[0]]:
        refuse_stray_condition(unknown[0], places.grid)
        labels = [column.label for column in unknown]
        raise unknown[0].heading_error(remarks.choice_of_columns(loads[0].label, labels))
    return loads[0]


def _series(place: Column, others: list[Column]) -> _Series:
    if "" in place.texts:
        raise place.error(place.first_rows[place.texts.index("")], "the cell is empty.")
    # 12 and 12.0 are one bus.
    codes = pd.factorize(np.array([plain_label(text) for text in place.texts]))[0][place.codes]
    ids = [
        column
        for column in others
        if (says(headings.LOAD_ID, column.label) or headings.words(column.label) == "load")
        # A plain "id" that never recurs numbers the rows.
        and (headings.words(column.label) != "id" or len(column.texts) < len(column.cells))
        and remarks.telling_apart([column], codes)
    ]
    if ids:
        codes = pd.factorize(codes * len(ids[0].texts) + ids[0].codes)[0]
    rows = np.unique(codes, return_index=True)[1]
    labels = [place.texts[code] for code in place.codes[rows]]
    return _Series(
        place, codes, labels, [ids[0].texts[ids[0].codes[i]] if ids else "" for i in rows]
    )


def _undated_rows(columns: TimeColumns, n_rows: int) -> tuple[Array, pd.Index]:
    """The forecast that each row belongs to, by the columns that count them, and its name."""
    keys = columns.with_role("year", "month", "day", "hour", "minute", "period", "clock")
    keys = [c for c in columns.with_role("counter") if says(_COUNTS_FORECASTS, c.label)] + keys
    if not keys:
        return np.zeros(n_rows, dtype=int), pd.Index(["the forecast"] * n_rows)
    rank = rank_by(*map(_order, keys))
    parts = [[f"{key.label} {as_label(cell)}" for cell in key.cells] for key in keys]
    return rank, pd.Index([", ".join(name) for name in zip(*parts, strict=True)])


def _order(column: Column) -> list[int] | list[float]:
    if all(map(str.isdecimal, column.texts)):
        return column.read(whole_numbers)
    return [since_midnight.total_seconds() for since_midnight, _ in column.read(read_clocks)]


def _check_repeats(series: _Series, rank: Array, names: pd.Index, rivals: list[Column]) -> None:
    pairs = rank * len(series.labels) + series.codes
    if not (repeats := pd.Index(pairs).duplicated()).any():
        return
    row = int(repeats.argmax())
    first = series.place.row_numbers[int(np.argmax(pairs == pairs[row]))]
    found = remarks.telling_apart(rivals, pairs)
    raise series.place.error(
        row,
        f"{series.name(series.codes[row])} is given twice for {names[row]}, here and in row "
        f"{first}. {remarks.choice_of_rows(*found) if found else 'Remove one of the two.'}",
    )


def _to_buses(
    values: Array,
    series: _Series,
    times: pd.Index,
    value: Column,
    places: Places,
    planted: list[int],
) -> tuple[Array, Array, str | None]:
    table, labels = series.place.table, series.labels
    known: list[int] = []
    try:
        kind, warning = places.kind_of(labels, series.place.label)
        known = [i for i, label in enumerate(labels) if places.test_for(kind)(label)]
        others = [
            i
            for i in sorted(set(range(len(labels))) - {*known, *planted})
            if not remarks.sums_plants(labels[i], values[:, i], values[:, planted])
            or not headings.is_load(labels[i])
        ]
        is_total = not known and len(others) == 1 and not places.has_given_zones
        if is_total and _names_system(labels[others[0]], series, value, bool(planted)):
            known, spread = others, places.spread_totals([labels[others[0]]])
            _check_rows(values, series, times, known)
        else:
            _check_rows(values, series, times, known)
            _check_totals(values, series, known, others, places)
            spread = places.spread([labels[i] for i in known], kind, [series.ids[i] for i in known])
        loads = spread.to_buses(values if len(known) == len(labels) else values[:, known])
        return loads, spread.buses, warning
    except CellError as error:
        raise series.error(known[error.position], str(error)) from None
    except MissingPlaceError as error:
        raise ValueError(f"{table.source}: {error}") from None


def _names_system(label: str, series: _Series, value: Column, has_plants: bool) -> bool:
    """Whether a table's one load is that of the whole system."""
    if has_plants:
        return headings.is_bare_load(label)
    is_of_bus = says(headings.BUS, series.place.label)
    return headings.is_whole_system(label) or (
        headings.is_whole_system(value.label) and not is_of_bus
    )


def _check_rows(values: Array, series: _Series, times: pd.Index, known: list[int]) -> None:
    """Each of these needs a row at each time."""
    parts = values[:, known]
    if np.isnan(parts).any():
        time, part = np.argwhere(np.isnan(parts))[0]
        raise ValueError(
            f"{series.place.table.source} has no row for {series.name(known[part])} at "
            f"{times[time]}, though it has rows for other times. Add it, with 0 only if that is "
            "its value."
        )


def _check_totals(
    values: Array, series: _Series, known: list[int], others: list[int], places: Places
) -> None:
    """Any other place must be the total of those that are known."""
    parts = values[:, known]
    unknown = [
        i for i in others if not known or remarks.misfit_of_total(values[:, i], parts) is not None
    ]
    # A total is off whenever one of its parts is unknown, so the part is to blame.
    unknown = [i for i in unknown if not headings.is_whole_system(series.labels[i])] or unknown
    if unknown:
        labels = list(dict.fromkeys(series.labels[i] for i in unknown))
        raise series.error(unknown[0], places.stranger(labels[0], f"ignore={labels[:10]}"))
