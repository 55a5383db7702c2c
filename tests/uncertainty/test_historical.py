import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

import skopf
from skopf import HistoricalErrors
from tests.estimators.cases import X, Y, frame, make


def errors_at(model, forecast, n=6000):
    return model.sample(np.array([forecast]), n, np.random.default_rng(0))[0] - forecast


def test_whole_error_vectors_of_the_nearest_hours_are_equally_likely():
    hours = np.arange(100.0)
    forecasts = np.c_[10 * hours, np.full(100, 50.0)]
    model = HistoricalErrors(3).fit(forecasts, forecasts + np.c_[hours, -hours])
    drawn, counts = np.unique(errors_at(model, [402.0, 50.0]), axis=0, return_counts=True)
    assert_allclose(drawn, [[39, -39], [40, -40], [41, -41]])
    assert_allclose(counts / 6000, 1 / 3, atol=0.02)


def test_with_equal_forecasts_all_hours_are_drawn():
    model = HistoricalErrors(2).fit(np.ones((10, 1)), 1 + np.arange(10.0)[:, None])
    assert_array_equal(np.unique(errors_at(model, [1.0])), np.arange(10))


@pytest.mark.parametrize(("n", "expected"), [(10, 10), (64, 30), (400, 60)])
def test_default_neighbours(n, expected):
    assert HistoricalErrors().fit(np.ones((n, 1)), np.ones((n, 1))).n_neighbors_ == expected


def test_it_is_the_default_with_y_of_either_shape():
    assert_array_equal(make("saa").fit(X, Y).uncertainty_.errors_, Y - X)
    loads = Y.reshape(8, 3, 5)
    errors = make("saa").fit(X[:8], loads).uncertainty_.errors_
    assert_array_equal(errors.reshape(8, 3, 5), loads - X[:8, None])


def test_a_labelled_history_is_matched_by_id():
    plain = make("margin", uncertainty=HistoricalErrors(5)).fit(X, Y)
    model = HistoricalErrors(5).fit(frame(X), frame(Y))
    assert make("margin", uncertainty=model).fit(X).score(X[:2]) == plain.score(X[:2])
    assert skopf.make_cost_scorer(uncertainty=model)(plain, X[:2]) == plain.score(X[:2])


def test_misuse_is_named():
    with pytest.raises(NotFittedError):
        errors_at(HistoricalErrors(), X[0])
    with pytest.raises(ValueError, match=r"call fit\(X, y\)"):
        make("saa", uncertainty=HistoricalErrors()).fit(X)
    with pytest.raises(ValueError, match="n_neighbors"):
        HistoricalErrors(0).fit(X, Y)
    with pytest.raises(ValueError, match="same columns"):
        HistoricalErrors().fit(frame(X), frame(Y).iloc[:, ::-1])
    with pytest.raises(ValueError, match="fitted on 5 buses"):
        errors_at(HistoricalErrors().fit(X, Y), [1.0])


@pytest.mark.parametrize("model", [skopf.HistoricalErrors(), skopf.GaussianErrors("fit")])
def test_a_history_with_conditions_teaches_the_loads_alone(model):
    grid = skopf.load_grid("case5_pjm")
    X = skopf.make_conditions(grid, skopf.make_forecasts(grid, 40, random_state=0), random_state=0)
    loads = X[grid.bus_ids]
    y = loads * np.random.default_rng(0).normal(1, 0.05, loads.shape)
    draws = [
        model.fit(table, y).sample(loads.to_numpy(), 3, np.random.default_rng(1))
        for table in (X, loads)
    ]
    np.testing.assert_array_equal(*draws)
