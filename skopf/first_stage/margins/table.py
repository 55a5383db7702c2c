"""The margins that a cleared LP keeps, as a labelled table."""

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.first_stage.margins.clearing import Cleared
from skopf.first_stage.margins.program import MarginLP
from skopf.problems import Formulation
from skopf.solvers.piecewise import Vertices


def margin_table(rows: Formulation, cleared: Cleared, loads: Array) -> pd.DataFrame:
    """One row per forecast. A limit that a row's LP did not need has no margin there: NaN."""
    table = _margins(cleared.lp, rows, cleared.vertices, loads)
    own = [
        _margins(lp, rows.take([row]), vertices, loads[row, None]).set_axis([row])
        for row, (lp, vertices) in cleared.own.items()
    ]
    return pd.concat([table.drop(index=list(cleared.own)), *own]).sort_index()


def _margins(lp: MarginLP, rows: Formulation, vertices: Vertices, loads: Array) -> pd.DataFrame:
    grid, layout, levels = lp.case.grid, lp.layout, lp.levels
    origins = lp.origins(lp.references(rows, loads))
    kept = lp.direction * (vertices.rows[:, lp.n_fixed :] - origins)
    n_balance = len(levels) * len(layout.island_std)
    # The LP's demand includes the mean error. Users measure from the forecast.
    bias = np.tile(grid.network.island_matrix @ layout.bias, len(levels))
    kept[:, :n_balance] += lp.direction[:n_balance] * bias
    kept[:, lp.n_margins - len(layout.sides) * len(levels) :] -= np.repeat(
        lp.sensitivity @ layout.bias, len(levels)
    )
    priced = vertices.prices[:, lp.n_fixed :] != 0
    priced[:, :n_balance] = True

    first_buses = grid.bus_ids[np.unique(grid.network.island, return_index=True)[1]]
    islands = (
        [f"balance at bus {bus}" for bus in first_buses] if len(first_buses) > 1 else ["balance"]
    )
    ways = np.where(layout.signs > 0, "forward", "backward")
    sides = [
        f"{name}, {way}" for name, way in zip(grid.limits.names(layout.limits), ways, strict=True)
    ]
    labels = [
        *((level, island) for level in levels for island in islands),
        *((levels[-1], f"loss of {grid.generator_names[unit]}") for unit in layout.units),
        *((level, side) for side in sides for level in levels),
    ]
    columns = pd.MultiIndex.from_tuples(labels, names=["level", "margin"])
    return pd.DataFrame(np.where(priced, kept, np.nan), columns=columns)
