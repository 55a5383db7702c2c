import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags

from skopf import Grid
from skopf.exceptions import DataWarning
from skopf.preprocessing import ZonalToNodal

GRID = Grid(
    bus_ids=[5, 3, 8, 1], zones=("10", "2", "10", "2"), load=[100, 40, 300, 0], fixed_load=0,
    generator_bus=[0], pmin=0, pmax=1, costs=1,
    from_bus=[0], to_bus=[1], reactance=1, shift=0, flow_min=-1, flow_max=1,
)  # fmt: skip
ZONAL = np.array([[50.0, 400.0], [30.0, 800.0]])
NODAL = np.array([[100, 50, 300, 0], [200, 30, 600, 0]])


def reordered(labels=("10", "2")):
    return pd.DataFrame(ZONAL[:, ::-1], columns=list(labels), index=["a", "b"])


def test_arrays_come_in_the_order_of_the_sorted_zones():
    spread = ZonalToNodal(GRID).fit(ZONAL)
    assert spread.zones_.tolist() == ["2", "10"]
    assert_allclose(spread.shares_, [0.25, 1, 0.75, 0])
    assert_allclose(spread.transform(ZONAL), NODAL)


@pytest.mark.parametrize("labels", [("10", "2"), (10, 2), (10.0, 2.0), ("Zone 10", "area_2")])
def test_columns_are_matched_by_label(labels):
    spread = ZonalToNodal(GRID).fit(reordered(labels))
    assert_allclose(spread.transform(reordered(labels)), NODAL)
    assert_allclose(spread.transform(reordered(labels).iloc[:, ::-1]), NODAL)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pd.DataFrame(ZONAL), "Column 0 of X does not name one of the zones 2, 10"),
        (reordered(("2", "Zone 2")), "two columns for zone 2"),
        (reordered()[["2"]], "no column for zone 10"),
        (np.ones((1, 3)), "3 features.*zones 2, 10"),
        ([[1, np.nan]], "NaN"),
    ],
)
def test_faulty_input(X, message):
    with pytest.raises(ValueError, match=message):
        ZonalToNodal(GRID).fit(X)
    with pytest.raises(ValueError, match=message):
        ZonalToNodal(GRID).fit(ZONAL).transform(X)


def test_after_an_imputer_that_keeps_labels():
    X = reordered()
    X.loc["c"] = np.nan
    pipeline = make_pipeline(SimpleImputer(), ZonalToNodal(GRID)).set_output(transform="pandas")
    nodal = pipeline.fit_transform(X)
    assert nodal.columns.tolist() == ["5", "3", "8", "1"]
    assert nodal.index.tolist() == ["a", "b", "c"]
    assert_allclose(nodal, [*NODAL, NODAL.mean(axis=0)])
    with pytest.raises(ValueError, match=r"'x0'.*string names"):
        pipeline.fit(reordered((10, 2)))


def test_after_an_imputer_that_drops_labels():
    pipeline = make_pipeline(SimpleImputer(), ZonalToNodal(GRID))
    assert_allclose(pipeline.fit_transform(reordered()[["2", "10"]]), NODAL)
    assert pipeline.get_feature_names_out().tolist() == ["5", "3", "8", "1"]
    with pytest.warns(DataWarning, match="another order.*set_output"):
        pipeline.fit(reordered())


def test_an_array_after_a_fit_on_reordered_columns_warns():
    with pytest.warns(DataWarning, match="not the order of the DataFrame"):
        assert_allclose(ZonalToNodal(GRID).fit(reordered()).transform(ZONAL), NODAL)


@pytest.mark.parametrize(
    ("zones", "shares"),
    [
        (["s", "s", "n", "n"], [1, 3, 0, 2]),
        ({1: "n", 3: "s", 5: "s", "Bus 8": "n"}, {1: 1, 3: 0.75, 5: 0.25}),
        (pd.Series(list("nssn"), [1, 3, 5, 8]), pd.Series([7, 3, 1, 0], [1, 3, 5, 8])),
    ],
)
def test_own_zones_and_shares(zones, shares):
    spread = clone(ZonalToNodal(GRID, zones=zones, shares=shares))
    assert_allclose(spread.fit_transform(pd.DataFrame({"S": [8], "N": [5]})), [[2, 6, 0, 5]])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"grid": "case14"}, "'grid' parameter"),
        ({"shares": "load"}, "'shares' parameter"),
        ({"zones": [1, 2]}, "one entry per bus"),
        ({"zones": {5: 1, 3: 1, 8: 2}}, "no zone for bus 1"),
        ({"shares": {4: 1}}, "entry for 4"),
        ({"shares": {5: 1, "Bus 5": 1}}, "two entries for bus 5"),
        ({"shares": [1, np.nan, 1, 1]}, "NaN"),
        ({"shares": [1, 0, 1, 0]}, "shares of zone 2 sum to about zero"),
        ({"grid": replace(GRID, load=[100, 1, -99.9, 1])}, "zone 10 sums to about zero"),
    ],
)
def test_faulty_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        ZonalToNodal(GRID).set_params(**parameters).fit(ZONAL)


def test_conditions_pass_through_after_the_buses():
    X = reordered().assign(status_G1=[1, 0], price_G1=[20.5, 30])
    spread = ZonalToNodal(GRID).fit(X)
    nodal = spread.transform(X.iloc[:, ::-1])
    assert list(nodal) == ["5", "3", "8", "1", "status_G1", "price_G1"]
    assert list(nodal) == spread.get_feature_names_out(list(X)).tolist()
    assert nodal.index.tolist() == ["a", "b"]
    assert_allclose(nodal, np.c_[NODAL, [1, 0], [20.5, 30]])
    pd.testing.assert_frame_equal(ZonalToNodal(GRID).fit(reordered()).transform(X), nodal)
    assert_allclose(spread.transform(reordered()), NODAL)


def test_set_output_never_relabels_a_condition():
    X = reordered().assign(status_G1=[1, 0], price_G1=[20.5, 30])
    spread = ZonalToNodal(GRID).set_output(transform="pandas").fit(X)
    assert spread.transform(X.iloc[:, ::-1])["status_G1"].tolist() == [1, 0]
    with pytest.raises(ValueError, match="they must be the same"):
        spread.transform(X.rename(columns={"price_G1": "pmax_G1"}))


def test_a_zone_named_like_a_condition_stays_a_zone():
    spread = ZonalToNodal(GRID, zones=["price_G1", "b", "price_G1", "b"])
    assert_allclose(spread.fit_transform(reordered(("price_G1", "b"))), NODAL)


def test_scikit_learn_contract():
    spread = ZonalToNodal(GRID).fit(reordered())
    assert (spread.n_features_in_, spread.feature_names_in_.tolist()) == (2, ["10", "2"])
    assert_allclose(pickle.loads(pickle.dumps(spread)).transform(reordered()), NODAL)
    assert get_tags(spread).transformer_tags.preserves_dtype == ["float64"]
    assert not hasattr(spread.fit(ZONAL), "feature_names_in_")
    with pytest.raises(NotFittedError):
        clone(spread).transform(ZONAL)
