"""``load_grid``: sources, MATPOWER's conventions, supplied costs and limits."""

import copy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from skopf import _limits, load_grid
from skopf.exceptions import DataWarning
from tests.readers.grids.six_bus import (
    assert_same_numbers,
    branch,
    bus,
    case,
    dc_opf_cost,
    dcline,
    gen,
    load_text,
    m_text,
    price,
)


def prices(grid):
    return grid.costs.marginal(grid.pmax).tolist()


@pytest.mark.parametrize(
    ("name", "full"),
    [
        ("pglib_opf_case5_pjm", "pglib_opf_case5_pjm"),
        ("Case5_PJM", "pglib_opf_case5_pjm"),
        ("case5_pjm__api", "pglib_opf_case5_pjm__api"),
        ("pglib_opf_case5_pjm__sad", "pglib_opf_case5_pjm__sad"),
    ],
)
def test_pglib_names(name, full):
    assert load_grid(name).name == full


def test_pglib_limits_are_no_placeholders():
    assert load_grid("case8387_pegase").pmin.min() == -9999


def test_zero_reactance_in_pglib():
    assert (load_grid("case1803_snem").reactance == 0).any()


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        ("case118", ValueError, "Did you mean 'pglib_opf_case118_ieee'"),
        ("ieee118", ValueError, "Did you mean 'pglib_opf_case118_ieee'"),
        ("pglib_opf_case181_ieee", ValueError, "pglib_opf_case118_ieee"),
        ("", ValueError, "neither a PGLib case nor a file"),
        ("grids/mine.m", FileNotFoundError, "There is no file"),
        (Path("mine"), FileNotFoundError, "There is no file"),
        ("pglib_opf_case5_pjm.m", FileNotFoundError, "pass 'pglib_opf_case5_pjm'"),
        (".", ValueError, "is a folder"),
        (__file__, ValueError, r"reads MATPOWER \.m"),
        (m_text(), ValueError, "not its text"),
        (118, TypeError, "not int"),
        ({"bus": []}, ValueError, "no baseMVA, gen, branch"),
    ],
    ids=range(12),
)
def test_unknown_sources(source, error, message):
    with pytest.raises(error, match=message):
        load_grid(source)


def test_dict_is_left_unchanged():
    tables = {key: np.array(value) for key, value in case(dcline=[dcline(1, 6, 10)]).items()}
    before = copy.deepcopy(tables)
    load_grid(tables)
    np.testing.assert_equal(tables, before)


@pytest.mark.parametrize(
    ("x", "shift", "angles", "degrees"),
    [
        (0.1, 0, (0, 0), (-np.inf, np.inf)),
        (0.1, 0, (-360, 360), (-np.inf, np.inf)),
        (0.1, 0, (0, 5), (0, 5)),
        (0.1, 0, (-360, 0), (-np.inf, 0)),
        (0.1, 2, (-3, 5), (-5, 3)),
        (-0.1, 2, (-3, 5), (-3, 5)),
        (-0.1, 0, (-3, 400), (-np.inf, 3)),
        (0, 0, (0, 30), (-np.inf, np.inf)),
    ],
)
def test_angle_limits_become_flow_limits(x, shift, angles, degrees):
    grid = load_grid(case(branch={0: branch(1, 2, x, 0, shift=shift, angles=angles)}))
    np.testing.assert_allclose([grid.flow_min[0], grid.flow_max[0]], np.deg2rad(degrees) * 1000)


def test_dc_lines_and_shunts_are_fixed_load():
    lines = [dcline(1, 6, 50, loss0=1, loss1=0.02), dcline(2, 3, 30, status=0)]
    grid = load_grid(case(dcline=lines, bus={3: bus(4, 90, gs=7)}))
    assert grid.fixed_load.tolist() == [50, 0, 0, 7, 0, -48]
    assert grid.load.tolist() == [0, 0, 88, 90, 105, 117]


def test_names_and_zones():
    grid = load_grid(case(gen={1: gen(2, 150, status=0)}, bus={5: bus(6, 117, area=12)}))
    assert grid.generator_names == ("G1", "G3")
    assert grid.zones == ("1",) * 5 + ("12",)


def test_everything_left_out_is_in_one_warning():
    tables = case(
        bus=[bus(7, kind=4), bus(8, 3)], branch=[branch(6, 7, 0.1)], dcline=[dcline(1, 7, 5)]
    )
    with pytest.warns(DataWarning) as caught:
        load_grid(tables | {"reserves": {"req": 10}})
    (warning,) = caught
    for part in ("zonal reserves", "branch 6-7", "DC line 1-7", "load on bus 8"):
        assert part in str(warning.message)


