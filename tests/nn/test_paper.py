"""The paper's system, through the estimator."""

from pathlib import Path

import numpy as np
import torch

import skopf
from skopf.nn import training

DATA = Path(__file__).parents[1] / "persistence" / "data"
GRID = skopf.load_grid("case5_pjm")
PROBLEM, X = skopf.ReserveScheduling(GRID), skopf.make_forecasts(GRID, 200, random_state=0)


def paper(**options):
    return skopf.TwoStageDCOPFRegressor(
        PROBLEM, architecture="paper", tol=None, random_state=0, **options
    )


def test_it_learns_through_the_second_network_with_the_authors_optimiser():
    net = paper(n_steps=200).fit(X).net_
    assert type(net.optimizer_) is torch.optim.Adam and not any(net.history[:, "exact"])
    assert net.optimizer_.defaults["betas"] == (0.5, 0.999)
    assert net.history[-1, "train_loss"] < net.history[0, "train_loss"]


def test_only_a_first_fit_uses_exact_solutions(monkeypatch):
    calls, prefit = [], training.prefit
    monkeypatch.setattr(training, "prefit", lambda *given: calls.append(prefit(*given)))
    estimator = paper(n_steps=3, warm_start=True).fit(X).fit(X)
    assert len(calls) == 1 and len(estimator.net_.history) == 2


def test_a_model_with_convolutional_layers_trains_on_and_keeps_them(tmp_path):
    estimator = skopf.load(DATA / "v1_paper.skopf")
    loads = estimator.problem.grid.load * np.linspace(0.98, 1.02, 8)[:, None]
    before = estimator._trained.weights
    estimator.set_params(warm_start=True, n_steps=3).fit(loads)
    skopf.save(estimator, tmp_path / "model.skopf")
    after = skopf.load(tmp_path / "model.skopf")._trained.weights
    assert after.keys() == before.keys()
    for name in ("first_stage.layers.9.bias", "second_stage.layers.9.bias"):
        assert not np.array_equal(after[name], before[name])
