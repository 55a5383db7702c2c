"""A copy of an LP in which some columns must be whole, solved by HiGHS."""

from collections.abc import Callable
from time import monotonic
from typing import Any, NamedTuple

import highspy
import numpy as np

from skopf._typing import Array
from skopf.exceptions import SolverError
from skopf.solvers.lp.highs import LinearProgram, OutOfMemoryError, run_in_thread

_Status = highspy.HighsModelStatus
_STOPS = (_Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit, _Status.kInterrupt)
# What a status may lack of being whole must not show in the gap. The larger is HiGHS's default.
_TOLERANCES = 1e-8, 1e-6


class Branching(NamedTuple):
    """What a search found, if anything, and what it proved."""

    whole: Array | None  # The values of the whole columns.
    cost: float
    bound: float


def solve_whole(
    lp: LinearProgram,
    columns: Array,
    constant: float,
    start: Array,
    gap: float,
    *,
    deadline: float,
    watch: Callable[[float], None] | None = None,
    **options: Any,
) -> Branching:
    """Minimise ``constant`` plus the LP's objective to within a share ``gap``.

    ``start`` has feasible values of the ``columns``. ``watch`` hears of the bound as it rises.
    """
    highs: Any = highspy.Highs()
    options |= {"mip_rel_gap": gap, "mip_abs_gap": 0.0, "threads": 1}  # So that runs repeat.
    options["mip_feasibility_tolerance"] = float(np.clip(gap / 10, *_TOLERANCES))
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)  # Older versions lack some, and do without.
    lp.copy_to(highs)
    flat = columns.ravel().astype(np.int32)
    highs.changeObjectiveOffset(constant)
    highs.changeColsIntegrality(len(flat), flat, np.ones(len(flat), np.uint8))
    highs.setSolution(len(flat), flat, start.ravel().astype(float))
    highs.setOptionValue("time_limit", max(deadline - monotonic(), 0.0))
    if watch:
        highs.cbMipInterrupt.subscribe(lambda event: watch(event.data_out.mip_dual_bound))
    run_in_thread(highs)
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _Status.kMemoryLimit:
        raise OutOfMemoryError("HiGHS ran out of memory. Use fewer periods or scenarios.")
    if status not in _STOPS:
        raise SolverError(f"HiGHS could not commit the units: {highs.modelStatusToString(status)}.")
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return Branching(None, np.inf, info.mip_dual_bound)
    values = np.array(highs.getSolution().col_value)
    return Branching(values[columns].round(), info.objective_function_value, info.mip_dual_bound)
