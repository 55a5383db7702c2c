"""Input validation for the devices that a user lists, such as stores."""

from collections import Counter
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from skopf.grid import Grid
from skopf.grid.labels import BusMatcher

_FINITE = float(np.finfo(float).max)


class Device(NamedTuple):
    """A user's object with its name. Each method returns one checked field."""

    given: Any
    name: str
    grid: Grid
    buses: BusMatcher

    def bus(self, field: str) -> int:
        label = getattr(self.given, field)
        if (position := self.buses.find(label)) is None:
            raise ValueError(
                f"{type(self.given).__name__} {self.name} is at bus {label!r}, which "
                f"{self.grid.name} lacks."
            )
        return position

    def number(
        self, field: str, rule: str, highest: float = _FINITE, default: float | None = None
    ) -> float:
        """A number from zero to ``highest``. ``rule`` says so in an error."""
        value = getattr(self.given, field)
        if value is None and default is not None:
            return default
        return self._checked(value, field, rule, highest, may_be_zero=True)

    def positive(self, field: str, rule: str, highest: float = _FINITE) -> float:
        return self._checked(getattr(self.given, field), field, rule, highest)

    def _checked(
        self, value: Any, field: str, rule: str, highest: float, may_be_zero: bool = False
    ) -> float:
        real = isinstance(value, Real) and not isinstance(value, bool)
        if not (real and (0 < value <= highest or (may_be_zero and value == 0))):
            where = f", at bus {self.given.bus}," if hasattr(self.given, "bus") else ""
            raise ValueError(
                f"The {field} of {type(self.given).__name__.lower()} {self.name}{where} must be "
                f"{rule}; got {value!r}."
            )
        return float(value)

    def efficiency(self, value: Any = None) -> float:
        value = self.given.efficiency if value is None else value
        return self._checked(value, "efficiency", "above 0 and at most 1, as 0.9", 1)

    def cost(self) -> float:
        return self.number("cost", "a finite number of $/MWh, and not negative")


def listed(given: Any, kind: type, argument: str, grid: Grid) -> list[Device]:
    """One object of this kind, or several. Those without a name get a letter and their number."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [] if given is None else [given]
    devices, buses = [], None
    for number, each in enumerate(given, start=1):
        if not isinstance(each, kind):
            raise TypeError(
                f"{argument} must list skopf.{kind.__name__} objects, not a {type(each).__name__}."
            )
        name, buses = each.name, buses or BusMatcher(grid)  # type: ignore[attr-defined]
        name = f"{kind.__name__[0]}{number}" if name is None else str(name)
        devices.append(Device(each, name, grid, buses))
    for name, count in Counter(device.name for device in devices).most_common(1):
        if count > 1:
            raise ValueError(
                f"{argument} has {count} entries named {name}. Each needs its own name."
            )
    return devices
