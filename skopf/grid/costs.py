"""Generator cost curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from skopf._typing import Array

_PIECEWISE, _POLYNOMIAL = 1, 2
# A rule of thumb: a dent below this share of the curve's largest cost is rounding in the file.
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Costs:
    """Convex cost curves, ``quadratic * p**2 + max_j(slopes[j] * p + intercepts[j])`` in $/h.

    One form covers linear, quadratic and piecewise-linear curves. A curve with fewer pieces than
    the longest repeats its last.
    """

    quadratic: Array  # (n_generators,)
    slopes: Array  # (n_generators, n_pieces)
    intercepts: Array  # (n_generators, n_pieces)

    def __post_init__(self) -> None:
        for name in ("quadratic", "slopes", "intercepts"):
            values = np.array(getattr(self, name), dtype=float)
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    def __reduce__(self) -> tuple[type[Costs], tuple[Array, Array, Array]]:
        return Costs, self.arrays

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.quadratic, self.slopes, self.intercepts

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Costs) and all(map(np.array_equal, self.arrays, other.arrays))

    @classmethod
    def parse(cls, costs: ArrayLike | Costs, names: Sequence[str]) -> Costs:
        """Read a price in $/MWh for all or for each, or one MATPOWER ``gencost`` row for each."""
        if not isinstance(costs, Costs):
            table = np.asarray(costs, dtype=float)
            if table.ndim == 0:
                table = np.full(len(names), table)
            if table.ndim > 2 or len(table) != len(names):
                raise ValueError(
                    f"costs needs one price or one gencost row for each of the {len(names)} "
                    f"generators; it has shape {table.shape}."
                )
            if table.ndim == 1:
                costs = cls(np.zeros(len(table)), table[:, None], np.zeros((len(table), 1)))
            else:
                costs = cls._from_gencost(table, names)
        costs._check(names)
        return costs

    @classmethod
    def _from_gencost(cls, table: Array, names: Sequence[str]) -> Costs:
        curves = [_read_curve(row, name) for row, name in zip(table, names, strict=True)]
        n_pieces = max((len(slopes) for _, slopes, _ in curves), default=1)
        pieces = np.empty((2, len(curves), n_pieces))
        for i, (_, slopes, intercepts) in enumerate(curves):
            pieces[:, i, : len(slopes)] = slopes, intercepts
            pieces[:, i, len(slopes) :] = [[slopes[-1]], [intercepts[-1]]]
        return cls(np.array([curve[0] for curve in curves]), pieces[0], pieces[1])

    def _check(self, names: Sequence[str]) -> None:
        shape = self.slopes.shape
        if len(shape) != 2 or self.intercepts.shape != shape or self.quadratic.shape != shape[:1]:
            raise ValueError("The arrays of the cost curves do not fit together.")
        if shape[0] != len(names):
            raise ValueError(f"There are {shape[0]} cost curves for {len(names)} generators.")
        finite = np.isfinite(self.quadratic) & np.isfinite(self.slopes + self.intercepts).all(1)
        if not finite.all():
            i = int(finite.argmin())
            raise ValueError(f"The cost of generator {names[i]} is NaN or infinite.")
        if (self.quadratic < 0).any():
            i = int(self.quadratic.argmin())
            raise ValueError(
                f"The cost curve of generator {names[i]} is concave: its quadratic coefficient is "
                f"{self.quadratic[i]:g}. skopf needs convex costs."
            )

    @property
    def is_kinked(self) -> Array:
        """By generator, for costs without a leading axis of rows."""
        return (self.slopes != self.slopes[:, :1]).any(axis=1)

    @property
    def is_curved(self) -> Array:
        return self.is_kinked | (self.quadratic > 0)

    def kinks(self, unit: int) -> Array:
        """The outputs in MW at which a generator's slope rises."""
        order = np.argsort(self.slopes[unit], kind="stable")
        rise, drop = np.diff(self.slopes[unit, order]), -np.diff(self.intercepts[unit, order])
        return drop[rise > 0] / rise[rise > 0]

    def __call__(self, dispatch: Array) -> Array:
        """Cost of each generator in $/h, for a dispatch of shape ``(..., n_generators)``."""
        pieces = self.slopes * dispatch[..., None] + self.intercepts
        return self.quadratic * dispatch**2 + pieces.max(axis=-1)

    def marginal(self, dispatch: Array) -> Array:
        """Cost in $/MWh of the last MW of each generator's dispatch."""
        just_below = dispatch - 1e-7 * (1 + np.abs(dispatch))
        pieces = self.slopes * just_below[..., None] + self.intercepts
        slopes = np.broadcast_to(self.slopes, pieces.shape)
        slope = np.take_along_axis(slopes, pieces.argmax(axis=-1)[..., None], axis=-1)[..., 0]
        return 2 * self.quadratic * dispatch + slope


def _read_curve(row: Array, name: str) -> tuple[float, Array, Array]:
    """Turn a ``gencost`` row into a quadratic coefficient, slopes and intercepts."""
    where = f"The cost curve of generator {name}"
    if len(row) < 4 or row[0] not in (_PIECEWISE, _POLYNOMIAL):
        raise ValueError(f"{where} has neither model 1 (piecewise linear) nor 2 (polynomial).")
    if not (row[3] >= 0 and float(row[3]).is_integer()):
        raise ValueError(f"{where} gives {row[3]:g} as its number of terms.")
    n_values = int(row[3]) * (2 if row[0] == _PIECEWISE else 1)
    values = row[4 : 4 + n_values]
    if len(values) < n_values:
        raise ValueError(
            f"{where} should have {n_values} values by its NCOST, but has {len(values)}."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{where} has a NaN or infinite value.")
    if row[0] == _PIECEWISE:
        return 0.0, *_convex_pieces(values[0::2], values[1::2], where)
    if values[:-3].any():
        raise ValueError(f"{where} has a term above the square; skopf takes up to quadratic costs.")
    quadratic, linear, constant = np.concatenate([np.zeros(3), values])[-3:]
    return quadratic, np.array([linear]), np.array([constant])


def _convex_pieces(power: Array, cost: Array, where: str) -> tuple[Array, Array]:
    """Slopes and intercepts of the lower convex hull, which must be the curve but for rounding."""
    if len(power) == 0:
        raise ValueError(f"{where} has no points.")
    distinct = np.r_[True, (np.diff(power) != 0) | (np.diff(cost) != 0)]
    power, cost = power[distinct], cost[distinct]
    if len(power) == 1:
        return np.zeros(1), cost
    if (np.diff(power) <= 0).any():
        raise ValueError(f"{where} has points whose MW values do not increase.")

    def slope(a: int, b: int) -> float:
        return (cost[b] - cost[a]) / (power[b] - power[a])

    hull = [0]
    for point in range(1, len(power)):
        while len(hull) > 1 and slope(hull[-2], hull[-1]) >= slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    dent = cost - np.interp(power, power[hull], cost[hull])
    if dent.max() > _ROUNDING * np.abs(cost).max():
        raise ValueError(
            f"{where} is concave: its slope falls at {power[dent.argmax()]:g} MW. "
            "skopf needs convex costs."
        )
    slopes = np.diff(cost[hull]) / np.diff(power[hull])
    return slopes, cost[hull[:-1]] - slopes * power[hull[:-1]]
