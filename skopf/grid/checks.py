"""Checking a new grid's fields, and giving each its one form."""

from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skopf._limits import check_bus_count
from skopf._typing import Array
from skopf.grid.costs import Costs
from skopf.grid.names import positions_of

# A `Grid` under construction: its fields are still whatever the caller passed.
Unchecked = Any

RATINGS = ("A", "B", "C")


class SameAsRamp(np.ndarray):
    """A ``ramp_down`` that was not given, and so follows ``ramp`` into a copy of the grid."""


def check_fields(grid: Unchecked) -> None:
    """Replace the fields by read-only arrays and tuples, or say what is wrong with them."""
    _check_buses(grid)
    _check_generators(grid)
    _check_renewables(grid)
    _check_branches(grid)
    _check_security(grid)


def set_field(grid: Unchecked, field: str, value: Any) -> None:
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    object.__setattr__(grid, field, value)


def _set_names(grid: Unchecked, field: str, default: list[str], distinct: bool = False) -> None:
    names = tuple(str(name) for name in getattr(grid, field)) or tuple(default)
    if len(names) != len(default):
        raise ValueError(f"{field} needs {len(default)} entries, not {len(names)}.")
    set_field(grid, field, _numbered(names) if distinct else names)


def _set_positions(grid: Unchecked, field: str) -> None:
    given = np.asarray(getattr(grid, field))
    if given.ndim != 1 or not np.isin(given, np.arange(grid.n_buses)).all():
        raise ValueError(f"{field} must list bus positions from 0 to {grid.n_buses - 1}.")
    set_field(grid, field, given.astype(np.int64))


def _set_numbers(
    grid: Unchecked, field: str, kind: str, labels: Sequence[Any], may_be: float | None = None
) -> None:
    values = sized(getattr(grid, field), field, len(labels), kind)
    valid = np.isfinite(values) | (values == may_be)
    if not valid.all():
        i = int(valid.argmin())
        raise ValueError(
            f"The {field} of {kind} {labels[i]} is {values[i]}. It must be a finite number."
        )
    set_field(grid, field, values)


def _check_buses(grid: Unchecked) -> None:
    check_bus_count(len(grid.bus_ids))
    ids = np.array(grid.bus_ids)
    if ids.ndim != 1 or len(ids) == 0:
        raise ValueError("A grid needs at least one bus.")
    whole = ids.dtype.kind in "iu" or (ids.dtype.kind == "f" and (ids % 1 == 0).all())
    set_field(grid, "bus_ids", ids.astype(np.int64 if whole else str))
    labels = [str(bus) for bus in grid.bus_ids.tolist()]
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise ValueError(f"Bus {label} appears {count} times.")
    _set_names(grid, "bus_names", labels)
    _set_names(grid, "zones", ["1"] * grid.n_buses)
    _set_numbers(grid, "load", "bus", labels)
    _set_numbers(grid, "fixed_load", "bus", labels)


def _check_generators(grid: Unchecked) -> None:
    _set_positions(grid, "generator_bus")
    if grid.n_generators == 0:
        raise ValueError("A grid needs at least one generator in service.")
    default = [f"G{i + 1}" for i in range(grid.n_generators)]
    _set_names(grid, "generator_names", default, distinct=True)
    names = grid.generator_names
    _set_numbers(grid, "pmin", "generator", names)
    _set_numbers(grid, "pmax", "generator", names, may_be=np.inf)
    if (grid.pmin > grid.pmax).any():
        i = int(np.argmax(grid.pmin > grid.pmax))
        raise ValueError(
            f"Generator {names[i]} has pmin > pmax: {grid.pmin[i]:g} > {grid.pmax[i]:g} MW."
        )
    _check_ramps(grid)
    _set_fuels(grid, "generator_fuels", names)
    set_field(grid, "costs", Costs.parse(grid.costs, names))


def _check_ramps(grid: Unchecked) -> None:
    for field in ("ramp", "ramp_down"):
        given = getattr(grid, field)
        if field == "ramp_down" and (given is None or isinstance(given, SameAsRamp)):
            set_field(grid, field, grid.ramp.view(SameAsRamp))
            return
        # Copied with other generators, as by dataclasses.replace, a grid still has no ramps.
        if np.isposinf(np.asarray(given, dtype=float)).all():
            set_field(grid, field, np.inf)
        _set_numbers(grid, field, "generator", grid.generator_names, may_be=np.inf)
        _refuse_negative(grid, field, "generator", grid.generator_names)


