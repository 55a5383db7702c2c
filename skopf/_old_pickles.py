"""Opens the pickles of earlier releases, which name private modules and attributes that are gone.

``import skopf`` runs this file, so it imports nothing more until such a pickle is opened.
"""

import sys
import warnings
from importlib import import_module
from typing import Any, Self

# pickle finds these in `sys.modules`, so no real module may take one of their names again.
_FORMER_MODULES = (
    *("skopf.estimators.envelope", "skopf.nn.rule", "skopf.nn.survey"),
    *("skopf.readers.cases", "skopf.readers.forecasts"),
    *("skopf.nn.first_stage", "skopf.plot.costs", "skopf.problems.storage"),
    "skopf.analysis.limit_tables",
)
# What those modules held that lives on, and where. Public functions are pickled by their module
# too, as in a FunctionTransformer.
_MOVED = {
    "load_grid": "skopf",
    "read_forecasts": "skopf",
    "Storage": "skopf",
    "AnchoredFirstStage": "skopf.nn.anchored",
    "CostDistributionDisplay": "skopf.plot",
}


class _Fields(tuple[Any, ...]):
    """The values of a named tuple."""

    def __new__(cls, *values: Any) -> Self:
        return super().__new__(cls, values)


class _Unused:
    """What is built anew."""


Envelope = Survey = Store = _Fields
DecisionRule = decision_limits = _Unused


def __getattr__(name: str) -> Any:
    if name in _MOVED:
        return getattr(import_module(_MOVED[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def stand_in_for_former_modules() -> None:
    sys.modules.update(dict.fromkeys(_FORMER_MODULES, sys.modules[__name__]))


def upgrade_estimator(estimator: Any) -> None:
    """Replace the attributes that a fit in 0.1 left with today's."""
    from skopf.exceptions import DataWarning
    from skopf.first_stage.calibration import Calibration
    from skopf.inputs.columns import Columns
    from skopf.problems import formulate

    state = vars(estimator)
    for name in ("_formulation", "_rule", "_precise_policy"):
        state.pop(name, None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The fit has given them.
        estimator.formulation_ = formulate(estimator._fitted_params["problem"])
    by_bus, in_grid_order = state.pop("_named_by_bus"), state.pop("_plain_width") is not None
    estimator.columns_ = Columns(estimator.formulation_.grid, by_bus, in_grid_order)
    if "_lp_survey" in state:
        estimator._lp_calibration = Calibration(*state.pop("_lp_survey"))
    envelope = state.pop("_envelope", None)
    if "net_" in state:
        _upgrade_network(estimator, state.pop("net_"), envelope)


def upgrade_schedule(state: dict[str, Any]) -> dict[str, Any]:
    """In 0.2, each store was a further generator, which never stopped."""
    import numpy as np

    from skopf.problems.components import coupling, link, storage

    stores = [
        storage.Store(name, bus, power, energy, one_way, one_way, initial, initial, 0.0)
        for name, bus, power, energy, one_way, initial in state.pop("_stores")
    ]
    component = storage.Stores(stores, state["period_hours"])
    component.terminals.needs_grid[:] = False
    query, index = state["_query"], state["_index"]
    case, conditions = query.formulation, query.forecasts.conditions
    no_links = link.Links(coupling.Periods(case.grid, conditions, index, 1.0, None), ())
    state["_coupling"] = coupling.Coupling(case, len(index), [component, no_links])
    state["_with_terminals"] = np.hstack([state["decisions"], state.pop("_outputs")])
    return {k: v for k, v in state.items() if k not in ("_case", "_with_storage", "storage")}


def _upgrade_network(estimator: Any, old: Any, envelope: _Fields) -> None:
    import numpy as np

    from skopf.first_stage.calibration import Calibration
    from skopf.first_stage.trained import TrainedNetwork
    from skopf.first_stage.trusted_conditions import TrustedConditions
    from skopf.first_stage.trusted_range import TrustedRange
    from skopf.nn.training import make_net

    # The old modules have today's classes but not their attributes, so only the weights are kept.
    weights = {name: value.cpu().numpy() for name, value in old.module_.state_dict().items()}
    design = old.module__architecture, old.module__hidden_sizes, Calibration(*old.module__survey)
    network = TrainedNetwork(*design, weights, {})
    net = make_net(estimator.formulation_, network, old.module__seed, old.lr, old.device)
    net.history, net.callbacks, net.callbacks_ = old.history, old.callbacks, old.callbacks_
    if old.module__architecture != "affine":
        estimator.architecture_ = old.module__architecture
        estimator.gap_ = estimator.gap_error_ = np.nan
    estimator._trusted_range = TrustedRange(*envelope)
    estimator._trusted_conditions = TrustedConditions((), np.zeros(0), np.zeros(0))
    estimator._adopt(net)
