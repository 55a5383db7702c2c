"""What one decision costs, and where it leaves the grid exposed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skopf._typing import Array, Seed
from skopf.analysis.one_forecast import check_decision, decide, given_scenarios, scenarios_for
from skopf.metrics.cost import N_SCENARIOS, Scenarios
from skopf.problems import Formulation, Problem, formulate
from skopf.solvers.recourse import RecourseSolver
from skopf.solvers.tie_breaking import TieBreaker

# MW of shortfall from which a scenario counts as short.
_SHORT = 1e-3
# MW added at each bus for the prices. A dispatch that exactly fills a line puts the cost on a kink,
# where the simplex could return any slope between its two sides.
_NUDGE = 1e-5
_ROWS_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """One decision, judged by the exact second stage of each scenario.

    Get one from :func:`report` or :meth:`from_decision`. Means and probabilities are over the
    scenarios, which weigh the same.

    Attributes
    ----------
    generators : DataFrame
        By generator: its ``bus``, and in MW ``pmin``, ``pmax``, ``dispatch`` and, with reserves,
        ``up`` and ``down``.
    costs : DataFrame
        One column, ``cost`` in $/h, that sums to :func:`out_of_sample_cost`. Its rows are
        ``dispatch``; with reserves ``up reserve``, ``down reserve`` and ``deployment``; then
        ``shortfall`` and ``surplus``.
    buses : DataFrame
        By bus: ``price``, the mean cost in $/MWh of more load there with the decision fixed;
        ``shortfall``, the mean MW bought at the shortfall or penalty price; and
        ``shortfall_probability``, the chance that this is over 1 kW.
    lines : DataFrame
        By branch: ``from_bus``, ``to_bus``, ``flow_min`` and ``flow_max``;
        ``binding_probability``, the chance that it is at a limit which raises the cost; and
        ``shadow_price``, the mean $/MWh that a wider limit would save with the decision fixed.
    shortfall : float
        The whole grid's mean shortfall in MW.
    shortfall_probability : float
        The chance that the whole grid's shortfall is over 1 kW.
    n_scenarios : int
        The size of the sample.

    Notes
    -----
    Where buses share a penalty price, many second stages cost the same, and the model does not
    say which bus goes short. The report takes the one with the least sum of
    ``shortfall**2 / load``: shares in proportion to load, as far as prices and line limits allow.
    So the two shortfall columns of ``buses`` follow from that rule, and not from the cost alone.

    Flows differ among those second stages too, so none are reported, and a line counts as binding
    only where its limit has a price, which holds it there in all of them. Identical parallel lines
    get the same price, which is saved only if all are widened. Where the cost has a kink, as when
    a dispatch exactly fills a line, prices are those for slightly more load at every bus.
    """

    generators: pd.DataFrame
    costs: pd.DataFrame
    buses: pd.DataFrame
    lines: pd.DataFrame
    shortfall: float
    shortfall_probability: float
    n_scenarios: int

    @classmethod
    def from_decision(cls, problem: Problem, decision: ArrayLike, scenarios: ArrayLike) -> Report:
        """Report on a decision from any source.

        Parameters
        ----------
        problem : RiskLimitingDispatch or ReserveScheduling
            The grid and its prices.
        decision : array-like of shape (n_decisions,) or (1, n_decisions)
            MW. An infeasible decision is an error.
        scenarios : array-like of shape (K, n_buses)
            The loads that it meets, in MW.

        Returns
        -------
        Report
            The tables.
        """
        formulation = formulate(problem)
        feasible = check_decision(formulation, decision)
        return _tabulate(formulation, feasible, given_scenarios(scenarios, formulation.grid))

    def __repr__(self) -> str:
        held = self.generators.drop(columns=["bus", "pmin", "pmax"]).sum()
        costs, prices = self.costs["cost"], self.buses["price"].round(2) + 0
        text = [
            f"Report on {self.n_scenarios:,} scenarios",
            "Decision: " + ", ".join(f"{name} {total:,.1f} MW" for name, total in held.items()),
            f"Expected cost: {costs.sum():,.2f} $/h",
            *(f"  {part:<13}{round(cost, 2) + 0:>16,.2f}" for part, cost in costs.items()),
            f"Expected bus prices: {prices.min():,.2f} to {prices.max():,.2f} $/MWh",
            f"Shortfall: in {self.shortfall_probability:.1%} of scenarios, "
            f"{self.shortfall:,.3f} MW on average over all",
        ]
        short = self.buses[self.buses["shortfall_probability"] > 0]
        binding = self.lines.loc[self.lines["binding_probability"] > 0, "binding_probability":]
        for title, table, column in (
            ("Buses that go short, with ties shared by load", short, "shortfall"),
            ("Lines that bind", binding, "binding_probability"),
        ):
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
    inner, forecasts, decision = decide(estimator, forecast)
    sample = scenarios_for(inner, forecasts, scenarios, n_scenarios, random_state)
    return _tabulate(inner._formulation, check_decision(inner._formulation, decision), sample)


def generator_table(formulation: Formulation, decision: Array) -> pd.DataFrame:
    grid = formulation.grid
    columns = {"bus": grid.bus_ids[grid.generator_bus], "pmin": grid.pmin, "pmax": grid.pmax}
    columns.update(zip(formulation.block_names, formulation.blocks(decision), strict=True))
    return pd.DataFrame(columns, index=pd.Index(grid.generator_names, name="generator"))


def _answers(solver: RecourseSolver, decision: Array, loads: Array) -> Iterator[tuple[Array, ...]]:
    """Each scenario's load, bus prices and adjustment."""
    outcome = solver.solve(decision[None], loads, prices=True, adjustment=True)
    return zip(loads[0], outcome.prices[0], outcome.adjustment[0], strict=True)


