"""Whole PyPSA networks cost what ``Network.optimize`` says, and its power flow agrees."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import skopf
from skopf.exceptions import DataWarning
from tests.systems.forecast_alone import PROHIBITIVE, forecast_alone

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.fixture(autouse=True)
def offline():
    with pypsa.option_context("general.allow_network_requests", False):
        yield


def random_network(seed):
    """A ring, an island behind links and a tank. The wind's subsidy makes wasting energy pay."""
    rng, n = np.random.default_rng(seed), pypsa.Network(name="random")
    hours, draw = (1, 3, 0.5)[seed % 3], rng.uniform
    n.set_snapshots(pd.date_range("2030", periods=6, freq=pd.Timedelta(hours=hours)))
    n.snapshot_weightings *= hours

    def series(low, high):
        return pd.Series(draw(low, high, 6), n.snapshots)

    ring = list("abcd")
    n.add("Bus", [*ring, "isle", "tank"], v_nom=220)
    n.add("Line", ring, bus0=ring, bus1=list("bcda"), x=draw(5, 20, 4), r=1, s_nom=draw(30, 80, 4))
    n.add("Transformer", "a", bus0="a", bus1="c", x=0.1, s_nom=40, s_max_pu=series(0.3, 1))
    n.lines_t.s_max_pu["b"] = series(0.4, 1) * [1, 1, 1, 0, 1, 1]
    for bus in [*ring, "isle"]:
        n.add("Load", bus, bus=bus, p_set=series(25, 70))
        n.add("Generator", f"peak {bus}", bus=bus, p_nom=200, marginal_cost=draw(80, 120))
    ramps = {"ramp_limit_up": draw(0.05, 0.2), "ramp_limit_down": draw(0.1, 0.3), "p_init": 15}
    n.add("Generator", "coal", bus="a", p_nom=100, marginal_cost=series(15, 40), **ramps)
    limits = {"p_min_pu": series(0, 0.2), "p_max_pu": series(0.5, 1)}
    n.add("Generator", "gas", bus="c", carrier="gas", p_nom=60, marginal_cost=50, **limits)
    n.add("Generator", "old", bus="d", carrier="oil", p_nom=30, p_max_pu=series(0, 1))
    n.generators_t.p_set["peak d"] = series(1, 9).mask(np.arange(6) != 2)
    buyer = {"sign": -1, "marginal_cost": -45, "ramp_limit_up": 0.3}
    n.add("Generator", "buyer", bus="b", p_nom=20, **buyer)
    for name, bus, price in (("wind", "b", -draw(5, 20)), ("solar", "isle", 1)):
        sizes = {"p_nom": 300, "p_max_pu": series(0, 1)}
        n.add("Generator", name, bus=bus, carrier=name, marginal_cost=price, **sizes)
    ways = {"efficiency_store": draw(0.7, 0.9), "efficiency_dispatch": draw(0.8, 1)}
    sizes = {"p_nom": 30, "p_min_pu": -draw(0.5, 1.3), "max_hours": draw(0.5, 2)}
    start = {"state_of_charge_initial": 12, "marginal_cost": draw(0, 1)}
    n.add("StorageUnit", "pump", bus="b", **ways, **sizes, **start)
    n.add("Store", "pump", bus="tank", e_nom=80, e_min_pu=0.1, e_max_pu=0.9, e_initial=30)
    n.add("Link", "cable", bus0="d", bus1="isle", p_nom=25, p_min_pu=-draw(0.3, 1))
    lossy = {"p_nom": 20, "efficiency": draw(0.7, 1, 2), "marginal_cost": draw(0, 3, 2)}
    n.add("Link", ["fill", "drain"], bus0=["isle", "tank"], bus1=["tank", "a"], **lossy)
    n.add("Generator", "retired", bus="a", p_nom=500, active=False)
    return n


