"""No column order or unit may be misread without a word."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import skopf
from skopf.exceptions import DataWarning
from tests.estimators.cases import GRID, KINDS, SHUFFLE, X, Y, frame, make


@pytest.fixture(scope="module")
def est():
    return make("margin").fit(X)


@pytest.mark.parametrize("kind", KINDS)
def test_x_and_y_are_matched_by_id(kind):
    plain = make(kind).fit(X, Y)
    labelled = make(kind).fit(frame(X), frame(Y, "Bus {}".format, [4, 3, 2, 1, 0]))
    assert_array_equal(labelled.predict(frame(X[:2], str, [1, 0, 2, 3, 4])), plain.predict(X[:2]))
    assert labelled.score(frame(X[:2]), frame(Y[:2])) == plain.score(X[:2], Y[:2])


@pytest.mark.parametrize("label", [int, float, str, "Bus {}".format, "bus_{} (MW)".format])
def test_spellings_of_a_bus(est, label):
    assert_array_equal(est.predict(frame(X[:2], label)), est.predict(X[:2]))


def test_labels_count_in_other_containers(est):
    table = frame(X[:2], str)
    assert_array_equal(est.predict(pa.table(table)), est.predict(X[:2]))
    assert_array_equal(est.predict([table.iloc[0], table.iloc[1, ::-1]]), est.predict(X[:2]))
    blocks = [frame(Y[:3]), frame(Y[3:6], order=[4, 3, 2, 1, 0])]
    assert est.score(X[:2], blocks) == est.score(X[:2], Y[:6].reshape(2, 3, 5))


def test_ids_that_count_from_zero_are_still_ids():
    grid = replace(GRID, bus_ids=[2, 0, 1, 4, 3], bus_names=())
    est = make("margin", skopf.ReserveScheduling(grid)).fit(X)
    table = pd.DataFrame(X[:2], columns=grid.bus_ids).sort_index(axis=1)
    assert_array_equal(est.predict(table), est.predict(X[:2]))


@pytest.mark.parametrize("columns", [None, [f"x{i}" for i in range(5)]])
def test_columns_that_only_count_are_in_grid_order(est, columns):
    table = pd.DataFrame(X, columns=columns)
    assert_array_equal(make("margin").fit(table).predict(table[:2]), est.predict(X[:2]))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (frame(X).drop(columns=7), "bus 7 is missing"),
        (frame(X).rename(columns={7: 8}), "Column 8 of X is not a bus"),
        (frame(X).rename(columns={7: "Bus 12"}), "2 columns for bus 12"),
        (frame(X).assign(total=1.0), "'total' of X is not a bus"),
        (frame(X, "load_{}".format), "bus ids in another order"),
        (frame(X, lambda bus: ("load", bus)), "bus ids in another order"),
        (frame(X, "Bus {} (kW)".format, range(5)), "is in kW"),
        (frame(X, "{}_pu".format, range(5)), "is in pu"),
    ],
)
def test_doubtful_columns_are_refused(est, table, message):
    for method in (make("margin").fit, est.predict):
        with pytest.raises(ValueError, match=message):
            method(table)


def test_unrelated_names_warn_and_must_then_stay_in_order():
    table = pd.DataFrame(X, columns=list("abcde"))
    with pytest.warns(DataWarning, match="read by position"):
        est = make("margin").fit(table)
    with pytest.raises(ValueError, match="same order"):
        est.predict(table.iloc[:, ::-1])
    with pytest.raises(ValueError, match="name no bus"):
        make("margin").fit(frame(X)).predict(table)


def test_an_array_after_a_reordered_frame_warns():
    with pytest.warns(DataWarning, match="no bus labels"):
        make("margin").fit(frame(X)).predict(X[:1])


def test_a_shuffled_array_warns():
    with pytest.warns(DataWarning, match="better in another order"):
        make("margin").fit(X[:, SHUFFLE])


def test_a_bare_table_in_the_order_of_the_labelled_one_is_refused(est):
    for method in (make("margin").fit, est.score):
        with pytest.raises(ValueError, match="y seems to be in the column order of X"):
            method(frame(X), Y[:, SHUFFLE])
    with pytest.raises(ValueError, match="X seems to be in the column order of y"):
        est.score(X[:, SHUFFLE], frame(Y))
    assert est.score(frame(X), Y) == est.score(X, frame(Y)) == est.score(X, Y)


@pytest.mark.parametrize("factor", [1e-3, 1e-2, 1e3])
def test_other_units_warn(est, factor):
    with pytest.warns(DataWarning, match="must be in MW"):
        make("margin").fit(factor * X)
    with pytest.warns(DataWarning, match="times as large"):
        est.score(X, factor * Y)


def test_errors_in_place_of_loads_warn():
    with pytest.warns(DataWarning, match="not the forecast errors"):
        make("saa").fit(X, Y - X)


def test_rows_must_be_for_the_same_hours(est):
    hours = pd.date_range("2024-01-01", periods=24, freq="h", tz="UTC")
    with pytest.raises(ValueError, match=r"X has a row for 2024-01-01 00:00.*but y has none"):
        est.score(frame(X).set_axis(hours), frame(Y).set_axis(hours.shift(1)))
    texts, names = hours.astype(str), hours.strftime("hour %H")
    assert est.score(frame(X).set_axis(texts), frame(Y).set_axis(texts)[::-1]) == est.score(X, Y)
    with pytest.raises(ValueError, match="Row 0 is for"):
        est.score(frame(X).set_axis(names), frame(Y).set_axis(names)[::-1])
    local = frame(Y).set_axis(hours.tz_convert("Asia/Tokyo"))
    assert est.score(frame(X).set_axis(hours), local) == est.score(X, Y)


def test_masked_values_and_a_flat_y_are_refused(est):
    with pytest.raises(ValueError, match="masked"):
        est.predict(np.ma.masked_greater(X, 100))
    with pytest.raises(ValueError, match="Leave y out"):
        make("margin").fit(X, X.sum(axis=1))
