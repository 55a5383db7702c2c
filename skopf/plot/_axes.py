"""What the displays share: axes, colours, and text that is never read as markup."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:  # matplotlib is optional, and slow to import.
    Axes = Any

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#E69F00", "#009E73", "#E4E4E4"
SKY = "#56B4E9"
CURTAILED: dict[str, Any] = {"facecolor": "white", "edgecolor": BLUE, "hatch": "////"}
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
_LONGEST_NAME = 30


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib.") from error


def axes(ax: Axes | None, height: float = 4.2) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is None:
        require_matplotlib()
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7.5, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def stacked(given: Sequence[Axes] | None, heights: Sequence[float], what: str) -> list[Axes]:
    """The given axes, or those of a new figure with panels of these heights in inches."""
    if given is None:
        require_matplotlib()
        from matplotlib import pyplot

        size: dict[str, Any] = {"figsize": (9, sum(heights) + 0.6), "height_ratios": heights}
        given = pyplot.subplots(len(heights), sharex=True, layout="constrained", **size)[1]
    if len(given) != len(heights):
        raise ValueError(f"This {what} needs {len(heights)} axes; got {len(given)}.")
    return [axes(ax) for ax in given]


def row_axes(ax: Axes | None, names: Sequence[str], notes: Iterable[str]) -> Axes:
    """Axes with one row per name, from the top down, and a note to the right of each."""
    ax = axes(ax, min(1.7 + 0.2 * max(len(names), 4), 200))
    ax.set_yticks(range(len(names)), names, fontsize="small", **PLAIN)
    ax.set_ylim(max(len(names), 4) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x", color=GREY, linewidth=0.6)
    place: dict[str, Any] = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"}
    for row, note in enumerate(notes):
        ax.annotate(note, (1, row), (6, 0), va="center", fontsize="small", **place, **PLAIN)
    return ax


def short(name: Any) -> str:
    """A name on one line. A long one loses its middle, as names often differ only at the end."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    half = _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"


def label(ax: Axes, title: str, x: str, y: str = "", pad: float = 6) -> None:
    ax.set_title(title, loc="left", fontsize="medium", pad=pad, **PLAIN)
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    # The texts are set afterwards, as some versions drop a label that starts with an underscore.
    box = ax.legend(handles, ["-"] * len(handles), fontsize="small", **options)
    for text, words in zip(box.get_texts(), labels, strict=True):
        text.set(text=words, **PLAIN)


def number(value: float, position: Any = None) -> str:
    """A tick label with thousands separated, and no offset or exponent to add in one's head."""
    return f"{round(value, 9) + 0:,.12g}"


def check_row_limit(limit: int | None, name: str) -> None:
    if limit is not None and not (isinstance(limit, Integral) and limit > 0):
        raise ValueError(f"{name} must be a positive integer or None; got {limit!r}.")
