"""What is known about each row beside its load, and the grid that it makes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.grid.costs import Costs
from skopf.grid.grid import Grid

KINDS = ("status", "pmin", "pmax", "price", "rating")


class Target(NamedTuple):
    """The columns of one kind, and the generator or branch that each is about."""

    columns: slice
    positions: Array


@dataclass(frozen=True, eq=False)
class Conditions:
    """Checked condition columns, ordered by kind and then as the grid is.

    ``values`` is ``(n, n_columns)``, or ``(n_columns,)`` for one row alone.
    """

    labels: tuple[str, ...]
    targets: dict[str, Target]
    values: Array

    @staticmethod
    @lru_cache(8)  # `predict` asks for these on its fastest path.
    def none(n_rows: int) -> Conditions:
        return Conditions((), {}, np.empty((n_rows, 0)))

    def __bool__(self) -> bool:
        return bool(self.labels)

    def __getitem__(self, rows: Any) -> Conditions:
        return Conditions(self.labels, self.targets, self.values[rows])

    def of_generators(self) -> Conditions:
        """Without the ratings, which come last."""
        targets = {kind: target for kind, target in self.targets.items() if kind != "rating"}
        n = sum(len(target.positions) for target in targets.values())
        return Conditions(self.labels[:n], targets, self.values[..., :n])

    def with_statuses(self, status: Array, names: Sequence[str]) -> Conditions:
        """With an ``(n, n_generators)`` status for every generator. Status columns come first."""
        had = len(self.targets["status"].positions) if "status" in self.targets else 0
        shift = len(names) - had
        targets = {"status": Target(slice(0, len(names)), np.arange(len(names)))}
        for kind, (columns, positions) in self.targets.items():
            moved = slice(columns.start + shift, columns.stop + shift)
            targets.setdefault(kind, Target(moved, positions))
        labels = (*(f"status_{name}" for name in names), *self.labels[had:])
        return Conditions(labels, targets, np.hstack([status, self.values[:, had:]]))

    def over(self, kind: str, usual: Array) -> Array:
        """The case's values, with each row's own in their place."""
        if kind not in self.targets:
            return usual
        columns, positions = self.targets[kind]
        values = np.empty((*self.values.shape[:-1], len(usual)))
        values[...] = usual
        values[..., positions] = self.values[..., columns]
        return values

    def flexible(self, grid: Grid) -> Array:
        """Which generators can move in some row that has these columns."""
        flexible = grid.pmax > grid.pmin
        for kind in self.targets.keys() & {"pmin", "pmax"}:
            flexible[self.targets[kind].positions] = True
        return flexible

    def applied_to(self, grid: Grid) -> Grid:
        """A copy with these values. What varies gets a leading axis, if there are several rows."""
        changes: dict[str, Any] = {}
        pmin, pmax = self.over("pmin", grid.pmin), self.over("pmax", grid.pmax)
        quadratic, slopes, intercepts = grid.costs.arrays
        energy = self.over("price", grid.energy_price)
        if "price" in self.targets:
            slopes = slopes + (energy - grid.energy_price)[..., None]
        if pmin is grid.pmin and pmax is grid.pmax:
            changes["energy_price"] = energy
        if "status" in self.targets:
            on = self.over("status", np.ones(grid.n_generators))
            pmin, pmax = pmin * on, np.where(on, pmax, 0.0)
            intercepts = intercepts * on[..., None]
        if "rating" in self.targets:
            changes.update(self._limits(grid))
        costs = Costs(quadratic, slopes, intercepts)
        return grid.variant(pmin=pmin, pmax=pmax, costs=costs, **changes)

    def _limits(self, grid: Grid) -> dict[str, Array]:
        columns, positions = self.targets["rating"]
        rating = self.values[..., columns]
        limits = {}
        for name, sign, factor in (
            ("flow_min", -1, 1.0),
            ("flow_max", 1, 1.0),
            ("emergency_min", -1, grid.emergency_factor[positions]),
            ("emergency_max", 1, grid.emergency_factor[positions]),
        ):
            limits[name] = self.over("rating", getattr(grid, name))
            limits[name][..., positions] = sign * factor * rating
        return limits


def take_rows(grid: Grid, rows: Any) -> Grid:
    """Some rows, or one, of a grid that `Conditions.applied_to` made."""
    names = ("pmin", "pmax", "energy_price", "flow_min", "flow_max")
    changes: dict[str, Any] = {
        name: take(getattr(grid, name), rows) for name in (*names, "emergency_min", "emergency_max")
    }
    quadratic, slopes, intercepts = grid.costs.arrays
    costs = Costs(quadratic, take(slopes, rows, 2), take(intercepts, rows, 2))
    return grid.variant(costs=costs, **changes)


def take(values: Array, rows: Any, ndim: int = 1) -> Array:
    """Index the leading axis of values that have one, beyond their own ``ndim``."""
    return values[rows] if values.ndim > ndim else values
