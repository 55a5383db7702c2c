"""From an hourly estimator to a schedule for the whole horizon."""

import warnings
from collections.abc import Mapping, Sequence
from time import monotonic
from typing import Any

from numpy.typing import ArrayLike

from skopf.exceptions import GapWarning, SolverError
from skopf.inputs.minimum_output import warn_of_minimum_output
from skopf.interface.fitted import Horizon, fitted
from skopf.problems.components.commitment import Commitment
from skopf.problems.components.coupling import Ending
from skopf.problems.components.link import Link
from skopf.problems.components.storage import Storage
from skopf.scheduling.arguments import checked_arguments, checked_stops
from skopf.scheduling.result import Schedule, ending
from skopf.solvers.benders.lshaped import EXACT
from skopf.solvers.recourse.expected_dispatch import centred_on

# Times an ordinary price, from which a penalty may be what made a solver fail. It is a rule
# of thumb, and changes only the error's advice.
_EXTREME = 1e4


def schedule(
    estimator: Any,
    X: ArrayLike,
    ramp: ArrayLike | Mapping[str, float] | None = None,
    storage: Storage | Sequence[Storage] = (),
    initial: Schedule | Ending | ArrayLike | Mapping[str, float] | None = None,
    scenarios: ArrayLike | None = None,
    *,
    ramp_down: ArrayLike | Mapping[str, float] | None = None,
    links: Link | Sequence[Link] = (),
    commitment: Commitment | None = None,
    tol: float | None = None,
    time_limit: float | None = None,
) -> Schedule:
    """Decide consecutive periods together, with ramps, storage, DC links and unit commitment.

    Each period has its own scenarios, outages and risk. Reserves count against the ramp limits:
    whatever is deployed in one period, a unit can reach any deployment of the next.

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
        Batteries and other stores.
    initial : Schedule, float, array-like of shape (n_generators,) or mapping, optional
        The state before the first period. The previous :class:`Schedule` passes on its last reserve
        bands, its statuses, its hours on and off, and its states of charge. Alternatively, give
        each generator's dispatch in MW. No ramp limit applies to the first period of a generator
        that is left out or NaN. A generator at 0 MW, below its ``pmin``, counts as off if a
        ``status`` column or the commitment can switch it.
    scenarios : array-like of shape (n_periods, K, n_buses), optional
        Equally likely loads, which :class:`SAASolver` optimises for in place of its own draws.
        Other estimators use them only to work out the result's ``cost``.
    ramp_down : float, array-like of shape (n_generators,) or mapping, optional
        The downward limit in MW per hour. By default it is ``ramp`` for each generator that
        ``ramp`` covers, and ``grid.ramp_down`` for the others.
    links : Link or sequence of Link, optional
        DC lines.
    commitment : Commitment, optional
        Also decide which units are on. A ``status_`` column of ``X`` fixes a unit's status, except
        in its empty cells. :class:`SAASolver` and both baselines can commit units.
    tol : float, optional
        The search stops once the cost is proven to be within this share of the optimum. With
        ``commitment`` the default is 0.01. Without it, :class:`SAASolver` is exact by default, and
        other estimators ignore ``tol``, because they solve one LP to its optimum.
    time_limit : float, optional
        Seconds, after which the search returns its best schedule with a ``GapWarning``. Drawing the
        scenarios and finding a first schedule are never cut short. The default is 600 with
        ``commitment``, and otherwise there is no limit.

    Returns
    -------
    Schedule
    """
    commits = commitment is not None
    tolerance, seconds = checked_stops(tol, time_limit, commits)
    deadline = (began := monotonic()) + seconds
    model = fitted(estimator)
    grid = model.formulation.grid
    given = checked_arguments(
        estimator,
        X,
        ramp=ramp,
        storage=storage,
        initial=ending(initial, grid) if isinstance(initial, Schedule) else initial,
        scenarios=scenarios,
        ramp_down=ramp_down,
        links=links,
        commitment=commitment,
    )
    query, periods, coupling, loads = given[:4]
    case, forecasts, index = coupling.case, query.forecasts, periods.labels
    running = query
    if coupling.switches is not None:
        running = given.with_statuses(coupling.switches.rules.bounds()[0])
    warn_of_minimum_output(running.forecasts, grid, case.terminals.lower.sum())
    try:
        plan = model.decide_horizon(Horizon(case, forecasts, coupling, loads, tolerance, deadline))
    except MemoryError as error:
        raise MemoryError(
            f"There is not enough memory to schedule {len(index):,} periods on "
            f"{grid.n_buses:,} buses. Use fewer periods or scenarios."
        ) from error
    except SolverError as error:
        if case.price_scale < _EXTREME * case.ordinary_price:
            raise
        raise SolverError(
            f"{error} A penalty of {case.price_scale:g} $/MWh may be too far above the other "
            "prices for the solver's precision. Try a lower one."
        ) from error
    if plan.status is not None:
        query, coupling = given.with_statuses(plan.status), coupling.settled(plan.status)
    decisions = centred_on(case.under(query.forecasts.conditions), plan.decisions, forecasts.loads)
    plan = plan._replace(decisions=decisions)
    day = Schedule(query, coupling, index, periods.hours, plan, loads, given.hours_before)
    is_late = not commits and monotonic() > deadline and (day.gap or 0) > max(tolerance, EXACT)
    if is_late or not plan.is_proven:
        _warn_of_gap(day.gap or 0, seconds, monotonic() - began, model.method.is_exact)
    return day


def _warn_of_gap(gap: float, seconds: float, used: float, is_exact: bool) -> None:
    cause = f"The time_limit of {seconds:g} s has ended the search"
    if used < seconds / 2:
        cause = "HiGHS can narrow the gap no further, at its precision or after a failure"
    goal = "the optimum" if is_exact else "the cheapest one with its margins"
    news = f"{cause}. The schedule keeps all limits, but is proven only within {gap:.3%} of {goal}."
    warnings.warn(news, GapWarning, stacklevel=3)
