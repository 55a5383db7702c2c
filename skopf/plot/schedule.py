"""A schedule over its periods."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skopf._typing import Array
from skopf.inputs.time_index import times_of
from skopf.plot import _axes
from skopf.plot._axes import Axes
from skopf.scheduling.result import Schedule, energy_prices, total_loads

_LOAD_SHARE = 0.98
_RED, _PURPLE = "#D55E00", "#CC79A7"
_TRACE = 1e-3  # MW
_MOST_TICKS = 8


class ScheduleDisplay:
    """Stacked dispatch, the reserve band against the load's range, and the state of charge.

    Parameters
    ----------
    table : DataFrame
        As from :meth:`skopf.Schedule.to_frame`.
    load : DataFrame
        Total MW by period: ``"forecast"``, ``"low"`` and ``"high"``, and perhaps ``"outcome"``.
    prices : Series
        Each generator's $/MWh, which orders the stack.

    Attributes
    ----------
    axes_ : list of matplotlib Axes
        Those of the dispatch, of the reserves and, with storage, of the state of charge.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(self, table: pd.DataFrame, load: pd.DataFrame, prices: pd.Series) -> None:
        self.table = table
        self.load = load
        self.prices = prices

    @classmethod
    def from_schedule(
        cls,
        schedule: Schedule,
        y: ArrayLike | None = None,
        *,
        axes: Sequence[Axes] | None = None,
        max_layers: int | None = 7,
    ) -> Self:
        """Draw a schedule, with the range that holds 98% of each period's total loads.

        Parameters
        ----------
        schedule : Schedule
            As :func:`skopf.schedule` returns it.
        y : array-like of shape (n_periods, n_buses), optional
            The loads that came true, to draw too.
        axes : sequence of matplotlib Axes, optional
            As in :meth:`plot`.
        max_layers : int or None, default=7
            As in :meth:`plot`.

        Returns
        -------
        ScheduleDisplay
            The drawn display.
        """
        _axes.require_matplotlib()
        if not isinstance(schedule, Schedule):
            kind = type(schedule).__name__
            raise TypeError(f"schedule must be what skopf.schedule returns, not a {kind}.")
        load = total_loads(schedule, _LOAD_SHARE, y)
        display = cls(schedule.to_frame(), load, energy_prices(schedule))
        return display.plot(axes, max_layers=max_layers)

    def plot(self, axes: Sequence[Axes] | None = None, *, max_layers: int | None = 7) -> Self:
        """Draw the panels, one above another.

        Parameters
        ----------
        axes : sequence of matplotlib Axes, optional
            Two, or three with storage. By default those of a new figure.
        max_layers : int or None, default=7
            The most layers of dispatch. Generators of like prices share one.

        Returns
        -------
        ScheduleDisplay
            This display.
        """
        _axes.check_row_limit(max_layers, "max_layers")
        heights = [3.2, 2.2, 1.2][: 2 + ("charge" in self.table)]
        if axes is None:
            _axes.require_matplotlib()
            from matplotlib import pyplot

            size: dict[str, Any] = {"figsize": (9, sum(heights) + 0.6), "height_ratios": heights}
            axes = pyplot.subplots(len(heights), sharex=True, layout="constrained", **size)[1]
        if len(axes) != len(heights):
            raise ValueError(f"This schedule needs {len(heights)} axes; got {len(axes)}.")
        self.axes_ = [_axes.axes(ax) for ax in axes]
        drawn = [self._draw_dispatch(axes[0], max_layers), self._draw_reserves(axes[1])]
        drawn += [self._draw_storage(ax) for ax in axes[2:]]
        for ax, entries in zip(axes, drawn, strict=True):
            beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
            _axes.legend(ax, list(entries.values()), list(entries), **beside)
            ax.yaxis.set_major_formatter(_axes.number)
            ax.grid(axis="y", color=_axes.GREY, linewidth=0.6)
            ax.set_xlim(0, len(self.table))
            ax.set_xticks(*_ticks(self.table.index), **_axes.PLAIN)
        self.figure_ = axes[0].figure
        return self

    def _draw_dispatch(self, ax: Axes, max_layers: int | None) -> dict[str, Any]:
        from matplotlib import colormaps

        layers = _layers(self.table["dispatch"], self.prices, max_layers)
        colours: list[Any] = list(colormaps["Blues_r"](np.linspace(0.05, 0.8, len(layers))))
        if "charge" in self.table:
            layers["Storage"], colours = self._storage_output(), [*colours, _PURPLE]
        drawn, above, below = {}, np.zeros(len(self.table)), np.zeros(len(self.table))
        for (name, output), colour in zip(layers.items(), colours, strict=True):
            gives, takes = np.maximum(output, 0), np.minimum(output, 0)
            drawn[name] = _band(ax, above, above := above + gives, color=colour)
            if takes.any():
                _band(ax, below, below := below + takes, color=colour)
        drawn["Forecast"] = _line(ax, self.load["forecast"], color="black")
        if "outcome" in self.load:
            drawn["Load that came"] = _line(ax, self.load["outcome"], color=_RED)
        _axes.label(ax, "Dispatch, cheapest first", "", "MW")
        return dict(reversed(drawn.items()))

    def _draw_reserves(self, ax: Axes) -> dict[str, Any]:
        """On a large grid the reserves are too thin to see on top of the dispatch."""
        table, load = self.table, self.load.sub(self.load["forecast"], axis=0)
        supply = table["dispatch"].sum(axis=1).to_numpy() - self.load["forecast"].to_numpy()
        if "charge" in table:
            supply = supply + self._storage_output()
        drawn = {}
        for name, sign, colour in (("up", 1, _axes.ORANGE), ("down", -1, _axes.GREEN)):
            if name in table:
                edge = supply + sign * table[name].sum(axis=1).to_numpy()
                drawn[f"{name.title()} reserve"] = _band(ax, supply, edge, color=colour, alpha=0.6)
        drawn["Scheduled supply"] = _line(ax, supply, color=_axes.BLUE)
        for end in ("low", "high"):
            dashed = _line(ax, load[end], color="black", linestyle="--", linewidth=0.9)
            drawn[f"{_LOAD_SHARE:.0%} of loads"] = dashed
        if "outcome" in load:
            drawn["Load that came"] = _line(ax, load["outcome"], color=_RED)
        ax.use_sticky_edges = False
        title = "Reserves" if "up" in table else "Supply"
        _axes.label(ax, f"{title} against the load's range", "", "MW above the forecast")
        return drawn

    def _draw_storage(self, ax: Axes) -> dict[str, Any]:
        states = self.table["state_of_charge"]
        if states.shape[1] > 4:
            states = states.sum(axis=1).to_frame(f"{states.shape[1]:,} stores")
        colours, drawn = (_PURPLE, _axes.BLUE, _axes.ORANGE, _axes.GREEN), {}
        for (name, state), colour in zip(states.items(), colours, strict=False):
            ends = 1 + np.arange(len(state))
            drawn[name] = ax.plot(ends, state.to_numpy(), ".-", color=colour, clip_on=False)[0]
        ax.set_ylim(bottom=0)
        _axes.label(ax, "State of charge", "", "MWh")
        return drawn

    def _storage_output(self) -> Array:
        return (self.table["discharge"] - self.table["charge"]).sum(axis=1).to_numpy()


