import pickle
from functools import cache

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.utils import get_tags
from skorch.callbacks import Callback, EarlyStopping, LRScheduler

import skopf
from skopf.nn import batches, training
from tests.estimators.cases import GRID, KINDS, X, Y, frame, make

every_kind = pytest.mark.parametrize("kind", KINDS)
networks = pytest.mark.parametrize("kind", ["network", "affine"])


@cache
def fitted(kind):
    return make(kind).fit(X)


@pytest.fixture
def short_epochs(monkeypatch):
    for module in (batches, training):
        monkeypatch.setattr(module, "STEPS_PER_EPOCH", 2)


@every_kind
def test_a_clone_is_unfitted_and_fits_to_the_same_model(kind):
    twin = clone(fitted(kind))
    with pytest.raises(NotFittedError):
        twin.predict(X)
    assert twin.problem is not fitted(kind).problem
    assert_array_equal(twin.fit(X).predict(X[:3]), fitted(kind).predict(X[:3]))


@every_kind
def test_nested_parameters_take_effect_at_the_next_fit(kind):
    est = make(kind, uncertainty=skopf.GaussianErrors()).fit(X)
    before = est.score(X[:2])
    est.set_params(problem__penalty_price=999.0, uncertainty__rel_std=0.2)
    assert est.get_params()["problem__penalty_price"] == 999
    assert est.score(X[:2]) == before
    assert est.fit(X).score(X[:2]) < before
    assert not hasattr(est.uncertainty, "rel_std_")


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        ("network", "architecture", "deep"),
        ("network", "refine", 1.5),
        ("network", "hidden_sizes", (0,)),
        ("network", "hidden_sizes", 8),
        ("network", "n_steps", 0),
        ("network", "learning_rate", -1.0),
        ("network", "device", "abacus"),
        ("affine", "first_stage", "qp"),
        ("saa", "method", "guess"),
        ("saa", "n_scenarios", 2.5),
        ("saa", "n_jobs", 0),
        ("saa", "random_state", "seed"),
        ("saa", "uncertainty", 0.05),
        ("saa", "uncertainty", skopf.GaussianErrors),
        ("saa", "problem", GRID),
        ("margin", "margin", -0.1),
        ("margin", "unit", "kW"),
    ],
)
def test_a_bad_parameter_is_named_at_fit(kind, name, value):
    est = make(kind).set_params(**{name: value})
    with pytest.raises((ValueError, TypeError), match=name):
        est.fit(X)


@every_kind
def test_tags_repr_and_names(kind):
    est = fitted(kind)
    tags = get_tags(est).target_tags
    assert is_regressor(est) and tags.multi_output and not tags.required
    assert "Grid('ring', 5 buses" in repr(est) and len(repr(est)) < 500
    assert "ReserveScheduling" in est._repr_html_()
    assert est.n_features_in_ == 5 and not hasattr(est, "feature_names_in_")
    names = [f"{block}_G{i}" for block in ("dispatch", "up", "down") for i in (1, 2)]
    assert est.get_feature_names_out().tolist() == names


def test_input_names_are_the_bus_ids_until_a_refit_on_an_array():
    est = make("saa").fit(frame(X))
    assert est.feature_names_in_.tolist() == ["30", "12", "7", "45", "21"]
    assert not hasattr(est.fit(X), "feature_names_in_")


@every_kind
def test_pickling_keeps_predictions_and_scores(kind):
    est = fitted(kind)
    back = pickle.loads(pickle.dumps(est))
    assert_array_equal(back.predict(X[:3]), est.predict(X[:3]))
    assert back.score(X[:2]) == est.score(X[:2])
    if hasattr(est, "predict_recourse"):
        ours, theirs = (model.predict_recourse(X[:2], Y[:2]) for model in (est, back))
        assert_array_equal(ours.adjustment, theirs.adjustment)


@every_kind
def test_a_pickle_does_not_hold_the_forecasts(kind):
    many = skopf.make_forecasts(GRID, 20_000, random_state=0)
    assert len(pickle.dumps(make(kind).fit(many))) < many.nbytes / 5


@every_kind
def test_a_row_does_not_depend_on_the_others(kind):
    est = fitted(kind)
    together = est.predict(X[:5])
    assert_allclose(est.predict(X[4::-1])[::-1], together, rtol=0, atol=1e-9)
    assert_allclose(est.predict(X[[2]]), together[[2]], rtol=0, atol=1e-9)


