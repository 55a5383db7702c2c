"""Delimited text, in whichever encoding and with whichever separator."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Generator
from contextlib import closing
from functools import partial
from itertools import chain, islice
from pathlib import Path

from skopf.readers.encoding import marked_encoding
from skopf.readers.tables.cells import Header, Row, Table, find_header
from skopf.readers.tables.places import Places
from skopf.readers.tables.scripts import has_foreign_unit

# Numbers read the same in all of these, so the grid's bus names and the units tell them apart.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850", "iso8859_2"),
)
# Commas and spaces also occur inside numbers and dates; these do not.
_SURE_SEPARATORS = "\t;|"
# Some operators start each row with a tag: C for a comment, H or I for a header, D for data and
# T for the trailer. After AEMO's I and D come three more cells of filing.
_TAG = re.compile(r'"?([CHIDT])"?\s*(?:[,;\t|]|$)', re.IGNORECASE)
_FILING_CELLS = {r"C*H[CH]*D[CDT]*": 1, r"C+I[CID]*": 4}
_DIGIT = re.compile(r"\d")


def open_text(path: Path, places: Places) -> Table:
    """Open the file in the way under which its header names the most places."""
    encodings = _possible_encodings(path)
    separator = max(
        _SURE_SEPARATORS + ", ", key=lambda separator: _fit(path, encodings[0], separator, places)
    )
    headers = {encoding: _header(path, encoding, separator, places) for encoding in encodings}
    readable = {encoding: header for encoding, header in headers.items() if header}
    if not readable:
        raise ValueError(f"{path} is empty.")
    encoding, header = max(readable.items(), key=lambda reading: reading[1].n_places)
    rivals = [name for name, own in readable.items() if header.n_places in (1, own.n_places)]
    if len(rivals) > 1:
        encoding = max(rivals, key=lambda encoding: _n_named(path, encoding, separator, places))
        header = readable[encoding]
    with path.open(encoding=encoding, errors="replace") as file:
        max_rows = sum(1 for line in islice(file, header.number, None) if _DIGIT.search(line))
    rows = partial(_rows, path, encoding, separator)
    return Table(str(path), header, rows, max_rows, is_comma_separated=separator == ",")


def _possible_encodings(path: Path) -> tuple[str, ...]:
    with path.open("rb") as file:
        start = file.read(4096)
        if encoding := marked_encoding(start):
            return (encoding,)
        if b"\0" in start:
            even, odd = start[0::2].count(0), start[1::2].count(0)
            if 4 * abs(even - odd) < len(start):
                raise ValueError(f"{path} is not a CSV, Excel (.xlsx, .xls) or Parquet file.")
            return ("utf-16-be" if even > odd else "utf-16-le",)
        file.seek(0)
        try:
            for _ in codecs.iterdecode(iter(partial(file.read, 2**20), b""), "utf-8"):
                pass
        except UnicodeDecodeError:
            if not start.startswith(codecs.BOM_UTF8):
                return _CODE_PAGES
    return ("utf-8-sig",)


def _fit(path: Path, encoding: str, separator: str, places: Places) -> tuple[int, ...]:
    """How well a separator explains the file; more is better."""
    try:
        header = _header(path, encoding, separator, places)
    except ValueError:
        return ()
    if header is None:
        return ()
    is_sure = separator in _SURE_SEPARATORS and header.n_labels > 1
    # Spaces would win every tie on width, by splitting a title into its words.
    width = header.n_labels if separator != " " else 0
    return max(header.n_places, 1) if header.is_convincing else 0, is_sure, width


def _n_named(path: Path, encoding: str, separator: str, places: Places) -> int:
    """With a row for each place, the names that tell code pages apart are below the header."""
    with closing(_rows(path, encoding, separator)) as rows:
        head = islice(rows, places.grid.n_buses + 1000)
        cells = {cell for row in head for cell in row.cells if not cell.isascii()}
    return sum(places.knows(cell) or has_foreign_unit(cell) for cell in cells)


def _header(path: Path, encoding: str, separator: str, places: Places) -> Header | None:
    with closing(_rows(path, encoding, separator)) as rows:
        return find_header(rows, places)


def _rows(path: Path, encoding: str, separator: str) -> Generator[Row, None, None]:
    with path.open(encoding=encoding, errors="replace") as file:
        # Ctrl-Z ends the files of some old programs.
        lines = (line.strip("\x1a\ufeff") for line in file)
        head = list(islice(lines, 100))
        n_filing = _n_filing_cells(head)
        reader = csv.reader(chain(head, lines), delimiter=separator, skipinitialspace=True)
        number = 1
        try:
            for cells in reader:
                is_comment = n_filing and cells[:1] in (["C"], ["T"])
                yield Row(number, [] if is_comment else [""] * n_filing + cells[n_filing:])
                number = reader.line_num + 1
        except csv.Error as error:
            raise ValueError(
                f"{path}, row {number}: cannot be split into cells ({error}). "
                "Is a quotation mark left open?"
            ) from error


def _n_filing_cells(lines: list[str]) -> int:
    lines = [line for line in lines if any(map(str.isalnum, line))]
    tags = "".join(tag[1].upper() if (tag := _TAG.match(line)) else "?" for line in lines)
    # Under a header, C, H and D may be zones. Under a title, the row of H has no numbers.
    if "H" in tags and not _DIGIT.search(lines[tags.index("H")]):
        tags = tags[tags.index("H") :]
    return next((n for order, n in _FILING_CELLS.items() if re.fullmatch(order, tags)), 0)
