"""Numbers that programs write where they have none, and what a case takes in their place."""

from collections.abc import Sequence

import numpy as np

from skopf._typing import Array
from skopf.grid.names import listed
from skopf.readers.grids import case as c

_NOT_GIVEN = 9999.0  # PSS/E's default for PT, and minus that for PB


def replace_psse_limits(case: c.Case) -> None:
    """Taken at its word, a ``PB`` of -9999 lets an expensive unit earn money by drawing power."""
    output, pmin, pmax = (case.gen[:, column] for column in (c.PG, c.PMIN, c.PMAX))
    no_min = (pmin <= -_NOT_GIVEN) | _is_all_nines(-pmin)
    # A unit that the case shows pumping may go on doing so.
    pmin[no_min] = np.minimum(np.minimum(output, pmax), 0)[no_min]
    _note(case, no_min, "has no PB, and is taken to run from 0 MW, or from a negative PG")
    no_max = (pmax >= _NOT_GIVEN) & _is_all_nines(pmax)
    _note(case, no_max, "has no PT, and may produce 9,999 MW or more")
    _note(case, (pmax == 0) & (output > 0), "has a PT of 0, and cannot produce its PG")


def note_psse_limits(case: c.Case) -> None:
    """In other formats the number is a limit like any other, though a converter left it there."""
    fate = "may draw 9,999 MW, as its pmin is PSS/E's placeholder for a missing limit"
    _note(case, np.trunc(case.gen[:, c.PMIN].round(6)) == -_NOT_GIVEN, fate)


def bound_from_below(case: c.Case) -> None:
    """A grid needs a finite ``pmin``: where there is none, take one far out of reach."""
    pmin, pmax = case.gen[:, c.PMIN], case.gen[:, c.PMAX]
    running = case.gen[:, c.GEN_STATUS] > 0
    if not (unbounded := running & np.isneginf(pmin)).any():
        return
    supply = np.abs(pmax[running & np.isfinite(pmax)]).sum()
    supply += np.abs(case.bus[:, [c.PD, c.GS]]).sum()
    if (running & (np.isinf(pmax) | unbounded)).sum() > 1:  # only branches limit their trade
        supply += case.branch[:, c.RATE_A].sum()
    # Ten times over, as a rule of thumb, since forecasts stray from the case's own load.
    pmin[unbounded] = floor = -(10 ** np.ceil(np.log10(10 * max(supply, 10))))
    names = listed(np.array(case.generator_names)[unbounded])
    case.omissions.append(f"{names} may draw without limit, which is taken as {-floor:g} MW")


def note_unit_prices(case: c.Case, curves: Sequence[Sequence[float]]) -> None:
    """PowerModels and pandapower price a case that has no costs at 1 $/MWh throughout."""

    def is_unit_price(curve: Sequence[float]) -> bool:
        terms = [0, 0, 0, *curve[4:]][-3:]
        return len(curve) > 4 and curve[0] == 2 and np.allclose(terms, [0, 1, 0])

    if all(map(is_unit_price, curves)):
        case.cost_remarks.append(
            "every generator costs 1 $/MWh, as in an export of a case without costs (pass costs=)"
        )


def _is_all_nines(values: Array) -> Array:
    """999, 999.9, 9999, 9999.99, 99999 and so on."""
    return np.isin(np.trunc(values.round(6)), 10.0 ** np.arange(3, 10) - 1)


def _note(case: c.Case, concerned: Array, fate: str) -> None:
    rows = np.flatnonzero(concerned & (case.gen[:, c.GEN_STATUS] > 0))
    if len(rows):
        names = c.generator_labels(case)[rows]
        case.omissions.append(f"generator {listed(names)} {fate}")
