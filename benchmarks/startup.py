"""Time ``skopf predict`` on one forecast against ``skopf info``: ``python -m benchmarks.startup``.

Each is a new process. They take turns, so that a busy machine slows all of them alike.
"""

import argparse
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import skopf
from benchmarks.common import record, timed

CASE = "pglib_opf_case118_ieee"


def seconds(arguments: list[str]) -> tuple[float, float]:
    """A command's wall and CPU time."""
    command = [sys.executable, "-m", "skopf", *arguments]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    _, wall = timed(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def predict_commands(folder: Path) -> dict[str, list[str]]:
    """Save the default network and one forecast, without and with conditions."""
    grid, commands = skopf.load_grid(CASE), {}
    loads = pd.DataFrame(skopf.make_forecasts(grid, 500, random_state=0), columns=grid.bus_ids)
    for X in (loads, skopf.make_conditions(grid, loads, random_state=0)):
        # The number of steps changes the weights, and nothing that is timed here.
        network = skopf.TwoStageDCOPFRegressor(
            skopf.ReserveScheduling(grid), n_steps=10, tol=None, random_state=0
        ).fit(X)
        model, table = (folder / f"{network.architecture_}.{end}" for end in ("skopf", "csv"))
        skopf.save(network, model)
        X[:1].to_csv(table, index=False)
        commands[network.architecture_] = ["predict", str(model), str(table)]
    return commands


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    repeats = parser.parse_args().repeats
    with TemporaryDirectory() as folder:
        commands = {"info": ["info", CASE], **predict_commands(Path(folder))}
        rounds = [[seconds(command) for command in commands.values()] for _ in range(repeats + 1)]
    times = np.array(rounds[1:])  # The first round fills the caches.
    medians, ratios = np.median(times, axis=0), np.median(times / times[:, :1], axis=0)
    for name, (wall, cpu), (wall_ratio, cpu_ratio) in zip(commands, medians, ratios, strict=True):
        figures = {"seconds": wall, "cpu_seconds": cpu, "ratio": wall_ratio, "cpu_ratio": cpu_ratio}
        record("startup", name, figures)


if __name__ == "__main__":
    main()
