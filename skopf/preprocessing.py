"""Transformers that prepare forecasts for skopf's estimators."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin, _fit_context
from sklearn.utils.validation import check_array, check_is_fitted

from skopf._limits import check_table_size
from skopf._typing import Array
from skopf.exceptions import DataWarning
from skopf.grid import Grid
from skopf.grid.labels import BusMatcher, ZoneMatcher, plain_label
from skopf.grid.names import listed
from skopf.inputs.condition_columns import as_frame, is_condition_label
from skopf.inputs.renewables import is_renewable_label
from skopf.inputs.shares import cancels_out

# Columns look swapped if sorting them by size removes this much of their misfit with the case.
_SWAP_EVIDENCE = 0.75
_KEEP_LABELS = (
    "In a pipeline, keep the labels: give the columns string names, and call "
    "set_output(transform='pandas') on the pipeline."
)


class ZonalToNodal(TransformerMixin, BaseEstimator):
    """Spread a forecast for each zone over the zone's buses, in fixed shares.

    A DataFrame's columns are matched to zones by label (``2``, ``"2"``, ``"Zone 2"``), in any
    order. An array's columns must be in the order of ``zones_``. Columns of renewables and
    conditions, such as ``available_W1`` and ``status_G1``, pass through after the buses, and the
    result is then always a DataFrame. On a grid with renewables, an array has the zones and then
    the renewables.

    Parameters
    ----------
    grid : Grid
        The grid whose buses receive the load.
    zones : array-like of shape (n_buses,), mapping or Series, optional
        Each bus's zone, in the grid's order or keyed by bus. By default ``grid.zones``.
    shares : array-like of shape (n_buses,), mapping or Series, optional
        Each bus's weight, in the grid's order or keyed by bus, with 0 for buses left out. Weights
        are scaled to sum to 1 in each zone. By default ``grid.load``.

    Attributes
    ----------
    zones_ : ndarray of shape (n_zones,)
        The zones as strings, sorted: numbers by value, then names.
    shares_ : ndarray of shape (n_buses,)
        The part of its zone's forecast that each bus gets.
    n_features_in_ : int
        Number of zones, renewables and conditions.
    feature_names_in_ : ndarray of shape (n_features,)
        The column labels seen in ``fit``, if all are strings.

    Notes
    -----
    By default a scikit-learn step such as ``SimpleImputer`` hands on a bare array, so the labels
    of a DataFrame never arrive here, and columns in another order than ``zones_`` would go to the
    wrong zones. Give the columns string names, and call ``set_output(transform="pandas")`` on the
    pipeline. ``fit`` warns if the sizes of an array's columns clearly fit the case's zones in
    another order, but it cannot tell zones of like size apart.

    Examples
    --------
    >>> import skopf
    >>> from skopf.preprocessing import ZonalToNodal
    >>> grid = skopf.load_grid("pglib_opf_case5_pjm")
    >>> ZonalToNodal(grid).fit_transform([[500.0]])
    array([[  0., 150., 150., 200.,   0.]])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "grid": [Grid],
        "zones": ["array-like", Mapping, None],
        "shares": ["array-like", Mapping, None],
    }

    # The columns that passed through in fit.
    _conditions: tuple[str, ...] = ()

    def __init__(
        self,
        grid: Grid,
        *,
        zones: ArrayLike | Mapping[Any, Any] | None = None,
        shares: ArrayLike | Mapping[Any, float] | None = None,
    ) -> None:
        self.grid = grid
        self.zones = zones
        self.shares = shares

    @_fit_context(prefer_skip_nested_validation=True)
    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Work out each bus's share, and check that ``X`` has one column per zone.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_zones)
            Zonal forecasts in MW.
        y : ignored
            It passes through a pipeline unchanged, so outcomes must be given by bus.

        Returns
        -------
        self : ZonalToNodal
        """
        zone_names = self._zone_of_each_bus()
        zones = sorted(set(zone_names), key=_numbers_first)
        position = {zone: i for i, zone in enumerate(zones)}
        zone_of_bus = np.array([position[zone] for zone in zone_names])
        shares = self._share_of_each_bus(zones, zone_of_bus)
        features = _column_labels(X)
        X, conditions = _split_zones(X, zones, self.grid)
        values = _in_zone_order(X, zones)

        labels = _column_labels(X)
        if labels is None:
            _warn_if_swapped(values, zones, np.bincount(zone_of_bus, self.grid.load))
        if features is not None and all(isinstance(label, str) for label in features):
            self.feature_names_in_ = np.array(features, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        self._was_reordered = labels is not None and not _is_in_order(labels, zones)
        self._zone_of_bus = zone_of_bus
        self.zones_ = np.array(zones, dtype=object)
        self.shares_ = shares
        self._conditions = () if conditions is None else tuple(conditions.columns)
        self.n_features_in_ = len(zones) + len(self._conditions)
        return self

    def transform(self, X: ArrayLike) -> Array | pd.DataFrame:
        """Spread zonal forecasts over the buses.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_zones)
            Zonal forecasts in MW.

        Returns
        -------
        ndarray of shape (n_samples, n_buses)
            Forecasts in MW, in the grid's order. If ``X`` has renewables or conditions, a DataFrame
            with those after the buses.
        """
        check_is_fitted(self)
        X, conditions = _split_zones(X, self.zones_.tolist(), self.grid)
        values = _in_zone_order(X, self.zones_.tolist())
        if self._was_reordered and _column_labels(X) is None:
            warnings.warn(
                f"X has no column labels, so its columns are read as the zones "
                f"{listed(self.zones_)}, which is not the order of the DataFrame given to fit.",
                DataWarning,
                stacklevel=3,
            )
        check_table_size(len(values), len(self.shares_), "forecasts")
        loads = values[:, self._zone_of_bus] * self.shares_
        labels = [] if conditions is None else list(conditions.columns)
        if sorted(labels) == sorted(self._conditions):
            labels = list(self._conditions)
        elif self._has_fixed_columns():
            raise ValueError(
                f"X has the conditions {labels}, but fit had {list(self._conditions)}. With "
                "set_output, they must be the same."
            )
        if conditions is None:
            return loads
        nodal = pd.DataFrame(loads, columns=self.grid.bus_ids.astype(str))
        given = conditions[labels].reset_index(drop=True)
        return pd.concat([nodal, given], axis=1).set_axis(conditions.index)

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> Array:
        """Return the bus ids as strings, and then the renewables and conditions seen in ``fit``.

        Parameters
        ----------
        input_features : array-like of str, optional
            Only their number is checked.

        Returns
        -------
        ndarray of shape (n_buses + n_conditions,)
        """
        check_is_fitted(self)
        if input_features is not None and len(input_features) != self.n_features_in_:
            raise ValueError(
                f"input_features should have length equal to the number of zones and conditions "
                f"({self.n_features_in_}), not {len(input_features)}."
            )
        return np.array([*map(str, self.grid.bus_ids), *self._conditions], dtype=object)

    def _has_fixed_columns(self) -> bool:
        """Whether scikit-learn will head the result by ``get_feature_names_out``."""
        chosen = getattr(self, "_sklearn_output_config", {})
        return chosen.get("transform", get_config()["transform_output"]) != "default"

    def _zone_of_each_bus(self) -> list[str]:
        if self.zones is None:
            return list(self.grid.zones)
        zones = _by_bus(self.zones, "zones", self.grid, fill=None)
        if (missing := pd.isna(zones)).any():
            raise ValueError(f"zones gives no zone for bus {self.grid.bus_ids[missing.argmax()]}.")
        return [plain_label(str(zone)) if isinstance(zone, float) else str(zone) for zone in zones]

    def _share_of_each_bus(self, zones: list[str], zone_of_bus: Array) -> Array:
        weights = self.grid.load
        if self.shares is not None:
            by_bus = _by_bus(self.shares, "shares", self.grid, fill=0.0).astype(float)
            weights = check_array(by_bus, ensure_2d=False, input_name="shares")
        totals = np.bincount(zone_of_bus, weights)
        cancels = cancels_out(totals, np.bincount(zone_of_bus, np.abs(weights)))
        if cancels.any():
            i = int(cancels.argmax())
            if self.shares is not None:
                raise ValueError(f"The shares of zone {zones[i]} sum to about zero: {totals[i]:g}.")
            raise ValueError(
                f"The case's load in zone {zones[i]} sums to about zero ({totals[i]:g} MW), so it "
                "does not show how to split the zone's load among its buses. Pass shares, or "
                "zones that join its buses to another zone."
            )
        return weights / totals[zone_of_bus]


def _by_bus(given: Any, parameter: str, grid: Grid, fill: float | None) -> Array:
    """One entry per bus in the grid's order. A Series goes by its labels, as a mapping does."""
    if not isinstance(given, Mapping | pd.Series):
        values = np.asarray(given, dtype=object)
        if values.shape != (grid.n_buses,):
            raise ValueError(
                f"{parameter} needs one entry per bus ({grid.n_buses}); "
                f"it has shape {values.shape}."
            )
        return values
    values, seen = np.full(grid.n_buses, fill, dtype=object), set()
    positions = BusMatcher(grid).find_all(list(given.keys()))
    for position, (label, value) in zip(positions, given.items(), strict=True):
        if position is None:
            raise ValueError(f"{parameter} has an entry for {label!r}, not a bus of {grid.name}.")
        if position in seen:
            raise ValueError(f"{parameter} has two entries for bus {grid.bus_ids[position]}.")
        seen.add(position)
        values[position] = value
    return values


