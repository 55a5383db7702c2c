"""The margin LPs of consecutive periods, solved as one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.first_stage.margins.clearing import Clearing
from skopf.first_stage.margins.program import MarginLP, Posed
from skopf.problems import Formulation
from skopf.problems.components.coupling import Coupling
from skopf.solvers.flows.lazy_limits import solve_within_limits
from skopf.solvers.lp.joined import Optima, Programs, solve_joined
from skopf.solvers.solution import Prices


def solve_periods(posed: Sequence[Posed], coupling: Coupling | None) -> list[Optima]:
    """One for each group of periods."""
    if coupling is None:
        apart = (lp.lp.solve(terms, offsets) for lp, _, terms, offsets in posed)
        return [Optima(vertices.columns, vertices.prices) for vertices in apart]
    groups = [
        Programs(p.lp.lp, p.terms, p.offsets, p.periods, p.lp.variables.to_decision) for p in posed
    ]
    return solve_joined(groups, coupling)


class ClearedDay(NamedTuple):
    """The groups of periods that share an LP, each with its solution."""

    rows: Formulation
    groups: list[tuple[Posed, Optima]]

    def decisions(self) -> Array:
        n_periods = sum(len(posed.periods) for posed, _ in self.groups)
        decisions = np.empty((n_periods, self.rows.n_decisions))
        for (lp, periods, *_), found in self.groups:
            decisions[periods] = lp.decisions(self.rows.take(periods), found.columns)
        return decisions

    def prices(self) -> list[Prices]:
        by_period = {
            period: lp.prices(of_rows)
            for (lp, periods, *_), found in self.groups
            for period, of_rows in zip(periods.tolist(), found.prices, strict=True)
        }
        return [by_period[period] for period in sorted(by_period)]


def clear_day(
    clearing: Clearing, rows: Formulation, loads: Array, margins: Array, coupling: Coupling
) -> ClearedDay:
    """As `Clearing.clear`: a side that is not watched joins the periods that overload it."""
    shared = clearing.program(rows)
    programs: dict[tuple[int, ...], MarginLP] = {(): shared}
    added: list[tuple[int, ...]] = [()] * len(loads)  # By period: its further sides.

    def solve() -> list[tuple[Posed, Optima]]:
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

    def add_broken(solved: list[tuple[Posed, Optima]]) -> bool:
        before = added.copy()
        for (lp, periods, *_), (columns, _) in solved:
            own = rows.take(periods)
            for row, more in clearing.missing_sides(lp, own, columns, loads[periods]):
                added[periods[row]] = tuple(sorted([*added[periods[row]], *more.tolist()]))
        return added != before

    return ClearedDay(rows, solve_within_limits(solve, add_broken))
