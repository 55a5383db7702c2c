"""Small random days with unit commitment, and their comparison with the plain MILP.

``python -m tests.scheduling.committed_days 0 300`` compares more of them than the tests do.
"""

import sys
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pytest

import skopf
from tests.grids import one_bus, random_grid
from tests.scheduling.plain_commitment import PlainCommitment

# Warnings of what these days have on purpose.
EXPECTED = r"For \d+ (generator|renewable)|The generators' minimum outputs"
RULES = ("min_up", "min_down", "shutdown_cost", "startup_ramp", "shutdown_ramp", "initial")


@dataclass(frozen=True)
class Day:
    """The arguments of ``schedule`` and of ``Commitment``, as arrays by generator."""

    problem: Any
    X: pd.DataFrame
    scenarios: np.ndarray
    hours: float
    storage: list
    links: list
    ramp: np.ndarray
    ramp_down: np.ndarray
    band: np.ndarray  # The lowest and the highest MW before the first period, or NaN.
    min_up: np.ndarray
    min_down: np.ndarray
    startup_cost: list  # Steps.
    shutdown_cost: np.ndarray
    startup_ramp: np.ndarray
    shutdown_ramp: np.ndarray
    must_run: list
    initial: np.ndarray

    @property
    def fixed(self):
        """The status cells, by period and generator."""
        labels = [f"status_{name}" for name in self.problem.grid.generator_names]
        return self.X.reindex(columns=labels).to_numpy(float)

    def commitment(self):
        names = self.problem.grid.generator_names
        costs = [steps if len(steps) > 1 else steps[0][1] for steps in self.startup_cost]
        rules = {rule: getattr(self, rule) for rule in RULES}
        return skopf.Commitment(
            startup_cost=dict(zip(names, costs, strict=True)), must_run=self.must_run, **rules
        )

    def schedule(self, estimator=None, **changes):
        options = {name: getattr(self, name) for name in ("storage", "links", "ramp", "ramp_down")}
        options |= {"initial": self.band[0], "commitment": self.commitment(), "tol": 0}
        model = estimator or skopf.SAASolver(self.problem, n_jobs=1)
        model.fit(self.X.iloc[:, : self.scenarios.shape[-1]])
        return skopf.schedule(model, self.X, scenarios=self.scenarios, **options | changes)

    def with_all(self, **values):
        """The same day with one value for all units, in each of these arrays."""
        return replace(self, **{k: np.full_like(getattr(self, k), x) for k, x in values.items()})

    def __getitem__(self, periods):
        return replace(self, X=self.X[periods], scenarios=self.scenarios[periods])

    def hours_in_status(self, status):
        """The hours on, or if negative off, before each period and after the last."""
        signs = 2 * np.asarray(status) - 1
        rows = [np.where(np.isnan(self.initial), np.inf * signs[0], self.initial)]
        for sign in signs:
            rows.append(sign * (self.hours + np.maximum(sign * rows[-1], 0)))
        return np.array(rows)

    def cost_of_changes(self, status):
        """The $ of the starts and stops, counted one by one."""
        status, total = np.asarray(status), 0.0
        for (t, unit), hours in np.ndenumerate(self.hours_in_status(status)[:-1]):
            steps = self.startup_cost[unit]
            if status[t, unit] and hours < 0:
                total += max([steps[0][1], *(cost for off, cost in steps if off <= -hours)])
            elif not status[t, unit] and hours > 0:
                total += self.shutdown_cost[unit]
        return total


