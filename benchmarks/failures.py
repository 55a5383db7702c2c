"""N-1 security, unit trips and CVaR: speed, gaps, and memory on a large grid.

python -m benchmarks.failures [speed] [PROBLEM ...]

Run secure1354 on its own, as its peak memory is that of the process.
"""

import argparse
from functools import partial

import skopf
from benchmarks.common import (
    Trial,
    median_seconds,
    median_seconds_in_turn,
    peak_gigabytes,
    record,
    time_plain_solve,
    timed,
    warm_up,
)
from benchmarks.conditions import network_gaps
from benchmarks.plain_failures import rounds_solve
from benchmarks.problems import widened

PROBLEMS = ("secure118", "trips118", "cvar118", "everything118")


def speed() -> dict:
    """On secure118. Scoring is timed with security, and on the same ratings without.

    The rounds use the solver that is faster on the first of them.
    """
    trial = Trial("secure118")
    train, scorer = trial.forecasts(5000, seed=0), skopf.make_cost_scorer(n_jobs=1)
    insecure = skopf.ReserveScheduling(widened(skopf.load_grid(trial.benchmark.case)))
    networks = [
        skopf.TwoStageDCOPFRegressor(problem, random_state=0).fit(train)
        for problem in (trial.problem, insecure)
    ]
    scenarios, exact = trial.plain_scenarios(), skopf.SAASolver(trial.problem)
    cost, seconds = timed(rounds_solve, trial.problem, scenarios, time_plain_solve(trial)["solver"])
    return {
        "score": median_seconds_in_turn([partial(scorer, n, trial.test) for n in networks], 25),
        "saa": median_seconds(lambda: exact.solve(scenarios), 5),
        "rounds": seconds,
        "difference": cost / exact.solve(scenarios).cost - 1,
    }


def large() -> dict:
    trial = Trial("secure1354")
    network = skopf.TwoStageDCOPFRegressor(trial.problem, random_state=0)
    figures = {"saa": trial.run("saa", skopf.SAASolver(trial.problem, random_state=0))}
    figures["network"] = trial.run("network", network, trial.forecasts(5000, seed=0))
    figures["score_seconds"] = timed(network.score, trial.test)[1] / len(trial.test)
    figures["n_outages"] = len(trial.problem.grid.secured_outages)
    return {**figures, "peak_gigabytes": peak_gigabytes()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", *PROBLEMS])
    parts = parser.parse_args().parts
    warm_up()
    for name in parts:
        special = {"speed": speed, "secure1354": large}
        figures = special[name]() if name in special else network_gaps(Trial(name), n_seeds=1)
        record("failures", name, figures)


if __name__ == "__main__":
    main()
