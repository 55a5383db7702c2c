"""What the margin LP pays for output, and for coming near a limit.

A *priced* margin is a demand curve, as markets have for reserve: each step costs the penalty times
the chance of a normal error beyond it. So the LP gives up a margin that is expensive to keep.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.first_stage.margins.layout import Layout
from skopf.grid import Grid
from skopf.problems import Formulation
from skopf.problems.risk import Risk
from skopf.solvers.lp.piecewise import Curves

# Breakpoints, in standard deviations past the point at which half of the errors are covered.
# All three are rules of thumb, and part of what a stored network computes.
LINE_STEPS = np.array([-3.0, -2.25, -1.5, -0.75, 0.0, 0.75])
BALANCE_STEPS = np.linspace(-4, 4, 21)
_QUADRATIC_PIECES = 48


def curves_of(points: Array, slopes: Array) -> Curves:
    """Curves without bounds, from ``(n, k)`` breakpoints and ``(n, k + 1)`` slopes.

    Each gains a segment of no length and no slope, where its slopes pass zero.
    """
    turn = np.minimum((slopes < 0).sum(axis=1), points.shape[1])[:, None]
    doubled = np.take_along_axis(points, np.maximum(turn - 1, 0), axis=1)
    ends = np.full((len(points), 1), np.inf)
    return Curves(
        np.sort(np.hstack([-ends, points, doubled, ends]), axis=1),
        np.sort(np.hstack([slopes, np.zeros(ends.shape)]), axis=1),
    )


def walls(n: int, below: Array | float, above: Array | float) -> Curves:
    """``below`` per MW under zero, and ``above`` per MW over it."""
    return curves_of(np.zeros((n, 1)), np.c_[np.full(n, -below), np.full(n, above)])


def ceilings(n: int) -> Curves:
    """At most zero, whatever the price."""
    return Curves(np.tile([-np.inf, 0.0], (n, 1)), np.zeros((n, 1)))


def chance_past(steps: Array, risk: Risk, probability: Array | float = 1.0) -> Array:
    """By segment of ``steps``: the weight of the errors that a value there leaves uncovered."""
    chance = np.r_[0, ndtr((steps[1:] + steps[:-1]) / 2), 1]
    return risk.of_tail(np.multiply.outer(probability, chance))


def lowest_penalties(case: Formulation) -> list[Array]:
    """By island: the lowest price of shortfall, and of surplus."""
    islands = case.grid.network.island_matrix.toarray() > 0
    prices = case.shortfall_price, case.surplus_price
    return [np.where(islands, price, np.inf).min(axis=1) for price in prices]


def uncovered_chances(case: Formulation, surplus_price: float | None = None) -> Array:
    """About how often an error passes the down and the up reserve that are worth their prices."""
    if not case.reserves:
        return np.full(2, 0.5)
    able, (shortfall, surplus) = case.flexible | ~case.flexible.any(), lowest_penalties(case)
    deployment = np.median(np.abs(case.deployment_price[able]))
    spilling = surplus.mean() if surplus_price is None else surplus_price
    worth = np.maximum([spilling + deployment, shortfall.mean() - deployment], 1e-9)
    prices = [np.median(reserve.price[able]) for reserve in case.reserves[::-1]]
    return np.clip(prices / worth, 1e-6, 0.5)


def balance_steps(case: Formulation, layout: Layout, level: str) -> Array:
    """The breakpoints of the low or the high level's curve, where deployment has a price.

    Reserve then earns a refund, or a share of one, and only the curve's end keeps it from going on.
    """
    low, high = ndtri(uncovered_chances(case)) - 0.2
    if level == "low":
        return BALANCE_STEPS[low <= BALANCE_STEPS]
    return BALANCE_STEPS if layout.in_format_2 else BALANCE_STEPS[-high >= BALANCE_STEPS]


def energy_curves(grid: Grid, units: Array) -> list[Curves]:
    """Each unit's cost, with chords for a square. They reach past its limits, as a row's may."""
    curved, costs = grid.costs.is_curved, grid.costs
    by_unit = {
        unit: _energy_curve(grid, unit)
        if curved[unit]
        else Curves(np.array([[-LARGEST_LOAD, LARGEST_LOAD]]), costs.slopes[unit, None, :1])
        for unit in set(units.tolist())
    }
    return [by_unit[unit] for unit in units.tolist()]


def _energy_curve(grid: Grid, unit: int) -> Curves:
    quadratic, slopes, intercepts = (values[unit] for values in grid.costs.arrays)
    inner = grid.costs.kinks(unit)
    if quadratic:
        low, high = grid.pmin[unit], grid.reachable_dispatch[unit]
        width = max(high - low, abs(high), 1.0) / _QUADRATIC_PIECES
        beyond = width * np.cumsum(1.3 ** np.arange(16))
        inner = np.r_[
            inner, low - beyond, np.linspace(low, high, _QUADRATIC_PIECES + 1), high + beyond
        ]
    points = np.unique(np.r_[-LARGEST_LOAD, inner.clip(-LARGEST_LOAD, LARGEST_LOAD), LARGEST_LOAD])
    middle = (points[1:] + points[:-1]) / 2
    piece = (np.outer(middle, slopes) + intercepts).argmax(axis=1)
    return Curves(points[None], (2 * quadratic * middle + slopes[piece])[None])
