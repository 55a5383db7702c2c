"""What would be deployed if the forecast came true, which also settles an open dispatch."""

from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.problems.merit_order import MeritOrder
from skopf.solvers.recourse.solver import RecourseSolver


class Deployment(NamedTuple):
    """MW by row."""

    moves: Array  # By generator, from its dispatch.
    curtailed: Array  # By renewable.
    adjustment: Array  # By bus: the moves, and any shortfall or surplus.


def deployment(rows: Formulation, decisions: Array, loads: Array) -> Deployment:
    """The cheapest second stage of each decision, for one load each."""
    answers = RecourseSolver(rows).solve(decisions, loads[:, None], adjustment=True)
    moves = np.zeros((len(decisions), rows.grid.n_generators))
    if len(units := rows.limited_offers.unit):
        np.add.at(moves.T, units, MeritOrder(rows, decisions).taken(answers.adjustment)[:, 0].T)
    return Deployment(moves, answers.curtailed[:, 0], answers.adjustment[:, 0])


def centred_on(rows: Formulation, decisions: Array, loads: Array) -> Array:
    """``(n, n_decisions)`` decisions with the same reserve bands and cost, one for each load.

    At cost, only a unit's band counts, unless its two reserves differ in price.
    """
    if not rows.at_cost:
        return decisions
    (up, down), movable = rows.reserves, decisions.copy()
    _, rise, fall = rows.blocks(movable)
    # Moving the dispatch up turns up reserve into down reserve, which has its cap too.
    room = np.minimum([rise, fall], [down.cap - fall, up.cap - rise]).clip(0)
    rise[:], fall[:] = room * (up.price == down.price)
    moves, centred = deployment(rows, movable, loads).moves, decisions.copy()
    for block, way in zip(rows.blocks(centred), (1, -1, 1), strict=True):
        block += way * moves
    return rows.clip(centred)
