"""Egret's model data, following its unit commitment with the default, PTDF form of the grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skopf._limits import LARGEST_LOAD, check_bus_count, check_table_size
from skopf._typing import Array
from skopf.inputs.periods import period_hours
from skopf.inputs.time_index import times_of
from skopf.problems.components.link import Link
from skopf.problems.components.storage import Storage
from skopf.systems.system import System
from skopf.systems.unit_commitment.egret_units import read_generator
from skopf.systems.unit_commitment.fleet import Fleet, Source
from skopf.systems.unit_commitment.record import Record

_KINDS = ("bus", "load", "shunt", "generator", "branch", "dc_branch", "storage", "area", "zone")
_RATINGS = ("rating_long_term", "rating_short_term", "rating_emergency")
_MINUTES_IN_A_YEAR = 525_600


def read_egret(data: Mapping[str, Any], name: str) -> tuple[System, list[str]]:
    """Also returns what the user has to be told."""
    file = Record(data, "the file")
    settings, groups = (Record(file.get(part), f"the {part}") for part in ("system", "elements"))
    elements: dict[str, list[Record]] = {
        kind: [item for item in groups.members(kind, kind) if item.flag("in_service", True)]
        for kind in (*_KINDS, *groups.fields)
    }
    buses = _Buses(elements["bus"])
    minutes = settings.number("time_period_length_minutes", 60, 1, _MINUTES_IN_A_YEAR)
    index, omissions = _periods(settings, minutes)
    width = len(buses.names) + 4 * (len(elements["generator"]) + len(elements["load"]))
    check_table_size(len(index), width, "periods")

    fleet, hours = Fleet(index), minutes / 60
    for generator in elements["generator"]:
        read_generator(generator, buses.of(generator), hours, fleet)
    loads = _loads(elements["load"], buses, fleet)
    network = {
        "name": str(settings.get("name", name)),
        "bus_ids": buses.names,
        "zones": tuple(str(bus.get("area", 1)).strip() for bus in elements["bus"]),
        "fixed_load": _shunts(elements["shunt"], buses),
        **_branches(elements["branch"], buses, settings, fleet),
    }
    stores = (_storage(store, buses, hours, fleet) for store in elements["storage"])
    links = (_link(line, buses) for line in _in_use(elements["dc_branch"], fleet))
    devices = {"storage": list(filter(None, stores)), "links": list(filter(None, links))}
    system = fleet.system(network, loads, devices)

    for kind in (kind for kind in elements if kind not in _KINDS):
        for item in elements[kind]:
            fleet.note(kind, item.name, "is left out")
    holders = settings, *elements["area"], *elements["zone"]
    for key in sorted({key for holder in holders for key in _requirements(holder, len(index))}):
        fleet.note("the", key, "is left out, as skopf sizes reserve itself")
    if (n_islands := system.grid.network.n_islands) > 1:
        omissions.append(f"the branches leave the buses in {n_islands} islands")
    return system, omissions + fleet.omissions


class _Buses:
    def __init__(self, buses: list[Record]) -> None:
        check_bus_count(len(buses))
        self.names = [bus.name for bus in buses]
        self._positions = {name: i for i, name in enumerate(self.names)}

    def of(self, item: Record, field: str = "bus", name: str | None = None) -> int:
        name = str(item.get(field) if name is None else name).strip()
        item.require(name in self._positions, field, "must be a bus in service")
        return self._positions[name]


def _periods(settings: Record, minutes: float) -> tuple[pd.Index, list[str]]:
    """Egret's keys are mere labels, so they serve as times only if they fit the periods' length."""
    keys = settings.items("time_keys") if "time_keys" in settings else [0]
    settings.require(len(keys), "time_keys", "must not be empty")
    step, omissions = pd.Timedelta(minutes=minutes), []
    times = times_of(pd.Index([str(key) for key in keys], dtype=object))
    if times is not None:
        if isinstance(times, pd.DatetimeIndex) and len(times) == 1:
            return pd.date_range(times[0], periods=1, freq=step, name="time"), []
        try:
            if len(times) > 1 and np.isclose(period_hours(times), minutes / 60):
                return times.rename("time"), []
        except ValueError:
            pass
        omissions = [f"the time_keys are left out, as they are not {minutes:g} minutes apart"]
    elif all(":" in str(key) for key in keys):
        omissions = ["the time_keys are left out, as they are not written like 2031-05-14 15:00"]
    if minutes == 60:
        return pd.RangeIndex(len(keys)), omissions * (len(keys) > 1)
    index = pd.timedelta_range(pd.Timedelta(0), periods=len(keys), freq=step, name="time")
    return index, omissions * (len(keys) > 1)


def _requirements(holder: Record, n_periods: int) -> list[str]:
    keys = (key for key in holder.fields if key.endswith("_requirement"))
    return [key for key in keys if holder.series(key, n_periods).any()]


def _loads(loads: list[Record], buses: _Buses, fleet: Fleet) -> Array:
    """``(n_periods, n_buses)`` MW. A load that has a price is a generator of negative output."""
    n = len(fleet.index)
    total = np.zeros((n, len(buses.names)))
    for load in loads:
        mw = load.series("p_load", n)
        if "p_price" in load:
            limits: dict[str, Any] = {
                "pmin": 0 - mw,
                "pmax": np.zeros(n),
                "price": load.series("p_price", n),
            }
            fleet.add_always_on(Source(name=f"load {load.name}", bus=buses.of(load), **limits))
            fleet.note(
                "load", load.name, "has a p_price, and so is dispatched, with no forecast error"
            )
        elif isinstance(load.get("bus"), Mapping):
            shares = load.part("bus").part("values")
            for bus in shares.fields:
                total[:, buses.of(load, name=bus)] += shares.number(bus) * mw
        else:
            total[:, buses.of(load)] += mw
    return total


def _shunts(shunts: list[Record], buses: _Buses) -> Array:
    drawn = np.zeros(len(buses.names))
    for shunt in shunts:
        if shunt.get("shunt_type", "fixed") == "fixed":
            drawn[buses.of(shunt)] += shunt.number("gs", 0)
    return drawn


def _in_use(lines: list[Record], fleet: Fleet) -> list[Record]:
    kept = []
    for line in lines:
        if not (out := line.switches("planned_outage", len(fleet.index)) == 1).all():
            fleet.note("branch", line.name, "stays in service through its planned_outage", out)
            kept.append(line)
    return kept


def _branches(lines: list[Record], buses: _Buses, settings: Record, fleet: Fleet) -> dict[str, Any]:
    lines, reactance, shift = _in_use(lines, fleet), [], []
    base_mva = settings.number("baseMVA", None if lines else 1)
    settings.require(base_mva > 0, "baseMVA", "must be above 0")
    for line in lines:
        tap, degrees = 1.0, 0.0
        kind = line.get("branch_type", "line")
        line.require(kind in ("line", "transformer"), "branch_type", "must be line or transformer")
        if kind == "transformer":
            tap = line.number("transformer_tap_ratio", 1)
            line.require(tap > 0, "transformer_tap_ratio", "must be above 0")
            degrees = line.number("transformer_phase_shift", 0)
        reactance.append(line.number("reactance") * tap / base_mva)
        shift.append(np.deg2rad(degrees))
        is_soft = "violation_penalty" in line
        fleet.note("branch", line.name, "keeps its rating, whatever its violation_penalty", is_soft)
        is_shut = line.limit(_RATINGS[0]) == 0
        fleet.note("branch", line.name, "can carry nothing, as its rating_long_term is 0", is_shut)
    ratings = np.array([line.limit(rating) for line in lines for rating in _RATINGS]).reshape(-1, 3)
    return {
        "branch_names": tuple(line.name for line in lines),
        "from_bus": [buses.of(line, "from_bus") for line in lines],
        "to_bus": [buses.of(line, "to_bus") for line in lines],
        "reactance": reactance,
        "shift": shift,
        "flow_min": -ratings[:, 0],
        "flow_max": ratings[:, 0],
        "ratings": ratings,
    }


def _link(line: Record, buses: _Buses) -> Link | None:
    start, end = (buses.names[buses.of(line, field)] for field in ("from_bus", "to_bus"))
    line.require(start != end, "to_bus", "must not be its from_bus")
    power = min(line.limit(_RATINGS[0]), LARGEST_LOAD)
    return Link(start, end, power=power, name=line.name) if power else None


def _storage(store: Record, buses: _Buses, hours: float, fleet: Fleet) -> Storage | None:
    """It holds what lies above the minimum state of charge."""
    bus, capacity = buses.names[buses.of(store)], store.number("energy_capacity", least=0)
    floor = store.number("minimum_state_of_charge", 0, 0, 1)
    start = store.number("initial_state_of_charge", 0.5, 0, 1)
    end = store.number("end_state_of_charge", start, 0, 1)
    out, into = (
        store.number(f"max_{way}_rate", 0, 0, LARGEST_LOAD) for way in ("discharge", "charge")
    )
    if not out or not capacity * (1 - floor):
        fleet.note("storage", store.name, "cannot store or discharge energy, and is dropped")
        return None
    keys = "charge_efficiency", "discharge_efficienty"  # As Egret spells it.
    charging, discharging = efficiency = [store.number(key, 1, 0, 1) for key in keys]
    for key, value in zip(keys, efficiency, strict=True):
        store.require(value > 0, key, "must be above 0")
    cost = store.number("discharge_cost", 0)
    unread = {
        "discharge_efficiency, as Egret reads only discharge_efficienty": discharging
        != store.number("discharge_efficiency", discharging),
        "retention_rate_60min": store.number("retention_rate_60min", 1) != 1,
        "negative discharge_cost": cost < 0,
    }
    for key in ("charge_cost", "min_charge_rate", "min_discharge_rate"):
        unread[key] = store.number(key, 0) != 0
    unread["ramps"] = any(
        store.limit(f"ramp_{way}_{side}_60min") * hours < power
        for way in ("up", "down")
        for side, power in (("output", out), ("input", into))
    )
    for what, is_given in unread.items():
        fleet.note("storage", store.name, f"is read without its {what}", is_given)
    fleet.note("storage", store.name, "starts at its minimum_state_of_charge", start < floor)
    return Storage(
        bus,
        power=out,
        # One limit for both ways leaves less room to do both at once, which Egret forbids.
        charge_power=None if into == out else into,
        energy=capacity * (1 - floor),
        efficiency=(charging, discharging),
        initial=capacity * max(start - floor, 0),
        final=capacity * max(end - floor, 0),
        cost=max(cost, 0),
        name=store.name,
    )
