"""Each unit's status, start and stop as variables, and the rows that tie them together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from skopf._typing import Array
from skopf.problems.components.commitment.rules import ROUNDING, UnitRules, spells_of
from skopf.problems.components.coupling import Bands, Component, Coupling, Switches, Term


class Statuses(Component):
    """The three-variable form, with Rajan and Takriti's sums for the minimum times.

    Once a solver has chosen the statuses, `settled` gives their cost and their table.
    """

    table, quantities = "status", ("status",)

    def __init__(self, rules: UnitRules, names: Sequence[str], status: Array | None = None) -> None:
        self.rules, self.names, self._status = rules, names, status

    def settled(self, status: Array) -> Statuses:
        return Statuses(self.rules, self.names, status)

    def cost(self, injections: Array) -> float:
        return 0.0 if self._status is None else self.rules.cost(self._status) / self.rules.hours

    def results(self, injections: Array) -> Array:
        assert self._status is not None
        return self._status[:, None].astype(int)

    def itemised(self, injections: Array) -> dict[str, Array]:
        assert self._status is not None
        starts, stops = self.rules.change_costs(self._status)
        return {"starts": starts / self.rules.hours, "stops": stops / self.rules.hours}

    def slacks(self, bands: Bands, injections: Array) -> dict[str, Array]:
        """A minimum time binds in its last period, if the unit switches right after that."""
        rules, on = self.rules, bands.on
        spells = spells_of(on, rules.before, rules.hours)
        switches_next = np.vstack([on[1:] != on[:-1], np.zeros(on.shape[1], bool)])

        def time_left(least: Array, where: Array) -> Array:
            beyond = np.floor(np.abs(spells[1:]) / rules.hours - least / rules.hours + ROUNDING)
            return np.where(where & switches_next & (least > rules.hours), beyond, np.inf)

        return {
            "min_up": time_left(rules.min_up, on),
            "min_down": time_left(rules.min_down, ~on),
            "startup_ramp": np.where(
                on & (spells[:-1] < 0), rules.startup_ramp - bands.high, np.inf
            ),
            "shutdown_ramp": np.where(on & switches_next, rules.shutdown_ramp - bands.high, np.inf),
        }

    def add_to(self, coupling: Coupling, injections: Array) -> None:
        rules, (least, most) = self.rules, self.rules.bounds()
        was_least = np.vstack([rules.before > 0, least[:-1]])
        was_most = np.vstack([rules.before > 0, most[:-1]])
        may_start = most * (1 - was_least) * (rules.low <= rules.startup_ramp + ROUNDING)
        last_output = np.vstack([rules.band_before[1], rules.low[:-1]])
        may_stop = was_most * (1 - least) * ~(last_output > rules.shutdown_ramp + ROUNDING)
        known = ~np.isnan(rules.before)
        may_start[0] *= known
        on = coupling.add_variables(least, most)
        start = coupling.add_variables(0, may_start, rules.step_costs[-1] / rules.hours)
        stop = coupling.add_variables(0, may_stop, rules.shutdown_cost / rules.hours)
        coupling.switches = switches = Switches(on, start, stop, rules)

        first = [(1.0, on[0]), (-1.0, start[0]), (1.0, stop[0])]
        coupling.add_rows(first, was_least[0], was_least[0], where=known)
        coupling.add_rows([(1, on[1:]), (-1, on[:-1]), (-1, start[1:]), (1, stop[1:])], 0, 0)
        coupling.add_rows([*self._recent(start, rules.min_up), (-1, on)], -np.inf, 0)
        coupling.add_rows([*self._recent(stop, rules.min_down), (1, on)], -np.inf, 1)
        self._add_bands(coupling, switches)
        self._add_warm_starts(coupling, switches)

    def _recent(self, events: Array, hours: Array) -> list[Term]:
        """The events of each period and of those before it, as far back as these hours reach."""
        counts = self.rules.periods(hours).clip(1, len(events))
        return [_earlier(1.0 * (lag < counts), events, lag) for lag in range(int(counts.max()))]

    def _add_bands(self, coupling: Coupling, switches: Switches) -> None:
        (on, start, stop, rules), high = switches, self.rules.high
        coupling.add_rows([*coupling.edge(-1), (rules.low, on)], -np.inf, 0)
        # What a start in a period, and a stop just after it, take off the top.
        starting, stopping = high - switches.first_top, high - switches.last_top
        stopping[-1] = 0

        def add_top(at_start: Array, at_stop: Array, where: Array | None = None) -> None:
            terms = [(-high, on), (at_start, start), (at_stop, np.roll(stop, -1, axis=0))]
            coupling.add_rows([*coupling.edge(1), *terms], -np.inf, 0, where=where)

        # A unit that may run for one period alone can do both, and loses only the larger.
        both = np.minimum(starting, stopping) * (rules.periods(rules.min_up) <= 1)
        add_top(starting, stopping - both)
        add_top(starting - both, stopping, both > 0)

    def _add_warm_starts(self, coupling: Coupling, switches: Switches) -> None:
        """A start pays the last step, less what it saves if it is matched with a recent stop.

        Knueven, Ostrowski and Watson found this tighter than a variable for each step.
        """
        _, start, stop, rules = switches
        period, coldest = np.arange(len(start))[:, None], rules.step_costs[-1]
        if not (warm := rules.step_costs[0] < coldest).any():
            return

        def add_matches(saving: Array) -> tuple[Array, Array]:
            variables = np.zeros(saving.shape, int)
            variables[saving > 0] = coupling.add_variables(0, 1, -saving[saving > 0] / rules.hours)
            return 1.0 * (saving > 0), variables

        hours_off = np.where(rules.before < 0, period * rules.hours - rules.before, np.inf)
        with_initial = add_matches(coldest - rules.start_cost(hours_off))
        longest = min(int(rules.periods(rules.step_hours.max())), len(start))
        by_start, by_stop = [with_initial], []
        for lag in range(1, longest):
            saving = coldest - rules.start_cost(np.full(len(coldest), lag * rules.hours))
            possible = (period >= lag) & (lag >= rules.periods(rules.min_down))
            by_start.append(matches := add_matches(saving * possible))
            by_stop.append((np.roll(matches[0], -lag, axis=0), np.roll(matches[1], -lag, axis=0)))
        for terms, events in (by_start, start), (by_stop, stop):
            used = np.any([np.zeros(start.shape), *(factor for factor, _ in terms)], axis=0)
            coupling.add_rows([(-1, events), *terms], -np.inf, 0, where=used)
        coupling.add_rows(list(zip(*with_initial, strict=True)), -np.inf, 1, where=warm)


def _earlier(factor: Array, variables: Array, lag: int) -> Term:
    """The variables of ``lag`` periods before, where there are such."""
    return factor * (np.arange(len(variables)) >= lag)[:, None], np.roll(variables, lag, axis=0)
