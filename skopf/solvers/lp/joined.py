"""Piecewise-linear programs joined by sparse rows, solved by HiGHS from their separate optima."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.problems.components.coupling import Coupling
from skopf.solvers.lp.highs import LinearProgram
from skopf.solvers.lp.piecewise import PiecewiseLP, Vertices
from skopf.solvers.lp.segments import AT_LOWER, BASIC

_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(3)], dtype=object)


class Programs(NamedTuple):
    """Several programs of one `PiecewiseLP`, as its ``solve`` takes them."""

    lp: PiecewiseLP
    terms: Array
    offsets: Array
    periods: Array
    to_decision: sparse.csr_array  # Gives a period's decision from its program's columns.


def solve_joined(groups: Sequence[Programs], coupling: Coupling) -> list[Array]:
    """Each group's ``(n, n_columns)`` values at the least summed cost that keeps the coupling."""
    apart = [group.lp.solve(group.terms, group.offsets) for group in groups]
    if _keeps(coupling, groups, apart):
        return [vertices.columns for vertices in apart]
    joined = JoinedProgram(groups, coupling)
    bases = [form.basis(vertices) for form, vertices in zip(joined.forms, apart, strict=True)]
    by_column, by_row = map(np.concatenate, zip(*bases, strict=True))
    by_column = np.r_[by_column, np.full(len(joined.extra), AT_LOWER)]
    joined.lp.start_from(by_column, np.r_[by_row, np.full(len(coupling.lower), BASIC)])
    joined.lp.solve()
    return joined.columns(joined.lp.values())


class JoinedProgram:
    """The groups' ``forms`` in one ``lp``: their ``own`` columns, and the coupling's ``extra``."""

    def __init__(self, groups: Sequence[Programs], coupling: Coupling) -> None:
        self.lp = lp = _StartedProgram()
        self.forms = forms = [group.lp.in_segments(group.terms, group.offsets) for group in groups]
        self.own = [form.add_to(lp) for form in forms]
        self.extra = extra = lp.add_columns(coupling.price, *coupling.bounds)

        # The coupling's variables are fixed amounts plus sums of the LP's columns.
        used = coupling.matrix @ _variables(coupling, groups, [f.column_origins for f in forms])
        entries = [(np.ones(len(extra)), coupling.decisions.size + np.arange(len(extra)), extra)]
        for group, form, own in zip(groups, forms, self.own, strict=True):
            adds = np.flatnonzero(form.part_of >= 0)
            one = group.to_decision[:, form.part_of[adds]].tocoo()
            variables, parts = coupling.decisions[group.periods][:, one.row], own[:, adds[one.col]]
            entries.append((np.tile(one.data, len(own)), variables.ravel(), parts.ravel()))
        factors, *places = map(np.concatenate, zip(*entries, strict=True))
        sums = sparse.csr_array((factors, tuple(places)), (coupling.matrix.shape[1], lp.n_columns))
        rows = [(coupling.matrix @ sums, np.arange(lp.n_columns, dtype=np.int32))]
        lp.add_rows(rows, coupling.lower - used, coupling.upper - used)

    def columns(self, values: Array) -> list[Array]:
        """Each group's ``(n, n_columns)`` values, from those of the LP."""
        return [form.columns(values[own]) for form, own in zip(self.forms, self.own, strict=True)]


def _keeps(coupling: Coupling, groups: Sequence[Programs], apart: Sequence[Vertices]) -> bool:
    if len(coupling.price):
        return False
    rows = coupling.matrix @ _variables(coupling, groups, [each.columns for each in apart])
    return bool(((coupling.lower <= rows) & (rows <= coupling.upper)).all())


def _variables(coupling: Coupling, groups: Sequence[Programs], columns: Sequence[Array]) -> Array:
    """The coupling's variables at these columns, with zero for its extra ones."""
    values = np.zeros(coupling.matrix.shape[1])
    for group, own in zip(groups, columns, strict=True):
        values[coupling.decisions[group.periods]] = (group.to_decision @ own.T).T
    return values


class _StartedProgram(LinearProgram):
    def start_from(self, columns: Array, rows: Array) -> None:
        """Take a basis that is dual feasible, so that only the joining rows need pivots."""
        basis: Any = highspy.HighsBasis()
        basis.col_status, basis.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
        basis.valid, basis.alien = True, False
        self._pass_rows()
        self._check(self._highs.setBasis(basis))
        self.prepare_for_new_rows()

    def values(self) -> Array:
        return np.array(self._highs.getSolution().col_value)
