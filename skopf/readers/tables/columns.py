"""Whole columns of a table, and the choice of its rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid.labels import plain_label
from skopf.grid.names import listed
from skopf.readers.tables import headings
from skopf.readers.tables.cells import Table, as_label
from skopf.readers.tables.numbers import CellError, read_each

_SWITCHES = {
    **dict.fromkeys(["1", "true", "on", "yes", "y", "online"], True),
    **dict.fromkeys(["in service", "running", "committed", "available"], True),
    **dict.fromkeys(["out of service", "stopped", "uncommitted", "unavailable", "outage"], False),
    **dict.fromkeys(["0", "false", "off", "no", "n", "offline"], False),
}

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Column:
    table: Table
    position: int
    label: str
    cells: list[Any]
    row_numbers: Sequence[int]

    @property
    def codes(self) -> Array:
        """Each cell's position in ``texts``."""
        return self._factors[0]

    @property
    def texts(self) -> list[str]:
        """The distinct cells as text, in the order in which they first appear."""
        return self._factors[1]

    @cached_property
    def first_rows(self) -> list[int]:
        """Where each of ``texts`` first appears."""
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.codes), prepend=-1)).tolist()

    def read_distinct(self, read: Callable[[list[Any]], Sequence[_T]]) -> Sequence[_T]:
        """Read one cell for each of ``texts``."""
        try:
            return read([self.cells[row] for row in self.first_rows])
        except CellError as error:
            raise self.error(self.first_rows[error.position], str(error)) from None

    def read(self, read: Callable[[list[Any]], Sequence[_T]]) -> list[_T]:
        """Read each distinct cell once, and give the result for every row."""
        values = self.read_distinct(read)
        return [values[code] for code in self.codes.tolist()]

    def read_cells(self, read: Callable[[Any], _T]) -> list[_T]:
        """As `read`, for cells that can be read one by one."""
        return self.read(partial(read_each, read))

    def take(self, is_kept: Array) -> Column:
        if is_kept.all():
            return self
        rows = np.flatnonzero(is_kept).tolist()
        cells, numbers = [self.cells[i] for i in rows], [self.row_numbers[i] for i in rows]
        return replace(self, cells=cells, row_numbers=numbers)

    def error(self, row: int, problem: str) -> ValueError:
        return self.table.error(self.row_numbers[row], self.position, problem)

    def heading_error(self, problem: str) -> ValueError:
        return self.table.error(self.table.header.number, self.position, problem)

    @cached_property
    def _factors(self) -> tuple[Array, list[str]]:
        # Python finds True equal to 1, and a repeated hour equal to itself; their texts differ.
        is_text = set(map(type, self.cells)) <= {str}
        cells = self.cells if is_text else list(map(as_label, self.cells))
        codes, distinct = pd.factorize(np.array(cells, dtype=object))
        merged, texts = pd.factorize(np.array(list(map(as_label, distinct)), dtype=object))
        return merged[codes], texts.tolist()


def empty_columns(
    table: Table, positions: Iterable[int], row_numbers: Sequence[int]
) -> list[Column]:
    """Columns to be filled row by row, which share one list of row numbers."""
    return [Column(table, i, table.header.labels[i], [], row_numbers) for i in positions]


def as_switch(text: str) -> bool | None:
    return _SWITCHES.get(plain_label(text))


def column_headed(table: Table, name: str, option: str) -> int:
    labels = table.header.labels
    for position, label in enumerate(labels):
        if plain_label(label) == plain_label(name):
            return position
    raise ValueError(
        f"{table.source} has no column {name!r}, which was given as {option}=. It has "
        f"{listed([repr(label) for label in labels if label])}."
    )


def select_rows(table: Table, where: dict[str, list[str]], usable: list[int]) -> Table:
    """Keep the rows that ``where`` asks for, or else those that the operator marks as in use."""
    wanted = {
        column_headed(table, name, "where"): set(map(plain_label, values))
        for name, values in where.items()
    }
    marks = [i for i in usable if headings.says(headings.IN_USE, table.header.labels[i])]
    if marks and not wanted:
        return table.filtered(lambda row: as_switch(as_label(row.cells[marks[0]])) is not False)
    if not wanted:
        return table
    selected = table.filtered(
        lambda row: all(plain_label(as_label(row.cells[i])) in kept for i, kept in wanted.items()),
    )
    if next(selected.body(), None) is None:
        raise ValueError(f"{table.source}: no row has the values that where= asks for, {where}.")
    return selected
