"""Tables of flow limits, each named by its branch and by the outage that it follows."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid.twins import twin_limits
from skopf.problems.formulation import Formulation

_LEAST_PRICE = 1e-6  # Of an ordinary price. Less is a solver's rounding.


def limit_table(
    formulation: Formulation, figures: Mapping[tuple[int, int], Array], columns: list[str]
) -> pd.DataFrame:
    """Every branch's own limit, then the limits after an outage that have figures.

    A key is a limit's number, and an outage's place in the problem's table or -1. The last figure
    is a price.
    """
    grid, failures = formulation.grid, formulation.outages.names(formulation.grid)
    rows = {(branch, ""): np.zeros(len(columns)) for branch in range(grid.n_branches)}
    for (limit, place), values in sorted(figures.items()):
        branch, secured = map(int, grid.limits.split(np.array(limit)))
        outage = (
            failures[place] if place >= 0 else grid.branch_names[secured] if secured >= 0 else ""
        )
        if place >= 0 and outage == grid.branch_names[branch]:
            # The table has the whole rating, of which the remaining circuits have their share.
            values = np.r_[values[:-1], values[-1] * (1 - 1 / grid.circuits[branch])]
        rows[branch, outage] = rows.get((branch, outage), 0) + values
    branches = np.array([branch for branch, _ in rows], dtype=np.int64)
    after = np.array([bool(outage) for _, outage in rows], dtype=bool)
    names = [grid.branch_names[b] + f" after {outage} trips" * bool(outage) for b, outage in rows]
    table = {
        "from_bus": grid.bus_ids[grid.from_bus[branches]],
        "to_bus": grid.bus_ids[grid.to_bus[branches]],
        "flow_min": np.where(after, grid.emergency_min[branches], grid.flow_min[branches]),
        "flow_max": np.where(after, grid.emergency_max[branches], grid.flow_max[branches]),
        **dict(zip(columns, np.reshape(list(rows.values()), (-1, len(columns))).T, strict=True)),
    }
    if grid.secured_outages or formulation.outages:
        table["line"] = np.array(grid.branch_names, dtype=object)[branches]
        table["outage"] = np.array([outage for _, outage in rows], dtype=object)
    return pd.DataFrame(table, index=pd.Index(names, name="branch"))


def priced_limits(
    formulation: Formulation, prices: Mapping[tuple[int, int], float]
) -> pd.DataFrame:
    """The limits that have a price, the most expensive first."""
    table = limit_table(formulation, _shared_by_twins(formulation, prices), ["price"])
    priced = table[table["price"] > _LEAST_PRICE * formulation.ordinary_price]
    return priced.sort_values("price", ascending=False, kind="stable")


def _shared_by_twins(
    formulation: Formulation, prices: Mapping[tuple[int, int], float]
) -> dict[tuple[int, int], Array]:
    """The simplex prices one of several identical limits, but all must be widened."""
    outages, shared = formulation.outages, defaultdict[tuple[int, int], Array](lambda: np.zeros(1))
    for (limit, place), price in prices.items():
        twins = twin_limits((formulation if place < 0 else formulation.after_outage()).grid, limit)
        if place >= len(outages.generators):
            lost = outages.branches[place - len(outages.generators)]
            twins = twins[(twins == lost) == (limit == lost)]
        for twin in twins:
            shared[twin, place] += price / len(twins)
    return shared
