"""The exact day's CPU time and peak memory, by the grid's size and by the number of periods.

    python -m benchmarks.day_sizes 118 scigrid-de.nc 1354 2869 --tol 1e-4 --apart
    python -m benchmarks.day_sizes 118 --hours 24 240 [--commit]

A grid is one of `GRIDS`, with the loads, ramps and battery of `benchmarks.day`, or the path of a
system, whose periods repeat. ``--apart`` also times `predict` on the same hours, and ``--commit``
commits the made-up units of `benchmarks.commitment`. Each run has a process of its own.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter, process_time

import numpy as np

import skopf
from benchmarks.commitment import made_up_fleet, made_up_units
from benchmarks.common import peak_gigabytes, record
from benchmarks.day import CASES, RAMP_SHARE, battery, hours_of

GRIDS = {**CASES, "5": "pglib_opf_case5_pjm", "2869": "pglib_opf_case2869_pegase"}


def horizon(name: str, n_hours: int, commit: bool) -> tuple:
    """The grid, its forecasts, and the keywords of `schedule`."""
    if name in GRIDS:
        grid = skopf.load_grid(GRIDS[name])
        X = hours_of(grid, n_hours, seed=1)
        options = {"storage": battery(grid)} | ({} if commit else {"ramp": RAMP_SHARE * grid.pmax})
    else:
        system = skopf.load_system(name)
        grid, options, X = system.grid, dict(system.options), system.forecasts
        X = X.iloc[np.arange(n_hours) % len(X)].reset_index(drop=True)
    if commit:
        grid = made_up_fleet(grid)
        options["commitment"] = made_up_units(grid)
    return grid, X, options


def solver(grid, X, n_jobs: int) -> skopf.SAASolver:
    return skopf.SAASolver(skopf.ReserveScheduling(grid), n_jobs=n_jobs, random_state=0).fit(X)


def measure(name: str, n_hours: int, given: argparse.Namespace) -> dict:
    warnings.simplefilter("ignore", skopf.exceptions.DataWarning)
    grid, X, options = horizon("5", 2, given.commit)  # Loads the kernel.
    skopf.schedule(solver(grid, X, 1), X, **options)
    grid, X, options = horizon(name, n_hours, given.commit)
    exact, at_rest = solver(grid, X, given.n_jobs), peak_gigabytes()
    wall, cpu = perf_counter(), process_time()
    day = skopf.schedule(exact, X, tol=given.tol, **options)
    figures = {"seconds": perf_counter() - wall, "cpu_seconds": process_time() - cpu}
    figures |= {"gigabytes_before": at_rest, "peak_gigabytes": peak_gigabytes()}
    if given.apart:
        wall, cpu = perf_counter(), process_time()
        exact.predict(X)
        figures["apart_seconds"] = perf_counter() - wall
        figures["apart_cpu_seconds"] = process_time() - cpu
    return figures | {"cost": day.cost, "gap_percent": 100 * day.gap}


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("grids", nargs="+")
    parser.add_argument("--hours", nargs="+", type=int, default=[24])
    parser.add_argument("--tol", type=float)
    parser.add_argument("--n-jobs", type=int, default=1)
    parser.add_argument("--commit", action="store_true")
    parser.add_argument("--apart", action="store_true")
    given = parser.parse_args()
    kind = "committed" if given.commit else "all on"
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in given.grids:
            for n_hours in given.hours:
                label = f"{Path(name).stem}, {n_hours} h, {kind}, tol {given.tol}"
                figures = pool.submit(measure, name, n_hours, given).result()
                record("day_sizes", f"{label}, n_jobs {given.n_jobs}", figures)
