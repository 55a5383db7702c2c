"""The exact second stage of every scenario in a sample, outages included."""

from bisect import bisect
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.problems.offers import placement
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.recourse.solver import LimitPrices, RecourseSolver

_CHUNK_VALUES = 2**20  # Loads in one call of the kernel: 8 MB. The sizes below are rules of thumb.
# Buses, summed over the branch outages whose solvers are kept between calls.
_KEPT_BUSES = 200_000
# Scenarios times buses times monitored limits, from which there are two shards, and four.
_SHARD_WORK = 1e6, 2e7


class Wanted(NamedTuple):
    """Which answers to give beside the cost."""

    prices: bool = False
    shortfall: bool = False
    grid_prices: bool = False  # Those of every bus and flow limit.


class ScenarioAnswers(NamedTuple):
    """Answers by decision and scenario. Those not asked for are empty."""

    cost: Array
    prices: Array  # By generator and terminal: the $/MWh that its output saves, or NaN if lost.
    shortfall: Array  # The MW in all, their cost, and the MW curtailed.
    bus_prices: Array
    limit_prices: list[LimitPrices]  # For one decision.


class GridState(NamedTuple):
    """The grid intact or after one outage, for a sample of one row."""

    outage: int  # Its place in the outage table, or -1.
    formulation: Formulation
    survives: Array  # 0 for the entries of a decision that are lost, else 1.
    refund: Array  # $/MWh for each entry of a decision.
    loads: Array
    probabilities: Array


def states(formulation: Formulation, sample: Sample) -> Iterator[GridState]:
    """A sample's scenarios, in their order, as plain second stages."""
    outages, grid = formulation.outages, formulation.grid
    whole, nothing = np.ones(formulation.n_decisions), np.zeros(formulation.n_decisions)
    yield GridState(
        -1, formulation, whole, nothing, sample.loads[0], outages.intact * sample.weights
    )
    remaining = formulation.after_outage() if outages else formulation
    for place, position in enumerate(np.r_[outages.generators, outages.branches]):
        loads = sample.outage_loads(np.array([place]))[0, 0]
        probabilities = outages.probabilities[place] * sample.outage_weights
        if place < len(outages.generators):
            survives, refund = whole.copy(), nothing.copy()
            survives[position : formulation.n_generator_entries : grid.n_generators] = 0
            refund[position] = formulation.refund_price[position]
            yield GridState(place, remaining, survives, refund, loads, probabilities)
        else:
            network = grid.network.without(position)
            opened, survives = formulation.after_outage(network), formulation.surviving(network)
            yield GridState(place, opened, survives, nothing, loads, probabilities)


