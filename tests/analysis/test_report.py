from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skopf
from benchmarks.plain import plain_model
from skopf.problems import formulate
from skopf.solvers.recourse.angles import AngleRecourse
from skopf.solvers.recourse.solver import RecourseSolver
from skopf.solvers.recourse.tie_breaking import TieBreaker
from tests.grids import one_bus, random_loads, random_problem


def radial(limits, from_bus=(0, 1), to_bus=(1, 2)):
    """Three buses, fed from the first."""
    limits = np.array(limits, float)
    return skopf.Grid(
        bus_ids=[1, 2, 3], load=[0, 30, 10], fixed_load=0, generator_bus=[0], pmin=0, pmax=500,
        costs=20, from_bus=from_bus, to_bus=to_bus, reactance=1e-3, shift=0, flow_min=-limits,
        flow_max=limits,
    )  # fmt: skip


def random_case(seed, n_scenarios, degenerate=False):
    problem = random_problem(seed, degenerate)
    formulation = formulate(problem)
    wanted = np.random.default_rng(seed).uniform(0, 40, formulation.n_decisions)
    decision = formulation.clip(wanted.round(-1) if degenerate else wanted)
    return problem, decision, random_loads(problem.grid, (n_scenarios,), seed, whole=degenerate)


def total(problem, decision, loads):
    return skopf.out_of_sample_cost(problem, decision[None], loads[None], n_jobs=1)[0]


@pytest.fixture(scope="module")
def fitted():
    problem = skopf.ReserveScheduling(skopf.load_grid("pglib_opf_case118_ieee"))
    X = skopf.make_forecasts(problem.grid, n_samples=3, random_state=0)
    return skopf.FixedMarginDispatch(problem, margin=0.01, n_jobs=1).fit(X), X


def test_one_bus_in_closed_form():
    problem = skopf.ReserveScheduling(
        one_bus(), reserve_price=3, penalty_price=100, surplus_price=7, deployment_price=20
    )
    found = skopf.Report.from_decision(problem, [100, 10, 5], [[80], [98], [106], [130]])
    assert found.costs["cost"].to_dict() == pytest.approx(
        {
            "dispatch": 2000,
            "up reserve": 30,
            "down reserve": 15,
            "deployment": 20 * (-5 - 2 + 6 + 10) / 4,
            "shortfall": 100 * 20 / 4,
            "surplus": 7 * 15 / 4,
        }
    )
    assert_allclose(found.buses.loc[1], [(-7 + 20 + 20 + 100) / 4, 5, 0.25])
    assert found.generators.loc["G1"].tolist() == [1, 0, np.inf, 100, 10, 5]
    assert (found.shortfall, found.shortfall_probability) == pytest.approx((5, 0.25))
    assert found.lines.empty
    assert "Expected cost: 2,616.25 $/h" in repr(found)


@pytest.mark.parametrize(
    ("limits", "dispatch", "shortfall", "line_prices"),
    [
        ([99, 99], 32, [0, 6, 2], [0, 0]),  # In proportion to load.
        ([99, 6], 32, [0, 4, 4], [0, 0]),  # The far line is full, but widening it saves nothing.
        ([32, 99], 50, [0, 6, 2], [100, 0]),
        ([99, 6], 50, [0, 0, 4], [0, 100]),
    ],
)
def test_shortfall_is_shared_by_load_within_limits(limits, dispatch, shortfall, line_prices):
    problem = skopf.RiskLimitingDispatch(radial(limits), shortfall_price=100)
    found = skopf.Report.from_decision(problem, [dispatch], [problem.grid.load])
    assert_allclose(found.buses["shortfall"], shortfall, atol=1e-3)
    assert_allclose(found.buses["shortfall_probability"], np.greater(shortfall, 0))
    assert_allclose(found.lines["shadow_price"], line_prices)
    assert_allclose(found.lines["binding_probability"], np.greater(line_prices, 0))


def test_prices_come_before_shares():
    problem = skopf.RiskLimitingDispatch(radial([99, 99]), shortfall_price=[100, 100, 90])
    found = skopf.Report.from_decision(problem, [32], [problem.grid.load])
    assert_allclose(found.buses["shortfall"], [0, 0, 8], atol=1e-6)


