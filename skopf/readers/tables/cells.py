"""A table of cells from any kind of file, and where its header is."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

from skopf.exceptions import DataWarning
from skopf.readers.tables import headings
from skopf.readers.tables.numbers import is_number
from skopf.readers.tables.places import Places
from skopf.readers.tables.scripts import in_latin
from skopf.readers.tables.timestamps import is_timestamp

# The header is looked for among this many rows that are not empty.
_HEAD_ROWS = 100
_UNIT = re.compile(r"\s*(?:in )?[(\[]?[kMG]W(?:[ .*·-]?hr?s?)?(?:/hr?)?[)\]]?\s*", re.IGNORECASE)
_PLACEHOLDERS = {"", "-", "--", "n/a", "n/e", "na", "nan", "null", "#n/a"}


class Row(NamedTuple):
    number: int  # as the user's editor or spreadsheet counts
    cells: list[Any]


class Header(NamedTuple):
    number: int
    labels: list[str]
    n_buses: int
    # The labels that are buses or zones.
    n_places: int
    # Whether its words describe a table of loads, as "time, bus, MW" does.
    is_worded: bool = False
    # The text of the rows above it.
    title: str = ""

    @classmethod
    def of(cls, number: int, labels: list[str], places: Places) -> Header:
        return cls(number, labels, sum(map(places.is_bus, labels)), sum(map(places.knows, labels)))

    @property
    def n_labels(self) -> int:
        return sum(map(bool, self.labels))

    @property
    def is_by_bus(self) -> bool:
        return self.n_buses > 0 and 2 * self.n_buses >= self.n_labels

    @property
    def is_mostly_places(self) -> bool:
        return self.n_places > 0 and 2 * self.n_places >= self.n_labels

    @property
    def is_convincing(self) -> bool:
        is_timed = self.n_places > 0 and any(map(headings.is_about_time, self.labels))
        return self.is_worded or self.is_mostly_places or is_timed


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
    # The cells of a row of units under the header.
    units: tuple[str, ...] = ()
    # Which side of its period a time is, if the file's metadata say.
    side: str | None = None

    def body(self) -> Iterator[Row]:
        """The rows below the header that are not empty, each at least as long as the header."""
        width = len(self.header.labels)
        for row in self.rows():
            if row.number > self.header.number and not is_empty_row(row):
                row.cells.extend([""] * (width - len(row.cells)))
                yield row

    def first_row(self) -> Row:
        if (row := next(self.body(), None)) is None:
            raise ValueError(f"{self.source} has a header but no forecasts.")
        return row

    def filtered(self, is_kept: Callable[[Row], bool]) -> Table:
        return replace(self, rows=lambda: filter(is_kept, self.body()))

    def with_units(self) -> Table:
        """Take a first row of units out of the body."""
        first = next(self.body(), None)
        if first is None or not _is_of_units(units := tuple(map(as_label, first.cells))):
            return self
        return replace(self.filtered(lambda row: row.number > first.number), units=units)

    def heading(self, column: int) -> str:
        """The column's label, with any unit under it."""
        unit = self.units[column] if self.units else ""
        return self.header.labels[column] + (f" ({unit})" if unit else "")

    def check_unheaded(self, row: Row, unheaded: list[int]) -> None:
        """The given columns, and any beyond the header, must be empty."""
        width = len(self.header.labels)
        for column in (*unheaded, *range(width, len(row.cells))):
            if not is_blank(row.cells[column]):
                problem = f"{row.cells[column]!r} is in a column without a heading."
                if self.is_comma_separated and column >= width:
                    problem += " If numbers hold commas, quote them or separate by semicolons."
                raise self.error(row.number, column, problem)

    def warn(self, doubt: str, stacklevel: int) -> None:
        warnings.warn(f"{self.source}: {doubt}", DataWarning, stacklevel=stacklevel + 1)

    def header_error(self, problem: str) -> ValueError:
        row = f", row {self.header.number}" if self.header.number else ""
        return ValueError(f"{self.source}{row}: {problem}")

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


def is_missing(cell: Any) -> bool:
    """Whether a cell is blank, or holds a placeholder such as N/A."""
    return cell is None or str(cell).strip().lower() in _PLACEHOLDERS


def is_unit(text: str) -> bool:
    return _UNIT.fullmatch(in_latin(text)) is not None


def is_empty_row(row: Row) -> bool:
    return all(map(is_blank, row.cells))


def find_header(rows: Iterator[Row], places: Places) -> Header | None:
    """The row that names the most places, down to the first row of numbers; None if all are empty.

    That row of numbers is a candidate itself, as bus ids are numbers too. A row whose words
    describe those below ends the search. Failing both, the widest is returned, for the error to
    point at.
    """
    head = list(islice((row for row in rows if not is_empty_row(row)), _HEAD_ROWS))
    width = max((sum(not is_blank(cell) for cell in row.cells) for row in head), default=0)
    candidates: list[Header] = []
    for position, row in enumerate(head):
        labels = [as_label(cell) for cell in row.cells]
        title = " ".join(label for above in candidates for label in above.labels)
        header = Header.of(row.number, labels, places)._replace(title=title)
        n_timestamps = sum(map(is_timestamp, labels))
        n_values = n_timestamps + sum(map(is_number, labels))
        is_alone = not any(above.is_convincing for above in candidates)
        if is_alone and not n_values and _describes(header, head[position + 1 :][:3], places):
            return header._replace(is_worded=True)
        is_data = 2 * n_values > header.n_labels and 2 * header.n_labels > width
        if not is_data:
            candidates.append(header)
            continue
        has_rival = any(2 * above.n_labels > width for above in candidates)
        if not has_rival or (header.is_mostly_places and not n_timestamps):
            candidates.append(header)
        break
    return max(
        candidates,
        key=lambda header: (not _is_dated_row(header), header.n_places, header.n_labels),
        default=None,
    )


def _is_of_units(labels: Sequence[str]) -> bool:
    has_values = any(is_number(label) or is_timestamp(label) for label in labels)
    return any(map(is_unit, labels)) and not has_values


def _is_dated_row(header: Header) -> bool:
    """Among many remarks, a row of data may have few numbers, and those may be ids of buses."""
    return any(map(is_timestamp, header.labels))


def _describes(header: Header, below: list[Row], places: Places) -> bool:
    """Whether a row heads a table of loads in words, and is not a title above the real header."""
    labels = header.labels
    if below and not labels[0] and is_timestamp(below[0].cells[0]):
        # pandas writes an index that has no name so.
        header = header._replace(labels=(labels := ["time", *labels[1:]]))
    loaded = [i for i, label in enumerate(labels) if headings.is_load(label)]
    has_key = any(headings.is_about_time(x) or headings.says(headings.PLACE, x) for x in labels)
    rows = [[as_label(cell) for cell in row.cells] for row in below]
    rows = [row for row in rows if not _is_of_units(row)]
    if not loaded or not has_key or not rows:
        return False
    first = Header.of(0, rows[0], places)
    names_buses = first.n_buses == first.n_labels > 2
    if not 1 < first.n_labels <= header.n_labels or names_buses:
        return False
    if _is_dated_row(first):
        return True
    is_alike = not any(is_timestamp(label) for row in rows for label in row)
    return (
        is_alike and any(map(is_number, rows[0])) and not any(map(headings.is_about_time, rows[0]))
    )


def as_label(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).replace("\ufeff", "").replace("\u200b", "").strip()


def _letters(column: int) -> str:
    rest, last = divmod(column, 26)
    return (_letters(rest - 1) if rest else "") + chr(ord("A") + last)
