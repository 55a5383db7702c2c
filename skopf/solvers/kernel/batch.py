"""Solve scenarios block by block, and check every answer.

An answer counts only if its flows, recomputed on the whole sparse network, keep every limit, and
if its bus prices prove its cost optimal.
"""

import numpy as np

from skopf.solvers.kernel.flows import BLOCK, apply, multiply
from skopf.solvers.kernel.jit import compiled, copy, fill, inlined
from skopf.solvers.kernel.screen import Screen, find_overloads
from skopf.solvers.kernel.simplex import (
    compute_prices,
    load_basis,
    optimise,
    place_offers,
    restart,
    save_basis,
    set_available,
)
from skopf.solvers.kernel.state import (
    MONITORED,
    OPEN,
    PRICED_DECISION,
    RENEWABLES,
    REVISION,
    SIZE,
    Basis,
    Batch,
    Block,
    Market,
    Monitor,
    Program,
    Topology,
)

# Each leaves room above the simplex's 1e-8, and stays below what the L-shaped method can notice.
_FLOW_TOLERANCE = 3e-7  # MW
_DUAL_TOLERANCE = 2e-8  # of the price scale
_GAP_TOLERANCE = 1e-8  # of the cost, plus the price scale times 1 MW

# A scenario is tried from the last basis, then from an empty one, then given up.
_DONE, _WARM, _COLD = 0, 1, 2


@compiled
def _levels(net: Topology, block: Block, target: np.ndarray) -> None:
    """Each island's imbalance and each branch's flow, for the block's injections."""
    multiply(net.islands, block.injection, target)
    apply(net.forward, block.injection, block.state, target[net.n_islands :])
    for branch in range(len(net.idle_flows)):
        if net.idle_flows[branch] != 0:
            for lane in range(BLOCK):
                target[net.n_islands + branch, lane] += net.idle_flows[branch]


@inlined
def _decision_of(batch: Batch, scenario: int) -> int:
    return scenario // (len(batch.loads) // len(batch.supply))


@inlined
def _price_scale(lp: Program, basis: Basis) -> float:
    """An ordinary price, or the largest in the basis: a penalty that nobody pays does not count."""
    scale = lp.ordinary_price
    for i in range(basis.count[SIZE]):
        scale = max(scale, abs(lp.price[basis.offer[i]]))
    return scale


@inlined
def _load_injections(lp: Program, batch: Batch, block: Block, scenario: int, lane: int) -> None:
    supply = batch.supply[_decision_of(batch, scenario)]
    load = batch.loads[scenario]
    for bus in range(len(supply)):
        block.injection[bus, lane] = supply[bus] - load[bus]
    for column in range(len(supply), len(load)):
        block.injection[lp.bus[len(lp.bus) - len(load) + column], lane] -= load[column]


@inlined
def _price_basis(
    lp: Program, rows: Monitor, basis: Basis, market: Market, block: Block
) -> tuple[float, float]:
    """The offers' part of the cost and of its dual bound. The bound is NaN if prices are unfit."""
    compute_prices(lp.price, rows, basis, block.true_dual, block.true_price)
    n_buses = len(block.true_price)
    tolerance = _DUAL_TOLERANCE * _price_scale(lp, basis)
    shortfall, surplus = lp.price[:n_buses], lp.price[n_buses:]
    faults = 0
    for bus in range(n_buses):
        price = block.true_price[bus]
        faults += (price > shortfall[bus] + tolerance) | (price < surplus[bus] - tolerance)
    for j in range(basis.count[SIZE]):
        slot = basis.slot[j]
        wrong_sign = rows.side[slot] * block.true_dual[j] < -tolerance
        faults += wrong_sign and rows.low[slot] < rows.high[slot]
    cost = bound = 0.0
    # The plants come last, and their part changes with each scenario.
    for offer in market.open[: basis.count[OPEN] - basis.count[RENEWABLES]]:
        margin = lp.price[offer] - block.true_price[lp.bus[offer]]
        bound += min(margin * market.lower[offer], margin * market.upper[offer])
        cost += lp.price[offer] * market.value[offer]
    return cost, np.nan if faults else bound


