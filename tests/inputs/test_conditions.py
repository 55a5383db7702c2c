"""Condition columns at the door, and `make_conditions`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skopf
from tests.estimators.cases import GRID, X, Y, frame, make
from tests.grids import one_bus, random_grid

HOURS = pd.date_range("2024-01-01", periods=4, freq="h")
ROWS = frame(X[:4], str).set_axis(HOURS)
ROWS = ROWS.assign(status_G1=[1.0, 0, 1, 1], price_G2=[30.0, 5, 8, 40], pmax_G2=280.0)


@pytest.fixture(scope="module")
def est():
    return make("margin").fit(ROWS)


def doors(est):
    """Fit, the slow and the quick path of predict, and the metric."""
    return (
        make("margin").fit,
        est.predict,
        lambda X: skopf.out_of_sample_cost(est.problem, np.zeros((4, 6)), Y[:4], conditions=X),
    )


@pytest.mark.parametrize(
    ("label", "usual", "value", "fault"),
    [
        ("status_G2", 1, 0.5, "0 or 1, not 0.5"),
        ("status_G2", 1, -1, "0 or 1, not -1"),
        ("status_G2", 1, "on", "'on' is not a number"),
        ("price_G1", 9, np.nan, "empty"),
        ("price_G1", 9, None, "empty"),
        ("price_G1", 9, " ", "empty"),
        ("price_G1", 9, np.inf, "not finite"),
        ("pmax_G1", 200, -np.inf, "not finite"),
        ("pmin_G1", 0, 261, "pmin > pmax: 261 > 260"),
        ("pmin_G2", 0, 290, "pmin > pmax: 290 > 280"),
        ("pmax_G1", 200, -1, "pmin > pmax: 0 > -1"),
        ("rating_12-7", 100, -5, "negative; it is -5"),
    ],
)
def test_a_bad_cell_is_named_by_row_and_column(est, label, usual, value, fault):
    est.predict(ROWS.assign(**{label: usual}))
    for door in doors(est):
        with pytest.raises(ValueError, match=f"row 2 .2024-01-01 02:00:00., .*'{label}'.*{fault}"):
            door(ROWS.assign(**{label: [usual, usual, value, usual]}))


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("price_G22", "'price_G22'.*G2"),
        ("rating_12-70", "'rating_12-70'.*12-7"),
        ("Status_G1", "2 columns status_G1"),
        ("stauts_G2", "stauts_G2"),
    ],
)
def test_a_bad_column_is_named(est, label, message):
    for door in doors(est):
        with pytest.raises(ValueError, match=message):
            door(ROWS.assign(**{label: 1}))


def test_as_many_misspelt_conditions_as_buses_are_not_taken_for_loads():
    solver = skopf.SAASolver(skopf.RiskLimitingDispatch(one_bus()))
    with pytest.raises(ValueError, match="'cost_G1' of conditions"):
        solver.solve([[100]], conditions={"cost_G1": 30})
    assert solver.solve([[100]], conditions={"x0": 100, "price_G1": 30}).cost == pytest.approx(3000)


def test_times_are_not_taken_for_prices(est):
    with pytest.raises(ValueError, match=r"row 0 .*'price_G1'.*not a number"):
        est.predict(ROWS.assign(price_G1=HOURS))


def test_too_little_capacity_pays_for_its_shortfall(est):
    dark = ROWS.assign(status_G1=0, status_G2=0, pmin_G2=500)
    assert not est.predict(dark).any()
    assert est.score(dark, Y[:4]) == pytest.approx(-120 * Y[:4].sum(axis=1).mean())


@pytest.mark.parametrize("dtype", [bool, int, "uint8", "float32", "boolean", "Int64", object, str])
def test_a_status_of_any_type(est, dtype):
    expected = est.predict(ROWS)
    assert expected[1, 0] == 0 < expected[0, 0]
    assert_array_equal(est.predict(ROWS.astype({"status_G1": dtype})), expected)


def test_a_row_as_a_series_or_a_dict(est):
    mixed, solver = ROWS.astype({"status_G1": bool}), make("saa")
    assert_array_equal(est.predict([mixed.iloc[1], mixed.iloc[0]]), est.predict(ROWS)[[1, 0]])
    given = (mixed.iloc[1], ROWS.iloc[[1]], {"status_G1": False, "price_G2": 5, "pmax_G2": 280})
    costs = [solver.solve(Y[:3], conditions=row).cost for row in given]
    assert costs[0] == costs[1] == costs[2] != solver.solve(Y[:3]).cost
    with pytest.raises(ValueError, match="needs one row; it has 4"):
        solver.solve(Y[:3], conditions=ROWS)


@pytest.mark.parametrize(("label", "status"), [(int, int), (str, float), (int, bool)])
def test_the_quick_path_reads_as_the_slow_one(label, status):
    table = frame(X[:4], label).join(ROWS.iloc[:, 5:].reset_index(drop=True))
    est, rng = make("margin").fit(table), np.random.default_rng(0)
    for _ in range(4):
        shuffled = table.iloc[:, rng.permutation(8)].astype({"status_G1": status})
        assert est.columns_.read_quickly(shuffled) is None
        slow, quick = est._read(shuffled), est.columns_.read_quickly(shuffled)
        for read in (slow, quick):
            assert_array_equal(read.loads, X[:4])
            assert read.conditions.labels == ("status_G1", "pmax_G2", "price_G2")
            assert_array_equal(read.conditions.values, table[list(read.conditions.labels)])
    with pytest.raises(ValueError, match="NaN in row 1"):
        est.predict(shuffled.replace({label(30): {X[1, 0]: np.nan}}))


def test_a_missing_column_means_the_cases_value(est):
    usual = frame(X[:4]).assign(status_G1=1, price_G2=30, pmax_G2=300)
    assert_allclose(est.predict(frame(X[:4])), est.predict(usual))
    assert est.n_features_in_ == 8 and est.feature_names_in_[-1] == "price_G2"


def test_a_bus_named_like_a_condition_stays_a_bus():
    grid = replace(one_bus(), bus_ids=["price_hub"], bus_names=())
    table = pd.DataFrame({"price_hub": [90.0], "pmax_G1": 70})
    est = make("margin", skopf.RiskLimitingDispatch(grid)).fit(table)
    assert_allclose(est.predict(table), [[70]])


def test_made_conditions_have_the_spreads_asked_for():
    loads = pd.DataFrame(np.tile(GRID.load, (4000, 1)), 7 + np.arange(4000), GRID.bus_ids)
    options = {"off_probability": 0.1, "pmax_spread": 0.5, "rating_spread": 0.3, "random_state": 0}
    made = skopf.make_conditions(GRID, loads, **options)
    assert made.equals(skopf.make_conditions(GRID, loads, **options))
    assert made.index.equals(loads.index) and made.shape[1] == 5 + 3 * 2 + 5
    assert_array_equal(made.iloc[:, :5], loads)
    assert set(made["status_G1"]) == {0, 1}
    assert made["status_G2"].mean() == pytest.approx(0.9, abs=0.015)
    for label, (low, high) in {
        "price_G2": (24, 36),
        "pmax_G1": (130, 260),
        "rating_12-7": (91, 169),
    }.items():
        assert_allclose(made[label].quantile([0, 0.5, 1]), [low, (low + high) / 2, high], 0.02)
    assert np.abs(np.corrcoef(made.iloc[:, 5:].T) - np.eye(11)).max() < 0.06


def test_made_conditions_keep_those_given():
    given = frame(X).assign(pmin_G1=250.0, price_G2=7.0)
    made = skopf.make_conditions(GRID, given, off_probability=0, pmax_spread=1, random_state=0)
    assert (made["price_G2"] == 7).all() and "status_G1" not in made
    assert (made["pmax_G1"] >= 250).all()
    with pytest.raises(ValueError, match="price_spread must be a number from 0 to 1"):
        skopf.make_conditions(GRID, X, price_spread=20)


@pytest.mark.parametrize("seed", range(10))
def test_made_conditions_are_valid_on_any_grid(seed):
    grid = random_grid(seed)
    made = skopf.make_conditions(
        grid, np.tile(grid.load, (30, 1)), pmax_spread=1, rating_spread=1, random_state=seed
    )
    assert np.isfinite(made).all(axis=None)
    assert make("margin", skopf.RiskLimitingDispatch(grid)).fit(made).n_features_in_ == len(made.T)
