"""A day and a week with ramps that bind: exact, and by the margins network.

python -m benchmarks.day [118 | 1354]
"""

import sys
from functools import partial

import numpy as np

import skopf
from benchmarks.common import median_seconds, peak_gigabytes, record, timed, warm_up
from skopf.metrics.query import Query
from skopf.metrics.scorer import CostScorer

CASES = {"118": "pglib_opf_case118_ieee", "1354": "pglib_opf_case1354_pegase"}
RAMP_SHARE = 0.12  # Of pmax, per hour.
LOWEST_LOAD = 0.65  # Of the case's, at 03:00. The peak is all of it, at 15:00.
N_DAYS = 3


def hours_of(grid, n_hours: int, seed: int) -> np.ndarray:
    swing = (1 + np.cos(2 * np.pi * (np.arange(n_hours) - 3) / 24)) / 2
    shape = 1 - (1 - LOWEST_LOAD) * swing
    return skopf.make_forecasts(grid, n_hours, random_state=seed) * shape[:, None]


def battery(grid) -> skopf.Storage:
    """Four hours of 5% of the load, at the bus with the most."""
    power = 0.05 * grid.load.sum()
    return skopf.Storage(grid.bus_ids[grid.load.argmax()], power=power, energy=4 * power)


def binding_ramps(day: skopf.Schedule, ramp: np.ndarray) -> int:
    dispatch, up, down = np.split(day.decisions, 3, axis=1)
    low, high = dispatch - down, dispatch + up
    steps = np.maximum(high[1:] - low[:-1], high[:-1] - low[1:])
    return int(np.count_nonzero((steps > ramp - 1e-6) & (ramp > 0)))


def fitted(grid, n_steps) -> tuple[skopf.SAASolver, skopf.TwoStageDCOPFRegressor, float]:
    problem, history = skopf.ReserveScheduling(grid), hours_of(grid, 4800, seed=0)
    network = skopf.TwoStageDCOPFRegressor(
        problem, architecture="margins", n_steps=n_steps, tol=None, random_state=0
    )
    _, seconds = timed(network.fit, history)
    exact = skopf.SAASolver(problem, n_jobs=1, random_state=0).fit(history)
    return exact, network.set_params(n_jobs=1), seconds


def one_day(exact, network, X, ramp, storage) -> dict:
    solve, ask = (partial(skopf.schedule, model, X, ramp, storage) for model in (exact, network))
    best, seconds = timed(solve)
    cost = -best.score()
    return {
        "exact_seconds": seconds,
        "network_seconds": median_seconds(ask, 5 if len(ramp) < 100 else 1),
        "network_gap_percent": 100 * (-ask().score() / cost - 1),
        "cost": cost,
        "binding_ramps": binding_ramps(best, ramp),
    }


def hours_apart(exact, X) -> dict:
    decisions, seconds = timed(exact.predict, X)
    scoring = CostScorer().scoring_set(Query.of(exact, X), None)
    return {"seconds": seconds, "cost": scoring.evaluate(decisions, None).sum()}


def mean_of(days: list[dict]) -> dict:
    return {key: np.mean([day[key] for day in days]) for key in days[0]}


def main(size: str = "118") -> None:
    warm_up()
    grid, small = skopf.load_grid(CASES[size]), size == "118"
    # The large grid is here for its memory, which longer training does not change.
    ramp, (exact, network, fit) = RAMP_SHARE * grid.pmax, fitted(grid, "auto" if small else 100)
    days = [hours_of(grid, 24, seed) for seed in range(1, 1 + (N_DAYS if small else 1))]
    exact.predict(days[0][:1])  # Loads the master's solver.
    figures = {"fit_seconds": fit, "apart": mean_of([hours_apart(exact, X) for X in days])}
    for name, storage in [("ramps", ())] * small + [("battery", battery(grid))]:
        figures[name] = mean_of([one_day(exact, network, X, ramp, storage) for X in days])
        if small:
            figures[f"{name}_week"] = one_day(exact, network, hours_of(grid, 168, 9), ramp, storage)
    record("day", size, {**figures, "peak_gigabytes": peak_gigabytes()})


if __name__ == "__main__":
    main(*sys.argv[1:])
