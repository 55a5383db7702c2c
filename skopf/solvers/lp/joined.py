"""Piecewise-linear programs joined by sparse rows, solved by HiGHS from their separate optima."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.problems.components.coupling import Coupling
from skopf.solvers.flows.lazy_limits import solve_within_limits
from skopf.solvers.lp.highs import LinearProgram
from skopf.solvers.lp.piecewise import PiecewiseLP, Vertices
from skopf.solvers.lp.segments import SegmentForm
from skopf.solvers.lp.started import AT_LOWER, BASIC, StartedForm, StartedProgram


class Programs(NamedTuple):
    """Several programs of one `PiecewiseLP`, as its ``solve`` takes them."""

    lp: PiecewiseLP
    terms: Array  # The terminals' columns come right after those that have terms.
    offsets: Array
    periods: Array
    to_decision: sparse.csr_array  # Gives a period's decision from its program's columns.


class Optima(NamedTuple):
    """Of a group's programs."""

    columns: Array  # (n, n_columns)
    prices: Array  # (n, n_rows), with the sign that `Vertices` gives them.


def solve_joined(groups: Sequence[Programs], coupling: Coupling) -> list[Optima]:
    """Each group's part of the least summed cost that keeps the coupling."""
    apart = [_solve_idle(group, coupling) for group in groups]
    columns = [vertices.columns for vertices in apart]
    rows = coupling.matrix @ _variables(coupling, groups, columns)
    broken = np.maximum(coupling.lower - rows, rows - coupling.upper).max(initial=0)
    _, lowest, highest, _ = coupling.case.terminals
    if broken <= 0 and not len(coupling.price) and not len(lowest):
        return [Optima(vertices.columns, vertices.prices) for vertices in apart]
    reach, forms = np.abs(np.r_[broken, lowest, highest]).max(), []
    for (lp, terms, offsets, _, to_decision), optima in zip(groups, apart, strict=True):
        tied = np.bincount(to_decision.indices, minlength=to_decision.shape[1]) > 0
        forms.append(StartedForm(lp, terms, offsets, optima, tied, reach))
    while True:
        columns, duals = _solve_forms(groups, forms, coupling)
        if not sum(form.recall_segments(duals) for form in forms):
            return list(map(Optima, columns, (form.prices(duals) for form in forms)))


def _solve_idle(group: Programs, coupling: Coupling) -> Vertices:
    """With terminals at zero, which is nearer their optimum than the bound that each prefers."""
    idle = np.zeros((len(group.terms), 3, len(coupling.case.terminals.bus)))
    return group.lp.solve(np.concatenate([group.terms, idle], axis=2), group.offsets)


def _solve_forms(
    groups: Sequence[Programs], forms: Sequence[StartedForm], coupling: Coupling
) -> tuple[list[Array], Array]:
    """Each group's columns, and the prices of the LP's rows."""
    lp = StartedProgram()
    extra = _join(lp, groups, forms, [form.add_to(lp) for form in forms], coupling)
    by_column, by_row = map(np.concatenate, zip(*(form.statuses() for form in forms), strict=True))
    lp.start_from(
        np.r_[by_column, np.full(len(extra), AT_LOWER)],
        np.r_[by_row, np.full(len(coupling.lower), BASIC)],
    )

    def solve() -> tuple[list[Array], Array]:
        lp.solve()
        values, duals = lp.solution()
        return [form.found(values) for form in forms], duals

    def add_broken(answer: tuple[list[Array], Array]) -> bool:
        pairs = zip(forms, answer[0], strict=True)
        return sum(form.add_broken_rows(lp, columns) for form, columns in pairs) > 0

    return solve_within_limits(solve, add_broken)


class JoinedProgram:
    """The groups' ``forms`` in one ``lp``: their ``own`` columns, and the coupling's ``extra``."""

    def __init__(self, groups: Sequence[Programs], coupling: Coupling) -> None:
        self.lp = LinearProgram()
        self.forms = [group.lp.in_segments(group.terms, group.offsets) for group in groups]
        self.own: list[Array] = []
        self._rows: list[Array] = []
        for group, form in zip(groups, self.forms, strict=True):
            first = self.lp.n_rows
            self.own.append(form.add_to(self.lp))
            rows = np.arange(first, self.lp.n_rows).reshape(len(group.offsets), -1)
            self._rows.append(rows[:, : len(group.lp.matrix)])
        self.extra = _join(self.lp, groups, self.forms, self.own, coupling)

    def columns(self, values: Array) -> list[Array]:
        """Each group's ``(n, n_columns)`` values, from those of the LP."""
        return [form.columns(values[own]) for form, own in zip(self.forms, self.own, strict=True)]

    def prices(self) -> list[Array]:
        """Each group's prices in the last solve, as in `Optima`."""
        duals = self.lp.solution()[1]
        return [-duals[rows] for rows in self._rows]


def _join(
    lp: LinearProgram,
    groups: Sequence[Programs],
    forms: Sequence[SegmentForm],
    columns: Sequence[Array],
    coupling: Coupling,
) -> Array:
    """Add the coupling to forms that have these LP columns, and return its extra columns."""
    extra = lp.add_columns(coupling.price, *coupling.bounds)
    # The coupling's variables are fixed amounts plus sums of the LP's columns.
    used = coupling.matrix @ _variables(coupling, groups, [form.column_origins for form in forms])
    entries = [(np.ones(len(extra)), coupling.decisions.size + np.arange(len(extra)), extra)]
    for group, form, own in zip(groups, forms, columns, strict=True):
        adds = np.flatnonzero(form.part_of >= 0)
        one = group.to_decision[:, form.part_of[adds]].tocoo()
        variables, parts = coupling.decisions[group.periods][:, one.row], own[:, adds[one.col]]
        there = parts >= 0
        entries.append(
            (np.broadcast_to(one.data, parts.shape)[there], variables[there], parts[there])
        )
    factors, *places = map(np.concatenate, zip(*entries, strict=True))
    sums = sparse.csr_array((factors, tuple(places)), (coupling.matrix.shape[1], lp.n_columns))
    rows = [(coupling.matrix @ sums, np.arange(lp.n_columns, dtype=np.int32))]
    lp.add_rows(rows, coupling.lower - used, coupling.upper - used)
    return extra


def _variables(coupling: Coupling, groups: Sequence[Programs], columns: Sequence[Array]) -> Array:
    """The coupling's variables at these columns, with zero for its extra ones."""
    values = np.zeros(coupling.matrix.shape[1])
    for group, own in zip(groups, columns, strict=True):
        values[coupling.decisions[group.periods]] = (group.to_decision @ own.T).T
    return values
