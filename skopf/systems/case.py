"""A case that ``load_grid`` reads, as a system of one period."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skopf.grid.names import listed
from skopf.problems.components.commitment import Commitment
from skopf.readers.grids.case import Case, build_grid, running_generators
from skopf.systems.system import System

_GENCOST_COLUMNS = {"startup_cost": 1, "shutdown_cost": 2}


def read_case(read: Callable[[], Case]) -> tuple[System, list[str]]:
    """Also returns what the user has to be told."""
    grid, omissions = build_grid(case := read(), None)
    names, running = np.array(grid.generator_names, object), running_generators(case)
    rules: dict[str, Any] = {}
    for key, column in _GENCOST_COLUMNS.items():
        costs = np.zeros(len(names))
        if case.gencost is not None and case.gencost.size:
            rows = case.gencost[: len(running)][running]
            costs = np.where(np.isnan(rows).all(axis=1), 0, rows[:, column])
        if (faulty := ~(np.isfinite(costs) & (costs >= 0))).any():
            raise ValueError(
                f"The {key.replace('_', ' ')} of generator {names[faulty][0]} is "
                f"{costs[faulty][0]:g}. It must be finite and not negative."
            )
        rules[key] = dict(zip(names, costs.tolist(), strict=True))
    unlimited = np.isinf(grid.pmax)
    if (binds := unlimited & ((grid.pmin > 0) | (grid.costs(np.zeros(len(names))) > 0))).any():
        omissions.append(f"generator {listed(names[binds])} has no pmax, and so never stops")
    commitment = Commitment(**rules, must_run=names[unlimited].tolist())
    forecasts = pd.DataFrame([grid.load], columns=grid.bus_ids.tolist())
    options = {"storage": [], "links": [], "commitment": commitment}
    return System(grid, forecasts, options=options), omissions
