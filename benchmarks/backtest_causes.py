"""Why the backtest's quantile baseline costs more than `SAASolver`, and whether it is just weak.

    python -m benchmarks.backtest_causes [PENALTY] [--memory FOLDER]

It schedules every sixteenth test day from a free start, with the baseline as the backtest has tuned
it and with one thing changed at a time. Costs are expected ones, on the same fresh scenarios.
"""

import argparse
import warnings
from copy import deepcopy
from pathlib import Path

import pandas as pd

import skopf
from benchmarks.backtest import MEMORY, SECONDS, TEST, prepared, rts_gmlc
from benchmarks.common import days_of, record

TIGHT = 0.003  # The gap to which the baseline's own program is solved, in place of 1%.


def costs_of(X: pd.DataFrame, exact, quantile, **options) -> dict[str, float]:
    def cost(estimator, rows=X, **changes) -> float:
        return -skopf.schedule(estimator, rows, **options, **changes).score()

    def changed(**settings) -> float:
        return cost(deepcopy(quantile).set_params(**settings))

    tuned, risk = skopf.schedule(quantile, X, **options), 1 - quantile.quantile
    return {
        "exact": cost(exact),
        "as tuned": -tuned.score(),
        "solved more tightly": cost(quantile, tol=TIGHT),
        "less up reserve": changed(quantile=1 - 2 * risk),
        "more up reserve": changed(quantile=1 - risk / 2),
        "dispatch at the forecast": changed(dispatch="forecast"),
        "its statuses, exact reserves": cost(exact, tuned.conditions),
    }


def main(penalty: int, memory: Path) -> None:
    warnings.simplefilter("ignore", skopf.exceptions.SkopfWarning)
    system, rows = rts_gmlc(), []
    methods = [prepared(system, penalty, method, memory)[0] for method in ("exact", "quantile")]
    for X in days_of(system.forecasts[TEST])[::16]:
        rows.append(costs_of(X, *methods, time_limit=SECONDS, **system.options))
        print(X.index[0].date(), rows[-1], flush=True)
    totals = pd.DataFrame(rows).sum()
    record("backtest_causes", str(penalty), (100 * (totals / totals["exact"] - 1)).to_dict())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("penalty", nargs="?", type=int, default=2000)
    parser.add_argument("--memory", type=Path, default=MEMORY)
    main(**vars(parser.parse_args()))
