"""The margin LP: dispatch and reserves at their true limits and costs, for a few load levels.

Each level has a balance row per island and a row per watched side of a flow limit. Shortfall and
surplus at the ends of watched branches keep it feasible, as they do the second stage.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.first_stage.margins import curves
from skopf.first_stage.margins.layout import Layout
from skopf.problems import Formulation
from skopf.solvers.piecewise import Curves, PiecewiseLP, Vertices

# How much the levels weigh in the cost of deployment: three-point Gauss-Hermite quadrature.
_LEVEL_WEIGHTS = {"low": 1 / 6, "middle": 2 / 3, "high": 1 / 6}
# Of the penalty, for slack at one level of several: what lacks there lacks about half the time.
_SLACK_SHARE = 0.5
# Times the penalty, for passing a flow limit. Slack at the branch's ends is always cheaper.
_OVERLOAD_FACTOR = 20
# Of an ordinary price. It makes the optimum unique, so that rounding cannot choose among ties.
_PERTURBATION = 1e-8
_FAR = 100 * LARGEST_LOAD


class _Block(NamedTuple):
    """One column per unit: a part of the dispatch or of a reserve."""

    part: int  # 0 for dispatch, else 1 + the reserve's place
    units: Array
    effect: Array  # MW injected at each level, per MW


class MarginLP:
    """The LP for one set of condition columns and one `Layout`.

    Its margins are, in order: each level's balance by island; if not ``priced``, the up and down
    reserve by island; if ``priced``, the loss of each of ``layout.units``; then each side by level.
    """

    def __init__(self, case: Formulation, flexible: Array, layout: Layout, priced: bool) -> None:
        self.case, self.flexible, self.layout, self.priced = case, flexible, layout, priced
        grid, network = case.grid, case.grid.network
        self.levels = level_names(case, priced)
        self._blocks = blocks = self._make_blocks()
        self._entries = np.concatenate([b.part * grid.n_generators + b.units for b in blocks])
        self._units = self._entries % grid.n_generators
        effect = np.hstack([np.outer(b.effect, np.ones(len(b.units))) for b in blocks])
        weights = [_LEVEL_WEIGHTS[level] if case.reserves else 0 for level in self.levels]
        self._deployed = (weights @ effect) * (self._entries >= grid.n_generators)
        self._is_dispatch = self._entries < grid.n_generators
        self._case_price = grid.costs.slopes[self._units, 0] * self._is_dispatch
        self.n_own = len(self._entries)

        ends = np.concatenate(grid.limits.split(layout.limits))
        ends = np.unique(np.r_[grid.from_bus[ends[ends >= 0]], grid.to_bus[ends[ends >= 0]]])
        n_levels = len(self.levels)
        self.bus = np.r_[grid.generator_bus[self._units], np.tile(ends, n_levels)]
        self.effect = np.hstack([effect, np.repeat(np.eye(n_levels), len(ends), axis=1)])

        islands = network.island_matrix.toarray()
        combinations = sparse.diags_array(layout.signs) @ grid.limits.matrix(layout.limits)
        ptdf = network.sensitivities(sparse.csr_array(combinations))
        self.sensitivity = ptdf - ((ptdf * layout.shares) @ islands.T) @ islands
        self._per_load = np.vstack([islands, self.sensitivity]).T.copy()
        self._unmoved = (grid.fixed_load + layout.bias) @ self._per_load
        self._unmoved[network.n_islands :] -= combinations @ network.idle_flows
        self._case_limits = self.side_limits(case)

        share = _SLACK_SHARE if n_levels > 1 else 1.0
        slack = (
            np.tile(share * price[ends], n_levels)
            for price in (case.surplus_price, case.shortfall_price)
        )
        columns = self._column_curves(*slack)
        room, self._room_sign, self._room_unit, self._caps = self._room_rows()
        self.n_fixed = len(room)
        parts = [self._balance_rows(islands, share), self._line_rows(share)]
        matrix = np.vstack([room, *(part[0] for part in parts)])
        row_curves = [curves.ceilings(len(room)), *(c for part in parts for c in part[1])]
        self.lp = PiecewiseLP(matrix, [*columns, *row_curves])
        # Which figure of `references` each margin is measured from, and in which direction.
        self._source, self.direction = (np.concatenate([p[i] for p in parts]) for i in (2, 3))

    def watching(self, sides: Array) -> MarginLP:
        return MarginLP(self.case, self.flexible, self.layout.watching(sides), self.priced)

    @property
    def n_margins(self) -> int:
        return len(self._source)

    def side_limits(self, rows: Formulation) -> Array:
        low, high = rows.grid.limits.bounds(self.layout.limits)
        return np.minimum(np.where(self.layout.signs > 0, high, -low), _FAR)

    def references(self, rows: Formulation, loads: Array) -> Array:
        """Each island's demand, then the MW that generation may put on each side."""
        references = loads @ self._per_load + self._unmoved
        limits = self.side_limits(rows) if rows.grid.flow_max.ndim > 1 else self._case_limits
        references[:, len(self.layout.island_std) :] += limits
        return references

    def solve(self, rows: Formulation, references: Array, margins: Array) -> Vertices:
        grid, units, n = rows.grid, self._units, len(references)
        terms = np.empty((n, 3, self.n_own))
        terms[:, 0] = rows.lower.take(self._entries, axis=-1)
        terms[:, 1] = rows.upper.take(self._entries, axis=-1)
        price = (
            grid.costs.slopes[..., 0].take(units, axis=-1) * self._is_dispatch - self._case_price
        )
        price = price + rows.reserve_prices.take(self._entries, axis=-1)
        terms[:, 2] = price + rows.deployment_price.take(units, axis=-1) * self._deployed
        offsets = np.empty((n, self.n_fixed + self.n_margins))
        edges = (limit.take(self._room_unit, axis=-1) for limit in (grid.pmax, -grid.pmin))
        offsets[:, : len(self._room_sign)] = np.where(self._room_sign > 0, next(edges), next(edges))
        offsets[:, len(self._room_sign) : self.n_fixed] = self._caps
        offsets[:, self.n_fixed :] = self.origins(references) + self.direction * margins
        return self.lp.solve(terms, np.minimum(offsets, _FAR, out=offsets))

    def origins(self, references: Array) -> Array:
        """Where each margin's row would stand with no margin."""
        origins = references.take(self._source, axis=1)
        return origins if self.priced else np.where(self._source < 0, 0, origins)

    def decisions(self, rows: Formulation, vertices: Vertices) -> Array:
        n = len(vertices.columns)
        decisions, first = np.zeros((n, len(rows.reserves) + 1, rows.grid.n_generators)), 0
        for block in self._blocks:
            decisions[:, block.part, block.units] += vertices.columns[
                :, first : first + len(block.units)
            ]
            first += len(block.units)
        return rows.clip(decisions.reshape(n, -1))

    def pull_back(self, vertices: Vertices, slopes: Array) -> Array:
        """From a cost's slopes in the decisions, its slopes in the margins."""
        by_column = np.zeros(vertices.columns.shape)
        by_column[:, : self.n_own] = slopes[:, self._entries]
        return self.lp.pull_back(vertices, by_column)[:, self.n_fixed :] * self.direction

    def _make_blocks(self) -> list[_Block]:
        case, grid = self.case, self.case.grid
        units = np.flatnonzero(
            self.flexible | (grid.pmax != 0) | (np.arange(grid.n_generators) == 0)
        )
        blocks = [_Block(0, units, np.ones(len(self.levels)))]
        for part, reserve in enumerate(case.reserves, start=1):
            able = np.flatnonzero(self.flexible & (reserve.cap > 0))
            outer = "high" if reserve.direction > 0 else "low"
            # A reserve may be deployed at the middle level already, which frees the dispatch.
            uses = (
                [[outer], [outer, "middle"]]
                if self.priced and "middle" in self.levels
                else [[outer]]
            )
            blocks += [
                _Block(part, able, reserve.direction * np.isin(self.levels, at)) for at in uses
            ]
        return blocks

    def _column_curves(self, surplus: Array, shortfall: Array) -> list[Curves]:
        noise = np.random.default_rng(0).uniform(1, 2, len(self.bus)) * _PERTURBATION
        noise *= self.case.ordinary_price
        units = self._blocks[0].units
        energy = curves.energy_curves(self.case.grid, units)
        held, slack = noise[len(units) : self.n_own], noise[self.n_own :]
        return [
            *(
                Curves(curve.points, curve.slopes + extra)
                for curve, extra in zip(energy, noise, strict=False)
            ),
            Curves(np.tile([0, LARGEST_LOAD], (len(held), 1)), held[:, None]),
            Curves(
                np.tile([-np.inf, 0, np.inf], (len(slack), 1)),
                np.c_[-surplus - slack, shortfall + slack],
            ),
        ]

    def _room_rows(self) -> tuple[Array, Array, Array, Array]:
        """Rows that keep reserves within each unit's range, then those for caps on split ones."""
        n, n_columns = self.case.grid.n_generators, len(self.bus)
        rows, cap_rows, signs, units, caps = [np.zeros((0, n_columns))], [], [], [], []
        entries = np.r_[self._entries, np.full(n_columns - self.n_own, -1)]
        for part, reserve in enumerate(self.case.reserves, start=1):
            able = np.flatnonzero(self.flexible & (reserve.cap > 0))
            held = (entries == part * n + able[:, None]) * 1.0
            rows.append(held + reserve.direction * (entries == able[:, None]))
            signs += [reserve.direction] * len(able)
            units += able.tolist()
            capped = np.isfinite(reserve.cap[able]) & (held.sum(axis=1) > 1)
            cap_rows.append(held[capped])
            caps += reserve.cap[able[capped]].tolist()
        return (
            np.vstack(rows + cap_rows),
            np.array(signs),
            np.array(units, np.int64),
            np.array(caps),
        )

    def _balance_rows(
        self, islands: Array, share: float
    ) -> tuple[Array, list[Curves], Array, Array]:
        case, layout, member = self.case, self.layout, islands[:, self.bus]
        shortfall, surplus = (
            np.where(islands > 0, price, np.inf).min(axis=1)
            for price in (case.shortfall_price, case.surplus_price)
        )
        rows, each = [member * effect for effect in self.effect], np.arange(len(islands))
        shapes = [self._balance_curves(level, shortfall, surplus, share) for level in self.levels]
        source = [each] * len(rows)
        direction = [np.full(len(each), -1.0 if level == "low" else 1.0) for level in self.levels]
        if self.priced:
            island = case.grid.network.island[case.grid.generator_bus[layout.units]]
            others = (
                np.r_[self._units, np.full(len(self.bus) - self.n_own, -1)] != layout.units[:, None]
            )
            rows.append(rows[-1][island] * others)
            chances = case.outages.probabilities[
                np.searchsorted(case.outages.generators, layout.units)
            ]
            steps = curves.BALANCE_STEPS[2:-2:2]
            slopes = (
                -shortfall[island, None] * curves.chance_past(steps, case.risk, chances)[:, ::-1]
            )
            shapes.append(curves.curves_of(np.outer(layout.island_std[island], steps), slopes))
            source.append(island)
            direction.append(np.ones(len(island)))
        else:
            part = np.r_[
                self._entries // case.grid.n_generators, np.zeros(len(self.bus) - self.n_own)
            ]
            for place, reserve in enumerate(case.reserves, start=1):
                # It is given up only where it costs more than it could ever save.
                worth = (
                    shortfall
                    if reserve.direction > 0
                    else surplus + np.abs(case.deployment_price).max()
                )
                rows.append(member * (part == place))
                shapes.append(curves.walls(len(each), worth + 2 * reserve.price.max(), 0.0))
                source.append(np.full(len(each), -1))
                direction.append(np.ones(len(each)))
        return np.vstack(rows), shapes, np.concatenate(source), np.concatenate(direction)

    def _balance_curves(self, level: str, shortfall: Array, surplus: Array, share: float) -> Curves:
        case, std = self.case, self.layout.island_std
        if not self.priced or (level == "middle" and case.reserves):
            return curves.walls(len(std), share * shortfall, share * surplus)
        steps = curves.BALANCE_STEPS
        if level == "low" and "middle" in self.levels:
            # Down reserve earns a refund, and only this wall keeps it from going on without end.
            able = self.flexible if self.flexible.any() else ~self.flexible
            worth = np.median(np.abs(case.deployment_price[able])) + surplus.mean()
            chance = np.median(case.reserves[1].price[able]) / max(worth, 1e-9)
            steps = steps[steps >= special.ndtri(np.clip(chance, 1e-6, 0.5)) - 0.2]
        slopes = np.zeros((len(std), len(steps) + 1))
        if level != "low":
            slopes -= np.outer(shortfall, curves.chance_past(-steps[::-1], case.risk)[::-1])
        if level != "high":
            slopes += np.outer(surplus, curves.chance_past(steps, case.risk))
        slopes[:, 0] = np.minimum(slopes[:, 0], -share * shortfall)
        slopes[:, -1] = np.maximum(slopes[:, -1], share * surplus)
        return curves.curves_of(np.outer(std, steps), slopes)

    def _line_rows(self, share: float) -> tuple[Array, list[Curves], Array, Array]:
        case, n_sides, n_levels = self.case, len(self.layout.sides), len(self.levels)
        rows = (self.sensitivity[:, None, self.bus] * self.effect).reshape(-1, len(self.bus))
        shape = curves.walls(len(rows), 0.0, _OVERLOAD_FACTOR * case.price_scale)
        if self.priced:
            slopes = (
                share
                * np.median(case.shortfall_price)
                * curves.chance_past(curves.LINE_STEPS, case.risk)
            )
            slopes[-1] = _OVERLOAD_FACTOR * case.price_scale
            std = np.repeat(self.layout.side_std(case.grid), n_levels)
            shape = curves.curves_of(
                np.outer(std, curves.LINE_STEPS), np.tile(slopes, (len(rows), 1))
            )
        source = len(self.layout.island_std) + np.repeat(np.arange(n_sides), n_levels)
        return rows, [shape], source, -np.ones(len(rows))


def level_names(formulation: Formulation, priced: bool) -> list[str]:
    """Free deployment needs no middle level: it costs nothing, and lies between the others."""
    if not formulation.reserves:
        return ["middle"]
    given = formulation.given_deployment_price
    free = priced and given is not None and not given.any()
    return ["low", "high"] if free else ["low", "middle", "high"]


def same_margins(first: Formulation, second: Formulation) -> bool:
    """Whether a network's outputs for one problem mean the same in another."""
    levels = level_names(first, priced=True) == level_names(second, priced=True)
    return levels and np.array_equal(first.outages.generators, second.outages.generators)
