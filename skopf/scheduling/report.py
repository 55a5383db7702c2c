"""The report on a schedule, and its text."""

from dataclasses import dataclass

import pandas as pd

_ROWS_SHOWN = 5
_TRACE = 0.005  # $ or MWh that print as zero.
_UNIT_LIMITS = ("pmax", "pmin")


@dataclass(frozen=True, eq=False, repr=False)
class ScheduleReport:
    """What a schedule costs, who earns what, and which limits bind.

    Get one from :meth:`Schedule.report`. Whatever depends on the load is a mean over the scenarios
    and over the problem's outages. See :doc:`day-report` for each column.

    Attributes
    ----------
    periods : DataFrame
        By period, in MW: ``load``, the ``renewables`` available and their ``curtailment``, the
        scheduled ``dispatch`` and ``up`` and ``down`` reserve, the reserve ``deployed``, the output
        ``lost`` to outages, the net output of ``storage``, the ``link_losses``, and what is
        ``unserved`` or ``spilled``. Last come the load-weighted ``price`` in $/MWh, and the
        ``cost`` in $.
    costs : DataFrame
        By period, the parts of the cost in $. Together they add up to ``cost``.
    generators : DataFrame
        By generator: its ``bus``, the ``energy`` in MWh that it delivers, and its ``starts``. In $,
        its ``cost`` is the sum of ``energy_cost``, ``reserve_cost`` and ``start_stop_cost``. Its
        ``revenue`` is its energy at :attr:`Schedule.prices`, and ``make_whole`` is the amount by
        which its cost over the whole schedule exceeds its revenue.
    renewables : DataFrame
        By wind or solar plant: its ``bus``; the MWh ``available``, ``curtailed`` and delivered as
        ``energy``; and its ``cost`` and ``revenue`` in $.
    limits : DataFrame
        One row for each limit and period in which it binds: the ``kind`` and ``name`` of the line,
        generator, storage or link, which ``limit`` it is, the ``probability`` that it is reached,
        and for a line its ``shadow_price`` in $/MWh.
    cost : float
        The whole schedule's cost in $.
    period_hours : float
        The length of each period.
    """

    periods: pd.DataFrame
    costs: pd.DataFrame
    generators: pd.DataFrame
    renewables: pd.DataFrame
    limits: pd.DataFrame
    period_hours: float

    @property
    def cost(self) -> float:
        return float(self.costs.to_numpy().sum())

    def __repr__(self) -> str:
        costs, price, units = self.costs.sum(), self.periods["price"], self.generators
        energy = self.periods.drop(columns=["price", "cost"]).sum() * self.period_hours
        energy = energy.rename({"up": "up reserve", "down": "down reserve"})
        paid = units[units["make_whole"] >= _TRACE].sort_values("make_whole", ascending=False)
        text = [
            f"Report on {len(self.periods):,} period(s) of {self.period_hours:g} h",
            f"Total cost: {self.cost:,.2f} $",
            *_amounts(costs),
            "Energy and reserves, in MWh:",
            *_amounts(energy),
            f"Load-weighted price: {price.min():,.2f} to {price.max():,.2f} $/MWh",
            f"Generators: {units['starts'].sum():,} start(s), {units['revenue'].sum():,.2f} $ of "
            f"revenue, {units['make_whole'].sum():,.2f} $ of make-whole payments",
            *_section(
                "Generators whose revenue does not cover their cost",
                paid[["energy", "starts", "cost", "revenue", "make_whole"]],
            ),
            *self._limits(),
        ]
        return "\n".join(text)

    def _limits(self) -> list[str]:
        limits = self.limits.reset_index(drop=True)
        is_line, is_range = limits["kind"] == "line", limits["limit"].isin(_UNIT_LIMITS)
        lines = limits[is_line].groupby("name", sort=False)
        highest = lines[["probability", "shadow_price"]].max().add_prefix("highest_")
        lines = pd.concat([lines.size().rename("periods"), highest], axis=1)
        text = _section("Lines that bind", lines.sort_values([*lines][::-1], ascending=False))
        for title, rows in (
            ("Limits of storage and links that bind", ~limits["kind"].isin(["line", "generator"])),
            (
                "Ramps and other rules of generators that bind",
                (limits["kind"] == "generator") & ~is_range,
            ),
        ):
            counts = limits[rows].groupby(["name", "limit"], sort=False).size().rename("periods")
            counts = counts.sort_values(ascending=False, kind="stable").reset_index("limit")
            text += _section(title, counts) if len(counts) else []
        at = [limits.loc[limits["limit"] == limit, "name"].nunique() for limit in _UNIT_LIMITS]
        return [*text, "Generators that reach a limit of output: {:,} pmax, {:,} pmin".format(*at)]


def _amounts(totals: pd.Series) -> list[str]:
    shown = totals[totals.abs() >= _TRACE].items()
    return [f"  {name.replace('_', ' '):<13}{total:>16,.2f}" for name, total in shown]


def _section(title: str, table: pd.DataFrame) -> list[str]:
    """A count, and the table's first rows."""
    more = f" (the top {_ROWS_SHOWN} follow)" * (len(table) > _ROWS_SHOWN)
    top = table.head(_ROWS_SHOWN).rename_axis(None).to_string(float_format="{:,.2f}".format)
    rows = top.splitlines() if len(table) else []
    return [f"{title}: {len(table):,}{more}", *(f"  {row}" for row in rows)]
