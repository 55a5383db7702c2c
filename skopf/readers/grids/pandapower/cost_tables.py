"""pandapower's cost tables as ``gencost`` rows."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from skopf.grid.names import listed
from skopf.readers.grids.cost_choice import piecewise_row

# How each kind of dispatchable element counts its power: loads and storage count what they draw.
SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}


def cost_curves(net: Any) -> dict[tuple[str, int], list[float]]:
    """Each element's cost as a function of what it injects, by its kind and index."""
    curves: dict[tuple[str, int], list[float]] = {}

    def add(cost: Any, curve: list[float]) -> None:
        if curves.setdefault((cost.et, int(cost.element)), curve) is not curve:
            raise ValueError(f"{cost.et} {cost.element} has more than one cost.")

    for cost in net.poly_cost.itertuples():
        linear = SIGNS.get(cost.et, 1) * cost.cp1_eur_per_mw
        add(cost, [2, 0, 0, 3, cost.cp2_eur_per_mw2, linear, cost.cp0_eur])
    for cost in net.pwl_cost[net.pwl_cost.power_type == "p"].itertuples():
        lower, upper, slopes = np.array(cost.points, dtype=float).T
        if (lower[1:] != upper[:-1]).any():
            raise ValueError(f"The pieces of the cost of {cost.et} {cost.element} do not join.")
        sign = SIGNS.get(cost.et, 1)
        steps = np.r_[lower[0] * slopes[0], (upper - lower) * slopes]
        points = np.c_[sign * np.r_[lower[0], upper], np.cumsum(steps)][::sign]
        add(cost, piecewise_row(points))
    return curves


def is_changed_by_negation(curve: list[float]) -> bool:
    """``rundcopp`` turns a consumer's cost f(p) into -f(p), not f(-p). Odd curves survive that."""
    if not curve:
        return False
    if curve[0] == 2:
        return bool(curve[4] or curve[6])
    points = np.reshape(curve[4:], (-1, 2))
    slopes = points[points[:, 0] != 0, 1] / points[points[:, 0] != 0, 0]
    return not np.allclose(slopes, slopes[:1])


def negation_remarks(names: Iterable[str]) -> list[str]:
    if not (names := listed(names)):
        return []
    return [f"the cost of {names} counts as it was entered, though rundcopp negates its curve"]
