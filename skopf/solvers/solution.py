"""The answers to a sample-average problem and to a search for statuses, and their prices."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skopf._typing import Array


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum for a sample of scenarios, as :meth:`SAASolver.solve` returns it.

    Attributes
    ----------
    decision : ndarray of shape (n_decisions,)
        The first-stage decision in MW.
    cost : float
        Its first-stage cost plus its mean exact second-stage cost over the sample, in $/h.
    lower_bound : float
        No decision costs less than this on the sample.
    """

    decision: Array
    cost: float
    lower_bound: float


class Prices(NamedTuple):
    """One period's $/MWh, if the decision may adapt."""

    buses: Array  # What one more MW of load in every scenario would cost.
    # By a flow limit's number, and an outage's place or -1: what one more MW of it would save.
    limits: dict[tuple[int, int], float]

    @classmethod
    def summed(cls, buses: Array, limits: Array, outages: Array | int, prices: Array) -> "Prices":
        """From entries in which a limit may come several times."""
        totals = defaultdict[tuple[int, int], float](float)
        entries = (
            part[prices != 0].tolist() for part in np.broadcast_arrays(limits, outages, prices)
        )
        for limit, outage, price in zip(*entries, strict=True):
            totals[limit, outage] += price
        return cls(buses, dict(totals))


class Point(NamedTuple):
    """A solution of a relaxation. Costs are in $/h, summed over the periods."""

    status: Array  # (n_periods, n_generators), from 0 to 1.
    decisions: Array  # (n_periods, n_decisions)
    cost: float  # Its true cost.
    bound: float  # Nothing within the statuses' present bounds costs less.

    @property
    def gap(self) -> float:
        return float(self.cost - self.bound) / float(abs(self.cost) or 1.0)


class Committed(NamedTuple):
    """The best point with whole statuses, with a bound on all of them."""

    best: Point
    is_proven: bool  # Whether that is within the tolerance.
