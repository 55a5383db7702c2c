"""Margins from quantiles of the errors, as system operators set them."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.first_stage.margins.clearing import OVERLOAD, SIDES_PER_ROUND, Clearing
from skopf.first_stage.margins.day import solve_periods
from skopf.first_stage.margins.program import Posed
from skopf.inputs.columns import Forecasts
from skopf.problems import Formulation
from skopf.problems.components.coupling import Coupling
from skopf.solvers.flows.lazy_limits import solve_within_limits
from skopf.solvers.flows.overloads import broken_limits
from skopf.uncertainty.sampling import ErrorModel, Purpose, draw_mirrored, stream

# These sizes and counts are rules of thumb.
_DRAWN_VALUES = 2**20
_DRAWS = (1000, 40_000)
# Each line takes a pass over its draws, and its margin matters less than the reserve.
_LINE_VALUES, _LEAST_LINE_DRAWS = 2**18, 2000
# What an outage loses depends on the decision, so that is made again from the last one.
_OUTAGE_ROUNDS = 2
_DRAWS_PER_OUTAGE = 200
# A line within so many times its flow's typical error of a limit has its margin worked out.
_NEAR = 6.0
_SCREENING_DRAWS = 200

DISPATCHES = ("forecast", "low", "high")


class Quantiles(NamedTuple):
    up: float
    down: float
    line: float
    dispatch: str


class QuantileRow:
    """One row's errors, drawn once, and its decision for any quantiles.

    ``lp`` is the margin LP with the sides that the last decision needed, and ``row_prices`` are
    the prices of its rows at that decision.
    """

    row_prices: Array

    def __init__(
        self, clearing: Clearing, uncertainty: ErrorModel, row: Forecasts, may_stop: bool = False
    ) -> None:
        self._clearing, self._loads = clearing, row.loads
        self.formulation, load = clearing.case.under(row.conditions), row.loads[0]
        self.formulation = self.formulation.free_to_idle() if may_stop else self.formulation
        self.lp = clearing.program(self.formulation)
        self._grid, network = self.formulation.take(0).grid, clearing.case.grid.network
        n_draws = int(np.clip(_DRAWN_VALUES // len(load), *_DRAWS)) // 2 * 2
        rng = stream(Purpose.SOLVING, 0, load)
        errors = draw_mirrored(uncertainty, row.loads, n_draws, rng)[0] - load
        errors = self._grid.renewables.net(errors)
        self._totals = errors @ network.island_matrix.toarray().T
        # As in the LP, the loads take the total in fixed shares. The rest moves the flows.
        some = slice(
            None, None, max(1, n_draws // max(_LINE_VALUES // len(load), _LEAST_LINE_DRAWS))
        )
        totals = self._totals[some]
        self._errors = errors = errors[some] - clearing.layout.shares * totals[:, network.island]
        self._design = np.c_[np.ones(len(totals)), totals]
        self._least_squares = np.linalg.pinv(self._design)
        self._sides: dict[int, tuple[Array, Array]] = {}
        few = slice(None, None, max(1, len(errors) // _SCREENING_DRAWS))
        self._flow_size = np.sqrt((network.flow_changes(errors[few]) ** 2).mean(axis=0))

    def decide(self, quantiles: Quantiles) -> Array:
        return decide_rows([self], quantiles)[0]

    def _cover(self, quantiles: Quantiles) -> None:
        """Set the levels that cover the loads' errors."""
        low, high = np.quantile(self._totals, [1 - quantiles.down, quantiles.up], axis=0)
        self._levels = self._of_load = _levels(self.formulation, low, high, quantiles.dispatch)

    def _cover_outages(self, quantiles: Quantiles, decision: Array) -> None:
        shares = self._clearing.layout.shares
        losses = _losses(self.formulation.take(0), decision, self._loads[0], shares)
        low, high = (
            sign * _mixed_quantile(self.formulation, sign * self._totals, sign * losses, share)
            for sign, share in ((-1, quantiles.down), (1, quantiles.up))
        )
        self._levels = _levels(self.formulation, low, high, quantiles.dispatch)

    def pose(self, period: int, line: float) -> Posed:
        lp, rows, totals = self.lp, self.formulation, self._levels[0]
        if rows.reserves:
            low, middle, high = self._levels
            totals = np.r_[-low, middle, high, high - middle, middle - low]
        margins = np.r_[totals, self._line_margins(lp.layout.sides, self._of_load, line).ravel()]
        references = lp.references(rows, self._loads)
        return Posed(lp, np.array([period]), *lp.pose(rows, self._loads, references, margins[None]))

    def widen(self, columns: Array, line: float) -> bool:
        """A side that is not watched joins the LP as soon as it lacks its margin."""
        lp = self.lp
        flows = self._clearing.flows(lp, columns, self._loads)[0]
        sides = np.setdiff1d(self._sides_near(flows), lp.layout.sides)
        margins = self._line_margins(sides, self._of_load, line)
        lacking = (margins - self._room(sides, flows)).max(axis=1)
        worst = np.argsort(-lacking, kind="stable")[: np.count_nonzero(lacking > OVERLOAD)]
        self.lp = lp.watching(sides[worst[:SIDES_PER_ROUND]]) if len(worst) else lp
        return len(worst) > 0

    def _sides_near(self, flows: Array) -> Array:
        """Those that a margin may reach. Only they are worth a pass over all the draws."""
        reach = _NEAR * self._flow_size
        grid = self._grid.limits.drawn_in(reach)
        limits = np.union1d(broken_limits(grid, flows), broken_limits(self._grid, flows))
        sides = (2 * limits[:, None] + [0, 1]).ravel()
        reach = reach[grid.limits.split(sides // 2)[0]]
        return sides[self._room(sides, flows).min(axis=1) <= reach]

    def _room(self, sides: Array, flows: Array) -> Array:
        """``(n_sides, n_levels)``: the MW that these flows leave free."""
        limits = self._grid.limits
        (low, high), values = limits.bounds(sides // 2), limits.matrix(sides // 2) @ flows.T
        return np.where(sides[:, None] % 2, high[:, None] - values, values - low[:, None])

    def _line_margins(self, sides: Array, levels: Array, share: float) -> Array:
        """By side and level: the mean flow error at that total, plus a quantile of the rest."""
        if new := [side for side in sides.tolist() if side not in self._sides]:
            limits, upper = np.divmod(new, 2)
            flows = self._errors @ (self._grid.limits.ptdf_rows(limits).T * (1 - 2 * upper))
            trends = self._least_squares @ flows
            rests = np.sort((flows - self._design @ trends).T, axis=1)
            self._sides.update(zip(new, zip(trends.T, rests, strict=True), strict=True))
        design, rank = np.c_[np.ones(len(levels)), levels], round(share * (len(self._errors) - 1))
        known = (self._sides[side] for side in sides.tolist())
        return np.reshape([design @ trend + rest[rank] for trend, rest in known], (-1, len(levels)))


def decide_rows(
    rows: Sequence[QuantileRow], quantiles: Quantiles, coupling: Coupling | None = None
) -> Array:
    """Each row's decision. With a ``coupling``, the rows are consecutive periods of one LP."""
    for row in rows:
        row._cover(quantiles)
    decisions = _clear(rows, quantiles.line, coupling)
    for _ in range(_OUTAGE_ROUNDS if rows[0].formulation.outages else 0):
        for row, decision in zip(rows, decisions, strict=True):
            row._cover_outages(quantiles, decision)
        decisions = _clear(rows, quantiles.line, coupling)
    return decisions


def _clear(rows: Sequence[QuantileRow], line: float, coupling: Coupling | None) -> Array:
    for row in rows:
        row.lp = row._clearing.program(row.formulation)
    found, unsettled = [np.zeros(0)] * len(rows), list(range(len(rows)))

    def solve(joined_by: Coupling | None) -> Sequence[int]:
        periods = unsettled.copy() if joined_by is None else range(len(rows))
        posed = [rows[t].pose(t, line) for t in periods]
        for t, optima in zip(periods, solve_periods(posed, joined_by), strict=True):
            found[t], rows[t].row_prices = optima.columns, optima.prices[0]
        return periods

    def add_broken(periods: Sequence[int]) -> bool:
        unsettled[:] = [t for t in periods if rows[t].widen(found[t], line)]
        return bool(unsettled)

    # Most sides that a day needs show in its periods alone, which are far quicker to solve.
    for joined_by in dict.fromkeys([None, coupling]):
        solve_within_limits(partial(solve, joined_by), add_broken)
    return np.vstack(
        [row.lp.decisions(row.formulation, x) for row, x in zip(rows, found, strict=True)]
    )


def quantile_decision(
    clearing: Clearing, uncertainty: ErrorModel, quantiles: Quantiles, row: Forecasts
) -> Array:
    """The decision for one row, which keeps its leading axis."""
    return QuantileRow(clearing, uncertainty, row).decide(quantiles)


def _levels(case: Formulation, low: Array, high: Array, dispatch: str) -> Array:
    """MW above the forecast, by level and island."""
    if not case.reserves:
        return high[None]
    low = np.minimum(low, high)
    middle = {"low": low, "forecast": np.clip(0, low, high), "high": high}[dispatch]
    return np.array([low, middle, high])


def _losses(row: Formulation, decision: Array, load: Array, shares: Array) -> Array:
    """``(n_outages, n_islands)``: the MW that each outage takes from an island's supply."""
    grid, network, outages = row.grid, row.grid.network, row.outages
    losses = np.zeros((len(outages.probabilities), network.n_islands))
    held = sum(row.blocks(decision)[:2])  # A unit takes its up reserve with it.
    island = network.island[grid.generator_bus[outages.generators]]
    losses[np.arange(len(island)), island] = np.asarray(held)[outages.generators]
    if len(outages.branches):
        injections = row.injections(decision[None])[0] - grid.renewables.net(load)
        injections -= shares * (network.island_matrix @ injections)[network.island]
        for place in np.flatnonzero(network.is_bridge[outages.branches]):
            branch = outages.branches[place]
            lost = injections[network.cut_off(branch)].sum()
            losses[len(island) + place, network.island[grid.from_bus[branch]]] = lost
    return losses


def _mixed_quantile(case: Formulation, totals: Array, losses: Array, share: float) -> Array:
    """By island: a quantile of the total error plus the loss, with every outage weighed exactly."""
    few = np.quantile(totals, (np.arange(_DRAWS_PER_OUTAGE) + 0.5) / _DRAWS_PER_OUTAGE, axis=0)
    values = np.vstack([totals, (losses[:, None] + few).reshape(-1, totals.shape[1])])
    weights = np.r_[
        np.full(len(totals), case.outages.intact / len(totals)),
        np.repeat(case.outages.probabilities / len(few), len(few)),
    ]
    return np.quantile(values, share, axis=0, weights=weights, method="inverted_cdf")
