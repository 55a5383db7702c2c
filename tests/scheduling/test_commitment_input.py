"""Unit commitment as a user meets it: arguments, errors, results, pickles and Ctrl-C."""

import _thread
import pickle
import signal
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skopf
from tests.failures import small_grid

GRID = replace(small_grid([(1, 2)], [500], [0, 100], (0, 1), [10, 50], 100), pmin=[20, 30])
PROBLEM = skopf.ReserveScheduling(GRID, reserve_price=2, deployment_price="cost", penalty_price=900)
TIMES = pd.date_range("2030-01-13", periods=4, freq="h")
X = pd.DataFrame({"1": 0.0, "2": [60.0, 150, 60, 60]}, TIMES)
KINDS = [skopf.SAASolver, skopf.QuantileMarginDispatch, skopf.FixedMarginDispatch]


def committed(rows=X, before=None, kind=skopf.FixedMarginDispatch, **rules):
    rules = skopf.Commitment(**rules)
    return skopf.schedule(kind(PROBLEM).fit(X), rows, initial=before, commitment=rules)


def test_a_day_worked_out_by_hand():
    day = committed(min_up={"G2": 1.5}, startup_cost=[0, [(1, 70), (3, 400)]], initial={"G2": -1})
    assert day.status["G2"].tolist() in ([0, 1, 1, 0], [1, 1, 0, 0])
    assert -day.score(X) == pytest.approx(330 * 10 + (50 + 30) * 40 + 70)
    assert day.status.index.equals(TIMES) and (day.status.dtypes == "int64").all()
    assert day.conditions.columns.tolist() == ["1", "2", "status_G1", "status_G2"]


@pytest.mark.parametrize(
    "cells",
    [
        [None, None, None, 1],
        pd.array([None, None, None, True], "boolean"),
        pd.array([None, None, None, 1], "Int64"),
        ["", "", "", "1"],
    ],
)
def test_empty_cells_of_any_type_are_free_and_stay_empty(cells):
    rows = X.assign(status_G2=cells)
    day = committed(given := rows.copy())
    assert day.conditions["status_G2"].tolist() == [0, 1, 0, 1]
    pd.testing.assert_frame_equal(given, rows)
    with pytest.raises(ValueError, match="'status_G2': the cell is empty"):
        skopf.schedule(skopf.FixedMarginDispatch(PROBLEM).fit(X), rows)


def test_an_array_and_a_pipeline_are_committed_alike():
    doubled = make_pipeline(
        FunctionTransformer(lambda x: 2 * x), skopf.FixedMarginDispatch(PROBLEM)
    )
    piped = skopf.schedule(doubled.fit(X / 2), X / 2, commitment=skopf.Commitment())
    bare = committed(X.to_numpy())
    assert piped.status["G2"].tolist() == bare.status["G2"].tolist() == [0, 1, 0, 0]
    again = skopf.FixedMarginDispatch(PROBLEM).fit(X).predict(bare.conditions)
    assert again == pytest.approx(bare.decisions)


@pytest.mark.parametrize(
    ("cells", "before", "rules", "hour", "cause"),
    [
        ([None] * 4, None, {"must_run": "G2", "initial": -1, "min_down": 2}, 0, "min_down of 2 h"),
        ([None, None, 0, None], None, {"must_run": "G2"}, 2, "must_run"),
        ([0, 1, None, 0], None, {"min_up": 2.5}, 3, "min_up of 2.5 h"),
        ([1, 0, 1, None], None, {"min_down": 2}, 2, "min_down of 2 h"),
        ([None, 0, None, None], None, {"min_up": 3, "initial": 1}, 1, "on for 1 h"),
        ([0, 1, None, None], None, {"startup_ramp": 25}, 1, "startup_ramp of 25 MW"),
        ([1, None, 0, None], None, {"shutdown_ramp": 25}, 2, "shutdown_ramp of 25 MW"),
        ([0, *[None] * 3], {"G2": 80}, {"shutdown_ramp": 50, "initial": 9}, 0, "from 80 MW"),
    ],
)
def test_rules_that_conflict_name_the_unit_and_the_period(cells, before, rules, hour, cause):
    for kind in KINDS:
        with pytest.raises(ValueError, match=f"G2: in period 2030-01-13 0{hour}:00.*{cause}"):
            committed(X.assign(status_G2=cells), before, kind, **rules)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"min_up": -1}, "min_up of generator G1"),
        ({"min_down": [1, np.nan]}, "min_down of generator G2"),
        ({"min_up": [1, 2, 3]}, "min_up"),
        ({"min_up": {"G3": 1}}, "no generator 'G3'"),
        ({"min_up": "4h"}, "min_up"),
        ({"min_up": pd.Timedelta("4h")}, "min_up"),
        ({"min_up": np.timedelta64(240, "m")}, "min_up"),
        ({"min_down": pd.to_timedelta(pd.Series({"G2": "4h"}))}, "min_down"),
        ({"startup_cost": -1}, "startup_cost of generator G1"),
        ({"startup_cost": {"G2": [(4, 500), (2, 900)]}}, "startup_cost of generator G2"),
        ({"startup_cost": {"G2": [(2, 900), (4, 500)]}}, "startup_cost of generator G2"),
        ({"startup_cost": [(4, 500), (12, 900)]}, "startup_cost"),
        ({"shutdown_cost": np.inf}, "shutdown_cost of generator G1"),
        ({"startup_ramp": {"G2": -5}}, "startup_ramp of generator G2"),
        ({"must_run": ["g1"]}, "Did you mean 'G1'"),
        ({"must_run": [2, 0]}, "must_run"),
        ({"initial": 0}, "initial state of generator G1"),
    ],
)
def test_bad_rules(rules, message):
    with pytest.raises((ValueError, TypeError), match=message):
        committed(**rules)


