"""Writing a schedule's results where PyPSA keeps its own."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.names import listed
from skopf.readers.grids.pypsa.snapshot import LISTS
from skopf.systems.pypsa.commitment import committable
from skopf.systems.pypsa.devices import storage_names, store_floor
from skopf.systems.pypsa.inputs import KINDS, Inputs
from skopf.systems.pypsa.network import BRANCHES

# MW. Far above the solvers' tolerances, and far below what matters to a power flow.
NEGLIGIBLE = 1e-4


class Operation(NamedTuple):
    """MW by period."""

    loads: Array  # By bus.
    flows: Array  # By branch.
    outputs: pd.DataFrame  # By generator and renewable.
    storage: pd.DataFrame  # As a schedule has it.
    links: pd.DataFrame  # What each takes in, as ``("p0", link)`` and ``("p1", link)``.
    status: pd.DataFrame  # 0 or 1 by generator.
    changes: pd.DataFrame  # 1 for a start, and -1 for a stop.


def with_results(network: Any, grid: Grid, operation: Operation) -> tuple[Any, list[str]]:
    """A copy of the network, and what the user has to be told."""
    inputs, remarks = Inputs(network), []
    rows = _snapshots(inputs, operation.outputs.index)
    buses = [str(bus) for bus in inputs.first.table("Bus").index]
    n_branches = [len(inputs.table(kind)) for kind in BRANCHES]
    if buses != grid.bus_ids.tolist() or sum(n_branches) != grid.n_branches:
        raise ValueError(f"The network's buses or branches are not those of {grid.name}.")
    if (differs := np.abs(inputs.loads()[rows] - operation.loads) > NEGLIGIBLE).any():
        names = listed(grid.bus_ids[differs.any(axis=0)])
        remarks.append(f"the network's load on bus {names} is not the schedule's forecast")

    units = inputs.table("Generator")
    names_of = {kind: storage_names(inputs, kind) for kind in ("StorageUnit", "Store")}
    names_of["Link"] = [str(name) for name in inputs.table("Link").index]
    unit_names = [str(name).strip() for name in units.index]
    for kind, own, theirs in (
        ("generator", operation.outputs.columns, unit_names),
        (
            "storage",
            operation.storage.columns.unique(1),
            names_of["StorageUnit"] + names_of["Store"],
        ),
        ("link", operation.links.columns.unique(1), names_of["Link"]),
    ):
        if len(unknown := own.difference(theirs)):
            raise ValueError(f"The network has no active {kind} {listed(unknown)}.")

    def scheduled(table: pd.DataFrame, kind: str, quantity: str, idle: Any = 0.0) -> Array:
        values = table.reindex(columns=[(quantity, name) for name in names_of[kind]]).to_numpy(
            float
        )
        return np.where(np.isnan(values), idle, values)

    outputs = operation.outputs.reindex(columns=unit_names, fill_value=0.0).to_numpy()
    results: dict[str, dict[str, Array]] = {
        "Generator": {"p": outputs / units.sign.to_numpy(float)},
        "Load": {"p": inputs.series("Load", "p_set")[rows]},
    }
    for kind, flows in zip(
        BRANCHES, np.split(operation.flows, n_branches[:1], axis=1), strict=True
    ):
        results[kind] = {"p0": flows, "p1": -flows}
    for kind in ("StorageUnit", "Store"):
        held = inputs.held(kind)[rows]
        charge = scheduled(operation.storage, kind, "charge", (-held).clip(0))
        discharge = scheduled(operation.storage, kind, "discharge", held.clip(0))
        state = scheduled(operation.storage, kind, "state_of_charge", np.nan)
        results[kind] = {"p": discharge - charge}
        if kind == "Store":
            results[kind]["e"] = state + store_floor(inputs)
        else:
            results[kind] |= {"p_store": charge, "p_dispatch": discharge, "state_of_charge": state}
    efficiency = inputs.series("Link", "efficiency")[rows]
    sent = scheduled(operation.links, "Link", "p0", inputs.held("Link")[rows])
    arrived = -scheduled(operation.links, "Link", "p1", -efficiency * sent)
    results["Link"] = {"p": sent, "p0": sent, "p1": -arrived}
    if (differs := np.abs(efficiency * sent - arrived) > NEGLIGIBLE).any():
        names = listed(inputs.table("Link").index[differs.any(axis=0)])
        remarks.append(f"PyPSA's power flow gives Link {names} other losses")
    copy = _filled_copy(inputs, rows, results)
    _write_statuses(copy, inputs, rows, operation)
    return copy, remarks


def _write_statuses(network: Any, inputs: Inputs, rows: Array, operation: Operation) -> None:
    """As ``optimize`` does, for the committable generators alone."""
    units = inputs.table("Generator").index[committable(inputs)]
    status, changes = (
        table.reindex(columns=[str(name).strip() for name in units], fill_value=0).to_numpy()
        for table in (operation.status, operation.changes)
    )
    for name, values in (("status", status), ("start_up", changes > 0), ("shut_down", changes < 0)):
        table = np.zeros((len(inputs.index), len(units)))
        table[rows] = values
        network.components["generators"].dynamic[name] = pd.DataFrame(table, inputs.index, units)


def _snapshots(inputs: Inputs, periods: pd.Index) -> Array:
    rows = inputs.index.get_indexer(periods)
    if (rows >= 0).all():
        return rows
    if periods.equals(pd.RangeIndex(len(inputs.index))):  # X was an array.
        return np.arange(len(periods))
    raise ValueError(f"The network has no snapshot {periods[rows.argmin()]}.")


def _filled_copy(inputs: Inputs, rows: Array, results: dict[str, dict[str, Array]]) -> Any:
    network = _unsolved_copy(inputs.network)
    for kind, attributes in results.items():
        components, names = network.components[LISTS[kind]], inputs.table(kind).index
        for nominal in ("p_nom", "s_nom", "e_nom"):
            if nominal in components.static:  # PyPSA's statistics read these.
                components.static[f"{nominal}_opt"] = components.static[nominal]
        if kind not in ("Load", *BRANCHES):
            attributes = attributes | {"p_set": attributes["p"]}
        for name, values in attributes.items():
            if name in components.dynamic and len(names):
                # Outside the schedule's periods, results are 0 and set points are as they were.
                table = inputs.series(kind, name, np.nan if name == "p_set" else 0.0)
                table[rows] = values
                components.dynamic[name] = pd.DataFrame(table, network.snapshots, names)
    return network


def _unsolved_copy(original: Any) -> Any:
    """Without an earlier optimisation's model, which PyPSA cannot copy, or its results."""
    state = vars(original)
    solved = {name: state[name] for name in ("_model", "_objective") if name in state}
    try:
        state.update(dict.fromkeys(solved))
        network = original.copy()
    finally:
        state.update(solved)
    for kind in ("Bus", *KINDS):
        components = network.components[LISTS[kind]]
        for name, series in components.dynamic.items():
            if components.defaults["status"].get(name) == "Output":
                components.dynamic[name] = series.iloc[:, :0]
    return network
