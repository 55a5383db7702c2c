"""The commands. The library loads on first use, after the paths have been checked."""

from __future__ import annotations

import warnings
from argparse import Namespace
from time import perf_counter
from typing import TYPE_CHECKING, Any

import skopf
from skopf.cli import commitment, inputs, outputs, systems
from skopf.cli.choices import METHODS, METRICS, QUANTILES, flag
from skopf.cli.progress import is_watched, working
from skopf.cli.refusals import UsageError
from skopf.cli.terminal import counted, duration, printable, quantile_options

if TYPE_CHECKING:
    import pandas as pd

    from skopf.interface.fitted import Fitted
    from skopf.problems import Problem

# Decimals of a MW: well inside what the library accepts as feasible.
_DECIMALS = 6
# A model, any settings that were tuned, the keywords of `schedule`, and the rows.
_Day = tuple[Any, dict[str, Any], dict[str, Any], systems.Rows]


def fit(options: Namespace) -> None:
    sources = [options.case, *(options.forecasts or ()), *(options.actuals or ())]
    outputs.check_model_path(options.output, sources)
    system = systems.as_case(options)
    problem = inputs.problem_of(options, system)
    model, tuned = _trained(problem, options, *inputs.training_rows(options, problem.grid, system))
    skopf.save(model, options.output)
    if tuned:
        print(f"Tuned: {quantile_options(tuned)}")
    if gap := _interface(model).gap:
        print(f"Gap: {gap[0]:.3%} ± {gap[1]:.3%} above the optimum")


def predict(options: Namespace) -> None:
    _check_paths(options, "margins")
    model = skopf.load(options.model)
    if options.margins is not None and not _interface(model).has_margins:
        raise ValueError(f"--margins needs a model of --method margins. {options.model} is not.")
    X, _ = _rows_alone(options, model)
    proof, margins = {}, None
    with working("Deciding" if options.tolerance is None else "Auditing"):
        if options.tolerance is None:
            decisions = model.predict(X)
        else:
            audit = skopf.audit(model, X, tolerance=options.tolerance)
            decisions, proof = audit.decisions, {"improved": audit.improved, "gap": audit.gap}
        if options.margins is not None:
            margins = model.predict_margins(X)

    # Drawn first, so that a failure here leaves all earlier files as they were.
    picture = options.plot and outputs.draw_decision(model.problem, decisions[0], X.iloc[:1])
    if picture:
        outputs.write_picture(picture, options.plot)
    if margins is not None:
        outputs.write_table(_table(X, margins.to_numpy(), margins.columns), options.margins)
    decided = _table(X, decisions, model.get_feature_names_out())
    outputs.write_table(decided.assign(**proof), options.output)


def schedule(options: Namespace) -> None:
    import pandas as pd

    from skopf.scheduling.summaries import renewable_output

    _check_paths(options, "statuses")
    model, tuned, keywords, (X, y) = (_day_of_model if options.forecasts else _day_of_system)(
        options
    )
    with working("Scheduling"):
        day = skopf.schedule(model, X, **keywords)
        # Without a file, standard output holds the table alone.
        cost = None if options.output is None else day.cost
    if options.plot:
        outputs.write_picture(outputs.draw_schedule(day, y), options.plot)
    plants = renewable_output(day)
    frame = pd.concat([day.to_frame(), plants], axis=1)
    table = _table(X, frame.to_numpy(float), frame.columns)
    statuses = table.columns[frame.columns.get_level_values(0) == "status"]
    table = table.astype(dict.fromkeys(statuses, int))
    if options.statuses is not None:
        outputs.write_table(table[statuses], options.statuses)
    outputs.write_table(table, options.output)
    if cost is None:
        return
    kind = "risk-weighted" if _interface(model).formulation.risk else "expected"
    length = counted(round(60 * day.period_hours), "minute")
    print(f"{cost:.2f} $: the {kind} cost of {counted(len(X), 'period')} of {length}")
    if plants is not None:
        curtailed, available = (
            x.to_numpy().sum() * day.period_hours for x in (plants["curtailed"], plants)
        )
        print(f"{curtailed:.1f} MWh of {available:.1f} are curtailed if the forecast comes true")
    if (rules := keywords.get("commitment")) is not None:
        print(commitment.describe(day, model.problem.grid, rules))
    if day.gap is not None and (rules is not None or keywords.keys() & {"tol", "time_limit"}):
        proof = " among the schedules that keep these margins"
        if day.lower_bound is not None:
            proof = f": no schedule costs less than {day.lower_bound:.2f} $"
        print(f"{max(day.gap, 0):.3%} is the proven gap{proof}")
    if tuned:
        print(f"Tuned: {quantile_options(tuned)}")


