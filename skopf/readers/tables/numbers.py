"""Numbers as tables write them: with a decimal point or comma, and with grouped thousands."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from skopf._typing import Array

WHOLE_NUMBER = re.compile(r"(\d{1,18})(?:[.,]0+)?")
# A currency in a heading, such as NZ$, but not thousands or millions of one.
MONEY = r"(?:(?![km][$€£])[a-z]{0,2}[$€£]|usd|eur|gbp|aud|cad)"

_MARK_NAMES = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\uff0d\xa0\u202f\u2009\u2019\uff0e", "---   '.")
_UNIT = re.compile(r" ?MW$")
_CURRENCY = re.compile(r"(?:(?:US|A|C)?[$€£]|USD|EUR|GBP|AUD|CAD)(?: ?/ ?MWh)?")
# A decimal fraction to some, thousands to others.
_TWO_FACED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _grammar(mark: str) -> re.Pattern[str]:
    groups = rf"[1-9]\d{{0,2}}(?P<gap>[{_OTHER_MARK[mark]} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:{groups}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_GRAMMARS = {mark: _grammar(mark) for mark in _MARK_NAMES}
_PLAIN_ROW = {mark: re.compile(rf"[0-9eE+\- ;{mark}]*") for mark in _MARK_NAMES}


class CellError(ValueError):
    """A fault in one of several cells; the caller knows where in the file they are."""

    def __init__(self, message: str, position: int = 0) -> None:
        super().__init__(message)
        self.position = position


def read_each(read: Callable[[Any], Any], cells: Sequence[Any]) -> list[Any]:
    """A ``ValueError`` becomes a ``CellError`` at its cell."""
    values = []
    for position, cell in enumerate(cells):
        try:
            values.append(read(cell))
        except ValueError as error:
            raise CellError(str(error), position) from None
    return values


def is_number(text: str) -> bool:
    return bool(_possible_marks(_tidy(text)))


def without_currency(cell: Any) -> Any:
    """``-$21.50`` or ``21,50 €/MWh`` as a plain number."""
    if not isinstance(cell, str):
        return cell
    return re.sub(r"^(\W?)\s+", r"\1", _CURRENCY.sub("", cell))


def whole_numbers(cells: Sequence[Any]) -> list[int]:
    numbers = []
    for position, cell in enumerate(cells):
        if not (match := WHOLE_NUMBER.fullmatch(str(cell).strip())):
            raise CellError(f"{cell!r} is not a whole number like those above it.", position)
        numbers.append(int(match[1]))
    return numbers


class NumberFormat:
    """One table's way to write numbers.

    ``1,234`` is read only once ``decimal`` or another cell has settled it. ``rows`` is a pass of
    its own over the table, which is taken only as far as that needs.
    """

    def __init__(
        self, rows: Iterator[Sequence[Any]], decimal: str | None, is_comma_separated: bool
    ) -> None:
        self._rows = rows
        self._mark = decimal
        self._reason = f"decimal={decimal!r} was given"
        self._groups_thousands = decimal is not None
        self._is_comma_separated = is_comma_separated

    def read(self, cells: Sequence[Any]) -> Array:
        values = self._read_plain(cells)
        if values is not None and np.isfinite(values).all():
            return values
        return np.array(read_each(self._read_cell, cells), dtype=float)

    def _read_plain(self, cells: Sequence[Any]) -> Array | None:
        """A whole row at once, or None if any cell needs a closer look."""
        if not cells or not isinstance(cells[0], str):
            return np.array(cells, dtype=float) if set(map(type, cells)) <= {float, int} else None
        try:
            joined = ";".join(cells)
            mark = self._decimal_mark(joined)
            if not _PLAIN_ROW[mark or "."].fullmatch(joined) or (not mark and "." in joined):
                return None
            plain = joined.replace(",", ".").split(";") if mark == "," else cells
            return np.array(plain, dtype=float) if len(plain) == len(cells) else None
        except (TypeError, ValueError):
            return None

    def _read_cell(self, cell: Any) -> float:
        if isinstance(cell, str) and cell.strip():
            value = self._read_text(_tidy(cell))
        elif cell is None or isinstance(cell, str) or cell != cell:
            raise ValueError("the cell is empty. Fill it in, with 0 only if there is no load.")
        elif isinstance(cell, int | float | Decimal) and not isinstance(cell, bool):
            value = float(cell)
        else:
            raise ValueError(f"{cell} is not a number.")
        if not math.isfinite(value):
            raise ValueError(f"{cell} is not a finite number.")
        return value

    def _read_text(self, text: str) -> float:
        mark = self._decimal_mark(text)
        if _TWO_FACED.fullmatch(text) and text[-4] != mark and not self._has_thousands():
            raise ValueError(
                f"{text!r} may be {_to_float(text, text[-4]):g} or "
                f"{_to_float(text, _OTHER_MARK[text[-4]]):g}. "
                "Give the decimal mark: decimal='.' or decimal=','."
            )
        if _GRAMMARS[mark or "."].fullmatch(text):
            return _to_float(text, mark or ".")
        if _possible_marks(text):
            raise ValueError(f"{text!r} does not fit the table's decimal mark: {self._reason}.")
        raise ValueError(f"{text[:40]!r} is not a number.")

    def _decimal_mark(self, text: str) -> str | None:
        """The table's mark, looked for if ``text`` needs one; None if no cell shows it."""
        if self._mark is None and ("." in text or "," in text):
            if self._is_comma_separated and "," not in text:
                self._mark, self._reason = ".", "earlier cells have a decimal point"
            while self._mark is None and self._learn_from_next_row():
                pass
        return self._mark

    def _has_thousands(self) -> bool:
        """Whether a cell such as ``1,234.5`` shows that ``1,234`` is no slip of the hand."""
        while not self._groups_thousands and self._learn_from_next_row():
            pass
        return self._groups_thousands

    def _learn_from_next_row(self) -> bool:
        cells = next(self._rows, None)
        for cell in cells or ():
            if not isinstance(cell, str) or (self._mark and _OTHER_MARK[self._mark] not in cell):
                continue
            marks = _possible_marks(_tidy(without_currency(cell)))
            if len(marks) == 1 and self._mark is None:
                self._mark = marks[0]
                self._reason = f"{cell!r} shows a decimal {_MARK_NAMES[self._mark]}"
            if marks == [self._mark] and _OTHER_MARK[marks[0]] in cell:
                self._groups_thousands = True
        return cells is not None


def _tidy(cell: str) -> str:
    text = _UNIT.sub("", (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip())
    # Accounting writes -5 as (5) or 5-.
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") and len(text) > 1 else text


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text)]


def _to_float(text: str, mark: str) -> float:
    for gap in (_OTHER_MARK[mark], " ", "'"):
        text = text.replace(gap, "")
    return float(text.replace(",", "."))
