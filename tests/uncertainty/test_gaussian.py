import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skopf
from skopf import GaussianErrors
from tests.estimators.cases import GRID, SHUFFLE, X, Y, frame, make

FORECAST = np.array([[100.0, -40.0, 10.0]])
MATRIX = np.array([[1, 0.6, -0.3], [0.6, 1, 0], [-0.3, 0, 1]])


def sample(model, forecasts=FORECAST, n=40_000):
    return model.sample(forecasts, n, np.random.default_rng(0))[0]


@pytest.mark.parametrize(
    ("given", "matrix"),
    [(0, np.eye(3)), (0.4, 0.4 + 0.6 * np.eye(3)), (1, 1), (MATRIX, MATRIX), (np.ones((3, 3)), 1)],
)
def test_moments(given, matrix):
    loads = sample(GaussianErrors([0.1, 0.2, 0.05], correlation=given))
    standard = (loads - FORECAST) / [10, 8, 0.5]
    assert_allclose(standard.mean(axis=0), 0, atol=0.02)
    assert_allclose(np.cov(standard.T), matrix, atol=0.03)


def test_fit_recovers_spread_and_correlation():
    rng = np.random.default_rng(1)
    forecasts = FORECAST * rng.uniform(0.9, 1.1, (20_000, 3))
    noise = rng.multivariate_normal(np.zeros(3), MATRIX, len(forecasts))
    loads = forecasts + [0.1, 0.2, 0.05] * np.abs(forecasts) * noise
    model = GaussianErrors("fit", correlation="fit").fit(forecasts, loads)
    assert_allclose(model.rel_std_, [0.1, 0.2, 0.05], rtol=0.02)
    assert_allclose(np.corrcoef(sample(model).T), MATRIX, atol=0.03)


def wind(n_rows=50_000, n_buses=6):
    """Independent farms, mostly near no output or full output."""
    return -100 * np.random.default_rng(2).beta(0.5, 0.9, (n_rows, n_buses))


def common_noise(shape, correlation):
    rng = np.random.default_rng(3)
    own, common = rng.standard_normal(shape), rng.standard_normal((shape[0], 1))
    return np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common


