"""`rld118` in other stochastic programming tools, beside `SAASolver` on the same 500 scenarios.

    python -m benchmarks.peers {pypsa, mpisppy} [simplex | ipm]
    python -m benchmarks.peers plain

Each tool needs an environment that has it. Both solve with HiGHS, by the method given. A time
covers building the model and solving it, and no import.
"""

import argparse
import logging
from functools import partial
from importlib.metadata import version

import numpy as np

import skopf
from benchmarks.common import Trial, median_seconds, record, time_plain_solve, timed
from skopf.problems import formulate


def pypsa_solve(problem, scenarios: np.ndarray, method: str) -> tuple[float, float]:
    """The cost, and HiGHS's own seconds.

    PyPSA's first stage is capacity, so a dispatch is a generator that runs at what is built.
    """
    from benchmarks.in_pypsa import stochastic_network

    grid, able = problem.grid, problem.grid.pmax > 0
    n = stochastic_network(
        problem,
        scenarios[None],
        p_nom_extendable=True,
        p_nom_min=grid.pmin[able],
        p_nom_max=grid.pmax[able],
        p_min_pu=1,
        capital_cost=grid.energy_price[able],
    )

    # Quicker than `n.optimize()`, which checks the data and copies every scenario's solution back.
    model = n.optimize.create_model(consistency_check=False, include_objective_constant=False)
    _, condition = model.solve("highs", io_api="direct", solver=method, output_flag=False)
    if condition != "optimal":
        raise RuntimeError(f"PyPSA: {condition}")
    return model.objective.value, model.solver_model.getRunTime()


def _pyomo_scenario(name: str, prices, scenarios: np.ndarray):
    import pyomo.environ as pyo
    from mpisppy.utils import sputils

    grid, model = prices.grid, pyo.ConcreteModel()
    buses, lines = range(grid.n_buses), range(grid.n_branches)
    units = np.flatnonzero(grid.pmax > 0).tolist()
    model.dispatch = pyo.Var(units, bounds=lambda _, g: (grid.pmin[g], grid.pmax[g]))
    model.shortfall = pyo.Var(buses, within=pyo.NonNegativeReals)
    model.angle = pyo.Var(buses)  # In units of 0.01 radians, as in the plain solve.
    model.angle[0].fix(0)
    # HiGHS is about three times as fast with bounded flows as with limits on the angles.
    model.flow = pyo.Var(lines, bounds=lambda _, k: (grid.flow_min[k], grid.flow_max[k]))

    supply = [[model.shortfall[bus]] for bus in buses]
    for g in units:
        supply[grid.generator_bus[g]].append(model.dispatch[g])
    model.kirchhoff = pyo.ConstraintList()
    ends = grid.from_bus.tolist(), grid.to_bus.tolist(), (0.01 / grid.reactance).tolist()
    for flow, start, end, susceptance in zip(model.flow.values(), *ends, strict=True):
        model.kirchhoff.add(flow == susceptance * (model.angle[start] - model.angle[end]))
        supply[start].append(-flow)
        supply[end].append(flow)
    demand = (scenarios[int(name[1:])] + grid.fixed_load).tolist()
    # Surplus is free, so it needs no variable.
    model.balance = pyo.Constraint(buses, rule=lambda _, b: pyo.quicksum(supply[b]) >= demand[b])

    energy, shortfall = grid.energy_price.tolist(), prices.shortfall_price.tolist()
    first_stage = pyo.quicksum(energy[g] * model.dispatch[g] for g in units)
    second_stage = pyo.quicksum(shortfall[bus] * model.shortfall[bus] for bus in buses)
    model.cost = pyo.Objective(expr=first_stage + second_stage)
    sputils.attach_root_node(model, first_stage, [model.dispatch])
    model._mpisppy_probability = 1 / len(scenarios)
    return model


def mpisppy_solve(problem, scenarios: np.ndarray, method: str) -> tuple[float, float]:
    """The cost, and HiGHS's own seconds."""
    from mpisppy.opt.ef import ExtensiveForm

    form = ExtensiveForm(
        {"solver": "appsi_highs"},
        [f"s{k}" for k in range(len(scenarios))],
        partial(_pyomo_scenario, prices=formulate(problem), scenarios=scenarios),
    )
    form.solve_extensive_form({"solver": method})
    return form.get_objective_value(), form.solver._solver_model.getRunTime()


PEERS = {"pypsa": (pypsa_solve, "pypsa"), "mpisppy": (mpisppy_solve, "mpi-sppy")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tool", choices=[*PEERS, "plain"])
    parser.add_argument("method", nargs="?", choices=["simplex", "ipm"], default="simplex")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    trial = Trial("rld118")
    scenarios, exact = trial.plain_scenarios(), skopf.SAASolver(trial.problem, n_jobs=1)
    if arguments.tool == "plain":
        name, figures = "plain", time_plain_solve(trial)
    else:
        name, (solve, package) = f"{arguments.tool} {arguments.method}", PEERS[arguments.tool]
        solve(trial.problem, scenarios[:2], arguments.method)  # Its imports.
        (cost, highs), seconds = timed(solve, trial.problem, scenarios, arguments.method)
        figures = {"cost": cost, "seconds": seconds, "highs_seconds": highs}
        figures["version"] = version(package)
    figures["saa_seconds"] = median_seconds(partial(exact.solve, scenarios), 5)
    figures["difference"] = abs(figures["cost"] / exact.solve(scenarios).cost - 1)
    record("peers", name, figures)


if __name__ == "__main__":
    main()
