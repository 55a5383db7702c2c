"""A backtest's cost and unserved energy, as they add up over time."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import Any, Self

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.backtesting.summary import summarize_backtest
from skopf.inputs.time_index import times_of
from skopf.plot import _axes
from skopf.plot._axes import Axes

_COLOURS = (_axes.BLUE, _axes.ORANGE, _axes.GREEN, "#CC79A7", "#D55E00", _axes.SKY)
_MOST_TICKS = 8
_MOST_MARKED = 40  # Steps, beyond which their dots would merge into a thick line.


class BacktestDisplay:
    """Each method's cumulative cost, its cost above a reference method, and its unserved energy.

    Methods often differ by 1% of the cost or less, which only the second panel shows. A step that
    any method failed to solve is shaded and counts for none of them, so that a failure cannot make
    a method look cheap. The legend gives each method's total, and its difference from the reference
    with one standard error, as :func:`skopf.summarize_backtest` finds them.

    Parameters
    ----------
    table : DataFrame
        From :func:`skopf.backtest`, or several such tables joined by ``pd.concat``.
    reference : str, optional
        The method that the others are set against. By default the first.

    Attributes
    ----------
    axes_ : list of matplotlib Axes
        Those of the cost, of the cost above the reference, and of the unserved energy. A single
        method has no second panel.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(self, table: pd.DataFrame, reference: str | None = None) -> None:
        self.table = table
        self.reference = reference

    @classmethod
    def from_backtest(
        cls,
        table: pd.DataFrame,
        *,
        reference: str | None = None,
        axes: Sequence[Axes] | None = None,
    ) -> Self:
        """Draw the table of a backtest.

        Parameters
        ----------
        table : DataFrame
            From :func:`skopf.backtest`.
        reference : str, optional
            The method that the others are set against. By default the first.
        axes : sequence of matplotlib Axes, optional
            As in :meth:`plot`.

        Returns
        -------
        BacktestDisplay
            The drawn display.
        """
        return cls(table, reference).plot(axes)

    def plot(self, axes: Sequence[Axes] | None = None) -> Self:
        """Draw the panels, one above another.

        Parameters
        ----------
        axes : sequence of matplotlib Axes, optional
            Three, or two for a single method. By default those of a new figure.

        Returns
        -------
        BacktestDisplay
            This display.
        """
        _axes.require_matplotlib()
        summary = summarize_backtest(self.table, self.reference)  # It also checks the table.
        if "unserved" not in self.table:
            raise ValueError("The table has no column 'unserved'. Pass all that backtest returns.")
        reference = summary.index[0] if self.reference is None else self.reference
        cost, unserved = (
            _by_step(self.table[name])[summary.index] for name in ("cost", "unserved")
        )
        skipped = cost.isna().any(axis=1).to_numpy()
        cost, unserved = (
            each.mul(~skipped, axis=0).fillna(0).cumsum() for each in (cost, unserved)
        )
        excess = cost.sub(cost[reference], axis=0)
        notes = {
            name: "reference" if name == reference else _percent(row.percent, row.percent_se)
            for name, row in summary.iterrows()
        }
        panels = [
            ("Cumulative cost", "$", cost, cost.iloc[-1].map("{:,.0f} $".format)),
            (f"Cumulative cost above {_axes.short(reference)}", "$", excess, notes),
            (
                "Cumulative unserved energy",
                "MWh",
                unserved,
                unserved.iloc[-1].map("{:,.1f} MWh".format),
            ),
        ]
        if len(summary) == 1:
            del panels[1]
        self.axes_ = _axes.stacked(
            axes, [2.0, 2.8, 2.0] if len(panels) == 3 else [2.4] * 2, "backtest"
        )
        styles = _styles(summary.index, reference, len(cost))
        for ax, (title, unit, totals, endings) in zip(self.axes_, panels, strict=True):
            at = _along_time(ax, cost.index.get_level_values(0))
            lines = [ax.plot(at, totals[name].to_numpy(), **styles[name])[0] for name in totals]
            labels = [f"{_axes.short(name)}: {endings[name]}" for name in totals]
            if skipped.any():
                lines.append(_shade(ax, at, skipped))
                labels.append(f"{skipped.sum():,} step(s) left out for all,\nas a method failed")
            if totals is not excess:
                ax.set_ylim(*_from_zero(totals.to_numpy()))
            ax.yaxis.set_major_formatter(_axes.number)
            ax.grid(color=_axes.GREY, linewidth=0.6)
            _axes.label(ax, title, "", unit)
            _axes.legend(ax, lines, labels, **_axes.BESIDE)
        self.figure_ = self.axes_[0].figure
        return self


def _by_step(values: pd.Series) -> pd.DataFrame:
    """Steps by methods. Without a time zone, two steps may start together as the clocks go back."""
    methods, starts = (values.index.get_level_values(level) for level in (0, 1))
    times = times_of(starts)
    repeat = values.groupby(level=[0, 1], sort=False).cumcount().to_numpy()
    keys = pd.MultiIndex.from_arrays([methods, starts if times is None else times, repeat])
    table = values.set_axis(keys).unstack(0)
    if times is None and starts.dtype.kind not in "iuf":  # Names have no order but the table's.
        table = table.reindex(keys.droplevel(0).unique())
    return table


def _percent(mean: float, error: float) -> str:
    return f"{mean:+.2f}%" + ("" if np.isnan(error) else f" ± {error:.2f}")


def _styles(methods: pd.Index, reference: Any, n_steps: int) -> dict[Any, dict[str, Any]]:
    shared = {"marker": "." if n_steps <= _MOST_MARKED else "", "linewidth": 1.4}
    others = zip(methods.drop(reference), cycle(product(("-", "--", ":"), _COLOURS)))
    styles: dict[Any, dict[str, Any]] = {
        name: {"linestyle": dashes, "color": colour} for name, (dashes, colour) in others
    }
    styles[reference] = {"color": "black", "zorder": 1.9}
    return {name: shared | style for name, style in styles.items()}


def _along_time(ax: Axes, starts: pd.Index) -> Array:
    """Set up the horizontal axis, and return each step's place on it."""
    from matplotlib import dates, ticker

    if isinstance(starts, pd.DatetimeIndex):
        at = dates.date2num(starts.tz_localize(None).to_numpy())
        # Among a few days, ticks for the hours would suggest figures between the steps.
        locator = ticker.FixedLocator(at) if len(at) <= _MOST_TICKS else dates.AutoDateLocator()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return at
    places = np.arange(len(starts))
    ticks = places[:: -(-len(starts) // _MOST_TICKS)]
    ax.set_xticks(ticks, [_axes.short(label) for label in starts[ticks]], **_axes.PLAIN)
    return places


def _shade(ax: Axes, at: Array, skipped: Array) -> Any:
    """A step's amount is the rise to its own point, so the stretch before that point is shaded."""
    before = np.r_[at[0] - (at[1] - at[0]), at[:-1]]
    spans = zip(before[skipped], at[skipped], strict=True)
    return [ax.axvspan(*span, color="0.85", linewidth=0, zorder=0) for span in spans][-1]


def _from_zero(values: Array) -> tuple[float, float]:
    """With room for a line that stays at zero, and no scale for what is only rounding."""
    low, high = min(values.min(), 0), max(values.max(), 1)
    return low - 0.05 * (high - low), high + 0.05 * (high - low)
