"""Wind and solar that can be curtailed, against plain models and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skopf
from benchmarks.plain_failures import FailureModel
from skopf.exceptions import DataWarning
from skopf.problems import formulate
from skopf.solvers.recourse import solver as recourse
from tests.grids import ANY_PRICES, one_bus, random_decisions, windy_loads, windy_problem

WINDY = one_bus(pmax=300).with_renewables([1, 1], capacity=[150, 40], price=[0, 5])
TABLE = pd.DataFrame({"available_W2": [40.0, 10], 1: [100.0, 100], "available_W1": [90.0, 20]})


@ANY_PRICES
@pytest.mark.parametrize("seed", range(24))
def test_the_optimum_and_its_report_equal_a_plain_model(seed):
    problem = windy_problem(seed)
    if seed % 3 == 0:
        problem.set_params(outages=skopf.Outages(0.01, 0.003), risk=skopf.CVaR(0.8))
    if seed % 5 == 0 and problem.grid.n_branches:
        problem.set_params(grid=problem.grid.with_security(rating=1.5))
    loads = windy_loads(problem.grid, (4,), seed)
    found = skopf.SAASolver(problem, method=("lshaped", "extensive")[seed % 7 == 0]).solve(loads)
    assert found.cost == pytest.approx(FailureModel(problem, loads).solve(), rel=1e-6)
    report = skopf.Report.from_decision(problem, found.decision, loads)
    assert report.costs["cost"].sum() == pytest.approx(found.cost, rel=1e-6)
    assert_allclose(report.renewables["available"], loads[:, problem.grid.n_buses :].mean(axis=0))


@ANY_PRICES
@pytest.mark.parametrize("seed", range(24))
def test_the_kernel_equals_highs_and_curtails_only_what_is_there(seed, monkeypatch):
    case = formulate(windy_problem(seed, degenerate=seed % 3 == 0))
    decisions, given = random_decisions(case, 3, seed), windy_loads(case.grid, (3, 20), seed)
    loads, kernel = (
        case.grid.renewables.flipped(given),
        recourse.RecourseSolver(case, repeated=True),
    )
    for _ in range(2):
        found = kernel.solve(decisions, loads, adjustment=True)
    assert kernel.n_fallbacks == 0
    monkeypatch.setattr(recourse, "solve_batch", lambda *work: len(work[-2].order))
    other = recourse.RecourseSolver(case).solve(decisions, loads, adjustment=True)
    assert_allclose(found.cost, other.cost, 1e-6, 1e-6)
    for answers in (found, other):
        used = given[..., case.grid.n_buses :] - answers.curtailed
        assert min(used.min(), answers.curtailed.min()) > -1e-7
        supply = case.injections(decisions)[:, None] + case.grid.renewables.at_buses(used)
        excess = supply + answers.adjustment - given[..., : case.grid.n_buses]
        assert_allclose(excess @ case.grid.network.island_matrix.T.toarray(), 0, atol=1e-6)


@pytest.mark.parametrize("surplus_price", [0, 500])
def test_plants_are_curtailed_dearest_first_and_before_anything_is_spilled(surplus_price):
    problem = skopf.RiskLimitingDispatch(WINDY, surplus_price=surplus_price)
    model = skopf.FixedMarginDispatch(problem).fit(TABLE)
    assert_allclose(model.predict(TABLE), [[0], [70]])
    bare = np.array([[100.0, 90, 40], [100, 20, 10]])
    assert_allclose(skopf.FixedMarginDispatch(problem).fit(bare).predict(bare), [[0], [70]])
    assert model.score(TABLE, TABLE) == pytest.approx(-(50 + 1450) / 2)
    gusty = TABLE.assign(available_W1=150.0)
    curtailment = skopf.make_cost_scorer(metric="curtailment")
    assert curtailment(model, TABLE, gusty) == pytest.approx(-(90 + 130) / 2)
    report = skopf.report(model, TABLE.iloc[[1]], scenarios=gusty.iloc[[1]])
    assert_allclose(report.renewables["curtailed"], [120, 10])
    assert "Curtailment: 130.0 of 160.0 MW" in repr(report)


def test_the_quantile_baseline_curtails_no_wind_to_hold_down_reserve():
    problem = skopf.ReserveScheduling(WINDY, reserve_price=2, deployment_price="cost")
    gusty, errors = TABLE.assign(available_W1=140.0), skopf.GaussianErrors([0.05, 0.02, 0])
    decisions = skopf.QuantileMarginDispatch(problem, uncertainty=errors).fit(gusty).predict(gusty)
    assert_allclose(decisions, 0, atol=1e-6)


def test_the_columns_are_checked():
    model = skopf.FixedMarginDispatch(skopf.RiskLimitingDispatch(WINDY)).fit(TABLE)
    assert list(model.feature_names_in_) == ["1", "available_W1", "available_W2"]
    for table, news in (
        (TABLE.drop(columns="available_W2"), "no column available_W2"),
        (TABLE[[1]], "no column available_W1"),
        (TABLE.assign(available_W9=1.0), "W9"),
        (TABLE.assign(available_W1=np.inf), "infinity in row 0, at available_W1"),
    ):
        for call in (model.predict, lambda y: model.score(TABLE, y)):
            with pytest.raises(ValueError, match=news):
                call(table)
    with pytest.raises(ValueError, match="1 buses and then the 2 renewables"):
        skopf.SAASolver(model.problem).fit(np.ones((2, 1)))
    assert_allclose(model.predict(TABLE.assign(available_W2=[41.0, -1])), [[0], [80]])
    with pytest.warns(DataWarning, match="available_W2 is 400 MW in row 1"):
        assert_allclose(model.predict(TABLE.assign(available_W2=[0, 400.0])), [[10], [40]])
    with pytest.raises(ValueError, match="has no renewables"):
        skopf.SAASolver(skopf.RiskLimitingDispatch(one_bus())).fit(TABLE)
    with pytest.raises(ValueError, match="2 renewables named W1"):
        WINDY.with_renewables([1], capacity=9, names=["W1"])
    with pytest.warns(DataWarning, match="only spilled earns money: W3"):
        formulate(skopf.RiskLimitingDispatch(WINDY.with_renewables([1], capacity=9, price=-20)))


class Wild:
    def sample(self, forecasts, n_scenarios, rng):
        assert forecasts.min() >= 0
        return forecasts[:, None] + rng.normal(0, [1, 500, 500], (len(forecasts), n_scenarios, 3))


@pytest.mark.parametrize("errors", [skopf.GaussianErrors(3), skopf.HistoricalErrors(), Wild()])
def test_no_draw_leaves_a_plants_capacity(errors):
    X, y = (skopf.make_forecasts(WINDY, 50, rel_std=[0.1, 2, 2], random_state=i) for i in (0, 1))
    model = skopf.SAASolver(skopf.ReserveScheduling(WINDY), uncertainty=errors, n_scenarios=40)
    report = skopf.report(model.fit(X, y), X[0])
    assert (report.renewables["curtailed"] <= report.renewables["available"]).all()
    rng = np.random.default_rng(0)
    drawn = [-model._errors.sample(WINDY.renewables.flipped(X), 99, rng)]
    drawn += [] if isinstance(errors, Wild) else [model.uncertainty_.sample(X, 99, rng)]
    for loads in drawn:
        assert_array_equal(loads.min(axis=(0, 1))[1:], 0)
        assert_array_equal(loads.max(axis=(0, 1))[1:], [150, 40])


@pytest.fixture(scope="module")
def history():
    grid = skopf.load_grid("case5_pjm").with_renewables([2, 5], capacity=[500, 400], price=[0, 2])
    rng = np.random.default_rng(0)
    X = np.c_[np.outer(rng.uniform(0.6, 1, 300), grid.load), rng.uniform(0, 400, (300, 2))]
    y = X + np.c_[0.02 * X[:, :5], np.full((300, 2), 50)] * rng.standard_normal(X.shape)
    return grid, X, np.c_[y[:, :5], y[:, 5:].clip(0, 400)]


@pytest.mark.parametrize("architecture", ["anchored", "margins"])
@pytest.mark.parametrize("kind", ["dispatch", "reserves"])
def test_networks_learn_and_are_stored(history, architecture, kind, tmp_path):
    (grid, X, y), market = history, {"reserve_price": 2, "deployment_price": "cost"}
    problem = skopf.RiskLimitingDispatch(grid, surplus_price=50)
    problem = problem if kind == "dispatch" else skopf.ReserveScheduling(grid, **market)
    network = skopf.TwoStageDCOPFRegressor(
        problem, architecture=architecture, n_steps=300, tol=None, random_state=0
    ).fit(X, y)
    exact = skopf.SAASolver(problem, n_scenarios=100, random_state=0).fit(X, y)
    fixed = skopf.FixedMarginDispatch(problem).fit(X, y)
    quantile = skopf.QuantileMarginDispatch(problem).fit(X, y)
    costs = [-model.score(X[:12]) for model in (exact, network, quantile, fixed)]
    assert costs[1] < 1.03 * costs[0] and costs[1] < costs[3] and costs[2] < 1.2 * costs[0]
    first = network.formulation_.first_stage_cost(network.predict(X[:5]))
    best = skopf.out_of_sample_cost(problem, network.predict(X[:5]), y[:5])
    assert (first + network.predict_recourse(X[:5], y[:5]).cost >= best - 1e-4).all()
    for model in (network, quantile):
        skopf.save(model, tmp_path / "model.skopf")
        for copy in (skopf.load(tmp_path / "model.skopf"), pickle.loads(pickle.dumps(model))):
            assert copy.problem.grid == grid
            assert copy.score(X[:3]) == pytest.approx(model.score(X[:3]), rel=1e-9)


def test_comparisons_and_audits_take_renewables(history):
    (grid, X, y), columns = history, [*history[0].bus_ids, "available_W1", "available_W2"]
    X, y = pd.DataFrame(X, columns=columns), pd.DataFrame(y, columns=columns)
    model = skopf.SAASolver(skopf.ReserveScheduling(grid), n_scenarios=50, random_state=0).fit(X, y)
    table = skopf.compare({"exact": model}, X[:2], n_scenarios=50)
    assert table["cost"].idxmin() not in ("deterministic", "margin")
    assert len(repr(skopf.audit(model, X[:1], n_scenarios=50)))


def test_the_papers_models_refuse_by_name(history):
    problem = skopf.RiskLimitingDispatch(history[0])
    for model in (
        skopf.AffinePolicyRegressor(problem),
        skopf.TwoStageDCOPFRegressor(problem, architecture="paper"),
    ):
        with pytest.raises(ValueError, match="does not take a grid with renewables"):
            model.fit(history[1])
