"""What the search needs of a problem, and the simplest problem that offers it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.problems.components.coupling import Switches
from skopf.solvers.benders.deterministic import DeterministicOPF
from skopf.solvers.lp.highs import LinearProgram
from skopf.solvers.solution import Point

FRACTION = 1e-6  # From which a status is not whole: ten times the LP's tolerance.


class Glance(NamedTuple):
    status: Array
    cost: float  # As the LP has it.


class Relaxation(ABC):
    """An LP that never overstates a cost, and learns what it lacks as it is solved.

    Its objective is ``constant`` short of the cost. ``columns`` are its statuses.
    """

    lp: LinearProgram
    switches: Switches
    columns: Array
    constant: float
    has_cuts = False  # If not, it knows the true cost wherever it is solved.
    is_congested = False  # If so, the LP is far off wherever it has not learned.
    _counts: tuple[LinearProgram, Array] | None = None  # Columns, and the LP that has them.

    @abstractmethod
    def passes(self) -> Iterator[Point]:
        """The best point so far, within the statuses' bounds, for as long as it can improve."""

    def first(self) -> Point:
        """Some point with whole statuses, soon: with every unit on that the LP uses at all."""
        relaxed = next(self.passes())
        status = self.switches.rules.cheapest(FRACTION - relaxed.status)
        lp, basis = self.lp, self.lp.basis()
        self.restrict(status, status)
        point = next(self.passes())
        if self.lp is lp:  # The relaxation comes next.
            lp.return_to(basis)
        return point._replace(status=status, bound=relaxed.bound)

    def glance(self, *, learn: bool = False) -> Glance:
        """Solve the LP. It may stay as it is, unless it should ``learn`` at its last solution."""
        point = next(self.passes())
        return Glance(point.status, point.bound)

    def keep_lessons(self) -> None:  # noqa: B027
        """From now on, keep the rows that hold the last optimum in its place."""

    def restrict(self, least: Array, most: Array) -> None:
        self.lp.set_column_bounds(self.columns.ravel(), least.ravel(), most.ravel())

    def restrict_counts(self, groups: Array, least: Array, most: Array) -> None:
        """Bound how many units are on, by period and group. ``groups`` is always the same mask."""
        if self._counts is None or self._counts[0] is not self.lp:
            counts = self.lp.add_columns(np.zeros(least.size), -np.inf, np.inf)
            sums = sparse.kron(sparse.eye_array(len(least)), groups, format="csr")
            own = -sparse.eye_array(len(counts))
            self.lp.add_rows([(sums, self.columns.ravel()), (own, counts)], 0, 0)
            self._counts = self.lp, counts
        self.lp.set_column_bounds(self._counts[1], least.ravel(), most.ravel())


class KnownLoads(Relaxation):
    """One load for each period. The LP lacks only flow limits and tangents."""

    def __init__(self, opf: DeterministicOPF, loads: Array) -> None:
        opf.pose(loads)
        self.values = np.zeros(0)  # Of the LP's columns, in the last pass.
        self._opf, master = opf, opf.master
        assert master.model.switches is not None
        self.lp, self.switches, self.constant = master.lp, master.model.switches, master.constant
        self.columns = self.switches.on
        self.lp.keep_rows_exact()

    def passes(self) -> Iterator[Point]:
        cost, decisions, values = self._opf.solve_again()
        self.values, status = values, self.switches.status(values)
        yield Point(status, decisions.reshape(len(status), -1), cost, cost)
