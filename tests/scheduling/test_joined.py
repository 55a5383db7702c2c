"""Piecewise-linear programs under joining rows, against a plain cvxpy model."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import skopf
from skopf.first_stage.margins.curves import walls
from skopf.problems import formulate
from skopf.problems.components.coupling import Component, Coupling
from skopf.solvers.lp import joined, piecewise, segments
from skopf.solvers.lp.piecewise import Curves, PiecewiseLP
from skopf.solvers.lp.started import StartedForm, StartedProgram
from tests.first_stage.test_piecewise import plain_model, random_programs
from tests.grids import one_bus


class Steps(Component):
    def add_to(self, coupling, injections):
        own = coupling.decisions
        coupling.add_rows([(1, own[1:]), (-1, own[:-1])], -0.3, 0.2)


@pytest.mark.parametrize("seed", range(8))
def test_the_joint_optimum(seed, monkeypatch):
    monkeypatch.setattr(segments, "_MOST_COPIES", (1, 4)[seed // 4])
    matrix, curves, terms, offsets = random_programs(seed, 3)
    lp, grid = PiecewiseLP(matrix, curves), one_bus().with_generators([1] * terms.shape[2], costs=1)
    if seed % 3 == 0:  # The kernel gives up.
        monkeypatch.setattr(piecewise, "solve_programs", lambda *arrays: arrays[-1].fill(-1))
    first_columns = sparse.eye_array(terms.shape[2], matrix.shape[1], format="csr")
    groups = [joined.Programs(lp, terms[t], offsets[t], t, first_columns) for t in ([0, 2], [1])]
    ((first, last), _), ((middle,), _) = joined.solve_joined(
        groups, Coupling(formulate(skopf.RiskLimitingDispatch(grid)), 3, [Steps()])
    )

    x, models = zip(
        *(plain_model(matrix, curves, terms[t], offsets[t]) for t in range(3)), strict=True
    )
    steps = cp.diff(cp.vstack(x), axis=0)[:, :-1]
    whole = sum(models) + cp.Problem(cp.Minimize(0), [steps >= -0.3, steps <= 0.2])
    optimum = whole.solve("HIGHS")
    x[0].value, x[1].value, x[2].value = first, middle, last
    assert whole.objective.value == pytest.approx(optimum, abs=1e-6)
    assert max(limit.violation().max() for limit in whole.constraints) < 1e-7


@pytest.mark.parametrize("seed", range(0, 8, 2))
def test_the_separate_optima_leave_no_pivot_to_make(seed):
    matrix, curves, terms, offsets = random_programs(seed, 3)
    program, lp = PiecewiseLP(matrix, curves), StartedProgram()
    optima, tied = program.solve(terms, offsets), np.zeros(matrix.shape[1], bool)
    form = StartedForm(program, terms, offsets, optima, tied, reach=seed)
    form.add_to(lp)
    lp.start_from(*form.statuses())
    lp.solve()
    assert lp._highs.getInfo().simplex_iteration_count == 0
    assert form.found(lp.solution()[0]) == pytest.approx(optima.columns, abs=1e-7)


def test_a_row_and_a_segment_that_were_left_out_come_back():
    """A ramp holds back a unit. The second is limited by a row, and the third is far too dear."""
    columns = Curves(np.tile([0.0, 100.0], (3, 1)), np.array([[1.0], [2.0], [50.0]]))
    lp = PiecewiseLP(
        np.array([[1.0, 1, 1], [0, 1, 0]]), [columns, walls(1, 99, 99), walls(1, 0, 99)]
    )
    case = formulate(skopf.RiskLimitingDispatch(one_bus().with_generators([1], costs=1)))
    offsets, first = np.array([[0.0, 7.0], [10.0, 7.0]]), sparse.eye_array(1, 3, format="csr")
    group = joined.Programs(lp, np.zeros((2, 3, 0)), offsets, np.arange(2), first)
    (found,) = joined.solve_joined([group], Coupling(case, 2, [Steps()]))
    assert found.columns == pytest.approx(np.array([[0, 0, 0], [0.2, 7, 2.8]]))
