"""The commands. The library loads on first use, after the paths have been checked."""

from __future__ import annotations

from argparse import Namespace
from time import perf_counter
from typing import TYPE_CHECKING, Any

import skopf
from skopf.cli import commitment, inputs, models, outputs, systems
from skopf.cli.backtest import backtest
from skopf.cli.choices import METRICS, flag
from skopf.cli.progress import working
from skopf.cli.refusals import UsageError
from skopf.cli.terminal import as_options, counted, duration, escaped, printable

if TYPE_CHECKING:
    import pandas as pd

    from skopf.interface.fitted import Fitted

# A model, any settings that were tuned, the keywords of `schedule`, and the rows.
_Day = tuple[Any, dict[str, Any], dict[str, Any], systems.Rows]


def fit(options: Namespace) -> None:
    sources = [options.case, *(options.forecasts or ()), *(options.actuals or ())]
    outputs.check_model_path(options.output, sources)
    system = systems.as_case(options)
    problem = inputs.problem_of(options, system)
    model, tuned = models.trained(
        problem, options, *inputs.training_rows(options, problem.grid, system)
    )
    skopf.save(model, options.output)
    if tuned:
        print(f"Tuned: {as_options(tuned)}")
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

    _check_paths(options, "statuses", "prices", "flows")
    model, tuned, keywords, (X, y) = (_day_of_model if options.forecasts else _day_of_system)(
        options
    )
    with working("Scheduling"):
        day = skopf.schedule(model, X, **keywords)
        # Without a file, standard output holds the table alone.
        cost = None if options.output is None else day.cost
    # All is worked out first, so that a failure leaves all earlier files as they were.
    tables, report = _explanations(day, X, options)
    if options.plot:
        picture = outputs.draw_schedule(day, y, show_prices=options.prices is not None)
        outputs.write_picture(picture, options.plot)
    if options.report_folder is not None:
        outputs.make_folder(options.report_folder)
    for path, table in tables.items():
        outputs.write_table(table, path)
    plants = renewable_output(day)
    frame = pd.concat([day.to_frame(), plants], axis=1)
    table = _table(X, frame.to_numpy(float), frame.columns)
    statuses = table.columns[frame.columns.get_level_values(0) == "status"]
    table = table.astype(dict.fromkeys(statuses, int))
    if options.statuses is not None:
        outputs.write_table(table[statuses], options.statuses)
    if options.output is not None or not options.report:
        outputs.write_table(table, options.output)
    if cost is not None:
        _print_summary(day, model, keywords, plants)
        if tuned:
            print(f"Tuned: {as_options(tuned)}")
    if options.report:
        print("\n" * (cost is not None) + "\n".join(map(escaped, repr(report).split("\n"))))


def _explanations(
    day: skopf.Schedule, X: pd.DataFrame, options: Namespace
) -> tuple[dict[str, pd.DataFrame], Any]:
    """The further tables that were asked for, by path, and the report if it was."""
    tables, report = {}, None
    with working("Pricing"):
        for name in ("prices", "flows"):
            if (path := getattr(options, name)) is not None:
                table = getattr(day, name)
                tables[path] = _table(X, table.to_numpy(), table.columns.astype(str))
        if options.report or options.report_folder is not None:
            report = day.report()
    periods = _periods(X)
    for name, path in outputs.report_paths(options.report_folder).items():
        table = outputs.rounded(getattr(report, name))
        if name in ("periods", "costs"):
            table = table.set_axis(periods)
        elif name == "limits" and inputs.is_dated(X):
            table = table.rename_axis(periods.name)
        elif name == "limits":
            table = table.set_axis(periods[X.index.to_flat_index().get_indexer(table.index)])
        tables[path] = table
    return tables, report


def _print_summary(
    day: skopf.Schedule, model: Any, keywords: dict[str, Any], plants: pd.DataFrame | None
) -> None:
    kind = "risk-weighted" if _interface(model).formulation.risk else "expected"
    length = counted(round(60 * day.period_hours), "minute")
    print(
        f"{day.cost:.2f} $: the {kind} cost of {counted(len(day.decisions), 'period')} of {length}"
    )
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


