"""Synthetic conditions, for users who have no history of them."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skopf._typing import Seed
from skopf.grid import Grid
from skopf.inputs.columns import split_conditions
from skopf.inputs.loads import check_loads
from skopf.uncertainty.sampling import Purpose, resolve_seed, stream


def make_conditions(
    grid: Grid,
    X: ArrayLike,
    *,
    price_spread: float = 0.2,
    off_probability: float = 0.05,
    pmax_spread: float = 0.0,
    rating_spread: float = 0.0,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Add randomly drawn condition columns to forecasts.

    Every value is drawn on its own. An argument of 0 leaves its columns out, and a column that
    ``X`` has already is kept.

    Parameters
    ----------
    grid : Grid
        Supplies the values that are varied.
    X : array-like of shape (n, n_buses)
        Forecasts in MW, such as those of :func:`make_forecasts`.
    price_spread : float, default=0.2
        Each adjustable generator's price is scaled by a factor uniform within 1 ± this.
    off_probability : float, default=0.05
        The chance that an adjustable generator is off.
    pmax_spread : float, default=0
        Each adjustable, bounded generator loses a uniform share of its range, up to this.
    rating_spread : float, default=0
        Each limited branch's rating is scaled by a factor uniform within 1 ± this.
    random_state : int, Generator or RandomState, optional
        Makes the draw repeatable.

    Returns
    -------
    DataFrame
        One column per bus, labelled by its id, then the renewables, and then the conditions.
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid, not a {type(grid).__name__}: use skopf.load_grid.")
    shares = {
        "price_spread": price_spread,
        "off_probability": off_probability,
        "pmax_spread": pmax_spread,
        "rating_spread": rating_spread,
    }
    for name, share in shares.items():
        if not (isinstance(share, Real) and 0 <= share <= 1):
            raise ValueError(f"{name} must be a number from 0 to 1; got {share!r}.")
    table, given = split_conditions(X, grid)
    loads = check_loads(table, grid, "X")
    rng, n = stream(Purpose.CONDITIONS, resolve_seed(random_state)), len(loads)
    adjustable, span = grid.pmax > grid.pmin, grid.pmax - grid.pmin
    bounded = adjustable & np.isfinite(span)
    rating = np.maximum(grid.flow_max, -grid.flow_min)
    limited = np.isfinite(rating) & (rating > 0)
    labels = [*grid.bus_ids.tolist(), *grid.renewables.labels]
    columns: dict[Any, Any] = dict(zip(labels, grid.renewables.flipped(loads).T, strict=True))

    def add(kind: str, share: float, which: Any, usual: Any, change: Any) -> None:
        names = np.array(grid.branch_names if kind == "rating" else grid.generator_names)[which]
        if share:
            values = usual[which] + change(rng.random((n, len(names))))
            columns.update(zip((f"{kind}_{name}" for name in names), values.T, strict=True))

    price, on = grid.energy_price, np.ones(grid.n_generators)
    add("status", off_probability, adjustable, on, lambda u: -1.0 * (u < off_probability))
    add("pmax", pmax_spread, bounded, grid.pmax, lambda u: -pmax_spread * u * span[bounded])
    add(
        "price",
        price_spread,
        adjustable,
        price,
        lambda u: price_spread * (2 * u - 1) * price[adjustable],
    )
    add(
        "rating",
        rating_spread,
        limited,
        rating,
        lambda u: rating_spread * (2 * u - 1) * rating[limited],
    )
    if given:
        # A drawn pmax must not fall below a pmin that was given.
        for name, least in zip(grid.generator_names, given.over("pmin", grid.pmin).T, strict=True):
            if f"pmax_{name}" in columns:
                columns[f"pmax_{name}"] = np.maximum(columns[f"pmax_{name}"], least)
        columns.update(zip(given.labels, given.values.T, strict=True))
    rows = pd.DataFrame(
        np.column_stack(list(columns.values())),
        table.index if isinstance(table, pd.DataFrame) else None,
        list(columns),
    )
    rows.attrs = getattr(X, "attrs", {})  # They say which side of a period its time is.
    return rows
