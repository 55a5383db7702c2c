"""The paper's system at default settings, with its gap against training time.

    python -m benchmarks.paper system [PROBLEM ...] [--case FILE] [--n-test N]
    python -m benchmarks.paper default --case FILE [--n-test N]

FILE is a case file with the authors' reserve instance, the problem `authors118`. The second part
runs the default network on it.
"""

import argparse
from dataclasses import replace
from time import process_time

import numpy as np
from skorch.callbacks import Callback

import skopf
from benchmarks.common import Trial, record, warm_up
from benchmarks.problems import BENCHMARKS, PAPER, Benchmark
from skopf.metrics.query import Query
from skopf.metrics.scorer import CostScorer

AUTHORS = "authors118"
_PENALTY_MARKUP = 15
_TRAINING_FORECASTS = 50_000
_EPOCHS_BETWEEN_POINTS = 20


def authors_problem(grid):
    """Reserve scheduling at the authors' prices, for a grid that has their costs and limits.

    Reserve costs 1.5 times energy, as it does by default. Their penalty is quadratic at a bus
    without a generator; the highest penalty of any generator stands in for that.
    """
    price = np.full(grid.n_buses, grid.energy_price.max())
    price[grid.generator_bus] = grid.energy_price
    return skopf.ReserveScheduling(grid, penalty_price=_PENALTY_MARKUP * price)


class Progress(Callback):
    """Keeps the test decisions after the fit to exact solutions, and then every so many epochs."""

    def __init__(self, test: np.ndarray) -> None:
        self.test, self.points, self.start = test, [], process_time()

    def on_train_begin(self, net, **kwargs) -> None:
        self._keep(net)

    def on_epoch_end(self, net, **kwargs) -> None:
        if len(net.history) % _EPOCHS_BETWEEN_POINTS == 0:
            self._keep(net)

    def _keep(self, net) -> None:
        stage = net.module_.first_stage
        decisions = np.empty((len(self.test), stage.formulation.n_decisions))
        stage.predictor()(self.test, self.test.sum(axis=1), decisions)
        steps = sum(epoch["train_batch_count"] for epoch in net.history)
        self.points.append((steps, process_time() - self.start, decisions))


def baselines(trial: Trial) -> dict:
    return {
        "n_test": len(trial.test),
        "saa": trial.run("saa", skopf.SAASolver(trial.problem, random_state=0)),
        "deterministic": trial.run("deterministic", skopf.FixedMarginDispatch(trial.problem)),
    }


def run_system(trial: Trial) -> None:
    figures, train = baselines(trial), trial.forecasts(_TRAINING_FORECASTS, seed=0)
    progress = Progress(trial.test)
    network = skopf.TwoStageDCOPFRegressor(
        trial.problem, architecture="paper", tol=None, callbacks=[progress], random_state=0
    )
    figures["paper"] = trial.run("paper", network, train)
    scoring, best = (
        CostScorer().scoring_set(Query.of(network, trial.test), None),
        trial.costs["saa"].mean(),
    )
    figures["progress"] = [
        {
            "steps": steps,
            "cpu_seconds": seconds,
            "gap_percent": 100 * (scoring.evaluate(decisions, None).mean() / best - 1),
        }
        for steps, seconds, decisions in progress.points
    ]
    # What training sees: the cost with the second network in place of the exact second stage.
    figures["policy_gap_percent"] = 100 * (policy_cost(network, trial.test) / best - 1)
    record("paper", trial.name, figures)


def policy_cost(network, test: np.ndarray) -> float:
    X = np.repeat(test, 100, axis=0)
    loads = network.uncertainty_.sample(X, 1, np.random.default_rng(2))[:, 0]
    first_stage = network.formulation_.first_stage_cost(network.predict(X))
    return (first_stage + network.predict_recourse(X, loads).cost).mean()


def run_default(trial: Trial) -> None:
    figures, train = baselines(trial), trial.forecasts(_TRAINING_FORECASTS, seed=0)
    network = skopf.TwoStageDCOPFRegressor(trial.problem, random_state=0)
    figures["network"] = trial.run("network", network, train)
    record("paper", f"{trial.name} default", figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["system", "default"])
    parser.add_argument("problems", nargs="*", metavar="PROBLEM")
    parser.add_argument("--case", metavar="FILE")
    parser.add_argument("--n-test", type=int, default=20, metavar="N")
    arguments = parser.parse_args()
    names = arguments.problems or [AUTHORS]
    if arguments.part == "system" and not arguments.problems:
        names = [AUTHORS, *PAPER] if arguments.case else PAPER
    if arguments.case:
        BENCHMARKS[AUTHORS] = Benchmark(arguments.case, authors_problem, arguments.n_test)
    if unknown := set(names) - BENCHMARKS.keys():
        parser.error(f"no problem {', '.join(sorted(unknown))}; {AUTHORS} needs --case")
    warm_up()
    for name in names:
        BENCHMARKS[name] = replace(BENCHMARKS[name], n_test=arguments.n_test)
        (run_system if arguments.part == "system" else run_default)(Trial(name))


if __name__ == "__main__":
    main()
