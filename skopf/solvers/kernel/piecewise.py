"""A dual simplex for ``min sum_j f_j(x_j) + sum_i g_i(A[i] @ x)``, all convex and piecewise linear.

Columns and rows are alike: each is a *variable*, which either sits on a breakpoint with a price
between the two slopes there, or is basic and has the slope of its segment as its price. A step
passes as many breakpoints as pay, so a whole merit order or demand curve takes one pivot. Only the
rows on a breakpoint are in the basis matrix. Every program starts cold, from zero prices.
"""

from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.solvers.kernel.jit import add_scaled, compiled, copy, dot, fill
from skopf.solvers.kernel.simplex import exchange

# Tolerances as in the second stage's simplex. The choice of pivots follows rules of thumb.
_PRIMAL_TOLERANCE = 1e-8
_PIVOT_TOLERANCE = 1e-8
_CHECK_TOLERANCE = 1e-5  # MW, and a thousandth of this share of a price.
_MOST_MEASURED = 4  # Rows per pivot.
_SHRINKAGE = 3  # By this factor a squared length may well have fallen since it was measured.
_COLUMN_MERIT = 0.3  # Beside a row's. A column often comes back by itself once the rows hold.
# Rows of the working space: floats by variable, and integers by variable.
N_FLOATS, N_INTEGERS = 7, 3


class _State(NamedTuple):
    matrix: Array
    transposed: Array
    first_run: Array  # By variable.
    runs: Array  # The stretches of a column or row that hold its nonzeros: first, and past last.
    start: Array  # Each variable's first breakpoint. The outer two are its bounds.
    point: Array
    slope: Array  # To the right of each breakpoint.
    value: Array
    price: Array
    rate: Array  # The pivot row.
    nonbasic: Array  # What the columns on breakpoints add to each row.
    ratio: Array
    scratch: Array
    squared_length: Array  # By row: of its edge, when that was last measured.
    at: Array  # The breakpoint that a variable sits on, or the left end of its segment.
    is_basic: Array
    heap: Array
    column: Array  # The basic columns.
    row: Array  # As many rows on breakpoints.
    inverse: Array  # (basic column, such row), with a spare row and column for pivots


@compiled
def _add_runs(s: _State, variable: int, target: Array, source: Array, factor: float) -> None:
    for run in range(s.first_run[variable], s.first_run[variable + 1]):
        first, last = s.runs[run, 0], s.runs[run, 1]
        add_scaled(target[first:], source[first:], factor, last - first)


@compiled
def _add_column(s: _State, target: Array, column: int, factor: float) -> None:
    _add_runs(s, column, target, s.transposed[column], factor)


@compiled
def _add_row(s: _State, target: Array, row: int, factor: float) -> None:
    _add_runs(s, len(s.transposed) + row, target, s.matrix[row], factor)


@compiled
def _place(s: _State, variable: int, at: int, is_basic: bool) -> None:
    n_columns = len(s.transposed)
    before = 0.0 if s.is_basic[variable] else s.value[variable]
    s.at[variable], s.is_basic[variable] = at, is_basic
    s.value[variable] = 0.0 if is_basic else s.point[at]
    if is_basic:
        s.price[variable] = s.slope[at]
    if variable < n_columns and s.value[variable] != before:
        _add_column(s, s.nonbasic, variable, s.value[variable] - before)


@compiled
def _start(s: _State) -> None:
    """Columns go to their minimum, and rows into their flat segment, which each must have."""
    n_columns = len(s.transposed)
    fill(s.nonbasic, 0.0, len(s.matrix))
    fill(s.squared_length, 1.0, len(s.matrix))
    for variable in range(len(s.start) - 1):
        at = s.start[variable]
        while at < s.start[variable + 1] - 1 and s.slope[at] < 0:
            at += 1
        s.is_basic[variable], s.price[variable] = 1, 0.0
        _place(s, variable, at, variable >= n_columns)


@compiled
def _needed_move(s: _State, variable: int) -> float:
    at, value = s.at[variable], s.value[variable]
    return min(max(value, s.point[at]), s.point[at + 1]) - value


@compiled
def _most_infeasible(s: _State, size: int) -> tuple[int, int, float]:
    """A basic variable outside its segment, its place in the basis, and the move it needs."""
    n_columns = len(s.transposed)
    for j in range(size):
        s.scratch[j] = s.value[n_columns + s.row[j]] - s.nonbasic[s.row[j]]
    worst, place, move, merit = -1, size, 0.0, 0.0
    for i in range(size):
        s.value[s.column[i]] = dot(s.inverse[i], s.scratch, size)
        needed = _needed_move(s, s.column[i])
        if abs(needed) > _PRIMAL_TOLERANCE:
            steepness = needed**2 / dot(s.inverse[i], s.inverse[i], size)
            if steepness > merit:
                worst, place, move, merit = s.column[i], i, needed, steepness
    row = _steepest_row(s, size, _COLUMN_MERIT * merit)
    if row >= 0:
        return n_columns + row, size, _needed_move(s, n_columns + row)
    return worst, place, move


