"""The check on a record of forecasts and outcomes."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from skopf._typing import Array
from skopf.inputs.condition_columns import is_condition_label
from skopf.inputs.loads import column_labels
from skopf.inputs.times import matched_by_time


def loads_alone(X: Any, y: Any) -> Any:
    """``X`` without its conditions. A column that ``y`` has too is a bus, whatever its name."""
    if not isinstance(X, pd.DataFrame):
        return X
    buses = set(column_labels(y))
    return X.loc[:, [label in buses or not is_condition_label(label) for label in X.columns]]


def forecasts_and_errors(X: ArrayLike, y: ArrayLike | None, learner: str) -> tuple[Array, Array]:
    if y is None:
        raise ValueError(f"{learner} learns from actual loads: call fit(X, y).")
    labels = [column_labels(table) for table in (X, y)]
    if all(labels) and labels[0] != labels[1]:
        raise ValueError("X and y must have the same columns in the same order.")
    forecasts = check_array(X, dtype=np.float64, input_name="X", copy=True)
    outcomes = check_array(matched_by_time(y, X), dtype=np.float64, input_name="y")
    if forecasts.shape != outcomes.shape:
        raise ValueError(f"y needs the shape of X, {forecasts.shape}; it has {outcomes.shape}.")
    return forecasts, outcomes - forecasts


def history_labels(X: ArrayLike, y: ArrayLike | None) -> list[object] | None:
    return column_labels(X) or column_labels(y) or None


def check_width(forecasts: ArrayLike, n_buses: int, learner: str) -> None:
    if np.shape(forecasts)[1] != n_buses:
        raise ValueError(
            f"{learner} was fitted on {n_buses} buses; the forecasts have {np.shape(forecasts)[1]}."
        )
