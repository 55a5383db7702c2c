"""Status columns in which an empty cell leaves the status to unit commitment."""

from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid import Grid
from skopf.inputs.condition_columns import as_frame, locate_conditions


def with_free_units_on(X: Any, grid: Grid) -> tuple[Any, Array | None]:
    """``X`` with 1 in each empty status cell, and by row and generator which cells have a value.

    The second is None if ``X`` has no status columns.
    """
    X = as_frame(X)
    if not (found := _status_columns(X, grid)):
        return X, None
    filled, given = X.copy(), np.zeros((len(X), grid.n_generators), bool)
    for column, unit in found:
        cells = X.iloc[:, column]
        empty = cells.isna().to_numpy()
        if not pd.api.types.is_numeric_dtype(cells):
            empty = empty | (cells.astype(str).str.strip() == "").to_numpy(bool)
        if empty.any():
            filled.isetitem(column, cells.astype(object).mask(empty, 1).infer_objects().array)
        given[:, unit] = ~empty
    return filled, given


def with_statuses(X: pd.DataFrame, status: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """``X`` with a status column for every generator, in place of those that it has."""
    others = np.delete(np.arange(X.shape[1]), [column for column, _ in _status_columns(X, grid)])
    return pd.concat([X.iloc[:, others], status.set_axis(X.index).add_prefix("status_")], axis=1)


def _status_columns(X: Any, grid: Grid) -> list[tuple[int, int]]:
    """The position of each, and its generator's."""
    if not isinstance(X, pd.DataFrame):
        return []
    layout, found = locate_conditions(X.columns.tolist(), grid)
    if "status" not in layout.targets:
        return []
    columns, units = layout.targets["status"]
    return list(zip(found[columns].tolist(), units.tolist(), strict=True))
