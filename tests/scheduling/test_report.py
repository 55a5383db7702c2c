"""The report on a schedule: by hand on two buses, and against what must add up on random days."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skopf
from tests.failures import failing_problem, small_grid
from tests.grids import ANY_PRICES, one_bus, random_loads
from tests.scheduling.committed_days import EXPECTED, close, random_day

pytestmark = [ANY_PRICES, pytest.mark.filterwarnings(f"ignore:{EXPECTED}")]


def binding(report, kind):
    rows = report.limits[report.limits["kind"] == kind]
    return set(zip(rows.index, rows["name"], rows["limit"], strict=True))


def test_a_peaker_behind_a_full_line_by_hand():
    """G2 starts for the second period, in which the load is 110 or 150 MW. The line takes 100."""
    grid = replace(small_grid([(1, 2)], [100], [0, 100], (0, 1), [10, 50], 200), pmin=[0, 5])
    problem = skopf.ReserveScheduling(
        grid, reserve_price=1, deployment_price="cost", penalty_price=1000
    )
    X = pd.DataFrame({1: 0, 2: [60, 130]}, pd.date_range("2030-01-13", periods=2, freq="30min"))
    loads = np.array([[[0, 60], [0, 60]], [[0, 110], [0, 150]]])
    units = skopf.Commitment(startup_cost=300, initial={"G1": 5, "G2": -5})
    model = skopf.SAASolver(problem).fit(X)
    day = skopf.schedule(model, X, scenarios=loads, commitment=units, tol=0)
    assert_allclose(day.prices, [[10, 10], [10, 50]], atol=1e-5)

    report = day.report()
    assert report.cost == close(day.cost) == (600 + 1000 + 50 * 30 + 40) / 2 + 300
    columns = ["energy", "starts", "reserve_cost", "cost", "revenue", "make_whole"]
    expected = [[80, 0, 0, 800, 800, 0], [15, 1, 20, 1070, 750, 320]]
    assert_allclose(report.generators[columns], expected, atol=1e-4)
    assert_allclose(report.periods[["load", "price"]], [[60, 10], [130, 50]], atol=1e-5)
    (line,) = report.limits.query("kind == 'line'").itertuples()
    assert line == (X.index[1], "line", "1-2", "rating", close(1), close(40))
    text = " ".join(repr(pickle.loads(pickle.dumps(report))).split())
    assert "Total cost: 1,870.00 $ dispatch 1,550.00" in text
    assert "make_whole G2 15.00 1 1,070.00 750.00 320.00 Lines that bind: 1" in text

    actual = day.report([[0, 60], [0, 160]])  # G2 is deployed to the top of its band.
    assert_allclose(actual.generators.loc["G2", columns], [25, 1, 20, 1570, 1250, 320], atol=1e-4)
    assert_allclose(actual.periods[["deployed", "unserved"]].iloc[1], [20, 10], atol=1e-5)
    assert actual.costs["shortfall"].tolist() == close([0, 5000])


def check_accounts(day, report, y=None):
    mw, hours, costs = report.periods, day.period_hours, report.costs.sum()
    assert report.cost == close(day.cost if y is None else -day.score(y)) == close(mw["cost"].sum())
    supply = mw.eval("dispatch + deployed - lost + renewables - curtailment + storage")
    assert_allclose(supply, mw.eval("load + link_losses - unserved + spilled"), atol=1e-5)
    others = ["storage", "links", "renewables", "shortfall", "surplus", "risk premium"]
    assert report.generators["cost"].sum() == close(costs.drop(others).sum())
    assert report.renewables["cost"].sum() == close(costs["renewables"])
    assert report.renewables["curtailed"].sum() == close(hours * mw["curtailment"].sum())
    if y is not None:
        assert hours * mw["unserved"].sum() == close(-day.score(y, metric="shortfall"))
    assert str(report).startswith("Report on")


@pytest.mark.parametrize("seed", [1, 4, 9, 13])
def test_the_parts_add_up_on_committed_days(seed):
    given = random_day(seed)
    day = given.schedule(skopf.FixedMarginDispatch(given.problem, margin=0.1))
    report = day.report()
    check_accounts(day, report)
    check_accounts(day, day.report(y := given.scenarios[::-1]), y)
    changes = given.cost_of_changes(day.status)
    assert report.generators["start_stop_cost"].sum() == close(changes)


@pytest.mark.parametrize(
    ("seed", "traits", "commitment"),
    [(1, "outages risk secure", None), (2, "outages linear", skopf.Commitment(must_run="G1"))],
)
def test_the_parts_add_up_on_the_exact_solvers_own_scenarios(seed, traits, commitment):
    problem = failing_problem(seed, traits, 4)
    X = random_loads(problem.grid, (2,), seed)
    model = skopf.SAASolver(problem, n_scenarios=40).fit(X)
    day = skopf.schedule(model, X, commitment=commitment)
    check_accounts(day, day.report())
    assert day.cost != close(-day.score())


def test_a_unit_that_fails_delivers_costs_and_earns_nothing():
    grid = small_grid([(1, 2)], [500], [0, 100], (0, 1), [10, 50], 200)
    problem = skopf.ReserveScheduling(
        grid, reserve_price=1, deployment_price="cost", outages=skopf.Outages({"G1": 0.1})
    )
    X = [grid.load]
    report = skopf.schedule(skopf.SAASolver(problem).fit(X), X, scenarios=[X]).report()
    assert_allclose(report.generators[["energy", "energy_cost"]], [[90, 900], [10, 500]], atol=1e-4)
    assert_allclose(report.periods[["lost", "deployed"]], [[10, 10]], atol=1e-5)


def test_limits_after_secured_outages_bind_at_an_exactly_known_load():
    """After the loss of either side of the triangle, 1-3 carries all 60 MW that G1 gives."""
    grid = small_grid([(1, 2), (2, 3), (1, 3)], [90, 90, 60], [0, 0, 100], (0, 2), [10, 50])
    problem = skopf.RiskLimitingDispatch(grid.with_security("all"))
    X = [grid.load]
    day = skopf.schedule(skopf.SAASolver(problem).fit(X), X, scenarios=[X])
    lines = day.report().limits.query("kind == 'line'").set_index("name")
    assert lines["probability"].to_dict() == {"1-3 after 1-2 trips": 1, "1-3 after 2-3 trips": 1}
    assert lines["shadow_price"].sum() == close(40)


def test_limits_after_the_loss_of_any_unit_share_a_row():
    grid = small_grid([(1, 2)], [60], [0, 100], (0, 1, 1), [10, 50, 55], [200, 20, 20])
    outages = skopf.Outages({"G2": 0.01, "G3": 0.02})
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=500, outages=outages)
    X = [grid.load]
    day = skopf.schedule(skopf.SAASolver(problem).fit(X), X, scenarios=[X])
    lines = day.report().limits.query("kind == 'line'").set_index("name")
    assert lines["probability"].to_dict() == close({"1-2": 0.97, "1-2 after a unit trips": 0.03})


def test_each_limit_of_a_unit_a_store_and_a_link_is_named_in_its_own_period():
    grid = replace(small_grid([(1, 2)], [500], [0, 100], (0, 1), [10, 50], 200), pmin=[0, 10])
    model = skopf.FixedMarginDispatch(skopf.ReserveScheduling(grid, max_reserve=25))
    columns = {
        "dispatch_G1": [100, 130, 175, 130],
        "up_G1": [0, 0, 25, 0],
        "down_G1": 0,
        "dispatch_G2": [0, 40, 10, 0],
        "up_G2": [0, 0, 5, 0],
        "down_G2": 0,
        "status_G1": 1,
        "status_G2": [0, 1, 1, 0],
        "charge_S1": [10, 0, 0, 5],
        "discharge_S1": [0, 9, 6, 0],
        "state_of_charge_S1": [15, 6, 0, 5],
        "flow_L1": [7, 0, -3, 1],
        "loss_L1": 0,
    }
    units = {"min_up": 2, "min_down": 1.5, "startup_ramp": 40, "shutdown_ramp": 15}
    day = skopf.Schedule.from_frame(
        model.fit(X := [grid.load] * 4),
        X,
        pd.DataFrame(columns),
        ramp={"G1": 70, "G2": 40},
        storage=skopf.Storage(2, power=10, energy=15, efficiency=1, initial=5),
        links=skopf.Link(1, 2, power=7, reverse_power=3),
        commitment=skopf.Commitment(**units, initial={"G2": -1}),
    )
    report = day.report(X)
    assert binding(report, "generator") == {
        *((2, "G1", limit) for limit in ("ramp", "pmax", "max_reserve")),
        (3, "G1", "ramp_down"),
        (0, "G2", "min_down"),
        (1, "G2", "startup_ramp"),
        *((2, "G2", limit) for limit in ("pmin", "min_up", "shutdown_ramp")),
    }
    stored = {(0, "S1", "power"), (0, "S1", "full"), (2, "S1", "empty"), (3, "S1", "final")}
    assert binding(report, "storage") == stored
    assert binding(report, "link") == {(0, "L1", "power"), (2, "L1", "reverse_power")}
    check_accounts(day, report, X)


def test_a_grid_of_one_bus_where_nothing_binds():
    grid = one_bus()
    model = skopf.FixedMarginDispatch(skopf.RiskLimitingDispatch(grid)).fit(X := [grid.load])
    day = skopf.schedule(model, X)
    assert day.flows.shape == (1, 0) and day.report().limits.empty
    check_accounts(day, day.report())
