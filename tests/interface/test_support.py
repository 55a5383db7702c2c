"""What each estimator takes: the manual, the refusals and the estimators agree."""

from pathlib import Path

import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skopf
from skopf.cli import choices, refusals
from skopf.first_stage.architectures import ARCHITECTURES
from skopf.interface.fitted import fitted
from skopf.interface.support import FEATURES, METHODS, Feature
from skopf.metrics.query import Query
from skopf.nn.module import _STAGES
from tests.estimators.cases import GRID, KINDS, X, make

PROBLEMS = {
    "outages": skopf.ReserveScheduling(GRID, outages=skopf.Outages(generators=0.01)),
    "risk": skopf.ReserveScheduling(GRID, risk=skopf.CVaR()),
}


def test_the_manuals_table_is_the_declared_one():
    lines = [
        f"| | {' | '.join(feature.heading for feature in FEATURES.values())} |",
        "|---" * (1 + len(FEATURES)) + "|",
    ]
    for name, method in METHODS.items():
        cells = (feature.takers.get(name, "refused") for feature in FEATURES.values())
        lines.append(f"| {method.title} | {' | '.join(cells)} |")
    table, page = "\n".join(lines), (Path(__file__).parents[2] / "docs/index.md").read_text()
    assert f"\n\n{table}\n\n" in page, f"docs/index.md needs this table:\n{table}"


def test_the_tables_use_the_same_names():
    assert ARCHITECTURES.keys() == _STAGES.keys() <= METHODS.keys()
    assert all(feature.takers.keys() <= METHODS.keys() for feature in FEATURES.values())


@pytest.mark.parametrize("feature", PROBLEMS)
@pytest.mark.parametrize(
    ("kind", "options", "who"),
    [
        ("network", {"architecture": "paper"}, "paper model"),
        ("network", {"refine": 0.5}, "refine=0.5"),
        ("affine", {}, "affine model"),
        ("lp", {}, "affine model"),
    ],
)
def test_a_refusal_advises_only_what_plans_for_the_feature(kind, options, who, feature):
    with pytest.raises(ValueError, match=f"{who} does not take a problem with {feature}") as error:
        make(kind, PROBLEMS[feature], **options).fit(X)
    assert "SAASolver" in str(error.value) and "FixedMargin" not in str(error.value)


@pytest.mark.parametrize("kind", KINDS)
def test_one_entry_makes_every_other_estimator_refuse_a_new_feature(kind, monkeypatch):
    tides = Feature("Tides", {"saa": "yes"}, find=lambda problem, rows: "tides")
    monkeypatch.setitem(FEATURES, "tides", tides)
    if kind == "saa":
        assert fitted(make(kind).fit(X)).method.is_exact
    else:
        with pytest.raises(ValueError, match=r"model does not take tides\. Use SAASolver\.$"):
            make(kind).fit(X)


def test_the_interface_is_found_inside_wrappers_and_their_steps_run_in_order():
    inner = make_pipeline(FunctionTransformer(lambda X: X + 1), make("margin"))
    search = GridSearchCV(inner, {"fixedmargindispatch__margin": [0.1]}, cv=2)
    model = make_pipeline(FunctionTransformer(lambda X: X / 2), search).fit(2 * X[:2])
    assert Query.of(model, 2 * X).forecasts.loads == pytest.approx(X + 1)
    assert fitted(FrozenEstimator(make("margin").fit(X))).method is fitted(model).method


@pytest.mark.parametrize(
    ("feature", "refusing"),
    [
        ("outages", refusals._WITHOUT_FAILURES),
        ("renewables", refusals._WITHOUT_RENEWABLES),
        ("risk", refusals._WITHOUT_FAILURES),
        ("conditions", refusals._WITHOUT_CONDITIONS),
    ],
)
def test_the_command_refuses_early_just_what_the_table_refuses(feature, refusing):
    """It checks its options before the library loads, so it has lists of its own."""
    named = set(choices.METHODS) - {"network"}  # That one chooses its architecture by the rows.
    takers = FEATURES[feature].takers
    assert set(refusing) == {name for name in named if name.removesuffix("-lp") not in takers}
