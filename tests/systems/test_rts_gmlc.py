"""RTS-GMLC as it is published, against its files read by hand."""

import csv
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import skopf
from skopf.exceptions import DataWarning

DATA = files(pytest.importorskip("dispatches_data.packages.rts_gmlc"))


@pytest.fixture(scope="module")
def system():
    left_out = "CSP plant 212_CSP_1.*Natural_Inflow.*reserve requirement Flex_Down"
    with pytest.warns(DataWarning, match=left_out):
        return skopf.load_system(DATA)


def source(name, n_rows):
    """A series' first rows by column, read without pandas."""
    with (DATA / "timeseries_data_files" / name).open() as file:
        names = next(csv.reader(file))
        columns = np.loadtxt(file, delimiter=",", max_rows=n_rows).T
    return dict(zip(names[4:], columns[4:], strict=True))


def test_grid(system):
    grid = system.grid
    assert (grid.n_buses, grid.n_generators, grid.n_branches) == (73, 73, 120)
    assert (grid.load.sum(), grid.pmin.sum(), grid.pmax.sum()) == (8550, 3745, 8076)
    assert (grid.reactance[0], *grid.ratings[0]) == pytest.approx((0.014 / 100, 175, 193, 200))
    assert grid.ramp[grid.generator_names.index("121_NUCLEAR_1")] == 1200
    assert set(grid.generator_fuels) == {"Coal", "NG", "Nuclear", "Oil"}
    assert (grid.renewable_fuels.count("Solar"), grid.renewable_fuels.count("Wind")) == (25, 4)
    assert grid.renewable_capacity[grid.renewable_names.index("317_WIND_1")] == 799.1


def test_costs(system):
    grid = system.grid
    least, full = (
        dict(zip(grid.generator_names, grid.costs(mw), strict=True))
        for mw in (grid.pmin, grid.pmax)
    )
    assert least["101_CT_1"] == pytest.approx(10.3494 * 8 * 13.114)
    assert full["101_CT_1"] - least["101_CT_1"] == pytest.approx(41.3976 * (9.456 + 9.476 + 10.352))
    assert full["121_NUCLEAR_1"] == pytest.approx(0.81035 * 396 * 10)


def test_battery_link_and_outages(system):
    (battery,), (link,) = system.options["storage"], system.options["links"]
    assert (battery.bus, battery.power, battery.energy, battery.initial) == (313, 50, 150, 75)
    assert (battery.efficiency, link.from_bus, link.to_bus, link.power) == (0.85, 113, 316, 100)
    chances = system.outages.generators
    assert (tuple(chances), chances["121_NUCLEAR_1"]) == (system.grid.generator_names, 1 / 1100)


def test_commitment(system):
    rules = system.options["commitment"]
    assert (rules.min_up["113_CT_1"], rules.min_down["107_CC_1"]) == (2.2, 4.5)
    assert tuple(rules.startup_cost) == system.grid.generator_names
    hot, warm, cold = 2.11399 * np.array([3379.4, 4861.4, 5284.8])
    steps = np.array([(4, hot), (10, warm), (12, cold)])
    assert np.array(rules.startup_cost["101_STEAM_3"]) == pytest.approx(steps)
    # Both are cold by the end of their minimum down time, or have one time for all three states.
    assert rules.startup_cost["107_CC_1"] == pytest.approx(3.88722 * 7215.1)
    assert rules.startup_cost["121_NUCLEAR_1"] == pytest.approx(0.81035 * 78978)
    assert (rules.initial, rules.must_run, rules.startup_ramp) == (None, (), np.inf)
    assert "initial" not in system.options


@pytest.mark.parametrize(
    ("table", "run", "periods"), [("forecasts", "DAY_AHEAD", 1), ("outcomes", "REAL_TIME", 12)]
)
def test_series_against_the_source_files(system, table, run, periods):
    grid, frame, hours = system.grid, getattr(system, table), 24 * 31
    assert frame.index.tolist() == pd.date_range("2020", periods=8784, freq="h").tolist()

    def hourly(*names):
        columns = (source(name.format(run) + ".csv", hours * periods) for name in names)
        return {k: v.reshape(hours, -1).mean(axis=1) for each in columns for k, v in each.items()}

    load, fixed = hourly("Load/{}_regional_Load"), hourly("RTPV/{}_rtpv", "Hydro/{}_hydro")
    january = frame.iloc[:hours]
    for area in "123":
        total = january[grid.bus_ids[np.array(grid.zones) == area]].sum(axis=1)
        supply = sum(mw for unit, mw in fixed.items() if unit.startswith(area))
        assert total.to_numpy() == pytest.approx(load[area] - supply)
    assert january[303].to_numpy() == pytest.approx(load["3"] * 180 / 2850)
    for unit, mw in hourly("WIND/{}_wind", "PV/{}_pv").items():
        assert january[f"available_{unit}"].to_numpy() == pytest.approx(mw)
