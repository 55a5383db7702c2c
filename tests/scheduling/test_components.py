"""What one schedule hands on to the next, and stores, links and ramps of every kind."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skopf
from skopf.scheduling.validation import validate
from tests.grids import ANY_PRICES, one_bus, windy_loads, windy_problem
from tests.scheduling.plain_day import plain_cost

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


def test_a_store_with_a_limit_of_its_own_on_charge():
    problem = skopf.RiskLimitingDispatch(FLEET, **PRICES)
    sizes = {"power": 10, "charge_power": 30, "efficiency": (0.5, 1), "final": 0}
    X, store = pd.DataFrame({1: [-100.0]}), skopf.Storage(1, energy=5, initial=0, **sizes)
    day = known_day(problem, X, storage=store)  # Both run at once, and the 5 MWh left fill it.
    assert_allclose([*day.storage.iloc[0], day.cost], [30, 10, 5, 80 * 1000])
    validate(problem, X, day.to_frame(), storage=store)
    store.charge_power = 29
    with pytest.raises(ValueError, match="charge is above charge_power"):
        validate(problem, X, day.to_frame(), storage=store)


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


def random_options(grid, seed):
    rng = np.random.default_rng([seed, 7])
    buses = [rng.choice(grid.bus_ids, 2, replace=False) for _ in range(3)]
    return {
        "ramp": rng.choice([15, 40, np.inf], grid.n_generators),
        "ramp_down": rng.choice([8, 60, np.inf], grid.n_generators),
        "storage": [
            skopf.Storage(
                buses[0][0], power=20, energy=30, efficiency=(0.95, 0.8), cost=3, final=2
            ),
            skopf.Storage(buses[0][1], power=9, energy=20, initial=0, final=3, name="lake"),
        ],
        "links": [
            skopf.Link(
                *buses[1], power=25, reverse_power=rng.choice([0, 9]), efficiency=0.9, cost=1
            ),
            skopf.Link(*buses[2], power=15, cost=rng.choice([0, 2]), name="cable"),
        ],
    }


@ANY_PRICES
@pytest.mark.filterwarnings("ignore:The generators' minimum outputs")
@pytest.mark.parametrize("seed", range(16))
def test_random_days_with_renewables_stores_and_links_equal_a_plain_model(seed):
    problem, hours = windy_problem(seed), (1, 0.25, 2)[seed % 3]
    if seed % 5 == 0:
        problem.set_params(outages=skopf.Outages(0.01), risk=skopf.CVaR(0.7))
    grid, options = problem.grid, random_options(problem.grid, seed)
    loads = windy_loads(grid, (3, 3), seed)
    loads[..., : grid.n_buses] *= np.array([0.4, 1.2, 0.8])[:, None, None]
    times = pd.date_range("2030-01-13", periods=3, freq=pd.Timedelta(hours=hours))
    X = pd.DataFrame(loads[:, 0], times, [*grid.bus_ids, *grid.renewables.labels])
    day = skopf.schedule(skopf.SAASolver(problem).fit(X), X, scenarios=loads, **options)
    expected = plain_cost([problem] * 3, loads, hours=hours, **options)
    assert_allclose([day.cost, day.lower_bound, -day.score(loads)], expected, 1e-6)
    assert list(day.links["flow"]) == ["L1", "cable"] and "lake" in day.storage["charge"]
    network = skopf.TwoStageDCOPFRegressor(problem, architecture="margins", n_steps=1, tol=None)
    others = skopf.FixedMarginDispatch(problem), skopf.QuantileMarginDispatch(problem), network
    other = skopf.schedule(others[seed % 3].fit(X), X, scenarios=loads, **options)
    assert other.cost >= expected - 1e-6 * abs(expected)


ISLANDS = skopf.Grid(
    bus_ids=[1, 2], load=[0, 100], fixed_load=0, generator_bus=[0, 1], pmin=0, pmax=200,
    costs=[20, 50], from_bus=[], to_bus=[], reactance=0, shift=0, flow_min=0, flow_max=0,
)  # fmt: skip


@pytest.mark.parametrize(
    "estimator", [skopf.SAASolver, skopf.FixedMarginDispatch, skopf.QuantileMarginDispatch]
)
def test_a_link_joins_two_islands_at_its_loss_and_cost(estimator):
    problem, X = skopf.RiskLimitingDispatch(ISLANDS, **PRICES), np.array([[0, 100.0], [250, 10]])
    model = estimator(problem, uncertainty=skopf.GaussianErrors(0)).fit(X)
    link = skopf.Link(1, 2, power=50, reverse_power=80, efficiency=0.8, cost=2)
    day = skopf.schedule(model, X, links=link)
    assert_allclose(day.links.to_numpy(), [[50, 10], [-62.5, 12.5]])
    assert day.cost == pytest.approx(250 * 20 + (60 + 72.5) * 50 + 112.5 * 2)
    assert day.to_frame()["flow", "L1"].equals(day.links["flow", "L1"])


def test_the_grids_ramp_down_follows_its_ramp_unless_it_is_given():
    X = pd.DataFrame({1: [100.0, 150, 50]})
    even = replace(FLEET, ramp=[30, 999])
    assert_allclose(replace(even, ramp=5).ramp_down, 5)
    problem = skopf.RiskLimitingDispatch(replace(even, ramp_down=[70, 999]), **PRICES)
    assert_allclose(known_day(problem, X).decisions[:, 0], [100, 120, 50])
    assert_allclose(known_day(problem, X, ramp=999).decisions[:, 0], [100, 150, 50])
    assert_allclose(known_day(problem, X, ramp_down=999).decisions[:, 0], [100, 130, 50])


@pytest.mark.parametrize(
    ("options", "news"),
    [
        ({"links": skopf.Link(1, 3, power=5)}, "Link L1 is at bus 3, which grid lacks"),
        ({"links": skopf.Link(1, 1, power=5)}, "both ends at bus 1"),
        ({"links": skopf.Link(1, 2, power=np.inf)}, "power of link L1 must be from 0"),
        ({"links": skopf.Link(1, 2, power=5, reverse_power=-5)}, "reverse_power of link L1"),
        ({"links": skopf.Link(1, 2, power=5, efficiency=98)}, "efficiency of link L1"),
        ({"links": skopf.Link(1, 2, power=5, cost=-1)}, "cost of link L1"),
        ({"links": [skopf.Link(1, 2, power=5, name="a")] * 2}, "2 entries named a"),
        ({"links": [(1, 2)]}, "links must list skopf.Link objects, not a tuple"),
        ({"storage": skopf.Storage(1, power=5, energy=9, final=10)}, "final of storage S1"),
        ({"storage": skopf.Storage(1, power=5, energy=9, efficiency=(1, 0))}, "efficiency of"),
        ({"ramp_down": {"G2": -1}}, "ramp_down of generator G2 is -1"),
    ],
)
def test_bad_components_are_named(options, news):
    X = np.array([[0, 100.0]])
    model = skopf.FixedMarginDispatch(skopf.RiskLimitingDispatch(ISLANDS)).fit(X)
    with pytest.raises((ValueError, TypeError), match=news):
        skopf.schedule(model, X, **options)
