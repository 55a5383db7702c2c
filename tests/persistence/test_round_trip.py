import copy
import functools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from skorch.callbacks import EarlyStopping

import skopf
from skopf.exceptions import DataWarning
from skopf.persistence.estimators import _PARAMETERS
from tests.grids import one_bus, random_problem
from tests.persistence.models import KINDS, answers, fit, four_bus, history, warnings_of

X, Y = history()
SHUFFLED = [pd.DataFrame(table, columns=four_bus().bus_ids).iloc[:, ::-1] for table in (X, Y)]
fitted = functools.cache(fit)


@pytest.fixture
def reloaded(tmp_path):
    def reload(estimator):
        skopf.save(estimator, tmp_path / "model.skopf")
        return skopf.load(tmp_path / "model.skopf")

    return reload


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_model_answers_and_warns_identically(kind, reloaded):
    original = fitted(kind)
    loaded = reloaded(original)
    assert type(loaded) is type(original)
    # What needs torch is built when it is first used.
    assert vars(loaded).keys() ^ vars(original).keys() <= {"net_", "_precise_policy", "_trained"}
    assert loaded.problem.grid == original.problem.grid
    assert answers(loaded, X[:2], Y[:2]) == answers(original, X[:2], Y[:2])
    assert warnings_of(loaded.predict, 4 * X[:1]) == warnings_of(original.predict, 4 * X[:1])


@pytest.mark.parametrize("kind", KINDS)
def test_saving_a_loaded_model_gives_the_same_bytes(kind, reloaded, tmp_path):
    skopf.save(reloaded(fitted(kind)), tmp_path / "again.skopf")
    assert (tmp_path / "again.skopf").read_bytes() == (tmp_path / "model.skopf").read_bytes()


def test_a_new_process_answers_identically_and_needs_torch_only_for_recourse(tmp_path):
    kinds = ["saa", "margin", "anchored"]
    for kind in kinds:
        skopf.save(fitted(kind), tmp_path / kind)
    script = """if True:
        import json, sys, skopf
        from tests.persistence.models import answers, history
        X, y = history()
        for path in sys.argv[1:]:
            print(json.dumps([answers(skopf.load(path), X[:2], y[:2]), "torch" in sys.modules]))
    """
    command = [sys.executable, "-c", script, *(tmp_path / kind for kind in kinds)]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True)
    expected = [[answers(fitted(kind), X[:2], Y[:2]), kind == "anchored"] for kind in kinds]
    assert [json.loads(line) for line in output.splitlines()] == expected


@pytest.mark.parametrize("kind", ["anchored", "paper", "affine"])
def test_warm_start_goes_on_identically(kind, reloaded):
    original, loaded = copy.deepcopy(fitted(kind)), reloaded(fitted(kind))
    for estimator in (original, loaded):
        estimator.set_params(warm_start=True).fit(X, Y)
    np.testing.assert_array_equal(loaded.predict(X), original.predict(X))
    for key in ("epoch", "train_loss", "train_loss_best", "exact", "train_batch_count"):
        assert loaded.net_.history[:, key] == original.net_.history[:, key]


def test_every_parameter_is_stored_or_left_out_on_purpose():
    elsewhere = {"problem", "uncertainty", "callbacks", "device", "n_jobs", "verbose"}
    for kind, stored in _PARAMETERS.items():
        assert set(getattr(skopf, kind)(None).get_params(deep=False)) - elsewhere == set(stored)


def test_later_changes_to_the_parameters_are_not_saved(reloaded):
    original = copy.deepcopy(fitted("anchored"))
    original.set_params(architecture="paper", hidden_sizes=(9,), problem__penalty_price=1e4)
    loaded = reloaded(original)
    assert (loaded.architecture_, loaded.hidden_sizes) == ("anchored", (6, 4))
    assert answers(loaded, X[:2], Y[:2]) == answers(original, X[:2], Y[:2])


def test_a_later_change_that_alters_predictions_is_warned_of(reloaded):
    with pytest.warns(DataWarning, match="margin changed after fit"):
        assert reloaded(copy.deepcopy(fitted("margin")).set_params(margin=0.2)).margin == 0.05


def test_default_prices_are_filled_in(reloaded):
    problem = reloaded(fitted("affine")).problem
    assert problem.penalty_price == problem.surplus_price == 4 * 35
    assert problem.reserve_price[2] == pytest.approx(1.5 * 35)