def assert_power_flow_agrees(result, snapshots=None):
    """Nothing is left to the slack generator, and each branch keeps its limit."""
    snapshots = result.snapshots if snapshots is None else snapshots
    flowed = result.copy()
    flowed.lpf(snapshots)
    for name, quantity in (
        ("generators", "p"),
        ("links", "p1"),
        ("lines", "p0"),
        ("transformers", "p1"),
    ):
        ours = getattr(result, f"{name}_t")[quantity].loc[snapshots]
        theirs = getattr(flowed, f"{name}_t")[quantity].loc[snapshots, ours.columns]
        assert ours.size and ours.to_numpy() == pytest.approx(theirs.to_numpy(), abs=1e-5)
    limits = flowed.get_switchable_as_dense("Line", "s_max_pu") * flowed.lines.s_nom
    assert (flowed.lines_t.p0.abs() <= limits + 1e-5).loc[snapshots].all(axis=None)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_network_costs_the_same_and_its_results_hold(seed):
    network = random_network(seed)
    day = forecast_alone(skopf.load_system(network))
    assert network.optimize(log_to_console=False) == ("ok", "optimal")
    assert day.cost == pytest.approx(network.objective, rel=1e-6)

    before = network.generators_t.p.copy()
    result, hours = day.to_pypsa(network), day.period_hours
    assert_power_flow_agrees(result)
    assert network.generators_t.p.equals(before) and list(network.generators_t.p_set) == ["peak d"]
    assert result.buses_t.marginal_price.empty
    paid = [
        (result.get_switchable_as_dense(kind, "marginal_cost") * mw).sum().sum()
        for kind, mw in (
            ("Generator", result.generators_t.p),
            ("StorageUnit", result.storage_units_t.p_dispatch),
            ("Link", result.links_t.p0),
        )
    ]
    assert hours * sum(paid) == pytest.approx(network.objective, rel=1e-6)
    level = 30 - hours * result.stores_t.p["pump"].cumsum()
    assert result.stores_t.e["pump"].to_numpy() == pytest.approx(level.to_numpy())


@pytest.mark.parametrize("seed", range(3))
def test_prices_are_pypsa_s_wherever_those_are_unique(seed):
    """They are unique where a little more and a little less load leave them as they are."""
    network, found = random_network(seed), []
    day = forecast_alone(skopf.load_system(network), reserves=seed == 1)
    loads = network.loads_t.p_set.copy()
    nudge = np.random.default_rng(0).uniform(0.001, 0.002, loads.shape)
    for way in (1, -1):
        network.loads_t.p_set = loads + way * nudge
        network.optimize(log_to_console=False)
        found.append(network.buses_t.marginal_price[network.buses.index].to_numpy())
    is_unique = np.isclose(*found)
    is_unique[:, network.buses.index.get_loc("tank")] = False  # It has no load to nudge.
    assert is_unique.mean() > 0.7 and len(np.unique(found[0][is_unique].round(3))) > 8
    prices = day.prices.to_numpy()
    assert prices[is_unique] == pytest.approx(found[0][is_unique], abs=1e-5)


def test_what_becomes_a_renewable_and_what_a_condition():
    system = skopf.load_system(random_network(1))
    grid = system.grid
    assert grid.renewable_names == grid.renewable_fuels == ("wind", "solar")
    assert set(system.forecasts.columns[grid.n_buses + 2 :]) == {
        *("pmin_gas", "pmax_gas", "pmax_old", "pmin_peak d", "pmax_peak d", "price_coal"),
        *("rating_b", "rating_a (2)"),
    }
    assert grid.generator_fuels[grid.generator_names.index("gas")] == "gas"
    assert (system.outcomes, system.outages, system.options["initial"]) == (
        None,
        None,
        {"coal": 15},
    )


def test_part_of_the_snapshots_with_reserves_deployed():
    network = random_network(0)
    system = skopf.load_system(network)
    prices = {"reserve_price": 2, "deployment_price": "cost", "penalty_price": PROHIBITIVE}
    model = skopf.SAASolver(skopf.ReserveScheduling(system.grid, **prices)).fit(system.forecasts)
    X = system.forecasts.iloc[:3]
    scenarios = X.to_numpy()[:, None, :8] * np.array([0.95, 1])[:, None]
    day = skopf.schedule(model, X, scenarios=scenarios, **system.options)
    assert day.to_frame()[["up", "down"]].max(axis=None) > 0.1
    assert_power_flow_agrees(day.to_pypsa(network), X.index)


def test_a_device_with_a_set_point_is_held_there():
    network = random_network(0)
    network.links.loc["cable", "p_set"] = -4
    network.add("StorageUnit", "fixed", bus="c", p_nom=9, max_hours=9, p_set=-2)
    with pytest.warns(DataWarning, match="fixed is held at its p_set.*cable is held at its p_set"):
        day = forecast_alone(skopf.load_system(network))
    network.optimize(log_to_console=False)
    assert day.cost == pytest.approx(network.objective, rel=1e-6)
    assert_power_flow_agrees(day.to_pypsa(network))


CHANGING = [0.5, 0.6, 0.7, 0.8, 0.9, 1.0]


@cache
def unchanged():
    return random_network(0)


