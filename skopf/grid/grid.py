"""The immutable description of a grid."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skopf._limits import check_bus_count
from skopf._typing import Array
from skopf.grid.contingencies import Contingencies
from skopf.grid.costs import Costs
from skopf.grid.limits import FlowLimits
from skopf.grid.names import positions_of
from skopf.grid.network import Network

_RATINGS = ("A", "B", "C")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Grid:
    """The in-service buses, generators and branches of a DC power network.

    Get one from :func:`load_grid`. A grid is immutable: the ``with_*`` methods return copies.

    Attributes
    ----------
    name : str
        The case's name.
    bus_ids : ndarray of shape (n_buses,)
        Distinct integers or strings, in the case's order.
    bus_names : tuple of str
        One name a bus; the ids where the case has none.
    zones : tuple of str
        The area of each bus.
    load : ndarray of shape (n_buses,)
        The case's own load in MW.
    fixed_load : ndarray of shape (n_buses,)
        MW added to every forecast: shunt conductance and scheduled DC lines.
    generator_names : tuple of str
        One distinct name a generator.
    generator_bus : ndarray of shape (n_generators,)
        Each generator's bus, as a position in ``bus_ids``.
    pmin, pmax : ndarray of shape (n_generators,)
        Dispatch limits in MW. ``pmax`` may be infinite.
    costs : callable
        ``costs(p)`` is each generator's cost in $/h.
    branch_names : tuple of str
        One distinct name a branch.
    from_bus, to_bus : ndarray of shape (n_branches,)
        Each branch's ends, as positions in ``bus_ids``.
    reactance : ndarray of shape (n_branches,)
        ``x * tap / baseMVA``, in radians a MW. It may be zero or negative.
    shift : ndarray of shape (n_branches,)
        Phase shift in radians. A branch carries ``(θ_from - θ_to - shift) / reactance``.
    flow_min, flow_max : ndarray of shape (n_branches,)
        Flow limits in MW, from ratings and angle limits; infinite where there is none.
    ratings : ndarray of shape (n_branches, 3)
        Ratings A, B and C in MW, as the case gave them; 0 where it gave none.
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
    costs: Costs
    branch_names: tuple[str, ...] = ()
    from_bus: Array
    to_bus: Array
    reactance: Array
    shift: Array
    flow_min: Array
    flow_max: Array
    ratings: Array = 0.0  # type: ignore[assignment]
    secured_outages: tuple[str, ...] = ()
    skipped_outages: tuple[str, ...] = ()
    emergency_rating: str | float = "A"

    def __post_init__(self) -> None:
        self._check_buses()
        self._check_generators()
        self._check_branches()
        self._check_security()

    @property
    def n_buses(self) -> int:
        """Number of buses."""
        return len(self.bus_ids)

    @property
    def n_generators(self) -> int:
        """Number of generators."""
        return len(self.generator_bus)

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
        """
        position = {bus: i for i, bus in enumerate(self.bus_ids.tolist())}
        ids = np.atleast_1d(buses).tolist()
        if unknown := [bus for bus in ids if bus not in position]:
            raise ValueError(f"{self.name} has no bus {unknown[0]!r}.")
        changes: dict[str, Any] = {"costs": costs, "pmin": pmin, "pmax": pmax}
        at = np.array([position[bus] for bus in ids], dtype=int)
        return replace(self, generator_bus=at, generator_names=tuple(names), **changes)

    def with_line_limits(self, limits: ArrayLike) -> Grid:
        """Return a copy whose branches carry up to ``limits`` MW either way.

        Parameters
        ----------
        limits : float or array-like of shape (n_branches,)
            These replace both ratings and angle limits. 0 and ``inf`` mean no limit.
            Ratings B and C keep their ratio to rating A.
        """
        rating = _sized(limits, "limits", self.n_branches, "branch")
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
            them in ``skipped_outages``. To name such a branch is an error.
        rating : {"A", "B", "C"} or float, default="A"
            The emergency rating, or a factor on the normal limits. ``"A"`` is the normal limits,
            and so is a missing B or C. It also holds after the problem's :class:`Outages`.
        """
        names, skipped = np.array(self.branch_names, dtype=object), ()
        if isinstance(outages, str) and outages == "all":
            bridge = self.network.is_bridge
            outages, skipped = tuple(names[~bridge]), tuple(names[bridge])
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
    def contingencies(self) -> Contingencies:
        outages = positions_of(self.secured_outages, self.branch_names, "branch", "outages")
        if len(outages) and len(bridges := outages[self.network.is_bridge[outages]]):
            raise ValueError(
                f"The loss of branch {self.branch_names[bridges[0]]} would split {self.name}, "
                "which no preventive limit can survive. Give it a probability in skopf.Outages."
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
        """Each branch's emergency rating for 1 MW of a new normal one."""
        if not isinstance(self.emergency_rating, str):
            return np.full(self.n_branches, self.emergency_rating)
        ratio = self._rating_ratios()[:, _RATINGS.index(self.emergency_rating)]
        return np.where(ratio > 0, ratio, 1.0)

    @cached_property
    def reachable_dispatch(self) -> Array:
        """``pmax``; an unbounded generator is taken to reach the case's whole load."""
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

        Its limits and costs may have a leading axis of rows. It is never pickled.
        """
        copy = object.__new__(Grid)
        state = vars(copy)
        state.update(vars(self), network=self.network, contingencies=self.contingencies)
        if "pmax" in changes:
            state.pop("reachable_dispatch", None)
            state.pop("energy_price", None)
        state.update(changes)
        return copy

    def _emergency(self, normal: Array, sign: int) -> Array:
        if not isinstance(self.emergency_rating, str):
            return normal * self.emergency_rating
        if self.emergency_rating == "A":
            return normal
        rating = self.ratings[:, _RATINGS.index(self.emergency_rating)]
        return np.where(rating > 0, sign * rating, normal)

    def _rating_ratios(self) -> Array:
        widest = np.maximum(self.flow_max, -self.flow_min)
        normal = np.where(self.ratings[:, 0] > 0, self.ratings[:, 0], widest)[:, None]
        ratios = np.divide(self.ratings, normal, out=np.zeros(self.ratings.shape), where=normal > 0)
        ratios[:, 0] = 1
        return ratios

    @cached_property
    def network(self) -> Network:
        return Network(self.n_buses, self.from_bus, self.to_bus, self.reactance, self.shift)

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        secure = f", {len(self.secured_outages)} secured outages" * bool(self.secured_outages)
        return (
            f"Grid({self.name!r}, {self.n_buses} buses, {self.n_generators} generators, "
            f"{self.n_branches} branches{secure})"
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
        # Through the constructor: arrays come back read-only, and the factorisation stays behind.
        return partial(Grid, **self._fields()), ()

    def _set(self, field: str, value: Any) -> None:
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        object.__setattr__(self, field, value)

    def _set_names(self, field: str, default: list[str], distinct: bool = False) -> None:
        names = tuple(str(name) for name in getattr(self, field)) or tuple(default)
        if len(names) != len(default):
            raise ValueError(f"{field} needs {len(default)} entries, not {len(names)}.")
        self._set(field, _numbered(names) if distinct else names)

    def _set_positions(self, field: str) -> None:
        given = np.asarray(getattr(self, field))
        if given.ndim != 1 or not np.isin(given, np.arange(self.n_buses)).all():
            raise ValueError(f"{field} must list bus positions from 0 to {self.n_buses - 1}.")
        self._set(field, given.astype(np.int64))

    def _set_numbers(
        self, field: str, kind: str, labels: Sequence[Any], may_be: float | None = None
    ) -> None:
        values = _sized(getattr(self, field), field, len(labels), kind)
        valid = np.isfinite(values) | (values == may_be)
        if not valid.all():
            i = int(valid.argmin())
            raise ValueError(f"The {field} of {kind} {labels[i]} is {values[i]}.")
        self._set(field, values)

    def _check_buses(self) -> None:
        check_bus_count(len(self.bus_ids))
        ids = np.array(self.bus_ids)
        if ids.ndim != 1 or len(ids) == 0:
            raise ValueError("A grid needs at least one bus.")
        whole = ids.dtype.kind in "iu" or (ids.dtype.kind == "f" and (ids % 1 == 0).all())
        self._set("bus_ids", ids.astype(np.int64 if whole else str))
        labels = [str(bus) for bus in self.bus_ids.tolist()]
        label, count = Counter(labels).most_common(1)[0]
        if count > 1:
            raise ValueError(f"Bus {label} appears {count} times.")
        self._set_names("bus_names", labels)
        self._set_names("zones", ["1"] * self.n_buses)
        self._set_numbers("load", "bus", labels)
        self._set_numbers("fixed_load", "bus", labels)

    def _check_generators(self) -> None:
        self._set_positions("generator_bus")
        if self.n_generators == 0:
            raise ValueError("A grid needs at least one generator in service.")
        default = [f"G{i + 1}" for i in range(self.n_generators)]
        self._set_names("generator_names", default, distinct=True)
        names = self.generator_names
        self._set_numbers("pmin", "generator", names)
        self._set_numbers("pmax", "generator", names, may_be=np.inf)
        if (self.pmin > self.pmax).any():
            i = int(np.argmax(self.pmin > self.pmax))
            raise ValueError(
                f"Generator {names[i]} has pmin > pmax: {self.pmin[i]:g} > {self.pmax[i]:g} MW."
            )
        self._set("costs", Costs.parse(self.costs, names))

    def _check_branches(self) -> None:
        self._set_positions("from_bus")
        self._set_positions("to_bus")
        if len(self.from_bus) != len(self.to_bus):
            raise ValueError("from_bus and to_bus differ in length.")
        ends = zip(self.bus_ids[self.from_bus], self.bus_ids[self.to_bus], strict=True)
        self._set_names("branch_names", [f"{a}-{b}" for a, b in ends], distinct=True)
        names = self.branch_names
        self._set_numbers("reactance", "branch", names)
        self._set_numbers("shift", "branch", names)
        self._set_numbers("flow_min", "branch", names, may_be=-np.inf)
        self._set_numbers("flow_max", "branch", names, may_be=np.inf)
        for faulty, fault in (
            (self.flow_min > self.flow_max, "has limits that no flow can meet"),
            ((self.reactance == 0) & (self.shift != 0), "has a phase shift but no reactance"),
        ):
            if faulty.any():
                raise ValueError(f"Branch {names[faulty.argmax()]} {fault}.")

    def _check_security(self) -> None:
        ratings = np.array(self.ratings, dtype=float)
        # Copied with other branches, as by dataclasses.replace, a grid has no use for the old ones.
        if ratings.shape[1:] == (3,) and len(ratings) != self.n_branches:
            ratings = ratings if self.emergency_rating in ("B", "C") else np.zeros(())
        if ratings.shape not in ((), (self.n_branches, 3)) or not (ratings >= 0).all():
            raise ValueError(f"ratings needs shape ({self.n_branches}, 3), and MW from 0.")
        self._set("ratings", np.full((self.n_branches, 3), np.where(ratings < np.inf, ratings, 0)))
        for field in ("secured_outages", "skipped_outages"):
            found = positions_of(getattr(self, field), self.branch_names, "branch", "outages")
            self._set(field, tuple(self.branch_names[i] for i in np.unique(found)))
        rating = self.emergency_rating
        if isinstance(rating, Real) and not isinstance(rating, bool) and 0 < float(rating) < np.inf:
            self._set("emergency_rating", float(rating))
        elif not (isinstance(rating, str) and rating in _RATINGS):
            raise ValueError(
                f'rating must be "A", "B", "C" or a positive factor on A; got {rating!r}.'
            )


def _sized(values: ArrayLike, field: str, size: int, kind: str) -> Array:
    array = np.array(values, dtype=float)
    if array.shape not in ((), (size,)):
        raise ValueError(
            f"{field} needs one number, or one a {kind} ({size}); it has shape {array.shape}."
        )
    return np.full(size, array)


def _numbered(names: tuple[str, ...]) -> tuple[str, ...]:
    """Make names distinct: parallel branches ``1-2, 1-2`` become ``1-2, 1-2 (2)``."""
    taken, seen, result = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        label = name
        if seen[name] > 1:
            while (label := f"{name} ({seen[name]})") in taken:
                seen[name] += 1
            taken.add(label)
        result.append(label)
    return tuple(result)
