"""Finding overloads after outages, without a pass over all pairs of a branch and an outage.

Each branch's largest factors are listed, and are tried on the range of a block's flows first. Only
a branch so near its limit that the smaller factors could matter gets a PTDF row, which gives all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.grid import Grid
from skopf.solvers.kernel.flows import BLOCK, FlowMap, apply
from skopf.solvers.kernel.jit import compiled, copy, fill


class Screen(NamedTuple):
    """A grid's `Contingencies`, and working space."""

    outages: Array
    from_bus: Array
    to_bus: Array
    partner: Array
    gain: Array
    start: Array
    listed_outage: Array
    listed_factor: Array
    listed_partner_factor: Array
    unlisted: Array  # No factor that is not listed is larger.
    # By branch: the middle and half the width of the block's flows.
    middle: Array
    reach: Array
    # By branch: the worst outage's overload, summed over the block, that outage and its factors.
    excess: Array
    factor: Array
    partner_factor: Array
    outage: Array
    near: Array  # The branches that wait for a PTDF row.
    source: Array
    state: Array
    ptdf: Array

    @classmethod
    def of(cls, grid: Grid) -> Screen:
        table, secure = grid.contingencies, bool(grid.secured_outages)
        m, n = grid.n_branches * secure, grid.n_buses * secure
        return cls(
            table.outages,
            grid.from_bus,
            grid.to_bus,
            grid.network.partner.copy(),
            table.gain,
            *table.largest,
            *np.zeros((5, m)),
            *(np.zeros(size, np.int64) for size in (m, BLOCK)),
            *(np.zeros((size, BLOCK)) for size in (m, n, n)),
        )


@compiled
def _try_pair(
    screen: Screen,
    flows: Array,
    is_open: Array,
    violation: Array,
    branch: int,
    outage: int,
    factors: tuple[float, float],
    low: float,
    high: float,
) -> None:
    total, own, moved = 0.0, flows[branch], flows[outage]
    also_moved = flows[screen.partner[outage]]
    for lane in range(len(is_open)):
        flow = own[lane] + factors[0] * moved[lane] + factors[1] * also_moved[lane]
        excess = max(max(flow - high, low - flow), 0.0) if is_open[lane] else 0.0
        violation[lane] += excess
        total += excess
    if total > screen.excess[branch]:
        screen.excess[branch], screen.outage[branch] = total, outage
        screen.factor[branch], screen.partner_factor[branch] = factors


@compiled
def _may_overload(
    screen: Screen, branch: int, outage: int, factors: tuple[float, float], low: float, high: float
) -> bool:
    middle = screen.middle[branch] + factors[0] * screen.middle[outage]
    reach = screen.reach[branch] + abs(factors[0]) * screen.reach[outage]
    if factors[1]:
        middle += factors[1] * screen.middle[screen.partner[outage]]
        reach += abs(factors[1]) * screen.reach[screen.partner[outage]]
    return middle + reach > high or middle - reach < low


@compiled
def _measure(screen: Screen, flows: Array, is_open: Array) -> float:
    """Set each branch's range over the open lanes. Return the largest flow that can be lost."""
    for branch in range(len(screen.middle)):
        least, most, row = np.inf, -np.inf, flows[branch]
        for lane in range(len(is_open)):
            if is_open[lane]:
                least, most = min(least, row[lane]), max(most, row[lane])
        screen.middle[branch], screen.reach[branch] = (most + least) / 2, (most - least) / 2
    largest = 0.0
    for outage in screen.outages:
        for lost in (outage, screen.partner[outage]):
            largest = max(largest, abs(screen.middle[lost]) + screen.reach[lost])
    return largest


@compiled
def find_overloads(
    screen: Screen,
    transposed: FlowMap,
    flows: Array,
    is_open: Array,
    violation: Array,
    lows: Array,
    highs: Array,
    tolerance: float,
) -> None:
    """Set ``screen.excess`` for the open lanes, and add each lane's overloads to ``violation``."""
    n_branches, n_near = len(screen.middle), 0
    largest = _measure(screen, flows, is_open)
    fill(screen.excess, 0.0, n_branches)
    for branch in range(n_branches):
        low, high = lows[branch] - tolerance, highs[branch] + tolerance
        middle = screen.middle[branch]
        room = min(high - middle, middle - low) - screen.reach[branch]
        for entry in range(screen.start[branch], screen.start[branch + 1]):
            outage = screen.listed_outage[entry]
            factors = screen.listed_factor[entry], screen.listed_partner_factor[entry]
            if (abs(factors[0]) + abs(factors[1])) * largest <= room:
                break
            if _may_overload(screen, branch, outage, factors, low, high):
                _try_pair(screen, flows, is_open, violation, branch, outage, factors, low, high)
        if screen.unlisted[branch] * largest > room:
            screen.near[n_near] = branch
            n_near += 1
        if n_near == BLOCK or (n_near and branch == n_branches - 1):
            for row in range(n_branches):
                fill(screen.source[row], 0.0, BLOCK)
            for lane in range(n_near):
                screen.source[screen.near[lane], lane] = 1.0
            apply(transposed, screen.source, screen.state, screen.ptdf)
            for lane in range(n_near):
                near = screen.near[lane]
                limits = lows[near] - tolerance, highs[near] + tolerance
                _try_all_outages(screen, flows, is_open, violation, lane, limits[0], limits[1])
            n_near = 0


@compiled
def _try_all_outages(
    screen: Screen,
    flows: Array,
    is_open: Array,
    violation: Array,
    lane: int,
    low: float,
    high: float,
) -> None:
    branch, row = screen.near[lane], screen.ptdf[:, lane]
    for outage in screen.outages:
        gain = screen.gain[outage]
        factors = (row[screen.from_bus[outage]] - row[screen.to_bus[outage]]) * gain, 0.0
        if outage != branch and gain and _may_overload(screen, branch, outage, factors, low, high):
            _try_pair(screen, flows, is_open, violation, branch, outage, factors, low, high)


@compiled
def screen_rows(
    screen: Screen,
    transposed: FlowMap,
    flows: Array,
    lows: Array,
    highs: Array,
    tolerance: float,
    block: Array,
    lanes: Array,
    excess: Array,
    outage: Array,
) -> None:
    """Keep, by branch, the worst overload of ``(n, n_branches)`` flows, and its outage."""
    for first in range(0, len(flows), BLOCK):
        width = min(BLOCK, len(flows) - first)
        for lane in range(width):
            copy(block[:, lane], flows[first + lane], len(block))
        find_overloads(
            screen, transposed, block, lanes[0, :width], lanes[1], lows, highs, tolerance
        )
        for branch in range(len(block)):
            if screen.excess[branch] > excess[branch]:
                excess[branch], outage[branch] = screen.excess[branch], screen.outage[branch]
