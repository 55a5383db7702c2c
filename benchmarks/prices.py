"""Day-ahead prices, and the CPU seconds that they take.

    python -m benchmarks.prices [scigrid-de.nc]

It prices a committed day of RTS-GMLC. Given a saved PyPSA network, it compares the prices for the
forecast alone with PyPSA's, and then needs PyPSA.
"""

import sys
import warnings
from time import process_time

import pandas as pd

import skopf
from benchmarks.commitment import rts_solver
from benchmarks.common import warm_up

DAY = "2020-11-25"
PROHIBITIVE = 1e4  # $/MWh


def timed_prices(estimator: skopf.SAASolver, X: pd.DataFrame, **options) -> pd.DataFrame:
    start = process_time()
    day = skopf.schedule(estimator, X, **options)
    scheduled, prices = process_time(), day.prices
    print(f"Schedule: {scheduled - start:.1f} s. Prices: {process_time() - scheduled:.1f} s.")
    print(f"{prices.size:,} prices from {prices.min(axis=None):.2f} to {prices.max(axis=None):.2f}")
    return prices


def rts() -> None:
    system, exact = rts_solver()
    prices = timed_prices(exact, system.forecasts.loc[DAY], **system.options)
    print(prices.agg(["min", "median", "max"], axis=1).round(2))


def against_pypsa(path: str) -> None:
    import pypsa

    pypsa.options.general.allow_network_requests = False
    system, network = skopf.load_system(path), pypsa.Network(path)
    grid, X = system.grid, system.forecasts
    penalties = {"shortfall_price": PROHIBITIVE, "surplus_price": PROHIBITIVE}
    exact = skopf.SAASolver(skopf.RiskLimitingDispatch(grid, **penalties), n_jobs=1).fit(X)
    only = X.to_numpy()[:, None, : grid.n_buses + grid.n_renewables]
    prices = timed_prices(exact, X, scenarios=only, **system.options)
    network.optimize(log_to_console=False)
    difference = prices - network.buses_t.marginal_price[network.buses.index].to_numpy()
    print(f"The largest difference from PyPSA's: {difference.abs().max(axis=None):.1e} $/MWh")


if __name__ == "__main__":
    warnings.simplefilter("ignore", skopf.exceptions.DataWarning)
    warm_up()
    against_pypsa(sys.argv[1]) if sys.argv[1:] else rts()
