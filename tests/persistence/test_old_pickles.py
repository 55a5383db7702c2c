"""skopf 0.1 wrote the pickles in ``data``, with its answers. Never write them again."""

import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from skorch.callbacks import EarlyStopping

import skopf
from skopf._old_pickles import _FORMER_MODULES
from skopf.exceptions import DataWarning, ExtrapolationWarning
from tests.grids import ANY_PRICES
from tests.persistence.models import (
    KINDS,
    UniformErrors,
    answers,
    assert_close,
    fit,
    four_bus,
    history,
)

# Their curved costs load with the average as the deployment price, which warns.
pytestmark = ANY_PRICES

DATA = Path(__file__).with_name("data")
X, Y = history()


def unpickled(name):
    return pickle.loads((DATA / f"v1_{name}.pkl").read_bytes())


@pytest.mark.parametrize("kind", KINDS)
def test_a_fitted_estimator_gives_its_answers_and_can_be_stored_again(kind, tmp_path):
    estimator, expected = unpickled("estimators")[kind]
    found = answers(estimator, X[:2], Y[:2])
    assert_close(found, expected, estimator)
    assert vars(estimator).keys() ^ vars(fit(kind)).keys() <= {"_trained"}
    skopf.save(estimator, tmp_path / "model.skopf")
    for again in (pickle.loads(pickle.dumps(estimator)), skopf.load(tmp_path / "model.skopf")):
        assert answers(again, X[:2], Y[:2]) == found


@pytest.mark.parametrize("kind", ["anchored", "paper", "affine"])
def test_a_network_keeps_its_history_and_range_and_trains_on(kind):
    estimator = unpickled("estimators")[kind][0]
    assert len(estimator.net_.history[0, "batches"]) == 10
    with pytest.warns(ExtrapolationWarning):
        estimator.predict(9 * X[:1])
    estimator.set_params(warm_start=True).fit(X, Y)
    assert estimator.net_.history[:, "epoch"] == [1, 2]


def test_a_pipeline_and_a_search_with_an_own_error_model():
    stored = joblib.load(DATA / "v1_composites.joblib")
    table = pd.DataFrame(X[:2], columns=four_bus().bus_ids).iloc[:, ::-1]
    for name, rows in (("pipeline", X[:2].sum(axis=1, keepdims=True)), ("search", table)):
        model, decisions, score = stored[name]
        np.testing.assert_allclose(model.predict(rows), decisions, 0, 1e-5)
        assert model.score(rows) == pytest.approx(score, rel=1e-6)
    best = stored["search"][0].best_estimator_
    assert type(best.uncertainty_) is UniformErrors
    assert type(best.net_.callbacks[0]) is EarlyStopping
    with pytest.warns(DataWarning, match="different column order"):
        best.predict(X[:1])


def test_what_estimators_are_made_of():
    stored, estimators = unpickled("objects"), unpickled("estimators")
    assert stored["grid"] == four_bus()
    assert stored["functions"] == [skopf.load_grid, skopf.read_forecasts]
    for problem, kind in zip(stored["problems"], ("paper", "anchored"), strict=True):
        expected = estimators[kind][1]
        costs = skopf.out_of_sample_cost(clone(problem), expected["predict"], Y[:2, None])
        assert -costs.mean() == pytest.approx(expected["score_on_loads"])
    for model, draws in stored["errors"]:
        np.testing.assert_allclose(model.sample(X[:2], 3, np.random.default_rng(0)), draws)
    scorer, score = stored["scorer"]
    assert scorer(estimators["anchored"][0], X[:2]) == pytest.approx(score)
    assert stored["unfitted"].fit(X, Y).architecture_ == "anchored"


def test_results():
    stored, estimator = unpickled("objects"), unpickled("estimators")["anchored"][0]
    audit = skopf.audit(estimator, X[:2], n_scenarios=20, sampling="plain").to_frame()
    pd.testing.assert_frame_equal(stored["audit"].to_frame(), audit, rtol=1e-4, atol=1e-5)
    solution = skopf.SAASolver(estimator.problem).solve(Y)
    assert vars(stored["solution"]).keys() == vars(solution).keys()
    assert stored["solution"].cost == pytest.approx(solution.cost, rel=1e-5)
    for name, value in vars(estimator.predict_recourse(X[:2], Y[:2])).items():
        np.testing.assert_allclose(getattr(stored["recourse"], name), value, 1e-6, 1e-5)


def test_the_former_modules_are_gone_and_cost_no_import():
    package = Path(skopf.__file__).parents[1]
    for name in _FORMER_MODULES:
        place = package.joinpath(*name.split("."))
        assert not place.with_suffix(".py").exists()
        assert not (place / "__init__.py").exists()
    script = "import sys, skopf; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=package).strip() == b"False"


def test_a_report():
    report, text = unpickled("objects")["report"]
    assert repr(report) == text
    assert report.outages.empty
    assert report.decision_limits.empty
