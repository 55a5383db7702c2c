"""A live pandapower network as a case, following ``rundcopp``."""

import copy
from typing import Any

import numpy as np

from skopf._limits import check_bus_count
from skopf._typing import Array
from skopf.grid.names import listed
from skopf.readers.grids import case as c
from skopf.readers.grids.cost_choice import stack_curves
from skopf.readers.grids.pandapower.cost_tables import (
    SIGNS,
    cost_curves,
    is_changed_by_negation,
    negation_remarks,
)
from skopf.readers.grids.placeholders import bound_from_below

_UNMODELLED = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc", "source_dc")
_LOADED = ("line", "trafo", "trafo3w")
# pandapower's contingency analysis has both spellings.
_EMERGENCY_LOADING = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")
_SWITCH_RX_RATIO = 0.5  # rundcopp's default


def is_pandapower(source: Any) -> bool:
    return all(hasattr(getattr(source, kind, None), "iloc") for kind in ("bus", "line", "ext_grid"))


def from_pandapower(net: Any) -> c.Case:
    check_bus_count(len(net.bus))
    if net.bus.empty:
        raise ValueError("The network has no buses.")
    passive = _per_unit_model(net)
    stars = net.bus.index.max() + 1 + np.arange(len(passive.trafo3w))
    branch, branch_names, circuits = _branches(net, passive, stars)
    gen, gencost, generator_names, negated = _generators(net)
    star_names = [f"star {name}" for name in _names(passive.trafo3w, "trafo3w")]
    zones = net.bus.zone.loc[[*net.bus.index, *passive.trafo3w.hv_bus]].to_frame("name")
    case = c.Case(
        name=str(net.get("name") or "pandapower"),
        base_mva=float(net.sn_mva),
        bus=_buses(net, passive, stars),
        gen=gen,
        gencost=gencost,
        unpriced_is_free=gencost is not None,
        branch=branch,
        circuits=circuits,
        star_buses=stars,
        dcline=_dclines(net.dcline),
        bus_names=_names(net.bus) + star_names,
        zones=[zone.removesuffix(".0") for zone in _names(zones)],
        generator_names=generator_names,
        branch_names=branch_names,
        omissions=_unmodelled(net),
        cost_remarks=negation_remarks(negated),
    )
    _isolate_unsupplied(net, case)
    bound_from_below(case)
    return case


def _per_unit_model(net: Any) -> Any:
    """A copy that pandapower has converted, with only branches, shunts and fixed loads.

    Its transformer models are too many to restate. With no switches, no branch out of service and
    a slack on every bus, the conversion neither fuses nor drops anything.
    """
    from pandapower import create_ext_grid
    from pandapower.converter.pypower import to_ppc

    passive = copy.copy(net)
    for kind, table in net.items():
        if hasattr(table, "iloc") or isinstance(table, dict):
            passive[kind] = table.copy()
    dropped = ("switch", "gen", "ext_grid", "storage", "dcline", "poly_cost", "pwl_cost")
    for kind in (*dropped, "svc", "ssc", "bus_dc", *_UNMODELLED):
        if kind in passive:
            passive[kind] = passive[kind].iloc[:0].copy()
    for kind in ("line", "trafo", "trafo3w", "impedance", "xward"):
        passive[kind] = net[kind][_flags(net[kind])].copy()
    for kind in _LOADED:  # The conversion then gives the rated power.
        passive[kind]["max_loading_percent"] = 100.0
    passive.bus["in_service"] = True
    for kind in ("sgen", "load"):
        passive[kind]["in_service"] = _flags(net[kind]) & ~_flags(net[kind], "controllable", False)
    passive.sgen["p_mw"] = np.clip(_values(net.sgen, "p_mw"), *_limits(net.sgen))
    create_ext_grid(passive, passive.bus.index[0])
    slacks = passive.ext_grid.iloc[[0] * len(net.bus)].reset_index(drop=True)
    passive.ext_grid = slacks.assign(bus=net.bus.index)
    try:
        passive["_ppc"] = to_ppc(passive, init="flat", mode="pf", check_connectivity=False)
    except (UserWarning, LookupError, FloatingPointError) as error:
        raise ValueError(f"pandapower cannot convert this network: {error}") from error
    return passive


