"""Two buses, three units and a battery, with days in which state matters at midnight."""

import numpy as np
import pandas as pd

import skopf

GRID = skopf.Grid(
    bus_ids=[1, 2], load=[40, 100], fixed_load=0, generator_bus=[0, 1, 1], pmin=[40, 25, 5],
    pmax=[130, 80, 60], costs=[10, 25, 60], from_bus=[0], to_bus=[1], reactance=0.001, shift=0,
    flow_min=-80, flow_max=80, ramp=[25, 30, 60],
).with_renewables([1], capacity=60)  # fmt: skip
PROBLEM = skopf.ReserveScheduling(GRID, reserve_price=2, deployment_price="cost", penalty_price=400)
OPTIONS = {
    "storage": skopf.Storage(2, power=10, energy=40, cost=1),
    "commitment": skopf.Commitment(
        min_up=[8, 5, 1],
        min_down=[8, 5, 1],
        startup_cost={"G1": 900, "G2": [(1, 100), (7, 300)], "G3": 20},
        initial=[9, -6, -1],
    ),
    "tol": 0.05,
}


def tables(times, seed=0):
    """Forecasts, and actual values. The load peaks late, so that a unit starts before midnight."""
    rng, n = np.random.default_rng(seed), len(times)
    shape = 0.95 + 0.3 * np.cos(2 * np.pi * (np.arange(n) - 23) / 12) + rng.normal(0, 0.03, n)
    values = np.c_[np.outer(shape, GRID.load), rng.uniform(5, 40, n)]
    X = pd.DataFrame(values, times, [1, 2, "available_W1"])
    return X, X * rng.normal(1, 0.08, X.shape)


def hours(n, start="2030-05-01", **more):
    return pd.date_range(start, periods=n, **{"freq": "h", **more})


def methods(*names):
    X, y = tables(hours(100, "2030-01-01"), seed=9)
    known = {
        "exact": skopf.SAASolver(PROBLEM, n_scenarios=6, sampling="plain", random_state=0),
        "quantile": skopf.QuantileMarginDispatch(PROBLEM, quantile=0.9),
        "fixed": skopf.FixedMarginDispatch(PROBLEM, margin=0.1),
        "none": skopf.FixedMarginDispatch(PROBLEM),
    }
    return {name: known[name].fit(X, y) for name in names}