def random_day(seed, n_scenarios=None, tight=False, quadratic=False):
    """A ``tight`` day has so many fixed statuses and low ramps that its rules often conflict."""
    rng = np.random.default_rng([seed, 19])
    g, n = (2, 3) if quadratic else (int(rng.integers(2, 6)), int(rng.integers(3, 7)))
    hours = float(rng.choice([0.25, 0.5, 1, 1, 2]))

    def some(share, values, default):
        return np.where(rng.random(g) < share, values, default)

    grid = _grid(rng, seed, g, quadratic, 1 if tight else int(rng.integers(1, 6)))
    problem, names = _problem(rng, grid, seed), np.array(grid.generator_names)
    grid = problem.grid
    X, scenarios = _rows(rng, grid, n, n_scenarios or int(rng.choice([1, 3, 5])), tight)
    X.index = pd.date_range("2030-01-13", periods=n, freq=pd.Timedelta(hours=hours))

    def times():  # Some are whole periods, and some are rounded up.
        return hours * rng.choice([0.5, 1, 1.5, 2, 2.2, 3, 4, 9], g)

    def output(low, high):
        return np.maximum(grid.pmin + rng.uniform(low, high, g), 0)

    def steps():
        off = hours * np.sort(rng.choice([0, 1, 1.5, 2, 3, 5], rng.integers(1, 4), replace=False))
        costs = hours * np.cumsum(rng.choice([0, 60, 300], len(off)) * rng.random(len(off)))
        return list(zip(off.tolist(), costs.tolist(), strict=True))

    initial = some(0.7, some(0.85, times(), np.inf) * rng.choice([-1, 1], g), np.nan)
    before = some(0.6, np.minimum(some(0.85, output(0, 50), 0), grid.pmax), np.nan)
    before = np.where(initial < 0, 0 * before, before)
    ramp = some(0.6, rng.uniform(3 if tight else 10, 40, g) / hours, np.inf)
    must_run = (rng.random(g) < (0.25 if tight else 0.1)) | np.isinf(grid.pmax)
    if not tight:
        initial = np.where(must_run, np.abs(initial), initial)
        before = np.where((initial > 0) & (before == 0), np.nan, before)
        X = X.drop(columns=[f"status_{name}" for name in names[must_run]], errors="ignore")
    buses = rng.choice(grid.bus_ids, min(2, grid.n_buses), replace=False)
    home = grid.bus_ids[grid.generator_bus[0]]  # The plain model's stores are never cut off.
    store = skopf.Storage(home, power=20, energy=30 * hours, efficiency=0.85, cost=seed % 3)
    link = {"power": 25, "reverse_power": 10, "efficiency": 0.95, "cost": 1}
    return Day(
        problem,
        X,
        scenarios,
        hours,
        storage=[store] * (rng.random() < 0.3),
        links=[skopf.Link(*buses, **link)] if len(buses) > 1 and rng.random() < 0.3 else [],
        ramp=ramp,
        ramp_down=some(0.3, rng.uniform(5, 40, g) / hours, ramp),
        band=np.array([before, before]),
        min_up=some(0.6, times(), 0),
        min_down=some(0.6, times(), 0),
        startup_cost=[steps() for _ in range(g)],
        shutdown_cost=some(0.4, hours * rng.uniform(0, 200, g), 0),
        startup_ramp=some(0.5, output(-3 - 7 * tight, 40), np.inf),
        shutdown_ramp=some(0.5, output(-3 - 7 * tight, 40), np.inf),
        must_run=names[must_run].tolist(),
        initial=initial,
    )


def _grid(rng, seed, g, quadratic, n_buses):
    grid = random_grid(seed, n_buses) if n_buses > 1 else one_bus()
    pmin = rng.choice([0, -15, 1, 1, 1, 1], g) * 1.0
    pmin = np.where(pmin > 0, rng.uniform(10, 40, g), pmin)
    pmax = np.maximum(pmin, 0) + np.where(rng.random(g) < 0.1, 0, rng.uniform(25, 80, g))
    if rng.random() < 0.15 and seed % 3 < 2:  # A price for deployment could leave no least cost.
        pmax[0] = np.inf
    gencost = []
    for price, idle in zip(rng.uniform(10, 45, g), rng.choice([0, 80, 300], g), strict=True):
        linear = [2, 0, 0, 3, rng.uniform(0.05, 0.4) * quadratic, price, idle, 0, 0, 0]
        kink = rng.uniform(15, 60)
        kinked = [1, 0, 0, 3, 0, idle, kink, idle + kink * price, 150, idle + 210 * price]
        gencost.append(linear if quadratic or rng.random() < 0.5 else kinked)
    buses = rng.choice(grid.bus_ids, g)
    grid = grid.with_generators(buses, costs=gencost, pmin=pmin, pmax=pmax)
    share = rng.dirichlet(np.full(n_buses, 3))
    grid = replace(grid, load=0.7 * share * np.minimum(pmax, 80).sum().clip(min=30))
    if rng.random() < 0.35:
        plants = {"capacity": rng.uniform(20, 60, 2), "price": rng.choice([0, 0, 12, -8], 2)}
        grid = grid.with_renewables(rng.choice(grid.bus_ids, 2), **plants)
    if n_buses > 2 and rng.random() < 0.3:
        grid = grid.with_security("all", rating=1.25)
    return grid