def _buses(net: Any, passive: Any, stars: Array) -> Array:
    rows = passive._ppc["bus"][passive._pd2ppc_lookups["bus"][net.bus.index]]
    held = net.storage[_flags(net.storage) & ~_flags(net.storage, "controllable", False)]
    stored = (held.p_mw * held.scaling).groupby(held.bus).sum().reindex(net.bus.index, fill_value=0)
    in_service = np.r_[_flags(net.bus), np.ones(len(stars), bool)]
    columns = {
        c.BUS_I: np.r_[net.bus.index, stars],
        c.BUS_TYPE: np.where(in_service, 1, c.ISOLATED),
        c.PD: np.pad(rows[:, c.PD], (0, len(stars))),
        c.GS: np.pad(rows[:, c.GS] + stored.to_numpy(float), (0, len(stars))),
        c.BUS_AREA: 1,
    }
    return c.make_table("bus", len(in_service), columns)


def _branches(net: Any, passive: Any, stars: Array) -> tuple[Array, list[str], Array]:
    opened = net.switch[~_flags(net.switch, "closed")]
    tables, names, circuits = [], [], []
    # The kind, which block of its converted rows, its two ends, and the code of its switches.
    for kind, block, start, end, code in (
        ("line", 0, "from_bus", "to_bus", "l"),
        ("trafo", 0, "hv_bus", "lv_bus", "t"),
        ("trafo3w", 0, "hv_bus", None, "t3"),
        ("trafo3w", 1, None, "mv_bus", "t3"),
        ("trafo3w", 2, None, "lv_bus", "t3"),
        ("impedance", 0, "from_bus", "to_bus", None),
    ):
        if (elements := passive[kind]).empty:
            continue
        first = passive._pd2ppc_lookups["branch"][kind][0] + block * len(elements)
        table = passive._ppc["branch"][first : first + len(elements), : c.WIDTH["branch"]].real
        cut = set(zip(*opened.loc[opened.et == code, ["element", "bus"]].T.values, strict=True))
        table[:, c.BR_STATUS] = 1
        for column, side in ((c.F_BUS, start), (c.T_BUS, end)):
            table[:, column] = elements[side] if side else stars
            if side:
                table[[pair in cut for pair in elements[side].items()], c.BR_STATUS] = 0
        given = net[kind][_flags(net[kind])]
        normal = _values(given, "max_loading_percent") if kind in _LOADED else 100.0
        emergency = np.fmin(*(_values(given, column) for column in _EMERGENCY_LOADING))
        rated_power = table[:, c.RATE_A].copy()
        for column, percent in zip(c.RATINGS, (normal, emergency, 0), strict=True):
            table[:, column] = np.nan_to_num(percent / 100 * rated_power, posinf=0)
        circuits += np.maximum(_values(elements, "parallel", 1), 1).tolist()
        suffix = f" {(start or end or '')[:2]}" if kind == "trafo3w" else ""
        tables.append(table)
        names += [name + suffix for name in _names(elements, kind)]

    ties = net.switch[net.switch.et == "b"]
    ohms = np.maximum(_values(ties, "z_ohm", 0), 0) / np.hypot(1, _SWITCH_RX_RATIO)
    columns = {
        c.F_BUS: ties.bus,
        c.T_BUS: ties.element,
        c.BR_X: ohms * net.sn_mva / net.bus.vn_kv.loc[ties.bus].to_numpy(float) ** 2,
        c.BR_STATUS: _flags(ties, "closed"),
    }
    tables.append(c.make_table("branch", len(ties), columns))
    return np.vstack(tables), names + _names(ties, "switch"), np.r_[circuits, np.ones(len(ties))]


