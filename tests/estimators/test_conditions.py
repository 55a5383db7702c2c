"""Conditions through the estimators, and scikit-learn's tools around them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from skorch.callbacks import EarlyStopping

import skopf
from skopf.estimators import policy
from skopf.exceptions import ExtrapolationWarning
from skopf.metrics import cost
from skopf.nn import batches, training
from tests.estimators.cases import GRID, X, Y, frame, make
from tests.grids import ANY_PRICES, one_bus
from tests.inputs.rows import problem_for

ROWS = skopf.make_conditions(GRID, X, off_probability=0.3, rating_spread=0.3, random_state=0)
TAKERS = ["margins", "saa", "margin", "quantile"]


@pytest.fixture(scope="module")
def network():
    return make("network").fit(ROWS)


def test_auto_follows_the_columns(network):
    assert network.architecture_ == "margins"
    assert make("network").fit(frame(X)).architecture_ == "anchored"


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("network", {"architecture": "anchored"}),
        ("network", {"architecture": "paper"}),
        ("affine", {}),
        ("lp", {}),
    ],
)
def test_other_policies_refuse_and_name_what_does_not(kind, options):
    est = make(kind, **options).fit(X)
    # The second predict takes the quick path.
    for call in (
        est.fit,
        est.predict,
        est.predict,
        est.score,
        lambda X: est.predict_recourse(X, Y),
    ):
        with pytest.raises(ValueError, match=r"'status_G1'.*architecture=\"margins\""):
            call(ROWS)


def test_training_nears_the_exact_solver():
    rows = skopf.make_conditions(GRID, np.tile(X, (8, 1)), rating_spread=0.2, random_state=1)
    exact = make("saa", n_scenarios=300).fit(rows).score(rows[:10])
    options = {"hidden_sizes": (16,), "batch_size": 16, "learning_rate": 0.02}
    before, after = (
        make("margins", n_steps=n, **options).fit(rows).score(rows[:10]) / exact - 1
        for n in (1, 150)
    )
    assert after < min(0.003, before / 2)


@pytest.mark.parametrize("kind", TAKERS)
def test_the_same_answers_in_threads_in_processes_and_after_pickling(kind, monkeypatch):
    monkeypatch.setattr(cost, "_TASK_VALUES", 5000)
    monkeypatch.setattr(policy, "_PROGRAMS_PER_TASK", 2)
    one, two, rows = make(kind).fit(ROWS), make(kind, n_jobs=2).fit(ROWS), ROWS[:5]
    expected = one.predict(rows)
    assert not expected[rows["status_G1"] == 0, ::2].any() and not rows["status_G1"].all()
    assert_array_equal(two.predict(rows), expected)
    assert_array_equal(pickle.loads(pickle.dumps(one)).predict(rows), expected)
    assert_allclose(one.predict(rows[::-1])[::-1], expected, atol=1e-9)
    assert two.score(rows) == one.score(rows)
    with parallel_config(backend="loky"):
        assert two.score(rows) == one.score(rows)


def test_warm_start_goes_on_and_takes_new_columns():
    est = make("network", warm_start=True).fit(ROWS)
    before, wider = est.predict(ROWS), ROWS.assign(pmax_G1=np.linspace(150, 200, len(ROWS)))
    assert_allclose(est.set_params(learning_rate=1e-12).fit(wider).predict(ROWS), before, atol=1e-5)
    assert len(est.net_.history) == 2 and (est.predict(wider)[:, 0] <= wider["pmax_G1"]).all()
    est.set_params(learning_rate=0.01).fit(frame(X))
    assert est.architecture_ == "margins" and np.abs(est.predict(ROWS) - before).max() > 1e-3


def test_a_callback_stops_training(monkeypatch):
    for module in (batches, training):
        monkeypatch.setattr(module, "STEPS_PER_EPOCH", 2)
    stop = EarlyStopping("train_loss", patience=1, threshold=0.9)
    assert len(make("network", n_steps=20, callbacks=[stop]).fit(ROWS).net_.history) == 2


@pytest.mark.filterwarnings("ignore::skopf.exceptions.ExtrapolationWarning")
def test_a_search_over_hidden_sizes():
    sizes = {"hidden_sizes": [(4,), (6, 3)]}
    search = GridSearchCV(make("network"), sizes, cv=2, error_score="raise").fit(ROWS, Y)
    alone = make("network", hidden_sizes=(6, 3)).fit(ROWS[:12], Y[:12]).score(ROWS[12:], Y[12:])
    assert search.cv_results_["split1_test_score"][1] == alone


def test_an_imputer_fills_in_a_condition():
    gaps = ROWS[:6].rename(columns=str)
    gaps.loc[2, "price_G2"] = np.nan
    pipeline = make_pipeline(SimpleImputer(), make("margin")).set_output(transform="pandas")
    filled = gaps.fillna(gaps.mean())
    assert pipeline.fit(gaps).score(gaps) == pytest.approx(make("margin").fit(X).score(filled))


def test_zones_pass_conditions_on():
    zonal = pd.DataFrame({"1": X[:4, :2].sum(axis=1), "2": X[:4, 2:].sum(axis=1)})
    nodal = frame(zonal[["1"] * 2 + ["2"] * 3].to_numpy() * GRID.load / 160)
    zonal, nodal = (table.join(ROWS.iloc[:, 5:]) for table in (zonal, nodal))
    pipeline = make_pipeline(skopf.ZonalToNodal(GRID), make("margin")).fit(zonal)
    expected = make("margin").fit(nodal).score(nodal, Y[:4])
    assert pipeline.score(zonal, Y[:4]) == pytest.approx(expected)
    assert skopf.make_cost_scorer()(pipeline, zonal, Y[:4]) == pytest.approx(expected)


def test_audits_and_intervals_are_those_of_a_copy(network):
    rows = ROWS[:3]
    audit = skopf.audit(network, rows, n_scenarios=20, tolerance=1e-6)
    interval = skopf.gap_interval(network, rows, n_scenarios=10, n_replications=2)
    assert audit.improved.all()
    for i, (_, row) in enumerate(rows.iterrows()):
        loads = X[[i]]
        plain = make("margin", problem_for(network.problem, row)).fit(X)
        assert_allclose(audit.cost[i], skopf.audit(plain, loads, n_scenarios=20).lower_bound, 3e-6)
        theirs = skopf.gap_interval(plain, loads, n_scenarios=10, n_replications=2)
        assert_allclose(*(t.eval("cost - mean_gap") for t in (interval[i : i + 1], theirs)), 1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pmax_G1": 200}, "never trained on the column 'pmax_G1'"),
        ({"price_G2": [30, 90]}, "1 of 2 rows.*row 1, price_G2 is 90"),
        ({"rating_12-7": np.inf}, "2 of 2 rows.*rating_12-7 is inf"),
    ],
)
def test_unseen_conditions_warn(network, change, message):
    with pytest.warns(ExtrapolationWarning, match=message):
        network.predict(ROWS[:2].assign(**change))


def test_a_missing_column_warns_only_if_the_cases_value_is_new():
    rows = ROWS.assign(status_G2=1, pmax_G1=np.linspace(100, 120, len(ROWS)))
    est = make("network").fit(rows)
    assert_allclose(est.predict(rows.drop(columns="status_G2")), est.predict(rows))
    with pytest.warns(ExtrapolationWarning, match="pmax_G1 is 260, the case's value"):
        est.predict(rows.drop(columns="pmax_G1"))
    with pytest.warns(ExtrapolationWarning, match="status_G2 is 0"):
        est.predict(rows.assign(status_G2=0))


@ANY_PRICES
def test_margins_use_deployment_that_beats_a_curved_cost():
    # Beyond its average price, the unit is cheaper to deploy than to dispatch, at any load.
    grid = one_bus(load=180.0, costs=[[2, 0, 0, 3, 0.2, 10, 0]], pmax=220.0)
    problem = skopf.ReserveScheduling(grid, reserve_price=1, deployment_price="average")
    loads = skopf.make_forecasts(grid, 8, rel_std=0.02, random_state=0)
    untrained = make("margins", problem, n_steps=1).fit(loads)
    assert untrained.score(loads) == pytest.approx(
        skopf.SAASolver(problem, random_state=0).fit(loads).score(loads), rel=2e-3
    )
