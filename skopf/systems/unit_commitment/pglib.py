"""A PGLib-UC file: hours on one bus."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skopf._limits import check_table_size
from skopf.systems.starts import start_cost
from skopf.systems.system import System
from skopf.systems.unit_commitment.fleet import Fleet, Source, Unit
from skopf.systems.unit_commitment.record import Record

# Hours. The format lets a unit have been on or off for none, where Commitment needs a sign.
_INSTANT = 1e-6
_NO_BRANCHES = dict.fromkeys(
    ("from_bus", "to_bus", "reactance", "shift", "flow_min", "flow_max"), ()
)


def read_pglib_uc(data: Mapping[str, Any], name: str) -> tuple[System, list[str]]:
    """Also returns what the user has to be told."""
    file = Record(data, "the file")
    count = file.number("time_periods", least=1)
    file.require(count.is_integer(), "time_periods", "must be a whole number")
    thermal = file.members("thermal_generators", "generator")
    plants = file.members("renewable_generators", "renewable")
    check_table_size(n := int(count), 1 + 4 * (len(thermal) + len(plants)), "periods")
    demand, fleet = file.series("demand", n), Fleet(pd.RangeIndex(n))
    for unit in thermal:
        fleet.add_unit(_unit(unit, fleet))
    for plant in plants:
        pmin, pmax = (plant.series(f"power_output_{end}", n) for end in ("minimum", "maximum"))
        fleet.add_plant(Source(name=plant.name, bus=0, pmin=pmin, pmax=pmax, price=np.zeros(n)))
    network = {"name": name, "bus_ids": [1], "fixed_load": 0, **_NO_BRANCHES}
    system = fleet.system(network, demand[:, None], {"storage": [], "links": []})
    omissions = fleet.omissions
    if file.series("reserves", n, 0).any():
        omissions.append("the reserve requirement is left out, as skopf sizes reserve itself")
    if "renewable_generators" not in file:
        omissions.append("there are no renewable_generators")
    return system, omissions


def _unit(unit: Record, fleet: Fleet) -> Unit:
    n = len(fleet.index)
    pmin = unit.number("power_output_minimum", least=0)
    pmax = unit.number("power_output_maximum", least=pmin)
    curve = unit.pairs("piecewise_production", "mw", "cost")
    spans = len(curve) and np.allclose(curve[[0, -1], 0], [pmin, pmax])
    unit.require(spans, "piecewise_production", f"must run from {pmin:g} to {pmax:g} MW")
    rise, fall, first, last = (
        unit.number(f"ramp_{way}_limit", least=0) for way in ("up", "down", "startup", "shutdown")
    )
    min_down = unit.number("time_down_minimum", least=0)
    steps = unit.pairs("startup", "lag", "cost")
    fleet.note(
        "generator",
        unit.name,
        "pays a hot start before its first lag, where PGLib-UC's model may charge a cold one",
        len(steps) > 1 and steps[0, 0] > max(min_down, 1),
    )
    was_on = unit.flag("unit_on_t0")
    hours = max(unit.number("time_up_t0" if was_on else "time_down_t0", least=0), _INSTANT)
    return Unit(
        name=unit.name,
        bus=0,
        pmin=np.full(n, pmin),
        pmax=np.full(n, pmax),
        price=np.zeros(n),
        curve=curve,
        status=np.full(n, 1 if unit.flag("must_run") else np.nan),
        ramp=rise,
        ramp_down=fall,
        output_before=unit.number("power_output_t0", least=0),
        min_up=unit.number("time_up_minimum", least=0),
        min_down=min_down,
        startup_cost=start_cost(steps.tolist(), min_down, unit.label),
        # The ramps are on output above the minimum, which is 0 when off.
        startup_ramp=min(first, pmin + rise),
        shutdown_ramp=min(last, pmin + fall),
        initial=hours if was_on else -hours,
    )
