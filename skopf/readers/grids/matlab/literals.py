"""Tables written out row by row, which are nearly all of a case file."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skopf._typing import Array
from skopf.readers.grids.matlab.expressions import Unreadable, numbers
from skopf.readers.grids.matlab.statements import count_lines

_ROW = re.compile(r"[^;\s][^;\n]*+")
_TIGHT_COMMA = re.compile(r"\d,\d")
_BLANK_BETWEEN = re.compile(r"\d[ \t]++-?\d")
_EMPTY_CELL = re.compile(r",\s*+,")


class UnreadableRow(Unreadable):
    """A fault in one row of a table, ``offset`` lines below its start."""

    def __init__(self, cause: str, body: str, position: int) -> None:
        super().__init__(cause)
        self.offset = count_lines(body[:position])


def table_body(code: str) -> str | None:
    """What stands between the brackets, if ``code`` is one table with no others inside it."""
    body = code[1:-1]
    plain = code[:1] == "[" and code[-1:] == "]" and "[" not in body and "{" not in body
    return body if plain else None


def count_rows(body: str) -> int:
    return sum(1 for _ in _ROW.finditer(body))


def read_table(body: str, evaluate: Callable[[str], Any]) -> Array:
    """Read the rows. ``evaluate`` takes those that hold more than plain numbers."""
    rows = list(_read_rows(body, evaluate))
    if not rows:
        return np.zeros((0, 0))
    width = Counter(len(row) for _, row in rows).most_common(1)[0][0]
    for position, row in rows:
        if len(row) != width:
            cause = f"this row has {len(row)} values, where others have {width}"
            raise UnreadableRow(cause, body, position)
    return np.array([row for _, row in rows], dtype=float)


def _read_rows(body: str, evaluate: Callable[[str], Any]) -> Iterator[tuple[int, Array]]:
    for match in _ROW.finditer(body):
        try:
            for row in _read_row(match[0], evaluate):
                yield match.start(), row
        except Unreadable as error:
            raise UnreadableRow(str(error), body, match.start()) from None


def _read_row(text: str, evaluate: Callable[[str], Any]) -> Any:
    if "," in text:
        # MATLAB would read 0,05 as two values, and shift every later column without a word.
        if _TIGHT_COMMA.search(text) and _BLANK_BETWEEN.search(text):
            raise Unreadable("it seems to have decimal commas; write 0.05 for 0,05")
        if _EMPTY_CELL.search(text):
            raise Unreadable("a value is missing between two commas")
    if "_" not in text:  # which Python would skip inside a number
        try:
            return [np.array(text.replace(",", " ").split(), dtype=float)]
        except ValueError:
            pass
    return numbers(evaluate(f"[{text}]"))
