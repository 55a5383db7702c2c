"""What `schedule` reads, and what it refuses."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skopf
from tests.failures import small_grid

GRID = replace(
    small_grid([(1, 2)], [500], [0, 100], (0, 1), [10, 50], 200), pmin=[40, 0], ramp=[30, np.inf]
)
PROBLEM = skopf.RiskLimitingDispatch(GRID, surplus_price=100)
MODEL = skopf.FixedMarginDispatch(PROBLEM).fit([GRID.load])
HOURS = pd.date_range("2030-01-13", periods=6, freq="h")


def flat(index=HOURS, **conditions):
    return pd.DataFrame({"1": 0.0, "2": 100.0, **conditions}, index)


def cheap_unit(X=None, **options):
    day = skopf.schedule(MODEL, flat(HOURS[:3]) if X is None else X, **options)
    return pytest.approx(day.decisions[:, 0].tolist(), abs=1e-6)


def test_ramps_and_initial_in_all_their_forms():
    assert cheap_unit() == [100, 100, 100]
    for initial in ([40, np.nan], {"G1": 40}, pd.Series({"G2": 7, "G1": 40}), 40):
        assert cheap_unit(initial=initial) == [70, 100, 100]
    assert cheap_unit(initial=40, ramp={"G2": 90}) == [70, 100, 100]
    for ramp in ({"G1": 10}, [10, 90], pd.Series([10, 90])):
        assert cheap_unit(initial=40, ramp=ramp) == [50, 60, 70]
    assert cheap_unit(initial=40, ramp=np.inf) == [100, 100, 100]
    assert cheap_unit(flat(pd.date_range("2030", periods=2, freq="20min")), initial=40) == [50, 60]


def test_no_ramp_across_a_change_of_status():
    assert cheap_unit(flat(HOURS[:4], status_G1=[1, 0, 1, 1]), initial=40) == [70, 0, 100, 100]
    assert cheap_unit(flat(HOURS[:2], status_G1=[0, 1]), initial=200) == [0, 100]
    assert cheap_unit(flat(HOURS[:2], status_G1=1), initial=0) == [100, 100]


def local(day, zone, freq="h"):
    start = pd.Timestamp(day, tz=zone)
    return pd.date_range(start, start + pd.DateOffset(days=1), freq=freq, inclusive="left")


@pytest.mark.parametrize(
    ("index", "hours"),
    [
        *((local(day, "Europe/Berlin"), n) for day, n in (("2030-03-31", 23), ("2030-10-27", 25))),
        (local("2030-03-10", "America/Chicago").tz_localize(None), 23),
        (local("2030-11-03", "America/Chicago", "15min").tz_localize(None), 25),
        (local("2030-10-27", "Europe/London", "30min").astype(str), 25),
        (pd.period_range("2030", periods=3, freq="30min"), 1.5),
        (pd.period_range("2030", periods=1, freq="30min"), 0.5),
        (pd.date_range("2030", periods=1, freq="15min"), 0.25),
        (pd.timedelta_range(0, periods=3, freq="2h"), 6),
        (pd.Index(["09:00", "09:30"]), 1),
        (pd.MultiIndex.from_product([HOURS[:1], [1, 2, 3]]), 3),
        (pd.Index([7, 8, 9]), 3),
        (pd.Index(["night", "day"]), 2),
    ],
)
def test_the_index_gives_the_length(index, hours):
    day = skopf.schedule(MODEL, flat(index))
    assert day.score(flat(index)) == pytest.approx(-1000 * hours)
    assert day.to_frame().index.equals(index)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (HOURS[[0, 2, 1, 3]], "out of order: 2030-01-13 01:00:00 follows 2030-01-13 02:00:00"),
        (HOURS[::-1], "out of order"),
        (HOURS.delete(2), "a gap: 2030-01-13 03:00:00 follows 2030-01-13 01:00:00"),
        (HOURS[[0, 1, 1, 2]], "a period is repeated"),
        (HOURS.insert(2, HOURS[1] + pd.Timedelta("20min")), "uneven: 2030-01-13 01:20:00 follows"),
        (HOURS.insert(1, pd.NaT), "row 1 has no time"),
        (local("2030-03-31", "Europe/Berlin").tz_localize(None).delete(9), "a gap"),
        (local("2030-03-31", "UTC").delete(2), "a gap"),
        (pd.Index([3, 1, 2]), "out of order: 1 follows 3"),
        (pd.Index([0, 2, 4]), "a gap: 2 follows 0"),
        (pd.Index(["01/02/2030 00:00", "01/02/2030 00:15"]), "holds times as text"),
    ],
)
def test_periods_that_are_not_consecutive(index, message):
    with pytest.raises(ValueError, match=message):
        skopf.schedule(MODEL, flat(index))


def battery(bus=2, **changes):
    return {"storage": [skopf.Storage(bus, **{"power": 10, "energy": 20, **changes})]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (battery(9), "Storage S1 is at bus 9, which grid lacks"),
        (battery(power=-1), "The power of storage S1, at bus 2, must be above 0"),
        (battery(power="5"), "The power of storage S1"),
        (battery(energy=np.inf), "The energy of storage S1"),
        (battery(energy=np.nan), "The energy of storage S1"),
        (
            battery(efficiency=90),
            "efficiency of storage S1, at bus 2, must be above 0 and at most 1",
        ),
        (battery(initial=21), "must be from 0 to its energy of 20 MWh; got 21"),
        ({"ramp": [1, -2]}, "The ramp of generator G2 is -2"),
        ({"ramp": np.nan}, "The ramp of generator G1 is nan"),
        ({"ramp": [1, 2, 3]}, "ramp needs one number, or one per generator (2)"),
        ({"ramp": "fast"}, "ramp must be a number"),
        ({"ramp": {"G7": 1}}, "ramp: there is no generator 'G7'"),
        ({"initial": {"G2": np.inf}}, "generator G2 is infinite"),
        (
            {"initial": 0},
            "ramp of generator G1, 30 MW per period: in period 2030-01-13 00:00:00 it must give at "
            "least 40 MW, but from its initial 0 MW it can rise only to 30 MW.",
        ),
        ({"initial": 231}, "at most 200 MW, but from its initial 231 MW it can fall only to 201"),
        (
            {"initial": 200, "X": flat(pmax_G1=[200, 200, 100, 200, 200, 200])},
            "02:00:00 it must give at most 100 MW, but from its initial 200 MW and its limits",
        ),
        ({"X": flat(pmax_G1=[50] + [200] * 5, pmin_G1=[40] + [90] * 5)}, "rise only to 80 MW"),
        ({"scenarios": np.ones((5, 3, 2))}, "scenarios needs shape (6, K, 2)"),
        ({"scenarios": np.ones((6, 2))}, "scenarios needs shape (6, K, 2)"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        skopf.schedule(MODEL, **{"X": flat(), **options})


def test_estimators_that_cannot_schedule():
    X = flat()
    for name, estimator in (
        ("anchored", skopf.TwoStageDCOPFRegressor(PROBLEM, n_steps=1)),
        ("paper", skopf.TwoStageDCOPFRegressor(PROBLEM, architecture="paper", n_steps=1)),
        ("affine", skopf.AffinePolicyRegressor(PROBLEM, n_steps=1)),
    ):
        with pytest.raises(ValueError, match=f'The {name} model .* architecture="margins"'):
            skopf.schedule(estimator.fit(X), X)
    with pytest.raises(ValueError, match='neither method="extensive"'):
        skopf.schedule(skopf.SAASolver(PROBLEM, method="extensive").fit(X), X)
    with pytest.raises(NotFittedError):
        skopf.schedule(skopf.SAASolver(PROBLEM), X)
    with pytest.raises(TypeError, match="Storage objects, not a tuple"):
        skopf.schedule(MODEL, X, storage=[(2, 10, 20)])


def test_a_pipeline_and_a_saved_model_keep_the_grids_ramps(tmp_path):
    skopf.save(MODEL, tmp_path / "model.skopf")
    doubled = make_pipeline(
        FunctionTransformer(lambda X: 2 * X), skopf.load(tmp_path / "model.skopf")
    )
    day = skopf.schedule(doubled, flat(HOURS[:2]) / 2, initial=40)
    assert day.decisions == pytest.approx(np.array([[70, 30], [100, 0]]))


def test_shortfall_is_in_mwh():
    X = flat(pd.date_range("2030", periods=2, freq="30min"))
    assert skopf.schedule(MODEL, X).score(1.1 * X, metric="shortfall") == pytest.approx(-10)
    with pytest.raises(ValueError, match='"cost" or "shortfall"'):
        skopf.schedule(MODEL, X).score(metric="shortfall_probability")
