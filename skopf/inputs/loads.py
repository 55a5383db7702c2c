"""Turning a user's table of loads into an array in the grid's bus order."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from skopf._limits import check_scenario_count
from skopf._typing import Array
from skopf.exceptions import DataWarning
from skopf.grid.grid import Grid
from skopf.grid.labels import BusMatcher
from skopf.inputs.renewables import (
    as_negative_loads,
    column_name,
    describe_columns,
    missing_renewable,
    renewable_columns,
)
from skopf.inputs.times import matched_by_time

_OTHER_UNIT = re.compile(r"(?<![a-z])(?:[kg]wh?|p\.?u\.?)(?![a-z])", re.IGNORECASE)
_LAST_NUMBER = re.compile(r"([0-9]{1,18})[^0-9]*$")


def column_labels(table: Any) -> list[Any]:
    if isinstance(table, pd.DataFrame):
        return list(table.columns)
    if isinstance(table, list | tuple) and table and isinstance(table[0], pd.Series):
        return list(table[0].index)
    # An Arrow table keeps its data under "columns".
    return list(getattr(table, "column_names", getattr(table, "columns", ())))


def bus_order(table: Any, grid: Grid, name: str) -> Array | None:
    """The column of each bus and then of each renewable, or None if the labels name none."""
    labels = column_labels(table)
    plants = renewable_columns(labels, grid, name)
    if not plants:
        order = _bus_order(labels, grid, name)
        if order is not None and grid.n_renewables:
            raise missing_renewable(grid.renewable_names[0], grid, name)
        return order
    others = np.delete(np.arange(len(labels)), plants)
    order = _bus_order([labels[i] for i in others], grid, name)
    if order is None and not (
        len(others) == grid.n_buses and _implies_grid_order([labels[i] for i in others], grid)
    ):
        raise ValueError(
            f"Beside its available_ columns, {name} needs a column for each of the {grid.n_buses} "
            f"buses of {grid.name}, labelled with the bus's id."
        )
    return np.r_[others if order is None else others[order], plants]


def _bus_order(labels: list[Any], grid: Grid, name: str) -> Array | None:
    if not labels:
        return None
    texts, ids = [str(label) for label in labels], [str(bus) for bus in grid.bus_ids.tolist()]
    if texts == ids and not (grid.bus_names != tuple(ids) and set(grid.bus_names) == set(ids)):
        return np.arange(len(ids))
    # A DataFrame made from a bare array counts its columns from 0.
    if texts == [str(i) for i in range(len(texts))] and set(texts) != set(ids):
        return None
    found = BusMatcher(grid).find_all(labels, "id" if texts == ids else None)
    if all(bus is None for bus in found) and not all(text.isdigit() for text in texts):
        _check_foreign_labels(texts, ids, name)
        return None
    if None in found:
        raise ValueError(
            f"Column {labels[found.index(None)]!r} of {name} is not a bus of {grid.name}."
        )
    buses = np.array(found)
    counts = np.bincount(buses, minlength=grid.n_buses)
    if counts.max() > 1:
        raise ValueError(f"{name} has {counts.max()} columns for bus {ids[counts.argmax()]}.")
    if counts.min() == 0:
        raise ValueError(
            f"{name} has {len(labels)} columns, but {grid.name} has {grid.n_buses} buses: "
            f"bus {ids[counts.argmin()]} is missing."
        )
    return np.argsort(buses)


def check_loads(table: Any, grid: Grid, name: str, *, with_scenarios: bool = False) -> Array:
    """Return finite float64 loads as `Renewables` has them, by row and if allowed by scenario."""
    if isinstance(table, list | tuple) and table:
        # Rows and blocks that carry labels are matched by them, one by one.
        if all(isinstance(row, pd.Series) for row in table):
            table = pd.DataFrame(list(table))
        elif with_scenarios and all(isinstance(block, pd.DataFrame) for block in table):
            table = [grid.renewables.flipped(check_loads(block, grid, name)) for block in table]
    order = bus_order(table, grid, name)
    if with_scenarios and np.ndim(table) == 3:
        check_scenario_count(np.shape(table)[1])
    loads = check_array(
        table, dtype=np.float64, ensure_all_finite=False, allow_nd=with_scenarios, input_name=name
    )
    if loads.ndim > 3 or loads.size == 0 or loads.shape[-1] != grid.renewables.width:
        raise ValueError(
            f"{name} needs one column for each of {describe_columns(grid)} of {grid.name}; "
            f"it has shape {loads.shape}."
        )
    if order is not None:
        loads = loads[:, order]
    elif (labels := column_labels(table)) and not _implies_grid_order(labels, grid):
        warnings.warn(
            f"The columns of {name}, such as {labels[0]!r}, name no bus of {grid.name}, so they "
            "are read by position, in the grid's bus order. Label them with bus ids to be sure.",
            DataWarning,
            stacklevel=4,
        )
    if np.ma.is_masked(table):
        raise ValueError(f"{name} has masked values. Every load must be a number.")
    for row, values in enumerate(loads if loads.ndim == 3 else [loads]):
        if not np.isfinite(values).all():
            inner, bus = np.argwhere(~np.isfinite(values))[0]
            kind = "NaN" if np.isnan(values[inner, bus]) else "infinity"
            raise ValueError(
                f"{name} contains {kind} in row {row if loads.ndim == 3 else inner}, at "
                f"{column_name(bus, grid)}. Every load must be a finite number of MW."
            )
    return np.ascontiguousarray(as_negative_loads(loads, grid, name))


def check_outcomes(y: Any, X: Any, grid: Grid, forecasts: Array) -> Array:
    """Return the actual loads for forecasts ``X``, as ``(n, K, n_buses)``.

    ``forecasts`` is ``X`` as checked. Where both have times, ``y`` may hold its rows in any order,
    and others besides. Otherwise the two must fit each other in order and size.
    """
    n_rows = len(forecasts)
    y = y if hasattr(y, "shape") or isinstance(y, list | tuple) else np.asarray(y)
    if np.ndim(y) == 1:
        raise ValueError(
            f"y is the actual load at each bus, of shape ({n_rows}, {grid.renewables.width}); it "
            f"has shape {np.shape(y)}. Leave y out if you have no actual loads."
        )
    y = matched_by_time(y, X)
    loads = check_loads(y, grid, "y", with_scenarios=True)
    if len(loads) != n_rows:
        raise ValueError(f"X has {n_rows} rows, but y has {len(loads)}.")
    if isinstance(X, pd.DataFrame) and isinstance(y, pd.DataFrame):
        _check_same_rows(X.index, y.index)
    loads = loads if loads.ndim == 3 else loads[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        flipped = grid.renewables.flipped
        _check_same_order(flipped(forecasts), flipped(loads[:, 0]), X, y, grid)
        _warn_of_size(forecasts, loads[:, 0])
    return loads


def _numbers_in(labels: list[Any]) -> list[str]:
    matches = (_LAST_NUMBER.search(str(label)) for label in labels)
    return [str(int(match[1])) if match else "" for match in matches]


def _implies_grid_order(labels: list[Any], grid: Grid) -> bool:
    """Whether labels such as ``x0, x1`` count the columns, or hold the bus ids in order."""
    counting = [str(i) for i in range(len(labels))]
    return _numbers_in(labels) in (counting, [str(bus) for bus in grid.bus_ids.tolist()])


def _check_foreign_labels(texts: list[str], ids: list[str], name: str) -> None:
    for text in texts:
        if unit := _OTHER_UNIT.search(text):
            raise ValueError(f"Column {text!r} of {name} is in {unit[0]}. Convert it to MW.")
    numbers = _numbers_in(list(texts))
    made_up = texts == [f"x{i}" for i in range(len(texts))]  # By a scikit-learn transformer.
    if numbers != ids and sorted(numbers) == sorted(ids) and not made_up:
        raise ValueError(
            f"The columns of {name}, such as {texts[0]!r}, seem to hold bus ids in another order "
            "than the grid's. Rename them to the bare ids, so that they are matched by id."
        )


def _check_same_rows(first: pd.Index, second: pd.Index) -> None:
    # Row numbers are no labels: resetting one table's index is harmless.
    labelled = not any(index.equals(pd.RangeIndex(len(index))) for index in (first, second))
    if first.equals(second) or not (labelled and set(first) == set(second)):
        return
    for row, (ours, theirs) in enumerate(zip(first, second, strict=True)):
        if ours != theirs:
            raise ValueError(f"Row {row} is for {ours} in X, but for {theirs} in y.")


def _check_same_order(forecasts: Array, loads: Array, X: Any, y: Any, grid: Grid) -> None:
    """One table may have lost its labels, yet kept the column order of the other."""
    half_misfit = 0.5 * np.abs(loads - forecasts).sum()  # A rule of thumb for a far better fit.
    for table, name, other, bare, labelled in (
        (X, "X", "y", loads, forecasts),
        (y, "y", "X", forecasts, loads),
    ):
        try:
            order = bus_order(table, grid, name)
        except ValueError:  # A pipeline's input need not be by bus.
            continue
        if order is not None and np.abs(bare[:, order] - labelled).sum() < half_misfit:
            raise ValueError(
                f"{other} seems to be in the column order of {name}, but a table without bus "
                "labels is read in the grid's bus order. Label both with bus ids. In a pipeline, "
                "call set_output(transform='pandas')."
            )


def _warn_of_size(forecasts: Array, loads: Array) -> None:
    expected, seen = np.abs(forecasts).sum(), np.abs(loads).sum()
    # Rules of thumb. A few net loads near zero may well differ that much from their forecasts.
    if forecasts.size >= 20 and expected and not 0.15 < seen / expected < 20:
        warnings.warn(
            f"The values of y are {seen / expected:.3g} times as large as those of X. y must be "
            "the actual loads, in MW: not the forecast errors, and not in another unit.",
            DataWarning,
            stacklevel=5,
        )
