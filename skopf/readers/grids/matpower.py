"""MATPOWER's case struct, from a dict or an ``.m`` file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from skopf._limits import check_bus_count
from skopf._typing import Array
from skopf.grid.names import listed
from skopf.readers.grids.case import ANGMIN, RAMP_COLUMNS, WIDTH, Case, set_ramps
from skopf.readers.grids.cost_choice import stack_curves
from skopf.readers.grids.matlab.script import read_struct
from skopf.readers.grids.placeholders import note_psse_limits
from skopf.readers.grids.text import read_text

DATA_FIELDS = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline"}
_FEWEST_COLUMNS = {"bus": 7, "gen": 10, "branch": 11, "dcline": 17}
# Labels, and what a solver leaves in a solved case: none of these changes the problem.
_HARMLESS = {
    *("areas", "bus_name", "gen_name", "branch_name", "gentype", "genfuel", "gen_type", "gen_fuel"),
    *("order", "et", "success", "iterations", "f", "x", "mu", "om", "raw", "var", "lin", "nln"),
    *("nle", "nli", "qdc", "nlc", "cost", "g", "dg", "task", "internal"),
}
_MEANINGS = {
    "reserves": "zonal reserves",
    "if": "interface limits",
    "softlims": "soft limits",
    "dclinecost": "costs of DC lines",
    "A": "user constraints",
    "N": "user costs",
}


def read_m(path: Path) -> Case:
    return from_struct(read_struct(read_text(path), needed=DATA_FIELDS), path.stem)


def from_struct(struct: Mapping[str, Any], name: str) -> Case:
    if missing := [key for key in ("baseMVA", "bus", "gen", "branch") if key not in struct]:
        raise ValueError(f"This is not a complete MATPOWER case: it has no {listed(missing)}.")
    if isinstance(struct["bus"], list | tuple) or np.ndim(struct["bus"]) == 2:
        check_bus_count(len(struct["bus"]))
    base_mva = _numbers(struct["baseMVA"], "baseMVA")
    if base_mva.size != 1:
        raise ValueError(f"baseMVA must be one number, not {base_mva.size}.")
    bus, gen, branch, dcline = (_table(struct.get(kind, ()), kind) for kind in WIDTH)
    case = Case(
        name=name,
        base_mva=base_mva.item(),
        bus=bus,
        gen=gen,
        branch=branch,
        dcline=dcline,
        gencost=_gencost(struct.get("gencost")),
    )
    case.bus_names = _names(struct, "bus", case)
    case.generator_names = _names(struct, "gen", case)
    case.branch_names = _names(struct, "branch", case)
    if _is_version_1(struct):
        branch[:, ANGMIN:] = 0  # the results of a solved case, where version 2 has angle limits
    elif len(gen):
        columns = _numbers(struct["gen"], "gen")[:, RAMP_COLUMNS]
        set_ramps(case, *np.pad(columns, ((0, 0), (0, 3 - columns.shape[1]))).T)
    if not name.startswith("pglib_opf_"):  # a benchmark is defined by its numbers as they are
        note_psse_limits(case)
    if others := [
        f"{key} ({_MEANINGS[key]})" if key in _MEANINGS else key
        for key, value in struct.items()
        if key not in DATA_FIELDS | _HARMLESS and _holds_data(value)
    ]:
        case.omissions.append(f"skopf does not model the case's {listed(others, limit=20)}")
    return case


def _numbers(values: Any, kind: str) -> Array:
    try:
        array = np.asarray(values)
        return np.atleast_2d(np.asarray(array.real if array.dtype.kind == "c" else array, float))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{kind} must hold numbers, in rows of equal length.") from error


def _table(values: Any, kind: str) -> Array:
    given = _numbers(() if values is None else values, kind)
    if given.size == 0:
        return np.zeros((0, WIDTH[kind]))
    if given.ndim != 2 or given.shape[1] < _FEWEST_COLUMNS[kind]:
        raise ValueError(
            f"The {kind} table needs at least {_FEWEST_COLUMNS[kind]} columns; "
            f"it has shape {given.shape}."
        )
    table = np.zeros((len(given), WIDTH[kind]))
    table[:, : given.shape[1]] = given[:, : WIDTH[kind]]
    return table


def _gencost(values: Any) -> Array | None:
    if isinstance(values, list | tuple) and all(np.ndim(row) == 1 for row in values):
        values = stack_curves(values)
    table = _numbers(() if values is None else values, "gencost")
    return table if table.size else None


def _is_version_1(struct: Mapping[str, Any]) -> bool:
    if "version" in struct:
        return str(np.squeeze(struct["version"])) in ("1", "1.0")
    gen, branch = (_numbers(struct[kind], kind).shape[1] for kind in ("gen", "branch"))
    return gen < 21 and branch in (15, 17)


def _names(struct: Mapping[str, Any], kind: str, case: Case) -> list[str]:
    cells = np.atleast_1d(np.array(struct.get(f"{kind}_name", ()), dtype=object))
    n_rows = len(getattr(case, kind))
    if cells.size == 0:
        return []
    if n_rows in (cells.size, len(cells)):
        # The name may be the first of several columns.
        names = cells.reshape(n_rows, -1)[:, 0]
        return [str(name) if np.isscalar(name) else "" for name in names]
    case.omissions.append(f"{kind}_name is ignored: it is not a list of {n_rows} names")
    return []


def _holds_data(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size > 0
    return not isinstance(value, str) and not (isinstance(value, list | dict) and not value)
