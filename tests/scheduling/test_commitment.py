"""Unit commitment, against a plain MILP."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import skopf
from skopf.exceptions import GapWarning
from skopf.grid.costs import Costs
from skopf.solvers.lp.mixed_integer import Branching
from tests.grids import one_bus
from tests.scheduling.committed_days import EXPECTED, close, compare, random_day
from tests.scheduling.plain_commitment import PlainCommitment

pytestmark = pytest.mark.filterwarnings(f"ignore:{EXPECTED}")


@cache
def solved(seed):
    """A day, its optimum, and the exact schedule, which has been found equal to it."""
    day = random_day(seed)
    return day, *compare(day)


def changes_the_optimum(day, optimum):
    return abs(PlainCommitment(day).solve() / optimum - 1) > 1e-4


def on_grid(day, **changes):
    grid = replace(day.problem.grid, **changes)
    problem = type(day.problem)(**day.problem.get_params(deep=False) | {"grid": grid})
    return replace(day, problem=problem)


def no_constant_costs(day):
    quadratic, slopes, intercepts = day.problem.grid.costs.arrays
    return on_grid(day, costs=Costs(quadratic, slopes, intercepts - intercepts.max(1)[:, None]))


def times_rounded_down(day):
    times = {name: getattr(day, name) // day.hours * day.hours for name in ("min_up", "min_down")}
    return replace(day, **times)


def no_cells(day, value):
    columns = day.X.filter(like="status_").columns
    return replace(day, X=day.X.replace(dict.fromkeys(columns, value), np.nan))


def swapped(day, name, where, value):
    return replace(day, **{name: np.where(where, value, getattr(day, name))})


# Each rule, a day on which it binds, and that day without it.
BINDING = {
    "pmin": (6, lambda day: on_grid(day, pmin=day.problem.grid.pmin.clip(max=0))),
    "constant costs": (0, no_constant_costs),
    "min_up": (34, lambda day: day.with_all(min_up=0)),
    "min_down": (10, lambda day: day.with_all(min_down=0)),
    "rounding up": (33, times_rounded_down),
    "hours off before": (10, lambda day: swapped(day, "initial", day.initial < 0, -np.inf)),
    "a known state": (1, lambda day: swapped(day, "initial", np.isinf(day.initial), np.nan)),
    "startup_cost": (0, lambda day: replace(day, startup_cost=[[(0, 0)]] * len(day.ramp))),
    "cold starts": (0, lambda day: replace(day, startup_cost=[x[:1] for x in day.startup_cost])),
    "warm starts": (30, lambda day: replace(day, startup_cost=[x[-1:] for x in day.startup_cost])),
    "shutdown_cost": (0, lambda day: day.with_all(shutdown_cost=0)),
    "startup_ramp": (1, lambda day: day.with_all(startup_ramp=np.inf)),
    "shutdown_ramp": (0, lambda day: day.with_all(shutdown_ramp=np.inf)),
    "ramp": (0, lambda day: day.with_all(ramp=np.inf)),
    "ramp_down": (1, lambda day: day.with_all(ramp_down=np.inf)),
    "ramps from before": (37, lambda day: swapped(day, "band", day.shutdown_ramp > 999, np.nan)),
    "must_run": (33, lambda day: replace(day, must_run=[])),
    "cells of 0": (6, lambda day: no_cells(day, 0)),
    "cells of 1": (32, lambda day: no_cells(day, 1)),
}


@pytest.mark.parametrize("rule", BINDING)
def test_each_rule_binds_on_a_day_that_equals_the_plain_milp(rule):
    seed, without = BINDING[rule]
    day, optimum, _ = solved(seed)
    assert changes_the_optimum(without(day), optimum)


@pytest.mark.parametrize("rules", [{"min_up": 99}, {"shutdown_ramp": 20}])
def test_what_was_before_the_first_period_keeps_a_unit_on(rules):
    loose = {"min_up": 0, "shutdown_ramp": np.inf, "ramp": np.inf, "ramp_down": np.inf}
    day = random_day(14).with_all(**loose | rules, initial=0.25, band=21)
    forgotten = day.with_all(initial=np.inf, band=np.nan)
    assert changes_the_optimum(forgotten, compare(day)[0])


# Between them, and with the days above, these have every feature that `random_day` draws.
@pytest.mark.parametrize("seed", [3, 18, 25, 26])
def test_random_days(seed):
    day, _, exact = solved(seed)
    assert exact.status.to_numpy().tolist() == exact.to_frame()["status"].to_numpy().tolist()
    assert exact.gap < 1e-6 and exact.period_hours == day.hours


def test_many_scenarios():
    assert compare(random_day(16, n_scenarios=45)[:3])[1] is not None


@pytest.mark.parametrize("seed", [1, 2])
def test_quadratic_costs_against_every_table_of_statuses(seed):
    day = random_day(seed, quadratic=True)
    optimum, exact = PlainCommitment(day, whole=False).enumerate(), day.schedule()
    assert exact.lower_bound <= optimum * (1 + 1e-6)
    assert optimum * (1 - 1e-6) <= exact.cost <= optimum * (1 + 2e-4)


@pytest.mark.parametrize("seed", [1, 3])
@pytest.mark.parametrize("stop", [{"tol": 0.2}, {"tol": None}, {"time_limit": 0}])
def test_an_early_stop_has_a_true_bound_and_a_true_cost(seed, stop):
    day, optimum, _ = solved(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GapWarning)
        rough = day.schedule(**stop)
    assert rough.lower_bound <= optimum * (1 + 1e-7) and optimum * (1 - 1e-7) <= rough.cost
    assert rough.cost == close(-rough.score(day.scenarios))
    if "tol" in stop:
        assert rough.gap <= (stop["tol"] or 0.01)
    warned = any(each.category is GapWarning for each in caught)
    assert warned == ("time_limit" in stop and rough.gap > 1e-6)


def cost_through_conditions(day, committed):
    """Of the best bands for these statuses, without commitment, and of its starts and stops."""
    model = skopf.SAASolver(day.problem, n_jobs=1).fit(committed.conditions)
    options = {name: getattr(day, name) for name in ("ramp", "ramp_down", "storage", "links")}
    again = skopf.schedule(model, committed.conditions, scenarios=day.scenarios, **options)
    assert again.status.equals(committed.status)
    return again.cost + day.cost_of_changes(committed.status)


@pytest.mark.parametrize("seed", [3, 10])
def test_the_cost_is_that_of_its_conditions_and_of_its_starts_and_stops(seed):
    day = random_day(seed).with_all(startup_ramp=np.inf, shutdown_ramp=np.inf, band=np.nan)
    exact = day.schedule()
    assert day.cost_of_changes(exact.status) > 0
    assert exact.cost == close(cost_through_conditions(day, exact))


def after(day, before):
    """The day that starts where a schedule ends, with that state worked out by hand."""
    last, hours = before.to_frame().iloc[-1], day.hours_in_status(before.status)[-1]
    dispatch, up, down = (np.asarray(last.get(name, 0)) for name in ("dispatch", "up", "down"))
    stores = [
        skopf.Storage(**x.get_params() | {"initial": charge, "final": x.energy / 2})
        for x, charge in zip(day.storage, last.get("state_of_charge", ()), strict=True)
    ]
    band = np.array([dispatch - down, dispatch + up])
    return replace(day[len(before.status) :], initial=hours, band=band, storage=stores)


def check_chain(day, length):
    before, rest = day[:length].schedule(), day
    while len((rest := after(rest, before)).X):
        optimum = PlainCommitment(rest[:length]).solve()
        # The arguments are the first day's, whose initial state the schedule must replace.
        part = replace(day, X=rest.X, scenarios=rest.scenarios)
        if np.isinf(optimum):
            with pytest.raises(ValueError, match=r"generator G\d"):
                part[:length].schedule(initial=before)
            return
        before = part[:length].schedule(initial=before)
        assert before.cost == close(optimum)


@pytest.mark.parametrize(("seed", "length"), [(1, 2), (10, 2)])
def test_a_chain_of_days_hands_on_hours_bands_and_charge(seed, length):
    check_chain(random_day(seed), length)


@pytest.mark.parametrize("seed", range(6))
def test_tight_rules_are_refused_just_where_the_plain_milp_has_no_schedule(seed):
    _, exact = compare(random_day(seed, n_scenarios=1, tight=True))
    assert (exact is None) == (seed in (1, 2))


def check_fixed_margins(day, margins):
    baseline = skopf.FixedMarginDispatch(day.problem, margin=margins[0], down_margin=margins[1])
    plain = PlainCommitment(day, margins)
    assert plain.solve(day.schedule(baseline).to_frame()) == close(plain.solve())


@pytest.mark.parametrize(("seed", "margins"), [(0, (0.1, 0)), (1, (0, 0)), (5, (0.2, 0.1))])
def test_fixed_margins_equal_a_plain_milp(seed, margins):
    check_fixed_margins(random_day(seed), margins)


def test_with_no_margin_it_is_the_deterministic_optimum():
    day, optimum, _ = solved(7)
    assert day.scenarios.shape[1] == 1
    held_nothing = type(day.problem)(**day.problem.get_params(deep=False) | {"max_reserve": 0})
    assert day.schedule(skopf.FixedMarginDispatch(held_nothing)).cost == close(optimum)


def check_baselines(day, optimum):
    for baseline in (
        skopf.QuantileMarginDispatch(day.problem),
        skopf.FixedMarginDispatch(day.problem, margin=0.1),
    ):
        usual = day.schedule(baseline, tol=None)
        assert usual.lower_bound is None and 0 <= usual.gap <= 0.01
        assert usual.cost == close(-usual.score(day.scenarios)) and usual.cost > optimum - 1e-4
        if not (day.storage or day.links):  # The plain model would choose their MW anew.
            assert usual.cost == close(PlainCommitment(day).solve(usual.to_frame()))


@pytest.mark.parametrize("seed", [1, 26])
def test_a_baseline_keeps_the_rules_and_pays_no_less_than_the_optimum(seed):
    check_baselines(*solved(seed)[:2])


@pytest.mark.parametrize("seed", [0, 6, 9, 10, 25, 34, 95])
def test_the_mean_load_of_a_congested_grid_changes_no_optimum(seed, monkeypatch):
    monkeypatch.setattr("skopf.solvers.commitment.sampled._CONGESTED", 0)
    compare(random_day(seed))


@pytest.fixture
def no_highs_branching(monkeypatch):
    """Leave the proof to the dives and the tree."""
    nothing = Branching(None, -np.inf)
    monkeypatch.setattr("skopf.solvers.commitment.search.solve_whole", lambda *_, **__: nothing)


@pytest.mark.filterwarnings("ignore::skopf.exceptions.GapWarning")
@pytest.mark.parametrize("seed", [1, 6, 7, 10, 33, 34])
def test_the_tree_alone_never_passes_the_optimum(seed, no_highs_branching):
    day = random_day(seed)  # Not from `solved`, whose cache must not be filled without branching.
    found, optimum = day.schedule(tol=1e-3), PlainCommitment(day).solve()
    assert found.lower_bound - 1e-6 * abs(optimum) <= optimum <= found.cost + 1e-6 * abs(optimum)
    assert found.gap <= 0.01


@pytest.mark.parametrize(
    "baseline", [None, skopf.FixedMarginDispatch, skopf.QuantileMarginDispatch]
)
def test_the_tree_proves_how_many_of_many_like_units_must_run(baseline, no_highs_branching):
    """The relaxation runs 2.5 of 30 units. No bound on one unit's status would change that."""
    gencost = [[2, 0, 0, 2, 10, 1000]] * 30
    grid = replace(one_bus().with_generators([1] * 30, costs=gencost, pmin=40, pmax=100), load=250)
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=500, surplus_price=500)
    X, known = np.full((3, 1), 250.0), skopf.GaussianErrors(0)
    model = (baseline or skopf.SAASolver)(problem, uncertainty=known).fit(X)
    day = skopf.schedule(model, X, commitment=skopf.Commitment(), tol=1e-4)
    assert day.status.sum(axis=1).tolist() == [3, 3, 3]
    assert day.cost == close(3 * (3 * 1000 + 250 * 10)) and day.gap <= 1e-4
