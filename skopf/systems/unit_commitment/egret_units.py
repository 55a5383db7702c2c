"""Egret's generators: their limits, costs and rules of commitment."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from skopf._limits import check_table_size
from skopf._typing import Array
from skopf.readers.grids.cost_choice import parse_curves
from skopf.systems.starts import Steps, start_cost
from skopf.systems.unit_commitment.fleet import Fleet, Source, Unit
from skopf.systems.unit_commitment.record import Record

Note = Callable[[str, Any], None]

_TYPES = ("thermal", "renewable", "virtual")
_UNREAD = ("startup_curve", "shutdown_curve", "fuel_supply", "aux_fuel_capable")
_REQUIRED_BY_EGRET = ("ramp_up_60min", "ramp_down_60min", "initial_status")


def read_generator(unit: Record, bus: int, hours: float, fleet: Fleet) -> None:
    n, kind = len(fleet.index), unit.get("generator_type")
    unit.require(kind in _TYPES, "generator_type", "must be thermal, renewable or virtual")
    pmin, pmax = unit.series("p_min", n, 0), unit.series("p_max", n)
    common: dict[str, Any] = {"name": unit.name, "bus": bus, "pmin": pmin, "pmax": pmax}
    common["fuel"] = str(unit.get("fuel", ""))
    if kind != "thermal":
        fleet.add_plant(Source(**common, price=unit.series("p_cost", n, 0)))
        return

    note = partial(fleet.note, "generator", unit.name)
    for field in _UNREAD:
        note(f"is read without its {field}", bool(unit.fields.get(field)))
    for field in _REQUIRED_BY_EGRET:
        note(f"has no {field}", field not in unit)
    initial = unit.number("initial_status", np.nan)
    unit.require(initial != 0, "initial_status", "must be hours on (above 0) or off (below 0)")
    note("has no initial_p_output", initial > 0 and "initial_p_output" not in unit)
    for field in ("initial_p_min", "initial_shutdown_capacity"):
        note(f"is read without its {field}", field in unit)
    curve, price = _costs(unit, pmin, pmax, note)
    rise, fall = unit.limit("ramp_up_60min"), unit.limit("ramp_down_60min")
    min_down = unit.number("min_down_time", 0, least=0)
    thermal = Unit(
        **common,
        curve=curve,
        price=price,
        status=unit.switches("fixed_commitment", n),
        ramp=rise,
        ramp_down=fall,
        output_before=unit.number("initial_p_output", np.nan),
        min_up=unit.number("min_up_time", 0, least=0),
        min_down=min_down,
        startup_cost=_start_cost(unit, min_down, hours, n, note),
        shutdown_cost=unit.number("shutdown_cost", 0, least=0),
        startup_ramp=_capacity(unit, "startup_capacity", rise, pmin, pmax, hours, note),
        shutdown_ramp=_capacity(unit, "shutdown_capacity", fall, pmin, pmax, hours, note),
        initial=initial,
    )
    fleet.add_unit(thermal)


def _capacity(
    unit: Record, field: str, ramp: float, pmin: Array, pmax: Array, hours: float, note: Note
) -> float:
    """The most MW in a first or last period on. Egret takes what is above the minimum per hour."""
    above = unit.series(field, len(pmin)) - pmin if field in unit else ramp / 2
    unit.require(above >= 0, field, "must not be below its p_min")
    caps = pmin + above * hours
    cap = caps[caps < pmax].min(initial=caps.max())
    changes = not np.allclose(np.minimum(cap, pmax), np.minimum(caps, pmax))
    note(f"has its tightest {field} in all periods", changes)
    return float(cap)


def _start_cost(unit: Record, min_down: float, hours: float, n: int, note: Note) -> float | Steps:
    field, price = "startup_cost", 1.0
    if field not in unit and "startup_fuel" in unit:
        field, prices = "startup_fuel", unit.series("fuel_cost", n)
        price = float(prices.mean() if np.ptp(prices) else prices[0])
        note("pays for starts at the mean of its fuel_cost", np.ptp(prices))
    if np.isscalar(unit.get(field, 0)):
        steps = [[0, unit.number(field, 0)]]
    else:
        steps = unit.pairs(field).tolist() or [[0, 0]]
    fixed = unit.number("non_fuel_startup_cost", 0)
    # Egret rounds each lag to the nearest period.
    rounded = [(round(lag / hours) * hours, fixed + price * amount) for lag, amount in steps]
    return start_cost(rounded, min_down, unit.label)


def _costs(unit: Record, pmin: Array, pmax: Array, note: Note) -> tuple[Array, Array]:
    """The first period's curve, and the $/MWh by which each period's lies above it."""
    n, field = len(pmin), "p_fuel" if "p_fuel" in unit else "p_cost"
    prices = unit.series("fuel_cost", n) if field == "p_fuel" else np.ones(n)
    idle = unit.series("non_fuel_no_load_cost", n, 0)
    note("has no cost, and runs for free", field not in unit)
    given = unit.by_period(field, n, {"values": {}, "cost_curve_type": "polynomial"})
    is_steady = all(c == given[0] for c in given) and not (np.ptp(prices) or np.ptp(idle))
    records = [Record(c, f"the {field} of", unit.label) for c in given[: 1 if is_steady else n]]
    curves = [
        _points(record, pmin.min(), pmax.max()) * [1, price] + [0, constant]
        for record, price, constant in zip(records, prices, idle, strict=False)
    ]
    is_cut = _is_polynomial(records[0]) and len(curves[0]) > 2
    note(
        "has its polynomial cut at the middle of its widest range, not of each period's",
        is_cut and (np.ptp(pmin) or np.ptp(pmax)),
    )
    if is_steady:
        return curves[0], np.zeros(n)
    longest = max(map(len, curves))
    check_table_size(n, 2 * longest**2, "periods")
    mw = np.linspace(pmin, pmax, 2 * longest + 1)
    own, first = (parse_curves(c, [unit.name] * len(c))(mw) for c in (curves, curves[:1]))
    price = np.divide((own - first)[-1], pmax, out=np.zeros(n), where=pmax != 0)
    note(
        "keeps the shape of its first cost curve, with each period's cost at full output",
        not np.allclose(first + price * mw, own, rtol=1e-9),
    )
    return curves[0], price


def _is_polynomial(curve: Record) -> bool:
    field = "fuel_curve_type" if "fuel_curve_type" in curve else "cost_curve_type"
    kind = curve.get(field, "piecewise")
    curve.require(kind in ("piecewise", "polynomial"), field, "must be piecewise or polynomial")
    return bool(kind == "polynomial")


def _points(curve: Record, low: float, high: float) -> Array:
    """Those that cover the unit's range, outside which a curve need not be convex."""
    if _is_polynomial(curve):
        terms = curve.part("values")
        is_quadratic = terms.fields.keys() <= {"0", "1", "2"} and terms.number("2", 0) >= 0
        curve.require(is_quadratic, "values", "must be the terms 0, 1 and 2 of a convex polynomial")
        coefficients = [terms.number(power, 0) for power in "210"]
        # Egret cuts a quadratic into two segments.
        mw = np.linspace(low, high if high > low else low + 1, 3 if coefficients[0] else 2)
        return np.c_[mw, np.polyval(coefficients, mw)]
    points = curve.pairs("values")
    mw = points[:, 0]
    covers = len(mw) > 1 or (len(mw) == 1 and np.allclose(mw, [low, high]))
    curve.require(covers, "values", f"must be points from {low:g} to {high:g} MW")
    curve.require(np.diff(mw) >= 0, "values", "must be in order of their MW")
    if len(mw) == 1:
        return points
    first = np.flatnonzero((mw <= low) | np.isclose(mw, low)).max(initial=0)
    last = np.flatnonzero((mw >= high) | np.isclose(mw, high)).min(initial=len(mw) - 1)
    first = min(first, np.searchsorted(mw, mw[-1]) - 1).clip(0)
    return points[first : max(last, np.searchsorted(mw, mw[first], "right")) + 1]
