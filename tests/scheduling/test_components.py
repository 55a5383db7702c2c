"""What one schedule hands on to the next, and stores in unusual places and sizes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skopf
from tests.grids import one_bus

FLEET = one_bus().with_generators([1, 1], costs=[20, 50], pmax=200)
PRICES = {"shortfall_price": 1000, "surplus_price": 1000}


def known_day(problem, X, **options):
    loads = X[list(problem.grid.bus_ids)].to_numpy(float)
    model = skopf.SAASolver(problem).fit(X)
    return skopf.schedule(model, X, scenarios=loads[:, None], **options)


def test_a_unit_that_was_off_overnight_starts_freely():
    X = pd.DataFrame({1: 140.0, "status_G1": [1, 0, 1, 1]})
    problem, ramp = skopf.RiskLimitingDispatch(FLEET, **PRICES), {"G1": 20}
    evening = known_day(problem, X[:2], ramp=ramp)
    night = known_day(problem, X[2:], ramp=ramp, initial=evening)
    assert night.cost == pytest.approx(5600)
    assert evening.cost + night.cost == pytest.approx(known_day(problem, X, ramp=ramp).cost)


def test_reserve_bands_are_handed_on():
    problem = skopf.ReserveScheduling(FLEET, reserve_price=1, deployment_price="cost")
    X = pd.DataFrame({1: [100.0]})
    model = skopf.SAASolver(problem).fit(X)
    before = skopf.schedule(model, X, scenarios=[[[90.0], [110.0]]])
    after = known_day(problem, X + 40, ramp={"G1": 30}, initial=before)
    assert after.cost == pytest.approx(120 * 20 + 20 * 50)  # From 90 MW, at worst.
    with pytest.raises(ValueError, match=r"G1, 5 MW per period.*initial 90 to 110 MW"):
        known_day(problem, X, ramp={"G1": 5}, initial=before)
    other = skopf.RiskLimitingDispatch(one_bus().with_generators([1], costs=9, names=["mill"]))
    with pytest.raises(ValueError, match="another fleet: it has no mill"):
        known_day(other, X, initial=before)


def test_the_charge_is_handed_on_and_the_final_one_does_not_drift():
    problem = skopf.RiskLimitingDispatch(FLEET, **PRICES)
    store = skopf.Storage(1, power=50, energy=100, efficiency=1, initial=20)
    X = pd.DataFrame({1: [-50.0]})
    before = known_day(problem, X, storage=store)
    after = known_day(problem, X + 150, storage=store, initial=before)
    assert_allclose([day.storage["state_of_charge", "S1"][0] for day in (before, after)], [70, 20])
    assert after.cost == pytest.approx(50 * 20)
    with pytest.raises(ValueError, match="S1 with 70 MWh, which is more than its energy of 60"):
        known_day(problem, X, storage=skopf.Storage(1, power=5, energy=60), initial=before)
    with pytest.raises(ValueError, match=r"S1 must end with 500 MWh.* only to 75 MWh"):
        larger = skopf.Storage(1, power=5, energy=1000, efficiency=1)
        known_day(problem, X, storage=larger, initial=before)


@pytest.mark.parametrize("energy", [1e3, 1e12, 1e300])
def test_a_reservoir_of_any_size(energy):
    problem, X = skopf.RiskLimitingDispatch(FLEET, **PRICES), pd.DataFrame({1: [100.0, 300.0]})
    store = skopf.Storage(1, power=50, energy=energy, efficiency=0.81)
    assert known_day(problem, X, storage=store).cost == pytest.approx(350 * 20 + 59.5 * 50)


@pytest.mark.parametrize("estimator", [skopf.SAASolver, skopf.FixedMarginDispatch])
def test_a_store_on_a_spur_stops_when_it_is_cut_off(estimator):
    spur = skopf.Grid(
        bus_ids=[1, 2], load=[100, 0], fixed_load=0, generator_bus=[0, 0], pmin=0, pmax=200,
        costs=[20, 50], from_bus=[0], to_bus=[1], reactance=1e-3, shift=0, flow_min=-99,
        flow_max=99,
    )  # fmt: skip
    problem = skopf.RiskLimitingDispatch(
        spur, shortfall_price=100, outages=skopf.Outages(branches=0.01)
    )
    X, store = np.array([[100.0, 0], [300, 0]]), skopf.Storage(2, power=50, energy=99, efficiency=1)
    day = skopf.schedule(estimator(problem).fit(X), X, storage=store, scenarios=X[:, None])
    assert_allclose(day.storage["charge", "S1"], [49.5, 0])
    # Only the discharge is missed, by the load that it would have served.
    assert day.score(X, metric="shortfall") == pytest.approx(-0.01 * 49.5)
    assert day.cost == pytest.approx(349.5 * 20 + 50.5 * 50 + 0.01 * 49.5 * 100)
