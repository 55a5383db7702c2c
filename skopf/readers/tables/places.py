"""The buses or zones that a table's labels name, and how their loads reach the buses."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse

from skopf._limits import check_table_size
from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.labels import AmbiguousLabelError, BusMatcher, ZoneMatcher
from skopf.grid.names import listed
from skopf.inputs.renewables import is_renewable_label
from skopf.inputs.shares import cancels_out
from skopf.readers.tables import headings
from skopf.readers.tables.numbers import CellError
from skopf.readers.tables.options import as_list
from skopf.readers.tables.plants import PlantMatcher

Kind = Literal["bus", "zone"]

# PowerWorld's heading for one of a bus's loads: "Bus 12 #1 MW".
_ONE_OF_SEVERAL = re.compile(r"(?:load )?(.+?) ?# ?(\w{1,3})(?: [(\[]?MW[)\]]?)?", re.IGNORECASE)
_VALUES_PER_BLOCK = 1_000_000


class MissingPlaceError(ValueError):
    """Some of the case's load has no label in the table. The message says which."""


@dataclass(frozen=True)
class Spread:
    """The share of each of a table's loads that goes to each bus."""

    shares: sparse.csr_array
    # Why a load has nowhere to go, by its position. That matters only if it is not zero.
    stranded: dict[int, str]

    @property
    def buses(self) -> Array:
        """The positions of the buses that the table's loads are for."""
        return np.unique(self.shares.indices)

    def to_buses(self, values: Array) -> Array:
        for position, problem in self.stranded.items():
            if values[:, position].any():
                raise CellError(problem, position)
        check_table_size(len(values), self.shares.shape[1], "forecasts")
        loads = np.empty((len(values), self.shares.shape[1]))
        step = max(_VALUES_PER_BLOCK // max(self.shares.shape), 1)
        for start in range(0, len(values), step):
            loads[start : start + step] = values[start : start + step] @ self.shares
        return loads


class Places:
    """A grid's buses, its plants, and its zones: the case's own, or those that the user gave."""

    def __init__(
        self, grid: Grid, zones: Any, bus_labels: Literal["id", "name"] | None, is_part: bool
    ) -> None:
        """``is_part`` says that other files may give the loads that one leaves out."""
        self.grid, self.is_part = grid, is_part
        self._by, self.has_given_zones = bus_labels, zones is not None
        self._buses, self.plants = BusMatcher(grid), PlantMatcher(grid)
        self._members: dict[str, list[int]] = {}
        for position, zone in enumerate(grid.zones):
            self._members.setdefault(zone, []).append(position)
        self._zones = ZoneMatcher(self._members)
        if isinstance(zones, Mapping):
            self._members = {str(zone): self._buses_of(zone, zones[zone]) for zone in zones}
            self._zones = ZoneMatcher(self._members)
        elif zones is not None and not (isinstance(zones, str) and zones == "case"):
            raise ValueError(
                "zones must be 'case', or map the file's zones to buses, as in "
                f"{self.example('North')}; it is a {type(zones).__name__}."
            )

    def is_bus(self, label: str) -> bool:
        return self._buses.knows(self._bus_and_load(label)[0])

    def is_zone(self, label: str) -> bool:
        return self._zone(label) is not None

    def is_plant(self, label: str) -> bool:
        """A name that a bus or zone has too is theirs: the plant then goes by ``available_``."""
        is_named = self.plants.find(label) is not None
        return is_named and not (self.is_bus(label) or self.is_zone(label))

    def knows(self, label: str) -> bool:
        return self.is_bus(label) or self.is_zone(label) or self.plants.find(label) is not None

    def test_for(self, kind: Kind) -> Callable[[str], bool]:
        return self.is_bus if kind == "bus" else self.is_zone

    def ids_of(self, labels: Sequence[str]) -> Array | None:
        """The buses' ids, if the labels are enough buses that loads do not equal them by chance."""
        if self.grid.bus_ids.dtype.kind != "i" or len(labels) <= 2:
            return None
        try:
            return self.grid.bus_ids[self._bus_positions(labels)]
        except CellError:
            return None

    def example(self, zone: str) -> str:
        """How to give the buses of a zone."""
        return f"zones={{{zone!r}: {self.grid.bus_ids[:2].tolist()}, ...}}"

    def advice(self, label: str) -> str:
        """What to do with a label that names no place, if it is not to be dropped."""
        grid, plants = self.grid, ""
        if grid.n_renewables:
            plants = f"The renewables of {grid.name} are {listed(grid.renewable_names)}."
        if is_renewable_label(label) and headings.OTHER_UNIT.search(label) is None:
            return plants or f"{grid.name} has no renewables. Add them with grid.with_renewables."
        if headings.may_be_load(label):
            zone = f"If it is a zone, give all its buses, as in {self.example(label[:60])}."
            return f"{plants} {zone}".lstrip()
        if plants:
            return (
                "Values must be in MW or MWh. The available output of a wind or solar plant goes "
                f"in a column such as {grid.renewables.labels[0]!r}. {plants}"
            )
        return (
            "A load must be in MW or MWh. A generator's maximum output goes in a column such as "
            f"'pmax_{self.grid.generator_names[0]}', and a wind or solar plant is added with "
            "grid.with_renewables."
        )

    def stranger(self, label: str, dropping: str, misfit: str = "") -> str:
        """The error for a label that names no place, beside others that do."""
        return (
            f"{label[:60]!r} is neither a bus of {self.grid.name} (such as "
            f"{listed(self.grid.bus_ids[:3])}), nor a zone, nor the sum of the loads{misfit}. "
            f"{self.advice(label)} If it adds nothing to this grid's net load, pass {dropping}."
        )

    def kind_of(self, labels: Sequence[str], heading: str = "") -> tuple[Kind, str | None]:
        """What the labels are, and a warning if they might be the other. Others may be among them.

        ``heading`` is that of the column that holds the labels, in the long layout.
        """
        buses, zones = set(filter(self.is_bus, labels)), set(filter(self.is_zone, labels))
        says_bus = headings.says(headings.BUS, heading)
        if zones and not says_bus and headings.says(headings.ZONE, heading):
            return "zone", None
        if buses != zones or not zones:
            if not (self.has_given_zones or zones) and headings.says(headings.ZONE, heading):
                # Numbered zones that the case lacks must not pass for buses.
                return ("zone" if all(map(str.isdecimal, buses)) else "bus"), None
            is_bus = len(buses) >= len(zones) or (says_bus and not self.has_given_zones)
            return ("bus" if is_bus else "zone"), None
        if self.has_given_zones:
            return "zone", None
        if says_bus or self._by:
            return "bus", None
        known = [label for label in dict.fromkeys(labels) if label in zones]
        by_bus, by_zone = (self._shares_if_whole(known, kind) for kind in ("bus", "zone"))
        if by_zone is None or (by_bus is not None and np.allclose(by_bus, by_zone)):
            return "bus", None
        doubt = f"{listed(known)} may be zones or buses of {self.grid.name}"
        if by_bus is None:
            raise MissingPlaceError(
                f"{doubt}. If they are zones, pass zones='case'. If they are buses, some buses "
                "with load are missing."
            )
        return "bus", (
            f"{doubt}, and were read as buses. Pass zones='case' if they are zones, or "
            "bus_labels='id' if they are buses."
        )

    def spread(self, labels: Sequence[str], kind: Kind, ids: Sequence[str] | None = None) -> Spread:
        """Raise ``CellError`` at a faulty label. ``ids`` tell several loads at a place apart."""
        if not labels:
            if not self.is_part:
                raise MissingPlaceError("there are renewables, but no loads. Give their file too.")
            return self.spread_totals(labels)
        if kind == "bus":
            names, own_ids = zip(*map(self._bus_and_load, labels), strict=True)
            positions = self._bus_positions(names)
            places = [str(bus) for bus in self.grid.bus_ids[positions]]
            members = [[position] for position in positions]
            ids = [f"{a}{b}" for a, b in zip(own_ids, ids or [""] * len(labels), strict=True)]
            absent = np.setdiff1d(np.flatnonzero(self.grid.load), positions)
            missing = [str(bus) for bus in self.grid.bus_ids[absent]]
        else:
            places = [str(self._zone(label)) for label in labels]
            members = [self._members[zone] for zone in places]
            absent_zones = self._members.keys() - set(places)
            loaded = (zone for zone, buses in self._members.items() if self.grid.load[buses].any())
            missing = [zone for zone in loaded if zone in absent_zones]
        _check_distinct(labels, kind, places, ids or [""] * len(labels))
        if self.is_part:
            # Only a zone that shares a bus with these cannot come from another file.
            given = set(np.concatenate(members))
            missing = [z for z in missing if kind == "zone" and given & set(self._members[z])]
        if missing:
            raise MissingPlaceError(
                f"nothing is given for {kind} {listed(missing)}. Only "
                f"{'buses' if kind == 'bus' else 'zones'} without load in {self.grid.name} may be "
                "left out."
            )
        outside = np.setdiff1d(np.flatnonzero(self.grid.load), np.concatenate(members))
        if len(outside) and not self.is_part:
            raise MissingPlaceError(
                f"zones= puts bus {listed(self.grid.bus_ids[outside])} in no zone. Only buses "
                f"without load in {self.grid.name} may be left out."
            )
        return self._by_case_load(labels, members)

    def spread_totals(self, labels: Sequence[str]) -> Spread:
        """For the one total of a table, or for none."""
        if not labels:
            return Spread(sparse.csr_array((0, self.grid.n_buses)), {})
        return self._by_case_load(labels, [list(range(self.grid.n_buses))])

    def _by_case_load(self, labels: Sequence[str], members: list[list[int]]) -> Spread:
        shares, stranded = [], {}
        for position, buses in enumerate(members):
            weights = self.grid.load[buses] if len(buses) > 1 else np.ones(len(buses))
            if len(buses) > 1 and cancels_out(weights.sum(), np.abs(weights).sum()):
                stranded[position] = (
                    f"the case's load at the buses of {labels[position]!r} sums to about zero, so "
                    "it does not show how to split this load among them. Name the bus that takes "
                    "this load in zones=."
                )
                weights = np.ones(len(buses))
            shares.append(weights / weights.sum())
        starts = np.cumsum([0, *map(len, members)])
        entries = (np.concatenate(shares), np.concatenate(members), starts)
        return Spread(sparse.csr_array(entries, (len(members), self.grid.n_buses)), stranded)

    def _shares_if_whole(self, labels: list[str], kind: Kind) -> Array | None:
        try:
            spread = self.spread(labels, kind)
        except ValueError:
            return None
        return None if np.delete(self.grid.load, spread.buses).any() else spread.shares.toarray()

    def _zone(self, label: str) -> str | None:
        zone = self._zones.find(label) or self._zones.find(headings.in_mw(label))
        if zone is not None or not headings.is_load(label):
            return zone
        # "load_2" may count loads, so only names are looked for among other words.
        place = headings.place_in(label)
        return None if place.isdecimal() else self._zones.find(place)

    def _bus_and_load(self, label: str) -> tuple[str, str]:
        label = label if self._buses.knows(label) else headings.in_mw(label)
        several = _ONE_OF_SEVERAL.fullmatch(label)
        return (several[1], several[2]) if several and not self._buses.knows(label) else (label, "")

    def _bus_positions(self, names: Sequence[str]) -> list[int]:
        try:
            found = self._buses.find_all(names, self._by)
        except AmbiguousLabelError as error:
            advice = "Label the buses by ids, and pass bus_labels='id'."
            if "the id of" in str(error) and "the name of" in str(error):
                advice = "Say which the file holds: bus_labels='id' or bus_labels='name'."
            raise CellError(f"{error} {advice}", names.index(str(error.label))) from None
        if None in found:
            position = found.index(None)
            raise CellError(f"{names[position]!r} is not the {self._by} of a bus.", position)
        return [bus for bus in found if bus is not None]

    def _buses_of(self, zone: object, given: Any) -> list[int]:
        """The positions of the buses that ``zones`` lists, alone or as a zone of the case."""
        labels, positions = as_list(given), []
        for label, bus in zip(labels, self._buses.find_all(labels), strict=True):
            # A bare number is never a zone: it could be a mistyped bus.
            may_be_zone = isinstance(label, str) and not label.strip().isdecimal()
            if bus is not None:
                positions.append(bus)
            elif may_be_zone and (own := self._zones.find(label)) is not None:
                positions += self._members[own]
            else:
                raise ValueError(
                    f"zones gives {label!r} for {zone!r}, but that is no bus of {self.grid.name}, "
                    f"nor one of its zones, such as 'zone {self.grid.zones[0]}'."
                )
        if not positions:
            raise ValueError(f"zones gives no bus for {zone!r}. To leave it out, use ignore=.")
        return sorted(set(positions))


def _check_distinct(
    labels: Sequence[str], kind: Kind, places: list[str], ids: Sequence[str]
) -> None:
    """Loads at one place add up only if each has an id of its own."""
    seen: dict[str, dict[str, int]] = {}
    for position, (place, load) in enumerate(zip(places, ids, strict=True)):
        earlier = seen.setdefault(place, {})
        if earlier and (not load or "" in earlier or load in earlier):
            other = labels[earlier.get(load, min(earlier.values()))]
            raise CellError(
                f"{labels[position]!r} repeats {kind} {place}, which {other!r} already gives.",
                position,
            )
        earlier[load] = position
