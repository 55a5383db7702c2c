"""The paper's networks, fitted to exact solutions."""

import numpy as np
import pytest
import torch

import skopf
from skopf.first_stage.calibrate import calibrate
from skopf.inputs.columns import Forecasts
from skopf.nn import prefit
from skopf.nn.module import TwoStageModule
from skopf.nn.threads import one_thread
from skopf.problems import formulate

GRID, ERRORS = skopf.load_grid("case5_pjm"), skopf.GaussianErrors()
X = np.asarray(skopf.make_forecasts(GRID, 60, random_state=0))
PROBLEMS = {
    "reserves": skopf.ReserveScheduling(GRID),
    "unbounded": skopf.RiskLimitingDispatch(
        GRID.with_line_limits(100).with_generators(GRID.bus_ids, costs=[10, 30, 25, 20, 15])
    ),
}


def prefitted(problem, n_joint_steps, n_jobs=1):
    formulation, rng = formulate(problem), np.random.default_rng(0)
    rows = Forecasts.of_loads(X)
    calibration = calibrate(formulation, ERRORS, rows, rng, n_jobs=1)
    module = TwoStageModule(formulation, calibration, "paper", (16, 16), 0, convolutional=False)
    with one_thread():
        prefit.prefit(module, X, ERRORS, n_joint_steps, rng, n_jobs)
    return module.requires_grad_(False)


@pytest.mark.parametrize("name", PROBLEMS)
def test_both_networks_come_near_exact_solutions_of_other_forecasts(name):
    problem, rng = PROBLEMS[name], np.random.default_rng(1)
    module = prefitted(problem, 1200)
    test = np.asarray(skopf.make_forecasts(GRID, 10, random_state=1))
    exact = prefit.exact_examples(formulate(problem), test, ERRORS, rng, 1)
    best = skopf.out_of_sample_cost(problem, exact.decisions, exact.loads).mean()
    forecasts, decisions, loads, adjustments = (torch.tensor(part).float() for part in exact)
    learned = formulate(problem).clip(module(forecasts).double().numpy())
    assert skopf.out_of_sample_cost(problem, learned, exact.loads).mean() < 1.04 * best

    physics = module.second_stage.physics(loads)
    injections = physics.injections(decisions, loads) + adjustments
    miss = module.second_stage(physics, decisions, loads) - injections
    assert miss.square().mean().sqrt() < 0.08 * injections.square().mean().sqrt()


def test_a_short_training_solves_few_forecasts(monkeypatch):
    solved, decide = [], prefit._decide
    monkeypatch.setattr(prefit, "_decide", lambda *task: solved.append(task) or decide(*task))
    prefitted(PROBLEMS["reserves"], 120)
    assert len(solved) == 3


def test_the_number_of_workers_changes_no_weight():
    one, two = (prefitted(PROBLEMS["reserves"], 120, n_jobs).state_dict() for n_jobs in (1, 2))
    torch.testing.assert_close(one, two, rtol=0, atol=0)
