"""The margin LP's columns: dispatch and reserves, curtailment, terminals, and slack."""

from copy import copy
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.first_stage.margins.curves import BALANCE_STEPS, energy_curves
from skopf.first_stage.margins.layout import Layout
from skopf.problems import Formulation
from skopf.problems.offers import side_by_side
from skopf.solvers.lp.piecewise import Curves, Packed

# How much the levels weigh in the cost of deployment: three-point Gauss-Hermite quadrature.
LEVEL_WEIGHTS = {"low": 1 / 6, "middle": 2 / 3, "high": 1 / 6, "trip": 0}
# Of an ordinary price. It makes the optimum unique, so that rounding cannot choose among ties.
_PERTURBATION = 1e-8


def level_names(formulation: Formulation, layout: Layout, priced: bool) -> list[str]:
    """Free deployment needs no middle level: it costs nothing, and lies between the others.

    Reserve against the loss of a unit is seldom called, so it has a level of its own,
    if some unit is large beside the errors.
    """
    if not formulation.reserves:
        return ["middle"]
    given = formulation.given_deployment_price
    free = priced and given is not None and not given.any()
    trip = priced and len(formulation.outages.generators) > 0
    trip = trip and (layout.in_format_2 or len(layout.units) > 0)
    return ["low", *["middle"] * (not free), "high", *["trip"] * trip]


class _Group(NamedTuple):
    """A column for each of some generators."""

    units: Array
    block: int  # The block of a decision that gives its bounds.
    parts: tuple[int, ...]  # What a MW of it adds to each block.
    effect: Array  # What a MW of it injects at each level.
    weight: float = 0.0  # The share of the unit's cost curve that it pays.


def _groups(
    case: Formulation, flexible: Array, levels: list[str], priced: bool, by_level: Array
) -> list[_Group]:
    grid, blocks = case.grid, np.eye(1 + len(case.reserves), dtype=int)
    running = flexible | (grid.pmax != 0)
    running[0] = True  # The LP needs a column.
    able = flexible & (case.reserves[0].cap > 0 if case.reserves else False)
    banded, follows = able & by_level, priced and "middle" in levels
    groups = [_Group(running & ~banded, 0, tuple(blocks[0]), np.ones(len(levels)), 1.0)]
    for block, reserve in enumerate(case.reserves, start=1):
        ends = ["high", "trip"] if reserve.direction > 0 else ["low"]
        uses = [(able & ~banded, ends)]
        if follows:  # Reserve that is deployed at the middle level too frees the dispatch from it.
            uses.append((able & ~banded, [*ends, "middle"]))
        if reserve.direction > 0 and "trip" in levels:
            uses.append((able, ["trip"]))
        if follows:  # On a curved cost, deployment at one price can beat dispatch at every level.
            uses.append((able & ~banded & grid.costs.is_curved, levels))
        groups += [
            _Group(units, block, tuple(blocks[block]), reserve.direction * np.isin(levels, use))
            for units, use in uses
        ]
    if banded.any():
        # A unit on its curve has an output at each level. Its dispatch is the middle one, unless
        # one reserve is cheaper than the other and so should make up the whole band.
        (up, down), dispatch = case.reserves, (1, -1, 1)
        apart = priced and not (up.markup == down.markup and np.array_equal(up.price, down.price))
        outputs = [("low", (0, 0, -1)), ("high", (0, 1, 0))]
        outputs += [("middle", (0, 0, 0)), ("", dispatch)] if apart else [("middle", dispatch)]
        for level, parts in outputs:
            effect = np.isin(levels, [level, "trip"] if level == "high" else [level])
            groups.append(_Group(banded, 0, parts, effect, LEVEL_WEIGHTS.get(level, 0)))
    return groups


def _summed(places: Array, amounts: Array, width: int) -> Array:
    """``(n, width)``: each row's amounts, added up by their places."""
    n = len(amounts)
    if n != 1:  # It would be much of one row's time.
        places = (np.arange(0, n * width, width)[:, None] + places).ravel()
    return np.bincount(places, amounts.ravel(), n * width).reshape(n, width)


