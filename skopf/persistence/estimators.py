"""A fitted estimator as the sections of a model file, and back."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

import skopf
from skopf.exceptions import DataWarning
from skopf.first_stage.margins.clearing import Clearing
from skopf.grid import Grid
from skopf.inputs.columns import Columns
from skopf.persistence.archive import Section
from skopf.persistence.error_models import (
    read_error_model,
    read_given_model,
    write_error_model,
    write_given_model,
)
from skopf.persistence.margins import read_condition_labels, read_layout
from skopf.persistence.policies import read_policy, write_policy
from skopf.persistence.problems import read_grid, read_problem, write_grid, write_problem
from skopf.problems import formulate
from skopf.uncertainty.labels import in_bus_order

_TRAINING = (
    *("hidden_sizes", "n_steps", "batch_size", "n_scenarios", "learning_rate", "warm_start"),
    "random_state",
)
# The only classes that a file can name, and the parameters that it holds for each.
_PARAMETERS = {
    "TwoStageDCOPFRegressor": ("architecture", "refine", "tol", *_TRAINING),
    "AffinePolicyRegressor": ("first_stage", *_TRAINING),
    "SAASolver": ("n_scenarios", "sampling", "method", "solver", "random_state"),
    "FixedMarginDispatch": ("margin", "down_margin", "unit"),
    "QuantileMarginDispatch": ("quantile", "down_quantile", "line_quantile", "dispatch"),
}
_POLICIES = ("TwoStageDCOPFRegressor", "AffinePolicyRegressor")


def write_estimator(estimator: Any) -> dict[str, Any]:
    kind = _kind_of(estimator)
    check_is_fitted(estimator)
    fitted, formulation = estimator._fitted_params, estimator.formulation_
    parameters = {name: fitted[name] for name in _PARAMETERS[kind]}
    if "hidden_sizes" in parameters:
        parameters["hidden_sizes"] = [int(size) for size in parameters["hidden_sizes"]]
    if not isinstance(parameters.get("random_state"), Integral | None):
        parameters["random_state"] = estimator._seed
    given = fitted["uncertainty"]
    names = getattr(estimator, "feature_names_in_", None)
    sections = {
        "estimator": kind,
        "parameters": parameters,
        "seed": estimator._seed,
        "columns": {
            "names": None if names is None else names.tolist(),
            "are_buses": estimator.columns_.by_bus,
            "in_grid_order": estimator.columns_.in_grid_order,
            "conditions": estimator.columns_.conditions,
        },
        "grid": write_grid(formulation.grid),
        "problem": write_problem(fitted["problem"], formulation),
        "given_uncertainty": None if given is None else write_given_model(given, formulation.grid),
        "uncertainty": write_error_model(estimator.uncertainty_),
        "policy": None,
    }
    if kind == "QuantileMarginDispatch":
        sections["layout"] = estimator._clearing.layout._asdict()
    if kind in _POLICIES:
        sections["policy"] = write_policy(estimator)
    elif changed := [
        name
        for name, value in parameters.items()
        if name != "random_state" and getattr(estimator, name) != value
    ]:
        # These estimators read their parameters when they predict.
        warnings.warn(
            f"{', '.join(changed)} changed after fit. The file holds the values of the fit, so it "
            "may predict differently from this estimator. Fit again to save the new ones.",
            DataWarning,
            stacklevel=3,
        )
    return sections


def read_estimator(root: Section) -> Any:
    kind = root.choice("estimator", *_PARAMETERS)
    grid = read_grid(root.section("grid"))
    stored = root.section("parameters")
    cls = getattr(skopf, kind)
    parameters = dict(cls._lacking_in_0_1) if root.version == 1 else {}
    parameters |= {n: _read_parameter(stored, n) for n in _PARAMETERS[kind] if n not in parameters}
    if not root.is_null("given_uncertainty"):
        given = root.section("given_uncertainty")
        parameters["uncertainty"] = read_given_model(given, grid.renewables.width)
    estimator = cls(read_problem(root.section("problem"), grid), **parameters)
    estimator._validate_params()
    estimator._record_params()
    estimator.formulation_ = formulate(estimator.problem)
    estimator._seed = root.value("seed", int)
    errors = read_error_model(root.section("uncertainty"), grid.renewables.width)
    estimator.uncertainty_ = in_bus_order(errors, grid) if grid.n_renewables else errors
    _read_columns(root.section("columns"), estimator, grid)
    if kind == "QuantileMarginDispatch":
        layout = read_layout(root.section("layout"), estimator.formulation_)
        estimator._clearing = Clearing(estimator.formulation_, layout, priced=False)
    if kind in _POLICIES:
        read_policy(root.section("policy"), estimator)
    return estimator


def _read_parameter(section: Section, name: str) -> Any:
    if name == "hidden_sizes":
        return tuple(section.list_of(name, int))
    return section.value(name, str, int, float, bool, None)


def _read_columns(section: Section, estimator: Any, grid: Grid) -> None:
    conditions = read_condition_labels(section, "conditions", grid) if section.version >= 2 else ()
    by_bus, in_grid_order = (section.value(name, bool) for name in ("are_buses", "in_grid_order"))
    estimator.columns_ = Columns(grid, by_bus, in_grid_order, conditions)
    estimator.n_features_in_ = grid.renewables.width + len(conditions)
    if not section.is_null("names"):
        estimator.feature_names_in_ = np.array(section.list_of("names", str), dtype=object)
        if len(estimator.feature_names_in_) != estimator.n_features_in_:
            raise section.fault("names", "are not one per column")


def _kind_of(estimator: Any) -> str:
    kind = type(estimator).__name__
    if kind in _PARAMETERS and type(estimator) is getattr(skopf, kind):
        return kind
    if isinstance(estimator, Pipeline):
        advice = "Save its last step, pipeline[-1], and apply the other steps yourself."
    elif hasattr(estimator, "best_params_"):
        advice = "Save its best_estimator_."
    else:
        advice = "The file holds no code, so a subclass cannot be saved either."
    raise TypeError(f"A model file holds one of {', '.join(_PARAMETERS)}; got a {kind}. {advice}")
