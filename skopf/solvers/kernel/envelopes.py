"""A dual simplex for ``min c @ x + sum_g max_{i in g} (A[i] @ x + b[i])``, in a box.

Each group of rows is an *envelope*. Rows of no envelope are constraints, ``A[i] @ x + b[i] <= 0``.
One highest row of each envelope, its *key*, stands for it, so envelopes add nothing to the basis
(Dantzig and Van Slyke's generalised upper bounds). The table has a row for each basic column, and a
*slot* for each column on a bound and each other row without slack. New rows and new bounds leave
it dual feasible.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.solvers.kernel.jit import add_scaled, compiled, copy, dot, fill

_PRIMAL_TOLERANCE = 1e-9  # Both are a tenth of the second stage's, whose cuts they meet.
_PIVOT_TOLERANCE = 1e-9
OPTIMAL, STUCK, FULL = range(3)  # A full table goes on once it has more rows.


class Lines(NamedTuple):
    """The rows, compressed. One with an entry in every column has them in order."""

    start: Array
    column: Array
    value: Array
    intercept: Array
    envelope: Array  # -1 for a constraint.
    scale: Array  # The largest entry.


class Table(NamedTuple):
    size: Array  # One number: how many columns are basic.
    entries: Array  # (basic column, slot): how the one follows the other
    basic: Array
    holder: Array  # By slot: a column, or the number of columns plus a row.
    side: Array  # By slot: +1 at a lower bound or without slack, -1 at an upper bound.
    price: Array  # By slot.
    key: Array  # By envelope.
    key_price: Array
    x: Array


class Work(NamedTuple):
    rate: Array  # The pivot row, by slot.
    ratio: Array
    slot_scale: Array
    gradient: Array  # By column.
    key_rate: Array  # By envelope.
    key_scale: Array
    height: Array  # By row.
    merit: Array
    candidate: Array
    passed: Array
    listed_at: Array  # By envelope.

    @classmethod
    def empty(cls, n_columns: int, n_envelopes: int, n_rows: int) -> Work:
        sizes = 4 * [n_columns] + 2 * [n_envelopes] + 2 * [n_rows]
        integers = (np.empty(size, np.int64) for size in (n_rows, n_columns, n_envelopes))
        return cls(*map(np.empty, sizes), *integers)


@compiled
def _height(lines: Lines, row: int, x: Array) -> float:
    first, last = lines.start[row], lines.start[row + 1]
    if last - first == len(x):
        return lines.intercept[row] + dot(lines.value[first:], x, len(x))
    total = lines.intercept[row]
    for entry in range(first, last):
        total += lines.value[entry] * x[lines.column[entry]]
    return total


@compiled
def _add_line(lines: Lines, row: int, factor: float, target: Array) -> None:
    first, last = lines.start[row], lines.start[row + 1]
    if last - first == len(target):
        add_scaled(target, lines.value[first:], factor, len(target))
    else:
        for entry in range(first, last):
            target[lines.column[entry]] += factor * lines.value[entry]


@compiled
def _slack(lines: Lines, t: Table, row: int) -> float:
    envelope = lines.envelope[row]
    top = _height(lines, t.key[envelope], t.x) if envelope >= 0 else 0.0
    return top - _height(lines, row, t.x)


@compiled
def _envelope_at(lines: Lines, t: Table, slot: int) -> int:
    row = t.holder[slot] - len(t.x)
    return lines.envelope[row] if row >= 0 else -1


@compiled
def _rates(t: Table, gradient: Array, rate: Array) -> None:
    """How a linear function of the columns follows each slot."""
    n = len(t.x)
    for slot in range(n):
        rate[slot] = gradient[t.holder[slot]] if t.holder[slot] < n else 0.0
    for i in range(t.size[0]):
        if gradient[t.basic[i]] != 0:
            add_scaled(rate, t.entries[i], gradient[t.basic[i]], n)


@compiled
def _slack_rates(lines: Lines, t: Table, w: Work, row: int) -> None:
    fill(w.gradient, 0.0, len(t.x))
    _add_line(lines, row, -1.0, w.gradient)
    if lines.envelope[row] >= 0:
        _add_line(lines, t.key[lines.envelope[row]], 1.0, w.gradient)
    _rates(t, w.gradient, w.rate)


@compiled
def _move(t: Table, slot: int, change: float) -> None:
    """Let the basic columns follow a change in a slot."""
    for i in range(t.size[0]):
        t.x[t.basic[i]] += change * t.entries[i, slot]


@compiled
def _place(t: Table, box: Array, slot: int, side: float) -> None:
    column = t.holder[slot]
    value = box[0, column] if side > 0 else box[1, column]
    if value != t.x[column]:
        _move(t, slot, value - t.x[column])
    t.x[column], t.side[slot] = value, side


@compiled
def _swap_key(lines: Lines, t: Table, slot: int) -> None:
    """Make a slot's row the key of its envelope, and give the slot to the old key."""
    n, envelope = len(t.x), _envelope_at(lines, t, slot)
    for i in range(t.size[0]):
        t.entries[i, slot] = -t.entries[i, slot]
    for other in range(n):
        if other != slot and _envelope_at(lines, t, other) == envelope:
            for i in range(t.size[0]):
                t.entries[i, slot] -= t.entries[i, other]
    t.holder[slot], t.key[envelope] = n + t.key[envelope], t.holder[slot] - n
    t.price[slot], t.key_price[envelope] = t.key_price[envelope], t.price[slot]


