"""A bounded-variable dual simplex on the few constraints that are at a limit.

Scenarios and decisions change only bounds and right-hand sides, so the last basis stays dual
feasible and the next solve starts from it.
"""

import numpy as np

from skopf.solvers.kernel.jit import add_scaled, compiled, copy, dot, fill, inlined
from skopf.solvers.kernel.state import (
    MONITORED,
    OPEN,
    PIVOTS_SINCE_REFACTOR,
    RENEWABLES,
    REVISION,
    SIZE,
    Basis,
    Market,
    Monitor,
    Program,
)

_PRIMAL_TOLERANCE = 1e-8  # These three are a tenth of HiGHS's default.
_PIVOT_TOLERANCE = 1e-8
_DRIFT_TOLERANCE = 1e-8
_REFACTOR_INTERVAL = 100  # Pivots: a rule of thumb, as drift forces it sooner.


@inlined
def _move_offer(
    lp: Program, rows: Monitor, basis: Basis, market: Market, offer: int, side: float
) -> None:
    """Put an offer on a bound, or with side 0 into the basis."""
    value = market.lower[offer] if side > 0 else market.upper[offer] if side < 0 else 0.0
    change = value - market.value[offer]
    market.side[offer] = side
    market.value[offer] = value
    if change != 0:
        bus = lp.bus[offer]
        for slot in range(basis.count[MONITORED]):
            rows.nonbasic[slot] += change * rows.sensitivity[slot, bus]


@compiled
def place_offers(lp: Program, rows: Monitor, basis: Basis, market: Market) -> None:
    """Put each nonbasic limited offer on the bound that its reduced cost asks for."""
    fill(rows.nonbasic, 0.0, basis.count[MONITORED])
    basis.count[OPEN] = 0
    for offer in range(2 * len(market.bus_price), len(lp.bus)):
        market.value[offer] = 0.0
        # Most pieces of a cost curve lie outside the reserves, and no pivot need look at them.
        is_plant = offer >= len(lp.bus) - basis.count[RENEWABLES]
        if market.lower[offer] == market.upper[offer] and not is_plant:
            continue
        market.open[basis.count[OPEN]] = offer
        basis.count[OPEN] += 1
        if market.side[offer] != 0:
            dear = lp.perturbed_price[offer] > market.bus_price[lp.bus[offer]]
            _move_offer(lp, rows, basis, market, offer, 1.0 if dear else -1.0)


@compiled
def set_available(
    lp: Program, rows: Monitor, basis: Basis, market: Market, loads: np.ndarray
) -> None:
    """Let each plant be curtailed by all that it has. The basis stays dual feasible."""
    for plant in range(1, basis.count[RENEWABLES] + 1):
        offer = len(lp.bus) - plant
        market.lower[offer] = loads[len(loads) - plant]
        if market.side[offer] > 0:
            _move_offer(lp, rows, basis, market, offer, 1.0)


@compiled
def restart(lp: Program, rows: Monitor, basis: Basis, market: Market) -> None:
    """Go back to the empty basis, which zero prices make dual feasible."""
    n_buses = len(market.bus_price)
    basis.count[SIZE] = 0
    basis.count[PIVOTS_SINCE_REFACTOR] = 0
    fill(rows.side, 0.0, basis.count[MONITORED])
    fill(market.bus_price, 0.0, n_buses)
    fill(market.side, 1.0, len(lp.bus))
    fill(market.side[n_buses:], -1.0, n_buses)
    place_offers(lp, rows, basis, market)


@compiled
def exchange(table: np.ndarray, n_rows: int, n_columns: int, row: int, column: int) -> None:
    """Jordan exchange: swap the roles of a row's variable and a column's."""
    inverse = 1.0 / table[row, column]
    for j in range(n_columns):
        table[row, j] *= -inverse
    table[row, column] = inverse
    for i in range(n_rows):
        factor = table[i, column]
        if i != row and factor != 0:
            table[i, column] = 0.0
            add_scaled(table[i], table[row], factor, n_columns)


