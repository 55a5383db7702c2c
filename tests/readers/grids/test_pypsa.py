"""Converted PyPSA networks give the cost of ``Network.optimize``."""

import numpy as np
import pandas as pd
import pytest

import skopf
from skopf import load_grid
from skopf.exceptions import DataWarning
from tests.readers.grids.six_bus import assert_same_numbers, dc_opf_cost

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.fixture(autouse=True)
def offline():
    with pypsa.option_context("general.allow_network_requests", False):
        yield


def own_cost(network):
    assert network.optimize(log_to_console=False) == ("ok", "optimal")
    return pytest.approx(network.objective, rel=1e-6)


def town():
    """Two meshed voltage levels. A transformer's limit binds, so every reactance counts."""
    n = pypsa.Network(name="town")
    n.add("Bus", ["North", "South"], v_nom=220)
    n.add("Bus", ["Mill", "Port", "City"], v_nom=110)
    n.add("Line", "trunk", bus0="North", bus1="South", x=12, r=1, s_nom=500)
    n.add("Line", "a", bus0="Mill", bus1="City", x=6, r=1, s_nom=300)
    n.add("Line", "b", bus0="Port", bus1="City", x=10, r=3, s_nom=300)
    n.add("Transformer", "T1", bus0="North", bus1="Mill", x=0.12, s_nom=100, s_max_pu=0.7)
    n.add("Transformer", "T2", bus0="South", bus1="Port", x=0.2, s_nom=200, tap_ratio=1.05)
    n.add("Load", ["homes", "docks"], bus=["City", "Port"], p_set=[180, 20])
    n.add("Generator", "Coal", bus="North", p_nom=500, marginal_cost=20)
    n.add("Generator", "Gas", bus="City", p_nom=250, p_min_pu=0.1, marginal_cost=60)
    return n


@pytest.fixture
def n():
    return town()


@pytest.fixture(scope="module")
def unchanged_cost():
    return dc_opf_cost(load_grid(town()))


def setting(table, name, column, value):
    def change(n):
        getattr(n, table).loc[name, column] = value

    return change


def adding(kind, **values):
    return lambda n: n.add(kind, "new", **values)


def custom_type(n):
    n.add("LineType", "mine", x_per_length=0.3, r_per_length=0.1, c_per_length=9, i_nom=1, f_nom=50)
    n.add("Line", "new", bus0="Mill", bus1="Port", type="mine", length=20, s_nom=99)


def dc_mesh(n):
    n.add("Bus", ["P", "Q"], carrier="DC")
    n.add("Line", ["d1", "d2"], bus0="P", bus1="Q", r=[0.01, 0.03], x=0.02, s_nom=30)
    n.add("Generator", ["gp", "gq"], bus=["P", "Q"], p_nom=99, marginal_cost=[1, 9])
    n.add("Load", "dc", bus="Q", p_set=80)


def weak_spur(n):
    n.add("Bus", "Farm")  # at the default of 1 kV, where 1 ohm takes a radian per MW
    n.add("Line", "spur", bus0="Farm", bus1="City", x=1, s_nom=50, v_ang_max=400)
    n.add("Generator", "Sun", bus="Farm", p_nom=50)


CHANGES = {
    "tap": setting("transformers", "T1", "tap_ratio", 0.9),
    "shift": setting("transformers", "T1", "phase_shift", 2.0),
    "angle limit": setting("lines", "b", "v_ang_max", 1.0),
    "angle limit of zero": setting("lines", "b", "v_ang_max", 0.0),
    "angle limit and shift": setting(
        "transformers", "T2", ["phase_shift", "v_ang_max"], [1.0, 3.0]
    ),
    "angle limit past 360 degrees": weak_spur,
    "inactive line": setting("lines", "a", "active", False),
    "inactive load": setting("loads", "docks", "active", False),
    "quadratic cost": setting("generators", "Gas", "marginal_cost_quadratic", 0.1),
    "fixed dispatch": setting("generators", "Gas", "p_set", 200.0),
    "availability": setting("generators", "Coal", "p_max_pu", 0.1),
    "inactive generator": setting("generators", "Coal", "active", False),
    "flexible load": adding("Generator", bus="City", p_nom=30, sign=-1, marginal_cost=-90),
    "generator in kW": adding("Generator", bus="City", p_nom=9e3, sign=1e-3, marginal_cost=0.03),
    "standard type": adding("Transformer", bus0="North", bus1="City", type="100 MVA 220/110 kV"),
    "custom type": custom_type,
    "DC mesh": dc_mesh,
}


@pytest.mark.parametrize("change", CHANGES)
def test_cost(n, change, unchanged_cost):
    CHANGES[change](n)
    cost, expected = dc_opf_cost(load_grid(n)), own_cost(n)
    assert cost == expected
    assert unchanged_cost != expected


