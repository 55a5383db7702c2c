"""What a component is, and the variables and rows that all of a horizon's components add."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.conditions import Conditions
from skopf.problems.components.commitment.rules import UnitRules
from skopf.problems.formulation import NO_TERMINALS, Formulation, Terminals

Term = tuple[Array | float, Array]  # Factors, and the variables that they multiply.
_WHOLE = 1e-9  # A status this near to 0 or 1 is that: far below an LP's tolerance.


class Periods(NamedTuple):
    """What a component checks the user's arguments against."""

    grid: Grid
    conditions: Conditions
    labels: pd.Index
    hours: float  # The length of each.
    before: Ending | None  # How the schedule before ended, if there is one.


class Ending(NamedTuple):
    """A schedule's last period."""

    row: pd.Series  # Of its ``to_frame()``.
    hours: Array  # By generator: for how long it has been on, or if negative off.


class Switches(NamedTuple):
    """Where statuses are decisions: their variables by period and generator, and their rules.

    Only ``on`` needs to be whole. A unit's limits and costs then scale with it.
    """

    on: Array
    start: Array
    stop: Array
    rules: UnitRules

    def status(self, values: Array) -> Array:
        """The statuses in a solver's values, rid of its rounding."""
        return self.tidied(values[self.on])

    @staticmethod
    def tidied(status: Array) -> Array:
        status = status.clip(0, 1)
        return np.where(np.abs(status - status.round()) < _WHOLE, status.round(), status)

    @property
    def first_top(self) -> Array:
        """The most MW in a period in which a unit starts."""
        return np.minimum(self.rules.high, self.rules.startup_ramp)

    @property
    def last_top(self) -> Array:
        """The most MW in a period after which it stops."""
        return np.minimum(self.rules.high, self.rules.shutdown_ramp)


class Bands(NamedTuple):
    """By period and generator: whether it is on, and the least and most MW of any deployment."""

    on: Array
    low: Array
    high: Array


class Component(ABC):
    """All devices or rules of one kind. ``injections`` are ``(n_periods, n_terminals)``."""

    terminals: Terminals = NO_TERMINALS
    names: Sequence[str] = ()  # Of its devices.
    kind: ClassVar[str] = "generator"  # What has its costs and limits, in a report.
    table: ClassVar[str] = ""  # The name of its results' table, and the quantities in that.
    quantities: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def add_to(self, coupling: Coupling, injections: Array) -> None:
        """Add its variables and rows, given the variables of its injections."""

    def cost(self, injections: Array) -> float:
        """$/h summed over the periods: the least that its variables cost at these MW."""
        return 0.0

    def results(self, injections: Array) -> Array:
        """``(n_periods, n_quantities, n_names)``, at these MW."""
        return np.zeros((len(injections), len(self.quantities), len(self.names)))

    def operated(self, results: Array) -> tuple[Component, Array]:
        """The component that has these `results`, which keep its rules, and its injections."""
        return self, np.zeros((len(results), 0))

    def itemised(self, injections: Array) -> dict[str, Array]:
        """The parts of `cost`, each in $/h by period and device."""
        return {}

    def slacks(self, bands: Bands, injections: Array) -> dict[str, Array]:
        """For each of its limits, by period and device: how far off it is, which may be inf."""
        return {}

    def settled(self, status: Array) -> Component:
        """The component once the statuses are chosen, if its cost or results depend on them."""
        return self


class Coupling:
    """``lower <= matrix @ [each period's decision in turn | extra] <= upper``.

    ``case`` has the components' terminals, and ``decisions`` numbers its variables by period. The
    extra variables lie within ``bounds``, and cost ``price`` in $/h.
    """

    switches: Switches | None = None  # A component that decides the statuses sets it.

    def __init__(self, case: Formulation, n_periods: int, components: Sequence[Component]) -> None:
        own = zip(NO_TERMINALS, *(each.terminals for each in components), strict=True)
        terminals = Terminals(*map(np.concatenate, own))
        self.case = replace(case, terminals=terminals) if len(terminals.bus) else case
        self.components = components
        self.decisions = np.arange(n_periods * self.case.n_decisions).reshape(n_periods, -1)
        self._variables, self._limits = [np.zeros((3, 0))], [np.zeros((2, 0))]
        self._entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        self._shape = [0, self.decisions.size]
        for component, injections in self.by_component(self.decisions):
            component.add_to(self, injections)
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        self.matrix = sparse.csr_array((values, (rows, columns)), shape=tuple(self._shape))
        self.matrix.eliminate_zeros()
        self.lower, self.upper = np.hstack(self._limits)
        *self.bounds, self.price = np.hstack(self._variables)
        del self._variables, self._limits, self._entries

    def add_variables(self, lower: ArrayLike, upper: ArrayLike, price: ArrayLike = 0.0) -> Array:
        """Return their numbers, in the shape that the arguments broadcast to."""
        figures = np.array(np.broadcast_arrays(lower, upper, price), float)
        self._variables.append(figures.reshape(3, -1))
        self._shape[1] += figures[0].size
        return np.arange(self._shape[1] - figures[0].size, self._shape[1]).reshape(figures[0].shape)

    def add_rows(
        self,
        terms: Sequence[Term],
        lower: Array | float,
        upper: Array | float,
        *,
        where: Array | None = None,
    ) -> None:
        """Add ``lower <= sum(factor * x[variables] for factor, variables in terms) <= upper``.

        There is a row for each entry of ``variables``, or each ``where`` that holds. All else is
        broadcast against them.
        """
        shape, kept = terms[0][1].shape, slice(None) if where is None else where.ravel()
        limits = np.array([np.full(shape, side).ravel()[kept] for side in (lower, upper)])
        rows = self._shape[0] + np.arange(limits.shape[1])
        self._entries += [
            (np.full(shape, factor, float).ravel()[kept], rows, x.ravel()[kept])
            for factor, x in terms
        ]
        self._limits.append(limits)
        self._shape[0] += len(rows)

    def edge(self, way: int, periods: slice = slice(None)) -> list[Term]:
        """``way`` times each unit's output, with all reserve of that way (+1 or -1) deployed."""
        dispatch, *held = self.case.blocks(self.decisions[periods])
        ways = (reserve.direction for reserve in self.case.reserves)
        return [(way, dispatch), *((1, x) for w, x in zip(ways, held, strict=True) if w == way)]

    def settled(self, status: Array) -> Coupling:
        """A copy whose cost and results are those with these statuses."""
        return self.with_components([component.settled(status) for component in self.components])

    def with_components(self, components: Sequence[Component]) -> Coupling:
        result = copy(self)
        result.components = components
        return result

    def by_component(self, decisions: Array) -> Iterator[tuple[Component, Array]]:
        """Each component with its own entries of ``(n_periods, n_decisions)`` decisions."""
        start = self.case.n_generator_entries
        for component in self.components:
            yield component, decisions[:, start : (start := start + len(component.terminals.bus))]

    def cost(self, decisions: Array) -> float:
        return sum(component.cost(own) for component, own in self.by_component(decisions))
