"""For any weights and any finite forecast, both stages are feasible."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import skopf
from skopf.estimators.policy import Recourse
from skopf.nn import physics
from skopf.problems import formulate
from tests.grids import ANY_PRICES, one_bus, random_loads, random_problem
from tests.inputs.rows import grid_for, problem_for, random_rows

pytestmark = [
    ANY_PRICES,
    pytest.mark.filterwarnings("ignore::skopf.exceptions.ExtrapolationWarning"),
]

QUICK = {"hidden_sizes": (8,), "n_steps": 2, "batch_size": 4, "random_state": 0}
# A fit's check solves the same problem whatever the architecture, so one of them runs it.
UNCHECKED = {**QUICK, "tol": None}
KINDS = {
    "anchored": lambda p: skopf.TwoStageDCOPFRegressor(p, **QUICK),
    "margins": lambda p: skopf.TwoStageDCOPFRegressor(p, architecture="margins", **UNCHECKED),
    "paper": lambda p: skopf.TwoStageDCOPFRegressor(p, architecture="paper", **UNCHECKED),
    "affine": lambda p: skopf.AffinePolicyRegressor(p, **QUICK),
}


def scramble(estimator, size, seed):
    rng = np.random.default_rng(seed)
    for weight in estimator.net_.module_.parameters():
        weight.data.copy_(torch.tensor(size * rng.standard_normal(weight.shape)))
    estimator._adopt(estimator.net_)


def check_decisions(grid, decisions):
    p, *reserves = np.split(decisions, decisions.shape[1] // grid.n_generators, axis=1)
    up, down = reserves or (0, 0)
    assert np.isfinite(decisions).all() and np.min(up) >= 0 and np.min(down) >= 0
    assert (p + up <= grid.pmax + 1e-9).all() and (p - down >= grid.pmin - 1e-6).all()


def check_recourse(grid, decisions, loads, recourse):
    """Kirchhoff's two laws and the limits, from the grid's raw data."""
    incidence = np.zeros((grid.n_branches, grid.n_buses))
    incidence[np.arange(grid.n_branches), grid.from_bus] += 1
    incidence[np.arange(grid.n_branches), grid.to_bus] -= 1
    supply = decisions[:, : grid.n_generators] @ np.eye(grid.n_buses)[grid.generator_bus]
    mismatch = supply + recourse.adjustment - loads - grid.fixed_load - recourse.flows @ incidence
    # Past 1e9 MW, float64 itself cannot resolve 1e-6 MW.
    assert (np.abs(mismatch) <= 1e-6 + 1e-15 * (np.abs(loads) + np.abs(supply))).all()
    assert (recourse.flows <= grid.flow_max + 1e-6).all()
    assert (recourse.flows >= grid.flow_min - 1e-6).all()
    if grid.n_branches:
        drops = (recourse.flows * grid.reactance + grid.shift).T
        angles = np.linalg.lstsq(incidence, drops, rcond=None)[0]
        np.testing.assert_allclose(incidence @ angles, drops, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(16))
def test_any_weights_and_any_forecast(kind, seed):
    problem = random_problem(seed, degenerate=seed > 11)
    grid, rng = problem.grid, np.random.default_rng(seed)
    estimator = KINDS[kind](problem).fit(random_loads(grid, (20,), seed))
    sizes = np.array([0, 1e-300, 1, 1, 1e2, 1e4, 1e6, 1e12, 1e100])[:, None]
    for size in (0, 0.1, 1, 1e3):
        scramble(estimator, size, seed)
        X, y = (sizes * rng.normal(20, 30, (len(sizes), grid.n_buses)) for _ in range(2))
        decisions, recourse = estimator.predict(X), estimator.predict_recourse(X, y)
        check_decisions(grid, decisions)
        check_recourse(grid, decisions, y, recourse)
        check_decisions(grid, estimator.predict(np.full((1, grid.n_buses), 1.7e308)))


@pytest.mark.parametrize("seed", range(6, 16))
def test_any_weights_and_any_conditions(seed):
    problem = random_problem(seed, degenerate=seed > 11)
    grid = problem.grid
    # A third of the networks meet columns that they never trained on.
    seen = random_rows(grid, 20, seed) if seed % 3 else random_loads(grid, (20,), seed)
    estimator = KINDS["margins"](problem).set_params(tol=1e-3).fit(seen)
    X, buses = random_rows(grid, 5, seed + 1), [str(bus) for bus in grid.bus_ids]
    sizes = np.array([0, 1, 1, 3, 1e4])[:, None]
    X[buses] *= sizes
    y, copies = sizes * random_loads(grid, (5,), 0), [row for _, row in X.iterrows()]
    for size in (0, 0.3, 1e3):
        scramble(estimator, size, seed)
        decisions, recourse = estimator.predict(X), estimator.predict_recourse(X, y)
        for i, row in enumerate(copies):
            own = Recourse(recourse.adjustment[[i]], recourse.flows[[i]], recourse.cost[[i]])
            check_decisions(grid_for(grid, row), decisions[[i]])
            check_recourse(grid_for(grid, row), decisions[[i]], y[[i]], own)
    cases = (formulate(problem_for(problem, row)) for row in copies)
    first = [
        case.grid.costs(decision[: grid.n_generators]).sum() + case.reserve_prices @ decision
        for case, decision in zip(cases, decisions, strict=True)
    ]
    exact = skopf.out_of_sample_cost(problem, decisions, y, conditions=X)
    assert (first + recourse.cost >= exact - 1e-7 * np.abs(exact)).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("trait", ["one bus", "shifter", "lopsided", "tie", "sparse", "118"])
def test_awkward_grids(kind, trait, monkeypatch):
    grid = skopf.load_grid("case118_ieee" if trait == "118" else "case5_pjm")
    first = np.arange(grid.n_branches) == 0
    if trait == "one bus":
        grid = one_bus()
    elif trait == "shifter":  # With no injections, the circulating flow breaks a limit.
        grid = replace(grid, shift=0.3 * first)
    elif trait == "lopsided":
        grid = replace(grid, flow_min=np.where(first, 50, grid.flow_min))
    elif trait == "tie":
        grid = replace(grid, reactance=grid.reactance * ~first)
    elif trait == "sparse":
        monkeypatch.setattr(physics, "_DENSE_ENTRIES", 0)
    X, y = (skopf.make_forecasts(grid, 10, rel_std=0.5, random_state=seed) for seed in (0, 1))
    problem = skopf.ReserveScheduling(grid)
    estimator = KINDS[kind](problem).fit(X)
    scramble(estimator, 0.3, 0)
    decisions, recourse = estimator.predict(X), estimator.predict_recourse(X, y)
    check_recourse(grid, decisions, y, recourse)
    policy = estimator.formulation_.first_stage_cost(decisions) + recourse.cost
    assert (policy >= skopf.out_of_sample_cost(problem, decisions, y) - 1e-4).all()


def test_limits_without_an_interior_are_refused():
    grid = skopf.load_grid("case5_pjm")
    shut = np.arange(grid.n_branches) > 0
    grid = replace(grid, flow_min=grid.flow_min * shut, flow_max=grid.flow_max * shut)
    with pytest.raises(ValueError, match="no room"):
        KINDS["anchored"](skopf.RiskLimitingDispatch(grid)).fit(grid.load[None])