def _numbers_first(zone: str) -> tuple[bool, int, str]:
    return not zone.isdecimal(), int(zone) if zone.isdecimal() else 0, zone


def _column_labels(X: Any) -> list[Any] | None:
    # An Arrow table keeps its data under "columns".
    for attribute in ("column_names", "columns"):
        if hasattr(X, attribute):
            return list(getattr(X, attribute))
    return None


def _split_zones(X: Any, zones: list[str], grid: Grid) -> tuple[Any, pd.DataFrame | None]:
    """The zonal forecasts, and what passes through. A zone named like the latter stays a zone."""
    labels = _column_labels(X)
    if labels is None and grid.n_renewables:
        values = check_array(X, dtype=np.float64, input_name="X", estimator="ZonalToNodal")
        if values.shape[1] != len(zones) + grid.n_renewables:
            raise ValueError(
                f"X has {values.shape[1]} features, but needs one for each of the zones "
                f"{listed(zones)}, and then for each of {listed(grid.renewable_names)}."
            )
        zonal, available = np.hsplit(values, [len(zones)])
        return zonal, pd.DataFrame(available, columns=grid.renewables.labels)
    matcher = ZoneMatcher(zones)
    passes = np.array(
        [
            (is_condition_label(c) or is_renewable_label(c)) and matcher.find(c) is None
            for c in labels or ()
        ]
    )
    if not passes.any():
        return X, None
    X = as_frame(X)
    return X.loc[:, ~passes], X.loc[:, passes]


