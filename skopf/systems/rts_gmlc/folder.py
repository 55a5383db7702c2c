"""The whole folder as a system."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skopf._limits import check_bus_count, check_table_size
from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.names import listed
from skopf.problems.components.link import Link
from skopf.systems.rts_gmlc.commitment import read_commitment
from skopf.systems.rts_gmlc.series import POINTERS, Series
from skopf.systems.rts_gmlc.table import Table, locate
from skopf.systems.rts_gmlc.units import fuels, generator_fields, read_outages, read_storage
from skopf.systems.system import System

_BASE_MVA = 100
_CURTAILABLE, _FIXED = ("WIND", "PV"), ("HYDRO", "ROR", "RTPV")
_NOT_THERMAL = (*_CURTAILABLE, *_FIXED, "CSP", "STORAGE", "SYNC_COND")


def find_source_data(path: Path) -> Path | None:
    for folder in (path, locate(path, "SourceData"), locate(path, "RTS_Data/SourceData")):
        if any(locate(folder, name).is_file() for name in ("bus.csv", "gen.csv", POINTERS)):
            return folder
    return None


def read_rts_gmlc(folder: Path) -> tuple[System, list[str]]:
    """Also returns what the user has to be told."""
    buses = Table(locate(folder, "bus.csv"), "Bus ID")
    check_bus_count(len(buses))
    units = Table(locate(folder, "gen.csv"), "GEN UID")
    names, at = units.names("GEN UID"), _buses_of(units, "Bus ID", buses)
    kinds = np.array([kind.upper() for kind in units.labels("Unit Type")], object)
    thermal, plants = ~np.isin(kinds, _NOT_THERMAL), np.isin(kinds, _CURTAILABLE + _FIXED)
    if not thermal.any():
        raise ValueError(f"{units.name} has no thermal unit.")
    grid = _grid(folder, buses, units[thermal], at[thermal])
    omissions = _unmodelled(folder, names[kinds == "CSP"])
    if (n_islands := grid.network.n_islands) > 1:
        omissions.append(f"branch.csv leaves the buses in {n_islands} islands")

    series = Series(folder)
    for parameter in ("PMin MW", "PMax MW"):
        series.check_objects("Generator", parameter, names, units.name)
    loads = _loads(series, buses, grid, len(units))
    grid, values = _with_plants(grid, loads, series, units[plants], at[plants], omissions)
    columns = [*grid.bus_ids.tolist(), *grid.renewables.labels]
    forecasts, outcomes = (pd.DataFrame(run, series.index, columns) for run in values)
    limits = {
        f"{kind}_{name}": mw[0]
        for kind, parameter in (("pmin", "PMin MW"), ("pmax", "PMax MW"))
        for name in grid.generator_names
        if (mw := series.get("Generator", name, parameter)) is not None
    }
    if limits:
        forecasts = pd.concat([forecasts, pd.DataFrame(limits, series.index)], axis=1)
        omissions.append(f"the limits {listed(limits)} keep their DAY_AHEAD values in real time")

    stores = kinds == "STORAGE"
    options = {
        "storage": read_storage(
            folder, units[stores], grid.bus_ids[at[stores]].tolist(), omissions
        ),
        "links": _links(folder, buses, grid, omissions),
        **read_commitment(folder, units[thermal], names, omissions),
    }
    outages = read_outages(units[thermal], series.hours, omissions)
    system = System(grid, forecasts, outcomes if series.has_outcomes else None, outages, options)
    return system, omissions + _remarks(series)


def _buses_of(table: Table, column: str, buses: Table) -> Array:
    return table.positions(column, buses.names("Bus ID"), buses.name)


def _grid(folder: Path, buses: Table, units: Table, at: Array) -> Grid:
    lines, ids = Table(locate(folder, "branch.csv"), "UID"), buses.names("Bus ID")
    rating, tap = lines.numbers("Cont Rating", least=0), lines.numbers("Tr Ratio", least=0)
    emergency = [lines.numbers(f"{term} Rating", 0, least=0) for term in ("LTE", "STE")]
    limit = np.where(rating == 0, np.inf, rating)
    place = folder.resolve()
    numbered = all(bus.isdecimal() and len(bus) < 19 and str(int(bus)) == bus for bus in ids)
    return Grid(
        name=(place.parent if place.name.lower() == "sourcedata" else place).name,
        bus_ids=ids.astype(np.int64 if numbered else str),
        bus_names=tuple(
            name or bus for name, bus in zip(buses.labels("Bus Name", ""), ids, strict=True)
        ),
        zones=tuple(buses.labels("Area")),
        load=buses.numbers("MW Load"),
        fixed_load=buses.numbers("MW Shunt G", 0),
        generator_bus=at,
        **generator_fields(units),
        branch_names=tuple(lines.labels("UID")),
        from_bus=_buses_of(lines, "From Bus", buses),
        to_bus=_buses_of(lines, "To Bus", buses),
        reactance=lines.numbers("X") * np.where(tap == 0, 1, tap) / _BASE_MVA,
        shift=np.zeros(len(lines)),
        flow_min=-limit,
        flow_max=limit,
        ratings=np.column_stack([rating, *emergency]),
    )


def _loads(series: Series, buses: Table, grid: Grid, n_units: int) -> Array:
    """``(2, n_periods, n_buses)``: each area's load, shared out as the buses' own MW Load is."""
    zones, loads = np.array(grid.zones, object), None
    series.check_objects("Area", "MW Load", np.unique(zones), buses.name)
    for area, inside in pd.Series(zones).groupby(zones).indices.items():
        total, own = series.get("Area", area, "MW Load"), grid.load[inside]
        if total is None:
            if own.any():
                raise ValueError(f"{POINTERS} has no MW Load for area {area}.")
            continue
        if loads is None:
            check_table_size(len(series.index), grid.n_buses + n_units, "periods")
            loads = np.zeros((*total.shape, grid.n_buses))
        if not own.sum() and len(own) > 1 and total.any():
            raise ValueError(
                f"{buses.name} has no MW Load in area {area}, so the area's load cannot be split "
                "among its buses."
            )
        loads[..., inside] = total[..., None] * (own / own.sum() if own.sum() else 1)
    if loads is None:
        raise ValueError(f"{POINTERS} has no MW Load for any area.")
    return loads


def _with_plants(
    grid: Grid, loads: Array, series: Series, plants: Table, at: Array, omissions: list[str]
) -> tuple[Grid, Array]:
    """What a plant must give comes off its bus's load. What it may give beyond is a renewable."""
    names, rated = plants.labels("GEN UID"), plants.numbers("PMax MW", 0, least=0)
    available: dict[int, Array] = {}
    for i, (name, kind) in enumerate(zip(names, plants.labels("Unit Type"), strict=True)):
        least, most = (series.get("Generator", name, limit) for limit in ("PMin MW", "PMax MW"))
        if most is None:
            raise ValueError(f"{POINTERS} has no PMax MW for {name}, whose type is {kind}.")
        if least is None:
            least = most if kind.upper() in _FIXED else np.zeros(most.shape)
        if (crossed := (least > most.clip(0)).any(axis=0)).any():
            raise ValueError(
                f"The series of {name} has a PMin MW above its PMax MW at "
                f"{series.index[crossed.argmax()]}."
            )
        loads[..., at[i]] -= least
        if (most > least).any() or (kind.upper() in _CURTAILABLE and not least.any()):
            available[i] = most - least
    kept = list(available)
    peaks = np.array([mw.max(initial=0) for mw in available.values()])
    if (unrated := rated[kept] == 0).any():
        omissions.append(
            f"{listed(names[kept][unrated])} has no PMax MW, so its capacity is its series' peak"
        )
    changes: dict[str, Any] = {
        "renewable_names": tuple(names[kept]),
        "renewable_bus": at[kept],
        "renewable_capacity": np.where(unrated, peaks, rated[kept]),
        "renewable_price": plants[kept].numbers("VOM", 0),
        "renewable_fuels": fuels(plants[kept]),
    }
    return replace(grid, **changes), np.dstack([loads, *available.values()])


