"""A five-bus grid whose ids are out of order, and quick estimators for it."""

import numpy as np
import pandas as pd

import skopf

GRID = skopf.Grid(
    name="ring", bus_ids=[30, 12, 7, 45, 21], zones=["1", "1", "2", "2", "2"],
    load=[20, 140, 60, 5, 95], fixed_load=0, generator_bus=[0, 3], pmin=0, pmax=[260, 300],
    costs=[10, 30], from_bus=[0, 1, 2, 3, 4], to_bus=[1, 2, 3, 4, 0], reactance=1e-3, shift=0,
    flow_min=-130, flow_max=130,
)  # fmt: skip
X = skopf.make_forecasts(GRID, 24, random_state=0)
Y = X * (1 + 0.05 * np.random.default_rng(1).standard_normal(X.shape))
X.flags.writeable = Y.flags.writeable = False
SHUFFLE = [3, 0, 4, 1, 2]

_NETWORK = {"hidden_sizes": (8,), "n_steps": 4, "batch_size": 4, "random_state": 0}
_KINDS = {
    "network": (skopf.TwoStageDCOPFRegressor, _NETWORK),
    "affine": (skopf.AffinePolicyRegressor, _NETWORK),
    "lp": (skopf.AffinePolicyRegressor, {"first_stage": "lp", "n_scenarios": 6, "random_state": 0}),
    "saa": (skopf.SAASolver, {"n_scenarios": 8, "random_state": 0}),
    "margin": (skopf.FixedMarginDispatch, {"margin": 0.03}),
    "margins": (skopf.TwoStageDCOPFRegressor, {**_NETWORK, "architecture": "margins"}),
    "quantile": (skopf.QuantileMarginDispatch, {}),
}
KINDS = list(_KINDS)


def make(kind, problem=None, **params):
    cls, defaults = _KINDS[kind]
    return cls(problem or skopf.ReserveScheduling(GRID), **{"n_jobs": 1, **defaults, **params})


def frame(values, label=int, order=SHUFFLE):
    return pd.DataFrame(values, columns=[label(bus) for bus in GRID.bus_ids]).iloc[:, order]
