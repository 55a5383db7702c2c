"""scikit-learn's own checks, on subclasses that build a grid as wide as the data."""

import numpy as np
import pytest
from sklearn.utils import check_array, estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

import skopf
from skopf.first_stage.margins import quantiles
from skopf.inputs import columns
from skopf.solvers import affine

# The checks' random numbers are no loads: they are tiny, and far from those seen in fit.
pytestmark = pytest.mark.filterwarnings("ignore::skopf.exceptions.SkopfWarning")


@pytest.fixture(autouse=True)
def accept_standardised_data(monkeypatch):
    """Most checks standardise X, which skopf refuses: test_pipelines.py covers that."""
    monkeypatch.setattr(columns, "refuse_scaled", lambda forecasts, grid: None)


@pytest.fixture(autouse=True)
def fewer_rows(monkeypatch):
    """Each row may be a solve, and the checks' regression data has 200."""
    X, y = estimator_checks._regression_dataset()
    monkeypatch.setattr(estimator_checks, "_regression_dataset", lambda: (X[:12], y[:12]))


@pytest.fixture(autouse=True)
def fewer_draws(monkeypatch):
    monkeypatch.setattr(quantiles, "_DRAWS", (50, 50))


@pytest.fixture(autouse=True)
def one_overload_price(monkeypatch):
    """These grids have no line limits, so each price would give the same solve."""
    monkeypatch.setattr(affine, "_OVERLOAD_PRICES", (0.8,))


def chain(n_buses, n_generators=1):
    return skopf.Grid(
        bus_ids=np.arange(n_buses) + 101, zones=[str(i) for i in range(n_buses)], load=1,
        fixed_load=0, generator_bus=[0] * n_generators, pmin=-500, pmax=500, costs=20,
        from_bus=np.arange(n_buses - 1), to_bus=np.arange(1, n_buses), reactance=1e-3, shift=0,
        flow_min=-np.inf, flow_max=np.inf,
    )  # fmt: skip


def width(X):
    return check_array(X, dtype=np.float64, ensure_all_finite=False).shape[1]


class AnyWidth:
    """The checks' y is a regression target, not loads. It only sets the number of outputs."""

    def fit(self, X, y=None):
        given, targets = self.problem, np.asarray(y)
        outputs = targets.shape[1] if targets.ndim == 2 else 1
        self.problem = skopf.RiskLimitingDispatch(chain(width(X), outputs))
        # A target that is not finite is passed on, for skopf itself to refuse.
        faulty = targets.dtype.kind == "f" and not np.isfinite(targets).all()
        try:
            return super().fit(X, np.resize(targets, np.shape(X)) if faulty else None)
        finally:
            self.problem = given

    def score(self, X, y=None):
        return super().score(X)


class TwoStage(AnyWidth, skopf.TwoStageDCOPFRegressor):
    pass


class Affine(AnyWidth, skopf.AffinePolicyRegressor):
    pass


class SAA(AnyWidth, skopf.SAASolver):
    pass


class FixedMargin(AnyWidth, skopf.FixedMarginDispatch):
    pass


class QuantileMargin(AnyWidth, skopf.QuantileMarginDispatch):
    pass


class Zonal(skopf.ZonalToNodal):
    def fit(self, X, y=None):
        given, self.grid = self.grid, chain(width(X))
        try:
            return super().fit(X)
        finally:
            self.grid = given


PROBLEM = skopf.RiskLimitingDispatch(chain(2))
TINY = {"hidden_sizes": (4,), "n_steps": 2, "batch_size": 4, "n_scenarios": 2, "n_jobs": 1}
# Errors as wide as the data call for few anchors, whose solves are most of a tiny fit.
TINY["uncertainty"] = skopf.GaussianErrors(3.0)


def expected_failures(estimator):
    if isinstance(estimator, Zonal):
        return {}
    return {"check_regressors_train": "A decision is no estimate of y, and has its own shape."}


@parametrize_with_checks(
    [
        TwoStage(PROBLEM, **TINY),
        TwoStage(PROBLEM, architecture="margins", **TINY),
        Affine(PROBLEM, **TINY),
        Affine(PROBLEM, first_stage="lp", **TINY),
        SAA(PROBLEM, n_scenarios=2, n_jobs=1),
        FixedMargin(PROBLEM, margin=0.1, n_jobs=1),
        QuantileMargin(PROBLEM, n_jobs=1),
        Zonal(chain(2)),
    ],
    expected_failed_checks=expected_failures,
)
def test_common_check(estimator, check):
    check(estimator)
