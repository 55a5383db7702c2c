"""How the time to read forecasts grows with the rows, in each layout.

python -m benchmarks.reading
"""

from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
import pandas as pd

import skopf

HOURS = 876
REPEATS = 5


def layouts(grid: skopf.Grid, n_hours: int) -> dict[str, pd.DataFrame]:
    times = pd.date_range("2031", periods=n_hours, freq="h", name="time")
    loads = skopf.make_forecasts(grid, n_hours, random_state=0).round(2)
    wide = pd.DataFrame(loads, times, pd.Index(grid.bus_ids, name="bus")).loc[:, grid.load != 0]
    zonal = {"Date": times.date, "Hour Ending": times.hour + 1, "Zone 1": wide.sum(axis=1).round(2)}
    long = wide.stack().rename("MW").reset_index().sample(frac=1, random_state=0)
    return {"by bus": wide.reset_index(), "by zone": pd.DataFrame(zonal), "long, shuffled": long}


def cpu_seconds(path: Path, grid: skopf.Grid, n_reads: int) -> float:
    start = process_time()
    for _ in range(n_reads):
        skopf.read_forecasts(path, grid)
    return (process_time() - start) / n_reads


def main() -> None:
    grid = skopf.load_grid("pglib_opf_case118_ieee")
    small, large = layouts(grid, HOURS), layouts(grid, 10 * HOURS)
    print("| Layout | Rows | CPU time | Ten times the rows | Ratio |\n|---|---|---|---|---|")
    with TemporaryDirectory() as folder:
        paths = [Path(folder, "small.csv"), Path(folder, "large.csv")]
        for name in small:
            for table, path in zip((small[name], large[name]), paths, strict=True):
                table.to_csv(path, index=False)
            # In turn and for as long, so that a busy spell weighs on both sizes alike.
            runs = [
                [cpu_seconds(paths[0], grid, 10), cpu_seconds(paths[1], grid, 1)]
                for _ in range(REPEATS)
            ]
            few, many = np.median(runs, axis=0)
            print(
                f"| {name} | {len(small[name]):,} | {few:.3f} s | {many:.2f} s | {many / few:.1f} |"
            )


if __name__ == "__main__":
    main()
