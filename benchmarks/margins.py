"""The margin LP where it is hardest.

python -m benchmarks.margins [seeds] [congested] [ramps]

``seeds`` fits a network for RTS-GMLC five times. ``congested`` times one decision on case240_pserc
at market prices. ``ramps`` is a day on 30 buses with 30 MW per hour and a battery.
"""

import sys
import warnings
from dataclasses import replace
from importlib.resources import files

import numpy as np

import skopf
from benchmarks.common import cpu_timed, days_of, record, warm_up
from benchmarks.day import battery, hours_of
from benchmarks.problems import MARKET_PRICES, market, with_conditions
from skopf.grid import Costs, Grid

OPTIONS = {"architecture": "margins", "tol": None, "n_jobs": 1}
RAMP = 30  # MW per hour
RAMP_PRICES = {
    "default": {},
    "market": MARKET_PRICES,
    "dear surplus": {"reserve_price": 5, "deployment_price": "cost", "penalty_price": 1000},
}


def without_minimums(grid: Grid) -> Grid:
    """No unit is committed here, so each may run from zero, and has no cost there.

    The nuclear unit has no incremental heat rates, and is priced at its average one.
    """
    quadratic, slopes, intercepts = grid.costs.arrays
    average = grid.costs(grid.pmin) / grid.pmin
    slopes = np.where(slopes.any(axis=1, keepdims=True), slopes, average[:, None])
    costs = Costs(quadratic, slopes, intercepts - grid.costs(0 * grid.pmin)[:, None])
    return replace(grid, pmin=0 * grid.pmin, costs=costs)


def uncommitted_problem(system) -> skopf.ReserveScheduling:
    prices = {"reserve_price": 5, "deployment_price": "cost", "penalty_price": 500}
    grid = without_minimums(system.grid)
    return skopf.ReserveScheduling(grid, surplus_price=0, outages=system.outages, **prices)


def seeds() -> None:
    system = skopf.load_system(files("dispatches_data.packages.rts_gmlc"))
    X, y = system.forecasts[:"2020-09"], system.outcomes[:"2020-09"]
    days = days_of(system.forecasts["2020-10":])[::8]
    devices = {key: system.options[key] for key in ("storage", "links")}
    for seed in range(5):
        network = skopf.TwoStageDCOPFRegressor(
            uncommitted_problem(system), random_state=seed, **OPTIONS
        )
        fit = cpu_timed(network.fit, X, y)[1]
        each = [cpu_timed(skopf.schedule, network, day, **devices)[1] for day in days]
        record("margins", f"seed {seed}", {"fit_seconds": fit, "day_seconds": np.mean(each)})


def congested() -> None:
    benchmark = with_conditions("case240_pserc", market)
    problem = benchmark.problem()
    train, test = (benchmark.forecasts(problem.grid, n, seed) for seed, n in enumerate((1000, 100)))
    network = skopf.TwoStageDCOPFRegressor(problem, n_steps=100, random_state=0, **OPTIONS)
    fit = cpu_timed(network.fit, train)[1]
    each = [cpu_timed(network.predict, test[i : i + 1])[1] for i in range(len(test))]
    record("margins", "congested", {"fit_seconds": fit, "decision_seconds": np.mean(each)})


def ramps() -> None:
    grid, errors = skopf.load_grid("pglib_opf_case30_ieee"), skopf.GaussianErrors(correlation=0.5)
    history, days = hours_of(grid, 4800, seed=0), [hours_of(grid, 24, seed) for seed in (1, 2, 3)]
    for name, prices in RAMP_PRICES.items():
        problem = skopf.ReserveScheduling(grid, **prices)
        models = (
            skopf.TwoStageDCOPFRegressor(problem, uncertainty=errors, random_state=0, **OPTIONS),
            skopf.SAASolver(problem, uncertainty=errors, random_state=0, n_jobs=1),
        )
        network, exact = (
            [cpu_timed(skopf.schedule, model, X, RAMP, battery(grid)) for X in days]
            for model in (model.fit(history) for model in models)
        )
        cost, best = (sum(day.score() for day, _ in found) for found in (network, exact))
        seconds = np.median([seconds for _, seconds in network])
        figures = {"percent": 100 * (cost / best - 1), "day_seconds": seconds}
        record("margins", f"ramps, {name}", figures)


if __name__ == "__main__":
    warnings.simplefilter("ignore", skopf.exceptions.ExtrapolationWarning)
    warnings.simplefilter("ignore", skopf.exceptions.DataWarning)
    warm_up()
    parts = {part.__name__: part for part in (seeds, congested, ramps)}
    for name in sys.argv[1:] or parts:
        parts[name]()
