"""One scenario's second stage, for an LP in which the decision is a variable too."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.problems.formulation import Formulation


class RecourseProgram(NamedTuple):
    """With a decision ``x`` and offers ``y``.

    It costs ``price @ y + constant - refund @ x``, with ``lower <= y <= upper`` and
    ``offer_rows @ y + decision_rows @ x <= 0``. It injects ``offers_at @ y + decision_at @ x``.
    """

    price: Array
    constant: float
    refund: Array
    lower: Array
    upper: Array
    offer_rows: sparse.csr_array
    decision_rows: sparse.csr_array
    offers_at: sparse.csr_array
    decision_at: sparse.csr_array


def recourse_program(row: Formulation, survives: Array, refund: Array) -> RecourseProgram:
    """For one row, where the entries of a decision with ``survives`` 0 are lost."""
    offers, n, first = row.limited_offers, row.grid.n_generators, 2 * row.grid.n_buses
    # Pieces are filled from an output of zero here, so they stand in for the dispatch.
    pieces = offers.pieces - np.clip(0, *offers.pieces)
    free = np.full(offers.n_linear, np.inf)
    units, place = np.unique(offers.unit, return_inverse=True)
    # Two rows for each unit keep the sum of its offers below its band's top, and above its bottom.
    size, taken = 2 * len(units), first + np.arange(len(place))
    offer_rows = sparse.csr_array(
        (np.repeat([1.0, -1.0], len(place)), (np.r_[place, len(units) + place], np.tile(taken, 2))),
        (size, len(row.offer_buses)),
    )
    curved, entries = 1.0 * row.on_curve[units], np.r_[n + units, 2 * n + units, units, units]
    factors = np.r_[-np.ones(size), -curved, curved] * survives[entries]
    band = sparse.csr_array(
        (factors, (np.tile(np.arange(size), 2), entries)), (size, len(survives))
    )
    injected, decision_at = survives.copy(), row.dispatch_matrix.copy()
    injected[:n] *= ~row.on_curve
    decision_at.data *= injected[decision_at.indices]
    return RecourseProgram(
        row.offer_prices,
        float(row.curve_costs(np.zeros(row.n_decisions)).sum()),
        refund,
        *row.offer_limits(np.r_[-free, pieces[0]], np.r_[free, pieces[1]]),
        offer_rows,
        band,
        row.offer_matrix,
        decision_at,
    )
