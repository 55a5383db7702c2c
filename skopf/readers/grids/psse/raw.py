"""The records of a RAW file as a case."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from skopf._typing import Array
from skopf.grid.names import listed
from skopf.readers.grids import case as c
from skopf.readers.grids.placeholders import replace_psse_limits
from skopf.readers.grids.psse.records import RawFile, Record, following, split_sections
from skopf.readers.grids.psse.transformers import (
    Branch,
    has_correction_table,
    no_load_loss,
    three_winding,
    two_winding,
)
from skopf.readers.grids.text import read_text

_SWING = 3
_CHANGES = "this file holds changes to another case (IC is 1), not a whole case"


def read_raw(path: Path) -> c.Case:
    raw = split_sections(read_text(path))
    buses = _Buses(raw)
    # Some programs write a whole case with an IC of 1.
    if raw.is_addition and not any(row[c.BUS_TYPE] == _SWING for row in buses.rows):
        raise ValueError(f"It has no swing bus: {_CHANGES}.")
    _add_loads_and_shunts(raw, buses)
    gen, generator_names = _generators(raw, buses)
    omissions = _unmodelled(raw)
    n_given = len(buses.rows)
    branches = [*_lines(raw, buses), *_transformers(raw, buses, omissions)]
    dclines = [*_two_terminal_lines(raw, buses), *_vsc_lines(raw, buses)]
    case = c.Case(
        name=path.stem,
        base_mva=raw.base_mva,
        bus=np.array(buses.rows).reshape(-1, c.WIDTH["bus"]),
        gen=gen,
        branch=c.table_from_rows(
            "branch",
            [branch.row() for branch in branches],
            (c.F_BUS, c.T_BUS, c.BR_X, *c.RATINGS, c.BR_STATUS, c.TAP, c.SHIFT),
        ),
        dcline=c.table_from_rows("dcline", dclines, (c.F_BUS, c.T_BUS, c.DC_STATUS, c.DC_PF)),
        star_buses=[row[c.BUS_I] for row in buses.rows[n_given:]],
        bus_names=buses.names,
        generator_names=generator_names,
        omissions=omissions,
    )
    replace_psse_limits(case)
    return case


class _Buses:
    """The rows of the bus table, found by the bus number in a record's field."""

    def __init__(self, raw: RawFile) -> None:
        self.rows: list[Array] = []
        self.names: list[str] = []
        self._by_number: dict[float, Array] = {}
        self._hint = f"; {_CHANGES}" if raw.is_addition else ""
        has_shunt = raw.revision < 31
        for record in raw.records("bus"):
            kind = record.code(3, 1, range(1, 5))
            area = record.number(6 if has_shunt else 4, 1)
            row = self.add(record.number(0), record.text(1), kind, area)
            row[c.GS] = record.number(4, 0) if has_shunt else 0
            row[c.VM] = record.number(8 if has_shunt else 7, 1) or 1.0  # 0 in an unsolved case
            row[c.BASE_KV] = record.number(2, 0)

    def add(self, number: float, name: str, kind: int, area: float) -> Array:
        row = self._by_number[number] = np.zeros(c.WIDTH["bus"])
        row[[c.BUS_I, c.BUS_TYPE, c.BUS_AREA]] = number, kind, area
        self.rows.append(row)
        self.names.append(name)
        return row

    def at(self, record: Record, index: int = 0) -> Array:
        number = abs(record.number(index))  # a minus sign marks the metered end
        if number not in self._by_number:
            raise record.error(f"there is no bus {number:.15g}{self._hint}")
        return self._by_number[number]


def _add_loads_and_shunts(raw: RawFile, buses: _Buses) -> None:
    for load in raw.records("load"):
        bus = buses.at(load)
        # Constant power, current and admittance, at the voltage that the file records.
        mw = sum(load.number(5 + 2 * power, 0) * bus[c.VM] ** power for power in range(3))
        if raw.revision >= 34 and load.number(16, 0):
            mw -= load.number(14, 0)  # distributed generation
        bus[c.PD] += load.status(2) * mw
    for shunt in raw.records("fixed shunt"):
        buses.at(shunt)[c.GS] += shunt.status(2) * shunt.number(3, 0)


