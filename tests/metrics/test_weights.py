"""``sample_weight``, with and without scikit-learn's metadata routing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

import skopf
from tests.estimators import cases
from tests.estimators.cases import make

X, Y, WEIGHTS = cases.X[:4], cases.Y[:4], np.array([3, 1, 0, 2.0])
ERRORS = {"error_score": "raise", "cv": 2}


@pytest.fixture(scope="module")
def scores():
    est = make("margin").fit(X)
    return -skopf.out_of_sample_cost(est.problem, est.predict(X), Y)


def test_a_weight_counts_as_repeating_the_row():
    est, repeated = make("margin").fit(X), X[[0, 0, 0, 1, 3, 3]]
    assert est.score(X, sample_weight=WEIGHTS) == pytest.approx(est.score(repeated))
    scorer = skopf.make_cost_scorer(metric="shortfall")
    assert scorer(est, X, sample_weight=WEIGHTS) == pytest.approx(scorer(est, repeated))


@pytest.mark.parametrize("weights", [[1, 2], [1, -1, 1, 1], [0] * 4, [1, np.nan, 1, 1]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        make("margin").fit(X).score(X, Y, weights)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("scoring", [None, skopf.make_cost_scorer()], ids=["score", "scorer"])
def test_without_weights(scores, routing, scoring):
    pipeline, folds = make_pipeline(SimpleImputer(), make("margin")), scores.reshape(2, 2).mean(1)
    margins = {"fixedmargindispatch__margin": [0.03]}
    with config_context(enable_metadata_routing=routing):
        assert pipeline.fit(X).score(X, Y) == pytest.approx(scores.mean())
        assert_allclose(cross_val_score(pipeline, X, Y, scoring=scoring, **ERRORS), folds)
        search = GridSearchCV(pipeline, margins, scoring=scoring, **ERRORS).fit(X, Y)
        assert_allclose([search.best_score_, search.score(X, Y)], scores.mean())


@pytest.mark.parametrize("routing", [False, True])
def test_a_pipeline_passes_weights_on(scores, routing):
    with config_context(enable_metadata_routing=routing):
        est = make("margin").set_score_request(sample_weight=True) if routing else make("margin")
        score = make_pipeline(SimpleImputer(), est).fit(X).score(X, Y, sample_weight=WEIGHTS)
    assert score == pytest.approx(scores @ WEIGHTS / 6)


@pytest.mark.parametrize("own", [True, False], ids=["score", "scorer"])
def test_searches_route_weights_to_the_score(scores, own):
    folds, weights = [(3 * scores[0] + scores[1]) / 4, scores[3]], {"sample_weight": WEIGHTS}
    with config_context(enable_metadata_routing=True):
        est, scorer = make("margin"), None if own else skopf.make_cost_scorer()
        (est if own else scorer).set_score_request(sample_weight=True)
        assert_allclose(cross_val_score(est, X, Y, scoring=scorer, params=weights, **ERRORS), folds)
        scoring = None if own else {"cost": scorer}
        search = GridSearchCV(est, {"margin": [0.03]}, scoring=scoring, refit=False, **ERRORS)
        results = search.fit(X, Y, **weights).cv_results_
    assert_allclose(results["mean_test_score" if own else "mean_test_cost"], np.mean(folds))
