"""Each unit's rules for starting and stopping, in periods, and the statuses that keep them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skopf._typing import Array

ROUNDING = 1e-8  # MW: a tenth of HiGHS's tolerance, so that what passes here is feasible there.
_ON_THE_HOUR = 1e-9  # Periods. Three times 20 minutes must not come to less than an hour.


class UnitRules(NamedTuple):
    """Arrays end in an axis of generators, and those by period begin with one of periods."""

    hours: float  # The length of a period.
    fixed: Array  # By period: 1, 0, or NaN where the status is free.
    low: Array  # By period: the least and the most MW, if on.
    high: Array
    min_up: Array  # Hours.
    min_down: Array
    startup_ramp: Array
    shutdown_ramp: Array
    step_hours: Array  # (n_steps, n_generators): the hours off from which each cost applies.
    step_costs: Array
    shutdown_cost: Array
    before: Array  # Hours on, or if negative off, before the first period. NaN is a free start.
    band_before: Array  # The lowest and the highest MW then, or NaN.
    ramps: Array  # (2, n_periods, n_generators): MW up and down from the period before.

    def periods(self, hours: Array) -> Array:
        """The whole periods that these hours take."""
        return np.ceil(hours / self.hours - _ON_THE_HOUR)

    def start_cost(self, hours_off: Array) -> Array:
        """$ by generator, for hours that may have leading axes."""
        reached = hours_off[..., None, :] >= self.step_hours - _ON_THE_HOUR * self.hours
        return np.where(reached, self.step_costs, self.step_costs[0]).max(axis=-2)

    def cost(self, status: Array) -> float:
        """$ for the starts and stops of ``(n_periods, n_generators)`` statuses."""
        return float(np.add(*self.change_costs(status)).sum())

    def change_costs(self, status: Array) -> tuple[Array, Array]:
        """By period and generator: the $ of a start, and of a stop."""
        spells = spells_of(status, self.before, self.hours)[:-1]
        starts, stops = (status > 0) & (spells < 0), (status == 0) & (spells > 0)
        return starts * self.start_cost(-spells), stops * self.shutdown_cost

    def bounds(self) -> tuple[Array, Array]:
        """The least and the most of each status, given the minimum times that carry over."""
        period = np.arange(len(self.fixed))[:, None]
        stays_on = (self.before > 0) & (period < self.periods(self.min_up - self.before))
        stays_off = (self.before < 0) & (period < self.periods(self.min_down + self.before))
        return 1.0 * ((self.fixed == 1) | stays_on), 1.0 * ~((self.fixed == 0) | stays_off)

    def free_sizes(self) -> Array:
        """By generator: the most MW that it gives or takes, or 0 if its statuses are all fixed."""
        return np.maximum(self.high, -self.low).max(axis=0) * np.less(*self.bounds()).any(axis=0)

    def cheapest(self, price: Array) -> Array:
        """The statuses that keep every rule, at the least sum of ``price * status``."""
        return _Spells(self, price).best()

    def periods_kept(self) -> Array:
        """By generator: through how many periods some statuses keep all of its rules."""
        return _Spells(self, np.zeros(self.fixed.shape)).n_kept


def spells_of(status: Array, before: Array, hours: float) -> Array:
    """The hours on (positive) or off (negative) before each period, and after the last."""
    steps = np.where(status > 0, hours, -hours)
    spells = [np.where(np.isnan(before), np.inf * steps[0], before)]
    for step in steps:
        spells.append(np.where(step * spells[-1] > 0, spells[-1], 0) + step)
    return np.array(spells)


class _Spells:
    """A dynamic program for all units at once. Its state is a spell: on or off, and since when.

    Spell 0 began before the horizon, and spell ``t + 1`` begins in period ``t``. With no reserve,
    the outputs that a spell can have reached are an interval.
    """

    def __init__(self, rules: UnitRules, price: Array) -> None:
        (n_periods, n), free = price.shape, np.isnan(rules.before)
        # Each holds the spells off, and then the spells on.
        cost = np.full((2, n_periods + 1, n), np.inf)
        self._previous = np.zeros(cost.shape, int)
        cost[:, 0] = np.where(free | [rules.before < 0, rules.before > 0], 0, np.inf)
        shortest = np.array([rules.min_down, rules.min_up])
        may_end = np.arange(-1, n_periods)[:, None] + rules.periods(shortest)[:, None]
        may_end[:, 0] = np.where(free, 1, rules.periods(shortest - np.abs(rules.before)))
        least, most = np.empty((2, n_periods + 1, n))
        least[0], most[0] = np.nan_to_num(rules.band_before[::-1], nan=-np.inf)
        most[0, np.isnan(rules.band_before[0])] = np.inf
        self.n_kept = np.zeros(n, int)
        for t, (low, high, fixed) in enumerate(
            zip(rules.low, rules.high, rules.fixed, strict=True)
        ):
            old, new = slice(t + 1), t + 1
            ending = np.where(may_end[:, old] <= t, cost[:, old], np.inf)
            ending[1, least[old] > rules.shutdown_ramp + ROUNDING] = np.inf
            cost[::-1, new], self._previous[::-1, new] = ending.min(axis=1), ending.argmin(axis=1)
            least[old] = np.maximum(least[old] - rules.ramps[1, t], low)
            most[old] = np.minimum(most[old] + rules.ramps[0, t], high)
            least[new], most[new] = low, np.minimum(high, rules.startup_ramp)
            (off, on), reached = cost[:, : t + 2], least[: t + 2] <= most[: t + 2] + ROUNDING
            on += np.where(reached & (fixed != 0), price[t], np.inf)
            off[:, fixed == 1] = np.inf
            self.n_kept += np.isfinite(cost[:, : t + 2].min(axis=(0, 1)))
        self._cost = cost

    def best(self) -> Array:
        _, n_spells, n = self._cost.shape
        on, spell = np.divmod(self._cost.reshape(-1, n).argmin(axis=0), n_spells)
        status = np.empty((n_spells - 1, n))
        for t in reversed(range(len(status))):
            status[t], began = on, spell == t + 1
            spell = np.where(began, self._previous[on, spell, np.arange(n)], spell)
            on = on ^ began
        return status
