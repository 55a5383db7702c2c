"""What ``info``, ``compare`` and ``backtest`` print."""

import math

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.cli.choices import FORESIGHT
from skopf.cli.terminal import aligned, counted, duration, printable
from skopf.grid import Grid
from skopf.problems import ReserveScheduling, RiskLimitingDispatch, formulate
from skopf.systems.system import System


def describe_grid(grid: Grid, system: System | None) -> str:
    adjustable = grid.pmax > grid.pmin
    limited = np.isfinite(grid.flow_min) | np.isfinite(grid.flow_max)
    facts = {
        "case": grid.name,
        "buses": f"{grid.n_buses:,} ({np.count_nonzero(grid.load):,} with load)",
        "generators": f"{grid.n_generators:,} ({adjustable.sum():,} adjustable)",
        "branches": f"{grid.n_branches:,} ({limited.sum():,} with a limit)",
        "islands": f"{grid.network.n_islands:,}",
        "load": f"{grid.load.sum():,.1f} MW",
        "fixed load": f"{grid.fixed_load.sum():,.1f} MW",
        "generation": f"{grid.pmin.sum():,.1f} to {grid.pmax.sum():,.1f} MW",
        "energy cost": _prices(grid.energy_price[adjustable]),
    }
    if any(grid.generator_fuels):
        facts["fuels"] = _by_fuel(grid.pmax, grid.generator_fuels)
    if grid.n_renewables:
        facts["renewables"] = f"{grid.n_renewables:,}, of {grid.renewable_capacity.sum():,.1f} MW"
    if any(grid.renewable_fuels):
        facts["renewable fuels"] = _by_fuel(grid.renewable_capacity, grid.renewable_fuels)
    if system:
        facts.update(_system_facts(system))
    if len(ramps := grid.ramp[np.isfinite(grid.ramp)]):
        facts["ramps"] = f"{len(ramps):,} given, from {ramps.min():,.1f} to {ramps.max():,.1f} MW/h"
    if grid.secured_outages or grid.skipped_outages:
        facts["secured outages"] = f"{len(grid.secured_outages):,}"
    if skipped := grid.skipped_outages:
        facts["skipped outages"] = f"{len(skipped):,} would split the grid: {', '.join(skipped)}"
    try:
        dispatch, reserves = map(formulate, (RiskLimitingDispatch(grid), ReserveScheduling(grid)))
    except ValueError:
        facts["default prices"] = "none, as no adjustable generator has a positive cost"
    else:
        facts["default shortfall price"] = _prices(dispatch.shortfall_price)
        facts["default reserve price"] = _prices(reserves.reserves[0].price[adjustable])
        facts["default penalty price"] = _prices(reserves.shortfall_price)
    width = max(map(len, facts))
    return "\n".join(f"{name:<{width}}  {printable(str(fact))}" for name, fact in facts.items())


def describe_comparison(table: pd.DataFrame) -> str:
    rows = [["method", "cost ($/h)", "gap (%)", "std. error", "time per decision"]]
    for name, row in table.iterrows():
        error, seconds = row["gap_se_percent"], row["seconds_per_decision"]
        is_reference = name == table.attrs["reference"]
        rows.append(
            [
                str(name),
                f"{row['cost']:,.2f}",
                "reference" if is_reference else f"{row['gap_percent']:+.3f}",
                "-" if is_reference or math.isnan(error) else f"{error:.3f}",
                "-" if math.isnan(seconds) else duration(seconds),
            ]
        )
    return aligned(rows)


def describe_backtest(summary: pd.DataFrame, reference: str) -> str:
    def shown(value: float, form: str) -> str:
        return "-" if math.isnan(value) else format(value, form)

    rows = [["method", "cost ($)", "difference (%)", "std. error", "unserved (MWh)"]]
    rows[0] += ["curtailed (MWh)", "starts", "gap (%)", "time"]
    for name, row in summary.iterrows():
        paired = [shown(row["percent"], "+.3f"), shown(row["percent_se"], ".3f")]
        rows.append(
            [
                str(name),
                f"{row['cost']:,.2f}",
                *(["reference", "-"] if name == reference else paired),
                *(f"{row[column]:,.1f}" for column in ("unserved", "curtailed", "starts")),
                shown(max(100 * row["gap"], 0), ".2f"),
                duration(row["seconds"]),
            ]
        )
    notes = ["Each figure is a mean per step. Costs are those at the actual loads."]
    if summary["failed"].any():
        steps = counted(int(summary["steps"].iloc[0]), "step")
        notes.append(f"They cover only the {steps} that every method solved.")
    if FORESIGHT in summary.index:
        notes.append("Foresight knows the actual loads in advance, though not any outages.")
    return "\n".join([aligned(rows), "", *notes])


def _by_fuel(capacity: Array, fuels: tuple[str, ...]) -> str:
    totals = pd.Series(capacity, fuels).groupby(level=0).sum().sort_values(ascending=False)
    return ", ".join(f"{fuel or 'unknown'} {mw:,.1f} MW" for fuel, mw in totals.items())


def _system_facts(system: System) -> dict[str, str]:
    index = system.forecasts.index
    facts = {
        "periods": f"{len(index):,}, from {index[0]} to {index[-1]}",
        "actuals": "none" if system.outcomes is None else "given",
        "outage rates": "none" if system.outages is None else "given",
        "commitment": "none" if system.options.get("commitment") is None else "given",
    }
    for name, kind in (("storage", "storage"), ("DC links", "links")):
        if devices := system.options.get(kind):
            facts[name] = f"{len(devices):,}, of {sum(each.power for each in devices):,.1f} MW"
    return facts


def _prices(values: Array) -> str:
    if not len(values):
        return "none"
    ends = dict.fromkeys(f"{end:,.2f}" for end in (values.min(), values.max()))
    return f"{' to '.join(ends)} $/MWh"
