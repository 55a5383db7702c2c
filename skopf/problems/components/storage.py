"""Stores, which move energy from one period to another."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.labels import BusMatcher
from skopf.problems.components.coupling import Component, Coupling, Periods
from skopf.problems.formulation import Terminals

_ROUNDING = 1e-7  # MWh: HiGHS's tolerance.


class Storage(BaseEstimator):
    """A battery or other store, which :func:`schedule` charges and discharges in the first stage.

    It holds no reserve, costs nothing to run, and ends the horizon no emptier than it began. It
    stops when a branch's outage cuts it off from every generator.

    Parameters
    ----------
    bus : int or str
        Its bus's id or name.
    power : float
        MW. Charge plus discharge is at most this.
    energy : float
        The MWh that it can hold.
    efficiency : float, default=0.9
        Of the round trip. Charging and discharging each have its square root.
    initial : float, optional
        The MWh held at the start. By default half of ``energy``.
    """

    def __init__(
        self,
        bus: int | str,
        *,
        power: float,
        energy: float,
        efficiency: float = 0.9,
        initial: float | None = None,
    ) -> None:
        self.bus = bus
        self.power = power
        self.energy = energy
        self.efficiency = efficiency
        self.initial = initial


class Store(NamedTuple):
    """A checked `Storage`."""

    name: str
    bus: int  # Its position.
    power: float
    energy: float
    one_way: float  # The efficiency of charging, and of discharging.
    initial: float
    final: float

    def add_to(self, coupling: Coupling, output: Array, hours: float) -> None:
        """Tie its ``output`` variables, discharge less charge, to its state of charge."""
        n = len(output)
        charge = coupling.add_variables(np.zeros(n), np.full(n, self.power))
        # States count from the initial one, and only as far as the horizon can take them: a
        # reservoir's own MWh would swamp the solver's tolerance.
        reach = n * hours * self.power / self.one_way
        least = np.r_[np.full(n - 1, -self.initial), self.final - self.initial].clip(-reach)
        most = np.full(n, min(self.energy - self.initial, reach))
        state = coupling.add_variables(np.r_[0, least], np.r_[0, most])
        coupling.add_rows([(1, output), (1, charge)], 0, np.inf)
        coupling.add_rows([(1, output), (2, charge)], -np.inf, self.power)
        drawn = [(hours / self.one_way, output), (hours * self._loss, charge)]
        coupling.add_rows([(1, state[1:]), (-1, state[:-1]), *drawn], 0, 0)

    def operation(self, output: Array, hours: float) -> Array:
        """The charge, discharge and closing state of charge that give this output.

        It charges and discharges at once, which wastes energy, only where it would overflow.
        """
        least, most = np.maximum(-output, 0), (self.power - output) / 2
        gains = [-hours * (output / self.one_way + self._loss * c) for c in (least, most)]
        ceiling = np.full(len(output), self.energy - self.initial)
        for t in range(len(output) - 1, 0, -1):
            ceiling[t - 1] = min(ceiling[-1], ceiling[t] - gains[1][t])
        state, waste, held = np.empty(len(output)), np.empty(len(output)), 0.0
        for t, gain in enumerate(gains[0]):
            state[t] = min(held + gain, ceiling[t])
            waste[t], held = held + gain - state[t], state[t]
        charge = least
        if self._loss:
            wasting = np.where(waste > _ROUNDING, waste / (hours * self._loss), 0)
            charge = np.minimum(least + wasting, most)
        return np.array([charge, charge + output, self.initial + state]).clip(0)

    @property
    def _loss(self) -> float:
        """The MWh lost when one is charged and discharged at once."""
        return 1 / self.one_way - self.one_way


class Stores(Component):
    table, quantities = "storage", ("charge", "discharge", "state_of_charge")

    def __init__(self, stores: list[Store], hours: float) -> None:
        self._stores, self._hours, self.names = stores, hours, [store.name for store in stores]
        power, bus = np.array([s.power for s in stores]), np.array([s.bus for s in stores], int)
        self.terminals = Terminals(bus, -power, power, np.ones(len(stores), bool))

    @classmethod
    def checked(cls, periods: Periods, storage: Any) -> Stores:
        if isinstance(storage, str) or not isinstance(storage, Iterable):
            storage = [] if storage is None else [storage]
        stores = [_checked(each, f"S{i}", periods.grid) for i, each in enumerate(storage, start=1)]
        return cls([_resumed(store, periods) for store in stores], periods.hours)

    def add_to(self, coupling: Coupling, injections: Array) -> None:
        for store, output in zip(self._stores, injections.T, strict=True):
            store.add_to(coupling, output, self._hours)

    def results(self, injections: Array) -> Array:
        values = super().results(injections)
        for i, store in enumerate(self._stores):
            values[..., i] = store.operation(injections[:, i], self._hours).T
        return values


def _resumed(store: Store, periods: Periods) -> Store:
    """With the charge that the schedule before left it, from which it must reach its final one."""
    if periods.before is not None:
        charge = float(periods.before.row.get(("state_of_charge", store.name), store.initial))
        if charge > store.energy * (1 + 1e-12) + _ROUNDING:
            raise ValueError(
                f"The initial schedule leaves storage {store.name} with {charge:g} MWh, which is "
                f"more than its energy of {store.energy:g} MWh."
            )
        store = store._replace(initial=min(charge, store.energy))
    most = store.initial + len(periods.labels) * periods.hours * store.power * store.one_way
    if store.final > most + _ROUNDING:
        raise ValueError(
            f"Storage {store.name} must end with {store.final:g} MWh, but from {store.initial:g} "
            f"MWh it can charge only to {most:g} MWh by period {periods.labels[-1]}."
        )
    return store._replace(final=min(store.final, most))


def _checked(storage: Any, name: str, grid: Grid) -> Store:
    if not isinstance(storage, Storage):
        raise TypeError(f"storage must list skopf.Storage objects, not a {type(storage).__name__}.")
    bus = BusMatcher(grid).find(storage.bus)
    if bus is None:
        raise ValueError(f"Storage {name} is at bus {storage.bus!r}, which {grid.name} lacks.")

    def number(field: str, highest: float, rule: str, may_be_zero: bool = False) -> float:
        value: Any = getattr(storage, field)
        real = isinstance(value, Real) and not isinstance(value, bool)
        if not (real and (0 < value <= highest or (may_be_zero and value == 0))):
            raise ValueError(
                f"The {field} of storage {name}, at bus {storage.bus}, must be {rule}; "
                f"got {value!r}."
            )
        return float(value)

    power = number("power", LARGEST_LOAD, f"above 0 and at most {LARGEST_LOAD:g} MW")
    energy = number("energy", np.finfo(float).max, "a finite number of MWh above 0")
    efficiency = number("efficiency", 1, "above 0 and at most 1, as 0.9")
    initial = energy / 2
    if storage.initial is not None:
        initial = number("initial", energy, f"from 0 to its energy of {energy:g} MWh", True)
    return Store(name, bus, power, energy, efficiency**0.5, initial, initial)
