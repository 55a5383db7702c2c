"""Dispatch and reserves by generator."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skopf._typing import Array
from skopf.analysis.one_forecast import Hour, ask, one_row
from skopf.analysis.report import generator_table
from skopf.grid.names import listed
from skopf.inputs.columns import split_conditions
from skopf.inputs.loads import check_loads
from skopf.plot import _axes
from skopf.plot._axes import Axes
from skopf.problems import Problem
from skopf.solvers.recourse.solver import RecourseSolver

_OFF_SHOWN = 6
_GENERATORS_PER_PLANT = 3


class DispatchDisplay:
    """Each generator's dispatch within its range, with its reserves as bands around it.

    Below them are the renewables, as they are used and curtailed if the forecast comes true.

    Parameters
    ----------
    generators : DataFrame
        As :attr:`skopf.Report.generators`.
    off : sequence of str, optional
        The generators that the conditions hold at 0 MW, which are named below the axis.
    renewables : DataFrame, optional
        As :attr:`skopf.Report.renewables`.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    # Pickles of earlier releases have none of their own.
    off: Sequence[str] = ()
    renewables: pd.DataFrame | None = None

    def __init__(
        self,
        generators: pd.DataFrame,
        off: Sequence[str] = (),
        renewables: pd.DataFrame | None = None,
    ) -> None:
        self.generators = generators
        self.off = off
        self.renewables = renewables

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
        hour, decision = Hour.of(query), query.decisions()[0]
        plants = _plant_table(hour, decision, query.forecasts.loads)
        return cls(*_table_and_off(hour, decision), plants).plot(ax, max_generators=max_generators)

    @classmethod
    def from_decision(
        cls,
        problem: Problem,
        decision: ArrayLike,
        *,
        conditions: Any = None,
        forecast: ArrayLike | None = None,
        ax: Axes | None = None,
        max_generators: int | None = 30,
    ) -> Self:
        """Draw a decision from any source.

        Parameters
        ----------
        problem, decision, conditions
            As in :meth:`skopf.Report.from_decision`.
        forecast : array-like of shape (n_buses + n_renewables,), optional
            A row of ``X``. Renewables are drawn only if it is given. Any conditions in it are used,
            unless ``conditions`` is given too.
        ax : matplotlib Axes, optional
            By default those of a new figure.
        max_generators : int or None, default=30
            As in :meth:`plot`.

        Returns
        -------
        DispatchDisplay
            The drawn display.
        """
        row = None if forecast is None else one_row(forecast, "forecast")
        if conditions is None and isinstance(row, pd.DataFrame):
            conditions = row
        hour, plants = Hour.given(problem, conditions), None
        checked, grid = hour.check(decision), hour.case.grid
        if row is not None:
            loads = check_loads(split_conditions(row, grid)[0], grid, "forecast")
            plants = _plant_table(hour, checked, loads)
        return cls(*_table_and_off(hour, checked), plants).plot(ax, max_generators=max_generators)

    def plot(self, ax: Axes | None = None, *, max_generators: int | None = 30) -> Self:
        """Draw one row per generator, largest dispatch first. Those fixed at 0 MW are left out.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        max_generators : int or None, default=30
            The most generators to draw. The largest is always among them. The others are those
            with the most dispatch and the most reserve, in turn. A third as many renewables are
            drawn, those with the most available. The rest are summed up below the axis.

        Returns
        -------
        DispatchDisplay
            This display.
        """
        _axes.check_row_limit(max_generators, "max_generators")
        table, reserves = self.generators, "up" in self.generators
        able = table[(table["pmin"] != 0) | (table["pmax"] != 0)]
        chosen = _by_importance(able)[:max_generators]
        shown = able.iloc[np.sort(chosen)].sort_values("dispatch", ascending=False, kind="stable")
        rest = able.drop(index=shown.index)
        plants, more_plants = self._plants(max_generators)

        names = [_axes.short(name) for name in [*shown.index, *plants.index]]
        notes = [_amounts(row) for _, row in shown.iterrows()]
        ax = _axes.row_axes(ax, names, [*notes, *(_use(row) for _, row in plants.iterrows())])
        rows, dispatch, pmin = np.arange(len(shown)), shown["dispatch"], shown["pmin"]
        reach = (dispatch + shown.get("up", 0)).max()
        # A range without end runs off the axis.
        edge = 1.02 * np.nanmax(
            [1, reach, shown["pmax"].replace(np.inf, np.nan).max(), *plants["capacity"]]
        )
        span = shown["pmax"].clip(upper=edge) - pmin
        bars = {
            "Range": ax.barh(rows, span, 0.8, pmin, color=_axes.GREY),
            "Dispatch": ax.barh(rows, dispatch, 0.36, color=_axes.BLUE, zorder=3),
        }
        if reserves:
            down = shown["down"]
            bars["Up reserve"] = ax.barh(rows, shown["up"], 0.8, dispatch, color=_axes.ORANGE)
            bars["Down reserve"] = ax.barh(rows, down, 0.8, dispatch - down, color=_axes.GREEN)
        if len(plants):
            bars.update(_draw_plants(ax, plants, len(shown)))
        ax.set_xlim(pmin.to_numpy().min(initial=0), edge)
        ax.xaxis.set_major_formatter(_axes.number)
        others = f"\nNot shown: {len(rest):,} more, with {_totals(rest)}" if len(rest) else ""
        if len(more_plants):
            others += (
                f"\nNot shown: {len(more_plants):,} more renewables, with {_in_all(more_plants)}"
            )
        if len(self.off):
            others += f"\nOff: {listed(map(_axes.short, self.off), _OFF_SHOWN)}"
        title = f"In all: {_totals(table)}"
        if self.renewables is not None:
            title += f"\nRenewables at their forecast: {_in_all(self.renewables)}"
        _axes.label(ax, title, "MW" + others, pad=22 + 14 * bool(len(plants)))
        if len(shown):
            above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
            _axes.legend(ax, list(bars.values()), list(bars), ncols=4, frameon=False, **above)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _plants(self, max_generators: int | None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The renewables to draw, and the rest."""
        plants = self.renewables
        if plants is None:
            plants = pd.DataFrame(columns=["capacity", "available", "curtailed"], dtype=float)
        plants = plants.sort_values("available", ascending=False, kind="stable")
        n = len(plants) if max_generators is None else -(-max_generators // _GENERATORS_PER_PLANT)
        return plants.iloc[:n], plants.iloc[n:]


def _by_importance(table: pd.DataFrame) -> Array:
    """Positions: the largest unit, and then by dispatch and by reserve in turn."""
    dispatch = table["dispatch"].abs()
    # Whole MW, so that a trace of reserve does not displace a large generator.
    held = np.floor(table.filter(["up", "down"]).sum(axis=1))
    ranks = [x.rank(method="first", ascending=False) for x in (dispatch, held.where(held > 0))]
    rank = np.fmin(*ranks).to_numpy(copy=True)
    rank[np.lexsort((-dispatch, -table["pmax"]))[:1]] = 0
    return np.lexsort((-dispatch, rank))


def _draw_plants(ax: Axes, plants: pd.DataFrame, first_row: int) -> dict[str, Any]:
    rows, curtailed = first_row + np.arange(len(plants)), plants["curtailed"]
    used = plants["available"] - curtailed
    ax.barh(rows, plants["capacity"], 0.8, color=_axes.GREY)
    return {
        "Renewables used": ax.barh(rows, used, 0.6, color=_axes.SKY),
        "Curtailed": ax.barh(rows, curtailed, 0.6, used, linewidth=0, **_axes.CURTAILED),
    }


def _plant_table(hour: Hour, decision: Array, loads: Array) -> pd.DataFrame | None:
    grid = hour.case.grid
    if not grid.n_renewables:
        return None
    answers = RecourseSolver(hour.formulation).solve(decision[None], loads[None], adjustment=True)
    columns = {
        "bus": grid.bus_ids[grid.renewable_bus],
        "capacity": grid.renewable_capacity,
        "available": grid.renewables.available(loads[0]),
        "curtailed": answers.curtailed[0, 0],
    }
    return pd.DataFrame(columns, index=pd.Index(grid.renewable_names, name="renewable"))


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


def _use(plant: pd.Series) -> str:
    used = _megawatts(plant["available"] - plant["curtailed"])
    return used + f" of {_megawatts(plant['available'])}" * bool(plant["curtailed"] >= 0.05)


def _in_all(plants: pd.DataFrame) -> str:
    available, curtailed = plants["available"].sum(), plants["curtailed"].sum()
    return f"{_megawatts(available - curtailed)} MW used, {_megawatts(curtailed)} MW curtailed"


def _totals(table: pd.DataFrame) -> str:
    names = [name for name in ("dispatch", "up", "down") if name in table]
    return ", ".join(f"{_megawatts(table[name].sum())} MW {name}" for name in names)
