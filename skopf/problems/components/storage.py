"""Stores, which move energy from one period to another."""

from __future__ import annotations

from copy import copy
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.problems.components.coupling import Bands, Component, Coupling, Periods
from skopf.problems.components.devices import Device, listed
from skopf.problems.formulation import Terminals

_ROUNDING = 1e-7  # MWh: HiGHS's tolerance.


class Storage(BaseEstimator):
    """A battery or other store, which :func:`schedule` charges and discharges in the first stage.

    Its charge and discharge are fixed before the load is known, so it holds no reserve. It stops
    if a branch outage cuts it off from every generator.

    Parameters
    ----------
    bus : int or str
        The id or name of its bus.
    power : float
        Its rating in MW. Charge plus discharge is at most this.
    energy : float
        The MWh that it can hold.
    efficiency : float or pair of float, default=0.9
        The round-trip efficiency, which is split equally between charging and discharging. A pair
        gives the charging and the discharging efficiency separately.
    initial : float, optional
        The MWh held at the start. By default half of ``energy``.
    cost : float, default=0
        $/MWh discharged.
    final : float, optional
        The least MWh held at the end. By default ``initial``.
    name : str, optional
        By default ``S1``, ``S2`` and so on.
    charge_power : float, optional
        A separate limit in MW on charging. If it is given, ``power`` limits only discharging.
    """

    # For pickles of skopf 0.2, which lack these.
    cost: float = 0.0
    final: float | None = None
    name: str | None = None
    charge_power: float | None = None

    def __init__(
        self,
        bus: int | str,
        *,
        power: float,
        energy: float,
        efficiency: float | tuple[float, float] = 0.9,
        initial: float | None = None,
        cost: float = 0.0,
        final: float | None = None,
        name: str | None = None,
        charge_power: float | None = None,
    ) -> None:
        self.bus = bus
        self.power = power
        self.energy = energy
        self.efficiency = efficiency
        self.initial = initial
        self.cost = cost
        self.final = final
        self.name = name
        self.charge_power = charge_power


class Store(NamedTuple):
    """A checked `Storage`."""

    name: str
    bus: int  # Its position.
    power: float
    energy: float
    charging: float  # Its efficiency.
    discharging: float
    initial: float
    final: float
    cost: float
    charge_power: float | None = None

    @property
    def most_charge(self) -> float:
        return self.power if self.charge_power is None else self.charge_power

    def add_to(self, coupling: Coupling, output: Array, hours: float) -> None:
        """Tie its ``output`` variables, discharge less charge, to its state of charge."""
        n = len(output)
        charge = coupling.add_variables(np.zeros(n), self.most_charge)
        # States count from the initial one, and only as far as the horizon can take them: a
        # reservoir's own MWh would swamp the solver's tolerance.
        reach = n * hours * max(self.power, self.most_charge) / self.discharging
        least = np.r_[np.full(n - 1, -self.initial), self.final - self.initial].clip(-reach)
        most = np.full(n, min(self.energy - self.initial, reach))
        state = coupling.add_variables(np.r_[0, least], np.r_[0, most])
        discharge: list[tuple[Any, Array]] = [(1, output), (1, charge)]
        coupling.add_rows(discharge, 0, np.inf)
        # Charge counts toward the power, unless it has a limit of its own.
        shared = 2 if self.charge_power is None else 1
        coupling.add_rows([(1, output), (shared, charge)], -np.inf, self.power)
        if self.cost:
            paid = coupling.add_variables(np.zeros(n), self.power, self.cost)
            coupling.add_rows([*discharge, (-1, paid)], 0, 0)
        drawn = [(hours / self.discharging, output), (hours * self._loss, charge)]
        coupling.add_rows([(1, state[1:]), (-1, state[:-1]), *drawn], 0, 0)

    def operation(self, output: Array, hours: float) -> Array:
        """The charge, discharge and closing state of charge that give this output.

        It charges and discharges at once, which wastes energy, only where it would overflow.
        """
        least, most = np.maximum(-output, 0), (self.power - output) / 2
        if self.charge_power is not None:
            most = np.minimum(self.power - output, self.charge_power)
        gains = [-hours * (output / self.discharging + self._loss * c) for c in (least, most)]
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
        return 1 / self.discharging - self.charging