def test_other_bad_arguments():
    with pytest.raises(ValueError, match="G2"):
        committed(before={"G2": 40}, initial={"G2": -3})
    with pytest.raises(ValueError, match=r"a status is 0 or 1, not 0\.5"):
        committed(X.assign(status_G2=[None, 0.5, 1, 1]))
    model = skopf.FixedMarginDispatch(PROBLEM).fit(X)
    with pytest.raises(TypeError, match=r"Commitment\.from_frame"):
        skopf.schedule(model, X, commitment=pd.DataFrame({"min_up": [1, 2]}))
    unlimited = skopf.ReserveScheduling(replace(GRID, pmax=[100, np.inf]))
    with pytest.raises(ValueError, match="G2 has no finite pmax"):
        skopf.schedule(model.set_params(problem=unlimited).fit(X), X, commitment=skopf.Commitment())


@pytest.mark.filterwarnings("ignore::skopf.exceptions.ExtrapolationWarning")
def test_a_network_refuses_to_commit_and_follows_a_committed_day():
    day = committed()
    network = skopf.TwoStageDCOPFRegressor(PROBLEM, n_steps=1, tol=None, random_state=0)
    network.fit(day.conditions)
    with pytest.raises(ValueError, match=r"cannot commit.*network\.predict\(day\.conditions\)"):
        skopf.schedule(network, X, commitment=skopf.Commitment())
    assert (network.predict(day.conditions)[:, 1] > 0).tolist() == [False, True, False, False]


@pytest.mark.parametrize("kind", KINDS)
def test_a_pickle_keeps_the_cost_and_the_hours_that_it_hands_on(kind):
    rules = {"min_down": {"G2": 6}, "startup_cost": 30, "initial": {"G1": -9, "G2": -1}}
    day = committed(X.assign(**{"2": 60.0}), kind=kind, **rules)
    copy = pickle.loads(pickle.dumps(day))
    assert (copy.cost, copy.score(X), copy.gap) == (day.cost, day.score(X), day.gap)
    assert copy.to_frame().equals(day.to_frame()) and copy.conditions.equals(day.conditions)
    later = X.assign(**{"2": 150.0}).shift(4, freq="h")
    assert committed(later, copy, **rules).status["G2"].tolist() == [0, 1, 1, 1]


def like_units(n, n_periods):
    """Many of their schedules tie, or nearly do."""
    rng = np.random.default_rng(0)
    costs = [[2, 0, 0, 2, 20 + i % 2, 400] for i in range(n)]
    grid = GRID.with_generators([2] * n, costs=costs, pmin=30, pmax=rng.uniform(60, 65, n))
    rows = pd.DataFrame({"1": 0.0, "2": n * rng.uniform(15, 40, n_periods)})
    problem = skopf.ReserveScheduling(grid, reserve_price=2, deployment_price="cost")
    model = skopf.SAASolver(problem, n_scenarios=50, random_state=3)
    return (
        model.fit(rows.assign(**{"2": 800})),
        rows,
        skopf.Commitment(min_up=3, min_down=2, startup_cost=300),
    )


def test_the_same_seed_gives_the_same_schedule_on_any_number_of_cores():
    model, rows, rules = like_units(6, 3)
    first, second = (
        skopf.schedule(model.set_params(n_jobs=n), rows, commitment=rules) for n in (1, 2)
    )
    assert first.to_frame().equals(second.to_frame()) and first.lower_bound == second.lower_bound


@pytest.mark.parametrize("is_exact", [True, False])
def test_ctrl_c_stops_a_long_search(is_exact, request):
    # A process that a script starts in the background ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    model, rows, rules = like_units(20, 48)
    if not is_exact:
        model = skopf.FixedMarginDispatch(model.problem, margin=0.1).fit([[0, 800]])
    timer = threading.Timer(1, _thread.interrupt_main)
    request.addfinalizer(timer.cancel)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        skopf.schedule(model, rows, ramp=20, commitment=rules, tol=0, time_limit=np.inf)
    assert committed().status["G2"].tolist() == [0, 1, 0, 0]
