"""Prediction time, use of cores, growth with size, memory and the audit, all on reserve118.

python -m benchmarks.speed
"""

import tracemalloc

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

import skopf
from benchmarks.common import (
    Trial,
    median_seconds,
    median_seconds_in_turn,
    record,
    time_plain_solve,
    timed,
    warm_up,
)


def prediction(trial: Trial, network) -> dict:
    batch, rule = trial.forecasts(10_000, seed=1), network._predictor
    frame = pd.DataFrame(trial.test[:1], columns=trial.problem.grid.bus_ids)

    def bare_products():
        active = batch
        for weight, _ in rule._hidden:
            active = active @ weight
        skip = rule._shortcut[: rule._projection.shape[1]]
        return active @ rule._head, batch @ rule._projection @ skip

    def batch_times():
        return median_seconds_in_turn([lambda: network.predict(batch), bare_products], 30)

    with threadpool_limits(1):
        one_thread = batch_times()
    return {
        "one": median_seconds(lambda: network.predict(trial.test[:1]), 5000),
        "one_frame": median_seconds(lambda: network.predict(frame), 2000),
        "batch_and_bare": batch_times(),
        "batch_and_bare_one_thread": one_thread,
        "plain": time_plain_solve(trial)["seconds"],
    }


def cores(trial: Trial, network) -> dict:
    X = trial.forecasts(1000, seed=2)

    def score(n_jobs):
        return median_seconds(lambda: skopf.make_cost_scorer(n_jobs=n_jobs)(network, X), 5)

    def search(n_jobs):
        short = clone(network).set_params(n_steps=200)
        grid = GridSearchCV(short, {"random_state": [0, 1]}, cv=2, n_jobs=n_jobs, refit=False)
        return timed(grid.fit, X)[1]

    search(2)  # Starts the worker processes.
    return {"score": [score(1), score(2)], "search": [search(1), search(2)]}


def growth(trial: Trial, network) -> dict:
    """Seconds at a size, and at ten times that size."""
    problem, X = trial.problem, trial.forecasts(100_000, seed=3)
    short = clone(network).set_params(n_steps=200)

    def solver(n_scenarios):
        return skopf.SAASolver(problem, n_scenarios=n_scenarios, random_state=0).fit(X[:10])

    jobs = {
        "fit, forecasts": (5000, lambda n: clone(short).fit(X[:n])),
        "fit, scenarios": (16, lambda n: clone(short).set_params(n_scenarios=n).fit(X[:5000])),
        "predict, forecasts": (10_000, lambda n: network.predict(X[:n])),
        "score, forecasts": (100, lambda n: network.score(X[:n])),
        "score, scenarios": (
            500,
            lambda n: skopf.make_cost_scorer(n_scenarios=n)(network, X[:100]),
        ),
        "SAASolver, forecasts": (10, lambda n: solver(500).predict(X[:n])),
        "SAASolver, scenarios": (500, lambda n: solver(n).predict(X[:10])),
    }
    figures = {}
    for name, (size, job) in jobs.items():
        repeats = {"fit": 1, "predict": 15}.get(name.split(",")[0], 3)
        times = [np.median([timed(job, n)[1] for _ in range(repeats)]) for n in (size, 10 * size)]
        figures[name] = [size, *times]
    return figures


def scoring_memory(trial: Trial, network) -> dict:
    peaks = {}
    for n_forecasts, n_scenarios in ((2, 20_000), (2, 200_000), (100, 500), (1000, 500)):
        X, scorer = trial.forecasts(n_forecasts, 4), skopf.make_cost_scorer(n_scenarios=n_scenarios)
        tracemalloc.start()
        scorer(network, X)
        peaks[f"{n_forecasts:,} x {n_scenarios:,}"] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    return peaks


def audit(trial: Trial, network) -> dict:
    X, exact = trial.test, skopf.SAASolver(trial.problem, n_jobs=1, random_state=0)
    result, seconds = timed(skopf.audit, network, X, tolerance=1e-3, n_jobs=1)
    return {
        "audit": seconds / len(X),
        "cold": timed(exact.fit(X).predict, X)[1] / len(X),
        "improved": int(result.improved.sum()),
        "largest_gap": result.gap.max(),
    }


def main() -> None:
    warm_up()
    trial = Trial("reserve118")
    network = skopf.TwoStageDCOPFRegressor(trial.problem, random_state=0)
    network.fit(trial.forecasts(50_000, seed=0))
    for measure in (prediction, growth, scoring_memory, audit, cores):
        record("speed", measure.__name__, measure(trial, network))


if __name__ == "__main__":
    main()