def test_names_are_kept_and_the_network_is_unchanged(n):
    before, grid = n.copy(), load_grid(n)
    assert grid.bus_ids.tolist() == list(grid.bus_names) == n.buses.index.tolist()
    assert grid.generator_names == ("Coal", "Gas")
    assert grid.branch_names == ("trunk", "a", "b", "T1", "T2")
    assert n.equals(before)
    assert dc_opf_cost(grid) == own_cost(n)
    assert load_grid(n) == grid


def test_links_and_storage_are_held_and_named_in_one_warning(n):
    n.add("Link", "cable", bus0="North", bus1="City", p_nom=99, p_set=30, efficiency=0.9)
    ports = {"bus0": "South", "bus1": "City", "bus2": "Port"}
    n.add("Link", "tee", **ports, p_nom=99, p_set=10, efficiency=0.5, efficiency2=0.3)
    n.add("StorageUnit", "dam", bus="Port", p_nom=20, p_set=5, state_of_charge_initial=15)
    n.add("Store", "tank", bus="Mill", e_nom=50, p_set=-4)
    n.add("ShuntImpedance", "leak", bus="City", g=1e-3)
    with pytest.warns(DataWarning, match="cable, tee.*dam.*tank.*leak") as caught:
        grid = load_grid(n)
    assert sum(warning.category is DataWarning for warning in caught) == 1
    assert dc_opf_cost(grid) == own_cost(n)


def test_zero_capacity_is_a_limit(n):
    n.lines.loc["a", "s_nom"] = 0.0
    with pytest.warns(DataWarning, match="Line a can carry nothing"):
        assert dc_opf_cost(load_grid(n)) == own_cost(n)


def test_time_series_are_read_at_the_first_snapshot(n):
    n.set_snapshots([0, 1])
    n.add("Load", "shift", bus="City", p_set=[10.0, 50.0])
    n.add("Generator", "Wind", bus="Port", p_nom=40, p_max_pu=[0.5, 0.1])
    with pytest.warns(DataWarning, match="time series are read at 0 alone"):
        grid = load_grid(n)
    n.set_snapshots([0])
    assert dc_opf_cost(grid) == own_cost(n)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("p_nom_extendable", True, "Gas is not extended"),
        ("committable", True, "Gas is always committed"),
        ("ramp_limit_up", 0.1, "Gas has the tighter of its ramp limits"),
        ("e_sum_max", 50.0, "Gas has no energy limits"),
    ],
)
def test_what_is_not_modelled(n, column, value, message):
    n.generators.loc["Gas", column] = value
    with pytest.warns(DataWarning, match=message):
        load_grid(n)


@pytest.mark.filterwarnings("ignore:.*time series are read at")
@pytest.mark.parametrize("step", ["30min", "3h"])
def test_a_day_with_ramps_and_a_battery(n, step):
    times = pd.date_range("2030-01-13", periods=5, freq=step)
    hours, homes = (times[1] - times[0]) / pd.Timedelta("1h"), [40, 160, 200, 60, 180]
    n.set_snapshots(times)
    n.snapshot_weightings = hours * n.snapshot_weightings
    n.loads_t.p_set["homes"] = homes
    n.generators.loc["Coal", ["ramp_limit_up", "ramp_limit_down"]] = 0.06
    grid = load_grid(n)
    assert grid.ramp.tolist() == [30 / hours, np.inf]
    way = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9}
    n.add("StorageUnit", "cell", bus="City", p_nom=20, max_hours=2, **way)

    X = pd.DataFrame(np.tile(grid.load, (5, 1)), times, grid.bus_ids).assign(City=homes)
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=1e3, surplus_price=1e3)
    cell = skopf.Storage("City", power=20, energy=40, efficiency=0.81, initial=0)
    known = X.to_numpy()[:, None]
    day = skopf.schedule(skopf.SAASolver(problem).fit(X), X, storage=cell, scenarios=known)
    model = n.optimize.create_model()
    model.add_constraints(model["StorageUnit-p_store"] + model["StorageUnit-p_dispatch"] <= 20)
    assert n.optimize.solve_model(log_to_console=False) == ("ok", "optimal")
    assert day.cost == pytest.approx(n.objective, rel=1e-6)


def test_piecewise_cost(n):
    n.add("Generator", "Oil", bus="City", p_nom=50, marginal_cost={0.0: 0, 0.5: 30, 1.0: 70})
    assert dc_opf_cost(load_grid(n)) == own_cost(n)


