"""RTS-GMLC's wind and solar: train on January to September, and decide October to December.

    python -m benchmarks.renewables [anchored] [margins] [--no-pmin]

``--no-pmin`` sets the minimum outputs to zero, so that the cost of their surplus hides no gap.
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from importlib.resources import files

import numpy as np

import skopf
from benchmarks.common import median_seconds_in_turn, record, timed, warm_up

PRICES = {"reserve_price": 2, "deployment_price": "cost", "penalty_price": 1000}
EVERY = 47  # Hours between test rows. It is prime to 24, so all hours of the day come up.


def scoring_ratio(problem, decisions, scenarios) -> float:
    """The time to score, over that with the renewables folded into their buses' loads."""
    grid, plants = problem.grid, problem.grid.renewables
    none = {f"renewable_{field}": () for field in ("names", "bus", "capacity", "price", "fuels")}
    folded = skopf.ReserveScheduling(replace(grid, **none), **PRICES)
    jobs = (problem, scenarios), (folded, plants.net(plants.flipped(scenarios)))
    calls = [partial(skopf.out_of_sample_cost, p, decisions, y, n_jobs=1) for p, y in jobs]
    return np.divide(*median_seconds_in_turn(calls, 5))


def main(architectures: list[str], no_pmin: bool) -> None:
    warnings.simplefilter("ignore", skopf.exceptions.DataWarning)
    warm_up()
    system = skopf.load_system(files("dispatches_data.packages.rts_gmlc"))
    grid = replace(system.grid, pmin=0) if no_pmin else system.grid
    problem = skopf.ReserveScheduling(grid, **PRICES)
    X, y = system.forecasts[:"2020-09"], system.outcomes[:"2020-09"]
    test = system.forecasts["2020-10":][::EVERY]
    exact = skopf.SAASolver(problem, random_state=0).fit(X, y)
    scenarios = exact.uncertainty_.sample(test.to_numpy(), 500, np.random.default_rng(0))
    decisions, available = exact.predict(test), scenarios[..., grid.n_buses :]
    best = skopf.out_of_sample_cost(problem, decisions, scenarios).mean()
    reports = map(partial(skopf.Report.from_decision, problem), decisions[:8], scenarios[:, :50])
    figures = {
        "exact_cost": best,
        "draws_outside": int(((available < 0) | (available > grid.renewable_capacity)).sum()),
        "least_used": min(r.renewables.eval("available - curtailed").min() for r in reports),
        "scoring_ratio": scoring_ratio(problem, decisions, scenarios),
    }
    name = "no pmin" if no_pmin else "as shipped"
    record("renewables", name, figures)
    for architecture in architectures or ("anchored", "margins"):
        network = skopf.TwoStageDCOPFRegressor(problem, architecture=architecture, random_state=0)
        seconds = timed(network.fit, X, y)[1]
        cost = skopf.out_of_sample_cost(problem, network.predict(test), scenarios).mean()
        figures = {"percent": 100 * (cost / best - 1), "own_estimate_percent": 100 * network.gap_}
        record("renewables", f"{name}, {architecture}", {**figures, "fit_seconds": seconds})


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("architectures", nargs="*")
    parser.add_argument("--no-pmin", action="store_true")
    main(**vars(parser.parse_args()))
