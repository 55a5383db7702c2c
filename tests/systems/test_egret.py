"""Egret's model data: what each field means, and small days whose cost has a closed form."""

import json

import numpy as np
import pandas as pd
import pytest

import skopf
from skopf.exceptions import DataWarning
from tests.systems.forecast_alone import forecast_alone


def series(*values):
    return {"data_type": "time_series", "values": list(values)}


def curve(*points):
    return {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": list(points)}


def polynomial(*terms):
    values = {str(power): term for power, term in enumerate(terms)}
    return {"data_type": "cost_curve", "cost_curve_type": "polynomial", "values": values}


def thermal(bus, p_min, p_max, **fields):
    usual = {"ramp_up_60min": 900, "ramp_down_60min": 900, "initial_status": -5}
    limits = {"p_min": p_min, "p_max": p_max}
    return {"generator_type": "thermal", "bus": bus, **limits, **usual, **fields}


def model(minutes=60, **changes):
    """Coal costs 100 $/h and 10 $/MWh, and the import beside the load 50 $/MWh.

    A change is by element, as in ``coal={"p_min": 5}``, or adds a kind.
    """
    keys = pd.date_range("2030", periods=4, freq=f"{minutes}min").strftime("%Y-%m-%d %H:%M")
    system = {"baseMVA": 100, "time_keys": list(keys), "time_period_length_minutes": minutes}
    elements = {
        "bus": {"mine": {"area": "west"}, "town": {"area": "east"}},
        "load": {"homes": {"bus": "town", "p_load": series(60, 80, 10, 40)}},
        "branch": {"line": {"from_bus": "mine", "to_bus": "town", "reactance": 0.1}},
        "generator": {
            "coal": thermal("mine", 20, 100, p_cost=curve([20, 300], [100, 1100]), fuel="Coal"),
            "import": thermal("town", 0, 200, p_cost=polynomial(0, 50)),
            "retired": {"in_service": False},
        },
    }
    named = {name: item for group in elements.values() for name, item in group.items()}
    for key, fields in changes.items():
        (named | {"system": system}).get(key, elements.get(key, {})).update(fields)
        if key not in (*named, "system"):
            elements.setdefault(key, fields)
    return json.loads(json.dumps({"system": system, "elements": elements}))


# Coal serves all but the third hour, whose load is below its minimum.
BASE = 3 * 100 + 180 * 10 + 10 * 50
SAVED = 50 - 10  # $ for each MWh that coal takes over from the import.
ENDS = {"from_bus": "mine", "to_bus": "town"}
STORE = {"bus": "town", "energy_capacity": 40, "max_charge_rate": 30, "max_discharge_rate": 25}
WIND = {"generator_type": "renewable", "bus": "town", "p_max": series(0, 0, 30, 0)}
FUEL = {"data_type": "fuel_curve", "values": [[0, 0], [20, 150], [100, 550], [120, 560]]}
RUNNING = {"initial_status": 1, "initial_p_output": 30}


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({}, BASE),
        ({"coal": {"startup_cost": [[0, 70], [3, 200]], "shutdown_cost": 9}}, BASE + 279),
        (
            {"coal": {"p_fuel": FUEL, "fuel_cost": 2, "p_cost": polynomial(0, 99)}},
            BASE,
        ),
        (
            {"coal": {"startup_fuel": [[0, 8]], "fuel_cost": 3, "non_fuel_startup_cost": 5}},
            BASE + 2 * 29,
        ),
        ({"coal": {"non_fuel_no_load_cost": 7}}, BASE + 21),
        # The chords are from 20 to 60 MW and on to 100 MW.
        ({"coal": {"p_cost": polynomial(100, 10, 0.01)}}, BASE + 36 + 68 + 20),
        ({"coal": {"min_down_time": 1.2}}, BASE + 40 * SAVED - 100),
        ({"coal": {"min_down_time": 6}}, BASE + 100 * SAVED - 200),
        ({"coal": {"min_up_time": 3}}, BASE + 140 * SAVED - 200),
        ({"coal": {"startup_capacity": 30, "shutdown_capacity": 75}}, BASE + 45 * SAVED),
        ({"coal": {"ramp_up_60min": 30}}, BASE + (25 + 15 + 5) * SAVED),  # It starts at 35 MW.
        ({"coal": {**RUNNING, "ramp_up_60min": 20, "startup_capacity": 99}}, BASE + 20 * SAVED),
        ({"coal": {"fixed_commitment": series(0, None, None, 1)}}, BASE + 60 * SAVED - 100),
        ({"coal": {"p_max": series(100, 50, 100, 100)}}, BASE + 30 * SAVED),
        ({"import": {"p_cost": series(*(polynomial(0, x) for x in (50, 50, 70, 50)))}}, BASE + 200),
        ({"line": {"rating_long_term": 55}}, BASE + 30 * SAVED),
        (
            {"line": {"rating_long_term": 55}, "dc_branch": {"c": ENDS | {"rating_long_term": 9}}},
            BASE + 16 * SAVED,
        ),
        ({"generator": {"wind": WIND | {"p_cost": 3}}}, BASE - 470),
        ({"generator": {"dam": WIND | {"p_min": 4, "p_max": 4}}}, BASE - 120 - 200),
        ({"shunt": {"s": {"bus": "town", "shunt_type": "fixed", "gs": 1}}}, BASE + 80),
        # It takes 10 / 0.8 / 0.5 MWh of coal to serve the third hour.
        (
            {
                "storage": {"s": STORE | {"charge_efficiency": 0.5, "discharge_efficienty": 0.8}},
                "coal": {"fixed_commitment": series(1, 1, 0, 1)},
            },
            BASE - 500 + 250,
        ),
        (
            {
                "storage": {
                    "s": STORE
                    | {"minimum_state_of_charge": 0.9, "discharge_cost": 1}
                    | {"initial_state_of_charge": 1}
                },
                "coal": {"fixed_commitment": series(1, 1, 0, 1)},
            },
            BASE - 4 * (SAVED - 1),
        ),
    ],
)
def test_a_day_costs_its_closed_form(changes, cost):
    assert forecast_alone(skopf.load_system(model(**changes))).cost == pytest.approx(cost)


