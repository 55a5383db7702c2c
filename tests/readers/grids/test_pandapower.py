"""Converted pandapower networks give the cost of ``rundcopp``."""

import copy
import json
import sys

import numpy as np
import pytest

from skopf import load_grid
from skopf.exceptions import DataWarning
from tests.readers.grids.six_bus import assert_same_numbers, dc_opf_cost

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table")

LIMITS = {"min_q_mvar": -99, "max_q_mvar": 99}


def own_cost(net):
    net = copy.deepcopy(net)
    pp.rundcopp(net)
    return pytest.approx(net.res_cost, rel=1e-5)


def add_line(net, start, end, km, ka, **options):
    return pp.create_line_from_parameters(
        net, start, end, km, 0.05, 0.4, 10, ka, max_loading_percent=90, **options
    )


@pytest.fixture(scope="module")
def template():
    """Two meshed voltage levels. A transformer's limit binds, so every reactance counts."""
    net = pp.create_empty_network("town", sn_mva=10)
    for index, kv in ((7, 220), (3, 220), (20, 110), (21, 110), (22, 110), (23, 110), (30, 20)):
        pp.create_bus(net, kv, name=f"B{index}", index=index, zone="HV" if kv > 200 else "LV")
    add_line(net, 7, 3, 30, 2, parallel=2)
    add_line(net, 20, 21, 20, 1, name="ring")
    add_line(net, 20, 23, 15, 1, df=0.9)
    add_line(net, 22, 23, 25, 1)
    pp.create_switch(net, 21, 22, "b")
    pp.create_transformer(net, 7, 20, "100 MVA 220/110 kV", tap_pos=3, max_loading_percent=60)
    pp.create_transformer3w_from_parameters(
        *(net, 3, 21, 30, 220, 110, 20, 150, 150, 50, 18, 11, 12, 0.3, 0.3, 0.3, 30, 0.1),
        max_loading_percent=100,
    )
    pp.create_load(net, 23, 150, scaling=0.9)
    pp.create_load(net, 22, 40)
    pp.create_load(net, 30, 20)
    pp.create_load(net, 30, 99, in_service=False)
    pp.create_sgen(net, 21, 12, scaling=0.5, controllable=False)
    pp.create_ext_grid(net, 7, name="Import", min_p_mw=0, max_p_mw=500, **LIMITS)
    pp.create_gen(net, 23, 10, name="Peaker", index=4, min_p_mw=5, max_p_mw=250, **LIMITS)
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    pp.create_poly_cost(net, 4, "gen", 60)
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


@pytest.fixture(scope="module")
def unchanged_cost(template):
    return dc_opf_cost(load_grid(template))


def controllable(create, kind, price):
    def change(net):
        index = create(net, 22, 5, controllable=True, min_p_mw=2, max_p_mw=30, **LIMITS)
        pp.create_poly_cost(net, index, kind, price)

    return change


def setting(kind, **values):
    def change(net):
        for column, value in values.items():
            net[kind][column] = value

    return change


def fixed_gen(net):
    index = pp.create_gen(net, 22, 15, controllable=False, min_p_mw=0, max_p_mw=50, **LIMITS)
    net.gen.loc[4, "controllable"] = True
    pp.create_poly_cost(net, index, "gen", 5)


def piecewise(net):
    net.poly_cost = net.poly_cost.iloc[:1]
    pp.create_pwl_cost(net, 4, "gen", [[5, 30, 40], [30, 250, 70]])


