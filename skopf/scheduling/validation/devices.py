"""The rules of storage and of links."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from skopf.scheduling.validation.fleet import Before
from skopf.scheduling.validation.table import Table, Violation


def storage_violations(table: Table, storage: Any, initial: Any) -> Iterator[Violation]:
    for name, store in _named(storage, "S"):
        charge, discharge = table.read("charge", name), table.read("discharge", name)
        state = table.read("state_of_charge", name)
        start = store.energy / 2 if store.initial is None else store.initial
        ways = store.efficiency if np.ndim(store.efficiency) else [store.efficiency**0.5] * 2
        charging, discharging = ways
        gain = (charging * charge - discharge / discharging) * table.hours
        final = np.full_like(state, np.nan)
        final[-1] = start if store.final is None else store.final
        if isinstance(initial, Before):
            start = initial.frame.iloc[-1].get(("state_of_charge", *name), start)
        balance = np.vstack([start, state[:-1]]) + gain
        yield from table.at_least("charge is negative", name, charge, 0)
        yield from table.at_least("discharge is negative", name, discharge, 0)
        if store.charge_power is None:
            both = charge + discharge
            yield from table.at_most(
                "charge plus discharge is above power", name, both, store.power, 2
            )
        else:
            yield from table.at_most(
                "charge is above charge_power", name, charge, store.charge_power
            )
            yield from table.at_most("discharge is above power", name, discharge, store.power)
        yield from table.at_least("state of charge is negative", name, state, 0)
        yield from table.at_most("state of charge is above energy", name, state, store.energy)
        terms = 2 + (charging + 1 / discharging) * table.hours
        yield from table.equal(
            "state of charge is off its energy balance", name, state, balance, terms
        )
        yield from table.at_least("final state of charge is too low", name, state, final)


def link_violations(table: Table, links: Any) -> Iterator[Violation]:
    for name, link in _named(links, "L"):
        flow, loss = table.read("flow", name), table.read("loss", name)
        back = link.power if link.reverse_power is None else link.reverse_power
        yield from table.at_most("flow is above power", name, flow, link.power)
        yield from table.at_least("flow back is above reverse_power", name, flow, -back)
        # It loses more than its flow explains only by running both ways at once.
        lost, most = 1 - link.efficiency, np.minimum(2 * link.power - flow, 2 * back + flow)
        yield from table.at_least(
            "loss is too low for the flow", name, loss, lost * np.abs(flow), 2
        )
        yield from table.at_most("loss is too high for the flow", name, loss, lost * most, 2)


def _named(devices: Any, letter: str) -> Iterator[tuple[list[str], Any]]:
    if not isinstance(devices, Iterable):
        devices = [] if devices is None else [devices]
    for number, device in enumerate(devices, start=1):
        yield [f"{letter}{number}" if device.name is None else str(device.name)], device
