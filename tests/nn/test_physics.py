"""The torch statement of a problem against the exact one."""

import numpy as np
import pytest
import torch

import skopf
from skopf.nn import physics as physics_module
from skopf.nn import soap
from skopf.nn.physics import Physics
from skopf.nn.soap import Layer, Soap
from skopf.problems import formulate
from skopf.solvers.flows.interior import interior_injection
from skopf.solvers.recourse.solver import RecourseSolver
from tests.grids import ANY_PRICES, random_decisions, random_loads, random_problem

pytestmark = ANY_PRICES


def physics_of(formulation):
    centre = interior_injection(formulation.grid)
    return Physics(formulation, centre, np.zeros(0, int), torch.zeros(0, dtype=torch.float64))


@pytest.mark.parametrize("seed", range(12))
def test_costs_and_clamp_match_the_exact_path(seed):
    formulation = formulate(random_problem(seed))
    physics, decisions = physics_of(formulation), random_decisions(formulation, 4, seed)
    loads = random_loads(formulation.grid, (4, 6), seed)
    exact = RecourseSolver(formulation).solve(decisions, loads, adjustment=True)
    x = torch.tensor(decisions)
    cost = physics.second_stage_cost(x, torch.tensor(exact.adjustment), torch.tensor(loads))
    np.testing.assert_allclose(cost, exact.cost, 1e-7, 1e-6)
    np.testing.assert_allclose(physics.first_stage_cost(x), formulation.first_stage_cost(decisions))
    raw = np.random.default_rng(seed).normal(0, 200, decisions.shape)
    np.testing.assert_allclose(physics.clamp(torch.tensor(raw)), formulation.clip(raw))


def test_clamp_passes_only_gradients_that_lead_inside():
    formulation = formulate(random_problem(0))
    for slope, passed in ((1.0, 0.0), (-1.0, -0.2)):
        raw = torch.tensor(formulation.lower[None] - 5, requires_grad=True)
        (slope * physics_of(formulation).clamp(raw, 0.2)).sum().backward()
        np.testing.assert_allclose(raw.grad, passed)


@pytest.mark.parametrize(("beyond", "outward"), [(5, 0.2), (15, 0.0)])
def test_clamp_passes_gradients_both_ways_near_a_bound(beyond, outward):
    grid = skopf.load_grid("case5_pjm")
    physics = physics_of(formulate(skopf.RiskLimitingDispatch(grid)))
    for way, bound in ((-1, grid.pmin), (1, grid.pmax)):
        for slope, share in ((-way, outward), (way, 0.2)):
            raw = torch.tensor(bound[None] + way * beyond, requires_grad=True)
            (slope * physics.clamp(raw, 0.2, band=10)).sum().backward()
            np.testing.assert_allclose(raw.grad, slope * share)


def test_a_reserve_that_fills_its_room_passes_its_gradient_to_the_dispatch():
    grid = skopf.load_grid("case5_pjm")
    formulation, half = formulate(skopf.ReserveScheduling(grid)), grid.pmax / 2
    for slope, leak in ((-1.0, 0.0), (1.0, 0.2)):
        raw = torch.tensor(np.r_[half, grid.pmax, half / 2][None], requires_grad=True)
        (slope * physics_of(formulation).clamp(raw, 0.2)[:, 5:10]).sum().backward()
        np.testing.assert_allclose(raw.grad[0], np.repeat([-slope * (1 - leak), leak, 0], 5))


def test_sparse_flows_and_their_gradients_equal_dense_ones(monkeypatch):
    formulation = formulate(random_problem(0, n_buses=10))
    dense = physics_of(formulation)
    monkeypatch.setattr(physics_module, "_DENSE_ENTRIES", 0)
    sparse = physics_of(formulation)
    s = torch.tensor(random_loads(formulation.grid, (2, 3), 0), requires_grad=True)
    results = [p.pull_back(p.flows(s) ** 2) for p in (dense, sparse)]
    torch.testing.assert_close(*results)
    torch.testing.assert_close(*(torch.autograd.grad(r.sum(), s) for r in results))


def test_many_outputs_have_their_steep_directions_told_apart(monkeypatch):
    monkeypatch.setattr(soap, "_LEADING", 6)
    rng = np.random.default_rng(0)
    steep, target = (torch.tensor(rng.normal(size=shape)) for shape in ((3, 60), (60, 8)))
    errors = {}
    for rotate in (True, False):
        weight = torch.zeros_like(target, requires_grad=True)
        optimiser = Soap([weight], lr=0.1, rotate=rotate, layers=[Layer([weight], most_outputs=20)])
        for step in range(200):
            optimiser.param_groups[0]["lr"] = 0.1 * (1 - step / 200)
            optimiser.zero_grad()
            (
                10 * (steep @ (weight - target)).abs().sum() + (weight - target).abs().sum()
            ).backward()
            optimiser.step()
        errors[rotate] = float((weight.detach() - target).norm())
    assert errors[True] < errors[False] / 3


def test_a_layers_parameters_move_as_one_matrix():
    rng = np.random.default_rng(0)
    whole, weight, bias = (torch.zeros(size, dtype=torch.float64) for size in ((5, 4), (5, 3), 5))
    optimisers = Soap([whole], 0.1), Soap([weight, bias], 0.1, layers=[Layer([weight, bias])])
    for _ in range(12):
        whole.grad = torch.tensor(rng.normal(size=(5, 4)))
        weight.grad, bias.grad = whole.grad[:, :3], whole.grad[:, 3]
        for optimiser in optimisers:
            optimiser.step()
    assert whole.abs().min() > 0
    torch.testing.assert_close(torch.column_stack([weight, bias]), whole)


def test_rotation_solves_an_ill_conditioned_problem_that_adam_does_not():
    rng = np.random.default_rng(0)
    mixing = torch.tensor(
        np.logspace(0, -2.5, 12)[:, None] * np.linalg.qr(rng.normal(size=(12, 12)))[0]
    )
    target, errors = torch.tensor(rng.normal(size=(12, 12))), {}
    for rotate in (True, False):
        weight = torch.zeros_like(target, requires_grad=True)
        optimiser = Soap([weight], lr=0.1, rotate=rotate)
        for step in range(300):
            optimiser.param_groups[0]["lr"] = 0.1 * (1 - step / 300)
            optimiser.zero_grad()
            (mixing @ (weight - target)).square().sum().backward()
            optimiser.step()
        errors[rotate] = float((weight.detach() - target).norm())
    assert errors[True] < errors[False] / 3
