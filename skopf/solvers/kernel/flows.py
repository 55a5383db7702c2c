"""Sparse power flow for a block of scenarios at once.

Blocks hold one scenario per column, so each sparse entry is one vector operation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.grid import Network
from skopf.solvers.kernel.jit import add_scaled, compiled, copy, fill

BLOCK = 32  # Scenarios side by side, one in each vector lane: a multiple of any processor's width.


class Rows(NamedTuple):
    """A sparse matrix in compressed rows."""

    start: Array
    column: Array
    value: Array

    @classmethod
    def of(cls, matrix: sparse.sparray) -> Rows:
        rows = sparse.csr_array(matrix)
        rows.eliminate_zeros()
        return cls(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data)


class FlowMap(NamedTuple):
    """A linear map ``after @ inv(I + upper) @ inv(I + lower) @ before``."""

    before: Rows
    lower: Rows
    upper: Rows
    after: Rows

    @classmethod
    def pair(
        cls, network: Network, combinations: sparse.csr_array | None = None
    ) -> tuple[FlowMap, FlowMap]:
        """The PTDF map from injections to flows, or to sums of them, and its transpose."""
        n_states = len(network.state_buses)
        before = sparse.eye_array(network.n_buses, format="csr")[network.state_buses]
        after = network.flow_matrix if combinations is None else combinations @ network.flow_matrix
        lower = upper = sparse.csr_array((n_states, n_states))
        if n_states:
            factor = network.factor
            unit = sparse.diags_array(1 / factor.U.diagonal())
            lower, upper = sparse.tril(factor.L, -1), sparse.triu(factor.U @ unit, 1)
            before = before[np.argsort(factor.perm_r)]
            after = after[:, np.argsort(factor.perm_c)] @ unit
        parts = [before, lower, upper, after]
        return cls(*map(Rows.of, parts)), cls(*(Rows.of(part.T) for part in parts[::-1]))

    def __call__(self, values: Array) -> Array:
        """Apply the map to each row of ``values``."""
        n_in, n_out = values.shape[1], len(self.after.start) - 1
        result = np.empty((len(values), n_out))
        source, state, target = (np.zeros((n, BLOCK)) for n in (n_in, max(n_in, n_out), n_out))
        _apply_to_rows(self, np.array(values, float, order="C"), result, source, state, target)
        return result


@compiled
def _accumulate(matrix: Rows, row: int, sign: float, source: Array, target: Array) -> None:
    width = target.shape[1]
    for entry in range(matrix.start[row], matrix.start[row + 1]):
        add_scaled(target[row], source[matrix.column[entry]], sign * matrix.value[entry], width)


@compiled
def multiply(matrix: Rows, source: Array, target: Array) -> None:
    for row in range(len(matrix.start) - 1):
        fill(target[row], 0.0, target.shape[1])
        _accumulate(matrix, row, 1.0, source, target)


@compiled
def apply(flow_map: FlowMap, source: Array, state: Array, target: Array) -> None:
    n_states = len(flow_map.lower.start) - 1
    multiply(flow_map.before, source, state)
    for row in range(n_states):
        _accumulate(flow_map.lower, row, -1.0, state, state)
    for row in range(n_states - 1, -1, -1):
        _accumulate(flow_map.upper, row, -1.0, state, state)
    multiply(flow_map.after, state, target)


@compiled
def _apply_to_rows(
    flow_map: FlowMap, values: Array, result: Array, source: Array, state: Array, target: Array
) -> None:
    for first in range(0, len(values), BLOCK):
        width = min(BLOCK, len(values) - first)
        for slot in range(width):
            copy(source[:, slot], values[first + slot], len(source))
        apply(flow_map, source, state, target)
        for slot in range(width):
            copy(result[first + slot], target[:, slot], len(target))
