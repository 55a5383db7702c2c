"""Units in skopf's terms, whichever file they came from, and the system that they make."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skopf._limits import check_table_size
from skopf._typing import Array
from skopf.grid import Costs, Grid
from skopf.grid.names import listed
from skopf.problems.components.commitment import Commitment
from skopf.readers.grids.cost_choice import parse_curves
from skopf.systems.starts import Steps
from skopf.systems.system import System

_RULES = ("min_up", "min_down", "startup_cost", "shutdown_cost", "startup_ramp", "shutdown_ramp")


@dataclass(kw_only=True)
class Source:
    """Arrays are by period."""

    name: str
    bus: int  # Its position.
    fuel: str = ""
    pmin: Array
    pmax: Array
    price: Array  # $/MWh, beside any curve.


@dataclass(kw_only=True)
class Unit(Source):
    """The fields from ``min_up`` on are those of `Commitment`."""

    curve: Array  # (n_points, 2): MW and $/h.
    status: Array  # NaN where it is free.
    ramp: float = np.inf
    ramp_down: float = np.inf
    output_before: float = np.nan
    min_up: float = 0.0
    min_down: float = 0.0
    startup_cost: float | Steps = 0.0
    shutdown_cost: float = 0.0
    startup_ramp: float = np.inf
    shutdown_ramp: float = np.inf
    initial: float = np.nan


@dataclass
class Fleet:
    """Readers add to it as they go."""

    index: pd.Index
    units: list[Unit] = field(default_factory=list)
    plants: list[Source] = field(default_factory=list)
    _fates: dict[tuple[str, str], list[str]] = field(default_factory=dict)

    @property
    def omissions(self) -> list[str]:
        return [f"{kind} {listed(names)} {fate}" for (kind, fate), names in self._fates.items()]

    def note(self, kind: str, name: str, fate: str, concerned: Any = True) -> None:
        if np.any(concerned):
            self._fates.setdefault((kind, fate), []).append(name)

    def add_unit(self, unit: Unit) -> None:
        self._check_limits(unit)
        self.units.append(unit)

    def add_always_on(self, source: Source) -> None:
        free, on = np.array([[0.0, 0], [1, 0]]), np.ones(len(self.index))
        self.add_unit(Unit(**vars(source), curve=free, status=on))

    def add_plant(self, plant: Source) -> None:
        """Its minimum will come off its bus's load, where it can have no price."""
        self._check_limits(plant)
        if np.ptp(plant.price) or (plant.price[0] and plant.pmin.any()):
            fate = (
                "is dispatched like a thermal unit, with no forecast error, as its price changes "
                "or is paid on a minimum output"
            )
            self.note("renewable", plant.name, fate)
            self.add_always_on(plant)
        else:
            self.plants.append(plant)

    def system(self, network: dict[str, Any], loads: Array, devices: dict[str, Any]) -> System:
        """``network`` has a grid's fields for buses and branches, and ``loads`` is by period."""
        if not self.units:
            raise ValueError("There is no thermal generator in service.")
        loads = loads.copy()
        for plant in self.plants:
            loads[:, plant.bus] -= plant.pmin
        plants = [p for p in self.plants if (p.pmax > p.pmin).any() or not p.pmin.any()]
        grid = Grid(**network, load=loads[0], **self._generators(), **_renewables(plants))
        units = dict(zip(grid.generator_names, self.units, strict=True))
        columns = dict(zip(grid.renewables.labels, (p.pmax - p.pmin for p in plants), strict=True))
        columns |= _conditions(units, grid)
        values = np.column_stack([loads, *columns.values()])
        forecasts = pd.DataFrame(values, self.index, [*grid.bus_ids.tolist(), *columns])
        return System(grid, forecasts, options=devices | _commitment(units))

    def _generators(self) -> dict[str, Any]:
        units = self.units
        longest = max(len(unit.curve) for unit in units)
        check_table_size(longest, 4 * len(units), "points on a cost curve")
        names = [unit.name for unit in units]
        quadratic, slopes, intercepts = parse_curves([unit.curve for unit in units], names).arrays
        return {
            "generator_names": tuple(names),
            "generator_bus": [unit.bus for unit in units],
            "generator_fuels": tuple(unit.fuel for unit in units),
            "pmin": [unit.pmin.min() for unit in units],
            "pmax": [unit.pmax.max() for unit in units],
            "ramp": [unit.ramp for unit in units],
            "ramp_down": [unit.ramp_down for unit in units],
            "costs": Costs(quadratic, slopes + [[unit.price[0]] for unit in units], intercepts),
        }

    def _check_limits(self, source: Source) -> None:
        if (crossed := source.pmin > source.pmax).any():
            t = crossed.argmax()
            raise ValueError(
                f"Generator {source.name} has a minimum of {source.pmin[t]:g} MW, above its "
                f"maximum of {source.pmax[t]:g} MW, in period {self.index[t]}."
            )


def _renewables(plants: list[Source]) -> dict[str, Any]:
    return {
        "renewable_names": tuple(plant.name for plant in plants),
        "renewable_bus": [plant.bus for plant in plants],
        "renewable_capacity": [(plant.pmax - plant.pmin).max() for plant in plants],
        "renewable_price": [plant.price[0] for plant in plants],
        "renewable_fuels": tuple(plant.fuel for plant in plants),
    }


def _conditions(units: dict[str, Unit], grid: Grid) -> dict[str, Array]:
    columns = {}
    for (name, unit), usual in zip(units.items(), grid.energy_price, strict=True):
        if not (np.isnan(unit.status).all() or (unit.status == 1).all()):
            columns[f"status_{name}"] = unit.status
        prices = usual + unit.price - unit.price[0]
        for kind, values in (("pmin", unit.pmin), ("pmax", unit.pmax), ("price", prices)):
            if np.ptp(values):
                columns[f"{kind}_{name}"] = values
    return columns


def _commitment(units: dict[str, Unit]) -> dict[str, Any]:
    rules = {rule: {name: getattr(unit, rule) for name, unit in units.items()} for rule in _RULES}
    known = {name: unit for name, unit in units.items() if not np.isnan(unit.initial)}
    commitment = Commitment(
        **rules,
        must_run=[name for name, unit in units.items() if (unit.status == 1).all()],
        initial={name: unit.initial for name, unit in known.items()} or None,
    )
    dispatch = {
        name: unit.output_before
        for name, unit in known.items()
        if unit.initial > 0 and not np.isnan(unit.output_before)
    }
    return {"commitment": commitment} | ({"initial": dispatch} if dispatch else {})
