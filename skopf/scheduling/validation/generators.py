"""The rules of the generators: output, ramps and commitment."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from skopf._typing import Array
from skopf.grid import Grid
from skopf.scheduling.validation.fleet import Fleet, by_generator, hours_in_status
from skopf.scheduling.validation.table import Table, Violation


def output_violations(table: Table, fleet: Fleet) -> Iterator[Violation]:
    names, (low, high) = fleet.grid.generator_names, fleet.band
    pmin, pmax = (np.where(fleet.on, limit, np.nan) for limit in (fleet.pmin, fleet.pmax))
    zero_if_off, (in_low, in_high) = np.where(fleet.on, np.nan, 0), fleet.band_terms
    yield from table.at_least("dispatch less down reserve is below pmin", names, low, pmin, in_low)
    yield from table.at_most("dispatch plus up reserve is above pmax", names, high, pmax, in_high)
    yield from table.equal("dispatch while off", names, fleet.dispatch, zero_if_off)
    for way, held in (("up", fleet.up), ("down", fleet.down)):
        yield from table.at_least(f"{way} reserve is negative", names, held, 0)
        yield from table.at_most(
            f"{way} reserve is above max_reserve", names, held, fleet.max_reserve
        )
        yield from table.at_most(f"{way} reserve while off", names, held, zero_if_off)


def ramp_violations(
    table: Table, fleet: Fleet, ramp: Any, ramp_down: Any, band_before: tuple[Array, Array]
) -> Iterator[Violation]:
    """Every deployment must be reachable from every deployment of the period before."""
    names, (low, high) = fleet.grid.generator_names, fleet.band
    low_before, high_before = band_before
    # NaN stands for a unit that is off or starts freely, and so has no ramp to keep.
    low, high = np.where(fleet.on, low, np.nan), np.where(fleet.on, high, np.nan)
    rise = high - np.vstack([low_before, low[:-1]])
    fall = np.vstack([high_before, high[:-1]]) - low
    (in_low, in_high), step = fleet.band_terms, by_generator(ramp, fleet.grid, fleet.grid.ramp)
    terms = in_high + _before(in_low)
    yield from table.at_most("the rise is above the ramp", names, rise, step * table.hours, terms)
    usual = by_generator(ramp, fleet.grid, fleet.grid.ramp_down)
    step, terms = by_generator(ramp_down, fleet.grid, usual), in_low + _before(in_high)
    yield from table.at_most("the fall is above the ramp", names, fall, step * table.hours, terms)


def _before(terms: Array) -> Array:
    """Those of the period before. An initial schedule may have been rounded too."""
    return np.vstack([np.full(terms.shape[1], 2), terms[:-1]])


def commitment_violations(
    table: Table, fleet: Fleet, commitment: Any, hours_before: Array, high_before: Array
) -> Iterator[Violation]:
    """A rule of a start or a stop is broken in the first period of the new status."""
    if commitment is None:
        return
    grid, names, on, status = fleet.grid, fleet.grid.generator_names, fleet.on, fleet.status
    yield from table.equal("status is neither 0 nor 1", names, status, 1.0 * on)
    yield from table.equal("status is not that of its column", names, status, fleet.fixed_status)
    yield from table.at_least("off though it must run", names, status, _must_run(commitment, grid))

    def limit(name: str, default: float, applies: Array) -> Array:
        return np.where(applies, by_generator(getattr(commitment, name), grid, default), np.nan)

    hours = hours_in_status(on, hours_before, table.hours)[:-1]
    starts, stops = on & (hours < 0), ~on & (hours > 0)
    yield from table.at_least("it stops within min_up", names, hours, limit("min_up", 0, stops), 0)
    yield from table.at_least(
        "it starts within min_down", names, -hours, limit("min_down", 0, starts), 0
    )
    high, terms = fleet.band[1], fleet.band_terms[1]
    most = limit("startup_ramp", np.inf, starts)
    yield from table.at_most("it starts above startup_ramp", names, high, most, terms)
    most, last = limit("shutdown_ramp", np.inf, stops), np.vstack([high_before, high[:-1]])
    yield from table.at_most("it stops from above shutdown_ramp", names, last, most, _before(terms))


def _must_run(commitment: Any, grid: Grid) -> Array:
    """1 for each unit that is named or flagged, and NaN for the others."""
    given = commitment.must_run
    if isinstance(given, str):
        given = [given]
    is_list = np.iterable(given) and not isinstance(given, Mapping)
    if is_list and all(isinstance(each, str) for each in given):
        given = dict.fromkeys(given, True)
    return np.where(by_generator(given, grid, 0) > 0, 1, np.nan)
