"""The ``v2_*`` files were written once. Never write them again: users hold files like them.

All are for one grid of four buses, with ramps, a congested line and a quadratic cost curve.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skopf
from tests.grids import ANY_PRICES

# Their curved costs load with the average as the deployment price, which warns.
pytestmark = ANY_PRICES

DATA = Path(__file__).with_name("data")
KINDS = (
    "margins",  # Conditions, security, outages, risk, a price for down reserve, and gap_.
    "margins_at_cost",  # Conditions, and deployment at cost.
    "anchored",  # Security, outages, risk, and a price for down reserve.
    "paper",  # Dense layers.
    "quantile",  # Conditions, security and outages.
    "saa",  # Tail sampling, with outages.
)


def stored(kind):
    """The model, its rows, the loads that came true, and what was recorded when it was written."""
    expected = json.loads((DATA / "v2_expected.json").read_text())
    model = skopf.load(DATA / f"v2_{kind}.skopf")
    X = pd.DataFrame(expected["X"])[model.feature_names_in_]
    return model, X, np.array(expected["y"]), expected[kind]


def facts(model):
    problem, grid = model.problem, model.problem.grid
    names = ("architecture_", "gap_", "gap_error_")
    parameters = model.get_params(deep=False)
    return {
        **{name: value for name, value in parameters.items() if name != "problem"},
        **{name: getattr(model, name) for name in names if hasattr(model, name)},
        "ramp": grid.ramp.tolist(),
        "security": [grid.secured_outages, grid.skipped_outages, grid.emergency_rating],
        "outages": problem.outages and problem.outages.get_params(),
        "risk": problem.risk and problem.risk.get_params(),
        "down_reserve_price": np.array(getattr(problem, "down_reserve_price", None)).tolist(),
    }


def answers(model, X, y):
    result = {
        "predict": model.predict(X),
        "score": model.score(X),
        "score_on_loads": model.score(X, y),
    }
    architecture = getattr(model, "architecture_", None)
    if architecture:
        result["adjustment"] = model.predict_recourse(X, y).adjustment
    if architecture == "margins":
        margins = model.predict_margins(X)
        result |= {" / ".join(column): margins[column] for column in margins}
    if architecture not in ("anchored", "paper"):
        result["schedule"] = skopf.schedule(model, X).decisions
    return result


@pytest.mark.parametrize("kind", KINDS)
def test_a_version_2_file_still_has_its_settings(kind):
    model, _, _, expected = stored(kind)
    found = facts(model)
    np.testing.assert_equal({name: found[name] for name in expected["facts"]}, expected["facts"])


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "saa"])
def test_a_version_2_file_still_gives_its_answers(kind):
    model, X, y, expected = stored(kind)
    found = answers(model, X, y)
    assert found.keys() == expected["answers"].keys()
    # Only an LP has any freedom, within its tolerances.
    tolerance = 1e-5 if kind in ("anchored", "paper") else 1e-3
    for name, value in expected["answers"].items():
        relative, absolute = (1e-4, 0) if name.startswith("score") else (0, tolerance)
        np.testing.assert_allclose(found[name], value, relative, absolute, err_msg=name)


def test_tail_sampling_still_costs_about_the_same():
    # Its scenarios depend on a rough solve, which a later release may tune.
    model, X, _, expected = stored("saa")
    assert model.score(X) == pytest.approx(expected["answers"]["score"], rel=2e-3)
