"""The fixed part of a network, which is measured before training."""

from typing import NamedTuple

from skopf._typing import Array
from skopf.first_stage.margins.features import Features
from skopf.first_stage.margins.layout import Layout


class Calibration(NamedTuple):
    """All in MW, except the feature maps."""

    mean: Array  # (n_buses,) of the forecasts
    error_std: Array  # (n_buses,)
    total_error_std: Array  # ()
    centre: Array  # (n_buses,) injections strictly inside the flow limits
    bus_gain: Array  # (n_buses,) turns a forecast's deviation into one feature per bus
    projection: Array  # (n_buses, r) turns it into the total and the watched flows, whitened
    knots: Array  # (k,) total loads
    anchors: Array  # (k, n_decisions) the exact decision at each
    output_scale: Array  # (n_decisions,)
    watched: Array  # the flow limits that matter, by rising number
    layout: Layout | None = None  # These two are for the margins architecture.
    features: Features | None = None
