"""Where the costs leave the dispatch open, the one that would be deployed at the forecast."""

import numpy as np

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.problems.merit_order import MeritOrder
from skopf.solvers.recourse.solver import RecourseSolver


def centred_on(rows: Formulation, decisions: Array, loads: Array) -> Array:
    """``(n, n_decisions)`` decisions with the same reserve bands and cost, one for each load.

    At cost, only a unit's band counts, unless its two reserves differ in price.
    """
    if not rows.at_cost:
        return decisions
    (up, down), n = rows.reserves, rows.grid.n_generators
    movable = decisions.copy()
    _, rise, fall = rows.blocks(movable)
    # Moving the dispatch up turns up reserve into down reserve, which has its cap too.
    room = np.minimum([rise, fall], [down.cap - fall, up.cap - rise]).clip(0)
    rise[:], fall[:] = room * (up.price == down.price)
    adjustment = RecourseSolver(rows).solve(movable, loads[:, None], adjustment=True).adjustment
    moves = np.zeros((n, len(decisions)))
    np.add.at(moves, rows.limited_offers.unit, MeritOrder(rows, movable).taken(adjustment)[:, 0].T)
    centred = decisions.copy()
    for block, way in zip(rows.blocks(centred), (1, -1, 1), strict=True):
        block += way * moves.T
    return rows.clip(centred)
