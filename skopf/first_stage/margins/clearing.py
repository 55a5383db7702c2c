"""Solving the margin LP so that it keeps every flow limit, watched or not."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.first_stage.margins.layout import Layout
from skopf.first_stage.margins.program import MarginLP
from skopf.grid import Grid
from skopf.inputs.columns import Forecasts
from skopf.problems import Formulation
from skopf.solvers.flows.lazy_limits import solve_within_limits
from skopf.solvers.flows.overloads import broken_limits
from skopf.solvers.lp.piecewise import Vertices

# Up to this many PTDF entries, a dense product is quicker than a sparse solve.
_DENSE_ENTRIES = 200_000
OVERLOAD = 1e-6  # MW: ten times the LP's tolerance. The next three are rules of thumb.
SIDES_PER_ROUND = 20
# Standard deviations from its limit at which a side is worth watching.
_NEAR = 2.0
_MOST_SIDES = 300


class Cleared(NamedTuple):
    """The solutions of some rows. Those that needed more sides have an LP of their own."""

    lp: MarginLP
    vertices: Vertices
    own: dict[int, tuple[MarginLP, Vertices]]
    decisions: Array

    def pull_back(self, slopes: Array) -> Array:
        """From a cost's slopes in the decisions, its slopes in the margins of ``lp``."""
        result = self.lp.pull_back(self.vertices, slopes)
        for row, (lp, vertices) in self.own.items():
            result[row] = lp.pull_back(vertices, slopes[row, None])[0, : self.lp.n_margins]
        return result