def _second_stage_means(
    formulation: Formulation, decision: Array, scenarios: Scenarios
) -> dict[str, Any]:
    solver, ties = RecourseSolver(formulation), TieBreaker(formulation, decision)
    sums: dict[str, Any] = {}
    for loads in scenarios.chunks():
        exact, nudged = (_answers(solver, decision, loads + extra) for extra in (0, _NUDGE))
        for answer, (load, prices, adjustment) in zip(exact, nudged, strict=True):
            settled, line_prices = ties.settle(*answer), ties.line_prices(load, prices, adjustment)
            figures = {
                **settled._asdict(),
                "prices": prices,
                "bus_short": settled.shortfall > _SHORT,
                "grid_short": settled.shortfall.sum() > _SHORT,
                "line_prices": line_prices,
                "binding": line_prices > 0,
            }
            sums = {name: sums.get(name, 0.0) + value for name, value in figures.items()}
    return {name: total / scenarios.n_scenarios for name, total in sums.items()}


def _tabulate(formulation: Formulation, decision: Array, scenarios: Scenarios) -> Report:
    grid, mean = formulation.grid, _second_stage_means(formulation, decision, scenarios)
    dispatch, *held = formulation.blocks(decision)
    costs = {"dispatch": np.sum(grid.costs(dispatch))}
    for reserve, amounts in zip(formulation.reserves, held, strict=True):
        costs[f"{reserve.name} reserve"] = reserve.price @ amounts
    if formulation.reserves:
        costs["deployment"] = mean["deployment_cost"]
    costs["shortfall"] = formulation.shortfall_price @ mean["shortfall"]
    costs["surplus"] = mean["surplus_cost"]
    buses = {
        "price": mean["prices"],
        "shortfall": mean["shortfall"],
        "shortfall_probability": mean["bus_short"],
    }
    lines = {
        "from_bus": grid.bus_ids[grid.from_bus],
        "to_bus": grid.bus_ids[grid.to_bus],
        "flow_min": grid.flow_min,
        "flow_max": grid.flow_max,
        "binding_probability": mean["binding"],
        "shadow_price": mean["line_prices"],
    }
    return Report(
        generators=generator_table(formulation, decision),
        costs=pd.Series(costs, name="cost").rename_axis("part").to_frame(),
        buses=pd.DataFrame(buses, index=pd.Index(grid.bus_ids, name="bus")),
        lines=pd.DataFrame(lines, index=pd.Index(grid.branch_names, name="branch")),
        shortfall=float(mean["shortfall"].sum()),
        shortfall_probability=float(mean["grid_short"]),
        n_scenarios=scenarios.n_scenarios,
    )
