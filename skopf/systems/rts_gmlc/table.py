"""One CSV file of the folder. Each fault names the file, and the line and column if it has them."""

from __future__ import annotations

import csv
import io
import re
from copy import copy
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from skopf._limits import check_file_size
from skopf._typing import Array
from skopf.readers.grids.text import read_text, respelled
from skopf.readers.tables.numbers import WHOLE_NUMBER, CellError, NumberFormat
from skopf.readers.tables.remarks import SUMMARY

_SEPARATORS = ",;\t|"
_EMPTY = ("", "NA", "N/A", "#N/A", "NaN", "nan")


def locate(folder: Path, name: str) -> Path:
    """The path as Windows would find it: RTS-GMLC's own pointers differ from its files in case."""
    path = folder
    for part in Path(PureWindowsPath(name).as_posix()).parts:
        if path.is_dir() and not (path / part).exists():
            part = next((p.name for p in path.iterdir() if p.name.lower() == part.lower()), part)
        path /= part
    return path


class Table:
    """Its header is the first line that has one of the ``keys``. Headings match in any case."""

    def __init__(self, path: Path, *keys: str, all_numbers: bool = False) -> None:
        self.name = path.name
        if not path.is_file():
            raise FileNotFoundError(f"The system needs the file {path}, which is missing.")
        check_file_size(path)
        try:
            text = respelled(read_text(path))
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None
        lines = dict(enumerate(text.split("\n"), start=1))
        lines = {n: line for n, line in lines.items() if line.strip(_SEPARATORS + ' "')}
        start, separator = self._find_header(lines, keys)
        lines = {n: line for n, line in lines.items() if n >= start}
        self._headings = headings = self._checked_headings(lines, separator)
        self._cells = pd.read_csv(
            io.StringIO("\n".join(list(lines.values())[1:])),
            sep=separator,
            names=range(len(headings)),
            skipinitialspace=True,
            # pandas is far faster, but can be trusted only where the decimal mark is a point.
            dtype=None if all_numbers and separator == "," else str,
            na_filter=False,
            low_memory=False,
        ).set_axis(list(lines)[1:])
        self._columns = {_folded(heading): i for i, heading in enumerate(headings) if heading}
        rows = self._cells.itertuples(index=False)
        self._format = NumberFormat(rows, None, is_comma_separated=separator == ",")

    def __len__(self) -> int:
        return len(self._cells)

    def __contains__(self, column: str) -> bool:
        return _folded(column) in self._columns

    def __getitem__(self, rows: Any) -> Table:
        part = copy(self)
        part._cells = self._cells.iloc[rows]
        return part

    def other_columns(self, known: Array) -> list[str]:
        folded = {"", *map(_folded, known)}
        return [heading for heading in self._headings if _folded(heading) not in folded]

    def labels(self, column: str, default: str | None = None) -> Array:
        """Text, in which 1.0 is 1. Without a default, the column and each cell must be there."""
        if default is not None and column not in self:
            return np.full(len(self), default, object)
        labels = np.array([_plain(cell) or default for cell in self._column(column)], object)
        self.require([label is not None for label in labels], column, "the cell is empty")
        return labels

    def names(self, column: str) -> Array:
        names = self.labels(column)
        self.require(~pd.Index(names).duplicated(), column, "{!r} appears more than once")
        is_entry = [not SUMMARY.fullmatch(name.rstrip(":")) for name in names]
        self.require(is_entry, column, "{!r} seems to sum up other rows, so remove it")
        return names

    def positions(self, column: str, names: Array, file: str) -> Array:
        """The row of another file that each cell refers to."""
        found = pd.Index(names).get_indexer(self.labels(column))
        self.require(found >= 0, column, f"{file} has no {{!r}}")
        return found

    def numbers(self, column: str, default: float | None = None, least: float = -np.inf) -> Array:
        """Finite numbers. Without a default, the column and each cell must be there."""
        if default is not None and column not in self:
            return np.full(len(self), default, float)
        cells, given = self._column(column), np.ones(len(self), bool)
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(float)
            self.require(np.isfinite(values), column, "{} is not a finite number")
        else:
            text = cells.astype(str).str.strip()
            given = ~text.isin(_EMPTY).to_numpy()
            self.require(given | (default is not None), column, "the cell has no number")
            values = np.full(len(self), default, float)
            try:
                values[given] = self._format.read(text[given].tolist())
            except CellError as error:
                # The advice after the first sentence is about the options of read_forecasts.
                fault = str(error).partition(" Give the decimal mark")[0].rstrip(".")
                raise self.error(np.flatnonzero(given)[error.position], column, fault) from None
        self.require(~given | (values >= least), column, f"{{}} is below {least:g}")
        return values

    def require(self, valid: Any, column: str, fault: str) -> None:
        """``fault`` may have a place for the first cell that is not valid."""
        if not np.all(valid):
            row = int(np.argmin(valid))
            cell = _plain(self._column(column).iloc[row]) if column in self else ""
            raise self.error(row, column, fault.format(cell))

    def error(self, row: int, column: str, fault: str) -> ValueError:
        return ValueError(f"{self.name}, line {self._cells.index[row]}, {column!r}: {fault}.")

    def _column(self, column: str) -> pd.Series:
        if column not in self:
            raise ValueError(f"{self.name} has no column {column!r}.")
        return self._cells[self._columns[_folded(column)]]

    def _find_header(self, lines: dict[int, str], keys: tuple[str, ...]) -> tuple[int, str]:
        wanted = set(map(_folded, keys))
        for number, line in lines.items():
            cells = re.split(f"[{_SEPARATORS}]", line.replace('"', ""))
            if not wanted.isdisjoint(map(_folded, cells)):
                return number, max(_SEPARATORS, key=line.count)
        raise ValueError(f"{self.name} has no column {keys[0]!r}.")

    def _checked_headings(self, lines: dict[int, str], separator: str) -> list[str]:
        """pandas would fill up a row that was cut short, and rename a repeated heading."""
        headings: list[str] = []
        for number, line in lines.items():
            width = line.count(separator) + 1
            if '"' in line or not headings:
                if line.count('"') % 2:
                    raise ValueError(f"{self.name}, line {number}: a quotation mark is left open.")
                try:
                    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                except csv.Error as error:
                    raise ValueError(f"{self.name}, line {number}: {error}.") from None
                width, headings = len(cells), headings or [cell.strip() for cell in cells]
            if width != len(headings):
                raise ValueError(
                    f"{self.name}, line {number}: there are {width} cells for {len(headings)} "
                    "headings."
                )
        named = pd.Index([heading for heading in headings if heading])
        if (repeated := named.map(_folded).duplicated()).any():
            raise ValueError(f"{self.name} has the column {named[repeated][0]!r} more than once.")
        return headings


def _plain(cell: Any) -> str:
    text = str(cell).strip()
    return whole[1] if (whole := WHOLE_NUMBER.fullmatch(text)) else text


def _folded(heading: str) -> str:
    return " ".join(_plain(heading).casefold().split())
