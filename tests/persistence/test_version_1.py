"""The files in ``data`` were written once. Never write them again: users hold files like them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import skopf
from tests.grids import ANY_PRICES
from tests.persistence.models import KINDS, answers, assert_close, history

# Their curved costs load with the average as the deployment price, which warns.
pytestmark = ANY_PRICES

DATA = Path(__file__).with_name("data")


@pytest.mark.parametrize("kind", KINDS)
def test_a_version_1_file_still_gives_its_answers(kind):
    expected = json.loads((DATA / "v1_expected.json").read_text())
    model = skopf.load(DATA / f"v1_{kind}.skopf")
    found = answers(model, np.array(expected["X"]), np.array(expected["y"]))
    assert_close(found, expected[kind], model)


def test_a_warm_start_takes_the_same_case_with_the_ramps_that_format_1_lacks():
    X = history()[0]
    plain, ramped = (skopf.load(DATA / "v1_anchored.skopf") for _ in range(2))
    grid = plain.problem.grid
    ramped.set_params(problem__grid=replace(grid, ramp=30))
    for model in (plain, ramped):
        model.set_params(warm_start=True, tol=None).fit(X)
    np.testing.assert_array_equal(ramped.predict(X), plain.predict(X))
    for model, other in ((ramped, replace(grid, ramp=20)), (plain, grid.with_line_limits(70))):
        with pytest.raises(ValueError, match="warm_start needs the grid"):
            model.set_params(problem__grid=other).fit(X)
