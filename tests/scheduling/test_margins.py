"""The day of a margins network or a baseline, which is one LP."""

import pickle

import numpy as np
import pytest

import skopf
from tests.failures import failing_problem, small_grid
from tests.grids import ANY_PRICES
from tests.inputs.rows import random_rows
from tests.scheduling.plain_day import plain_cost
from tests.scheduling.test_exact import random_day

pytestmark = [
    ANY_PRICES,
    pytest.mark.filterwarnings("ignore::skopf.exceptions.ExtrapolationWarning"),
]


def estimators(problem, X, seed):
    network = skopf.TwoStageDCOPFRegressor(problem, architecture="margins", n_steps=1)
    trained, rng = network.set_params(random_state=0).fit(X)._trained, np.random.default_rng(seed)
    scale = 10.0 ** (seed % 3 - 1)
    weights = {name: scale * rng.normal(size=w.shape) for name, w in trained.weights.items()}
    network._use(trained._replace(weights=weights))
    baselines = (
        skopf.QuantileMarginDispatch(problem),
        skopf.FixedMarginDispatch(problem, margin=0.1),
    )
    return [network, *(baseline.fit(X) for baseline in baselines)]


@pytest.mark.parametrize(
    ("seed", "traits"), [(0, ""), (1, ""), (3, "secure risk"), (7, "outages"), (10, "degenerate")]
)
def test_any_weights_keep_the_ramps_and_the_state_of_charge(seed, traits):
    problem = failing_problem(seed, traits)
    grid, (_, ramp, storage) = problem.grid, random_day(problem.grid, seed)
    X = random_rows(grid, 5, seed, ("status", "price", "rating"))
    on = X.reindex(columns=[f"status_{name}" for name in grid.generator_names]).fillna(1).to_numpy()
    initial = np.minimum(grid.pmin + 5, grid.pmax) * on[0]
    loads = X[grid.bus_ids.astype(str)].to_numpy()[:, None]
    best = skopf.schedule(skopf.SAASolver(problem).fit(X), X, ramp, storage, initial, loads)
    for estimator in estimators(problem, X, seed):
        day = skopf.schedule(estimator, X, ramp, storage, initial, loads)
        problem.to_frame(day.decisions, conditions=X)  # It refuses what passes a limit.
        assert day.lower_bound is None and day.cost == -day.score(loads)
        assert day.cost > best.lower_bound - 1e-6 * abs(best.cost)

        if not isinstance(estimator, skopf.FixedMarginDispatch):  # Its LP has ties.
            apart = skopf.schedule(estimator, X)
            assert apart.decisions == pytest.approx(estimator.predict(X), abs=1e-6)
            assert apart.cost == pytest.approx(-len(X) * estimator.score(X), rel=1e-9)


@pytest.mark.parametrize("seed", [0, 2])
def test_with_no_errors_the_baselines_are_the_deterministic_day(seed):
    problem = failing_problem(seed, "linear")
    problem.set_params(shortfall_price=900, surplus_price=900)
    loads, ramp, storage = random_day(problem.grid, seed)
    X, none = loads[:, 0], skopf.GaussianErrors(0.0)
    expected = plain_cost([problem] * len(X), X[:, None], ramp, storage)
    day = skopf.schedule(skopf.FixedMarginDispatch(problem).fit(X), X, ramp, storage)
    assert -day.score(X) == pytest.approx(expected, rel=1e-6)

    # The quantile LP sheds load by rules of its own, so it gets a day that needs none.
    grid = small_grid([(1, 2), (2, 3), (1, 3)], [70, 70, 70], [0, 60, 80], (0, 2), [10, 40], 200)
    problem, X = problem.set_params(grid=grid), np.outer([0.4, 1.1, 0.9, 0.5 + seed / 9], grid.load)
    ramp, storage = np.array([30.0, 90.0]), [skopf.Storage(2, power=15, energy=20)]
    quantiles = skopf.QuantileMarginDispatch(problem, uncertainty=none).fit(X)
    expected = plain_cost([problem] * len(X), X[:, None], ramp, storage)
    assert -skopf.schedule(quantiles, X, ramp, storage).score(X) == pytest.approx(
        expected, rel=1e-6
    )


def test_a_schedule_outlives_a_pickle_and_a_new_fit():
    problem = failing_problem(5, "")
    loads, ramp, storage = random_day(problem.grid, 5)
    X, model = loads[:, 0], skopf.QuantileMarginDispatch(problem).fit(loads[:, 0])
    day = skopf.schedule(model, X, ramp, storage)
    copy, before = pickle.loads(pickle.dumps(day)), day.score()
    model.set_params(uncertainty=skopf.GaussianErrors(0.3)).fit(X)
    assert copy.cost == day.cost == -before
