"""From a user's `Commitment` to rules that are known to leave some schedule."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skopf._limits import LARGEST_LOAD
from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.names import positions_of
from skopf.problems.components.by_generator import as_numbers, by_generator, picked, require
from skopf.problems.components.commitment.parameters import Commitment
from skopf.problems.components.commitment.rules import ROUNDING, UnitRules
from skopf.problems.components.coupling import Periods
from skopf.problems.components.ramps import Ramps

# What each rule is when it rules nothing out, and its unit.
_LIFTED = {
    "min_up": (0, "h"),
    "min_down": (0, "h"),
    "startup_ramp": (np.inf, "MW"),
    "shutdown_ramp": (np.inf, "MW"),
    "ramps": (np.inf, ""),
}


def hours_before(periods: Periods, commitment: Any) -> Array:
    """By generator: hours on, or if negative off, before the first period, or NaN."""
    if not isinstance(commitment, Commitment):
        hint = " Use Commitment.from_frame(table)." if isinstance(commitment, pd.DataFrame) else ""
        raise TypeError(
            f"commitment must be a skopf.Commitment, not a {type(commitment).__name__}.{hint}"
        )
    hours = by_generator(commitment.initial, "initial", periods.grid, np.nan)
    rule = "hours on (positive) or off (negative), or NaN for a free start"
    require(hours != 0, hours, "initial state", periods.grid, rule)
    return hours if periods.before is None else periods.before.hours


def checked_rules(
    periods: Periods, given: Commitment, is_fixed: Array | None, ramps: Ramps
) -> UnitRules:
    """``is_fixed`` says by period and generator whether a status column has a value."""
    grid = periods.grid
    fixed = np.full((len(periods.labels), grid.n_generators), np.nan)
    if is_fixed is not None:
        fixed[is_fixed] = periods.conditions.over("status", fixed[0])[is_fixed]

    def values(name: str, default: float, rule: str) -> Array:
        found = by_generator(getattr(given, name), name, grid, default)
        allowed = (found >= 0) & (np.isfinite(found) | np.isinf(default))
        return require(allowed, found, name, grid, rule)

    rows, must_run = periods.conditions.of_generators().applied_to(grid), _must_run(given, grid)
    low, high = (np.broadcast_to(limit, fixed.shape) for limit in (rows.pmin, rows.pmax))
    step_hours, step_costs = _start_steps(given.startup_cost, grid)
    rules = UnitRules(
        periods.hours,
        np.where(must_run, 1, fixed),
        low,
        np.minimum(high, LARGEST_LOAD),
        values("min_up", 0, "a finite number of hours, and not negative"),
        values("min_down", 0, "a finite number of hours, and not negative"),
        values("startup_ramp", np.inf, "0 or more MW, or inf for no limit"),
        values("shutdown_ramp", np.inf, "0 or more MW, or inf for no limit"),
        step_hours,
        step_costs,
        values("shutdown_cost", 0, "a finite number of $, and not negative"),
        hours_before(periods, given),
        ramps.band_before,
        ramps.steps,
    )
    for period, unit in np.argwhere(must_run & (fixed == 0))[:1]:
        cause = "it is in must_run, but its status column is 0 there"
        raise ValueError(_no_schedule(periods, unit, period, cause))
    _check_kept(rules, periods, must_run)
    rules = _with_free_units_on(rules, rows.costs(np.zeros(grid.n_generators)))
    for unit in np.flatnonzero((np.isnan(rules.fixed) & (high >= LARGEST_LOAD)).any(axis=0))[:1]:
        raise ValueError(
            f"Generator {grid.generator_names[unit]} has no finite pmax, so its status cannot be "
            "a decision. Give it a pmax, or put it in must_run."
        )
    return rules


def _with_free_units_on(rules: UnitRules, idle_cost: Array) -> UnitRules:
    """A unit that can idle at no cost, and has no ramp to escape, gains nothing by stopping."""
    idles = (rules.low <= 0) & (rules.high >= 0) & (idle_cost <= 0) & (rules.fixed != 0)
    stays = idles.all(axis=0) & np.isinf(rules.ramps).all(axis=(0, 1)) & ~(rules.before < 0)
    return rules._replace(fixed=np.where(stays, 1, rules.fixed))


def _check_kept(rules: UnitRules, periods: Periods, must_run: Array) -> None:
    """Name the first rule that cannot be kept, by lifting one rule after another."""
    kept = rules.periods_kept()
    unit, period = int(kept.argmin()), int(kept.min())
    if period == len(rules.fixed):
        return
    causes = []
    for name, (nothing, measure) in _LIFTED.items():
        value = getattr(rules, name)
        lifted: dict[str, Any] = {name: np.full(value.shape, nothing)}
        if rules._replace(**lifted).periods_kept()[unit] > period:
            causes.append(f"its {name}" + (f" of {value[unit]:g} {measure}" if measure else ""))
    status, need = rules.fixed[period, unit], "it can be neither on nor off"
    if not np.isnan(status):
        source = "it is in must_run" if must_run[unit] else "its status column says"
        need = f"it must be {'on' if status else 'off'}, as {source}, but cannot be"
    cause = f"{need}, because of {' and '.join(causes) or 'its minimum times and ramps together'}"
    if np.isfinite(before := rules.before[unit]):
        cause += f". Before the first period it was {'on' if before > 0 else 'off'} for "
        cause += f"{abs(before):g} h"
    if (highest := rules.band_before[1, unit]) > ROUNDING:
        cause += f". It begins from {highest:.10g} MW"
    raise ValueError(_no_schedule(periods, unit, period, cause))


def _no_schedule(periods: Periods, unit: int, period: int, cause: str) -> str:
    name, label = periods.grid.generator_names[unit], periods.labels[period]
    return f"No schedule keeps the rules of generator {name}: in period {label} {cause}."


def _must_run(commitment: Commitment, grid: Grid) -> Array:
    given: Any = (
        [commitment.must_run] if isinstance(commitment.must_run, str) else commitment.must_run
    )
    if isinstance(given, Iterable) and not isinstance(given, Mapping):
        entries = list(given)
        if all(isinstance(entry, str) for entry in entries):
            units = positions_of(entries, grid.generator_names, "generator", "must_run")
            return np.isin(np.arange(grid.n_generators), units)
    flags = by_generator(given, "must_run", grid, 0)
    rule = "True or False, unless must_run lists names"
    return require(np.isin(flags, (0, 1)), flags, "must_run", grid, rule) == 1


def _start_steps(given: Any, grid: Grid) -> Array:
    """The hours and the $ of each unit's steps. A unit with fewer than others repeats its last."""
    units, entries = picked(given, "startup_cost", grid)
    if isinstance(entries, str) or not np.iterable(entries):
        entries = [0 if entries is None else entries] * len(units)
    entries, steps = list(entries), [np.zeros((1, 2))] * grid.n_generators
    if len(entries) != len(units):
        raise ValueError(
            f"startup_cost needs one number, or one entry per generator ({len(units)}); it has "
            f"{len(entries)}. Give steps by name, as in {{'G1': [(4, 500), (12, 900)]}}."
        )
    for unit, entry in zip(units, entries, strict=True):
        steps[unit] = _checked_steps(entry, grid.generator_names[unit])
    places = np.arange(max(map(len, steps)))
    return np.array([own[np.minimum(places, len(own) - 1)] for own in steps]).T


def _checked_steps(entry: Any, name: str) -> Array:
    try:
        steps = as_numbers(entry)
    except (TypeError, ValueError):
        steps = np.zeros(0)
    steps = np.array([[0, steps]]) if steps.ndim == 0 else steps
    if steps.shape[1:] != (2,) or not len(steps):
        fault = "a number, or a list of (hours off, $) steps, in a mapping by generator"
    elif not (np.isfinite(steps) & (steps >= 0)).all():
        fault = "finite, and not negative"
    elif (np.diff(steps[:, 0]) <= 0).any() or (np.diff(steps[:, 1]) < 0).any():
        fault = "steps whose hours rise, and whose costs do not fall"
    else:
        return steps
    raise ValueError(f"The startup_cost of generator {name} must be {fault}; got {entry!r}.")