def _in_zone_order(X: ArrayLike, zones: list[str]) -> Array:
    labels = _column_labels(X)
    columns = slice(None) if labels is None else _column_of_each_zone(labels, zones)
    values = check_array(X, dtype=np.float64, input_name="X", estimator="ZonalToNodal")
    if values.shape[1] != len(zones):
        raise ValueError(
            f"X has {values.shape[1]} features, but ZonalToNodal is expecting {len(zones)} "
            f"features as input: one for each of the zones {listed(zones)}."
        )
    return values[:, columns]


def _column_of_each_zone(labels: list[Any], zones: list[str]) -> list[int]:
    matcher, column_of = ZoneMatcher(zones), dict[str, int]()
    for column, label in enumerate(labels):
        if (found := matcher.find(label)) is None:
            advice = f" {_KEEP_LABELS}" if label == f"x{column}" else ""
            raise ValueError(
                f"Column {label!r} of X does not name one of the zones {listed(zones)}.{advice}"
            )
        if column_of.setdefault(found, column) != column:
            raise ValueError(f"X has two columns for zone {found}.")
    if missing := [zone for zone in zones if zone not in column_of]:
        raise ValueError(f"X has no column for zone {listed(missing)}.")
    return [column_of[zone] for zone in zones]


def _is_in_order(labels: list[Any], zones: list[str]) -> bool:
    return _column_of_each_zone(labels, zones) == list(range(len(zones)))


def _warn_if_swapped(values: Array, zones: list[str], case_load: Array) -> None:
    means = values.mean(axis=0)
    if means.sum() <= 0 or case_load.sum() <= 0:
        return
    seen, expected = means / means.sum(), case_load / case_load.sum()
    misfit = np.abs(seen - expected).sum()
    best_misfit = np.abs(np.sort(seen) - np.sort(expected)).sum()
    # A small misfit is ordinary drift between zones of like size.
    if misfit > 0.1 and best_misfit < (1 - _SWAP_EVIDENCE) * misfit:
        warnings.warn(
            f"X has no column labels, so its columns are read as the zones {listed(zones)}, but "
            f"their sizes fit the case's load far better in another order. {_KEEP_LABELS}",
            DataWarning,
            stacklevel=4,
        )
