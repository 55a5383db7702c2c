"""Input validation for arguments that have a value for each generator."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.checks import sized
from skopf.grid.names import positions_of


def by_generator(given: Any, name: str, grid: Grid, usual: Array | float) -> Array:
    """A number, an array, or a mapping in which those left out keep their usual values."""
    values = np.full(grid.n_generators, usual, float)
    if given is None:
        return values
    units, given = picked(given, name, grid)
    try:
        numbers = as_numbers(given)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a number, an array or a mapping by generator; got {given!r}."
        ) from None
    values[units] = sized(numbers, name, len(units), "generator")
    return values


def as_numbers(given: Any) -> Array:
    """Floats, or an error of type or value. NumPy would read a duration as its raw count."""
    entries = np.asarray(given)
    if entries.dtype.kind in "mM" or any(isinstance(x, np.timedelta64) for x in entries.flat):
        raise TypeError
    return np.array(given, dtype=float)


def picked(given: Any, name: str, grid: Grid) -> tuple[Array, Any]:
    """The generators that an argument is about, and its values for them."""
    if isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(grid.n_generators)):
        if given.index.has_duplicates:
            raise ValueError(
                f"{name} has two values for {given.index[given.index.duplicated()][0]}."
            )
        given = given.to_dict()
    if isinstance(given, Mapping):
        return positions_of(given, grid.generator_names, "generator", name), list(given.values())
    return np.arange(grid.n_generators), given


def require(holds: Array, values: Array, name: str, grid: Grid, rule: str) -> Array:
    """Return the values, or name the first generator for which the rule does not hold."""
    if not holds.all():
        unit = holds.argmin()
        raise ValueError(
            f"The {name} of generator {grid.generator_names[unit]} is {values[unit]:g}. "
            f"It must be {rule}."
        )
    return values