def changed(table, name, attribute, value):
    network = unchanged().copy()
    if isinstance(value, list):
        getattr(network, f"{table}_t")[attribute][name] = value
    else:
        getattr(network, table).loc[name, attribute] = value
    return network


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("storage_units", "pump", "inflow", CHANGING), "pump is read without its inflow"),
        (("storage_units", "pump", "standing_loss", 0.01), "without its standing_loss"),
        (("storage_units", "pump", "cyclic_state_of_charge", True), "cyclic_state_of_charge"),
        (("storage_units", "pump", "state_of_charge_set", 3), "state_of_charge_set"),
        (("stores", "pump", "marginal_cost", 2), "Store pump is read without its marginal_cost"),
        (("stores", "pump", "e_initial", 0), "nearest level"),
        (("stores", "pump", "e_nom_extendable", True), "not extended"),
        (("links", "cable", "efficiency", 0.9), "reverse flow gains"),
        (("links", "cable", "marginal_cost", 1), "reverse flow earns"),
        (("links", "fill", "marginal_cost", -1), "negative marginal_cost"),
        (("links", "fill", "p_min_pu", 0.1), "may stand still"),
        (("links", "fill", "p_max_pu", CHANGING), "min of its p_max_pu"),
        (("links", "fill", "ramp_limit_up", 0.1), "without its ramp_limit_up"),
        (("generators", "gas", "marginal_cost_quadratic", CHANGING), "of the first snapshot"),
        (("snapshot_weightings", slice(None), "objective", 7), "objective weighting is 7"),
    ],
)
def test_what_is_not_modelled_is_named(change, words):
    with pytest.warns(DataWarning, match=words):
        skopf.load_system(changed(*change))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("links", "fill", "bus2", "a"), "fill has a further port"),
        (("links", "fill", "efficiency", 3), "fill has an efficiency"),
        (("stores", "pump", "sign", -1), "pump has a sign"),
        (("loads", "a", "p_set", [1, 2, np.nan, 4, 5, 6]), "Load a has no p_set at 2030-01-01 02"),
    ],
)
def test_what_cannot_be_read_is_refused(change, words):
    with pytest.raises(ValueError, match=words):
        skopf.load_system(changed(*change))


def test_uneven_snapshots_short_series_and_too_many_values_are_refused(monkeypatch):
    network = random_network(0)
    with pytest.raises(ValueError, match=r"snapshots must be consecutive.*a gap"):
        skopf.load_system(network.copy(snapshots=network.snapshots.delete(2)))
    network.loads_t.p_set = network.loads_t.p_set.iloc[:4]
    with pytest.raises(ValueError, match=r"loads_t\.p_set, with 4 rows"):
        skopf.load_system(network)
    monkeypatch.setattr("skopf._limits.MAX_VALUES", 50)
    with pytest.raises(ValueError, match="Use fewer snapshots"):
        skopf.load_system(network)


def test_saved_networks_and_their_damage(tmp_path):
    network, folder = random_network(2), tmp_path / "csv"
    network.export_to_netcdf(tmp_path / "saved.nc")
    network.export_to_csv_folder(folder)
    live = skopf.load_system(network)
    for path in (tmp_path / "saved.nc", folder):
        saved = skopf.load_system(path)
        assert saved.forecasts.to_numpy() == pytest.approx(live.forecasts.to_numpy())
        assert saved.grid.ramp_down == pytest.approx(live.grid.ramp_down)
    file = folder / "loads-p_set.csv"
    lines = file.read_text().splitlines()
    for damaged in (lines[:-1], [*lines[:-1], lines[-1][:30]], [*lines[:-1], lines[-1] + "x"], []):
        file.write_text("\n".join(damaged))
        with pytest.raises(ValueError, match=r"loads-p_set\.csv"):
            skopf.load_system(folder)
    (folder / "snapshots.csv").unlink()
    with pytest.raises(FileNotFoundError, match=r"snapshots\.csv"):
        skopf.load_system(folder)


def test_results_that_do_not_balance_or_belong_elsewhere():
    network = random_network(0)
    network.add("Load", "smelter", bus="d", p_set=[0, 900, 0, 0, 0, 0])
    network.add("Generator", "must", bus="a", p_nom=400, p_set=[400, 0, 0, 0, 0, 0])
    day = forecast_alone(skopf.load_system(network))
    with pytest.warns(DataWarning, match="of load is unserved.*is spilled"):
        day.to_pypsa(network)
    network.loads_t.p_set["c"] += 1
    with pytest.warns(DataWarning, match="load on bus c is not the schedule's forecast"):
        day.to_pypsa(network)
    with pytest.raises(ValueError, match="no snapshot 2030-01-01 05"):
        day.to_pypsa(network.copy(snapshots=network.snapshots[:5]))
    network.remove("Generator", "gas")
    with pytest.raises(ValueError, match="no active generator gas"):
        day.to_pypsa(network)


