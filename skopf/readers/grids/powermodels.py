"""PowerModels' network data."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from skopf._limits import check_bus_count
from skopf._typing import Array
from skopf.grid.names import listed
from skopf.readers.grids import case as c
from skopf.readers.grids.cost_choice import stack_curves
from skopf.readers.grids.placeholders import note_psse_limits, note_unit_prices, replace_psse_limits

_RAMPS = ("ramp_agc", "ramp_10", "ramp_30")
_MODELLED = {"bus", "load", "shunt", "gen", "branch", "switch", "dcline", "areas"}


class Units(NamedTuple):
    """What a 1 stands for in each kind of field."""

    mw: float
    shunt_mw: float
    degrees: float
    impedance_mva: float


def read_base_mva(data: Mapping[str, Any]) -> float:
    base_mva = data.get("baseMVA")
    if not isinstance(base_mva, int | float) or not base_mva > 0:
        raise ValueError(f"baseMVA must be a positive number, not {base_mva!r}.")
    return float(base_mva)


def from_powermodels(data: Mapping[str, Any], name: str, units: Units | None = None) -> c.Case:
    check_bus_count(len(data["bus"]))
    units = units or _declared_units(data)
    mw = units.mw
    bus, gen, dcline = (Components(data, kind) for kind in ("bus", "gen", "dcline"))
    curves = [gen.curve(key, unit, mw) for key, unit in gen.items]
    case = c.Case(
        name=name,
        base_mva=units.impedance_mva,
        bus=_bus_table(data, bus, units),
        gen=gen.table(
            {
                c.GEN_BUS: gen.column("gen_bus"),
                c.PG: gen.column("pg", 0, null=0) * mw,
                c.GEN_STATUS: gen.column("gen_status", 1),
                c.PMAX: gen.column("pmax", null=np.inf) * mw,
                c.PMIN: gen.column("pmin", null=-np.inf) * mw,
            }
        ),
        gencost=stack_curves(curves),
        branch=_branch_table(data, mw, units.degrees),
        dcline=dcline.table(
            {
                c.F_BUS: dcline.column("f_bus"),
                c.T_BUS: dcline.column("t_bus"),
                c.DC_STATUS: dcline.column("br_status", 1),
                c.DC_PF: dcline.column("pf") * mw,
                c.DC_LOSS0: dcline.column("loss0", 0) * mw,
                c.DC_LOSS1: dcline.column("loss1", 0),
            }
        ),
        star_buses=[item["bus_i"] for _, item in bus.items if _is_star(item)],
        bus_names=[str(item.get("name") or "") for _, item in bus.items],
        generator_names=[str(item.get("name") or f"G{key}") for key, item in gen.items],
        omissions=_unmodelled(data),
    )
    c.set_ramps(case, *(gen.column(field, 0, null=0) * mw for field in _RAMPS))
    if data.get("source_type") == "pti":
        replace_psse_limits(case)
    else:
        note_psse_limits(case)
    note_unit_prices(case, curves)
    return case


def _declared_units(data: Mapping[str, Any]) -> Units:
    if not isinstance(data.get("per_unit"), bool):
        raise ValueError("per_unit must be true or false: the units of the data depend on it.")
    base_mva = read_base_mva(data)
    mw, degrees = (base_mva, 180 / np.pi) if data["per_unit"] else (1.0, 1.0)
    return Units(mw=mw, shunt_mw=mw, degrees=degrees, impedance_mva=base_mva)


class Components:
    """The components of one kind, in the order of their numbers, as JSON keeps no other."""

    def __init__(self, data: Mapping[str, Any], kind: str) -> None:
        given = data.get(kind) or {}
        if not _is_components(given):
            raise ValueError(f"{kind} must map each component's number to its fields.")
        self.kind = kind
        self.items = sorted(given.items(), key=lambda item: (len(str(item[0])), str(item[0])))

    def column(self, field: str, default: float | None = None, null: float | None = None) -> Array:
        """``null`` is what JSON's null stands for: Julia writes it for an infinite limit."""
        values = []
        for key, item in self.items:
            if field not in item and default is None:
                raise ValueError(f"{self.kind} {key} has no {field}.")
            value = item.get(field, default)
            values.append(null if value is None else value)
            if not isinstance(values[-1], int | float):
                raise ValueError(f"The {field} of {self.kind} {key} is {value!r}, not a number.")
        return np.array(values, dtype=float)

    def curve(self, key: str, unit: Mapping[str, Any], mw: float) -> list[float]:
        """The ``gencost`` row, in MW; empty where there is no cost."""
        if unit.get("cost") is None:
            return []
        try:
            model, values = float(unit["model"]), np.array([float(value) for value in unit["cost"]])
        except (KeyError, TypeError, ValueError):
            raise ValueError(
                f"gen {key} needs a model and a list of numbers as its cost."
            ) from None
        given = (unit.get(field) or 0 for field in ("startup", "shutdown"))
        events = [cost if isinstance(cost, int | float) else np.nan for cost in given]
        if model == 1:
            values[0::2] *= mw
            return [1, *events, len(values) / 2, *values]
        return [model, *events, len(values), *(values / float(mw) ** np.arange(len(values))[::-1])]

    def table(self, columns: dict[int, Any], kind: str = "") -> Array:
        return c.make_table(kind or self.kind, len(self.items), columns)


