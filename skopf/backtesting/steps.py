"""Cutting a long table of forecasts into steps, such as days."""

from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from skopf._typing import Array
from skopf.inputs.columns import Forecasts
from skopf.inputs.free_statuses import with_free_units_on
from skopf.inputs.periods import period_hours
from skopf.inputs.time_index import HOUR, times_of
from skopf.interface.fitted import fitted
from skopf.metrics.query import Query


class Step(NamedTuple):
    """Rows from ``start`` are scheduled up to ``end``, and kept up to ``stop``."""

    start: int
    stop: int
    end: int

    @property
    def kept(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def scheduled(self) -> slice:
        return slice(self.start, self.end)


class Timeline:
    """A table of consecutive periods."""

    def __init__(self, X: Any) -> None:
        self._X = X = X if isinstance(X, pd.DataFrame) else np.asarray(X)
        self.index = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(len(X))
        self._times, self._period = times_of(self.index), (period_hours(self.index) * HOUR)
        self._period = self._period.round("us")

    def steps(self, step: Any, lookahead: Any = "0h") -> list[Step]:
        length, ahead = self._duration(step, "step"), self._duration(lookahead, "lookahead")
        if not length:
            raise ValueError(f"step must be at least one period long; got {step!r}.")
        elapsed = self._elapsed(by_clock=length > HOUR)
        starts = np.flatnonzero(np.diff(elapsed // length.value, prepend=-1))
        stops = np.r_[starts[1:], len(elapsed)]
        reach = (elapsed[starts] // length.value + 1) * length.value + ahead.value
        rows = zip(starts, stops, np.searchsorted(elapsed, reach), strict=True)
        return [Step(*map(int, row)) for row in rows]

    def labels(self, steps: list[Step]) -> pd.Index:
        """When each step starts."""
        return (self.index if self._times is None else self._times)[[s.start for s in steps]]

    def rows(self, rows: slice) -> Any:
        if not isinstance(self._X, pd.DataFrame):
            return self._X[rows]
        X = self._X.iloc[rows]
        if self._times is None or len(X) > 2:
            return X
        # One or two times alone may not show how long a period is.
        first = self._times[rows.start]
        spaced = pd.date_range if isinstance(first, pd.Timestamp) else pd.timedelta_range
        return X.set_axis(spaced(first, periods=len(X), freq=self._period))

    def _elapsed(self, *, by_clock: bool) -> Array:
        """Nanoseconds from the first period. By the clock, a day has 23, 24 or 25 hours."""
        if not (by_clock and isinstance(self._times, pd.DatetimeIndex)):
            return np.arange(len(self.index)) * self._period.value
        clock = self._times.tz_localize(None).as_unit("ns").asi8
        return np.maximum.accumulate(clock - clock[0])

    def _duration(self, value: Any, name: str) -> pd.Timedelta:
        # pandas would take a bare number for nanoseconds.
        has_unit = isinstance(value, timedelta | np.timedelta64) or (
            isinstance(value, str) and any(letter.isalpha() or letter == ":" for letter in value)
        )
        try:
            duration = pd.Timedelta(value) if has_unit else pd.NaT
        except ValueError:
            duration = pd.NaT
        if duration is pd.NaT or duration.value < 0:
            raise ValueError(
                f'{name} must be a length of time with its unit, such as "1D" or "6h"; '
                f"got {value!r}."
            )
        if duration % self._period:
            raise ValueError(
                f"{name} must be a whole number of periods, but {value!r} is not a multiple of "
                f"the {self._period / HOUR * 60:g} minutes that the rows of X are apart."
            )
        return duration


def checked(estimator: Any, X: Any, y: Any, commits: bool) -> tuple[Forecasts, Array | None]:
    """Validate all rows before any is solved. ``y`` comes back in the rows' order, as an array."""
    model = fitted(estimator)
    model.method.require("schedule")
    if commits:
        model.method.require("commitment")
        X = with_free_units_on(X, model.formulation.grid)[0]
    query = Query.of(estimator, X)
    model.method.check(model.formulation, query.forecasts)
    flipped = model.formulation.grid.renewables.flipped
    return query.forecasts, None if y is None else flipped(query.outcomes(y))


def starting_freely(options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of ``schedule``, without the state that they give the units."""
    free = options | {"initial": None}
    if hasattr(options.get("commitment"), "set_params"):
        free["commitment"] = clone(options["commitment"]).set_params(initial=None)
    return free
