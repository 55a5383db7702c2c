"""The sample-average problem, by the method that suits it."""

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.solvers.benders.lshaped import EXACT, MAX_ITERATIONS, LShaped
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.solution import Solution


def solve_sample(
    formulation: Formulation,
    sample: Sample,
    method: str = "auto",
    solver: str | None = None,
    *,
    start: Array | None = None,
    n_threads: int = 1,
) -> Solution:
    """``start``, a feasible decision, and ``n_threads`` serve the L-shaped method."""
    if method == "lshaped":
        return LShaped(formulation, sample, start, n_threads=n_threads).solve()
    if method == "auto" and solver is None:
        decomposed = LShaped(formulation, sample, start, n_threads=n_threads)
        # The extensive form's work grows with the sample, and so does the patience.
        size = len(sample.probabilities(formulation.outages))
        if decomposed.improve(EXACT, False, min(50 + 3 * size, MAX_ITERATIONS)):
            return decomposed.solve()
    from skopf.solvers.extensive import solve_extensive  # cvxpy is slow to import.

    return solve_extensive(formulation, sample, solver)
