"""Gaps and times of every method at default settings, each beside its baseline.

    python -m benchmarks.suite [PROBLEM ...]

On the paper's three problems this follows its protocol, and gives its Tables II and III.
"""

import argparse

import numpy as np

import skopf
from benchmarks.common import Trial, median_seconds, record, time_plain_solve, timed, warm_up
from benchmarks.problems import HELD_OUT, PAPER, TUNED
from benchmarks.tables import methods_table
from skopf.solvers.angles import AngleRecourse
from skopf.solvers.recourse import RecourseSolver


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


def run(name: str, n_seeds: int) -> None:
    trial = Trial(name)
    problem, methods, figures = trial.problem, {}, {"n_test": len(trial.test)}
    train = trial.forecasts(50_000 if name in PAPER else 5_000, seed=0)
    exact = skopf.SAASolver(problem, random_state=0)
    methods["saa"] = trial.run("saa", exact)
    # One forecast at a time, as the plain solve is timed.
    singly = [timed(exact.predict, row[None])[1] for row in trial.test[:3]]
    methods["saa"]["decision_seconds"] = np.mean(singly)

    figures["seeds"] = []
    for seed in range(n_seeds):
        network = skopf.TwoStageDCOPFRegressor(problem, random_state=seed)
        figures["seeds"].append(trial.run(f"network {seed}", network, train))
    methods["network"] = figures["seeds"][0]
    figures["policy_excess_percent"] = policy_excess(trial, network)
    figures["scoring"] = scoring_speed(trial, network)

    others = {"deterministic": skopf.FixedMarginDispatch(problem)}
    if name in TUNED:
        others["affine"] = skopf.AffinePolicyRegressor(problem, random_state=0)
        others["affine_lp"] = skopf.AffinePolicyRegressor(problem, first_stage="lp", random_state=0)
    if name in PAPER:
        others["gauge"] = skopf.TwoStageDCOPFRegressor(problem, refine=0, random_state=0)
        others["paper"] = skopf.TwoStageDCOPFRegressor(
            problem, architecture="paper", random_state=0
        )
    for label, estimator in others.items():
        methods[label] = trial.run(label, estimator, train)
        if not hasattr(estimator, "net_"):
            methods[label]["decision_seconds"] = timed(estimator.predict, trial.test[:1])[1]
        if label.startswith("affine"):
            broken = estimator.line_violations(trial.test[:20])
            often = broken["probability"]
            size = often @ broken["mean_overload"] / max(often.sum(), 1e-12)
            methods[label]["violations"] = [often.mean(), size, broken["max_overload"].max()]
    figures["methods"] = methods

    if name in TUNED:
        solution, figures["saa_seconds"] = timed(exact.solve, trial.plain_scenarios())
        figures["plain"] = time_plain_solve(trial)
        figures["plain"]["difference"] = figures["plain"].get("cost", np.nan) / solution.cost - 1
    record("suite", name, figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=[*TUNED, *HELD_OUT])
    problems = parser.parse_args().problems
    warm_up()
    for name in problems:
        run(name, n_seeds=3 if "118" in name or name in HELD_OUT else 1)
    if compared := [name for name in problems if name in TUNED]:
        print(methods_table(compared))


if __name__ == "__main__":
    main()
