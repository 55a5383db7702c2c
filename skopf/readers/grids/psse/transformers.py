"""Transformer records as branches."""

import math
from typing import NamedTuple

from skopf.readers.grids.psse.records import Record

# The status codes that leave each winding of a three-winding transformer in service.
_IN_SERVICE = ((1, 2, 3), (1, 3, 4), (1, 2, 4))


class Branch(NamedTuple):
    start: float
    end: float
    x: float
    ratings: tuple[float, float, float]
    status: float
    tap: float = 1.0
    shift: float = 0.0

    def row(self) -> tuple[float, ...]:
        return self.start, self.end, self.x, *self.ratings, self.status, self.tap, self.shift


def two_winding(lines: list[Record], base_kv: list[float], base_mva: float) -> Branch:
    head, impedance, first, second = lines
    ratio, far_ratio = _ratio(head, first, base_kv[0]), _ratio(head, second, base_kv[1])
    # PSS/E puts the impedance between two ideal transformers; MATPOWER has only the first.
    x = _reactance(head, impedance, 0, base_mva) * far_ratio**2
    start, end = abs(head.number(0)), abs(head.number(1))
    ratings, shift = first.ratings(3), first.number(2, 0)
    return Branch(start, end, x, ratings, head.status(11), ratio / far_ratio, shift)


def three_winding(
    lines: list[Record], base_kv: list[float], base_mva: float, star: float
) -> list[Branch]:
    """One branch from each winding's bus to the star point."""
    head, impedance, *windings = lines
    between = [_reactance(head, impedance, at, base_mva) for at in (0, 3, 6)]  # 1-2, 2-3, 3-1
    status = head.code(11, 1, range(5))
    return [
        Branch(
            start=abs(head.number(i)),
            end=star,
            x=sum(between) / 2 - between[(i + 1) % 3],
            ratings=winding.ratings(3),
            status=status in _IN_SERVICE[i],
            tap=_ratio(head, winding, base_kv[i]),
            shift=winding.number(2, 0),
        )
        for i, winding in enumerate(windings)
    ]


def no_load_loss(lines: list[Record], base_kv: float, base_mva: float) -> float:
    """The MW that the magnetising conductance draws from the first winding's bus at 1 pu."""
    head, _, first = lines[:3]
    if not (loss := head.number(7, 0)):
        return 0.0
    if head.code(6, 1, range(1, 3)) == 1:
        return loss * base_mva
    nominal_kv = first.number(1, 0)  # at which the loss is given, in watts
    return loss / 1e6 * ((base_kv / nominal_kv) ** 2 if base_kv and nominal_kv else 1)


def has_correction_table(windings: list[Record], revision: int) -> bool:
    column = {34: 22, 35: 23}.get(revision, 13)
    return any(winding.number(column, 0) for winding in windings)


def _ratio(head: Record, winding: Record, base_kv: float) -> float:
    """The winding's voltage in per unit of its bus's."""
    unit = head.code(4, 1, range(1, 4))
    if unit == 2:
        kv = winding.number(0, 0)
    elif unit == 3:
        kv = winding.number(0, 1) * winding.number(1, 0)
    if unit == 1 or kv == 0:
        return winding.number(0, 1) or 1.0
    if base_kv <= 0:
        raise winding.error("this winding's voltage is in kV, but its bus has no base voltage")
    return kv / base_kv


def _reactance(head: Record, impedance: Record, at: int, base_mva: float) -> float:
    """In per unit on the system base."""
    unit, x = head.code(5, 1, range(1, 4)), impedance.number(at + 1)
    if unit == 1:
        return x
    own_mva = impedance.number(at + 2, base_mva)
    if own_mva <= 0:
        raise impedance.error("the winding's MVA base must be positive")
    if unit == 3:  # load loss in watts, and the magnitude of the impedance
        r = impedance.number(at, 0) / 1e6 / own_mva
        if abs(r) > abs(x):
            raise impedance.error("the load loss is more than the impedance allows")
        x = math.copysign(math.sqrt(x**2 - r**2), x)
    return x * base_mva / own_mva