@networks
def test_warm_start_goes_on_from_the_last_weights(kind):
    est = make(kind, warm_start=True, n_steps=20).fit(X)
    trained = est.predict(X)
    est.set_params(learning_rate=1e-12, n_steps=2).fit(1.02 * X)
    assert len(est.net_.history) == 2
    assert_allclose(est.predict(X), trained, atol=1e-4)
    assert np.abs(clone(est).fit(X).predict(X) - trained).max() > 1e-3
    est.set_params(learning_rate=0.01, n_steps=10).fit(1.02 * X)
    assert np.abs(est.predict(X) - trained).max() > 1e-3
    with pytest.raises(ValueError, match="warm_start needs"):
        est.set_params(hidden_sizes=(4,)).fit(X)


class Spy(Callback):
    def initialize(self):
        self.rates_ = []
        return self

    def on_epoch_begin(self, net, **kwargs):
        self.rates_.append(net.optimizer_.param_groups[0]["lr"])


class Failing(Callback):
    def __init__(self, error=None):
        self.error = error

    def on_batch_end(self, net, **kwargs):
        raise self.error


@networks
@pytest.mark.usefixtures("short_epochs")
def test_early_stopping_ends_training_with_a_usable_model(kind):
    stop = EarlyStopping(monitor="train_loss", patience=1, threshold=0.9, sink=lambda text: None)
    est = make(kind, n_steps=20, callbacks=[stop]).fit(X)
    assert len(est.net_.history) == 2
    assert est.score(X[:2]) < 0


@pytest.mark.usefixtures("short_epochs")
def test_a_scheduler_sets_the_rate_that_a_custom_callback_sees():
    callbacks = [LRScheduler("StepLR", step_size=1, gamma=0.5), ("spy", Spy())]
    est = make("network", n_steps=6, learning_rate=0.004, callbacks=callbacks)
    for model in (est.fit(X), clone(est).fit(X), pickle.loads(pickle.dumps(est))):
        assert_allclose(dict(model.net_.callbacks_)["spy"].rates_, [0.004, 0.002, 0.001])


def test_callbacks_are_used_as_given_and_start_anew_with_each_fit():
    spy = Spy()
    est = make("network", callbacks=[spy])
    est.fit(X).fit(X)
    assert len(spy.rates_) == len(est.net_.history)


def test_device_reaches_the_net():
    est = make("network", device=torch.device("cpu")).fit(X)
    assert est.net_.device == torch.device("cpu")
    assert_array_equal(est.predict(X), fitted("network").predict(X))


@pytest.mark.parametrize("warm_start", [False, True])
@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_an_interrupted_fit_leaves_the_last_one(error, warm_start):
    est = make("network", warm_start=warm_start).fit(X)
    before, adjusted = est.predict(X), est.predict_recourse(X, Y).adjustment
    with pytest.raises(error):
        est.set_params(callbacks=[Failing(error)]).fit(frame(1.1 * X))
    assert_array_equal(est.predict(X), before)
    assert_array_equal(est.predict_recourse(X, Y).adjustment, adjusted)
    assert len(est.net_.history) == 1 and not hasattr(est, "feature_names_in_")


@every_kind
def test_a_failed_first_fit_leaves_it_unfitted(kind):
    est = make(kind)
    with pytest.raises(ValueError, match="X has 24 rows, but y has 3"):
        est.fit(X, Y[:3])
    for method in (est.predict, est.score, est.get_feature_names_out):
        with pytest.raises(NotFittedError):
            method(X)


@every_kind
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_a_load_that_is_not_finite_is_located(kind, value, word):
    bad = X[:4].copy()
    bad[2, 1] = value
    for method in (make(kind).fit, fitted(kind).predict, fitted(kind).score):
        for table in (bad, frame(bad)):
            with pytest.raises(ValueError, match=f"X contains {word} in row 2, at bus 12"):
                method(table)
    with pytest.raises(ValueError, match=f"y contains {word} in row 2, at bus 12"):
        fitted(kind).score(X[:4], bad)


@every_kind
def test_the_wrong_width_is_named(kind):
    for method in (make(kind).fit, fitted(kind).predict, fitted(kind).score):
        for table in (X[:, :4], X[:, :4].tolist()):
            with pytest.raises(ValueError, match="one column for each of the 5 buses"):
                method(table)
