"""Quadratic costs at market prices: the exact solver beside the true curves, and the network.

python -m benchmarks.curves [CASE ...]
"""

import sys

import numpy as np

import skopf
from benchmarks.common import record, timed, warm_up
from benchmarks.plain import plain_solve
from benchmarks.problems import swept

CASES = ("24_ieee_rts", "73_ieee_rts", "500_goc")
N_TEST, N_PLAIN = 16, 20


def measure(case: str) -> dict:
    setting = swept(case, "market")
    problem, errors = setting.problem(), skopf.GaussianErrors(correlation=setting.correlation)
    train, test = (
        setting.forecasts(problem.grid, n, seed) for n, seed in ((5000, 0), (N_TEST, 1000))
    )
    exact = skopf.SAASolver(problem, uncertainty=errors, random_state=0).fit(train)
    scenarios = errors.sample(test[:1], N_PLAIN, np.random.default_rng(0))[0]
    found, true = exact.solve(scenarios), plain_solve(problem, scenarios, "CLARABEL")
    network = skopf.TwoStageDCOPFRegressor(problem, uncertainty=errors, random_state=0)
    fit_seconds = timed(network.fit, train)[1]
    best, exact_seconds = timed(exact.score, test)
    return {
        "cost_above_true_percent": 100 * (found.cost / true - 1),
        "bound_above_true_percent": 100 * (found.lower_bound / true - 1),
        "network_percent": 100 * (network.score(test) / best - 1),
        "own_estimate_percent": 100 * network.gap_,
        "fit_seconds": fit_seconds,
        "exact_seconds": exact_seconds / N_TEST,
    }


if __name__ == "__main__":
    warm_up()
    for name in sys.argv[1:] or CASES:
        record("curves", name, measure(name))