def _links(folder: Path, buses: Table, grid: Grid, omissions: list[str]) -> list[Link]:
    if not (path := locate(folder, "dc_branch.csv")).exists():
        omissions.append("there is no dc_branch.csv, so there are no DC lines")
        return []
    lines = Table(path, "UID")
    starts, ends = (grid.bus_ids[_buses_of(lines, end, buses)] for end in ("From Bus", "To Bus"))
    lines.require(starts != ends, "To Bus", "both ends are at bus {}")
    columns = lines.names("UID"), starts, ends, np.abs(lines.numbers("MW Load"))
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [Link(start, end, power=power, name=name) for name, start, end, power in rows]


def _unmodelled(folder: Path, solar_thermal: Array) -> list[str]:
    omissions = []
    if len(solar_thermal):
        omissions.append(f"CSP plant {listed(solar_thermal)} is left out")
    if (path := locate(folder, "reserves.csv")).exists() and len(Table(path, "Reserve Product")):
        omissions.append("reserves.csv is left out, as skopf sizes reserve itself")
    return omissions


def _remarks(series: Series) -> list[str]:
    unread: dict[str, list[str]] = {}
    for category, name, parameter in sorted(series.unread):
        what = "reserve requirement" if category == "Reserve" else f"{parameter} of"
        unread.setdefault(what, []).append(name)
    remarks = [f"the {what} {listed(names)} is left out" for what, names in unread.items()]
    for names, fate in (
        (
            series.without_outcomes,
            "has no REAL_TIME series, so its actual values equal its forecast",
        ),
        (series.like_shares, "never exceeds 1, but is read as MW, without its Scaling Factor"),
    ):
        if names:
            remarks.append(f"{listed(dict.fromkeys(names))} {fate}")
    return remarks
