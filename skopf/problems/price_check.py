"""Warns of prices that pay for energy that is never produced, or that make shedding load pay."""

import warnings
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from skopf._typing import Array
from skopf.exceptions import DataWarning
from skopf.grid.conditions import Conditions, Target
from skopf.inputs.condition_columns import conditions_for
from skopf.problems.formulation import Formulation

# The share of a price within which two count as equal: rounding, as in an average of slopes.
_ROUNDING = 1e-9
# The MW above pmin at which a curve's first slope is read: past the rounding of `Costs.marginal`.
_FIRST_STEP = 1e-6
# Times the case's offer, in steps of 19%.
_TRIED_OFFERS = np.geomspace(1 / 16, 16, 33)
_SAFE_OFFERS: WeakKeyDictionary[Formulation, tuple[Array, Array]] = WeakKeyDictionary()

# Where a fault is, by row and generator, and what to say of it, with a price for each ``{}``.
Fault = tuple[Array, str, tuple[Array, ...]]


def check_prices(case: Formulation, conditions: Conditions | None = None) -> None:
    """Check the case, or else each row of conditions for the faults that the case does not have."""
    faults, known = _faults(case), None
    if conditions is None:
        _check_renewables(case)
    else:
        if conditions.targets.keys().isdisjoint(("price", "pmin", "pmax")):
            return
        if conditions.targets.keys().isdisjoint(("pmin", "pmax")):  # The quick way, for `predict`.
            (low, high), (columns, units) = _safe_offers(case), conditions.targets["price"]
            offers = conditions.values[..., columns]
            if not np.count_nonzero((offers < low[units]) | (offers > high[units])):
                return
        faults = _faults(case.under(conditions.of_generators()))
    for kind, (found, text, prices) in enumerate(faults):
        if not found.any():
            continue
        if conditions is not None:
            known = known or list(_faults(case))
            found = found & ~known[kind][0]
        found = np.atleast_2d(found)
        if found.any():
            row, unit = np.argwhere(found)[0]
            values = (f"{np.broadcast_to(price, found.shape)[row, unit]:g}" for price in prices)
            where = f", first in row {row}" if len(found) > 1 else ""
            warnings.warn(
                f"For {np.count_nonzero(found.any(axis=0))} generator(s){where}, "
                + text.format(
                    *values, name=case.grid.generator_names[unit], penalty=_penalty_name(case)
                ),
                DataWarning,
                stacklevel=4,
            )


def checked_conditions(given: Any, case: Formulation, n_rows: int) -> Conditions:
    """Conditions that come without an estimator's ``X``, with their prices checked."""
    conditions = conditions_for(given, case.grid, n_rows)
    check_prices(case, conditions)
    return conditions


def _safe_offers(case: Formulation) -> tuple[Array, Array]:
    """By generator, a range of offers that has no fault but those of the case.

    Among offers of one sign, each fault lies to one side, so trying a few is enough.
    """
    if known := _SAFE_OFFERS.get(case):
        return known
    offers, n = np.outer(_TRIED_OFFERS, case.grid.energy_price), case.grid.n_generators
    tried = case.under(
        Conditions(("price",) * n, {"price": Target(slice(n), np.arange(n))}, offers)
    )
    pairs = zip(_faults(tried), _faults(case), strict=True)
    faulty = sum(np.broadcast_to(new[0] & ~old[0], offers.shape) for new, old in pairs)
    safe = np.where(faulty, case.grid.energy_price, offers)
    return _SAFE_OFFERS.setdefault(case, (safe.min(axis=0), safe.max(axis=0)))


def _faults(rows: Formulation) -> Iterator[Fault]:
    grid, costs, bus = rows.grid, rows.grid.costs, rows.grid.generator_bus
    movable, offer = grid.pmax > grid.pmin, grid.energy_price
    first = last = offer
    if costs.slopes.shape[-1] > 1 or costs.quadratic.any():
        first = costs.marginal(grid.pmin + _FIRST_STEP * (1 + np.abs(grid.pmin)))
        last = costs.marginal(grid.reachable_dispatch)
    penalty, surplus = rows.shortfall_price[bus], rows.surplus_price[bus]
    yield (
        movable & _below(penalty, offer),
        "shedding load is cheaper than dispatch: {name} offers at {} $/MWh, but a shortfall at "
        "its bus costs {}. Raise {penalty}.",
        (offer, penalty),
    )
    yield (
        movable & _below(first, -surplus),
        "output that is only spilled earns money: {name} costs {} $/MWh at its pmin, but a "
        "surplus at its bus costs {}. Raise surplus_price.",
        (first, surplus),
    )
    yield (
        movable & _below(first, 0) & (offer >= 0) & (grid.pmin >= 0),
        "the cost curve falls at first, so that output earns money: {name} costs {} $/MWh at its "
        "pmin, and {} on average. Check the curve, and any price_ column: that sets the average, "
        "by shifting the whole curve.",
        (first, offer),
    )
    if not rows.reserves or rows.at_cost:
        return
    (up, down), deployment = rows.reserves, rows.deployment_price
    able = movable & (up.cap > 0)
    if rows.given_deployment_price is None:
        yield (
            able & _below(first, last),
            'deployment_price="average" pays for energy that is never produced: {name} costs from '
            '{} to {} $/MWh, but is deployed at {}. Pass deployment_price="cost".',
            (first, last, deployment),
        )
        return
    yield (
        able & _below(up.price + deployment, last),
        "reserve is a cheaper way to buy energy than dispatch: {name} costs {} $/MWh at its pmax, "
        "but its reserve_price plus deployment_price is {}. Raise reserve_price, or pass "
        'deployment_price="cost".',
        (last, up.price + deployment),
    )
    yield (
        able & _below(first, deployment - down.price),
        "dispatching energy and taking it back earns money: {name} costs {} $/MWh at its pmin, "
        "but its deployment_price minus its down_reserve_price is {}. Raise down_reserve_price, "
        'or pass deployment_price="cost".',
        (first, deployment - down.price),
    )


def _check_renewables(case: Formulation) -> None:
    grid = case.grid
    price, bus, names = grid.renewable_price, grid.renewable_bus, grid.renewable_names
    penalty, surplus = case.shortfall_price[bus], case.surplus_price[bus]
    for found, text, kind, name, other in (
        (
            _below(penalty, price),
            "shedding load is cheaper",
            "a shortfall",
            _penalty_name(case),
            penalty,
        ),
        (
            _below(price, -surplus),
            "output that is only spilled earns money",
            "a surplus",
            "surplus_price",
            surplus,
        ),
    ):
        if found.any():
            plant = found.argmax()
            warnings.warn(
                f"For {np.count_nonzero(found)} renewable(s), {text}: {names[plant]} costs "
                f"{price[plant]:g} $/MWh, but {kind} at its bus costs {other[plant]:g}. Raise "
                f"{name}.",
                DataWarning,
                stacklevel=5,
            )


def _penalty_name(case: Formulation) -> str:
    return "penalty_price" if case.reserves else "shortfall_price"


def _below(price: Array, other: Array | float) -> Array:
    return price < other - _ROUNDING * np.abs(other)
