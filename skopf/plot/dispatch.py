"""Dispatch and reserves by generator."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skopf._typing import Array
from skopf.analysis.one_forecast import Hour, ask
from skopf.analysis.report import generator_table
from skopf.grid.names import listed
from skopf.plot import _axes
from skopf.plot._axes import Axes
from skopf.problems import Problem

_OFF_SHOWN = 6


class DispatchDisplay:
    """Each generator's dispatch within its range, with its reserves as bands around it.

    Parameters
    ----------
    generators : DataFrame
        As :attr:`skopf.Report.generators`.
    off : sequence of str, optional
        The generators that the conditions hold at 0 MW, which are named below the axis.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    off: Sequence[str] = ()  # A pickle of skopf 0.1 has none of its own.

    def __init__(self, generators: pd.DataFrame, off: Sequence[str] = ()) -> None:
        self.generators = generators
        self.off = off

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        forecast: ArrayLike,
        *,
        ax: Axes | None = None,
        max_generators: int | None = 30,
    ) -> Self:
        """Draw an estimator's decision for one forecast.

        Parameters
        ----------
        estimator : fitted estimator, pipeline or search
            Supplies the decision.
        forecast : array-like of shape (n_buses,) or (1, n_buses)
            One row of what ``predict`` takes.
        ax : matplotlib Axes, optional
            By default those of a new figure.
        max_generators : int or None, default=30
            As in :meth:`plot`.

        Returns
        -------
        DispatchDisplay
            The drawn display.
        """
        _axes.require_matplotlib()
        query = ask(estimator, forecast)
        return cls(*_table_and_off(Hour.of(query), query.decisions()[0])).plot(
            ax, max_generators=max_generators
        )

    @classmethod
    def from_decision(
        cls,
        problem: Problem,
        decision: ArrayLike,
        *,
        conditions: Any = None,
        ax: Axes | None = None,
        max_generators: int | None = 30,
    ) -> Self:
        """Draw a decision from any source.

        Parameters
        ----------
        problem, decision, conditions
            As in :meth:`skopf.Report.from_decision`.
        ax : matplotlib Axes, optional
            By default those of a new figure.
        max_generators : int or None, default=30
            As in :meth:`plot`.

        Returns
        -------
        DispatchDisplay
            The drawn display.
        """
        hour = Hour.given(problem, conditions)
        return cls(*_table_and_off(hour, hour.check(decision))).plot(
            ax, max_generators=max_generators
        )

    def plot(self, ax: Axes | None = None, *, max_generators: int | None = 30) -> Self:
        """Draw one row per generator, largest dispatch first. Those fixed at 0 MW are left out.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        max_generators : int or None, default=30
            The most rows to draw. Those that hold the most reserve are chosen first, then those
            with the most dispatch, and the rest are summed up below the axis.

        Returns
        -------
        DispatchDisplay
            This display.
        """
        _axes.check_row_limit(max_generators, "max_generators")
        table, reserves = self.generators, "up" in self.generators
        able = table[(table["pmin"] != 0) | (table["pmax"] != 0)]
        # Whole MW, so that a trace of reserve does not displace a large generator.
        held = np.floor(able["up"] + able["down"]) if reserves else np.zeros(len(able))
        chosen = np.lexsort((-able["dispatch"].abs(), -held))[:max_generators]
        shown = able.iloc[np.sort(chosen)].sort_values("dispatch", ascending=False, kind="stable")
        rest = able.drop(index=shown.index)

        names = [_axes.short(name) for name in shown.index]
        ax = _axes.row_axes(ax, names, (_amounts(row) for _, row in shown.iterrows()))
        rows, dispatch, pmin = np.arange(len(shown)), shown["dispatch"], shown["pmin"]
        reach = (dispatch + shown.get("up", 0)).max()
        # A range without end runs off the axis.
        edge = 1.02 * np.nanmax([1, reach, shown["pmax"].replace(np.inf, np.nan).max()])
        span = shown["pmax"].clip(upper=edge) - pmin
        bars = {
            "Range": ax.barh(rows, span, 0.8, pmin, color=_axes.GREY),
            "Dispatch": ax.barh(rows, dispatch, 0.36, color=_axes.BLUE, zorder=3),
        }
        if reserves:
            down = shown["down"]
            bars["Up reserve"] = ax.barh(rows, shown["up"], 0.8, dispatch, color=_axes.ORANGE)
            bars["Down reserve"] = ax.barh(rows, down, 0.8, dispatch - down, color=_axes.GREEN)
        ax.set_xlim(pmin.to_numpy().min(initial=0), edge)
        ax.xaxis.set_major_formatter(_axes.number)
        others = f"\nNot shown: {len(rest):,} more, with {_totals(rest)}" if len(rest) else ""
        if len(self.off):
            others += f"\nOff: {listed(map(_axes.short, self.off), _OFF_SHOWN)}"
        _axes.label(ax, f"In all: {_totals(table)}", "MW" + others, pad=22)
        if len(shown):
            above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
            _axes.legend(ax, list(bars.values()), list(bars), ncols=4, frameon=False, **above)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _table_and_off(hour: Hour, decision: Array) -> tuple[pd.DataFrame, list[str]]:
    table, case = generator_table(hour.formulation, decision), hour.case.grid
    is_idle = (table["pmin"] == 0) & (table["pmax"] == 0)
    return table, list(table.index[is_idle & ((case.pmin != 0) | (case.pmax != 0))])


def _megawatts(value: float) -> str:
    return f"{round(value, 1) + 0:,.1f}".replace("-", "\N{MINUS SIGN}")


def _amounts(row: pd.Series) -> str:
    text = _megawatts(row["dispatch"])
    for name, sign in (("up", "+"), ("down", "\N{MINUS SIGN}")):
        if row.get(name, 0) >= 0.05:
            text += f"  {sign}{_megawatts(row[name])}"
    return text


def _totals(table: pd.DataFrame) -> str:
    names = [name for name in ("dispatch", "up", "down") if name in table]
    return ", ".join(f"{_megawatts(table[name].sum())} MW {name}" for name in names)
