"""Text for people: safe lines, aligned tables and amounts."""

from collections.abc import Mapping, Sequence

from skopf.cli.choices import flag


def printable(text: str) -> str:
    """One line, without the control characters by which a file's text could steer a terminal."""
    return escaped(" ".join(part.strip() for part in text.splitlines()))


def escaped(line: str) -> str:
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A table with its first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "   ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])])
        for first, *others in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds * 1e6:.1f} us"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def as_options(settings: Mapping[str, float | str | None]) -> str:
    """A baseline's settings, as they would be given on the command line."""
    return " ".join(f"{flag(name)} {x}" for name, x in settings.items() if x is not None)
