"""Small tables about a schedule, for its picture and for the command."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skopf.scheduling.accounts import load_weighted
from skopf.scheduling.result import Schedule
from skopf.solvers.recourse.expected_dispatch import deployment


def total_loads(schedule: Schedule, share: float, y: ArrayLike | None) -> pd.DataFrame:
    """Net MW by period: the forecast, the range of this share of the scenarios, and ``y``."""
    scenarios, ends = schedule._met(schedule._scenarios), []
    for t in range(len(schedule._index)):
        totals = [loads[0].sum(axis=1) for loads in scenarios.rows(slice(t, t + 1)).chunks()]
        ends.append(np.quantile(np.concatenate(totals), [(1 - share) / 2, (1 + share) / 2]))
    table = pd.DataFrame(ends, schedule._index, ["low", "high"])
    grid, rows = schedule._query.formulation.grid, {"forecast": schedule._query.forecasts.loads}
    if y is not None:
        rows["outcome"] = schedule._query.outcomes(y).mean(axis=1)
    for name, loads in rows.items():
        table[name] = loads.sum(axis=1)
        if grid.n_renewables:
            table[f"gross_{name}"] = loads[:, : grid.n_buses].sum(axis=1)
    return table + grid.fixed_load.sum()


def renewable_output(schedule: Schedule, *, by_fuel: bool = False) -> pd.DataFrame | None:
    """The MW of each plant or fuel that are used and curtailed if the forecast comes true."""
    forecasts, grid = schedule._query.forecasts, schedule._query.formulation.grid
    if not grid.n_renewables:
        return None
    rows = schedule._coupling.case.under(forecasts.conditions)
    curtailed = deployment(rows, schedule._with_terminals, forecasts.loads).curtailed
    values = np.c_[grid.renewables.available(forecasts.loads) - curtailed, curtailed]
    named = [fuel or "Renewables" for fuel in grid.renewable_fuels]
    names = named if by_fuel else grid.renewable_names
    table = schedule._table(values, ("used", "curtailed"), names, "renewable")
    return table.T.groupby(level=[0, 1]).sum().T if by_fuel else table


def price_range(schedule: Schedule) -> pd.DataFrame:
    """$/MWh by period: the lowest and the highest bus, and the mean weighted by forecast load."""
    grid, prices = schedule._query.formulation.grid, schedule.prices.to_numpy()
    loads = schedule._query.forecasts.loads[:, : grid.n_buses] + grid.fixed_load
    ends = {"low": prices.min(axis=1), "high": prices.max(axis=1)}
    return pd.DataFrame(ends | {"mean": load_weighted(prices, loads)}, schedule._index)


def fuels(schedule: Schedule) -> pd.Series | None:
    """Each generator's fuel, if any has one."""
    grid = schedule._query.formulation.grid
    by_generator = pd.Series(grid.generator_fuels, grid.generator_names)
    return by_generator if any(grid.generator_fuels) else None


def energy_prices(schedule: Schedule) -> pd.Series:
    """Each generator's $/MWh, averaged over the periods."""
    grid = schedule._query.formulation.grid
    prices = schedule._query.forecasts.conditions.over("price", grid.energy_price)
    return pd.Series(np.atleast_2d(prices).mean(axis=0), grid.generator_names)
