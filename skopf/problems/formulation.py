"""The one statement of a problem, which every solver and neural network reads."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from skopf._typing import Array
from skopf.grid import Grid, Network
from skopf.grid.conditions import Conditions, take, take_rows
from skopf.grid.contingencies import Contingencies
from skopf.problems.curves import Curves
from skopf.problems.offers import Bound as Bound  # Pickles of skopf 0.1 look for it here.
from skopf.problems.offers import Offers, placement, side_by_side
from skopf.problems.outages import NO_OUTAGES, OutageTable
from skopf.problems.risk import NEUTRAL, Risk

# MW by which a decision may pass a limit, as solvers' answers and rounded tables do.
FEASIBILITY_TOLERANCE = 1e-5
# Times the most expensive generator, from which a penalty counts as prohibitive: a rule of thumb.
_PROHIBITIVE = 100


class Reserve(NamedTuple):
    """A first-stage product, by generator, held above (+1) or below (-1) dispatch.

    With a ``markup``, the price is that multiple of the energy price, and follows it. A negative
    energy price counts as zero, or if ``unsigned`` as its absolute value.
    """

    name: str
    direction: int
    price: Array
    cap: Array
    markup: float | None = None
    unsigned: bool = False

    def following(self, grid: Grid) -> Reserve:
        if self.markup is None:
            return self
        energy = grid.energy_price
        size = np.abs(energy) if self.unsigned else np.maximum(energy, 0)
        return self._replace(price=self.markup * size)


class Terminals(NamedTuple):
    """Where components inject power. The first stage sets each one's MW, between two bounds."""

    bus: Array
    lower: Array
    upper: Array
    needs_grid: Array  # Whether it stops when an outage cuts it off from every source.


NO_TERMINALS = Terminals(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0, bool))


