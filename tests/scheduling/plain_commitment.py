"""Unit commitment as one plain extensive MILP in cvxpy, from the rules as documented.

It has the textbook's weak rows, in the statuses alone: pairs of periods for the minimum times, one
row for each step of a start's cost, and large constants that switch ramps off.
"""

import itertools
import math
from dataclasses import replace

import cvxpy as cp
import numpy as np

import skopf
from skopf.grid.costs import Costs
from skopf.problems import formulate
from tests.scheduling.plain_day import Hour, devices

_FAR = 1000.0  # MW, beyond any unit of these tests.
_EXACT = {"mip_rel_gap": 1e-10, "mip_abs_gap": 1e-8, "mip_feasibility_tolerance": 1e-8}


class PlainCommitment:
    """Of a `committed_days.Day`. With ``margins``, it is the problem of `FixedMarginDispatch`.

    ``more_load`` is MW by period and bus, which moves no margin.
    """

    def __init__(self, day, margins=None, whole=True, more_load=0):
        self._day, grid, n = day, day.problem.grid, len(day.X)
        self.on = cp.Variable((n, grid.n_generators), boolean=whole)
        self.cost, self.limits, taken = devices(grid, n, day.storage, day.links, day.hours)
        taken += more_load
        # At cost, `schedule` moves the dispatch within its band, after any margins have been held.
        self._holds_dispatch = margins is None or not formulate(day.problem).at_cost
        periods = []
        for t, (_, row) in enumerate(day.X.iterrows()):
            problem = _under(day.problem, row)
            if margins is None:
                periods.append(Hour(problem, day.scenarios[t], taken[t], self.on[t]))
            else:
                loads = row.to_numpy()[: day.scenarios.shape[-1]]
                periods.append(_HourWithMargins(problem, loads, taken[t], self.on[t], margins))
            self.cost += day.hours * periods[-1].cost
            self.limits += periods[-1].limits
        self.low, self.high = map(cp.vstack, zip(*(each.edges for each in periods), strict=True))
        self.dispatch = cp.vstack([each._blocks[0] for each in periods])
        for unit, name in enumerate(grid.generator_names):
            self._fix(unit, name)
            self._add_minimum_times(unit)
            self._add_costs(unit)
            self._add_ramps(unit)

    def solve(self, frame=None):
        """The least $, or inf. With a schedule's table, that of its statuses and its MW."""
        held = []
        if frame is not None:
            dispatch = frame["dispatch"].to_numpy()
            up, down = (frame[way].to_numpy() if way in frame else 0 for way in ("up", "down"))
            pairs = [(self.high, dispatch + up), (self.low, dispatch - down)]
            if self._holds_dispatch:
                pairs.append((self.dispatch, dispatch))
            held = [side * (a - b) <= 1e-7 for a, b in pairs for side in (1, -1)]
            held.append(self.on == frame["status"].to_numpy())
        model = cp.Problem(cp.Minimize(self.cost), self.limits + held)
        model.solve(solver="HIGHS", canon_backend=cp.SCIPY_CANON_BACKEND, **_EXACT)
        assert model.status in (cp.OPTIMAL, cp.INFEASIBLE), model.status
        return model.value

    def enumerate(self):
        """The least $ over every table of statuses, which takes quadratic costs too."""
        table = cp.Parameter(self.on.shape)
        model = cp.Problem(cp.Minimize(self.cost), [*self.limits, self.on == table])
        choices = np.where(np.isnan(self._day.fixed), None, self._day.fixed).ravel()
        costs = []
        for statuses in itertools.product(*([0, 1] if c is None else [c] for c in choices)):
            table.value = np.reshape(statuses, self.on.shape)
            costs.append(model.solve(solver="CLARABEL", canon_backend=cp.SCIPY_CANON_BACKEND))
        return min(costs)

    def _statuses(self, unit):
        """In each period, and in the one before. Without a known state the first is no change."""
        on, hours = self.on[:, unit], self._day.initial[unit]
        first = on[:1] if np.isnan(hours) else np.array([float(hours > 0)])
        return on, cp.hstack([first, on[:-1]]) if on.size > 1 else first

    def _periods(self, hours):
        return math.ceil(min(hours / self._day.hours, 1e6) - 1e-9) if hours > 0 else 0

    def _fix(self, unit, name):
        cells, on = self._day.fixed[:, unit], self.on[:, unit]
        self.limits += [on >= np.nan_to_num(cells, nan=0), on <= np.nan_to_num(cells, nan=1)]
        if name in self._day.must_run:
            self.limits.append(on == 1)

    def _add_minimum_times(self, unit):
        day, (on, before) = self._day, self._statuses(unit)
        for least, now, earlier, spent in (
            (day.min_up[unit], on, before, day.initial[unit]),
            (day.min_down[unit], 1 - on, 1 - before, -day.initial[unit]),
        ):
            for later in range(1, min(self._periods(least), on.size)):
                self.limits.append(now[later:] >= (now - earlier)[:-later])
            if spent > 0 and (left := self._periods(least - spent)):
                self.limits.append(now[:left] == 1)

    def _add_costs(self, unit):
        day, (on, before) = self._day, self._statuses(unit)
        starts, stops = (cp.Variable(on.size, nonneg=True) for _ in range(2))
        self.cost += cp.sum(starts + stops)
        (_, first), *colder = day.startup_cost[unit]
        self.limits += [
            starts >= first * (on - before),
            stops >= day.shutdown_cost[unit] * (before - on),
        ]
        initial = day.initial[unit]
        for (hours, cost), t in itertools.product(colder, range(on.size)):
            since = t - self._periods(hours)
            was_off = (
                t > 0 if np.isnan(initial) else initial < 0 and t * day.hours - initial >= hours
            )
            if since >= 0 or was_off:
                window = np.isin(np.arange(on.size), range(since, t))
                self.limits.append(starts[t] >= cost * (on[t] - 1.0 * window @ on))

    def _add_ramps(self, unit):
        day, (on, before) = self._day, self._statuses(unit)
        low, high = self.low[:, unit], self.high[:, unit]

        def cap(megawatts, most, unless):
            if np.isfinite(most):
                self.limits.append(megawatts <= most + _FAR * unless)

        def join(now, low_before, high_before):
            either_off = 2 - on[now] - before[now]
            cap(high[now] - low_before, day.ramp[unit] * day.hours, either_off)
            cap(high_before - low[now], day.ramp_down[unit] * day.hours, either_off)
            cap(high_before, day.shutdown_ramp[unit], 1 - before[now] + on[now])

        cap(high, day.startup_ramp[unit], 1 - on + before)
        if on.size > 1:
            join(slice(1, None), low[:-1], high[:-1])
        band, name = day.band[:, unit], day.problem.grid.generator_names[unit]
        pmin = day.X.iloc[0].get(f"pmin_{name}", day.problem.grid.pmin[unit])
        seems_off = np.isnan(day.initial[unit]) and band[0] == 0 < pmin
        if not (np.isnan(band[0]) or seems_off):
            join(slice(1), *band)


