"""The model that a method's name stands for, fitted as the options say."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import skopf
from skopf.cli import inputs
from skopf.cli.choices import BASELINES, METHODS, QUANTILES
from skopf.cli.progress import is_watched, working

if TYPE_CHECKING:
    from skopf.problems import Problem


def trained(problem: Problem, options: Namespace, X: Any, y: Any) -> tuple[Any, dict[str, Any]]:
    """The model of ``--method``, and any settings that were tuned."""
    model, tuned = fitted(options.method, problem, options, X, y), {}
    if options.method == "quantile" and not inputs.given(options, QUANTILES):
        with working("Tuning"):
            tuned = _tuned_quantiles(model, X)
            model.set_params(**tuned).fit(X, y)  # A model file holds the values of the fit.
    return model, tuned


def fitted(method: str, problem: Problem, options: Namespace, X: Any, y: Any) -> Any:
    with working("Fitting"):
        if method in BASELINES:
            kind, settings = BASELINES[method]
            return getattr(skopf, kind)(problem, **inputs.given(options, settings)).fit(X, y)
        kind, parameters = METHODS[method]
        own = inputs.given(options, ["sampling"] if method == "saa" else ["tol"])
        if options.steps is not None and method != "saa":
            own["n_steps"] = options.steps
        estimator = getattr(skopf, kind)(problem, random_state=options.seed, **parameters, **own)
        return estimator.set_params(verbose=is_watched()).fit(X, y).set_params(verbose=0)


@contextmanager
def fitting_for(keywords: dict[str, Any]) -> Iterator[None]:
    """A fit takes every unit to be on, so its warning of that is wrong before a commitment."""
    with warnings.catch_warnings():
        if keywords.get("commitment") is not None:
            warnings.filterwarnings("ignore", "The generators' minimum outputs")
        yield


def in_effect(settings: dict[str, Any]) -> dict[str, Any]:
    """Without reserves there is no down quantile, and no dispatch to place."""
    idle = ("down_quantile", "dispatch") if settings.get("down_quantile") is None else ()
    return {name: value for name, value in settings.items() if name not in idle}


def _tuned_quantiles(model: Any, X: Any) -> dict[str, Any]:
    from skopf.analysis.baselines import Baselines
    from skopf.metrics.query import Query
    from skopf.metrics.scorer import CostScorer

    tuned = Baselines(Query.of(model, X), CostScorer()).quantile()
    return in_effect({name: tuned.get_params()[name] for name in QUANTILES})
