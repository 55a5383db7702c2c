"""Storage units, stores and links."""

import re
from typing import Any

import numpy as np

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.problems.components.link import Link
from skopf.problems.components.storage import Storage
from skopf.systems.pypsa.inputs import Inputs, scaled

# What skopf has no place for, by kind: numbers that are 0 unless given, and those that are NaN.
_STORE_COSTS = ("standing_loss", "marginal_cost_quadratic", "marginal_cost_storage")
_ZERO_UNLESS_GIVEN = {
    "StorageUnit": ("inflow", *_STORE_COSTS),
    # A store's marginal cost is on its net output, so charging earns it.
    "Store": ("marginal_cost", *_STORE_COSTS),
    "Link": ("marginal_cost_quadratic", "delay", "committable", "maintainable"),
}
_NAN_UNLESS_GIVEN = {
    "StorageUnit": ("p_set", "state_of_charge_set", "p_dispatch_set", "p_store_set"),
    "Store": ("p_set", "e_set"),
    "Link": ("p_set", "ramp_limit_up", "ramp_limit_down"),
}


def storage_names(inputs: Inputs, kind: str) -> list[str]:
    """A store may have the name of a storage unit, but skopf lists both as storage."""
    taken = set(inputs.table("StorageUnit").index) if kind == "Store" else set()
    return [f"Store {name}" if name in taken else str(name) for name in inputs.table(kind).index]


def store_floor(inputs: Inputs) -> Array:
    """The MWh in each store at which skopf counts it as empty."""
    return scaled(inputs.steady("Store", "e_min_pu", np.max), inputs.table("Store").e_nom)


def read_storage_units(inputs: Inputs) -> list[Storage]:
    kind = "StorageUnit"
    units, free = inputs.table(kind), _dispatched(inputs, kind, "p_nom")
    charge, power = _reach(inputs, kind, free)
    ways = np.array(
        [inputs.steady(kind, f"efficiency_{way}", np.mean) for way in ("store", "dispatch")]
    )
    energy = scaled(units.max_hours.to_numpy(float), units.p_nom)
    # PyPSA's way to write a reservoir that cannot pump is an efficiency of zero.
    charge, ways[0] = np.where(ways[0] == 0, 0, charge), np.where(ways[0] == 0, 1, ways[0])
    _check_efficiencies(inputs, kind, free, *ways)
    idle = free & ((power == 0) | (energy == 0))
    inputs.note(kind, idle & (units.p_nom > 0), "cannot store or discharge energy, and is dropped")
    figures = {
        "power": power,
        "charge_power": charge,
        "efficiency": ways.T,
        "cost": _cost(inputs, kind, free),
    }
    start = units.state_of_charge_initial.to_numpy(float)
    return _storage(inputs, kind, free & ~idle, energy, start, "cyclic_state_of_charge", figures)


def read_stores(inputs: Inputs) -> list[Storage]:
    """A store has no losses, and no limit on power but that it fills or empties in one period."""
    kind = "Store"
    stores, free = inputs.table(kind), _dispatched(inputs, kind, "e_nom")
    floor = store_floor(inputs)
    energy = scaled(inputs.steady(kind, "e_max_pu", np.min), stores.e_nom) - floor
    inputs.refuse(
        kind, free & ~(energy >= 0), "has no level that its limits allow in all snapshots"
    )
    figures = {
        "power": (energy / inputs.hours).clip(max=LARGEST_LOAD),
        "efficiency": np.ones(len(stores)),
    }
    start = stores.e_initial.to_numpy(float) - floor
    return _storage(inputs, kind, free & (energy > 0), energy, start, "e_cyclic", figures)


