"""Cost against shortfall, over a range of settings."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skopf._typing import Array, Seed
from skopf.analysis.baselines import BASELINES, check_baselines
from skopf.metrics.query import Query
from skopf.metrics.scenarios import N_SCENARIOS
from skopf.metrics.scorer import make_cost_scorer
from skopf.plot import _axes
from skopf.plot._axes import Axes
from skopf.plot._point_labels import Label, label_points
from skopf.plot._tradeoff_points import (
    SIMPLE_METHODS,
    full_name,
    judging_problem,
    setting_name,
    tradeoff_points,
)
from skopf.problems import Problem
from skopf.uncertainty import ErrorModel

# Each metric's axis, and the factor to its unit.
_METRICS = {
    "shortfall": ("Expected shortfall (MW)", 1),
    "shortfall_probability": ("Chance of a shortfall (%)", 100),
    "curtailment": ("Expected curtailment (MW)", 1),
}
# Each baseline's colour and marker, and what its labels are.
_BASELINE_STYLES = {
    BASELINES["deterministic"]: ("#555555", "X", ""),
    BASELINES["margin"]: (_axes.ORANGE, "s", "share of the load"),
    BASELINES["quantile"]: (_axes.GREEN, "^", "quantile"),
}
# A shortfall below this is the solver's rounding.
_NONE = 1e-7


class TradeoffDisplay:
    """Each setting's cost against its shortfall. Points lower and further left are better.

    All points are judged at one set of prices, on the same scenarios and outages. The cost is the
    plain mean, whatever the problem's ``risk``, and leaves out the penalty paid for shortfall, so
    that settings can be compared. It includes the price of surplus, which by default follows
    ``penalty_price``: give ``surplus_price`` a value to vary the price of shortfall alone.

    Parameters
    ----------
    points : DataFrame
        One row per point: ``method``, ``setting``, ``cost`` in $/h, ``shortfall`` in MW and
        ``shortfall_probability``, and with renewables ``curtailment`` in MW. Each method's points
        are joined in their order.
    param_name : str, optional
        What the settings are values of, for the legend.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(self, points: pd.DataFrame, param_name: str | None = None) -> None:
        self.points = points
        self.param_name = param_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        param_name: str,
        param_range: Iterable[Any],
        X_test: ArrayLike | None = None,
        y_test: ArrayLike | None = None,
        baselines: Sequence[str] = SIMPLE_METHODS,
        metric: str = "shortfall",
        problem: Problem | None = None,
        uncertainty: ErrorModel | None = None,
        n_scenarios: int = N_SCENARIOS,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Fit a copy of an estimator for each value of a parameter, and draw them all.

        Parameters
        ----------
        estimator : estimator or pipeline
            It need not be fitted, and is left as it is.
        X : array-like of shape (n, n_buses)
            Forecasts to fit on, in MW, and in a DataFrame any conditions.
        y : array-like of shape (n, n_buses) or (n, K, n_buses), optional
            The actual loads, for ``fit``.
        param_name : str
            A parameter of the problem, such as ``"penalty_price"`` or ``"risk__weight"``, or any
            name that ``set_params`` takes, such as ``"problem__penalty_price"``.
        param_range : iterable
            Its values.
        X_test : array-like of shape (m, n_buses), optional
            Forecasts to judge on. By default all of ``X``, though a few dozen rows are enough.
        y_test : array-like of shape (m, n_buses) or (m, K, n_buses), optional
            The loads to judge on, in place of drawn scenarios.
        baselines : sequence of {"deterministic", "margin", "quantile"}, default=all
            Ignoring uncertainty is one point, and the fixed margin a curve over margins. The
            quantile baseline is tuned as in :func:`skopf.compare`, and then its ``quantile`` and
            ``line_quantile`` move together.
        metric : {"shortfall", "shortfall_probability", "curtailment"}, default="shortfall"
            As in :meth:`plot`.
        problem : RiskLimitingDispatch or ReserveScheduling, optional
            The grid, prices and outages to judge at. By default the estimator's, as it was given.
        uncertainty : error model, optional
            The source of scenarios, already fitted if it learns. By default the first fit's.
        n_scenarios : int, default=500
            Scenarios per forecast.
        random_state : int, Generator, RandomState or None, default=0
            Fixes the scenarios. With 0 they are those of ``score``.
        n_jobs : int, optional
            Workers for scoring and for the baselines.
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        TradeoffDisplay
            The drawn display.
        """
        _axes.require_matplotlib()
        _check_metric(metric)
        baselines, values = check_baselines(baselines, SIMPLE_METHODS), list(param_range)
        if not values:
            raise ValueError("param_range is empty.")
        parameters = estimator.get_params() if isinstance(estimator, BaseEstimator) else {}
        own = [value for value in parameters.values() if isinstance(value, Problem)]
        if not own:
            raise TypeError(
                "Expected a skopf estimator, or a Pipeline that ends in one; "
                f"got a {type(estimator).__name__}."
            )
        name = full_name(parameters, param_name)
        scorer = make_cost_scorer(
            problem=judging_problem(own[0] if problem is None else problem),
            uncertainty=uncertainty,
            n_scenarios=n_scenarios,
            random_state=random_state,
            n_jobs=n_jobs,
        )
        settings = []
        for value in values:
            # A clone would forget what the error model has learned.
            fitted = deepcopy(estimator).set_params(**{name: value}).fit(X, y)
            settings.append(
                (setting_name(value), Query.of(fitted, X if X_test is None else X_test))
            )
        points = tradeoff_points(settings, y_test, scorer, baselines)
        return cls(points, name.rpartition("problem__")[2]).plot(ax, metric=metric)

    @classmethod
    def from_estimators(
        cls,
        estimators: Mapping[Any, Any],
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        param_name: str | None = None,
        baselines: Sequence[str] = SIMPLE_METHODS,
        metric: str = "shortfall",
        problem: Problem | None = None,
        uncertainty: ErrorModel | None = None,
        n_scenarios: int = N_SCENARIOS,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw estimators that are fitted already, one for each setting.

        Parameters
        ----------
        estimators : dict of setting to estimator
            Fitted estimators, pipelines or searches. Each key labels a point.
        X : array-like of shape (n, n_buses)
            Forecasts to judge on, in MW, and in a DataFrame any conditions.
        y : array-like of shape (n, n_buses) or (n, K, n_buses), optional
            The loads to judge on, in place of drawn scenarios.
        param_name : str, optional
            What the keys are values of, for the legend.
        baselines, metric
            As in :meth:`from_estimator`.
        problem, uncertainty : optional
            The prices and the error model to judge by. By default the first estimator's.
        n_scenarios, random_state, n_jobs, ax
            As in :meth:`from_estimator`.

        Returns
        -------
        TradeoffDisplay
            The drawn display.
        """
        _axes.require_matplotlib()
        _check_metric(metric)
        if not isinstance(estimators, Mapping) or not estimators:
            raise ValueError("estimators must be a dict of settings, each to a fitted estimator.")
        settings = [(setting_name(key), Query.of(fitted, X)) for key, fitted in estimators.items()]
        scorer = make_cost_scorer(
            problem=judging_problem(settings[0][1].fitted.problem if problem is None else problem),
            uncertainty=uncertainty,
            n_scenarios=n_scenarios,
            random_state=random_state,
            n_jobs=n_jobs,
        )
        points = tradeoff_points(settings, y, scorer, check_baselines(baselines, SIMPLE_METHODS))
        return cls(points, param_name).plot(ax, metric=metric)

    def plot(self, ax: Axes | None = None, *, metric: str = "shortfall") -> Self:
        """Draw one labelled point per setting. A baseline's curve ends where more margin is no use.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        metric : {"shortfall", "shortfall_probability", "curtailment"}, default="shortfall"
            The expected MW unserved, the chance that over 1 kW is, or the expected MW of renewables
            curtailed. The scale is logarithmic, with a place for 0 where a point needs one.

        Returns
        -------
        TradeoffDisplay
            This display.
        """
        _check_metric(metric)
        if metric not in self.points:
            raise ValueError(f'metric="{metric}" needs a grid with renewables.')
        ax, (axis_name, factor) = _axes.axes(ax, 5.0), _METRICS[metric]
        curves, names, labels = [], [], []
        # Margins are there to cut shortfall, so that is what ends a baseline's curve.
        aim = ["shortfall" if metric == "curtailment" else metric, "cost"]
        own = self.points.loc[~self.points["method"].isin(_BASELINE_STYLES), aim].to_numpy()
        for method, rows in self.points.groupby("method", sort=False):
            short = rows[metric].to_numpy()
            xy = np.c_[np.where(short < _NONE, 0, factor * short), rows["cost"]]
            is_baseline = method in _BASELINE_STYLES
            colour, marker, by = _BASELINE_STYLES.get(method, (_axes.BLUE, "o", self.param_name))
            look: dict[str, Any] = {"linewidth": 2, "markersize": 6.5, "zorder": 3}
            if is_baseline:
                xy = xy[: _useful_length(rows[aim].to_numpy(), own)]
                look = {
                    "linewidth": 1,
                    "linestyle": "--" if by else "",
                    "markersize": 5 if by else 8,
                }
            curves += ax.plot(*xy.T, color=colour, marker=marker, **look)
            names.append(f"{method}, by {by}" if by else method)
            style = {"color": colour, "fontsize": "x-small" if is_baseline else "medium"}
            labels += [Label(*pair, style, is_baseline) for pair in _merged(xy, rows["setting"])]
        _scale_shortfall(ax, np.concatenate([np.asarray(curve.get_xdata()) for curve in curves]))
        ax.margins(y=0.1)
        ax.yaxis.set_major_formatter(_axes.number)
        ax.grid(color=_axes.GREY, linewidth=0.6)
        title = f"Cost against {metric.partition('_')[0]}, on the same scenarios"
        _axes.label(ax, title, axis_name, "Mean cost without the shortfall penalty ($/h)")
        _axes.legend(ax, curves, names)
        label_points(ax, labels)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _check_metric(metric: str) -> None:
    if metric not in _METRICS:
        raise ValueError(f"metric must be one of {', '.join(_METRICS)}; got {metric!r}.")


