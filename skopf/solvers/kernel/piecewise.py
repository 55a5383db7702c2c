"""A dual simplex for ``min sum_j f_j(x_j) + sum_i g_i(A[i] @ x)``, all convex and piecewise linear.

Columns and rows are alike: each is a *variable*, which either sits on a breakpoint with a price
between the two slopes there, or is basic and has the slope of its segment as its price. A step
passes as many breakpoints as pay, so a whole merit order or demand curve takes one pivot. Only the
rows on a breakpoint are in the basis matrix. Every program starts cold, from zero prices.
"""

from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.solvers.kernel.jit import add_scaled, compiled, copy, dot, fill, inlined
from skopf.solvers.kernel.simplex import exchange

# Tolerances as in the second stage's simplex. The choice of pivots follows rules of thumb.
_PRIMAL_TOLERANCE = 1e-8
_PIVOT_TOLERANCE = 1e-8
_CHECK_TOLERANCE = 1e-5  # MW, and a thousandth of this share of a price.
_ROUNDING = 1e-10  # MW. A basic column's smaller moves wait for the end.
_MOST_MEASURED = 4  # Rows per pivot.
_SHRINKAGE = 3  # By this factor a squared length may well have fallen since it was measured.
# Rows of the working space: floats by variable, and integers by variable.
N_FLOATS, N_INTEGERS = 12, 3


class _State(NamedTuple):
    matrix: Array
    transposed: Array
    first_run: Array  # By variable.
    runs: Array  # The stretches of a column or row that hold its nonzeros: first, and past last.
    weight: Array  # By row: what a change of its price counts for in an edge's squared length.
    start: Array  # Each variable's first breakpoint. The outer two are its bounds.
    point: Array
    slope: Array  # To the right of each breakpoint.
    value: Array
    price: Array
    rate: Array  # The pivot row.
    activity: Array  # By row: what the columns' values add up to.
    ratio: Array
    scratch: Array
    squared_length: Array  # By row: of its edge, when that was last measured.
    basis_weight: Array  # The weights of the rows on breakpoints.
    floor: Array  # The ends of a basic variable's segment. Infinite for the others.
    ceiling: Array
    below: Array  # The slopes beside a variable's breakpoint. Infinite where it cannot go.
    above: Array
    at: Array  # The breakpoint that a variable sits on, or the left end of its segment.
    is_basic: Array
    heap: Array
    column: Array  # The basic columns.
    row: Array  # As many rows on breakpoints.
    inverse: Array  # (basic column, such row), with a spare row and column for pivots


@inlined
def _add_runs(s: _State, variable: int, target: Array, source: Array, factor: float) -> None:
    for run in range(s.first_run[variable], s.first_run[variable + 1]):
        first, last = s.runs[run, 0], s.runs[run, 1]
        add_scaled(target[first:], source[first:], factor, last - first)


@inlined
def _add_column(s: _State, target: Array, column: int, factor: float) -> None:
    _add_runs(s, column, target, s.transposed[column], factor)


@inlined
def _add_row(s: _State, target: Array, row: int, factor: float) -> None:
    _add_runs(s, len(s.transposed) + row, target, s.matrix[row], factor)


@inlined
def _place(s: _State, variable: int, at: int, is_basic: bool) -> None:
    s.at[variable], s.is_basic[variable] = at, is_basic
    s.below[variable], s.above[variable] = -np.inf, np.inf
    if is_basic:
        s.price[variable] = s.slope[at]
        s.floor[variable], s.ceiling[variable] = s.point[at], s.point[at + 1]
        return
    s.floor[variable], s.ceiling[variable] = -np.inf, np.inf
    if s.point[at] > s.point[s.start[variable]]:
        s.below[variable] = s.slope[at - 1]
    if s.point[at] < s.point[s.start[variable + 1] - 1]:
        s.above[variable] = s.slope[at]
    if variable < len(s.transposed) and s.point[at] != s.value[variable]:
        _add_column(s, s.activity, variable, s.point[at] - s.value[variable])
    s.value[variable] = s.point[at]


@compiled
def _start(s: _State) -> None:
    """Columns go to their minimum, and rows into their flat segment, which each must have."""
    n_columns = len(s.transposed)
    fill(s.activity, 0.0, len(s.matrix))
    copy(s.squared_length, s.weight, len(s.matrix))
    for variable in range(len(s.start) - 1):
        at = s.start[variable]
        while at < s.start[variable + 1] - 1 and s.slope[at] < 0:
            at += 1
        s.value[variable], s.price[variable] = 0.0, 0.0
        _place(s, variable, at, variable >= n_columns)


@inlined
def _needed_move(s: _State, variable: int, value: float) -> float:
    return min(max(value, s.floor[variable]), s.ceiling[variable]) - value


@compiled
def _follow_rows(s: _State, size: int, least: float) -> None:
    """Move the basic columns to where they hold the rows on their breakpoints."""
    for j in range(size):
        s.scratch[j] = s.value[len(s.transposed) + s.row[j]] - s.activity[s.row[j]]
    for i in range(size):
        move = dot(s.inverse[i], s.scratch, size)
        if abs(move) > least:
            s.value[s.column[i]] += move
            _add_column(s, s.activity, s.column[i], move)


@compiled
def _add_up_anew(s: _State) -> None:
    """Rid the rows of the rounding that the columns' moves have left."""
    fill(s.activity, 0.0, len(s.matrix))
    for column in range(len(s.transposed)):
        if s.value[column] != 0:
            _add_column(s, s.activity, column, s.value[column])


