"""The piecewise-linear simplex, against HiGHS and a plain cvxpy model."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skopf.first_stage.margins.curves import ceilings, curves_of
from skopf.solvers.lp import piecewise
from skopf.solvers.lp.piecewise import Curves, PiecewiseLP


def random_programs(seed, n=4):
    """Odd seeds have whole numbers, so that ties abound. Zero is always feasible."""
    rng = np.random.default_rng(seed)
    n_rows, n_columns = rng.integers(2, 9, 2)

    def draw(*shape):
        values = 3 * rng.standard_normal(shape)
        return values.round() if seed % 2 else values

    matrix = draw(n_rows, n_columns) * (rng.random((n_rows, n_columns)) < 0.7)
    inner = np.sort(draw(n_columns, 2))
    columns = Curves(np.pad(inner, ((0, 0), (1, 1)), constant_values=(-50, 50)), draw(n_columns, 3))
    columns.slopes.sort()
    slopes = np.sort(draw(n_rows - 1, 4))
    slopes[:, 0], slopes[:, -1] = -abs(slopes[:, 0]) - 1, abs(slopes[:, -1]) + 1
    curves = [columns, ceilings(1), curves_of(np.sort(draw(n_rows - 1, 3)), slopes)]
    k = n_columns - 1
    terms = np.stack([-abs(draw(n, k)), abs(draw(n, k)), draw(n, k)], axis=1)
    offsets = draw(n, n_rows)
    offsets[:, 0] = abs(offsets[:, 0])
    return matrix, curves, terms, offsets


def plain_model(matrix, curves, terms, offsets):
    x, k = cp.Variable(matrix.shape[1]), terms.shape[1]
    values = cp.hstack([x, matrix @ x - offsets])
    cost, limits = terms[2] @ x[:k], [x[:k] >= terms[0], x[:k] <= terms[1]]
    each = [curve for part in curves for curve in zip(*part, strict=True)]
    for value, (points, slopes) in zip(values, each, strict=True):
        cost += slopes[0] * value
        if len(slopes) > 1:
            cost += np.diff(slopes) @ cp.pos(value - points[1:-1])
        limits += [sign * (value - end) <= 0 for sign, end in ((-1, points[0]), (1, points[-1]))
                   if np.isfinite(end)]  # fmt: skip
    return x, cp.Problem(cp.Minimize(cost), limits)


@pytest.mark.parametrize("seed", range(8))
def test_three_solvers_agree(seed):
    matrix, curves, terms, offsets = random_programs(seed, 2)
    lp = PiecewiseLP(matrix, curves)
    found = lp.solve(terms, offsets)
    assert (found.sizes >= 0).all()
    assert_allclose(found.rows, found.columns @ matrix.T, atol=1e-8)
    for k in range(2):
        x, model = plain_model(matrix, curves, terms[k], offsets[k])
        optimum = model.solve("HIGHS")
        values, prices = lp.solve_with_highs(terms[k], offsets[k])
        for columns in (found.columns[k], values[: x.size]):
            x.value = columns
            assert model.objective.value == pytest.approx(optimum, abs=1e-6)
            assert max(limit.violation().max() for limit in model.constraints) < 1e-7
        if seed % 2 == 0:
            assert_allclose(found.prices[k], prices, atol=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_a_program_does_not_depend_on_the_others(seed):
    matrix, curves, terms, offsets = random_programs(seed)
    lp = PiecewiseLP(matrix, curves)
    together = lp.solve(terms, offsets)
    assert (together.sizes >= 0).all()
    for k in range(len(terms)):
        assert_array_equal(lp.solve(terms[[k]], offsets[[k]]).columns[0], together.columns[k])


@pytest.mark.parametrize("seed", range(10))
def test_skipping_zeros_changes_no_optimum(seed, monkeypatch):
    matrix, curves, terms, offsets = random_programs(2 * seed)
    matrix = matrix * (np.random.default_rng(seed).random(matrix.shape) < 0.6)
    monkeypatch.setattr(piecewise, "_SHORTEST_GAP", 1)
    lp = PiecewiseLP(matrix, curves)
    found = lp.solve(terms, offsets)
    assert (found.sizes >= 0).all()
    assert_allclose(found.prices[0], lp.solve_with_highs(terms[0], offsets[0])[1], atol=1e-6)
