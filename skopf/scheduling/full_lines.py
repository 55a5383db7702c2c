"""Which flow limits a second stage's flows reach, and what a report calls them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from skopf._typing import Array
from skopf.grid import Grid
from skopf.problems import Formulation
from skopf.solvers.flows.overloads import broken_limits

AT_LIMIT = 1e-5  # MW or MWh: the tolerance on a given decision.
_NO_EFFECT = 1e-9  # The share of a lost branch's flow that is only rounding.
# A large fleet would otherwise repeat each congested line once for every unit.
_AFTER_A_UNIT = "a unit"


class FullLines:
    """For all periods of one problem, whose ratings may differ but whose network does not."""

    def __init__(self, case: Formulation) -> None:
        self._grid, outages = case.grid, case.outages
        self._units = outages.names(case.grid)[: len(outages.generators)]
        self._lost = [_AFTER_A_UNIT] * len(self._units)
        self._lost += [case.grid.branch_names[branch] for branch in outages.branches]
        self._secured: dict[int, tuple[Array, sparse.csr_array]] = {}

    def chances(
        self, grid: Grid, outage: int, flows: Array, weights: Array
    ) -> Iterator[tuple[str, float]]:
        """Each limit that some row of flows reaches, with the weight of those rows.

        ``outage`` is a place in the problem's table, or -1 for the intact grid.
        """
        branches, after = np.arange(grid.n_branches), ""
        if outage >= 0:
            after = f" after {self._lost[outage]} trips"
        candidates = [(branches, flows)]
        if grid.secured_outages:
            # The screen gives only each branch's worst outage, so all of that branch's are tried.
            near, lost = grid.limits.split(broken_limits(grid, flows, -AT_LIMIT))
            for limits, matrix in map(self._after_outages, near[lost >= 0]):
                candidates.append((limits, (matrix @ flows.T).T))
        for limits, limited in candidates:
            low, high = grid.limits.bounds(limits)
            chance = weights @ (np.minimum(high - limited, limited - low) <= AT_LIMIT)
            names = grid.limits.names(limits[chance > 0])
            yield from zip((name + after for name in names), chance[chance > 0], strict=True)

    def merged(self, prices: pd.DataFrame) -> pd.DataFrame:
        """Shadow prices by period, under the names that `chances` gives."""
        endings = tuple(f" after {unit} trips" for unit in self._units)

        def renamed(name: str) -> str:
            ending = next((ending for ending in endings if name.endswith(ending)), None)
            return f"{name.removesuffix(ending)} after {_AFTER_A_UNIT} trips" if ending else name

        return prices.T.groupby(renamed).sum().T

    def _after_outages(self, branch: int) -> tuple[Array, sparse.csr_array]:
        """A branch's secured limits, but for those that only repeat its normal one."""
        if branch not in self._secured:
            grid, outages = self._grid, self._grid.contingencies.outages
            limits = grid.limits.number(np.array(branch), outages)
            limits = limits[grid.limits.exist(limits)]
            if grid.emergency_factor[branch] == 1:
                factors = grid.contingencies.factors(*grid.limits.split(limits))
                limits = limits[np.abs(factors).max(axis=0, initial=0) > _NO_EFFECT]
            self._secured[branch] = limits, grid.limits.matrix(limits)
        return self._secured[branch]