def _day_of_system(options: Namespace) -> _Day:
    system: Any = systems.as_case(options)
    if options.date is None and system.outcomes is not None:
        raise UsageError(
            f"{options.case} needs --date, such as {system.forecasts.index[-1]:%Y-%m-%d}. "
            "Its errors are learned from the periods before."
        )
    commitment.check_method(options, options.method, system)
    X, y = systems.chosen_rows(system, options.date)
    problem = inputs.problem_of(options, system)
    keywords = inputs.day_options(options, system, problem.grid, X)
    with warnings.catch_warnings():
        if keywords.get("commitment") is not None:  # A fit takes every unit to be on.
            warnings.filterwarnings("ignore", "The generators' minimum outputs")
        return *_trained(problem, options, *systems.history(system, X)), keywords, (X, y)


def _day_of_model(options: Namespace) -> _Day:
    model, system = skopf.load(options.model), systems.as_forecasts(options)
    commitment.check_method(options, _interface(model).method.name, system)
    X, y = inputs.model_rows(options, model.problem.grid, system)
    X = X if system else inputs.in_order_of_time(X)
    return model, {}, inputs.day_options(options, system, model.problem.grid, X), (X, y)


def score(options: Namespace) -> None:
    from skopf.metrics.query import Query
    from skopf.metrics.scenarios import N_SCENARIOS
    from skopf.metrics.scorer import CostScorer

    model = skopf.load(options.model)
    metrics = METRICS if model.problem.grid.n_renewables else METRICS[:-1]
    if options.metric not in (*metrics, "all"):
        raise ValueError(f"--metric curtailment needs renewables, and {options.model} has none.")
    X, y = _rows_alone(options, model)
    with working("Scoring"):
        query = Query.of(model, X)
        scoring = CostScorer().scoring_set(query, y)
        means = scoring.evaluate(query.decisions(), None, shortfall=options.metric != "cost").mean(
            0
        )
    cost = "risk-weighted cost" if scoring.formulation.risk else "cost"
    against = f"{N_SCENARIOS} scenarios each" if y is None else "the loads that came true"
    if n_outages := len(scoring.formulation.outages.probabilities):
        against += f", with {counted(n_outages, 'outage')}"
    lines = (
        f"{{:.2f}} $/h: the mean {cost}",
        "{:.6g} MW: the mean shortfall",
        "{:.6g} is the mean chance of a shortfall",
        "{:.6g} MW: the mean curtailment",
    )
    for metric, line, mean in zip(metrics, lines, means, strict=False):
        if options.metric in (metric, "all"):
            print(f"{line.format(mean)} of {counted(len(X), 'forecast')}, on {against}")


def compare(options: Namespace) -> None:
    from skopf.cli.summaries import describe_comparison
    from skopf.metrics.scenarios import N_SCENARIOS

    system, n_test = systems.as_case(options), options.n_test
    systems.warn_of_devices(system, options.command)
    problem = inputs.problem_of(options, system)
    X, y = inputs.training_rows(options, problem.grid, system, n_test)
    if len(X) <= n_test:
        raise ValueError(
            f"{inputs.named(options.forecasts or [options.case])} has "
            f"{counted(len(X), 'forecast')}, so --n-test {n_test} leaves none to train on."
        )
    (train, test), (past, outcomes) = _split(X, n_test), _split(y, n_test)
    start = perf_counter()
    network = _fitted("network", problem, options, train, past)
    seconds = perf_counter() - start
    with working("Solving and scoring"):
        sampling = inputs.given(options, ["sampling"])
        exact = skopf.SAASolver(problem, random_state=options.seed, **sampling).fit(train, past)
        network.predict(train[:1])  # A first call pays for setting up, which no decision should.
        table = skopf.compare({"Network": network, "Exact solver (SAA)": exact}, test, outcomes)
    tuned = _in_effect({**table.attrs["quantiles"], "dispatch": table.attrs["dispatch"]})
    against = f"{N_SCENARIOS} fresh scenarios each" if y is None else "the loads that came true"
    print(
        f"{printable(problem.grid.name)}, {type(problem).__name__}: "
        f"{counted(n_test, 'forecast')} to test on, {against}\n\n"
        f"{describe_comparison(table)}\n\n"
        f"Training the {network.architecture_} network took {duration(seconds)}. "
        f"The fixed margin is {table.attrs['margin']:.2%} of the load.\n"
        f"The quantile margins are {quantile_options(tuned)}.\n"
        "Perfect foresight knows each load in advance: it is a bound, not a method."
    )


