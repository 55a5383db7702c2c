"""For any weights, the second stage survives each secured outage."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import skopf
from benchmarks.plain_failures import PowerFlow, emergency_limits
from tests.failures import failing_problem, with_conditions
from tests.grids import ANY_PRICES, random_loads
from tests.nn.test_feasibility import KINDS, QUICK, check_recourse, scramble

pytestmark = [
    pytest.mark.filterwarnings("ignore::skopf.exceptions.ExtrapolationWarning"),
    pytest.mark.filterwarnings("ignore:The values of y are"),
    ANY_PRICES,
]

MODELS = {
    **KINDS,
    "margins": lambda p: skopf.TwoStageDCOPFRegressor(p, architecture="margins", **QUICK),
    "affine lp": lambda p: skopf.AffinePolicyRegressor(p, first_stage="lp", n_scenarios=6, **QUICK),
}


def check_security(grid, decisions, loads, recourse):
    check_recourse(grid, decisions, loads, recourse)
    at_ends = np.eye(grid.n_buses)[grid.from_bus] - np.eye(grid.n_buses)[grid.to_bus]
    # Balance is checked above. The flows keep the digits that a sum with huge loads loses.
    injections = recourse.flows @ at_ends
    assert grid.secured_outages
    low, high = emergency_limits(grid)
    for name in grid.secured_outages:
        after = PowerFlow(grid, grid.branch_names.index(name))
        flows = injections @ after.ptdf.T + after.idle
        assert (flows <= high[after.branches] + 1e-6).all()
        assert (flows >= low[after.branches] - 1e-6).all()


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(("seed", "traits", "n_buses"), [(2, "ties", 8), (4, "linear", 26)])
def test_any_weights_and_any_load(kind, seed, traits, n_buses):
    problem = failing_problem(seed, f"secure {traits}", n_buses)
    grid, rng = problem.grid, np.random.default_rng(seed)
    X = random_loads(grid, (8,), seed)
    estimator = MODELS[kind](problem).fit(X)
    sizes = np.array([0, 1, 1, 1, 3, 1e2, 1e4, 1e6])[:, None]
    for size in (0.1, 1e3) if hasattr(estimator, "net_") else (0,):
        if size:
            scramble(estimator, size, seed)
        y = sizes * rng.normal(20, 30, X.shape)
        check_security(grid, estimator.predict(X), y, estimator.predict_recourse(X, y))


@pytest.mark.parametrize("kind", MODELS)
def test_a_shifter_that_overloads_a_line_only_after_an_outage(kind):
    grid = skopf.load_grid("case5_pjm")
    grid = replace(grid, shift=0.1 * (np.arange(6) == 0)).with_security(rating=0.3)
    X, y = (skopf.make_forecasts(grid, 6, rel_std=0.3, random_state=seed) for seed in (0, 1))
    estimator = MODELS[kind](skopf.ReserveScheduling(grid)).fit(X)
    check_security(grid, estimator.predict(X), y, estimator.predict_recourse(X, y))


@pytest.mark.parametrize("seed", [1, 2])
def test_each_row_is_secure_at_its_own_ratings(seed):
    problem = failing_problem(seed, "secure outages risk", 7)
    grid, y = problem.grid, 5 * random_loads(problem.grid, (4,), seed + 1)
    rows, copies = zip(*(with_conditions(problem, i) for i in range(4)), strict=True)
    X = pd.DataFrame(random_loads(grid, (4,), seed), columns=grid.bus_ids.astype(str))
    X = X.join(pd.DataFrame(rows))
    estimator = MODELS["margins"](problem).fit(X)
    scramble(estimator, 1, seed)
    decisions, recourse = estimator.predict(X), estimator.predict_recourse(X, y)
    for i, copy in enumerate(copies):
        row = type(recourse)(*(part[[i]] for part in vars(recourse).values()))
        check_security(copy.grid, decisions[[i]], y[[i]], row)


@pytest.mark.parametrize("kind", ["paper", "affine", "affine lp"])
@pytest.mark.parametrize("trait", ["outages", "risk"])
def test_paper_and_affine_refuse_by_name(kind, trait):
    problem = failing_problem(0, trait)
    with pytest.raises(ValueError, match=f"with {trait}. Use TwoStageDCOPFRegressor .* SAASolver"):
        MODELS[kind](problem).fit(problem.grid.load[None])