def test_faulty_networks(n):
    n.generators["marginal_cost"] = 0.0
    with pytest.raises(ValueError, match="no generator costs"):
        load_grid(n)
    np.testing.assert_array_equal(load_grid(n, costs=[1, 2]).costs(np.ones(2)), [1, 2])
    n.loads.loc["docks", "bus"] = "Nowhere"
    with pytest.raises(ValueError, match="docks is on bus 'Nowhere'"):
        load_grid(n)
    n.set_scenarios(["low", "high"])
    with pytest.raises(ValueError, match="scenarios"):
        load_grid(n)


@pytest.mark.parametrize("carrier", ["DC", "electricity"])
@pytest.mark.parametrize("bus", ["South", "Mill", "Port"])
def test_other_carrier_on_a_later_bus(n, bus, carrier):
    n.buses.loc[bus, "carrier"] = carrier
    n.lines.loc["b", "v_ang_max"] = 1.0
    assert dc_opf_cost(load_grid(n)) == own_cost(n)


@pytest.mark.parametrize("carrier", ["DC", "electricity"])
def test_other_carrier_on_the_first_bus(n, carrier):
    n.buses.loc["North", "carrier"] = carrier
    n.transformers["r"] = 0.01
    with pytest.warns(DataWarning, match="divide by resistance around bus North"):
        assert dc_opf_cost(load_grid(n)) == own_cost(n)


def test_inactive_line_joins_no_islands(n):
    dc_mesh(n)
    n.add("Line", "planned", bus0="City", bus1="P", x=1, r=1, s_nom=9, active=False)
    assert dc_opf_cost(load_grid(n)) == own_cost(n)


def test_ratings(n):
    assert load_grid(n).ratings[2:4].tolist() == [[300, 0, 0], [70, 0, 0]]
    n.lines["rateB"] = [550, np.nan, 330]
    assert load_grid(n).ratings[:, 1].tolist() == [550, 0, 330, 0, 0]


def test_every_generator_fixed(n):
    n.generators["p_set"] = [100.0, 100.0]
    with pytest.warns(DataWarning, match="every generator is fixed"):
        assert dc_opf_cost(load_grid(n)) == own_cost(n)


def test_before_1_0_only_a_time_series_fixes_a_generator(n, monkeypatch, unchanged_cost):
    monkeypatch.setattr(pypsa, "__version__", "0.35.2")
    n.generators["p_set"] = 0.0
    assert dc_opf_cost(load_grid(n)) == unchanged_cost == pytest.approx(6653.5693)
    n.generators_t.p_set["Gas"] = 200.0
    assert load_grid(n).pmin.tolist() == [0, 200]


def test_what_older_versions_do_not_optimise(n, monkeypatch, unchanged_cost):
    monkeypatch.setattr(pypsa, "__version__", "1.2.0")
    CHANGES["shift"](n)
    CHANGES["angle limit"](n)
    with pytest.warns(DataWarning, match=r"phase_shift of T1.*v_ang_max of b.*PyPSA 1\.2\.0"):
        assert dc_opf_cost(load_grid(n)) == unchanged_cost


@pytest.mark.parametrize(
    ("change", "message", "cost"),
    [("fixed dispatch", "Gas is held at its p_set", 12000), ("inactive line", "branch a is", 5000)],
)
def test_faults_of_older_versions_are_not_copied(n, change, message, cost, monkeypatch):
    monkeypatch.setattr(pypsa, "__version__", "1.2.0")
    CHANGES[change](n)
    with pytest.warns(DataWarning, match=message):
        assert dc_opf_cost(load_grid(n)) == pytest.approx(cost)


def test_version_that_is_too_old(n, monkeypatch):
    monkeypatch.setattr(pypsa, "__version__", "0.30.3")
    with pytest.raises(ValueError, match=r"PyPSA 0\.30\.3"):
        load_grid(n)


@pytest.mark.parametrize("name", ["town.nc", "town"])
def test_saved_network(n, name, tmp_path):
    CHANGES["fixed dispatch"](n)
    (n.export_to_netcdf if "." in name else n.export_to_csv_folder)(tmp_path / name)
    grid = load_grid(tmp_path / name)
    assert_same_numbers(grid, load_grid(n))
    assert (grid.name, grid.generator_names) == ("town", ("Coal", "Gas"))


@pytest.mark.parametrize("name", ["town.nc", "town"])
def test_network_saved_before_1_0(n, name, tmp_path, unchanged_cost):
    n.generators["p_set"] = [0.0, 80.0]
    n._pypsa_version = "0.35.2"
    (n.export_to_netcdf if "." in name else n.export_to_csv_folder)(tmp_path / name)
    with pytest.warns(DataWarning, match=r"Gas is not held at its p_set.*0\.35\.2"):
        assert dc_opf_cost(load_grid(tmp_path / name)) == unchanged_cost


