"""The quantile baseline's day with unit commitment: its margin LPs, joined into one MILP."""

from collections.abc import Iterator, Sequence

import numpy as np

from skopf._typing import Array
from skopf.first_stage.margins.quantiles import QuantileRow, Quantiles, decide_rows
from skopf.problems.components.coupling import Coupling
from skopf.solvers.commitment.relaxation import Relaxation
from skopf.solvers.flows.lazy_limits import solve_within_limits
from skopf.solvers.lp.joined import JoinedProgram, Programs
from skopf.solvers.solution import Point, Prices


class QuantileDay(Relaxation):
    """The ``rows`` must be `Formulation.free_to_idle`. A missing side means a new LP."""

    def __init__(
        self, rows: Sequence[QuantileRow], quantiles: Quantiles, coupling: Coupling
    ) -> None:
        assert coupling.switches is not None
        self._rows, self._line, self._coupling = rows, quantiles.line, coupling
        self.switches, self._bounds = coupling.switches, coupling.switches.rules.bounds()
        self._count_bounds: tuple[Array, Array, Array] | None = None
        # The periods alone show what outages take away, and most of the sides that will bind.
        decide_rows(rows, quantiles)
        self._build()

    def restrict(self, least: Array, most: Array) -> None:
        self._bounds = least, most
        super().restrict(least, most)

    def restrict_counts(self, groups: Array, least: Array, most: Array) -> None:
        self._count_bounds = groups, least, most
        super().restrict_counts(groups, least, most)

    def passes(self) -> Iterator[Point]:
        yield solve_within_limits(self._solve, lambda _: self._widen())

    def prices(self, status: Array) -> list[Prices]:
        """Each period's, with these statuses."""
        self.restrict(status, status)
        next(self.passes())
        pairs = zip(self._rows, self._joined.prices(), strict=True)
        return [row.lp.prices(of_rows[0]) for row, of_rows in pairs]

    def _solve(self) -> Point:
        cost = self.lp.solve() + self.constant
        values = self.lp.solution()[0]
        self._found, status = (
            self._joined.columns(values),
            self.switches.tidied(values[self.columns]),
        )
        decisions = [
            row.lp.decisions(row.formulation.take(0).partly_on(share), columns)
            for row, share, columns in zip(self._rows, status, self._found, strict=True)
        ]
        return Point(status, np.vstack(decisions), cost, cost)

    def _widen(self) -> bool:
        """Build the LP with the sides that it lacks, and start that from this one's basis."""
        before, old = [row.lp for row in self._rows], self.lp
        pairs = zip(self._rows, self._found, strict=True)
        if not sum(row.widen(columns, self._line) for row, columns in pairs):
            return False
        self._build()
        by_period = [
            form.belonging_to(*row.lp.added_to(narrower))
            for row, form, narrower in zip(self._rows, self._joined.forms, before, strict=True)
        ]
        columns, rows = map(np.concatenate, zip(*by_period, strict=True))
        rest = (0, self.lp.n_columns - len(columns)), (0, self.lp.n_rows - len(rows))
        self.lp.return_to(old.basis(), (np.pad(columns, rest[0]), np.pad(rows, rest[1])))
        self.lp.deadline, self.lp.cutoff = old.deadline, old.cutoff
        return True

    def _build(self) -> None:
        posed = [row.pose(t, self._line) for t, row in enumerate(self._rows)]
        groups = [
            Programs(p.lp.lp, p.terms, p.offsets, p.periods, p.lp.variables.to_decision)
            for p in posed
        ]
        self._joined = joined = JoinedProgram(groups, self._coupling)
        self.lp, self.constant = joined.lp, 0.0
        self.lp.keep_rows_exact()
        self.columns = joined.extra[self.switches.on - self._coupling.decisions.size]
        for row, form, own, on in zip(
            self._rows, joined.forms, joined.own, self.columns, strict=True
        ):
            # The margin LP counts each cost from the least output, and has no constant.
            grid, unit = row.formulation.take(0).grid, row.lp.variables.output_of
            idle_cost = grid.costs(np.zeros(grid.n_generators))
            self.constant += (grid.costs(grid.pmin) - idle_cost).sum()
            self.lp.add_to_costs(on, idle_cost)
            scaled = (unit >= 0) & (grid.costs.is_curved & (grid.pmin == 0))[unit]
            form.scale(self.lp, own[0], np.where(scaled, on[unit], -1))
        self.restrict(*self._bounds)
        if self._count_bounds:
            self.restrict_counts(*self._count_bounds)