@compiled
def _invert(lp: Program, rows: Monitor, basis: Basis, market: Market) -> None:
    """Build the inverse and the prices from the data."""
    size, table = basis.count[SIZE], basis.inverse
    basis.count[PIVOTS_SINCE_REFACTOR] = 0
    basis.count[REVISION] += 1
    for i in range(size):
        for j in range(size):
            table[i, j] = basis.column[j, basis.slot[i]]
    for j in range(size):
        best = j
        for i in range(j + 1, size):
            if abs(table[i, j]) > abs(table[best, j]):
                best = i
        basis.slot[j], basis.slot[best] = basis.slot[best], basis.slot[j]
        for c in range(size):
            table[j, c], table[best, c] = table[best, c], table[j, c]
        exchange(table, size, size, j, j)
    compute_prices(lp.perturbed_price, rows, basis, basis.dual, market.bus_price)


@compiled
def _refactor(lp: Program, rows: Monitor, basis: Basis, market: Market) -> None:
    """Drop accumulated rounding."""
    _invert(lp, rows, basis, market)
    place_offers(lp, rows, basis, market)


@compiled
def save_basis(rows: Monitor, basis: Basis, saved: np.ndarray) -> None:
    """Write the size, then the offers over their slots, which are ``~slot`` at a high limit."""
    size = saved[0, 0] = basis.count[SIZE] if basis.count[SIZE] < saved.shape[1] else 0
    for i in range(size):
        slot = basis.slot[i]
        saved[0, i + 1], saved[1, i + 1] = basis.offer[i], slot if rows.side[slot] > 0 else ~slot


