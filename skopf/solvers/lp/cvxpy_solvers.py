"""Which solver runs a cvxpy model, and with what options."""

import warnings

import cvxpy as cp

from skopf.exceptions import SkopfWarning, SolverError

_OPTIONS = {"CLARABEL": {"tol_gap_rel": 1e-9, "tol_feas": 1e-9}}


def solve_model(model: cp.Problem, solver: str | None, description: str) -> str:
    """Solve to optimality or raise, and return the name of the solver that ran.

    The default is HiGHS for a linear program, and Clarabel for any other.
    """
    sides = [side for constraint in model.constraints for side in constraint.args]
    linear = all(expression.is_pwl() for expression in [model.objective.expr, *sides])
    solver = (solver or ("HIGHS" if linear else "CLARABEL")).upper()
    if solver == "HIGHS" and not linear:
        # Its active-set method cycles on degenerate models, even with three buses and five
        # scenarios. A limit on iterations would only turn that into a late failure.
        warnings.warn(
            f"HiGHS may never finish with quadratic costs, so Clarabel solves {description}. "
            "Leave solver unset to avoid this warning.",
            SkopfWarning,
            stacklevel=2,
        )
        solver = "CLARABEL"
    try:
        model.solve(solver=solver, canon_backend=cp.SCIPY_CANON_BACKEND, **_OPTIONS.get(solver, {}))
    except cp.SolverError as error:
        raise SolverError(f"{solver} failed on {description}: {error}") from error
    if model.status != cp.OPTIMAL:
        raise SolverError(f"{solver} found no optimum of {description}: {model.status}.")
    return solver
