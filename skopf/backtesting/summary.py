"""What a backtest's table says about the methods."""

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.backtesting.rolling import COLUMNS
from skopf.inputs.times import may_repeat

# Andrews and Monahan's cap, which keeps the correction finite.
_MOST_CORRELATION = 0.97
_TICK = np.timedelta64(1, "s")


def summarize_backtest(table: pd.DataFrame, reference: str | None = None) -> pd.DataFrame:
    """Compare the methods of a backtest, step by step.

    Only the steps that every method solved are counted, so that a failure makes none look cheap.

    Parameters
    ----------
    table : DataFrame
        From :func:`backtest`, or several such tables joined by ``pd.concat``.
    reference : str, optional
        The method that the others are set against. By default the first.

    Returns
    -------
    DataFrame
        One row for each method. ``steps`` is how many are counted, and ``failed`` how many this
        method did not solve. The table's own columns hold their means per step. ``difference`` is
        the mean cost above the reference in $ per step, and ``percent`` is that as a share of the
        reference's cost. ``difference_se`` and ``percent_se`` are their standard errors, which
        allow for runs of similar days.
    """
    if not (isinstance(table, pd.DataFrame) and table.index.nlevels == 2 and "cost" in table):
        raise ValueError(
            "table must be what backtest returns: indexed by method and start, with a cost column. "
            "Read a saved one with pd.read_csv(path, index_col=[0, 1], parse_dates=[1])."
        )
    if table.index.has_duplicates:
        method, start = table.index[table.index.duplicated()][0]
        table = _with_repeats_counted(table, method, start)
    methods = table.index.unique(0)
    reference = methods[0] if reference is None else reference
    if reference not in methods:
        raise ValueError(f"reference must be one of {methods.tolist()}; got {reference!r}.")
    every_step = table["cost"].unstack(0)[methods]
    if (costs := every_step.dropna()).empty:
        raise ValueError("The table has no step that every method solved.")
    counted = table[table.index.droplevel(0).isin(costs.index)].filter(COLUMNS)
    means = counted.groupby(level=0, sort=False).mean().loc[methods]
    excess, scale = costs.sub(costs[reference], axis=0), abs(costs[reference].mean()) or np.nan
    errors = pd.Series([standard_error(own) for own in excess.to_numpy().T], methods)
    paired = {
        "steps": len(costs),
        "failed": every_step.isna().sum(),
        "cost": means.pop("cost"),
        "difference": excess.mean(),
        "difference_se": errors,
        "percent": 100 * excess.mean() / scale,
        "percent_se": 100 * errors / scale,
    }
    return pd.DataFrame(paired, methods).join(means).rename_axis("method")


def _with_repeats_counted(table: pd.DataFrame, method: str, start: object) -> pd.DataFrame:
    """Without a time zone, two steps start at the same time when the clocks go back."""
    methods, starts = (table.index.get_level_values(level) for level in (0, 1))
    if not may_repeat(starts)[table.index.duplicated()].all():
        raise ValueError(f"The table has two rows for {method} at {start}.")
    repeat = table.groupby(level=[0, 1], sort=False).cumcount().to_numpy()
    return table.set_axis(pd.MultiIndex.from_arrays([methods, repeat * _TICK + starts]))


def standard_error(series: Array) -> float:
    """Of a series' mean, where neighbours are correlated. It is never below the plain one.

    It is Newey and West's estimate, after Andrews and Monahan's step that takes out a first-order
    autoregression.
    """
    n, centred = len(series), series - series.mean()
    if n < 2 or not centred.any():
        return np.nan if n < 2 else 0.0
    correlation = centred[1:] @ centred[:-1] / (centred @ centred)
    correlation += (1 + 3 * correlation) / n  # Kendall's correction for a short series.
    correlation = float(np.clip(correlation, 0, _MOST_CORRELATION))
    rest = centred[1:] - correlation * centred[:-1]
    n_lags = min(int(4 * (n / 100) ** (2 / 9)), n - 2)  # Newey and West's rule.
    lagged = sum((1 - k / (n_lags + 1)) * (rest[k:] @ rest[:-k]) for k in range(1, n_lags + 1))
    long_run = (rest @ rest + 2 * lagged) / (n - 1) / (1 - correlation) ** 2
    return float(np.sqrt(max(long_run, series.var(ddof=1)) / n))
