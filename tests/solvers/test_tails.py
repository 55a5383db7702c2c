"""Scenarios chosen to show the tails, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import skopf
from skopf.exceptions import DataWarning
from skopf.problems import formulate
from skopf.solvers.tails import TailSampler, choose
from skopf.uncertainty.sampling import for_loads, normal_errors
from tests.grids import one_bus, random_problem

PRICES = {"reserve_price": 2, "penalty_price": 2000, "deployment_price": "cost", "surplus_price": 0}


class Skewed:
    """An error model with nothing but `sample`."""

    def sample(self, forecasts, n_scenarios, rng):
        shape = len(forecasts), n_scenarios, forecasts.shape[1]
        return forecasts[:, None] + rng.exponential(5, shape)


def held_up(problem, load, seed, **options):
    solver = skopf.SAASolver(problem, random_state=seed, **options).fit([load])
    return solver.predict([load]).reshape(3, -1)[:2].sum(axis=0)


@pytest.mark.parametrize(
    ("model", "law"),
    [(skopf.GaussianErrors(), stats.norm(100, 5)), (Skewed(), stats.expon(100, 5))],
)
def test_reserve_reaches_a_quantile_that_plain_draws_miss(model, law):
    problem = skopf.ReserveScheduling(one_bus(), **PRICES)
    chance = 2 / (2000 - 20)
    misses = {
        sampling: [
            np.log(law.sf(held_up(problem, [100.0], seed, uncertainty=model, sampling=sampling)))
            - np.log(chance)
            for seed in range(8)
        ]
        for sampling in ("tail", "plain")
    }
    assert np.abs(misses["tail"]).mean() < 0.3 < np.abs(misses["plain"]).mean()


def test_a_small_load_behind_a_full_line_gets_its_own_tail():
    grid = skopf.Grid(
        bus_ids=[1, 2], load=[2000, 100], fixed_load=0, generator_bus=[0, 1], pmin=0, pmax=5000,
        costs=[10, 40], from_bus=[0], to_bus=[1], reactance=1e-3, shift=0, flow_min=-20,
        flow_max=20,
    )  # fmt: skip
    problem = skopf.ReserveScheduling(grid, **PRICES | {"reserve_price": [2, 4]})
    # A MW held behind the line also replaces one elsewhere, so its net price is 2.
    local = [held_up(problem, grid.load, seed)[1] for seed in range(6)]
    assert_allclose(local, stats.norm(80, 5).isf(2 / (2000 - 40)), atol=1.2)


@pytest.mark.parametrize("seed", range(4))
def test_weights_undo_the_choice(seed):
    rng = np.random.default_rng(seed)
    effects = rng.standard_t(4, (3, 4000)) * [[1], [30], [0]]
    events = np.c_[effects[0] > 4, effects[1] < -30, rng.random(4000) < 0.5]
    estimates = []
    for _ in range(300):
        chosen, weights = choose(effects, 200, rng)
        assert len(set(chosen)) == 200 and weights.min() > 0
        estimates.append(weights @ events[chosen])
    assert_allclose(np.mean(estimates, axis=0), events.mean(axis=0), rtol=0.03)


def test_outages_meet_loads_by_their_weight():
    problem = skopf.ReserveScheduling(one_bus(), outages=skopf.Outages(generators=0.01), **PRICES)
    rng, errors = np.random.default_rng(0), skopf.GaussianErrors()
    sampler = TailSampler(formulate(problem), errors, np.array([100.0]), rng)
    met = np.ravel([sampler.sample(200).outage_loads(np.array([0])) for _ in range(40)])
    assert (met.mean(), met.std()) == pytest.approx((100, 5), abs=0.25)


@pytest.mark.parametrize("n_scenarios", [1, 2, 1500])
@pytest.mark.parametrize("rel_std", [0, 0.05])
def test_any_size_and_no_errors(n_scenarios, rel_std):
    formulation, rng = formulate(random_problem(3)), np.random.default_rng(0)
    sampler = TailSampler(formulation, skopf.GaussianErrors(rel_std), formulation.grid.load, rng)
    sample = sampler.sample(n_scenarios)
    assert sample.loads.shape == (1, n_scenarios, formulation.grid.n_buses)
    assert sample.weights.min() > 0 and sample.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("sampling", ["tail", "plain"])
def test_audit_takes_the_solvers_sample(sampling):
    problem = random_problem(1)
    X = skopf.make_forecasts(problem.grid, 2, random_state=0)
    solver = skopf.SAASolver(problem, sampling=sampling, random_state=0).fit(X)
    assert skopf.audit(solver, X).gap.max() < 1e-6
    assert_array_equal(solver.predict(X)[1:], solver.predict(X[1:]))
    with pytest.raises(ValueError, match='sampling must be "tail" or "plain"'):
        skopf.audit(solver, X, sampling="tails")


class Members:
    """Draws without replacement from so many errors."""

    def __init__(self, count):
        self.errors = np.linspace(-10, 10, count)

    def sample(self, forecasts, n_scenarios, rng):
        return forecasts[:, None] + rng.choice(self.errors, (n_scenarios, 1), replace=False)


def test_a_model_with_few_scenarios_still_serves():
    problem = skopf.RiskLimitingDispatch(one_bus(), shortfall_price=80)
    many = skopf.SAASolver(problem, uncertainty=Members(500), random_state=0).fit([[100]])
    assert_allclose(many.predict([[100]]), [[105]], atol=0.3)
    few = skopf.SAASolver(problem, uncertainty=Members(21), n_scenarios=21).fit([[100]])
    with pytest.warns(DataWarning, match='sampling="plain" is used'):
        assert_allclose(few.predict([[100]]), [[105]])


@pytest.mark.parametrize("correlation", [0, 0.6, 1, [[1, -0.5, 0.2], [-0.5, 1, 0], [0.2, 0, 1]]])
def test_normal_errors_completed_from_their_effects_are_the_models_own(correlation):
    grid = one_bus().with_renewables([1, 1], capacity=500)
    model = for_loads(skopf.GaussianErrors([0.05, 0.2, 0.1], correlation=correlation), grid)
    forecast, rng = np.array([100.0, -30, -40]), np.random.default_rng(0)
    directions = np.array([[1.0, 1, 1], [-1e3, -1e3, -1e3], [0, 0, 0], [1e-3, 0, 2e-3]])
    normal = normal_errors(model, forecast)
    effects = normal.effects(directions, 100_000, rng)
    errors = normal.having(directions, effects, rng)
    assert_allclose(directions @ errors.T, effects, atol=1e-6)
    plain = model.sample(forecast[None], 100_000, rng)[0] - forecast
    assert_allclose(np.cov(errors.T), np.cov(plain.T), atol=0.6)


def test_a_subclass_of_the_normal_model_is_drawn_from_as_it_is():
    class Biased(skopf.GaussianErrors):
        def sample(self, forecasts, n_scenarios, rng):
            return super().sample(forecasts, n_scenarios, rng) + 20

    formulation, rng = formulate(skopf.RiskLimitingDispatch(one_bus())), np.random.default_rng(0)
    sample = TailSampler(formulation, Biased(), np.array([100.0]), rng).sample(200)
    assert sample.weights @ sample.loads[0] == pytest.approx([120], abs=0.5)
