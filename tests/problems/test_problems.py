from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skopf
from skopf import ReserveScheduling, RiskLimitingDispatch
from skopf.exceptions import DataWarning
from skopf.problems import formulate
from tests.estimators.cases import GRID
from tests.grids import ANY_PRICES, one_bus

# Average costs 22, 17, -5 and 900; highest marginal costs 30, 20 and -5. The last cannot move.
MIXED = one_bus().with_generators(
    [1, 1, 1, 1],
    pmin=[20, 0, 0, 5],
    pmax=[100, 100, 10, 5],
    costs=[
        [2, 0, 0, 3, 0.1, 10, 7, 0, 0, 0],
        [1, 0, 0, 3, 0, 0, 30, 300, 100, 1700],
        [2, 0, 0, 2, -5, 0, 0, 0, 0, 0],
        [2, 0, 0, 2, 900, 0, 0, 0, 0, 0],
    ],
)


@ANY_PRICES
def test_default_prices():
    dispatch, reserves = formulate(RiskLimitingDispatch(MIXED)), formulate(ReserveScheduling(MIXED))
    assert_allclose([dispatch.shortfall_price, dispatch.surplus_price], [[60], [0]])
    assert_allclose([reserves.shortfall_price, reserves.surplus_price], 120)
    up, down = reserves.reserves
    assert_allclose([up.price[:3], down.price[:3]], [[33, 25.5, 0], [33, 25.5, 7.5]])


def test_free_generation_gives_no_default():
    with pytest.raises(ValueError, match="shortfall_price has no default"):
        formulate(RiskLimitingDispatch(one_bus(costs=0.0)))


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (RiskLimitingDispatch, "shortfall_price"),
        (RiskLimitingDispatch, "surplus_price"),
        (ReserveScheduling, "reserve_price"),
        (ReserveScheduling, "penalty_price"),
        (ReserveScheduling, "deployment_price"),
    ],
)
@pytest.mark.parametrize(
    ("value", "message"),
    [
        (-1, "must not be negative"),
        (np.nan, "must be finite"),
        (np.inf, "must be finite"),
        ([50, 50, 50], "needs one number"),
        ("high", "must be a number"),
        (dict.fromkeys(range(5), 50), "is a mapping or a Series"),
    ],
)
def test_bad_prices(kind, name, value, message):
    with pytest.raises(ValueError, match=f"{name} {message}"):
        formulate(kind(GRID, **{name: value}))


@pytest.mark.parametrize("ids", [GRID.bus_ids, [2, 0, 1, 4, 3]])
@pytest.mark.parametrize("container", [dict, pd.Series])
def test_labelled_prices_go_by_id(ids, container):
    prices = container({bus: 100 + bus for bus in sorted(ids)})
    problem = RiskLimitingDispatch(replace(GRID, bus_ids=ids), shortfall_price=prices)
    assert_array_equal(formulate(problem).shortfall_price, 100 + np.array(ids))


def test_cheap_reserve_warns_unless_deployment_is_paid():
    with pytest.warns(DataWarning, match="G2 costs 30"):
        formulate(ReserveScheduling(GRID, reserve_price=12))
    paid = formulate(ReserveScheduling(GRID, reserve_price=12, deployment_price="cost"))
    assert_allclose(paid.limited_offers.price, [10, 30])


def test_a_grid_is_required():
    with pytest.raises(TypeError, match=r"use skopf\.load_grid"):
        skopf.SAASolver(RiskLimitingDispatch("case5")).fit([[1.0]])


def test_to_frame():
    problem = ReserveScheduling(GRID)
    table = problem.to_frame([[100, 50, 1, 2, 3, 4]], index=["noon"])
    assert table.loc["noon", "up"].to_dict() == {"G1": 1, "G2": 2}
    assert table["down"].to_numpy().tolist() == [[3, 4]]
    for labelled in (table.iloc[:, ::-1], table.iloc[0, ::-1]):
        assert problem.to_frame(labelled, index=["noon"]).equals(table)
    assert RiskLimitingDispatch(GRID).to_frame([100, 50])["dispatch"].shape == (1, 2)
    with pytest.raises(ValueError, match="need shape"):
        problem.to_frame([100, 50])