CHANGES = {
    "shift": setting("trafo", shift_degree=2.0),
    "tap on the low side": setting("trafo", tap_side="lv", tap_pos=-4),
    "line out of service": setting("line", in_service=[True, False, True, True]),
    "transformer out of service": setting("trafo", in_service=False),
    "ideal phase shifter": setting(
        "trafo", tap_changer_type="Ideal", tap_step_percent=np.nan, tap_step_degree=0.5
    ),
    "no loading limit": setting("trafo", max_loading_percent=np.nan),
    "open bus switch": setting("switch", closed=False),
    "switch with impedance": setting("switch", z_ohm=8.0),
    "open line switch": lambda net: pp.create_switch(net, 21, 1, "l", closed=False),
    "open transformer switch": lambda net: pp.create_switch(net, 20, 0, "t", closed=False),
    "open winding": lambda net: pp.create_switch(net, 21, 0, "t3", closed=False),
    "impedance": lambda net: pp.create_impedance(net, 21, 23, 0.01, 0.05, 100),
    "shunt": lambda net: pp.create_shunt(net, 22, 1, p_mw=2, vn_kv=100, step=2, max_step=2),
    "ward": lambda net: pp.create_ward(net, 22, 3, 0, 2, 0),
    "extended ward": lambda net: pp.create_xward(net, 22, 3, 0, 2, 0, 1, 5, 1),
    "motor": lambda net: pp.create_motor(net, 30, 4, 0.9, efficiency_percent=80),
    "controllable sgen": controllable(pp.create_sgen, "sgen", 30),
    "controllable load": controllable(pp.create_load, "load", -90),
    "fixed gen": fixed_gen,
    "quadratic cost": setting("poly_cost", cp2_eur_per_mw2=0.05, cp0_eur=7.0),
    "piecewise cost": piecewise,
}


@pytest.mark.parametrize("change", CHANGES)
def test_cost(net, change, unchanged_cost):
    CHANGES[change](net)
    expected = own_cost(net)
    assert dc_opf_cost(load_grid(net)) == expected
    assert unchanged_cost != expected


@pytest.mark.parametrize("name", ["case9", "case30", "case39", "case118", "case300"])
def test_standard_cases(name):
    net = getattr(networks, name)()
    assert dc_opf_cost(load_grid(net)) == own_cost(net)


def test_names_are_kept_and_the_network_is_unchanged(net, template):
    grid = load_grid(net)
    assert grid.bus_ids.tolist() == [7, 3, 20, 21, 22, 23, 30, 31]
    assert grid.bus_names[:2] + grid.bus_names[-1:] == ("B7", "B3", "star trafo3w 0")
    assert grid.zones[1:3] == ("HV", "LV")
    assert grid.generator_names == ("Import", "Peaker")
    assert grid.branch_names[:2] == ("line 0", "ring")
    assert pp.toolbox.nets_equal(net, template)
    assert net._ppc is None
    assert dc_opf_cost(grid) == own_cost(net)


@pytest.mark.parametrize("dispatchable", [False, True])
def test_storage(net, dispatchable):
    options = {"controllable": dispatchable, "min_p_mw": -20, "max_p_mw": 20, **LIMITS}
    pp.create_poly_cost(
        net, pp.create_storage(net, 22, 8, 50, name="Dam", **options), "storage", -3
    )
    with pytest.warns(DataWarning, match="storage Dam"):
        assert dc_opf_cost(load_grid(net)) == own_cost(net)


@pytest.mark.parametrize(("start", "end", "mw"), [(7, 23, 30), (23, 7, -30)])
def test_dc_line_is_held_at_its_schedule(net, start, end, mw):
    scheduled = copy.deepcopy(net)
    pp.create_dcline(net, start, end, mw, 2, 0.4, 1, 1, max_p_mw=100)
    with pytest.warns(DataWarning, match="dcline 0 is held"):
        grid = load_grid(net)
    pp.create_load(scheduled, 7, 30)
    pp.create_load(scheduled, 23, -29)
    assert dc_opf_cost(grid) == own_cost(scheduled)


def test_unsupplied_and_dead_buses(net):
    pp.create_load(net, pp.create_bus(net, 110, index=50), 4)
    net.bus.loc[30, "in_service"] = False
    with pytest.warns(DataWarning, match="24 MW of load on isolated bus 30, 50"):
        assert dc_opf_cost(load_grid(net)) == own_cost(net)


def test_external_grid_without_limits(net):
    net.poly_cost["cp1_eur_per_mw"] = [60.0, 20.0]
    net.ext_grid["min_p_mw"] = -500.0
    expected = own_cost(net)  # rundcopp does not converge with its own stand-in of 1e9 MW
    net.ext_grid = net.ext_grid.drop(columns=["min_p_mw", "max_p_mw"])
    with pytest.warns(DataWarning, match="Import may draw without limit"):
        assert dc_opf_cost(load_grid(net)) == expected


