"""Which margins there are, and the size of the errors that each guards against."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.grid import Grid
from skopf.problems import Formulation

# Of the total error's standard deviation. A line that errors do not reach still needs a scale.
_LEAST_SPREAD = 0.01


class Layout(NamedTuple):
    """A *side* is one direction of a flow limit: twice the limit's number, plus 1 for the upper."""

    shares: Array  # (n_buses,) of its island's error, which also takes any imbalance
    bias: Array  # (n_buses,) the mean error in MW
    island_std: Array  # (n_islands,)
    flow_std: Array  # (n_branches,) of a flow's error, once the shares have balanced it
    units: Array  # generators whose loss has a margin of its own
    sides: Array  # the watched ones
    # The usual $/MWh of deploying the up and the down reserve that is held.
    deployment: Array | None = None

    @classmethod
    def measure(cls, formulation: Formulation, loads: Array, errors: Array) -> Layout:
        """From ``(k, n_buses)`` errors around such loads. No side is watched yet."""
        grid, network = formulation.grid, formulation.grid.network
        bias, size = errors.mean(axis=0), np.abs(loads).mean(axis=0)
        errors = errors - bias
        totals = (network.island_matrix @ errors.T).T
        floor = max(1e-4 * size.sum(), 1e-3)
        # Where errors say nothing, the loads do; where those are zero too, all buses are alike.
        weight = (errors * totals[:, network.island]).mean(axis=0).clip(0) + 1e-9 * size + 1e-15
        shares = weight / (network.island_matrix @ weight)[network.island]
        flow_std = network.flow_changes(errors - shares * totals[:, network.island]).std(axis=0)
        least = _LEAST_SPREAD * max(totals.sum(axis=1).std(), floor)
        units, island_std = formulation.outages.generators, np.maximum(totals.std(axis=0), least)
        matters = grid.pmax[units] > island_std[network.island[grid.generator_bus[units]]]
        no_sides = np.zeros(0, np.int64)
        flow_std = np.maximum(flow_std, least)
        return cls(shares, bias, island_std, flow_std, units[matters], no_sides, np.zeros(2))

    @property
    def in_format_2(self) -> bool:
        """Whether it belongs to an older network, whose LP must stay as it was trained."""
        return self.deployment is None

    @property
    def limits(self) -> Array:
        return self.sides // 2

    @property
    def signs(self) -> Array:
        return 2.0 * (self.sides % 2) - 1

    def side_std(self, grid: Grid) -> Array:
        """A limit after an outage has the errors of both branches, taken as independent."""
        if not grid.secured_outages:
            return self.flow_std[self.limits]
        return np.sqrt(grid.limits.matrix(self.limits).power(2) @ self.flow_std**2)

    def watching(self, sides: Array) -> Layout:
        return self._replace(sides=np.r_[self.sides, sides])
