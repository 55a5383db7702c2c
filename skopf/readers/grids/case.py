"""A case as MATPOWER's tables, which every reader produces, and its conversion to a grid."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skopf._limits import check_bus_count
from skopf._typing import Array
from skopf.grid import Grid
from skopf.grid.names import listed
from skopf.grid.network import components
from skopf.readers.grids.cost_choice import CostsLike, choose_costs, keeps_own_costs
from skopf.readers.grids.text import respelled

BUS_I, BUS_TYPE, PD, GS, BUS_AREA, VM, BASE_KV = 0, 1, 2, 4, 6, 7, 9
GEN_BUS, PG, GEN_STATUS, PMAX, PMIN = 0, 1, 7, 8, 9
RAMP_COLUMNS = slice(16, 19)  # RAMP_AGC, RAMP_10 and RAMP_30
F_BUS, T_BUS, BR_X, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = 0, 1, 3, 8, 9, 10, 11, 12
RATINGS = RATE_A, RATE_B, RATE_C = 5, 6, 7
DC_STATUS, DC_PF, DC_LOSS0, DC_LOSS1 = 2, 3, 15, 16
ISOLATED = 4
WIDTH = {"bus": 13, "gen": 10, "branch": 13, "dcline": 17}
# How MATPOWER and PowerModels name the star points that they add to a PSS/E case.
_STAR_NAME = re.compile(r"(STAR_POINT_XFMR|STR_PT_XF|starbus)_\d", re.IGNORECASE)
# At MATPOWER's meaning, most of RTS-GMLC's fleet would need over 19 hours to reach its capacity,
# and the slowest unit of MOST's 30-bus case 5.
_SLOWEST_HOURS = 12
# A rule of thumb: so many slow units leave no doubt. A small case may have a few on purpose.
_WHOLE_FLEET = 10


@dataclass(kw_only=True)
class Case:
    """Tables in MATPOWER's columns and units, rows out of service included.

    A ``gencost`` row of NaN is a generator without a cost. Labels are optional and have one entry
    per row; ``bus_ids`` replace the bus numbers in the grid. ``omissions`` are phrases that name
    whatever the grid will lack, and ``cost_remarks`` those that hold only with the case's costs.
    """

    name: str
    base_mva: float
    bus: Array
    gen: Array
    branch: Array
    gencost: Array | None = None
    dcline: Array = field(default_factory=lambda: make_table("dcline", 0, {}))
    no_rating: float = 0.0  # the rating that means no limit
    flow_bounds: Array | None = None  # (2, n_branches): further limits in MW, low and high
    ramp: Array | None = None  # MW per hour, by generator
    circuits: Array | float = 1.0  # by branch
    star_buses: Sequence[float] | Array = ()  # their numbers
    unpriced_is_free: bool = False
    bus_ids: Sequence[Any] = ()
    bus_names: Sequence[str] = ()
    zones: Sequence[str] = ()
    generator_names: Sequence[str] = ()
    branch_names: Sequence[str] = ()
    omissions: list[str] = field(default_factory=list)
    cost_remarks: list[str] = field(default_factory=list)


def make_table(kind: str, n_rows: int, columns: dict[int, Any]) -> Array:
    """A MATPOWER table with these columns, and zeros elsewhere."""
    table = np.zeros((n_rows, WIDTH[kind]))
    for column, values in columns.items():
        table[:, column] = values
    return table


def table_from_rows(kind: str, rows: Sequence[Any], columns: Sequence[int]) -> Array:
    values = np.array(rows, dtype=float).reshape(-1, len(columns))
    return make_table(kind, len(rows), dict(zip(columns, values.T, strict=True)))


def set_ramps(case: Case, per_minute: Array, in_10_minutes: Array, in_30_minutes: Array) -> None:
    """MW per hour from the longest of MATPOWER's three spans that is given, or else infinity."""
    given = [in_30_minutes > 0, in_10_minutes > 0, per_minute > 0]
    case.ramp = np.select(given, [2 * in_30_minutes, 6 * in_10_minutes, 60 * per_minute], np.inf)
    # One number in all three columns is per 30 minutes in MOST's cases, and per minute in RTS-GMLC.
    copied = (per_minute > 0) & (per_minute == in_10_minutes) & (per_minute == in_30_minutes)
    capacity = np.abs(case.gen[:, [PMIN, PMAX]]).max(axis=1)
    limited = copied & (case.ramp < np.inf) & (case.gen[:, GEN_STATUS] > 0)
    if not limited.any():
        return
    weight = np.where(limited & (per_minute < capacity) & (capacity < np.inf), capacity, 0)
    span = "30 minutes, as in MOST"
    slow = limited & (capacity > _SLOWEST_HOURS * case.ramp)
    if weight[slow].sum() > weight.sum() / 2:
        case.ramp[copied] = 60 * per_minute[copied]
        if slow.sum() >= _WHOLE_FLEET:
            return
        span = "minute, as in RTS-GMLC"
    case.omissions.append(
        f"generator {listed(generator_labels(case)[limited])} has one number in RAMP_AGC, RAMP_10 "
        f"and RAMP_30, which is taken as MW per {span} (if that is wrong, keep it only in the "
        "column that it is meant for, or give schedule a ramp in MW per hour)"
    )


