import copy
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

import skopf
from tests.grids import random_grid


@pytest.fixture
def grid():
    return skopf.load_grid("case5_pjm")


def test_a_grid_and_its_copies_are_immutable_and_equal(grid):
    for twin in (grid, pickle.loads(pickle.dumps(grid)), copy.deepcopy(grid)):
        assert twin == grid and hash(twin) == hash(grid)
        with pytest.raises(FrozenInstanceError):
            twin.load = np.zeros(5)
        for array in (twin.load, twin.bus_ids, twin.costs.slopes):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 1
    assert repr(grid) == "Grid('pglib_opf_case5_pjm', 5 buses, 5 generators, 6 branches)"


def test_copies_with_other_generators_or_limits(grid):
    other = grid.with_generators([5, 2], costs=[10, 20], pmax=[np.inf, 50], names=["a", "a"])
    assert other.generator_names == ("a", "a (2)") and other.generator_bus.tolist() == [4, 1]
    assert other.costs(np.array([2.0, 3.0])).tolist() == [20, 60]
    limited = grid.with_line_limits([30, 0, np.inf, 30, 30, 30])
    assert limited.flow_min[:3].tolist() == [-30, -np.inf, -np.inf]
    assert grid.n_generators == 5 and grid != limited and grid != other


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"pmin": 1e4}, "G1 has pmin > pmax"),
        ({"load": [0, np.nan, 0, 0, 0]}, "load of bus 2 is nan"),
        ({"load": [1, 2]}, "one per bus"),
        ({"bus_ids": [1, 2, 2, 4, 5]}, "Bus 2 appears 2 times"),
        ({"generator_bus": [0, 0, 0, 0, 9]}, "bus positions"),
        ({"costs": [[2, 0, 0, 3, -0.1, 10, 0]] * 5}, "G1 is concave"),
        ({"costs": [[1, 0, 0, 3, 0, 0, 10, 500, 20, 600]] * 5}, "G1 is concave"),
        ({"flow_min": 1e4}, "no flow can meet"),
        ({"reactance": 0, "shift": 0.1}, "phase shift but no reactance"),
    ],
)
def test_bad_data_is_named(grid, change, cause):
    with pytest.raises(ValueError, match=cause):
        replace(grid, **change)


def test_bad_copies_are_named(grid):
    with pytest.raises(ValueError, match="no bus 99"):
        grid.with_generators([99], costs=1)
    with pytest.raises(ValueError, match="negative"):
        grid.with_line_limits(-1)


@pytest.mark.parametrize("seed", range(8))
def test_zero_reactance_is_the_limit_of_small_reactance(seed):
    grid, rng = random_grid(seed, 12), np.random.default_rng(seed)
    tie = (rng.random(grid.n_branches) < 0.5) & (grid.shift == 0)
    injections = rng.normal(0, 50, (3, 12))
    flows = [
        replace(grid, reactance=np.where(tie, x, grid.reactance)).network.flows(injections)
        for x in (0, 1e-10)
    ]
    np.testing.assert_allclose(*flows, atol=1e-3)


def test_reactances_that_cancel_are_refused(grid):
    pair = {"from_bus": [0, 0], "to_bus": [1, 1], "reactance": [1, -1], "branch_names": ()}
    with pytest.raises(ValueError, match="cancel"):
        replace(grid, **pair, shift=0, flow_min=-1, flow_max=1).network.flows(np.zeros((1, 5)))