@inlined
def _record(
    lp: Program,
    rows: Monitor,
    basis: Basis,
    market: Market,
    block: Block,
    batch: Batch,
    scenario: int,
    lane: int,
    cost: float,
    bound: float,
) -> bool:
    """Write a scenario's answer and its final injections. Return whether the duality gap closes."""
    n_buses = len(block.true_price)
    _load_injections(lp, batch, block, scenario, lane)
    for offer in market.open[: basis.count[OPEN]]:
        block.injection[lp.bus[offer], lane] += market.value[offer]
    first_plant = len(lp.bus) - basis.count[RENEWABLES]
    for offer in range(first_plant, len(lp.bus)):
        price, least = lp.price[offer], market.lower[offer]
        cost += price * (market.value[offer] - least)
        bound += min((price - block.true_price[lp.bus[offer]]) * least, 0.0) - price * least
        if len(batch.curtailed):
            batch.curtailed[scenario, offer - first_plant] = -market.value[offer]
    for i in range(basis.count[SIZE]):
        offer, slot = basis.offer[i], basis.slot[i]
        value = min(max(basis.value[i], market.lower[offer]), market.upper[offer])
        block.injection[lp.bus[offer], lane] += value
        cost += lp.price[offer] * value
        if offer >= first_plant and len(batch.curtailed):
            batch.curtailed[scenario, offer - first_plant] = -value
        limit = rows.low[slot] if rows.side[slot] > 0 else rows.high[slot]
        bound += block.true_dual[i] * (limit - rows.base[slot])
    batch.cost[scenario] = cost
    if len(batch.prices):
        copy(batch.prices[scenario], block.true_price, n_buses)
    if len(batch.duals):
        fill(batch.duals[scenario], 0.0, batch.duals.shape[1])
        for j in range(basis.count[SIZE]):
            batch.duals[scenario, basis.slot[j]] = block.true_dual[j]
    if len(batch.adjustment):
        supply = batch.supply[_decision_of(batch, scenario)]
        for bus in range(n_buses):
            before = supply[bus] - batch.loads[scenario, bus]
            batch.adjustment[scenario, bus] = block.injection[bus, lane] - before
        for offer in range(first_plant, len(lp.bus)):
            batch.adjustment[scenario, lp.bus[offer]] += market.lower[offer]
    return abs(cost - bound) <= _GAP_TOLERANCE * (abs(cost) + _price_scale(lp, basis))


@compiled
def _find_violations(lp: Program, net: Topology, screen: Screen, block: Block) -> None:
    """Sum the violations by scenario, and by constraint."""
    width = len(block.violation)
    fill(block.violation, 0.0, width)
    for constraint in range(len(lp.low)):
        level, low, high = block.level[constraint], lp.low[constraint], lp.high[constraint]
        total = 0.0
        for lane in range(width):
            over, under = level[lane] - high, low - level[lane]
            excess = over if over > under else under
            # Written so that NaN counts as a violation.
            excess = 0.0 if excess <= _FLOW_TOLERANCE else excess
            block.violation[lane] += excess
            total += excess if block.status[lane] != _DONE else 0.0
        block.excess[constraint] = total
    if len(screen.outages):
        flows, low, high = block.level[net.n_islands :], lp.emergency_low, lp.emergency_high
        find_overloads(
            screen, net.transposed, flows, block.status, block.violation, low, high, _FLOW_TOLERANCE
        )


@compiled
def _set_limits(lp: Program, net: Topology, rows: Monitor, slot: int) -> None:
    at = rows.constraint[slot]
    if rows.outage[slot] < 0:
        rows.low[slot], rows.high[slot] = lp.low[at], lp.high[at]
    else:
        at -= net.n_islands
        rows.low[slot], rows.high[slot] = lp.emergency_low[at], lp.emergency_high[at]


