"""A live PyPSA network as a case, following ``Network.optimize`` on its first snapshot."""

import re
from typing import Any

import numpy as np

from skopf._typing import Array
from skopf.grid.names import listed
from skopf.readers.grids import case as c
from skopf.readers.grids.cost_choice import piecewise_row, stack_curves
from skopf.readers.grids.pypsa.branches import read_branches
from skopf.readers.grids.pypsa.snapshot import SWITCHES, Snapshot, first_snapshot, release, static


def is_pypsa(source: Any) -> bool:
    return all(hasattr(source, name) for name in ("buses", "snapshots", "get_switchable_as_dense"))


def from_pypsa(network: Any, saved_by: str | None = None) -> c.Case:
    snapshot = first_snapshot(network, saved_by)
    case = without_devices(snapshot)
    case.bus[:, c.GS] = (
        _link_withdrawals(snapshot)
        - _injections(snapshot, "StorageUnit")
        - _injections(snapshot, "Store")
    )
    case.omissions = _no_part_of_a_grid(snapshot) + case.omissions
    return case


def without_devices(snapshot: Snapshot) -> c.Case:
    """The buses, loads, generators and branches, which a grid and a system read alike."""
    network, buses = snapshot.network, snapshot.table("Bus")
    gen, gencost = _generators(snapshot)
    branches = read_branches(snapshot)
    columns = {
        c.BUS_I: np.arange(len(buses)),
        c.BUS_TYPE: 1,
        c.BUS_AREA: 1,
        c.PD: -_injections(snapshot, "Load"),
    }
    return c.Case(
        name=str(network.name or "PyPSA"),
        base_mva=1.0,
        bus=c.make_table("bus", len(buses), columns),
        gen=gen,
        gencost=gencost,
        ramp=_ramps(snapshot),
        branch=branches.table,
        flow_bounds=branches.flow_bounds,
        circuits=branches.circuits,
        no_rating=np.inf,
        bus_ids=[str(name) for name in buses.index],
        zones=buses["country"].fillna("").astype(str).tolist() if "country" in buses else (),
        generator_names=[str(name) for name in snapshot.table("Generator").index],
        branch_names=branches.names,
        omissions=_unmodelled(snapshot) + _set_points(snapshot) + branches.omissions,
    )


def _injections(snapshot: Snapshot, kind: str) -> Array:
    units = snapshot.active(kind)
    p_set = units.p_set if kind == "Load" else units.p_set.fillna(0)
    return snapshot.by_bus(kind, units.bus, p_set * units.sign)


def _link_withdrawals(snapshot: Snapshot) -> Array:
    links = snapshot.active("Link")
    sent = links.p_set.fillna(0)
    drawn = snapshot.by_bus("Link", links.bus0, sent)
    for port in (name for name in links if re.fullmatch(r"bus[1-9]\d*", name)):
        used = links[port].fillna("") != ""
        efficiency = links.get("efficiency" if port == "bus1" else f"efficiency{port[3:]}", 1.0)
        drawn = drawn - snapshot.by_bus("Link", links[port][used], (sent * efficiency)[used])
    return drawn


def _generators(snapshot: Snapshot) -> tuple[Array, Array | None]:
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


def _ramps(snapshot: Snapshot) -> Array:
    units = snapshot.table("Generator")
    shares = np.fmin(*units[["ramp_limit_up", "ramp_limit_down"]].to_numpy(float).T)
    return ramp_rates(units, shares, snapshot.hours)


def ramp_rates(units: Any, shares: Array, hours: float) -> Array:
    """PyPSA's limits are shares of ``p_nom`` from one snapshot to the next."""
    size = np.where(shares == 0, 0, units.p_nom * units.sign.abs())  # p_nom may be infinite
    return np.where(np.isnan(shares), np.inf, shares * size / hours)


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
        curves.append(piecewise_row(points))
    return stack_curves(curves)


def _set_points(snapshot: Snapshot) -> list[str]:
    """A ``p_set`` that was meant for a power flow would leave nothing to decide."""
    units = snapshot.active("Generator")
    if len(units) and units.p_set.notna().all():
        return ["every generator is fixed at its p_set; set that to NaN to have it dispatched"]
    given = static(snapshot.network, "Generator").p_set[units.index]
    if not snapshot.static_p_set_binds:
        concerned = (given.fillna(0) != 0) & units.p_set.isna()
        version = min(snapshot.saved_by, snapshot.version, key=release)
        fate = f"is not held at its p_set, as in Network.optimize of PyPSA {version}"
    else:
        concerned = given.notna() & (release(snapshot.version) < (1, 3))
        fate = f"is held at its p_set, which Network.optimize of PyPSA {snapshot.version} may miss"
    return [f"Generator {listed(units.index[concerned])} {fate}"] if concerned.any() else []


def _initial_dispatch(snapshot: Snapshot) -> dict[str, float]:
    """The MW before the first snapshot, of each unit that its ramps bind to that."""
    units = snapshot.table("Generator")
    if "p_init" not in units:
        return {}
    was_off = units.committable & ((units.up_time_before <= 0) | (units.down_time_before > 0))
    given = units.active & units.p_init.notna() & ~was_off & np.isfinite(_ramps(snapshot))
    return (units.p_init * units.sign)[given].rename(str).to_dict()


def _no_part_of_a_grid(snapshot: Snapshot) -> list[str]:
    held = "is held at its p_set, or at 0 without one"
    omissions = snapshot.remarks(
        *((kind, held, "") for kind in ("Link", "StorageUnit", "Store")),
        ("Generator", "is always committed", "committable"),
        # With only a limit for starts or stops, PyPSA takes the ramp itself as 1.
        *(
            (
                "Generator",
                f"may move {way} by more than its p_nom, which {switch} forbids in PyPSA",
                f"ramp_limit_{way}.isna() & {switch}.notna() & p_max_pu - p_min_pu > 1",
            )
            for way, switch in SWITCHES.items()
        ),
        (
            "Generator",
            "has the tighter of its ramp limits both up and down",
            "ramp_limit_up != ramp_limit_down & (ramp_limit_up.notna() | ramp_limit_down.notna())",
        ),
    )
    if snapshot.varies:
        omissions.append(f"time series are read at {snapshot.network.snapshots[0]} alone")
    if initial := _initial_dispatch(snapshot):
        omissions.append(
            f"a grid does not keep p_init: to start from it, give schedule initial={initial}"
        )
    return omissions


def _unmodelled(snapshot: Snapshot) -> list[str]:
    return snapshot.remarks(
        ("GlobalConstraint", "is dropped", ""),
        ("Process", "is dropped", ""),
        ("ShuntImpedance", "is dropped, as in Network.optimize", "g != 0"),
        ("Generator", "is not extended beyond its p_nom", "p_nom_extendable"),
        ("Generator", "is never in maintenance", "maintainable"),
        ("Generator", "has no energy limits", "e_sum_min > -inf | e_sum_max < inf"),
        ("Line", "is not extended beyond its s_nom", "s_nom_extendable"),
        ("Transformer", "is not extended beyond its s_nom", "s_nom_extendable"),
        ("Line", "can carry nothing, as its s_nom is 0", "s_nom == 0"),
        ("Transformer", "is held at its phase_shift", "phase_shift_min < phase_shift_max"),
    )
