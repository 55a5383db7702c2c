"""A copy of an LP in which some columns must be whole, solved by HiGHS."""

from collections.abc import Callable
from time import monotonic
from typing import Any, NamedTuple

import highspy
import numpy as np

from skopf._typing import Array
from skopf.solvers.lp.highs import LinearProgram, OutOfMemoryError, run_in_thread

_Status = highspy.HighsModelStatus
_STOPS = (_Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit, _Status.kInterrupt)
# What a status may lack of being whole must not show in the gap. The larger is HiGHS's default.
_TOLERANCES = 1e-8, 1e-6


class Branching(NamedTuple):
    """What a search found, if anything, and what it proved."""

    whole: Array | None  # The values of the whole columns.
    bound: float


def solve_whole(
    lp: LinearProgram,
    columns: Array,
    constant: float,
    start: Array,
    gap: float,
    deadline: float,
    *,
    nodes: int = highspy.kHighsIInf,
    is_enough: Callable[[float], bool] | None = None,
) -> Branching:
    """Minimise ``constant`` plus the LP's objective to within a share ``gap``.

    ``start`` has feasible values of the ``columns``. The search also ends once its bound
    ``is_enough``.
    """
    highs: Any = highspy.Highs()
    options = {
        "output_flag": False,
        "threads": 1,  # So that the answer does not depend on the machine's cores.
        "mip_rel_gap": gap,
        "mip_abs_gap": 0.0,
        "mip_max_nodes": nodes,
        "mip_feasibility_tolerance": float(np.clip(gap / 10, *_TOLERANCES)),
        # These two look for a first solution, and are slow on dense rows.
        "mip_heuristic_run_feasibility_jump": False,
        "mip_find_analytic_centre": False,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)  # Older versions lack the last two, and do without.
    lp.copy_to(highs)
    flat = columns.ravel().astype(np.int32)
    highs.changeObjectiveOffset(constant)
    highs.changeColsIntegrality(len(flat), flat, np.ones(len(flat), np.uint8))
    highs.setSolution(len(flat), flat, start.ravel().astype(float))
    highs.setOptionValue("time_limit", max(deadline - monotonic(), 0.0))
    if is_enough:

        def stop_if_enough(event: Any) -> None:
            if is_enough(event.data_out.mip_dual_bound):
                event.interrupt()

        highs.cbMipInterrupt.subscribe(stop_if_enough)
    run_in_thread(highs)
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _Status.kMemoryLimit:
        raise OutOfMemoryError("HiGHS ran out of memory. Use fewer periods or scenarios.")
    # The caller has a solution, and loses nothing if HiGHS fails, or ends before it has a bound.
    if status not in _STOPS or not info.valid or info.mip_node_count < 0:
        return Branching(None, -np.inf)
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return Branching(None, info.mip_dual_bound)
    values = np.array(highs.getSolution().col_value)
    return Branching(values[columns].round(), info.mip_dual_bound)
