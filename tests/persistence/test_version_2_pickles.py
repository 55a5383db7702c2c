"""Every kind of object that the second release pickled opens whole, with the answers it gave."""

import operator
import pickle

import numpy as np
import pytest
from matplotlib import pyplot as plt
from sklearn.base import clone

import skopf
from tests.persistence.models import four_bus
from tests.persistence.pickled import (
    X,
    Y,
    assert_same,
    day_of,
    estimator_answers,
    opened,
    plain,
    problem_answers,
    recorded,
    report_answers,
    rows_for,
    schedule_answers,
    stored,
)

# An old object may warn of prices that its own release let pass.
pytestmark = pytest.mark.filterwarnings("ignore::skopf.exceptions.DataWarning")


def pickled_again(thing):
    return pickle.loads(pickle.dumps(thing))


def assert_same_estimator(found, name):
    expected = dict(recorded("estimators", name))
    if name.startswith("saa"):
        # It may end anywhere within its gap, and a later release may tune its tail sampling.
        tail = name.endswith("tail")
        decisions = expected.pop("predict")
        if tail:
            assert_same(found, {"score": expected["score"]}, 1e-2)
        else:
            assert_same(found, {"predict": decisions}, 0, 0.1)
            assert_same(found, expected, 1e-4)
    else:
        assert_same(found, expected, 1e-5, 1e-3)


@pytest.mark.parametrize("name", stored("estimators"))
def test_a_fitted_estimator_gives_its_answers_and_can_be_stored_again(name, tmp_path):
    estimator, rows = opened("estimators", name), rows_for(name)
    found = estimator_answers(estimator, rows)
    assert_same_estimator(found, name)
    skopf.save(estimator, tmp_path / "model.skopf")
    for again in (pickled_again(estimator), skopf.load(tmp_path / "model.skopf")):
        assert again.predict(rows[:2]).tolist() == found["predict"]
        assert again.score(rows[:2], Y[:2]) == found["score_on_loads"]


@pytest.mark.parametrize("name", stored("unfitted"))
def test_an_unfitted_estimator_a_clone_and_a_refit_agree(name):
    rows, fitted = rows_for(name), opened("estimators", name)
    first, *others = (
        each.fit(rows).score(rows[:2], Y[:2])
        for each in (opened("unfitted", name), clone(fitted), fitted)
    )
    assert others == [first, first]
    if not hasattr(fitted, "net_"):  # A later release may train differently.
        assert first == pytest.approx(recorded("estimators", name)["score_on_loads"], rel=1e-4)


@pytest.mark.parametrize(
    "name", ["anchored-everything", "margins-everything-conditions", "paper-security"]
)
def test_a_network_keeps_its_history_and_range_and_trains_on(name):
    estimator, rows = opened("estimators", name), rows_for(name)
    with pytest.warns(skopf.exceptions.ExtrapolationWarning):
        estimator.predict(9 * X[:1])
    estimator.set_params(warm_start=True).fit(rows)
    assert estimator.net_.history[:, "epoch"] == [1, 2]


@pytest.mark.parametrize("name", stored("composites"))
def test_a_pipeline_and_a_search(name):
    model = opened("composites", name)
    rows = X.sum(axis=1, keepdims=True) if name == "pipeline" else rows_for("conditions")
    found = {
        "predict": model.predict(rows[:2]),
        "score": model.score(rows[:2]),
        "schedule_cost": day_of(model, rows).cost,
    }
    assert_same(found, recorded("composites", name), 1e-5, 1e-3)
    assert clone(model).fit(rows[:6]).predict(rows[:2]).shape == found["predict"].shape


@pytest.mark.parametrize("name", stored("problems"))
def test_a_problem_and_its_copies_keep_their_costs(name):
    problem = opened("problems", name)
    for each in (problem, clone(problem), pickled_again(problem)):
        assert_same(problem_answers(each), recorded("problems", name), 1e-5)


@pytest.mark.parametrize("name", stored("schedules"))
def test_a_schedule(name):
    day = opened("schedules", name)
    for each in (pickled_again(day), day):
        assert_same(schedule_answers(each), recorded("schedules", name))
    assert repr(day).startswith("Schedule(3 periods")


@pytest.mark.parametrize("name", stored("reports"))
def test_a_report(name):
    report = opened("reports", name)
    for each in (pickled_again(report), report):
        assert_same(report_answers(each), recorded("reports", name), 1e-4, 1e-3)
    assert repr(report).startswith(f"Report on {report.n_scenarios} scenarios")


def test_a_solution_a_recourse_and_an_audit():
    for name in ("solution", "recourse"):
        result, expected = pickled_again(opened("objects", name)), recorded("objects", name)
        assert_same({field: getattr(result, field) for field in expected}, expected)
    audit = pickled_again(opened("objects", "audit"))
    found = plain({"decisions": audit.decisions, "frame": audit.to_frame()})
    assert_same(found, recorded("objects", "audit"))


def test_grids():
    grids = opened("objects", "grids")
    assert grids == pickled_again(grids)
    assert grids["plain"].ramp.tolist() == [30, 60, np.inf]
    assert grids["plain"].bus_names == four_bus().bus_names
    assert grids["changed"].flow_max.tolist() == [40] * 4
    assert grids["secured"].emergency_rating == "B"
    assert grids["secured"].with_security(rating="B") == grids["secured"]


def test_error_models_scorers_and_a_transformer():
    draws = {
        str(i): model.sample(X[:2], 3, np.random.default_rng(0))
        for i, model in enumerate(opened("objects", "errors"))
    }
    assert_same(draws, recorded("objects", "errors"))
    network = opened("estimators", "anchored-reserves-checked")
    scores = [scorer(network, X[:2]) for scorer in opened("objects", "scorers")]
    assert_same({"scores": scores}, recorded("objects", "scorers"), 1e-5)
    loads = opened("objects", "zonal").transform([[60.0, 80.0]])
    assert_same({"loads": loads}, recorded("objects", "zonal"))


def test_settings_have_every_parameter_of_today():
    store, outages, risk = opened("objects", "settings")
    for old, new in [
        (store, skopf.Storage(20, power=10, energy=15, efficiency=0.81, initial=5)),
        (outages, skopf.Outages({"G2": 0.02, "G1": 0.01}, 0.005)),
        (risk, skopf.CVaR(0.8, 0.3)),
    ]:
        assert clone(old).get_params() == new.get_params()


def test_public_functions_and_classes():
    public = opened("objects", "public")
    assert len(public) > 40
    for name, thing in public.items():
        assert thing is operator.attrgetter(name)(skopf), name


def test_displays_can_be_drawn():
    displays = opened("objects", "displays")
    assert len(displays) == 6
    for display in displays:
        assert any(axes.has_data() for axes in display.plot().figure_.axes)
        plt.close(display.figure_)
    display = skopf.plot.ScheduleDisplay.from_schedule(opened("schedules", "saa-dispatch"))
    assert display.figure_.axes[0].has_data()
    plt.close(display.figure_)