def committable_network(seed):
    """The ring with four units to commit. Their ramps put no floor under a start or a stop."""
    n, rng = random_network(seed), np.random.default_rng([seed, 1])
    n.generators.loc[["wind", "solar"], "p_nom"] = 90
    for i, bus in enumerate("abcd"):
        least, was_on = rng.uniform(0.2, 0.5), rng.random() < 0.6
        rules = {
            **{f"min_{way}_time": rng.integers(0, 4) for way in ("up", "down")},
            **{f"{event}_cost": rng.uniform(0, 300) for event in ("start_up", "shut_down")},
            "stand_by_cost": rng.uniform(0, 400),
            "up_time_before": rng.integers(was_on, 3),
            "down_time_before": 0 if was_on else rng.integers(0, 3),
            "p_init": rng.choice([np.nan, 50 * rng.uniform(least, 1)]),
        }
        for way, event in (("up", "start_up"), ("down", "shut_down")):
            cap, ramp = least + rng.uniform(0, 0.2), rng.uniform(0.2, 0.4)
            given = ({}, {event: cap}, {event: cap, way: ramp})[rng.integers(3)]
            rules |= {f"ramp_limit_{name}": share for name, share in given.items()}
        figures = {"p_nom": 50, "p_min_pu": least, "marginal_cost": rng.uniform(10, 70)}
        n.add("Generator", f"unit {i}", bus=bus, committable=True, **figures, **rules)
    n.generators_t.p_max_pu["unit 0"] = [1, 1, 0.8, 1, 0, 1]
    n.generators_t.p_set["unit 1"] = [np.nan, np.nan, np.nan, 0, np.nan, np.nan]
    n.generators_t.p_set["unit 2"] = [np.nan] * 5 + [50 * n.generators.p_min_pu["unit 2"]]
    return n


@pytest.mark.parametrize("seed", range(3))
def test_a_committable_network_costs_the_same_and_its_statuses_hold(seed):
    network = committable_network(seed)
    system = skopf.load_system(network)
    exact = {"mip_rel_gap": 0, "log_to_console": False}
    assert network.optimize(**exact) == ("ok", "optimal")
    for reserves in (False, True):
        day = forecast_alone(system, reserves)
        assert day.cost == pytest.approx(network.objective, rel=1e-6)
    result = day.to_pypsa(network)
    assert_power_flow_agrees(result)
    for name in ("status", "start_up", "shut_down"):
        ours, theirs = result.generators_t[name], network.generators_t[name]
        assert ours.to_numpy() == pytest.approx(theirs[ours.columns].to_numpy(), abs=1e-6)
        assert list(ours) == [f"unit {i}" for i in range(4)]


def test_a_start_up_limit_alone_sets_a_ramp_of_one():
    network = random_network(0)
    swing = {"p_nom": 20, "p_min_pu": -1, "marginal_cost": 30, "ramp_limit_start_up": 0.5}
    network.add("Generator", "tie", bus="a", **swing)
    grid = skopf.load_system(network).grid
    assert (grid.ramp[-1], grid.ramp_down[-1]) == (20, np.inf)
    with pytest.warns(DataWarning, match="tie may move up by more than its p_nom"):
        skopf.load_grid(network)


def test_a_stand_by_cost_counts_where_energy_is_free():
    network = pypsa.Network()
    network.add("Bus", "a")
    network.add("Load", "a", bus="a", p_set=5)
    network.add("Generator", "g", bus="a", p_nom=9, committable=True, stand_by_cost=7)
    assert skopf.load_system(network).grid.costs(np.array([5.0])) == [7]


@pytest.mark.parametrize(
    ("attribute", "value", "words"),
    [
        ("ramp_limit_down", 0.1, r"gas may start at its minimum.*shut_down \(1 if unset\)"),
        ("ramp_limit_up", 0.1, "gas may stop from its minimum"),
        ("start_up_cost", CHANGING, "gas has the mean of its start_up_cost"),
        ("shut_down_cost", -1, "negative shut_down_cost"),
        ("stand_by_cost", CHANGING, "stand_by_cost of the first snapshot"),
        ("p_nom_mod", 20, "gas is committed as one unit"),
    ],
)
def test_what_commitment_lacks_is_named(attribute, value, words):
    network = changed("generators", "gas", attribute, value)
    network.generators.loc["gas", "committable"] = True
    with pytest.warns(DataWarning, match=words):
        skopf.load_system(network)