def _check_renewables(grid: Unchecked) -> None:
    _set_positions(grid, "renewable_bus")
    _set_names(grid, "renewable_names", [f"W{i + 1}" for i in range(grid.n_renewables)])
    names = grid.renewable_names
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise ValueError(f"There are {count} renewables named {name}. Each needs its own name.")
    _set_numbers(grid, "renewable_capacity", "renewable", names)
    _refuse_negative(grid, "renewable_capacity", "renewable", names)
    _set_numbers(grid, "renewable_price", "renewable", names)
    _set_fuels(grid, "renewable_fuels", names)


def _refuse_negative(grid: Unchecked, field: str, kind: str, names: Sequence[str]) -> None:
    if ((values := getattr(grid, field)) < 0).any():
        raise ValueError(
            f"The {field} of {kind} {names[values.argmin()]} is {values.min():g}. It must not be "
            "negative."
        )


def _set_fuels(grid: Unchecked, field: str, names: Sequence[str]) -> None:
    if not any(getattr(grid, field)):  # Unknown fuels fit any number of units.
        set_field(grid, field, ())
    _set_names(grid, field, [""] * len(names))


def _check_branches(grid: Unchecked) -> None:
    _set_positions(grid, "from_bus")
    _set_positions(grid, "to_bus")
    if len(grid.from_bus) != len(grid.to_bus):
        raise ValueError("from_bus and to_bus differ in length.")
    ends = zip(grid.bus_ids[grid.from_bus], grid.bus_ids[grid.to_bus], strict=True)
    _set_names(grid, "branch_names", [f"{a}-{b}" for a, b in ends], distinct=True)
    names = grid.branch_names
    _set_numbers(grid, "reactance", "branch", names)
    _set_numbers(grid, "shift", "branch", names)
    _set_numbers(grid, "flow_min", "branch", names, may_be=-np.inf)
    _set_numbers(grid, "flow_max", "branch", names, may_be=np.inf)
    # Copied with other branches, as by dataclasses.replace, a grid still has single circuits.
    if (np.asarray(grid.circuits) == 1).all():
        set_field(grid, "circuits", 1.0)
    _set_numbers(grid, "circuits", "branch", names)
    _set_positions(grid, "star_buses")
    for star, windings in zip(grid.star_buses, grid.windings, strict=True):
        if len(windings) > 3 or (grid.circuits[windings] > 1).any():
            raise ValueError(
                f"Bus {grid.bus_ids[star]} is in star_buses, but its branches are not the windings "
                "of one three-winding transformer."
            )
    for faulty, fault in (
        (grid.circuits < 1, "has less than one circuit"),
        (grid.flow_min > grid.flow_max, "has limits that no flow can meet"),
        ((grid.reactance == 0) & (grid.shift != 0), "has a phase shift but no reactance"),
    ):
        if faulty.any():
            raise ValueError(f"Branch {names[faulty.argmax()]} {fault}.")


def _check_security(grid: Unchecked) -> None:
    ratings = np.array(grid.ratings, dtype=float)
    # Copied with other branches, as by dataclasses.replace, a grid has no use for the old ones.
    if ratings.shape[1:] == (3,) and len(ratings) != grid.n_branches:
        ratings = ratings if grid.emergency_rating in ("B", "C") else np.zeros(())
    if ratings.shape not in ((), (grid.n_branches, 3)) or not (ratings >= 0).all():
        raise ValueError(f"ratings needs shape ({grid.n_branches}, 3), with no negative MW.")
    set_field(
        grid, "ratings", np.full((grid.n_branches, 3), np.where(ratings < np.inf, ratings, 0))
    )
    for field in ("secured_outages", "skipped_outages"):
        found = positions_of(getattr(grid, field), grid.branch_names, "branch", "outages")
        set_field(grid, field, tuple(grid.branch_names[i] for i in np.unique(found)))
    rating = grid.emergency_rating
    if isinstance(rating, Real) and not isinstance(rating, bool) and 0 < float(rating) < np.inf:
        set_field(grid, "emergency_rating", float(rating))
    elif not (isinstance(rating, str) and rating in RATINGS):
        raise ValueError(f'rating must be "A", "B", "C" or a positive factor on A; got {rating!r}.')


def sized(values: ArrayLike, field: str, size: int, kind: str) -> Array:
    array = np.array(values, dtype=float)
    if array.shape not in ((), (size,)):
        raise ValueError(
            f"{field} needs one number, or one per {kind} ({size}); it has shape {array.shape}."
        )
    return np.full(size, array)


def _numbered(names: tuple[str, ...]) -> tuple[str, ...]:
    """Make names distinct: parallel branches ``1-2, 1-2`` become ``1-2, 1-2 (2)``."""
    taken, seen, result = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        label = name
        if seen[name] > 1:
            while (label := f"{name} ({seen[name]})") in taken:
                seen[name] += 1
            taken.add(label)
        result.append(label)
    return tuple(result)