@compiled
def load_basis(lp: Program, rows: Monitor, basis: Basis, market: Market, saved: np.ndarray) -> None:
    """Go back to a basis that was saved at the same prices, and so is still dual feasible."""
    n_buses = len(market.bus_price)
    for i in range(basis.count[SIZE]):
        offer = basis.offer[i]
        rows.side[basis.slot[i]] = 0.0
        _move_offer(lp, rows, basis, market, offer, -1.0 if offer // n_buses == 1 else 1.0)
    basis.count[SIZE] = saved[0, 0]
    for i in range(basis.count[SIZE]):
        offer, slot = saved[0, i + 1], saved[1, i + 1]
        basis.offer[i], basis.slot[i] = offer, max(slot, ~slot)
        rows.side[basis.slot[i]] = 1.0 if slot >= 0 else -1.0
        _move_offer(lp, rows, basis, market, basis.offer[i], 0.0)
        bus = lp.bus[offer]
        for s in range(basis.count[MONITORED]):
            basis.column[i, s] = rows.sensitivity[s, bus]
    _invert(lp, rows, basis, market)
    for offer in market.open[: basis.count[OPEN]]:
        side = 1.0 if lp.perturbed_price[offer] > market.bus_price[lp.bus[offer]] else -1.0
        if market.side[offer] == -side:
            _move_offer(lp, rows, basis, market, offer, side)


@inlined
def compute_prices(
    price: np.ndarray, rows: Monitor, basis: Basis, dual: np.ndarray, bus_price: np.ndarray
) -> None:
    """The prices of active constraints and of buses at which basic offers break even."""
    size = basis.count[SIZE]
    fill(dual, 0.0, size)
    for i in range(size):
        add_scaled(dual, basis.inverse[i], price[basis.offer[i]], size)
    fill(bus_price, 0.0, len(bus_price))
    for j in range(size):
        add_scaled(bus_price, rows.sensitivity[basis.slot[j]], dual[j], len(bus_price))


@inlined
def _worst_offer(rows: Monitor, basis: Basis, market: Market) -> tuple[int, float]:
    """Solve for the basic offers. Return the one furthest out of bounds, and the move it needs."""
    size = basis.count[SIZE]
    for j in range(size):
        slot = basis.slot[j]
        limit = rows.low[slot] if rows.side[slot] > 0 else rows.high[slot]
        basis.scratch[j] = limit - rows.base[slot] - rows.nonbasic[slot]
    worst, move, merit = -1, 0.0, 0.0
    for i in range(size):
        value = basis.value[i] = dot(basis.inverse[i], basis.scratch, size)
        offer = basis.offer[i]
        needed = min(max(value, market.lower[offer]), market.upper[offer]) - value
        if abs(needed) > _PRIMAL_TOLERANCE:
            # Steepest edge: a long row of the inverse exaggerates a violation.
            steepness = needed**2 / dot(basis.inverse[i], basis.inverse[i], size)
            if steepness > merit:
                worst, move, merit = i, needed, steepness
    return worst, move


@inlined
def _worst_constraint(rows: Monitor, basis: Basis) -> tuple[int, float]:
    """Return the most violated monitored constraint, and the move it needs."""
    n_slots = basis.count[MONITORED]
    for slot in range(n_slots):
        rows.level[slot] = rows.base[slot] + rows.nonbasic[slot]
    for i in range(basis.count[SIZE]):
        add_scaled(rows.level, basis.column[i], basis.value[i], n_slots)
    worst, move, largest = -1, 0.0, _PRIMAL_TOLERANCE
    for slot in range(n_slots):
        level = rows.level[slot]
        needed = min(max(level, rows.low[slot]), rows.high[slot]) - level
        if abs(needed) > largest and rows.side[slot] == 0:
            worst, move, largest = slot, needed, abs(needed)
    return worst, move


@inlined
def _has_drifted(rows: Monitor, basis: Basis) -> bool:
    """Whether rounding in the inverse has moved an active constraint off its limit."""
    for j in range(basis.count[SIZE]):
        slot = basis.slot[j]
        limit = rows.low[slot] if rows.side[slot] > 0 else rows.high[slot]
        if abs(rows.level[slot] - limit) > _DRIFT_TOLERANCE:
            return True
    return False


@inlined
def _ratio_test(
    lp: Program, rows: Monitor, basis: Basis, market: Market, row: int, move: float
) -> tuple[int, int, float]:
    """Choose what enters: an offer, or an active constraint to release. Return both and the step.

    Limited offers that the step passes flip to their other bound, as long as that leaves some of
    the violation to remove.
    """
    n_buses = len(market.bus_price)
    direction = 1.0 if move > 0 else -1.0
    step, entering, released = np.inf, -1, -1
    for j in range(basis.count[SIZE]):
        slot = basis.slot[j]
        rate = direction * rows.side[slot] * basis.inverse[row, j]
        if rate > _PIVOT_TOLERANCE and rows.low[slot] < rows.high[slot]:
            ratio = max(rows.side[slot] * basis.dual[j], 0.0) / rate
            if ratio < step:
                step, released = ratio, j
    # At each bus the step moves the price towards either its shortfall or its surplus offer.
    shortfall, surplus = lp.perturbed_price[:n_buses], lp.perturbed_price[n_buses:]
    short_side, surplus_side = market.side[:n_buses], market.side[n_buses:]
    for bus in range(n_buses):
        rate = direction * market.pivot_row[bus]
        up, down, price = shortfall[bus], surplus[bus], market.bus_price[bus]
        short_free, surplus_free = short_side[bus], -surplus_side[bus]
        room = up - price if rate > 0 else price - down
        usable = abs(rate) * (short_free if rate > 0 else surplus_free)
        market.ratio[bus] = max(room, 0.0) / usable if usable > _PIVOT_TOLERANCE else np.inf
    for bus in range(n_buses):
        if market.ratio[bus] < step:
            step, released = market.ratio[bus], -1
            entering = bus if direction * market.pivot_row[bus] > 0 else n_buses + bus

    n_candidates = 0
    for offer in market.open[: basis.count[OPEN]]:
        at, side = lp.bus[offer], market.side[offer]
        rate = direction * side * market.pivot_row[at]
        room = max(side * (lp.perturbed_price[offer] - market.bus_price[at]), 0.0)
        if rate > _PIVOT_TOLERANCE and room < step * rate:
            market.candidate[n_candidates] = offer
            market.ratio[n_candidates] = room / rate
            n_candidates += 1
    remaining = abs(move)
    while n_candidates:
        first = 0
        for c in range(1, n_candidates):
            if market.ratio[c] < market.ratio[first]:
                first = c
        offer = market.candidate[first]
        span = market.upper[offer] - market.lower[offer]
        remaining -= abs(market.pivot_row[lp.bus[offer]]) * span
        if remaining <= 0:
            return offer, -1, market.ratio[first]
        _move_offer(lp, rows, basis, market, offer, -market.side[offer])
        n_candidates -= 1
        market.candidate[first] = market.candidate[n_candidates]
        market.ratio[first] = market.ratio[n_candidates]
    return entering, released, step


@inlined
def _pivot(
    lp: Program, rows: Monitor, basis: Basis, market: Market, row: int, slot: int, move: float
) -> bool:
    """Move basic offer `row`, or else constraint `slot`, onto the limit that it violates."""
    size, n_slots, table = basis.count[SIZE], basis.count[MONITORED], basis.inverse
    n_buses = len(market.bus_price)
    direction = 1.0 if move > 0 else -1.0
    n_rows = size
    if slot >= 0:  # The constraint joins the table as a spare row.
        row, n_rows = size, size + 1
        fill(table[row], 0.0, size)
        for i in range(size):
            add_scaled(table[row], table[i], basis.column[i, slot], size)
        copy(market.pivot_row, rows.sensitivity[slot], n_buses)
    else:
        fill(market.pivot_row, 0.0, n_buses)
    for j in range(size):
        if abs(table[row, j]) > 1e-14:
            add_scaled(market.pivot_row, rows.sensitivity[basis.slot[j]], -table[row, j], n_buses)

    entering, column, step = _ratio_test(lp, rows, basis, market, row, move)
    if entering < 0 and column < 0:
        return False
    if entering >= 0 and slot >= 0 and size + 1 == len(basis.offer):
        return False  # Only rounding can make more constraints independent than there are buses.
    step *= direction
    add_scaled(market.bus_price, market.pivot_row, step, n_buses)
    add_scaled(basis.dual, table[row], -step, size)

    n_columns = size
    if entering >= 0:  # The offer joins the table as a spare column.
        column, n_columns, bus = size, size + 1, lp.bus[entering]
        for j in range(size):
            basis.scratch[j] = rows.sensitivity[basis.slot[j], bus]
        for i in range(size):
            table[i, column] = -dot(table[i], basis.scratch, size)
        table[row, column] = market.pivot_row[bus]
    else:
        rows.side[basis.slot[column]] = 0.0
    exchange(table, n_rows, n_columns, row, column)

    if slot >= 0:
        basis.slot[column], basis.dual[column], rows.side[slot] = slot, step, direction
    else:
        _move_offer(lp, rows, basis, market, basis.offer[row], direction)
    if entering >= 0:
        basis.offer[row] = entering
        _move_offer(lp, rows, basis, market, entering, 0.0)
        for s in range(n_slots):
            basis.column[row, s] = rows.sensitivity[s, lp.bus[entering]]
        basis.count[SIZE] = n_rows
    elif slot < 0:  # An offer and a constraint both left: the last of each fills their place.
        last = basis.count[SIZE] = size - 1
        basis.offer[row] = basis.offer[last]
        copy(table[row], table[last], size)
        copy(basis.column[row], basis.column[last], n_slots)
        basis.slot[column], basis.dual[column] = basis.slot[last], basis.dual[last]
        for i in range(last):
            table[i, column] = table[i, last]
    basis.count[REVISION] += 1
    basis.count[PIVOTS_SINCE_REFACTOR] += 1
    return True


@compiled
def optimise(lp: Program, rows: Monitor, basis: Basis, market: Market) -> bool:
    """Pivot until no monitored constraint and no offer is out of bounds."""
    for _ in range(1000 + 30 * basis.count[MONITORED]):
        if basis.count[PIVOTS_SINCE_REFACTOR] > _REFACTOR_INTERVAL + 4 * basis.count[SIZE]:
            _refactor(lp, rows, basis, market)
        slot = -1
        row, move = _worst_offer(rows, basis, market)
        if row < 0:
            slot, move = _worst_constraint(rows, basis)
            if slot < 0 and basis.count[PIVOTS_SINCE_REFACTOR] and _has_drifted(rows, basis):
                _refactor(lp, rows, basis, market)
                continue
            if slot < 0:
                return True
        if not _pivot(lp, rows, basis, market, row, slot, move):
            return False
    return False
