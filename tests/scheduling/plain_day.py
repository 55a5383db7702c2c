"""A day as one plain cvxpy model, from the rules as documented."""

import cvxpy as cp
import numpy as np

from benchmarks.plain import optimum
from benchmarks.plain_failures import FailureModel


def plain_cost(problems, scenarios, ramp, storage=(), initial=None, hours=1.0, on=None):
    """The least $ for one problem per period. ``on`` is each period's status by generator."""
    grid, n = problems[0].grid, len(problems)
    limits, stored = [], [np.zeros(grid.n_buses)] * n
    for store in storage:
        charge, discharge = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True)
        start, state = states(store, charge, discharge, hours)
        limits += [charge + discharge <= store.power, state >= 0, state <= store.energy]
        limits.append(state[-1] >= start)
        at_bus = 1.0 * (grid.bus_ids == store.bus)
        stored = [stored[t] + (charge[t] - discharge[t]) * at_bus for t in range(n)]
    cost, edges = 0, [] if initial is None else [(initial, initial)]
    for problem, loads, taken in zip(problems, scenarios, stored, strict=True):
        hour = _Hour(problem, loads, taken)
        cost, limits = cost + hours * hour.cost, limits + hour.limits
        edges.append(hour.edges)
    steps = np.tile(ramp * hours, (len(edges) - 1, 1))
    if on is not None:
        steps[1 - n :][on[1:] != on[:-1]] = np.inf
    for (low, high), (next_low, next_high), step in zip(edges, edges[1:], steps, strict=False):
        if len(held := np.flatnonzero(np.isfinite(step))):
            limits += [(next_high - low)[held] <= step[held], (high - next_low)[held] <= step[held]]
    solver = "CLARABEL" if grid.costs.quadratic.any() else "HIGHS"
    return optimum(cp.Problem(cp.Minimize(cost), limits), solver)


class _Hour(FailureModel):
    def __init__(self, problem, loads, taken):
        super().__init__(problem, _Loads(cp.vstack([load + taken for load in loads])))
        self.cost, self.limits = self._model.objective.expr, self._constraints
        dispatch, *held = self._blocks
        self.edges = (dispatch - held[1], dispatch + held[0]) if held else (dispatch, dispatch)


class _Loads:
    """Scenarios that hold what storage takes, and so are an expression."""

    def __init__(self, expression):
        self._expression = expression

    def __len__(self):
        return self._expression.shape[0]

    def __add__(self, fixed):
        return self._expression + np.tile(fixed, (len(self), 1))


def states(store, charge, discharge, hours):
    start, way = store.energy / 2 if store.initial is None else store.initial, store.efficiency**0.5
    return start, start + cp.cumsum(hours * (way * charge - discharge / way))
