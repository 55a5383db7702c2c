"""The validation of ``X``: it knows the columns seen in ``fit``, and gives checked forecasts."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from skopf._typing import Array
from skopf.exceptions import DataWarning
from skopf.grid import Grid
from skopf.grid.conditions import Conditions
from skopf.inputs.condition_columns import (
    as_frame,
    checked_conditions,
    condition_positions,
    locate_conditions,
    read_conditions,
)
from skopf.inputs.loads import bus_order, check_loads, column_labels
from skopf.inputs.renewables import as_negative_loads, describe_columns
from skopf.inputs.units import refuse_scaled, warn_of_order, warn_of_units


@dataclass(slots=True, eq=False)
class Forecasts:
    """Float64 loads, as `Renewables` lays them out, and each row's conditions."""

    loads: Array
    conditions: Conditions

    @classmethod
    def of_loads(cls, loads: Array) -> Forecasts:
        return cls(loads, Conditions.none(len(loads)))

    def __len__(self) -> int:
        return len(self.loads)

    def __getitem__(self, rows: Any) -> Forecasts:
        return Forecasts(self.loads[rows], self.conditions[rows])

    def to_frame(self, grid: Grid) -> pd.DataFrame:
        labels = [*grid.bus_ids.tolist(), *grid.renewables.labels, *self.conditions.labels]
        return pd.DataFrame(
            np.c_[grid.renewables.flipped(self.loads), self.conditions.values], columns=labels
        )


class _Header(NamedTuple):
    """Where a table with these labels has its loads and its conditions."""

    labels: list[Any]
    loads: Array
    conditions: Array
    layout: Conditions
    # Only where some are bool, as pandas would then make an array of objects.
    dtypes: list[Any] | None = None


def split_conditions(X: Any, grid: Grid) -> tuple[Any, Conditions | None]:
    """``X`` without its condition columns, and those, if it has any."""
    X = as_frame(X)
    if not isinstance(X, pd.DataFrame) or not (
        found := condition_positions(X.columns.tolist(), grid)
    ):
        return X, None
    loads = X.iloc[:, np.delete(np.arange(X.shape[1]), found)]
    return loads.set_axis(loads.columns.tolist(), axis=1), read_conditions(X, grid)


class Columns:
    """What ``fit`` saw.

    ``by_bus`` says that the columns named buses, and ``in_grid_order`` that a bare array cannot
    be mistaken. ``owner`` is the estimator, on which scikit-learn keeps any other names.
    """

    def __init__(
        self, grid: Grid, by_bus: bool, in_grid_order: bool, conditions: tuple[str, ...] = ()
    ) -> None:
        self.grid, self.by_bus, self.in_grid_order = grid, by_bus, in_grid_order
        self.conditions = conditions
        self._last_header: _Header | None = None

    @classmethod
    def learn(cls, X: Any, grid: Grid, owner: Any) -> tuple[Columns, Forecasts]:
        table, conditions = split_conditions(X, grid)
        loads = check_loads(table, grid, "X")
        by_bus = loads[:, : grid.n_buses]
        refuse_scaled(by_bus, grid)
        warn_of_units(by_bus, grid)
        order, labels = bus_order(table, grid, "X"), conditions.labels if conditions else ()
        if order is not None:
            names = [*grid.bus_ids.astype(str).tolist(), *grid.renewables.labels, *labels]
            owner.feature_names_in_ = np.array(names, dtype=object)
        else:
            warn_of_order(by_bus, grid)
            if not conditions:
                validate_data(owner, table, skip_check_array=True)
        owner.n_features_in_ = loads.shape[1] + len(labels)
        in_order = order is not None and bool((order == np.arange(len(order))).all())
        columns = cls(
            grid, order is not None, in_order or not hasattr(owner, "feature_names_in_"), labels
        )
        return columns, Forecasts(loads, conditions or Conditions.none(len(loads)))

    def read(self, X: Any, owner: Any) -> Forecasts:
        table, conditions = split_conditions(X, self.grid)
        order = bus_order(table, self.grid, "X")
        if order is None:
            self._check_unmatched(table, owner)
        loads = check_loads(table, self.grid, "X")
        if isinstance(X, pd.DataFrame) and order is not None:
            self._remember(X, order)
        return Forecasts(loads, conditions or Conditions.none(len(loads)))

    def read_quickly(self, X: Any) -> Forecasts | None:
        """A plain array, or a table headed like the last. Its loads may not be finite.

        scikit-learn's input checks take several times as long as a network does.
        """
        if type(X) is np.ndarray:
            plain = self.in_grid_order and X.dtype == np.float64
            plants = self.grid.renewables
            if not (plain and X.shape[1:] == (plants.width,) and len(X)):
                return None
            return Forecasts.of_loads(self._with_plants(X) if plants.names else X)
        header = self._last_header
        if header is None or type(X) is not pd.DataFrame or X.columns.tolist() != header.labels:
            return None
        if header.dtypes is not None and X.dtypes.tolist() != header.dtypes:
            return None
        values = X.to_numpy() if header.dtypes is None else X.to_numpy(float)
        if values.dtype != np.float64 or not len(values):
            return None
        loads = values.take(header.loads, axis=1)
        if self.grid.renewable_names:
            loads = self._with_plants(loads)
        if not header.layout:
            return Forecasts.of_loads(loads)
        cells = values.take(header.conditions, axis=1)
        return Forecasts(loads, checked_conditions(header.layout, cells, self.grid, X))

    def _with_plants(self, values: Array) -> Array:
        # Clipping would hide an infinity from the later check.
        finite = np.isfinite(values).all()
        return (as_negative_loads if finite else check_loads)(values, self.grid, "X")

    def _remember(self, X: pd.DataFrame, order: Array) -> None:
        labels, dtypes = X.columns.tolist(), X.dtypes.tolist()
        kinds = {dtype.kind if isinstance(dtype, np.dtype) else "O" for dtype in set(dtypes)}
        with_bools = "b" in kinds and kinds <= set("biuf")
        layout, found = locate_conditions(labels, self.grid)
        loads = np.delete(np.arange(len(labels)), found)[order]
        self._last_header = _Header(labels, loads, found, layout, dtypes if with_bools else None)

    def _check_unmatched(self, table: Any, owner: Any) -> None:
        grid, labels = self.grid, column_labels(table)
        if self.by_bus and labels and isinstance(labels[0], str):
            raise ValueError(
                f"The columns of X, such as {labels[0]!r}, name no bus of {grid.name}, "
                "unlike those seen in fit."
            )
        if self.by_bus and not self.in_grid_order:
            warnings.warn(
                "X has no bus labels, so it is read in the grid's bus order, and not in the "
                "different column order seen in fit. Pass a DataFrame to be sure.",
                DataWarning,
                stacklevel=5,
            )
        elif not (self.by_bus or self.conditions) and len(getattr(table, "shape", ())) == 2:
            try:
                validate_data(owner, table, reset=False, skip_check_array=True)
            except ValueError as error:
                hint = f"X needs one column for each of {describe_columns(grid)}."
                raise ValueError(f"{error}\n{hint}") from None
