"""Random conditions, and the copy of a problem that one row of them means."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.base import clone

import skopf
from skopf.grid.costs import Costs
from tests.grids import random_loads

CONDITIONS = ("status", "pmin", "pmax", "price", "rating")


def random_rows(grid, n, seed, kinds=CONDITIONS):
    """Forecasts with such columns for most units and branches, in no order."""
    rng, shape = np.random.default_rng(seed), (n, grid.n_generators)
    top = np.minimum(grid.pmax, 300)
    pmin = np.minimum(grid.pmin + rng.uniform(-8, 15, shape), top)
    floor = np.maximum(pmin, grid.pmin)
    room = rng.choice([0, 30, 170, np.inf], shape, p=[0.1, 0.4, 0.4, 0.1])
    rating = rng.uniform(10, 70, (n, grid.n_branches))
    values = {
        "status": (rng.random(shape) > 0.25) * 1.0,
        "pmin": pmin,
        "pmax": floor + room,
        "price": rng.uniform(5, 45, shape),
        "rating": np.where(rng.random(rating.shape) < 0.15, np.inf, rating),
    }
    columns = {}
    for kind in kinds:
        names = grid.branch_names if kind == "rating" else grid.generator_names
        for i in rng.permutation(len(names))[: max(1, 3 * len(names) // 4)]:
            columns[f"{kind}_{names[i]}"] = values[kind][:, i]
    columns.update(zip(map(str, grid.bus_ids), random_loads(grid, (n,), seed).T, strict=True))
    return pd.DataFrame(columns).iloc[:, rng.permutation(len(columns))]


def loads_of(grid, X):
    return X[[str(bus) for bus in grid.bus_ids]].to_numpy(float)


def grid_for(grid, row):
    def column(kind, usual):
        names = grid.branch_names if kind == "rating" else grid.generator_names
        pairs = zip(names, np.broadcast_to(usual, len(names)), strict=True)
        return np.array([row.get(f"{kind}_{name}", value) for name, value in pairs], float)

    on = column("status", 1) == 1
    added = column("price", grid.energy_price) - grid.energy_price
    quadratic, slopes, intercepts = grid.costs.arrays
    rating = column("rating", np.nan)
    rating[rating == 0] = np.inf
    kept = np.isnan(rating)
    scale = np.where(kept, 1, rating / np.where(grid.ratings[:, 0] > 0, grid.ratings[:, 0], 1))
    return replace(
        grid,
        pmin=np.where(on, column("pmin", grid.pmin), 0),
        pmax=np.where(on, column("pmax", grid.pmax), 0),
        costs=Costs(quadratic, slopes + added[:, None], intercepts * on[:, None]),
        flow_min=np.where(kept, grid.flow_min, -rating),
        flow_max=np.where(kept, grid.flow_max, rating),
        ratings=grid.ratings * np.where(np.isfinite(scale), scale, 0)[:, None],
    )


def problem_for(problem, row):
    """Default shortfall and penalty prices stay those of the case."""
    grid = problem.grid
    highest = grid.costs.marginal(grid.reachable_dispatch)[grid.pmax > grid.pmin].max()
    dispatch = isinstance(problem, skopf.RiskLimitingDispatch)
    name, price = ("shortfall_price", 2 * highest) if dispatch else ("penalty_price", 4 * highest)
    pinned = {name: price} if getattr(problem, name) is None else {}
    return clone(problem).set_params(grid=grid_for(grid, row), **pinned)


def power_flow(grid, injections):
    """Flows for balanced ``(..., n_buses)`` injections, from the grid's raw data."""
    incidence = np.eye(grid.n_buses)[grid.from_bus] - np.eye(grid.n_buses)[grid.to_bus]
    weighted = incidence / grid.reactance[:, None]
    shifted = grid.shift / grid.reactance
    ptdf = weighted @ np.linalg.pinv(incidence.T @ weighted, 1e-10)
    return (injections + shifted @ incidence) @ ptdf.T - shifted
