"""One scenario's second stage, for an LP in which the decision is a variable too."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.problems.formulation import Formulation
from skopf.problems.offers import placement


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
    totals = placement(place, len(units)) @ sparse.eye_array(
        len(place), len(row.offer_buses), k=first
    )
    entries = sparse.diags_array(survives, format="csr")
    band = [entries[:0]] * 2
    if len(units):
        dispatch = sparse.diags_array(1.0 * row.on_curve[units]) @ entries[units]
        band = [-entries[n + units] - dispatch, dispatch - entries[2 * n + units]]
    injected = survives * ~np.isin(np.arange(len(survives)), np.flatnonzero(row.on_curve))
    return RecourseProgram(
        row.offer_prices,
        float(row.curve_costs(np.zeros(row.n_decisions)).sum()),
        refund,
        *row.offer_limits(np.r_[-free, pieces[0]], np.r_[free, pieces[1]]),
        sparse.vstack([totals, -totals], format="csr"),
        sparse.vstack(band, format="csr"),
        row.offer_matrix,
        sparse.csr_array(row.dispatch_matrix @ sparse.diags_array(injected)),
    )
