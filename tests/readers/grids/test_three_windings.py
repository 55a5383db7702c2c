"""Every source that marks a three-winding transformer gives one that trips whole."""

import pytest

from skopf import load_grid
from tests.readers.grids.six_bus import branch, bus, dc_opf_cost, gen, load_text, price
from tests.readers.grids.test_powermodels import load_json

# Without the transformer, line 1-3 takes two thirds of what bus 1 sends, and is rated 80 MW.
WHOLE, ONE_WINDING = 120 * 20 + 20 * 50, 3000
LINES = [(1, 2, 0.1, 200), (2, 3, 0.1, 200), (1, 3, 0.1, 80)]
BRANCHES = LINES + [(end, 11, 0.05, 200) for end in (1, 2, 3)]


def raw(status):
    return "\n".join([
        "0, 100.0, 33", "", "", "1,'ONE',230,3", "2,'TWO',230,1", "3,'THREE',230,2", "0",
        "3,'1',1,1,1,140", "0", "0",
        *(f"{at},'1',0,0,9,-9,1,0,100,0,1,0,0,1,1,100,200,0" for at in (1, 3)), "0",
        *(f"{a},{b},'1',0,{x},0,{rating},0,0,0,0,0,0,1" for a, b, x, rating in LINES), "0",
        f"1,2,3,'1',1,1,1,0,0,2,'T',{status}", "0,0.1,100,0,0.1,100,0,0.1,100",
        *["1,0,0,200,0,0"] * 3, "0", "Q",
    ])  # fmt: skip


@pytest.mark.parametrize(("status", "first"), [(1, "1-11"), (2, "1-11"), (4, "2-11")])
def test_psse(tmp_path, status, first):
    grid = load_text(tmp_path, raw(status), ".raw", costs=[20, 50]).with_security()
    assert grid.secured_outages == ("1-2", "2-3", "1-3", first)
    assert dc_opf_cost(grid.with_security(first)) == pytest.approx(WHOLE)
    assert status != 1 or dc_opf_cost(grid) == pytest.approx(WHOLE)


@pytest.mark.parametrize("name", ["STR_PT_XF_1 ", "STAR_POINT_XFMR_1", "starbus_1_2_3_1", "Star 1"])
def test_matpower_names_the_star_points_that_it_adds(name):
    case = {
        "baseMVA": 100,
        "bus": [bus(1, kind=3), bus(2), bus(3, 140), bus(11)],
        "bus_name": ["ONE", "TWO", "THREE", name],
        "gen": [gen(1, 200), gen(3, 200)],
        "gencost": [price(20), price(50)],
        "branch": [branch(*row) for row in BRANCHES],
    }
    cost = dc_opf_cost(load_grid(case).with_security())
    assert cost == pytest.approx(ONE_WINDING if name == "Star 1" else WHOLE)


def test_powermodels(tmp_path):
    buses = {str(i): {"bus_i": i, "source_id": ["bus", i]} for i in (1, 2, 3)}
    buses["11"] = {"bus_i": 11, "source_id": ["transformer", 11, "T", 1, 2, 3, "1 "]}
    fields = ("f_bus", "t_bus", "br_x", "rate_a")
    data = {
        "baseMVA": 100,
        "per_unit": False,
        "bus": buses,
        "load": {"1": {"load_bus": 3, "pd": 140}},
        "gen": {str(at): {"gen_bus": at, "pmin": 0, "pmax": 200} for at in (1, 3)},
        "branch": {str(i): dict(zip(fields, row, strict=True)) for i, row in enumerate(BRANCHES)},
    }
    grid = load_json(tmp_path, data, costs=[20, 50])
    assert dc_opf_cost(grid.with_security()) == pytest.approx(WHOLE)
