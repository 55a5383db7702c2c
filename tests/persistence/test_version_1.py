"""The files in ``data`` were written once. Never write them again: users hold files like them."""

import json
from pathlib import Path

import numpy as np
import pytest

import skopf
from tests.persistence.models import KINDS, answers, assert_close

DATA = Path(__file__).with_name("data")


@pytest.mark.parametrize("kind", KINDS)
def test_a_version_1_file_still_gives_its_answers(kind):
    expected = json.loads((DATA / "v1_expected.json").read_text())
    model = skopf.load(DATA / f"v1_{kind}.skopf")
    found = answers(model, np.array(expected["X"]), np.array(expected["y"]))
    assert_close(found, expected[kind], model)
