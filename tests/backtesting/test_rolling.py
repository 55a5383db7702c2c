"""A backtest against the same days chained by hand, and against the validator."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import skopf
from skopf.backtesting import rolling
from skopf.backtesting.steps import Timeline
from skopf.exceptions import SkopfWarning, SolverError
from skopf.scheduling import horizon
from skopf.scheduling.validation import find_violations
from tests.backtesting.town import GRID, OPTIONS, PROBLEM, hours, methods, tables
from tests.grids import one_bus

RULES = {name: value for name, value in OPTIONS.items() if name != "tol"}


def results(table):
    return table.drop(columns="seconds")


@pytest.fixture
def kept(monkeypatch):
    """The kept part of each schedule that a backtest makes."""
    parts, cut = [], rolling.first_periods
    monkeypatch.setattr(rolling, "first_periods", lambda *a: parts.append(cut(*a)) or parts[-1])
    return parts


def test_it_equals_the_steps_chained_by_hand():
    (X, y), estimators = tables(hours(16)), methods("exact", "quantile", "fixed")
    table = skopf.backtest(estimators, X, y[::-1], step="6h", **OPTIONS)
    assert list(table) == ["cost", "unserved", "curtailed", "starts", "gap", "seconds"]
    assert table.index.names == ["method", "start"]
    for name, estimator in estimators.items():
        day, was_on = None, np.array([1, 0, 0])
        for first in (0, 6, 12):
            day = skopf.schedule(estimator, X[first : first + 6], initial=day, **OPTIONS)
            paid = [-day.score(y, metric=m) for m in ("cost", "shortfall", "curtailment")]
            starts = (np.diff(day.status, axis=0, prepend=[was_on]) > 0).sum()
            assert_allclose(results(table).loc[name, X.index[first]], [*paid, starts, day.gap])
            was_on = day.status.iloc[-1]
    assert (table[["unserved", "starts"]].sum() > 0).all() and (table["seconds"] > 0).all()


@pytest.mark.parametrize(
    ("start", "zone", "lengths"),
    [("2030-03-30", "Europe/Berlin", [24, 23, 5]), ("2030-11-02", "America/Denver", [24, 25, 3])],
)
@pytest.mark.parametrize("keeps_zone", [True, False])
def test_the_kept_days_join_into_one_valid_schedule(start, zone, lengths, keeps_zone, kept):
    times = hours(52, start, tz=zone)
    X, y = tables(times if keeps_zone else times.tz_localize(None))
    table = skopf.backtest(methods("fixed"), X, y, lookahead="5h", **OPTIONS).loc["fixed"]
    assert [len(day.decisions) for day in kept] == lengths and not table.index.hour.any()
    frame = pd.concat([day.to_frame() for day in kept])
    assert not find_violations(PROBLEM, X, frame, **RULES)

    # What the whole costs, from its table alone.
    decisions = np.vstack([day.decisions for day in kept])
    net = y.to_numpy() + np.outer(frame["charge", "S1"] - frame["discharge", "S1"], [0, 1, 0])
    status = frame["status"].add_prefix("status_").reset_index(drop=True)
    cost = skopf.out_of_sample_cost(PROBLEM, decisions, net, conditions=status).sum()
    cost, off_for, n_starts = cost + frame["discharge", "S1"].sum(), np.array([0, 6, 1]), 0
    for on in frame["status"].to_numpy():
        starting = (on > 0) & (off_for > 0)
        cost += starting @ [900, 300 if off_for[1] >= 7 else 100, 20]
        off_for, n_starts = np.where(on, 0, off_for + 1), n_starts + starting.sum()
    assert_allclose(table[["cost", "starts"]].sum(), [cost, n_starts])


def test_a_lookahead_charges_for_a_peak_beyond_the_step():
    grid = one_bus().with_generators([1, 1], pmax=100, costs=[10, 50])
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=500)
    X = np.array([[80.0], [120.0]])
    plain = {"plain": skopf.FixedMarginDispatch(problem).fit(X)}
    store = skopf.Storage(1, power=20, energy=20, efficiency=1, initial=0)
    for lookahead, costs in (("0h", [800, 2000]), ("1h", [1000, 1000])):
        table = skopf.backtest(plain, X, X, step="1h", lookahead=lookahead, storage=store)
        assert_allclose(table["cost"], costs)


@pytest.mark.parametrize("step", ["15min", "30min", "45min"])
@pytest.mark.parametrize("kind", ["times", "local", "periods", "clock"])
def test_a_step_of_few_rows_keeps_the_periods_length(step, kind):
    times = hours(10, "2030-10-27 00:00", freq="15min", tz="UTC")
    index = {
        "times": pd.DatetimeIndex(times.tolist()),
        "local": times.tz_convert("Europe/Berlin").tz_localize(None),
        "periods": times.tz_localize(None).to_period("15min"),
        "clock": pd.Index(times.strftime("%H:%M")),
    }[kind]
    X = pd.DataFrame(100.0, index, [1])
    plain = skopf.FixedMarginDispatch(skopf.RiskLimitingDispatch(one_bus())).fit(X)
    table = skopf.backtest({"plain": plain}, X, X, step=step)
    assert table["cost"].sum() == pytest.approx(2.5 * 100 * 20)
    assert skopf.summarize_backtest(table)["steps"].item() == len(table)


def test_no_outcome_and_no_later_forecast_changes_a_decision(kept):
    (X, y), exact = tables(hours(12)), methods("exact")
    later, options = X.mul(np.r_[np.ones(6), np.full(6, 1.2)], axis=0), {"step": "4h", **OPTIONS}
    for forecasts, actual in ((X, y), (X, 0.8 * y), (later, y)):
        skopf.backtest(exact, forecasts, actual, lookahead="2h", **options)
    usual, other_outcomes, other_forecasts = np.reshape([d.decisions for d in kept], (3, 3, -1))
    assert_array_equal(other_outcomes, usual)
    assert (other_forecasts == usual).all(axis=1).tolist() == [True, False, False]


def test_an_initial_schedule_and_scenarios_go_to_their_steps():
    (X, y), exact = tables(hours(9)), methods("exact")
    known = y.to_numpy()[:, None]
    whole = skopf.backtest(exact, X, y, step="3h", scenarios=known, **OPTIONS)
    first = skopf.schedule(exact["exact"], X[:3], scenarios=known[:3], **OPTIONS)
    rest = skopf.backtest(exact, X[3:], y, step="3h", scenarios=known[3:], initial=first, **OPTIONS)
    assert_frame_equal(results(rest), results(whole[1:]))
    assert whole["unserved"].max() < 1e-6


def test_workers_change_no_result():
    (X, y), estimators = tables(hours(6)), methods("exact", "fixed")
    alone = skopf.backtest(estimators, X, y, step="3h", n_jobs=1, **OPTIONS)
    with parallel_config(backend="threading"):
        together = skopf.backtest(estimators, X, y, step="3h", n_jobs=2, **OPTIONS)
    assert_frame_equal(results(together), results(alone), check_exact=True)


def test_a_step_that_cannot_be_solved_loses_no_other(tmp_path):
    (X, y), estimators = tables(hours(9)), methods("fixed", "none")
    X["status_G1"] = [np.nan] * 3 + [1, 0, 1] + [np.nan] * 3  # Shorter than its minimum time.
    for _ in range(2):
        with pytest.warns(SkopfWarning, match="(?s)1 of 3 steps.*03:00:00: No schedule.*G1"):
            table = skopf.backtest(estimators, X, y, step="3h", memory=tmp_path, **OPTIONS)
        assert table["cost"].isna().tolist() == [False, True, False] * 2
    free = OPTIONS | {"commitment": skopf.Commitment(**OPTIONS["commitment"].get_params())}
    free["commitment"].initial = None
    last = skopf.schedule(estimators["none"], X[6:], **free)
    assert table["cost"].iloc[-1] == pytest.approx(-last.score(y))


def test_a_method_that_always_fails_leaves_the_others(monkeypatch):
    (X, y), estimators, solve = tables(hours(4)), methods("fixed", "none"), horizon.schedule

    def failing(estimator, X, **options):
        if estimator.margin:
            raise SolverError("HiGHS gave up.")
        return solve(estimator, X, **options)

    monkeypatch.setattr(horizon, "schedule", failing)
    with pytest.warns(SkopfWarning, match="(?s)fixed could not.*gave up"):
        table = skopf.backtest(estimators, X, y, step="2h")
    assert table["cost"].isna().tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"step": 24}, ValueError, "with its unit"),
        ({"step": "24"}, ValueError, "with its unit"),
        ({"step": "monthly"}, ValueError, "with its unit"),
        ({"step": "0h"}, ValueError, "at least one period"),
        ({"step": "90min"}, ValueError, "not a multiple of the 60 minutes"),
        ({"lookahead": "-1h"}, ValueError, "lookahead must be"),
        ({"ramps": 5}, TypeError, "ramps"),
        ({"ramp": -5}, ValueError, "ramp"),
        ({"scenarios": np.zeros((3, 1, 3))}, ValueError, "4 rows, but scenarios has 3"),
        ({"y": None}, ValueError, "needs y"),
        ({"y": tables(hours(3))[1]}, ValueError, "03:00"),
        ({"X": tables(hours(5))[0].drop(hours(3)[2])}, ValueError, "there is a gap"),
        ({"X": tables(hours(4))[0][:0]}, ValueError, "0 sample|no rows|empty"),
        ({"estimators": {}}, ValueError, "empty"),
        ({"estimators": {"new": skopf.SAASolver(PROBLEM)}}, ValueError, "not fitted"),
        ({"memory": __file__}, NotADirectoryError, "is a file"),
    ],
)
def test_bad_input_is_refused_by_name(change, error, words):
    X, y = tables(hours(4))
    with pytest.raises(error, match=words):
        skopf.backtest(**{"estimators": methods("none"), "X": X, "y": y, "step": "2h", **change})


def test_steps_of_some_hours_stay_on_the_clock():
    timeline = Timeline(pd.DataFrame(1.0, hours(23, "2030-03-31", tz="Europe/Berlin"), [1]))
    assert timeline.labels(timeline.steps("6h")).hour.tolist() == [0, 6, 12, 18]
    assert [step.end - step.start for step in timeline.steps("6h", "2h")] == [7, 8, 8, 6]
    assert len(timeline.steps("1h")) == 23


def test_the_bar_counts_the_steps(capsys):
    X, y = tables(hours(4))
    skopf.backtest(methods("none"), X, y, step="2h", verbose=True, ramp=GRID.pmax)
    assert "2/2" in capsys.readouterr().err
