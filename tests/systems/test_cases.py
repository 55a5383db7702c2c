"""A case that load_grid reads is a system of one period, with its start and stop costs."""

import json

import numpy as np
import pytest

import skopf
from skopf.exceptions import DataWarning


def case(**changes):
    """G2 is out of service, and G3 on an isolated bus. The last four costs are for Mvar."""
    places = ((1, 1), (1, 0), (3, 1), (2, 1))
    events = ((500, 20), (1, 1), (2, 2), (90, 0), *[(7, 7)] * 4)
    return {
        "baseMVA": 100,
        "bus": [[1, 3, 0, 0, 0, 0, 1], [2, 1, 70, 0, 0, 0, 1], [3, 4, 0, 0, 0, 0, 1]],
        "gen": [[bus, 0, 0, 0, 0, 1, 100, status, 100, 10] for bus, status in places],
        "branch": [[1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, 1]],
        "gencost": [[2, *costs, 2, 30, 100] for costs in events],
    } | changes


def test_start_and_stop_costs_follow_the_generators_in_service(tmp_path):
    (path := tmp_path / "grid.json").write_text(json.dumps(case()))
    for source in (case(), path):
        with pytest.warns(DataWarning, match="G3, on an isolated bus"):
            system, grid = skopf.load_system(source), skopf.load_grid(source)
        rules = system.options["commitment"]
        assert rules.startup_cost == {"G1": 500, "G4": 90}
        assert rules.shutdown_cost == {"G1": 20, "G4": 0}
        assert system.grid == grid and system.forecasts.to_dict("list") == {1: [0], 2: [70]}


def test_a_named_case():
    system = skopf.load_system("case24_ieee_rts")
    assert system.grid == skopf.load_grid("case24_ieee_rts")
    assert set(system.options["commitment"].startup_cost.values()) == {1500}
    with pytest.raises(FileNotFoundError, match="Did you mean 'pglib_opf_case118_ieee'"):
        skopf.load_system("case118")


def test_powermodels_start_costs_are_not_per_unit():
    unit = {"gen_bus": 1, "pmin": 0.1, "pmax": 1, "model": 2, "cost": [3000, 0], "startup": 250}
    data = {"baseMVA": 100, "per_unit": True, "bus": {"1": {"bus_i": 1, "pd": 0.5}}}
    rules = skopf.load_system(data | {"gen": {"1": unit}}).options["commitment"]
    assert (rules.startup_cost, rules.shutdown_cost) == ({"G1": 250}, {"G1": 0})


def test_an_unlimited_unit_never_stops():
    data = case()
    data["gen"][0][8] = np.inf
    with pytest.warns(DataWarning, match="G1 has no pmax, and so never stops"):
        assert skopf.load_system(data).options["commitment"].must_run == ["G1"]


@pytest.mark.parametrize("cost", [-5, np.nan, np.inf])
def test_a_faulty_start_cost_is_refused(cost):
    with pytest.raises(ValueError, match=f"startup cost of generator G1 is {cost}"):
        skopf.load_system(case(gencost=[[2, cost, 0, 2, 30, 0]] * 4))