@dataclass(frozen=True, eq=False)
class Formulation:
    """A two-stage problem with its prices resolved.

    A decision is ``[dispatch]`` or ``[dispatch | up | down]``, and then the injection of each of
    ``terminals``. The second stage buys ``limited_offers``, whose finite bounds contain zero, and
    any shortfall or surplus at each bus, which keeps it feasible whatever the decision.

    A unit on ``curves`` pays for the output that it is deployed to, whatever its dispatch. The
    whole of its energy therefore counts in the second stage, which keeps both stages convex.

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
    at_cost: bool = False  # Whether deployment is paid on each unit's own cost curve.
    curves: Curves | None = None  # Those that are not linear, if so.
    terminals: Terminals = NO_TERMINALS
    share_on: Array | None = None  # By generator, as `partly_on` sets it.

    def __getstate__(self) -> dict[str, Any]:
        return dict(zip(_FIELDS, _field_values(self), strict=True))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier releases pickled what they had cached, too.
        vars(self).update({name: state[name] for name in _FIELDS if name in state})

    def under(self, conditions: Conditions) -> Formulation:
        if not conditions:
            return self
        grid = conditions.applied_to(self.grid)
        reserves = tuple(reserve.following(grid) for reserve in self.reserves)
        flexible, curves = conditions.flexible(self.grid), self.curves
        curves = curves and curves.under(conditions)
        rows = object.__new__(Formulation)  # `replace` is slow beside one row's `predict`.
        changes = {"grid": grid, "reserves": reserves, "flexible": flexible, "curves": curves}
        vars(rows).update(self.__getstate__(), **changes)
        return rows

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

    def partly_on(self, share: Array) -> Formulation:
        """For one row, with each unit's size scaled by a status from 0 to 1.

        At an output ``q`` it then costs ``share * c(q / share)``, which is convex in both.
        """
        grid = self.grid
        pmax = np.where(share > 0, grid.pmax, 0) * share
        scaled = grid.variant(pmin=grid.pmin * share, pmax=pmax, energy_price=grid.energy_price)
        return replace(self, grid=scaled, share_on=share)

    def free_to_idle(self) -> Formulation:
        """With each unit's range widened to hold zero, as it is for a unit that may stop."""
        grid = self.grid
        limits = {"pmin": grid.pmin.clip(max=0), "pmax": grid.pmax.clip(0)}
        return replace(self, grid=grid.variant(**limits, energy_price=grid.energy_price))

    def surviving(self, network: Network) -> Array:
        """By entry of a decision: 0 for a terminal that stops on what an outage leaves, else 1."""
        grid, (bus, _, _, needs_grid) = self.grid, self.terminals
        sources = np.r_[grid.generator_bus, bus[~needs_grid]]
        fed, was_fed = (np.isin(n.island[bus], n.island[sources]) for n in (network, grid.network))
        return np.r_[np.ones(self.n_generator_entries), fed | ~was_fed]

    def undeployed(self) -> Formulation:
        """For a model that deploys nothing, and so pays each curve at the dispatch."""
        return replace(self, curves=None) if self.curves else self

    @property
    def deployment_price(self) -> Array:
        given = self.given_deployment_price
        return self.grid.energy_price if given is None else given

    @cached_property
    def refund_price(self) -> Array:
        """$/MWh of a failed unit's dispatch: the deployment price, but never more than it cost."""
        grid, given = self.grid, self.given_deployment_price
        if given is None:
            return np.where(self.on_curve, 0, grid.energy_price)
        # A convex cost lies above its tangent at zero, for output of either sign.
        own = grid.costs.marginal(np.zeros(grid.n_generators))
        drawing = np.where(grid.pmax > 0, own, np.maximum(given, own))
        return np.where(grid.pmin < 0, drawing, np.minimum(given, own))

    @cached_property
    def deployable(self) -> Array:
        """The generators that can hold reserve."""
        if not self.reserves:
            return np.zeros(0, np.int64)
        return np.flatnonzero(self.flexible & (self.reserves[0].cap > 0))

    @cached_property
    def on_curve(self) -> Array:
        """By generator: whether its energy is paid in the second stage, on `curves`."""
        on_curve = np.zeros(self.grid.n_generators, bool)
        on_curve[self.curves.units if self.curves else []] = True
        return on_curve

    @property
    def has_chords(self) -> bool:
        """Whether chords stand in for a quadratic cost on `curves`."""
        return bool(self.curves and self.grid.costs.quadratic.any())

    def curve_costs(self, decisions: Array) -> Array:
        """By generator: the part of the second-stage cost that it has with nothing deployed."""
        costs = np.zeros((*decisions.shape[:-1], self.grid.n_generators))
        if self.curves:
            output = self._at_full_size(self.blocks(decisions)[0])
            costs[..., self.curves.units] = self.curves.cost(self.grid.costs, output)
        return costs if self.share_on is None else costs * self.share_on

    def _at_full_size(self, dispatch: Array) -> Array:
        share = self.share_on
        return dispatch if share is None else dispatch / np.where(share > 0, share, 1)

    @cached_property
    def limited_offers(self) -> Offers:
        unit = self.deployable[~self.on_curve[self.deployable]]
        price, pieces = self.deployment_price[..., unit], np.zeros((2, 0))
        if self.curves:
            curved, left, right, _ = self.curves.pieces
            unit, pieces = np.r_[unit, curved], np.array([left, right])
            price = side_by_side([price, self.curves.slopes(self.grid.costs)])
        return Offers(unit, self.grid.generator_bus[unit], price, pieces)

    def offer_bounds(self, decisions: Array) -> tuple[Array, Array]:
        offers = self.limited_offers
        if self.share_on is not None:
            shares = self.share_on[offers.unit[offers.n_linear :]]
            offers = offers._replace(pieces=offers.pieces * shares)
        return offers.bounds(decisions, self.grid.n_generators)

    @property
    def n_generator_entries(self) -> int:
        return self.grid.n_generators * (1 + len(self.reserves))

    @property
    def n_decisions(self) -> int:
        return self.n_generator_entries + len(self.terminals.bus)

    @cached_property
    def injecting_buses(self) -> Array:
        """The bus of each generator, and then of each terminal."""
        return np.concatenate([self.grid.generator_bus, self.terminals.bus])

    @property
    def block_names(self) -> list[str]:
        return ["dispatch", *(reserve.name for reserve in self.reserves)]

    @cached_property
    def decision_names(self) -> Array:
        names = self.grid.generator_names
        return np.array([f"{b}_{name}" for b in self.block_names for name in names], dtype=object)

    @cached_property
    def offer_buses(self) -> Array:
        """Of every offer: shortfall by bus, surplus by bus, the limited ones, and curtailment."""
        buses = np.arange(self.grid.n_buses)
        return np.concatenate([buses, buses, self.limited_offers.bus, self.grid.renewable_bus])

    @property
    def curtailment(self) -> slice:
        """The last offers. Each goes down to minus what its plant has available in a scenario."""
        return slice(len(self.offer_buses) - self.grid.n_renewables, None)

    @cached_property
    def offer_prices(self) -> Array:
        limited = self.limited_offers.price, self.grid.renewable_price
        return side_by_side([self.shortfall_price, -self.surplus_price, *limited])

    def offer_limits(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Every offer's bounds, from those of the limited ones. Nothing can be curtailed yet."""
        zero, far = np.zeros(self.grid.n_buses), np.full(self.grid.n_buses, np.inf)
        none = np.zeros(self.grid.n_renewables)
        return np.concatenate([zero, -far, lower, none]), np.concatenate([far, zero, upper, none])

    @cached_property
    def price_scale(self) -> float:
        deployment = np.abs(self.deployment_price[..., self.deployable])
        plants = np.abs(self.grid.renewable_price)
        prices = self.shortfall_price, self.surplus_price, deployment, plants
        return float(max(price.max(initial=0) for price in prices)) or 1.0

    @cached_property
    def ordinary_price(self) -> float:
        """`price_scale`, but for prohibitive penalties, which would swamp any tolerance."""
        grid = self.grid
        marginal = np.abs(grid.costs.marginal(grid.reachable_dispatch)).max()
        highest = max(marginal, self.reserve_prices.max(), np.abs(self.deployment_price).max())
        return float(min(self.price_scale, _PROHIBITIVE * highest or np.inf))

    @cached_property
    def offer_matrix(self) -> sparse.csr_array:
        """``(n_buses, n_offers)``: the injections that offers make."""
        return placement(self.offer_buses, self.grid.n_buses)

    @cached_property
    def dispatch_matrix(self) -> sparse.csr_array:
        """``(n_buses, n_decisions)``: the injections that a decision makes."""
        n, buses = self.grid.n_generators, self.injecting_buses
        entries = np.r_[:n, self.n_generator_entries : self.n_decisions]
        shape = self.grid.n_buses, self.n_decisions
        return sparse.csr_array((np.ones(len(buses)), (buses, entries)), shape=shape)

    @cached_property
    def lower(self) -> Array:
        no_reserve = np.zeros(self.n_generator_entries - self.grid.n_generators)
        return side_by_side([self.grid.pmin, no_reserve, self.terminals.lower])

    @cached_property
    def upper(self) -> Array:
        span = self.grid.pmax - self.grid.pmin
        caps = (np.minimum(reserve.cap, span) for reserve in self.reserves)
        return side_by_side([self.grid.pmax, *caps, self.terminals.upper])

    @cached_property
    def adjustable(self) -> Array:
        """Which entries of a decision are not fixed by their bounds."""
        return self.lower < self.upper

    @cached_property
    def reserve_prices(self) -> Array:
        """The price of each entry of a decision, and zero for all but the reserves."""
        dispatch, terminals = np.zeros(self.grid.n_generators), np.zeros(len(self.terminals.bus))
        return side_by_side([dispatch, *(r.price for r in self.reserves), terminals])

    @cached_property
    def headroom_matrix(self) -> sparse.csr_array:
        """``headroom_matrix @ decision <= headroom`` keeps reserves within each unit's range."""
        n, size = self.grid.n_generators, self.grid.n_generators * len(self.reserves)
        rows, ways = np.arange(size), np.repeat([r.direction for r in self.reserves], n)
        entries = np.r_[ways, np.ones(size)], (np.tile(rows, 2), np.r_[rows % n, n + rows])
        return sparse.csr_array(entries, shape=(size, self.n_decisions))

    @cached_property
    def headroom(self) -> Array:
        return side_by_side([np.zeros(0), *(r.direction * self.edge(r) for r in self.reserves)])

    @cached_property
    def headroom_rows(self) -> tuple[sparse.csr_array, Array]:
        """For one row: those that can bind."""
        movable = np.tile(self.blocks(self.adjustable)[0], len(self.reserves))
        binding = np.flatnonzero(np.isfinite(self.headroom) & movable)
        return self.headroom_matrix[binding], self.headroom[binding]

    def edge(self, reserve: Reserve) -> Array:
        """The dispatch limit that a reserve must stay within."""
        return self.grid.pmax if reserve.direction > 0 else self.grid.pmin

    def blocks(self, decisions: Array) -> list[Array]:
        n = self.grid.n_generators
        return [
            decisions[..., start : start + n] for start in range(0, self.n_generator_entries, n)
        ]

    def injections(self, decisions: Array) -> Array:
        """What ``(n, n_decisions)`` decisions inject at each bus, less the grid's fixed load."""
        return (self.dispatch_matrix @ decisions.T).T - self.grid.fixed_load

    def first_stage_cost(self, decisions: Array) -> Array:
        energy = self.grid.costs(self._at_full_size(decisions[..., : self.grid.n_generators]))
        energy *= ~self.on_curve if self.share_on is None else ~self.on_curve * self.share_on
        return energy.sum(axis=-1) + (decisions * self.reserve_prices).sum(-1)

    def clip(self, decisions: Array) -> Array:
        """Bring decisions into the feasible set: dispatch first, then reserves into its room."""
        dispatch, *held = self.blocks(decisions)
        blocks = [np.minimum(np.maximum(dispatch, self.grid.pmin), self.grid.pmax)]
        for reserve, block in zip(self.reserves, held, strict=True):
            room = np.minimum(np.abs(self.edge(reserve) - blocks[0]), reserve.cap)
            blocks.append(np.minimum(np.maximum(block, 0), room))
        if len(self.terminals.bus):
            injections = decisions[..., self.n_generator_entries :]
            blocks.append(injections.clip(self.terminals.lower, self.terminals.upper))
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
                f"{given[row, entry]:.10g} MW, beyond its limit of {clipped[row, entry]:.10g} MW."
                + hint
            )
        return clipped


_FIELDS = [field.name for field in fields(Formulation)]
_field_values = attrgetter(*_FIELDS)