class SecondStage:
    """One `RecourseSolver` for the intact grid, one for lost units, and one per lost branch."""

    def __init__(
        self, formulation: Formulation, *, repeated: bool = False, n_threads: int = 1
    ) -> None:
        """Much work on ``repeated`` loads is dealt out to shards, for ``n_threads`` to share.

        The number of shards follows from the work, so that the number of threads changes no result.
        """
        self.formulation, self._repeated = formulation, repeated
        # A pass is too short to start threads for. These end when the pool is collected.
        self._map: Callable[..., Iterator[ScenarioAnswers]] = (
            ThreadPoolExecutor(n_threads).map if n_threads > 1 else map
        )
        self.intact = RecourseSolver(formulation, repeated=repeated)
        self._shards = [self.intact]
        self._after: dict[int, RecourseSolver] = {}

    @property
    def monitored_limits(self) -> Array:
        """The limits that have mattered, on the intact grid or after the loss of a unit."""
        solvers = [*self._shards, *([self._after[-1]] if -1 in self._after else [])]
        return np.unique(np.concatenate([solver.monitored_limits for solver in solvers]))

    def solve(
        self,
        decisions: Array,
        sample: Sample,
        rows: Formulation | None = None,
        **answers: bool,
    ) -> ScenarioAnswers:
        """``rows`` is as in `RecourseSolver.solve`, and ``answers`` are those of `Wanted`."""
        rows, outages, wanted = (
            rows or self.formulation,
            self.formulation.outages,
            Wanted(**answers),
        )
        parts = [self._solve_intact(decisions, sample.loads, rows, wanted)]
        if not outages:
            return parts[0]
        remaining, n_units, k = (
            rows.after_outage(),
            len(outages.generators),
            len(sample.outage_weights),
        )
        step = max(1, _CHUNK_VALUES // (len(decisions) * k * rows.grid.n_buses))
        for first in range(0, n_units, step):
            places = np.arange(first, min(first + step, n_units))
            parts.append(self._lose_units(decisions, sample, remaining, places, wanted))
        for place, branch in enumerate(outages.branches, start=n_units):
            loads = sample.outage_loads(np.array([place]))[:, 0]
            parts.append(self._lose_branch(decisions, loads, remaining, branch, wanted))
        priced, first = [], 0
        for part in parts:
            priced += [each._replace(scenario=first + each.scenario) for each in part.limit_prices]
            first += part.cost.shape[1]
        cost, prices, short, at_buses = (
            np.concatenate([part[i] for part in parts], axis=1) for i in range(4)
        )
        return ScenarioAnswers(cost, prices, short, at_buses, priced)

    def _solve_intact(
        self, decisions: Array, loads: Array, rows: Formulation, wanted: Wanted
    ) -> ScenarioAnswers:
        work = loads.size * self.intact.n_monitored
        n = min(2 ** bisect(_SHARD_WORK, work), loads.shape[1]) if self._repeated else 1
        if n == 1:
            return _answers(self.intact, decisions, loads, rows, wanted)
        while len(self._shards) < n:
            self._shards.append(RecourseSolver(self.formulation, repeated=True))

        def solve_shard(shard: int) -> ScenarioAnswers:
            return _answers(self._shards[shard], decisions, loads[:, shard::n], rows, wanted)

        parts = list(self._map(solve_shard, range(n)))
        cost, prices, short, at_buses = whole = [
            np.empty(loads.shape[:2] + values.shape[2:]) for values in parts[0][:4]
        ]
        priced = []
        for shard, part in enumerate(parts):
            for target, values in zip(whole, part[:4], strict=True):
                target[:, shard::n] = values
            priced += [x._replace(scenario=shard + n * x.scenario) for x in part.limit_prices]
        return ScenarioAnswers(cost, prices, short, at_buses, priced)

    def _solver(self, branch: int) -> RecourseSolver:
        """The solver without a branch, or for -1 with all of them."""
        if branch in self._after:
            return self._after[branch]
        grid = self.formulation.grid
        network = grid.network.without(branch) if branch >= 0 else None
        solver = RecourseSolver(self.formulation.after_outage(network), beside=self.intact)
        if len(self._after) * grid.n_buses <= _KEPT_BUSES:
            self._after[branch] = solver
        return solver

    def _lose_branch(
        self, decisions: Array, loads: Array, remaining: Formulation, branch: int, wanted: Wanted
    ) -> ScenarioAnswers:
        solver, case = self._solver(branch), self.formulation
        if not len(case.terminals.bus):
            return _answers(solver, decisions, loads, remaining, wanted)
        survives = case.surviving(solver.formulation.grid.network)
        answers = _answers(solver, decisions * survives, loads, remaining, wanted)
        if wanted.prices:
            answers.prices[..., np.flatnonzero(survives == 0) - case.n_decisions] = np.nan
        return answers

    def _lose_units(
        self,
        decisions: Array,
        sample: Sample,
        remaining: Formulation,
        places: Array,
        wanted: Wanted,
    ) -> ScenarioAnswers:
        n, n_generators = len(decisions), remaining.grid.n_generators
        row = np.repeat(np.arange(n), len(places))
        case, unit = np.arange(len(row)), np.tile(self.formulation.outages.generators[places], n)
        left = decisions[row]
        for block in remaining.blocks(left):
            block[case, unit] = 0
        loads = sample.outage_loads(places)
        loads = loads.reshape(len(row), *loads.shape[2:])
        cost, prices, short, at_buses, priced = _answers(
            self._solver(-1), left, loads, remaining.take(row), wanted
        )
        refund = np.broadcast_to(remaining.refund_price, (n, n_generators))[row, unit]
        cost -= (refund * decisions[row, unit])[:, None]
        if wanted.prices:
            prices[case, :, unit] = np.nan
        by_row = n, len(places) * loads.shape[1]
        cost, prices, short, at_buses = (
            a.reshape(*by_row, *a.shape[2:]) for a in (cost, prices, short, at_buses)
        )
        return ScenarioAnswers(cost, prices, short, at_buses, priced)


def _answers(
    solver: RecourseSolver, decisions: Array, loads: Array, rows: Formulation, wanted: Wanted
) -> ScenarioAnswers:
    outcome = solver.solve(
        decisions,
        loads,
        rows,
        prices=wanted.prices or wanted.grid_prices,
        adjustment=wanted.shortfall,
        limit_prices=wanted.grid_prices,
    )
    at_units = short = np.empty((*outcome.cost.shape, 0))
    at_buses = outcome.prices if wanted.grid_prices else short
    if wanted.prices:
        at_units = outcome.prices[..., rows.injecting_buses]
    if wanted.shortfall:
        offers, n_buses = rows.limited_offers, rows.grid.n_buses
        cheaper = offers.price <= rows.shortfall_price[offers.bus]
        taken = np.where(cheaper, *rows.offer_bounds(decisions)[::-1])
        covered = (placement(offers.bus, n_buses) @ taken.T).T
        by_bus = np.maximum(outcome.adjustment - covered[:, None], 0)
        short = by_bus @ np.c_[np.ones(n_buses), rows.shortfall_price, np.zeros(n_buses)]
        short[..., 2] = outcome.curtailed.sum(axis=-1)
    return ScenarioAnswers(outcome.cost, at_units, short, at_buses, outcome.limit_prices)