def read_links(inputs: Inputs) -> list[Link]:
    kind = "Link"
    links = inputs.table(kind)
    for port in (name for name in links if re.fullmatch(r"bus([2-9]|[1-9]\d+)", name)):
        inputs.refuse(kind, links[port].fillna("") != "", f"has a further port, {port}")
    free = _dispatched(inputs, kind, "p_nom")
    back, power = _reach(inputs, kind, free)
    efficiency, cost = inputs.steady(kind, "efficiency", np.mean), _cost(inputs, kind, free)
    _check_efficiencies(inputs, kind, free, efficiency)
    inputs.refuse(kind, free & (links.bus0 == links.bus1), "has both ends at one bus")
    # PyPSA's efficiency and cost multiply a signed flow.
    reverses = free & (back > 0)
    inputs.note(
        kind,
        reverses & (efficiency < 1),
        "loses energy both ways, though in PyPSA its reverse flow gains some",
    )
    inputs.note(
        kind,
        reverses & (cost > 0),
        "pays its marginal_cost both ways, though in PyPSA its reverse flow earns it",
    )
    figures = {"power": power, "reverse_power": back, "efficiency": efficiency, "cost": cost}
    return [
        Link(
            str(links.bus0.iloc[i]),
            str(links.bus1.iloc[i]),
            name=str(links.index[i]),
            **_row(figures, i),
        )
        for i in np.flatnonzero(free)
    ]


def _dispatched(inputs: Inputs, kind: str, nominal: str) -> Array:
    """Which devices a schedule sets. Names what it will not know of them."""
    table, held = inputs.table(kind), inputs.is_held(kind)
    inputs.note(kind, held, "is held at its p_set, as part of the loads and at no cost")
    inputs.note(kind, table[f"{nominal}_extendable"], f"is not extended beyond its {nominal}")
    inputs.refuse(kind, ~held & ~(table[nominal] >= 0), f"has a negative or missing {nominal}")
    if "sign" in table:
        inputs.refuse(kind, ~held & (table.sign != 1), "has a sign other than 1")
    given = {name: inputs.series(kind, name, 0) != 0 for name in _ZERO_UNLESS_GIVEN[kind]}
    given |= {
        name: ~np.isnan(inputs.series(kind, name, np.nan)) for name in _NAN_UNLESS_GIVEN[kind]
    }
    for name, where in given.items():
        inputs.note(kind, ~held & where.any(axis=0), f"is read without its {name}")
    for name in ("marginal_cost", "efficiency"):
        inputs.note(kind, inputs.is_piecewise(kind, name), f"is read without its piecewise {name}")
    return ~held


def _check_efficiencies(inputs: Inputs, kind: str, free: Array, *ways: Array) -> None:
    valid = np.all([(way > 0) & (way <= 1) for way in ways], axis=0)
    inputs.refuse(kind, free & ~valid, "has an efficiency that is not above 0 and at most 1")


def _reach(inputs: Inputs, kind: str, free: Array) -> Array:
    """The most MW backward, and forward."""
    low, high = inputs.steady(kind, "p_min_pu", np.max), inputs.steady(kind, "p_max_pu", np.min)
    inputs.note(
        kind,
        free & ((low > 0) | (high < 0)),
        "may stand still, though its p_min_pu or p_max_pu forbids that",
    )
    return scaled(np.array([-low, high]), inputs.table(kind).p_nom).clip(0, LARGEST_LOAD) + 0.0


def _cost(inputs: Inputs, kind: str, free: Array) -> Array:
    cost = inputs.steady(kind, "marginal_cost", np.mean)
    inputs.note(kind, free & (cost < 0), "is read without its negative marginal_cost")
    return cost.clip(0)


def _storage(
    inputs: Inputs,
    kind: str,
    kept: Array,
    energy: Array,
    start: Array,
    switch: str,
    figures: dict[str, Array],
) -> list[Storage]:
    """PyPSA leaves the final state free, unless it is cyclic."""
    table = inputs.table(kind)
    inputs.refuse(kind, kept & ~np.isfinite(energy), "holds unlimited energy")
    cyclic = table[switch].to_numpy(bool)
    inputs.note(kind, kept & cyclic, f"starts half full and ends no lower, in place of {switch}")
    initial = np.where(cyclic, energy / 2, start.clip(0, energy))
    moved = kept & ~cyclic & ~np.isclose(initial, start)
    inputs.note(kind, moved, "starts at the nearest level within its limits")
    figures = figures | {
        "energy": energy,
        "initial": initial,
        "final": np.where(cyclic, initial, 0),
    }
    names = storage_names(inputs, kind)
    return [
        Storage(str(table.bus.iloc[i]), name=names[i], **_row(figures, i))
        for i in np.flatnonzero(kept)
    ]


def _row(figures: dict[str, Array], i: Any) -> dict[str, Any]:
    return {
        name: tuple(values[i].tolist()) if values.ndim > 1 else float(values[i])
        for name, values in figures.items()
    }
