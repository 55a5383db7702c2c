"""What all problems share."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skopf.grid import Grid
from skopf.inputs.condition_columns import conditions_for
from skopf.problems.formulation import Formulation
from skopf.problems.outages import Outages, outage_table
from skopf.problems.price_check import check_prices
from skopf.problems.risk import CVaR, checked_risk


class Problem(BaseEstimator, ABC):
    """A grid and its prices.

    As in scikit-learn, the constructor only stores its arguments. They are checked when the
    problem is first used.
    """

    grid: Grid
    outages: Outages | None = None
    risk: CVaR | None = None

    @abstractmethod
    def _formulate(self) -> Formulation:
        """Check the prices, fill in the defaults and state the problem."""

    def to_frame(
        self, decisions: ArrayLike, index: ArrayLike | None = None, *, conditions: Any = None
    ) -> pd.DataFrame:
        """Label decisions.

        Parameters
        ----------
        decisions : array-like of shape (n_decisions,) or (n, n_decisions)
            As ``predict`` returns them.
        index : array-like of shape (n,), optional
            Row labels, such as the forecasts' timestamps.
        conditions : DataFrame, optional
            The ``X`` that they were made for, if its conditions change the generators' limits.

        Returns
        -------
        DataFrame
            MW, with one row per decision and ``(quantity, generator)`` columns:
            ``frame["dispatch"]``, and with reserves ``frame["up"]`` and ``frame["down"]``.
        """
        formulation = formulate(self)
        if isinstance(decisions, pd.Series):
            decisions = decisions.to_frame().T
        rows = np.atleast_2d(decisions) if np.ndim(decisions) < 2 else decisions
        columns = pd.MultiIndex.from_product(
            [formulation.block_names, self.grid.generator_names], names=["quantity", "generator"]
        )
        given = formulation.ordered_decisions(flat_labels(rows))
        feasible = formulation.check_decisions(
            given, conditions_for(conditions, self.grid, len(given))
        )
        return pd.DataFrame(feasible, index=index, columns=columns)


def flat_labels(decisions: Any) -> Any:
    """Name the columns of ``to_frame`` as ``predict``'s are named, so that they match by label."""
    if isinstance(decisions, pd.DataFrame) and decisions.columns.nlevels == 2:
        return decisions.set_axis([f"{block}_{name}" for block, name in decisions.columns], axis=1)
    return decisions


def formulate(problem: Any) -> Formulation:
    if not isinstance(problem, Problem):
        raise TypeError(
            "problem must be a RiskLimitingDispatch or a ReserveScheduling, "
            f"not a {type(problem).__name__}."
        )
    if not isinstance(problem.grid, Grid):
        raise TypeError(
            f"grid must be a Grid, not a {type(problem.grid).__name__}: use skopf.load_grid."
        )
    outages, risk = outage_table(problem.outages, problem.grid), checked_risk(problem.risk)
    formulation = replace(problem._formulate(), outages=outages, risk=risk)
    check_prices(formulation)
    return formulation