def _generators(raw: RawFile, buses: _Buses) -> tuple[Array, list[str]]:
    at, rows, names = 15 if raw.revision >= 35 else 14, [], []
    for unit in raw.records("generator"):
        bus = buses.at(unit)[c.BUS_I]
        limits = unit.number(at + 2, 9999), unit.number(at + 3, -9999)
        rows.append((bus, unit.number(2, 0), unit.status(at), *limits))
        names.append(f"{bus:.0f}-{unit.text(1, '1')}")
    return c.table_from_rows("gen", rows, (c.GEN_BUS, c.PG, c.GEN_STATUS, c.PMAX, c.PMIN)), names


def _lines(raw: RawFile, buses: _Buses) -> Iterator[Branch]:
    rating, shunts = (7, 19) if raw.revision >= 34 else (6, 9)
    for line in raw.records("branch"):
        start, end, status = buses.at(line, 0), buses.at(line, 1), line.status(shunts + 4)
        start[c.GS] += status * line.number(shunts, 0) * raw.base_mva
        end[c.GS] += status * line.number(shunts + 2, 0) * raw.base_mva
        yield Branch(start[c.BUS_I], end[c.BUS_I], line.number(4), line.ratings(rating), status)
    for switch in raw.records("switching device"):
        start, end = buses.at(switch, 0), buses.at(switch, 1)
        closed = switch.code(16, 1, range(3)) > 0  # 2 is stuck closed
        yield Branch(start[c.BUS_I], end[c.BUS_I], switch.number(3), switch.ratings(4), closed)


def _transformers(raw: RawFile, buses: _Buses, omissions: list[str]) -> Iterator[Branch]:
    # Star points are numbered from the next power of ten, as MATPOWER does.
    star = 10 ** len(f"{max((row[c.BUS_I] for row in buses.rows), default=0):.0f}")
    records, corrected = raw.records("transformer"), []
    for head in records:
        n_windings = 3 if head.number(2, 0) else 2
        lines = [head, *following(records, head, n_windings + 1)]
        ends = [buses.at(head, i) for i in range(n_windings)]
        base_kv = [end[c.BASE_KV] for end in ends]
        label = "-".join(f"{end[c.BUS_I]:.0f}" for end in ends)
        in_service = head.number(11, 1) != 0
        if in_service and has_correction_table(lines[2:], raw.revision):
            corrected.append(label)
        if n_windings == 2:
            windings = [two_winding(lines, base_kv, raw.base_mva)]
        else:
            star += 1
            buses.add(star, f"star {label}", 1 if in_service else c.ISOLATED, ends[0][c.BUS_AREA])
            windings = three_winding(lines, base_kv, raw.base_mva, star)
        ends[0][c.GS] += windings[0].status * no_load_loss(lines, base_kv[0], raw.base_mva)
        yield from windings
    if corrected:
        omissions.append(f"the impedance correction of transformer {listed(corrected)} is ignored")


def _two_terminal_lines(raw: RawFile, buses: _Buses) -> Iterator[tuple[float, ...]]:
    records = raw.records("two-terminal DC")
    for head in records:
        rectifier, inverter = (buses.at(end)[c.BUS_I] for end in following(records, head, 2))
        mode, demand = head.code(1, 0, range(3)), abs(head.number(3))
        mw = demand * head.number(4) / 1000 if mode == 2 else demand  # mode 2 sets amperes
        yield rectifier, inverter, mode > 0, mw


def _vsc_lines(raw: RawFile, buses: _Buses) -> Iterator[tuple[float, ...]]:
    records = raw.records("VSC DC")
    for head in records:
        # The converter of type 1 holds the voltage; that of type 2 sets the MW it feeds in.
        holding, setting = sorted(following(records, head, 2), key=lambda end: end.number(1))
        if head.status(1) and holding.number(1):
            if (holding.number(1), setting.number(1)) != (1, 2):
                raise head.error("one converter must control the voltage, and the other the power")
            yield buses.at(holding)[c.BUS_I], buses.at(setting)[c.BUS_I], 1, setting.number(3)


def _unmodelled(raw: RawFile) -> list[str]:
    omissions = [
        f"the {section} data from line {raw.sections[section][0][0]} on is dropped"
        for section in ("multi-terminal DC", "GNE", "induction machine")
        if raw.sections[section]
    ]
    if raw.n_titles < 2:
        omissions.append(
            "a title line is missing after the header, and bus data is read in its place"
        )
    in_series = [
        device.text(0)
        for device in raw.records("FACTS")
        if device.number(2, 0) and device.number(3, 1)
    ]
    if in_series:
        omissions.append(f"series FACTS device {listed(in_series)} is dropped")
    if any(line[0] != "0" for _, line in raw.sections["substation"]):
        omissions.append("the switches inside substations are taken as closed")
    return omissions
