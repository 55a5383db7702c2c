"""Schedules that come from a table."""

import io
import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skopf
from tests.failures import small_grid
from tests.scheduling.committed_days import EXPECTED, random_day
from tests.scheduling.test_validation import FRAME, OPTIONS, PROBLEM, TIMES, X, moved

pytestmark = pytest.mark.filterwarnings(f"ignore:{EXPECTED}")


@cache
def model():
    return skopf.FixedMarginDispatch(PROBLEM).fit(X)


def read(frame=FRAME, rows=X, **options):
    return skopf.Schedule.from_frame(model(), rows, frame, **OPTIONS | options)


def flat(frame):
    return frame.set_axis(["_".join(label) for label in frame.columns], axis=1)


def through_csv(frame, **reading):
    return pd.read_csv(io.StringIO(frame.to_csv()), **reading)


def options_of(day):
    options = {name: getattr(day, name) for name in ("storage", "links", "ramp", "ramp_down")}
    return options | {"initial": day.band[0], "commitment": day.commitment()}


@pytest.mark.parametrize("seed", [1, 4, 8, 9, 13, 16])
def test_a_committed_day_comes_back_from_a_shuffled_file_and_from_rounded_numbers(seed):
    day = random_day(seed)
    baseline = skopf.FixedMarginDispatch(day.problem, margin=0.1)
    made, options = day.schedule(baseline), options_of(day) | {"scenarios": day.scenarios}
    shuffled = made.to_frame().sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=0)
    frame = through_csv(shuffled, header=[0, 1], index_col=0)
    again = skopf.Schedule.from_frame(baseline, day.X, frame, tol=0, **options)
    pd.testing.assert_frame_equal(again.to_frame(), made.to_frame(), atol=1e-7)
    pd.testing.assert_frame_equal(again.conditions, made.conditions)
    assert pickle.loads(pickle.dumps(again)).cost == pytest.approx(made.cost)
    assert again.gap is again.lower_bound is None
    for decimals in (1, 3):
        rounded = skopf.Schedule.from_frame(baseline, day.X, frame.round(decimals), **options)
        assert_allclose(rounded.decisions, made.decisions, atol=10.0**-decimals)
    skopf.Schedule.from_frame(baseline, day.X, frame.astype(np.float32), **options)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.iloc[::-1, ::-1],
        flat(FRAME),
        through_csv(flat(FRAME)),
        through_csv(flat(FRAME).rename_axis("time"), index_col=0, dtype=str),
        flat(FRAME).assign(status_G2=[1, 0, 1], status_G1=1),
    ],
)
def test_the_forms_of_a_table(frame):
    assert_allclose(read(frame).to_frame(), FRAME)
    assert read(frame).to_frame().index.equals(TIMES)


def test_times_match_in_any_zone_and_through_a_change_of_the_clocks():
    times = pd.date_range("2030-10-27 00:30", periods=3, freq="30min", tz="UTC")
    local = times.tz_convert("Europe/Berlin")
    written = through_csv(flat(FRAME).set_axis(local)[::-1])
    assert_allclose(read(written, X.set_axis(times)).to_frame(), FRAME)
    with pytest.raises(ValueError, match="no row for period 2030-10-27 00:30"):
        read(FRAME.set_axis(times.tz_localize(None)), X.set_axis(times))


def test_it_costs_what_its_periods_cost_alone():
    loads = np.array([[0, 120], [0, 125], [0, 200.0]])
    net = loads.copy()
    net[:, 1] += FRAME["charge", "S1"] - FRAME["discharge", "S1"]
    decisions = FRAME[["dispatch", "up", "down"]]
    hourly = skopf.out_of_sample_cost(PROBLEM, decisions, net, conditions=X)
    assert -read().score(loads) == pytest.approx(hourly.sum() / 2)


def test_a_store_keeps_the_energy_that_its_table_wastes_and_hands_it_on():
    store = skopf.Storage(2, power=20, energy=12, efficiency=0.64, initial=4, final=0, cost=7)
    frame = FRAME.copy()
    frame[[("charge", "S1"), ("discharge", "S1")]] = [[10, 8], [0, 0], [0, 0]]
    frame["state_of_charge", "S1"] = 3.0
    day, free = read(frame, storage=store), skopf.Storage(**store.get_params() | {"cost": 0})
    assert_allclose(day.to_frame(), frame)
    assert day.cost - read(frame, storage=free).cost == pytest.approx(7 * 8 / 2)
    later = X.set_axis(TIMES + pd.Timedelta("90min"))
    after = skopf.schedule(model(), later, storage=store, initial=day).storage.iloc[0]
    gain = (0.8 * after["charge"] - after["discharge"] / 0.8) / 2
    assert_allclose(after["state_of_charge"], 3 + gain)


