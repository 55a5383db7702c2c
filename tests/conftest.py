"""Every schedule that a test makes, by the library or by the command, meets the validator."""

import functools
import inspect
import sys
import weakref
from contextlib import redirect_stderr

import pandas as pd

import skopf
from skopf.inputs.condition_columns import as_frame
from skopf.metrics.query import Query
from skopf.problems.components.coupling import Ending
from skopf.scheduling.validation import Before, find_violations
from skopf.solvers.kernel.jit import announce_compiling

# Any other argument goes to the validator, which fails on one that it does not know yet.
SETS_NO_RULE = ("estimator", "X", "scenarios", "tol", "time_limit")

# How each schedule began, as hours on and off count back through a chain of them.
BEGINNINGS = weakref.WeakKeyDictionary()


def as_before(day):
    rows = day._query.forecasts.to_frame(day._query.formulation.grid)
    return Before(rows, day.to_frame(), *BEGINNINGS.get(day, ()))


def free_cells(X):
    """Where a table that ``schedule`` has taken is empty, if anywhere."""
    if isinstance(X, pd.DataFrame) and (free := X.isna() | X.isin([""])).any(axis=None):
        return free
    return None


def filled(X, free):
    return X.astype(dict.fromkeys(X.columns[free.any()], object)).mask(free, 1)


def validated(schedule):
    @functools.wraps(schedule)
    def checking(*arguments, **keywords):
        day = schedule(*arguments, **keywords)
        given = inspect.signature(schedule).bind(*arguments, **keywords).arguments
        options = {name: value for name, value in given.items() if name not in SETS_NO_RULE}
        X, frame = as_frame(given["X"]), day.to_frame()
        free = free_cells(X)  # Only `schedule` takes them, so the query has them filled.
        query = Query.of(given["estimator"], X if free is None else filled(X, free))
        rows = as_frame(query.transformed)
        if isinstance(rows, pd.DataFrame):  # A pipeline may have dropped the index.
            rows = rows.set_axis(frame.index)
        if free is not None:
            rows = rows.mask(
                free.set_axis(frame.index).reindex(columns=rows.columns, fill_value=False)
            )
        if isinstance(before := options.get("initial"), skopf.Schedule):
            options["initial"] = as_before(before)
        elif isinstance(before, Ending):  # From a backtest.
            options["initial"] = Before(None, before.row.to_frame().T, hours=before.hours)
        violations = find_violations(query.fitted.problem, rows, frame, **options)
        assert not violations, "\n".join(map(str, violations))
        BEGINNINGS[day] = options.get("initial"), options.get("commitment")
        return day

    return checking


def pytest_configure():
    with redirect_stderr(None):  # Else it lands in the output of whichever test compiles first.
        announce_compiling()
    # In its own module too, so that the command imports this one and pickle finds it.
    skopf.schedule = sys.modules[skopf.schedule.__module__].schedule = validated(skopf.schedule)
