"""DC links, whose flow the first stage sets."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.problems.components.coupling import Bands, Component, Coupling, Periods
from skopf.problems.components.devices import listed
from skopf.problems.formulation import Terminals


class Link(BaseEstimator):
    """A DC line, whose flow :func:`schedule` sets in the first stage.

    It holds no reserve and does not fail, so every scenario of a period has the same flow.

    Parameters
    ----------
    from_bus, to_bus : int or str
        Each end's id or name. They may lie on different islands.
    power : float
        The most MW that it takes in at ``from_bus``.
    reverse_power : float, optional
        The most MW that it takes in at ``to_bus``. By default ``power``.
    efficiency : float, default=1
        The share of what it takes in that arrives at the other end, either way.
    cost : float, default=0
        $/MWh taken in, either way.
    name : str, optional
        By default ``L1``, ``L2`` and so on.
    """

    def __init__(
        self,
        from_bus: int | str,
        to_bus: int | str,
        *,
        power: float,
        reverse_power: float | None = None,
        efficiency: float = 1.0,
        cost: float = 0.0,
        name: str | None = None,
    ) -> None:
        self.from_bus = from_bus
        self.to_bus = to_bus
        self.power = power
        self.reverse_power = reverse_power
        self.efficiency = efficiency
        self.cost = cost
        self.name = name


class Links(Component):
    """Each has a flow each way. The terminals are all the from ends, and then all the to ends."""

    kind, table, quantities = "link", "links", ("flow", "loss")

    def __init__(self, periods: Periods, links: Any) -> None:
        devices = listed(links, Link, "links", periods.grid)
        self.names, ends, figures = [device.name for device in devices], [], []
        for link in devices:
            ends.append([link.bus("from_bus"), link.bus("to_bus")])
            if ends[-1][0] == ends[-1][1]:
                raise ValueError(f"Link {link.name} has both ends at bus {link.given.to_bus}.")
            power = link.number("power", f"from 0 to {LARGEST_LOAD:g} MW", LARGEST_LOAD)
            back = link.number(
                "reverse_power", f"from 0 to {LARGEST_LOAD:g} MW", LARGEST_LOAD, power
            )
            figures.append([power, back, link.efficiency(), link.cost()])
        forward, backward, self._efficiency, self._cost = np.reshape(figures, (-1, 4)).T
        self._power = np.array([forward, backward])
        self.terminals = Terminals(
            np.reshape(ends, (-1, 2)).T.ravel().astype(int),
            -self._power.ravel(),
            (self._efficiency * self._power[::-1]).ravel(),
            np.zeros(self._power.size, bool),
        )

    def add_to(self, coupling: Coupling, injections: Array) -> None:
        ends = injections.reshape(len(injections), 2, -1)
        taken = coupling.add_variables(np.zeros(ends.shape), self._power, self._cost)
        coupling.add_rows([(1, ends), (1, taken), (-self._efficiency, taken[:, ::-1])], 0, 0)

    def cost(self, injections: Array) -> float:
        return float((self._cost * self._taken(injections)).sum())

    def results(self, injections: Array) -> Array:
        forward, backward = self._taken(injections).swapaxes(0, 1)
        return np.stack([forward - backward, (1 - self._efficiency) * (forward + backward)], axis=1)

    def operated(self, results: Array) -> tuple[Links, Array]:
        flow, loss = results.swapaxes(0, 1)
        across = (1 + self._efficiency) * flow
        return self, np.hstack([-across - loss, across - loss]) / 2

    def itemised(self, injections: Array) -> dict[str, Array]:
        return {"links": self._cost * self._taken(injections).sum(axis=1)}

    def slacks(self, bands: Bands, injections: Array) -> dict[str, Array]:
        # A link that carries power one way only is not held back by lacking the other.
        room = np.where(self._power > 0, self._power - self._taken(injections), np.inf)
        return {"power": room[:, 0], "reverse_power": room[:, 1]}

    def _taken(self, injections: Array) -> Array:
        """``(n_periods, 2, n_links)``: the least MW taken in at each end that give these."""
        ends, efficiency = injections.reshape(len(injections), 2, -1), self._efficiency
        net = (ends[:, 1] - ends[:, 0]) / (1 + efficiency)
        # What is lost tells how much runs both ways at once, which pays at negative prices.
        total = np.divide(-ends.sum(axis=1), 1 - efficiency, out=0 * net, where=efficiency < 1)
        one_way = np.stack([net, -net], axis=1).clip(0)
        both_ways = np.minimum((total - np.abs(net)) / 2, (self._power - one_way).min(axis=1))
        return one_way + both_ways.clip(0)[:, None]