def generator_labels(case: Case) -> Array:
    return _labels(case.generator_names, (f"G{row + 1}" for row in range(len(case.gen))))


def running_generators(case: Case) -> Array:
    """Which rows of the gen table reach the grid."""
    isolated = case.bus[bus_rows(case, "gen", GEN_BUS), BUS_TYPE] == ISOLATED
    return (case.gen[:, GEN_STATUS] > 0) & ~isolated


def build_grid(case: Case, costs: CostsLike | None) -> tuple[Grid, list[str]]:
    """Apply MATPOWER's DC conventions. Also returns what the user has to be told."""
    check_bus_count(len(case.bus))
    _check_numbers(case)
    bus, gen, branch, dcline = case.bus, case.gen, case.branch, case.dcline
    ids = np.array(case.bus_ids) if len(case.bus_ids) else bus[:, BUS_I].astype(np.int64)
    alive = bus[:, BUS_TYPE] != ISOLATED
    position = np.cumsum(alive) - 1

    gen_at = bus_rows(case, "gen", GEN_BUS)
    gen_names = generator_labels(case)
    gen_on = gen[:, GEN_STATUS] > 0
    running = running_generators(case)
    if not running.any():
        raise ValueError("The case has no generator in service.")

    starts, ends = bus_rows(case, "branch", F_BUS), bus_rows(case, "branch", T_BUS)
    pairs = zip(ids[starts].tolist(), ids[ends].tolist(), strict=True)
    branch_names = _labels(case.branch_names, (f"{a}-{b}" for a, b in pairs))
    branch_on = branch[:, BR_STATUS] != 0
    closed = branch_on & alive[starts] & alive[ends]
    branch = branch[closed]
    reactance = branch[:, BR_X] * np.where(branch[:, TAP] == 0, 1, branch[:, TAP]) / case.base_mva
    flow_min, flow_max = _flow_limits(branch, reactance, case.no_rating)
    if case.flow_bounds is not None:
        low, high = case.flow_bounds[:, closed]
        flow_min, flow_max = np.maximum(flow_min, low), np.minimum(flow_max, high)
    ratings = branch[:, RATINGS]

    senders, receivers = bus_rows(case, "dcline", F_BUS), bus_rows(case, "dcline", T_BUS)
    dc_on = dcline[:, DC_STATUS] > 0
    linked = dc_on & alive[senders] & alive[receivers]
    sent = dcline[linked, DC_PF]
    received = sent - dcline[linked, DC_LOSS0] - dcline[linked, DC_LOSS1] * sent
    fixed_load = bus[:, GS].copy()
    np.add.at(fixed_load, senders[linked], sent)
    np.add.at(fixed_load, receivers[linked], -received)

    curves, free = choose_costs(
        case.gencost, costs, gen_names.tolist(), running, case.unpriced_is_free
    )
    grid = Grid(
        name=case.name,
        bus_ids=ids[alive],
        bus_names=tuple(_labels(case.bus_names, map(str, ids.tolist()))[alive]),
        zones=tuple(_labels(case.zones, (f"{area:.15g}" for area in bus[:, BUS_AREA]))[alive]),
        load=bus[alive, PD],
        fixed_load=fixed_load[alive],
        generator_names=tuple(gen_names[running]),
        generator_bus=position[gen_at[running]],
        pmin=gen[running, PMIN],
        pmax=gen[running, PMAX],
        ramp=np.full(len(gen), np.inf if case.ramp is None else case.ramp)[running],
        costs=curves,
        branch_names=tuple(branch_names[closed]),
        from_bus=position[starts[closed]],
        to_bus=position[ends[closed]],
        reactance=reactance,
        shift=np.deg2rad(branch[:, SHIFT]),
        flow_min=flow_min,
        flow_max=flow_max,
        ratings=np.where(np.isfinite(ratings) & (ratings > 0), ratings, 0),
        circuits=np.full(len(closed), case.circuits)[closed],
        star_buses=position[alive & _is_star(case, np.r_[starts[closed], ends[closed]])],
    )

    omissions = case.omissions + (case.cost_remarks if keeps_own_costs(costs) else [])
    given = (*case.bus_names, *case.generator_names, *case.branch_names)
    if guessed := [name for name in given if not name.isascii() and respelled(name) != name]:
        omissions.append(f"names that are not UTF-8 are read as Windows-1252: {listed(guessed)}")
    if free:
        omissions.append(f"generator {listed(free)} has no cost, and runs for free")
    if (loaded := ~alive & (bus[:, PD] != 0)).any():
        omissions.append(
            f"{bus[loaded, PD].sum():g} MW of load on isolated bus {listed(ids[loaded])} is dropped"
        )
    dc_names = np.array([f"{ids[a]}-{ids[b]}" for a, b in zip(senders, receivers, strict=True)])
    for kind, names in (
        ("generator", gen_names[gen_on & ~running]),
        ("branch", branch_names[branch_on & ~closed]),
        ("DC line", dc_names[dc_on & ~linked]),
    ):
        if len(names):
            omissions.append(f"{kind} {listed(names)}, on an isolated bus, is dropped")
    supplied = reachable(grid.n_buses, grid.from_bus, grid.to_bus, grid.generator_bus)
    if (stranded := ~supplied & (grid.load > 0)).any():
        omissions.append(
            f"no branch leads from a generator to the load on bus {listed(grid.bus_ids[stranded])}"
        )
    return grid, omissions + _missing_load(grid)


