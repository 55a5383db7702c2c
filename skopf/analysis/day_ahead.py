"""One period's day-ahead prices, which belong to the best decision for its scenarios."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.analysis.one_forecast import Hour
from skopf.exceptions import SkopfWarning
from skopf.metrics.scenarios import FreshScenarios, Scenarios
from skopf.problems.limit_table import priced_limits
from skopf.problems.model import FirstStageModel
from skopf.solvers.benders.lshaped import EXACT, JointLShaped, mean_load_optimum
from skopf.solvers.benders.prices import PricedCuts
from skopf.solvers.recourse.sample import Sample

# Rules of thumb, so that printing a report takes one short solve.
_MOST_SCENARIOS = 2000
_MOST_ITERATIONS = 300
_ROUGH = 1e-6  # The gap from which a solve that is cut short warns.


class DayAhead(NamedTuple):
    prices: pd.Series  # By bus.
    limits: pd.DataFrame  # Those that have a price, the most expensive first.


def day_ahead(hour: Hour, decision: Array, scenarios: Scenarios) -> DayAhead:
    """The ``decision`` serves only as a start."""
    row = hour.formulation
    if isinstance(scenarios, FreshScenarios):
        sample = Sample.drawn(next(scenarios.chunks())[:, :_MOST_SCENARIOS], row.outages)
    else:  # Given loads may be in any order, so all are needed.
        sample = Sample.given(scenarios.loads)
    model, cuts = FirstStageModel([row]), PricedCuts(row, sample)
    bound, for_mean = mean_load_optimum(model, [cuts])
    is_known = cuts.n_loads == 1 and not row.outages  # Then that LP is the whole problem.
    method = JointLShaped(model, [cuts], for_mean if is_known else decision[None], bound)
    if not (method.improve(EXACT, False, _MOST_ITERATIONS) or method.improve(_ROUGH, False, 1)):
        method.improve(_ROUGH, False, 1, deadline=-np.inf)  # It proves what its cuts can.
        warnings.warn(
            f"The day-ahead prices are rough: {_MOST_ITERATIONS} iterations did not find the "
            "optimum that they belong to.",
            SkopfWarning,
            stacklevel=5,
        )
    prices = pd.Series(cuts.prices.buses, pd.Index(row.grid.bus_ids, name="bus"), name="price")
    return DayAhead(prices, priced_limits(row, cuts.prices.limits))
