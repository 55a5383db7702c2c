"""The second stage as a sparse LP in bus angles, for HiGHS."""

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.grid import Grid
from skopf.problems import Formulation
from skopf.solvers.lp import LinearProgram


def state_scale(grid: Grid) -> sparse.dia_array:
    """Units for the angles that bring their coefficients near one."""
    weight = abs(grid.network.flow_matrix)
    logs = weight.copy()
    logs.data = np.log(logs.data)
    return sparse.diags_array(np.exp(-logs.sum(axis=0) / (weight > 0).sum(axis=0)))


class AngleRecourse:
    """One scenario at a time, each from the last basis. It backs up the kernel."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._lp = LinearProgram()
        grid, offers = formulation.grid, formulation.offers
        self._offers = self._lp.add_columns(offers.price, 0.0, 0.0)
        network, scale = grid.network, state_scale(grid)
        angles = self._lp.add_columns(np.zeros(len(network.state_buses)), -np.inf, np.inf)
        rated = np.flatnonzero(np.isfinite(grid.flow_min) | np.isfinite(grid.flow_max))
        limits = ((limit - network.flow_offset)[rated] for limit in (grid.flow_min, grid.flow_max))
        self._lp.add_rows([(network.flow_matrix[rated] @ scale, angles)], *limits)
        terms = [
            (formulation.offer_matrix, self._offers),
            (-network.injection_matrix @ scale, angles),
        ]
        self._balance = self._lp.add_rows(terms, 0.0, 0.0)

    def set_decision(self, decision: Array) -> None:
        formulation, offers = self._formulation, self._formulation.offers
        bounds = offers.lower.at(decision), offers.upper.at(decision)
        self._lp.set_column_bounds(self._offers, *bounds)
        offset = formulation.grid.network.injection_offset
        self._supply = formulation.injections(decision[None])[0] - offset

    def cost(self, load: Array) -> float:
        demand = load - self._supply
        self._lp.set_row_bounds(self._balance, demand, demand)
        return self._lp.solve()

    def prices_and_adjustment(self) -> tuple[Array, Array]:
        """Bus prices and bus adjustments of the last solve."""
        values, duals = self._lp.solution()
        return duals[self._balance], self._formulation.offer_matrix @ values[self._offers]
