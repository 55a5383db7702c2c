"""The exact schedule of coupled periods, whose statuses are given."""

from collections.abc import Sequence

import numpy as np

from skopf._typing import Array
from skopf.exceptions import SolverError
from skopf.problems.components.coupling import Coupling
from skopf.problems.model import FirstStageModel
from skopf.solvers.benders.cuts import SampleCuts
from skopf.solvers.benders.lshaped import EXACT, MAX_ITERATIONS, JointLShaped, mean_load_optimum
from skopf.solvers.solution import Solution

# All were compared on days of 118 to 1,354 buses, where half or twice each is within a fifth.
# A period's cuts in one pass: as many as have these slopes in all, but no fewer than these. A pivot
# costs as much as all periods' cuts have slopes, so more of them save passes but no time.
_SLOPES, _FEWEST_GROUPS = 1000, 10
# With the fewest cuts, the master's solution lies where they are poor. Going only
# this share of the way saves a fifth of the passes.
_SHORT_STRIDE = 0.4
# Scenarios times buses in a period, from which a few scenarios are solved first, and how.
_LEAST_TO_THIN, _FEW_LOADS, _FEW_GROUPS = 100_000, 30, 4
_ROUGH_TOLERANCE, _ROUGH_ITERATIONS, _REACH_AFTER = 3e-3, 40, 0.3


def solve_day(
    periods: Sequence[SampleCuts],
    coupling: Coupling,
    tolerance: float,
    deadline: float,
    n_threads: int = 1,
) -> Solution:
    """The optimum, with its cost summed over the periods, and a decision for each.

    It stops within ``tolerance``, or after the pass in which the ``deadline`` comes. ``n_threads``
    share out the periods, and change no result.
    """
    model = FirstStageModel([period.formulation for period in periods], coupling)
    (bound, start), reach = mean_load_optimum(model, periods), 1.0
    n_loads, first = min(period.n_loads for period in periods), model.periods[0]
    if n_loads * first.grid.n_buses >= _LEAST_TO_THIN and n_loads >= 4 * _FEW_LOADS:
        start = _rough_day(model, periods, start, tolerance, deadline, n_threads)
        reach = _REACH_AFTER
    n_groups = max(_SLOPES // (1 + int(first.adjustable.sum())), _FEWEST_GROUPS)
    method = JointLShaped(
        model,
        periods,
        start,
        bound,
        reach=reach,
        n_groups=n_groups,
        stride=_SHORT_STRIDE if n_groups == _FEWEST_GROUPS else 1.0,
        n_threads=n_threads,
    )
    # Chords take their share of the gap.
    cost = method.start_cost
    chords = (cost - model.true_bound(cost)) / (abs(cost) or 1)
    if not method.improve(max(tolerance - 2 * chords, EXACT), False, MAX_ITERATIONS, deadline):
        raise SolverError(
            f"The schedule did not converge in {MAX_ITERATIONS} iterations. Try a larger tol."
        )
    found = method.solution()
    return Solution(found.decision.reshape(start.shape), found.cost, found.lower_bound)


def _rough_day(
    model: FirstStageModel,
    periods: Sequence[SampleCuts],
    start: Array,
    tolerance: float,
    deadline: float,
    n_threads: int,
) -> Array:
    """Take the long early steps on a few scenarios."""
    few = [period.thinned(period.n_loads // _FEW_LOADS) for period in periods]
    method = JointLShaped(
        model, few, start, n_groups=_FEW_GROUPS, stride=_SHORT_STRIDE, n_threads=n_threads
    )
    method.improve(max(tolerance, _ROUGH_TOLERANCE), False, _ROUGH_ITERATIONS, deadline)
    return np.reshape(method.best, start.shape)
