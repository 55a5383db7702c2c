"""Failures that may follow the decision, each with its probability."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skopf._typing import Array
from skopf.exceptions import DataWarning
from skopf.grid import Grid
from skopf.grid.names import listed, positions_of


class Outages(BaseEstimator):
    """The probabilities of single generator and branch outages after the decision.

    The rest of the probability is the intact grid. After a failure the second stage is solved on
    what remains, islands included, at the grid's emergency ratings and with no preventive limits.
    A failed unit loses its dispatch and its reserves, and its lost output is refunded at its
    ``deployment_price``, but never at more than it cost.

    Parameters
    ----------
    generators : float or mapping of name to float, default=0
        One probability for each generator, or those of some by name.
    branches : float or mapping of name to float, default=0
        The same for branches. One whose loss splits the grid is allowed. A three-winding
        transformer fails whole, under the name of any winding, and of several parallel circuits one
        fails. One probability for all counts once for each such transformer, and for each circuit.
    """

    def __init__(
        self,
        generators: float | Mapping[str, float] | None = 0.0,
        branches: float | Mapping[str, float] | None = 0.0,
    ) -> None:
        self.generators = generators
        self.branches = branches


class OutageTable(NamedTuple):
    """The outages that can happen: generators, then branches."""

    generators: Array
    branches: Array
    probabilities: Array

    def __bool__(self) -> bool:
        return len(self.probabilities) > 0

    @property
    def intact(self) -> float:
        return max(1 - float(self.probabilities.sum()), 0.0)

    def names(self, grid: Grid) -> list[str]:
        """Distinct names, though a generator may share its own with a branch."""
        units, lines = [grid.generator_names[u] for u in self.generators], set(grid.branch_names)
        units = [f"generator {name}" if name in lines else name for name in units]
        return units + [grid.branch_names[branch] for branch in self.branches]


NO_OUTAGES = OutageTable(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def outage_table(outages: Any, grid: Grid) -> OutageTable:
    if outages is None:
        return NO_OUTAGES
    if not isinstance(outages, Outages):
        raise TypeError(
            f"outages must be a skopf.Outages or None, not a {type(outages).__name__}. "
            "For preventive N-1 limits, use grid.with_security."
        )
    units = _chances(outages.generators, "generators", grid.generator_names, "generator")
    lines = _chances(outages.branches, "branches", grid.branch_names, "branch")
    if isinstance(outages.branches, Real):
        lines *= grid.outage_counts
    for windings in grid.windings:
        if len(named := windings[lines[windings] > 0]) > 1:
            warnings.warn(
                f"Branches {listed(grid.branch_names[b] for b in named)} are windings of one "
                "transformer, which fails whole, so their probabilities add up. Name only one.",
                DataWarning,
                stacklevel=2,
            )
    chances = np.r_[units, lines]
    if chances.sum() > 1 + 1e-9:
        raise ValueError(
            f"The probabilities of the {np.count_nonzero(chances)} outages sum to "
            f"{chances.sum():.6g}, which is above 1. Each is the probability that one generator "
            "or branch fails while all others stay in service."
        )
    return OutageTable(np.flatnonzero(units), np.flatnonzero(lines), chances[chances > 0])


def _chances(given: Any, argument: str, names: Sequence[str], kind: str) -> Array:
    chances = np.zeros(len(names))
    if isinstance(given, Mapping | pd.Series):
        entries = list(given.items())
        where = positions_of((name for name, _ in entries), names, kind, f"Outages({argument}=)")
        if len(set(where)) < len(where):
            raise ValueError(
                f"Outages names {kind} {names[int(np.bincount(where).argmax())]} twice."
            )
        chances[where] = [_probability(value, f"{kind} {name}") for name, value in entries]
    elif isinstance(given, Real):
        chances[:] = _probability(given, f"each {kind}")
    elif given is not None:
        raise TypeError(
            f"Outages({argument}=) takes one probability, or a mapping of names to probabilities; "
            f"got a {type(given).__name__}."
        )
    return chances


def _probability(value: Any, what: str) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) <= 1):
        raise ValueError(f"The outage probability of {what} must be from 0 to 1; got {value!r}.")
    return float(value)