def test_half_hours_scale_a_start_above_the_minimum_and_round_the_lags():
    coal = {"startup_capacity": 60, "startup_cost": [[0, 70], [0.7, 200]]}
    day = forecast_alone(skopf.load_system(model(30, coal=coal)))
    assert day.cost == pytest.approx((BASE + 20 * SAVED) / 2 + 400)


def test_what_has_a_price_on_a_fixed_output_is_dispatched():
    dam = WIND | {"p_min": 2, "p_max": 5, "p_cost": 20}
    plant = {"bus": "town", "p_load": 6, "p_price": series(5, 30, 30, 30)}
    with pytest.warns(DataWarning, match="dam is dispatched.*smelter has a p_price"):
        system = skopf.load_system(model(generator={"dam": dam}, load={"smelter": plant}))
    saved = -3 * 2 * 10 + 5 * 30 + 2 * 6 * 20
    assert forecast_alone(system).cost == pytest.approx(BASE - saved)


def test_the_grid_and_its_loads(tmp_path):
    shares = {"data_type": "load_distribution_factor", "values": {"mine": 0.25, "town": 0.75}}
    tap = {"branch_type": "transformer", "transformer_tap_ratio": 1.1, "rating_emergency": 80}
    line = tap | {"transformer_phase_shift": 9, "rating_long_term": 70}
    spare = ENDS | {"reactance": 1, "planned_outage": True}
    data = model(homes={"bus": shares}, line=line, branch={"spare": spare})
    (path := tmp_path / "day.json").write_text(json.dumps(data))
    system = skopf.load_system(path)
    grid, X = system.grid, system.forecasts
    assert (grid.name, grid.zones, grid.generator_fuels) == ("day", ("west", "east"), ("Coal", ""))
    assert [*grid.reactance, *grid.shift] == pytest.approx([0.0011, np.pi / 20])
    assert grid.ratings.tolist() == [[70, 0, 80]]
    assert X.loc["2030-01-01 01:00"].to_dict() == {"mine": 20, "town": 60}


