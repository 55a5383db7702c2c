"""Timing, and the record that the docs' tables are made from."""

import json
import multiprocessing
import resource
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
import pandas as pd
from sklearn.base import clone

import skopf
from benchmarks.plain import plain_solve
from benchmarks.problems import BENCHMARKS
from skopf.analysis.baselines import Baselines
from skopf.analysis.compare import gap_table
from skopf.inputs.condition_columns import conditions_for
from skopf.metrics.query import Query
from skopf.metrics.scorer import CostScorer
from skopf.problems import formulate

RESULTS = Path(__file__).with_name("results.json")
PLAIN_LIMIT = 900.0  # seconds


def results() -> dict:
    return json.loads(RESULTS.read_text()) if RESULTS.exists() else {}


def record(section: str, name: str, figures: dict) -> None:
    """Print figures, and keep them in place of the last run's."""
    figures = json.loads(json.dumps(figures), parse_float=lambda text: float(f"{float(text):.6g}"))
    print(section, name, figures, flush=True)
    everything = results()
    everything.setdefault(section, {})[name] = figures
    RESULTS.write_text(json.dumps(everything, indent=1, sort_keys=True) + "\n")


def timed(function, *args, **kwargs):
    """Return a call's result and its seconds."""
    start = perf_counter()
    return function(*args, **kwargs), perf_counter() - start


def cpu_timed(function, *args, **kwargs):
    """As `timed`, in CPU seconds."""
    start = process_time()
    return function(*args, **kwargs), process_time() - start


def median_seconds(function, repeats: int) -> float:
    return median_seconds_in_turn([function], repeats)[0]


def median_seconds_in_turn(functions, repeats: int) -> list[float]:
    """For times that are compared: taking turns, a slow spell of the machine slows all alike."""
    rounds = [[timed(function)[1] for function in functions] for _ in range(repeats + 1)]
    return np.median(rounds[1:], axis=0).tolist()


def warm_up() -> None:
    """Load the kernel and torch, which happens once per process and is not what is measured."""
    grid = skopf.load_grid("case5_pjm")
    X = skopf.make_forecasts(grid, 5, random_state=0)
    skopf.TwoStageDCOPFRegressor(skopf.ReserveScheduling(grid), n_steps=2, tol=1).fit(X).score(X)
    secure = skopf.ReserveScheduling(grid.with_security())
    skopf.TwoStageDCOPFRegressor(secure, architecture="margins", n_steps=2, tol=1).fit(X)


class Trial:
    """One benchmark problem with its test forecasts. Methods are added and scored one by one."""

    def __init__(self, name: str) -> None:
        self.name, self.benchmark = name, BENCHMARKS[name]
        self.problem = self.benchmark.problem()
        self.test = self.forecasts(self.benchmark.n_test, seed=1000)
        self.costs: dict[str, np.ndarray] = {}

    def forecasts(self, n: int, seed: int):
        return self.benchmark.forecasts(self.problem.grid, n, seed)

    def plain_scenarios(self) -> np.ndarray:
        load = np.asarray(self.test)[:1, : self.problem.grid.n_buses]
        return skopf.GaussianErrors().sample(load, 500, np.random.default_rng(0))[0]

    def plain_problem(self):
        """The problem on a copy of the grid that has the first test row's conditions."""
        if self.benchmark.conditions is None:
            return self.problem
        case = formulate(self.problem)
        row = case.under(conditions_for(self.test[:1], case.grid, 1)[0]).grid
        grid = replace(case.grid, pmin=row.pmin, pmax=row.pmax, costs=row.costs)
        return clone(self.problem).set_params(grid=grid, penalty_price=case.shortfall_price)

    def run(self, label: str, estimator, train=None) -> dict:
        """Fit, decide and score. Gaps are measured from the method that ran first."""
        _, fit = timed(estimator.fit, self.test if train is None else train)
        decisions, predict = timed(estimator.predict, self.test)
        scoring = CostScorer().scoring_set(Query.of(estimator, self.test), None)
        self.costs[label] = scoring.evaluate(decisions, None)[:, 0]
        row = gap_table(pd.DataFrame(self.costs), next(iter(self.costs))).loc[label]
        by_row = 100 * (self.costs[label] / next(iter(self.costs.values())) - 1)
        figures = {
            **row.to_dict(),
            "median_percent": np.median(by_row),
            "worst_percent": by_row.max(),
            "fit_seconds": fit,
            "decision_seconds": predict / len(self.test),
        }
        if hasattr(estimator, "net_"):
            figures["decision_seconds"] = self.seconds_per_call(estimator)
        print(self.name, label, figures, flush=True)
        return figures

    def seconds_per_call(self, network) -> float:
        """`predict` on one row: the mean over the test rows of each one's median."""
        rows = [self.test[i : i + 1] for i in range(len(self.test))]
        repeats = 21 if timed(network.predict, rows[0])[1] < 5e-3 else 1
        return np.mean([median_seconds(partial(network.predict, row), repeats) for row in rows])

    def tuned_quantiles(self, train):
        """The quantile baseline, tuned on training rows as `compare` would tune it."""
        query = Query.of(skopf.FixedMarginDispatch(self.problem).fit(train), train)
        return clone(Baselines(query, CostScorer()).quantile())


def days_of(X: pd.DataFrame) -> list[pd.DataFrame]:
    return [day for _, day in X.groupby(X.index.date)]


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # Linux counts in KiB.


def _plain_worker(name: str, solver: str, channel) -> None:
    trial = Trial(name)
    scenarios = trial.plain_scenarios()
    channel.send("ready")
    try:
        channel.send(timed(plain_solve, trial.plain_problem(), scenarios, solver))
    except Exception as error:  # A solver that gives up is not the faster one.
        channel.send(str(error))


def time_plain_solve(trial: Trial) -> dict:
    """One plain solve by the faster solver. Each is stopped once it can no longer be that."""
    best, context = {"seconds": PLAIN_LIMIT, "solver": None}, multiprocessing.get_context("spawn")
    for solver in ("CLARABEL", "HIGHS"):
        ours, theirs = context.Pipe()
        worker = context.Process(target=_plain_worker, args=(trial.name, solver, theirs))
        worker.start()
        ours.recv()
        if ours.poll(best["seconds"]):
            answer = ours.recv()
            print(trial.name, solver, answer, flush=True)
            if not isinstance(answer, str) and answer[1] < best["seconds"]:
                best = {"seconds": answer[1], "solver": solver, "cost": answer[0]}
        worker.kill()
        worker.join()
    return best