def _is_star(bus: Mapping[str, Any]) -> bool:
    source = bus.get("source_id")
    return isinstance(source, list | tuple) and "transformer" in source[:1]


def _bus_table(data: Mapping[str, Any], bus: Components, units: Units) -> Array:
    table = bus.table(
        {
            c.BUS_I: bus.column("bus_i"),
            c.BUS_TYPE: bus.column("bus_type", 1),
            c.BUS_AREA: bus.column("area", 1),
        }
    )
    row_of = {number: row for row, number in enumerate(table[:, c.BUS_I])}
    for kind, field, column, mw in (
        ("load", "pd", c.PD, units.mw),
        ("shunt", "gs", c.GS, units.shunt_mw),
    ):
        table[:, column] = bus.column(field, 0) * mw  # where early versions kept it
        group = Components(data, kind)
        drawn = group.column(field) * (group.column("status", 1) != 0) * mw
        for (key, _), at, value in zip(
            group.items, group.column(f"{kind}_bus"), drawn, strict=True
        ):
            if at not in row_of:
                raise ValueError(f"{kind} {key} is on bus {at:.15g}, which does not exist.")
            table[row_of[at], column] += value
    return table


def _branch_table(data: Mapping[str, Any], mw: float, degrees: float) -> Array:
    branch, switch = Components(data, "branch"), Components(data, "switch")
    branches = {
        c.F_BUS: branch.column("f_bus"),
        c.T_BUS: branch.column("t_bus"),
        c.BR_X: branch.column("br_x"),
        c.RATE_A: branch.column("rate_a", 0, null=0) * mw,
        c.RATE_B: branch.column("rate_b", 0, null=0) * mw,
        c.RATE_C: branch.column("rate_c", 0, null=0) * mw,
        c.TAP: branch.column("tap", 1),
        c.SHIFT: branch.column("shift", 0) * degrees,
        c.BR_STATUS: branch.column("br_status", 1),
        c.ANGMIN: branch.column("angmin", -np.inf, null=-np.inf) * degrees,
        c.ANGMAX: branch.column("angmax", np.inf, null=np.inf) * degrees,
    }
    switches = {
        c.F_BUS: switch.column("f_bus"),
        c.T_BUS: switch.column("t_bus"),
        c.RATE_A: switch.column("thermal_rating", 0, null=0) * mw,
        c.BR_STATUS: switch.column("status", 1) * switch.column("state"),
    }
    return np.vstack([branch.table(branches), switch.table(switches, "branch")])


def _unmodelled(data: Mapping[str, Any]) -> list[str]:
    omissions = []
    for kind, group in data.items():
        if kind not in _MODELLED and _is_components(group):
            in_service = [key for key, item in group.items() if item.get("status", 1)]
            if in_service:
                omissions.append(f"{kind} {listed(in_service)} is dropped")
    branches = Components(data, "branch").items
    if by_current := [
        key for key, item in branches if "c_rating_a" in item and "rate_a" not in item
    ]:
        omissions.append(f"the current rating of branch {listed(by_current)} is ignored")
    return omissions


def _is_components(value: Any) -> bool:
    return isinstance(value, Mapping) and all(isinstance(item, Mapping) for item in value.values())
