"""Stochastic unit commitment: on RTS-GMLC as it ships, and on large grids with made-up unit data.

python -m benchmarks.commitment [rts | 118 | 1354]
"""

import sys
import warnings
from dataclasses import replace
from importlib.resources import files
from time import perf_counter, process_time

import numpy as np
import pandas as pd

import skopf
from benchmarks.common import Trial, record, time_plain_solve, warm_up
from benchmarks.day import CASES, hours_of
from benchmarks.renewables import PRICES
from skopf.analysis.baselines import Baselines
from skopf.grid import Costs
from skopf.metrics.query import Query
from skopf.metrics.scorer import CostScorer

DAYS = [str(day.date()) for day in pd.date_range("2020-10-01", "2020-12-31", freq="8D")]
# Made-up unit data, in round figures near those of RTS-GMLC's steam and gas units.
LEAST_OUTPUT, RAMP = 0.35, 0.5  # Of pmax, and of pmax per hour.
NO_LOAD, START = 0.1, 1.5  # Of the cost of an hour at pmax.
SECONDS = 600


def made_up_fleet(grid: skopf.Grid) -> skopf.Grid:
    """The grid with a minimum output, a no-load cost and a ramp for each unit."""
    quadratic, slopes, intercepts = grid.costs.arrays
    no_load = NO_LOAD * (grid.energy_price * grid.pmax).clip(0)
    costs = Costs(quadratic, slopes, intercepts + no_load[:, None])
    pmin = np.maximum(grid.pmin, LEAST_OUTPUT * grid.pmax)
    return replace(grid, pmin=pmin, costs=costs, ramp=RAMP * grid.pmax, ramp_down=RAMP * grid.pmax)


def made_up_units(grid: skopf.Grid) -> skopf.Commitment:
    """Minimum times of 1 to 8 hours, by a unit's size, and start costs that double once cold."""
    hours = np.ceil(8 * pd.Series(grid.pmax).rank(pct=True).to_numpy())
    start = START * (grid.energy_price * grid.pmax).clip(0)
    steps = [
        [(least, cost), (least + 4, 2 * cost)] for least, cost in zip(hours, start, strict=True)
    ]
    return skopf.Commitment(min_up=hours, min_down=hours, startup_cost=steps)


def committed(estimator, X, **options) -> tuple[skopf.Schedule, dict]:
    wall, cpu = perf_counter(), process_time()
    day = skopf.schedule(estimator, X, **options)
    figures = {"seconds": perf_counter() - wall, "cpu_seconds": process_time() - cpu}
    figures |= {"fresh_cost": -day.score(), "starts": int((day.status.diff() > 0).sum().sum())}
    if day.gap is not None:
        figures |= {"cost": day.cost, "gap_percent": 100 * day.gap}
    print(type(estimator).__name__, day.status.index[0], figures, flush=True)
    return day, figures


def rts_solver() -> tuple[skopf.System, skopf.SAASolver]:
    system = skopf.load_system(files("dispatches_data.packages.rts_gmlc"))
    problem = skopf.ReserveScheduling(system.grid, outages=system.outages, **PRICES)
    exact = skopf.SAASolver(problem, n_jobs=1, random_state=0)
    return system, exact.fit(system.forecasts[:"2020-09"], system.outcomes[:"2020-09"])


def rts() -> None:
    system, exact = rts_solver()
    days = [committed(exact, system.forecasts.loc[day], **system.options)[1] for day in DAYS]
    table, plain = pd.DataFrame(days), time_plain_solve(Trial("reserve118"))["seconds"]
    figures = {
        "median_gap_percent": table["gap_percent"].median(),
        "worst_gap_percent": table["gap_percent"].max(),
        "median_cpu_seconds": table["cpu_seconds"].median(),
        "most_cpu_seconds": table["cpu_seconds"].max(),
        "plain_seconds": plain,
        "fresh_costs": table["fresh_cost"].tolist(),
    }
    record("commitment", "rts", figures)


def tuned_on(exact: skopf.SAASolver, day: skopf.Schedule) -> Baselines:
    """Baselines that are tuned on the hours of a committed day, as `compare` tunes them."""
    return Baselines(Query.of(exact, day.conditions), CostScorer())


def large(size: str) -> None:
    grid = made_up_fleet(skopf.load_grid(CASES[size]))
    X, options = hours_of(grid, 24, seed=1), {"commitment": made_up_units(grid)}
    exact = skopf.SAASolver(skopf.ReserveScheduling(grid, **PRICES), random_state=0).fit(X)
    day, figures = committed(exact, X, time_limit=SECONDS, **options)
    record("commitment", f"{size}, exact", figures)
    quantile = tuned_on(exact, day).quantile()
    figures = committed(quantile, X, time_limit=SECONDS, **options)[1]
    settings = {key: value for key, value in quantile.get_params().items() if "quantile" in key}
    record("commitment", f"{size}, quantile", figures | settings)


if __name__ == "__main__":
    warnings.simplefilter("ignore", skopf.exceptions.DataWarning)
    warm_up()
    for name in sys.argv[1:] or ["rts"]:
        rts() if name == "rts" else large(name)
