"""What the search needs of a problem, and the simplest problem that offers it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.problems.components.coupling import Switches
from skopf.solvers.benders.deterministic import DeterministicOPF
from skopf.solvers.lp.highs import LinearProgram


class Point(NamedTuple):
    """A solution of a relaxation. Costs are in $/h, summed over the periods."""

    status: Array  # (n_periods, n_generators), from 0 to 1.
    decisions: Array  # (n_periods, n_decisions)
    cost: float  # Its true cost, or inf if that was not worked out.
    bound: float  # Nothing within the statuses' present bounds costs less.

    @property
    def gap(self) -> float:
        return (self.cost - self.bound) / (abs(self.cost) or 1.0)


class Relaxation(ABC):
    """An LP that never overstates a cost, and learns what it lacks as it is solved.

    Its objective is ``constant`` short of the cost. ``columns`` are its statuses.
    """

    lp: LinearProgram
    switches: Switches
    columns: Array
    constant: float

    @abstractmethod
    def solve(self, gap: float, cutoff: float = np.inf) -> Point:
        """Until cost and bound are within this share, or the bound passes ``cutoff``."""

    def step(self) -> Point:
        """A quick look at where the optimum lies, after the statuses' bounds have changed."""
        return self.solve(0.0)

    def restrict(self, least: Array, most: Array) -> None:
        self.lp.set_column_bounds(self.columns.ravel(), least.ravel(), most.ravel())


class KnownLoads(Relaxation):
    """One load for each period. The LP lacks only flow limits and tangents."""

    def __init__(self, opf: DeterministicOPF, loads: Array) -> None:
        opf.pose(loads)
        self._opf, master = opf, opf.master
        assert master.model.switches is not None
        self.lp, self.switches, self.constant = master.lp, master.model.switches, master.constant
        self.columns = self.switches.on

    def solve(self, gap: float, cutoff: float = np.inf) -> Point:
        cost, decisions, values = self._opf.solve_again()
        status = self.switches.status(values)
        return Point(status, decisions.reshape(len(status), -1), cost, cost)