class Stores(Component):
    kind, table, quantities = "storage", "storage", ("charge", "discharge", "state_of_charge")
    # Results from a user's table. They may waste energy where `Store.operation` would not.
    _given: Array | None = None

    def __init__(self, stores: list[Store], hours: float) -> None:
        self._stores, self._hours, self.names = stores, hours, [store.name for store in stores]
        power, bus = np.array([s.power for s in stores]), np.array([s.bus for s in stores], int)
        charge = np.array([s.most_charge for s in stores])
        self.terminals = Terminals(bus, -charge, power, np.ones(len(stores), bool))

    @classmethod
    def checked(cls, periods: Periods, storage: Any) -> Stores:
        stores = map(_checked, listed(storage, Storage, "storage", periods.grid))
        return cls([_resumed(store, periods) for store in stores], periods.hours)

    def add_to(self, coupling: Coupling, injections: Array) -> None:
        for store, output in zip(self._stores, injections.T, strict=True):
            store.add_to(coupling, output, self._hours)

    def cost(self, injections: Array) -> float:
        if self._given is not None:
            return float(self.itemised(injections)["storage"].sum())
        paid = ((s, output) for s, output in zip(self._stores, injections.T, strict=True) if s.cost)
        return sum(s.cost * float(s.operation(output, self._hours)[1].sum()) for s, output in paid)

    def results(self, injections: Array) -> Array:
        if self._given is not None:
            return self._given
        values = super().results(injections)
        for i, store in enumerate(self._stores):
            values[..., i] = store.operation(injections[:, i], self._hours).T
        return values

    def operated(self, results: Array) -> tuple[Stores, Array]:
        stores = copy(self)
        stores._given = results.clip(0, self._figures("most_charge", "power", "energy"))
        return stores, stores._given[:, 1] - stores._given[:, 0]

    def itemised(self, injections: Array) -> dict[str, Array]:
        return {"storage": self._figures("cost") * self.results(injections)[:, 1]}

    def slacks(self, bands: Bands, injections: Array) -> dict[str, Array]:
        charge, discharge, state = self.results(injections).swapaxes(0, 1)
        most_charge, power, energy, final = self._figures("most_charge", "power", "energy", "final")
        is_shared = np.array([store.charge_power is None for store in self._stores], bool)
        is_last = np.arange(len(state))[:, None] == len(state) - 1
        return {
            "power": power - discharge - is_shared * charge,
            "charge_power": np.where(is_shared | (most_charge == 0), np.inf, most_charge - charge),
            "full": energy - state,
            "empty": state,
            "final": np.where(is_last & (final > 0), state - final, np.inf),
        }

    def _figures(self, *fields: str) -> Array:
        return np.array([[getattr(store, field) for store in self._stores] for field in fields])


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
    most = store.initial + len(periods.labels) * periods.hours * store.most_charge * store.charging
    if store.final > most + _ROUNDING:
        raise ValueError(
            f"Storage {store.name} must end with {store.final:g} MWh, but from {store.initial:g} "
            f"MWh it can charge only to {most:g} MWh by period {periods.labels[-1]}."
        )
    return store._replace(final=min(store.final, most))


def _checked(store: Device) -> Store:
    bus = store.bus("bus")
    power = store.positive("power", f"above 0 and at most {LARGEST_LOAD:g} MW", LARGEST_LOAD)
    energy = store.positive("energy", "a finite number of MWh above 0")
    given = store.given.efficiency
    if isinstance(given, tuple | list | np.ndarray) and np.shape(given) == (2,):
        charging, discharging = map(store.efficiency, given)
    else:
        charging = discharging = store.efficiency() ** 0.5
    within = f"from 0 to its energy of {energy:g} MWh"
    initial = store.number("initial", within, energy, energy / 2)
    final = store.number("final", within, energy, initial)
    checked = Store(
        store.name, bus, power, energy, charging, discharging, initial, final, store.cost()
    )
    if store.given.charge_power is None:
        return checked
    rule = f"from 0 to {LARGEST_LOAD:g} MW"
    return checked._replace(charge_power=store.number("charge_power", rule, LARGEST_LOAD))