@pytest.mark.parametrize(("load", "price"), [(20, 100), (0, -7)])
def test_a_dispatch_that_exactly_fills_a_line_does_not_bind_it(load, price):
    problem = skopf.RiskLimitingDispatch(radial([32, 99]), shortfall_price=100, surplus_price=7)
    found = skopf.Report.from_decision(problem, [32], [[0, 30, load]])
    assert_allclose(found.buses["price"], price)
    assert not found.lines["binding_probability"].any()


def test_twin_lines_bind_alike():
    grid = radial([16, 16, 99], from_bus=(0, 1, 1), to_bus=(1, 0, 2))
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=100)
    lines = skopf.Report.from_decision(problem, [50], [grid.load, grid.load / 2]).lines
    assert_allclose(lines["binding_probability"], [0.5, 0.5, 0])
    assert_allclose(lines["shadow_price"], [50, 50, 0])


@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize("seed", [*range(16), 130])
def test_parts_sum_to_the_metric(seed, degenerate):
    problem, decision, loads = random_case(seed, 10, degenerate)
    found = skopf.Report.from_decision(problem, decision, loads)
    assert found.costs["cost"].sum() == pytest.approx(total(problem, decision, loads), rel=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_prices_match_finite_differences(seed):
    problem, decision, loads = random_case(seed, 10)
    grid, step = problem.grid, 1e-4
    found = skopf.Report.from_decision(problem, decision, loads)
    base = total(problem, decision, loads)
    slopes = [
        (total(problem, decision, loads + e) - base) / step for e in step * np.eye(len(grid.load))
    ]
    assert_allclose(found.buses["price"], slopes, atol=1e-3)

    # Widen all lines at once, by different amounts.
    widths = np.random.default_rng(seed).uniform(1, 2, grid.n_branches)
    limits = {"flow_min": grid.flow_min - step * widths, "flow_max": grid.flow_max + step * widths}
    problem.set_params(grid=skopf.Grid(**{**grid._fields(), **limits}))
    saving = (base - total(problem, decision, loads)) / step
    assert found.lines["shadow_price"] @ widths == pytest.approx(saving, abs=1e-2)


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 8, 9])
def test_shares_match_the_plain_model(seed):
    problem, decision, loads = random_case(seed, 1)
    loads = np.abs(loads) + 15
    model = plain_model(problem, loads, decision=decision)
    best = model.solve(solver="CLARABEL")
    # Of its two non-negative variables, shortfall is made first.
    short = min((v for v in model.variables() if v.attributes["nonneg"]), key=lambda v: v.id)
    spread = cp.sum(cp.square(short[:, 0]) / (loads[0] + problem.grid.fixed_load))
    cheapest = model.objective.expr <= best + 1e-3
    cp.Problem(cp.Minimize(spread), [*model.constraints, cheapest]).solve(solver="CLARABEL")
    found = skopf.Report.from_decision(problem, decision, loads)
    assert found.shortfall > 1
    assert_allclose(found.buses["shortfall"], short.value[:, 0], atol=1e-2)


def test_figures_do_not_depend_on_the_solver(fitted):
    estimator, X = fitted
    formulation, decision = formulate(estimator.problem), estimator.predict(X[:1])
    loads = X[0] * np.random.default_rng(0).normal(1.02, 0.05, (20, X.shape[1]))
    kernel = RecourseSolver(formulation).solve(decision, loads[None], prices=True, adjustment=True)
    highs, ties = AngleRecourse(formulation), TieBreaker(formulation, decision[0])
    highs.set_decision(decision[0])
    apart = 0
    for load, prices, adjustment in zip(loads, kernel.prices[0], kernel.adjustment[0], strict=True):
        highs.cost(load)
        other = highs.answers()[:2]
        apart = max(apart, np.abs(other[1] - adjustment).max())
        both = ties.settle(load, prices, adjustment, load), ties.settle(load, *other, load)
        for mine, theirs in zip(*both, strict=True):
            assert_allclose(mine, theirs, atol=1e-3)
        lines = ties.line_prices(load, prices, adjustment), ties.line_prices(load, *other)
        assert_allclose(*lines, atol=1e-3)
    assert apart > 1


