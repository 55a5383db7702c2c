"""A small grid, one estimator of each kind, and what each answers."""

import functools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import skopf

ARRAY_PRICES = {"reserve_price": [2.0, 3.0, 4.0], "max_reserve": [np.inf, 0, 15]}


def four_bus():
    """A congested line, a shifter, an unrated line, and all three kinds of cost curve."""
    return skopf.Grid(
        name="four_bus", bus_ids=[10, 30, 20, 40], bus_names=("Nord", "Süd", "Ost", "West"),
        load=[0, 60, 45, 30], fixed_load=[0, 1, 0, 0],
        generator_bus=[0, 1, 3], pmin=[10, 0, 0], pmax=[150, 80, np.inf],
        costs=[
            [2, 0, 0, 3, 0.02, 12, 5, 0, 0, 0],
            [1, 0, 0, 3, 0, 0, 40, 900, 80, 2100],
            [2, 0, 0, 2, 35, 0, 0, 0, 0, 0],
        ],
        from_bus=[0, 0, 1, 2], to_bus=[1, 2, 2, 3], reactance=[1e-3, 2e-3, 1e-3, 1e-3],
        shift=[0, 0.005, 0, 0], flow_min=[-50, -60, -np.inf, -40], flow_max=[50, 60, np.inf, 40],
    )  # fmt: skip


def history(n=40):
    X = skopf.make_forecasts(four_bus(), n, rel_std=0.15, random_state=0)
    return X, X * (1 + 0.05 * np.random.default_rng(1).standard_normal(X.shape))


def fit(kind):
    grid, (X, y) = four_bus(), history()
    dispatch = skopf.RiskLimitingDispatch(grid, surplus_price=[0, 1, 2, 3])
    reserves = skopf.ReserveScheduling(grid, deployment_price="cost", **ARRAY_PRICES)
    small = {"hidden_sizes": (6, 4), "n_steps": 10, "batch_size": 8, "random_state": 3}
    learned = skopf.GaussianErrors("fit", correlation="fit")
    estimator, outcomes = {
        "anchored": (skopf.TwoStageDCOPFRegressor(reserves, **small), y),
        "paper": (skopf.TwoStageDCOPFRegressor(dispatch, architecture="paper", **small), None),
        "affine": (skopf.AffinePolicyRegressor(skopf.ReserveScheduling(grid), **small), None),
        "affine_lp": (
            skopf.AffinePolicyRegressor(dispatch, first_stage="lp", n_scenarios=20, random_state=3),
            None,
        ),
        "saa": (skopf.SAASolver(reserves, uncertainty=learned, n_scenarios=20, random_state=3), y),
        "margin": (skopf.FixedMarginDispatch(reserves, margin=0.05, down_margin=0.02), None),
    }[kind]
    return estimator.fit(X, outcomes)


KINDS = ("anchored", "paper", "affine", "affine_lp", "saa", "margin")


def with_conditions(X):
    """The forecasts beside one condition of each kind."""
    rng, n = np.random.default_rng(2), len(X)
    return pd.DataFrame(X, columns=four_bus().bus_ids).assign(
        **{
            "rating_10-30": rng.uniform(40, 55, n),
            "status_G2": np.arange(n) % 4 != 1,
            "price_G1": rng.uniform(10, 40, n),
            "pmin_G1": rng.uniform(0, 10, n),
            "pmax_G2": rng.uniform(60, 80, n),
        }
    )


def problem_with(*features):
    grid, options = four_bus(), {}
    if "security" in features:
        ratings = [[50, 75, 0], [60, 0, 0], [0, 0, 0], [40, 45, 50]]
        grid = replace(grid, ratings=ratings).with_security(rating="B")
    if "outages" in features:
        options["outages"] = skopf.Outages({"G2": 0.02, "G1": 0.01}, 0.005)
    if "risk" in features:
        options["risk"] = skopf.CVaR(0.8, 0.3)
    if "dispatch" in features:
        return skopf.RiskLimitingDispatch(grid, **options)
    if "down" in features:
        options |= {"down_reserve_price": [1, 2, 3], "deployment_price": "cost"}
    return skopf.ReserveScheduling(grid, **options)


@functools.cache
def fitted_with(kind, *features):
    """An estimator with what format 2 adds, and the forecasts that it saw. Do not change them."""
    problem, X = problem_with(*features), history()[0]
    small = {"hidden_sizes": (6, 4), "n_steps": 4, "batch_size": 8, "random_state": 3}
    estimator = {
        "auto": skopf.TwoStageDCOPFRegressor(problem, **small),
        "margins": skopf.TwoStageDCOPFRegressor(problem, architecture="margins", **small),
        "paper": skopf.TwoStageDCOPFRegressor(problem, architecture="paper", **small),
        "affine": skopf.AffinePolicyRegressor(problem, **small),
        "affine_lp": skopf.AffinePolicyRegressor(problem, first_stage="lp", n_scenarios=10),
        "saa": skopf.SAASolver(problem, n_scenarios=10, random_state=3),
        "margin": skopf.FixedMarginDispatch(problem, margin=0.05),
        "quantile": skopf.QuantileMarginDispatch(problem, quantile=0.9, line_quantile=0.8),
    }[kind]
    X = with_conditions(X) if "conditions" in features else X
    return estimator.fit(X), X


EVERYTHING = ("conditions", "security", "outages", "risk", "down")


class UniformErrors:
    """An error model of a user's own. The frozen pickles name it, so it must stay here."""

    def sample(self, X, n_scenarios, rng):
        return X[:, None] * rng.uniform(0.9, 1.1, (len(X), n_scenarios, X.shape[1]))


def answers(estimator, X, y):
    result = {
        "predict": estimator.predict(X).tolist(),
        "score": estimator.score(X),
        "score_on_loads": estimator.score(X, y),
    }
    if hasattr(estimator, "predict_recourse"):
        result["adjustment"] = estimator.predict_recourse(X, y).adjustment.tolist()
    if getattr(estimator, "architecture_", None) == "margins":
        result["margins"] = estimator.predict_margins(X).to_csv()
    return result


def assert_close(found, expected, model):
    """Compare with the answers that an earlier version gave."""
    # A solver may end anywhere within its gap; a network has no such freedom.
    tolerance = 1e-5 if hasattr(model, "net_") else 0.1
    for name, value in expected.items():
        relative, absolute = (1e-4, 0) if name.startswith("score") else (0, tolerance)
        np.testing.assert_allclose(found[name], value, relative, absolute, err_msg=name)


def warnings_of(function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return [(warning.category, str(warning.message)) for warning in caught]
