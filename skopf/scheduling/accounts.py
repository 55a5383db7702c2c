"""A schedule's energy and money, by period and by unit: the tables of its report."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.metrics.query import Query
from skopf.metrics.scenarios import Scenarios, samples
from skopf.problems import Formulation
from skopf.problems.components.coupling import Coupling
from skopf.scheduling.binding import binding_limits
from skopf.scheduling.full_lines import FullLines
from skopf.scheduling.period_means import PeriodMeans
from skopf.scheduling.prices import DayPrices
from skopf.scheduling.report import ScheduleReport
from skopf.solvers.recourse.sample import Sample

_PARTS = [
    *("dispatch", "up reserve", "down reserve", "starts", "stops", "storage", "links"),
    *("deployment", "refund", "renewables", "shortfall", "surplus", "risk premium"),
]
# The parts that make up each of a generator's costs.
_OF_GENERATORS = {
    "energy_cost": ("dispatch", "deployment", "refund"),
    "reserve_cost": ("up reserve", "down reserve"),
    "start_stop_cost": ("starts", "stops"),
}


def tabulate(
    query: Query,
    coupling: Coupling,
    decisions: Array,
    hours: float,
    starts: Array,
    loads: Scenarios | Sequence[Sample],
    prices: DayPrices,
) -> ScheduleReport:
    """``loads`` are scenarios to score on, or each period's sample as a solver weighted it."""
    case, conditions, index = coupling.case, query.forecasts.conditions, prices.buses.index
    rows, grid, lines = case.under(conditions), case.grid, FullLines(case)
    tasks = (
        (case.under(conditions[t]), decision, _samples(loads, t, case), lines)
        for t, decision in enumerate(decisions)
    )
    means = list(run_tasks(PeriodMeans, tasks, len(index), query.fitted.n_jobs, "Reporting"))
    mean = {name: np.array([each.mean[name] for each in means]) for name in means[0].mean}

    parts = _parts(rows, coupling, decisions, mean)
    parts["risk premium"] = np.array([[each.risk_premium] for each in means])
    by_period = {name: hours * part.sum(axis=1) for name, part in parts.items()}
    costs = pd.DataFrame(by_period, index).reindex(columns=_PARTS, fill_value=0.0) + 0.0
    price = prices.buses.to_numpy()
    periods = pd.DataFrame(_megawatts(rows, coupling, decisions, mean), index) + 0.0
    periods["price"] = load_weighted(price, mean["loads"][:, : grid.n_buses] + grid.fixed_load)
    periods["cost"] = costs.sum(axis=1).to_numpy()

    energy = hours * (rows.blocks(decisions - mean["lost"])[0] + mean["deployed"])
    units = {"bus": grid.bus_ids[grid.generator_bus], "energy": energy.sum(0), "starts": starts}
    for name, own in _OF_GENERATORS.items():
        paid = (parts[part].sum(axis=0) for part in own if part in parts)
        units[name] = hours * sum(paid, np.zeros(grid.n_generators))
    units["cost"] = np.sum([units[name] for name in _OF_GENERATORS], axis=0)
    units["revenue"] = (price[:, grid.generator_bus] * energy).sum(axis=0) + 0.0
    units["make_whole"] = np.maximum(units["cost"] - units["revenue"], 0)

    available, curtailed = (
        hours * grid.renewables.available(mean["loads"]),
        hours * mean["curtailed"],
    )
    plants = {
        "bus": grid.bus_ids[grid.renewable_bus],
        "available": available.sum(axis=0),
        "curtailed": curtailed.sum(axis=0),
        "energy": (available - curtailed).sum(axis=0),
        "cost": hours * parts["renewables"].sum(axis=0),
        "revenue": (price[:, grid.renewable_bus] * (available - curtailed)).sum(axis=0),
    }
    on = np.broadcast_to(conditions.over("status", np.ones(grid.n_generators)) > 0, energy.shape)
    reached = [each.lines for each in means], lines.merged(prices.limits)
    return ScheduleReport(
        periods=periods,
        costs=costs.rename_axis(columns="part"),
        generators=pd.DataFrame(units, pd.Index(grid.generator_names, name="generator")),
        renewables=pd.DataFrame(plants, pd.Index(grid.renewable_names, name="renewable")),
        limits=binding_limits(rows, coupling, decisions, on, *reached),
        period_hours=hours,
    )


def load_weighted(prices: Array, loads: Array) -> Array:
    """Each period's mean over the buses that take power, or over all buses if none does."""
    weights = loads.clip(min=0)
    weights = np.where(weights.any(axis=1, keepdims=True), weights, 1)
    return np.average(prices, axis=1, weights=weights)


def _samples(
    loads: Scenarios | Sequence[Sample], t: int, case: Formulation
) -> Iterable[tuple[Sample, float]]:
    if isinstance(loads, Sequence):
        return [(loads[t], 1.0)]
    return list(samples(loads.rows(slice(t, t + 1)), case))


def _parts(
    rows: Formulation, coupling: Coupling, decisions: Array, mean: dict[str, Array]
) -> dict[str, Array]:
    """$/h by period, and by generator, device, plant or bus."""
    grid, (dispatch, *held) = rows.grid, rows.blocks(decisions)
    used = grid.renewables.available(mean["loads"]) - mean["curtailed"]
    parts = {
        "dispatch": grid.costs(dispatch),
        "deployment": mean["deployment_cost"],
        "refund": -mean["refund"],
        "renewables": grid.renewable_price * used,
        "shortfall": rows.shortfall_price * mean["unserved"],
        "surplus": rows.surplus_price * mean["spilled"],
    }
    for reserve, amounts in zip(rows.reserves, held, strict=True):
        parts[f"{reserve.name} reserve"] = reserve.price * amounts
    for component, injections in coupling.by_component(decisions):
        parts |= component.itemised(injections)
    return parts


def _megawatts(
    rows: Formulation, coupling: Coupling, decisions: Array, mean: dict[str, Array]
) -> dict[str, Array]:
    grid, (dispatch, *held) = rows.grid, rows.blocks(decisions)
    up, down = held or (0 * dispatch, 0 * dispatch)
    injected = {each.kind: own for each, own in coupling.by_component(decisions)}
    by_unit = {
        "load": mean["loads"][:, : grid.n_buses] + grid.fixed_load,
        "renewables": grid.renewables.available(mean["loads"]),
        "curtailment": mean["curtailed"],
        "dispatch": dispatch,
        "up": up,
        "down": down,
        "deployed": mean["deployed"],
        "lost": (rows.dispatch_matrix @ mean["lost"].T).T,
        "storage": injected["storage"],
        "link_losses": -injected["link"],
        "unserved": mean["unserved"],
        "spilled": mean["spilled"],
    }
    return {name: values.sum(axis=1) for name, values in by_unit.items()}
