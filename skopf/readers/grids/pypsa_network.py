"""A live PyPSA network as a case, following ``Network.optimize`` on its first snapshot."""

import re
from typing import Any

import numpy as np

from skopf._limits import check_bus_count
from skopf._typing import Array
from skopf.readers.grids import case as c
from skopf.readers.grids.costs import stack_curves

_LISTS = {
    "Bus": "buses",
    "Generator": "generators",
    "Load": "loads",
    "Line": "lines",
    "Transformer": "transformers",
    "Link": "links",
    "StorageUnit": "storage_units",
    "Store": "stores",
    "ShuntImpedance": "shunt_impedances",
    "GlobalConstraint": "global_constraints",
    "Process": "processes",
    "LineType": "line_types",
    "TransformerType": "transformer_types",
}


def is_pypsa(source: Any) -> bool:
    return all(hasattr(source, name) for name in ("buses", "snapshots", "get_switchable_as_dense"))


def from_pypsa(network: Any) -> c.Case:
    if getattr(network, "has_scenarios", False) or len(network.investment_periods):
        raise ValueError(
            "The network has scenarios or investment periods; pass a network with neither."
        )
    check_bus_count(len(_static(network, "Bus")))
    snapshot = _Snapshot(network)
    buses = snapshot.table("Bus")
    gen, gencost = _generators(snapshot)
    branch, branch_names = _branches(snapshot)
    columns = {
        c.BUS_I: np.arange(len(buses)),
        c.BUS_TYPE: 1,
        c.BUS_AREA: 1,
        c.PD: -_injections(snapshot, "Load"),
        c.GS: _link_withdrawals(snapshot)
        - _injections(snapshot, "StorageUnit")
        - _injections(snapshot, "Store"),
    }
    return c.Case(
        name=str(network.name or "PyPSA"),
        base_mva=1.0,
        bus=c.make_table("bus", len(buses), columns),
        gen=gen,
        gencost=gencost,
        branch=branch,
        no_rating=np.inf,
        bus_ids=[str(name) for name in buses.index],
        zones=buses["country"].fillna("").astype(str).tolist() if "country" in buses else (),
        generator_names=[str(name) for name in snapshot.table("Generator").index],
        branch_names=branch_names,
        omissions=_unmodelled(snapshot),
    )


def _static(network: Any, kind: str) -> Any:
    return network.components[_LISTS[kind]].static


class _Snapshot:
    """Each component's inputs at the network's first snapshot."""

    def __init__(self, network: Any) -> None:
        self.network = network
        self.varies = False
        self._tables: dict[str, Any] = {}

    def table(self, kind: str) -> Any:
        if kind not in self._tables:
            components = self.network.components[_LISTS[kind]]
            table = components.static.copy()
            for name, series in components.dynamic.items():
                status = components.defaults["status"].get(name, "Input")
                if not series.empty and name in table and status.startswith("Input"):
                    first = series.iloc[0]
                    table[name] = table[name].mask(table.index.isin(first.index), first)
                    self.varies |= bool((series.nunique(dropna=False) > 1).any())
            self._tables[kind] = table
        return self._tables[kind]

    def active(self, kind: str) -> Any:
        table = self.table(kind)
        return table[table["active"]] if "active" in table else table

    def bus_rows(self, kind: str, names: Any) -> Array:
        rows = self.table("Bus").index.get_indexer(names)
        if (rows < 0).any():
            name, bus = names.index[rows.argmin()], names.iloc[rows.argmin()]
            raise ValueError(f"{kind} {name} is on bus {bus!r}, which does not exist.")
        return rows

    def by_bus(self, kind: str, names: Any, values: Any) -> Array:
        rows = self.bus_rows(kind, names)
        return np.bincount(rows, values.to_numpy(float), minlength=len(self.table("Bus")))


def _injections(snapshot: _Snapshot, kind: str) -> Array:
    units = snapshot.active(kind)
    p_set = units.p_set if kind == "Load" else units.p_set.fillna(0)
    return snapshot.by_bus(kind, units.bus, p_set * units.sign)


def _link_withdrawals(snapshot: _Snapshot) -> Array:
    links = snapshot.active("Link")
    sent = links.p_set.fillna(0)
    drawn = snapshot.by_bus("Link", links.bus0, sent)
    for port in (name for name in links if re.fullmatch(r"bus[1-9]\d*", name)):
        used = links[port].fillna("") != ""
        efficiency = links.get("efficiency" if port == "bus1" else f"efficiency{port[3:]}", 1.0)
        drawn = drawn - snapshot.by_bus("Link", links[port][used], (sent * efficiency)[used])
    return drawn


