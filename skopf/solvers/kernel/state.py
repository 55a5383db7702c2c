"""The arrays that the kernel reads and works in.

A *constraint* is an island's balance or a branch's flow limits; islands come first. A *monitored*
constraint has a dense row of bus sensitivities, and an *active* one is held at a limit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.solvers.kernel.flows import BLOCK, FlowMap, Rows

# Entries of `Basis.count`. The revision goes up whenever the inverse changes.
SIZE, MONITORED, PIVOTS_SINCE_REFACTOR, REVISION = range(4)

# Relative to the largest price. Many offers share a price, and ties would let the simplex cycle.
_PERTURBATION = 1e-11


class Program(NamedTuple):
    """The part of the second-stage LP that no decision or scenario changes."""

    bus: Array
    price: Array
    perturbed_price: Array
    price_scale: float
    # Limits by constraint, less the flow that phase shifters drive.
    low: Array
    high: Array

    @classmethod
    def of(cls, formulation: Formulation) -> Program:
        grid, offers, network = formulation.grid, formulation.offers, formulation.grid.network
        noise = np.random.default_rng(0).uniform(0.5, 1.5, len(offers.bus))
        # Shortfall and surplus both get dearer, so the perturbed LP stays bounded.
        noise[grid.n_buses : 2 * grid.n_buses] *= -1
        noise[2 * grid.n_buses :] -= 1
        perturbed = offers.price + _PERTURBATION * formulation.price_scale * noise
        circulating = network.flows(np.zeros((1, grid.n_buses)))[0]
        low, high = (
            np.r_[np.zeros(network.n_islands), limit - circulating]
            for limit in (grid.flow_min, grid.flow_max)
        )
        bus = offers.bus.astype(np.uint32)
        return cls(bus, offers.price, perturbed, formulation.price_scale, low, high)


class Topology(NamedTuple):
    islands: Rows
    n_islands: int
    island: Array
    forward: FlowMap
    transposed: FlowMap

    @classmethod
    def of(cls, formulation: Formulation) -> Topology:
        network = formulation.grid.network
        islands = Rows.of(network.island_matrix)
        return cls(islands, network.n_islands, network.island, *FlowMap.pair(network))


class Monitor(NamedTuple):
    """The monitored constraints, one a slot."""

    constraint: Array
    sensitivity: Array  # (slots, n_buses)
    low: Array
    high: Array
    side: Array  # +1 active at its low limit, -1 at its high limit, 0 inactive
    base: Array  # The constraint's value before any offer is taken.
    nonbasic: Array  # What offers at their bounds add to it.
    level: Array

    @classmethod
    def empty(cls, slots: int, n_buses: int) -> Monitor:
        vectors = (np.zeros(slots) for _ in range(6))
        return cls(np.zeros(slots, np.int64), np.zeros((slots, n_buses)), *vectors)


class Basis(NamedTuple):
    """As many basic offers as active constraints, and the inverse of the matrix that links them."""

    count: Array  # type: ignore[assignment]
    offer: Array
    slot: Array
    inverse: Array  # (basic offer, active constraint), with a spare row and column for pivots
    column: Array  # (basic offer, slot): sensitivities at the offer's bus
    value: Array  # MW of each basic offer
    dual: Array  # The price of each active constraint.
    scratch: Array

    @classmethod
    def empty(cls, slots: int, n_buses: int) -> Basis:
        size = min(slots, n_buses) + 1
        count, offer, slot = (np.zeros(n, np.int64) for n in (4, size, size))
        inverse, column = np.zeros((size, size)), np.zeros((size, slots))
        return cls(count, offer, slot, inverse, column, *(np.zeros(size) for _ in range(3)))


class Market(NamedTuple):
    """The offers under the current decision, and bus prices under the current basis."""

    lower: Array
    upper: Array
    side: Array  # +1 at its lower bound, -1 at its upper bound, 0 basic
    value: Array  # MW of each nonbasic offer, and 0 for basic ones
    ratio: Array
    candidate: Array
    bus_price: Array
    pivot_row: Array

    @classmethod
    def empty(cls, program: Program, n_buses: int) -> Market:
        n = len(program.bus)
        side = np.where(program.perturbed_price > 0, 1.0, -1.0)
        lower, upper, value, ratio = (np.zeros(n) for _ in range(4))
        by_bus = (np.zeros(n_buses) for _ in range(2))
        return cls(lower, upper, side, value, ratio, np.zeros(n, np.int64), *by_bus)


class Block(NamedTuple):
    """Working space for `BLOCK` scenarios, one a column."""

    injection: Array
    state: Array
    base: Array
    level: Array
    watched: Array  # Whether each constraint is monitored.
    excess: Array  # Each constraint's worst violation.
    worst: Array  # Each scenario's worst violation.
    status: Array
    true_price: Array  # Bus prices without the perturbation.
    true_dual: Array

    @classmethod
    def empty(cls, program: Program, n_buses: int) -> Block:
        m = len(program.low)
        blocks = (np.zeros((n, BLOCK)) for n in (n_buses, n_buses, m, m))
        vectors = (np.zeros(n) for n in (m, m, BLOCK, BLOCK, n_buses, n_buses + 1))
        return cls(*blocks, *vectors)


class Batch(NamedTuple):
    """A call's scenarios, and room for its answers. Unwanted answers have no rows."""

    supply: Array  # (n_decisions, n_buses)
    lower: Array  # (n_decisions, n_offers)
    upper: Array
    loads: Array  # (n_scenarios, n_buses), a decision's scenarios together
    order: Array
    cost: Array  # NaN where the kernel has no checked answer.
    prices: Array
    adjustment: Array
