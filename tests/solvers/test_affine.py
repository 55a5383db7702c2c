"""The affine policy's row-generated LP against the same LP written out in cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.plain import energy_cost, first_stage, pays_on_curves
from skopf.problems import formulate
from skopf.solvers.affine import AffineProblem, fit_participation
from tests.grids import random_loads, random_problem

PRICE = 150.0
CONNECTED = [s for s in range(24) if random_problem(s).grid.network.n_islands == 1][:8]


def written_out(formulation, scenarios, shares=None, total=None):
    grid, k = formulation.grid, len(scenarios)
    (p, *held), cost, constraints = first_stage(formulation)
    if shares is None:
        shares = cp.Variable(grid.n_generators, nonneg=True)
        constraints += [cp.sum(shares) == 1, cp.sum(p) == total]
    else:
        total = cp.sum(p)
    at_bus = formulation.dispatch_matrix[:, : grid.n_generators]
    ptdf = grid.network.ptdf_rows(np.arange(grid.n_branches))
    idle = grid.network.flows(np.zeros((1, grid.n_buses)))[0]
    for load in scenarios + grid.fixed_load:
        adjustment, deployed = at_bus @ shares * (load.sum() - total), cp.Variable(p.size)
        constraints += [deployed <= held[0], deployed >= -held[1]] if held else [deployed == 0]
        rest = adjustment - at_bus @ deployed
        paid = formulation.shortfall_price @ cp.pos(rest) + formulation.surplus_price @ cp.neg(rest)
        if pays_on_curves(formulation):
            paid += energy_cost(grid, (p + deployed)[:, None], constraints)[0]
        else:
            paid += formulation.deployment_price @ deployed
        flows = ptdf @ (at_bus @ p + adjustment - load) + idle
        over = cp.pos(flows - grid.flow_max.clip(max=1e4)) + cp.pos(
            grid.flow_min.clip(-1e4) - flows
        )
        cost += (paid + PRICE * cp.sum(over)) / k
    model = cp.Problem(cp.Minimize(cost), constraints)
    return model.solve(solver="CLARABEL", canon_backend=cp.SCIPY_CANON_BACKEND)


@pytest.mark.parametrize("seed", CONNECTED)
def test_both_lps_reach_their_optimum(seed):
    formulation = formulate(random_problem(seed))
    grid = formulation.grid
    scenarios = random_loads(grid, (6,), seed)
    shares = np.random.default_rng(seed).dirichlet(np.ones(grid.n_generators))
    problem = AffineProblem(formulation, scenarios, PRICE, np.zeros(0, int))
    cost, decision, _ = problem.solve(formulation.lower, shares)
    assert cost == pytest.approx(written_out(formulation, scenarios, shares=shares), rel=1e-5)

    total = decision[: grid.n_generators].sum()
    cost, _, best = problem.solve(decision, shares, np.array([total]))
    assert cost == pytest.approx(written_out(formulation, scenarios, total=total), rel=1e-5)
    assert best.sum() == pytest.approx(1) and best.min() >= 0


@pytest.mark.parametrize("seed", range(8))
def test_participation_lies_on_each_islands_simplex(seed):
    formulation = formulate(random_problem(seed))
    grid = formulation.grid
    shares, price = fit_participation(formulation, random_loads(grid, (8,), seed), np.zeros(0, int))
    totals = np.bincount(grid.network.island[grid.generator_bus], shares)
    np.testing.assert_allclose(totals[totals > 0], 1)
    assert shares.min() >= 0 and price > 0
