"""A network's inputs at its first snapshot, as its version of PyPSA means them."""

import re
from typing import Any

import numpy as np

from skopf._limits import check_bus_count
from skopf._typing import Array
from skopf.grid.names import listed

LISTS = {
    "Bus": "buses",
    "Generator": "generators",
    "Load": "loads",
    "Line": "lines",
    "Transformer": "transformers",
    "Link": "links",
    "StorageUnit": "storage_units",
    "Store": "stores",
    "ShuntImpedance": "shunt_impedances",
    "GlobalConstraint": "global_constraints",
    "Process": "processes",
    "LineType": "line_types",
    "TransformerType": "transformer_types",
}
# The limit at a start or a stop, which PyPSA states in one constraint with each ramp.
SWITCHES = {"up": "ramp_limit_start_up", "down": "ramp_limit_shut_down"}


def release(version: str) -> tuple[int, ...]:
    return tuple(int(part) for part in re.findall(r"\d+", str(version))[:2])


def check_version(version: str) -> None:
    if release(version) < (0, 35):
        raise ValueError(
            f"This is PyPSA {version}; skopf reads networks with PyPSA 0.35 or later. "
            "Upgrade it with `pip install -U pypsa`."
        )


def static(network: Any, kind: str) -> Any:
    return network.components[LISTS[kind]].static


class Snapshot:
    """Each component's inputs at the network's first snapshot."""

    def __init__(self, network: Any, version: str, saved_by: str | None) -> None:
        self.network = network
        self.version = version
        self.saved_by = saved_by or version
        self.varies = False
        self._tables: dict[str, Any] = {}

    @property
    def static_p_set_binds(self) -> bool:
        """Before 1.0 it was 0 where unset, and only a time series bound the optimisation."""
        return min(release(self.saved_by), release(self.version)) >= (1, 0)

    @property
    def hours(self) -> float:
        """The time to the next snapshot; without one, the hours that storage takes to pass."""
        times = self.network.snapshots
        if len(times) > 1 and times.dtype.kind == "M" and times[1] > times[0]:
            return (times[1] - times[0]).total_seconds() / 3600
        return float(self.network.snapshot_weightings["stores"].iloc[0]) or 1.0

    def table(self, kind: str) -> Any:
        if kind not in self._tables:
            components = self.network.components[LISTS[kind]]
            table = components.static.copy()
            if kind == "Generator" and not self.static_p_set_binds:
                table["p_set"] = np.nan
            for name in SWITCHES.values():
                if name in table and components.defaults["default"].get(name) == 1:
                    table[name] = table[name].mask(table[name] == 1)  # Earlier releases' "unset".
            for name, series in components.dynamic.items():
                status = components.defaults["status"].get(name, "Input")
                if not series.empty and name in table and status.startswith("Input"):
                    first = series.iloc[0]
                    table[name] = table[name].mask(table.index.isin(first.index), first)
                    self.varies |= bool((series.nunique(dropna=False) > 1).any())
            self._tables[kind] = table
        return self._tables[kind]

    def active(self, kind: str) -> Any:
        table = self.table(kind)
        return table[table["active"]] if "active" in table else table

    def remarks(self, *rules: tuple[str, str, str]) -> list[str]:
        """Each rule is a kind, its fate, and the query for the active ones that have that fate."""
        remarks = []
        for kind, fate, condition in rules:
            try:
                table = self.active(kind)
                table = table.query(condition, engine="python") if condition else table
            except (KeyError, AttributeError, NameError):  # not in this version of PyPSA
                continue
            if len(table):
                remarks.append(f"{kind} {listed(table.index)} {fate}")
        return remarks

    def bus_rows(self, kind: str, names: Any) -> Array:
        rows = self.table("Bus").index.get_indexer(names)
        if (rows < 0).any():
            name, bus = names.index[rows.argmin()], names.iloc[rows.argmin()]
            raise ValueError(f"{kind} {name} is on bus {bus!r}, which does not exist.")
        return rows

    def by_bus(self, kind: str, names: Any, values: Any) -> Array:
        rows = self.bus_rows(kind, names)
        return np.bincount(rows, values.to_numpy(float), minlength=len(self.table("Bus")))


def first_snapshot(network: Any, saved_by: str | None) -> Snapshot:
    from pypsa import __version__ as version

    check_version(version)
    if getattr(network, "has_scenarios", False) or len(network.investment_periods):
        raise ValueError(
            "The network has scenarios or investment periods; pass a network with neither."
        )
    check_bus_count(len(static(network, "Bus")))
    if static(network, "Bus").empty:
        raise ValueError("The network has no buses.")
    return Snapshot(network, version, saved_by)
