"""The margin LP: dispatch and reserves at their true limits and costs, for a few load levels.

Each level has a balance row per island and a row per watched side of a flow limit. Shortfall and
surplus at the ends of watched branches keep it feasible, as they do the second stage.
"""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.first_stage.margins.curves import ceilings
from skopf.first_stage.margins.layout import Layout
from skopf.first_stage.margins.rows import IslandRows, RoomRows, side_rows
from skopf.first_stage.margins.variables import Variables, level_names
from skopf.problems import Formulation
from skopf.problems.offers import side_by_side
from skopf.solvers.lp.piecewise import PiecewiseLP, Vertices
from skopf.solvers.solution import Prices

# MW. It stands for a limit that is not there.
_FAR = 100 * LARGEST_LOAD


class MarginLP:
    """The LP for one set of condition columns and one `Layout`.

    With ``priced``, margins move demand curves. Without, they are requirements. They are, in order:
    each level's balance by island; the loss of each of ``layout.units`` if ``priced``, else the up
    and the down reserve by island; then each side by level.
    """

    def __init__(self, case: Formulation, flexible: Array, layout: Layout, priced: bool) -> None:
        self.case, self.priced = case, priced
        self.variables = Variables(case, flexible, priced, layout)
        self.levels, self._room = self.variables.levels, RoomRows.of(self.variables)
        self.n_fixed = len(self._room.matrix)
        self._watch(layout)

    def watching(self, sides: Array) -> MarginLP:
        """A copy with further sides. It shares what does not depend on them."""
        wider = copy(self)
        wider._watch(self.layout.watching(sides))
        return wider

    def added_to(self, narrower: MarginLP) -> tuple[Array, Array]:
        """Which of its columns and rows an LP with fewer sides lacks. The rest keep their order."""
        bus, n_own = self.variables.bus, self.variables.n_own
        is_slack = np.arange(len(bus)) >= n_own
        rows = np.arange(len(self.lp.matrix)) >= len(narrower.lp.matrix)
        return is_slack & ~np.isin(bus, narrower.variables.bus[n_own:]), rows

    def _watch(self, layout: Layout) -> None:
        case, priced, grid = self.case, self.priced, self.case.grid
        variables, network = self.variables.with_slack(layout.limits), grid.network
        self.layout, self.variables = layout, variables

        # The loads take any imbalance, in their shares, so a level's total moves no flow.
        islands = network.island_matrix.toarray()
        limited = grid.limits.matrix(layout.limits)
        ptdf = layout.signs[:, None] * network.sensitivities(limited)
        self.sensitivity = ptdf - ((ptdf * layout.shares) @ islands.T) @ islands
        self._per_load = grid.renewables.by_column(np.vstack([islands, self.sensitivity])).T.copy()
        self._unmoved = (grid.fixed_load + layout.bias) @ self._per_load[: grid.n_buses]
        self._unmoved[network.n_islands :] -= layout.signs * (limited @ network.idle_flows)
        self._case_limits = self._side_limits(case)

        totals = IslandRows(variables, layout)
        parts = [
            *totals.balances(priced),
            *(totals.unit_losses() if priced else totals.requirements()),
            side_rows(variables, layout, self.sensitivity, priced),
        ]
        self._reference = np.concatenate([part.reference for part in parts])
        matrix = np.zeros((self.n_fixed + self.n_margins, len(variables.bus)))
        matrix[: self.n_fixed, : variables.n_own] = self._room.matrix
        np.concatenate([part.matrix for part in parts], out=matrix[self.n_fixed :])
        curves = [*variables.curves(), ceilings(self.n_fixed), *(part.curves for part in parts)]
        self.lp = PiecewiseLP(matrix, curves, np.r_[self._room.weights, np.ones(self.n_margins)])
        self.direction = np.concatenate([np.full(len(p.matrix), 1.0 * p.direction) for p in parts])

    @property
    def n_margins(self) -> int:
        return len(self._reference)

    def references(self, rows: Formulation, loads: Array) -> Array:
        """Each island's demand, then the MW that generation may put on each side."""
        references = loads.dot(self._per_load) + self._unmoved
        limits = self._side_limits(rows) if rows.grid.flow_max.ndim > 1 else self._case_limits
        references[:, len(self.layout.island_std) :] += limits
        return references

    def origins(self, references: Array) -> Array:
        """Where each margin's row would stand with no margin."""
        origins = references.take(self._reference, axis=1)
        return origins if self.priced else np.where(self._reference < 0, 0, origins)

    def pose(
        self, rows: Formulation, loads: Array, references: Array, margins: Array
    ) -> tuple[Array, Array]:
        """The terms and the offsets of these rows' programs. Missing last margins are zero."""
        headroom = np.minimum(rows.headroom.take(self._room.headroom, axis=-1), _FAR)
        moved, given = self.origins(references), margins.shape[1]
        if given == len(self.direction):
            moved += self.direction * margins
        else:
            moved[:, :given] += self.direction[:given] * margins
        offsets = side_by_side([headroom, self._room.constants, moved])
        return self.variables.terms(rows, loads), offsets

    def solve(self, rows: Formulation, loads: Array, references: Array, margins: Array) -> Vertices:
        return self.lp.solve(*self.pose(rows, loads, references, margins))

    def decisions(self, rows: Formulation, columns: Array) -> Array:
        return rows.clip(self.variables.decisions(columns))

    def prices(self, of_rows: Array) -> Prices:
        """From one program's prices of its rows. More load moves every level, but no margin."""
        moves, n_islands = self._reference >= 0, len(self.layout.island_std)
        worth = np.zeros(self._per_load.shape[1])
        np.add.at(worth, self._reference[moves], of_rows[self.n_fixed :][moves])
        buses = -self._per_load[: self.case.grid.n_buses] @ worth
        return Prices.summed(buses, self.layout.limits, -1, worth[n_islands:])

    def pull_back(self, vertices: Vertices, slopes: Array) -> Array:
        """From a cost's slopes in the decisions, its slopes in the margins."""
        by_column = slopes @ self.variables.to_decision
        return self.lp.pull_back(vertices, by_column)[:, self.n_fixed :] * self.direction

    def _side_limits(self, rows: Formulation) -> Array:
        low, high = rows.grid.limits.bounds(self.layout.limits)
        return np.minimum(np.where(self.layout.signs > 0, high, -low), _FAR)


class Posed(NamedTuple):
    """Some periods that share an LP, and what `MarginLP.pose` gave for them."""

    lp: MarginLP
    periods: Array
    terms: Array
    offsets: Array


def same_margins(first: Formulation, second: Formulation, layout: Layout) -> bool:
    """Whether a network's outputs for one problem mean the same in another."""
    levels = level_names(first, layout, priced=True) == level_names(second, layout, priced=True)
    return levels and np.array_equal(first.outages.generators, second.outages.generators)
