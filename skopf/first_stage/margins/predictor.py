"""A trained margins network in NumPy."""

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.first_stage.margins.clearing import Cleared, Clearing
from skopf.first_stage.margins.day import ClearedDay, clear_day
from skopf.first_stage.margins.features import output_scale
from skopf.first_stage.margins.table import margin_table
from skopf.first_stage.trained import TrainedNetwork
from skopf.inputs.columns import Forecasts
from skopf.problems import Formulation
from skopf.problems.components.coupling import Coupling


class MarginPredictor:
    """The network gives each row's margins, and the LP its decision."""

    _last_day: Clearing | None = None

    def __init__(self, formulation: Formulation, network: TrainedNetwork) -> None:
        layout, features = network.calibration.layout, network.calibration.features
        assert layout is not None and features is not None
        self._case, self._features = formulation, features
        self._clearing = Clearing(formulation, layout, priced=True)
        scale = output_scale(formulation, layout, features)
        self._hidden = network.hidden_layers(len(features.used))
        head = network.layer("head", network.hidden_sizes[-1], len(scale))
        self._head, self._offset = (part * scale for part in head)

    def decide(self, forecasts: Forecasts) -> Array:
        return self._clear(forecasts)[1].decisions

    def margins(self, forecasts: Forecasts) -> pd.DataFrame:
        return margin_table(*self._clear(forecasts), forecasts.loads)

    def schedule(self, case: Formulation, forecasts: Forecasts, coupling: Coupling) -> ClearedDay:
        """Consecutive periods together. ``case`` may have terminals that training had not."""
        (rows, _, margins), clearing = self._ask(forecasts), self._clearing
        if case is not self._case:
            clearing, rows = self._with_terminals(case), case.under(forecasts.conditions)
        return clear_day(clearing, rows, forecasts.loads, margins, coupling)

    def _with_terminals(self, case: Formulation) -> Clearing:
        """The last one is kept, as one day's devices are mostly those of the day before."""
        last = self._last_day
        if last is None or not all(map(np.array_equal, last.case.terminals, case.terminals)):
            self._last_day = last = Clearing(case, self._clearing.layout, priced=True)
        return last

    def _clear(self, forecasts: Forecasts) -> tuple[Formulation, Cleared]:
        rows, references, margins = self._ask(forecasts)
        return rows, self._clearing.clear(rows, forecasts.loads, references, margins)

    def _ask(self, forecasts: Forecasts) -> tuple[Formulation, Array, Array]:
        """The rows, their LP's references, and the network's margins."""
        rows, loads = self._case.under(forecasts.conditions), forecasts.loads
        references = self._clearing.program(rows).references(rows, loads)
        inputs, n = self._features(rows, references, loads), len(self._features.used)
        active = inputs[:, :n]
        for weight, bias in self._hidden:
            active = active.dot(weight)
            active += bias
            np.maximum(active, 0.0, out=active)
        margins = active.dot(self._head) + self._offset
        if self._features.past:
            margins[:, : inputs.shape[1] - n] += inputs[:, n:]
        return rows, references, margins
