"""One object of a JSON file. Each fault names the object and its field."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from skopf._typing import Array

# Beyond any MW, hour or $, and small enough that no product of a few overflows.
_LARGEST = 1e30


class Record:
    """A field that is missing or null has its default. Without a default, it must be there."""

    def __init__(self, fields: Any, kind: str, name: str = "") -> None:
        self.name, self.label = name.strip(), f"{kind} {name}".strip()
        if not isinstance(fields, Mapping):
            raise ValueError(
                f"Expected an object with named fields for {self.label}, not {_shown(fields)}."
            )
        self.fields = {str(key): value for key, value in fields.items() if value is not None}

    def __contains__(self, field: str) -> bool:
        return field in self.fields

    def get(self, field: str, default: Any = None) -> Any:
        if default is None and field not in self:
            raise ValueError(f"There is no {field} for {self.label}.")
        return self.fields.get(field, default)

    def part(self, field: str) -> Record:
        return Record(self.get(field), f"the {field} of", self.label)

    def members(self, field: str, kind: str) -> list[Record]:
        """The objects that this field holds by name."""
        group = self.get(field, {})
        self.require(isinstance(group, Mapping), field, "must map each name to its fields")
        return [Record(fields, kind, str(name)) for name, fields in group.items()]

    def items(self, field: str) -> list[Any]:
        values = self.get(field)
        values = values.tolist() if isinstance(values, np.ndarray) else values
        self.require(isinstance(values, list | tuple), field, "must be a list")
        return list(values)

    def flag(self, field: str, default: bool | None = None) -> bool:
        value = self.get(field, default)
        self.require(np.isscalar(value) and value in (0, 1), field, "must be 0, 1, true or false")
        return bool(value)

    def number(
        self, field: str, default: float | None = None, least: float = -np.inf, most: float = np.inf
    ) -> float:
        if default is not None and field not in self:
            return default
        return self._checked(self.get(field), field, least, most)

    def limit(self, field: str) -> float:
        """From 0, and infinite where there is none."""
        return np.inf if _is_infinite(self.get(field, np.inf)) else self.number(field, least=0)

    def pairs(self, field: str, *keys: str) -> Array:
        """``(n, 2)``, from a list of pairs, or of objects with these two keys."""
        rows = self.items(field)
        if keys:
            entries = (Record(row, f"an entry in the {field} of", self.label) for row in rows)
            rows = [[entry.get(key) for key in keys] for entry in entries]
        are_pairs = all(isinstance(row, list | tuple) and len(row) == 2 for row in rows)
        self.require(are_pairs, field, "must be a list of pairs")
        return np.array([self._checked(value, field) for row in rows for value in row]).reshape(
            -1, 2
        )

    def by_period(self, field: str, n_periods: int, default: Any = None) -> list[Any]:
        """From a list, from Egret's ``time_series``, or from one value for all periods."""
        value = self.get(field, default)
        if isinstance(value, Mapping) and value.get("data_type") == "time_series":
            values = self.part(field).items("values")
        elif isinstance(value, list | tuple | np.ndarray):
            values = self.items(field)
        else:
            return [value] * n_periods
        if len(values) != n_periods:
            raise ValueError(
                f"The series differ in length: the {field} of {self.label} has {len(values)} "
                f"values for {n_periods} periods."
            )
        return values

    def series(self, field: str, n_periods: int, default: float | None = None) -> Array:
        if default is not None and field not in self:
            return np.full(n_periods, default, float)
        return np.array([self._checked(v, field) for v in self.by_period(field, n_periods)])

    def switches(self, field: str, n_periods: int) -> Array:
        """0 or 1 in each period, or NaN for null."""
        values = self.by_period(field, n_periods) if field in self else [None] * n_periods
        valid = all(value is None or (np.isscalar(value) and value in (0, 1)) for value in values)
        self.require(valid, field, "must be 0, 1 or null")
        return np.array(values, float)

    def require(self, valid: Any, field: str, rule: str) -> None:
        if not np.all(valid):
            given = _shown(self.fields.get(field))
            raise ValueError(f"The {field} of {self.label} {rule}; it is {given}.")

    def _checked(
        self, value: Any, field: str, least: float = -np.inf, most: float = np.inf
    ) -> float:
        rule = ""
        if isinstance(value, bool) or not (isinstance(value, Real) and abs(value) < _LARGEST):  # type: ignore[operator]
            rule = "a finite number"
        elif not least <= float(value) <= most:
            rule = f"from {least:g} to {most:g}" if most < np.inf else f"{least:g} or more"
        if rule:
            raise ValueError(
                f"The {field} of {self.label} has {_shown(value)}, which is not {rule}."
            )
        return float(value)


def _is_infinite(value: Any) -> bool:
    return isinstance(value, float) and value >= _LARGEST


def _shown(value: Any) -> str:
    return "null" if value is None else reprlib.repr(value)
