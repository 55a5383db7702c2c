"""The day of `benchmarks.day` as PyPSA's stochastic optimisation, against skopf on the same loads.

    python -m benchmarks.day_pypsa SCENARIOS [simplex | ipm]

PyPSA shares only capacities among its scenarios, so dispatch, reserves and ramps are added to its
model as variables and constraints. Times are in CPU seconds.
"""

import logging
import sys
from time import process_time

import numpy as np
import pandas as pd
import xarray as xr

import skopf
from benchmarks.common import peak_gigabytes, record
from benchmarks.day import CASES, RAMP_SHARE, hours_of
from benchmarks.in_pypsa import stochastic_network
from skopf.problems import formulate


def pypsa_cost(problem, loads: np.ndarray, ramp: np.ndarray, solver: str) -> float | None:
    grid, able = problem.grid, problem.grid.pmax > 0
    n = stochastic_network(problem, loads, p_nom=grid.pmax[able])  # Free here: dispatch pays.
    units = pd.Index(np.array(grid.generator_names)[able], name="name")

    def by_unit(values):
        return xr.DataArray(values[able], [units])

    model = n.optimize.create_model(include_objective_constant=False)
    dispatch, up, down = (
        model.add_variables(lower=0, coords=[n.snapshots, units], name=name)
        for name in ("dispatch", "up", "down")
    )
    low, high, output = dispatch - down, dispatch + up, model["Generator-p"].sel(name=units)
    model.add_constraints(low >= by_unit(grid.pmin))
    model.add_constraints(high <= by_unit(grid.pmax))
    model.add_constraints(output - low >= 0)
    model.add_constraints(output - high <= 0)
    later = {"snapshot": slice(1, None)}
    model.add_constraints((high - low.roll(snapshot=1)).isel(later) <= by_unit(ramp))
    model.add_constraints((high.roll(snapshot=1) - low).isel(later) <= by_unit(ramp))
    held = by_unit(formulate(problem).reserves[0].price) * (up + down)
    first_stage = (by_unit(grid.energy_price) * dispatch + held).sum()
    model.add_objective(model.objective.expression + first_stage, overwrite=True)
    options = {"solver": solver, "output_flag": False}
    _, condition = model.solve("highs", io_api="direct", **options)
    return model.objective.value if condition == "optimal" else None


def main(n_scenarios: str, solver: str = "simplex") -> None:
    logging.disable(logging.WARNING)
    grid = skopf.load_grid(CASES["118"])
    problem, X, ramp = skopf.ReserveScheduling(grid), hours_of(grid, 24, 1), RAMP_SHARE * grid.pmax
    loads = skopf.GaussianErrors().sample(X, int(n_scenarios), np.random.default_rng(0))
    exact = skopf.SAASolver(problem, n_jobs=1).fit(X)
    skopf.schedule(exact, X[:2], ramp, scenarios=loads[:2])  # Loads the kernel.
    figures = {}
    for name, solve in (
        ("skopf", lambda: skopf.schedule(exact, X, ramp, scenarios=loads).cost),
        ("pypsa", lambda: pypsa_cost(problem, loads, ramp, solver)),
    ):
        start = process_time()
        figures[name] = {"cost": solve(), "seconds": process_time() - start}
    if figures["pypsa"]["cost"] is not None:
        figures["difference"] = abs(figures["pypsa"]["cost"] / figures["skopf"]["cost"] - 1)
    record("day_pypsa", f"{n_scenarios} {solver}", {**figures, "peak_gigabytes": peak_gigabytes()})


if __name__ == "__main__":
    main(*sys.argv[1:])
