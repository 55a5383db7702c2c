"""The second stage as a sparse LP in bus angles, for HiGHS."""

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.grid import Grid
from skopf.problems import Formulation
from skopf.solvers.flows.lazy_limits import solve_within_limits
from skopf.solvers.flows.overloads import missing_limits
from skopf.solvers.lp.highs import LinearProgram


def state_scale(grid: Grid) -> sparse.dia_array:
    """Units for the angles that bring their coefficients near one."""
    weight = abs(grid.network.flow_matrix)
    logs = weight.copy()
    logs.data = np.log(logs.data)
    return sparse.diags_array(np.exp(-logs.sum(axis=0) / (weight > 0).sum(axis=0)))


def rated_branches(grid: Grid) -> Array:
    return np.flatnonzero(np.isfinite(grid.flow_min) | np.isfinite(grid.flow_max))


def limit_rows(grid: Grid, limits: Array) -> tuple[sparse.csr_array, Array, Array]:
    """``low <= matrix @ angles <= high`` for these limits, with angles in `state_scale` units."""
    combination, network = grid.limits.matrix(limits), grid.network
    low, high = (bound - combination @ network.flow_offset for bound in grid.limits.bounds(limits))
    return combination @ network.flow_matrix @ state_scale(grid), low, high


def flows_at(grid: Grid, angles: Array) -> Array:
    """``(n, n_branches)`` flows for ``(n, n_states)`` angles in `state_scale` units."""
    return (grid.network.flow_matrix @ state_scale(grid) @ angles.T).T + grid.network.flow_offset


class AngleRecourse:
    """One scenario at a time, each from the last basis. It backs up the kernel.

    Like the kernel's, its cost is that of the offers alone, without `Formulation.curve_costs`.
    """

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._lp = LinearProgram()
        grid = formulation.grid
        self._offers = self._lp.add_columns(formulation.offer_prices, 0.0, 0.0)
        network, scale = grid.network, state_scale(grid)
        angles = self._lp.add_columns(np.zeros(len(network.state_buses)), -np.inf, np.inf)
        self._angles, self._limits, self._limit_rows = angles, *np.zeros((2, 0), np.int64)
        self._add_limits(rated_branches(grid))
        terms = [
            (formulation.offer_matrix, self._offers),
            (-network.injection_matrix @ scale, angles),
        ]
        self._balance = self._lp.add_rows(terms, 0.0, 0.0)

    def set_decision(self, decision: Array) -> None:
        formulation = self._formulation
        bounds = formulation.offer_limits(*formulation.offer_bounds(decision))
        self._lp.set_column_bounds(self._offers, *bounds)
        offset = formulation.grid.network.injection_offset
        self._supply = formulation.injections(decision[None])[0] - offset

    def cost(self, load: Array) -> float:
        plants, curtailment = self._formulation.grid.renewables, self._formulation.curtailment
        demand, available = plants.net(load) - self._supply, plants.available(load)
        self._lp.set_column_bounds(self._offers[curtailment], -available, 0 * available)
        self._lp.set_row_bounds(self._balance, demand, demand)
        return solve_within_limits(self._lp.solve, self._add_broken_limits) + float(
            plants.cost(load)
        )

    def _add_broken_limits(self, cost: float) -> bool:
        grid = self._formulation.grid
        if not grid.secured_outages:  # The LP holds every other limit from the start.
            return False
        flows = flows_at(grid, self._lp.solution()[0][None, self._angles])
        self._add_limits(missing := missing_limits(grid, flows, self._limits))
        return len(missing) > 0

    def _add_limits(self, limits: Array) -> None:
        matrix, low, high = limit_rows(self._formulation.grid, limits)
        self._limit_rows = np.r_[
            self._limit_rows, self._lp.add_rows([(matrix, self._angles)], low, high)
        ]
        self._limits = np.r_[self._limits, limits]

    def limit_prices(self) -> tuple[Array, Array]:
        """Limits by number, and what widening each would have saved per MW in the last solve."""
        return self._limits, np.abs(self._lp.solution()[1][self._limit_rows])

    def answers(self) -> tuple[Array, Array, Array]:
        """Bus prices, bus adjustments and each plant's curtailment in the last solve."""
        (values, duals), formulation = self._lp.solution(), self._formulation
        taken = values[self._offers]
        return (
            duals[self._balance],
            formulation.offer_matrix @ taken,
            -taken[formulation.curtailment],
        )
