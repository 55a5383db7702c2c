"""Applies the statements of a case file, in order, to find the struct that it returns."""

import re
from collections.abc import Collection
from copy import copy
from typing import Any

import numpy as np

from skopf._limits import check_bus_count
from skopf.readers.grids.matlab.columns import COLUMNS
from skopf.readers.grids.matlab.expressions import Expression, Unreadable, numbers
from skopf.readers.grids.matlab.literals import count_rows, read_table, table_body
from skopf.readers.grids.matlab.statements import Statement, split_statements

_HEADER = re.compile(r"function\b\s*+(?:\[([^\]]*+)\]|(\w++))\s*+=")
_ASSIGNMENT = re.compile(r"([A-Za-z]\w*+(?:\.\w++)*+)\s*+([({].*?[)}])?\s*+=(?!=)\s*+", re.DOTALL)
_OUTPUTS = re.compile(r"\[([\w\s,~]*+)\]\s*+=\s*+(\w++)(?:\(\))?")
_WORD = re.compile(r"\w*")
_RUNS_TEXT = re.compile(r"\b(eval|evalc|evalin|assignin|feval|run)\s*+\(")
_WITHOUT_EFFECT = {"disp", "display", "fprintf", "printf", "warning", "format", "clc"}
_BRANCHING = {"if", "elseif", "else", "end", "endif"}
_LOOPS = {"for", "parfor", "while", "switch", "try", "do"}


def read_struct(text: str, needed: Collection[str]) -> dict[str, Any]:
    """The fields of the case. One that is not ``needed`` is ``None`` if it can't be worked out."""
    statements, strings = split_statements(text)
    script = _Script(strings, needed, _find_prefix(statements))
    for number, statement in enumerate(statements):
        word = _first_word(statement.code)
        if word == "function" and number == 0:
            continue
        if word in ("function", "endfunction") or (word == "return" and script.active):
            break
        try:
            script.apply(statement, word)
        except (Unreadable, RecursionError) as error:
            line = statement.line + getattr(error, "offset", 0)
            source = text.split("\n", line)[line - 1].strip()
            shown = " ".join(source[:200].split())[:80]
            cause = error if isinstance(error, Unreadable) else "it is nested too deeply"
            raise ValueError(f"Line {line}, `{shown}`, cannot be applied: {cause}.") from None
    else:
        if not script.active:
            raise ValueError("An `if` has no `end`. The file may be cut short.")
    return script.fields()


def _first_word(code: str) -> str:
    match = _WORD.match(code)
    return match[0] if match else ""


def _find_prefix(statements: list[Statement]) -> str:
    """``"mpc."`` for a struct of that name; nothing where each table is a variable of its own."""
    if statements and (header := _HEADER.match(statements[0].code)):
        outputs = re.findall(r"\w+", header[1] or header[2] or "")
        return f"{outputs[0]}." if len(outputs) == 1 else ""
    found = (re.match(r"(\w++\.|)bus\s*+=", statement.code) for statement in statements)
    prefixes = [match[1] for match in found if match]
    return "mpc." if "mpc." in prefixes or not prefixes else prefixes[-1]


