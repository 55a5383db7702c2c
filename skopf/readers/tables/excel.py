"""Excel workbooks: .xlsx through calamine, for its speed, and .xls through xlrd."""

from __future__ import annotations

import io
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import datetime, timedelta
from functools import partial, reduce
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

import xlrd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum
from xlrd.compdoc import CompDocError

from skopf._limits import MAX_FILE_BYTES, MAX_VALUES
from skopf.grid.names import listed
from skopf.readers.tables.cells import Row, Table, find_header
from skopf.readers.tables.places import Places

# calamine holds the whole rectangle that a sheet's cells span, at four times the size of a float.
MAX_SHEET_CELLS = MAX_VALUES // 4

_DAMAGE = (
    *(BadZipFile, zlib.error, ElementTree.ParseError, CalamineError, xlrd.XLRDError, CompDocError),
    *(KeyError, IndexError, EOFError, struct.error),
)
_FILLED_CELL_COLUMN = re.compile(rb' r="([A-Z]+)[0-9]+"[^>/]*>')
_FILLED_ROW = re.compile(rb' r="([0-9]+)"[^>/]*>')
_CELL_WITHOUT_RESULT = re.compile(
    rb'<c r="([A-Z]+)([0-9]+)"(?:[^>]* t="e"'
    rb'|(?![^>]* t="str")[^>/]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>)'
)
_NO_RESULT = "#ERROR or uncalculated formula"

_Rows = Callable[[], Iterator[Row]]


def open_workbook(path: Path, places: Places, sheet: str | None, is_zip: bool) -> Table:
    """Open the named sheet, or else the one visible sheet that holds loads."""
    try:
        with ExitStack() as stack:
            book = _Xlsx(path, stack) if is_zip else _Xls(path, stack)
            if sheet is not None and sheet not in book.sheets:
                raise ValueError(
                    f"{path} has no sheet {sheet!r}; it has {listed(map(repr, book.sheets), 50)}."
                )
            tables = {}
            for name in book.visible_sheets if sheet is None else [sheet]:
                rows, n_rows = book.load(name)
                if header := find_header(rows(), places):
                    source, max_rows = f"{path}, sheet {name!r}", n_rows - header.number
                    tables[name] = Table(source, header, rows, max_rows, has_column_letters=True)
    except _DAMAGE as error:
        raise ValueError(
            f"{path} cannot be read as an Excel workbook (.xlsx, .xls). It may be damaged, "
            f"protected by a password or an archive of another kind: {error}"
        ) from error
    if not tables:
        raise ValueError(f"{path} is empty." if sheet is None else f"{path}: {sheet!r} is empty.")
    # A table by bus comes before the sheets that sum it up.
    candidates = [name for name, table in tables.items() if table.header.is_by_bus]
    candidates = candidates or [
        name for name, table in tables.items() if table.header.is_convincing
    ]
    if len(candidates) > 1:
        raise ValueError(
            f"{path} has a table of loads on the sheets {listed(map(repr, candidates))}. "
            f"Choose one, as in sheet={candidates[0]!r}."
        )
    if candidates:
        return tables[candidates[0]]
    return max(tables.values(), key=lambda table: table.header.n_places)


class _Xlsx:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._path = path
        self._archive = stack.enter_context(ZipFile(path))
        size = sum(member.file_size for member in self._archive.infolist())
        if size > MAX_FILE_BYTES:
            raise ValueError(
                f"{path} unpacks to {size:,} bytes; skopf reads up to {MAX_FILE_BYTES:,}. "
                "Save the table as Parquet."
            )
        self._members = _sheet_members(self._archive)
        # From a file object, since calamine would trust the extension of a path.
        self._book = CalamineWorkbook.from_filelike(stack.enter_context(path.open("rb")))
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self.sheets = [s.name for s in sheets]
        self.visible_sheets = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]

    def load(self, name: str) -> tuple[_Rows, int]:
        with self._archive.open(self._members[name]) as xml:
            height, width, failed = _survey(xml)
        if height * width > MAX_SHEET_CELLS:
            raise ValueError(
                f"{self._path}, sheet {name!r} spans {height:,} rows and {width:,} columns; skopf "
                f"reads up to {MAX_SHEET_CELLS:,} cells. Delete any stray cell far from the table."
            )
        cells: list[list[Any]] = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        # calamine gives these as empty, and a whole row of them would be skipped unnoticed.
        for row, column in failed:
            cells.extend([] for _ in range(row + 1 - len(cells)))
            cells[row].extend([""] * (column + 1 - len(cells[row])))
            cells[row][column] = _NO_RESULT
        return partial(_numbered, cells), len(cells)


class _Xls:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._book = stack.enter_context(xlrd.open_workbook(path, logfile=io.StringIO()))
        self.sheets = self._book.sheet_names()
        self.visible_sheets = [sheet.name for sheet in self._book.sheets() if not sheet.visibility]

    def load(self, name: str) -> tuple[_Rows, int]:
        cells = [list(map(self._value, row)) for row in self._book.sheet_by_name(name).get_rows()]
        return partial(_numbered, cells), len(cells)

    def _value(self, cell: xlrd.sheet.Cell) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            if cell.value <= 1:
                return timedelta(days=cell.value)
            return xlrd.xldate_as_datetime(cell.value, self._book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return _NO_RESULT if cell.ctype == xlrd.XL_CELL_ERROR else cell.value


def _sheet_members(archive: ZipFile) -> dict[str, str]:
    """The archive member that holds each sheet."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    members = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        for key, link in sheet.items():
            if key.endswith("}id"):
                target = targets[link]
                members[sheet.attrib["name"]] = target[1:] if target[0] == "/" else f"xl/{target}"
    return members


def _survey(xml: IO[bytes]) -> tuple[int, int, list[tuple[int, int]]]:
    """A sheet's height, width and cells without a result, found without loading it."""
    height, columns, failed, rest = 0, set(), [], b""
    while block := xml.read(2**22):
        text, _, rest = (rest + block).rpartition(b"row>")
        columns.update(_FILLED_CELL_COLUMN.findall(text))
        height = max([height, *map(int, _FILLED_ROW.findall(text))])
        if b' t="e"' in text or b"<f" in text:
            found = _CELL_WITHOUT_RESULT.findall(text)
            failed += [(int(row) - 1, _column_number(column) - 1) for column, row in found]
    return height, max(map(_column_number, columns), default=0), failed


def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)


def _numbered(cells: list[list[Any]]) -> Iterator[Row]:
    for number, row in enumerate(cells, start=1):
        yield Row(number, [_to_second(cell) if type(cell) is datetime else cell for cell in row])


def _to_second(moment: datetime) -> datetime:
    """Times that are filled down a column drift, to the likes of 00:59:59.995."""
    return (moment + timedelta(milliseconds=500)).replace(microsecond=0)