@compiled
def _choose_worst(net: Topology, screen: Screen, rows: Monitor, block: Block, first: int) -> int:
    """Give slots to the most violated constraints that have none. Return the slots in use."""
    for slot in range(first):
        branch = rows.constraint[slot] - net.n_islands
        if rows.outage[slot] < 0:
            block.excess[rows.constraint[slot]] = 0.0
        elif rows.outage[slot] == screen.outage[branch]:
            screen.excess[branch] = 0.0
    for slot in range(first, first + BLOCK):
        worst, outage, largest = -1, -1, 0.0
        for constraint in range(net.n_islands + len(net.idle_flows)):
            if block.excess[constraint] > largest:
                worst, largest = constraint, block.excess[constraint]
        for branch in range(len(screen.excess)):
            if screen.excess[branch] > largest:
                worst, outage = net.n_islands + branch, screen.outage[branch]
                largest = screen.excess[branch]
        if worst < 0:
            return slot
        if slot == len(rows.constraint):
            return -1
        rows.constraint[slot], rows.outage[slot], block.excess[worst] = worst, outage, 0.0
        if len(screen.excess) and worst >= net.n_islands:
            rows.factor[slot] = screen.factor[worst - net.n_islands]
            rows.partner_factor[slot] = screen.partner_factor[worst - net.n_islands]
            screen.excess[worst - net.n_islands] = 0.0
    return first + BLOCK


@compiled
def _monitor_worst(
    lp: Program, net: Topology, screen: Screen, rows: Monitor, basis: Basis, block: Block
) -> int:
    """Monitor the most violated constraints. Return how many, or -1 if slots have run out."""
    first = basis.count[MONITORED]
    n_slots = _choose_worst(net, screen, rows, block, first)
    if n_slots <= first:
        return min(n_slots, 0)

    for constraint in range(len(lp.low)):
        fill(block.level[constraint], 0.0, BLOCK)
    for slot in range(first, n_slots):
        block.level[rows.constraint[slot], slot - first] = 1.0
        if rows.outage[slot] >= 0:
            block.level[net.n_islands + rows.outage[slot], slot - first] += rows.factor[slot]
            partner = net.n_islands + net.partner[rows.outage[slot]]
            block.level[partner, slot - first] += rows.partner_factor[slot]
    apply(net.transposed, block.level[net.n_islands :], block.state, block.injection)
    for slot in range(first, n_slots):
        constraint, row = rows.constraint[slot], rows.sensitivity[slot]
        for bus in range(len(row)):
            row[bus] = block.injection[bus, slot - first] + (net.island[bus] == constraint)
        _set_limits(lp, net, rows, slot)
        rows.side[slot] = 0.0
        for i in range(basis.count[SIZE]):
            basis.column[i, slot] = row[lp.bus[basis.offer[i]]]
    basis.count[MONITORED] = n_slots
    return n_slots - first


@compiled
def _adopt_limits(
    lp: Program, net: Topology, rows: Monitor, basis: Basis, market: Market, limits: np.ndarray
) -> None:
    n_branches = limits.shape[1]
    copy(lp.low[net.n_islands :], limits[0], n_branches)
    copy(lp.high[net.n_islands :], limits[1], n_branches)
    copy(lp.emergency_low, limits[2], n_branches)
    copy(lp.emergency_high, limits[3], n_branches)
    released = False
    for slot in range(basis.count[MONITORED]):
        _set_limits(lp, net, rows, slot)
        released |= rows.side[slot] != 0 and rows.high[slot] - rows.low[slot] == np.inf
    if released:
        restart(lp, rows, basis, market)


@compiled
def _adopt_decision(
    lp: Program, rows: Monitor, basis: Basis, market: Market, batch: Batch, decision: int
) -> None:
    n_unlimited = 2 * len(market.bus_price)
    copy(market.lower[n_unlimited:], batch.lower[decision], batch.lower.shape[1])
    copy(market.upper[n_unlimited:], batch.upper[decision], batch.upper.shape[1])
    if len(batch.price) and basis.count[PRICED_DECISION] != decision:
        basis.count[PRICED_DECISION] = decision
        for offer in range(n_unlimited, n_unlimited + batch.price.shape[1]):
            lp.price[offer] = batch.price[decision, offer - n_unlimited]
            lp.perturbed_price[offer] = lp.price[offer] + lp.perturbation[offer]
        restart(lp, rows, basis, market)  # Other prices need not leave the basis dual feasible.
    else:
        place_offers(lp, rows, basis, market)


