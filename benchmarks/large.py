"""The 9,241-bus PEGASE grid at default settings: time, peak memory and gap.

python -m benchmarks.large
"""

from time import process_time

import numpy as np

import skopf
from benchmarks.common import Trial, peak_gigabytes, record, timed, warm_up


def main() -> None:
    warm_up()
    trial = Trial("reserve9241")
    network = skopf.TwoStageDCOPFRegressor(trial.problem, random_state=0)
    figures = trial.run("network", network, trial.forecasts(2000, seed=0))
    figures["score_seconds"] = timed(network.score, trial.test)[1] / len(trial.test)
    figures["cpu_seconds"] = process_time()
    figures["gap_"] = [100 * network.gap_, 100 * network.gap_error_]
    figures["peak_gigabytes"] = peak_gigabytes()
    record("large", "network", figures)

    # The reference: SAASolver's own sample, solved to a looser tolerance.
    audit, seconds = timed(skopf.audit, network, trial.test, tolerance=2e-4)
    loads = skopf.GaussianErrors().sample(trial.test, 500, np.random.default_rng(0))
    own, best = (
        skopf.out_of_sample_cost(trial.problem, decisions, loads).mean()
        for decisions in (network.predict(trial.test), audit.decisions)
    )
    reference = {
        "gap_percent": 100 * (own / best - 1),
        "proven_percent": 100 * audit.original_gap.mean(),
        "seconds": seconds,
        "n_test": len(trial.test),
    }
    record("large", "reference", reference)


if __name__ == "__main__":
    main()