@compiled
def _exchange(t: Table, rate: Array, slot: int, holder: int, place: int) -> None:
    """Give a slot to the variable with these rates: a row, or the basic column at ``place``."""
    n, size, inverse = len(t.x), t.size[0], 1.0 / rate[slot]
    if place >= 0:
        size -= 1
        t.basic[place] = t.basic[size]
        copy(t.entries[place], t.entries[size], n)
    for j in range(n):
        rate[j] *= -inverse
    rate[slot] = inverse
    for i in range(size):
        factor = t.entries[i, slot]
        if factor != 0:
            t.entries[i, slot] = 0.0
            add_scaled(t.entries[i], rate, factor, n)
    if t.holder[slot] < n:
        t.basic[size] = t.holder[slot]
        copy(t.entries[size], rate, n)
        size += 1
    t.holder[slot], t.size[0] = holder, size


@compiled
def _refresh(lines: Lines, cost: Array, box: Array, t: Table, w: Work, least_price: float) -> None:
    """Correct prices and values by what the data say is left over, and adopt the box."""
    n = len(t.x)
    for slot in range(n):
        envelope = _envelope_at(lines, t, slot)
        # A steep row has a tiny price, and as a key it would drown the others.
        if envelope >= 0 and t.price[slot] > 100 * t.key_price[envelope]:
            _swap_key(lines, t, slot)
    fill(t.key_price, 1.0, len(t.key))
    copy(w.gradient, cost, n)
    for slot in range(n):
        if t.holder[slot] >= n:
            _add_line(lines, t.holder[slot] - n, t.price[slot], w.gradient)
            if _envelope_at(lines, t, slot) >= 0:
                t.key_price[_envelope_at(lines, t, slot)] -= t.price[slot]
    for envelope in range(len(t.key)):
        _add_line(lines, t.key[envelope], t.key_price[envelope], w.gradient)
    _rates(t, w.gradient, w.rate)
    for slot in range(n):
        if t.holder[slot] >= n:
            t.price[slot] += w.rate[slot]
            if _envelope_at(lines, t, slot) >= 0:
                t.key_price[_envelope_at(lines, t, slot)] -= w.rate[slot]
        else:
            t.price[slot] = w.rate[slot]
            wrong = t.side[slot] * t.price[slot] < -least_price
            _place(t, box, slot, -t.side[slot] if wrong else t.side[slot])
    for slot in range(n):
        w.rate[slot] = _slack(lines, t, t.holder[slot] - n) if t.holder[slot] >= n else 0.0
    for i in range(t.size[0]):
        t.x[t.basic[i]] -= dot(t.entries[i], w.rate, n)