@pytest.mark.filterwarnings("ignore::skopf.exceptions.DataWarning")
@pytest.mark.parametrize("name", ["example_multivoltage", "create_cigre_network_hv"])
def test_flows_in_networks_without_costs(name):
    net = getattr(networks, name)()
    grid = load_grid(net, costs=1)
    pp.rundcpp(net)
    dispatch = np.r_[net.res_ext_grid.p_mw, net.res_gen.p_mw]
    supply = np.bincount(grid.generator_bus, dispatch, grid.n_buses)
    flows = grid.network.flows((supply - grid.load - grid.fixed_load)[None])[0]
    expected = dict(zip(net.line.name, net.res_line.p_from_mw, strict=True))
    for line, flow in zip(grid.branch_names, flows, strict=True):
        assert flow == pytest.approx(expected.pop(line, flow), abs=1e-6)
    assert not any(abs(flow) > 1e-6 for flow in expected.values())


def test_missing_costs(net):
    net.poly_cost = net.poly_cost.iloc[1:]
    with pytest.warns(DataWarning, match="Import has no cost"):
        assert dc_opf_cost(load_grid(net)) == own_cost(net)
    load_grid(net, costs={"Import": 20})
    net.poly_cost = net.poly_cost.iloc[:0]
    with pytest.raises(ValueError, match="no generator costs"):
        load_grid(net)


def exported(net, folder, **options):
    from pandapower.converter.pandamodels.to_pm import convert_pp_to_pm

    convert_pp_to_pm(copy.deepcopy(net), str(folder / "export.json"), **options)
    return folder / "export.json"


def saved(net, folder):
    pp.to_json(net, str(folder / "town.json"))
    return folder / "town.json"


def flexible_load(**cost):
    def add(net):
        index = pp.create_load(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=30, **LIMITS)
        create = pp.create_pwl_cost if "points" in cost else pp.create_poly_cost
        create(net, index, "load", **cost)

    return add


def battery(net):
    options = {"controllable": True, "min_p_mw": -30, "max_p_mw": 30, **LIMITS}
    index = pp.create_storage(net, 1, 0, 100, **options)
    pp.create_poly_cost(net, index, "storage", 0, cp2_eur_per_mw2=1)


@pytest.mark.parametrize("through_export", [False, True])
@pytest.mark.parametrize(
    ("add", "cost"),
    [
        (flexible_load(cp1_eur_per_mw=-60, cp0_eur=100), 2300),
        (flexible_load(cp1_eur_per_mw=-60, cp2_eur_per_mw2=1), 2700),
        (flexible_load(points=[[0, 10, -90], [10, 30, -30]]), 2300),
        (battery, 2400),
    ],
)
def test_costs_of_consumers_count_as_entered(add, cost, through_export, tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    add_line(net, 0, 1, 10, 2)
    pp.create_load(net, 1, 70, controllable=False)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=200, **LIMITS)
    pp.create_poly_cost(net, 0, "ext_grid", 40)
    add(net)
    with pytest.warns(DataWarning, match="as it was entered, though rundcopp"):
        grid = load_grid(exported(net, tmp_path) if through_export else net)
    assert dc_opf_cost(grid) == pytest.approx(cost)


def test_asymmetric_loads_count_as_in_a_power_flow(net):
    balanced = copy.deepcopy(net)
    pp.create_load(balanced, 22, 6)
    pp.create_asymmetric_load(net, 22, 1, 2, 3)
    assert dc_opf_cost(load_grid(net)) == own_cost(balanced)


def test_ratings(net):
    ratings = load_grid(net).ratings
    assert ratings[4].tolist() == [60, 0, 0]
    assert not ratings[:, 1:].any()


@pytest.mark.parametrize(
    "change", ["shift", "shunt", "ward", "controllable load", "piecewise cost"]
)
def test_export_for_powermodels(net, change, tmp_path):
    CHANGES[change](net)
    grid, source = load_grid(exported(net, tmp_path)), load_grid(net)
    assert dc_opf_cost(grid) == own_cost(net)
    assert grid.load.sum() == pytest.approx(source.load.sum())
    np.testing.assert_allclose(grid.ratings, source.ratings[:-1])  # the export fuses the switch
    np.testing.assert_allclose(grid.reactance, source.reactance[:-1])


