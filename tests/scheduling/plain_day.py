"""A day as one plain cvxpy model, from the rules as documented."""

import cvxpy as cp
import numpy as np

from benchmarks.plain import optimum
from benchmarks.plain_failures import FailureModel


def plain_cost(
    problems,
    scenarios,
    ramp,
    storage=(),
    initial=None,
    hours=1.0,
    on=None,
    ramp_down=None,
    links=(),
):
    """The least $ for one problem per period. ``on`` is each period's status by generator."""
    grid, n = problems[0].grid, len(problems)
    cost, limits, taken = devices(grid, n, storage, links, hours)
    edges = [] if initial is None else [(initial, initial)]
    for t, (problem, loads) in enumerate(zip(problems, scenarios, strict=True)):
        hour = Hour(problem, loads, taken[t])
        cost, limits = cost + hours * hour.cost, limits + hour.limits
        edges.append(hour.edges)
    both = np.array([ramp, ramp if ramp_down is None else ramp_down])
    steps = np.tile(both * hours, (len(edges) - 1, 1, 1))
    if on is not None:
        steps[1 - n :] = np.where((on[1:] != on[:-1])[:, None], np.inf, steps[1 - n :])
    for (low, high), (next_low, next_high), step in zip(edges, edges[1:], steps, strict=False):
        for move, most in zip((next_high - low, high - next_low), step, strict=True):
            if len(held := np.flatnonzero(np.isfinite(most))):
                limits.append(move[held] <= most[held])
    solver = "CLARABEL" if grid.costs.quadratic.any() else "HIGHS"
    return optimum(cp.Problem(cp.Minimize(cost), limits), solver)


def devices(grid, n, storage, links, hours):
    """Their cost, their limits, and the MW that they take by period and bus."""
    cost, limits, taken = 0, [], cp.Constant(np.zeros((n, grid.n_buses)))

    def at(bus, power):
        return power[:, None] @ (1.0 * (grid.bus_ids == bus))[None]

    for store in storage:
        charge, discharge = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True)
        start, state = states(store, charge, discharge, hours)
        limits += [charge + discharge <= store.power, state >= 0, state <= store.energy]
        limits.append(state[-1] >= (start if store.final is None else store.final))
        taken += at(store.bus, charge - discharge)
        cost += hours * store.cost * cp.sum(discharge)
    for link in links:
        there, back = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True)
        limits.append(there <= link.power)
        limits.append(back <= (link.power if link.reverse_power is None else link.reverse_power))
        taken += at(link.from_bus, there - link.efficiency * back)
        taken += at(link.to_bus, back - link.efficiency * there)
        cost += hours * link.cost * cp.sum(there + back)
    return cost, limits, taken


class Hour(FailureModel):
    def __init__(self, problem, loads, taken, on=None):
        super().__init__(problem, loads, taken=taken, on=on)
        self.cost, self.limits = self._model.objective.expr, self._constraints
        dispatch, *held = self._blocks
        self.edges = (dispatch - held[1], dispatch + held[0]) if held else (dispatch, dispatch)


def states(store, charge, discharge, hours):
    start = store.energy / 2 if store.initial is None else store.initial
    into, out = store.efficiency if np.ndim(store.efficiency) else [store.efficiency**0.5] * 2
    return start, start + cp.cumsum(hours * (into * charge - discharge / out))