def _is_star(case: Case, branch_ends: Array) -> Array:
    """By bus: whether the source marks it as a star point, and it has no more than windings."""
    marked = np.isin(case.bus[:, BUS_I], case.star_buses)
    marked[[row for row, name in enumerate(case.bus_names) if _STAR_NAME.match(name)]] = True
    return marked & (np.bincount(branch_ends, minlength=len(marked)) <= 3)


def _missing_load(grid: Grid) -> list[str]:
    """Only ``load`` is forecast, so demand that is modelled in another way is never uncertain."""
    consumers = (grid.pmin < 0) & (grid.pmax <= 0)
    drawn, remarks = -grid.pmin[consumers].sum(), []
    if not grid.load.any():
        remarks.append("the case has no load, so forecasts made from it have no uncertainty")
    if drawn > np.abs(grid.load).sum():
        names = listed(np.array(grid.generator_names)[consumers])
        remarks.append(
            f"most demand, up to {drawn:g} MW, is that of generator {names}, which is dispatched "
            "and has no uncertainty"
        )
    return remarks


def _flow_limits(branch: Array, reactance: Array, no_rating: float) -> tuple[Array, Array]:
    """The tighter of each branch's rating and its angle limits, in MW."""
    rating = np.where(branch[:, RATE_A] == no_rating, np.inf, branch[:, RATE_A])
    low, high = branch[:, ANGMIN], branch[:, ANGMAX]
    # Two zeros mean no limit, but one zero alone is a limit.
    free = (low == 0) & (high == 0)
    low = np.where(free | (low <= -360), -np.inf, low)
    high = np.where(free | (high >= 360), np.inf, high)
    angles = np.deg2rad(np.array([low, high]) - branch[:, SHIFT])
    tie = reactance == 0
    with np.errstate(invalid="ignore"):  # the grid reports an infinite reactance
        flows = angles / np.where(tie, 1, reactance)
    flows = np.where(reactance < 0, flows[::-1], flows)
    # A tie has no angle across it: limits that allow that never bind, and others can't be met.
    allowed = (low <= 0) & (high >= 0)
    flows[:, tie] = np.where(allowed[tie], [[-np.inf], [np.inf]], [[1.0], [-1.0]])
    return np.maximum(-rating, flows[0]), np.minimum(rating, flows[1])


