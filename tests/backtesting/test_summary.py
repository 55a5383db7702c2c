"""Paired differences, and standard errors against an autoregression's closed form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import skopf
from skopf.backtesting.summary import standard_error


def table_of(**costs):
    days = pd.date_range("2030-01-01", periods=len(next(iter(costs.values()))))
    tables = {
        name: pd.DataFrame({"cost": own, "unserved": own}, days) for name, own in costs.items()
    }
    return pd.concat(tables, names=["method", "start"])


def test_differences_are_paired_on_the_steps_that_all_solved():
    table = table_of(old=[110, 210, np.nan, 310], new=[100, 200, 9000, 300], odd=[90, 230, 1, 310])
    summary = skopf.summarize_backtest(table.sample(frac=1, random_state=0), "new")
    figures = ["steps", "failed", "cost", "unserved", "difference", "percent", "difference_se"]
    assert_allclose(summary.loc["old", figures], [3, 1, 210, 210, 10, 5, 0])
    assert_allclose(summary.loc["new", figures], [3, 0, 200, 200, 0, 0, 0])
    assert summary.loc["odd", "percent_se"] >= 100 * 20 / 3**0.5 / 200 - 1e-9
    assert skopf.summarize_backtest(table)["difference"].to_dict() == {
        "old": 0,
        "new": -10,
        "odd": 0,
    }


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8])
def test_the_standard_error_allows_for_runs_of_similar_days(correlation):
    noise = np.random.default_rng(0).normal(size=(400, 192))
    series = lfilter([1], [1, -correlation], noise)[:, 100:]
    errors = np.array([standard_error(own) for own in series])
    assert np.median(errors) == pytest.approx(1 / (1 - correlation) / 92**0.5, rel=0.15)
    assert (np.abs(series.mean(axis=1)) < 1.96 * errors).mean() > 0.85  # Plain errors: 0.5.


def test_a_table_that_cannot_be_compared_is_refused():
    table = table_of(a=[1, np.nan], b=[np.nan, 2])
    for given, words in [
        ((table,), "no step that every method solved"),
        ((table, "c"), r"one of \['a', 'b'\]"),
        ((pd.concat([table, table]),), "two rows for a at 2030-01-01"),
        ((table.reset_index(),), "indexed by method and start"),
    ]:
        with pytest.raises(ValueError, match=words):
            skopf.summarize_backtest(*given)