def _generators(net: Any) -> tuple[Array, Array | None, list[str], list[str]]:
    """The two tables, the names, and the names of those whose cost ``rundcopp`` takes amiss."""
    curves = cost_curves(net)
    tables, gencost, names, negated = [], [], [], []
    for kind, sign in SIGNS.items():
        units = net[kind]
        if kind not in ("ext_grid", "gen"):
            units = units[_flags(units, "controllable", False)]
        limits = np.array(_limits(units))
        if kind == "gen":
            limits = np.where(_flags(units, "controllable"), limits, _values(units, "p_mw"))
        pmin, pmax = (sign * limits)[::sign]
        columns = {c.GEN_BUS: units.bus, c.GEN_STATUS: _flags(units), c.PMIN: pmin, c.PMAX: pmax}
        tables.append(c.make_table("gen", len(units), columns))
        for index, name, running in zip(
            units.index, _names(units, kind), _flags(units), strict=True
        ):
            gencost.append(curve := curves.get((kind, index), []))
            names.append(name)
            if sign < 0 and running and is_changed_by_negation(curve):
                negated.append(name)
    return np.vstack(tables), stack_curves(gencost) if any(gencost) else None, names, negated


def _dclines(lines: Any) -> Array:
    forward = _values(lines, "p_mw") >= 0
    columns = {
        c.F_BUS: np.where(forward, lines.from_bus, lines.to_bus),
        c.T_BUS: np.where(forward, lines.to_bus, lines.from_bus),
        c.DC_STATUS: _flags(lines),
        c.DC_PF: np.abs(_values(lines, "p_mw")),
        c.DC_LOSS0: _values(lines, "loss_mw", 0),
        c.DC_LOSS1: _values(lines, "loss_percent", 0) / 100,
    }
    return c.make_table("dcline", len(lines), columns)


def _isolate_unsupplied(net: Any, case: c.Case) -> None:
    """pandapower leaves out the buses that no branch connects to a slack."""
    slack_gens = net.gen[_flags(net.gen) & _flags(net.gen, "slack", False)]
    slacks = np.r_[net.ext_grid.bus[_flags(net.ext_grid)], slack_gens.bus]
    alive = case.bus[:, c.BUS_TYPE] != c.ISOLATED
    starts, ends = (c.bus_rows(case, "branch", side) for side in (c.F_BUS, c.T_BUS))
    closed = (case.branch[:, c.BR_STATUS] != 0) & alive[starts] & alive[ends]
    sources = np.flatnonzero(alive & np.isin(case.bus[:, c.BUS_I], slacks))
    if len(sources):
        supplied = c.reachable(len(case.bus), starts[closed], ends[closed], sources)
        case.bus[~supplied, c.BUS_TYPE] = c.ISOLATED


def _unmodelled(net: Any) -> list[str]:
    fates = dict.fromkeys(_UNMODELLED, "is dropped") | {
        "dcline": "is held at its p_mw",
        "storage": "has no state of charge, and is held at its p_mw unless controllable",
    }
    return [
        f"{listed(_described(net[kind][_flags(net[kind])], kind))} {fate}"
        for kind, fate in fates.items()
        if kind in net and _flags(net[kind]).any()
    ]


def _described(table: Any, kind: str) -> list[str]:
    pairs = zip(table.index, _names(table), strict=True)
    return [f"{kind} {name or index}" for index, name in pairs]


def _names(table: Any, kind: str = "") -> list[str]:
    """Each element's name; for one without, its kind and index."""
    given = table["name"].astype(object).where(table["name"].notna(), "")
    return [str(name) or (kind and f"{kind} {index}") for index, name in given.items()]


def _values(table: Any, column: str, default: float = np.nan) -> Array:
    if column not in table:
        return np.full(len(table), default, dtype=float)
    values = table[column].to_numpy(dtype=object, na_value=np.nan).astype(float)
    return np.where(np.isnan(values), default, values)


def _flags(table: Any, column: str = "in_service", default: bool = True) -> Array:
    return _values(table, column, default) != 0


def _limits(table: Any) -> tuple[Array, Array]:
    return _values(table, "min_p_mw", -np.inf), _values(table, "max_p_mw", np.inf)
