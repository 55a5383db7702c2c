"""Lines and transformers, as ``Network.optimize`` of the installed PyPSA takes them."""

from typing import Any, NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.grid.names import listed
from skopf.grid.network import components
from skopf.readers.grids import case as c
from skopf.readers.grids.pypsa.snapshot import LISTS, Snapshot, release, static

_KINDS = ("Line", "Transformer")
# The releases from which the optimisation obeys each.
_SHIFTS_FROM, _ANGLE_LIMITS_FROM, _INACTIVE_FROM = (1, 3), (1, 4), (1, 4)


class Branches(NamedTuple):
    table: Array
    flow_bounds: Array
    circuits: Array
    names: list[str]
    omissions: list[str]


def read_branches(snapshot: Snapshot) -> Branches:
    parts = _with_per_unit_values(snapshot)

    def column(name: str, default: float = 0.0) -> Array:
        return np.concatenate(
            [np.full(len(part), part.get(name, default), float) for part in parts]
        )

    starts, ends = (
        np.concatenate([snapshot.bus_rows(k, p[end]) for k, p in zip(_KINDS, parts, strict=True)])
        for end in ("bus0", "bus1")
    )
    names = np.array([str(name) for part in parts for name in part.index], dtype=object)
    active, x, shift = column("active") != 0, column("x_pu_eff"), column("phase_shift")
    is_ac, omissions = _on_ac_island(snapshot, starts[active], ends[active])
    # Of the lines, only those whose own carrier is AC have an angle limit.
    limited = np.r_[parts[0].carrier == "AC", np.ones(len(parts[1]), bool)] & (x != 0)
    angle = np.where(limited, column("v_ang_max", np.inf), np.inf)

    for attribute, values, unset, first in (
        ("phase_shift", shift, 0, _SHIFTS_FROM),
        ("v_ang_max", angle, np.inf, _ANGLE_LIMITS_FROM),
    ):
        given = active & (values != unset) & (np.abs(values) < 360)
        if release(snapshot.version) < first:
            values[:] = unset
            if given.any():
                omissions.append(
                    f"the {attribute} of {listed(names[given])} is ignored, as in "
                    f"Network.optimize of PyPSA {snapshot.version}"
                )
    if release(snapshot.version) < _INACTIVE_FROM and not active.all():
        omissions.append(
            f"inactive branch {listed(names[~active])} is dropped, though Network.optimize of "
            f"PyPSA {snapshot.version} holds its ends at one angle"
        )

    # Clustering leaves sums that are whole but for rounding, and some that are infinite.
    circuits = np.nan_to_num(column("num_parallel", 1), posinf=1).round(6).clip(min=1)
    if (fractional := active & (circuits % 1 != 0)).any():
        omissions.append(
            f"the num_parallel of {listed(names[fractional])} is not a whole number, so an outage "
            "is taken to remove 1/num_parallel of the branch"
        )

    columns = {
        c.F_BUS: starts,
        c.T_BUS: ends,
        c.BR_X: np.where(is_ac[starts], x, column("r_pu_eff")),
        c.RATE_A: column("s_nom") * column("s_max_pu"),
        # PyPSA has one rating, but keeps these two from a PYPOWER case.
        c.RATE_B: column("rateB"),
        c.RATE_C: column("rateC"),
        c.SHIFT: shift,
        c.BR_STATUS: active,
    }
    table = c.make_table("branch", len(names), columns)
    return Branches(table, _flow_bounds(angle, shift, x), circuits, names.tolist(), omissions)


def _with_per_unit_values(snapshot: Snapshot) -> list[Any]:
    # PyPSA works out standard types and per-unit values in place, so give it a network of its own.
    scratch = type(snapshot.network)()
    for kind in ("LineType", "TransformerType", "Bus", *_KINDS):
        scratch.components[LISTS[kind]].static = snapshot.table(kind).copy()
    scratch.calculate_dependent_values()
    return [static(scratch, kind) for kind in _KINDS]


def _on_ac_island(snapshot: Snapshot, starts: Array, ends: Array) -> tuple[Array, list[str]]:
    """An island's first bus decides for all: flows divide by reactance only if that is AC."""
    buses = snapshot.table("Bus")
    island, heads = components(starts, ends, len(buses))
    first = heads[island]
    carrier = buses.carrier.to_numpy(object)
    is_ac = carrier[first] == "AC"
    doubtful = ~is_ac & (carrier != "DC") & (np.bincount(island)[island] > 1)
    omissions = [
        f"flows divide by resistance around bus {listed(buses.index[np.unique(first[doubtful])])}"
        ", as in Network.optimize, since its carrier is not AC"
    ]
    return is_ac, omissions if doubtful.any() else []


def _flow_bounds(angle: Array, shift: Array, x: Array) -> Array:
    """Unlike in MATPOWER, 0° and 360° are limits like any other."""
    bounds = np.outer([-1, 1], np.full(len(x), np.inf))
    at = np.isfinite(angle)
    bounds[:, at] = np.sort(np.deg2rad(np.outer([-1, 1], angle[at]) - shift[at]) / x[at], axis=0)
    return bounds
