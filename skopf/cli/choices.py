"""What the options stand for in the library, by the names that both use."""

# Each problem's class, and the prices that it takes.
PROBLEMS = {
    "reserves": (
        "ReserveScheduling",
        (
            *("reserve_price", "down_reserve_price", "penalty_price", "surplus_price"),
            *("deployment_price", "max_reserve"),
        ),
    ),
    "dispatch": ("RiskLimitingDispatch", ("shortfall_price", "surplus_price")),
}
# Each method's class and fixed parameters.
METHODS: dict[str, tuple[str, dict[str, str]]] = {
    "network": ("TwoStageDCOPFRegressor", {}),
    "anchored": ("TwoStageDCOPFRegressor", {"architecture": "anchored"}),
    "margins": ("TwoStageDCOPFRegressor", {"architecture": "margins"}),
    "paper": ("TwoStageDCOPFRegressor", {"architecture": "paper"}),
    "affine": ("AffinePolicyRegressor", {}),
    "affine-lp": ("AffinePolicyRegressor", {"first_stage": "lp"}),
    "saa": ("SAASolver", {}),
    "quantile": ("QuantileMarginDispatch", {}),
}
METRICS = ("cost", "shortfall", "shortfall-probability", "curtailment")
QUANTILES = ("quantile", "down_quantile", "line_quantile", "dispatch")
MARGINS = ("margin", "down_margin")
# Each baseline's class, and the settings that are tuned if none of them is given.
BASELINES = {
    "quantile": ("QuantileMarginDispatch", QUANTILES),
    "fixed": ("FixedMarginDispatch", MARGINS),
}
FORESIGHT = "foresight"
# The methods of a backtest, and those that it runs by default.
BACKTESTED = ("saa", "quantile", "fixed", "margins", FORESIGHT)
USUALLY_BACKTESTED = ("quantile", "fixed", "saa", FORESIGHT)
TUNING_STEPS = 8
OUTAGES = ("generator_outages", "branch_outages", "system_outages")
RISK = ("cvar_level", "cvar_weight")
# What a model file has settled, and what 'schedule SYSTEM' therefore takes for the model it fits.
FITTING = (
    *("method", "problem", "steps", "tol", "sampling", "seed", "security", "emergency_rating"),
    *(price for _, prices in PROBLEMS.values() for price in prices),
    *(*QUANTILES, *OUTAGES, *RISK),
)
# The options of make_conditions.
DRAWING = ("price_spread", "off_probability", "pmax_spread", "rating_spread")
# The options of read_forecasts, and those that may differ for the actuals.
READING = (
    *("sheet", "decimal", "dayfirst", "bus_labels"),
    *("zones", "time", "period", "timezone", "ignore", "where"),
)
OF_ACTUALS = ("sheet", "zones", "time", "period", "ignore", "where")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
