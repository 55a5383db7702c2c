"""The ``policy`` section: what the two policy estimators learned."""

from itertools import pairwise
from typing import Any

import numpy as np

from skopf._limits import check_held_sample, check_table_size
from skopf._typing import Array
from skopf.estimators.affine import AffinePolicyRegressor
from skopf.first_stage.calibration import Calibration
from skopf.first_stage.trained import HISTORY_DTYPES, TrainedNetwork
from skopf.first_stage.trusted_conditions import TrustedConditions
from skopf.first_stage.trusted_range import TrustedRange
from skopf.interface.fitted import fitted
from skopf.persistence.archive import Section
from skopf.persistence.margins import (
    read_features,
    read_layout,
    read_trusted_conditions,
    write_features,
    write_trusted_conditions,
)
from skopf.persistence.weights import weights_fit

# Each column of the history, and skorch's name for it.
_HISTORY = {"cost": "train_loss", "exact": "exact", "steps": "train_batch_count", "seconds": "dur"}


def write_policy(estimator: Any) -> dict[str, Any]:
    shares = getattr(estimator, "participation_", None)
    trained, gap = estimator._trained, fitted(estimator).gap
    if trained is None:
        return {
            "survey": _write_calibration(estimator._lp_calibration),
            "participation": shares,
            "overload_price": float(estimator.overload_price_),
            "n_scenarios": estimator._lp_scenarios,
        }
    return {
        "architecture": trained.architecture,
        "survey": _write_calibration(trained.calibration),
        "participation": shares,
        "trusted_low": estimator._trusted_range.low,
        "trusted_high": estimator._trusted_range.high,
        "trusted_conditions": write_trusted_conditions(estimator._trusted_conditions),
        "gap": gap and {"value": gap[0], "error": gap[1]},
        "weights": trained.weights,
        "history": {column: trained.history[key] for column, key in _HISTORY.items()},
    }


def read_policy(section: Section, estimator: Any) -> None:
    """Complete an estimator that has its parameters and its formulation."""
    formulation, grid = estimator.formulation_, estimator.formulation_.grid
    width = grid.renewables.width
    if isinstance(estimator, AffinePolicyRegressor):
        estimator.participation_ = section.array("participation", (grid.n_generators,))
        if estimator.first_stage == "lp":
            return _read_affine_lp(section, estimator)
    else:
        estimator.architecture_ = _read_architecture(section, estimator.architecture)
        estimator.gap_, estimator.gap_error_ = _read_gap(section)
    kind = estimator._architecture
    survey = section.section("survey")
    calibration = _read_calibration(survey, estimator, kind.has_anchors, kind.has_margins)
    stored = section.section("weights")
    weights = {name: stored.array(name, None, "float32") for name in stored.names()}
    sizes = estimator.hidden_sizes
    # The layers are allocated before they are filled, so the file must vouch for their size.
    in_torch, features = kind.predictor is None, calibration.features
    # The paper's convolutional layers, which have no linear term, use only the first size.
    in_use = sizes[:1] if in_torch and "first_stage.layers.skip.weight" not in weights else sizes
    widths = [len(features.used) if features else width, *in_use, 1]
    needed = sum(a * b for a, b in pairwise(widths))
    if not sizes or min(sizes) < 1 or needed > sum(weight.size for weight in weights.values()):
        raise section.fault("weights", "do not fit hidden_sizes")
    check_table_size(in_use[-1], formulation.n_decisions, "hidden units")
    ends = (section.array(name, (width + 1,)) for name in ("trusted_low", "trusted_high"))
    estimator._trusted_range = TrustedRange(*ends)
    estimator._trusted_conditions = (
        read_trusted_conditions(section.section("trusted_conditions"), grid)
        if section.version >= 2
        else TrustedConditions((), np.zeros(0), np.zeros(0))
    )
    history = _read_history(section.section("history"))
    network = TrainedNetwork(estimator._method, sizes, calibration, weights, history)
    # The paper's networks predict in torch, which checks their weights as it takes them.
    if not (in_torch or weights_fit(network, grid)):
        raise section.fault("weights", "do not fit the neural network")
    estimator._use(network)


