"""Consecutive periods under a `Coupling`, in one master."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from skopf._typing import Array
from skopf.exceptions import SolverError
from skopf.problems import Formulation
from skopf.problems.coupling import Coupling
from skopf.solvers.cuts import SampleCuts
from skopf.solvers.deterministic import KnownLoad, solve_known_loads
from skopf.solvers.lp import LinearProgram
from skopf.solvers.lshaped import EXACT, MAX_ITERATIONS, JointLShaped
from skopf.solvers.master import Master
from skopf.solvers.solution import Solution


def solve_day(periods: Sequence[SampleCuts], coupling: Coupling) -> Solution:
    """The exact optimum, with its cost summed over the periods, and a decision for each."""
    formulations = [period.formulation for period in periods]
    means = np.array([period.mean for period in periods])
    bound, start = solve_known_day(formulations, means, coupling)
    bound = -np.inf if formulations[0].outages else bound
    method = JointLShaped(periods, start, bound, partial(_link, coupling))
    if not method.improve(EXACT, False, MAX_ITERATIONS):
        raise SolverError(
            f"The schedule did not converge in {MAX_ITERATIONS} iterations. Try fewer periods."
        )
    found = method.solve()
    return Solution(found.decision.reshape(start.shape), found.cost, found.lower_bound)


def solve_known_day(
    formulations: Sequence[Formulation],
    loads: Array,
    coupling: Coupling,
    reserves: Array | None = None,
) -> tuple[float, Array]:
    """A proven bound on the least cost for known loads, and the best decisions found.

    ``reserves`` is the MW of each reserve that each period must hold.
    """
    master = Master(formulations, n_parts=0)
    _link(coupling, master.lp, master.periods)
    periods = [
        KnownLoad(formulation, hold_reserves=reserves is not None, master=master, period=t)
        for t, formulation in enumerate(formulations)
    ]
    for period, margins in zip(periods, () if reserves is None else reserves, strict=False):
        period.require(list(margins))
    bound, decision = solve_known_loads(periods, loads)
    return bound, decision.reshape(len(periods), -1)


def _link(coupling: Coupling, lp: LinearProgram, decisions: Array) -> None:
    extra = lp.add_columns(np.zeros(coupling.bounds.shape[1]), *coupling.bounds)
    columns = np.r_[decisions.ravel(), extra]
    lp.add_rows([(coupling.matrix, columns)], coupling.lower, coupling.upper)
