"""The limits that a schedule sits on."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.problems import Formulation
from skopf.problems.components.coupling import Bands, Coupling
from skopf.scheduling.full_lines import AT_LIMIT

_COLUMNS = ["period", "kind", "name", "limit", "probability", "shadow_price"]


def binding_limits(
    rows: Formulation,
    coupling: Coupling,
    decisions: Array,
    on: Array,
    lines: Sequence[Mapping[str, float]],
    line_prices: pd.DataFrame,
) -> pd.DataFrame:
    """One row for each limit and period. ``lines`` are each period's chances of reaching one."""
    found = []
    for t, (chances, (_, prices)) in enumerate(zip(lines, line_prices.iterrows(), strict=True)):
        priced = prices[prices > 0].to_dict()
        for name in {**chances, **priced}:
            figures = min(chances.get(name, 0.0), 1.0), priced.get(name, 0.0)
            found.append((t, "line", name, "rating", *figures))
    for kind, names, slacks in _slacks(rows, coupling, decisions, on):
        for limit, slack in slacks.items():
            reached = np.argwhere(slack <= AT_LIMIT)
            found += [(t, kind, names[i], limit, 1.0, np.nan) for t, i in reached]
    table = pd.DataFrame(found, columns=_COLUMNS).sort_values("period", kind="stable")
    periods = line_prices.index.to_flat_index()[table.pop("period").to_numpy(int)]
    table = table.astype({"probability": float, "shadow_price": float})
    return table.set_axis(periods.rename("period"))


def _slacks(
    rows: Formulation, coupling: Coupling, decisions: Array, on: Array
) -> Iterator[tuple[str, Sequence[str], dict[str, Array]]]:
    grid, (dispatch, *held) = rows.grid, rows.blocks(decisions)
    up, down = held or (0 * dispatch, 0 * dispatch)
    bands = Bands(on, dispatch - down, dispatch + up)
    for component, injections in coupling.by_component(decisions):
        names = grid.generator_names if component.kind == "generator" else component.names
        yield component.kind, names, component.slacks(bands, injections)
    own = {"pmax": grid.pmax - bands.high, "pmin": bands.low - grid.pmin}
    if held:
        cap = rows.reserves[0].cap
        own["max_reserve"] = np.where(cap > 0, cap - np.maximum(up, down), np.inf)
    # A unit that is off, or has one output only, has no choice that a limit could hold back.
    can_move = grid.pmax > grid.pmin
    yield (
        "generator",
        grid.generator_names,
        {k: np.where(can_move, v, np.inf) for k, v in own.items()},
    )
