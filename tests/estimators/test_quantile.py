"""`QuantileMarginDispatch`, against closed forms and a plain power flow."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import skopf
from tests.grids import ANY_PRICES, one_bus, random_problem
from tests.inputs.rows import grid_for, loads_of, power_flow, problem_for, random_rows

Z = stats.norm.ppf


class Normal:
    """Independent errors in MW."""

    def __init__(self, std, mean=0.0):
        self.std, self.mean = std, mean

    def sample(self, forecasts, n_scenarios, rng):
        shape = len(forecasts), n_scenarios, forecasts.shape[1]
        return forecasts[:, None] + rng.normal(self.mean, self.std, shape)


def decide(problem, X, seen=None, **options):
    est = skopf.QuantileMarginDispatch(problem, n_jobs=1, **options)
    return est.fit(X if seen is None else seen).predict(X)


def two_buses(rating=None):
    """A cheap unit at the first bus and a dear one at the second: islands, without a rating."""
    joined = rating is not None
    return skopf.Grid(
        bus_ids=[1, 2], load=100, fixed_load=0, generator_bus=[0, 1], pmin=0, pmax=500,
        costs=[10, 30], from_bus=[0] * joined, to_bus=[1] * joined, reactance=1e-3, shift=0,
        flow_min=-(rating or 0), flow_max=rating or 0,
    )  # fmt: skip


def test_gaussian_quantiles_follow_the_forecast():
    X = np.array([[100.0], [300.0]])
    decisions = decide(skopf.ReserveScheduling(one_bus()), X, down_quantile=0.8)
    assert_allclose(decisions, X * [1, 0.05 * Z(0.975), 0.05 * Z(0.8)], rtol=0.02)
    decisions = decide(skopf.RiskLimitingDispatch(one_bus()), X, quantile=0.3)
    assert_allclose(decisions - X, X * 0.05 * Z(0.3), rtol=0.03)


@pytest.mark.parametrize("bias", [3, 20, -20])
def test_the_band_moves_with_a_bias(bias):
    problem = skopf.ReserveScheduling(one_bus())
    p, up, down = decide(problem, [[100.0]], uncertainty=Normal(5, bias))[0]
    low, high = 100 + bias + 5 * Z([0.025, 0.975])
    assert_allclose([p - down, p, p + up], [low, np.clip(100, low, high), high], atol=0.2)


@pytest.mark.parametrize(("dispatch", "expected"), [("low", [-1, 3, 0]), ("high", [2, 0, 3])])
def test_dispatch_at_an_end_of_the_band(dispatch, expected):
    ends = {"quantile": stats.norm.cdf(2), "down_quantile": stats.norm.cdf(1)}
    decision = decide(skopf.ReserveScheduling(one_bus()), [[100.0]], dispatch=dispatch, **ends)[0]
    assert_allclose(decision - [100, 0, 0], 5 * np.array(expected), atol=0.2)


def test_each_island_covers_its_own_error():
    decision = decide(skopf.ReserveScheduling(two_buses()), [[100.0, 300.0]])[0]
    assert_allclose(decision, [100, 300, *np.tile([5, 15], 2) * Z(0.975)], rtol=0.02)


@pytest.mark.parametrize("quantile", [0.9, 0.99])
def test_outages_count_in_the_quantile(quantile):
    grid = replace(one_bus().with_generators([1, 1], costs=[10, 20]), pmax=[40, 500])
    problem = skopf.ReserveScheduling(grid, outages=skopf.Outages(generators={"G1": 0.05}))
    decision = decide(problem, [[100.0]], quantile=quantile)[0]

    def missed(up):
        return 0.95 * stats.norm.sf(up, 0, 5) + 0.05 * stats.norm.sf(up, 40, 5) - (1 - quantile)

    # The cheap unit fails with its dispatch and its reserve, which together fill its 40 MW.
    p, up, _ = np.split(decision, 3)
    expected = [40, 100, optimize.brentq(missed, 0, 100)]
    assert_allclose([p[0] + up[0], p.sum(), up.sum()], expected, atol=0.2)


@pytest.mark.parametrize("seen", [None, [[100.0, 20.0]]], ids=["watched", "not watched"])
@pytest.mark.parametrize("load", [98.0, 150.0])
def test_a_line_keeps_a_quantile_of_its_own_error(load, seen):
    # Given the total, the second bus's error has a standard deviation of 4 / √2.
    options = {"quantile": 0.5, "line_quantile": 0.95, "uncertainty": Normal(4)}
    problem = skopf.RiskLimitingDispatch(two_buses(100))
    decision = decide(problem, np.array([[100.0, load]]), seen, **options)[0]
    assert decision[0] - 100 == pytest.approx(100 - Z(0.95) * 4 / 2**0.5, abs=0.15)


@pytest.mark.parametrize("seed", range(1, 20, 2))
def test_both_deployments_are_deliverable(seed):
    # With a large unit at each bus and a prohibitive penalty, no slack is ever worth its price.
    grid = random_problem(seed).grid
    prices = np.random.default_rng(seed).uniform(10, 40, grid.n_buses)
    grid = grid.with_generators(grid.bus_ids, costs=prices, pmin=-200, pmax=400)
    problem = skopf.ReserveScheduling(grid, penalty_price=1e4)
    X = random_rows(grid, 3, seed, ["price", "rating"])
    decisions = decide(problem, X, X[:1], uncertainty=Normal(1), line_quantile=0.5)
    same = grid.network.island[:, None] == grid.network.island
    size = same.sum(axis=1)
    for i, load in enumerate(loads_of(grid, X)):
        own, (p, up, down) = grid_for(grid, X.iloc[i]), np.split(decisions[i], 3)
        for output, z in ((p - down, Z(0.025)), (p, 0), (p + up, Z(0.975))):
            net = output - load - grid.fixed_load
            assert_allclose(same @ net, z * size**0.5, rtol=0.03, atol=1e-6)
            flows = power_flow(grid, net - same @ net / size)
            # The allowance is for the draws' noise in each bus's share of the error.
            assert (flows <= own.flow_max + 0.1).all() and (flows >= own.flow_min - 0.1).all()


@pytest.mark.parametrize("seed", range(8))
@ANY_PRICES
def test_a_row_costs_what_it_does_on_a_copy(seed):
    problem = random_problem(seed, degenerate=True)
    X = random_rows(problem.grid, 1, seed, ["status", "price", "rating"])
    copy, loads = problem_for(problem, X.iloc[0]), loads_of(problem.grid, X)
    y = loads[None] * np.linspace(0.9, 1.1, 5)[:, None]
    both = np.vstack([decide(problem, X), decide(copy, loads)])
    assert_allclose(*skopf.out_of_sample_cost(copy, both, np.vstack([y, y])), rtol=1e-6)


def test_a_down_quantile_needs_reserves():
    with pytest.raises(ValueError, match="down_quantile needs a problem with reserves"):
        decide(skopf.RiskLimitingDispatch(one_bus()), [[100.0]], down_quantile=0.9)
