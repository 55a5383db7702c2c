"""Default prices, and the check on prices that a user gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid import Grid


class FilledIn(np.ndarray):
    """The numbers that a rule gives for the case, as a loaded model shows them.

    Left as they are, they still stand for the rule, and so follow each row's conditions.
    """


def stands_for(given: Any, rule: Array) -> bool:
    return (
        isinstance(given, FilledIn)
        and given.shape == rule.shape
        and bool(np.allclose(given, rule, 1e-12, 0))
    )


def highest_marginal_cost(grid: Grid, needed_for: str) -> float:
    """The highest marginal cost that an adjustable generator reaches."""
    highest = grid.costs.marginal(grid.reachable_dispatch)[grid.pmax > grid.pmin].max(initial=0)
    if highest <= 0:
        raise ValueError(
            f"{needed_for} has no default, as no adjustable generator of {grid.name} has a "
            f"positive marginal cost. Pass {needed_for}."
        )
    return float(highest)


def per_bus(value: Any, name: str, grid: Grid) -> Array:
    return _checked(value, name, [str(bus) for bus in grid.bus_ids], "bus", False)


def per_generator(value: Any, name: str, grid: Grid, *, may_be_infinite: bool = False) -> Array:
    return _checked(value, name, list(grid.generator_names), "generator", may_be_infinite)


def _checked(value: Any, name: str, labels: list[str], kind: str, may_be_infinite: bool) -> Array:
    if isinstance(value, Mapping | pd.Series):
        # A Series made from a bare array counts from 0, which is no label unless the grid's do.
        bare = isinstance(value, pd.Series) and value.index.equals(pd.RangeIndex(len(labels)))
        value = pd.Series(value).rename(index=str)
        if sorted(value.index) == sorted(labels):
            value = value[labels]
        elif not bare:
            raise ValueError(
                f"{name} is a mapping or a Series, so it needs one entry for each {kind} of the "
                "grid."
            )
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a number or an array of numbers: {value!r}.") from error
    if array.shape not in ((), (len(labels),)):
        raise ValueError(
            f"{name} needs one number, or one per {kind} ({len(labels)}); "
            f"it has shape {array.shape}."
        )
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative; it has {array.min():g}.")
    if np.isnan(array).any() or (np.isinf(array).any() and not may_be_infinite):
        raise ValueError(f"{name} must be finite, but has NaN or infinity.")
    return np.full(len(labels), array)