@compiled
def _optimise_either_way(
    lp: Program, rows: Monitor, basis: Basis, market: Market, batch: Batch, scenario: int, lane: int
) -> bool:
    """Start from the scenario before, or from this one's saved basis: whichever has been quicker.

    Saved bases win once decisions move little. One lane of each block tries the other way.
    """
    saved, effort = batch.bases[scenario], basis.effort
    load = saved[0, 0] > 0 and (effort[1] < effort[0]) != (lane == BLOCK // 2)
    if load:
        load_basis(lp, rows, basis, market, saved)
    before = basis.count[REVISION]
    solved = optimise(lp, rows, basis, market)
    pivots = basis.count[REVISION] - before + load * (1.5 + saved[0, 0] / 8)
    effort[int(load)] += (0.15 if lane == BLOCK // 2 else 0.02) * (pivots - effort[int(load)])
    if solved:
        save_basis(rows, basis, saved)
    return solved


@compiled
def _solve_pending(
    lp: Program,
    net: Topology,
    rows: Monitor,
    basis: Basis,
    market: Market,
    block: Block,
    batch: Batch,
    first: int,
) -> None:
    """Solve the block's open scenarios on the monitored constraints."""
    decision, priced_at, cost, bound = -1, -1, 0.0, 0.0
    for lane in range(BLOCK):
        if block.status[lane] == _DONE:
            continue
        scenario = batch.order[first + lane]
        if _decision_of(batch, scenario) != decision:
            decision, priced_at = _decision_of(batch, scenario), -1
            _adopt_decision(lp, rows, basis, market, batch, decision)
        for slot in range(basis.count[MONITORED]):
            rows.base[slot] = block.base[rows.constraint[slot], lane]
            if rows.outage[slot] >= 0:
                lost = block.base[net.n_islands + rows.outage[slot], lane]
                rows.base[slot] += rows.factor[slot] * lost
                if rows.partner_factor[slot]:
                    lost = block.base[net.n_islands + net.partner[rows.outage[slot]], lane]
                    rows.base[slot] += rows.partner_factor[slot] * lost
        if basis.count[RENEWABLES]:
            set_available(lp, rows, basis, market, batch.loads[scenario])
        if block.status[lane] == _COLD:
            restart(lp, rows, basis, market)
            priced_at = -1
        if len(batch.bases) and block.status[lane] == _WARM:
            solved = _optimise_either_way(lp, rows, basis, market, batch, scenario, lane)
        else:
            solved = optimise(lp, rows, basis, market)
        if solved and priced_at != basis.count[REVISION]:
            cost, bound = _price_basis(lp, rows, basis, market, block)
            priced_at = basis.count[REVISION]
        if not (
            solved and _record(lp, rows, basis, market, block, batch, scenario, lane, cost, bound)
        ):
            batch.cost[scenario] = np.nan
            restart(lp, rows, basis, market)
            priced_at = -1


@compiled
def solve_batch(
    lp: Program,
    net: Topology,
    screen: Screen,
    rows: Monitor,
    basis: Basis,
    market: Market,
    block: Block,
    batch: Batch,
    start: int,
) -> int:
    """Solve ``batch.order[start:]``. Return how far it got before it needed more slots."""
    last = start
    while last < len(batch.order):
        first, last = last, min(last + BLOCK, len(batch.order))
        if len(batch.limits):  # A block has one set of limits, and so one decision.
            decision = _decision_of(batch, first)
            last = min(last, (decision + 1) * (len(batch.loads) // len(batch.supply)))
            _adopt_limits(lp, net, rows, basis, market, batch.limits[decision])
        n_open = last - first
        fill(block.status, _DONE, BLOCK)
        for lane in range(n_open):
            block.status[lane] = _WARM
            _load_injections(lp, batch, block, batch.order[first + lane], lane)
        _levels(net, block, block.base)
        while n_open:
            _solve_pending(lp, net, rows, basis, market, block, batch, first)
            _levels(net, block, block.level)
            _find_violations(lp, net, screen, block)
            n_added = _monitor_worst(lp, net, screen, rows, basis, block)
            if n_added < 0:
                return first
            for lane in range(BLOCK):
                if block.status[lane] == _DONE:
                    continue
                scenario = batch.order[first + lane]
                if block.violation[lane] != 0:
                    batch.cost[scenario] = np.nan
                if np.isfinite(batch.cost[scenario]) or (
                    n_added == 0 and block.status[lane] == _COLD
                ):
                    block.status[lane] = _DONE
                    n_open -= 1
                elif n_added == 0:
                    block.status[lane] = _COLD
    return len(batch.order)
