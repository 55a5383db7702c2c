"""Putting an error model that was given bus labels into the grid's bus order."""

from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid import Grid
from skopf.inputs.loads import bus_order


def in_bus_order(model: Any, grid: Grid) -> Any:
    """The model itself, or a copy whose labelled parameters and history follow the grid."""
    reorder = getattr(model, "_in_bus_order", None)
    if reorder is None:
        return model
    model = reorder(grid)
    if grid.n_renewables:
        model = copy(model)
        model._renewables = grid.renewables
    return model


def label_order(labels: Any, grid: Grid, name: str) -> Array | None:
    """Each bus's position among the labels, or None if there are none that name buses."""
    if labels is None:
        return None
    return bus_order(pd.DataFrame(np.empty((0, len(labels))), columns=labels), grid, name)
