"""Input validation for the columns of what wind and solar plants have available."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from skopf._typing import Array
from skopf.exceptions import DataWarning
from skopf.grid import Grid
from skopf.grid.names import positions_of

_LABEL = re.compile(r"\s*available_(.*?)\s*", re.IGNORECASE | re.DOTALL)
# Of a plant's capacity. A meter reads a little over it in a gust, and under zero at night.
_SLIGHTLY_OUTSIDE = 0.05  # A rule of thumb.


def is_renewable_label(label: object) -> bool:
    return isinstance(label, str) and _LABEL.fullmatch(label) is not None


def renewable_columns(labels: Sequence[Any], grid: Grid, name: str) -> list[int]:
    """Each plant's position among the labels, or none if no label is a plant's."""
    matches = (_LABEL.fullmatch(label) if isinstance(label, str) else None for label in labels)
    found = {i: match[1] for i, match in enumerate(matches) if match}
    if found:  # A bus whose name looks like one stays a bus.
        buses = {*grid.bus_names, *grid.bus_ids.tolist()}
        found = {i: plant for i, plant in found.items() if labels[i] not in buses}
    if not found:
        return []
    if not grid.n_renewables:
        raise ValueError(
            f"{name} has a column {labels[min(found)]!r}, but {grid.name} has no renewables. "
            "Add them with grid.with_renewables."
        )
    plants = positions_of(found.values(), grid.renewable_names, "renewable", f"A column of {name}")
    counts = np.bincount(plants, minlength=grid.n_renewables)
    if counts.max() > 1:
        raise ValueError(
            f"{name} has {counts.max()} columns {grid.renewables.labels[counts.argmax()]}."
        )
    if counts.min() == 0:
        raise missing_renewable(grid.renewable_names[counts.argmin()], grid, name)
    return np.array(list(found))[np.argsort(plants)].tolist()


def missing_renewable(plant: str, grid: Grid, name: str) -> ValueError:
    return ValueError(
        f"{name} has no column available_{plant}. It needs the available MW of each renewable of "
        f"{grid.name}."
    )


def as_negative_loads(values: Array, grid: Grid, name: str) -> Array:
    """From the user's columns to loads, with what is available cut to each plant's capacity."""
    plants = grid.renewables
    if not plants:
        return values
    loads, given = plants.clip(plants.flipped(values)), values[..., grid.n_buses :]
    far = np.abs(plants.available(loads) - given) > _SLIGHTLY_OUTSIDE * plants.capacity + 1e-6
    if far.any():
        place = tuple(np.argwhere(far)[0])
        warnings.warn(
            f"{np.count_nonzero(far):,} value(s) of {name} lie far outside a plant's range, and "
            f"are clipped to it: {plants.labels[place[-1]]} is {given[place]:g} MW in row "
            f"{place[0]}, and the range is from 0 to {plants.capacity[place[-1]]:g} MW.",
            DataWarning,
            stacklevel=5,
        )
    return loads


def describe_columns(grid: Grid) -> str:
    plants = f" and then the {grid.n_renewables} renewables" * bool(grid.n_renewables)
    return f"the {grid.n_buses} buses{plants}"


def column_name(column: int, grid: Grid) -> str:
    if column < grid.n_buses:
        return f"bus {grid.bus_ids[column]}"
    return grid.renewables.labels[column - grid.n_buses]
