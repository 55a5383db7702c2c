"""An LP with columns held still, against SciPy on the whole of it."""

import numpy as np
import pytest
from scipy.optimize import linprog

from skopf.exceptions import SolverError
from skopf.solvers.lp.sifted import SiftedProgram


def packing(seed):
    """Dense rows, and pairs of columns that share a row, as dispatch and reserve do."""
    rng = np.random.default_rng(seed)
    matrix = np.vstack([np.hstack([np.eye(40)] * 2), rng.uniform(-0.3, 1, (8, 80))])
    start = np.r_[rng.integers(2, size=40), np.zeros(40)]
    limits = np.r_[np.ones(40), matrix[40:] @ start + 1]
    lp, cost = SiftedProgram(), rng.normal(size=80)
    columns = np.concatenate([lp.add_columns(part, 0.0, 1.0) for part in np.split(cost, 4)])
    lp.add_rows([(matrix, columns)], -np.inf, limits)
    lp.hold(columns[2:], start[2:])
    return lp, cost, matrix, limits


@pytest.mark.parametrize("seed", range(5))
def test_the_optimum_as_rows_and_bounds_change(seed):
    lp, cost, matrix, limits = packing(seed)
    best = linprog(cost, matrix, limits, bounds=(0, 1)).fun
    assert (lp.solve(), lp.proven_bound(0)) == pytest.approx((best, best))
    lp.delete_rows(np.array([3, 41, 47]))
    lp.set_column_bounds(np.arange(80), np.zeros(80), np.full(80, 0.7))
    lp.add_rows([(np.ones((1, 80)), np.arange(80))], -np.inf, 9.0)
    matrix = np.vstack([np.delete(matrix, [3, 41, 47], axis=0), np.ones(80)])
    limits = np.r_[np.delete(limits, [3, 41, 47]), 9]
    best = linprog(cost, matrix, limits, bounds=(0, 0.7)).fun
    assert (lp.solve(), lp.proven_bound(0)) == pytest.approx((best, best))
    assert (matrix @ lp.solution()[0] <= limits + 1e-7).all()


@pytest.mark.parametrize("seed", range(5))
def test_a_hasty_solve_is_feasible_and_its_bound_still_holds(seed):
    lp, cost, matrix, limits = packing(seed)
    lp.is_thorough, best = False, linprog(cost, matrix, limits, bounds=(0, 1)).fun
    assert lp.solve() > best + 1
    for _ in range(12):
        found = lp.solve()
        assert lp.proven_bound(0) <= best + 1e-9 <= found + 2e-9
        assert (matrix @ lp.solution()[0] <= limits + 1e-7).all()
    assert found == pytest.approx(best)


def test_a_broken_row_of_held_columns_is_not_overlooked():
    lp = SiftedProgram()
    columns = lp.add_columns(np.ones(2), 0.0, 1.0)
    lp.hold(columns[1:], 0.0)
    row = lp.add_rows([(np.ones((1, 1)), columns[1:])], 0.5, np.inf)
    assert lp.solve() == pytest.approx(0.5)
    lp.set_row_bounds(row, np.array([2.0]), np.array([np.inf]))
    with pytest.raises(SolverError, match="no optimum"):
        lp.solve()
