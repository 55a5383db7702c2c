"""The spread of several methods' costs over the same scenarios."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skopf._typing import Array, Seed
from skopf.analysis.compare import named
from skopf.analysis.one_forecast import Hour, ask, given_scenarios, scenarios_for
from skopf.metrics.scenarios import N_SCENARIOS, Scenarios, samples
from skopf.plot import _axes
from skopf.plot._axes import Axes
from skopf.problems import Formulation, Problem
from skopf.solvers.recourse.second_stage import SecondStage

# Good methods' curves nearly coincide, and dashes let one show through another.
_DASHES = ("-", "--", "-.", ":")


class CostDistributionDisplay:
    """For each method, the chance that the total cost reaches a given level.

    The chance is on a log scale, to show the rare, expensive scenarios that a mean hides.

    Parameters
    ----------
    costs : DataFrame
        First-stage plus exact second-stage cost in $/h: rows are scenarios, and columns methods.
    probabilities : array-like of shape (n_scenarios,), optional
        By default the scenarios are equally likely. With outages they are not.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    probabilities: ArrayLike | None = None  # A pickle of skopf 0.1 has none of its own.

    def __init__(self, costs: pd.DataFrame, probabilities: ArrayLike | None = None) -> None:
        self.costs = costs
        self.probabilities = probabilities

    @classmethod
    def from_estimator(
        cls,
        estimators: Mapping[str, Any] | Sequence[Any] | Any,
        forecast: ArrayLike,
        *,
        scenarios: ArrayLike | None = None,
        n_scenarios: int = N_SCENARIOS,
        random_state: Seed = 0,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the costs of estimators' decisions for one forecast.

        All decisions are costed on the first estimator's scenarios, and at its prices.

        Parameters
        ----------
        estimators : dict of name to estimator, list of estimators, or one estimator
            Fitted estimators, pipelines or searches.
        forecast, scenarios, n_scenarios, random_state
            As in :func:`skopf.report`.
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        CostDistributionDisplay
            The drawn display.
        """
        _axes.require_matplotlib()
        queries = {name: ask(method, forecast) for name, method in named(estimators).items()}
        first = next(iter(queries.values()))
        for name, query in queries.items():
            if _layout(query.formulation) != _layout(first.formulation):
                raise ValueError(
                    f"{name} cannot be compared with the first estimator: the buses, the "
                    "generators or the kind of problem differ."
                )
        decisions = {name: query.decisions() for name, query in queries.items()}
        sample = scenarios_for(first, scenarios, n_scenarios, random_state)
        return cls(*_cost_table(Hour.of(first), decisions, sample)).plot(ax)

    @classmethod
    def from_decisions(
        cls,
        problem: Problem,
        decisions: Mapping[str, ArrayLike],
        scenarios: ArrayLike,
        *,
        conditions: Any = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the costs of decisions from any source.

        Parameters
        ----------
        problem : RiskLimitingDispatch or ReserveScheduling
            The grid and its prices.
        decisions : dict of name to array-like of shape (n_decisions,)
            MW. An infeasible decision is an error.
        scenarios : array-like of shape (K, n_buses)
            The loads in MW on which every decision is costed.
        conditions : Series, dict or DataFrame of one row, optional
            The conditions that hold. A row of ``X`` will do.
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        CostDistributionDisplay
            The drawn display.
        """
        _axes.require_matplotlib()
        if not isinstance(decisions, Mapping) or not decisions:
            raise ValueError("decisions must be a dict that maps one or more names to decisions.")
        hour = Hour.given(problem, conditions)
        sample = given_scenarios(scenarios, hour.case.grid)
        return cls(*_cost_table(hour, decisions, sample)).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw one curve per method, with a dot at its mean.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        CostDistributionDisplay
            This display.
        """
        ax, n = _axes.axes(ax), len(self.costs)
        shares = np.full(n, 1 / n) if self.probabilities is None else np.asarray(self.probabilities)
        curves, labels = [], []
        for i, (name, costs) in enumerate(self.costs.items()):
            style = _DASHES[i % len(_DASHES)]
            order = np.argsort(costs.to_numpy(), kind="stable")
            chance = 100 * np.cumsum(shares[order][::-1])[::-1]
            (curve,) = ax.step(costs.to_numpy()[order], chance, where="pre", linestyle=style)
            mean = shares @ costs
            height = max(100 * shares @ (costs >= mean), chance[-1]) if np.ptp(costs) else 100
            ax.scatter(mean, height, color=curve.get_color(), zorder=3)
            curves.append(curve)
            labels.append(f"{_axes.short(name)}: {mean:,.0f}")
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(_axes.number)
        ax.tick_params(axis="y", which="minor", labelleft=False)
        ax.xaxis.set_major_formatter(_axes.number)
        ax.locator_params(axis="x", nbins=6)
        ax.grid(color=_axes.GREY, linewidth=0.6)
        title = f"Cost over the same {n:,} scenarios"
        if not np.allclose(shares, 1 / n, atol=0):
            title += ", each weighted by its probability"
        _axes.label(ax, title, "Total cost ($/h)", "Chance of this cost or more (%)")
        _axes.legend(ax, curves, labels, title="Mean cost (dots)", title_fontsize="small")
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _layout(formulation: Formulation) -> tuple[list[Any], ...]:
    grid = formulation.grid
    return grid.bus_ids.tolist(), grid.generator_bus.tolist(), formulation.block_names


def _cost_table(
    hour: Hour, decisions: Mapping[str, ArrayLike], scenarios: Scenarios
) -> tuple[pd.DataFrame, Array]:
    formulation, rows = hour.formulation, np.array([hour.check(row) for row in decisions.values()])
    solver, parts, chances = SecondStage(formulation), [], []
    for sample, share in samples(scenarios, formulation):
        parts.append([solver.solve(row[None], sample).cost[0] for row in rows])
        chances.append(share * sample.probabilities(formulation.outages))
    totals = np.concatenate(parts, axis=1).T + formulation.first_stage_cost(rows)
    table = pd.DataFrame(totals, columns=list(decisions)).rename_axis("scenario")
    return table, np.concatenate(chances)
