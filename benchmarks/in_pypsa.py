"""A problem's second stage as a PyPSA network with scenarios."""

import numpy as np
import pandas as pd
import pypsa

from skopf.problems import formulate


def stochastic_network(problem, loads: np.ndarray, **generators) -> pypsa.Network:
    """``loads`` is ``(hours, scenarios, buses)``. ``generators`` is for those with capacity."""
    pypsa.options.general.allow_network_requests = False
    grid, prices, n = problem.grid, formulate(problem), pypsa.Network()
    buses, able = grid.bus_ids.astype(str), grid.pmax > 0
    n.set_snapshots(range(len(loads)))
    n.add("Bus", buses)
    ends = {"bus0": buses[grid.from_bus], "bus1": buses[grid.to_bus]}
    n.add("Line", list(grid.branch_names), x=grid.reactance, s_nom=grid.flow_max, **ends)
    units = np.array(grid.generator_names)[able]
    n.add("Generator", units, bus=buses[grid.generator_bus[able]], **generators)
    for name, sign, price in (
        ("shortfall", 1, prices.shortfall_price),
        ("surplus", -1, prices.surplus_price),
    ):
        names = [f"{name} {bus}" for bus in buses]
        n.add("Generator", names, bus=buses, sign=sign, p_nom=np.inf, marginal_cost=price)
    n.add("Load", buses, bus=buses)
    scenarios = [f"s{k}" for k in range(loads.shape[1])]
    n.set_scenarios(dict.fromkeys(scenarios, 1 / len(scenarios)))
    columns = pd.MultiIndex.from_product([scenarios, buses], names=["scenario", "name"])
    demand = (loads + grid.fixed_load).reshape(len(loads), -1)
    n.loads_t.p_set = pd.DataFrame(demand, n.snapshots, columns)
    return n
