"""Gaps and times of every method at default settings, each beside its baseline.

python -m benchmarks.suite [PROBLEM ...]
"""

import argparse

import numpy as np

import skopf
from benchmarks.common import Trial, median_seconds, record, time_plain_solve, timed, warm_up
from benchmarks.problems import SUITE
from skopf.solvers.recourse.angles import AngleRecourse
from skopf.solvers.recourse.solver import RecourseSolver


def scoring_speed(trial: Trial, network) -> dict:
    """Seconds per scenario on one thread. `score` also draws its scenarios; HiGHS is given them."""
    formulation, X = network.formulation_, trial.test[:10]
    scorer = skopf.make_cost_scorer(n_jobs=1)
    kernel = median_seconds(lambda: scorer(network, X), 3) / (500 * len(X))
    decisions, highs, seconds = network.predict(X), AngleRecourse(formulation), 0.0
    loads = network.uncertainty_.sample(X, 100, np.random.default_rng(0))
    highs.set_decision(decisions[0])
    highs.cost(X[0])
    for decision, scenarios in zip(decisions, loads, strict=True):
        highs.set_decision(decision)
        seconds += timed(list, map(highs.cost, scenarios))[1]

    solver, rng = RecourseSolver(formulation), np.random.default_rng(1)
    for forecast, decision in zip(trial.test, network.predict(trial.test), strict=True):
        solver.solve(decision[None], network.uncertainty_.sample(forecast[None], 500, rng))
    return {
        "kernel_seconds": kernel,
        "highs_seconds": seconds / (100 * len(X)),
        "scenarios": solver.n_solved,
        "fallbacks": solver.n_fallbacks,
    }


def policy_excess(trial: Trial, network) -> float:
    """What the learned second stage adds to the total cost, beside the exact one."""
    X = np.repeat(trial.test, 20, axis=0)
    y, decisions = (
        network.uncertainty_.sample(X, 1, np.random.default_rng(2))[:, 0],
        network.predict(X),
    )
    cost = network.formulation_.first_stage_cost(decisions) + network.predict_recourse(X, y).cost
    return 100 * (cost.mean() / skopf.out_of_sample_cost(trial.problem, decisions, y).mean() - 1)


def run(name: str) -> None:
    trial = Trial(name)
    problem, methods, figures = trial.problem, {}, {"n_test": len(trial.test)}
    train = trial.forecasts(5000, seed=0)
    exact = skopf.SAASolver(problem, random_state=0)
    methods["saa"] = trial.run("saa", exact)
    # One forecast at a time, as the plain solve is timed.
    singly = [timed(exact.predict, row[None])[1] for row in trial.test[:3]]
    methods["saa"]["decision_seconds"] = np.mean(singly)

    network = skopf.TwoStageDCOPFRegressor(problem, random_state=0)
    methods["network"] = trial.run("network", network, train)
    figures["policy_excess_percent"] = policy_excess(trial, network)
    figures["scoring"] = scoring_speed(trial, network)

    others = {
        "affine": skopf.AffinePolicyRegressor(problem, random_state=0),
        "affine_lp": skopf.AffinePolicyRegressor(problem, first_stage="lp", random_state=0),
        "deterministic": skopf.FixedMarginDispatch(problem),
    }
    for label, estimator in others.items():
        methods[label] = trial.run(label, estimator, train)
        if not hasattr(estimator, "net_"):
            methods[label]["decision_seconds"] = timed(estimator.predict, trial.test[:1])[1]
    figures["methods"] = methods

    scenarios = trial.plain_scenarios()
    figures["saa_seconds"] = median_seconds(lambda: exact.solve(scenarios), 3)
    figures["plain"] = plain = time_plain_solve(trial)
    plain["difference"] = plain.get("cost", np.nan) / exact.solve(scenarios).cost - 1
    record("suite", name, figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=SUITE)
    problems = parser.parse_args().problems
    warm_up()
    for name in problems:
        run(name)


if __name__ == "__main__":
    main()
