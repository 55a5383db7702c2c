"""The margins network where offers, availability and ratings change with each row.

python -m benchmarks.conditions [speed] [PROBLEM ...]
"""

import argparse
from functools import partial

import skopf
from benchmarks.common import (
    Trial,
    median_seconds,
    median_seconds_in_turn,
    record,
    time_plain_solve,
    timed,
    warm_up,
)

SEEDS = {
    "conditions118": 3,
    "conditions162": 3,
    "conditions300": 1,
    "conditions1354": 1,
    "market89": 1,
    "ratings179": 1,
}


def network_gaps(trial: Trial, n_seeds: int) -> dict:
    """The default network against `SAASolver`."""
    train, problem = trial.forecasts(5000, seed=0), trial.problem
    exact = skopf.SAASolver(problem, n_scenarios=1000 if problem.risk else 500, random_state=0)
    figures = {"saa": trial.run("saa", exact)}
    figures["seeds"] = [
        trial.run(
            f"network {seed}", skopf.TwoStageDCOPFRegressor(problem, random_state=seed), train
        )
        for seed in range(n_seeds)
    ]
    return figures


def gaps(name: str, n_seeds: int) -> dict:
    trial = Trial(name)
    figures, train = network_gaps(trial, n_seeds), trial.forecasts(5000, seed=0)
    baseline = trial.tuned_quantiles(train)
    figures["quantile"] = trial.run("quantile", baseline, train)
    figures["quantiles"] = [
        baseline.quantile,
        baseline.down_quantile,
        baseline.line_quantile,
        baseline.dispatch,
    ]
    return figures


def speed() -> dict:
    """On conditions118. Each pair of times is with the condition columns, and without."""
    trial = Trial("conditions118")
    train, n_buses = trial.forecasts(5000, seed=0), trial.problem.grid.n_buses
    network, fit = timed(skopf.TwoStageDCOPFRegressor(trial.problem, random_state=0).fit, train)
    loads_only = skopf.TwoStageDCOPFRegressor(trial.problem, random_state=0)
    loads_only.fit(train.iloc[:, :n_buses])
    exact = skopf.SAASolver(trial.problem, n_jobs=1, random_state=0).fit(train)
    scorer, tables = skopf.make_cost_scorer(n_jobs=1), (trial.test, trial.test.iloc[:, :n_buses])
    pairs = zip((network, loads_only), tables, strict=True)
    return {
        "fit": fit,
        "one": trial.seconds_per_call(network),
        "batch_per_row": median_seconds(lambda: network.predict(train), 5) / len(train),
        "saa": median_seconds_in_turn([partial(exact.predict, X) for X in tables], 5),
        "score": median_seconds_in_turn([partial(scorer, *pair) for pair in pairs], 51),
        "plain": time_plain_solve(trial),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", *SEEDS])
    parts = parser.parse_args().parts
    warm_up()
    for name in parts:
        record("conditions", name, speed() if name == "speed" else gaps(name, SEEDS[name]))


if __name__ == "__main__":
    main()
