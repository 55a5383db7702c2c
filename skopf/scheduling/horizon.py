"""From an hourly estimator to a schedule for the whole horizon."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from skopf._limits import check_table_size
from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.estimators.deterministic import FixedMarginDispatch
from skopf.estimators.quantile import QuantileMarginDispatch
from skopf.estimators.saa import SAASolver
from skopf.exceptions import SolverError
from skopf.inputs.loads import check_loads
from skopf.inputs.periods import period_hours
from skopf.metrics.query import Query
from skopf.problems import Formulation
from skopf.problems.coupling import Coupling, CouplingBuilder
from skopf.problems.ramps import Ramps
from skopf.problems.storage import Storage, checked_storage, with_storage
from skopf.scheduling.result import Schedule
from skopf.solvers.cuts import SampleCuts
from skopf.solvers.day import solve_day
from skopf.solvers.sample import Sample
from skopf.solvers.solution import Solution

_BASELINES = FixedMarginDispatch, QuantileMarginDispatch
# Times an ordinary price, from which a penalty may be what made a solver fail.
_EXTREME = 1e4


def schedule(
    estimator: Any,
    X: ArrayLike,
    ramp: ArrayLike | Mapping[str, float] | None = None,
    storage: Storage | Sequence[Storage] = (),
    initial: ArrayLike | Mapping[str, float] | None = None,
    scenarios: ArrayLike | None = None,
) -> Schedule:
    """Decide consecutive periods together, within ramps and with storage.

    Each period keeps its own second stage, outages and risk. Every deployment of a period's
    reserves can be reached from every deployment of the period before.

    Parameters
    ----------
    estimator : fitted estimator
        :class:`SAASolver`, which is exact; a :class:`TwoStageDCOPFRegressor` with the margins
        architecture; :class:`QuantileMarginDispatch` or :class:`FixedMarginDispatch`. A pipeline
        or a search that ends in one will do.
    X : array-like of shape (n_periods, n_buses)
        Forecasts in MW for consecutive periods, and in a DataFrame any conditions. An index of
        times gives the periods' length, which is otherwise one hour.
    ramp : float, array-like of shape (n_generators,) or mapping, optional
        MW per hour, up or down. It is ``grid.ramp`` by default, and for any generator that a
        mapping leaves out. It does not apply across a change of ``status``.
    storage : Storage or sequence of Storage, optional
        They are named ``S1``, ``S2`` and so on.
    initial : float, array-like of shape (n_generators,) or mapping, optional
        The dispatch in MW just before the first period. A generator that is left out, or NaN,
        starts freely. So does one with a ``status`` column that is at 0, below its ``pmin``: it
        was off.
    scenarios : array-like of shape (n_periods, K, n_buses), optional
        Equally likely loads in place of :class:`SAASolver`'s draws. With other estimators, they
        serve only for the result's ``cost``.

    Returns
    -------
    Schedule
    """
    query = Query.of(estimator, X)
    _check_estimator(query.estimator)
    forecasts, grid = query.forecasts, query.formulation.grid
    index = pd.RangeIndex(len(forecasts)) if query.index is None else query.index
    hours, stores = period_hours(index), checked_storage(storage, grid)
    loads = None if scenarios is None else _checked_scenarios(scenarios, query)

    case = with_storage(query.formulation, stores)
    builder = CouplingBuilder(len(index), case.n_decisions)
    Ramps.checked(ramp, initial, grid, forecasts.conditions, hours, index).add_to(builder, case)
    for unit, store in enumerate(stores, start=grid.n_generators):
        store.add_to(builder, builder.decisions[:, unit], hours)

    exact, coupling = None, builder.build()
    try:
        if isinstance(query.estimator, SAASolver):
            exact = _solve_exactly(query, case, coupling, loads)
            decisions = exact.decision
        elif isinstance(query.estimator, _BASELINES):
            decisions = query.estimator._schedule(case, forecasts, coupling)
        else:
            decisions = _follow_network(query, case, coupling)
    except SolverError as error:
        if case.price_scale < _EXTREME * case.ordinary_price:
            raise
        raise SolverError(
            f"{error} A penalty of {case.price_scale:g} $/MWh may be too far above the other "
            "prices for the solver's precision. Try a lower one."
        ) from error
    return Schedule(query, case, stores, index, hours, decisions, loads, exact)


def _check_estimator(estimator: Any) -> None:
    if isinstance(estimator, SAASolver):
        if estimator.method == "extensive" or estimator.solver is not None:
            raise ValueError(
                'schedule solves by the L-shaped method, so it takes neither method="extensive" '
                "nor a solver. Leave both at their defaults: the optimum is the same."
            )
    elif not isinstance(estimator, _BASELINES):
        architecture = getattr(estimator, "architecture_", "affine")
        if architecture != "margins":
            raise ValueError(
                f"The {architecture} model decides each period alone, so it cannot keep ramps or "
                'use storage. Fit a TwoStageDCOPFRegressor with architecture="margins", or an '
                "SAASolver, QuantileMarginDispatch or FixedMarginDispatch."
            )


def _checked_scenarios(scenarios: Any, query: Query) -> Array:
    grid, n_periods = query.formulation.grid, len(query.forecasts)
    loads = check_loads(scenarios, grid, "scenarios", with_scenarios=True)
    if loads.ndim != 3 or len(loads) != n_periods:
        raise ValueError(
            f"X has {n_periods} periods, so scenarios needs shape ({n_periods}, K, "
            f"{grid.n_buses}); it has shape {loads.shape}."
        )
    return loads


def _solve_exactly(
    query: Query, case: Formulation, coupling: Coupling, loads: Array | None
) -> Solution:
    solver, forecasts, n = query.estimator, query.forecasts, len(query.forecasts)
    if loads is None:
        check_table_size(n * solver.n_scenarios, case.grid.n_buses, "scenarios")
        rows = (query.formulation.under(forecasts.conditions[t]) for t in range(n))
        samples = run_tasks(
            solver._sample, zip(forecasts.loads, rows, strict=True), n, solver.n_jobs
        )
    else:
        samples = (Sample.given(period[None]) for period in loads)
    periods = [
        SampleCuts(case.under(forecasts.conditions[t]), sample) for t, sample in enumerate(samples)
    ]
    return solve_day(periods, coupling)


def _follow_network(query: Query, case: Formulation, coupling: Coupling) -> Array:
    network, forecasts = query.estimator, query.forecasts
    network._check_size(forecasts)
    return network._predictor.schedule(case, network._vetted(forecasts), coupling)
