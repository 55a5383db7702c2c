"""The conditions that a network can be trusted on."""

import numpy as np

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.conditions import Conditions
from skopf.inputs.condition_columns import condition_layout

# Of a column's range in training, by which a value may pass it: a rule of thumb.
_ALLOWANCE = 0.25


class TrustedConditions:
    """The range in training of each condition column."""

    def __init__(self, labels: tuple[str, ...], low: Array, high: Array) -> None:
        self.labels, self.low, self.high = labels, low, high
        ends = np.clip([low, high], -1e300, 1e300)
        slack = _ALLOWANCE * np.where(np.isfinite(high), ends[1] - ends[0], 0) + 1e-6 * np.abs(
            ends[0]
        )
        self._least, self._most = low - slack, high + slack

    @classmethod
    def around(cls, conditions: Conditions) -> "TrustedConditions":
        return cls(conditions.labels, conditions.values.min(axis=0), conditions.values.max(axis=0))

    def widened(self, other: "TrustedConditions", grid: Grid) -> "TrustedConditions":
        layout = condition_layout(sorted({*self.labels, *other.labels}), grid)[0]
        ends = [
            _as_columns(layout, one.labels, np.array([one.low, one.high]), grid)
            for one in (self, other)
        ]
        return self.around(Conditions(layout.labels, layout.targets, np.vstack(ends)))

    def describe_outside(self, conditions: Conditions, grid: Grid) -> str:
        """What is new in these conditions, or an empty text."""
        values = conditions.values
        if conditions.labels != self.labels:
            known = set(self.labels)
            if new := [label for label in conditions.labels if label not in known]:
                return f"The neural network never trained on the column {new[0]!r}."
            layout = condition_layout(self.labels, grid)[0]
            values = _as_columns(layout, conditions.labels, values, grid)
        outside = (values < self._least) | (values > self._most)
        if not outside.any():
            return ""
        row, column = np.argwhere(outside)[0]
        label = self.labels[column]
        source = "" if label in conditions.labels else ", the case's value"
        return (
            f"{outside.any(axis=1).sum()} of {len(values)} rows have conditions far outside those "
            f"seen in training: in row {row}, {label} is {values[row, column]:.6g}{source}, where "
            f"training had {self.low[column]:.6g} to {self.high[column]:.6g}."
        )


def _as_columns(layout: Conditions, labels: tuple[str, ...], values: Array, grid: Grid) -> Array:
    """Values under all of a layout's labels, with the case's own for those that they lack."""
    usual = {
        "status": np.ones(grid.n_generators),
        "pmin": grid.pmin,
        "pmax": grid.pmax,
        "price": grid.energy_price,
        "rating": np.maximum(grid.flow_max, -grid.flow_min),
    }
    full, place = (
        np.empty((len(values), len(layout.labels))),
        {label: i for i, label in enumerate(layout.labels)},
    )
    for kind, (columns, positions) in layout.targets.items():
        full[:, columns] = usual[kind][positions]
    full[:, [place[label] for label in labels]] = values
    return full
