"""A schedule's table, and the comparisons that turn its cells into violations."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.inputs.periods import period_hours

# MW or MWh by which a rule may be passed: 100 times HiGHS's tolerance, as rounded tables need.
_TOLERANCE = 1e-5
# Of the limit itself, for the rounding of sums as large as a reservoir's charge.
_RELATIVE_TOLERANCE = 1e-12


class Violation(NamedTuple):
    """One rule that one unit breaks in one period."""

    rule: str
    unit: str
    period: Any  # Its label in the table.
    value: float
    limit: float

    def __str__(self) -> str:
        return (
            f"{self.unit} in period {self.period}: {self.rule} "
            f"({self.value:.10g} against {self.limit:.10g})"
        )


class Table:
    """The schedule's columns as arrays of periods by units."""

    def __init__(self, frame: pd.DataFrame, X: Any, rounding: float = 0.0) -> None:
        """Each number may be off by ``rounding``."""
        self._rounding = rounding
        if frame.columns.nlevels != 2 or not frame.columns.is_unique:
            raise ValueError("The schedule needs one column for each (quantity, unit) pair.")
        labelled = isinstance(X, pd.DataFrame)
        if len(frame) != np.shape(X)[0] or (labelled and not frame.index.equals(X.index)):
            raise ValueError("The schedule needs one row for each period of X, under its label.")
        self.periods = X.index if labelled else frame.index
        self.hours = period_hours(self.periods)
        self._frame, self._read = frame, set[tuple[str, str]]()

    def read(self, quantity: str, units: Sequence[str]) -> Array:
        labels = [(quantity, unit) for unit in units]
        if missing := [label for label in labels if label not in self._frame.columns]:
            raise ValueError(f"The schedule has no column {missing[0]}.")
        self._read.update(labels)
        values = self._frame[labels].to_numpy(float, na_value=np.nan)
        for t, i in np.argwhere(~np.isfinite(values)):
            raise ValueError(
                f"The {quantity} of {units[i]} in period {self.periods[t]} is {values[t, i]}."
            )
        return values

    def refuse_unread_columns(self) -> None:
        if unread := [label for label in self._frame.columns if label not in self._read]:
            raise ValueError(f"The schedule has a column {unread[0]}, which the problem lacks.")

    def at_most(
        self,
        rule: str,
        units: Sequence[str],
        values: Array,
        limits: Any,
        terms: Array | float = 1,
        sign: int = 1,
    ) -> Iterator[Violation]:
        """A limit that is NaN does not apply. The two sides hold so many rounded ``terms``."""
        values, limits = np.broadcast_arrays(values, limits)
        allowed = _TOLERANCE + _RELATIVE_TOLERANCE * np.abs(limits) + terms * self._rounding
        for t, i in np.argwhere(sign * (values - limits) > allowed):
            yield Violation(rule, units[i], self.periods[t], values[t, i], limits[t, i])

    def at_least(
        self, rule: str, units: Sequence[str], values: Array, limits: Any, terms: Array | float = 1
    ) -> Iterator[Violation]:
        return self.at_most(rule, units, values, limits, terms, sign=-1)

    def equal(
        self, rule: str, units: Sequence[str], values: Array, limits: Any, terms: Array | float = 1
    ) -> Iterator[Violation]:
        yield from self.at_most(rule, units, values, limits, terms)
        yield from self.at_least(rule, units, values, limits, terms)