def info(options: Namespace) -> None:
    from skopf.cli.summaries import describe_grid

    system = systems.as_case(options)
    print(describe_grid(inputs.grid_of(options, system), system))


COMMANDS = {command.__name__: command for command in (fit, predict, schedule, score, compare, info)}


def _interface(model: Any) -> Fitted:
    from skopf.interface.fitted import fitted

    return fitted(model)


def _check_paths(options: Namespace, second: str) -> None:
    """``second`` is the option that writes a further table."""
    sources = [options.model, *(options.forecasts or ()), getattr(options, "commitment", None)]
    outputs.check_table_paths([options.output, getattr(options, second)], flag(second), sources)
    if options.plot is not None:
        outputs.check_plot_path(options.plot, sources)


def _table(X: pd.DataFrame, megawatts: Any, columns: Any) -> pd.DataFrame:
    """One row per forecast, under headings of one level."""
    import pandas as pd

    index = X.index if inputs.is_dated(X) else pd.RangeIndex(len(X), name="forecast")
    headings = ["_".join(name) if isinstance(name, tuple) else name for name in columns]
    # Adding zero turns -0.0 into 0.0.
    return pd.DataFrame(megawatts.round(_DECIMALS) + 0.0, index, headings)


def _trained(problem: Problem, options: Namespace, X: Any, y: Any) -> tuple[Any, dict[str, Any]]:
    """The model of ``--method``, and any settings that were tuned."""
    model, tuned = _fitted(options.method, problem, options, X, y), {}
    if options.method == "quantile" and not inputs.given(options, QUANTILES):
        with working("Tuning"):
            tuned = _tuned_quantiles(model, X)
            model.set_params(**tuned).fit(X, y)  # A model file holds the values of the fit.
    return model, tuned


def _rows_alone(options: Namespace, model: Any) -> systems.Rows:
    """The forecasts and actuals of a command that decides each period alone."""
    system = systems.as_forecasts(options)
    systems.warn_of_devices(system, options.command)
    return inputs.model_rows(options, model.problem.grid, system)


def _fitted(method: str, problem: Problem, options: Namespace, X: Any, y: Any) -> Any:
    kind, parameters = METHODS[method]
    with working("Fitting"):
        if method == "quantile":
            return getattr(skopf, kind)(problem, **inputs.given(options, QUANTILES)).fit(X, y)
        own = inputs.given(options, ["sampling"] if method == "saa" else ["tol"])
        if options.steps is not None:
            own["n_steps"] = options.steps
        estimator = getattr(skopf, kind)(problem, random_state=options.seed, **parameters, **own)
        return estimator.set_params(verbose=is_watched()).fit(X, y).set_params(verbose=0)


def _tuned_quantiles(fitted: Any, X: Any) -> dict[str, Any]:
    from skopf.analysis.baselines import Baselines
    from skopf.metrics.query import Query
    from skopf.metrics.scorer import CostScorer

    tuned = Baselines(Query.of(fitted, X), CostScorer()).quantile()
    return _in_effect({name: tuned.get_params()[name] for name in QUANTILES})


def _in_effect(settings: dict[str, Any]) -> dict[str, Any]:
    """Without reserves there is no down quantile, and no dispatch to place."""
    idle = ("down_quantile", "dispatch") if settings["down_quantile"] is None else ()
    return {name: value for name, value in settings.items() if name not in idle}


def _split(rows: Any, n_last: int) -> tuple[Any, Any]:
    return (None, None) if rows is None else (rows[:-n_last], rows[-n_last:])
