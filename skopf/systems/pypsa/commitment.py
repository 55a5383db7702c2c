"""Committable generators, and the dispatch before the first snapshot."""

from typing import Any

import numpy as np

from skopf._typing import Array
from skopf.grid import Grid
from skopf.problems.components.commitment import Commitment
from skopf.readers.grids.pypsa.snapshot import SWITCHES
from skopf.systems.pypsa.inputs import Inputs, scaled

_KIND = "Generator"


def hours_before(inputs: Inputs) -> Array:
    """Hours on, or minus the hours off. Other units than committable ones have always been on."""
    units = inputs.table(_KIND)
    up, down = (units[f"{way}_time_before"].to_numpy(float) for way in ("up", "down"))
    snapshots = np.select([~committable(inputs), down > 0, up > 0], [np.inf, -down, up], -np.inf)
    return snapshots * inputs.hours


def committable(inputs: Inputs) -> Array:
    return inputs.table(_KIND).committable.to_numpy(bool)


def limit_shares(inputs: Inputs, way: str) -> tuple[Array, Array]:
    """A ramp by snapshot, and its limit at a start or stop. With only one, the other is 1."""
    ramp = inputs.series(_KIND, f"ramp_limit_{way}", np.nan)
    switch = inputs.series(_KIND, SWITCHES[way], np.nan)
    missing = np.where(np.isnan(ramp) & np.isnan(switch), np.inf, 1.0)
    return np.where(np.isnan(ramp), missing, ramp), np.where(np.isnan(switch), missing, switch)


def read_commitment(inputs: Inputs, grid: Grid, dispatched: Array) -> dict[str, Any]:
    """The keywords ``commitment`` and ``initial``. The grid has the ``dispatched`` generators."""
    units, free, hours = inputs.table(_KIND), committable(inputs), hours_before(inputs)
    names = np.empty(len(units), object)
    names[dispatched] = grid.generator_names

    def by_name(values: Any, among: Array = free) -> dict[str, float]:
        return dict(zip(names[among], np.asarray(values, float)[among].tolist(), strict=True))

    is_bound = free.copy()
    is_bound[dispatched] |= np.isfinite(grid.ramp) | np.isfinite(grid.ramp_down)
    before = inputs.series(_KIND, "p_init", np.nan)[0] * units.sign.to_numpy(float)
    dispatch = by_name(before, is_bound & (hours > 0) & ~np.isnan(before))
    options: dict[str, Any] = {"initial": dispatch} if dispatch else {}
    if not free.any():
        return options
    modular = inputs.series(_KIND, "p_nom_mod", 0)[0] > 0
    inputs.note(_KIND, free & modular, "is committed as one unit, not by its p_nom_mod")
    commitment = Commitment(
        min_up=by_name(units.min_up_time.clip(0) * inputs.hours),
        min_down=by_name(units.min_down_time.clip(0) * inputs.hours),
        startup_cost=by_name(_cost(inputs, "start_up_cost")),
        shutdown_cost=by_name(_cost(inputs, "shut_down_cost")),
        startup_ramp=by_name(_cap(inputs, "up")),
        shutdown_ramp=by_name(_cap(inputs, "down")),
        must_run=names[dispatched & ~free].tolist(),
        initial=by_name(hours, dispatched),
    )
    return {"commitment": commitment} | options


def _cost(inputs: Inputs, name: str) -> Array:
    cost = inputs.steady(_KIND, name, np.mean, 0, committable(inputs))
    inputs.note(_KIND, committable(inputs) & (cost < 0), f"is read without its negative {name}")
    return cost.clip(0)


def _cap(inputs: Inputs, way: str) -> Array:
    """The most MW in the first snapshot on, or in the last. Names what else PyPSA asks there."""
    units, free = inputs.table(_KIND), committable(inputs)
    ramp, switch = limit_shares(inputs, way)
    cap, sign = switch.min(axis=0), units.sign.to_numpy(float)
    binds = cap < inputs.series(_KIND, "p_max_pu").max(axis=0)
    inputs.note(
        _KIND, free & binds & (sign < 0), f"has a negative sign, and so loses its {SWITCHES[way]}"
    )
    # PyPSA's one constraint also acts on the opposite change of status, as a least output.
    floor = np.subtract(switch, ramp, out=np.full(ramp.shape, -np.inf), where=ramp < np.inf)
    event = "stop from" if way == "up" else "start at"
    inputs.note(
        _KIND,
        free & (floor > inputs.series(_KIND, "p_min_pu") + 1e-9).any(axis=0),
        f"may {event} its minimum, though in PyPSA its output then is at least its "
        f"{SWITCHES[way]} (1 if unset) minus its ramp_limit_{way}",
    )
    is_capped = np.isfinite(cap) & (sign > 0)
    return np.where(is_capped, scaled(np.where(is_capped, cap, 0), units.p_nom * sign), np.inf)
