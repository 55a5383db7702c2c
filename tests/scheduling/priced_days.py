"""Day-ahead prices against finite differences of a plain model's least cost.

``python -m tests.scheduling.priced_days 0 100`` compares more days than the tests do.
"""

import sys
import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np

import skopf
from tests.scheduling.committed_days import EXPECTED, random_day
from tests.scheduling.plain_commitment import PlainCommitment

STEP = 0.05  # MW


def assert_between_slopes(prices, least_cost, hours=1.0, tolerance=1e-3, count=4, step=STEP):
    """``least_cost`` gives $ for more MW by period and bus.

    A step in a random direction tests all prices at once, which steps at one bus would not: at a
    kink, prices that are each between their slopes need not belong together.
    """
    prices, rng = np.asarray(prices), np.random.default_rng(0)
    single = np.eye(prices.size)[rng.permutation(prices.size)[:count]]
    base = least_cost(np.zeros(prices.shape))
    for move in np.vstack([single, rng.uniform(-1, 1, prices.size)]).reshape(-1, *prices.shape):
        left, right = ((least_cost(x * move) - base) / (x * hours) for x in (-step, step))
        assert left - tolerance <= np.sum(prices * move) <= right + tolerance, (left, right, move)


def plain_least_cost(day, status, margins=None):
    more = cp.Parameter((len(day.X), day.problem.grid.n_buses))
    plain = PlainCommitment(day, margins, whole=False, more_load=more)
    model = cp.Problem(cp.Minimize(plain.cost), [*plain.limits, plain.on == np.asarray(status)])
    solver = "CLARABEL" if day.problem.grid.costs.quadratic.any() else "HIGHS"

    def least_cost(megawatts):
        more.value = megawatts
        return model.solve(solver=solver, canon_backend=cp.SCIPY_CANON_BACKEND)

    return least_cost


def uncommitted(day):
    """The day without the rules of a commitment, and with only the statuses that it gives."""
    lifted = {"min_up": 0, "min_down": 0, "startup_ramp": np.inf, "shutdown_ramp": np.inf}
    day = day.with_all(**lifted, initial=np.nan, band=np.nan)
    return replace(day, X=day.X.fillna(1), must_run=[])


def compare(day, commits, margin=None, tolerance=1e-3, count=4):
    """The search for statuses stops early, as it does in practice."""
    day, options = (day, {"tol": 0.05}) if commits else (uncommitted(day), {"commitment": None})
    model = None if margin is None else skopf.FixedMarginDispatch(day.problem, margin=margin)
    result = day.schedule(model, **options)
    least_cost = plain_least_cost(day, result.status, margin and (margin, margin))
    assert_between_slopes(result.prices, least_cost, day.hours, tolerance, count)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", EXPECTED)
    for seed in range(*map(int, sys.argv[1:3])):
        try:
            compare(random_day(seed), commits=seed % 2 == 0, margin=0.1 if seed % 5 == 4 else None)
        except ValueError as error:  # Some days' rules cannot be kept.
            print(seed, error)