class _HourWithMargins(Hour):
    """The forecast comes true, nothing fails, and reserve is held but never deployed."""

    def __init__(self, problem, loads, taken, on, margins):
        prices, grid = formulate(problem), problem.grid
        known = skopf.RiskLimitingDispatch(
            grid, shortfall_price=prices.shortfall_price, surplus_price=prices.surplus_price
        )
        demand = np.abs(loads) * (np.arange(len(loads)) < grid.n_buses)
        super().__init__(
            known, (loads + margins[0] * demand * (not prices.reserves))[None], taken, on
        )
        if not prices.reserves:
            return
        dispatch, missing = self._blocks[0], cp.Variable(2, nonneg=True)
        up, down = held = [cp.Variable(grid.n_generators, nonneg=True) for _ in range(2)]
        self.edges = dispatch - down, dispatch + up
        self.limits.append(dispatch - down >= cp.multiply(grid.pmin, on))
        self.limits.append(dispatch + up <= cp.multiply(grid.pmax.clip(max=_FAR), on))
        for way, (block, reserve) in enumerate(zip(held, prices.reserves, strict=True)):
            self.limits.append(block <= reserve.cap.clip(max=_FAR))
            self.limits.append(cp.sum(block) + missing[way] >= margins[way] * demand.sum())
            self.cost += reserve.price @ block + prices.shortfall_price.max() * missing[way]


def _under(problem, row):
    """The problem on a copy of the grid that has this row's limits, prices and ratings."""
    grid = problem.grid

    def cells(kind, names, usual):
        return np.array(
            [row.get(f"{kind}_{name}", x) for name, x in zip(names, usual, strict=True)]
        )

    units, (quadratic, slopes, intercepts) = grid.generator_names, grid.costs.arrays
    shift = cells("price", units, grid.energy_price) - grid.energy_price
    rating = cells("rating", grid.branch_names, np.full(grid.n_branches, np.nan))
    copy = replace(
        grid,
        pmin=cells("pmin", units, grid.pmin),
        pmax=cells("pmax", units, grid.pmax),
        costs=Costs(quadratic, slopes + shift[:, None], intercepts),
        flow_min=np.where(np.isnan(rating), grid.flow_min, -rating),
        flow_max=np.where(np.isnan(rating), grid.flow_max, rating),
    )
    return type(problem)(**problem.get_params(deep=False) | {"grid": copy})