def test_default_scenarios_are_those_of_score(fitted):
    estimator, X = fitted
    found = skopf.report(estimator, X[0])
    assert found.costs["cost"].sum() == pytest.approx(-estimator.score(X[:1]), rel=1e-9)
    assert found.n_scenarios == 500
    assert_allclose(found.generators[["dispatch", "up", "down"]].T.stack(), estimator.predict(X)[0])
    assert len(repr(found).splitlines()) < 30


def test_pipelines_labels_and_chunks_change_nothing(fitted, monkeypatch):
    estimator, X = fitted
    ids, loads = estimator.problem.grid.bus_ids, 1.03 * X
    expected = skopf.report(estimator, X[:1], scenarios=loads)
    pipeline = make_pipeline(FunctionTransformer(lambda rows: 2 * rows).fit(X), estimator)
    monkeypatch.setattr("skopf.metrics.scenarios._CHUNK_VALUES", 2 * X.shape[1])
    for found in (
        skopf.report(pipeline, X[0] / 2, scenarios=loads[None]),
        skopf.report(
            estimator,
            pd.Series(X[0], ids).iloc[::-1],
            scenarios=pd.DataFrame(loads, columns=ids).iloc[:, ::-1],
        ),
    ):
        for name in ("generators", "costs", "buses", "lines"):
            pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), atol=1e-4)


def test_bad_input(fitted):
    estimator, X = fitted
    with pytest.raises(ValueError, match="forecast must be a single row"):
        skopf.report(estimator, X)
    with pytest.raises(ValueError, match="contains NaN"):
        skopf.report(estimator, X[0] * np.nan)
    with pytest.raises(ValueError, match="for one forecast"):
        skopf.report(estimator, X[0], scenarios=X[:, None])
    with pytest.raises(ValueError, match="n_scenarios"):
        skopf.report(estimator, X[0], n_scenarios=0)
    with pytest.raises(NotFittedError):
        skopf.report(skopf.FixedMarginDispatch(estimator.problem), X[0])
    with pytest.raises(ValueError, match="infeasible"):
        skopf.Report.from_decision(estimator.problem, estimator.predict(X)[0] - 1, X)


def test_a_bus_that_sheds_more_than_its_own_load_is_named():
    grid, loads = radial([900, 900]), [[0, 600, 5], [0, 498, 5]]
    problem = skopf.ReserveScheduling(grid, penalty_price=[1000, 1000, 100])
    found = skopf.Report.from_decision(problem, [500, 0, 0], loads)
    assert found.buses["shortfall"].tolist() == pytest.approx([0, 0, (105 + 3) / 2])
    assert found.shortfall_beyond_load.to_dict() == pytest.approx({3: 100 / 2}, abs=1e-4)
    assert "shed more than their own load, on average: bus 3 by 50.000 MW" in repr(found)


@pytest.mark.parametrize(
    ("changes", "decision"),
    [
        ({}, [500]),
        ({"fixed_load": [0, 0, 7]}, [500]),
        ({"generator_bus": [2], "pmin": -40}, [-40]),
    ],
)
def test_a_bus_may_shed_all_that_it_draws(changes, decision):
    problem = skopf.RiskLimitingDispatch(replace(radial([900, 0]), **changes))
    found = skopf.Report.from_decision(problem, decision, [[0, 30, 5]])
    assert found.buses.loc[3, "shortfall"] >= 5 - 1e-6
    assert found.shortfall_beyond_load.empty and "own load" not in repr(found)


def test_an_interruptible_load_as_a_generator_gives_only_its_own_load():
    grid = radial([900, 900]).with_generators([1, 3], costs=[20, 100], pmax=[500, 5])
    problem = skopf.ReserveScheduling(
        grid, reserve_price=2, deployment_price="cost", penalty_price=1000
    )
    best = skopf.SAASolver(problem).solve([[0, 600, 5]])
    found = skopf.Report.from_decision(problem, best.decision, [[0, 600, 5]])
    assert best.cost == pytest.approx(500 * 20 + 5 * 100 + 100 * 1000)
    assert found.shortfall == pytest.approx(100) and found.shortfall_beyond_load.empty
