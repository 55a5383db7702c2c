"""Input validation for `schedule` and `Schedule.from_frame`, which take the same arguments."""

from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skopf._limits import check_period_count
from skopf._typing import Array
from skopf.inputs.columns import Forecasts
from skopf.inputs.free_statuses import with_free_units_on
from skopf.inputs.loads import check_loads
from skopf.inputs.periods import period_hours
from skopf.interface.fitted import fitted
from skopf.metrics.query import Query
from skopf.problems.components.commitment.checks import checked_rules, hours_before
from skopf.problems.components.commitment.statuses import Statuses
from skopf.problems.components.coupling import Component, Coupling, Ending, Periods
from skopf.problems.components.link import Links
from skopf.problems.components.ramps import Ramps
from skopf.problems.components.storage import Stores

_COMMITMENT_GAP, _COMMITMENT_SECONDS = 0.01, 600.0


class Arguments(NamedTuple):
    """The checked periods and components, before anything is decided."""

    query: Query  # A unit whose status is free counts as on.
    periods: Periods
    coupling: Coupling
    scenarios: Array | None
    hours_before: Array | None  # On or off, by generator, where they are known.
    is_given: Array | None  # With commitment, by period and generator: whether X has its status.

    def with_statuses(self, status: Array) -> Query:
        forecasts, names = self.query.forecasts, self.periods.grid.generator_names
        conditions = forecasts.conditions.with_statuses(status, names)
        return replace(self.query, forecasts=Forecasts(forecasts.loads, conditions))


def checked_arguments(
    estimator: Any,
    X: Any,
    *,
    ramp: Any = None,
    storage: Any = (),
    initial: Any = None,
    scenarios: Any = None,
    ramp_down: Any = None,
    links: Any = (),
    commitment: Any = None,
) -> Arguments:
    """An ``initial`` schedule comes as its `Ending`."""
    model, is_given = fitted(estimator), None
    grid = model.formulation.grid
    if commitment is not None:
        model.method.require("commitment")
        X, is_given = with_free_units_on(X, grid)
    query = Query.of(estimator, X)
    forecasts = query.forecasts
    model.method.require("schedule")
    model.method.check(model.formulation, forecasts)
    check_period_count(len(forecasts))
    index = pd.RangeIndex(len(forecasts)) if query.index is None else query.index
    before = initial if isinstance(initial, Ending) else None
    periods = Periods(grid, forecasts.conditions, index, period_hours(index), before)
    spells = None if commitment is None else hours_before(periods, commitment)
    ramps = Ramps(periods, ramp, ramp_down, initial, spells)
    components: list[Component] = [ramps, Stores.checked(periods, storage), Links(periods, links)]
    if commitment is not None:  # First, as the ramps' rows have its variables.
        rules = checked_rules(periods, commitment, is_given, ramps)
        components.insert(0, Statuses(rules, grid.generator_names))
    loads = None if scenarios is None else _checked_scenarios(scenarios, query)
    coupling = Coupling(model.formulation, len(index), components)
    spells = spells if before is None else before.hours
    return Arguments(query, periods, coupling, loads, spells, is_given)


def checked_stops(tol: Any, time_limit: Any, commits: bool) -> tuple[float, float]:
    """The gap, and the seconds, at which a search stops."""
    seconds = _stop(
        time_limit, "time_limit", _COMMITMENT_SECONDS if commits else np.inf, "a number of seconds"
    )
    return _stop(
        tol, "tol", _COMMITMENT_GAP * commits, "a share of the cost, such as 0.001"
    ), seconds


def _stop(value: Any, name: str, default: float, unit: str) -> float:
    if value is None:
        return default
    if isinstance(value, bool) or not (isinstance(value, Real) and float(value) >= 0):
        raise ValueError(f"{name} must be {unit}, and not negative; got {value!r}.")
    return float(value)


def _checked_scenarios(scenarios: Any, query: Query) -> Array:
    grid, n_periods = query.formulation.grid, len(query.forecasts)
    loads = check_loads(scenarios, grid, "scenarios", with_scenarios=True)
    if loads.ndim != 3 or len(loads) != n_periods:
        raise ValueError(
            f"X has {n_periods} periods, so scenarios needs shape ({n_periods}, K, "
            f"{grid.renewables.width}); it has shape {loads.shape}."
        )
    return loads
