"""What one decision costs, and where it leaves the grid exposed."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skopf._typing import Array, Seed
from skopf.analysis.day_ahead import DayAhead, day_ahead
from skopf.analysis.one_forecast import Hour, ask, given_scenarios, scenarios_for
from skopf.analysis.scenario_means import ScenarioMeans
from skopf.grid.names import listed
from skopf.metrics.scenarios import N_SCENARIOS, Scenarios
from skopf.problems import Formulation, Problem
from skopf.problems.limit_table import limit_table

_ROWS_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """One decision, judged by the exact second stage of each scenario.

    Get one from :func:`report` or :meth:`from_decision`. Means and probabilities are over the
    loads, which are equally likely, and over the problem's outages.

    Attributes
    ----------
    generators : DataFrame
        By generator: its ``bus``, and in MW ``pmin``, ``pmax``, ``dispatch`` and, with reserves,
        ``up`` and ``down``.
    costs : DataFrame
        One column, ``cost`` in $/h, that sums to :func:`out_of_sample_cost`. Its rows are
        ``dispatch``; with reserves ``up reserve``, ``down reserve`` and ``deployment``; with
        renewables ``renewables``; then ``shortfall`` and ``surplus``; with outages ``refund``, and
        with risk ``risk premium``.
    buses : DataFrame
        By bus: ``price``, the mean real-time price in $/MWh, which is the cost of more load there
        once the decision is fixed (the day-ahead prices are in ``prices``);
        ``shortfall``, the mean MW bought at the shortfall or penalty price; and
        ``shortfall_probability``, the chance that this is over 1 kW.
    lines : DataFrame
        By branch: ``from_bus``, ``to_bus``, ``flow_min`` and ``flow_max``;
        ``binding_probability``, the chance that it is at a limit which raises the cost; and
        ``shadow_price``, the mean $/MWh that a wider limit would save in real time.
        With security or outages, the limits that bind after an outage follow, under names such as
        ``"1-2 after 2-3 trips"``, and there are columns ``line`` and ``outage``.
    outages : DataFrame
        The problem's outages, the most expensive first: ``kind`` and ``probability``; if it
        happens, the mean ``extra_cost`` in $/h and ``shortfall`` in MW; and ``expected_cost``,
        which is ``probability * extra_cost``.
    shortfall_beyond_load : Series
        For each bus whose shortfall is more than its own load in some scenario, the mean MW by
        which it is. The model puts no cap on a bus's shortfall, so that part is energy bought there
        for other buses, and no load could be shed in its place.
    renewables : DataFrame
        By wind or solar plant: its ``bus`` and ``capacity``, and the mean MW that are
        ``available``, and of those ``curtailed``.
    curtailment : float
        The mean MW curtailed in all.
    shortfall : float
        The whole grid's mean shortfall in MW.
    shortfall_probability : float
        The chance that the whole grid's shortfall is over 1 kW.
    n_scenarios : int
        The number of loads.

    Notes
    -----
    Where buses share a penalty price, many second stages cost the same, and the model does not
    say which bus goes short. The report takes the one with the least sum of
    ``shortfall**2 / load``: shares in proportion to load, as far as prices and line limits allow.
    So the two shortfall columns of ``buses`` follow from that rule, and not from the cost alone.

    Flows differ among those second stages too, so none are reported, and a line counts as binding
    only where its limit has a price, which holds it there in all of them. Identical parallel lines
    get the same price, which is saved only if all are widened. Where the cost has a kink, as when
    a dispatch exactly fills a line, the real-time prices are those for slightly more load at every
    bus.
    """

    generators: pd.DataFrame
    costs: pd.DataFrame
    buses: pd.DataFrame
    lines: pd.DataFrame
    shortfall: float
    shortfall_probability: float
    n_scenarios: int
    outages: pd.DataFrame = field(default_factory=pd.DataFrame)
    # What `day_ahead` takes. A grid under conditions cannot be pickled, but an `Hour` can.
    _subject: tuple[Hour, Array, Scenarios] | None = None
    shortfall_beyond_load: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    renewables: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def curtailment(self) -> float:
        return float(self.renewables.get("curtailed", np.zeros(0)).sum())

    @property
    def prices(self) -> pd.Series:
        """The day-ahead price at each bus, in $/MWh.

        It is what one more MWh of load there, in every scenario, adds to the cost if the decision
        may adapt. At a kink of the cost, it is any value between the two slopes. The prices belong
        to the best decision for these scenarios (the first 2,000, if drawn), whichever decision is
        reported on. The first access to them or to ``decision_limits`` takes one exact solve.
        """
        if self._subject is None:
            raise ValueError(
                "This report was pickled by a release that did not keep its scenarios, so it has "
                "no day-ahead prices. Call skopf.report again."
            )
        return self._day_ahead.prices

    @property
    def decision_limits(self) -> pd.DataFrame:
        """The flow limits that hold the decision back, the most expensive first.

        The columns are as in ``lines``, with ``price``: the limit's day-ahead shadow price, which
        is the $/MWh that a wider limit would save if the decision could change too. A limit can
        have that price and never bind in real time, because the decision keeps clear of it. The
        table comes from the same solve as ``prices``.
        """
        return pd.DataFrame() if self._subject is None else self._day_ahead.limits

    @cached_property
    def _day_ahead(self) -> DayAhead:
        assert self._subject is not None
        return day_ahead(*self._subject)

    @classmethod
    def from_decision(
        cls, problem: Problem, decision: ArrayLike, scenarios: ArrayLike, *, conditions: Any = None
    ) -> Report:
        """Report on a decision from any source.

        Parameters
        ----------
        problem : RiskLimitingDispatch or ReserveScheduling
            The grid and its prices.
        decision : array-like of shape (n_decisions,) or (1, n_decisions)
            MW. An infeasible decision is an error.
        scenarios : array-like of shape (K, n_buses)
            The loads to judge it on, in MW.
        conditions : Series, dict or DataFrame of one row, optional
            The conditions that hold. A row of ``X`` will do.

        Returns
        -------
        Report
            The tables.
        """
        hour = Hour.given(problem, conditions)
        return _tabulate(hour, hour.check(decision), given_scenarios(scenarios, hour.case.grid))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of earlier releases lack these.
        added = {"outages": pd.DataFrame(), "shortfall_beyond_load": pd.Series(dtype=float)}
        if "_find_decision_limits" in state:  # A `partial` that holds the subject.
            state["_subject"] = getattr(state.pop("_find_decision_limits"), "args", None)
        vars(self).update({"renewables": pd.DataFrame()} | added | state)

    def __repr__(self) -> str:
        held = self.generators.drop(columns=["bus", "pmin", "pmax"]).sum()
        costs, prices = self.costs["cost"], {"Expected bus": self.buses["price"]}
        if self._subject is not None:  # A pickle of skopf 0.1 has no day-ahead prices.
            prices = {"Day-ahead": self.prices, "Mean real-time": self.buses["price"]}
        text = [
            f"Report on {self.n_scenarios:,} scenarios",
            "Decision: " + ", ".join(f"{name} {total:,.1f} MW" for name, total in held.items()),
            f"Expected cost: {costs.sum():,.2f} $/h",
            *(f"  {part:<13}{round(cost, 2) + 0:>16,.2f}" for part, cost in costs.items()),
            *(f"{kind} prices: {_price_range(by_bus)}" for kind, by_bus in prices.items()),
            f"Shortfall: in {self.shortfall_probability:.1%} of scenarios, "
            f"{self.shortfall:,.3f} MW on average over all",
        ]
        if len(self.shortfall_beyond_load):
            text.append(_note_on_shedding(self.shortfall_beyond_load))
        if len(self.renewables):
            available = self.renewables["available"].sum()
            text.append(f"Curtailment: {self.curtailment:,.1f} of {available:,.1f} MW available")
        short = self.buses[self.buses["shortfall_probability"] > 0]
        binding = self.lines[self.lines["binding_probability"] > 0]
        sections = [
            ("Buses that go short, with ties shared by load", short, "shortfall"),
            (
                "Lines that bind",
                binding[["binding_probability", "shadow_price"]],
                "binding_probability",
            ),
        ]
        if self._subject is not None:
            limits = self.decision_limits.filter(["price"])
            sections.append(("Limits that hold the decision back", limits, "price"))
        if len(self.outages):
            sections.append(("Outages, by what they cost", self.outages, "expected_cost"))
        for title, table, column in sections:
            more = f" (the top {_ROWS_SHOWN} follow)" if len(table) > _ROWS_SHOWN else ""
            text.append(f"{title}: {len(table):,}{more}")
            if len(table):
                top = table.nlargest(_ROWS_SHOWN, column).rename_axis(None)
                text += [f"  {row}" for row in top.to_string(float_format="%.3f").splitlines()]
        return "\n".join(text)


def report(
    estimator: Any,
    forecast: ArrayLike,
    *,
    scenarios: ArrayLike | None = None,
    n_scenarios: int = N_SCENARIOS,
    random_state: Seed = 0,
) -> Report:
    """Report on an estimator's decision for one forecast.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or search
        Supplies the decision, the prices and the error model.
    forecast : array-like of shape (n_buses,) or (1, n_buses)
        One row of what ``predict`` takes.
    scenarios : array-like of shape (K, n_buses), optional
        The loads to judge it on, in MW. By default they are drawn from the error model.
    n_scenarios : int, default=500
        The size of a drawn sample.
    random_state : int, Generator, RandomState or None, default=0
        Fixes the drawn sample. With the defaults it is that of ``score``.

    Returns
    -------
    Report
        Tables by generator, part of the cost, bus and line.
    """
    query = ask(estimator, forecast)
    hour, sample = Hour.of(query), scenarios_for(query, scenarios, n_scenarios, random_state)
    return _tabulate(hour, hour.check(query.decisions()), sample)


def _price_range(prices: pd.Series) -> str:
    rounded = prices.round(2) + 0  # No "-0.00".
    return f"{rounded.min():,.2f} to {rounded.max():,.2f} $/MWh"


def _note_on_shedding(beyond_load: pd.Series) -> str:
    largest = beyond_load.sort_values(ascending=False, kind="stable")
    buses = listed((f"bus {bus} by {mw:,.3f} MW" for bus, mw in largest.items()), _ROWS_SHOWN)
    return (
        f"Buses that shed more than their own load, on average: {buses}\n"
        "  A bus's shortfall has no cap, so it also serves other buses at that bus's price.\n"
        "  Model an interruptible load as a generator whose pmax is that load."
    )


def generator_table(formulation: Formulation, decision: Array) -> pd.DataFrame:
    grid = formulation.grid
    columns = {"bus": grid.bus_ids[grid.generator_bus], "pmin": grid.pmin, "pmax": grid.pmax}
    columns.update(zip(formulation.block_names, formulation.blocks(decision), strict=True))
    return pd.DataFrame(columns, index=pd.Index(grid.generator_names, name="generator"))


def _outage_table(formulation: Formulation, means: ScenarioMeans) -> pd.DataFrame:
    outages, (extra_cost, shortfall) = formulation.outages, means.after_outage.T
    columns = {
        "kind": ["generator"] * len(outages.generators) + ["branch"] * len(outages.branches),
        "probability": outages.probabilities,
        "extra_cost": extra_cost,
        "shortfall": shortfall,
        "expected_cost": outages.probabilities * extra_cost,
    }
    table = pd.DataFrame(columns, index=pd.Index(outages.names(formulation.grid), name="outage"))
    return table.sort_values("expected_cost", ascending=False, kind="stable")


def _tabulate(hour: Hour, decision: Array, scenarios: Scenarios) -> Report:
    formulation = hour.formulation
    grid, means = formulation.grid, ScenarioMeans(formulation, decision, scenarios)
    mean = means.mean
    dispatch, *held = formulation.blocks(decision)
    costs = {"dispatch": np.sum(grid.costs(dispatch))}
    for reserve, amounts in zip(formulation.reserves, held, strict=True):
        costs[f"{reserve.name} reserve"] = reserve.price @ amounts
    if formulation.reserves:
        costs["deployment"] = mean["deployment_cost"]
    if grid.n_renewables:
        costs["renewables"] = grid.renewable_price @ (mean["available"] - mean["curtailment"])
    costs["shortfall"] = formulation.shortfall_price @ mean["shortfall"]
    costs["surplus"] = mean["surplus_cost"]
    if formulation.outages:
        costs["refund"] = 0.0 - mean["refund"]
    if formulation.risk:
        costs["risk premium"] = means.risk_premium
    buses = {
        "price": mean["prices"],
        "shortfall": mean["shortfall"],
        "shortfall_probability": mean["bus_short"],
    }
    bus_ids = pd.Index(grid.bus_ids, name="bus")
    beyond_load = pd.Series(mean["beyond_load"], bus_ids, name="shortfall_beyond_load")
    plants = {
        "bus": grid.bus_ids[grid.renewable_bus],
        "capacity": grid.renewable_capacity,
        "available": mean["available"],
        "curtailed": mean["curtailment"],
    }
    return Report(
        generators=generator_table(formulation, decision),
        costs=pd.Series(costs, name="cost").rename_axis("part").to_frame(),
        buses=pd.DataFrame(buses, index=bus_ids),
        lines=limit_table(formulation, means.limits, ["binding_probability", "shadow_price"]),
        shortfall=float(mean["shortfall"].sum()),
        shortfall_probability=float(mean["grid_short"]),
        n_scenarios=scenarios.n_scenarios,
        renewables=pd.DataFrame(plants, index=pd.Index(grid.renewable_names, name="renewable")),
        outages=_outage_table(formulation, means),
        shortfall_beyond_load=beyond_load[beyond_load > 0],
        _subject=(hour, decision, scenarios),
    )
