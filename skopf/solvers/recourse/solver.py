"""The exact second stage: the kernel, with HiGHS for whatever fails its checks."""

from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.solvers.kernel.batch import solve_batch
from skopf.solvers.kernel.flows import BLOCK
from skopf.solvers.kernel.screen import Screen
from skopf.solvers.kernel.state import (
    MONITORED,
    PRICED_DECISION,
    RENEWABLES,
    Basis,
    Batch,
    Block,
    Market,
    Monitor,
    Program,
    Topology,
)
from skopf.solvers.recourse.angles import AngleRecourse

_FIRST_SLOTS = 48  # One round's 32 new limits, and some islands. More are made when needed.
_LARGEST_SAVED_BASIS = 255  # It holds each scenario's saved basis to 2 kB.
# Entries in the monitored PTDF rows, or in the basis, past which HiGHS takes over: 400 MB.
_MAX_ENTRIES = 50_000_000
_LIMITS = ("flow_min", "flow_max", "emergency_min", "emergency_max")

_Arrays = TypeVar("_Arrays", Monitor, Basis)


class LimitPrices(NamedTuple):
    """Flow limits that have a price, with one entry for each scenario in which they do."""

    scenario: Array
    limit: Array
    price: Array


class RecourseAnswers(NamedTuple):
    """Second-stage answers, by decision and scenario. Those not asked for are empty."""

    cost: Array
    prices: Array
    adjustment: Array  # By bus, without what is curtailed.
    curtailed: Array  # By plant. It comes with the adjustment.
    limit_prices: list[LimitPrices]


