"""Times of this tree as ratios to those of an earlier commit, on reserve118 with loads alone.

python -m benchmarks.against COMMIT [sweep]
"""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import record
from benchmarks.problems import MARKET_PRICES, SWEEP

ROOT = Path(__file__).parents[1]
N_ROUNDS = 3
# Only the public interface, so that any commit can run it.
JOBS = """
import inspect, json, timeit
import pandas as pd
import skopf

grid = skopf.load_grid("pglib_opf_case118_ieee")
problem = skopf.ReserveScheduling(grid)
X = skopf.make_forecasts(grid, 10_000, random_state=0)
y, frame = 1.02 * X[:2000], pd.DataFrame(X[:1], columns=grid.bus_ids)
network = skopf.TwoStageDCOPFRegressor(problem, n_steps=200, random_state=0).fit(X)
exact = skopf.SAASolver(problem, n_jobs=1, random_state=0).fit(X)
plain = {"sampling": "plain"} if "sampling" in inspect.signature(skopf.audit).parameters else {}
on_plain = skopf.SAASolver(problem, n_jobs=1, random_state=0, **plain).fit(X)
margin = skopf.FixedMarginDispatch(problem, margin=0.02, n_jobs=1).fit(X)
jobs = {
    "fit": (lambda: network.fit(X), 2),
    "predict, one array": (lambda: network.predict(X[:1]), 3000),
    "predict, one frame": (lambda: network.predict(frame), 3000),
    "predict, 10,000": (lambda: network.predict(X), 20),
    "predict_recourse": (lambda: network.predict_recourse(X[:2000], y), 10),
    "score": (lambda: network.score(X[:100]), 10),
    "score on outcomes": (lambda: network.score(X[:2000], y), 10),
    "SAASolver": (lambda: exact.predict(X[:20]), 3),
    "SAASolver, plain draws": (lambda: on_plain.predict(X[:20]), 3),
    "FixedMarginDispatch": (lambda: margin.predict(X[:30]), 5),
    "audit": (lambda: skopf.audit(network, X[:20], tolerance=1e-3, n_jobs=1), 3),
    "audit, plain draws": (
        lambda: skopf.audit(network, X[:20], tolerance=1e-3, n_jobs=1, **plain), 3
    ),
    "report": (lambda: skopf.report(network, X[0]), 3),
}
print(json.dumps({k: min(timeit.repeat(f, number=1, repeat=n)) for k, (f, n) in jobs.items()}))
"""
# Seconds of `SAASolver` at its defaults on one core, for four forecasts of each swept setting:
# the best of up to three runs. A setting is stopped after 25.
SWEEP_JOBS = f"""
import contextlib, json, signal, time
import skopf, threadpoolctl

skopf.SAASolver  # Loads the libraries whose threads are limited.
threadpoolctl.threadpool_limits(1)
signal.signal(signal.SIGPROF, signal.default_int_handler)
times = {{}}
for name in {[next(iter(SWEEP)), *SWEEP]}:  # The first call loads the kernel.
    prices, case = name.split(":")
    grid, is_market = skopf.load_grid("pglib_opf_case" + case), prices == "market"
    problem = skopf.ReserveScheduling(grid, **({MARKET_PRICES} if is_market else {{}}))
    X = skopf.make_forecasts(grid, 4, random_state=0)
    X *= [[0.65], [0.75], [0.85], [0.95]] if is_market else 1
    errors = skopf.GaussianErrors(correlation=0.5 * is_market)
    exact = skopf.SAASolver(problem, uncertainty=errors, n_jobs=1, random_state=0).fit(X)
    runs = []
    while len(runs) < 3 and sum(runs) < 3:
        start = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, 25 if times else 0)
        with contextlib.suppress(KeyboardInterrupt):
            exact.predict(X)
        signal.setitimer(signal.ITIMER_PROF, 0)
        runs.append(time.process_time() - start)
    times[name] = min(runs)
print(json.dumps(times))
"""


@contextmanager
def tree_at(commit: str):
    """A folder with the package as it was."""
    with TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "skopf"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def seconds(tree: Path, jobs: str) -> dict:
    settings = {"cwd": tree, "env": {**os.environ, "PYTHONPATH": str(tree)}}
    return json.loads(subprocess.check_output([sys.executable, "-c", jobs], **settings))


def main() -> None:
    commit, *sweep = sys.argv[1:]
    jobs = SWEEP_JOBS if sweep else JOBS
    with tree_at(commit) as tree:
        rounds = [
            (seconds(ROOT, jobs), seconds(tree, jobs)) for _ in range(1 if sweep else N_ROUNDS)
        ]
    best = {
        job: np.min([[ours[job], theirs[job]] for ours, theirs in rounds], axis=0)
        for job in rounds[0][0]
    }
    record(
        "against", " ".join(sys.argv[1:]), {job: now / then for job, (now, then) in best.items()}
    )


if __name__ == "__main__":
    main()