class _Script:
    def __init__(self, strings: list[str], needed: Collection[str], prefix: str) -> None:
        self._strings, self._prefix = strings, prefix
        self._needed = {prefix + field for field in needed}
        self._variables: dict[str, Any] = {}
        self._structs: set[str] = set()
        # For each open `if`: whether this branch runs, and whether no later one may.
        self._branches: list[tuple[bool, bool]] = []

    @property
    def active(self) -> bool:
        return not self._branches or self._branches[-1][0]

    def fields(self) -> dict[str, Any]:
        return {
            name.removeprefix(self._prefix).partition(".")[0]: (
                None if isinstance(value, Unreadable) else value
            )
            for name, value in self._variables.items()
            if name in self._needed or (self._prefix and name.startswith(self._prefix))
        }

    def apply(self, statement: Statement, word: str) -> None:
        code = statement.code
        if word in _BRANCHING:
            self._branch(word, code[len(word) :].strip(), statement.line)
        elif word in _LOOPS:
            raise Unreadable(f"skopf does not run `{word}` blocks; save the case with savecase")
        elif not self.active:
            return
        elif "(" in code and (call := _RUNS_TEXT.search(code)):
            raise Unreadable(f"it calls {call[1]}, and skopf runs no code")
        elif assignment := _ASSIGNMENT.match(code):
            self._assign(assignment[1], assignment[2], code[assignment.end() :], statement.line)
        elif (outputs := _OUTPUTS.fullmatch(code)) and outputs[2] in COLUMNS:
            names = re.findall(r"[\w~]+", outputs[1])
            self._define(dict(zip(names, COLUMNS[outputs[2]].values(), strict=False)))
        elif word == "define_constants":
            for columns in COLUMNS.values():
                self._define(columns)
        elif word not in _WITHOUT_EFFECT and not self._is_idle(word, code):
            raise Unreadable("it is not a plain assignment, and skopf runs no code")

    def _is_idle(self, word: str, code: str) -> bool:
        """Whether this only shows a variable, or clears the workspace before there is any."""
        shows = code in self._variables or f"{code}." == self._prefix
        return shows or (word in ("clear", "close") and not self._variables)

    def _branch(self, word: str, rest: str, line: int) -> None:
        if word == "if":
            self._branches.append((False, not self.active))
        if not self._branches:
            if word != "end":  # which may close the function
                raise Unreadable("no `if` comes before it")
            return
        _, settled = self._branches.pop()
        if word not in ("end", "endif"):
            runs = not settled and (word == "else" or self._holds(rest))
            self._branches.append((runs, settled or runs))
        if word == "else" and rest:
            self.apply(Statement(line, rest), _first_word(rest))

    def _holds(self, condition: str) -> bool:
        value = numbers(self._evaluate(condition))
        return bool(value.size and value.all())

    def _define(self, columns: dict[str, int]) -> None:
        self._variables |= {name: np.array([[float(at)]]) for name, at in columns.items()}

    def _evaluate(self, code: str) -> Any:
        return Expression(code, self._variables, self._strings).value()

    def _assign(self, name: str, subscripts: str | None, code: str, line: int) -> None:
        if f"{name}." == self._prefix:
            if subscripts or self.fields() or not re.fullmatch(r"struct(\(\))?|\[\]", code):
                raise Unreadable("it replaces the whole case, and skopf runs no code")
            return
        if name not in self._needed and ".".join(name.split(".")[:2]) in self._needed:
            raise Unreadable("a table has no fields")
        if "." in name:
            self._structs.add(name.partition(".")[0])
        elif name in self._structs:
            self._variables = {
                key: value for key, value in self._variables.items() if key.split(".")[0] != name
            }
        try:
            if subscripts:
                self._variables[name] = self._changed(name, subscripts, code)
            elif (body := table_body(code)) is None:
                self._variables[name] = copy(self._evaluate(code))  # tables are changed in place
            else:
                if name == f"{self._prefix}bus":
                    check_bus_count(count_rows(body))
                self._variables[name] = read_table(body, self._evaluate)
        except Unreadable as error:
            if name in self._needed:
                raise
            # It does no harm unless the data comes to depend on it.
            cause = str(error).rpartition(", where ")[2]
            self._variables[name] = Unreadable(f"{name} comes from line {line}, where {cause}")

    def _changed(self, name: str, subscripts: str, code: str) -> Any:
        table = numbers(self._evaluate(name))
        rows, columns = Expression(subscripts, self._variables, self._strings).cells(table)
        if re.fullmatch(r"\[\s*\]", code):
            if re.search(r",\s*:\s*\)$", subscripts):
                return np.delete(table, rows, axis=0)
            if re.match(r"\(\s*:\s*,", subscripts):
                return np.delete(table, columns, axis=1)
            raise Unreadable("only whole rows or columns can be deleted")
        values, shape = numbers(self._evaluate(code)), (len(rows), len(columns))
        if values.size != 1:
            if [n for n in values.shape if n != 1] != [n for n in shape if n != 1]:
                raise Unreadable("the two sides of = differ in size")
            values = values.reshape(shape)
        table[np.ix_(rows, columns)] = values
        return table
