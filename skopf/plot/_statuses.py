"""The panel that shows which units are on: a row for each, with a bar for each of its runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skopf.plot import _axes
from skopf.plot._axes import Axes

# A name in small type needs this many inches. With more rows the panel would outgrow the others.
_ROW_HEIGHT, _MOST_NAMED = 0.13, 30
_ON_COLOUR, _OTHER_COLOUR = "#444444", "#AAAAAA"


def height(status: pd.DataFrame) -> float:
    """In inches."""
    n_rows = len(_shown(status))
    return 0.7 + _ROW_HEIGHT * n_rows if n_rows <= _MOST_NAMED else 2.8


def draw(
    ax: Axes,
    status: pd.DataFrame,
    prices: pd.Series,
    fuels: pd.Series | None,
    colours: Mapping[str, str],
) -> dict[str, Any]:
    """Return the legend's entries. ``colours`` are those of the stack, from the bottom up."""
    if fuels is None:
        layers, colours = pd.Series("On", status.columns), {"On": _ON_COLOUR}
    else:
        layers = fuels.map(_axes.short)
        layers = layers.where(layers.isin(colours), "Other")
        colours = {**colours, "Other": colours.get("Other", _OTHER_COLOUR)}
    keys = {"layer": layers.map(list(colours).index), "off": -status.sum(), "price": prices}
    units = pd.DataFrame(keys).loc[_shown(status)].sort_values(list(keys)).index
    is_named = len(units) <= _MOST_NAMED

    changes = np.diff(status[units].to_numpy().round().T, prepend=0, append=0)
    (rows, starts), (_, stops) = np.nonzero(changes > 0), np.nonzero(changes < 0)
    drawn, thickness = {}, 0.75 if is_named else 1
    for layer, colour in colours.items():
        if (own := layers[units].to_numpy()[rows] == layer).any():
            runs = {"y": 1 + rows[own], "left": starts[own], "width": (stops - starts)[own]}
            drawn[layer] = ax.barh(**runs, height=thickness, color=colour, linewidth=0)
    if is_named:
        names = list(map(_axes.short, units))
        ax.set_yticks(1 + np.arange(len(units)), names, fontsize="x-small", **_axes.PLAIN)
        ax.tick_params(axis="y", length=0)
    ax.set_ylim(0.4, len(units) + 0.6)
    ax.grid(axis="x", color=_axes.GREY, linewidth=0.6)
    _axes.label(ax, _title(status, len(units)), "", "" if is_named else "Units")
    return dict(reversed(drawn.items()))


def _shown(status: pd.DataFrame) -> pd.Index:
    """All of a small fleet, and of a large one those that start or stop."""
    if status.shape[1] <= _MOST_NAMED:
        return status.columns
    return status.columns[status.max() - status.min() > 0.5]


def _title(status: pd.DataFrame, n_shown: int) -> str:
    if n_shown == status.shape[1]:
        return "Units that are on"
    always = int((status.min() > 0.5).sum())
    never = status.shape[1] - n_shown - always
    return f"Units that start or stop: {n_shown:,}, beside {always:,} always on and {never:,} off"
