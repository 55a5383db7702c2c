"""What ``load_system`` returns."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from skopf.grid import Grid
from skopf.problems import Outages


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """A grid with its time series and devices, as :func:`load_system` returns it.

    Attributes
    ----------
    grid : Grid
        The buses, generators, renewables and branches.
    forecasts : DataFrame
        ``X``, with one row per period: each bus's load and each renewable's ``available_`` column
        in MW, and then the conditions that change with time.
    outcomes : DataFrame or None
        ``y``: the actual loads and available MW in the same periods.
    outages : Outages or None
        Each generator's chance of failing within one period.
    options : dict
        Keywords for :func:`schedule`: the lists ``storage`` and ``links``; ``commitment`` if the
        source has units to commit; and ``initial`` if it gives the dispatch before its first
        period.
    """

    grid: Grid
    forecasts: pd.DataFrame
    outcomes: pd.DataFrame | None = None
    outages: Outages | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        counts = (f"{len(self.options.get(kind, ()))} {kind}" for kind in ("storage", "links"))
        return f"System({self.grid!r}, {len(self.forecasts)} periods, {', '.join(counts)})"