def test_ratings():
    tables = case(branch={2: branch(2, 4, 0.17, status=0)})
    tables["branch"][0][5:8] = 0, 300, 350
    tables["branch"][1][5:8] = 120, np.inf, np.nan
    tables["branch"][3][5:8] = 250, -1, 260
    assert load_grid(tables).ratings[:3].tolist() == [[0, 300, 350], [120, 0, 0], [250, 0, 260]]


@pytest.mark.parametrize(
    ("load", "message"),
    [(0, "no load.*no uncertainty.*80 MW.*generator G2"), (5, "grid: most demand.*generator G2")],
)
def test_load_as_a_negative_generator(load, message):
    tables = case() | {
        "bus": [bus(1, kind=3), bus(2, load)],
        "gen": [gen(1, 200), gen(2, 0, -80)],
        "branch": [branch(1, 2, 0.1)],
        "gencost": [price(20), price(500)],
    }
    with pytest.warns(DataWarning, match=message):
        assert load_grid(tables).pmin.tolist() == [0, -80]


def test_psse_placeholder_in_a_converted_case():
    with pytest.warns(DataWarning, match="generator G2 may draw 9,999 MW"):
        assert load_grid(case(gen={1: gen(2, 9999, -9999)})).pmin[1] == -9999


def test_two_reference_buses_are_not_held_at_one_angle():
    tables = case() | {
        "bus": [bus(1, kind=3), bus(2, 100), bus(3, kind=3)],
        "gen": [gen(1, 200), gen(3, 200)],
        "branch": [branch(1, 2, 0.1), branch(2, 3, 0.1)],
        "gencost": [price(10), price(30)],
    }
    assert dc_opf_cost(load_grid(tables)) == pytest.approx(1000)


@pytest.mark.parametrize(
    ("file", "source", "message"),
    [
        ("net.json", "net.json", "pip install pandapower"),
        ("net.nc", "net.nc", "pip install pypsa"),
        ("buses.csv", ".", "pip install pypsa"),
        ("buses.csv", "buses.csv", "pass its folder"),
        ("net.p", "net.p", "pandapower.from_pickle"),
        ("net.h5", "net.h5", "pypsa.Network"),
    ],
)
def test_saved_networks_that_cannot_be_opened(file, source, message, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    monkeypatch.setitem(sys.modules, "pypsa", None)
    (tmp_path / file).write_text('{"_class": "pandapowerNet"}')
    with pytest.raises(ValueError, match=message):
        load_grid(tmp_path / source)


def test_solved_version_1_case_has_no_angle_limits():
    tables = case() | {"version": "1"}
    tables["branch"] = [[*row[:11], 1.0, 2.0, 3.0, 4.0] for row in tables["branch"]]
    assert_same_numbers(load_grid(tables), load_grid(case()))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (case(gen={1: gen(9, 150)}), "Row 2 of the gen table refers to bus 9"),
        (case(bus=[bus(3, kind=4)]), "Bus 3 appears 2 times"),
        (case(bus=[bus(7.5)]), "Row 7 of the bus table.*whole number"),
        (case(bus=[bus(7, kind=0)]), "bus type"),
        (case(bus={2: bus(3, np.nan)}), "load of bus 3 is nan"),
        (case(gen={1: gen(2, 10, 20)}), "G2 has pmin > pmax"),
        (case(gen={1: gen(2, 10, status=np.nan)}), "status"),
        (case(branch={0: branch(1, 2, 0.1, -5)}), "rating"),
        (case(branch={0: branch(1, 2, 0.1, angles=(np.nan, 5))}), "branch 1-2 is nan"),
        (case(branch={0: branch(1, 2, 0, angles=(2, 5))}), "no flow can meet"),
        (case(gencost=[price(1)]), "4 rows for 3 generators"),
        (case(gencost={0: [1, 0, 0, 3, 0, 0, 100, 3000, 400, 4000]}), "G1 is concave"),
        (case(gencost={0: [2, 0, 0, 3, 1, 2], 1: [2, 0, 0, 3, 0, 1, 0]}), "G1"),
        (case() | {"baseMVA": 0}, "baseMVA must be positive"),
        (case() | {"gen": [[1, 0, 0]]}, "at least 10 columns"),
        (case() | {"gen": []}, "no generator in service"),
        (case() | {"bus": "bus"}, "bus must hold numbers"),
    ],
)
def test_faulty_tables(tables, message):
    with pytest.raises(ValueError, match=message):
        load_grid(tables)


