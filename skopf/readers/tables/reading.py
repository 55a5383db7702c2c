"""What a table says, in whichever layout."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.inputs.time_index import HOUR
from skopf.inputs.times import period_length
from skopf.readers.tables import headings
from skopf.readers.tables.cells import Table, is_unit
from skopf.readers.tables.columns import Column
from skopf.readers.tables.index import Times
from skopf.readers.tables.options import Options
from skopf.readers.tables.places import Places
from skopf.readers.tables.scripts import in_latin, is_foreign

_NET_LOAD = re.compile(r"\b(?:net|residual) ?(?:load|demand)")
_CLOSING_MW = re.compile(r"mw[)\]]?$", re.IGNORECASE)
_LIKE_ENERGY = re.compile(r"energ|volume")


class Reading(NamedTuple):
    index: Any
    side: str | None
    # MW, in the grid's bus order.
    loads: Array
    # The positions of the buses that the table gives.
    buses: Array
    # Conditions, and what plants have available, by the labels that skopf gives them.
    others: dict[str, Array]
    warning: str | None


def with_freq(index: Any, stated: Any) -> Any:
    """Even times get a ``freq``, which tells the periods' length even of one row."""
    if isinstance(index, pd.RangeIndex):
        return index
    length = stated if len(index) == 1 else index[1] - index[0]
    if length and (len(index) == 1 or timedelta(0) < length <= HOUR):
        with suppress(ValueError):
            return type(index)(index, freq=length)
    return index


def to_megawatts(
    values: Array,
    loaded: list[int],
    remarks: list[Column],
    table: Table,
    times: Times,
    places: Places,
    options: Options,
) -> Array:
    """``loaded`` are the table's columns that the values come from."""
    is_energy = _energy_columns(table, loaded, remarks, places)
    if places.grid.n_renewables:
        _warn_of_net_load(table, loaded, places)
    if is_energy.any():
        return values / np.where(is_energy, _hours(table, times, options.period), 1)
    heads = in_latin(" ".join(map(table.heading, loaded))).casefold()
    # A title may give the unit, but it may as well speak of something else.
    hints = "mw" not in heads and (
        _LIKE_ENERGY.search(heads) or headings.is_energy(table.header.title)
    )
    doubt = "the table mentions energy" if hints else _unknown_unit(table, loaded, remarks, places)
    index = with_freq(times.index, times.length or options.period)
    if doubt and not isinstance(index, pd.RangeIndex) and period_length(index) < HOUR:
        table.warn(
            f"{doubt}, but the loads were read as MW. If they are MWh, say so in their headings, "
            "as in 'Total (MWh)'.",
            stacklevel=5,
        )
    return values


def _unknown_unit(
    table: Table, loaded: list[int], remarks: list[Column], places: Places
) -> str | None:
    """The doubt that words in another script raise, where they stand in the place of a unit."""
    texts = [
        column.texts[0]
        for column in remarks
        if len(column.texts) == 1
        and ("unit" in column.label.casefold() or "MW" in in_latin(column.texts[0]))
    ]
    for column in loaded:
        label, heading = table.header.labels[column], table.heading(column)
        if not heading.isascii():
            texts.append(heading.removeprefix(label) if places.knows(label) else heading)
    for text in texts:
        if is_foreign(in_latin(text)) and not _CLOSING_MW.search(in_latin(text)):
            return f"{text.strip()!r} may give a unit that skopf does not know"
    return None


def _warn_of_net_load(table: Table, loaded: list[int], places: Places) -> None:
    labels = (table.header.labels[column] for column in loaded)
    if net := [x for x in labels if headings.says(_NET_LOAD, x) and not places.is_plant(x)]:
        table.warn(
            f"{net[0]!r} was read as the load before the renewables of {places.grid.name}. If "
            "their output has already been subtracted from it, it counts twice.",
            stacklevel=6,
        )


def _energy_columns(
    table: Table, loaded: list[int], remarks: list[Column], places: Places
) -> Array:
    """Whether each column of loads is in MWh. A unit other than that or MW is an error."""
    units = {text.casefold() for c in remarks for text in c.texts if is_unit(text)}
    if len(set(map(headings.is_energy, units))) > 1:
        raise table.header_error("some rows are in MW and others in MWh. Convert them to one.")
    for column in loaded:
        # A place's own name may look like a unit, as "KW Nord" does.
        label = table.header.labels[column]
        start = len(label) if places.is_bus(label) or places.is_plant(label) else 1
        if unit := headings.OTHER_UNIT.search(table.heading(column), start):
            problem = f"loads must be in MW or MWh, not {unit[0]}. Convert them."
            raise table.error(table.header.number, column, problem)
    texts = (" ".join([table.heading(column), *units]) for column in loaded)
    return np.array([headings.is_energy(text) for text in texts], bool)


def _hours(table: Table, times: Times, given: timedelta | None) -> float:
    """The hours over which each row's MWh were drawn."""
    index, stated = times.index, times.length
    steps = [] if isinstance(index, pd.RangeIndex) else index.unique().sort_values().diff().unique()
    # Longer steps are gaps, or the rows may be totals of days.
    seen = {stated} if stated is not None else {step for step in steps[1:] if step <= HOUR}
    lengths = {given} if given and given in seen and len(seen) > 1 else seen | ({given} - {None})
    if len(lengths) != 1 or not (length := lengths.pop()):
        raise table.header_error(
            "the loads are in MWh, but the table and the options do not show one length for the "
            "periods. If all rows have one length, give it as period=. Otherwise convert the "
            "loads to MW."
        )
    return length / HOUR