def test_keys_that_are_no_times_keep_the_periods_length():
    X = skopf.load_system(model(15, system={"time_keys": ["1", "2", "3", "4"]})).forecasts
    assert X.index[1] == pd.Timedelta(minutes=15)
    with pytest.warns(DataWarning, match="not 30 minutes apart"):
        X = skopf.load_system(model(system={"time_period_length_minutes": 30})).forecasts
    assert X.index[1] == pd.Timedelta(minutes=30)
    with pytest.warns(DataWarning, match="time_keys are left out, as they are not written like"):
        skopf.load_system(model(system={"time_keys": [f"1/2/2030 {h}:00" for h in range(4)]}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"system": {"reserve_requirement": series(0, 5, 0, 0)}}, "reserve_requirement is left"),
        ({"area": {"west": {"regulation_up_requirement": 3}}}, "regulation_up_requirement is left"),
        ({"interface": {"cut": {}}, "contingency": {"c": {}}}, "interface cut.*contingency c is"),
        ({"line": {"planned_outage": series(False, True, False, False)}}, "line stays in service"),
        ({"line": {"violation_penalty": 9}}, "whatever its violation_penalty"),
        ({"line": {"in_service": False}}, "2 islands"),
        ({"coal": {"startup_curve": [5]}}, "coal is read without its startup_curve"),
        ({"coal": {"p_cost": None}}, "coal has no cost"),
        ({"coal": {"ramp_up_60min": None}}, "coal has no ramp_up_60min"),
        ({"coal": {"startup_capacity": series(30, 40, 30, 30)}}, "tightest startup_capacity"),
        ({"coal": {"p_fuel": FUEL, "fuel_cost": series(2, 3, 2, 2)}}, "shape of its first cost"),
        ({"storage": {"s": STORE | {"discharge_efficiency": 0.9}}}, "only discharge_efficienty"),
        ({"storage": {"s": STORE | {"retention_rate_60min": 0.9}}}, "its retention_rate_60min"),
        ({"storage": {"s": STORE | {"ramp_up_input_60min": 9}}}, "s is read without its ramps"),
    ],
)
def test_what_is_not_modelled_is_named(changes, words):
    with pytest.warns(DataWarning, match=words):
        skopf.load_system(model(**changes))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"coal": {"bus": "moon"}}, "bus of generator coal must be a bus in service; it is 'moon'"),
        ({"coal": {"generator_type": "steam"}}, "must be thermal, renewable or virtual"),
        ({"coal": {"initial_status": 0}}, "initial_status of generator coal must be hours"),
        ({"coal": {"fixed_commitment": 2}}, "must be 0, 1 or null"),
        ({"coal": {"p_max": series(99, 9, 99, 99)}}, "above its maximum of 9 MW, in period 2030"),
        ({"coal": {"startup_capacity": 5}}, "must not be below its p_min"),
        ({"coal": {"p_fuel": FUEL}}, "no fuel_cost for generator coal"),
        ({"coal": {"p_cost": 30}}, "named fields for the p_cost of generator coal"),
        ({"coal": {"p_cost": curve([20, 300])}}, "must be points from 20 to 100 MW"),
        ({"coal": {"p_cost": curve([20, 0], [50, 900], [100, 950])}}, "coal is concave"),
        ({"coal": {"p_cost": polynomial(0, 1, 0, 1)}}, "convex polynomial"),
        ({"homes": {"p_load": series(1, 2)}}, "p_load of load homes has 2 values for 4 periods"),
        ({"homes": {"p_load": series(1, 2, None, 4)}}, "has null, which is not a finite number"),
        ({"line": {"reactance": None}}, "no reactance for branch line"),
        ({"system": {"baseMVA": None}}, "no baseMVA"),
        ({"storage": {"s": STORE | {"initial_state_of_charge": 50}}}, "not from 0 to 1"),
    ],
)
def test_a_fault_is_refused_with_its_place(changes, words):
    with pytest.raises(ValueError, match=words):
        skopf.load_system(model(**changes))


@pytest.mark.parametrize(
    ("limit", "words"),
    [("MAX_FILE_BYTES", "bytes"), ("MAX_BUSES", "2 buses"), ("MAX_VALUES", "fewer periods")],
)
def test_the_limits_on_size_hold(tmp_path, monkeypatch, limit, words):
    (path := tmp_path / "day.json").write_text(json.dumps(model()))
    monkeypatch.setattr(f"skopf._limits.{limit}", 1)
    with pytest.raises(ValueError, match=words):
        skopf.load_system(path)
