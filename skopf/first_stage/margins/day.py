"""The margin LPs of consecutive periods, solved as one."""

from collections.abc import Sequence

import numpy as np

from skopf._typing import Array
from skopf.first_stage.margins.clearing import Clearing
from skopf.first_stage.margins.program import MarginLP, Posed
from skopf.problems import Formulation
from skopf.problems.components.coupling import Coupling
from skopf.solvers.flows.lazy_limits import solve_within_limits
from skopf.solvers.lp.joined import Programs, solve_joined


def solve_periods(posed: Sequence[Posed], coupling: Coupling | None) -> list[Array]:
    """The LP's columns for each group of periods."""
    if coupling is None:
        return [lp.lp.solve(terms, offsets).columns for lp, _, terms, offsets in posed]
    groups = [
        Programs(p.lp.lp, p.terms, p.offsets, p.periods, p.lp.variables.to_decision) for p in posed
    ]
    return solve_joined(groups, coupling)


def clear_day(
    clearing: Clearing, rows: Formulation, loads: Array, margins: Array, coupling: Coupling
) -> Array:
    """As `Clearing.clear`: a side that is not watched joins the periods that overload it."""
    shared = clearing.program(rows)
    programs: dict[tuple[int, ...], MarginLP] = {(): shared}
    added: list[tuple[int, ...]] = [()] * len(loads)  # By period: its further sides.

    def solve() -> list[tuple[Posed, Array]]:
        posed = []
        for sides in dict.fromkeys(added):
            if sides not in programs:
                programs[sides] = shared.watching(np.array(sides))
            lp, periods = programs[sides], np.flatnonzero([each == sides for each in added])
            own = rows.take(periods)
            load = loads[periods]
            terms = lp.pose(own, load, lp.references(own, load), margins[periods])
            posed.append(Posed(lp, periods, *terms))
        return list(zip(posed, solve_periods(posed, coupling), strict=True))

    def add_broken(solved: list[tuple[Posed, Array]]) -> bool:
        before = added.copy()
        for (lp, periods, *_), columns in solved:
            own = rows.take(periods)
            for row, more in clearing.missing_sides(lp, own, columns, loads[periods]):
                added[periods[row]] = tuple(sorted([*added[periods[row]], *more.tolist()]))
        return added != before

    decisions = np.empty((len(loads), rows.n_decisions))
    for (lp, periods, *_), columns in solve_within_limits(solve, add_broken):
        decisions[periods] = lp.decisions(rows.take(periods), columns)
    return decisions
