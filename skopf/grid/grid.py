"""The immutable description of a grid."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skopf._typing import Array
from skopf.grid.checks import RATINGS, check_fields, set_field, sized
from skopf.grid.contingencies import Contingencies, splitting
from skopf.grid.costs import Costs
from skopf.grid.limits import FlowLimits
from skopf.grid.names import positions_of
from skopf.grid.network import Network
from skopf.grid.renewables import Renewables

_INHERITED = (
    "network",
    "contingencies",
    "renewables",
    "emergency_min",
    "emergency_max",
    "emergency_factor",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Grid:
    """The in-service buses, generators and branches of a power grid, in the DC model.

    Get one from :func:`load_grid`. A grid is immutable: the ``with_*`` methods return copies.

    Attributes
    ----------
    name : str
        The case's name.
    bus_ids : ndarray of shape (n_buses,)
        Distinct integers or strings, in the case's order.
    bus_names : tuple of str
        One name per bus; the ids where the case has none.
    zones : tuple of str
        The area of each bus.
    load : ndarray of shape (n_buses,)
        The case's own load in MW.
    fixed_load : ndarray of shape (n_buses,)
        MW added to every forecast: shunt conductance and scheduled DC lines.
    generator_names : tuple of str
        One distinct name per generator.
    generator_bus : ndarray of shape (n_generators,)
        Each generator's bus, as a position in ``bus_ids``.
    pmin, pmax : ndarray of shape (n_generators,)
        Dispatch limits in MW. ``pmax`` may be infinite.
    ramp : ndarray of shape (n_generators,)
        MW per hour; infinite where the case gave none. Only :func:`schedule` uses it.
    ramp_down : ndarray of shape (n_generators,)
        MW per hour downward. By default the same as ``ramp``.
    costs : callable
        ``costs(p)`` is each generator's cost in $/h.
    renewable_names : tuple of str
        One distinct name per wind or solar plant. See :meth:`with_renewables`.
    renewable_bus, renewable_capacity, renewable_price : ndarray of shape (n_renewables,)
        Each plant's bus, as a position in ``bus_ids``; its capacity in MW; and its price in $/MWh.
    generator_fuels, renewable_fuels : tuple of str
        Each one's fuel, or ``""`` where the source gives none. Only plots use them.
    branch_names : tuple of str
        One distinct name per branch.
    from_bus, to_bus : ndarray of shape (n_branches,)
        Each branch's ends, as positions in ``bus_ids``.
    reactance : ndarray of shape (n_branches,)
        ``x * tap / baseMVA``, in radians per MW. It may be zero or negative.
    shift : ndarray of shape (n_branches,)
        Phase shift in radians. A branch carries ``(θ_from - θ_to - shift) / reactance``.
    flow_min, flow_max : ndarray of shape (n_branches,)
        Flow limits in MW, from ratings and angle limits; infinite where there is none.
    ratings : ndarray of shape (n_branches, 3)
        Ratings A, B and C in MW, as the case gave them; 0 where it gave none.
    circuits : ndarray of shape (n_branches,)
        How many equal circuits each branch stands for. Its reactance and limits are those of all
        together, and an outage takes one.
    star_buses : ndarray
        The star points of three-winding transformers, as positions in ``bus_ids``. The branches at
        each are its windings, which trip together.
    secured_outages : tuple of str
        The branches whose loss every second stage must survive. See :meth:`with_security`.
    skipped_outages : tuple of str
        The branches that ``with_security("all")`` left out, as their loss splits the grid.
    emergency_rating : {"A", "B", "C"} or float
        What limits a branch after an outage.
    """

    name: str = "grid"
    bus_ids: Array
    bus_names: tuple[str, ...] = ()
    zones: tuple[str, ...] = ()
    load: Array
    fixed_load: Array
    generator_names: tuple[str, ...] = ()
    generator_bus: Array
    pmin: Array
    pmax: Array
    ramp: Array = np.inf  # type: ignore[assignment]
    ramp_down: Array = None  # type: ignore[assignment]
    costs: Costs
    generator_fuels: tuple[str, ...] = ()
    renewable_names: tuple[str, ...] = ()
    renewable_bus: Array = ()  # type: ignore[assignment]
    renewable_capacity: Array = ()  # type: ignore[assignment]
    renewable_price: Array = 0.0  # type: ignore[assignment]
    renewable_fuels: tuple[str, ...] = ()
    branch_names: tuple[str, ...] = ()
    from_bus: Array
    to_bus: Array
    reactance: Array
    shift: Array
    flow_min: Array
    flow_max: Array
    ratings: Array = 0.0  # type: ignore[assignment]
    circuits: Array = 1.0  # type: ignore[assignment]
    star_buses: Array = ()  # type: ignore[assignment]
    secured_outages: tuple[str, ...] = ()
    skipped_outages: tuple[str, ...] = ()
    emergency_rating: str | float = "A"
    _is_variant = False

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def n_buses(self) -> int:
        """Number of buses."""
        return len(self.bus_ids)

    @property
    def n_generators(self) -> int:
        """Number of generators."""
        return len(self.generator_bus)

    @property
    def n_renewables(self) -> int:
        """Number of wind and solar plants."""
        return len(self.renewable_bus)

    @property
    def n_branches(self) -> int:
        """Number of branches."""
        return len(self.from_bus)

    def with_generators(
        self,
        buses: ArrayLike,
        *,
        costs: ArrayLike,
        pmin: ArrayLike = 0.0,
        pmax: ArrayLike = np.inf,
        names: Sequence[str] = (),
        ramp: ArrayLike = np.inf,
        ramp_down: ArrayLike | None = None,
    ) -> Grid:
        """Return a copy with these generators in place of the grid's own.

        Parameters
        ----------
        buses : array-like of shape (n_generators,)
            The id of each generator's bus.
        costs : float or array-like
            A price in $/MWh for all or for each, or one MATPOWER ``gencost`` row for each.
        pmin : float or array-like of shape (n_generators,), default=0
            Lowest dispatch in MW.
        pmax : float or array-like of shape (n_generators,), default=inf
            Highest dispatch in MW.
        names : sequence of str, optional
            By default ``G1``, ``G2`` and so on.
        ramp : float or array-like of shape (n_generators,), default=inf
            MW per hour.
        ramp_down : float or array-like of shape (n_generators,), optional
            MW per hour downward. By default the same as ``ramp``.
        """
        changes: dict[str, Any] = {"costs": costs, "pmin": pmin, "pmax": pmax, "ramp": ramp}
        changes.update(ramp_down=ramp_down, generator_names=tuple(names), generator_fuels=())
        return replace(self, generator_bus=self._positions(buses), **changes)

    def with_renewables(
        self,
        buses: ArrayLike,
        *,
        capacity: ArrayLike,
        names: Sequence[str] = (),
        price: ArrayLike = 0.0,
    ) -> Grid:
        """Return a copy with these wind and solar plants too.

        They are not dispatched ahead. ``X``, ``y`` and scenarios have a column for each, such as
        ``available_W1``, in MW. The second stage uses any part of that, and curtails the rest.

        Parameters
        ----------
        buses : array-like of shape (n,)
            The id of each plant's bus.
        capacity : float or array-like of shape (n,)
            The most MW that can be available.
        names : sequence of str, optional
            By default ``W1``, ``W2`` and so on, counting on from the grid's own.
        price : float or array-like of shape (n,), default=0
            $/MWh for what is used. A subsidy makes it negative.
        """
        at, names = self._positions(buses), [names] if isinstance(names, str) else list(names)
        names = names or [f"W{self.n_renewables + i + 1}" for i in range(len(at))]
        if len(names) != len(at):
            raise ValueError(f"names needs {len(at)} entries, not {len(names)}.")
        capacity, price = (
            sized(values, field, len(at), "renewable")
            for values, field in ((capacity, "capacity"), (price, "price"))
        )
        return replace(
            self,
            renewable_names=(*self.renewable_names, *names),
            renewable_bus=np.r_[self.renewable_bus, at],
            renewable_capacity=np.r_[self.renewable_capacity, capacity],
            renewable_price=np.r_[self.renewable_price, price],
            renewable_fuels=(*self.renewable_fuels, *[""] * len(at)),
        )

    def with_line_limits(self, limits: ArrayLike) -> Grid:
        """Return a copy whose branches carry up to ``limits`` MW either way.

        Parameters
        ----------
        limits : float or array-like of shape (n_branches,)
            These replace both ratings and angle limits. 0 and ``inf`` mean no limit.
            Ratings B and C keep their ratio to rating A.
        """
        rating = sized(limits, "limits", self.n_branches, "branch")
        if not (rating >= 0).all():
            raise ValueError("Line limits must not be negative or NaN.")
        rating = np.where(rating == 0, np.inf, rating)
        ratings = np.where(np.isfinite(rating), rating, 0)[:, None] * self._rating_ratios()
        return replace(self, flow_min=-rating, flow_max=rating, ratings=ratings)

    def with_security(
        self, outages: str | Sequence[str] = "all", *, rating: str | float = "A"
    ) -> Grid:
        """Return a copy that must be N-1 secure, with no redispatch after an outage.

        Every second stage then also keeps each remaining branch within its emergency rating after
        any one of ``outages`` trips.

        Parameters
        ----------
        outages : "all" or sequence of str, default="all"
            Branch names. ``"all"`` skips the branches whose loss would split the grid, and lists
            them in ``skipped_outages``. Naming such a branch is an error. A three-winding
            transformer trips whole, under the name of any winding; ``"all"`` lists its first.
            Of a branch with several ``circuits``, one trips.
        rating : {"A", "B", "C"} or float, default="A"
            The emergency rating, or a factor on the normal limits. ``"A"`` is the normal limits,
            and so is a missing B or C. It also holds after the problem's :class:`Outages`.
        """
        if isinstance(outages, Mapping) or not isinstance(outages, Iterable):
            raise TypeError(
                f'outages must be "all" or branch names, not a {type(outages).__name__}. '
                "Outages with a probability belong to the problem: see skopf.Outages."
            )
        names, skipped = np.array(self.branch_names, dtype=object), ()
        if isinstance(outages, str) and outages == "all":
            distinct, splits = self.outage_counts > 0, self._splitting()
            outages, skipped = tuple(names[distinct & ~splits]), tuple(names[distinct & splits])
        secured = (outages,) if isinstance(outages, str) else tuple(outages)
        changes: dict[str, Any] = {"secured_outages": secured, "skipped_outages": skipped}
        grid = replace(self, emergency_rating=rating, **changes)
        vars(grid)["network"] = self.network
        grid.contingencies  # noqa: B018 (an outage that splits the grid is refused now)
        return grid

    @property
    def limits(self) -> FlowLimits:
        return FlowLimits(self)

    @cached_property
    def windings(self) -> list[Array]:
        """The branches of each three-winding transformer."""
        return [np.flatnonzero((self.from_bus == s) | (self.to_bus == s)) for s in self.star_buses]

    @property
    def outage_counts(self) -> Array:
        """By branch: one outage for each circuit, and for a transformer at its first winding."""
        counts = self.circuits.copy()
        for windings in self.windings:
            counts[windings[1:]] = 0
        return counts

    def _splitting(self) -> Array:
        in_use = (self.load != 0) | (self.fixed_load != 0)
        in_use[self.generator_bus] = True
        return splitting(self.network, in_use)

    @cached_property
    def contingencies(self) -> Contingencies:
        outages = positions_of(self.secured_outages, self.branch_names, "branch", "outages")
        if len(outages) and len(bridges := outages[self._splitting()[outages]]):
            raise ValueError(
                f"The loss of branch {self.branch_names[bridges[0]]} would split {self.name} into "
                "islands, so it cannot be a preventive N-1 outage. To model its loss, give it a "
                "probability in skopf.Outages."
            )
        return Contingencies(self.network, outages)

    @cached_property
    def emergency_min(self) -> Array:
        return self._emergency(self.flow_min, -1)

    @cached_property
    def emergency_max(self) -> Array:
        return self._emergency(self.flow_max, 1)

    @cached_property
    def emergency_factor(self) -> Array:
        """Each branch's emergency rating per MW of a new normal one."""
        if not isinstance(self.emergency_rating, str):
            return np.full(self.n_branches, self.emergency_rating)
        ratio = self._rating_ratios()[:, RATINGS.index(self.emergency_rating)]
        return np.where(ratio > 0, ratio, 1.0)

    @cached_property
    def reachable_dispatch(self) -> Array:
        """``pmax``; an unbounded generator is taken to reach the case's whole load."""
        if self.pmax.max() < np.inf:
            return self.pmax
        whole_load = max(np.abs(self.load).sum(), 1.0)
        return np.where(np.isfinite(self.pmax), self.pmax, self.pmin + whole_load)

    @cached_property
    def energy_price(self) -> Array:
        """Each generator's average incremental cost from ``pmin`` to ``pmax``, in $/MWh."""
        top = self.reachable_dispatch
        rise, span = self.costs(top) - self.costs(self.pmin), top - self.pmin
        return np.where(span > 0, rise / np.where(span > 0, span, 1), self.costs.marginal(top))

    def variant(self, **changes: Any) -> Grid:
        """An unchecked copy for one computation, which shares the factorisations.

        Parameters
        ----------
        **changes
            Attributes to replace. Limits and costs may have a leading axis of rows. New normal
            limits leave the emergency ones as they are.
        """
        copy = object.__new__(Grid)
        state = vars(copy)
        # What a copy inherits must not depend on what happens to be cached, as that differs
        # between a process and its workers.
        if not self._is_variant:
            state.update({name: getattr(self, name) for name in _INHERITED})
        state.update(vars(self), _is_variant=True)
        if not changes.keys().isdisjoint(("pmin", "pmax", "costs", "load")):
            state.pop("reachable_dispatch", None)
            state.pop("energy_price", None)
        state.update(changes)
        return copy

    def _emergency(self, normal: Array, sign: int) -> Array:
        if not isinstance(self.emergency_rating, str):
            return normal * self.emergency_rating
        if self.emergency_rating == "A":
            return normal
        rating = self.ratings[:, RATINGS.index(self.emergency_rating)]
        return np.where(rating > 0, sign * rating, normal)

    def _rating_ratios(self) -> Array:
        widest = np.maximum(self.flow_max, -self.flow_min)
        normal = np.where(self.ratings[:, 0] > 0, self.ratings[:, 0], widest)[:, None]
        ratios = np.divide(self.ratings, normal, out=np.zeros(self.ratings.shape), where=normal > 0)
        ratios[:, 0] = 1
        return ratios

    @cached_property
    def network(self) -> Network:
        partner = np.arange(self.n_branches)
        for windings in self.windings:
            if len(windings) == 3:  # With two in service, it is enough that one opens.
                partner[windings] = np.roll(windings, -1)
        branches = self.from_bus, self.to_bus, self.reactance, self.shift, self.circuits, partner
        return Network(self.n_buses, *branches, np.ones(self.n_branches))

    @cached_property
    def renewables(self) -> Renewables:
        figures = self.renewable_bus, self.renewable_capacity, self.renewable_price
        return Renewables(self.n_buses, self.renewable_names, *figures)

    def _positions(self, buses: ArrayLike) -> Array:
        position = {bus: i for i, bus in enumerate(self.bus_ids.tolist())}
        ids = np.atleast_1d(buses).tolist()
        if unknown := [bus for bus in ids if bus not in position]:
            raise ValueError(f"{self.name} has no bus {unknown[0]!r}.")
        return np.array([position[bus] for bus in ids], dtype=int)

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        renewables = f"{self.n_renewables} renewables, " * bool(self.n_renewables)
        secure = f", {len(self.secured_outages)} secured outages" * bool(self.secured_outages)
        return (
            f"Grid({self.name!r}, {self.n_buses} buses, {self.n_generators} generators, "
            f"{renewables}{self.n_branches} branches{secure})"
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Grid):
            return False
        theirs = other._fields()
        # Ratings that nothing uses make no other grid, and model files of format 1 have none.
        if self.emergency_rating not in ("B", "C"):
            theirs["ratings"] = self.ratings
        return all(
            np.array_equal(mine, theirs[name])
            if isinstance(mine, np.ndarray)
            else mine == theirs[name]
            for name, mine in self._fields().items()
        )

    def __hash__(self) -> int:
        return hash((self.name, self.n_buses, self.n_generators, self.n_branches))

    def __deepcopy__(self, memo: dict[int, Any]) -> Grid:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if self._is_variant:  # Its fields are not all that it holds, and may not pass the checks.
            return object.__new__, (Grid,), vars(self)
        # Through the constructor: arrays come back read-only, and the factorisation stays behind.
        return partial(Grid, **self._fields()), ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            set_field(self, name, value)
