"""A schedule over its periods."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skopf._typing import Array
from skopf.inputs.time_index import times_of
from skopf.plot import _axes, _layers, _statuses
from skopf.plot._axes import Axes
from skopf.scheduling.result import Schedule
from skopf.scheduling.summaries import (
    energy_prices,
    fuels,
    price_range,
    renewable_output,
    total_loads,
)

_LOAD_SHARE = 0.98
_RED, _PURPLE = "#D55E00", "#CC79A7"
_LINE_COLOURS = (_PURPLE, _axes.BLUE, _axes.ORANGE, _axes.GREEN)
_MOST_TICKS = 8
_Layer = tuple[str, Array, dict[str, Any]]  # Its name, MW and style.


class ScheduleDisplay:
    """A schedule's output and reserves over time, with any storage, DC links and commitment.

    Output is stacked by fuel where the grid has fuels, and otherwise by generator. Renewables are
    drawn as they are used and curtailed if the forecast comes true. A second panel sets the
    reserves against the range of the load, and another can show the prices.

    Parameters
    ----------
    table : DataFrame
        As from :meth:`skopf.Schedule.to_frame`.
    load : DataFrame
        The net load's total MW by period: ``"forecast"``, ``"low"`` and ``"high"``, and perhaps
        ``"outcome"``. ``"gross_forecast"`` and ``"gross_outcome"`` are the load before renewables.
    prices : Series
        Each generator's $/MWh, which orders the stack.
    fuels : Series, optional
        Each generator's fuel.
    renewables : DataFrame, optional
        MW by period, in ``(quantity, fuel)`` columns: ``"used"`` and ``"curtailed"``.
    bus_prices : DataFrame, optional
        $/MWh by period: the ``"low"`` and ``"high"`` over the buses, and the load-weighted
        ``"mean"``. With it, there is a panel of prices.

    Attributes
    ----------
    axes_ : list of matplotlib Axes
        Those of the dispatch and of the reserves. Then come, where they apply, those of the prices,
        the state of charge, the flows on links, and the units that are on.
    figure_ : matplotlib Figure
        Their figure.
    """

    # A pickle of skopf 0.2 has none of its own.
    fuels: pd.Series | None = None
    renewables: pd.DataFrame | None = None
    bus_prices: pd.DataFrame | None = None

    def __init__(
        self,
        table: pd.DataFrame,
        load: pd.DataFrame,
        prices: pd.Series,
        fuels: pd.Series | None = None,
        renewables: pd.DataFrame | None = None,
        bus_prices: pd.DataFrame | None = None,
    ) -> None:
        self.table = table
        self.load = load
        self.prices = prices
        self.fuels = fuels
        self.renewables = renewables
        self.bus_prices = bus_prices

    @classmethod
    def from_schedule(
        cls,
        schedule: Schedule,
        y: ArrayLike | None = None,
        *,
        axes: Sequence[Axes] | None = None,
        max_layers: int | None = 7,
        show_prices: bool = False,
    ) -> Self:
        """Draw a schedule, with the range that holds 98% of each period's total loads.

        Parameters
        ----------
        schedule : Schedule
            As :func:`skopf.schedule` returns it.
        y : array-like of shape (n_periods, n_buses), optional
            The actual loads, and what renewables had available, to draw too.
        axes : sequence of matplotlib Axes, optional
            As in :meth:`plot`.
        max_layers : int or None, default=7
            As in :meth:`plot`.
        show_prices : bool, default=False
            Add a panel of :attr:`skopf.Schedule.prices`: their range over the buses, and their mean
            weighted by the forecast load. Finding them solves the schedule once more.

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
        plants = renewable_output(schedule, by_fuel=True)
        offers, at_buses = energy_prices(schedule), price_range(schedule) if show_prices else None
        display = cls(schedule.to_frame(), load, offers, fuels(schedule), plants, at_buses)
        return display.plot(axes, max_layers=max_layers)

    def plot(self, axes: Sequence[Axes] | None = None, *, max_layers: int | None = 7) -> Self:
        """Draw the panels, one above another.

        Parameters
        ----------
        axes : sequence of matplotlib Axes, optional
            Two, and one more for each of prices, storage, links and commitment. By default those
            of a new figure.
        max_layers : int or None, default=7
            The most layers in the stack of dispatch. Generators with similar prices are merged, as
            are the smallest fuels. Renewables may have as many layers again.

        Returns
        -------
        ScheduleDisplay
            This display.
        """
        _axes.check_row_limit(max_layers, "max_layers")
        panels = {"state_of_charge": self._draw_storage, "flow": self._draw_links}
        further = [draw for quantity, draw in panels.items() if quantity in self.table]
        heights = [3.2, 2.2, *[1.2] * len(further)]
        if self.bus_prices is not None:
            further.insert(0, self._draw_prices)
            heights.insert(2, 1.8)
        if committed := "status" in self.table:
            heights.append(_statuses.height(self.table["status"]))
        self.axes_ = axes = _axes.stacked(axes, heights, "schedule")
        stack = self._stack(max_layers)
        drawn = [self._draw_dispatch(axes[0], stack), self._draw_reserves(axes[1])]
        drawn += [draw(ax) for draw, ax in zip(further, axes[2:], strict=False)]
        for ax in axes[: len(drawn)]:
            ax.yaxis.set_major_formatter(_axes.number)
            ax.grid(axis="y", color=_axes.GREY, linewidth=0.6)
        if committed:
            colours = {name: style["color"] for name, _, style in stack if "color" in style}
            drawn.append(
                _statuses.draw(axes[-1], self.table["status"], self.prices, self.fuels, colours)
            )
        for ax, entries in zip(axes, drawn, strict=True):
            _axes.legend(ax, list(entries.values()), list(entries), **_axes.BESIDE)
            ax.set_xlim(0, len(self.table))
            ax.set_xticks(*_ticks(self.table.index), **_axes.PLAIN)
        self.figure_ = axes[0].figure
        return self

    def _draw_dispatch(self, ax: Axes, stack: list[_Layer]) -> dict[str, Any]:
        drawn, above, below = {}, np.zeros(len(self.table)), np.zeros(len(self.table))
        for name, output, style in stack:
            gives, takes = np.maximum(output, 0), np.minimum(output, 0)
            band = _band(ax, above, above := above + gives, **style)
            if takes.any():
                _band(ax, below, below := below + takes, **style)
            while name in drawn:  # A fuel may be called "Storage".
                name += " "
            drawn[name] = band
        gross = "" if self.renewables is None else "gross_"
        name = "Forecast load" if gross else "Forecast"
        drawn[name] = _line(ax, self.load[f"{gross}forecast"], color="black")
        if "outcome" in self.load:
            drawn["Actual load"] = _line(ax, self.load[f"{gross}outcome"], color=_RED)
        title = "Dispatch, cheapest first" + ", and renewables at their forecast" * bool(gross)
        _axes.label(ax, title, "", "MW")
        return dict(reversed(drawn.items()))

    def _draw_reserves(self, ax: Axes) -> dict[str, Any]:
        """On a large grid the reserves are too thin to see on top of the dispatch."""
        table, load = self.table, self.load.sub(self.load["forecast"], axis=0)
        supply = table["dispatch"].sum(axis=1).to_numpy() - self.load["forecast"].to_numpy()
        supply = supply - self._link_losses()
        if "charge" in table:
            supply = supply + self._storage_output()
        drawn, kind = {}, "load" if self.renewables is None else "net load"
        for name, sign, colour in (("up", 1, _axes.ORANGE), ("down", -1, _axes.GREEN)):
            if name in table:
                edge = supply + sign * table[name].sum(axis=1).to_numpy()
                drawn[f"{name.title()} reserve"] = _band(ax, supply, edge, color=colour, alpha=0.6)
        drawn["Scheduled supply"] = _line(ax, supply, color=_axes.BLUE)
        for end in ("low", "high"):
            dashed = _line(ax, load[end], color="black", linestyle="--", linewidth=0.9)
            drawn[f"{_LOAD_SHARE:.0%} of {kind}s"] = dashed
        if "outcome" in load:
            drawn[f"Actual {kind}"] = _line(ax, load["outcome"], color=_RED)
        ax.use_sticky_edges = False
        title = "Reserves" if "up" in table else "Supply"
        _axes.label(ax, f"{title} against the {kind}'s range", "", "MW above the forecast")
        return drawn

    def _draw_prices(self, ax: Axes) -> dict[str, Any]:
        assert self.bus_prices is not None
        low, high, mean = (self.bus_prices[name].to_numpy() for name in ("low", "high", "mean"))
        band = _band(ax, low, high, color=_axes.SKY, alpha=0.5)
        ax.axhline(0, color=_axes.GREY, linewidth=0.6, zorder=0)  # It keeps 0 on the axis.
        ax.use_sticky_edges = False
        _axes.label(ax, "Day-ahead prices", "", "$/MWh")
        return {"Load-weighted mean": _line(ax, mean, color=_axes.BLUE), "Range over buses": band}

    def _draw_storage(self, ax: Axes) -> dict[str, Any]:
        states, drawn = self.table["state_of_charge"], {}
        if states.shape[1] > len(_LINE_COLOURS):
            states = states.sum(axis=1).to_frame(f"{states.shape[1]:,} stores")
        for (name, state), colour in zip(states.items(), _LINE_COLOURS, strict=False):
            ends = 1 + np.arange(len(state))
            drawn[name] = ax.plot(ends, state.to_numpy(), ".-", color=colour, clip_on=False)[0]
        ax.set_ylim(bottom=0)
        _axes.label(ax, "State of charge", "", "MWh")
        return drawn

    def _draw_links(self, ax: Axes) -> dict[str, Any]:
        flows, title = self.table["flow"], "Flow on DC links"
        if flows.shape[1] > len(_LINE_COLOURS):
            title += f", the busiest {len(_LINE_COLOURS)} of {flows.shape[1]:,}"
            flows = flows[flows.abs().sum().nlargest(len(_LINE_COLOURS)).index]
        ax.axhline(0, color=_axes.GREY, linewidth=0.6, zorder=0)  # It keeps 0 MW on the axis.
        ax.use_sticky_edges = False
        _axes.label(ax, title, "", "MW")
        pairs = zip(flows.items(), _LINE_COLOURS, strict=False)
        return {name: _line(ax, flow, color=colour) for (name, flow), colour in pairs}

    def _stack(self, most: int | None) -> list[_Layer]:
        """The layers from the bottom up."""
        dispatch, units, by_fuel = self.table["dispatch"], {}, {}
        if self.fuels is None:
            units = _layers.by_unit(dispatch, self.prices, most)
        else:
            by_fuel = _layers.by_fuel(dispatch, self.fuels, self.prices, most, "Other")
        if self.renewables is not None:
            used = self.renewables["used"]
            # The steadiest go lowest, so that they do not ride on the others' swings.
            plants = _layers.by_fuel(
                used, used.columns.to_series(), used.std(ddof=0), most, "Renewables"
            )
            for fuel, output in plants.items():
                by_fuel[fuel] = by_fuel.get(fuel, 0) + output
        colours = _layers.colours([*units, *by_fuel], by_fuel)
        stack = [(name, output, {"color": colours[name]}) for name, output in units.items()]
        stack += [(_axes.short(fuel), mw, {"color": colours[fuel]}) for fuel, mw in by_fuel.items()]
        if "charge" in self.table:
            stack.append(("Storage", self._storage_output(), {"color": _PURPLE}))
        if self._link_losses().max() > _layers.TRACE:
            stack.append(("Losses on links", -self._link_losses(), {"color": "black"}))
        if self.renewables is not None:
            curtailed = self.renewables["curtailed"].sum(axis=1).to_numpy()
            stack.append(("Curtailed", curtailed, _axes.CURTAILED))
        return stack

    def _link_losses(self) -> Array:
        if "loss" not in self.table:
            return np.zeros(len(self.table))
        return self.table["loss"].sum(axis=1).to_numpy()

    def _storage_output(self) -> Array:
        return (self.table["discharge"] - self.table["charge"]).sum(axis=1).to_numpy()


def _band(ax: Axes, start: Array, end: Array, **style: Any) -> Any:
    return ax.stairs(end, baseline=start, fill=True, linewidth=0, **style)


def _line(ax: Axes, values: Any, **style: Any) -> Any:
    from matplotlib.patheffects import withStroke

    # A white edge sets it off from any layer.
    style["path_effects"] = [withStroke(linewidth=2.6, foreground="white")]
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