def _generators(snapshot: _Snapshot) -> tuple[Array, Array | None]:
    units = snapshot.table("Generator")
    shares = units[["p_min_pu", "p_max_pu"]].to_numpy(float).T
    limits = shares * np.where(shares == 0, 0, units.p_nom)  # p_nom may be infinite
    limits = np.where(units.p_set.isna(), limits, units.p_set)
    # PyPSA injects sign * p, and prices p.
    sign = units.sign.to_numpy(float)
    pmin, pmax = np.where(sign < 0, limits[::-1], limits) * sign
    columns = {
        c.GEN_BUS: snapshot.bus_rows("Generator", units.bus),
        c.GEN_STATUS: units.active,
        c.PMIN: pmin + 0.0,
        c.PMAX: pmax + 0.0,
    }
    return c.make_table("gen", len(units), columns), _gencost(snapshot.network, units)


def _gencost(network: Any, units: Any) -> Array | None:
    offers = getattr(network.components["generators"], "piecewise", {}).get("marginal_cost")
    stepped = set() if offers is None else {name for name, _ in offers.dropna(how="all", axis=1)}
    if not (stepped or units[["marginal_cost", "marginal_cost_quadratic"]].to_numpy().any()):
        return None
    curves = []
    for unit in units.itertuples():
        idle = unit.stand_by_cost * unit.committable
        quadratic = unit.marginal_cost_quadratic / unit.sign**2
        if offers is None or unit.Index not in stepped:
            curves.append([2, 0, 0, 3, quadratic, unit.marginal_cost / unit.sign, idle])
            continue
        if quadratic:
            raise ValueError(f"Generator {unit.Index} has both a piecewise and a quadratic cost.")
        # Each step's price holds up to its breakpoint.
        steps = offers[unit.Index].dropna()
        mw = steps.p_pu.to_numpy() * unit.p_nom
        cost = idle + np.r_[0, np.cumsum(np.diff(mw) * steps.marginal_cost.to_numpy()[1:])]
        points = np.c_[mw * unit.sign, cost][:: -1 if unit.sign < 0 else 1]
        curves.append([1, 0, 0, len(points), *points.ravel()])
    return stack_curves(curves)


def _branches(snapshot: _Snapshot) -> tuple[Array, list[str]]:
    # PyPSA works out standard types and per-unit values in place, so give it a network of its own.
    scratch = type(snapshot.network)()
    for kind in ("LineType", "TransformerType", "Bus", "Line", "Transformer"):
        scratch.components[_LISTS[kind]].static = snapshot.table(kind).copy()
    scratch.calculate_dependent_values()

    tables, names = [], []
    for kind in ("Line", "Transformer"):
        branches = _static(scratch, kind)
        starts = snapshot.bus_rows(kind, branches.bus0)
        is_ac = snapshot.table("Bus").carrier.to_numpy()[starts] == "AC"
        columns = {
            c.F_BUS: starts,
            c.T_BUS: snapshot.bus_rows(kind, branches.bus1),
            c.BR_X: np.where(is_ac, branches.x_pu_eff, branches.r_pu_eff),
            c.RATE_A: branches.s_nom * branches.s_max_pu,
            c.SHIFT: branches.get("phase_shift", 0),
            c.BR_STATUS: branches.active,
            c.ANGMIN: -branches.v_ang_max,
            c.ANGMAX: branches.v_ang_max,
        }
        tables.append(c.make_table("branch", len(branches), columns))
        names += [str(name) for name in branches.index]
    return np.vstack(tables), names


def _unmodelled(snapshot: _Snapshot) -> list[str]:
    omissions = []

    def note(kind: str, fate: str, condition: str = "") -> None:
        try:
            table = snapshot.active(kind)
            table = table.query(condition, engine="python") if condition else table
        except (KeyError, AttributeError, NameError):  # not in this version of PyPSA
            return
        if len(table):
            omissions.append(f"{kind} {c.listed(table.index)} {fate}")

    for kind in ("Link", "StorageUnit", "Store"):
        note(kind, "is held at its p_set, or at 0 without one")
    for kind in ("GlobalConstraint", "Process"):
        note(kind, "is dropped")
    note("ShuntImpedance", "is dropped, as in Network.optimize", "g != 0")
    note("Generator", "is not extended beyond its p_nom", "p_nom_extendable")
    note("Generator", "is always committed", "committable")
    note("Generator", "has no ramp limits", "ramp_limit_up.notna() | ramp_limit_down.notna()")
    note("Generator", "has no energy limits", "e_sum_min > -inf | e_sum_max < inf")
    for kind in ("Line", "Transformer"):
        note(kind, "is not extended beyond its s_nom", "s_nom_extendable")
    note("Line", "can carry nothing, as its s_nom is 0", "s_nom == 0")
    note("Transformer", "is held at its phase_shift", "phase_shift_min < phase_shift_max")
    if snapshot.varies:
        omissions.append(f"time series are read at {snapshot.network.snapshots[0]} alone")
    return omissions
