"""The layers of a stack of output, and their colours."""

import re
from collections.abc import Iterable
from itertools import cycle

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.plot import _axes

TRACE = 1e-3  # MW
# From Okabe and Ito's palette and Paul Tol's, both made for colour-blind readers.
_FUEL_COLOURS = {
    r"hydro\b|water|river|\bror\b": _axes.BLUE,
    r"gas|\bng\b|[co]cgt": _axes.ORANGE,
    r"bio|wood": _axes.GREEN,
    r"solar|pv\b|csp": "#F0E442",
    r"nuclear|uranium": "#882255",
    r"wind|renewables": _axes.SKY,
    r"lignite|brown": "#8C510A",
    r"coal": "#666666",
    r"oil|diesel": "#332288",
}
_SPARE_COLOURS = ("#44AA99", "#999933", "#EE8866", "#BBCC33", "#AAAAAA", "#FFCCCC", "#225555")


def by_unit(dispatch: pd.DataFrame, prices: pd.Series, most: int | None) -> dict[str, Array]:
    """Merge neighbours in the merit order, the most alike and the smallest first."""
    running = dispatch.columns[dispatch.abs().max() > TRACE]
    prices = prices[running].sort_values(kind="stable")
    outputs, price = dispatch[prices.index].to_numpy(), prices.to_numpy()
    weight, starts = np.abs(outputs).sum(axis=0), np.arange(len(price))
    while most is not None and len(starts) > most:
        size = np.add.reduceat(weight, starts)
        mean = np.add.reduceat(weight * price, starts) / size
        starts = np.delete(starts, 1 + np.argmin(np.diff(mean) / (1 / size[1:] + 1 / size[:-1])))
    layers = {}
    for first, last in zip(starts, [*starts[1:], len(price)], strict=False):
        who = _axes.short(prices.index[first]) if last == first + 1 else f"{last - first:,} units"
        span = " to ".join(dict.fromkeys(_rounded(price[end]) for end in (first, last - 1)))
        name = f"{who}, {span} $/MWh"
        while name in layers:
            name += " "
        layers[name] = outputs[:, first:last].sum(axis=1)
    return layers


def _rounded(price: float) -> str:
    """Whole $, or two digits of a small price."""
    return f"{price:,.0f}" if abs(price) >= 10 else f"{round(price, 4) + 0:.2g}"


def by_fuel(
    output: pd.DataFrame, fuels: pd.Series, ranks: pd.Series, most: int | None, other: str
) -> dict[str, Array]:
    """In the order of their units' mean rank. The smallest fuels, and none, count as ``other``."""
    output = output.loc[:, output.abs().max() > TRACE]
    energy, fuels = output.abs().sum(), fuels[output.columns].replace("", other)
    if most is not None and fuels.nunique() > most:
        totals = energy.groupby(fuels).sum().drop(other, errors="ignore")
        fuels = fuels.where(fuels.isin(totals.nlargest(most - 1).index), other)
    rank = (energy * ranks[output.columns]).groupby(fuels).sum() / energy.groupby(fuels).sum()
    order = rank.sort_values(kind="stable").index
    return {fuel: output.loc[:, fuels == fuel].sum(axis=1).to_numpy() for fuel in order}


def colours(names: Iterable[str], fuels: Iterable[str]) -> dict[str, str]:
    """A fuel gets its usual colour, unless another has it. Other layers get those that are left."""
    free, chosen = dict(_FUEL_COLOURS), {}
    for fuel in fuels:
        if usual := next((key for key in free if re.search(key, fuel, re.IGNORECASE)), None):
            chosen[fuel] = free.pop(usual)
    names = [name for name in names if name not in chosen]
    # Among fuels, a usual colour would suggest the wrong one.
    left = (
        [*_SPARE_COLOURS, *free.values()] if len(chosen) > 1 else [*free.values(), *_SPARE_COLOURS]
    )
    return chosen | dict(zip(names, cycle(left)))