@compiled
def _fill_spare_row(s: _State, size: int, row: int) -> None:
    """How a row follows those on breakpoints."""
    table = s.inverse
    fill(table[size], 0.0, size)
    for i in range(size):
        if s.matrix[row, s.column[i]] != 0:
            add_scaled(table[size], table[i], s.matrix[row, s.column[i]], size)


@compiled
def _steepest_row(s: _State, size: int, merit: float) -> int:
    """A row outside its segment that beats ``merit``, left in the table's spare row, or else -1.

    Edges' lengths change slowly, so old ones choose the few rows that are measured anew.
    """
    n_rows, n_columns = s.matrix.shape
    copy(s.scratch, s.nonbasic, n_rows)
    for i in range(size):
        _add_column(s, s.scratch, s.column[i], s.value[s.column[i]])
    n = 0
    for row in range(n_rows):
        if s.is_basic[n_columns + row]:
            s.value[n_columns + row] = s.scratch[row]
            needed = _needed_move(s, n_columns + row)
            if abs(needed) > _PRIMAL_TOLERANCE:
                s.heap[n], s.ratio[n] = row, -(needed**2) / s.squared_length[row]
                n += 1
    for i in range(n // 2 - 1, -1, -1):
        _sift(s.heap, s.ratio, n, i)
    best = measured = -1
    for _ in range(min(n, _MOST_MEASURED)):
        if -s.ratio[0] * _SHRINKAGE <= merit:
            break
        measured = s.heap[0]
        _fill_spare_row(s, size, measured)
        s.squared_length[measured] = 1 + dot(s.inverse[size], s.inverse[size], size)
        steepness = _needed_move(s, n_columns + measured) ** 2 / s.squared_length[measured]
        if steepness > merit:
            best, merit = measured, steepness
        s.ratio[0] = np.inf
        _sift(s.heap, s.ratio, n, 0)
    if best >= 0 and best != measured:
        _fill_spare_row(s, size, best)
    return best


@compiled
def _pivot_row(s: _State, size: int, leaving: int, place: int) -> None:
    """How the leaving variable follows each one on a breakpoint."""
    n_columns, table = len(s.transposed), s.inverse
    fill(s.rate, 0.0, n_columns)
    if place == size:
        _add_row(s, s.rate, leaving - n_columns, 1.0)
    for j in range(size):
        s.rate[n_columns + s.row[j]] = table[place, j]
        if abs(table[place, j]) > 1e-14:
            _add_row(s, s.rate, s.row[j], -table[place, j])


@compiled
def _next_ratio(s: _State, variable: int, rate: float) -> float:
    """The step at which a price that changes at this rate meets the next slope."""
    at = s.at[variable]
    if rate > _PIVOT_TOLERANCE and at < s.start[variable + 1] - 1:
        return max(s.slope[at] - s.price[variable], 0.0) / rate
    if rate < -_PIVOT_TOLERANCE and at > s.start[variable]:
        return max(s.price[variable] - s.slope[at - 1], 0.0) / -rate
    return np.inf


@compiled
def _sift(heap: Array, ratio: Array, n: int, i: int) -> None:
    variable, key = heap[i], ratio[i]
    while 2 * i + 1 < n:
        child = 2 * i + 1
        child += child + 1 < n and ratio[child + 1] < ratio[child]
        if ratio[child] >= key:
            break
        heap[i], ratio[i], i = heap[child], ratio[child], child
    heap[i], ratio[i] = variable, key


@compiled
def _long_step(s: _State, size: int, leaving: int, move: float) -> int:
    """Move prices until the violation is gone. Return the variable that enters, or -1."""
    n_columns, direction, n = len(s.transposed), 1.0 if move > 0 else -1.0, 0
    # The leaving variable may come back in a later segment of its own.
    s.rate[leaving] = -1.0
    for k in range(n_columns + size + (leaving >= n_columns)):
        variable = k if k < n_columns else leaving
        if n_columns <= k < n_columns + size:
            variable = n_columns + s.row[k - n_columns]
        if not s.is_basic[variable]:
            s.heap[n], s.ratio[n] = variable, _next_ratio(s, variable, direction * s.rate[variable])
            n += s.ratio[n] < np.inf
    for i in range(n // 2 - 1, -1, -1):
        _sift(s.heap, s.ratio, n, i)
    remaining = abs(move)
    while n and s.ratio[0] < np.inf:
        variable, step = s.heap[0], direction * s.ratio[0]
        rate, at = direction * s.rate[variable], s.at[variable]
        beyond = at + 1 if rate > 0 else at - 1
        remaining -= abs(rate * (s.point[beyond] - s.point[at]))
        if remaining <= 0:
            for column in range(n_columns):
                s.price[column] += 0.0 if s.is_basic[column] else step * s.rate[column]
            for j in range(size):
                s.price[n_columns + s.row[j]] += step * s.rate[n_columns + s.row[j]]
            if leaving >= n_columns:
                s.price[leaving] -= step
            _place(s, variable, min(at, beyond), True)
            return variable
        _place(s, variable, beyond, False)
        s.ratio[0] = _next_ratio(s, variable, rate)
        _sift(s.heap, s.ratio, n, 0)
    return -1


@compiled
def _update_basis(s: _State, size: int, leaving: int, place: int, entering: int) -> int:
    n_columns, table = len(s.transposed), s.inverse
    n_rows, width, slot = size + (place == size), size, 0
    if entering < n_columns:  # The column joins the table as a spare one.
        slot, width = size, size + 1
        for j in range(size):
            s.scratch[j] = s.transposed[entering, s.row[j]]
        for i in range(size):
            table[i, slot] = -dot(table[i], s.scratch, size)
        table[place, slot] = s.rate[entering]
    else:
        while s.row[slot] != entering - n_columns:
            slot += 1
    exchange(table, n_rows, width, place, slot)
    if place == size:
        s.row[slot] = leaving - n_columns
    if entering < n_columns:
        s.column[place] = entering
        return n_rows
    if place == size:
        return size
    last = size - 1  # A column and a row both left: the last of each fills their place.
    s.column[place], s.row[slot] = s.column[last], s.row[last]
    copy(table[place], table[last], size)
    for i in range(last):
        table[i, slot] = table[i, last]
    return last


@compiled
def _is_optimal(s: _State) -> bool:
    """Recompute the rows' values and the columns' prices from the data, and check both."""
    n_rows, n_columns = s.matrix.shape
    fill(s.rate, 0.0, n_columns)
    scale = 1.0
    for row in range(n_rows):
        value, price = 0.0, s.price[n_columns + row]
        for run in range(s.first_run[n_columns + row], s.first_run[n_columns + row + 1]):
            first, last = s.runs[run, 0], s.runs[run, 1]
            value += dot(s.matrix[row, first:], s.value[first:], last - first)
        if not abs(value - s.value[n_columns + row]) <= _CHECK_TOLERANCE + 1e-12 * abs(value):
            return False
        if price != 0:
            _add_row(s, s.rate, row, -price)
            scale = max(scale, abs(price))
    for column in range(n_columns):
        if not abs(s.rate[column] - s.price[column]) <= 1e-3 * _CHECK_TOLERANCE * scale:
            return False
    return True


@compiled
def _solve(s: _State) -> int:
    """Return the size of the optimal basis, or -1."""
    _start(s)
    size = 0
    for _ in range(20 * len(s.start)):
        leaving, place, move = _most_infeasible(s, size)
        if leaving < 0:
            return size if _is_optimal(s) else -1
        _pivot_row(s, size, leaving, place)
        _place(s, leaving, s.at[leaving] + (move < 0), False)
        entering = _long_step(s, size, leaving, move)
        if entering < 0:
            return -1
        if entering != leaving:
            size = _update_basis(s, size, leaving, place, entering)
        if size == len(s.column):
            return -1
    return -1


@compiled
def solve_programs(
    matrix: Array,
    transposed: Array,
    first_run: Array,
    runs: Array,
    start: Array,
    curves: Array,
    terms: Array,
    offsets: Array,
    own_curves: Array,
    floats: Array,
    integers: Array,
    inverse: Array,
    values: Array,
    prices: Array,
    bases: Array,
    sizes: Array,
) -> None:
    """Solve one program for each row of ``terms`` and ``offsets``. `PiecewiseLP` has the rest."""
    n_columns = len(transposed)
    point, slope = own_curves[0], own_curves[1]
    for k in range(len(offsets)):
        copy(point, curves[0], len(point))
        copy(slope, curves[1], len(slope))
        for column in range(terms.shape[2]):
            for at in range(start[column], start[column + 1]):
                point[at] = min(max(point[at], terms[k, 0, column]), terms[k, 1, column])
                slope[at] += terms[k, 2, column]
        for row in range(len(matrix)):
            for at in range(start[n_columns + row], start[n_columns + row + 1]):
                point[at] += offsets[k, row]
        s = _State(
            matrix, transposed, first_run, runs, start, point, slope,
            floats[0], floats[1], floats[2], floats[3], floats[4], floats[5], floats[6],
            integers[0], integers[1], integers[2], bases[k, 0], bases[k, 1], inverse,
        )  # fmt: skip
        sizes[k] = _solve(s)
        copy(values[k], s.value, values.shape[1])
        copy(prices[k], s.price[n_columns:], prices.shape[1])
