"""The rows of ``gen.csv``: thermal units with their costs and failures, and stores."""

from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from skopf._typing import Array
from skopf.grid import Costs
from skopf.problems import Outages
from skopf.problems.components.storage import Storage
from skopf.readers.grids.cost_choice import parse_curves
from skopf.systems.rts_gmlc.table import Table, locate

# Prescient's files have only the letter.
_FUELS = {
    "C": "Coal",
    "G": "Gas",
    "H": "Hydro",
    "N": "Nuclear",
    "O": "Oil",
    "S": "Solar",
    "W": "Wind",
}


def fuels(units: Table) -> tuple[str, ...]:
    return tuple(_FUELS.get(fuel, fuel) for fuel in units.labels("Fuel", ""))


def generator_fields(units: Table) -> dict[str, Any]:
    """The thermal units as fields of a grid, but for their buses."""
    pmin, pmax = units.numbers("PMin MW"), units.numbers("PMax MW", least=0)
    units.require(pmin <= pmax, "PMin MW", "{} is above the PMax MW")
    return {
        "generator_names": tuple(units.labels("GEN UID")),
        "generator_fuels": fuels(units),
        "pmin": pmin,
        "pmax": pmax,
        "ramp": 60 * units.numbers("Ramp Rate MW/Min", least=0),
        "costs": _costs(units, pmax),
    }


def _costs(units: Table, pmax: Array) -> Costs:
    """The first point has an average heat rate, and each step from it an incremental one."""
    steps = list(
        takewhile(lambda i: f"Output_pct_{i}" in units or f"HR_incr_{i}" in units, count(1))
    )
    shares = [units.numbers("Output_pct_0", least=0)]
    rates = [units.numbers("HR_avg_0", least=0)]
    for i in steps:
        shares.append(units.numbers(f"Output_pct_{i}", np.nan))
        rates.append(units.numbers(f"HR_incr_{i}", np.nan))
        ended = np.isnan(shares[i])
        units.require(
            ended == np.isnan(rates[i]),
            f"HR_incr_{i}",
            f"this cell and Output_pct_{i} must both have a number, or both be NA",
        )
        units.require(
            ended | (shares[i] >= shares[i - 1]),
            f"Output_pct_{i}",
            "{} is below the point before, or follows an NA",
        )
    # The published shares are rounded to nine digits, and copies of them to fewer.
    complete = np.abs(np.nanmax(shares, axis=0) - 1) < 0.01
    units.require(
        complete | (pmax == 0), "Output_pct_0", "the last Output_pct must be 1, the whole PMax MW"
    )
    power = np.transpose(shares) * pmax[:, None]
    fuel = np.cumsum(np.transpose(rates) * np.diff(power, prepend=0), axis=1) / 1000  # MMBtu/h
    cost = fuel * units.numbers("Fuel Price $/MMBTU")[:, None]
    cost += power * units.numbers("VOM", 0)[:, None]
    curves = [points[~np.isnan(points[:, 0])] for points in np.dstack([power, cost])]
    try:
        return parse_curves(curves, units.labels("GEN UID").tolist())
    except ValueError as error:
        raise ValueError(f"{units.name}: {error}") from None


def read_outages(units: Table, hours: float, omissions: list[str]) -> Outages | None:
    """A running unit fails within a period with a chance of its length over the MTTF.

    The forced outage rate is instead the share of time under repair, which is known a day ahead.
    """
    rate, repair = units.numbers("FOR", 0, least=0), units.numbers("MTTR Hr", 0, least=0)
    units.require(rate < 1, "FOR", "{} is not a fraction below 1")
    implied = np.divide(repair * (1 - rate), rate, out=np.zeros(len(units)), where=rate > 0)
    given = units.numbers("MTTF Hr", 0, least=0)
    lifetime = np.where(given > 0, given, implied)
    if not (fails := lifetime > 0).any():
        return None
    chances = hours / lifetime[fails]
    if (total := chances.sum()) > 1:
        chances /= total
        omissions.append(
            f"{total:.3g} units fail in an average period, but skopf models one outage at a time, "
            "so their probabilities are scaled to sum to 1"
        )
    return Outages(dict(zip(units.labels("GEN UID")[fails], chances.tolist(), strict=True)))


def read_storage(
    folder: Path, units: Table, buses: list[Any], omissions: list[str]
) -> list[Storage]:
    """A store's head reservoir holds its energy. The tail only mirrors that."""
    if not len(units):
        return []
    table, stores = Table(locate(folder, "storage.csv"), "GEN UID"), []
    heads = table[np.array([end.lower() != "tail" for end in table.labels("position", "")], bool)]
    heads = heads[units.positions("GEN UID", heads.names("GEN UID"), table.name)]
    energy = 1000 * heads.numbers("Max Volume GWh")
    heads.require(energy > 0, "Max Volume GWh", "{} is not above 0")
    initial = 1000 * heads.numbers("Initial Volume GWh", least=0)
    heads.require(initial <= energy, "Initial Volume GWh", "{} is above the Max Volume GWh")
    percent = units.numbers(column := "Storage Roundtrip Efficiency")
    units.require((percent > 1) & (percent <= 100), column, "{} is not a percentage, such as 85")
    power, pumping = units.numbers("PMax MW"), units.numbers("Pump Load MW", 0, least=0)
    units.require(power > 0, "PMax MW", "{} is not above 0")
    cost = units.numbers("VOM", 0, least=0)
    for i, name in enumerate(units.labels("GEN UID")):
        if pumping[i] not in (0, power[i]):
            omissions.append(f"storage {name} charges at its PMax MW, not its Pump Load MW")
        figures = {"power": power, "energy": energy, "initial": initial, "cost": cost}
        own = {key: float(values[i]) for key, values in figures.items()}
        stores.append(Storage(buses[i], efficiency=float(percent[i]) / 100, name=name, **own))
    return stores
