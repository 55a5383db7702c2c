"""Gaps to a large-sample optimum on 20 settings, at default parameters and on one core.

python -m benchmarks.sweep [SETTING ...]
"""

import argparse
from time import process_time

import numpy as np
from threadpoolctl import threadpool_limits

import skopf
from benchmarks.common import record, warm_up
from benchmarks.optimum import costs_beside_optimum
from benchmarks.problems import SWEEP

N_EXACT = 8  # The forecasts that `SAASolver` is measured on.


def percent(costs, best) -> tuple[float, float]:
    """A gap and its standard error."""
    excess = 100 * (costs - best) / np.abs(best).mean()
    return excess.mean(), excess.std(ddof=1) / np.sqrt(len(excess))


def gaps(benchmark, problem) -> dict:
    train = benchmark.forecasts(problem.grid, 5000, seed=0)
    test = benchmark.forecasts(problem.grid, benchmark.n_test, seed=1000)
    options = {"uncertainty": benchmark.uncertainty, "random_state": 0, "n_jobs": 1}
    start = process_time()
    network = skopf.TwoStageDCOPFRegressor(problem, **options).fit(train)
    fit_seconds = process_time() - start
    decisions = [[x] for x in network.predict(test)]
    for sampling in ("tail", "plain"):
        exact = skopf.SAASolver(problem, sampling=sampling, **options).fit(train)
        for row, x in enumerate(exact.predict(test[:N_EXACT])):
            decisions[row].append(x)
    costs = [
        costs_beside_optimum(problem, network.uncertainty_, forecast, own, seed)
        for seed, (forecast, own) in enumerate(zip(test, decisions, strict=True))
    ]
    best, learned = np.array([row[:2] for row in costs]).T
    tail, plain = np.array([row[2:] for row in costs[:N_EXACT]]).T
    return {
        "network": percent(learned, best),
        "gap_": [100 * network.gap_, 100 * network.gap_error_],
        "saa": percent(tail, best[:N_EXACT]),
        "saa_plain": percent(plain, best[:N_EXACT]),
        "architecture": network.architecture_,
        "steps": sum(network.net_.history[:, "train_batch_count"]),
        "fit_cpu_seconds": fit_seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", nargs="*", default=list(SWEEP))
    settings = parser.parse_args().settings
    warm_up()
    with threadpool_limits(1):
        for name in settings:
            record("sweep", name, gaps(SWEEP[name], SWEEP[name].problem()))


if __name__ == "__main__":
    main()