def _read_architecture(section: Section, parameter: str) -> str:
    if section.version == 1:
        if parameter not in ("anchored", "paper"):
            raise ValueError(f"format 1 has no architecture {parameter!r}")
        return parameter
    architecture = section.choice("architecture", "anchored", "margins", "paper")
    if architecture not in (("anchored", "margins") if parameter == "auto" else (parameter,)):
        raise section.fault("architecture", "is not the one in the parameters")
    return architecture


def _read_affine_lp(section: Section, estimator: AffinePolicyRegressor) -> None:
    formulation = estimator.formulation_
    estimator._lp_calibration = _read_calibration(section.section("survey"), estimator)
    estimator.overload_price_ = section.value("overload_price", float, int)
    estimator._lp_scenarios = section.value("n_scenarios", int)
    if estimator._lp_scenarios < 1 or estimator.overload_price_ <= 0:
        raise section.fault("n_scenarios", "or overload_price is not positive")
    check_held_sample(estimator._lp_scenarios, formulation.grid.n_buses)


def _read_gap(section: Section) -> list[float]:
    if section.version == 1 or section.is_null("gap"):
        return [np.nan, np.nan]
    return [float(section.section("gap").value(name, float, int)) for name in ("value", "error")]


def _write_calibration(calibration: Calibration) -> dict[str, Any]:
    return {
        "forecast_mean": calibration.mean,
        "error_std": calibration.error_std,
        "total_error_std": float(calibration.total_error_std),
        "interior_injection": calibration.centre,
        "bus_gain": calibration.bus_gain,
        "projection": calibration.projection,
        "anchor_loads": calibration.knots,
        "anchor_decisions": calibration.anchors,
        "output_scale": calibration.output_scale,
        "watched_branches": calibration.watched.astype(np.int64),
        "layout": calibration.layout and calibration.layout._asdict(),
        "features": calibration.features and write_features(calibration.features),
    }


def _read_calibration(
    section: Section, estimator: Any, anchored: bool = False, margins: bool = False
) -> Calibration:
    formulation = estimator.formulation_
    grid, n_decisions = formulation.grid, formulation.n_decisions
    knots = section.array("anchor_loads", (None if anchored else 0,))
    if anchored and not (len(knots) and (np.diff(knots) > 0).all()):
        raise section.fault("anchor_loads", "do not rise")
    watched = section.array("watched_branches", (None,), "int64")
    if not grid.limits.exist(watched).all() or (np.diff(watched) <= 0).any():
        raise section.fault("watched_branches", "are not flow limits in rising order")
    check_table_size(len(watched), grid.n_buses, "watched branches")
    total_error_std = float(section.value("total_error_std", float, int))
    if total_error_std <= 0:
        raise section.fault("total_error_std", "is not positive")
    layout = features = None
    if margins:
        layout = read_layout(section.section("layout"), formulation)
        features = read_features(
            section.section("features"), formulation, layout, estimator._errors
        )
    return Calibration(
        mean=section.array("forecast_mean", (grid.renewables.width,)),
        error_std=section.array("error_std", (grid.renewables.width,)),
        total_error_std=np.array(total_error_std),
        centre=section.array("interior_injection", (grid.n_buses,)),
        bus_gain=section.array("bus_gain", (grid.renewables.width,)),
        projection=section.array("projection", (grid.renewables.width, None)),
        knots=knots,
        anchors=section.array("anchor_decisions", (len(knots), n_decisions if anchored else None)),
        output_scale=section.array("output_scale", (n_decisions,)),
        watched=watched,
        layout=layout,
        features=features,
    )


def _read_history(section: Section) -> dict[str, Array]:
    columns, n_epochs = {}, None
    for column, key in _HISTORY.items():
        columns[key] = section.array(column, (n_epochs,), HISTORY_DTYPES[key])
        n_epochs = len(columns[key])
        if n_epochs > 1_000_000:
            raise section.fault(column, "has over a million epochs")
    return columns
