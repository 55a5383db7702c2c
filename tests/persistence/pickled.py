"""The pickles of the second release, and the questions that its objects answered.

``v2_pickles.zip`` holds each object in a pickle of its own, and in ``answers.json`` what the
functions below returned for it then. Never write it again: users hold pickles like these.
"""

import functools
import io
import json
import pickle
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import skopf
from tests.persistence.models import history, with_conditions

ARCHIVE = Path(__file__).with_name("data") / "v2_pickles.zip"
X, Y = history()
# Three periods of four scenarios.
SCENARIOS = X[:3, None] * np.array([0.9, 0.97, 1.04, 1.12])[:, None]


def stored(kind):
    with zipfile.ZipFile(ARCHIVE) as archive:
        names = [Path(name) for name in archive.namelist()]
    return [name.stem for name in names if name.parent.name == kind]


def opened(kind, name):
    with zipfile.ZipFile(ARCHIVE) as archive:
        if kind == "composites":
            return joblib.load(io.BytesIO(archive.read(f"{kind}/{name}.joblib")))
        return pickle.loads(archive.read(f"{kind}/{name}.pkl"))


@functools.cache
def recorded(kind, name):
    with zipfile.ZipFile(ARCHIVE) as archive:
        return json.loads(archive.read("answers.json"))[kind][name]


def rows_for(name):
    return with_conditions(X) if "conditions" in name else X


def plain(answers):
    """Lists of numbers by name, with a name for each numeric column of a table."""
    result = {}
    for name, value in answers.items():
        if isinstance(value, pd.DataFrame):
            for column, values in value.select_dtypes("number").items():
                parts = column if isinstance(column, tuple) else (column,)
                result[" ".join(map(str, (name, *parts)))] = values.tolist()
        elif value is not None:
            result[name] = np.asarray(value, dtype=float).tolist()
    return result


def day_of(estimator, rows, scenarios=SCENARIOS):
    store = skopf.Storage(20, power=10, energy=15, efficiency=0.81, initial=5)
    return skopf.schedule(estimator, rows[:3], {"G1": 12}, store, {"G1": 70}, scenarios)


def can_schedule(estimator):
    if isinstance(estimator, skopf.SAASolver):
        return estimator.method != "extensive"
    if isinstance(estimator, skopf.TwoStageDCOPFRegressor):
        return estimator.architecture_ == "margins"
    return not isinstance(estimator, skopf.AffinePolicyRegressor)


def estimator_answers(estimator, rows):
    answers = {
        "predict": estimator.predict(rows[:2]),
        "score": estimator.score(rows[:2]),
        "score_on_loads": estimator.score(rows[:2], Y[:2]),
        "report": skopf.report(estimator, rows[:1], scenarios=SCENARIOS[0]).costs.sum(),
        "gap": getattr(estimator, "gap_", None),
    }
    if hasattr(estimator, "predict_recourse"):
        answers["recourse_cost"] = estimator.predict_recourse(rows[:2], Y[:2]).cost
    if getattr(estimator, "architecture_", None) == "margins":
        answers["margins"] = estimator.predict_margins(rows[:2])
    if can_schedule(estimator):
        answers["schedule_cost"] = day_of(estimator, rows).cost
    return plain(answers)


def problem_answers(problem):
    n_blocks = 3 if isinstance(problem, skopf.ReserveScheduling) else 1
    decision = [70, 40, 20, 25, 15, 10, 30, 20, 10][: 3 * n_blocks]
    cost = skopf.out_of_sample_cost(problem, [decision] * 3, SCENARIOS)
    optimum = skopf.SAASolver(problem).solve(SCENARIOS[0]).cost
    return plain({"cost": cost, "optimum": optimum, "frame": problem.to_frame([decision])})


def schedule_answers(day):
    return plain(
        {
            "decisions": day.decisions,
            "frame": day.to_frame(),
            "storage": day.storage,
            "cost": day.cost,
            "lower_bound": day.lower_bound,
            "period_hours": day.period_hours,
            "score": day.score(),
            "score_on_loads": day.score(Y[:3]),
            "shortfall": day.score(1.5 * Y[:3], metric="shortfall"),
        }
    )


def report_answers(report):
    tables = "generators", "costs", "buses", "lines", "outages", "decision_limits"
    figures = "shortfall", "shortfall_probability", "n_scenarios"
    return plain({name: getattr(report, name) for name in tables + figures})


def assert_same(found, expected, relative=1e-6, absolute=1e-5):
    """A later release may answer more, but not less."""
    assert expected
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, relative, absolute, err_msg=name)