def test_an_initial_schedule_binds_its_ramps_its_charge_and_its_minimum_times():
    rows, units = X.drop(columns="status_G2"), skopf.Commitment(min_up={"G2": 1})
    frame = flat(FRAME).assign(status_G1=1, status_G2=[1, 0, 1])
    first = read(frame, rows, commitment=skopf.Commitment())
    later = TIMES + pd.Timedelta("90min")
    frame = frame.set_axis(later).assign(dispatch_G1=[130, 120, 110], up_G1=0, down_G1=0)
    frame.loc[later[0], ["status_G2", "dispatch_G2", "up_G2", "down_G2"]] = 0
    with pytest.raises(ValueError) as caught:
        read(frame, rows.set_axis(later), initial=first, commitment=units)
    assert str(caught.value).splitlines() == [
        "The schedule breaks 2 limit(s):",
        "  G1 in period 2030-01-13 01:30:00: the rise is above the ramp (40 against 30)",
        "  G2 in period 2030-01-13 01:30:00: it stops within min_up (0.5 against 1)",
    ]


def test_rounding_excuses_no_more_than_it_explains():
    # G2's dispatch and up reserve reach its pmax, so each may have been rounded up by half a digit.
    assert read(moved("dispatch", "G2", 0, 0.1)).decisions[0, [1, 3]].sum() == pytest.approx(70)
    whole = FRAME[["dispatch", "up", "down"]].copy()
    whole.iloc[0, 1] += 1
    for frame in (*(moved("dispatch", "G2", 0, mw) for mw in (0.2, 0.11, 0.002)), whole):
        with pytest.raises(ValueError, match=r"G2 in period 2030-01-13 00:00:00: .* above pmax"):
            read(frame, **({"storage": ()} if frame is whole else {}))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME.drop(columns=[("up", "G2")]), {}, "lacks the column(s) up_G2."),
        (
            FRAME.rename(columns={"G2": "G9"}),
            {},
            "down_G2. The schedule has the column(s) dispatch_G9",
        ),
        (FRAME, {"storage": ()}, "Pass its storage as storage="),
        (FRAME, {"commitment": skopf.Commitment()}, "in which periods each unit is on"),
        (
            flat(FRAME).assign(status_G1=[1, 0, 1]),
            {},
            "G1 a status of 0 in period 2030-01-13 00:30",
        ),
        (FRAME.iloc[:, [0, *range(9)]], {}, "two columns dispatch_G1"),
        (FRAME["dispatch"], {}, "needs columns such as dispatch_G1"),
        (through_csv(FRAME), {}, "header=[0, 1]"),
        (FRAME[:2], {}, "no row for period 2030-01-13 01:00"),
        (FRAME.reset_index(drop=True), {}, "rows are labelled 0, 1, 2"),
        (FRAME.iloc[[0, 1, 1, 2]], {}, "two rows for 2030-01-13 00:30"),
        (pd.concat([FRAME, FRAME.shift(3, "30min")]), {}, "a row for 2030-01-13 01:30:00, but X"),
        (moved("up", "G1", 1, np.nan), {}, "up of G1 in period 2030-01-13 00:30:00 is empty"),
        (flat(FRAME).assign(up_G1="1,5"), {}, "is '1,5'"),
        (FRAME, {"tol": -1}, "tol must be"),
    ],
)
def test_a_table_that_does_not_fit(frame, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(frame, **options)


def test_arguments_of_the_wrong_kind():
    with pytest.raises(TypeError, match="must be a DataFrame, not a ndarray"):
        read(FRAME.to_numpy())
    with pytest.raises(TypeError, match="no keyword 'ramps'"):
        read(ramps=3)


def test_a_unit_that_schedule_would_leave_idling_may_be_off_and_then_sets_no_price():
    grid = small_grid([(1, 2)], [500], [0, 100], (0, 1), [10, 50], 200)
    rows = [grid.load] * 2
    frame = {"dispatch_G1": [100, 0], "dispatch_G2": [0, 100], "status_G1": [1, 0], "status_G2": 1}
    for kind in (skopf.FixedMarginDispatch, skopf.SAASolver):
        day = skopf.Schedule.from_frame(
            kind(skopf.RiskLimitingDispatch(grid)).fit(rows),
            rows,
            pd.DataFrame(frame),
            commitment=skopf.Commitment(shutdown_cost=7),
            scenarios=np.array(rows)[:, None],
        )
        assert day.cost == pytest.approx(1000 + 5000 + 7)
        assert_allclose(day.prices[2], [10, 50], atol=1e-5)
