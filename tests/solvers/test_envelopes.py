"""The master's own simplex against HiGHS."""

import numpy as np
import pytest
from scipy import sparse

from skopf.exceptions import SolverError
from skopf.solvers.lp import envelopes
from skopf.solvers.lp.envelopes import EnvelopeProgram
from skopf.solvers.lp.highs import LinearProgram


def rounds_of_cuts(program, seed, n_columns, whole):
    """Add lines, move the box and delete rows. Yield each minimum and its solution's cost."""
    rng, n_envelopes = np.random.default_rng(seed), 1 + seed % 7 * 3

    def draw(*shape):
        return rng.integers(-1, 2, shape) * 1.0 if whole else rng.normal(size=shape)

    cost, slopes, heights, owners = draw(n_columns), np.zeros((0, n_columns)), [], []
    x, parts = program.add_columns(cost, -1.0, 1.0), program.add_envelopes(n_envelopes)
    limits = draw(3, n_columns) * (rng.random((3, n_columns)) < 0.5)
    program.add_rows([(sparse.csr_array(limits), x)], -np.inf, np.ones(3))
    for round_ in range(8):
        owner = np.tile(np.arange(n_envelopes), 1 + n_columns // 20)
        new, height = draw(len(owner), n_columns), draw(len(owner))
        new[rng.random(len(owner)) < 0.1] = 0
        program.add_lines(parts[owner], [(new, x)], height)
        slopes, heights, owners = np.r_[slopes, new], np.r_[heights, height], np.r_[owners, owner]
        lower, upper = -rng.integers(3, size=n_columns) * 1.0, rng.integers(3, size=n_columns) * 1.0
        program.set_column_bounds(x, lower, upper)
        minimum, point = program.solve(), program.solution()[0][x]
        assert (np.r_[lower - point, point - upper, limits @ point - 1] < 1e-6).all()
        tops = [(slopes @ point + heights)[owners == g].max() for g in range(n_envelopes)]
        yield minimum, cost @ point + sum(tops)
        if round_ % 3 == 2:
            program.delete_rows(3 + np.arange(2))
            slopes, heights, owners = slopes[2:], heights[2:], owners[2:]


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(("seed", "n_columns"), [*enumerate(range(1, 30)), (6, 130)])
def test_a_changing_program_has_the_minima_of_highs(seed, n_columns, whole):
    program = EnvelopeProgram(10.0)
    expected = [minimum for minimum, _ in rounds_of_cuts(LinearProgram(), seed, n_columns, whole)]
    bounds, costs = np.transpose(list(rounds_of_cuts(program, seed, n_columns, whole)))
    np.testing.assert_allclose([bounds, costs], [expected, expected], rtol=1e-7, atol=1e-7)
    assert program.n_fallbacks == 0


@pytest.mark.parametrize("claim", [envelopes.OPTIMAL, envelopes.OPTIMAL + 1])
def test_highs_steps_in_for_a_simplex_that_does_nothing(claim, monkeypatch):
    monkeypatch.setattr(envelopes, "optimise", lambda *_: claim)
    program = EnvelopeProgram(10.0)
    expected = list(rounds_of_cuts(LinearProgram(), 3, 10, False))
    np.testing.assert_allclose(list(rounds_of_cuts(program, 3, 10, False)), expected, atol=1e-7)
    assert program.n_fallbacks == 8


@pytest.mark.parametrize("corner", [3.0, 1e12])
@pytest.mark.parametrize("lower", [0.0, -np.inf])
def test_an_unlimited_column_has_no_minimum_until_a_line_stops_it(lower, corner):
    program = EnvelopeProgram(10.0)
    x, part = program.add_columns(np.ones(1), lower, np.inf), program.add_envelopes(1)
    program.add_lines(part, [(np.array([[-2.0]]), x)], np.zeros(1))
    assert program.solve(may_be_unbounded=True) == -np.inf
    with pytest.raises(SolverError, match="no minimum"):
        program.solve()
    program.add_lines(part, [(np.zeros((1, 1)), x)], np.array([-2 * corner]))
    assert program.solve() == pytest.approx(-corner)
    np.testing.assert_allclose(program.solution()[1], [0.5, 0.5])
