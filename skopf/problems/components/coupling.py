"""What a component is, and the variables and rows that all of a horizon's components add."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.conditions import Conditions
from skopf.problems.formulation import NO_TERMINALS, Formulation, Terminals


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
    on: Array  # By generator.


class Component(ABC):
    """All devices or rules of one kind. ``injections`` are ``(n_periods, n_terminals)``."""

    terminals: Terminals = NO_TERMINALS
    names: Sequence[str] = ()  # Of its devices.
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


class Coupling:
    """``lower <= matrix @ [each period's decision in turn | extra] <= upper``.

    ``case`` has the components' terminals, and ``decisions`` numbers its variables by period. The
    extra variables lie within ``bounds``, and cost ``price`` in $/h.
    """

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
        self, terms: list[tuple[Array | float, Array]], lower: Array | float, upper: Array | float
    ) -> None:
        """Add ``lower <= sum(factor * x[variables] for factor, variables in terms) <= upper``.

        There is a row for each entry of ``variables``, against which all else is broadcast.
        """
        shape = terms[0][1].shape
        rows = self._shape[0] + np.arange(terms[0][1].size)
        self._entries += [(np.full(shape, f, float).ravel(), rows, x.ravel()) for f, x in terms]
        self._limits.append(np.array([np.full(shape, side).ravel() for side in (lower, upper)]))
        self._shape[0] += len(rows)

    def by_component(self, decisions: Array) -> Iterator[tuple[Component, Array]]:
        """Each component with its own entries of ``(n_periods, n_decisions)`` decisions."""
        start = self.case.n_generator_entries
        for component in self.components:
            yield component, decisions[:, start : (start := start + len(component.terminals.bus))]

    def cost(self, decisions: Array) -> float:
        return sum(component.cost(own) for component, own in self.by_component(decisions))
