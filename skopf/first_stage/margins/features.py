"""What the margins network reads, and the MW that its outputs stand for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.first_stage.margins.layout import Layout
from skopf.first_stage.margins.past_errors import PastErrors
from skopf.first_stage.margins.variables import level_names
from skopf.problems import Formulation
from skopf.problems.offers import side_by_side

# Rules of thumb. The last three are part of what a stored network computes.
# The buses with the largest errors, whose forecasts may tell how large the errors will be.
_BUSES_READ = 16
_LARGEST_FEATURE = 8.0
# Of the total error's standard deviation: the least that one unit of output moves a margin.
_LEAST_OUTPUT = 0.05
# The same for a balance that starts from past errors. With 1, RTS-GMLC's gap was twice as large.
_CORRECTION = 0.25


class Features(NamedTuple):
    """Those of `raw_features` that varied in training, standardised."""

    used: Array
    mean: Array
    gain: Array
    past: PastErrors | None = None  # With errors from history, but not in format 2.

    @classmethod
    def measure(
        cls,
        rows: Formulation,
        references: Array,
        loads: Array,
        error_std: Array,
        past: PastErrors | None,
    ) -> Features:
        raw = raw_features(rows, references, loads, past.figures(loads) if past else None)
        # A rare change, such as of a unit that is seldom off, must not stand out without bound.
        spread = np.maximum(raw.std(axis=0), np.ptp(raw, axis=0) / _LARGEST_FEATURE)
        varies = spread > 1e-9 * (1 + np.abs(raw).max(axis=0))
        varies[references.shape[1] + np.argsort(-error_std, kind="stable")[_BUSES_READ:]] = False
        used = np.flatnonzero(varies) if varies.any() else np.zeros(1, np.int64)
        gain = np.divide(1, spread, out=np.zeros(len(spread)), where=varies)
        return cls(used, raw.mean(axis=0)[used], gain[used], past)

    def __call__(self, rows: Formulation, references: Array, loads: Array) -> Array:
        """The network's inputs, and after them any balance margins that its outputs add to."""
        figures = self.past.figures(loads) if self.past else None
        features = raw_features(rows, references, loads, figures).take(self.used, axis=1)
        features -= self.mean
        features *= self.gain
        np.maximum(features, -_LARGEST_FEATURE, out=features)
        np.minimum(features, _LARGEST_FEATURE, out=features)
        if self.past is None or figures is None:
            return features
        return np.hstack([features, self.past.margins(figures)])


def raw_features(rows: Formulation, references: Array, loads: Array, past: Array | None) -> Array:
    grid = rows.grid
    parts = [references, loads, grid.energy_price, grid.pmin, grid.reachable_dispatch]
    return side_by_side(parts if past is None else [*parts, past.reshape(len(past), -1)])


def output_scale(case: Formulation, layout: Layout, features: Features) -> Array:
    """MW per unit of the network's output, in the order of the LP's margins."""
    grid, std, levels = case.grid, layout.island_std, level_names(case, layout, priced=True)
    # Flows after a trip are far less sure than the loads' errors make them.
    least = [1.0 if level == "trip" else _LEAST_OUTPUT for level in levels]
    lines = np.maximum(layout.side_std(grid)[:, None], np.linalg.norm(std) * np.array(least))
    units = std[grid.network.island[grid.generator_bus[layout.units]]]
    balances = np.tile(std, (len(levels), 1)) * (_CORRECTION if features.past else 1)
    if case.at_cost and not layout.in_format_2:
        # Only the bands count, so training says nothing of the middle level, which prices storage.
        balances[levels.index("middle")] = lines[:, levels.index("middle")] = 0
    return np.r_[balances.ravel(), units, lines.ravel()]