FOLDER = {
    "buses.csv": "name,v_nom\na,230\nb,230",
    "generators.csv": "name,bus,p_nom,marginal_cost\ncoal,a,200,20",
    "lines.csv": "name,bus0,bus1,x,s_nom\ntie,a,b,10,160",
    "loads.csv": "name,bus\ntown,b",
    "loads-p_set.csv": ",town\n0,140",
    "snapshots.csv": ",snapshot\n0,2031-05-02 00:00",
}


@pytest.mark.parametrize(
    ("name", "text", "kind", "words"),
    [
        ("loads-p_set.csv", ";town\n0;140", ValueError, "separated by commas"),
        ("links.CSV", "name,bus0,bus1\ndc,a,b", ValueError, r"Rename it to links\.csv"),
        ("buses.csv", "Buses,\nname,v_nom\na,230\nb,230", ValueError, "start with its headings"),
        ("buses.csv", "name,v_nom\na,230\nb,230\n,\n,", ValueError, "without a name"),
        ("buses.csv", "name,v_nom\na,230\nb,230\nb,110", ValueError, "2 rows named 'b'"),
        ("lines.csv", "s_nom,name,bus0,bus1,x\n160,tie,a,b,10", ValueError, "'name' as its first"),
        ("snapshots.csv", ",Snapshot\n0,2031-05-02", ValueError, "Rename it to 'snapshot'"),
        ("buses.csv", "name,V nom\na,230\nb,230", DataWarning, "'V nom'.*not read as v_nom"),
        ("snapshots.csv", ",snapshot\n0,02.05.2031 00:00", DataWarning, "month first"),
    ],
)
def test_a_folder_that_pypsa_would_misread(tmp_path, name, text, kind, words):
    for file, content in (FOLDER | {name: text}).items():
        (tmp_path / file).write_text(content)
    if name.endswith("CSV") and (tmp_path / name.lower()).exists():
        pytest.skip("This file system ignores case.")
    for read in (load_grid, skopf.load_system):
        with (pytest.raises if kind is ValueError else pytest.warns)(kind, match=words):
            read(tmp_path)


def test_netcdf_file_without_a_network(tmp_path):
    pytest.importorskip("xarray").Dataset({"wind": [1.0]}).to_netcdf(tmp_path / "weather.nc")
    with pytest.raises(ValueError, match=r"weather\.nc: The network has no buses"):
        load_grid(tmp_path / "weather.nc")
    (tmp_path / "text.nc").write_text("no network")
    with pytest.raises(ValueError, match="PyPSA cannot open"):
        load_grid(tmp_path / "text.nc")


def two_buses():
    n = pypsa.Network()
    n.add("Bus", ["a", "b"], v_nom=230)
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=200, marginal_cost=[20, 50])
    n.add("Load", "d", bus="b", p_set=140)
    return n


@pytest.mark.parametrize(
    ("kind", "data", "left"),
    [
        ("Line", {"x": 10, "num_parallel": 2}, 80),
        ("Line", {"type": "Al/St 240/40 2-bundle 220.0", "length": 9, "num_parallel": 4}, 120),
        ("Transformer", {"x": 0.1, "num_parallel": 2}, 80),
    ],
)
def test_one_of_parallel_circuits_trips(kind, data, left):
    n = two_buses()
    n.add(kind, "double", bus0="a", bus1="b", s_nom=160, **data)
    grid = load_grid(n).with_security()
    assert grid.secured_outages == grid.branch_names == ("double",)
    assert dc_opf_cost(grid) == pytest.approx(20 * left + 50 * (140 - left))


def test_fractions_of_a_circuit(n):
    n.lines["num_parallel"] = [2.5, 0.33, np.inf]
    with pytest.warns(DataWarning, match="num_parallel of trunk is not a whole number"):
        assert load_grid(n).circuits.tolist() == [2.5, 1, 1, 1, 1]


def test_the_advice_on_p_init_gives_the_cost_of_optimize():
    n = two_buses()
    n.set_snapshots(pd.date_range("2031-05-14", periods=3, freq="h"))
    n.add("Line", "l", bus0="a", bus1="b", x=10, s_nom=500)
    n.generators["p_init"] = [40.0, 100.0]
    load_grid(n)  # Without a ramp it binds nothing.
    n.generators.loc["cheap", ["ramp_limit_up", "ramp_limit_down"]] = 0.1
    with pytest.warns(DataWarning, match=r"p_init.*initial=\{'cheap': 40.0\}"):
        grid = load_grid(n)
    X = np.tile(grid.load, (3, 1))
    solver = skopf.SAASolver(skopf.RiskLimitingDispatch(grid, shortfall_price=1000)).fit(X)
    day = skopf.schedule(solver, X, initial={"cheap": 40.0}, scenarios=X[:, None])
    assert day.cost == own_cost(n) == 13_800