def learn(forecasts, errors, rel_std="fit"):
    """The learned correlation, and the model's total error as a share of the history's."""
    model = GaussianErrors(rel_std, correlation="fit").fit(forecasts, forecasts + errors)
    assert len(model.factor_) <= min(forecasts.shape)
    matrix = model.factor_.T @ model.factor_
    assert_allclose(matrix.diagonal(), 1)
    drawn = model.sample(forecasts, 1 + 5000 // len(forecasts), np.random.default_rng(4))
    variance = np.square((drawn - forecasts[:, None]).sum(axis=2)).mean()
    return matrix, np.sqrt(variance / np.square(errors.sum(axis=1)).mean())


@pytest.mark.parametrize("rel_std", ["fit", 0.2])
@pytest.mark.parametrize(
    "change",
    [lambda f: f, lambda f: f + 30, lambda f: np.where(f < -25, f, 0)],
    ids=["wind", "through zero", "at zero"],
)
def test_fit_recovers_the_correlation_of_relative_errors(change, rel_std):
    forecasts = change(wind())
    errors = 0.2 * np.abs(forecasts) * common_noise(forecasts.shape, 0.8)
    matrix, total = learn(forecasts, errors, rel_std)
    assert_allclose(matrix, 0.8 + 0.2 * np.eye(6), atol=0.02)
    assert total == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("offset", [0, 30])
def test_errors_out_of_proportion_keep_their_total(offset):
    forecasts = wind().round() + offset
    assert learn(forecasts, 5 * common_noise(forecasts.shape, 0.4))[1] == pytest.approx(1, abs=0.02)


def test_a_correlation_out_of_reach_becomes_one_and_spares_other_buses():
    forecasts = wind(n_buses=7)
    errors = 5 * common_noise(forecasts.shape, 0.9)
    errors[:, 6] = np.random.default_rng(5).standard_normal(len(errors))
    matrix, _ = learn(forecasts, errors)
    assert_allclose(matrix[:6, :6], 1, atol=0.01)
    assert_allclose(matrix[6, :6], 0, atol=0.03)


def test_buses_that_are_never_large_together_stay_independent():
    forecasts = np.tile([[100, 1e-6], [0, 100]], (25_000, 1))
    matrix, _ = learn(forecasts, common_noise(forecasts.shape, 0))
    assert_allclose(matrix, np.eye(2), atol=0.1)


@pytest.mark.parametrize("shape", [(100, 60), (60, 1100)])
def test_a_short_history_keeps_its_total_error(shape):
    forecasts = wind(*shape)
    errors = 0.2 * np.abs(forecasts) * common_noise(shape, 0.5)
    assert learn(forecasts, errors)[1] == pytest.approx(1, abs=0.05)


def test_a_bus_without_forecasts_keeps_the_correlation_of_its_errors():
    forecasts = wind(n_buses=2) * [1, 0]
    matrix, _ = learn(forecasts, common_noise(forecasts.shape, 0.5), rel_std=0.1)
    assert matrix[0, 1] == pytest.approx(0.5, abs=0.02)


def test_a_history_without_errors_gives_independent_buses():
    assert_array_equal(GaussianErrors(correlation="fit").fit(X, X).factor_, np.eye(5))


def test_a_bus_that_never_erred_still_follows_rel_std():
    loads = np.c_[X[:, :1], Y[:, 1:]]
    model = GaussianErrors(0.1, correlation="fit").fit(X, loads)
    assert_allclose(sample(model, X[:1]).std(axis=0), 0.1 * X[0], rtol=0.02)


def test_what_was_learned_survives_pickling():
    model = GaussianErrors("fit").fit(X, Y)
    back = pickle.loads(pickle.dumps(model))
    assert_array_equal(sample(back, X[:1], 5), sample(model, X[:1], 5))


def test_new_parameters_replace_fitted_ones():
    model = GaussianErrors(0.1).fit(FORECAST).set_params(rel_std=0.0)
    assert_array_equal(sample(model, n=1), FORECAST)


def test_labelled_parameters_are_matched_by_id():
    spread, matrix = np.linspace(0.01, 0.2, 5), np.corrcoef((Y - X).T)
    series = pd.Series(spread, GRID.bus_ids).iloc[SHUFFLE]
    table = pd.DataFrame(matrix, GRID.bus_ids, GRID.bus_ids).iloc[::-1, SHUFFLE]
    plain = make("margin", uncertainty=GaussianErrors(spread, correlation=matrix)).fit(X)
    labelled = GaussianErrors(series, correlation=table)
    assert make("margin", uncertainty=labelled).fit(X).score(X[:2]) == plain.score(X[:2])
    assert skopf.make_cost_scorer(uncertainty=labelled)(plain, X[:2]) == plain.score(X[:2])
    forecasts = (skopf.make_forecasts(GRID, 3, rel_std=s, random_state=0) for s in (series, spread))
    assert_array_equal(*forecasts)


def test_a_labelled_history_is_matched_by_id():
    model = GaussianErrors("fit", correlation="fit")
    plain = make("margin", uncertainty=model).fit(X, Y).uncertainty_
    ours = make("margin", uncertainty=model.fit(frame(X), frame(Y))).fit(X).uncertainty_
    assert_allclose(ours.rel_std_, plain.rel_std_)
    assert_allclose(ours.factor_.T @ ours.factor_, plain.factor_.T @ plain.factor_)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"rel_std": -0.1}, "not negative"),
        ({"rel_std": np.nan}, "finite"),
        ({"rel_std": [0.1, 0.2]}, "one per bus"),
        ({"rel_std": "auto"}, "must be a number"),
        ({"rel_std": "fit"}, r"call fit\(X, y\)"),
        ({"correlation": -0.2}, "from 0 to 1"),
        ({"correlation": np.eye(2)}, "needs shape"),
        ({"correlation": np.triu(MATRIX)}, "symmetric"),
        ({"correlation": 1.9 * np.eye(3) - 0.9}, "semidefinite"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        sample(GaussianErrors(**params), n=1)


def test_make_forecasts():
    forecasts = skopf.make_forecasts(GRID, 20_000, random_state=0)
    assert_allclose(forecasts.mean(axis=0), GRID.load, rtol=0.005)
    assert_allclose(forecasts.std(axis=0), 0.1 * GRID.load, rtol=0.02)
    for count, message in ((0, "positive integer"), (10**9, "Use fewer forecasts")):
        with pytest.raises(ValueError, match=message):
            skopf.make_forecasts(GRID, count)
