"""Noticing forecasts that are not MW in the grid's bus order."""

import warnings

import numpy as np

from skopf._typing import Array
from skopf.exceptions import DataWarning
from skopf.grid import Grid

# Times the case's load. Per-unit values are near 0.01, GW near 0.001 and kW near 1,000.
_CREDIBLE = (0.02, 200)  # A rule of thumb, between those.
# Where QuantileTransformer cuts off its normal output.
_NORMAL_CLIP = 5.1993376


def refuse_scaled(forecasts: Array, grid: Grid) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = _looks_scaled(forecasts, grid)
    if scaled:
        raise ValueError(
            "X looks standardised or scaled, but skopf needs loads in MW: they are the physical "
            "demand that the dispatch must meet. Remove the StandardScaler or other scaler "
            "before the estimator; the estimators standardise their input themselves."
        )


def warn_of_units(forecasts: Array, grid: Grid) -> None:
    with np.errstate(over="ignore"):
        size, usual = np.abs(forecasts).sum(axis=1).mean(), np.abs(grid.load).sum()
    if size and usual and not _CREDIBLE[0] < size / usual < _CREDIBLE[1]:
        warnings.warn(
            f"The forecasts total {size:.4g} MW on average, but the load of {grid.name} is "
            f"{usual:.4g} MW. X must be in MW, not in kW, GW or per unit.",
            DataWarning,
            stacklevel=4,
        )


def warn_of_order(forecasts: Array, grid: Grid) -> None:
    """For columns without labels: their sizes may show that they are the buses, shuffled."""
    with np.errstate(over="ignore", invalid="ignore"):
        means = forecasts.mean(axis=0)
        # Among a few buses, another order fits by chance. This and the shares are rules of thumb.
        if grid.n_buses < 5 or not (0 < means.sum() < np.inf and grid.load.sum() > 0):
            return
    seen, expected = means / means.sum(), grid.load / grid.load.sum()
    misfit = np.abs(seen - expected).sum()
    if misfit > 0.2 and np.abs(np.sort(seen) - np.sort(expected)).sum() < 0.15 * misfit:
        warnings.warn(
            "X has no bus labels, so it is read in the grid's bus order, but its columns fit the "
            f"load of {grid.name} far better in another order. Pass a DataFrame with bus ids. In a "
            "pipeline, make them strings and call set_output(transform='pandas').",
            DataWarning,
            stacklevel=4,
        )


def _looks_scaled(forecasts: Array, grid: Grid) -> bool:
    """The marks are what scikit-learn's scalers leave. The thresholds are rules of thumb."""
    varying, usual = forecasts[:, np.ptp(forecasts, axis=0) > 0], np.abs(grid.load).sum()
    if varying.size == 0:
        return False
    beyond_chance = varying.shape[1] > 2 and len(varying) > 4
    if beyond_chance and (np.abs(np.linalg.norm(forecasts, axis=1) - 1) < 1e-6).all():
        return True
    # Otherwise loads near the case's own are real, whatever their statistics.
    if np.abs(forecasts.mean(axis=0) - grid.load).sum() <= 0.5 * usual:
        return False
    mean, std, top = varying.mean(axis=0), varying.std(axis=0), np.abs(varying).max(axis=0)
    several = varying.shape[1] > 1
    exact_marks = [
        (np.abs(std - 1) < 1e-4).all(),
        (np.abs(top - 1) < 1e-6).all(),
        (np.abs(top - _NORMAL_CLIP) < 1e-6).all(),
        several and (np.abs(mean) < 1e-4 * std).all(),
        several and varying.min() < 0 and (np.abs(np.median(varying, axis=0)) < 1e-4 * std).all(),
        *(
            several and (np.abs(np.linalg.norm(forecasts, norm, axis=1) - 1) < 1e-6).all()
            for norm in (1, 2, np.inf)
        ),
    ]
    if np.abs(forecasts).sum(axis=1).mean() < 0.5 * usual:
        roughly_standard = np.mean((np.abs(mean) < 0.4) & (np.abs(std - 1) < 0.4)) > 0.9
        return bool(roughly_standard or any(exact_marks))
    # On a grid of a few MW the size proves nothing, so the mark must be beyond chance.
    return bool(beyond_chance and any(exact_marks))
