"""How each bus meets a given adjustment at the least cost: its cheapest offers first."""

import numpy as np

from skopf._typing import Array
from skopf.problems.formulation import Formulation
from skopf.problems.offers import placement


class MeritOrder:
    """For ``(n, n_decisions)`` decisions, and adjustments of shape ``(n, K, n_buses)``.

    With ``buses``, which must include every offer's, adjustments are those of these buses alone.
    """

    def __init__(
        self,
        rows: Formulation,
        decisions: Array,
        buses: Array | None = None,
        available: Array | None = None,
    ) -> None:
        """With ``(n, K, n_renewables)`` MW ``available``, curtailment is among the offers."""
        buses = np.arange(rows.grid.n_buses) if buses is None else buses
        lower, upper = (bound[:, None] for bound in rows.offer_bounds(decisions))
        if available is not None:
            lower, upper = (
                np.concatenate([bound.repeat(available.shape[1], 1), plants], axis=-1)
                for bound, plants in ((lower, -available), (upper, 0 * available))
            )
        own = slice(2 * rows.grid.n_buses, 2 * rows.grid.n_buses + lower.shape[-1])
        self._bus = bus = np.searchsorted(buses, rows.offer_buses[own])
        self._shortfall, self._surplus = rows.shortfall_price[buses], rows.surplus_price[buses]
        self._at_buses = placement(bus, len(buses))
        self._price = price = np.broadcast_to(rows.offer_prices[..., None, own], lower[:, :1].shape)
        # No offer is raised above the shortfall price, or lowered where spilling is cheaper.
        self._least = np.where(price < -self._surplus[bus], upper, lower)
        self._width = width = np.where(price > self._shortfall[bus], lower, upper) - self._least
        order = np.lexsort((price, np.broadcast_to(bus, price.shape)))
        ordered, totals = np.take_along_axis(width, order, -1), self._summed(width)
        before = np.take_along_axis(np.cumsum(ordered, axis=-1) - ordered, order.argsort(), -1)
        self._before = before - (np.cumsum(totals, axis=-1) - totals)[..., bus]

    def taken(self, adjustment: Array) -> Array:
        """``(n, K, n_offers)`` MW of each limited offer."""
        return self._least + self._filled(adjustment).clip(0, self._width)

    def costs(self, adjustment: Array) -> Array:
        taken = self.taken(adjustment)
        rest = adjustment - self._summed(taken)
        unlimited = np.maximum(self._shortfall * rest, -self._surplus * rest)
        return self._summed(self._price * taken) + unlimited

    def prices(self, adjustment: Array) -> Array:
        """The price of the last MW at each bus."""
        prices = np.array(np.broadcast_to(-self._surplus, adjustment.shape))
        filled = self._filled(adjustment)
        row, scenario, offer = np.nonzero((filled > 0) & (self._width > 0))
        np.maximum.at(prices, (row, scenario, self._bus[offer]), self._price[row, 0, offer])
        is_short = adjustment > self._summed(self._least + self._width)
        return np.where(is_short, self._shortfall, prices)

    def _filled(self, adjustment: Array) -> Array:
        return (adjustment - self._summed(self._least))[..., self._bus] - self._before

    def _summed(self, by_offer: Array) -> Array:
        rows = by_offer.shape[:-1]
        flat = by_offer.reshape(int(np.prod(rows)), -1)
        return (self._at_buses @ flat.T).T.reshape(*rows, -1)


def possible_bus_prices(formulation: Formulation) -> Array:
    """``(n_prices, n_buses)``: the slopes that the cost of each bus's adjustment can have."""
    offers, rows = formulation.limited_offers, formulation.limited_offers.price.shape[:-1]
    distinct: dict[int, dict[bytes, Array]] = {}
    for bus, price in zip(offers.bus, offers.price.T, strict=True):
        distinct.setdefault(bus, {})[price.tobytes()] = price
    n_prices = 2 + max(map(len, distinct.values()), default=0)
    prices = np.tile(-formulation.surplus_price, (*rows, n_prices, 1))
    prices[..., 1, :] = formulation.shortfall_price
    for bus, values in distinct.items():
        prices[..., 2 : 2 + len(values), bus] = np.sort(np.stack(list(values.values()), -1))
    return np.clip(prices, -formulation.surplus_price, formulation.shortfall_price)
