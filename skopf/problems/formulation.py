"""The one statement of a problem, which every solver and network reads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from skopf._typing import Array
from skopf.grid import Grid, Network
from skopf.grid.conditions import Conditions, take, take_rows
from skopf.grid.contingencies import Contingencies
from skopf.problems.offers import Bound, Offers, side_by_side
from skopf.problems.outages import NO_OUTAGES, OutageTable
from skopf.problems.risk import NEUTRAL, Risk

# MW by which a decision may pass a limit, as solvers' answers and rounded tables do.
FEASIBILITY_TOLERANCE = 1e-5
# Times the dearest generator, from which a penalty counts as prohibitive.
_PROHIBITIVE = 100


class Reserve(NamedTuple):
    """A first-stage product, by generator, held above (+1) or below (-1) dispatch.

    With a ``markup``, the price is that multiple of the energy price, and follows it.
    """

    name: str
    direction: int
    price: Array
    cap: Array
    markup: float | None = None

    def following(self, grid: Grid) -> Reserve:
        if self.markup is None:
            return self
        return self._replace(price=self.markup * np.maximum(grid.energy_price, 0))


@dataclass(frozen=True, eq=False)
class Formulation:
    """A two-stage problem with its prices resolved.

    A decision is ``[dispatch]`` or ``[dispatch | up | down]``. The second stage buys
    ``limited_offers``, whose finite bounds contain zero, and any shortfall or surplus at each bus,
    which keeps it feasible whatever the decision.

    `under` gives the formulation of one row of conditions, or of several: whatever differs among
    them then has a leading axis, which goes with that of the decisions.
    """

    grid: Grid
    shortfall_price: Array
    surplus_price: Array
    reserves: tuple[Reserve, ...]
    given_deployment_price: Array | None  # None follows the energy price.
    flexible: Array  # Generators that can move, in some row.
    outages: OutageTable = NO_OUTAGES
    risk: Risk = NEUTRAL

    def under(self, conditions: Conditions) -> Formulation:
        if not conditions:
            return self
        grid = conditions.applied_to(self.grid)
        reserves = tuple(reserve.following(grid) for reserve in self.reserves)
        return replace(self, grid=grid, reserves=reserves, flexible=conditions.flexible(self.grid))

    def take(self, rows: Any) -> Formulation:
        """Some of its rows, or one."""
        if not self.varies:
            return self
        reserves = tuple(r._replace(price=take(r.price, rows)) for r in self.reserves)
        return replace(self, grid=take_rows(self.grid, rows), reserves=reserves)

    @property
    def varies(self) -> bool:
        """Whether it has a leading axis of rows."""
        grid = self.grid
        return max(grid.pmin.ndim, grid.pmax.ndim, grid.flow_max.ndim, grid.energy_price.ndim) > 1

    def after_outage(self, network: Network | None = None) -> Formulation:
        """What holds after a failure: emergency ratings, and no further failure to fear."""
        grid, network = self.grid, network or self.grid.network
        remaining = grid.variant(
            network=network,
            flow_min=network.derated(grid.emergency_min, -np.inf),
            flow_max=network.derated(grid.emergency_max, np.inf),
            secured_outages=(),
            contingencies=Contingencies(network, NO_OUTAGES.branches),
        )
        return replace(self, grid=remaining, outages=NO_OUTAGES, risk=NEUTRAL)

    @property
    def deployment_price(self) -> Array:
        given = self.given_deployment_price
        return self.grid.energy_price if given is None else given

    @cached_property
    def deployable(self) -> Array:
        """The generators that can hold reserve: one limited offer each."""
        if not self.reserves:
            return np.zeros(0, np.int64)
        return np.flatnonzero(self.flexible & (self.reserves[0].cap > 0))

    @cached_property
    def limited_offers(self) -> Offers:
        able, n = self.deployable, self.grid.n_generators
        return Offers(
            bus=self.grid.generator_bus[able],
            price=self.deployment_price[..., able],
            lower=Bound.from_decision(2 * n + able, -1.0),
            upper=Bound.from_decision(n + able, +1.0),
        )

    @property
    def n_decisions(self) -> int:
        return self.grid.n_generators * (1 + len(self.reserves))

    @property
    def block_names(self) -> list[str]:
        return ["dispatch", *(reserve.name for reserve in self.reserves)]

    @cached_property
    def decision_names(self) -> Array:
        names = self.grid.generator_names
        return np.array([f"{b}_{name}" for b in self.block_names for name in names], dtype=object)

    @cached_property
    def offers(self) -> Offers:
        """Every offer: shortfall by bus, surplus by bus, then the limited ones."""
        n = self.grid.n_buses
        buses, zero = np.arange(n), Bound.fixed(0.0, n)
        return Offers.joined(
            Offers(buses, self.shortfall_price, zero, Bound.fixed(np.inf, n)),
            Offers(buses, -self.surplus_price, Bound.fixed(-np.inf, n), zero),
            self.limited_offers,
        )

    @cached_property
    def possible_bus_prices(self) -> Array:
        """``(n_prices, n_buses)``: the slopes that the cost of each bus's adjustment can have."""
        offers, rows = self.limited_offers, self.limited_offers.price.shape[:-1]
        distinct: dict[int, dict[bytes, Array]] = {}
        for bus, price in zip(offers.bus, offers.price.T, strict=True):
            distinct.setdefault(bus, {})[price.tobytes()] = price
        n_prices = 2 + max(map(len, distinct.values()), default=0)
        prices = np.tile(-self.surplus_price, (*rows, n_prices, 1))
        prices[..., 1, :] = self.shortfall_price
        for bus, values in distinct.items():
            prices[..., 2 : 2 + len(values), bus] = np.sort(np.stack(list(values.values()), -1))
        return np.clip(prices, -self.surplus_price, self.shortfall_price)

    @cached_property
    def price_scale(self) -> float:
        prices = self.shortfall_price, self.surplus_price, np.abs(self.limited_offers.price)
        return float(max(price.max(initial=0) for price in prices)) or 1.0

    @cached_property
    def ordinary_price(self) -> float:
        """`price_scale`, but for prohibitive penalties, which would swamp any tolerance."""
        grid = self.grid
        marginal = np.abs(grid.costs.marginal(grid.reachable_dispatch)).max()
        dearest = max(marginal, self.reserve_prices.max(), np.abs(self.deployment_price).max())
        return float(min(self.price_scale, _PROHIBITIVE * dearest or np.inf))

    @cached_property
    def offer_matrix(self) -> sparse.csr_array:
        """``(n_buses, n_offers)``: the injections that offers make."""
        return _placement(self.offers.bus, (self.grid.n_buses, len(self.offers.bus)))

    @cached_property
    def dispatch_matrix(self) -> sparse.csr_array:
        """``(n_buses, n_decisions)``: the injections that a decision makes."""
        return _placement(self.grid.generator_bus, (self.grid.n_buses, self.n_decisions))

    @cached_property
    def lower(self) -> Array:
        return side_by_side([self.grid.pmin, np.zeros(self.n_decisions - self.grid.n_generators)])

    @cached_property
    def upper(self) -> Array:
        span = self.grid.pmax - self.grid.pmin
        return side_by_side([self.grid.pmax, *(np.minimum(r.cap, span) for r in self.reserves)])

    @cached_property
    def adjustable(self) -> Array:
        """Which entries of a decision are not fixed by their bounds."""
        return self.lower < self.upper

    @cached_property
    def reserve_prices(self) -> Array:
        """The price of each entry of a decision, and zero for dispatch."""
        return side_by_side([np.zeros(self.grid.n_generators), *(r.price for r in self.reserves)])

    @cached_property
    def headroom_rows(self) -> tuple[sparse.csr_array, Array]:
        """``matrix @ decision <= limit`` keeps reserves within each generator's range."""
        n = self.grid.n_generators
        identity = sparse.eye_array(self.n_decisions, format="csr")
        rows, limits = [identity[:0]], [np.zeros(0)]
        for block, reserve in enumerate(self.reserves, start=1):
            limit = reserve.direction * self.edge(reserve)
            binding = np.flatnonzero(np.isfinite(limit) & self.adjustable[:n])
            rows.append(reserve.direction * identity[binding] + identity[block * n + binding])
            limits.append(limit[binding])
        return sparse.csr_array(sparse.vstack(rows)), np.concatenate(limits)

    def edge(self, reserve: Reserve) -> Array:
        """The dispatch limit that a reserve must stay within."""
        return self.grid.pmax if reserve.direction > 0 else self.grid.pmin

    def blocks(self, decisions: Array) -> list[Array]:
        n = self.grid.n_generators
        return [decisions[..., start : start + n] for start in range(0, self.n_decisions, n)]

    def injections(self, decisions: Array) -> Array:
        """What ``(n, n_decisions)`` decisions inject at each bus, less the grid's fixed load."""
        return (self.dispatch_matrix @ decisions.T).T - self.grid.fixed_load

    def first_stage_cost(self, decisions: Array) -> Array:
        dispatch = decisions[..., : self.grid.n_generators]
        return self.grid.costs(dispatch).sum(axis=-1) + (decisions * self.reserve_prices).sum(-1)

    def subgradient(self, prices: Array, total: Callable[[Array], Array]) -> Array:
        """Slopes of the second-stage cost in the decision, from the prices at the generators.

        ``prices`` is ``(..., n_scenarios, n_generators)``, and ``total`` sums over the scenarios.
        """
        slopes = [-total(prices)]
        if self.reserves:
            able = self.deployable
            margin = self.limited_offers.price[..., None, :] - prices[..., able]
            for reserve in self.reserves:
                slopes.append(np.zeros(slopes[0].shape))
                slopes[-1][..., able] = total(np.minimum(reserve.direction * margin, 0))
        return np.concatenate(slopes, axis=-1)

    def clip(self, decisions: Array) -> Array:
        """Bring decisions into the feasible set: dispatch first, then reserves into its room."""
        dispatch, *held = self.blocks(decisions)
        blocks = [np.minimum(np.maximum(dispatch, self.grid.pmin), self.grid.pmax)]
        for reserve, block in zip(self.reserves, held, strict=True):
            room = np.minimum(np.abs(self.edge(reserve) - blocks[0]), reserve.cap)
            blocks.append(np.minimum(np.maximum(block, 0), room))
        return np.concatenate(blocks, axis=-1)

    def ordered_decisions(self, decisions: ArrayLike) -> Array:
        """Return ``(n, n_decisions)`` finite decisions, matched by label if they have any."""
        given = np.asarray(decisions, dtype=float)
        if given.ndim != 2 or given.shape[1] != self.n_decisions:
            raise ValueError(
                f"Decisions need shape (n, {self.n_decisions}), as "
                f"[{' | '.join(self.block_names)}] by generator; they have shape {given.shape}."
            )
        columns = [str(label) for label in getattr(decisions, "columns", ())]
        if sorted(columns) == sorted(self.decision_names):
            given = given[:, np.argsort(columns)[np.argsort(np.argsort(self.decision_names))]]
        if not np.isfinite(given).all():
            raise ValueError("The decisions contain NaN or infinity.")
        return given

    def check_decisions(self, decisions: ArrayLike, conditions: Conditions) -> Array:
        """Return decisions that keep their rows' limits, or say what is wrong with them."""
        given = self.ordered_decisions(decisions)
        clipped = self.under(conditions.of_generators()).clip(given)
        excess = np.abs(given - clipped)
        if excess.max(initial=0) > FEASIBILITY_TOLERANCE:
            row, entry = np.argwhere(excess > FEASIBILITY_TOLERANCE)[0]
            hint = "" if conditions else " If it was made under conditions, pass conditions=X."
            raise ValueError(
                f"Decision {row} is infeasible: {self.decision_names[entry]} is "
                f"{given[row, entry]:.10g} MW, past its limit of {clipped[row, entry]:.10g} MW."
                + hint
            )
        return clipped


def _placement(rows: Array, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=shape)
