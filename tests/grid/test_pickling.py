"""Whatever is sent to a worker arrives the same."""

import pickle
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import skopf
from skopf.inputs.condition_columns import read_conditions
from skopf.problems import formulate

DERIVED = ("emergency_min", "emergency_max", "emergency_factor", "energy_price")


def secure_case():
    grid = skopf.load_grid("case5_pjm")
    grid = replace(grid, ratings=grid.ratings * [1, 1.3, 1]).with_security(rating="B")
    return formulate(skopf.ReserveScheduling(grid))


def under(case, rows):
    table = {"rating_4-5": [150, 90], "status_G1": [0, 1], "price_G2": [9, 21], "pmax_G3": [50, 80]}
    return case.under(read_conditions(pd.DataFrame(table), case.grid)[rows])


CHANGES = {
    "one row": lambda case: under(case, 0),
    "rows": lambda case: under(case, slice(None)),
    "a row taken": lambda case: under(case, slice(None)).take(1),
    "open branch": lambda case: under(case, 0).after_outage(case.grid.network.without(2)),
    "drawn in": lambda case: replace(case, grid=case.grid.limits.drawn_in(np.full(6, 500.0))),
    "normal limits": lambda case: replace(case, grid=case.grid.variant(flow_max=np.ones(6))),
}


def assert_same(grid, other):
    for name in (*(field.name for field in fields(grid)), *DERIVED):
        if name != "costs":
            assert_array_equal(getattr(grid, name), getattr(other, name), err_msg=name)
    assert grid.costs == other.costs
    assert_array_equal(grid.network.flows(np.eye(5)), other.network.flows(np.eye(5)))
    assert_array_equal(grid.contingencies.outages, other.contingencies.outages)


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize("protocol", [4, 5])
def test_a_variant_is_the_same_whether_it_is_made_before_or_after_sending(change, protocol):
    case = secure_case()
    made = change(case)
    made.grid.network.idle_flows  # noqa: B018 (a factorisation cannot be pickled)
    sent, sent_case = pickle.loads(pickle.dumps((made, case), protocol))
    assert_same(sent.grid, made.grid)
    assert_same(change(sent_case).grid, made.grid)
    assert not sent.grid.from_bus.flags.writeable  # Or the kernel would be compiled again.


def test_a_new_rating_keeps_its_emergency_rating():
    grid = pickle.loads(pickle.dumps(under(secure_case(), 0))).grid
    assert grid.emergency_max[grid.branch_names.index("4-5")] == pytest.approx(1.3 * 150)
