"""A year of RTS-GMLC: train on January to September, and pay for October to December.

python -m benchmarks.backtest
"""

import itertools

import pandas as pd

import skopf
from benchmarks.common import record, timed, warm_up
from benchmarks.rts_gmlc import load_rts_gmlc
from skopf.analysis.baselines import best_quantiles
from skopf.analysis.compare import gap_table
from skopf.first_stage.margins.quantiles import QuantileRow, Quantiles
from skopf.metrics.query import Query

# Up and down margins to start the search from, and its first step.
MARGIN_SEARCHES = {"MW": (400.0, 200.0), "share": (0.08, 0.04)}


def best_fixed_margin(problem, X, y) -> skopf.FixedMarginDispatch:
    """Search up and down margins, in MW and as shares, on every seventh hour."""
    X, y, scores = X[::7], y[::7], {}

    def estimator(unit, up, down):
        return skopf.FixedMarginDispatch(problem, margin=up, down_margin=down, unit=unit).fit(X)

    def score(key):
        if key not in scores:
            scores[key] = estimator(*key).score(X, y)
        return scores[key]

    for unit, (start, step) in MARGIN_SEARCHES.items():
        best, smallest = (unit, start, start), step / 4
        while step >= smallest:
            moves = [
                (0, 0),
                *itertools.permutations((0, step)),
                *itertools.permutations((0, -step)),
            ]
            around = [
                (unit, round(max(best[1] + up, 0), 6), round(max(best[2] + down, 0), 6))
                for up, down in moves
            ]
            better = max(around, key=score)
            best, step = better, step / 2 if better == best else step
    return estimator(*max(scores, key=score))


def best_quantile_margins(problem, X, y) -> skopf.QuantileMarginDispatch:
    """Learn the errors from all hours, and search the quantiles on every seventh."""
    estimator = skopf.QuantileMarginDispatch(problem).fit(X, y)

    # Each hour's errors are drawn once, and not again for each setting.
    forecasts = Query.of(estimator, X[::7]).forecasts
    rows = [
        QuantileRow(estimator._clearing, estimator.uncertainty_, forecasts[i : i + 1])
        for i in range(len(forecasts))
    ]

    def cost(quantile, down_quantile, line_quantile, dispatch):
        settings = Quantiles(quantile, down_quantile, line_quantile, dispatch)
        decisions = [row.decide(settings) for row in rows]
        return skopf.out_of_sample_cost(problem, decisions, y[::7]).mean()

    return estimator.set_params(**best_quantiles(cost, reserves=True))


def main() -> None:
    warm_up()
    grid, forecasts, outcomes = load_rts_gmlc()
    problem = skopf.ReserveScheduling(
        grid, reserve_price=5, deployment_price="cost", penalty_price=500, surplus_price=0
    )
    past = forecasts.index.month <= 9
    X, y, X_test, y_test = forecasts[past], outcomes[past], forecasts[~past], outcomes[~past]
    network, fit = timed(skopf.TwoStageDCOPFRegressor(problem, random_state=0).fit, X, y)
    margin = best_fixed_margin(problem, X, y)
    quantiles = best_quantile_margins(problem, X, y)
    methods = {
        "SAASolver": skopf.SAASolver(problem, random_state=0).fit(X, y),
        "Network": network,
        "Best quantile margins": quantiles,
        "Best fixed margin": margin,
        "Ignoring uncertainty": skopf.FixedMarginDispatch(problem).fit(X),
    }
    costs, seconds = pd.DataFrame(index=X_test.index), {}
    for name, method in methods.items():
        decisions, seconds[name] = timed(method.predict, X_test)
        costs[name] = skopf.out_of_sample_cost(problem, decisions, y_test)
    table = gap_table(costs, "SAASolver").assign(seconds=pd.Series(seconds))
    chosen = [margin.unit, margin.margin, margin.down_margin]
    figures = {"table": table.to_dict("index"), "fit_seconds": fit, "margin": chosen}
    names = ("quantile", "down_quantile", "line_quantile", "dispatch")
    figures["quantiles"] = {name: getattr(quantiles, name) for name in names}
    record("backtest", "rts_gmlc", {**figures, "hours": [len(X), len(X_test)]})


if __name__ == "__main__":
    main()
