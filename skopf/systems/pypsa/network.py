"""A live PyPSA network as a system, following ``Network.optimize``."""

from typing import Any

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.names import listed
from skopf.readers.grids import case as c
from skopf.readers.grids.pypsa.network import without_devices
from skopf.systems.pypsa.commitment import read_commitment
from skopf.systems.pypsa.devices import read_links, read_storage_units, read_stores
from skopf.systems.pypsa.generators import with_generators
from skopf.systems.pypsa.inputs import Inputs, scaled, varies
from skopf.systems.system import System

BRANCHES = ("Line", "Transformer")
# MW. In a rating column 0 means no limit, so this stands for PyPSA's 0. No solver can see it.
_NO_FLOW = 1e-9


def read_network(network: Any, saved_by: str | None = None) -> tuple[System, list[str]]:
    """Also returns what the user has to be told."""
    inputs = Inputs(network, saved_by)
    options: dict[str, Any] = {
        "storage": read_storage_units(inputs) + read_stores(inputs),
        "links": read_links(inputs),
    }
    loads, case = inputs.loads(), without_devices(inputs.first)
    case.bus[:, c.PD] = loads[0]
    grid, columns, dispatched = with_generators(inputs, case)
    columns |= _ratings(inputs, case, grid)
    values = np.column_stack([loads, *columns.values()])
    forecasts = pd.DataFrame(values, inputs.index, [*grid.bus_ids.tolist(), *columns])
    options |= read_commitment(inputs, grid, dispatched)
    inputs.note_unread_series()
    remarks = _weightings(inputs, bool(options["storage"])) + _stranded(inputs, grid, loads)
    return System(grid, forecasts, options=options), case.omissions + inputs.omissions + remarks


def _ratings(inputs: Inputs, case: c.Case, grid: Grid) -> dict[str, Array]:
    """A rating column also takes the place of the branch's angle limit."""
    parts = [scaled(inputs.series(kind, "s_max_pu"), inputs.table(kind).s_nom) for kind in BRANCHES]
    ratings, names = np.hstack(parts), np.array(grid.branch_names, object)
    assert case.flow_bounds is not None
    low, high = case.flow_bounds[:, case.branch[:, c.BR_STATUS] != 0]
    if (negative := (ratings < 0).any(axis=0)).any():
        raise ValueError(f"Branch {listed(names[negative])} has a negative s_max_pu.")
    if (lopsided := varies(ratings) & ~np.isclose(-low, high)).any():
        inputs.omissions.append(
            f"branch {listed(names[lopsided])} has the tighter side of its angle limit both ways"
        )
    limits = np.minimum(ratings, np.minimum(-low, high)).clip(_NO_FLOW)
    return {f"rating_{names[i]}": limits[:, i] for i in np.flatnonzero(varies(ratings))}


def _weightings(inputs: Inputs, has_storage: bool) -> list[str]:
    weightings = inputs.network.snapshot_weightings[["objective", *["stores"] * has_storage]]
    return [
        f"each snapshot counts for the {inputs.hours:g} h of its period, though its {name} "
        f"weighting is {hours[~np.isclose(hours, inputs.hours)].iloc[0]:g}"
        for name, hours in weightings.items()
        if not np.allclose(hours, inputs.hours)
    ]


def _stranded(inputs: Inputs, grid: Grid, loads: Array) -> list[str]:
    def buses(kind: str, end: str) -> Array:
        return inputs.first.bus_rows(kind, inputs.table(kind)[end])

    starts = np.r_[grid.from_bus, buses("Link", "bus0")]
    ends = np.r_[grid.to_bus, buses("Link", "bus1")]
    sources = np.concatenate([buses(kind, "bus") for kind in ("Generator", "StorageUnit", "Store")])
    stranded = ~c.reachable(grid.n_buses, starts, ends, sources) & (loads > 0).any(axis=0)
    remark = f"nothing leads from a generator to the load on bus {listed(grid.bus_ids[stranded])}"
    return [remark] if stranded.any() else []
