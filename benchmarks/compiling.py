"""CPU seconds that compiling adds to a first run, here and at an earlier commit.

python -m benchmarks.compiling [COMMIT]
"""

import os
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.against import ROOT, tree_at
from benchmarks.common import record

# It reaches all five parts of the kernel that Python calls.
JOB = """
import skopf
from skopf.solvers.kernel.flows import FlowMap

grid = skopf.load_grid("case5_pjm").with_security()
X, problem = skopf.make_forecasts(grid, 5, random_state=0), skopf.ReserveScheduling(grid)
skopf.TwoStageDCOPFRegressor(problem, architecture="margins", n_steps=2, tol=1).fit(X)
FlowMap.pair(grid.network)[0](X)
"""


def compile_seconds(tree: Path) -> float:
    """A run with an empty cache, less the same run again."""
    with TemporaryDirectory() as cache:
        env = {**os.environ, "PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": cache}
        clock = [sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])]
        for _ in range(2):
            subprocess.run([sys.executable, "-c", JOB], cwd=tree, env=env, check=True)
            clock.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]))
    return (clock[1] - clock[0]) - (clock[2] - clock[1])


def main() -> None:
    figures = {"cpu_seconds": compile_seconds(ROOT)}
    for commit in sys.argv[1:2]:
        with tree_at(commit) as tree:
            figures["cpu_seconds_then"] = compile_seconds(tree)
        figures["ratio"] = figures["cpu_seconds"] / figures["cpu_seconds_then"]
    record("compiling", " ".join(sys.argv[1:2]), figures)


if __name__ == "__main__":
    main()