def test_export_of_a_dc_line(net, tmp_path):
    pp.create_dcline(net, 7, 23, 30, 2, 0.4, 1, 1, max_p_mw=100)
    with pytest.warns(DataWarning, match="G3 and G4 may be the ends of a DC line"):
        load_grid(exported(net, tmp_path))


def test_export_with_current_ratings_and_a_dead_bus(net, tmp_path):
    pp.create_load(net, pp.create_bus(net, 110, index=50), 4)
    with pytest.warns(DataWarning, match="on an isolated bus"):
        grid = load_grid(exported(net, tmp_path, opf_flow_lim="I"))
    assert dc_opf_cost(grid) == own_cost(net)


@pytest.mark.parametrize("change", ["shift", "piecewise cost", "open winding"])
def test_saved_network(net, change, tmp_path):
    CHANGES[change](net)
    grid = load_grid(saved(net, tmp_path))
    assert_same_numbers(grid, load_grid(net))
    assert grid.generator_names == ("Import", "Peaker")


def test_saved_network_imports_no_module_that_it_names(net, tmp_path, monkeypatch):
    (tmp_path / "my_controllers.py").write_text("class Mine: ...")
    monkeypatch.syspath_prepend(tmp_path)
    mine = {"_module": "my_controllers", "_class": "Mine", "_object": "{}"}
    pp.control.ConstControl(net, "load", "p_mw", 0)
    net.load["model"] = [mine] * len(net.load)
    data = json.loads((path := saved(net, tmp_path)).read_text())
    data["_object"]["extra"] = mine
    path.write_text(json.dumps(data))
    assert_same_numbers(load_grid(path), load_grid(net))
    assert "my_controllers" not in sys.modules


def test_damaged_saved_network(net, tmp_path):
    data = json.loads((path := saved(net, tmp_path)).read_text())
    data["_object"]["bus"]["_object"] = "{"
    path.write_text(json.dumps(data))
    with pytest.raises(ValueError, match=r"town\.json: pandapower.from_json cannot open"):
        load_grid(path)


@pytest.mark.parametrize(("kind", "name"), [("line", "line 0"), ("trafo", "trafo 0")])
def test_one_of_parallel_circuits_trips(template, kind, name):
    net = copy.deepcopy(template)
    net[kind].loc[0, "parallel"] = 3
    grid = load_grid(net).with_security(name)
    net[kind].loc[0, "parallel"] = 2
    after = grid.network.without(grid.branch_names.index(name))
    assert_flows_of_rundcpp(net, grid, after)
    limits = after.derated(grid.flow_max, np.inf)
    np.testing.assert_allclose(limits, load_grid(net).flow_max)


def test_a_three_winding_transformer_trips_whole(template):
    net = copy.deepcopy(template)
    assert "trafo3w 0 hv" in load_grid(net).with_security().skipped_outages
    pp.create_transformer(net, 23, 30, "40 MVA 110/20 kV")
    net.trafo["shift_degree"] = 0.0
    grid = load_grid(net).with_security()
    assert [name for name in grid.secured_outages if "3w" in name] == ["trafo3w 0 hv"]
    net.trafo3w["in_service"] = False
    after = grid.network.without(grid.branch_names.index("trafo3w 0 hv"))
    assert_flows_of_rundcpp(net, grid, after)


def assert_flows_of_rundcpp(net, grid, network):
    injections = -grid.load - grid.fixed_load
    injections[grid.generator_bus[1]] += net.gen.p_mw.item()
    pp.rundcpp(net)
    flows = network.flows(injections[None])[0]
    np.testing.assert_allclose(flows[: len(net.line)], net.res_line.p_from_mw, atol=1e-6)


@pytest.mark.parametrize("column", ["max_loading_percent_nminus1", "max_loading_nminus1_percent"])
def test_the_loading_after_an_outage_is_rating_b(template, column):
    net = copy.deepcopy(template)
    net.line[column] = [135, np.nan, 108, 90]
    net.trafo[column], net.trafo3w[column] = 120, 110
    normal, higher, _ = load_grid(net).ratings[:8].T
    np.testing.assert_allclose(higher / normal, [1.5, 0, 1.2, 1, 2, 1.1, 1.1, 1.1])
    del net.trafo["max_loading_percent"]
    assert load_grid(net).ratings[4].tolist() == [0, 120, 0]
