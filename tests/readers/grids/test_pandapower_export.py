"""PowerModels data as pandapower writes it. ``test_pandapower`` checks it against real exports."""

import json

import numpy as np
import pytest

from skopf import load_grid
from skopf.exceptions import DataWarning
from tests.readers.grids.six_bus import dc_opf_cost, load_text

SIXTY_DEGREES = np.pi / 3


def export(gen=(), branch=(), **changes):
    """70 MW of load, and an external grid of 200 MW at 40 $/MWh, on a base of 100 MVA."""
    unit = {"gen_bus": 1, "pmin": -1e-8, "pmax": 200.00000001, "model": 2, "cost": [0, 40.0, 0.0]}
    line = {"f_bus": 1, "t_bus": 2, "br_x": 3e-4, "rate_a": 381.0, "rate_b": 0.0, "rate_c": 0.0}
    return {
        "baseMVA": 100,
        "per_unit": True,
        "pm_model": "ACPPowerModel",
        "pm_solver": "ipopt",
        "user_defined_params": {},
        "bus": {"1": {"bus_i": 1, "bus_type": 3}, "2": {"bus_i": 2}},
        "load": {"1": {"load_bus": 2, "pd": 70.0, "status": 1}},
        "gen": {"1": unit | dict(gen)},
        "branch": {"1": line | {"angmin": -SIXTY_DEGREES, "angmax": SIXTY_DEGREES} | dict(branch)},
    } | changes


def test_powers_are_in_mw(tmp_path):
    grid = load_text(tmp_path, json.dumps(export()), ".json")
    assert grid.load.tolist() == [0, 70]
    assert (grid.pmin[0], grid.pmax[0], grid.flow_max[0]) == (0, 200, 381)
    assert dc_opf_cost(grid) == pytest.approx(70 * 40)


def test_impedances_and_shunts_before_and_since_2_11():
    new = export(shunt={"1": {"shunt_bus": 2, "gs": 0.02}})
    old = export(shunt={"1": {"shunt_bus": 2, "gs": 2.0}}, branch={"br_x": 0.03})
    del old["user_defined_params"]
    for grid in map(load_grid, (old, new)):
        assert (grid.reactance[0], grid.fixed_load[1]) == pytest.approx((3e-4, 2))


@pytest.mark.parametrize(("mark", "mw"), [({"per_unit": False}, 70), ({"source_units": "x"}, 7000)])
def test_data_whose_units_are_as_declared(mark, mw):
    grid = load_grid(export(**mark))
    assert (grid.load[1], grid.reactance[0]) == pytest.approx((mw, 3e-6))


def test_filler_ratings_of_pandapower_2():
    fillers = {"rate_b": 250.0, "rate_c": 250.0}
    assert load_grid(export(branch=fillers)).ratings.tolist() == [[381, 0, 0]]
    with pytest.warns(DataWarning, match="branch 1 is limited to 250 MW"):
        load_grid(export(branch=fillers | {"rate_a": 250.0}))


def test_filler_angle_limits_do_not_forbid_a_vector_group():
    grid = load_grid(export(branch={"shift": np.deg2rad(150)}))
    assert (grid.flow_min[0], grid.flow_max[0]) == (-381, 381)


def test_filler_power_limits():
    with pytest.warns(DataWarning, match="G1 may draw without limit"):
        grid = load_grid(export(gen={"pmin": -1e9, "pmax": 1e9}))
    assert (grid.pmin[0], grid.pmax[0]) == (-1000, np.inf)


def test_filler_costs():
    data = export(gen={"cost": [0, 1.0, 0.0]})
    with pytest.warns(DataWarning, match=r"every generator costs 1 \$/MWh"):
        load_grid(data)
    assert dc_opf_cost(load_grid(data, costs=40)) == pytest.approx(2800)


def test_generator_that_only_draws_keeps_its_convex_cost():
    grid = load_grid(export(gen={"pmin": -30, "pmax": 0, "cost": [1, 60, 5]}))
    assert grid.costs(np.array([-10.0])).tolist() == [100 - 600 + 5]


def test_time_series_are_named():
    with pytest.warns(DataWarning, match="time series are dropped"):
        load_grid(export(time_series={"load": {}, "from_time_step": 1}))
