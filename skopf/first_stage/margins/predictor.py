"""A trained margins network in NumPy."""

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.first_stage.margins.clearing import Cleared, Clearing
from skopf.first_stage.margins.features import output_scale
from skopf.first_stage.margins.table import margin_table
from skopf.first_stage.trained import TrainedNetwork
from skopf.inputs.columns import Forecasts
from skopf.problems import Formulation


class MarginPredictor:
    """The network gives each row's margins, and the LP its decision."""

    def __init__(self, formulation: Formulation, network: TrainedNetwork) -> None:
        layout, features = network.calibration.layout, network.calibration.features
        assert layout is not None and features is not None
        self._case, self._features = formulation, features
        self._clearing = Clearing(formulation, layout, priced=True)
        scale = output_scale(formulation, layout)
        self._hidden = network.hidden_layers(len(features.used))
        head = network.layer("head", network.hidden_sizes[-1], len(scale))
        self._head, self._offset = (part * scale for part in head)

    def decide(self, forecasts: Forecasts) -> Array:
        return self._clear(forecasts)[1].decisions

    def margins(self, forecasts: Forecasts) -> pd.DataFrame:
        return margin_table(*self._clear(forecasts), forecasts.loads)

    def _clear(self, forecasts: Forecasts) -> tuple[Formulation, Cleared]:
        rows, loads = self._case.under(forecasts.conditions), forecasts.loads
        references = self._clearing.program(rows).references(rows, loads)
        active = self._features(rows, references, loads)
        for weight, bias in self._hidden:
            active = np.maximum(active @ weight + bias, 0)
        margins = active @ self._head + self._offset
        return rows, self._clearing.clear(rows, loads, references, margins)
