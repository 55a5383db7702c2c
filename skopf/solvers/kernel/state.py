"""The arrays that the kernel reads and works in.

A *constraint* is an island's balance or a branch's flow limits; islands come first. A *monitored*
constraint has a dense row of bus sensitivities, and an *active* one is held at a limit. A branch
may be monitored as it is, and once more after each secured outage.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from skopf._typing import Array
from skopf.grid import Network
from skopf.problems import Formulation
from skopf.solvers.kernel.flows import BLOCK, FlowMap, Rows

# Entries of `Basis.count`. The revision goes up whenever the inverse changes.
SIZE, MONITORED, PIVOTS_SINCE_REFACTOR, REVISION, PRICED_DECISION, OPEN, RENEWABLES = range(7)

# Relative to an ordinary price. Many offers share a price, and ties would let the simplex cycle.
_PERTURBATION = 1e-11


class Program(NamedTuple):
    """The second-stage LP's prices and limits. A batch may bring each decision's own."""

    bus: Array
    price: Array
    perturbed_price: Array
    perturbation: Array
    ordinary_price: float
    low: Array  # By constraint.
    high: Array
    emergency_low: Array  # By branch.
    emergency_high: Array

    @classmethod
    def of(cls, formulation: Formulation) -> Program:
        grid, price, scale = formulation.grid, formulation.offer_prices, formulation.ordinary_price
        noise = _noise(len(price), grid.n_buses, grid.n_renewables)
        perturbation = _PERTURBATION * np.maximum(scale, np.abs(price)) * noise
        prices = price.copy(), price + perturbation, perturbation
        balanced = np.zeros(grid.network.n_islands)
        low, high = (np.concatenate([balanced, limit]) for limit in (grid.flow_min, grid.flow_max))
        emergency = grid.emergency_min.copy(), grid.emergency_max.copy()
        return cls(formulation.offer_buses.astype(np.uint32), *prices, scale, low, high, *emergency)


@lru_cache(8)
def _noise(n_offers: int, n_buses: int, n_renewables: int) -> Array:
    noise = np.random.default_rng(0).uniform(0.5, 1.5, n_offers)
    # Shortfall and surplus both get dearer, so the perturbed LP stays bounded.
    noise[n_buses : 2 * n_buses] *= -1
    noise[2 * n_buses :] -= 1
    if (
        n_renewables
    ):  # At one price, reserves go down first, then plants, and then power is spilled.
        noise[-n_renewables:] -= 2
        noise[n_buses : 2 * n_buses] -= 4
    return noise


class Topology(NamedTuple):
    islands: Rows
    n_islands: int
    island: Array
    idle_flows: Array
    forward: FlowMap
    transposed: FlowMap
    partner: Array  # By branch: the winding that trips with it, or itself.

    @classmethod
    def of(cls, network: Network) -> Topology:
        if network not in _TOPOLOGIES:
            islands = Rows.of(network.island_matrix), network.n_islands, network.island
            flows = network.idle_flows.copy(), *FlowMap.pair(network)
            _TOPOLOGIES[network] = cls(*islands, *flows, network.partner.copy())
        return _TOPOLOGIES[network]


_TOPOLOGIES: WeakKeyDictionary[Network, Topology] = WeakKeyDictionary()


class Monitor(NamedTuple):
    """The monitored constraints, one per slot."""

    constraint: Array
    outage: Array  # The branch that has tripped, or -1.
    sensitivity: Array  # (slots, n_buses)
    low: Array
    high: Array
    side: Array  # +1 active at its low limit, -1 at its high limit, 0 inactive
    base: Array  # The constraint's value before any offer is taken.
    nonbasic: Array  # What offers at their bounds add to it.
    level: Array
    factor: Array  # The share of the outage's flow that the constraint takes on.
    partner_factor: Array  # And of its partner's.

    @classmethod
    def empty(cls, slots: int, n_buses: int) -> Monitor:
        vectors = (np.zeros(slots) for _ in range(8))
        return cls(
            np.zeros(slots, np.int64),
            np.zeros(slots, np.int64),
            np.zeros((slots, n_buses)),
            *vectors,
        )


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
    effort: Array  # Recent pivots per scenario: from the scenario before, and from a saved basis.

    @classmethod
    def empty(cls, slots: int, n_buses: int) -> Basis:
        size = min(slots, n_buses) + 1
        count, offer, slot = (np.zeros(n, np.int64) for n in (7, size, size))
        inverse, column = np.zeros((size, size)), np.zeros((size, slots))
        vectors = (np.zeros(n) for n in (size, size, size, 2))
        return cls(count, offer, slot, inverse, column, *vectors)


class Market(NamedTuple):
    """The offers under the current decision, and bus prices under the current basis."""

    lower: Array
    upper: Array
    side: Array  # +1 at its lower bound, -1 at its upper bound, 0 basic
    value: Array  # MW of each nonbasic offer, and 0 for basic ones
    ratio: Array
    candidate: Array
    open: Array  # The limited offers that have room to move. `Basis.count` says how many.
    bus_price: Array
    pivot_row: Array

    @classmethod
    def empty(cls, program: Program, n_buses: int) -> Market:
        n = len(program.bus)
        side = np.where(program.perturbed_price > 0, 1.0, -1.0)
        lower, upper, value, ratio = (np.zeros(n) for _ in range(4))
        by_bus = (np.zeros(n_buses) for _ in range(2))
        lists = np.zeros(n, np.int64), np.zeros(n, np.uint32)
        return cls(lower, upper, side, value, ratio, *lists, *by_bus)


class Block(NamedTuple):
    """Working space for `BLOCK` scenarios, one per column. No call leaves anything in it."""

    injection: Array
    state: Array
    base: Array
    level: Array
    excess: Array  # Each constraint's violations, summed over the open scenarios.
    violation: Array  # Each scenario's violations, summed.
    status: Array
    true_price: Array  # Bus prices without the perturbation.
    true_dual: Array

    @classmethod
    def empty(cls, m: int, n_buses: int) -> Block:
        blocks = (np.zeros((n, BLOCK)) for n in (n_buses, n_buses, m, m))
        vectors = (np.zeros(n) for n in (m, BLOCK, BLOCK, n_buses, n_buses + 1))
        return cls(*blocks, *vectors)


class Batch(NamedTuple):
    """A call's scenarios, and room for its answers. Unwanted answers have no rows."""

    supply: Array  # (n_decisions, n_buses)
    lower: Array  # (n_decisions, n_offers)
    upper: Array
    price: Array  # No rows, unless the decisions have prices of their own.
    limits: Array  # (n_decisions, 4, n_branches) as in `Program`, or no rows
    loads: Array  # (n_scenarios, n_buses + n_renewables), a decision's scenarios together
    order: Array
    cost: Array  # NaN where the kernel has no checked answer.
    prices: Array
    adjustment: Array  # With what is curtailed.
    curtailed: Array  # (n_scenarios, n_renewables)
    duals: Array  # (n_scenarios, slots)
    bases: Array  # (n_scenarios, 2, room): where each scenario last ended, as `save_basis` puts it