class RecourseSolver:
    """Solves second stages on one network, each from the basis of the last. Use one per thread."""

    def __init__(
        self,
        formulation: Formulation,
        beside: "RecourseSolver | None" = None,
        *,
        repeated: bool = False,
    ) -> None:
        """A solver ``beside`` another, on the same thread, shares its working space.

        If calls have ``repeated`` loads, each scenario may start from its own last basis.
        """
        self._repeated = repeated
        self.n_solved = 0
        self.n_fallbacks = 0
        grid = formulation.grid
        self._screen, self._topology = Screen.of(grid), Topology.of(grid.network)
        # An outage can make two more islands, and so two more constraints.
        size = grid.network.n_islands + grid.n_branches + 2
        self._block: Block = beside._block if beside else Block.empty(size, grid.n_buses)
        self._bases = np.zeros((0, 2, 1), np.int32)
        self._adopt(formulation)

    @property
    def n_monitored(self) -> int:
        return int(self._basis.count[MONITORED])

    @property
    def monitored_limits(self) -> Array:
        """The flow limits that have mattered so far, by their numbers in `FlowLimits`."""
        limits = self._slot_limits()
        return np.sort(limits[limits >= 0])

    def solve(
        self,
        decisions: Array,
        loads: Array,
        rows: Formulation | None = None,
        *,
        prices: bool = False,
        adjustment: bool = False,
        limit_prices: bool = False,
    ) -> RecourseAnswers:
        """Solve ``(n, K, ·)`` loads under ``(n, n_decisions)`` feasible decisions.

        ``rows`` replaces the solver's formulation by other rows with the same condition columns.
        """
        rows = rows or self.formulation
        (n, n_scenarios, width), n_buses = loads.shape, rows.grid.n_buses
        if rows.curves is not self.formulation.curves:  # These rows need other pieces.
            self._adopt(replace(self.formulation, curves=rows.curves))
        total, grid, price = n * n_scenarios, rows.grid, rows.limited_offers.price
        network = self.formulation.grid.network
        limits = np.empty((n if grid.flow_max.ndim > 1 else 0, 4, grid.n_branches))
        for i, name in enumerate(_LIMITS if len(limits) else ()):
            limits[:, i] = network.derated(getattr(grid, name), np.inf if i % 2 else -np.inf)
        # Scenarios of similar total load tend to share a basis.
        order = np.argsort(np.einsum("nkb->nk", loads), axis=1)
        order[1::2] = order[1::2, ::-1]
        inputs = (
            self.formulation.injections(decisions),
            *rows.offer_bounds(decisions),
            price if price.ndim > 1 else np.empty((0, len(price))),
            limits,
            loads.reshape(total, width),
        )
        batch = Batch(
            *(np.require(values, float, ["C", "A", "W"]) for values in inputs),  # type: ignore[misc]
            order=(order + n_scenarios * np.arange(n)[:, None]).ravel(),
            cost=np.full(total, np.nan),
            prices=np.empty((total if prices else 0, n_buses)),
            adjustment=np.empty((total if adjustment else 0, n_buses)),
            curtailed=np.empty((total if adjustment else 0, width - n_buses)),
            duals=np.zeros((total if limit_prices else 0, len(self._monitor.constraint))),
            bases=self._saved_bases(total if self._repeated and not rows.varies else 0),
        )
        priced = self._run_kernel(batch)
        if len(failed := np.flatnonzero(~np.isfinite(batch.cost))):
            priced += self._run_highs(batch, failed, decisions, rows)
        self.n_solved += total
        if adjustment and grid.n_renewables:
            batch.adjustment[:] += grid.renewables.at_buses(batch.curtailed)
        at_buses, adjusted, curtailed = (
            part.reshape(len(part) // n_scenarios, n_scenarios, part.shape[1])
            for part in (batch.prices, batch.adjustment, batch.curtailed)
        )
        cost = batch.cost.reshape(n, n_scenarios)
        if rows.curves:
            cost += rows.curve_costs(decisions).sum(axis=1, keepdims=True)
        return RecourseAnswers(cost, at_buses, adjusted, curtailed, priced)

    def _saved_bases(self, count: int) -> Array:
        if len(self._bases) != count:
            room = min(self.formulation.grid.n_buses, _LARGEST_SAVED_BASIS) + 1
            self._bases = np.zeros((count, 2, room), np.int32)
        return self._bases

    def _slot_limits(self) -> Array:
        """Each slot's limit by number, or -1 for an island's balance."""
        branches = self._monitor.constraint[: self.n_monitored] - self._topology.n_islands
        outages = self._monitor.outage[: self.n_monitored]
        return np.where(branches < 0, -1, self.formulation.grid.limits.number(branches, outages))

    def _take_duals(self, batch: Batch) -> list[LimitPrices]:
        """Move the prices of limits out of a batch, before the slots change."""
        if not len(batch.duals):
            return []
        scenarios, slots = np.nonzero(batch.duals * np.isfinite(batch.cost)[:, None])
        found = scenarios, self._slot_limits()[slots], np.abs(batch.duals[scenarios, slots])
        return [LimitPrices(*(each[found[1] >= 0] for each in found))]

    def _adopt(self, formulation: Formulation) -> None:
        self.formulation, self._program = formulation, Program.of(formulation.take(0))
        self._reset()

    def _reset(self) -> None:
        n_buses, closed = self.formulation.grid.n_buses, self.formulation.limited_offers.bus * 0.0
        self._bases[:] = 0  # They name slots.
        self._monitor = Monitor.empty(_FIRST_SLOTS, n_buses)
        self._basis = Basis.empty(_FIRST_SLOTS, n_buses)
        self._basis.count[PRICED_DECISION] = -1
        self._basis.count[RENEWABLES] = self.formulation.grid.n_renewables
        self._market = Market.empty(self._program, n_buses)
        self._market.lower[:], self._market.upper[:] = self.formulation.offer_limits(closed, closed)

    def _run_kernel(self, batch: Batch) -> list[LimitPrices]:
        done, n_buses, priced = 0, self.formulation.grid.n_buses, []
        self._basis.count[PRICED_DECISION] = -1
        while True:
            work = self._screen, self._monitor, self._basis, self._market, self._block
            done = solve_batch(self._program, self._topology, *work, batch, done)
            batch.cost[batch.order[done:]] = np.nan
            priced += self._take_duals(batch)
            if done >= len(batch.order):
                return priced
            slots = len(self._monitor.constraint) * 3 // 2 + BLOCK
            if slots * n_buses <= _MAX_ENTRIES:
                self._monitor = _copied_into(Monitor.empty(slots, n_buses), self._monitor)
                self._basis = _copied_into(Basis.empty(slots, n_buses), self._basis)
            else:
                done += BLOCK
                self._reset()
            batch = batch._replace(
                duals=np.zeros((len(batch.duals), len(self._monitor.constraint)))
            )

    def _run_highs(
        self, batch: Batch, failed: Array, decisions: Array, rows: Formulation
    ) -> list[LimitPrices]:
        self.n_fallbacks += len(failed)
        priced = []
        highs, last = None, -1  # Rarely needed, and large: it is not kept.
        for scenario in failed:
            row = scenario // (len(batch.loads) // len(decisions))
            if highs is None or (rows.varies and row != last):
                own, network = rows.take(row), self.formulation.grid.network
                own = own if (network.remaining == 1).all() else own.after_outage(network)
                highs, last = AngleRecourse(own), row
            highs.set_decision(decisions[row])
            batch.cost[scenario] = highs.cost(batch.loads[scenario])
            targets = batch.prices, batch.adjustment, batch.curtailed
            for target, values in zip(targets, highs.answers(), strict=True):
                if len(target):
                    target[scenario] = values
            if len(batch.duals):
                limits, prices = highs.limit_prices()
                found = np.full(len(limits), scenario), limits, prices
                priced.append(LimitPrices(*(each[prices != 0] for each in found)))
        return priced


def _copied_into(larger: _Arrays, smaller: _Arrays) -> _Arrays:
    for target, source in zip(larger, smaller, strict=True):
        target[tuple(map(slice, source.shape))] = source
    return larger
