"""The margin LP: its gradient, and the lines that it was not told to watch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skopf
from skopf.first_stage.margins.clearing import Clearing
from skopf.first_stage.margins.layout import Layout
from skopf.inputs.condition_columns import conditions_for
from skopf.problems import formulate
from tests.grids import ANY_PRICES, random_problem
from tests.inputs.rows import loads_of, random_rows

pytestmark = ANY_PRICES

N_ROWS = 4


def prepare(seed, watched, degenerate=False):
    """A function that clears some rows, and margins for all. ``watched`` is a share of sides."""
    problem, rng = random_problem(seed, degenerate), np.random.default_rng(seed)
    problem.set_params(outages=skopf.Outages(generators=0.02) if seed > 8 else None)
    case, grid = formulate(problem), problem.grid
    X = random_rows(grid, N_ROWS, seed, ["status", "rating"] + ["price", "pmax"] * (not degenerate))
    loads, conditions = loads_of(grid, X), conditions_for(X, grid, N_ROWS)
    layout = Layout.measure(case, loads, rng.normal(0.2, 2, (50, grid.n_buses)))
    sides = np.flatnonzero(rng.random(2 * grid.n_branches) < watched)
    clearing = Clearing(case, layout.watching(sides), priced=True)
    lp = clearing.program(case.under(conditions))

    def clear(margins, which=slice(None)):
        rows = case.under(conditions[which])
        references = lp.references(rows, loads[which])
        return clearing.clear(rows, loads[which], references, margins[which])

    return clear, rng.normal(0, 2, (N_ROWS, lp.n_margins))


@pytest.mark.parametrize("watched", [0.3, 1])
@pytest.mark.parametrize("seed", range(4, 12))
def test_the_gradient_matches_finite_differences(seed, watched):
    clear, margins = prepare(seed, watched)
    cleared, rng = clear(margins), np.random.default_rng(0)
    slopes = rng.standard_normal(cleared.decisions.shape)
    step = 1e-5 * rng.standard_normal(margins.shape)
    change = (clear(margins + step).decisions - clear(margins - step).decisions) / 2
    expected = (change * slopes).sum(axis=1)
    assert_allclose((cleared.pull_back(slopes) * step).sum(axis=1), expected, 1e-4, 1e-9)


@pytest.mark.parametrize("watched", [0, 0.5])
@pytest.mark.parametrize("seed", range(4, 12))
def test_a_row_does_not_depend_on_the_others_even_with_ties(seed, watched):
    clear, margins = prepare(seed, watched, degenerate=True)
    margins = margins.round()
    together = clear(margins).decisions
    assert_allclose(clear(margins, [3, 2, 1, 0]).decisions[::-1], together, atol=1e-7)
    for row in range(N_ROWS):
        assert_allclose(clear(margins, [row]).decisions[0], together[row], atol=1e-7)


def test_those_grids_do_overload_unwatched_lines():
    prepared = (prepare(seed, 0.3) for seed in range(6))
    assert sum(bool(clear(margins).own) for clear, margins in prepared) >= 3
