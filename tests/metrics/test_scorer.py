import pickle
from typing import ClassVar

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

import skopf
from tests.estimators.cases import GRID, KINDS, X, Y, make
from tests.grids import one_bus, random_problem


class Recorder:
    drawn: ClassVar[list] = []

    def sample(self, forecasts, n_scenarios, rng):
        loads = skopf.GaussianErrors().sample(forecasts, n_scenarios, rng)
        self.drawn.append(loads.ravel().copy())
        return loads

    @classmethod
    def collect(cls):
        values = {value for loads in cls.drawn for value in loads.tolist()}
        cls.drawn.clear()
        return values


def test_all_meet_the_same_scenarios_and_never_their_own():
    scored = []
    for kind in KINDS:
        seeded = "random_state" in make(kind).get_params()
        for params in [{"random_state": 0}, {"random_state": 1}] if seeded else [{}]:
            est = make(kind, uncertainty=Recorder(), **params).fit(X)
            est.predict(X[:1])
            own = Recorder.collect()
            est.score(X[:1])
            scored.append(Recorder.collect() - own)
    assert len(scored[0]) == 500 * GRID.n_buses
    assert all(values == scored[0] for values in scored)


def test_the_score_is_the_expected_cost():
    problem = skopf.RiskLimitingDispatch(one_bus(), shortfall_price=100)
    est = make("margin", problem, margin=0).fit([[100]])
    score = skopf.make_cost_scorer(n_scenarios=40_000)(est, [[100]])
    assert -score == pytest.approx(2000 + 100 * 5 * norm.pdf(0), abs=5)


def test_the_seed_is_fixed_once():
    est = make("margin").fit(X)
    assert skopf.make_cost_scorer()(est, X[:2]) == est.score(X[:2])
    for state in (None, 1, np.random.default_rng(0), np.random.RandomState(0)):
        scorer = skopf.make_cost_scorer(random_state=state)
        copy = pickle.loads(pickle.dumps(scorer))
        assert scorer(est, X[:2]) == copy(est, X[:2]) != est.score(X[:2])


def test_a_pinned_world_does_not_follow_set_params():
    est = make("margin", uncertainty=skopf.GaussianErrors()).fit(X)
    scorer = skopf.make_cost_scorer(problem=est.problem, uncertainty=est.uncertainty)
    before = scorer(est, X[:2])
    est.set_params(problem__penalty_price=5000, uncertainty__rel_std=0.3)
    assert scorer(est, X[:2]) == before


def test_y_overrides_the_error_model():
    est = make("margin").fit(X)
    expected = skopf.out_of_sample_cost(est.problem, est.predict(X), Y).mean()
    assert skopf.make_cost_scorer(uncertainty=skopf.GaussianErrors(0.5))(est, X, Y) == -expected


def test_misuse_is_named():
    est, scorer = make("margin").fit(X), skopf.make_cost_scorer()
    with pytest.raises(TypeError, match="got a Ridge"):
        scorer(Ridge().fit(X, Y), X)
    with pytest.raises(NotFittedError):
        scorer(GridSearchCV(est, {}), X)
    with pytest.raises(ValueError, match="buses, generators or renewables differ"):
        skopf.make_cost_scorer(problem=random_problem(1, n_buses=5))(est, X)
    for name, value in (("n_scenarios", 0), ("problem", GRID), ("uncertainty", 0.1)):
        with pytest.raises((TypeError, ValueError), match=name):
            skopf.make_cost_scorer(**{name: value})
