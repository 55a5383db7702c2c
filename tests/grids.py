"""Small grids for tests."""

import numpy as np
import pytest

import skopf

# For tests of the solvers at any prices, sensible or not.
ANY_PRICES = pytest.mark.filterwarnings(
    r"ignore:For \d+ (generator|renewable):skopf.exceptions.DataWarning"
)


def one_bus(load=100.0, costs=20.0, pmax=np.inf):
    return skopf.Grid(
        bus_ids=[1], load=load, fixed_load=0, generator_bus=[0], pmin=0, pmax=pmax, costs=costs,
        from_bus=[], to_bus=[], reactance=0, shift=0, flow_min=0, flow_max=0,
    )  # fmt: skip


def random_grid(seed, n_buses=None, degenerate=False, squares=True):
    """Islands, shifters, unrated and parallel lines, and all three kinds of cost curve.

    A degenerate grid has whole numbers and many equal values, so that ties abound.
    """
    rng = np.random.default_rng(seed)
    n = n_buses or int(rng.integers(2, 16))
    split = int(rng.integers(1, n)) if rng.random() < 0.3 else n
    edges = []
    for first, last in ((0, split), (split, n)):
        edges += [(rng.integers(first, bus), bus) for bus in range(first + 1, last)]
        if last - first > 1:
            edges += [
                rng.choice(np.arange(first, last), 2, False) for _ in range((last - first) // 2)
            ]
    ends, m, g = np.array(edges, dtype=int).reshape(-1, 2), len(edges), int(rng.integers(1, n + 3))

    def pick(low, high, size):
        return rng.choice([low, high], size) * 1.0 if degenerate else rng.uniform(low, high, size)

    rating = np.where(rng.random(m) < 0.2, np.inf, pick(20, 60, m))
    pmin = np.where(rng.random(g) < 0.3, pick(-10, 10, g), 0)
    span = np.where(rng.random(g) < 0.15, 0, pick(50, 150, g))
    span[0] = rng.choice([200, np.inf])
    gencost = []
    for price, kind in zip(pick(10, 40, g), rng.integers(3, size=g), strict=True):
        linear, quadratic = (
            [2, 0, 0, 2, price, 7, 0, 0, 0, 0],
            [2, 0, 0, 3, 0.05, price, 3, 0, 0, 0],
        )
        kinked = [1, 0, 0, 3, 0, 5, 30, 5 + 30 * price, 100, 5 + 135 * price]
        gencost.append([linear, quadratic if squares and not degenerate else linear, kinked][kind])
    return skopf.Grid(
        name=f"random{seed}",
        bus_ids=10 * rng.permutation(n) + 10,
        load=np.where(rng.random(n) < 0.2, -10, pick(20, 50, n)),
        fixed_load=np.where(rng.random(n) < 0.2, 2.0, 0),
        generator_bus=rng.integers(n, size=g),
        pmin=pmin,
        pmax=pmin + span,
        costs=gencost,
        from_bus=ends[:, 0],
        to_bus=ends[:, 1],
        reactance=pick(5e-4, 2e-3, m),
        shift=np.where(rng.random(m) < 0.15, pick(-0.01, 0.01, m), 0),
        flow_min=-rating * np.where(rng.random(m) < 0.2, 0.5, 1),
        flow_max=rating,
    )


def random_problem(seed, degenerate=False, n_buses=None):
    """Even seeds give dispatch, odd ones reserves; half of each have prices of their own.

    Those that deploy at cost have no squares, whose chords would keep costs from being exact.
    """
    grid = random_grid(seed, n_buses, degenerate, squares=seed % 4 < 3)
    rng = np.random.default_rng(seed + 1)
    n, g = grid.n_buses, grid.n_generators
    if seed % 4 < 2:
        return (skopf.RiskLimitingDispatch, skopf.ReserveScheduling)[seed % 2](grid)
    high, low = rng.choice([100.0, 200.0], n), rng.choice([0.0, 30.0], n)
    if not degenerate:
        high, low = high + rng.random(n), low * rng.random(n)
    if seed % 2 == 0:
        return skopf.RiskLimitingDispatch(grid, shortfall_price=high, surplus_price=low)
    return skopf.ReserveScheduling(
        grid,
        reserve_price=rng.choice([2.0, 5.0], g),
        penalty_price=high,
        surplus_price=low,
        deployment_price="cost",
        max_reserve=rng.choice([0.0, 15.0, 40.0], g),
    )


def random_loads(grid, shape, seed, whole=False):
    loads = grid.load + 10 * np.random.default_rng(seed).standard_normal((*shape, grid.n_buses))
    return loads.round(-1) if whole else loads


def random_decisions(formulation, n, seed, whole=False):
    """Feasible, and often on a bound."""
    raw = np.random.default_rng(seed).uniform(-30, 90, (n, formulation.n_decisions))
    return formulation.clip(raw.round(-1) if whole else raw)


def windy_problem(seed, degenerate=False):
    """A `random_problem` with renewables, some of which are paid and some subsidised."""
    problem, rng = random_problem(seed, degenerate), np.random.default_rng(seed + 2)
    n = int(rng.integers(1, 5))
    plants = {"capacity": rng.choice([40.0, 150.0], n), "price": rng.choice([0, 0, 12, -8], n)}
    buses = rng.choice(problem.grid.bus_ids, n)
    return problem.set_params(grid=problem.grid.with_renewables(buses, **plants))


def windy_loads(grid, shape, seed):
    shares = np.random.default_rng(seed + 1).uniform(-0.2, 1.2, (*shape, grid.n_renewables))
    available = shares.clip(0, 1) * grid.renewable_capacity
    return np.concatenate([random_loads(grid, shape, seed), available], axis=-1)
