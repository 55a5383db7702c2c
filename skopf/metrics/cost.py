"""First-stage cost plus mean exact second-stage cost."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.grid.conditions import Conditions
from skopf.inputs.loads import check_loads
from skopf.metrics.scenarios import GivenScenarios, Scenarios, samples
from skopf.problems import Formulation, Problem, formulate
from skopf.problems.base import flat_labels
from skopf.problems.price_check import checked_conditions
from skopf.solvers.recourse.second_stage import SecondStage

METRICS = ("cost", "shortfall", "shortfall_probability", "curtailment")
# MW of shortfall from which a scenario counts as short.
SHORT = 1e-3
# Loads per task, and per call of the kernel. Neither depends on the number of workers.
_TASK_VALUES = 2**20
_CALL_VALUES = 2**18


def out_of_sample_cost(
    problem: Problem,
    decisions: ArrayLike,
    scenarios: ArrayLike,
    *,
    conditions: Any = None,
    n_jobs: int | None = None,
) -> Array:
    """Each decision's first-stage cost plus its mean exact second-stage cost.

    With the problem's ``outages``, each scenario is combined with each outage. With its ``risk``,
    the mean over a decision's scenarios is mixed with their CVaR.

    Parameters
    ----------
    problem : RiskLimitingDispatch or ReserveScheduling
        The grid and its prices.
    decisions : array-like of shape (n, n_decisions)
        MW. A decision that exceeds a limit by more than 1e-5 MW is an error.
    scenarios : array-like of shape (n, K, n_buses) or (n, n_buses)
        The loads on which each decision is scored, in MW.
    conditions : DataFrame, Series or dict, optional
        Condition columns: one row for all decisions, or one for each. ``X`` itself will do.
    n_jobs : int, optional
        Workers. By default all free cores, or joblib's ``parallel_config``.

    Returns
    -------
    ndarray of shape (n,)
        $/h.
    """
    formulation = formulate(problem)
    ordered = formulation.ordered_decisions(flat_labels(decisions))
    rows = checked_conditions(conditions, formulation, len(ordered))
    feasible = formulation.check_decisions(ordered, rows)
    loads = check_loads(scenarios, formulation.grid, "scenarios", with_scenarios=True)
    if len(loads) != len(feasible):
        raise ValueError(
            f"There are {len(feasible)} decisions, so scenarios needs shape "
            f"({len(feasible)}, K, {loads.shape[-1]}); it has shape {loads.shape}."
        )
    given = GivenScenarios(loads if loads.ndim == 3 else loads[:, None])
    return evaluate(formulation, rows, feasible, given, n_jobs)[:, 0]


def evaluate(
    formulation: Formulation,
    conditions: Conditions,
    decisions: Array,
    scenarios: Scenarios,
    n_jobs: int | None,
    *,
    shortfall: bool = False,
) -> Array:
    """Each decision's cost, in a column.

    With ``shortfall`` there is a column for each of `METRICS`, then the shortfall's mean cost.
    """
    row_values = scenarios.n_scenarios * formulation.grid.n_buses
    slices = _even_slices(len(decisions), row_values, _TASK_VALUES)
    tasks = (
        (formulation, conditions[rows], decisions[rows], scenarios.rows(rows), shortfall)
        for rows in slices
    )
    return np.concatenate(list(run_tasks(_evaluate, tasks, len(slices), n_jobs, "Scoring")))


def _evaluate(
    case: Formulation,
    conditions: Conditions,
    decisions: Array,
    scenarios: Scenarios,
    shortfall: bool,
) -> Array:
    formulation, risk = case.under(conditions), case.risk
    solver, figures = SecondStage(formulation), np.zeros((len(decisions), 5 if shortfall else 1))
    row_values = scenarios.n_scenarios * case.grid.n_buses
    for rows in _even_slices(len(decisions), row_values, _CALL_VALUES):
        held, own = [], formulation.take(rows)
        for sample, share in samples(scenarios.rows(rows), case):
            outcomes = solver.solve(decisions[rows], sample, own, shortfall=shortfall)
            chances = share * sample.probabilities(case.outages)
            figures[rows, 0] += outcomes.cost @ chances
            if shortfall:
                figures[rows, 1] += outcomes.shortfall[..., 0] @ chances
                figures[rows, 2] += (outcomes.shortfall[..., 0] > SHORT) @ chances
                figures[rows, 3] += outcomes.shortfall[..., 2] @ chances
                figures[rows, 4] += outcomes.shortfall[..., 1] @ chances
            if risk:  # Only the tail needs all of a row's costs at once.
                held.append((outcomes.cost, chances))
        if risk:
            figures[rows, 0] = risk.value(*map(np.hstack, zip(*held, strict=True)))
    figures[:, 0] += formulation.first_stage_cost(decisions)
    return figures


def _even_slices(n_rows: int, row_values: int, most_values: int) -> list[slice]:
    n_slices = min(n_rows, -(-n_rows * row_values // most_values))
    return [slice(n_rows * i // n_slices, n_rows * (i + 1) // n_slices) for i in range(n_slices)]