def _useful_length(baseline: Array, settings: Array) -> int:
    """Points past a baseline's last gain, or far behind a setting, would only stretch the axis."""
    short, cost = baseline.T
    is_last = short <= 1.02 * short.min() + _NONE
    if len(settings):
        is_far = cost > settings[:, 1].max() + np.ptp(settings[:, 1])
        is_last[3:] |= (is_far & (short >= settings[:, 0].min()))[3:]
    return int(is_last.argmax()) + 1


def _merged(xy: Array, settings: Iterable[Any]) -> list[tuple[Array, str]]:
    """Settings in a row that give the same point share a label."""
    runs: list[tuple[Array, list[str]]] = []
    for point, setting in zip(xy, settings, strict=False):
        if not (runs and np.allclose(point, runs[-1][0], rtol=1e-6, atol=0)):
            runs.append((point, []))
        runs[-1][1].append(_axes.short(setting))
    return [(point, "; ".join(texts)) for point, texts in runs if any(texts)]


def _scale_shortfall(ax: Axes, values: Array) -> None:
    from matplotlib.ticker import LogLocator

    positive = values[values > 0]
    least, most = (positive.min(), positive.max()) if len(positive) else (1, 1)
    if len(positive) < len(values):
        threshold = 10 ** np.floor(np.log10(least))
        ax.set_xscale("symlog", linthresh=threshold, linscale=0.5)
        ax.set_xlim(-0.7 * threshold, 2 * most)
    elif most > 10 * least:
        ax.set_xscale("log")
        ax.margins(x=0.08)
        if most < 1000 * least:
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:  # A log scale might have no tick at all.
        ax.margins(x=0.1)
    ax.xaxis.set_major_formatter(_axes.number)
    ax.tick_params(axis="x", which="minor", labelbottom=False)
