"""An interrupted backtest resumes, and never takes a stored step for another."""

import json
import os
import subprocess
import sys
from functools import wraps
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal
from sklearn.base import clone

import skopf
from skopf.scheduling import horizon
from tests.backtesting.town import OPTIONS, PROBLEM, hours, methods, tables

X, Y = tables(hours(9))
KILLED = """
import os, sys, skopf
from skopf.backtesting.rolling import Memory
from tests.backtesting.town import OPTIONS, hours, methods, tables

save = Memory.save
def save_three(*arguments):
    save(*arguments)
    if len(os.listdir(sys.argv[1])) == 3:
        os._exit(9)
Memory.save = save_three
options = {"step": "3h", "lookahead": "1h", "memory": sys.argv[1], **OPTIONS}
skopf.backtest(methods("exact", "fixed"), *tables(hours(9)), **options)
"""


@pytest.fixture
def solved(monkeypatch):
    calls, solve = [], horizon.schedule
    counting = wraps(solve)(lambda *a, **k: calls.append(a) or solve(*a, **k))
    monkeypatch.setattr(horizon, "schedule", counting)
    return calls


def test_killed_and_resumed_it_gives_the_same_table(tmp_path, solved):
    root, env = Path(__file__).parents[2], os.environ | {"PYTHONHASHSEED": "1"}
    assert (
        subprocess.run([sys.executable, "-c", KILLED, tmp_path], cwd=root, env=env).returncode == 9
    )
    options = {"step": "3h", "lookahead": "1h", **OPTIONS}
    resumed, again, whole = (
        skopf.backtest(methods("exact", "fixed"), X, Y, memory=memory, **options)
        for memory in (tmp_path, tmp_path, None)
    )
    assert len(solved) == 3 + 0 + 6
    assert_frame_equal(again, resumed, check_exact=True)
    assert_frame_equal(*(t.drop(columns="seconds") for t in (resumed, whole)), check_exact=True)


def test_whatever_can_change_a_step_solves_it_again(tmp_path, solved):
    past, offered = tables(hours(100, "2030-01-01"), seed=9), X.assign(price_G1=10.0)
    past, late = (past[0].assign(price_G1=10.0), past[1]), [1, 1, 1, 1.01]
    model = skopf.QuantileMarginDispatch(PROBLEM).fit(*past)
    usual = {"estimators": {"quantile": model}, "X": offered[:4], "y": Y, "step": "2h", "ramp": 200}
    dearer = clone(PROBLEM).set_params(penalty_price=500)
    for change, n_solved in [
        ({}, 2),
        ({"estimators": {"renamed": clone(model).set_params(n_jobs=1).fit(*past)}}, 0),
        ({"X": offered[:6]}, 1),
        ({"X": offered[:4].mul(late, axis=0)}, 1),
        ({"y": Y[:4].mul(late, axis=0)}, 1),
        ({"X": X[:4].assign(price_G1=[10, 10, 10, 11])}, 1),
        ({"lookahead": "1h"}, 1),
        ({"ramp": 199}, 2),
        ({"storage": skopf.Storage(2, power=1, energy=1)}, 2),
        ({"estimators": {"quantile": clone(model).set_params(quantile=0.8).fit(*past)}}, 2),
        ({"estimators": {"quantile": clone(model).set_params(problem=dearer).fit(*past)}}, 2),
        ({"estimators": {"quantile": clone(model).fit(past[0], 1.01 * past[1])}}, 2),
    ]:
        solved.clear()
        skopf.backtest(**usual | change, memory=tmp_path)
        assert len(solved) == n_solved, change


def test_a_network_is_known_by_what_it_learned(tmp_path, solved):
    settings = {"architecture": "margins", "n_steps": 2, "tol": None, "random_state": 0}
    network = skopf.TwoStageDCOPFRegressor(PROBLEM, **settings)
    for history, total in ((X, 1), (X, 1), (X[:5], 2)):
        skopf.backtest({"net": network.fit(history)}, X[:3], Y, memory=tmp_path)
        assert len(solved) == total


@pytest.mark.parametrize("damage", ["cut", "edited", "empty", "other"])
def test_a_damaged_file_is_solved_again(damage, tmp_path):
    first = skopf.backtest(methods("none"), X[:2], Y, memory=tmp_path)
    (file,) = tmp_path.iterdir()
    stored = json.loads(text := file.read_text())
    stored["step"]["figures"]["cost"] += 1
    texts = {"cut": text[:-9], "edited": json.dumps(stored), "empty": "", "other": "[1]"}
    file.write_text(texts[damage])
    second = skopf.backtest(methods("none"), X[:2], Y, memory=tmp_path)
    assert second["cost"].item() == first["cost"].item()
    assert json.loads(file.read_text())["step"]["figures"]["cost"] == first["cost"].item()
