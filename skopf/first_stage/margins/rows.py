"""The margin LP's rows."""

from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.first_stage.margins.curves import (
    BALANCE_STEPS,
    LINE_STEPS,
    balance_steps,
    chance_past,
    curves_of,
    lowest_penalties,
    walls,
)
from skopf.first_stage.margins.layout import Layout
from skopf.first_stage.margins.variables import LEVEL_WEIGHTS, Variables
from skopf.grid import Grid
from skopf.solvers.lp.piecewise import Curves

# Times the penalty, for passing a flow limit. Slack at the branch's ends is always cheaper.
_OVERLOAD_FACTOR = 20
# Standard deviations. Reserves relieve the middle level's lines, so those need no margin. This much
# brings a curve's ordinary prices to the limit itself.
_MIDDLE_LEEWAY = 2.0
# Levels are then first solved nearly apart. On case240_pserc and case300_ieee at market prices that
# saves a third of the pivots and half the time. On the other room rows it only slows.
_ORDERING_WEIGHT = 1000.0


class Rows(NamedTuple):
    """Rows that each have a margin, measured from an island's demand or from a side's room."""

    matrix: Array
    curves: Curves
    reference: Array  # Its place in `MarginLP.references`, or -1 for zero.
    direction: int  # Which way a larger margin moves the row.


class RoomRows(NamedTuple):
    """``matrix @ x <= limits`` keeps reserves within their room and their caps."""

    matrix: Array
    headroom: Array  # The first limits, by their places in `Formulation.headroom`.
    constants: Array  # The other limits.
    weights: Array  # As in `PiecewiseLP`.

    @classmethod
    def of(cls, variables: Variables) -> "RoomRows":
        case, entries = variables.case, variables.to_decision
        # A row of one column says no more than that column's bounds.
        headroom = (case.headroom_matrix @ entries).toarray()
        needed = np.flatnonzero(np.count_nonzero(headroom, axis=1) > 1)
        caps = np.concatenate(
            [np.full(case.grid.n_generators, np.inf), *(r.cap for r in case.reserves)]
        )
        split = np.flatnonzero(np.isfinite(caps) & (np.diff(entries.indptr)[: len(caps)] > 1))
        orderings = variables.orderings()
        matrix = np.vstack([headroom[needed], entries[split].toarray(), orderings])
        weights = np.repeat([1.0, _ORDERING_WEIGHT], [len(matrix) - len(orderings), len(orderings)])
        return cls(matrix, needed, np.r_[caps[split], np.zeros(len(orderings))], weights)


