"""Wind and solar plants, which skopf holds as negative loads that can be curtailed.

Inside skopf, a row of *loads* has each bus's load and then minus each plant's available MW. Its
sum is thus the net load, and whatever is linear in the loads needs only each column's bus.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from skopf._typing import Array


@dataclass(frozen=True, eq=False)
class Renewables:
    """A grid's plants. Without any, each method returns its argument as it is."""

    n_buses: int
    names: tuple[str, ...]
    bus: Array
    capacity: Array
    price: Array

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def width(self) -> int:
        """The number of columns in a row of loads."""
        return self.n_buses + len(self)

    @property
    def labels(self) -> list[str]:
        return [f"available_{name}" for name in self.names]

    def flipped(self, values: Array) -> Array:
        """From loads to the user's columns, in which what is available is positive, or back."""
        return values * np.repeat([1, -1], [self.n_buses, len(self)]) + 0.0 if self else values

    def clip(self, values: Array, sign: int = -1) -> Array:
        """Bring what is available within each capacity, in place. The user's ``sign`` is +1."""
        if self:
            own = values[..., self.n_buses :]
            np.clip(own, *np.sort([0 * self.capacity, sign * self.capacity], axis=0), out=own)
        return values

    def available(self, loads: Array) -> Array:
        return -loads[..., self.n_buses :]

    def cost(self, loads: Array) -> Array:
        """$/h if nothing is curtailed."""
        return self.available(loads) @ self.price

    def net(self, loads: Array) -> Array:
        """Each bus's load, less all that is available there."""
        if not self:
            return loads
        return loads[..., : self.n_buses] + self.at_buses(loads[..., self.n_buses :])

    def at_buses(self, by_plant: Array) -> Array:
        rows = by_plant.shape[:-1]
        flat = by_plant.reshape(int(np.prod(rows)), len(self))
        return (self._placement @ flat.T).T.reshape(*rows, self.n_buses)

    def by_column(self, by_bus: Array) -> Array:
        """Along the last axis, with each plant's bus once more for its column."""
        return np.concatenate([by_bus, by_bus[..., self.bus]], axis=-1) if self else by_bus

    @cached_property
    def _placement(self) -> sparse.csr_array:
        entries = np.ones(len(self)), (self.bus, np.arange(len(self)))
        return sparse.csr_array(entries, shape=(self.n_buses, len(self)))
