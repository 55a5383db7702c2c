"""Random problems with security, outages, risk and conditions."""

from dataclasses import replace

import numpy as np
from sklearn.base import clone

import skopf
from skopf.grid.costs import Costs
from skopf.problems import formulate
from tests.grids import random_problem

RATINGS = ("A", "B", "C", 1.25, 0.9)


def failing_problem(seed, traits, n_buses=None):
    """``traits`` holds some of: secure, outages, risk, ties, degenerate, linear."""
    rng = np.random.default_rng([seed, 11])
    problem = random_problem(seed, "degenerate" in traits, n_buses or int(rng.integers(4, 9)))
    grid, m = problem.grid, problem.grid.n_branches
    normal = np.where(np.isfinite(grid.flow_max), grid.flow_max, 0)
    # Some branches lack a B or a C, and some have one but no A.
    higher = np.where(normal > 0, normal, 50)[:, None] * [1.2, 1.5] * (rng.random((m, 2)) < 0.8)
    grid = replace(grid, ratings=np.c_[normal, higher])
    if "ties" in traits:
        tie = rng.random(m) < 0.35
        grid = replace(grid, reactance=grid.reactance * ~tie, shift=0)
    if "linear" in traits:
        grid = replace(grid, costs=Costs(0 * grid.costs.quadratic, *grid.costs.arrays[1:]))
    grid = grid.with_security("all" if "secure" in traits else (), rating=RATINGS[seed % 5])
    problem.set_params(grid=grid)
    if "outages" in traits:
        bridges = grid.with_security().skipped_outages[:2]
        branches = sorted({*bridges, *rng.choice(grid.branch_names, 3).tolist()})
        units = sorted(set(rng.choice(grid.generator_names, 3).tolist()))
        chances = ({name: rng.uniform(0.001, 0.1) for name in some} for some in (units, branches))
        problem.set_params(outages=skopf.Outages(*chances))
    if "risk" in traits:
        problem.set_params(risk=skopf.CVaR((0.5, 0.8, 0.97)[seed % 3], min(rng.uniform(0, 1.4), 1)))
    if seed % 4 == 3:
        problem.set_params(down_reserve_price=rng.uniform(0, 3, grid.n_generators))
    return problem


def with_conditions(problem, seed):
    """A row of conditions, and the same problem on a copy of the grid with those values."""
    grid, case, rng = problem.grid, formulate(problem), np.random.default_rng([seed, 12])
    off, price, rating = seed % 2, rng.uniform(10, 40), rng.uniform(15, 40, 2)
    units, lines = grid.generator_names, grid.branch_names
    row = {f"price_{units[0]}": price, f"status_{units[-1]}": 1 - off}
    row |= {f"rating_{lines[0]}": rating[0], f"rating_{lines[-1]}": rating[1]}

    on = np.r_[np.ones(grid.n_generators - 1), 1 - off]
    quadratic, slopes, intercepts = map(np.copy, grid.costs.arrays)
    slopes[0] += price - grid.energy_price[0]
    low, high, ratings = map(np.copy, (grid.flow_min, grid.flow_max, grid.ratings))
    ratings[[0, -1]] *= (rating / high[[0, -1]])[:, None]
    low[[0, -1]], high[[0, -1]] = -rating, rating
    copy = replace(
        grid, pmin=grid.pmin * on, pmax=np.where(on, grid.pmax, 0), flow_min=low, flow_max=high,
        costs=Costs(quadratic, slopes, intercepts * on[:, None]), ratings=ratings,
    )  # fmt: skip
    penalty = "penalty_price" if case.reserves else "shortfall_price"
    return row, clone(problem).set_params(grid=copy, **{penalty: case.shortfall_price})


def small_grid(ends, limits, load, units=(0,), costs=20, pmax=500):
    """Equal reactances, and buses numbered from 1."""
    first, second = np.array(ends).T - 1
    return skopf.Grid(
        bus_ids=1 + np.arange(len(load)), load=load, fixed_load=0, generator_bus=units, pmin=0,
        pmax=pmax, costs=costs, from_bus=first, to_bus=second, reactance=1e-3, shift=0,
        flow_min=-np.array(limits, float), flow_max=limits,
    )  # fmt: skip
