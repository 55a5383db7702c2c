"""The validator's rules of commitment, on a schedule written by hand that sits on all of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import skopf
from skopf.scheduling.validation import Before, find_violations, validate
from tests.failures import small_grid

GRID = replace(small_grid([(1, 2)], [500], [0, 100], (0, 1), [10, 50], 200), pmin=[40, 10], ramp=20)
PROBLEM = skopf.ReserveScheduling(GRID)
TIMES = pd.date_range("2030-01-13", periods=6, freq="30min")
X = pd.DataFrame({"1": 0, "2": 100, "status_G2": [np.nan, 0, np.nan, 1, np.nan, np.nan]}, TIMES)
FRAME = pd.DataFrame(
    {
        ("dispatch", "G1"): 100,
        ("dispatch", "G2"): [35, 0, 0, 25, 35, 0],
        ("up", "G1"): 0,
        ("up", "G2"): [5, 0, 0, 5, 0, 0],
        ("down", "G1"): 0,
        ("down", "G2"): 0,
        ("status", "G1"): 1,
        ("status", "G2"): [1, 0, 0, 1, 1, 0],
    },
    TIMES,
    dtype=float,
)
RULES = {
    "min_up": 1,
    "min_down": 1,
    "startup_ramp": 30,
    "shutdown_ramp": 40,
    "must_run": ["G1"],
    "initial": {"G2": 0.5},
}
UP, DOWN = "it stops within min_up", "it starts within min_down"
START, STOP = "it starts above startup_ramp", "it stops from above shutdown_ramp"
RISE, FALL = "the rise is above the ramp", "the fall is above the ramp"


def commitment(**changes):
    return skopf.Commitment(**(RULES | changes))


def broken(frame=FRAME, rows=X, before=None, **changes):
    options = {"initial": before, "commitment": commitment(**changes)}
    found = find_violations(PROBLEM, rows.loc[frame.index], frame, **options)
    return {(each.unit, TIMES.get_loc(each.period), each.rule) for each in found}


def with_cell(quantity, period, value):
    frame = FRAME.copy()
    frame.loc[TIMES[period], (quantity, "G2")] = value
    return frame


def of_g2(*rules):
    return {("G2", *rule) for rule in rules}


def test_a_schedule_on_its_limits_passes_though_starts_and_stops_outrun_the_ramp():
    assert broken() == broken(before={"G2": 30}) == broken(FRAME + 1e-7) == set()


@pytest.mark.parametrize(
    ("changes", "rules"),
    [
        ({"min_up": 1.01}, [(1, UP), (5, UP)]),
        ({"min_up": {"G1": 99}}, []),
        ({"initial": {"G2": 0.49}}, [(1, UP)]),
        ({"min_down": [0, 1.01]}, [(3, DOWN)]),  # The horizon's end cuts the last stop short.
        ({"startup_ramp": pd.Series({"G2": 29.9})}, [(3, START)]),
        ({"shutdown_ramp": 39.9}, [(1, STOP)]),
        ({"shutdown_ramp": 34.9}, [(1, STOP), (5, STOP)]),
        ({"initial": {"G2": -1}}, [(0, START), (1, UP)]),
        ({"initial": {"G2": -0.9}}, [(0, DOWN), (0, START), (1, UP)]),
        ({"initial": {"G2": -np.inf}}, [(0, START), (1, UP)]),
        ({"initial": None, "min_up": 99}, [(5, UP)]),
        ({"initial": [np.nan, np.inf], "min_up": 99}, [(5, UP)]),
    ],
)
def test_each_tighter_rule_is_broken_where_it_binds(changes, rules):
    assert broken(**changes) == of_g2(*rules)


@pytest.mark.parametrize(
    "must_run",
    ["G2", {"G2"}, pd.Series(["G2"]), [False, True], {"G2": True}, pd.Series({"G2": True}), True],
)
def test_must_run_in_all_its_forms(must_run):
    assert broken(must_run=must_run) == of_g2(*((t, "off though it must run") for t in (1, 2, 5)))


@pytest.mark.parametrize(
    ("quantity", "period", "value", "rules"),
    [
        ("dispatch", 2, 10, [(2, "dispatch while off")]),
        ("up", 2, 1, [(2, "up reserve while off")]),
        ("down", 5, 1, [(5, "down reserve while off")]),
        ("down", 0, 26, [(0, "dispatch less down reserve is below pmin")]),
        ("up", 3, 6, [(3, START)]),
        ("up", 0, 6, [(1, STOP)]),
        ("up", 4, 1, [(4, RISE)]),
        ("dispatch", 4, 19, [(4, FALL)]),
        ("status", 4, 0.9, [(4, "status is neither 0 nor 1")]),
        ("status", 4, 2, [(4, "status is neither 0 nor 1")]),
        ("status", 5, 1, [(5, "dispatch less down reserve is below pmin"), (5, FALL)]),
    ],
)
def test_each_change_breaks_its_own_rules(quantity, period, value, rules):
    assert broken(with_cell(quantity, period, value)) == of_g2(*rules)


def test_only_the_cells_that_are_filled_fix_a_status():
    rows = X.assign(status_G2=[0, np.nan, 1, np.nan, 1, 0])
    assert broken(rows=rows) == of_g2(*((t, "status is not that of its column") for t in (0, 2)))


def test_the_dispatch_before_binds_only_a_unit_that_was_on():
    assert broken(before={"G2": 29}) == broken(before={"G2": 0}) == of_g2((0, RISE))
    assert broken(before={"G2": 29}, initial=None) == of_g2((0, RISE))
    assert broken(before={"G2": 0}, initial=None) == set()
    assert broken(before={"G2": 0}, initial=-5, min_up=0, startup_ramp=100) == set()

    assert broken(FRAME[1:], before={"G2": 41}, initial={"G2": 1}) == of_g2((1, STOP))
    assert broken(FRAME[1:], initial={"G2": 1}) == set()
    assert broken(FRAME[1:], before={"G2": 41}, initial=None) == set()


@pytest.mark.parametrize(
    "changes",
    [{}, {"min_up": 1.01}, {"min_down": 1.01}, {"startup_ramp": 29}, {"shutdown_ramp": 39}],
)
def test_a_chain_of_schedules_breaks_what_the_whole_one_does(changes):
    frame = with_cell("up", 4, 1)
    whole = broken(frame, **changes)
    for length in (1, 2, 3):
        before, found = None, set()
        for first in range(0, 6, length):
            part = frame[first : first + length]
            found |= broken(part, before=before, **changes)
            before = Before(X.loc[part.index], part, before, commitment(**changes))
        assert found == whole


def test_a_schedule_without_commitment_hands_on_its_status_columns():
    plain = FRAME[:3].drop(columns="status", level=0)
    before = Before(X[:3].assign(status_G2=[1, 0, 0]), plain)
    assert broken(FRAME[3:], before=before) == set()
    assert broken(FRAME[3:], before=before, min_down=1.01) == of_g2((3, DOWN))
    never_on = Before(X[1:3].assign(status_G2=0), plain[1:])
    assert broken(FRAME[3:], before=never_on, min_down=99) == set()


def test_the_error_names_the_unit_the_period_and_the_hours():
    with pytest.raises(ValueError) as caught:
        validate(PROBLEM, X, FRAME, commitment=commitment(min_down=3))
    assert str(caught.value).splitlines()[1:] == [
        "  G2 in period 2030-01-13 01:30:00: it starts within min_down (1 against 3)"
    ]
    with pytest.raises(ValueError, match=r"no column \('status', 'G1'\)"):
        validate(PROBLEM, X, FRAME.drop(columns="status", level=0), commitment=commitment())