def _problem(rng, grid, seed):
    g, options = grid.n_generators, {"surplus_price": rng.choice([0, 30, 150])}
    if rng.random() < 0.35:
        units = {name: rng.uniform(0.005, 0.08) for name in grid.generator_names[-2:]}
        lines = dict.fromkeys(grid.branch_names[: rng.integers(2)], 0.05)
        options["outages"] = skopf.Outages(units, lines)
    if rng.random() < 0.25:
        options["risk"] = skopf.CVaR(rng.choice([0.5, 0.9]), rng.choice([0.3, 1.0]))
    penalty = rng.uniform(150, 400, grid.n_buses)
    if seed % 3 == 0:
        return skopf.RiskLimitingDispatch(grid, shortfall_price=penalty, **options)
    if rng.random() < 0.8:
        options["reserve_price"] = rng.uniform(0, 8, g)
    if rng.random() < 0.5:
        options["down_reserve_price"] = rng.uniform(0, 8, g)
    if rng.random() < 0.5:
        options["max_reserve"] = rng.choice([0, 8, 20, np.inf], g)
    deployment = "cost" if seed % 3 == 1 else ["cost", 0, 25, 60][rng.integers(4)]
    return skopf.ReserveScheduling(
        grid, penalty_price=penalty, deployment_price=deployment, **options
    )


def _rows(rng, grid, n, k, tight):
    """Forecasts with conditions, and their scenarios. The load swings so that units come and go."""
    loads = rng.uniform(0.15, 1.25, (n, 1)) * grid.load
    drawn = loads[:, None] * (1 + 0.15 * rng.standard_normal((n, k, grid.n_buses)) * (k > 1))
    shares = rng.random((n, 1, grid.n_renewables))
    met = (shares + 0.2 * rng.standard_normal((n, k, grid.n_renewables)) * (k > 1)).clip(0, 1)
    labels = [*grid.bus_ids.astype(str), *(f"available_{name}" for name in grid.renewable_names)]
    X = pd.DataFrame(np.c_[loads, shares[:, 0] * grid.renewable_capacity], columns=labels)
    has_conditions, given = tight or rng.random() < 0.5, 0.25 if tight else 0.1
    for name, low, high in zip(grid.generator_names, grid.pmin, grid.pmax, strict=True):
        span = min(high - low, 80)
        columns = {
            "status": rng.choice([0, 1, np.nan], n, p=[given, given, 1 - 2 * given]),
            "pmin": low + span * rng.uniform(0, 0.4, n),
            "pmax": low + span * rng.uniform(0.5, 1, n),
            "price": rng.uniform(10, 45, n),
        }
        for kind, values in columns.items():
            if has_conditions and rng.random() < (0.7 if tight and kind == "status" else 0.3):
                X[f"{kind}_{name}"] = values
    if has_conditions and grid.n_branches and rng.random() < 0.5:
        X[f"rating_{grid.branch_names[0]}"] = rng.uniform(10, 50, n)
    return X, np.concatenate([drawn, met * grid.renewable_capacity], axis=-1)


def close(value):
    return pytest.approx(value, rel=1e-6, abs=1e-5)


def compare(day, **options):
    """The plain optimum, and the exact schedule that equals it. An impossible day has none."""
    optimum = PlainCommitment(day).solve()
    if np.isinf(optimum):
        with pytest.raises(ValueError, match=r"(?s)(?=.*\bG\d\b)(?=.*2030-01-1\d \d\d:\d\d)"):
            day.schedule(**options)
        return optimum, None
    exact = day.schedule(**options)
    costs = exact.cost, exact.lower_bound, -exact.score(day.scenarios)
    assert costs == close((optimum,) * 3), (costs, optimum)
    return optimum, exact


if __name__ == "__main__":
    from tests.conftest import pytest_configure

    pytest_configure()
    warnings.filterwarnings("ignore", EXPECTED)
    for seed in range(*map(int, sys.argv[1:3])):
        print(seed, compare(random_day(seed), time_limit=30)[0])
