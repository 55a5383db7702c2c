import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skopf
from skopf.metrics.scenarios import FreshScenarios
from tests.estimators.cases import GRID, X, Y, make
from tests.grids import one_bus

DISPATCH = skopf.RiskLimitingDispatch(one_bus(), shortfall_price=50, surplus_price=4)
RESERVES = skopf.ReserveScheduling(one_bus(pmax=200), reserve_price=25, penalty_price=90)


def test_dispatch_by_hand():
    loads = [[[90], [110]], [[100], [120]]]
    costs = skopf.out_of_sample_cost(DISPATCH, [[100], [95]], loads)
    assert_allclose(costs, [2000 + (40 + 500) / 2, 1900 + (250 + 1250) / 2])
    assert_allclose(skopf.out_of_sample_cost(DISPATCH, [[100]], [[110]]), [2500])


def test_reserves_by_hand():
    costs = skopf.out_of_sample_cost(RESERVES, [[100, 10, 2]], [[[95], [108], [114]]])
    assert_allclose(costs, [2000 + 25 * 12 + 90 * (3 + 0 + 4) / 3])


def test_labelled_decisions_are_matched_by_label():
    table = RESERVES.to_frame([100, 10, 2]).sort_index(axis=1)
    assert_allclose(skopf.out_of_sample_cost(RESERVES, table, [[108]]), [2300])


@pytest.mark.parametrize(
    ("decisions", "loads", "message"),
    [
        ([[195, 10, 0]], [[100]], "infeasible: up_G1"),
        ([[np.nan, 0, 0]], [[100]], "NaN"),
        ([[100]], [[100]], r"need shape \(n, 3\)"),
        ([[100, 0, 0]], [[100], [90]], "There are 1 decisions"),
        ([[100, 0, 0]], [[[100], [np.inf]]], "infinity"),
        ([[100, 0, 0]], np.broadcast_to(1.0, (1, 10**9, 1)), "too many"),
    ],
)
def test_bad_input_is_named(decisions, loads, message):
    with pytest.raises(ValueError, match=message):
        skopf.out_of_sample_cost(RESERVES, decisions, loads)


def test_chunks_change_nothing(monkeypatch):
    est = make("margin").fit(X)
    loads = Y.reshape(2, 12, 5)
    whole = est.score(X[:2]), est.score(X[:2], loads)
    monkeypatch.setattr("skopf.metrics.scenarios._CHUNK_VALUES", 7 * GRID.n_buses)
    assert_allclose((est.score(X[:2]), est.score(X[:2], loads)), whole, rtol=1e-7)


def test_a_forecast_has_the_same_scenarios_in_any_company():
    errors = skopf.GaussianErrors()
    together, alone = (next(FreshScenarios(errors, rows).chunks()) for rows in (X, X[3:4]))
    assert_array_equal(together[3], alone[0])
