"""The validator, on a schedule written by hand that sits on its limits."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import skopf
from skopf.problems.components.ramps import Ramps
from skopf.scheduling.validation import find_violations, validate
from tests.failures import small_grid

GRID = replace(
    small_grid([(1, 2)], [500], [0, 100], (0, 1), [10, 50], 200), pmin=[40, 10], ramp=[60, np.inf]
)
PROBLEM = skopf.ReserveScheduling(GRID, max_reserve={"G2": 20, "G1": 10})
TIMES = pd.date_range("2030-01-13", periods=3, freq="30min")
X = pd.DataFrame(
    {"1": 0, "2": 100, "status_G2": [1, 0, 1], "pmax_G2": [70, 70, 90], "pmin_G2": [30, 30, 10]},
    TIMES,
)
STORE = skopf.Storage(2, power=20, energy=12, efficiency=0.64, initial=4)
OPTIONS = {"storage": [STORE], "initial": {"G1": 80}}
FRAME = pd.DataFrame(
    {
        ("dispatch", "G1"): [100, 115, 100],
        ("dispatch", "G2"): [50, 0, 80],
        ("up", "G1"): [10, 5, 0],
        ("up", "G2"): [20, 0, 10],
        ("down", "G1"): [10, 0, 10],
        ("down", "G2"): [20, 0, 0],
        ("charge", "S1"): [20, 0, 0],
        ("discharge", "S1"): [0, 0, 12.8],
        ("state_of_charge", "S1"): [12, 12, 4],
    },
    TIMES,
    dtype=float,
)


def broken(frame=FRAME, rows=X, **options):
    found = find_violations(PROBLEM, rows, frame, **(OPTIONS | options))
    return {(each.unit, frame.index.get_loc(each.period), each.rule) for each in found}


def moved(quantity, unit, period, amount):
    frame = FRAME.copy()
    frame.loc[TIMES[period], (quantity, unit)] += amount
    return frame


def test_a_schedule_on_its_limits_passes_in_any_order_of_columns():
    assert broken() == broken(FRAME.iloc[:, ::-1]) == broken(FRAME + 1e-7) == set()


RISE, FALL = "the rise is above the ramp", "the fall is above the ramp"
BALANCE = "state of charge is off its energy balance"


@pytest.mark.parametrize(
    ("quantity", "unit", "period", "amount", "rules"),
    [
        ("dispatch", "G2", 0, 1e-3, [(0, "dispatch plus up reserve is above pmax")]),
        ("dispatch", "G2", 0, -1e-3, [(0, "dispatch less down reserve is below pmin")]),
        ("up", "G2", 2, 1, [(2, "dispatch plus up reserve is above pmax")]),
        ("up", "G1", 2, 11, [(2, "up reserve is above max_reserve")]),
        ("down", "G2", 2, 21, [(2, "down reserve is above max_reserve")]),
        ("up", "G1", 2, -1, [(2, "up reserve is negative")]),
        ("down", "G2", 2, -1, [(2, "down reserve is negative")]),
        ("dispatch", "G2", 1, 35, [(1, "dispatch while off")]),
        ("dispatch", "G2", 1, -1, [(1, "dispatch while off")]),
        ("up", "G2", 1, 1, [(1, "up reserve while off")]),
        ("down", "G2", 1, 1, [(1, "down reserve while off")]),
        ("dispatch", "G1", 0, 1e-3, [(0, RISE)]),
        ("dispatch", "G1", 0, -1e-3, [(1, RISE)]),
        ("up", "G1", 1, 1e-3, [(1, RISE), (2, FALL)]),
        ("charge", "S1", 0, 1, [(0, "charge plus discharge is above power"), (0, BALANCE)]),
        ("charge", "S1", 2, 8, [(2, "charge plus discharge is above power"), (2, BALANCE)]),
        ("charge", "S1", 1, -1, [(1, "charge is negative"), (1, BALANCE)]),
        ("discharge", "S1", 1, -1, [(1, "discharge is negative"), (1, BALANCE)]),
        ("state_of_charge", "S1", 1, -1e-3, [(1, BALANCE), (2, BALANCE)]),
        ("state_of_charge", "S1", 2, -1, [(2, BALANCE), (2, "final state of charge is too low")]),
        ("state_of_charge", "S1", 2, 9, [(2, BALANCE), (2, "state of charge is above energy")]),
        (
            *("state_of_charge", "S1", 1, -13),
            [(1, BALANCE), (2, BALANCE), (1, "state of charge is negative")],
        ),
    ],
)
def test_each_change_breaks_its_own_rules(quantity, unit, period, amount, rules):
    assert broken(moved(quantity, unit, period, amount)) == {(unit, *rule) for rule in rules}


def test_ramps_and_the_initial_state_in_all_their_forms():
    for initial in ({"G1": 121}, [121, np.nan], 121, pd.Series({"G2": 0, "G1": 121})):
        assert broken(initial=initial) == {("G1", 0, FALL)}
    for ramp in (59, [59, 0], {"G1": 59}, pd.Series([59, 0])):
        assert broken(initial=None, ramp=ramp) == {("G1", 1, RISE), ("G1", 2, FALL)}


def test_only_a_unit_with_a_status_and_a_minimum_was_off_at_zero():
    assert broken(ramp=60, initial={"G2": 0}) == set()
    assert broken(ramp=60, initial={"G2": 1}) == {("G2", 0, RISE)}
    assert broken(rows=X.assign(pmin_G2=0), ramp=60, initial={"G2": 0}) == {("G2", 0, RISE)}
    assert broken(initial={"G1": 0}) == {("G1", 0, RISE)}


def test_without_conditions_the_limits_are_the_grids_and_periods_are_hours():
    frame = moved("dispatch", "G1", 1, 25)[["dispatch", "up", "down"]]
    assert broken(frame.reset_index(drop=True), np.ones((3, 2)), storage=None) == {
        ("G2", 1, "dispatch less down reserve is below pmin")
    }


def test_a_store_starts_half_full_by_default():
    store = skopf.Storage(2, power=20, energy=12, efficiency=0.64)
    final = "final state of charge is too low"
    assert broken(storage=store) == {("S1", 0, BALANCE), ("S1", 2, final)}


def test_the_error_lists_every_violation():
    with pytest.raises(ValueError) as caught:
        validate(PROBLEM, X, moved("up", "G1", 1, 2), **OPTIONS)
    assert str(caught.value).splitlines() == [
        "The schedule breaks 2 limit(s):",
        "  G1 in period 2030-01-13 00:30:00: the rise is above the ramp (32 against 30)",
        "  G1 in period 2030-01-13 01:00:00: the fall is above the ramp (32 against 30)",
    ]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME.drop(columns=[("up", "G2")]), "no column ('up', 'G2')"),
        (FRAME.join(FRAME[["charge"]].rename(columns={"S1": "S2"})), "column ('charge', 'S2')"),
        (FRAME["dispatch"], "one column for each (quantity, unit)"),
        (FRAME[:2], "one row for each period"),
        (FRAME.reset_index(drop=True), "one row for each period"),
        (moved("up", "G1", 1, np.nan), "The up of G1 in period 2030-01-13 00:30:00 is nan"),
    ],
)
def test_a_table_that_does_not_fit(frame, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        validate(PROBLEM, X, frame, **OPTIONS)


def test_a_model_that_forgets_its_ramps_fails_any_test_that_schedules(monkeypatch):
    monkeypatch.setattr(Ramps, "add_to", lambda *_: None)
    model = skopf.FixedMarginDispatch(PROBLEM).fit([GRID.load])
    with pytest.raises(AssertionError, match="G1 in period 0: the rise is above the ramp"):
        skopf.schedule(model, [[0, 150]], initial={"G1": 40})
