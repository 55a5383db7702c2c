"""The thermal units' minimum times, start and stop costs, and state before the first period."""

from pathlib import Path
from typing import Any

import numpy as np

from skopf._typing import Array
from skopf.grid.names import listed
from skopf.problems.components.commitment import Commitment
from skopf.systems.rts_gmlc.table import Table, locate
from skopf.systems.starts import Steps, start_cost

_STATES = ("Hot", "Warm", "Cold")


def read_commitment(
    folder: Path, units: Table, all_names: Array, omissions: list[str]
) -> dict[str, Any]:
    """The keywords ``commitment`` and, if the folder has a dispatch before it, ``initial``."""
    names = units.labels("GEN UID").tolist()
    columns = {
        "min_up": "Min Up Time Hr",
        "min_down": "Min Down Time Hr",
        "shutdown_cost": "Non Fuel Shutdown Cost $",
    }
    values = {key: units.numbers(column, 0, least=0).tolist() for key, column in columns.items()}
    values["startup_cost"] = _start_costs(units, values["min_down"])
    rules: dict[str, Any] = {key: dict(zip(names, v, strict=True)) for key, v in values.items()}
    hours, dispatch = _initial_state(
        locate(folder, "initial_status.csv"), names, all_names, omissions
    )
    commitment = Commitment(**rules, initial=hours or None)
    return {"commitment": commitment} | ({"initial": dispatch} if dispatch else {})


def _start_costs(units: Table, min_down: list[float]) -> list[float | Steps]:
    """A Start Time is the time since the stop. The heat is in MMBtu, whatever its heading says."""
    price = units.numbers("Fuel Price $/MMBTU")
    fixed = units.numbers("Non Fuel Start Cost $", 0, least=0)
    lags, heats = (
        np.column_stack([units.numbers(column.format(state), np.nan, least=0) for state in _STATES])
        for column in ("Start Time {} Hr", "Start Heat {} MBTU")
    )
    used = ~np.isnan(heats)
    lags[np.isnan(lags) & (used.sum(axis=1) == 1)[:, None]] = 0  # One cost needs no time.
    for state, untimed in zip(_STATES, (np.isnan(lags) & (heats > 0)).T, strict=True):
        units.require(~untimed, f"Start Time {state} Hr", f"the Start Heat {state} needs a time")
    used &= ~np.isnan(lags)
    steps = np.dstack([lags, heats * price[:, None] + fixed[:, None]])
    return [
        start_cost(steps[i, used[i]].tolist() or [(0, fixed[i])], min_down[i], f"{name} in gen.csv")
        for i, name in enumerate(units.labels("GEN UID"))
    ]


def _initial_state(
    path: Path, thermal: list[str], all_names: Array, omissions: list[str]
) -> tuple[dict[str, float], dict[str, float]]:
    """The file has a column for each unit, and rows of hours on or off, of MW and of Mvar."""
    if not path.exists():
        return {}, {}
    table = Table(path, *thermal)
    if unknown := table.other_columns(all_names):
        omissions.append(f"{table.name} has a column {listed(unknown)}, which gen.csv lacks")
    if not 1 <= len(table) <= 3:
        raise ValueError(
            f"{table.name} has {len(table)} rows. It needs one of hours on or off, and may have "
            "one of MW and one of Mvar."
        )
    hours, dispatch = {}, {}
    for name in filter(table.__contains__, thermal):
        state, *outputs = table.numbers(name, np.nan).tolist()
        table.require(state != 0, name, "hours on are positive and hours off negative, never 0")
        if not np.isnan(state):
            hours[name] = state
        if state > 0 and outputs and not np.isnan(outputs[0]):
            dispatch[name] = outputs[0]
    if free := [name for name in thermal if name not in hours]:
        omissions.append(
            f"{table.name} has no hours for {listed(free)}, which may begin either on or off"
        )
    return hours, dispatch
