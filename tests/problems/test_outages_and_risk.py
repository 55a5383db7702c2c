import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import skopf
from skopf.problems import formulate
from skopf.solvers.recourse.sample import Sample
from tests.failures import small_grid
from tests.grids import one_bus

PAIR = small_grid([(1, 2)], [200], [0, 100], units=(0, 0), costs=[10, 30])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"outages": skopf.Outages({"G3": 0.1})}, ValueError, "no generator 'G3'"),
        ({"outages": skopf.Outages(branches={"2-1": 0.1})}, ValueError, "Did you mean '1-2'"),
        ({"outages": skopf.Outages({"G1": 1.5})}, ValueError, "G1 must be from 0 to 1"),
        ({"outages": skopf.Outages({"G1": "rare"})}, ValueError, "G1 must be from 0 to 1"),
        ({"outages": skopf.Outages(-0.1)}, ValueError, "generator must be from 0 to 1"),
        ({"outages": skopf.Outages(branches=np.nan)}, ValueError, "branch must be from 0 to 1"),
        ({"outages": skopf.Outages(branches=True)}, ValueError, "branch must be from 0 to 1"),
        ({"outages": skopf.Outages(0.4, 0.3)}, ValueError, "3 outages sum to 1.1"),
        ({"outages": skopf.Outages(pd.Series(0.1, ["G1", "G1"]))}, ValueError, "G1 twice"),
        ({"outages": skopf.Outages(["G1"])}, TypeError, "mapping of names"),
        ({"outages": "all"}, TypeError, "with_security"),
        *(({"risk": skopf.CVaR(x)}, ValueError, "level") for x in (0, 1, 95, np.nan, "high")),
        *(({"risk": skopf.CVaR(0.9, x)}, ValueError, "weight") for x in (-0.1, 1.1, np.nan)),
        ({"risk": 0.95}, TypeError, "skopf.CVaR"),
        ({"down_reserve_price": -1}, ValueError, "down_reserve_price"),
        ({"down_reserve_price": [1, 2, 3]}, ValueError, "down_reserve_price"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        skopf.SAASolver(skopf.ReserveScheduling(PAIR, **arguments)).fit(PAIR.load[None])


def test_a_lost_unit_and_an_island_in_closed_form():
    problem = skopf.ReserveScheduling(
        PAIR, reserve_price=1, penalty_price=500, surplus_price=7, deployment_price="cost",
        outages=skopf.Outages({"G1": 0.1}, 0.01),
    )  # fmt: skip
    no_unit, no_line = -10 * 100 + 30 * 60 + 500 * 40, 500 * 100 - 10 * 20 + 7 * 80
    decision, loads, first = [[100, 0, 50, 60, 20, 0]], PAIR.load[None], 1000 + 130
    mean = 0.1 * no_unit + 0.01 * no_line
    assert skopf.out_of_sample_cost(problem, decision, loads) == pytest.approx(first + mean)
    problem.set_params(risk=skopf.CVaR(0.95, 0.25))
    expected = first + 0.75 * mean + 0.25 * (0.01 * no_line + 0.04 * no_unit) / 0.05
    assert skopf.out_of_sample_cost(problem, decision, loads) == pytest.approx(expected)


def test_the_tail_spans_chunks(monkeypatch):
    monkeypatch.setattr("skopf.metrics.scenarios._CHUNK_VALUES", 3)
    problem = skopf.RiskLimitingDispatch(one_bus(), shortfall_price=50, risk=skopf.CVaR(0.75, 1))
    loads = 100.0 + np.arange(10).reshape(1, 10, 1)
    cost = skopf.out_of_sample_cost(problem, [[100]], loads)
    assert cost == pytest.approx(2000 + 50 * (9 + 8 + 7 / 2) / 2.5)


@pytest.mark.parametrize("draws", ["distinct", "repeated"])
def test_drawn_samples_weigh_outages_exactly_and_without_bias(draws):
    outages = formulate(skopf.ReserveScheduling(PAIR, outages=skopf.Outages(1e-3, 1e-9))).outages
    rng, shape = np.random.default_rng(0), (20_000, 23, 1)
    loads = rng.exponential(size=shape) if draws == "distinct" else 4.0 * (rng.random(shape) < 0.25)
    sample = Sample.drawn(loads, outages, fewest=3)
    chances = sample.probabilities(outages)
    assert_allclose(chances[23:].reshape(3, 3).sum(axis=1), [1e-3, 1e-3, 1e-9], rtol=1e-12)
    assert chances.sum() == pytest.approx(1, abs=1e-12)
    means = sample.outage_loads(np.arange(3)).mean(axis=(2, 3))
    assert (np.abs(means.mean(axis=0) - 1) < 4 * means.std(axis=0) / len(means) ** 0.5).all()


def test_a_rare_outage_is_never_missed():
    outages = skopf.Outages(branches=1e-7)
    problem = skopf.RiskLimitingDispatch(PAIR, shortfall_price=1e6, outages=outages)
    errors = skopf.GaussianErrors(0)
    fitted = skopf.SAASolver(problem, uncertainty=errors, n_jobs=1).fit(X := PAIR.load[None])
    assert -fitted.score(X) == pytest.approx(1000 + 1e-7 * 1e6 * 100)


def test_shortfall_scorers_on_given_loads():
    problem = skopf.ReserveScheduling(PAIR, outages=skopf.Outages({"G1": 0.1}, 0.01))
    fitted = skopf.FixedMarginDispatch(problem, margin=10, unit="MW").fit(X := PAIR.load[None])
    assert_allclose(fitted.predict(X), [[100, 0, 10, 0, 10, 0]], atol=1e-9)
    y = np.array([[[0, 80], [0, 105], [0, 110], [0, 125]]])
    expected = {"shortfall": 0.89 * 15 / 4 + 0.11 * 105, "shortfall_probability": 0.89 / 4 + 0.11}
    for metric, value in expected.items():
        assert skopf.make_cost_scorer(metric=metric)(fitted, X, y) == pytest.approx(-value)
    with pytest.raises(ValueError, match="metric must be one of"):
        skopf.make_cost_scorer(metric="lole")


def test_shortfall_scorers_on_normal_errors():
    problem = skopf.ReserveScheduling(one_bus(), outages=skopf.Outages(0.02), risk=skopf.CVaR())
    fitted = skopf.FixedMarginDispatch(problem, margin=5, unit="MW").fit(X := [[100.0]])
    expected = {
        "shortfall": 0.98 * 5 * (norm.pdf(1) - norm.sf(1)) + 0.02 * 100,
        "shortfall_probability": 0.98 * norm.sf(1) + 0.02,
    }
    for metric, value in expected.items():
        scorer = skopf.make_cost_scorer(metric=metric, n_scenarios=200_000)
        assert scorer(fitted, X) == pytest.approx(-value, rel=0.015)
