"""What a schedule does if the forecast comes true, as the results of a PyPSA network."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.exceptions import DataWarning
from skopf.inputs.columns import Forecasts
from skopf.problems.components.coupling import Coupling
from skopf.problems.components.link import Links
from skopf.readers.grids.pypsa.network import is_pypsa
from skopf.scheduling.flows import deployed_flows
from skopf.solvers.recourse.expected_dispatch import deployment
from skopf.systems.pypsa.results import NEGLIGIBLE, Operation, with_results


def to_pypsa(
    network: Any,
    forecasts: Forecasts,
    coupling: Coupling,
    decisions: Array,
    storage: pd.DataFrame,
    status: pd.DataFrame,
    hours_before: Array | None,
) -> Any:
    if not is_pypsa(network):
        raise TypeError(f"to_pypsa takes a PyPSA network, not a {type(network).__name__}.")
    grid, index, loads = coupling.case.grid, storage.index, forecasts.loads
    rows, plants = coupling.case.under(forecasts.conditions), grid.renewables
    deployed, curtailed, adjustment = moved = deployment(rows, decisions, loads)
    imbalance = adjustment.copy()
    np.subtract.at(imbalance.T, grid.generator_bus, deployed.T)
    used, demand = plants.available(loads) - curtailed, loads[:, : grid.n_buses]
    outputs = np.hstack([decisions[:, : grid.n_generators] + deployed, used])
    links, ends = next(pair for pair in coupling.by_component(decisions) if type(pair[0]) is Links)
    on = status.to_numpy()
    before = np.full(grid.n_generators, np.nan) if hours_before is None else hours_before
    changes = np.diff(on, axis=0, prepend=[np.where(np.isnan(before), on[0], before > 0)])
    operation = Operation(
        demand + grid.fixed_load,
        deployed_flows(rows, decisions, loads, moved),
        pd.DataFrame(outputs, index, [*grid.generator_names, *grid.renewable_names]),
        storage,
        pd.DataFrame(-ends, index, pd.MultiIndex.from_product([["p0", "p1"], links.names])),
        status,
        pd.DataFrame(changes, index, status.columns),
    )
    copy, remarks = with_results(network, grid, operation)
    for sign, fate in ((1, "of load is unserved"), (-1, "is spilled")):
        mw = (sign * imbalance).clip(0).sum(axis=1)
        if (concerned := mw > NEGLIGIBLE).any():
            remarks.append(
                f"up to {mw.max():.4g} MW {fate} at the forecast, in {concerned.sum()} period(s) "
                f"from {index[concerned.argmax()]}"
            )
    if remarks:
        warnings.warn(
            f"The network does not balance, so its power flow will differ: {'; '.join(remarks)}.",
            DataWarning,
            stacklevel=3,
        )
    return copy