def test_curve_that_is_concave_by_rounding():
    grid = load_grid(case(gencost={0: [1, 0, 0, 3, 0, 0, 133.33, 1866.67, 400, 5600]}))
    assert prices(grid)[0] == pytest.approx(14)


def test_reactive_costs_are_skipped():
    assert prices(load_grid(case(gencost=[price(99)] * 3))) == [14, 26, 44]


@pytest.mark.parametrize(
    ("costs", "expected"),
    [
        (30, [30, 30]),
        ([1, 3], [1, 3]),
        (np.array([1, 2, 3]), [1, 3]),
        ([[2, 0, 0, 3, 0.5, 1, 0], 3], [401, 3]),
        ({"G3": 3}, [14, 3]),
        ({"G1": [1, 0, 0, 2, 0, 0, 400, 800], "G2": 9}, [2, 44]),
        (pd.Series({"G3": 3, "G1": 1}), [1, 3]),
        (pd.Series([1, 3]), [1, 3]),
    ],
)
def test_supplied_costs(costs, expected):
    assert prices(load_grid(case(gen={1: gen(2, 150, status=0)}), costs=costs)) == expected


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        (None, r"no generator costs.*costs=30\.0"),
        ({"G1": 1}, "no cost for generator G2, G3"),
        ({"G9": 1}, "'G9', which is not a generator"),
        (pd.Series([1, 2, 3], index=[2, 1, 0]), "'2', which is not a generator"),
        ([1, 2], "has 2 entries.*3 generators"),
        ([1, np.nan, 3], "G2.*NaN"),
        ("cheap", "A cost must be"),
        ([[0.1, 20, 0]] * 3, "A cost must be"),
    ],
)
def test_missing_or_faulty_costs(costs, message):
    with pytest.raises(ValueError, match=message):
        load_grid(case() | {"gencost": None}, costs=costs)


@pytest.mark.parametrize("struct", ["mpc", "other", None])
def test_mat_file(struct, tmp_path):
    tables = case() | {"gen": [gen(1, 400)], "gencost": [price(14)]}
    names = {"bus_name": np.array(list("ABCDEF"), dtype=object)}
    savemat(tmp_path / "small.mat", {struct: tables | names} if struct else tables)
    grid = load_grid(tmp_path / "small.mat")
    assert_same_numbers(grid, load_grid(tables))
    assert grid.bus_names == tuple("ABCDEF" if struct else "123456")


def test_faulty_mat_files(tmp_path):
    savemat(tmp_path / "two.mat", {"a": case(), "b": case()})
    with pytest.raises(ValueError, match=r"several cases \(a, b\)"):
        load_grid(tmp_path / "two.mat")
    with pytest.raises(ValueError, match="not a readable MAT-file"):
        load_text(tmp_path, (tmp_path / "two.mat").read_bytes()[:400], ".mat")
    with pytest.raises(ValueError, match="'-v7'"):
        load_text(tmp_path, b"MATLAB 7.3".ljust(124) + b"\0\2IM".ljust(400), ".mat")


@pytest.mark.parametrize("compressed", [False, True])
def test_mat_file_is_sized_up_before_it_is_unpacked(compressed, tmp_path, monkeypatch):
    tables = case() | {"x": np.zeros(100_000)}
    savemat(tmp_path / "big.mat", {"mpc": tables}, do_compression=compressed)
    monkeypatch.setattr(_limits, "MAX_FILE_BYTES", 100_000)
    with pytest.raises(ValueError, match="up to 100,000"):
        load_grid(tmp_path / "big.mat")


@pytest.mark.parametrize("suffix", [".m", ".mat", ".raw", ".json"])
def test_empty_file(suffix, tmp_path):
    with pytest.raises(ValueError, match=rf"small\{suffix}: .*(empty|not a readable)"):
        load_text(tmp_path, "", suffix)


def test_file_past_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_FILE_BYTES", 100)
    with pytest.raises(ValueError, match="files of up to 100"):
        load_text(tmp_path, m_text())


def test_buses_are_counted_before_they_are_read(tmp_path):
    text = "mpc.bus = [\n" + "unread;\n" * (_limits.MAX_BUSES + 1) + "];"
    with pytest.raises(ValueError, match="250,001 buses"):
        load_text(tmp_path, text)
