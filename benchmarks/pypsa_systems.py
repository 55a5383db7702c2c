"""A saved PyPSA network, scheduled by skopf for its forecast alone and optimised by PyPSA.

    python -m benchmarks.pypsa_systems scigrid-de.nc [--fix-capacities] [--scenarios 100]

It needs PyPSA. ``--fix-capacities`` first lets PyPSA size what is extendable, and then drops the
global constraints. ``--scenarios`` also schedules the day on so many, to a gap of `TOL`. Times are
CPU seconds.
"""

import argparse
from time import process_time

import numpy as np
import pypsa

import skopf
from benchmarks.common import warm_up

PROHIBITIVE = 1e4  # $/MWh
TOL = 1e-4


def main(path: str, fix_capacities: bool, scenarios: int) -> None:
    warm_up()
    pypsa.options.general.allow_network_requests = False
    network = pypsa.Network(path)
    if fix_capacities:
        network.optimize(log_to_console=False)
        network.optimize.fix_optimal_capacities()
        network.remove("GlobalConstraint", network.global_constraints.index)
    start = process_time()
    network.optimize(log_to_console=False)
    print(f"PyPSA: {network.objective:,.4f} $ in {process_time() - start:.1f} s", flush=True)

    system = skopf.load_system(network if fix_capacities else path)
    grid, X, start = system.grid, system.forecasts, process_time()
    prices = {"shortfall_price": PROHIBITIVE, "surplus_price": PROHIBITIVE}
    model = skopf.SAASolver(skopf.RiskLimitingDispatch(grid, **prices)).fit(X)
    only = X.to_numpy()[:, None, : grid.n_buses + grid.n_renewables]
    day = skopf.schedule(model, X, scenarios=only, **system.options)
    print(f"skopf: {day.cost:,.4f} $ in {process_time() - start:.1f} s")
    print(f"Relative difference: {day.cost / network.objective - 1:.1e}")

    result = day.to_pypsa(network)
    result.lpf()
    limits = result.get_switchable_as_dense("Line", "s_max_pu") * result.lines.s_nom
    overload = np.max(result.lines_t.p0.abs() - limits)
    print(f"The most that a line passes its limit in PyPSA's power flow: {overload:.1e} MW")

    for problem in (model.problem, skopf.ReserveScheduling(grid)) if scenarios else ():
        start = process_time()
        model = skopf.SAASolver(problem, n_scenarios=scenarios, n_jobs=1, random_state=0).fit(X)
        day = skopf.schedule(model, X, tol=TOL, **system.options)
        seconds, name = process_time() - start, type(problem).__name__
        print(f"{name}: {day.cost:,.0f} $, within {day.gap:.1e}, in {seconds:.1f} s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("path")
    parser.add_argument("--fix-capacities", action="store_true")
    parser.add_argument("--scenarios", type=int, default=0)
    main(**vars(parser.parse_args()))