class Variables:
    """By column: its ``bus``, and its ``effect``, the MW that it injects there at each level.

    The columns are those of each ``unit``, then each renewable's curtailment at each level, then
    the terminals, and from ``n_own`` on the slack that `with_slack` adds. All but the first
    have -1 for a unit. The decision is ``to_decision`` times the columns.
    """

    # For each entry of ``effect`` that is not zero: its column, its value and where it goes.
    _injecting: Array
    _injected: Array
    _level_and_bus: Array

    def __init__(self, case: Formulation, flexible: Array, priced: bool, layout: Layout) -> None:
        grid, n = case.grid, case.grid.n_generators
        self.case, self.flexible, self.levels = case, flexible, level_names(case, layout, priced)
        # By level: the share of the penalty that slack pays. What lacks at one level of several
        # lacks about half the time.
        self.slack_share = np.full(len(self.levels), 0.5 if len(self.levels) > 1 else 1.0)
        if "trip" in self.levels:
            units = case.outages.generators
            chance = case.outages.probabilities[: len(units)] @ (grid.pmax[units] > 0)
            self.slack_share[-1] = case.risk.of_tail(chance)
        # Outputs at each level need far fewer pivots than a dispatch and reserves, as a unit at a
        # limit then has no row that binds. Networks of format 2 keep the columns that they had.
        self._by_level = case.on_curve | (priced and case.at_cost and not layout.in_format_2)
        members, *by_group = zip(
            *_groups(case, flexible, self.levels, priced, self._by_level), strict=True
        )
        group, unit = np.nonzero(members)
        block, parts, own_effect, self._weight = (np.array(each)[group] for each in by_group)
        self._group, self._bounded_as = group, block * n + unit
        # By column of a unit: that unit if the column is an output of it, and -1 for reserve.
        self.output_of = np.where(block == 0, unit, -1)
        plants, n_terminals = grid.renewables, len(case.terminals.bus)

        n_levels = len(self.levels)
        curtailed = np.tile(plants.bus, n_levels)
        self.bus = np.r_[grid.generator_bus[unit], curtailed, case.terminals.bus]
        self.n_own, self.is_curtailment = len(self.bus), np.zeros(len(self.bus), bool)
        self.is_curtailment[len(unit) : len(unit) + len(curtailed)] = True
        curtailing = np.eye(n_levels).repeat(len(plants), axis=1)
        self.effect = np.c_[own_effect.T, curtailing, np.ones((n_levels, n_terminals))]
        self.unit = np.r_[unit, [-1] * (len(self.bus) - len(unit))].astype(int)
        column, part = np.nonzero(parts)
        self._sums = (
            np.r_[parts[column, part], np.ones(n_terminals)],
            np.r_[part * n + unit[column], case.n_generator_entries : case.n_decisions],
            np.r_[column, self.n_own - n_terminals : self.n_own],
        )
        self.to_decision = sparse.csr_array(
            (self._sums[0], self._sums[1:]), (case.n_decisions, len(self.bus))
        )

        # What a MW pays of each reserve's price, of a shift of its curve, and of deployment.
        weights = np.array([LEVEL_WEIGHTS[level] for level in self.levels])
        deployed = own_effect @ weights * (block > 0)
        self._shares = np.vstack([parts.T[1:], self._weight, deployed])
        self._case_price = self._weight * grid.costs.slopes[unit, 0]
        first_price = 2 * case.n_decisions + n * np.arange(len(self._shares))[:, None] + unit
        self._places = np.vstack(
            [self._bounded_as, case.n_decisions + self._bounded_as, first_price]
        )

        # The net load is low mostly when there is more wind, and that can be curtailed too.
        sharing = np.bincount(plants.bus, minlength=grid.n_buses)[plants.bus]
        spread = (layout.shares * layout.island_std[grid.network.island])[plants.bus] / sharing
        self._more_wind = np.outer(np.array(self.levels) == "low", BALANCE_STEPS[-1] * spread)
        self._plant_prices = np.outer(weights / weights.sum(), plants.price).ravel()
        # By level: what a MW of surplus forgoes, as it might have been deployed down instead.
        refund = 0.0 if layout.deployment is None or not priced else layout.deployment[1]
        self.lost_refund = (np.array(self.levels) == "low") * refund * (0.5 - LEVEL_WEIGHTS["low"])
        self._own_curves = Packed.of(self._curves_without_slack())

    def with_slack(self, limits: Array) -> Self:
        """A copy with slack at each level, at the ends of these flow limits' branches."""
        grid, own, n_levels = self.case.grid, slice(self.n_own), len(self.levels)
        branches = np.concatenate(grid.limits.split(limits))
        branches = branches[branches >= 0]
        ends = np.union1d(grid.from_bus[branches], grid.to_bus[branches])
        new, n = copy(self), n_levels * len(ends)
        new.bus = np.concatenate([self.bus[own], np.tile(ends, n_levels)])
        new.effect = np.hstack([self.effect[:, own], np.eye(n_levels).repeat(len(ends), axis=1)])
        new.unit = np.concatenate([self.unit[own], np.full(n, -1)])
        new.is_curtailment = np.concatenate([self.is_curtailment[own], np.zeros(n, bool)])
        level, new._injecting = np.nonzero(new.effect)
        new._injected = new.effect[level, new._injecting]
        new._level_and_bus = level * grid.n_buses + new.bus[new._injecting]
        sums, shape = self.to_decision, (self.case.n_decisions, len(new.bus))
        new.to_decision = sparse.csr_array((sums.data, sums.indices, sums.indptr), shape)
        return new

    def terms(self, rows: Formulation, loads: Array) -> Array:
        """``(n, 3, ·)``: each row's bounds, and the prices to add to the case's curves."""
        prices, n = (*(r.price for r in rows.reserves), rows.grid.costs.slopes[..., 0]), len(loads)
        figures = [rows.lower, rows.upper, *prices, rows.deployment_price, np.empty((n, 0))]
        picked = side_by_side(figures).take(self._places, axis=1)
        paid = np.add.reduce(picked[:, 2:] * self._shares, axis=1)
        np.subtract(paid, self._case_price, out=picked[:, 2])
        if not self._plant_prices.size:
            return np.ascontiguousarray(picked[:, :3])
        plants, curtailment = self.case.grid.renewables, np.zeros((n, 3, self._plant_prices.size))
        available = plants.available(loads)[:, None] + self._more_wind
        curtailment[:, 0] = -np.minimum(available, plants.capacity).reshape(n, -1)
        return np.concatenate([picked[:, :3], curtailment], axis=2)

    def decisions(self, values: Array) -> Array:
        factors, entries, columns = self._sums
        return _summed(entries, values.take(columns, axis=1) * factors, self.case.n_decisions)

    def injections(self, values: Array) -> Array:
        """``(n, n_levels, n_buses)`` MW."""
        shape = len(values), len(self.levels), self.case.grid.n_buses
        supplied = values.take(self._injecting, axis=1)
        supplied *= self._injected
        return _summed(self._level_and_bus, supplied, shape[1] * shape[2]).reshape(shape)

    def outputs(self, values: Array) -> Array:
        """``(n, n_levels, n_generators)`` MW."""
        own = self.unit >= 0
        parts = values[:, None, own] * self.effect[:, own]
        outputs = np.zeros((*parts.shape[:2], self.case.grid.n_generators))
        np.add.at(outputs.T, self.unit[own], parts.T)
        return outputs

    def orderings(self) -> Array:
        """``matrix @ x <= 0`` keeps each unit's outputs between its low and its high one."""
        units, unit = self._by_level, self.unit[self.unit >= 0]
        is_output = (self._bounded_as == unit) & units[unit] & (self._weight < 1)
        groups = np.unique(self._group[is_output])
        identity = np.eye(len(unit) if len(groups) else 0, len(self.bus))
        low, high, *inner = [identity[self._group == group] for group in groups] or [identity] * 2
        return np.vstack([low[:0], *(side for x in inner for side in (low - x, x - high))])

    def curves(self) -> list[Curves | Packed]:
        case, slack = self.case, slice(self.n_own, None)
        ends, share = self.bus[slack], self.slack_share @ self.effect[:, slack]
        prices = share * np.array([case.surplus_price[ends], case.shortfall_price[ends]])
        prices[0] += self.lost_refund @ self.effect[:, slack]
        slopes = (prices + self._perturbation()[slack]).T * [-1, 1]
        return [self._own_curves, Curves(np.tile([-np.inf, 0, np.inf], (len(ends), 1)), slopes)]

    def _perturbation(self) -> Array:
        noise = np.random.default_rng(0).uniform(1, 2, len(self.bus))
        return _PERTURBATION * self.case.ordinary_price * noise

    def _curves_without_slack(self) -> list[Curves]:
        case, own, extra = self.case, slice(len(self._group)), self._perturbation()
        curves = [Curves(np.array([[0, LARGEST_LOAD]]), price[None, None]) for price in extra]
        outputs = np.flatnonzero(self._bounded_as == self.unit[own])
        for column, curve in zip(
            outputs, energy_curves(case.grid, self.unit[outputs]), strict=True
        ):
            curves[column] = Curves(
                curve.points, self._weight[column] * curve.slopes + extra[column]
            )
        by_plant, by_terminal = np.split(extra[own.stop :], [len(self._plant_prices)])
        curves[own.stop :] = [
            Curves(
                np.tile([-LARGEST_LOAD, 0], (len(by_plant), 1)),
                (self._plant_prices - by_plant)[:, None],
            ),
            Curves(np.c_[case.terminals[1:3]], by_terminal[:, None]),
        ]
        return curves
