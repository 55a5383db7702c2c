"""A schedule, and what it costs."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skopf._old_pickles import upgrade_schedule
from skopf._typing import Array
from skopf.grid import Grid
from skopf.inputs.free_statuses import with_statuses
from skopf.interface.fitted import Plan, fitted
from skopf.metrics.cost import METRICS, evaluate
from skopf.metrics.query import Query
from skopf.metrics.scenarios import FreshScenarios, GivenScenarios, Scenarios
from skopf.problems.components.commitment.rules import spells_of
from skopf.problems.components.coupling import Coupling, Ending
from skopf.scheduling.accounts import tabulate
from skopf.scheduling.flows import deployed_flows
from skopf.scheduling.from_frame import read_schedule
from skopf.scheduling.prices import DayPrices, as_posed, day_prices
from skopf.scheduling.report import ScheduleReport
from skopf.scheduling.to_pypsa import to_pypsa
from skopf.solvers.recourse.expected_dispatch import deployment
from skopf.solvers.recourse.sample import Sample


class Schedule:
    """Dispatch, reserves and statuses for consecutive periods, as :func:`schedule` returns them.

    Attributes
    ----------
    decisions : ndarray of shape (n_periods, n_decisions)
        Dispatch and reserves in MW, in the same columns as the result of ``predict``.
    storage : DataFrame
        One row per period, and ``(quantity, storage)`` columns: ``"charge"`` and ``"discharge"``
        in MW, and ``"state_of_charge"`` in MWh at the period's end.
    links : DataFrame
        One row per period, and ``(quantity, link)`` columns in MW: ``"flow"`` and ``"loss"``. A
        flow is measured where it enters the link, and is negative if that is at ``to_bus``.
    status : DataFrame
        One row per period and one column per generator: 1 if it is on, and 0 if it is off.
    conditions : DataFrame
        ``X`` with a filled ``status_`` column for every generator. Any estimator that takes
        conditions can redispatch these units on it.
    lower_bound : float or None
        From :class:`SAASolver`: no schedule costs less than this on its scenarios.
    gap : float or None
        From :class:`SAASolver`: ``cost`` minus ``lower_bound``, as a share of ``cost``. From a
        baseline that commits units: the same gap, in the cost that the baseline itself minimises.
    period_hours : float
        The length of each period.
    """

    _hours_before: Array | None = None  # On or off, by generator, where they are known.
    _own_gap: float | None = None

    def __init__(
        self,
        query: Query,
        coupling: Coupling,
        index: pd.Index,
        hours: float,
        plan: Plan,
        scenarios: Array | None,
        hours_before: Array | None,
    ) -> None:
        # A copy, so that a later fit of the estimator does not change this schedule's cost.
        self._query = replace(query, estimator=copy(query.estimator))
        self._coupling, self._index, self._scenarios = coupling, index, scenarios
        self._with_terminals, self._exact = decisions, exact = plan.decisions, plan.exact
        self._own_gap = plan.gap
        self.decisions = decisions[:, : coupling.case.n_generator_entries].copy()
        self.lower_bound = None if exact is None else exact.lower_bound * hours
        self.period_hours, self._hours_before = hours, hours_before

    @classmethod
    def from_frame(cls, estimator: Any, X: ArrayLike, frame: pd.DataFrame, **options: Any) -> Self:
        """Check a schedule from any source, so that it can be scored, reported on and drawn.

        Parameters
        ----------
        estimator : fitted estimator
            One that :func:`schedule` takes. It supplies the problem, the error model and
            ``prices``, and changes nothing in the schedule.
        X : array-like of shape (n_periods, n_buses)
            The forecasts and any conditions, as :func:`schedule` takes them.
        frame : DataFrame
            The schedule, with the columns of :meth:`to_frame`, or with headings such as
            ``dispatch_G1``. Rows and columns are matched by label, in any order. If its numbers
            are rounded to some decimals, they may pass a limit by as much as that explains.
        **options
            The keywords of :func:`schedule`, which give the ramps, storage, links, commitment and
            initial state that the schedule must keep to. ``tol`` and ``time_limit`` change nothing
            here, since there is no search.

        Returns
        -------
        Schedule
            It has no ``lower_bound`` or ``gap``.

        Raises
        ------
        ValueError
            If the schedule breaks any limit. The message lists each one, with its unit and period.
        """
        if isinstance(initial := options.get("initial"), Schedule):
            options["initial"] = ending(initial, fitted(estimator).formulation.grid)
        given, plan = read_schedule(estimator, X, frame, options)
        query, periods, coupling, scenarios = given[:4]
        return cls(
            query, coupling, periods.labels, periods.hours, plan, scenarios, given.hours_before
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade_schedule(state) if "_stores" in state else state)

    @property
    def gap(self) -> float | None:
        if self.lower_bound is None:
            return self._own_gap
        return (self.cost - self.lower_bound) / (abs(self.cost) or 1.0)

    @property
    def status(self) -> pd.DataFrame:
        names = pd.Index(self._query.formulation.grid.generator_names, name="generator")
        on = self._query.forecasts.conditions.over("status", np.ones(len(names)))
        on = np.broadcast_to(on, (len(self._index), len(names)))
        return pd.DataFrame(on.astype(int), self._index, names)

    @property
    def conditions(self) -> pd.DataFrame:
        query, grid = self._query, self._query.formulation.grid
        X = query.given
        if not isinstance(X, pd.DataFrame):
            X = query.forecasts.to_frame(grid) if query.transformed is X else pd.DataFrame(X)
        return with_statuses(X, self.status, grid)

    @property
    def storage(self) -> pd.DataFrame:
        return self._tables["storage"]

    @property
    def links(self) -> pd.DataFrame:
        return self._tables["links"]

    @property
    def prices(self) -> pd.DataFrame:
        """The day-ahead prices in $/MWh, with one row per period and one column per bus.

        A price is what one more MWh of load in every scenario would add to the cost, if everything
        but the units' statuses could adapt. The first access solves the schedule once more, with
        those statuses fixed. See :doc:`prices`.
        """
        return self._prices.buses

    @cached_property
    def _prices(self) -> DayPrices:
        return day_prices(self._query, self._coupling, self._index, self._scenarios)

    @cached_property
    def flows(self) -> pd.DataFrame:
        """The MW on each branch if the forecast comes true, with one row per period.

        A flow is positive from the branch's ``from_bus`` to its ``to_bus``. It is the flow once
        reserves are deployed and renewables curtailed as that load needs, so it keeps all limits.
        """
        forecasts, decisions = self._query.forecasts, self._with_terminals
        rows = self._coupling.case.under(forecasts.conditions)
        moved = deployment(rows, decisions, forecasts.loads)
        flows = deployed_flows(rows, decisions, forecasts.loads, moved)
        return pd.DataFrame(flows, self._index, pd.Index(rows.grid.branch_names, name="branch"))

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        """The components' results."""
        return {
            each.table: self._table(each.results(own), each.quantities, each.names, each.table)
            for each, own in self._coupling.by_component(self._with_terminals)
            if each.table
        }

    @cached_property
    def cost(self) -> float:
        """The cost in $ of the whole horizon: its expected cost, plus any risk premium.

        It includes the starts and stops of a commitment, as does ``score``.

        The mean is taken over the ``scenarios`` that were given, or else over those that
        :class:`SAASolver` drew. For other estimators it is minus ``score()``, and is worked out
        when it is first needed.

        With :class:`CVaR`, it is the sum of the periods' risk-weighted costs, as is minus
        ``score()``. That includes each period's risk premium, so it is above the expected cost, and
        it is not the CVaR of the horizon's total.
        """
        if self._exact is not None:
            return self._exact.cost * self.period_hours
        return self._total(self._scenarios, 0)

    def to_frame(self) -> pd.DataFrame:
        """Label the schedule.

        Returns
        -------
        DataFrame
            One row per period, and ``(quantity, generator)`` columns: ``frame["dispatch"]``, with
            reserves ``frame["up"]`` and ``frame["down"]``, with commitment ``frame["status"]``, and
            then those of ``storage`` and ``links``.
        """
        case = self._query.formulation
        frame = self._table(
            self.decisions, case.block_names, case.grid.generator_names, "generator"
        )
        others = [table for table in self._tables.values() if table.size]
        return pd.concat([frame, *others], axis=1).rename_axis(columns=frame.columns.names)

    def to_pypsa(self, network: Any) -> Any:
        """Return a copy of a PyPSA network that holds this schedule, if the forecast comes true.

        Outputs are those after any deployment and curtailment. They are where ``optimize`` leaves
        its own, as in ``generators_t.p``, and in the ``p_set`` series that the power flow reads.
        Committable generators also get their ``status``, ``start_up`` and ``shut_down``.

        Parameters
        ----------
        network : PyPSA network
            The one that :func:`load_system` read. Its snapshots must include the periods.

        Returns
        -------
        PyPSA network

        Warns
        -----
        DataWarning
            If load is unserved or power is spilled at the forecast, or if the network's loads are
            not the forecast. Its power flow would then move the slack generator.
        """
        given = self._query.forecasts, self._coupling, self._with_terminals
        return to_pypsa(network, *given, self.storage, self.status, self._hours_before)

    def score(self, y: ArrayLike | None = None, *, metric: str = "cost") -> float:
        """Return minus the out-of-sample cost in $ of the whole horizon, so that higher is better.

        Parameters
        ----------
        y : array-like of shape (n_periods, n_buses) or (n_periods, K, n_buses), optional
            The loads to score on. By default the 500 fresh scenarios per period that the
            estimator's own ``score`` uses.
        metric : {"cost", "shortfall", "curtailment"}, default="cost"
            ``"shortfall"`` is the expected MWh unserved, and ``"curtailment"`` the expected MWh
            of renewables curtailed. Both are negated too.

        Returns
        -------
        float
        """
        if metric not in ("cost", "shortfall", "curtailment"):
            raise ValueError(
                f'metric must be "cost" or "shortfall" or "curtailment"; got {metric!r}.'
            )
        return -self._total(None if y is None else self._query.outcomes(y), METRICS.index(metric))

    def report(self, y: ArrayLike | None = None) -> ScheduleReport:
        """Break down the energy and the cost by period and generator, and list the binding limits.

        Parameters
        ----------
        y : array-like of shape (n_periods, n_buses) or (n_periods, K, n_buses), optional
            The loads to report on, such as the actual ones. The parts of the cost then add up to
            minus ``score(y)``. By default the report is on the scenarios behind ``cost``, and its
            parts add up to that. Revenue is at the day-ahead ``prices`` in both cases.

        Returns
        -------
        ScheduleReport
            Its tables, which print as a summary.
        """
        query, coupling = self._query, self._coupling
        given = self._scenarios if y is None else query.outcomes(y)
        loads: Scenarios | list[Sample] = self._met(given)
        prices, own_samples = self._prices, query.fitted.own_samples
        if given is None and self._exact is not None and own_samples is not None:
            loads = own_samples(as_posed(query, coupling, None))
        schedule = self._with_terminals, self.period_hours, starts(self).sum(axis=0)
        return tabulate(query, coupling, *schedule, loads, prices)

    def __repr__(self) -> str:
        n_stores = self.storage.columns.unique(1).size
        return (
            f"Schedule({len(self._index)} periods of {self.period_hours:g} h, "
            f"{self._query.formulation.grid.n_generators} generators, {n_stores} storage)"
        )

    def _total(self, loads: Array | None, metric: int) -> float:
        """One of `METRICS`, over the horizon."""
        query, coupling, decisions = self._query, self._coupling, self._with_terminals
        given = coupling.case, query.forecasts.conditions, decisions, self._met(loads)
        total = evaluate(*given, query.fitted.n_jobs, shortfall=metric > 0)[:, metric].sum()
        return float(total + (0 if metric else coupling.cost(decisions))) * self.period_hours

    def _met(self, loads: Array | None) -> Scenarios:
        if loads is None:
            return FreshScenarios(self._query.fitted.uncertainty, self._query.forecasts.loads)
        return GivenScenarios(loads)

    def _table(
        self, values: Array, quantities: Sequence[str], names: Sequence[str], kind: str
    ) -> pd.DataFrame:
        columns = pd.MultiIndex.from_product([quantities, names], names=["quantity", kind])
        return pd.DataFrame(values.reshape(len(values), -1), index=self._index, columns=columns)