@pytest.mark.parametrize("seed", range(8))
def test_any_grid_and_prices(seed, reloaded):
    problem = random_problem(seed)
    forecasts = skopf.make_forecasts(problem.grid, 2, random_state=0)
    original = skopf.FixedMarginDispatch(problem, margin=np.float32(0.25)).fit(forecasts)
    loaded = reloaded(original)
    assert loaded.problem.grid == problem.grid
    assert loaded.score(forecasts, forecasts + 9) == original.score(forecasts, forecasts + 9)


def test_a_negative_deployment_cost(reloaded):
    grid = four_bus().with_generators([10, 30], costs=[-5, 20], pmax=100)
    original = skopf.FixedMarginDispatch(
        skopf.ReserveScheduling(grid, deployment_price="cost"), margin=0.1
    ).fit(X)
    assert reloaded(original).score(X[:2], Y[:2]) == original.score(X[:2], Y[:2])


def test_one_bus_with_callbacks_and_a_generator_for_a_seed(reloaded):
    original = skopf.TwoStageDCOPFRegressor(
        skopf.RiskLimitingDispatch(one_bus()),
        hidden_sizes=[np.int64(3)],
        n_steps=5,
        callbacks=[EarlyStopping("train_loss")],
        random_state=np.random.default_rng(0),
    ).fit([[100.0]])
    loaded = reloaded(original)
    assert loaded.callbacks is None
    for estimator in (loaded, clone(loaded).fit([[100.0]])):
        assert estimator.predict([[101.0]]) == original.predict([[101.0]])


@pytest.mark.parametrize(
    "errors",
    [
        skopf.GaussianErrors([0.1, 0.2, 0, 0.1], correlation=0.3),
        skopf.GaussianErrors(correlation=0.5 + 0.5 * np.eye(4)),
        skopf.GaussianErrors("fit").fit(X, Y),
        skopf.GaussianErrors(0.01).fit(X).set_params(rel_std=0.2),
        skopf.GaussianErrors(pd.Series({40: 0.3, 30: 0.0, 20: 0.1, 10: 0.0})),
        skopf.GaussianErrors("fit", correlation="fit").fit(*SHUFFLED),
        skopf.HistoricalErrors(5).fit(*SHUFFLED),
        FrozenEstimator(skopf.HistoricalErrors(5).fit(X, 1.1 * Y)),
    ],
)
def test_error_models_survive_loading_and_refitting(errors, reloaded):
    original = clone(fitted("margin")).set_params(uncertainty=errors).fit(X)
    loaded, expected = reloaded(original), original.score(X[:1])
    assert loaded.score(X[:1]) == expected
    assert loaded.fit(X).score(X[:1]) == expected
    assert loaded.fit(X, Y).score(X[:1]) == original.fit(X, Y).score(X[:1])


@pytest.mark.parametrize("columns", [[10, 30, 20, 40], [40, 30, 20, 10], ["x0", "x1", "x2", "x3"]])
def test_columns_are_treated_as_in_fit(columns, reloaded):
    table = pd.DataFrame(X[:1], columns=columns)
    original = clone(fitted("margin")).fit(table)
    loaded = reloaded(original)
    np.testing.assert_array_equal(loaded.predict(table), original.predict(table))
    np.testing.assert_array_equal(loaded.feature_names_in_, original.feature_names_in_)
    assert warnings_of(loaded.predict, X[:1]) == warnings_of(original.predict, X[:1])


def test_what_needs_code_is_refused(tmp_path):
    class GaussianErrors(skopf.GaussianErrors):
        pass

    class SAASolver(skopf.SAASolver):
        pass

    class OwnProblem(skopf.RiskLimitingDispatch):
        pass

    plain = fitted("margin")
    search = GridSearchCV(plain, {"margin": [0.1]}, cv=2).fit(X[:2], Y[:2])
    for estimator, advice in (
        (clone(plain).set_params(uncertainty=GaussianErrors()).fit(X), "your own GaussianErrors"),
        (clone(plain).set_params(problem=OwnProblem(four_bus())).fit(X), "your own OwnProblem"),
        (SAASolver(plain.problem).fit(X), "subclass"),
        (make_pipeline(plain), "last step"),
        (search, "best_estimator_"),
        ("model.skopf", "estimator first"),
    ):
        with pytest.raises(TypeError, match=advice):
            skopf.save(estimator, tmp_path / "model.skopf")
    with pytest.raises(NotFittedError):
        skopf.save(clone(plain), tmp_path / "model.skopf")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", _PARAMETERS)
def test_a_file_holds_every_parameter_that_changes_an_answer(kind):
    left_out = {"problem", "uncertainty", "callbacks", "device", "n_jobs", "verbose"}
    assert set(getattr(skopf, kind)._get_param_names()) - left_out == set(_PARAMETERS[kind])
