"""The cost and the shortfall of settings and of baselines, all on one scoring set."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from skopf.analysis.baselines import BASELINES, Baselines
from skopf.metrics.query import Query
from skopf.metrics.scorer import CostScorer, check_same_layout
from skopf.problems import Problem

SIMPLE_METHODS = ("deterministic", "margin", "quantile")
# In standard deviations of the total error.
_MARGINS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0)
_QUANTILES = (0.6, 0.8, 0.9, 0.95, 0.99, 0.999, 0.9999)


def full_name(parameters: Mapping[str, Any], name: str) -> str:
    """A parameter's name for ``set_params``, which may be given without the path to the problem."""
    found = [key for key in parameters if f"__{key}".endswith(f"__problem__{name}")]
    if name in parameters or found:
        return name if name in parameters else found[0]
    own = [key.partition("problem__")[2] for key in parameters if "problem__" in key]
    hint = " To vary the risk, give the problem risk=skopf.CVaR()." * ("risk__" in name)
    raise ValueError(f"There is no parameter {name!r}. The problem has {', '.join(own)}.{hint}")


def setting_name(value: Any) -> str:
    return (
        f"{value:,.6g}" if isinstance(value, Real) and not isinstance(value, bool) else str(value)
    )


def judging_problem(problem: Problem) -> Problem:
    """Risk-neutral, and with no cap on reserves: it costs nothing, and a setting may pass it."""
    lifted = {"risk", "max_reserve"} & problem.get_params(deep=False).keys()
    return deepcopy(problem).set_params(**dict.fromkeys(lifted))


def tradeoff_points(
    settings: Sequence[tuple[str, Query]], y: Any, scorer: CostScorer, baselines: Sequence[str]
) -> pd.DataFrame:
    """One row per setting, then the baselines' rows. The scorer pins a `judging_problem`."""
    first = settings[0][1]
    scoring, rows = scorer.scoring_set(first, y), []

    def add(method: str, setting: str, query: Query) -> None:
        check_same_layout(query, scoring.formulation)
        figures = scoring.evaluate(query.decisions(), scorer.workers(query), shortfall=True)
        cost, shortfall, probability, curtailment, penalty = figures.mean(axis=0)
        rows.append((method, setting, cost - penalty, shortfall, probability, curtailment))

    for setting, query in settings:
        add(type(first.estimator).__name__, setting, query)
    for name, setting, query in _baselines(baselines, Baselines(first, scorer)):
        add(BASELINES[name], setting, query)
    columns = ["method", "setting", "cost", "shortfall", "shortfall_probability"]
    points = pd.DataFrame(rows, columns=[*columns, "curtailment"])
    return points if scoring.formulation.grid.n_renewables else points[columns]


def _baselines(names: Sequence[str], makers: Baselines) -> Iterator[tuple[str, str, Query]]:
    for name in dict.fromkeys(names):
        fitted = makers.quantile() if name == "quantile" else makers.deterministic()
        settings: dict[str, dict[str, float]] = {"": {}}
        if name == "margin":
            settings = _margin_settings(makers)
        elif name == "quantile":
            settings = _quantile_settings(fitted)
        for setting, parameters in settings.items():
            yield name, setting, Query.of(fitted.set_params(**parameters), makers.X)


def _margin_settings(makers: Baselines) -> dict[str, dict[str, float]]:
    # Two digits, so that the label is the setting itself.
    shares = (float(f"{share:.2g}") for share in makers.margin_shares(_MARGINS))
    return {f"{100 * share:g}%": {"margin": share} for share in shares}


def _quantile_settings(tuned: Any) -> dict[str, dict[str, float]]:
    """The lines' margins grow with the reserve: a fixed one would put a floor under shortfall."""
    lead = ndtri(tuned.line_quantile) - ndtri(tuned.quantile)
    return {
        f"{q:g}": {"quantile": q, "line_quantile": float(ndtr(np.clip(ndtri(q) + lead, -4, 4)))}
        for q in sorted({*_QUANTILES, tuned.quantile})
    }
