"""Storage, which a problem sees as one more generator that holds no reserve."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.grid import Costs, Grid
from skopf.grid.labels import BusMatcher
from skopf.problems.coupling import CouplingBuilder
from skopf.problems.formulation import Formulation

_ROUNDING = 1e-7  # MWh


class Storage(BaseEstimator):
    """A battery or other store, which :func:`schedule` charges and discharges in the first stage.

    It holds no reserve, costs nothing to run, and ends the horizon no emptier than it began.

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

    def add_to(self, builder: CouplingBuilder, output: Array, hours: float) -> None:
        """Tie its ``output`` variables, discharge less charge, to its state of charge."""
        n = len(output)
        charge = builder.add_variables(np.zeros(n), np.full(n, self.power))
        state = builder.add_variables(
            np.r_[self.initial, np.zeros(n - 1), self.initial],
            np.r_[self.initial, np.full(n, self.energy)],
        )
        builder.add_rows([(1, output), (1, charge)], 0, np.inf)
        builder.add_rows([(1, output), (2, charge)], -np.inf, self.power)
        drawn = [(hours / self.one_way, output), (hours * self._loss, charge)]
        builder.add_rows([(1, state[1:]), (-1, state[:-1]), *drawn], 0, 0)

    def operation(self, output: Array, hours: float) -> Array:
        """The charge, discharge and closing state of charge that give this output.

        It charges and discharges at once, which wastes energy, only where it would overflow.
        """
        least, most = np.maximum(-output, 0), (self.power - output) / 2
        gains = [-hours * (output / self.one_way + self._loss * c) for c in (least, most)]
        ceiling = np.full(len(output), self.energy)
        for t in range(len(output) - 1, 0, -1):
            ceiling[t - 1] = min(self.energy, ceiling[t] - gains[1][t])
        state, waste, held = np.empty(len(output)), np.empty(len(output)), self.initial
        for t, gain in enumerate(gains[0]):
            state[t] = min(held + gain, ceiling[t])
            waste[t], held = held + gain - state[t], state[t]
        charge = least
        if self._loss:
            wasting = np.where(waste > _ROUNDING, waste / (hours * self._loss), 0)
            charge = np.minimum(least + wasting, most)
        return np.array([charge, charge + output, state]).clip(0)

    @property
    def _loss(self) -> float:
        """The MWh lost when one is charged and discharged at once."""
        return 1 / self.one_way - self.one_way


def checked_storage(storage: Any, grid: Grid) -> list[Store]:
    if isinstance(storage, str) or not isinstance(storage, Iterable):
        storage = [] if storage is None else [storage]
    return [_checked(each, f"S{i}", grid) for i, each in enumerate(storage, start=1)]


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
    return Store(name, bus, power, energy, efficiency**0.5, initial)


def with_storage(case: Formulation, stores: Sequence[Store]) -> Formulation:
    """Each store becomes a last generator, which is free, never fails and holds no reserve."""
    if not stores:
        return case
    grid, power = case.grid, np.array([store.power for store in stores])

    def padded(values: Array) -> Array:
        return np.concatenate([values, np.zeros((len(stores), *values.shape[1:]), values.dtype)])

    larger = grid.variant(
        generator_names=(*grid.generator_names, *(store.name for store in stores)),
        generator_bus=np.r_[grid.generator_bus, [store.bus for store in stores]],
        pmin=np.r_[grid.pmin, -power],
        pmax=np.r_[grid.pmax, power],
        ramp=np.r_[grid.ramp, np.inf * power],
        costs=Costs(*map(padded, grid.costs.arrays)),
    )
    given = case.given_deployment_price
    return replace(
        case,
        grid=larger,
        reserves=tuple(r._replace(price=padded(r.price), cap=padded(r.cap)) for r in case.reserves),
        given_deployment_price=None if given is None else padded(given),
        flexible=padded(case.flexible),
    )
