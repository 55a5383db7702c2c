"""How each bus meets a given adjustment at the least cost: its cheapest offers first."""

import numpy as np

from skopf._typing import Array
from skopf.problems.formulation import Formulation
from skopf.problems.offers import placement


class MeritOrder:
    """For ``(n, n_decisions)`` decisions, and adjustments of shape ``(n, K, n_buses)``.

    With ``buses``, which must include every offer's, adjustments are those of these buses alone.
    """

    def __init__(self, rows: Formulation, decisions: Array, buses: Array | None = None) -> None:
        offers, buses = (
            rows.limited_offers,
            np.arange(rows.grid.n_buses) if buses is None else buses,
        )
        self._bus = bus = np.searchsorted(buses, offers.bus)
        self._shortfall, self._surplus = rows.shortfall_price[buses], rows.surplus_price[buses]
        self._at_buses = placement(bus, len(buses))
        lower, upper = rows.offer_bounds(decisions)
        price = np.broadcast_to(offers.price, lower.shape)
        # No offer is raised above the shortfall price, or lowered where spilling is cheaper.
        self._least = np.where(price < -self._surplus[bus], upper, lower)[:, None]
        width = np.where(price > self._shortfall[bus], lower, upper) - self._least[:, 0]
        order = np.lexsort((price, np.broadcast_to(bus, price.shape)))
        ordered, before = np.take_along_axis(width, order, 1), np.empty(width.shape)
        np.put_along_axis(before, order, np.cumsum(ordered, axis=1) - ordered, 1)
        totals = self._summed(width)
        before -= (np.cumsum(totals, axis=1) - totals)[:, bus]
        self._price, self._width, self._before = price[:, None], width[:, None], before[:, None]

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
