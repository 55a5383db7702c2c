"""Tuned margins against the newsvendor's closed form, and against trying them all."""

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skopf
from tests.backtesting.town import OPTIONS, hours, methods, tables
from tests.grids import one_bus

X = np.linspace(99.9, 100.1, 6)[:, None]
# Energy costs 20 $/MWh, so the best dispatch falls short with a chance of 20 in 200.
NEWSVENDOR = skopf.RiskLimitingDispatch(one_bus(), shortfall_price=200, surplus_price=0)
ERRORS = skopf.GaussianErrors(0.1)


@pytest.mark.parametrize(("unit", "size"), [("MW", 1), ("share", 100)])
def test_the_fixed_margin_is_the_newsvendors(unit, size):
    plain = skopf.FixedMarginDispatch(NEWSVENDOR, unit=unit, uncertainty=ERRORS).fit(X)
    tuned = skopf.tune_baseline(plain, X, step="1h")
    assert size * tuned.margin == pytest.approx(10 * norm.ppf(0.9), abs=1.5)
    assert plain.margin == 0


@pytest.mark.parametrize("start", [0.9499999, 0.9500001])
def test_a_start_beside_one_of_the_choices_does_not_end_the_search(start):
    baseline = skopf.QuantileMarginDispatch(NEWSVENDOR, quantile=start, uncertainty=ERRORS).fit(X)
    assert skopf.tune_baseline(baseline, X, parameters="quantile").quantile == 0.9


def test_the_quantile_is_the_newsvendors_in_a_pipeline_too():
    baseline = skopf.QuantileMarginDispatch(NEWSVENDOR, quantile=0.5, uncertainty=ERRORS)
    pipeline = make_pipeline(FunctionTransformer(), baseline).fit(X)
    assert skopf.tune_baseline(pipeline, X, n_steps=1)[-1].quantile == 0.9
    assert pipeline[-1].quantile == 0.5
    assert skopf.tune_baseline(baseline, X[:1], parameters="line_quantile").quantile == 0.5


def test_given_actual_loads_it_pays_at_those(tmp_path):
    plain = skopf.FixedMarginDispatch(NEWSVENDOR, unit="MW", uncertainty=ERRORS).fit(X)
    tuned = skopf.tune_baseline(plain, X, X + 30)
    assert 29.5 < tuned.margin < 33
    skopf.save(tuned, tmp_path / "tuned.skopf")
    assert skopf.load(tmp_path / "tuned.skopf").margin == tuned.margin


def test_with_commitment_it_beats_its_start_and_both_extremes():
    past, none = tables(hours(3))[0], methods("none")["none"]
    free = OPTIONS | {"commitment": skopf.Commitment(startup_cost=50)}
    tuned = skopf.tune_baseline(none, past, **free)
    best = skopf.schedule(tuned, past, **free).score()
    for margin in (0, 0.5):
        assert best > skopf.schedule(none.set_params(margin=margin), past, **free).score()


def test_what_it_cannot_tune_is_refused():
    past, estimators = tables(hours(3))[0], methods("exact", "none")
    with pytest.raises(ValueError, match="got SAASolver"):
        skopf.tune_baseline(estimators["exact"], past)
    with pytest.raises(ValueError, match="n_steps must be"):
        skopf.tune_baseline(estimators["none"], past, n_steps=0)
    with pytest.raises(ValueError, match=r"among \['margin', 'down_margin'\]"):
        skopf.tune_baseline(estimators["none"], past, parameters=["quantile"])
    with pytest.raises(ValueError, match="no scenarios"):
        skopf.tune_baseline(estimators["none"], past, scenarios=np.zeros((3, 1, 3)))
