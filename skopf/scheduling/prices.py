"""A schedule's day-ahead prices, which follow from its estimator, its options and its statuses."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.exceptions import SolverError
from skopf.inputs.columns import Forecasts
from skopf.interface.fitted import Horizon
from skopf.metrics.query import Query
from skopf.problems.components.coupling import Coupling
from skopf.problems.components.ramps import Ramps
from skopf.problems.limit_table import priced_limits


class DayPrices(NamedTuple):
    """$/MWh by period."""

    buses: pd.DataFrame
    limits: pd.DataFrame  # The shadow prices of the flow limits that have one in some period.


def as_posed(query: Query, coupling: Coupling, scenarios: Array | None) -> Horizon:
    """Scenarios and margins were chosen before the statuses, with every free unit on."""
    forecasts = query.forecasts
    if coupling.switches is not None:
        may_run, names = (
            1.0 * (coupling.switches.rules.fixed != 0),
            coupling.case.grid.generator_names,
        )
        forecasts = Forecasts(forecasts.loads, forecasts.conditions.with_statuses(may_run, names))
    return Horizon(coupling.case, forecasts, coupling, scenarios, 0.0, np.inf)


def day_prices(
    query: Query, coupling: Coupling, index: pd.Index, scenarios: Array | None
) -> DayPrices:
    """Solve the estimator's model to its optimum, with the statuses of the query's conditions."""
    if not any(isinstance(component, Ramps) for component in coupling.components):
        raise ValueError(
            "This schedule was pickled by a release that did not keep its ramp limits, so its "
            "prices cannot be found. Call skopf.schedule again."
        )
    model, case = query.fitted, coupling.case
    model.method.require("schedule")
    grid, conditions = case.grid, query.forecasts.conditions
    status = conditions.over("status", np.ones(grid.n_generators))
    try:
        found = model.price_horizon(as_posed(query, coupling, scenarios), status)
    except SolverError as error:  # Its own advice, such as a larger tol, would not help here.
        raise SolverError(
            "The prices were not found: they need the exact optimum for this schedule's statuses, "
            "which the solver did not reach. Try fewer periods or scenarios, or a lower penalty."
        ) from error

    buses = np.array([period.buses for period in found]) + 0.0  # No negative zeros.
    limits = [
        priced_limits(case.under(conditions[t]), period.limits)["price"].to_dict()
        for t, period in enumerate(found)
    ]
    return DayPrices(
        pd.DataFrame(buses, index, pd.Index(grid.bus_ids, name="bus")),
        pd.DataFrame(limits, index, dtype=float).fillna(0.0).rename_axis(columns="limit"),
    )
