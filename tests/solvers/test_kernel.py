"""The compiled second stage against HiGHS and a plain cvxpy model."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import skopf
from benchmarks.plain import plain_solve
from benchmarks.problems import BENCHMARKS
from skopf.exceptions import SolverError
from skopf.problems import formulate
from skopf.solvers.kernel.flows import FlowMap
from skopf.solvers.recourse import solver as recourse
from skopf.solvers.recourse.angles import AngleRecourse
from skopf.solvers.recourse.solver import RecourseSolver
from skopf.solvers.recourse.subgradient import subgradient
from tests.grids import ANY_PRICES, random_decisions, random_grid, random_loads, random_problem

pytestmark = ANY_PRICES


def highs_costs(formulation, decisions, loads):
    highs, costs = AngleRecourse(formulation), []
    for decision, scenarios in zip(decisions, loads, strict=True):
        highs.set_decision(decision)
        costs.append([highs.cost(load) for load in scenarios])
    return np.array(costs) + formulation.curve_costs(decisions).sum(axis=1, keepdims=True)


def random_instance(seed, degenerate=False, n_buses=None):
    formulation = formulate(random_problem(seed, degenerate, n_buses))
    decisions = random_decisions(formulation, 3, seed, whole=degenerate)
    return formulation, decisions, random_loads(formulation.grid, (3, 15), seed, whole=degenerate)


@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize("seed", range(60))
def test_kernel_equals_highs_without_its_help(seed, degenerate):
    formulation, decisions, loads = random_instance(seed, degenerate, 60 if seed > 50 else None)
    solver = RecourseSolver(formulation)
    costs = solver.solve(decisions, loads).cost
    assert solver.n_fallbacks == 0
    np.testing.assert_allclose(costs, highs_costs(formulation, decisions, loads), 1e-6, 1e-6)


@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_saved_bases_change_no_cost(seed, degenerate):
    formulation, decisions, _ = random_instance(seed, degenerate, 30)
    loads = random_loads(formulation.grid, (1, 70), seed, whole=degenerate)
    solver = RecourseSolver(formulation, repeated=True)
    for share in (1, 0.5, 0.1, 0.01, 0, 0):
        decision = share * decisions[:1] + (1 - share) * decisions[1:2]
        costs = solver.solve(decision, loads).cost
        np.testing.assert_allclose(
            costs, RecourseSolver(formulation).solve(decision, loads).cost, 1e-7
        )
    assert solver.n_fallbacks == 0
    np.testing.assert_allclose(costs, highs_costs(formulation, decision, loads), 1e-6, 1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_total_cost_equals_a_plain_model(seed):
    problem = random_problem(seed)
    _, decisions, loads = random_instance(seed)
    expected = plain_solve(problem, loads[0], "CLARABEL", decision=decisions[0])
    assert skopf.out_of_sample_cost(problem, decisions, loads)[0] == pytest.approx(expected, 1e-6)


@pytest.mark.parametrize("name", ["reserve118", "congested118", "reserve300"])
def test_kernel_equals_highs_on_real_grids(name):
    formulation = formulate(BENCHMARKS[name].problem())
    decisions = random_decisions(formulation, 2, 0)
    loads = skopf.make_forecasts(formulation.grid, 40, random_state=0).reshape(2, 20, -1)
    solver = RecourseSolver(formulation)
    costs = solver.solve(decisions, loads).cost
    assert solver.n_fallbacks <= 1
    np.testing.assert_allclose(costs, highs_costs(formulation, decisions, loads), 1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_prices_give_valid_cuts_and_adjustments_are_feasible(seed):
    formulation, decisions, loads = random_instance(seed, degenerate=seed > 7)
    grid, solver = formulation.grid, RecourseSolver(formulation)
    outcome = solver.solve(decisions[:1], loads[:1], prices=True, adjustment=True)
    prices = outcome.prices[0][:, grid.generator_bus]
    slopes = subgradient(formulation, decisions[0], prices, np.eye(15).dot)
    for other in random_decisions(formulation, 5, seed + 100):
        cut = outcome.cost[0] + slopes @ (other - decisions[0])
        assert (solver.solve(other[None], loads[:1]).cost[0] >= cut - 1e-6).all()
    injections = formulation.injections(decisions[:1]) + outcome.adjustment[0] - loads[0]
    flows = grid.network.flows(injections)
    np.testing.assert_allclose(flows @ grid.network.incidence, injections, atol=1e-6)
    assert (flows <= grid.flow_max + 1e-6).all() and (flows >= grid.flow_min - 1e-6).all()


@pytest.mark.parametrize("fault", ["prices", "limits"])
def test_a_wrong_kernel_answer_is_caught(fault):
    formulation, decisions, loads = random_instance(2, n_buses=12)
    solver = RecourseSolver(formulation)
    if fault == "prices":  # The simplex now optimises the wrong objective.
        wrong = solver._program.perturbed_price * np.random.default_rng(0).uniform(0.3, 3, 24)
        solver._program = solver._program._replace(perturbed_price=wrong)
    else:  # Its dense rows no longer describe the network.
        solver.solve(decisions, loads)
        solver._monitor.sensitivity[:] *= 0.9
    outcome = solver.solve(decisions, loads, prices=True)
    assert solver.n_fallbacks > 0 and np.isfinite(outcome.prices).all()
    np.testing.assert_allclose(outcome.cost, highs_costs(formulation, decisions, loads), 1e-6)


def test_highs_takes_over_when_monitored_rows_would_outgrow_memory(monkeypatch):
    monkeypatch.setattr(recourse, "_MAX_ENTRIES", 0)
    monkeypatch.setattr(recourse, "_FIRST_SLOTS", 2)
    formulation, decisions, loads = random_instance(3, n_buses=30)
    solver = RecourseSolver(formulation)
    costs = solver.solve(decisions, loads).cost
    assert solver.n_fallbacks > 0
    np.testing.assert_allclose(costs, highs_costs(formulation, decisions, loads), 1e-6)


def test_limits_that_no_flow_meets_raise():
    grid = skopf.Grid(
        bus_ids=[1, 2], load=[0, 5], fixed_load=0, generator_bus=[0], pmin=0, pmax=9, costs=1,
        from_bus=[0, 0], to_bus=[1, 1], reactance=1e-3, shift=[0, 0.5], flow_min=-10, flow_max=10,
    )  # fmt: skip
    with pytest.raises(SolverError, match="no flows meet"):
        skopf.out_of_sample_cost(skopf.RiskLimitingDispatch(grid), [[5.0]], [[[0.0, 5.0]]])


@pytest.mark.parametrize("seed", range(5))
def test_compiled_power_flow_is_the_ptdf_and_its_transpose(seed):
    network = random_grid(seed, 40).network
    ptdf = network.ptdf_rows(np.arange(len(network.flow_offset)))
    forward, transposed = FlowMap.pair(network)
    np.testing.assert_allclose(forward(np.eye(40)), ptdf.T, atol=1e-12)
    np.testing.assert_allclose(transposed(np.eye(len(ptdf))), ptdf, atol=1e-12)


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernel_compiles_where_the_install_cannot_be_written_to(tmp_path, home_is_writable):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(skopf.__file__).parent, tmp_path / "skopf", ignore=ignored)
    # A file in a folder's place stops even root from writing there.
    (tmp_path / "skopf/solvers/kernel/__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if home_is_writable else home.touch()
    script = (
        "import numpy as np; from skopf.solvers.kernel.jit import dot\n"
        "print(dot(np.ones(3), np.ones(3), 3), sum(dot.stats.cache_hits.values()))"
    )
    env = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "PYTHONPATH")}
    env.update(HOME=str(home), XDG_CACHE_HOME=str(home))
    command = [sys.executable, "-c", script]
    runs = [subprocess.check_output(command, cwd=tmp_path, env=env, text=True) for _ in range(2)]
    assert [run.split() for run in runs] == [["3.0", "0"], ["3.0", str(int(home_is_writable))]]
