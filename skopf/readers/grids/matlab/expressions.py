"""Arithmetic on numbers and tables. Anything else is refused."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from skopf._typing import Array

# A computed table may be as large as the largest grid's branch table, and no larger.
_MAX_VALUES = 25_000_000
_TOKEN = re.compile(
    r"""(?P<gap>[ \t\v\f]*+)(?P<text>
        (?:\d++(?:\.(?![*/^'])\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?
      | [A-Za-z]\w*(?:\.[A-Za-z]\w*)*
      | \$\d+\$
      | \.[*/^'] | [=~!<>]= | && | \|\| | [^ \t\v\f])""",
    re.VERBOSE | re.ASCII,
)
# From the loosest binding to the tightest.
_LEVELS: list[dict[str, Any]] = [
    {"|": np.logical_or, "||": np.logical_or},
    {"&": np.logical_and, "&&": np.logical_and},
    {"==": np.equal, "~=": np.not_equal, "!=": np.not_equal, "<": np.less, ">": np.greater}
    | {"<=": np.less_equal, ">=": np.greater_equal},
    {":": None},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
]
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_ELEMENTWISE: dict[str, Callable[[Array], Array]] = {
    name: getattr(np, name) for name in ("abs", "sqrt", "sin", "cos", "tan", "isinf", "isnan")
} | {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}


class Unreadable(ValueError):
    """A statement that cannot be applied. The message is the cause, without the line."""


class Expression:
    """A recursive-descent reader of one expression.

    Values are 2-D arrays, strings, or, for cell arrays, lists of rows. ``variables`` may hold an
    ``Unreadable`` for a value that could not be worked out: using it raises.
    """

    def __init__(self, code: str, variables: Mapping[str, Any], strings: list[str]) -> None:
        self._tokens = [(m["text"], bool(m["gap"])) for m in _TOKEN.finditer(code.strip())]
        self._tokens += [("", False)] * 2
        self._at = 0
        self._variables, self._strings = variables, strings
        self._in_brackets = False
        self._end: int | None = None

    def value(self) -> Any:
        with np.errstate(all="ignore"):
            value = self._binary()
        self._expect("")
        return value

    def cells(self, table: Array) -> tuple[Array, Array]:
        """The rows and columns of ``table`` that subscripts such as ``(:, [3 4])`` select."""
        with np.errstate(all="ignore"):
            rows, columns = self._subscripts(table)
        self._expect("")
        return rows, columns

    def _peek(self) -> str:
        return self._tokens[self._at][0]

    def _take(self, *texts: str) -> str | None:
        if (text := self._peek()) not in texts:
            return None
        self._at += 1
        return text

    def _expect(self, text: str) -> None:
        if self._take(text) is None:
            raise self._unexpected()

    def _unexpected(self) -> Unreadable:
        found = self._peek()
        return Unreadable(f"{found!r} is not expected there" if found else "it is incomplete")

    def _starts_element(self) -> bool:
        """In brackets a blank separates: ``[1 -2]`` and ``[a (1)]`` have two elements each."""
        (text, gap), (_, gap_after) = self._tokens[self._at : self._at + 2]
        return self._in_brackets and gap and (text == "(" or (text in "+-" and not gap_after))

    def _binary(self, level: int = 0) -> Any:
        if level == len(_LEVELS):
            return self._signed(self._power)
        value = self._binary(level + 1)
        while not self._starts_element() and (operator := self._take(*_LEVELS[level])):
            right = self._binary(level + 1)
            if operator != ":":
                value = _combine(operator, _LEVELS[level][operator], value, right)
            elif self._take(":"):
                value = _range(value, right, self._binary(level + 1))
            else:
                value = _range(value, np.ones((1, 1)), right)
        return value

    def _signed(self, operand: Callable[[], Any]) -> Any:
        if not (sign := self._take("-", "+", "~", "!")):
            return operand()
        value = numbers(self._signed(operand))
        return value == 0 if sign in "~!" else -value if sign == "-" else value

    def _power(self) -> Any:
        value = self._operand()
        while operator := self._take("^", ".^", "'", ".'"):
            if "^" in operator:
                value = _combine(operator, np.power, value, self._signed(self._operand))
            elif isinstance(value, list):
                value = [list(column) for column in zip(*value, strict=False)]
            else:
                value = _array(value).T
        return value

    def _operand(self) -> Any:
        text = self._peek()
        if self._take("("):
            value = self._inside(False, self._binary)
            self._expect(")")
            return value
        if self._take("["):
            return concatenate(self._inside(True, lambda: self._rows("]")))
        if self._take("{"):
            return self._inside(True, lambda: self._rows("}"))
        if not re.match(r"\$\d|\.?\d|[A-Za-z]", text, re.ASCII):
            raise self._unexpected()
        self._at += 1
        if text[0] == "$":
            return self._strings[int(text[1:-1])]
        if not text[0].isalpha():
            return np.array([[float(text.lower().replace("d", "e"))]])
        return self._named(text)

    def _named(self, name: str) -> Any:
        called = self._peek() == "(" and not self._starts_element()
        if name in self._variables:
            value = self._variables[name]
            if isinstance(value, Unreadable):
                raise value
            return value[np.ix_(*self._subscripts(_array(value)))] if called else value
        if called:
            return _call(name, self._arguments)
        if name == "end" and self._end is not None:
            return np.array([[float(self._end)]])
        if name in ("true", "false"):
            return np.array([[name == "true"]])
        if name not in _CONSTANTS:
            raise Unreadable(f"{name} is not a number or a known variable")
        return np.array([[_CONSTANTS[name]]])

    def _inside(self, brackets: bool, read: Callable[[], Any]) -> Any:
        outer, self._in_brackets = self._in_brackets, brackets
        value = read()
        self._in_brackets = outer
        return value

    def _rows(self, closing: str) -> list[list[Any]]:
        rows: list[list[Any]] = [[]]
        while not self._take(closing):
            if self._take(";", "\n"):
                rows.append([])
                continue
            rows[-1].append(self._binary())
            text, gap = self._tokens[self._at]
            if not (self._take(",") or gap or text in (";", "\n", closing)):
                raise self._unexpected()
        return [row for row in rows if row]

    def _arguments(self) -> list[Any]:
        self._expect("(")
        arguments = [self._inside(False, self._binary)]
        while self._take(","):
            arguments.append(self._inside(False, self._binary))
        self._expect(")")
        return arguments

    def _subscripts(self, table: Array) -> tuple[Array, Array]:
        self._expect("(")
        outer, selected = self._end, []
        for size, closing in zip(table.shape, ",)", strict=True):
            self._end = size
            whole = self._take(":")
            index = np.ones(size, bool) if whole else self._inside(False, self._binary)
            if not self._take(closing):
                raise Unreadable("a table needs two subscripts, a row and a column")
            selected.append(_positions(_array(index), size))
        self._end = outer
        return selected[0], selected[1]


def numbers(value: Any) -> Array:
    return _array(value).astype(float, copy=False)


def concatenate(rows: list[list[Any]]) -> Array:
    blocks = [[_array(item) for item in row if _array(item).size] for row in rows]
    _check_size(sum(item.size for row in blocks for item in row))
    try:
        return np.block([row for row in blocks if row] or [[np.zeros((0, 0))]])
    except ValueError:
        raise Unreadable("its rows differ in length") from None


def _array(value: Any) -> Array:
    if not isinstance(value, np.ndarray):
        raise Unreadable("it has text where numbers are needed")
    return value


def _scalar(value: Any) -> float:
    if numbers(value).size != 1 or not np.isfinite(value).all():
        raise Unreadable("a size or a range needs single, finite numbers")
    return float(value.item())


def _check_size(n_values: float) -> None:
    if n_values > _MAX_VALUES:
        raise Unreadable(f"it makes a table of over {_MAX_VALUES:,} values")


def _combine(operator: str, function: Any, left: Any, right: Any) -> Array:
    left, right = numbers(left), numbers(right)
    scalars = (left.size == 1, right.size == 1)
    if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True):
        raise Unreadable(f"{operator} between tables is matrix algebra")
    try:
        rows, columns = np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        raise Unreadable(f"the two sides of {operator} differ in size") from None
    _check_size(rows * columns)
    return function(left, right)


def _range(*parts: Any) -> Array:
    first, step, last = map(_scalar, parts)
    count = max(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
    _check_size(count)
    return first + step * np.arange(int(count))[None]


def _positions(index: Array, size: int) -> Array:
    flat = index.ravel(order="F")
    wanted = np.flatnonzero(flat) + 1 if flat.dtype == bool else flat
    if not (inside := (wanted >= 1) & (wanted <= size) & (wanted == np.round(wanted))).all():
        raise Unreadable(f"subscript {wanted[inside.argmin()]:g} is outside 1 to {size}")
    if len(wanted) > size:
        raise Unreadable("it repeats a subscript")
    return wanted.astype(int) - 1


def _call(name: str, read_arguments: Callable[[], list[Any]]) -> Array:
    if name not in (*_ELEMENTWISE, "find", "size", "ones", "zeros"):
        raise Unreadable(f"it calls {name}, and skopf runs no code")
    first, *rest = map(numbers, read_arguments())
    if name in _ELEMENTWISE and not rest:
        return _ELEMENTWISE[name](first)
    if name == "find" and not rest:
        found = np.flatnonzero(first.ravel(order="F")) + 1.0
        return found[None] if len(first) == 1 else found[:, None]
    if name == "size" and len(rest) == 1 and _scalar(rest[0]) in (1, 2):
        return np.array([[float(first.shape[int(_scalar(rest[0])) - 1])]])
    if name in ("ones", "zeros") and len(rest) == 1:
        rows, columns = (max(int(_scalar(size)), 0) for size in (first, *rest))
        _check_size(max(rows, 1) * max(columns, 1))
        return np.full((rows, columns), float(name == "ones"))
    raise Unreadable(f"this use of {name} is not supported")
