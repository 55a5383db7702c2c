"""What format 2 adds: conditions, margins, quantiles, security, outages and risk."""

import copy
import json
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from sklearn.base import clone

import skopf
from tests.grids import ANY_PRICES
from tests.persistence.models import (
    EVERYTHING,
    answers,
    fitted_with,
    four_bus,
    history,
    warnings_of,
    with_conditions,
)

DATA = Path(__file__).with_name("data")
X, Y = history()
ROWS = with_conditions(X)[:3]
NETWORKS = [
    ("auto", *EVERYTHING),
    ("auto", *EVERYTHING, "dispatch"),
    ("auto", "security", "outages", "risk", "down"),
    ("margins",),
    ("paper", "security", "down"),
    ("affine", "security", "down"),
]
OTHERS = [
    *((kind, *EVERYTHING) for kind in ("saa", "margin", "quantile")),
    ("quantile", "dispatch"),
    ("affine_lp", "security"),
]


def reloaded(estimator, path):
    skopf.save(estimator, path)
    return skopf.load(path)


@pytest.mark.parametrize("case", NETWORKS + OTHERS, ids="-".join)
def test_a_loaded_model_answers_warns_and_saves_identically(case, tmp_path):
    original, rows = fitted_with(*case)
    loaded = reloaded(original, tmp_path / "first")
    assert loaded.problem.grid == original.problem.grid
    assert answers(loaded, rows[:2], Y[:2]) == answers(original, rows[:2], Y[:2])
    assert warnings_of(loaded.predict, 4 * X[:1]) == warnings_of(original.predict, 4 * X[:1])
    skopf.save(loaded, tmp_path / "second")
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


@pytest.mark.parametrize("case", NETWORKS, ids="-".join)
def test_warm_start_goes_on_identically(case, tmp_path):
    original, rows = fitted_with(*case)
    pair = copy.deepcopy(original), reloaded(original, tmp_path / "model")
    first, second = (one.set_params(warm_start=True).fit(rows) for one in pair)
    assert answers(first, rows[:1], Y[:1]) == answers(second, rows[:1], Y[:1])


@pytest.mark.parametrize("change", [{"price_G1": 500.0}, {"status_G3": 0}])
def test_conditions_unlike_those_of_training_are_warned_of(change, tmp_path):
    original, rows = fitted_with("auto", *EVERYTHING)[0], ROWS.assign(**change)
    expected = warnings_of(original.predict, rows)
    assert [kind for kind, _ in expected].count(skopf.exceptions.ExtrapolationWarning) == 1
    assert warnings_of(reloaded(original, tmp_path / "model").predict, rows) == expected


def cost_under_conditions(problem):
    estimator = skopf.FixedMarginDispatch(problem, margin=0.1).fit(X)
    return estimator.score(ROWS.assign(price_G1=[5.0, 6, 7]), Y[:3])


@pytest.mark.parametrize("name", ["reserve_price", "deployment_price"])
@ANY_PRICES
def test_a_rule_follows_the_row_and_equal_given_prices_do_not(name, tmp_path):
    grid = four_bus()
    ruled = skopf.ReserveScheduling(grid, deployment_price="cost")
    numbers = grid.energy_price * (1.5 if name == "reserve_price" else 1)
    given = clone(ruled).set_params(**{name: numbers})
    assert cost_under_conditions(ruled) != pytest.approx(cost_under_conditions(given))
    for problem in (ruled, given):
        loaded = reloaded(skopf.FixedMarginDispatch(problem).fit(X), tmp_path / "model").problem
        for same in (loaded, clone(loaded), pickle.loads(pickle.dumps(loaded))):
            assert cost_under_conditions(same) == cost_under_conditions(problem)


@pytest.mark.parametrize(
    ("kind", "rules"),
    [("affine", {"reserve_price": None}), ("margin", {"deployment_price": "average"})],
)
@ANY_PRICES
def test_in_format_1_a_price_that_equals_its_rule_follows_the_row(kind, rules, tmp_path):
    model = skopf.load(DATA / f"v1_{kind}.skopf")
    prices = {
        name: np.array(getattr(model.problem, name))
        for name in ("reserve_price", "deployment_price")
    }
    if "deployment_price" in rules:
        assert model.problem.deployment_price == "average"
        prices["deployment_price"] = model.problem.grid.energy_price
    fixed = clone(model.problem).set_params(**prices)
    expected = cost_under_conditions(clone(fixed).set_params(**rules))
    assert expected != pytest.approx(cost_under_conditions(fixed))
    assert cost_under_conditions(model.problem) == expected
    assert cost_under_conditions(reloaded(model, tmp_path / "model").problem) == expected


def test_unused_ratings_and_a_factor_are_kept(tmp_path):
    grid = replace(four_bus(), ratings=np.arange(12).reshape(4, 3)).with_security("10-20", rating=2)
    original = skopf.FixedMarginDispatch(skopf.RiskLimitingDispatch(grid)).fit(X)
    loaded = reloaded(original, tmp_path / "model").problem.grid
    assert loaded == grid
    np.testing.assert_array_equal(loaded.ratings, grid.ratings)


def test_networks_predict_and_score_without_torch(tmp_path):
    cases = [fitted_with(*case) for case in (NETWORKS[0], NETWORKS[2])]
    paths = [tmp_path / "margins", tmp_path / "anchored"]
    for (estimator, _), path in zip(cases, paths, strict=True):
        skopf.save(estimator, path)
    script = """if True:
        import json, sys, skopf
        from tests.persistence.models import history, with_conditions
        X = history()[0]
        (margins, anchored), rows = map(skopf.load, sys.argv[1:]), with_conditions(X)[:2]
        margins.predict_margins(rows)
        skopf.save(margins, sys.argv[1])
        pairs = (margins, rows), (anchored, X[:2])
        found = [[one.predict(rows).tolist(), one.score(rows)] for one, rows in pairs]
        print(json.dumps([found, "torch" in sys.modules]))
    """
    command = [sys.executable, "-c", script, *paths]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[2])
    expected = [[one.predict(rows[:2]).tolist(), one.score(rows[:2])] for one, rows in cases]
    assert json.loads(output) == [expected, False]


def test_the_net_and_its_training_curve_come_back(tmp_path):
    matplotlib.use("Agg")
    original = fitted_with("auto", *EVERYTHING)[0]
    loaded = reloaded(original, tmp_path / "model")
    display = skopf.plot.TrainingCurveDisplay.from_estimator(loaded)
    matplotlib.pyplot.close("all")
    # A file keeps epochs, not single steps.
    assert list(display.ax_.lines[0].get_ydata()) == original.net_.history[:, "train_loss"]
    for name, weight in original.net_.module_.state_dict().items():
        assert loaded.net_.module_.state_dict()[name].equal(weight)
