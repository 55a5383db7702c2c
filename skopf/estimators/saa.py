"""The exact reference."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils._param_validation import Interval, StrOptions

from skopf._limits import check_held_sample, check_table_size
from skopf._parallel import run_tasks, worker_count
from skopf._typing import Array, Seed
from skopf.estimators.base import SEED_CONSTRAINT, DispatchEstimator
from skopf.exceptions import DataWarning
from skopf.inputs.columns import Forecasts
from skopf.inputs.loads import check_loads
from skopf.interface.fitted import Fitted, Horizon, Plan
from skopf.problems import Formulation, Problem, formulate
from skopf.problems.price_check import checked_conditions
from skopf.solvers.benders.cuts import SampleCuts
from skopf.solvers.benders.day import solve_day
from skopf.solvers.benders.prices import PricedCuts
from skopf.solvers.commitment.exact import commit_day
from skopf.solvers.commitment.progress import Limits
from skopf.solvers.recourse.expected_dispatch import centred_on
from skopf.solvers.recourse.sample import Sample
from skopf.solvers.saa import solve_sample
from skopf.solvers.solution import Prices, Solution
from skopf.solvers.tails import TailSampler
from skopf.uncertainty.sampling import ErrorModel, Purpose, draw, stream

SAMPLINGS = ("tail", "plain")


class Sampling(NamedTuple):
    """How the sample that a forecast is solved on comes about."""

    uncertainty: ErrorModel
    n_scenarios: int
    seed: int
    kind: str

    def __call__(self, row: Formulation, forecast: Array) -> tuple[Sample, Array | None]:
        """The sample, and the rough decision if it took one."""
        refusal = None
        if self.kind == "tail":
            rng = stream(Purpose.SOLVING, self.seed, forecast)
            try:
                tails = TailSampler(row, self.uncertainty, forecast, rng)
                return tails.sample(self.n_scenarios), tails.start
            except ValueError as error:  # As from an ensemble of exactly ``n_scenarios``.
                refusal = error
        loads = solving_loads(forecast, self.uncertainty, self.n_scenarios, self.seed)
        if refusal:
            news = 'The error model cannot give many draws, so sampling="plain" is used'
            warnings.warn(f"{news}: {refusal}", DataWarning, stacklevel=2)
        return Sample.drawn(loads, row.outages), None

    def sample(self, row: Formulation, forecast: Array) -> Sample:
        return self(row, forecast)[0]


class SAASolver(DispatchEstimator):
    """The exact optimum for a sample of scenarios (sample average approximation).

    ``fit`` only fits the error model. ``predict`` draws scenarios for each forecast and solves
    the two-stage problem over them, to a relative gap of 1e-7. With ``deployment_price="cost"``,
    many dispatches within the same reserve bands cost the same. It then returns the one that would
    be deployed if the forecast came true.

    Parameters
    ----------
    problem : RiskLimitingDispatch or ReserveScheduling
        The grid and its prices.
    uncertainty : error model, optional
        By default :class:`GaussianErrors`, or :class:`HistoricalErrors` if ``fit`` gets ``y``.
    n_scenarios : int, default=500
        Scenarios per forecast.
    sampling : {"tail", "plain"}, default="tail"
        ``"tail"`` chooses the scenarios from 32 times as many draws, most densely among the loads
        that cost the most, and weights them to match the error model. ``"plain"`` takes
        independent, equally likely draws. Where the penalty is high, these miss the rare loads that
        matter, and the decision then holds too little reserve.
    method : {"auto", "lshaped", "extensive"}, default="auto"
        The L-shaped method on skopf's kernel, or one cvxpy model of all scenarios. ``"auto"``
        starts with the first, and turns to the second if that is slow to converge for the
        sample's size, or if ``solver`` is given.
    solver : str, optional
        Any cvxpy solver, for the extensive form. By default HiGHS, or Clarabel if a cost is
        quadratic. HiGHS may never finish with quadratic costs, so Clarabel then replaces it, with
        a warning.
    n_jobs : int, optional
        Forecasts solved at once, or threads for a single one. By default all free cores, or
        joblib's ``parallel_config``. It changes no result.
    random_state : int, Generator or RandomState, optional
        Fixes the scenarios. A forecast's scenarios do not depend on the other rows.
    verbose : int or bool, default=0
        Show a progress bar.

    Attributes
    ----------
    uncertainty_ : error model
        The fitted copy of ``uncertainty``.
    n_features_in_ : int
        The number of buses and condition columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Set if ``X`` had labelled columns.
    """

    _method = "saa"
    _lacking_in_0_1: ClassVar[dict[str, Any]] = {"sampling": "plain"}
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **DispatchEstimator._parameter_constraints,
        "n_scenarios": [Interval(Integral, 1, None, closed="left")],
        "sampling": [StrOptions(set(SAMPLINGS))],
        "method": [StrOptions({"auto", "lshaped", "extensive"})],
        "solver": [str, None],
        "random_state": SEED_CONSTRAINT,
        "verbose": ["verbose"],
    }

    def __init__(
        self,
        problem: Problem,
        *,
        uncertainty: ErrorModel | None = None,
        n_scenarios: int = 500,
        sampling: str = "tail",
        method: str = "auto",
        solver: str | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.problem = problem
        self.uncertainty = uncertainty
        self.n_scenarios = n_scenarios
        self.sampling = sampling
        self.method = method
        self.solver = solver
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def solve(
        self, scenarios: ArrayLike, weights: ArrayLike | None = None, *, conditions: Any = None
    ) -> Solution:
        """Solve for scenarios of your own. This needs no ``fit``.

        Each load is combined with each of the problem's outages.

        Parameters
        ----------
        scenarios : array-like of shape (K, n_buses)
            Loads in MW.
        weights : array-like of shape (K,), optional
            Relative probabilities, which need not sum to one. Equal by default.
        conditions : Series, dict or DataFrame of one row, optional
            The conditions that hold in all scenarios. A row of ``X`` will do.

        Returns
        -------
        Solution
            With ``decision``, ``cost`` and ``lower_bound``.
        """
        self._validate_params()
        formulation = formulate(self.problem)
        shape: Any = getattr(scenarios, "shape", ())
        if len(shape) == 2:
            check_held_sample(shape[0], formulation.grid.n_buses)
        loads = check_loads(scenarios, formulation.grid, "scenarios")
        check_held_sample(len(loads), formulation.grid.n_buses)
        shares = np.ones(len(loads)) if weights is None else np.asarray(weights, dtype=float)
        if shares.shape != (len(loads),):
            raise ValueError(f"weights needs shape ({len(loads)},); it has shape {shares.shape}.")
        if not (np.isfinite(shares).all() and shares.min() >= 0 and shares.sum() > 0):
            raise ValueError("weights must be finite, not negative, and not all zero.")
        used = shares > 0
        shares = shares[used] / shares.sum()
        row = formulation.under(checked_conditions(conditions, formulation, 1)[0])
        sample, threads = Sample(loads[None, used], shares), worker_count(self.n_jobs)
        found = solve_sample(row, sample, self.method, self.solver, n_threads=threads)
        mean = shares @ sample.loads[0]
        return replace(found, decision=centred_on(row, found.decision[None], mean[None])[0])

    def __skopf_fitted__(self) -> Fitted:
        return replace(
            super().__skopf_fitted__(), own_samples=self._samples, sampling=self.sampling
        )

    def _sampling(self) -> Sampling:
        check_held_sample(self.n_scenarios, self.formulation_.grid.n_buses)
        check_sampling(self.sampling)
        return Sampling(self._errors, self.n_scenarios, self._seed, self.sampling)

    def _fit(self, forecasts: Forecasts, previous: Any) -> None:
        check_held_sample(self.n_scenarios, self.formulation_.grid.n_buses)

    def _row_solver(self, n_rows: int) -> Callable[[Forecasts], Array]:
        threads = worker_count(self.n_jobs) if n_rows == 1 else 1
        options = self.method, self.solver, threads
        return partial(_solve, self.formulation_, self._sampling(), *options)

    def _decide_horizon(self, horizon: Horizon) -> Plan:
        if self.method == "extensive" or self.solver is not None:
            raise ValueError(
                'schedule solves by the L-shaped method, so it takes neither method="extensive" '
                "nor a solver. Leave both at their defaults: the optimum is the same."
            )
        case, conditions = horizon.case, horizon.forecasts.conditions
        if horizon.coupling.switches is not None:
            rows = [case.under(conditions[t]) for t in range(len(horizon.forecasts))]
            limits = Limits(horizon.tolerance, horizon.deadline, bool(self.verbose))
            found = commit_day(rows, self._samples(horizon), horizon.coupling, limits)
            return Plan.committed(found, is_exact=True)
        samples = enumerate(self._samples(horizon))
        periods = [SampleCuts(case.under(conditions[t]), sample) for t, sample in samples]
        stops = horizon.tolerance, horizon.deadline
        exact = solve_day(periods, horizon.coupling, *stops, worker_count(self.n_jobs))
        return Plan(exact.decision, exact)

    def _price_horizon(self, horizon: Horizon, status: Array) -> list[Prices]:
        fixed, samples = horizon.under(status), enumerate(self._samples(horizon))
        conditions = fixed.forecasts.conditions
        periods = [PricedCuts(fixed.case.under(conditions[t]), sample) for t, sample in samples]
        solve_day(periods, fixed.coupling, 0.0, np.inf, worker_count(self.n_jobs))
        return [period.prices for period in periods]

    def _samples(self, horizon: Horizon) -> list[Sample]:
        """Each period's scenarios: those given, or those that ``predict`` would draw."""
        if horizon.scenarios is not None:
            return [Sample.given(loads[None]) for loads in horizon.scenarios]
        case, rows, n = self.formulation_, horizon.forecasts, len(horizon.forecasts)
        check_table_size(n * self.n_scenarios, case.grid.n_buses, "scenarios")
        periods = (case.under(rows.conditions[t]) for t in range(n))
        if horizon.coupling.switches is not None:
            # With every unit on, the surplus of their minimum outputs would look like the risk.
            periods = (row.free_to_idle() for row in periods)
        tasks = zip(periods, rows.loads, strict=True)
        return list(run_tasks(self._sampling().sample, tasks, n, self.n_jobs))


def check_sampling(sampling: Any) -> None:
    if not (isinstance(sampling, str) and sampling in SAMPLINGS):
        raise ValueError(f'sampling must be "tail" or "plain"; got {sampling!r}.')


def solving_loads(forecast: Array, uncertainty: ErrorModel, n_scenarios: int, seed: int) -> Array:
    """The ``(1, n_scenarios, n_buses)`` plain draws for a forecast."""
    return draw(uncertainty, forecast[None], n_scenarios, stream(Purpose.SOLVING, seed, forecast))


def _solve(
    case: Formulation,
    sampling: Sampling,
    method: str,
    solver: str | None,
    n_threads: int,
    forecast: Forecasts,
) -> Array:
    row = case.under(forecast.conditions[0])
    sample, start = sampling(row, forecast.loads[0])
    found = solve_sample(row, sample, method, solver, start=start, n_threads=n_threads)
    return centred_on(row, found.decision[None], forecast.loads)[0]