def _layers(dispatch: pd.DataFrame, prices: pd.Series, most: int | None) -> dict[str, Array]:
    """Merge neighbours in the merit order, the most alike and the smallest first."""
    running = dispatch.columns[dispatch.abs().max() > _TRACE]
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
        span = " to ".join(dict.fromkeys(f"{price[end]:,.0f}" for end in (first, last - 1)))
        name = f"{who}, {span} $/MWh"
        while name in layers:
            name += " "
        layers[name] = outputs[:, first:last].sum(axis=1)
    return layers


def _band(ax: Axes, start: Array, end: Array, **style: Any) -> Any:
    return ax.stairs(end, baseline=start, fill=True, linewidth=0, **style)


def _line(ax: Axes, values: Any, **style: Any) -> Any:
    return ax.stairs(np.asarray(values), baseline=None, **{"linewidth": 1.3, **style})


def _ticks(index: pd.Index) -> tuple[Array, list[str]]:
    """Periods stand side by side, so a change of the clocks shows only in the labels."""
    wanted = len(index) / _MOST_TICKS
    step = next((n for n in (1, 2, 3, 4, 6, 12) if n >= wanted), 24 * int(np.ceil(wanted / 24)))
    places = np.arange(0, len(index), step)
    if (times := times_of(index)) is None:
        return places, [_axes.short(label) for label in index[places]]
    times = times[places]
    if isinstance(times, pd.TimedeltaIndex):
        return places, (pd.Timestamp(0) + times).strftime("%H:%M").tolist()
    new_day = np.r_[True, times.date[1:] != times.date[:-1]]
    pairs = zip(times, new_day, strict=True)
    return places, [f"{time:%H:%M}" + f"\n{time:%Y-%m-%d}" * bool(new) for time, new in pairs]