def _day_of_system(options: Namespace) -> _Day:
    system: Any = systems.as_case(options)
    if options.date is None and system.outcomes is not None:
        raise UsageError(
            f"{options.case} needs --date, such as {system.forecasts.index[-1]:%Y-%m-%d}. "
            "Its errors are learned from the periods before."
        )
    commitment.check_methods(options, [options.method], system)
    X, y = systems.chosen_rows(system, options.date)
    problem = inputs.problem_of(options, system)
    keywords = inputs.day_options(options, system, problem.grid, X)
    with models.fitting_for(keywords):
        return *models.trained(problem, options, *systems.history(system, X)), keywords, (X, y)


def _day_of_model(options: Namespace) -> _Day:
    model, system = skopf.load(options.model), systems.as_forecasts(options)
    commitment.check_methods(options, [_interface(model).method.name], system)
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
    against = f"{N_SCENARIOS} scenarios each" if y is None else "the actual loads"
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
    network = models.fitted("network", problem, options, train, past)
    seconds = perf_counter() - start
    with working("Solving and scoring"):
        sampling = inputs.given(options, ["sampling"])
        exact = skopf.SAASolver(problem, random_state=options.seed, **sampling).fit(train, past)
        network.predict(train[:1])  # A first call pays for setting up, which no decision should.
        table = skopf.compare({"Network": network, "Exact solver (SAA)": exact}, test, outcomes)
    tuned = models.in_effect({**table.attrs["quantiles"], "dispatch": table.attrs["dispatch"]})
    against = f"{N_SCENARIOS} fresh scenarios each" if y is None else "the actual loads"
    print(
        f"{printable(problem.grid.name)}, {type(problem).__name__}: "
        f"{counted(n_test, 'forecast')} to test on, {against}\n\n"
        f"{describe_comparison(table)}\n\n"
        f"Training the {network.architecture_} network took {duration(seconds)}. "
        f"The fixed margin is {table.attrs['margin']:.2%} of the load.\n"
        f"The quantile margins are {as_options(tuned)}.\n"
        "Perfect foresight knows each load in advance, so it is only a lower bound on the cost."
    )


def info(options: Namespace) -> None:
    from skopf.cli.summaries import describe_grid

    system = systems.as_case(options)
    print(describe_grid(inputs.grid_of(options, system), system))


COMMANDS = {
    command.__name__: command
    for command in (fit, predict, schedule, backtest, score, compare, info)
}


def _interface(model: Any) -> Fitted:
    from skopf.interface.fitted import fitted

    return fitted(model)


def _check_paths(options: Namespace, *others: str) -> None:
    """``others`` are the options that write further tables."""
    sources = [options.model, *(options.forecasts or ()), getattr(options, "commitment", None)]
    tables = {flag(name): getattr(options, name) for name in ("output", *others)}
    if (folder := getattr(options, "report_folder", None)) is not None and outputs.check_folder(
        folder
    ):
        paths = outputs.report_paths(folder).items()
        tables |= {f"--report-folder's {name}": path for name, path in paths}
    outputs.check_paths(tables, options.plot, sources)


def _table(X: pd.DataFrame, values: Any, columns: Any) -> pd.DataFrame:
    """One row per forecast, under headings of one level."""
    import pandas as pd

    headings = ["_".join(name) if isinstance(name, tuple) else name for name in columns]
    return outputs.rounded(pd.DataFrame(values, _periods(X), headings))


def _periods(X: pd.DataFrame) -> pd.Index:
    import pandas as pd

    return X.index if inputs.is_dated(X) else pd.RangeIndex(len(X), name="forecast")


def _rows_alone(options: Namespace, model: Any) -> systems.Rows:
    """The forecasts and actuals of a command that decides each period alone."""
    system = systems.as_forecasts(options)
    systems.warn_of_devices(system, options.command)
    return inputs.model_rows(options, model.problem.grid, system)


def _split(rows: Any, n_last: int) -> tuple[Any, Any]:
    return (None, None) if rows is None else (rows[:-n_last], rows[-n_last:])
