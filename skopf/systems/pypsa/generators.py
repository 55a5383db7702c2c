"""Generators: which are renewables, and what changes with time for the others."""

import re
from dataclasses import replace

import numpy as np

from skopf._typing import Array
from skopf.grid import Grid
from skopf.readers.grids import case as c
from skopf.readers.grids.pypsa.network import ramp_rates
from skopf.systems.pypsa.commitment import committable, limit_shares
from skopf.systems.pypsa.inputs import Inputs, scaled, varies

_KIND = "Generator"
# With such a carrier, a series of p_max_pu is a planned derating, and not the weather.
_DISPATCHABLE = re.compile(
    "coal|lignite|gas|cgt|oil|diesel|nuclear|uranium|bio|waste|geotherm|chp|load|shed|import",
    re.IGNORECASE,
)


def with_generators(inputs: Inputs, case: c.Case) -> tuple[Grid, dict[str, Array], Array]:
    """The case's grid, the columns of ``X`` for its units, and which of them are no renewables."""
    units = inputs.table(_KIND)
    sign, stepped = units.sign.to_numpy(float), inputs.is_piecewise(_KIND, "marginal_cost")
    p_set = inputs.series(_KIND, "p_set", np.nan)
    limits, status = _limits(inputs, p_set)
    # PyPSA injects sign * p, and prices p.
    pmin, pmax = np.sort(limits * sign, axis=0) + 0.0
    price = inputs.series(_KIND, "marginal_cost") / sign * ~stepped
    rates = np.array([_rates(inputs, way) for way in ("up", "down")])
    up, down = np.where(sign < 0, rates[::-1], rates)

    is_plant = (
        inputs.has_series(_KIND, "p_max_pu")
        & ~_is_dispatchable(inputs)
        & ((pmin == 0) & np.isfinite(pmax) & np.isnan(p_set)).all(axis=0)
        & ~(varies(price) | stepped | committable(inputs))
        & (units.marginal_cost_quadratic.to_numpy() == 0)
        & np.isinf(rates).all(axis=0)
    )
    if len(units) and is_plant.all():
        is_plant[0] = False
        inputs.note(
            _KIND,
            ~is_plant,
            "is dispatched like a thermal unit, with no forecast error, as a grid needs at least "
            "one generator",
        )

    rows = np.flatnonzero(case.gen[:, c.GEN_STATUS])
    case.gen[rows, c.PMIN], case.gen[rows, c.PMAX] = pmin.min(axis=0), pmax.max(axis=0)
    case.gen[rows[is_plant], c.GEN_STATUS] = 0
    if case.gencost is None:  # No energy has a price.
        case.gencost = np.tile([2.0, 0, 0, 1, 0], (len(case.gen), 1))
        case.gencost[rows, -1] = units.stand_by_cost * committable(inputs)
    grid = c.build_grid(case, None)[0]
    fuels, peak = units.carrier.astype(str).to_numpy(object), pmax.max(axis=0)
    grid = replace(
        grid,
        ramp=up[~is_plant],
        ramp_down=down[~is_plant],
        generator_fuels=tuple(fuels[~is_plant]),
        renewable_names=tuple(c.generator_labels(case)[rows[is_plant]]),
        renewable_bus=case.gen[rows[is_plant], c.GEN_BUS],
        renewable_capacity=np.maximum(peak, np.nan_to_num(units.p_nom * sign, posinf=0))[is_plant],
        renewable_price=price[0, is_plant],
        renewable_fuels=tuple(fuels[is_plant]),
    )

    columns = dict(zip(grid.renewables.labels, pmax.T[is_plant], strict=True))
    # A price column is the average incremental cost, and so moves with the linear term.
    offers = grid.energy_price + (price - price[0])[:, ~is_plant]
    for kind, values in (
        ("pmin", pmin[:, ~is_plant]),
        ("pmax", pmax[:, ~is_plant]),
        ("price", offers),
    ):
        for unit in np.flatnonzero(varies(values)):
            columns[f"{kind}_{grid.generator_names[unit]}"] = values[:, unit]
    for name, fixed in zip(grid.generator_names, status.T[~is_plant], strict=True):
        if not np.isnan(fixed).all():
            columns[f"status_{name}"] = fixed
    return grid, columns, ~is_plant


def _limits(inputs: Inputs, p_set: Array) -> tuple[Array, Array]:
    """The least and the most ``p``, and the status that these leave a committable unit, or NaN."""
    units, may_stop = inputs.table(_KIND), committable(inputs)
    low, high = (scaled(inputs.series(_KIND, f"p_{end}_pu"), units.p_nom) for end in ("min", "max"))
    crossed = low > high + 1e-9
    if (faulty := crossed & ~may_stop).any():
        row, unit = np.argwhere(faulty)[0]
        raise ValueError(
            f"Generator {units.index[unit]} has a p_min_pu above its p_max_pu at "
            f"{inputs.index[row]}."
        )
    outside = (p_set < low - 1e-6) | (p_set > high + 1e-6)  # MW: a solver's rounding.
    runs = may_stop & (np.abs(p_set) > 1e-6)
    stopped = may_stop & (crossed | outside) & ~runs
    inputs.note(
        _KIND,
        (outside & ~stopped).any(axis=0),
        "is held at its p_set, though that is beyond its limits",
    )
    limits = np.where(np.isnan(p_set) | stopped, [low, np.where(crossed, low, high)], p_set)
    return limits, np.select([runs, stopped], [1, 0], np.nan)


def _rates(inputs: Inputs, way: str) -> Array:
    """MW per hour. The 1 that PyPSA takes for a missing ramp is kept only where it can bind."""
    given = inputs.steady(_KIND, f"ramp_limit_{way}", np.min, np.inf)
    units, shares = inputs.table(_KIND), limit_shares(inputs, way)[0].min(axis=0)
    before = np.divide(
        inputs.series(_KIND, "p_init", np.nan)[0],
        size := units.p_nom.to_numpy(float),
        out=np.full(len(units), np.nan),
        where=size > 0,
    )
    reach = np.vstack([before, inputs.series(_KIND, "p_min_pu"), inputs.series(_KIND, "p_max_pu")])
    shares = np.where(np.nanmax(reach, axis=0) - np.nanmin(reach, axis=0) > 1, shares, given)
    return ramp_rates(units, np.where(shares < np.inf, shares, np.nan), inputs.hours)


def _is_dispatchable(inputs: Inputs) -> Array:
    carriers = inputs.network.components["carriers"].static
    emitting = set(carriers.index[carriers.co2_emissions > 0])
    fuels = inputs.table(_KIND).carrier
    return np.array([f in emitting or bool(_DISPATCHABLE.search(str(f))) for f in fuels], bool)
