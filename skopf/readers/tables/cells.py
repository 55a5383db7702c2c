"""A table of cells from any kind of file, and where its header is."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from skopf.grid.labels import BusMatcher
from skopf.readers.tables.numbers import is_number
from skopf.readers.tables.timestamps import is_timestamp

# The header is looked for among this many rows that are not empty.
_HEAD_ROWS = 100


class Row(NamedTuple):
    number: int  # as the user's editor or spreadsheet counts
    cells: list[Any]


class Header(NamedTuple):
    number: int
    labels: list[str]
    n_buses: int

    @property
    def n_labels(self) -> int:
        return sum(map(bool, self.labels))

    @property
    def is_convincing(self) -> bool:
        return self.n_buses > 0 and 2 * self.n_buses >= self.n_labels


@dataclass(frozen=True)
class Table:
    """Rows that can be streamed more than once, so that only the result is held whole."""

    source: str
    header: Header
    rows: Callable[[], Iterator[Row]]
    # At least the number of rows of numbers below the header.
    max_rows: int
    has_column_letters: bool = False
    is_comma_separated: bool = False

    def body(self) -> Iterator[Row]:
        """The rows below the header that are not empty, each at least as long as the header."""
        width = len(self.header.labels)
        for row in self.rows():
            if row.number > self.header.number and not is_empty_row(row):
                row.cells.extend([""] * (width - len(row.cells)))
                yield row

    def column_name(self, column: int) -> str:
        return _letters(column) if self.has_column_letters else str(column + 1)

    def error(self, row: int, column: int, problem: str) -> ValueError:
        """An error that points at a cell. Row 0 is the header of a file that has no header row."""
        place = f"{f'row {row}, ' if row else ''}column {self.column_name(column)}"
        labels = self.header.labels
        if row != self.header.number and column < len(labels) and labels[column]:
            place += f" (headed {labels[column]!r})"
        return ValueError(f"{self.source}, {place}: {problem}")


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def is_empty_row(row: Row) -> bool:
    return all(map(is_blank, row.cells))


def find_header(rows: Iterator[Row], buses: BusMatcher) -> Header | None:
    """The row that names the most buses, down to the first row of numbers; None if all are empty.

    That row of numbers is a candidate itself, as bus ids are numbers too. Where no row names a
    bus, the widest is returned, for the error to point at.
    """
    head = list(islice((row for row in rows if not is_empty_row(row)), _HEAD_ROWS))
    width = max((sum(not is_blank(cell) for cell in row.cells) for row in head), default=0)
    candidates: list[Header] = []
    for row in head:
        labels = [_label(cell) for cell in row.cells]
        header = Header(row.number, labels, sum(map(buses.knows, labels)))
        n_timestamps = sum(map(is_timestamp, labels))
        n_values = n_timestamps + sum(map(is_number, labels))
        is_data = 2 * n_values > header.n_labels and 2 * header.n_labels > width
        if not is_data:
            candidates.append(header)
            continue
        has_rival = any(2 * above.n_labels > width for above in candidates)
        if not has_rival or (header.is_convincing and not n_timestamps):
            candidates.append(header)
        break
    return max(candidates, key=lambda header: (header.n_buses, header.n_labels), default=None)


def _label(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).replace("\ufeff", "").replace("\u200b", "").strip()


def _letters(column: int) -> str:
    rest, last = divmod(column, 26)
    return (_letters(rest - 1) if rest else "") + chr(ord("A") + last)
