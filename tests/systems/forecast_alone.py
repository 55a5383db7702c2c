"""A system's schedule if its forecast is certain, which is what its own tool computes."""

import warnings

import skopf

PROHIBITIVE = 5000


def forecast_alone(system, reserves=False, price=PROHIBITIVE):
    grid, X = system.grid, system.forecasts
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=price, surplus_price=price)
    if reserves:
        prices = {"reserve_price": 2, "penalty_price": price, "surplus_price": price}
        problem = skopf.ReserveScheduling(grid, deployment_price="cost", **prices)
    only = X.to_numpy()[:, None, : grid.n_buses + grid.n_renewables]
    with warnings.catch_warnings():  # fit cannot know that units will be switched off.
        warnings.filterwarnings("ignore", "The generators' minimum outputs")
        model = skopf.SAASolver(problem).fit(X)
    return skopf.schedule(model, X, scenarios=only, tol=0, **system.options)