def ending(schedule: Schedule, grid: Grid) -> Ending:
    """What it hands on to a schedule of this grid."""
    names = schedule._query.formulation.grid.generator_names
    if missing := [name for name in grid.generator_names if name not in names]:
        raise ValueError(f"The initial schedule is of another fleet: it has no {missing[0]}.")
    hours = pd.Series(_spells(schedule)[-1], names)[list(grid.generator_names)].to_numpy()
    return Ending(schedule.to_frame().iloc[-1], hours)


def starts(schedule: Schedule) -> Array:
    """By period and generator: whether it starts."""
    return (schedule.status.to_numpy() > 0) & (_spells(schedule)[:-1] < 0)


def _spells(schedule: Schedule) -> Array:
    status, before = schedule.status.to_numpy(), schedule._hours_before
    before = np.full(status.shape[1], np.nan) if before is None else before
    return spells_of(status, before, schedule.period_hours)


def first_periods(schedule: Schedule, n: int) -> Schedule:
    """The part of a schedule that is kept, to be scored and handed on. It was not solved alone."""
    if n == len(schedule._index):
        return schedule
    query = replace(schedule._query, forecasts=schedule._query.forecasts[:n])
    coupling = schedule._coupling.settled(schedule.status.to_numpy()[:n])
    kept = schedule._index[:n], schedule.period_hours, Plan(schedule._with_terminals[:n])
    return Schedule(query, coupling, *kept, None, schedule._hours_before)