class Clearing:
    """Turns margins into decisions. A row's answer never depends on another row."""

    def __init__(self, case: Formulation, layout: Layout, priced: bool) -> None:
        self.case, self.layout, self.priced = case, layout, priced
        self._programs: dict[bytes, MarginLP] = {}
        grid, network = case.grid, case.grid.network
        self._spread = sparse.csr_array(network.island_matrix * layout.shares)
        self._unmoved = grid.fixed_load + layout.bias
        self._ptdf = None
        # A watched side may be passed, at a price, so only the others are looked at.
        own = layout.sides[layout.limits < grid.n_branches]
        self._leeway = np.full((2, grid.n_branches), OVERLOAD)
        self._leeway[own % 2, own // 2] = np.inf
        if grid.n_buses * grid.n_branches <= _DENSE_ENTRIES:
            self._ptdf = np.ascontiguousarray(self._flow_changes(np.eye(grid.n_buses)))

    def __reduce__(self) -> tuple[type[Clearing], tuple[Formulation, Layout, bool]]:
        return Clearing, (self.case, self.layout, self.priced)

    def program(self, rows: Formulation) -> MarginLP:
        key = rows.flexible.tobytes()
        if key not in self._programs:
            self._programs[key] = MarginLP(self.case, rows.flexible, self.layout, self.priced)
        return self._programs[key]

    def clear(self, rows: Formulation, loads: Array, references: Array, margins: Array) -> Cleared:
        """A side that is not watched joins a row that overloads it, with its curve unshifted."""
        shared = self.program(rows)
        vertices = shared.solve(rows, loads, references, margins)
        cleared = Cleared(shared, vertices, {}, shared.decisions(rows, vertices.columns))
        for row, sides in self.missing_sides(shared, rows, vertices.columns, loads):
            own, load = rows.take([row]), loads[row, None]
            cleared.own[row] = lp, found = self._clear_alone(own, load, margins[row], sides)
            cleared.decisions[row] = lp.decisions(own, found.columns)[0]
        return cleared

    def _clear_alone(
        self, row: Formulation, load: Array, margins: Array, sides: Array
    ) -> tuple[MarginLP, Vertices]:
        lp = self.program(row).watching(sides)

        def add_broken(found: Vertices) -> bool:
            nonlocal lp
            for _, more in self.missing_sides(lp, row, found.columns, load):
                lp = lp.watching(more)
                return True
            return False

        found = solve_within_limits(
            lambda: lp.solve(row, load, lp.references(row, load), margins[None]), add_broken
        )
        return lp, found

    def missing_sides(
        self, lp: MarginLP, rows: Formulation, columns: Array, loads: Array
    ) -> Iterator[tuple[int, Array]]:
        """The rows whose solutions pass sides that ``lp`` lacks, each with the worst of those."""
        flows = self.flows(lp, columns, loads)
        for row in self._may_overload(rows.grid, flows):
            if len(sides := _missing_sides(rows.take(row).grid, flows[row], lp)):
                yield row, sides[:SIDES_PER_ROUND]

    def flows(self, lp: MarginLP, columns: Array, loads: Array) -> Array:
        """``(n, n_levels, n_branches)``, where the loads take each level's imbalance."""
        grid, injections = self.case.grid, lp.variables.injections(columns)
        injections -= (grid.renewables.net(loads) + self._unmoved)[:, None]
        rows = injections.reshape(-1, injections.shape[2])
        changes = self._flow_changes(rows) if self._ptdf is None else rows.dot(self._ptdf)
        return (changes + grid.network.idle_flows).reshape(*injections.shape[:2], -1)

    def _may_overload(self, grid: Grid, flows: Array) -> list[int]:
        if grid.secured_outages:
            return list(range(len(flows)))
        over = flows < (grid.flow_min - self._leeway[0])[..., None, :]
        over |= flows > (grid.flow_max + self._leeway[1])[..., None, :]
        return np.flatnonzero(over.any(axis=(1, 2))).tolist() if np.count_nonzero(over) else []

    def _flow_changes(self, injections: Array) -> Array:
        network = self.case.grid.network
        imbalance = (network.island_matrix @ injections.T).T
        return network.flow_changes(injections - imbalance @ self._spread)


def watch_sides(case: Formulation, layout: Layout, forecasts: Forecasts, balances: Array) -> Layout:
    """The layout with the sides that get a price in these rows, at these first margins."""
    count = 1
    while True:
        clearing, some = Clearing(case, layout, priced=True), forecasts[:count]
        rows = case.under(some.conditions)
        lp = clearing.program(rows)
        margins = np.zeros((len(some), lp.n_margins))
        margins[:, : balances.shape[1]] = balances[:count]
        vertices = lp.solve(rows, some.loads, lp.references(rows, some.loads), margins)
        near = [
            _missing_sides(rows.take(row).grid.limits.drawn_in(_NEAR * layout.flow_std), flows, lp)
            for row, flows in enumerate(clearing.flows(lp, vertices.columns, some.loads))
        ]
        sides, hits = np.unique(
            np.concatenate([found[:SIDES_PER_ROUND] for found in near]), return_counts=True
        )
        if len(sides) and len(layout.sides) < 2 * _MOST_SIDES:
            layout = layout.watching(sides[np.argsort(-hits, kind="stable")[: 4 * SIDES_PER_ROUND]])
        elif count < len(forecasts):
            count *= 6
        else:
            break
    n_rows = len(layout.sides) * len(lp.levels)
    by_side = (len(some), len(layout.sides), len(lp.levels))
    hits = (
        (vertices.prices[:, vertices.prices.shape[1] - n_rows :] != 0)
        .reshape(by_side)
        .any(axis=2)
        .sum(axis=0)
    )
    kept = np.argsort(-hits, kind="stable")[: min(np.count_nonzero(hits), _MOST_SIDES)]
    deployment = _usual_deployment_prices(lp, rows, vertices.columns)
    return layout._replace(sides=np.sort(layout.sides[kept]), deployment=deployment)


def _usual_deployment_prices(lp: MarginLP, rows: Formulation, columns: Array) -> Array:
    """The mean over the MW that these solutions deploy above the middle level, and below it."""
    if not {"low", "middle"} <= set(lp.levels):
        return np.zeros(2)
    below, above = np.diff(lp.variables.outputs(columns)[:, :3], axis=1).swapaxes(0, 1)
    means = [(mw * rows.deployment_price).sum() / max(mw.sum(), OVERLOAD) for mw in (above, below)]
    return np.clip(means, 0, None)


def _missing_sides(grid: Grid, flows: Array, lp: MarginLP) -> Array:
    """The sides that one row's ``(n_levels, n_branches)`` flows pass, and that its LP lacks."""
    if "trip" in lp.levels:
        limits = {"flow_min": grid.emergency_min, "flow_max": grid.emergency_max}
        remaining = grid.variant(secured_outages=(), **limits)
        sides = np.r_[_passed_sides(grid, flows[:-1]), _passed_sides(remaining, flows[-1:])]
        sides = sides[np.sort(np.unique(sides, return_index=True)[1])]
    else:
        sides = _passed_sides(grid, flows)
    return sides[~np.isin(sides, lp.layout.sides)] if len(sides) else sides


def _passed_sides(grid: Grid, flows: Array) -> Array:
    """The worst first."""
    limits = broken_limits(grid, flows, OVERLOAD)
    if not len(limits):
        return limits
    values, (low, high) = grid.limits.matrix(limits) @ flows.T, grid.limits.bounds(limits)
    return (2 * limits[:, None] + [0, 1])[
        np.c_[values.min(axis=1) < low, values.max(axis=1) > high]
    ]