@inlined
def _squared_length(s: _State, i: int, size: int) -> float:
    total, edge = 0.0, s.inverse[i]
    for j in range(size):
        total += s.basis_weight[j] * edge[j] ** 2
    return total


@compiled
def _most_infeasible(s: _State, size: int) -> tuple[int, int, float]:
    """A basic variable outside its segment, its place in the basis, and the move it needs."""
    worst, place, move, merit = -1, size, 0.0, 0.0
    for j in range(size):
        s.basis_weight[j] = s.weight[s.row[j]]
    for i in range(size):
        needed = _needed_move(s, s.column[i], s.value[s.column[i]])
        if abs(needed) > _PRIMAL_TOLERANCE:
            steepness = needed**2 / _squared_length(s, i, size)
            if steepness > merit:
                worst, place, move, merit = s.column[i], i, needed, steepness
    row = _steepest_row(s, size, merit)
    if row >= 0:
        worst = len(s.transposed) + row
        return worst, size, _needed_move(s, worst, s.activity[row])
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
    floor, ceiling, n = s.floor[n_columns:], s.ceiling[n_columns:], 0
    for row in range(n_rows):
        needed = max(floor[row] - s.activity[row], s.activity[row] - ceiling[row])
        s.scratch[row] = needed**2 / s.squared_length[row] if needed > _PRIMAL_TOLERANCE else 0.0
    for row in range(n_rows):
        if s.scratch[row] * _SHRINKAGE > merit:
            s.heap[n], s.ratio[n] = row, -s.scratch[row]
            n += 1
    for i in range(n // 2 - 1, -1, -1):
        _sift(s.heap, s.ratio, n, i)
    best = measured = -1
    for _ in range(min(n, _MOST_MEASURED)):
        if -s.ratio[0] * _SHRINKAGE <= merit:
            break
        measured = s.heap[0]
        _fill_spare_row(s, size, measured)
        s.squared_length[measured] = s.weight[measured] + _squared_length(s, size, size)
        needed = _needed_move(s, n_columns + measured, s.activity[measured])
        steepness = needed**2 / s.squared_length[measured]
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


@inlined
def _next_ratio(s: _State, variable: int, rate: float) -> float:
    """The step at which a price that changes at this rate meets the next slope."""
    rising, falling = s.above[variable] - s.price[variable], s.price[variable] - s.below[variable]
    ratio = max(rising if rate > 0 else falling, 0.0) / abs(rate)
    return ratio if abs(rate) > _PIVOT_TOLERANCE else np.inf


@inlined
def _relief(s: _State, variable: int, rate: float) -> float:
    """How much of the violation goes if the variable passes its next segment."""
    left = s.at[variable] - (rate < 0)
    return abs(rate) * (s.point[left + 1] - s.point[left])


@compiled
def _heap_of_ratios(s: _State, size: int, leaving: int, move: float) -> int:
    """Heap up the variables whose slopes the step may meet, and return their number."""
    n_columns, direction, n = len(s.transposed), 1.0 if move > 0 else -1.0, 0
    for column in range(n_columns):
        s.scratch[column] = _next_ratio(s, column, direction * s.rate[column])
    farthest = np.inf  # No step passes a segment that would end the violation alone.
    for k in range(size + (leaving >= n_columns)):
        variable = n_columns + s.row[k] if k < size else leaving
        ratio = _next_ratio(s, variable, direction * s.rate[variable])
        if ratio < farthest:
            s.heap[n], s.ratio[n], n = variable, ratio, n + 1
            if _relief(s, variable, direction * s.rate[variable]) >= abs(move):
                farthest = ratio
    for column in range(n_columns):
        if s.scratch[column] < farthest:
            s.heap[n], s.ratio[n], n = column, s.scratch[column], n + 1
            if _relief(s, column, direction * s.rate[column]) >= abs(move):
                farthest = s.scratch[column]
    for i in range(n // 2 - 1, -1, -1):
        _sift(s.heap, s.ratio, n, i)
    return n


@inlined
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
    n_columns, direction = len(s.transposed), 1.0 if move > 0 else -1.0
    # The leaving variable may come back in a later segment of its own.
    s.rate[leaving] = -1.0
    n, remaining = _heap_of_ratios(s, size, leaving, move), abs(move)
    while n and s.ratio[0] < np.inf:
        variable, step = s.heap[0], direction * s.ratio[0]
        rate, at = direction * s.rate[variable], s.at[variable]
        beyond = at + 1 if rate > 0 else at - 1
        remaining -= _relief(s, variable, rate)
        if remaining <= _ROUNDING:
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
    """Check the rows' values, and the columns' prices as recomputed from the data."""
    n_rows, n_columns = s.matrix.shape
    fill(s.rate, 0.0, n_columns)
    scale = 1.0
    for row in range(n_rows):
        value, price = s.activity[row], s.price[n_columns + row]
        if s.is_basic[n_columns + row]:
            s.value[n_columns + row] = value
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
        _follow_rows(s, size, _ROUNDING)
        leaving, place, move = _most_infeasible(s, size)
        if leaving < 0:
            _add_up_anew(s)
            _follow_rows(s, size, 0.0)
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
    weights: Array,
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
            matrix, transposed, first_run, runs, weights, start, point, slope,
            floats[0], floats[1], floats[2], floats[3], floats[4], floats[5], floats[6],
            floats[7], floats[8], floats[9], floats[10], floats[11],
            integers[0], integers[1], integers[2], bases[k, 0], bases[k, 1], inverse,
        )  # fmt: skip
        sizes[k] = _solve(s)
        copy(values[k], s.value, values.shape[1])
        copy(prices[k], s.price[n_columns:], prices.shape[1])
