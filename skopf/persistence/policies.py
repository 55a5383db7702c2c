"""The ``policy`` section: what the two policy estimators learned. It brings in torch."""

from itertools import pairwise
from typing import Any

import numpy as np

from skopf._limits import check_held_sample, check_table_size
from skopf.first_stage.calibration import Calibration
from skopf.first_stage.trusted_range import TrustedRange
from skopf.nn.threads import one_thread
from skopf.nn.training import make_net, weights_of
from skopf.persistence.archive import Section
from skopf.problems import Formulation

# Each column of the history: skorch's name for it, and its type.
_HISTORY = {
    "cost": ("train_loss", "float64"),
    "exact": ("exact", "bool"),
    "steps": ("train_batch_count", "int64"),
    "seconds": ("dur", "float64"),
}


def write_policy(estimator: Any) -> dict[str, Any]:
    shares = getattr(estimator, "participation_", None)
    if not hasattr(estimator, "net_"):
        return {
            "survey": _write_calibration(estimator._lp_calibration),
            "participation": shares,
            "overload_price": float(estimator.overload_price_),
            "n_scenarios": estimator._lp_scenarios,
        }
    net = estimator.net_
    # A callback that stops training can leave the last epoch without some of its entries.
    history = {
        column: np.array([epoch.get(key, 0) for epoch in net.history], dtype)
        for column, (key, dtype) in _HISTORY.items()
    }
    return {
        "survey": _write_calibration(net.module__calibration),
        "participation": shares,
        "trusted_low": estimator._trusted_range.low,
        "trusted_high": estimator._trusted_range.high,
        "weights": weights_of(net),
        "history": history,
    }


def read_policy(section: Section, estimator: Any) -> None:
    """Complete an estimator that has its parameters and its formulation."""
    formulation, grid = estimator._formulation, estimator._formulation.grid
    architecture = getattr(estimator, "architecture", "affine")
    is_lp = getattr(estimator, "first_stage", None) == "lp"
    anchored = not is_lp and architecture != "paper"
    calibration = _read_calibration(section.section("survey"), formulation, anchored)
    if architecture == "affine":
        estimator.participation_ = section.array("participation", (grid.n_generators,))
    if is_lp:
        estimator._lp_calibration = calibration
        estimator.overload_price_ = section.value("overload_price", float, int)
        estimator._lp_scenarios = section.value("n_scenarios", int)
        if estimator._lp_scenarios < 1 or estimator.overload_price_ <= 0:
            raise section.fault("n_scenarios", "or overload_price is not positive")
        check_held_sample(estimator._lp_scenarios, grid.n_buses)
        return

    stored = section.section("weights")
    weights = {name: stored.array(name, None, "float32") for name in stored.names()}
    sizes = estimator.hidden_sizes
    # The layers are allocated before they are filled, so the file must vouch for their size.
    widths = [grid.n_buses, *(sizes if anchored else sizes[:1]), 1]
    needed = sum(a * b for a, b in pairwise(widths))
    if not sizes or min(sizes) < 1 or needed > sum(weight.size for weight in weights.values()):
        raise section.fault("weights", "do not fit hidden_sizes")
    check_table_size(sizes[-1 if anchored else 0], formulation.n_decisions, "hidden units")
    ends = (section.array(name, (grid.n_buses + 1,)) for name in ("trusted_low", "trusted_high"))
    with one_thread():
        try:
            net = make_net(
                formulation,
                calibration,
                architecture=architecture,
                hidden_sizes=sizes,
                weights=weights,
            )
        except RuntimeError as error:
            raise section.fault("weights", "do not fit the network") from error
        _read_history(section.section("history"), net.history)
        estimator._adopt(net, TrustedRange(*ends))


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
    }


def _read_calibration(section: Section, formulation: Formulation, anchored: bool) -> Calibration:
    grid, n_decisions = formulation.grid, formulation.n_decisions
    knots = section.array("anchor_loads", (None if anchored else 0,))
    if anchored and not (len(knots) and (np.diff(knots) > 0).all()):
        raise section.fault("anchor_loads", "do not rise")
    watched = section.array("watched_branches", (None,), "int64")
    if not ((watched >= 0) & (watched < grid.n_branches)).all() or (np.diff(watched) <= 0).any():
        raise section.fault("watched_branches", "are not branches in rising order")
    check_table_size(len(watched), grid.n_buses, "watched branches")
    total_error_std = float(section.value("total_error_std", float, int))
    if total_error_std <= 0:
        raise section.fault("total_error_std", "is not positive")
    return Calibration(
        mean=section.array("forecast_mean", (grid.n_buses,)),
        error_std=section.array("error_std", (grid.n_buses,)),
        total_error_std=np.array(total_error_std),
        centre=section.array("interior_injection", (grid.n_buses,)),
        bus_gain=section.array("bus_gain", (grid.n_buses,)),
        projection=section.array("projection", (grid.n_buses, None)),
        knots=knots,
        anchors=section.array("anchor_decisions", (len(knots), n_decisions if anchored else None)),
        output_scale=section.array("output_scale", (n_decisions,)),
        watched=watched,
    )


def _read_history(section: Section, history: Any) -> None:
    columns: dict[str, list[Any]] = {}
    n_epochs = None
    for column, (key, dtype) in _HISTORY.items():
        values = section.array(column, (n_epochs,), dtype)
        n_epochs = len(values)
        if n_epochs > 1_000_000:
            raise section.fault(column, "has over a million epochs")
        columns[key] = values.tolist()
    lowest = np.inf
    for row, cost in enumerate(columns["train_loss"]):
        history.new_epoch()
        history.record("epoch", row + 1)
        history.record("train_loss_best", cost < lowest)
        lowest = min(lowest, cost)
        for key, entries in columns.items():
            history.record(key, entries[row])
