"""A network's inputs in all of its snapshots."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skopf._limits import check_table_size
from skopf._typing import Array
from skopf.grid.names import listed
from skopf.inputs.periods import period_hours
from skopf.readers.grids.pypsa.snapshot import LISTS, first_snapshot

DEVICES = ("StorageUnit", "Store", "Link")
KINDS = ("Load", "Generator", "Line", "Transformer", *DEVICES)
# These change no dispatch, or only through what is named as left out.
_IRRELEVANT = ("q_set", "start_up_cost", "shut_down_cost", "spill_cost")


class Inputs:
    """Tables have the active components alone. Readers add to ``omissions`` as they go."""

    def __init__(self, network: Any, saved_by: str | None = None) -> None:
        self.first = first_snapshot(network, saved_by)
        self.network, self.index = network, network.snapshots
        self.omissions: list[str] = []
        self._read = {("Generator", "efficiency")}  # Only global constraints use it.
        width = sum(len(network.components[LISTS[kind]].static) for kind in ("Bus", *KINDS))
        check_table_size(len(self.index), width, "snapshots")
        for kind in KINDS:
            for name, series in self._input_series(kind).items():
                if not series.index.equals(self.index):
                    raise ValueError(
                        f"The series {LISTS[kind]}_t.{name}, with {len(series)} rows, is not "
                        f"indexed by the network's {len(self.index)} snapshots."
                    )
        try:
            self.hours = period_hours(self.index)
        except ValueError as error:
            fault = str(error).replace("rows of X", "snapshots").replace(" of X", " of snapshots")
            raise ValueError(fault.partition(" Its index has no times")[0]) from None

    def table(self, kind: str) -> pd.DataFrame:
        """The values in the first snapshot."""
        return self.first.active(kind)

    def series(self, kind: str, name: str, unset: float | None = None) -> Array:
        """``(n_snapshots, n)``. ``unset`` stands for NaN, which is otherwise an error."""
        self._read.add((kind, name))
        table = self.table(kind)
        values = np.tile(np.full(len(table), table.get(name, np.nan), float), (len(self.index), 1))
        if (given := self._input_series(kind).get(name)) is not None:
            own = table.index.isin(given.columns)
            values[:, own] = given[table.index[own]].to_numpy(float)
        if unset is None and np.isnan(values).any():
            row, column = np.argwhere(np.isnan(values))[0]
            raise ValueError(f"{kind} {table.index[column]} has no {name} at {self.index[row]}.")
        return values if unset is None else np.where(np.isnan(values), unset, values)

    def steady(
        self,
        kind: str,
        name: str,
        pick: Callable[..., Array],
        unset: float | None = None,
        among: Any = True,
    ) -> Array:
        """Where skopf takes no series: its ``np.min``, ``max`` or ``mean`` for all snapshots."""
        values = self.series(kind, name, unset)
        self.note(
            kind, among & varies(values), f"has the {pick.__name__} of its {name} in all snapshots"
        )
        return np.where(varies(values), pick(values, axis=0), values[0])

    def has_series(self, kind: str, name: str) -> Array:
        return self.table(kind).index.isin(
            self._input_series(kind).get(name, pd.DataFrame()).columns
        )

    def is_piecewise(self, kind: str, name: str) -> Array:
        curves = getattr(self.network.components[LISTS[kind]], "piecewise", {}).get(name)
        names = [] if curves is None else [unit for unit, _ in curves.dropna(how="all", axis=1)]
        return self.table(kind).index.isin(names)

    def is_held(self, kind: str) -> Array:
        """Whether a device's ``p_set`` leaves nothing to decide."""
        return np.asarray(~np.isnan(self.series(kind, "p_set", np.nan)).any(axis=0))

    def held(self, kind: str) -> Array:
        """The ``p_set`` of the devices that are held at it, and 0 for the others."""
        return self.series(kind, "p_set", 0) * self.is_held(kind)

    def loads(self) -> Array:
        """``(n_snapshots, n_buses)`` MW, with the devices that are held at their ``p_set``."""
        drawn = np.zeros((len(self.first.table("Bus")), len(self.index)))
        for kind in ("Load", *DEVICES):
            table = self.table(kind)
            mw = self.series(kind, "p_set") if kind == "Load" else self.held(kind)
            if kind == "Link":
                ends = {"bus0": mw, "bus1": -mw * self.series(kind, "efficiency")}
            else:
                ends = {"bus": -mw * table.sign.to_numpy(float)}
            for end, values in ends.items():
                np.add.at(drawn, self.first.bus_rows(kind, table[end]), values.T)
        return drawn.T

    def note(self, kind: str, concerned: Any, fate: str) -> None:
        if np.any(concerned):
            self.omissions.append(f"{kind} {listed(self.table(kind).index[concerned])} {fate}")

    def refuse(self, kind: str, concerned: Any, fault: str) -> None:
        if np.any(concerned):
            names = listed(self.table(kind).index[concerned])
            raise ValueError(f"{kind} {names} {fault}, which skopf cannot model.")

    def note_unread_series(self) -> None:
        for kind in KINDS:
            for name in self._input_series(kind):
                if (kind, name) not in self._read and name not in _IRRELEVANT:
                    changes = varies(self.series(kind, name, np.inf))
                    self.note(kind, changes, f"keeps the {name} of the first snapshot")

    def _input_series(self, kind: str) -> dict[str, pd.DataFrame]:
        components = self.network.components[LISTS[kind]]
        status = components.defaults["status"]
        return {
            name: series
            for name, series in components.dynamic.items()
            if len(series.columns) and status.get(name, "").startswith("Input")
        }


def varies(values: Array) -> Array:
    return np.asarray((values != values[0]).any(axis=0))


def scaled(shares: Array, nominal: Any) -> Array:
    """A nominal value may be infinite."""
    return shares * np.where(shares == 0, 0, np.asarray(nominal, float))
