"""``predict_margins``: a plain LP that holds its numbers must find no better decision."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components

import skopf
from skopf.problems import formulate
from tests.estimators.cases import X, frame, make
from tests.grids import ANY_PRICES, random_problem
from tests.inputs.rows import loads_of, power_flow, problem_for, random_rows
from tests.nn.test_feasibility import scramble

pytestmark = ANY_PRICES


class Biased:
    def sample(self, forecasts, n_scenarios, rng):
        return forecasts[:, None] + rng.normal(
            0.5, 2, (len(forecasts), n_scenarios, forecasts.shape[1])
        )


def market(problem, load, margins):
    """The market that the docstring describes."""
    case, grid = formulate(problem), problem.grid
    decision, n = cp.Variable(case.n_decisions), grid.n_generators
    p, *reserves = (decision[first : first + n] for first in range(0, case.n_decisions, n))
    slopes, intercepts = grid.costs.slopes, grid.costs.intercepts

    def energy(output):
        pieces = [cp.multiply(s, output) + c for s, c in zip(slopes.T, intercepts.T, strict=True)]
        return cp.max(cp.vstack(pieces), axis=0)

    cost = cp.sum(energy(p)) + case.reserve_prices @ decision
    limits, outputs, top = [decision >= case.lower], {"middle": p}, np.minimum(grid.pmax, 1e4)
    limits.append(decision <= np.minimum(case.upper, 1e4))
    if reserves:
        (up, down), moved = reserves, cp.Variable(n)
        called = cp.Variable(n) if "trip" in margins else up
        curved = np.ptp(slopes, axis=1) > 0
        raised, lowered = (cp.multiply(curved, cp.Variable(n, nonneg=True)) for _ in range(2))
        least, most = raised - down, called - lowered
        limits += [p + up <= top, p - down >= grid.pmin, moved <= most, moved >= least]
        limits += [called >= raised, called <= up, lowered <= down]
        outputs = {
            "low": p + least,
            "middle": p + moved,
            "high": p + most,
            "trip": p + up - lowered,
        }
        if "middle" not in margins:
            limits += [raised == 0, lowered == 0]
        if case.at_cost:
            limits += [raised == 0, lowered == 0, cp.multiply(curved, moved) == 0]
            levels = energy(p + least) + 4 * energy(p + moved) + energy(p + most)
            cost = cp.sum(levels) / 6 + case.reserve_prices @ decision
        else:
            cost += case.deployment_price @ (least + most + 4 * moved) / 6
    links = np.zeros((grid.n_buses,) * 2)
    links[grid.from_bus, grid.to_bus] = 1
    island = connected_components(links, directed=False)[1]
    together, at = island[:, None] == island, np.eye(grid.n_buses)[:, grid.generator_bus]
    spread = together * np.abs(load) / (together @ np.abs(load))
    idle = power_flow(grid, np.zeros(grid.n_buses))
    ptdf = power_flow(grid, np.eye(grid.n_buses) - spread) - idle
    for (level, name), margin in margins.dropna().items():
        net = at @ outputs[level] - load - grid.fixed_load
        if name.startswith("balance"):
            bus = 0 if name == "balance" else grid.bus_ids.tolist().index(int(name.split()[-1]))
            limits.append(together[bus] @ net == (-margin if level == "low" else margin))
        elif name.startswith("loss of"):
            unit = grid.generator_names.index(name.split()[-1])
            rest = together[grid.generator_bus[unit]] @ net - outputs[level][unit]
            limits.append(rest >= margin - 1e-7)
        else:
            branch, way = name.split(", ")
            k = grid.branch_names.index(branch)
            flow = ptdf[:, k] @ net + idle[k]
            free = grid.flow_max[k] - flow if way == "forward" else flow - grid.flow_min[k]
            limits.append(free >= margin - 1e-7)
    return decision, cp.Minimize(cost), limits


@pytest.mark.filterwarnings("ignore::skopf.exceptions.ExtrapolationWarning")
@pytest.mark.parametrize("seed", range(12))
def test_an_lp_with_those_margins_gives_the_decisions_cost(seed):
    # Degenerate grids have no squares, which the margin LP takes as chords.
    problem = random_problem(seed, degenerate=True)
    problem.set_params(outages=skopf.Outages(generators=0.02) if seed > 7 else None)
    rows = random_rows(problem.grid, 8, seed)
    # Few training rows, so that others meet lines that are not watched.
    est = make("margins", problem, uncertainty=Biased()).fit(rows[:2])
    scramble(est, 0.1, seed)
    rows = rows[1:4]
    table, decisions = est.predict_margins(rows), est.predict(rows)
    for i, load in enumerate(loads_of(problem.grid, rows)):
        x, cost, limits = market(problem_for(problem, rows.iloc[i]), load, table.iloc[i])
        best = cp.Problem(cost, limits).solve("CLARABEL")
        ours = cp.Problem(cost, [*limits, cp.abs(x - decisions[i]) <= 1e-7]).solve("CLARABEL")
        assert np.isfinite(best) and ours == pytest.approx(best, rel=1e-6, abs=1e-3)


def test_the_table_is_labelled():
    rows = frame(X).set_axis(pd.date_range("2024-01-01", periods=len(X), freq="h"))
    est = make("margins").fit(rows)
    table, (p, up, down) = est.predict_margins(rows), np.split(est.predict(rows), 3, axis=1)
    assert table.index.equals(rows.index) and table.columns.names == ["level", "margin"]
    np.testing.assert_allclose(table["high", "balance"], (p + up).sum(axis=1) - X.sum(axis=1))
    np.testing.assert_allclose(table["low", "balance"], X.sum(axis=1) - (p - down).sum(axis=1))
    assert table["high", "30-12, forward"].notna().any()
    with pytest.raises(ValueError, match='Fit with architecture="margins"'):
        make("network").fit(X).predict_margins(X)
