"""Splits MATLAB text into statements, without comments and with its strings set aside."""

import re
from collections.abc import Iterator
from typing import NamedTuple

# Stands for "...": a blank to the parser, and a line end when counting lines.
CONTINUATION = "\v"

_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_NOT_CODE = re.compile(
    r"""[%#][^\n]*+
      | \.\.\.[^\n]*+\n?(?:[ \t]*+[%#][^\n]*+\n)*+
      | '(?<![\w)\]}.']')(?:[^'\n]|'')*+'   # after an operand, a quote transposes
      | "(?:[^"\n]|"")*+"
      | \$""",
    re.VERBOSE,
)
_BRACKET = re.compile(r"[\[\](){}]")
_BRACKET_OR_END = re.compile(r"[\[\](){};,\n]")
_CLOSING = {"[": "]", "(": ")", "{": "}"}


class Statement(NamedTuple):
    line: int
    code: str


def count_lines(code: str) -> int:
    return code.count("\n") + code.count(CONTINUATION)


def split_statements(text: str) -> tuple[list[Statement], list[str]]:
    """The statements, in which ``$3$`` stands for the fourth of the strings, and the strings."""
    strings: list[str] = []

    def set_aside(match: re.Match[str]) -> str:
        found = match[0]
        if found[0] in "'\"":
            strings.append(found[1:-1].replace(found[0] * 2, found[0]))
            return f"${len(strings) - 1}$"
        return "?" if found == "$" else CONTINUATION * found.count("\n")

    text = _without_block_comments(text.replace(CONTINUATION, " "))
    return list(_split(_NOT_CODE.sub(set_aside, text) + "\n")), strings


def _without_block_comments(text: str) -> str:
    if "%{" not in text and "#{" not in text:
        return text
    kept, start, depth = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            depth += 1
            if depth == 1:
                kept.append(text[start : mark.start()])
                start = mark.start()
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("%\n" * text.count("\n", start, mark.end()) + "%")
                start = mark.end()
    if depth:
        line = text.count("\n", 0, start) + 1
        raise ValueError(f"Line {line}: this block comment is never closed.")
    return "".join(kept) + text[start:]


def _split(code: str) -> Iterator[Statement]:
    line, start, at = 1, 0, 0
    expected: list[str] = []
    while match := (_BRACKET if expected else _BRACKET_OR_END).search(code, at):
        found, at = match[0], match.end()
        if found in _CLOSING:
            expected.append(_CLOSING[found])
        elif found in ";,\n":
            if statement := code[start : at - 1].strip():
                yield Statement(line, statement)
            line += count_lines(code[start:at])
            start = at
        elif not expected or expected.pop() != found:
            raise ValueError(f"Line {line + count_lines(code[start:at])}: {found} closes nothing.")
    if expected:
        raise ValueError(
            f"Line {line}: a bracket is opened, but its {expected[0]} never comes. "
            "The file may be cut short."
        )
