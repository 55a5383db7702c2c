"""The choice between a case's own costs and those that the user supplies."""

from collections import Counter
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from skopf._typing import Array
from skopf.grid import Costs
from skopf.grid.names import listed

CostsLike: TypeAlias = ArrayLike | Mapping[Any, ArrayLike] | Costs


def choose_costs(
    own: Array | None,
    supplied: CostsLike | None,
    names: list[str],
    running: Array,
    unpriced_is_free: bool,
) -> tuple[Costs, list[str]]:
    """The cost curves of the running generators, and the names of those left to run for free.

    ``own`` and ``names`` cover all of the case's rows.
    """
    running_rows = np.flatnonzero(running).tolist()
    running_names = [names[row] for row in running_rows]
    if isinstance(supplied, Costs):
        return supplied, []
    by_name = {} if supplied is None else _as_mapping(supplied)
    if by_name is None:
        curves = _by_position(supplied, len(names), running_rows)
    else:
        curves = _by_name(by_name, names)
        lacking = [row for row in running_rows if row not in curves]
        if lacking and own is not None:
            curves = _own_curves(own, len(names)) | curves
    missing = [names[row] for row in running_rows if row not in curves]
    if missing and not unpriced_is_free:
        raise ValueError(_how_to_supply(missing, len(running_rows)))
    free = _curve(0.0)
    table = stack_curves([curves.get(row, free) for row in running_rows])
    return Costs.parse(table, running_names), missing


def keeps_own_costs(supplied: CostsLike | None) -> bool:
    """Whether any of the case's own costs may be left."""
    return supplied is None or _as_mapping(supplied) is not None


def stack_curves(curves: Sequence[Any]) -> Array:
    """``gencost`` rows of any lengths as one table. NaN fills it, so no gap reads as a zero."""
    table = np.full((len(curves), max(map(len, curves), default=0)), np.nan)
    for row, curve in zip(table, curves, strict=True):
        row[: len(curve)] = curve
    return table


def piecewise_row(points: Array) -> list[float]:
    """The ``gencost`` row for ``(n, 2)`` points in MW and $/h."""
    return [1, 0, 0, len(points), *points.ravel()]


def parse_curves(curves: list[Array], names: list[str]) -> Costs:
    """A curve of one point is the line to it from zero."""
    lines = (np.r_[[[0, 0]], c] if len(c) == 1 and c[0, 0] > 0 else c for c in curves)
    return Costs.parse(stack_curves(list(map(piecewise_row, lines))), names)


def _as_mapping(supplied: Any) -> Mapping[Any, Any] | None:
    if isinstance(supplied, Mapping):
        return supplied
    # A pandas object with labels of its own is matched by them, never by position.
    if hasattr(supplied, "iloc") and list(supplied.index) != list(range(len(supplied))):
        if not supplied.index.is_unique:
            raise ValueError("costs names a generator more than once.")
        return dict(zip(supplied.index, supplied.to_numpy(), strict=True))
    return None


def _own_curves(own: Array, n_rows: int) -> dict[int, Array]:
    # A second block of rows prices reactive power.
    if len(own) not in (n_rows, 2 * n_rows):
        raise ValueError(
            f"The gencost table has {len(own)} rows for {n_rows} generators. "
            "Correct it, or pass costs= to load_grid."
        )
    return {row: own[row] for row in np.flatnonzero(~np.isnan(own[:n_rows]).all(axis=1)).tolist()}


def _by_position(supplied: Any, n_rows: int, running_rows: list[int]) -> dict[int, Array]:
    if not isinstance(supplied, list | tuple):
        supplied = np.asarray(supplied)
        if supplied.ndim == 0:
            return dict.fromkeys(running_rows, _curve(supplied))
    for rows in (running_rows, range(n_rows)):
        if len(supplied) == len(rows):
            return dict(zip(rows, map(_curve, supplied), strict=True))
    also = f", or for each of the case's {n_rows} rows" if n_rows > len(running_rows) else ""
    raise ValueError(
        f"costs has {len(supplied)} entries. It needs one for each of the {len(running_rows)} "
        f"generators in service{also}."
    )


def _by_name(supplied: Mapping[Any, Any], names: list[str]) -> dict[int, Array]:
    row_of, counts = {name: row for row, name in enumerate(names)}, Counter(names)
    for name in map(str, supplied):
        if name not in row_of:
            nearest = get_close_matches(name, names, n=1, cutoff=0)[0]
            raise ValueError(
                f"costs names {name!r}, which is not a generator. The nearest is {nearest!r}."
            )
        if counts[name] > 1:
            raise ValueError(f"{counts[name]} generators are named {name!r}; give costs as a list.")
    return {row_of[str(name)]: _curve(cost) for name, cost in supplied.items()}


def _curve(cost: Any) -> Array:
    try:
        values = np.asarray(cost, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape in ((), (1,)):
        return np.array([2, 0, 0, 2, values.item(), 0])
    if values.ndim != 1 or len(values) < 4:
        raise ValueError(
            f"A cost must be a price in $/MWh or a gencost row such as [2, 0, 0, 3, 0.01, 20, 0], "
            f"not {cost!r}."
        )
    return values


def _how_to_supply(missing: list[str], n_running: int) -> str:
    by_name = f"costs={{{missing[0]!r}: 30.0, ...}}"
    if len(missing) < n_running:
        return (
            f"There is no cost for generator {listed(missing)}. "
            f"Supply prices in $/MWh by name: load_grid(..., {by_name})."
        )
    return (
        "The case has no generator costs. Supply them in $/MWh: load_grid(..., costs=30.0) for "
        f"all, a list with a price or a MATPOWER gencost row for each ({n_running} in service), "
        f"or by name, {by_name}."
    )
