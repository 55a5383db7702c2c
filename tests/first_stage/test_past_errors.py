"""Margins that start from the errors of like past hours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skopf
from skopf.first_stage.margins.past_errors import PastStrata
from tests.grids import one_bus

N_HOURS = 400


@pytest.fixture(scope="module")
def barely_trained():
    """One bus with 300 MW of load, and wind whose errors grow with its forecast."""
    rng = np.random.default_rng(0)
    grid = one_bus().with_generators([1], costs=20, pmax=500).with_renewables([1], capacity=200)
    X = np.c_[np.full(N_HOURS, 300.0), rng.uniform(0, 200, N_HOURS)]
    y = X * np.c_[np.ones(N_HOURS), rng.uniform(0.2, 1.8, N_HOURS)]
    prices = {"reserve_price": 2, "deployment_price": "cost", "penalty_price": 1000}
    options = {"architecture": "margins", "n_steps": 1, "learning_rate": 1e-9, "tol": None}
    network = skopf.TwoStageDCOPFRegressor(skopf.ReserveScheduling(grid, **prices), **options)
    return network.set_params(random_state=0).fit(X, y.clip(0, [300, 200])), X


def test_the_band_starts_at_each_rows_own_quantiles(barely_trained):
    network, X = barely_trained[0], np.array([[300.0, 10.0], [300.0, 90.0], [300.0, 170.0]])
    drawn = network.uncertainty_.sample(X, 20_000, np.random.default_rng(0))
    net_load = drawn[..., 0] - drawn[..., 1]
    dispatch, up, down = network.predict(X).T
    # A MW of up reserve pays if it is needed 2 times in 980, and of down reserve 2 times in 20.
    assert_allclose(dispatch + up, net_load.max(axis=1), atol=1e-3)
    below, above = np.quantile(net_load, [0.08, 0.12], axis=1)
    assert (below - 1e-3 <= dispatch - down).all() and (dispatch - down <= above + 1e-3).all()


def test_strata_have_the_error_models_mean(barely_trained):
    network, rng = barely_trained[0], np.random.default_rng(0)
    strata = PastStrata(network._trained.calibration.features.past, 8)
    loads = np.tile([300.0, -150.0], (4000, 1))
    found, plain = strata.draw(loads, rng), network._errors.sample(loads, 8, rng)
    for power in (1, 2):
        weighted = (found[..., 1] ** power @ strata.weights).mean()
        assert weighted == pytest.approx((plain[..., 1] ** power).mean(), rel=0.02)
    assert found[..., 1].min() == -200


def test_it_is_stored_and_goes_on_only_with_a_history(barely_trained, tmp_path):
    network, X = barely_trained
    skopf.save(network, tmp_path / "wind.skopf")
    loaded = skopf.load(tmp_path / "wind.skopf").set_params(warm_start=True)
    assert_array_equal(loaded.predict(X[:5]), network.predict(X[:5]))
    with pytest.raises(ValueError, match="warm_start needs HistoricalErrors"):
        loaded.fit(X)
    dispatch, up, _ = loaded.fit(X, X).predict(X[:5]).T  # A history without errors.
    assert_allclose(dispatch + up, X[:5, 0] - X[:5, 1], atol=1e-3)
