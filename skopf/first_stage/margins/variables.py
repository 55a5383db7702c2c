"""The margin LP's columns: dispatch and reserves, then slack at the ends of watched branches."""

from functools import cached_property

import numpy as np

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.first_stage.margins.curves import energy_curves
from skopf.problems import Formulation
from skopf.problems.offers import side_by_side
from skopf.solvers.piecewise import Curves

# How much the levels weigh in the cost of deployment: three-point Gauss-Hermite quadrature.
_LEVEL_WEIGHTS = {"low": 1 / 6, "middle": 2 / 3, "high": 1 / 6, "trip": 0}
# Of an ordinary price. It makes the optimum unique, so that rounding cannot choose among ties.
_PERTURBATION = 1e-8


def level_names(formulation: Formulation, priced: bool) -> list[str]:
    """Free deployment needs no middle level: it costs nothing, and lies between the others.

    Reserve against the loss of a unit is seldom called, so it has a level of its own.
    """
    if not formulation.reserves:
        return ["middle"]
    given = formulation.given_deployment_price
    free = priced and given is not None and not given.any()
    trip = priced and len(formulation.outages.generators) > 0
    return ["low", *["middle"] * (not free), "high", *["trip"] * trip]


class Variables:
    """By column: its ``bus``, and its ``effect``, the MW that it injects there at each level.

    The first ``n_own`` columns are each part of one of the decision's ``entries``.
    """

    def __init__(self, case: Formulation, flexible: Array, priced: bool, limits: Array) -> None:
        grid, n = case.grid, case.grid.n_generators
        self.case, self.flexible, self.levels = case, flexible, level_names(case, priced)
        # By level: the share of the penalty that slack pays. What lacks at one level of several
        # lacks about half the time.
        self.slack_share = np.full(len(self.levels), 0.5 if len(self.levels) > 1 else 1.0)
        if "trip" in self.levels:
            units = case.outages.generators
            chance = case.outages.probabilities[: len(units)] @ (grid.pmax[units] > 0)
            self.slack_share[-1] = case.risk.of_tail(chance)
        running = flexible | (grid.pmax != 0)
        running[0] = True  # The LP needs a column.
        slopes = grid.costs.slopes
        curved = (grid.costs.quadratic > 0) | (slopes != slopes[:, :1]).any(axis=1)
        entries = [np.flatnonzero(running)]
        effects: list[Array] = [np.ones(len(self.levels))]
        for part, reserve in enumerate(case.reserves, start=1):
            uses = [["high", "trip"] if reserve.direction > 0 else ["low"]]
            if priced and "middle" in self.levels:
                # Reserve that is deployed at the middle level too frees the dispatch from it.
                uses.append([*uses[0], "middle"])
            if reserve.direction > 0 and "trip" in self.levels:
                uses.append(["trip"])
            able = flexible & (reserve.cap > 0)
            entries += [part * n + np.flatnonzero(able)] * len(uses)
            if priced and "middle" in self.levels:
                # On a curved cost, deployment at one price can beat dispatch whatever the load.
                uses.append(self.levels)
                entries.append(part * n + np.flatnonzero(able & curved))
            effects += [reserve.direction * np.isin(self.levels, use) for use in uses]
        self.entries = np.concatenate(entries)
        self.n_own = len(self.entries)
        own_effect = np.repeat(np.transpose(effects), list(map(len, entries)), axis=1)

        branches = np.concatenate(grid.limits.split(limits))
        branches = branches[branches >= 0]
        ends = np.unique(np.r_[grid.from_bus[branches], grid.to_bus[branches]])
        self.bus = np.r_[grid.generator_bus[self.entries % n], np.tile(ends, len(self.levels))]
        self.effect = np.c_[own_effect, np.repeat(np.eye(len(self.levels)), len(ends), axis=1)]
        # By column, with -1 for slack: its generator, and 0 for dispatch or 1 + the reserve.
        self.part, self.unit = (
            np.r_[a, [-1] * (len(self.bus) - self.n_own)].astype(int)
            for a in np.divmod(self.entries, n)
        )

        is_dispatch = self.entries < n
        weights = [_LEVEL_WEIGHTS[level] for level in self.levels]
        self._deployed = (weights @ own_effect) * ~is_dispatch
        self._case_price = np.where(is_dispatch, grid.costs.slopes[self.entries % n, 0], 0)
        self._cap = np.concatenate([np.full(n, np.inf), *(r.cap for r in case.reserves)])[
            self.entries
        ]

    @cached_property
    def _places(self) -> Array:
        """Where `terms` finds each column's figures in `unit_figures`."""
        n = self.case.grid.n_generators
        unit, is_dispatch = self.entries % n, self.entries < n
        # Dispatch runs from pmin to pmax, and a reserve from zero to their difference.
        floor, base = np.where(is_dispatch, unit, -1), np.where(is_dispatch, -1, unit)
        return np.array([floor, n + unit, 3 * n + self.entries, base, 2 * n + unit])

    def terms(self, figures: Array) -> Array:
        """``(n, 3, n_own)``: each row's bounds, and the prices to add to the case's curves."""
        picked = figures.take(self._places, axis=1)
        picked[:, 1] -= picked[:, 3]
        np.minimum(picked[:, 1], self._cap, out=picked[:, 1])
        picked[:, 2] += picked[:, 4] * self._deployed - self._case_price
        return np.ascontiguousarray(picked[:, :3])

    def decisions(self, values: Array) -> Array:
        n, width = len(values), self.case.n_decisions
        places = np.arange(0, n * width, width)[:, None] + self.entries
        return np.bincount(places.ravel(), values[:, : self.n_own].ravel(), n * width).reshape(
            n, -1
        )

    def curves(self) -> list[Curves]:
        case, n_dispatch = self.case, np.count_nonzero(self.part == 0)
        noise = np.random.default_rng(0).uniform(1, 2, len(self.bus))
        first, held, slack = np.split(
            _PERTURBATION * case.ordinary_price * noise, [n_dispatch, self.n_own]
        )
        energy = zip(energy_curves(case.grid, self.entries[:n_dispatch]), first, strict=True)
        ends = self.bus[self.n_own :]
        share = self.slack_share @ self.effect[:, self.n_own :]
        prices = share[:, None] * np.c_[case.surplus_price[ends], case.shortfall_price[ends]]
        return [
            *(Curves(curve.points, curve.slopes + extra) for curve, extra in energy),
            Curves(np.tile([0, LARGEST_LOAD], (len(held), 1)), held[:, None]),
            Curves(
                np.tile([-np.inf, 0, np.inf], (len(ends), 1)), (prices + slack[:, None]) * [-1, 1]
            ),
        ]


def unit_figures(rows: Formulation, n_rows: int) -> Array:
    """By generator: pmin, pmax, the deployment price, then each part's price. A zero ends it."""
    grid = rows.grid
    prices = grid.costs.slopes[..., 0], *(reserve.price for reserve in rows.reserves)
    return side_by_side(
        [grid.pmin, grid.pmax, rows.deployment_price, *prices, np.zeros((n_rows, 1))]
    )
