"""A schedule, and what it costs."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skopf._typing import Array
from skopf.metrics.cost import METRICS, evaluate
from skopf.metrics.query import Query
from skopf.metrics.scenarios import FreshScenarios, GivenScenarios, Scenarios
from skopf.problems import Formulation
from skopf.problems.storage import Store
from skopf.solvers.solution import Solution

STORAGE_QUANTITIES = ("charge", "discharge", "state_of_charge")


class Schedule:
    """The first stage of consecutive periods, as :func:`schedule` returns it.

    Attributes
    ----------
    decisions : ndarray of shape (n_periods, n_decisions)
        MW, laid out as those of ``predict``.
    storage : DataFrame
        One row per period, and ``(quantity, storage)`` columns: ``"charge"`` and ``"discharge"``
        in MW, and ``"state_of_charge"`` in MWh at the period's end.
    lower_bound : float or None
        From :class:`SAASolver`: no schedule costs less than this on its scenarios.
    period_hours : float
        The length of each period.
    """

    def __init__(
        self,
        query: Query,
        case: Formulation,
        stores: Sequence[Store],
        index: pd.Index,
        hours: float,
        decisions: Array,
        scenarios: Array | None,
        exact: Solution | None,
    ) -> None:
        # A copy, so that a later fit of the estimator does not change this schedule's cost.
        self._query = replace(query, estimator=copy(query.estimator))
        self._case, self._stores, self._index = case, stores, index
        self._with_storage, self._scenarios, self._exact = decisions, scenarios, exact
        blocks = decisions.reshape(len(index), -1, case.grid.n_generators)
        n_generators = query.formulation.grid.n_generators
        self._outputs = blocks[:, 0, n_generators:]
        self.decisions = blocks[..., :n_generators].reshape(len(index), -1).copy()
        self.lower_bound = None if exact is None else exact.lower_bound * hours
        self.period_hours = hours

    @cached_property
    def storage(self) -> pd.DataFrame:
        values = np.zeros((len(self._index), len(STORAGE_QUANTITIES), len(self._stores)))
        for i, store in enumerate(self._stores):
            values[..., i] = store.operation(self._outputs[:, i], self.period_hours).T
        names = [store.name for store in self._stores]
        return self._table(values.reshape(len(values), -1), STORAGE_QUANTITIES, names, "storage")

    @cached_property
    def cost(self) -> float:
        """The cost in $ of the whole horizon: its expected cost, plus any risk premium.

        It is over the ``scenarios`` that were given, or else over :class:`SAASolver`'s own. Other
        estimators have none, so theirs is minus ``score()``, worked out when it is first asked for.

        With :class:`CVaR`, it is the sum of the periods' risk-weighted costs, as is minus
        ``score()``. That includes each period's risk premium, so it is above the expected cost, and
        it is not the CVaR of the horizon's total.
        """
        if self._exact is not None:
            return self._exact.cost * self.period_hours
        return float(self._figures(self._scenarios)[:, 0].sum() * self.period_hours)

    def to_frame(self) -> pd.DataFrame:
        """Label the schedule.

        Returns
        -------
        DataFrame
            One row per period, and ``(quantity, generator)`` columns: ``frame["dispatch"]``, with
            reserves ``frame["up"]`` and ``frame["down"]``, and then those of ``storage``.
        """
        case = self._query.formulation
        frame = self._table(
            self.decisions, case.block_names, case.grid.generator_names, "generator"
        )
        if self._stores:
            frame = pd.concat(
                [frame, self.storage.rename_axis(columns=frame.columns.names)], axis=1
            )
        return frame

    def score(self, y: ArrayLike | None = None, *, metric: str = "cost") -> float:
        """Return minus the out-of-sample cost in $ of the whole horizon, so that higher is better.

        Parameters
        ----------
        y : array-like of shape (n_periods, n_buses) or (n_periods, K, n_buses), optional
            The loads to score on. By default the 500 fresh scenarios per period that the
            estimator's own ``score`` uses.
        metric : {"cost", "shortfall"}, default="cost"
            ``"shortfall"`` is the expected MWh unserved, also negated.

        Returns
        -------
        float
        """
        if metric not in METRICS[:2]:
            raise ValueError(f'metric must be "cost" or "shortfall"; got {metric!r}.')
        column = METRICS.index(metric)
        figures = self._figures(None if y is None else self._query.outcomes(y), column > 0)
        return -float(figures[:, column].sum() * self.period_hours)

    def __repr__(self) -> str:
        return (
            f"Schedule({len(self._index)} periods of {self.period_hours:g} h, "
            f"{self._query.formulation.grid.n_generators} generators, {len(self._stores)} storage)"
        )

    def _figures(self, loads: Array | None, shortfall: bool = False) -> Array:
        query, decisions = self._query, self._with_storage
        given = self._case, query.forecasts.conditions, decisions, self._met(loads)
        return evaluate(*given, query.fitted.n_jobs, shortfall=shortfall)

    def _met(self, loads: Array | None) -> Scenarios:
        if loads is None:
            return FreshScenarios(self._query.fitted.uncertainty, self._query.forecasts.loads)
        return GivenScenarios(loads)

    def _table(
        self, values: Array, quantities: Sequence[str], names: Sequence[str], kind: str
    ) -> pd.DataFrame:
        columns = pd.MultiIndex.from_product([quantities, names], names=["quantity", kind])
        return pd.DataFrame(values, index=self._index, columns=columns)


def total_loads(schedule: Schedule, share: float, y: ArrayLike | None) -> pd.DataFrame:
    """MW by period: the forecast, the range of this share of the scenarios, and ``y``."""
    scenarios, ends = schedule._met(schedule._scenarios), []
    for t in range(len(schedule._index)):
        totals = [loads[0].sum(axis=1) for loads in scenarios.rows(slice(t, t + 1)).chunks()]
        ends.append(np.quantile(np.concatenate(totals), [(1 - share) / 2, (1 + share) / 2]))
    table = pd.DataFrame(ends, schedule._index, ["low", "high"])
    table["forecast"] = schedule._query.forecasts.loads.sum(axis=1)
    if y is not None:
        table["outcome"] = schedule._query.outcomes(y).sum(axis=2).mean(axis=1)
    return table + schedule._case.grid.fixed_load.sum()


def energy_prices(schedule: Schedule) -> pd.Series:
    """Each generator's $/MWh, averaged over the periods."""
    grid = schedule._query.formulation.grid
    prices = schedule._query.forecasts.conditions.over("price", grid.energy_price)
    return pd.Series(np.atleast_2d(prices).mean(axis=0), grid.generator_names)
