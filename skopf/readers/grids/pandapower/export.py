"""The PowerModels data that pandapower's ``convert_pp_to_pm`` writes.

It says ``per_unit``, but its powers and costs are in MW, and it holds placeholders of its own.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skopf.grid.names import listed
from skopf.readers.grids import case as c
from skopf.readers.grids.pandapower.cost_tables import is_changed_by_negation, negation_remarks
from skopf.readers.grids.placeholders import bound_from_below
from skopf.readers.grids.powermodels import Components, Units, from_powermodels, read_base_mva

# What pandapower writes where there is no limit.
_NO_POWER_LIMIT = 1e9
_NO_ANGLE_LIMIT = 60.0
_NO_RATING = 250.0  # up to pandapower 2.14


def is_export(data: Mapping[str, Any]) -> bool:
    # PandaModels notes source_units once it has converted the data to true per unit.
    marked = "pm_model" in data or "pm_solver" in data
    return marked and data.get("per_unit") is True and "source_units" not in data


def from_export(data: Mapping[str, Any], name: str) -> c.Case:
    base_mva, degrees = read_base_mva(data), 180 / np.pi
    # From 2.11 on, which always writes this key, impedances are on 1 MVA and shunts on baseMVA.
    if "user_defined_params" in data:
        units = Units(mw=1.0, shunt_mw=base_mva, degrees=degrees, impedance_mva=1.0)
    else:
        units = Units(mw=1.0, shunt_mw=1.0, degrees=degrees, impedance_mva=base_mva)
    (loads, lost), (gens, negated) = _loads(data), _generators(data)
    branches = {key: _rated_in_mw(branch) for key, branch in Components(data, "branch").items}
    # The parameters are bookkeeping, and the targets of other objectives than cost.
    changes = {"load": loads, "gen": gens, "branch": branches, "user_defined_params": {}}
    case = from_powermodels({**data, **changes}, name, units)
    if lost:
        case.omissions.append(f"load {listed(lost)}, on an isolated bus, is dropped")
    if "time_series" in data:
        case.omissions.append("the time series are dropped")
    case.cost_remarks += negation_remarks(negated)
    _clear_power_limits(case)
    _clear_branch_limits(case)
    _note_dc_lines(case)
    bound_from_below(case)
    return case


def _loads(data: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The loads to count, and the keys of those in service whose bus pandapower left out."""
    buses, given = set(Components(data, "bus").column("bus_i")), Components(data, "load")
    loads, lost = {}, []
    for (key, load), bus in zip(given.items, given.column("load_bus"), strict=True):
        if bus in buses:
            # A load out of service comes with a negative one in service, so both have to count.
            loads[key] = {**load, "status": 1}
        elif load.get("status", 1):
            lost.append(key)
    return loads, lost


def _generators(data: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The generators with consumers' costs as they were entered, and the names of those changed."""
    given = Components(data, "gen")
    pmin, pmax = given.column("pmin", null=-np.inf), given.column("pmax", null=np.inf)
    gens, negated = dict(given.items), []
    for (key, unit), low, high in zip(given.items, pmin.round(7), pmax.round(7), strict=True):
        curve = given.curve(key, unit, mw=1.0)
        quadratic = curve[:1] == [2] and len(curve) == 7
        piecewise = curve[:1] == [1] and len(curve) >= 8 and len(curve) % 2 == 0
        if low >= 0 or not (quadratic or piecewise):
            continue
        # Nothing marks a load or a battery: it shows by a concave cost, or by only drawing power.
        if quadratic:
            is_consumer = curve[4] < 0 or (curve[4] == 0 and high <= 0)
            cost = [-curve[4], curve[5], -curve[6]]
        else:
            points = np.reshape(curve[4:], (-1, 2))
            power, value = np.diff(points, axis=0).T
            concave = (value[1:] * power[:-1] < value[:-1] * power[1:] - 1e-6).any()
            is_consumer = concave or high <= 0 <= points[0, 0]
            cost = (-points[::-1]).ravel().tolist()
        if is_consumer and is_changed_by_negation(curve):
            gens[key] = {**unit, "cost": cost}
            negated.append(f"G{key}")
    return gens, negated


def _rated_in_mw(branch: Mapping[str, Any]) -> Mapping[str, Any]:
    """A current rating is written as the MVA that it allows at nominal voltage."""
    currents = {f"rate_{x}": branch[key] for x in "abc" if (key := f"c_rating_{x}") in branch}
    return {**currents, **branch}


def _clear_power_limits(case: c.Case) -> None:
    limits = case.gen[:, [c.PMIN, c.PMAX]].round(7) + 0.0  # pandapower widens each by 1e-8
    unlimited = np.abs(limits) >= _NO_POWER_LIMIT
    case.gen[:, [c.PMIN, c.PMAX]] = np.where(unlimited, np.copysign(np.inf, limits), limits)


def _note_dc_lines(case: c.Case) -> None:
    """A DC line is written as two generators with mirrored limits, and nothing that ties them."""
    pmin, pmax = case.gen[:, c.PMIN], case.gen[:, c.PMAX]
    one_way = (pmin == 0) != (pmax == 0)
    mirrored = one_way[:-1] & (pmin[:-1] == -pmax[1:]) & (pmax[:-1] == -pmin[1:])
    names, rows = case.generator_names, np.flatnonzero(mirrored).tolist()
    if pairs := [f"{names[row]} and {names[row + 1]}" for row in rows]:
        case.omissions.append(
            f"{listed(pairs)} may be the ends of a DC line, which the export does not tie "
            "together (pass the network itself)"
        )


def _clear_branch_limits(case: c.Case) -> None:
    """A pandapower network has no angle limits, and one rating per branch."""
    branch = case.branch
    angles = branch[:, [c.ANGMIN, c.ANGMAX]]
    branch[np.isclose(angles, [-_NO_ANGLE_LIMIT, _NO_ANGLE_LIMIT]).all(1), c.ANGMIN :] = 0
    filled = (branch[:, [c.RATE_B, c.RATE_C]] == _NO_RATING).all(1)
    branch[filled, c.RATE_B : c.RATE_C + 1] = 0
    if len(doubtful := np.flatnonzero(filled & (branch[:, c.RATE_A] == _NO_RATING))):
        case.omissions.append(
            f"branch {listed(doubtful + 1)} is limited to {_NO_RATING:g} MW, which pandapower 2 "
            "also writes for a branch without a limit"
        )