def _check_numbers(case: Case) -> None:
    """Check what the grid cannot: the columns that decide which rows reach it, and how."""
    if not 0 < case.base_mva < np.inf:
        raise ValueError(f"baseMVA must be positive, not {case.base_mva:g}.")
    if len(case.bus) == 0:
        raise ValueError("The case has no buses.")
    numbers, kinds = case.bus[:, BUS_I], case.bus[:, BUS_TYPE]
    whole = (np.abs(numbers) < 2**53) & (numbers == np.round(numbers))
    out = case.branch[:, BR_STATUS] == 0
    for table, column, valid, fault in (
        ("bus", BUS_I, whole, "a bus number must be a whole number"),
        ("bus", BUS_TYPE, np.isin(kinds, (1, 2, 3, 4)), "a bus type must be 1, 2, 3 or 4"),
        ("gen", GEN_STATUS, ~np.isnan(case.gen[:, GEN_STATUS]), "a status must be a number"),
        ("branch", BR_STATUS, case.branch[:, BR_STATUS] >= 0, "a status must be 0 or 1"),
        ("branch", RATE_A, out | (case.branch[:, RATE_A] >= 0), "a rating must be 0 or more"),
        ("dcline", DC_STATUS, ~np.isnan(case.dcline[:, DC_STATUS]), "a status must be a number"),
    ):
        if not valid.all():
            row = int(valid.argmin())
            value = getattr(case, table)[row, column]
            raise ValueError(
                f"Row {row + 1} of the {table} table has {value:g} in column {column + 1}: {fault}."
            )
    distinct, counts = np.unique(numbers, return_counts=True)
    if counts.max() > 1:
        raise ValueError(f"Bus {distinct[counts.argmax()]:.0f} appears {counts.max()} times.")


def bus_rows(case: Case, table: str, column: int) -> Array:
    """The row of the bus table that each entry of this column refers to."""
    numbers, wanted = case.bus[:, BUS_I], getattr(case, table)[:, column]
    order = np.argsort(numbers)
    rows = order[np.searchsorted(numbers, wanted, sorter=order).clip(max=len(numbers) - 1)]
    if (unknown := numbers[rows] != wanted).any():
        row = int(unknown.argmax())
        raise ValueError(
            f"Row {row + 1} of the {table} table refers to bus {wanted[row]:.15g}, "
            "which is not in the bus table."
        )
    return rows


def _labels(given: Sequence[str], defaults: Iterable[str]) -> Array:
    if not len(given):
        return np.array(list(defaults), dtype=object)
    pairs = zip(given, defaults, strict=True)
    names = [respelled(name).strip("\0").strip() or default for name, default in pairs]
    return np.array(names, dtype=object)


def reachable(n_buses: int, starts: Array, ends: Array, sources: Array) -> Array:
    """Which buses these branches connect to one of the sources."""
    island, _ = components(starts, ends, n_buses)
    return np.isin(island, island[sources])
