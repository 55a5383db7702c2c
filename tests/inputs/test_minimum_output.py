from dataclasses import replace

import pandas as pd
import pytest

import skopf
from skopf.exceptions import DataWarning
from tests.failures import small_grid

GRID = replace(small_grid([(1, 2)], [500], [0, 140], (0, 1), [20, 50]), pmin=[70, 50])
NORMAL, LOW = [[0, 140], [0, 120]], [[0, 140], [0, 100], [0, 110]]


def baseline(grid=GRID):
    return skopf.FixedMarginDispatch(skopf.RiskLimitingDispatch(grid), margin=0.0)


def test_fit_predict_and_schedule_say_so():
    fitted = baseline().fit(NORMAL)
    for call in (baseline().fit, fitted.predict, lambda X: skopf.schedule(fitted, X)):
        with pytest.warns(DataWarning, match="2 of 3 rows: in row 1, 120 MW for a load of 100 MW"):
            call(LOW)


def test_a_negative_net_load():
    with pytest.warns(DataWarning, match="120 MW for a load of -10 MW"):
        baseline().fit([[0, 140], [0, -10]])


def test_what_takes_up_the_minimum_outputs():
    table = pd.DataFrame(LOW, columns=[1, 2])
    baseline().fit(table.assign(status_G2=[1, 0, 0]))
    baseline().fit(table.assign(pmin_G1=50))
    baseline(replace(GRID, fixed_load=[20, 0])).fit(LOW)
    baseline(replace(GRID, pmin=0)).fit([[0, 140], [0, -10]])
    day = skopf.schedule(baseline().fit(NORMAL), LOW, storage=skopf.Storage(2, power=20, energy=99))
    assert day.to_frame()["dispatch"].sum(axis=1).min() == pytest.approx(120)
    with pytest.warns(DataWarning, match="in row 1, 130 MW for a load of 120 MW"):
        baseline().fit(pd.DataFrame(NORMAL, columns=[1, 2]).assign(pmin_G1=80))
