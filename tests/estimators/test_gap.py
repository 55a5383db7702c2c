"""A fit that checks itself."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from skorch.callbacks import EarlyStopping

import skopf
from skopf.estimators import policy, two_stage
from skopf.exceptions import GapWarning
from skopf.first_stage.architectures import ARCHITECTURES
from skopf.first_stage.error_bank import ErrorBank, tail_errors
from skopf.first_stage.jitter import Jitter
from skopf.first_stage.rounds import further_steps, hold_out
from skopf.first_stage.settings import automatic_settings
from skopf.inputs.columns import Forecasts
from skopf.metrics.gap import Gap, GapCheck
from skopf.problems import formulate
from tests.estimators.cases import GRID, X, make
from tests.grids import one_bus

ANCHORED = ARCHITECTURES["anchored"]
NEWSVENDOR = formulate(skopf.RiskLimitingDispatch(one_bus(), shortfall_price=2000))


def expected_cost(dispatch, load):
    z = (dispatch - load) / (0.05 * load)
    return 20 * dispatch + 2000 * 0.05 * load * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def test_the_check_finds_a_known_gap():
    loads, rng = np.linspace(80, 120, 32)[:, None], np.random.default_rng(0)
    best = loads * (1 + 0.05 * stats.norm.isf(20 / 2000))
    check = GapCheck(NEWSVENDOR, skopf.GaussianErrors(), Forecasts.of_loads(loads), loads, rng, 1)
    for decisions in (best, 0.97 * best, 1.02 * best):
        true = expected_cost(decisions, loads).sum() / expected_cost(best, loads).sum() - 1
        gap = check(decisions)
        assert abs(gap.value - true) <= min(gap.error, 3e-4 + 0.2 * true)
        assert gap.error < 3e-4 + 0.7 * true


def test_the_interval_holds_on_few_forecasts_that_miss_the_worst():
    loads, rng = np.linspace(80, 120, 20)[:, None], np.random.default_rng(0)
    best = loads * (1 + 0.05 * stats.norm.isf(20 / 2000))
    decisions = best * np.r_[np.full(18, 1.01), 1.04, 1.08][:, None]
    true = expected_cost(decisions, loads).sum() / expected_cost(best, loads).sum() - 1
    few = Forecasts.of_loads(loads[:4])
    gap = GapCheck(NEWSVENDOR, skopf.GaussianErrors(), few, loads[:4], rng, 1)(decisions[:4])
    assert 2 * gap.value < true < gap.value + gap.error


def test_a_fit_of_60_steps_holds_its_true_gap_and_warns():
    problem = skopf.RiskLimitingDispatch(one_bus(), shortfall_price=2000)
    loads = np.random.default_rng(0).lognormal(4.6, 0.5, (400, 1))
    model = skopf.TwoStageDCOPFRegressor(problem, n_steps=60, random_state=0, n_jobs=1)
    with pytest.warns(GapWarning, match="Raise n_steps"):
        model.set_params(learning_rate=1e-5).fit(loads)
    best = loads * (1 + 0.05 * stats.norm.isf(20 / 2000))
    true = expected_cost(model.predict(loads), loads).sum() / expected_cost(best, loads).sum() - 1
    assert abs(model.gap_ - true) < model.gap_error_


def test_banked_errors_stand_for_the_model_at_any_forecast():
    rng, forecasts = np.random.default_rng(0), Forecasts.of_loads(np.array([[0.0], [90], [110]]))
    world = NEWSVENDOR, skopf.GaussianErrors(), forecasts, lambda rows: 1.1 * rows.loads
    bank = ErrorBank(*tail_errors(*world, 1000, rng, 1), n_pairs=4)
    scores = (bank.draw(np.full((20_000, 1), -40.0), rng)[..., 0] + 40) / 2
    chances = [((scores > z) @ bank.weights).mean() for z in (0.5, 2, 3)]
    assert_allclose(chances, stats.norm.sf([0.5, 2, 3]), rtol=0.15)
    assert (scores > 3).mean() > 10 * stats.norm.sf(3)


@pytest.mark.parametrize(("n_rows", "n_steps"), [(3, "auto"), (400, "auto"), (400, 60)])
def test_checked_forecasts_are_not_trained_on(n_rows, n_steps):
    forecasts = Forecasts.of_loads(skopf.make_forecasts(GRID, n_rows, random_state=0))
    training, unseen = hold_out(forecasts, n_steps, np.random.default_rng(0))
    assert len(unseen) == 32 and len(training) == (3 if n_rows == 3 else 368)
    assert not set(map(tuple, unseen.loads)) & set(map(tuple, training.loads))


@pytest.mark.parametrize(
    ("gaps", "goes_on"),
    [
        ([1e-4], False),
        ([5e-4], True),
        ([5e-3, 2e-3], True),
        ([5e-3, 4.5e-3], False),
        ([5e-3, 3e-4], False),
        ([9e-2, 3e-2, 1e-2], False),
    ],
)
def test_training_goes_on_while_the_gap_is_large_and_falls(gaps, goes_on):
    assert (further_steps(ANCHORED, 1000, 5000, gaps, 1e-3) > 0) == goes_on
    assert not further_steps(ANCHORED, 1000, 2_000_000, gaps, 1e-3)


def test_a_stretch_widens_forecasts_in_their_own_patterns_and_within_their_totals():
    rng = np.random.default_rng(0)
    by_zone = rng.normal(100, 5, (50_000, 2)) * rng.uniform(0.9, 1, (50_000, 1))
    loads = np.repeat(by_zone, 2, axis=1)
    moved = Jitter(loads, stretch=0.5)(loads, rng)
    # The difference of two rows has twice their variance.
    across = (moved[:, 0] - moved[:, 2]).var() / (loads[:, 0] - loads[:, 2]).var()
    assert across == pytest.approx(1 + 2 * 0.5**2, rel=0.03)
    assert (moved[:, 0] - moved[:, 1]).std() < 0.2
    assert np.ptp(moved.sum(axis=1)) < np.ptp(loads.sum(axis=1)) + 1


@pytest.mark.parametrize(("n_watched", "expected"), [(30, (2000, 256)), (300, (4000, 64))])
def test_only_light_scenarios_trade_steps_for_batches(n_watched, expected):
    calibration = SimpleNamespace(mean=np.zeros(100), watched=np.arange(n_watched))
    case = make("saa").fit(X).formulation_
    settings = automatic_settings(case, calibration, ANCHORED, 4000)
    assert (settings.n_steps, settings.batch_size) == expected


def test_further_rounds_take_larger_batches_unless_one_is_given(scripted, monkeypatch):
    from skopf.nn import training

    sizes, train = [], training.train
    monkeypatch.setattr(training, "train", lambda *a: sizes.append(a[3].batch_size) or train(*a))
    scripted([9e-3, 1e-4], batch_size="auto")
    scripted([9e-3, 1e-4], batch_size=10)
    assert sizes == [64, 256, 10, 10]


@pytest.fixture
def scripted(monkeypatch):
    """Fit with short rounds, whose checks give these gaps."""

    def short(*arguments):
        return replace(automatic_settings(*arguments), n_steps=arguments[3] or 30)

    def fit(gaps, error=1e-5, **params):
        left, seen = iter(gaps), []

        class Check:
            def __init__(self, case, uncertainty, forecasts, *others):
                self.forecasts = forecasts

            def __call__(self, decisions):
                seen.append((self.forecasts.loads, decisions))
                return Gap(next(left), error)

        monkeypatch.setattr(two_stage, "GapCheck", Check)
        monkeypatch.setattr(two_stage, "further_steps", lambda *a: min(further_steps(*a), 5))
        monkeypatch.setattr(policy, "automatic_settings", short)
        return make("network", **{"n_steps": "auto", **params}).fit(X), seen

    return fit


def steps(model):
    return model.net_.history[:, "train_batch_count"]


@pytest.mark.filterwarnings("error")
def test_rounds_follow_the_gap(scripted):
    model = scripted([9e-3, 2e-3, 6e-4])[0]
    assert (steps(model), model.gap_) == ([30, 5, 5], 6e-4)


def test_a_worse_round_is_undone(scripted):
    with pytest.warns(GapWarning, match=r"0\.900% ± 0\.001%.*tol=0\.001.*hidden_sizes"):
        model, seen = scripted([9e-3, 1e-2])
    assert (steps(model), model.gap_) == ([30], 9e-3)
    (loads, first), (_, second) = seen
    assert_allclose(model.predict(loads), first, atol=1e-9)
    assert np.abs(second - first).max() > 1e-4


def test_a_low_gap_with_a_wide_error_warns(scripted):
    with pytest.warns(GapWarning, match=r"0\.080% ± 0\.300%"):
        scripted([8e-4], error=3e-3, n_steps=6)


def test_given_steps_are_all_the_steps(scripted):
    with pytest.warns(GapWarning, match="Raise n_steps"):
        assert steps(scripted([9e-3], n_steps=7)[0]) == [7]


def test_a_callback_that_stops_training_stops_the_rounds(scripted):
    stop = EarlyStopping(monitor="train_loss", patience=1, threshold=1e9, lower_is_better=False)
    stop._is_score_improved = lambda score: False
    assert steps(scripted([9e-3], callbacks=[stop])[0]) == [30]


@pytest.mark.parametrize("tol", [None, 1e-3])
def test_files_keep_the_gap(tol, tmp_path):
    model = make("network", tol=tol).fit(X)
    skopf.save(model, tmp_path / "model.skopf")
    loaded = skopf.load(tmp_path / "model.skopf")
    assert np.isnan(model.gap_) == (tol is None) and loaded.tol == tol
    assert_array_equal([loaded.gap_, loaded.gap_error_], [model.gap_, model.gap_error_])
