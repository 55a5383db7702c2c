"""The benchmark problems."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import skopf


@dataclass(frozen=True)
class Benchmark:
    case: str
    make_problem: Callable
    n_test: int
    load_range: tuple[float, float] | None = None
    conditions: dict | None = None  # The arguments of `make_conditions`.
    correlation: float = 0.0  # Of the errors, between any two buses.

    @property
    def uncertainty(self):
        return skopf.GaussianErrors(correlation=self.correlation)

    def problem(self):
        return self.make_problem(skopf.load_grid(self.case))

    def forecasts(self, grid, n_samples: int, seed: int):
        rng = np.random.default_rng(seed)
        X = skopf.make_forecasts(grid, n_samples=n_samples, random_state=rng)
        if self.load_range:
            X = X * rng.uniform(*self.load_range, (n_samples, 1))
        if self.conditions is None:
            return X
        return skopf.make_conditions(grid, X, random_state=rng, **self.conditions)


def congested(grid):
    """The paper's setting: 30 MW lines, and one unbounded generator at each bus."""
    rng = np.random.default_rng(0)
    energy_price = rng.uniform(10, 30, grid.n_buses)
    grid = grid.with_line_limits(30).with_generators(grid.bus_ids, costs=energy_price)
    return skopf.RiskLimitingDispatch(grid, shortfall_price=rng.uniform(40, 80, grid.n_buses))


MARKET_PRICES = {
    "reserve_price": 2,
    "deployment_price": "cost",
    "penalty_price": 5000,
    "surplus_price": 0,
}


def market(grid):
    return skopf.ReserveScheduling(grid, **MARKET_PRICES)


def widened(grid):
    return grid.with_line_limits(1.5 * grid.flow_max)


def secure(grid, **options):
    return skopf.ReserveScheduling(widened(grid).with_security(), **options)


def with_conditions(case: str, make_problem=skopf.ReserveScheduling, **conditions) -> Benchmark:
    return Benchmark(f"pglib_opf_{case}", make_problem, 100, (0.7, 1.0), conditions)


TRIPS, RISK = {"outages": skopf.Outages(generators=0.002)}, {"risk": skopf.CVaR()}
BENCHMARKS = {
    "rld118": Benchmark("pglib_opf_case118_ieee", skopf.RiskLimitingDispatch, 100),
    "reserve118": Benchmark("pglib_opf_case118_ieee", skopf.ReserveScheduling, 100),
    "congested118": Benchmark("pglib_opf_case118_ieee", congested, 100),
    "daily118": Benchmark("pglib_opf_case118_ieee", skopf.ReserveScheduling, 100, (0.6, 1.1)),
    "reserve300": Benchmark("pglib_opf_case300_ieee", skopf.ReserveScheduling, 50),
    "reserve1354": Benchmark("pglib_opf_case1354_pegase", skopf.ReserveScheduling, 20),
    "reserve9241": Benchmark("pglib_opf_case9241_pegase", skopf.ReserveScheduling, 2),
    "conditions118": with_conditions("case118_ieee"),
    "conditions162": with_conditions("case162_ieee_dtc"),
    "conditions300": with_conditions("case300_ieee"),
    "conditions1354": with_conditions("case1354_pegase"),
    # No default was tuned on these two.
    "market89": with_conditions("case89_pegase", market),
    "ratings179": with_conditions("case179_goc", rating_spread=0.1),
    "secure118": Benchmark("pglib_opf_case118_ieee", secure, 50),
    "trips118": Benchmark("pglib_opf_case118_ieee", partial(secure, **TRIPS), 50),
    "cvar118": Benchmark("pglib_opf_case118_ieee", partial(secure, **RISK), 50),
    "everything118": with_conditions("case118_ieee", partial(secure, **TRIPS, **RISK)),
    "secure1354": Benchmark(
        "pglib_opf_case1354_pegase", lambda grid: skopf.ReserveScheduling(grid.with_security()), 5
    ),
}


def swept(case: str, prices: str) -> Benchmark:
    if prices == "market":
        return Benchmark(f"pglib_opf_case{case}", market, 32, (0.6, 1.0), correlation=0.5)
    return Benchmark(f"pglib_opf_case{case}", skopf.ReserveScheduling, 32)


# This list was fixed before any tuning, and only the first half was tuned on.
SWEEP_TUNED = {
    "default": ("14_ieee", "162_ieee_dtc__api", "179_goc__api", "240_pserc", "300_ieee"),
    "market": ("24_ieee_rts__api", "57_ieee", "73_ieee_rts__api", "118_ieee", "588_sdet"),
}
SWEEP_HELD_OUT = {
    "default": ("30_ieee__api", "89_pegase", "200_activ__api", "500_goc__api", "793_goc"),
    "market": ("39_epri", "60_c__api", "118_ieee__api", "197_snem", "300_ieee__api"),
}
SWEEP = {
    f"{prices}:{case}": swept(case, prices)
    for half in (SWEEP_TUNED, SWEEP_HELD_OUT)
    for prices, cases in half.items()
    for case in cases
}
BENCHMARKS |= SWEEP
PAPER = ("rld118", "reserve118", "congested118")
SUITE = PAPER