@compiled
def _key_rates(lines: Lines, t: Table, w: Work, own: int) -> float:
    """Extend the pivot row to the keys, and scale it. Return its largest scaled entry."""
    n, largest = len(t.x), 0.0
    fill(w.key_rate, 0.0, len(t.key))
    fill(w.key_scale, 0.0, len(t.key))
    if own >= 0:
        w.key_rate[own] = 1.0
    for slot in range(n):
        row, scale = t.holder[slot] - n, 1.0
        if row >= 0:
            envelope, scale = lines.envelope[row], lines.scale[row]
            if envelope >= 0:
                scale = max(scale, lines.scale[t.key[envelope]])
                w.key_rate[envelope] -= w.rate[slot]
                w.key_scale[envelope] = max(w.key_scale[envelope], scale)
        w.slot_scale[slot] = scale
        largest = max(largest, abs(w.rate[slot]) * scale)
    return largest


@compiled
def _ratio_test(
    lines: Lines, box: Array, t: Table, w: Work, own: int, missing: float
) -> tuple[int, int, float, float]:
    """The slot or else the key whose price runs out, the step, and what is still missing.

    Columns that the step passes flip to their other bound, as long as something is left missing.
    """
    n, least = len(t.x), _PIVOT_TOLERANCE * _key_rates(lines, t, w, own)
    step, entering, key = np.inf, -1, -1
    for envelope in range(len(t.key)):
        rate = w.key_rate[envelope]
        if rate * w.key_scale[envelope] > least or (envelope == own and rate == 1):
            ratio = max(t.key_price[envelope], 0.0) / rate
            if ratio < step:
                step, key = ratio, envelope
    n_passed = 0
    for slot in range(n):
        rate = t.side[slot] * w.rate[slot]
        if rate * w.slot_scale[slot] > least:
            ratio = max(t.side[slot] * t.price[slot], 0.0) / rate
            if ratio < step and t.holder[slot] >= n:
                step, entering, key = ratio, slot, -1
            elif ratio < step:
                w.passed[n_passed], w.ratio[n_passed] = slot, ratio
                n_passed += 1
    while n_passed:
        first = 0
        for c in range(1, n_passed):
            if w.ratio[c] < w.ratio[first]:
                first = c
        if w.ratio[first] >= step:
            break
        slot = w.passed[first]
        gain = abs(w.rate[slot]) * (box[1, t.holder[slot]] - box[0, t.holder[slot]])
        if gain >= missing - _PRIMAL_TOLERANCE * abs(w.rate[slot]):
            return slot, -1, w.ratio[first], missing
        missing -= gain
        _place(t, box, slot, -t.side[slot])
        n_passed -= 1
        w.passed[first], w.ratio[first] = w.passed[n_passed], w.ratio[n_passed]
    return entering, key, step, missing


@compiled
def _pivot(
    lines: Lines, box: Array, t: Table, w: Work, row: int, place: int, needed: float
) -> bool:
    """Move a row's slack, or else the basic column at ``place``, by what it needs."""
    n, direction, own = len(t.x), 1.0 if needed > 0 else -1.0, -1
    if row >= 0:
        holder, own = n + row, lines.envelope[row]
        _slack_rates(lines, t, w, row)
    else:
        holder = t.basic[place]
        for j in range(n):
            w.rate[j] = direction * t.entries[place, j]
    slot, key, step, missing = _ratio_test(lines, box, t, w, own, abs(needed))
    if slot < 0 and key < 0:
        return False
    add_scaled(t.price, w.rate, -step, n)
    add_scaled(t.key_price, w.key_rate, -step, len(t.key))
    if key >= 0:
        for j in range(n):
            if _envelope_at(lines, t, j) == key and (slot < 0 or t.price[j] > t.price[slot]):
                slot = j
        if slot < 0:  # The key was alone, and the row takes its place.
            t.key[key], t.key_price[key] = row, 1.0
            return True
        _swap_key(lines, t, slot)
        w.rate[slot] = w.key_rate[key]
    change = missing / w.rate[slot]
    _move(t, slot, change)
    if t.holder[slot] < n:
        t.x[t.holder[slot]] += change
    if row < 0:
        t.x[holder] = box[0, holder] if needed > 0 else box[1, holder]
        for j in range(n):
            w.rate[j] *= direction
    _exchange(t, w.rate, slot, holder, place)
    t.side[slot], t.price[slot] = direction, direction * step
    return True


