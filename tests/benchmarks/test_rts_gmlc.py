import csv

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("dispatches_data.packages.rts_gmlc")

from benchmarks.rts_gmlc import DATA, load_rts_gmlc, rts_gmlc_battery, rts_gmlc_outages


@pytest.fixture(scope="module")
def system():
    return load_rts_gmlc()


def source(name, n_rows):
    """A series' first rows by column, read without pandas."""
    with (DATA / "timeseries_data_files" / name).open() as file:
        names = next(csv.reader(file))
        return dict(
            zip(names[4:], np.loadtxt(file, delimiter=",", max_rows=n_rows).T[4:], strict=True)
        )


def test_grid(system):
    grid = system[0]
    assert (grid.n_buses, grid.n_generators, grid.n_branches) == (73, 73, 120)
    assert (grid.load.sum(), grid.pmax.sum(), grid.pmin.max()) == (8550, 8076, 0)
    scheduled = dict(zip(grid.bus_ids.tolist(), grid.fixed_load, strict=True))
    assert {bus: mw for bus, mw in scheduled.items() if mw} == {113: 100, 316: -100}
    assert (grid.reactance[0], grid.flow_max[0]) == pytest.approx((0.014 / 100, 175))


def test_ramps_battery_and_outages(system):
    assert system[0].ramp[system[0].generator_names.index("121_NUCLEAR_1")] == 1200
    battery = {"bus": 313, "power": 50, "energy": 150, "efficiency": 0.85, "initial": 75}
    assert rts_gmlc_battery().get_params() == pytest.approx(battery)
    chances = rts_gmlc_outages().generators
    assert (tuple(chances), chances["121_NUCLEAR_1"]) == (system[0].generator_names, 1 / 1100)


def test_costs(system):
    grid = system[0]
    assert grid.costs(grid.pmin) == pytest.approx(0, abs=1e-9)
    full = dict(zip(grid.generator_names, grid.costs(grid.pmax), strict=True))
    assert full["101_CT_1"] == pytest.approx(10.3494 * (12 * 9.456 + 4 * 9.476 + 4 * 10.352))
    assert full["121_NUCLEAR_1"] == pytest.approx(0.81035 * 400 * 10)


@pytest.mark.parametrize(("item", "run", "periods"), [(1, "DAY_AHEAD", 1), (2, "REAL_TIME", 12)])
def test_net_load_against_the_source_files(system, item, run, periods):
    grid, net_load, hours = system[0], system[item], 24 * 31
    assert net_load.columns.tolist() == grid.bus_ids.tolist()
    assert net_load.index.tolist() == pd.date_range("2020", periods=8784, freq="h").tolist()
    assert np.isfinite(net_load.to_numpy()).all()

    load = source(f"Load/{run}_regional_Load.csv", hours * periods)
    output = {}
    for name in ("WIND/{}_wind", "PV/{}_pv", "RTPV/{}_rtpv", "Hydro/{}_hydro"):
        output |= source(name.format(run) + ".csv", hours * periods)
    inflow = source(f"CSP/{run}_Natural_Inflow.csv", hours * periods)["212_CSP_1"]
    output["212_CSP_1"] = np.minimum(inflow.reshape(hours, -1).mean(axis=1), 200).repeat(periods)

    def expected(demand, prefix):
        supply = sum(mw for unit, mw in output.items() if unit.startswith(prefix))
        return pytest.approx((demand - supply).reshape(hours, periods).mean(axis=1))

    january = net_load.iloc[:hours]
    for area in "123":
        total = january.loc[:, np.array(grid.zones) == area].sum(axis=1)
        assert total.to_numpy() == expected(load[area], area)
    assert january[303].to_numpy() == expected(load["3"] * 180 / 2850, "303")
