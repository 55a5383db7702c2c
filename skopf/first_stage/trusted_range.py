"""The range of forecasts that a network can be trusted on."""

from typing import NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.grid import Grid
from skopf.inputs.renewables import column_name


class TrustedRange(NamedTuple):
    """Bounds in MW on each bus's forecast, and in the last entry on their total."""

    low: Array
    high: Array

    @classmethod
    def around(cls, forecasts: Array, error_std: Array, total_error_std: float) -> "TrustedRange":
        # Rules of thumb, wide enough that ordinary new forecasts give no warning.
        totals = forecasts.sum(axis=1)
        by_bus = np.maximum(3 * forecasts.std(axis=0), 8 * error_std)
        margin = np.r_[
            np.maximum(by_bus, 0.25 * total_error_std), max(np.ptp(totals) / 4, 6 * total_error_std)
        ]
        low = np.r_[forecasts.min(axis=0), totals.min()]
        return cls(low - margin, np.r_[forecasts.max(axis=0), totals.max()] + margin)

    def widened(self, other: "TrustedRange") -> "TrustedRange":
        return TrustedRange(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def totals_if_inside(self, forecasts: Array) -> Array | None:
        """Each forecast's total, or None if one lies outside or is not finite."""
        low, high = self
        inside = forecasts >= low[:-1]
        inside &= forecasts <= high[:-1]
        if np.count_nonzero(inside) < inside.size:
            return None
        totals = np.einsum("nb->n", forecasts)
        return None if np.count_nonzero((totals < low[-1]) | (totals > high[-1])) else totals

    def describe_outside(self, forecasts: Array, grid: Grid) -> str:
        values = np.c_[forecasts, forecasts.sum(axis=1)]
        outside = (values < self.low) | (values > self.high)
        row, column = np.argwhere(outside)[0]
        where = "in total" if column == forecasts.shape[1] else f"at {column_name(column, grid)}"
        value, *ends = values[row, column], self.low[column], self.high[column]
        if grid.n_buses <= column < forecasts.shape[1]:  # A plant's load is negative.
            value, *ends = -value, -ends[1], -ends[0]
        return (
            f"{outside.any(axis=1).sum()} of {len(values)} forecasts lie far outside those seen in "
            f"training: row {row} has {value:.6g} MW {where}, but the neural network is "
            f"trusted from {ends[0]:.6g} to {ends[1]:.6g} MW."
        )