class IslandRows:
    """Rows on each island's total output."""

    def __init__(self, variables: Variables, layout: Layout) -> None:
        self._variables, self._layout, self._case = variables, layout, variables.case
        islands = self._case.grid.network.island_matrix.toarray()
        self._member, self._each = islands[:, variables.bus], np.arange(len(islands))
        self._shortfall, self._surplus = lowest_penalties(self._case)

    def balances(self, priced: bool) -> list[Rows]:
        variables, parts = self._variables, []
        levels = zip(variables.levels, variables.effect, variables.slack_share, strict=True)
        for level, effect, share in levels:
            if level == "trip":  # The rows for each unit's loss price this one.
                curves = walls(len(self._each), 0.0, 0.0)
            elif not priced or (level == "middle" and self._case.reserves):
                curves = walls(len(self._each), share * self._shortfall, share * self._surplus)
            else:
                curves = self._demand_curves(level, share)
            parts.append(
                Rows(self._member * effect, curves, self._each, -1 if level == "low" else 1)
            )
        return parts

    def unit_losses(self) -> list[Rows]:
        """What the other units could give at the highest level, priced by the outage's chance."""
        case, units, variables = self._case, self._layout.units, self._variables
        island = case.grid.network.island[case.grid.generator_bus[units]]
        matrix = self._member[island] * variables.effect[-1] * (variables.unit != units[:, None])
        chances = case.outages.probabilities[np.searchsorted(case.outages.generators, units)]
        steps = BALANCE_STEPS[2:-2:2]
        slopes = -self._shortfall[island, None] * chance_past(steps, case.risk, chances)[:, ::-1]
        curves = curves_of(np.outer(self._layout.island_std[island], steps), slopes)
        return [Rows(matrix, curves, island, 1)]

    def requirements(self) -> list[Rows]:
        """So many MW of each reserve, given up only where they cost more than they could save."""
        case, variables, parts = self._case, self._variables, []
        refund = np.abs(case.deployment_price).max()
        entries = case.blocks(np.arange(case.n_decisions))[1:]
        for block, reserve in zip(entries, case.reserves, strict=True):
            worth = self._shortfall if reserve.direction > 0 else self._surplus + refund
            curves = walls(len(self._each), worth + 2 * reserve.price.max(), 0.0)
            held = variables.to_decision[block].sum(axis=0)
            # Curtailing more at the low level, or less at the high one, does a reserve's work.
            moved = variables.effect[reserve.direction + 1] - variables.effect[1]
            matrix = self._member * (held + reserve.direction * moved * variables.is_curtailment)
            parts.append(Rows(matrix, curves, np.full(len(self._each), -1), 1))
        return parts

    def _demand_curves(self, level: str, share: float) -> Curves:
        case, layout = self._case, self._layout
        deploys = level != "middle" and "middle" in self._variables.levels
        steps = balance_steps(case, layout, level) if deploys else BALANCE_STEPS
        slopes, chance = np.zeros((len(self._each), len(steps) + 1)), chance_past(steps, case.risk)
        if level != "low":
            slopes -= np.outer(self._shortfall, chance_past(-steps[::-1], case.risk)[::-1])
        if level != "high":
            slopes += np.outer(self._surplus, chance)
        if deploys and layout.deployment is not None:
            # A level pays a fixed share of what it deploys. The true share rises as its reserve is
            # cut, and the curve makes up the difference, so that a margin gives way at its worth.
            (up, down), paid = layout.deployment, LEVEL_WEIGHTS[level]
            if level == "low":
                slopes += down * (chance.clip(max=0.5) - paid)
            else:
                slopes[:, :-1] -= up * paid
        slopes[:, 0] = np.minimum(slopes[:, 0], -share * self._shortfall)
        if not layout.in_format_2:
            # Otherwise slack would be cheaper, pile up at one bus and overload the lines there.
            refund = self._variables.lost_refund[self._variables.levels.index(level)]
            lowest, highest = -share * self._shortfall, share * self._surplus + refund
            slopes = slopes.clip(lowest[:, None], highest[:, None])
        return curves_of(np.outer(layout.island_std, steps), slopes)


def side_rows(variables: Variables, layout: Layout, sensitivity: Array, priced: bool) -> Rows:
    """Each watched side at each level."""
    case, n_levels = variables.case, len(variables.levels)
    matrix = (sensitivity[:, None, variables.bus] * variables.effect).reshape(
        -1, len(variables.bus)
    )
    overload = _OVERLOAD_FACTOR * case.price_scale
    curves = walls(len(matrix), 0.0, overload)
    if priced:
        prices = variables.slack_share * np.median(case.shortfall_price)
        slopes = np.c_[
            np.outer(prices, chance_past(LINE_STEPS, case.risk)[:-1]), [overload] * n_levels
        ]
        slopes = np.tile(slopes, (len(layout.sides), 1, 1))
        points = np.repeat(
            np.outer(layout.side_std(case.grid), LINE_STEPS)[:, None], n_levels, axis=1
        )
        if case.at_cost and not layout.in_format_2:
            points[:, 1] += _MIDDLE_LEEWAY * layout.side_std(case.grid)[:, None]
        if "trip" in variables.levels:
            # After a trip, emergency ratings hold, and no preventive limit does.
            branch, outage = case.grid.limits.split(layout.limits)
            slopes[outage >= 0, -1] = 0
            points[:, -1] += _emergency_room(case.grid, branch, layout.signs)[:, None]
        curves = curves_of(
            points.reshape(-1, len(LINE_STEPS)), slopes.reshape(-1, len(LINE_STEPS) + 1)
        )
    reference = len(layout.island_std) + np.repeat(np.arange(len(layout.sides)), n_levels)
    return Rows(matrix, curves, reference, -1)


def _emergency_room(grid: Grid, branches: Array, signs: Array) -> Array:
    normal, emergency = (
        np.where(signs > 0, high[branches], -low[branches])
        for low, high in ((grid.flow_min, grid.flow_max), (grid.emergency_min, grid.emergency_max))
    )
    return np.subtract(emergency, normal, out=np.zeros(len(signs)), where=np.isfinite(normal))
