import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skopf
from benchmarks.plain_failures import PowerFlow, emergency_limits
from skopf.solvers.flows.overloads import broken_limits, worst_overloads
from tests.failures import failing_problem, small_grid


@pytest.fixture
def kite():
    """A triangle, and a fourth bus that hangs on it."""
    return small_grid([(1, 2), (2, 3), (1, 3), (3, 4)], [100, 100, 100, 50], [0, 30, 30, 20])


@pytest.mark.parametrize("traits", ["", "ties", "degenerate", "tiny"])
@pytest.mark.parametrize(("seed", "n_buses"), [(0, 6), (1, 9), (2, 45), (3, 60), (4, 45)])
def test_limits_are_those_of_the_rebuilt_grids(seed, n_buses, traits):
    grid, rng = failing_problem(seed, traits, n_buses).grid, np.random.default_rng(seed)
    if traits == "tiny":
        shrink = rng.choice([1, 1, 1e-4, 1e-7], grid.n_branches)
        grid = replace(grid, reactance=shrink * grid.reactance, shift=0)
    grid, whole = grid.with_security(rating=grid.emergency_rating), PowerFlow(grid)
    injections = rng.uniform(0, 15, (40, 1)) * rng.standard_normal((40, n_buses))
    injections -= injections @ np.linalg.pinv(whole.islands) @ whole.islands
    flows, (low, high) = injections @ whole.ptdf.T + whole.idle, emergency_limits(grid)
    excess = np.maximum(flows - grid.flow_max, grid.flow_min - flows)[None].repeat(2, axis=0)
    excess[1] = 0
    for outage, name in enumerate(grid.branch_names):
        rebuilt = PowerFlow(grid, outage)
        assert (name in grid.skipped_outages) == (len(rebuilt.islands) > len(whole.islands))
        assert (name in grid.skipped_outages) != (name in grid.secured_outages)
        if name in grid.secured_outages:
            left, after = rebuilt.branches, injections @ rebuilt.ptdf.T + rebuilt.idle
            rows = grid.limits.matrix(grid.limits.number(left, outage))
            assert_allclose((rows @ flows.T).T, after, atol=1e-5)
            worst = np.maximum(after - high[left], low[left] - after)
            excess[1][:, left] = np.maximum(excess[1][:, left], worst)
    assert_allclose(worst_overloads(grid, flows), excess.max(axis=(0, 2)), atol=1e-5)
    for rows in (slice(0, 1), slice(1, 4), slice(None)):
        branch, outage = grid.limits.split(broken_limits(grid, flows[rows]))
        for kind, found in enumerate((outage < 0, outage >= 0)):
            assert set(branch[found]) == set(np.flatnonzero(excess[kind, rows].max(axis=0) > 1e-7))


def test_a_low_emergency_rating_holds_on_a_line_that_no_outage_moves(kite):
    grid = replace(kite, reactance=[0, 1e-3, 1e-3, 1e-3]).with_security("1-2", rating=0.3)
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=100)
    cost = skopf.out_of_sample_cost(problem, [[20]], [[0, 0, 0, 20]])
    assert cost == pytest.approx(20 * 20 + 100 * 5)


def test_all_skips_what_would_split_the_grid(kite):
    grid = kite.with_security()
    assert (grid.secured_outages, grid.skipped_outages) == (("1-2", "2-3", "1-3"), ("3-4",))
    assert not kite.secured_outages and grid != kite
    assert pickle.loads(pickle.dumps(grid)) == grid
    assert grid.with_security(["1-3", "1-2", "1-3"]) == kite.with_security(["1-2", "1-3"])
    assert grid.with_security([]) == kite


def test_emergency_ratings_follow_new_limits(kite):
    ratings = [[100, 120, 150], [100, 0, 130], [100, 110, 0], [50, 0, 0]]
    grid = replace(kite, ratings=ratings)
    assert_allclose(grid.with_security(rating="B").emergency_max, [120, 100, 110, 50])
    secure = grid.with_security(rating="C").with_line_limits([200, 200, 0, 10])
    assert_allclose(secure.emergency_min, [-300, -260, -np.inf, -10])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outages": ["1-9"]}, "no branch '1-9'"),
        ({"outages": "2-1"}, "Did you mean '1-2'"),
        ({"outages": ["1-2", "3-4"]}, "branch 3-4 would split"),
        *(({"rating": bad}, "rating must be") for bad in ("D", 0, -1, np.nan, np.inf, True, None)),
    ],
)
def test_bad_input(kite, arguments, message):
    with pytest.raises(ValueError, match=message):
        kite.with_security(**arguments)


@pytest.mark.parametrize("outages", [None, 3, skopf.Outages(branches=0.01), {"1-2": 0.01}])
def test_outages_are_names(kite, outages):
    with pytest.raises(TypeError, match="branch names"):
        kite.with_security(outages)
