"""PowerModels JSON files."""

import json

import numpy as np
import pytest

from skopf import load_grid
from skopf.exceptions import DataWarning
from skopf.readers.grids.pglib import find_pglib_case
from tests.readers.grids.six_bus import assert_same_numbers, case, load_text


def network(per_unit=True):
    mw, angle = (100, np.pi / 180) if per_unit else (1, 1)
    line = {"f_bus": 1, "t_bus": 2, "br_x": 0.1, "shift": 3 * angle, "angmax": 6 * angle}
    return {
        "baseMVA": 100,
        "per_unit": per_unit,
        "bus": {"10": {"bus_i": 10}, "2": {"bus_i": 2, "name": "Town"}, "1": {"bus_i": 1}},
        "load": {
            "1": {"load_bus": 2, "pd": 50 / mw, "status": 1},
            "2": {"load_bus": 2, "pd": 99 / mw, "status": 0},
        },
        "shunt": {"1": {"shunt_bus": 10, "gs": 2 / mw}},
        "gen": {
            "7": {"gen_bus": 1, "pmin": 0, "pmax": None, "model": 2, "cost": [mw**2, 20 * mw, 5]},
            "9": {"gen_bus": 2, "pmin": 0, "pmax": 1, "model": 1, "cost": [0, 0, 10 / mw, 300]},
        },
        "branch": {"1": line | {"rate_a": 80 / mw, "rate_c": 95 / mw}},
        "switch": {
            "1": {"f_bus": 2, "t_bus": 10, "state": 1, "thermal_rating": 40 / mw},
            "2": {"f_bus": 1, "t_bus": 10, "state": 0},
        },
        "dcline": {"1": {"f_bus": 1, "t_bus": 2, "pf": 10 / mw, "loss0": 1 / mw, "loss1": 0.1}},
        "storage": {},
    }


def load_json(folder, data, **options):
    return load_text(folder, json.dumps(data), ".json", **options)


@pytest.mark.parametrize("per_unit", [True, False])
def test_units_and_order(per_unit, tmp_path):
    grid = load_json(tmp_path, network(per_unit))
    assert grid.bus_names == ("1", "Town", "10")
    assert grid.generator_names == ("G7", "G9")
    assert grid.pmax[0] == np.inf
    np.testing.assert_allclose(grid.load, [0, 50, 0])
    np.testing.assert_allclose(grid.fixed_load, [10, -8, 2])
    np.testing.assert_allclose(grid.costs(np.array([10, 1])), [305, 30])
    np.testing.assert_allclose(grid.reactance, [0.001, 0])
    np.testing.assert_allclose(grid.ratings, [[80, 0, 95], [40, 0, 0]])
    np.testing.assert_allclose(grid.flow_min, [-80, -40])
    np.testing.assert_allclose(grid.flow_max, [np.deg2rad(3) * 1000, 40])


def test_one_missing_cost_leaves_the_others(tmp_path):
    data = network()
    del data["gen"]["9"]["cost"]
    with pytest.raises(ValueError, match="no cost for generator G9"):
        load_json(tmp_path, data)
    grid = load_json(tmp_path, data, costs={"G9": 2})
    np.testing.assert_allclose(grid.costs(np.array([10, 1])), [305, 2])


def test_storage_is_named(tmp_path):
    with pytest.warns(DataWarning, match="storage 4 is dropped"):
        load_json(tmp_path, network() | {"storage": {"4": {"status": 1}, "5": {"status": 0}}})


def test_placeholders_of_a_converted_raw_file(tmp_path):
    data = network() | {"source_type": "pti"}
    for unit in data["gen"].values():
        unit |= {"pmin": -99.99, "pmax": 99.99, "model": 2, "cost": [100.0, 0.0]}
    with pytest.warns(DataWarning, match=r"G7, G9 has no PB.*no PT.*costs 1 \$/MWh"):
        assert load_json(tmp_path, data).pmin.tolist() == [0, 0]


def test_matpower_tables_as_json(tmp_path):
    assert_same_numbers(load_json(tmp_path, case()), load_grid(case()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"bus": {', "Line 2 is not valid JSON"),
        ('{"bus": {"1": {}, "1": {}}}', "'1' appears more than once"),
        ('{"elements": {"bus": {}}, "system": {"baseMVA": 100}}', "Egret.*Pass the MATPOWER"),
        ('{"network": {"caseid": {}}}', "RAWX"),
        ('{"solution": {}, "objective": 1}', "result, not a network"),
        ('{"nodes": [], "edges": []}', "not PowerModels.*keys are: nodes, edges"),
        ("[1, 2]", "not a case"),
        ('{"multinetwork": true}', "several networks"),
        (json.dumps(network() | {"per_unit": None}), "per_unit must be"),
        (json.dumps(network()).replace('"br_x"', '"x"'), "branch 1 has no br_x"),
        (json.dumps(network()).replace("0.5", '"0,5"'), "pd of load 1 is '0,5'"),
        (json.dumps(network()).replace('"shunt_bus": 10', '"shunt_bus": 4'), "on bus 4"),
    ],
    ids=range(12),
)
def test_faulty_files(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        load_text(tmp_path, text, ".json")


@pytest.mark.parametrize("name", ["case24_ieee_rts__sad", "case300_ieee"])
def test_files_from_an_independent_writer(name, tmp_path):
    powerio, path = pytest.importorskip("powerio"), find_pglib_case(name)
    text = powerio.emit(powerio.parse(str(path)), "powermodels-json").text
    assert_same_numbers(load_text(tmp_path, text, ".json"), load_grid(path))
