"""The first stage's variables, limits and costs, for one period or many."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.grid import Costs
from skopf.problems.components.coupling import Coupling
from skopf.problems.curves import CHORD_ERROR
from skopf.problems.formulation import Formulation


class Rows(NamedTuple):
    """``lower <= matrix @ x[variables] <= upper``."""

    matrix: sparse.csr_array
    variables: Array
    lower: Array | float
    upper: Array


class FirstStageModel:
    """Minimise ``constant + price @ x``, the ``kinked`` costs and the ``squares``, in $/h.

    ``x`` lies between ``lower`` and ``upper`` and keeps the ``rows``. It holds each period's
    decision, which ``decisions`` numbers, and then the coupling's own variables.

    Where statuses are decisions, ``on`` gives each dispatch variable's status variable, and is
    otherwise None. Each line's intercept is then times that status, and each square over it.
    """

    def __init__(self, periods: Sequence[Formulation], coupling: Coupling | None = None) -> None:
        self.periods, self.coupling = periods, coupling
        self.decisions = np.arange(len(periods) * periods[0].n_decisions).reshape(len(periods), -1)
        lower, upper, price = (
            np.concatenate([getattr(period, name) for period in periods])
            for name in ("lower", "upper", "reserve_prices")
        )
        self.switches = switches = None if coupling is None else coupling.switches
        self.rows = [
            Rows(matrix, variables, -np.inf, limits)
            for period, variables in zip(periods, self.decisions, strict=True)
            if switches is None  # Otherwise the coupling has these rows, with the statuses.
            for matrix, limits in [period.headroom_rows]
        ]

        # A unit on `Formulation.curves` pays for its energy in the second stage.
        paid = ~np.concatenate([period.on_curve for period in periods])
        dispatch = periods[0].blocks(self.decisions)[0].ravel()
        arrays = zip(*(period.grid.costs.arrays for period in periods), strict=True)
        costs = Costs(*map(np.concatenate, arrays))
        self.on = None
        if switches is not None:
            lower[dispatch], upper[dispatch] = lower[dispatch].clip(max=0), upper[dispatch].clip(0)
            self.on = np.zeros(len(lower), int)
            self.on[dispatch] = switches.on.ravel()
        free = paid & ((lower < upper)[dispatch] | (switches is not None))
        kinked, squared = free & costs.is_kinked, free & (costs.quadratic > 0)
        price[dispatch] = np.where(free & ~kinked, costs.slopes[:, 0], 0)
        self.constant = costs(lower[dispatch])[paid & ~free].sum()
        idle_cost = costs.intercepts[free & ~kinked].max(axis=1)
        # Each of these variables costs the highest of its lines, by slope and intercept.
        self.kinked = dispatch[kinked], costs.slopes[kinked], costs.intercepts[kinked]
        # Each of these costs a coefficient times its square.
        self.squares = dispatch[squared], costs.quadratic[squared]

        if coupling is not None:
            lower, upper = np.r_[lower, coupling.bounds[0]], np.r_[upper, coupling.bounds[1]]
            price = np.r_[price, coupling.price]
            self.rows.append(
                Rows(coupling.matrix, np.arange(len(price)), coupling.lower, coupling.upper)
            )
        if self.on is None:
            self.constant += idle_cost.sum()
        else:
            price[self.on[dispatch[free & ~kinked]]] += idle_cost
        self.lower, self.upper, self.price = lower, upper, price

    def decided(self, values: Array) -> Array:
        """The ``(n_periods, n_decisions)`` decisions in a solver's values, rid of its rounding."""
        periods = self.periods if self.switches is None else self.periods_at(values)
        return np.array(
            [row.clip(values[x]) for row, x in zip(periods, self.decisions, strict=True)]
        )

    def periods_at(self, values: Array) -> list[Formulation]:
        """The periods with the statuses in these values, which may be fractions."""
        assert self.switches is not None
        status = self.switches.status(values)
        return [row.partly_on(share) for row, share in zip(self.periods, status, strict=True)]

    def component_cost(self, decisions: Array) -> float:
        return 0.0 if self.coupling is None else self.coupling.cost(decisions)

    def true_bound(self, bound: float) -> float:
        """From a lower bound on both stages' cost with chords, one with the true quadratics."""
        if not self.periods[0].has_chords:
            return bound
        excess = sum(each.curves.overstatement(each.grid) for each in self.periods if each.curves)
        return min(bound, (bound - excess) / (1 + CHORD_ERROR))