@compiled
def _worst_column(box: Array, t: Table) -> tuple[int, float, float]:
    """The place of the basic column furthest out of the box, its move, and its steepness."""
    worst, move, merit = -1, 0.0, 0.0
    for i in range(t.size[0]):
        column = t.basic[i]
        needed = min(max(t.x[column], box[0, column]), box[1, column]) - t.x[column]
        if abs(needed) > _PRIMAL_TOLERANCE:
            steepness = abs(needed) / np.sqrt(dot(t.entries[i], t.entries[i], len(t.x)))
            if steepness > merit:
                worst, move, merit = i, needed, steepness
    return worst, move, merit


@compiled
def _allowance(lines: Lines, row: int, tolerance: float) -> float:
    """By how much a row may be broken."""
    if lines.envelope[row] < 0:
        return _PRIMAL_TOLERANCE * lines.scale[row]
    return max(tolerance, 0.1 * _PRIMAL_TOLERANCE * lines.scale[row])


@compiled
def _list_broken(lines: Lines, t: Table, w: Work, tolerance: float) -> int:
    """List the broken constraints, and each envelope's row that is furthest above its key."""
    n, n_rows, count = len(t.x), len(lines.scale), 0
    for row in range(n_rows):
        w.height[row] = _height(lines, row, t.x)
    for slot in range(n):
        if t.holder[slot] >= n:
            w.height[t.holder[slot] - n] = -np.inf
    fill(w.listed_at, -1, len(t.key))
    for row in range(n_rows):
        envelope = lines.envelope[row]
        excess = w.height[row] - (w.height[t.key[envelope]] if envelope >= 0 else 0.0)
        if not excess > _allowance(lines, row, tolerance):
            continue
        if envelope < 0:
            w.candidate[count], w.merit[count] = row, np.inf
            count += 1
        elif w.listed_at[envelope] < 0:
            w.candidate[count], w.merit[count], w.listed_at[envelope] = row, excess, count
            count += 1
        elif excess > w.merit[w.listed_at[envelope]]:
            w.candidate[w.listed_at[envelope]], w.merit[w.listed_at[envelope]] = row, excess
    return count


@compiled
def _take_listed(
    lines: Lines, t: Table, w: Work, n_listed: int, rival: float, tolerance: float
) -> tuple[int, float, int]:
    """The most broken listed row, or -1 if none beats ``rival``; its excess; and how many stay."""
    while n_listed:
        best = 0
        for c in range(1, n_listed):
            if w.merit[c] > w.merit[best]:
                best = c
        row, merit = w.candidate[best], w.merit[best]
        if merit < rival:
            break
        excess = -_slack(lines, t, row)
        broken = excess > _allowance(lines, row, tolerance)
        if broken and excess < 0.5 * merit < np.inf:  # Pivots since the listing have mended it.
            w.merit[best] = excess
            continue
        n_listed -= 1
        w.candidate[best], w.merit[best] = w.candidate[n_listed], w.merit[n_listed]
        if broken:
            return row, excess, n_listed
    return -1, 0.0, n_listed


@compiled
def optimise(
    lines: Lines, cost: Array, box: Array, t: Table, w: Work, tolerance: float, least_price: float
) -> int:
    """Pivot until no row is more than ``tolerance`` above its envelope's key.

    A column stays on its bound unless its price has the wrong sign by ``least_price``.
    """
    left, fresh = 1000 + 20 * (len(cost) + len(lines.scale)), True
    _refresh(lines, cost, box, t, w, least_price)
    while left > 0:
        before, n_listed = left, _list_broken(lines, t, w, tolerance)
        # Pricing every row costs as much as ten pivots, so one list serves for a while.
        n_rows_to_take = 10 + n_listed // 3
        while n_rows_to_take and left > 0:
            place, needed, steepness = _worst_column(box, t)
            row, excess, n_listed = _take_listed(lines, t, w, n_listed, steepness, tolerance)
            if row >= 0:
                place, needed, n_rows_to_take = -1, excess, n_rows_to_take - 1
            elif place < 0:
                break
            if t.size[0] == len(t.basic) < len(t.x):
                return FULL
            if not _pivot(lines, box, t, w, row, place, needed):
                return STUCK
            left, fresh = left - 1, False
        if left == before:
            if fresh:
                return OPTIMAL
            _refresh(lines, cost, box, t, w, least_price)
            fresh = True
    return STUCK
