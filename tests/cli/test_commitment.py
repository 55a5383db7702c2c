"""Unit commitment on the command line."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skopf
from tests.cli.test_command import MUST_RUN
from tests.cli.test_systems import QUANTILE, table

# G1 gives up to 150 MW at 10 $/MWh. G2 gives 15 to 80 MW at 30, and costs 40 $ to start, 7 to stop.
COSTS = "mpc.gencost = [2 0 0 2 10 0; 2 40 7 2 30 0];\n"
LOADS = [60, 190, 60, 60, 60]
PROBLEM = "--problem dispatch --shortfall-price 300"


def write_forecasts(name, loads, **columns):
    rows = [["time", 2, 3, *columns]]
    for t, (load, *cells) in enumerate(zip(loads, *columns.values(), strict=True)):
        rows.append([f"2030-01-13 0{t}:00", load / 2, load / 2, *cells])
    Path(name).write_text("\n".join(",".join(map(str, row)) for row in rows))


@pytest.fixture
def fitted(run):
    Path("three.m").write_text(MUST_RUN + COSTS)
    Path("units.csv").write_text("Unit;Min up (h);Start-up cost ($);initial\nG2;1,5;99,5;-8\n")
    write_forecasts("f.csv", LOADS)
    run(f"fit three.m --method saa {PROBLEM} -o m.skopf")
    return skopf.load("m.skopf")


@pytest.mark.parametrize(
    ("source", "rules", "statuses"),
    [
        ("three.m", {"startup_cost": [0, 40], "shutdown_cost": [0, 7]}, [0, 1, 0, 0, 0]),
        ("units.csv", {"startup_cost": [0, 99.5], "min_up": [0, 2]}, None),
    ],
)
def test_a_table_or_a_case_gives_the_rules(run, fitted, source, rules, statuses):
    line = f"schedule m.skopf f.csv --commitment {source} --tolerance 0 -o day.csv --plot day.png"
    cost, changes, gap = run(line).splitlines()
    X = skopf.read_forecasts("f.csv", fitted.problem.grid)
    rules = skopf.Commitment(**rules, initial=None if statuses else {"G2": -8})
    day = skopf.schedule(fitted, X, commitment=rules, tol=0)
    written = table(Path("day.csv").read_text())
    assert_allclose(written, day.to_frame(), atol=1e-6)
    assert written["status_G2"].dtype == int
    assert written["status_G2"].tolist() in (
        [statuses] if statuses else [[1, 1, 0, 0, 0], [0, 1, 1, 0, 0]]
    )
    assert float(cost.split()[0]) == pytest.approx(day.cost, abs=0.01)
    assert changes == "1 start and 1 stop, with 1 to 2 of 2 units on"
    assert gap == f"0.000% is the proven gap: no schedule costs less than {day.lower_bound:.2f} $"


def test_an_empty_status_is_free_only_when_committing(run, fitted):
    write_forecasts("f.csv", LOADS, status_G2=["", "", "", 1, ""])
    written = table(run("schedule m.skopf f.csv --commitment three.m --tolerance 0"))
    assert written["status_G2"].tolist() == [0, 1, 0, 1, 0]
    assert "row 2, column 4 (headed 'status_G2'): the cell is empty" in run(
        "schedule m.skopf f.csv", 1
    )


def test_a_network_follows_the_statuses_that_another_method_chose(run, fitted):
    run("schedule m.skopf f.csv --commitment three.m --statuses on.csv")
    assert (
        Path("on.csv").read_text().startswith("time,status_G1,status_G2\n2030-01-13 00:00:00,1,0")
    )
    run(f"fit three.m --forecasts f.csv on.csv --steps 2 --tol 0.5 {PROBLEM} -o net.skopf")
    advice = run("schedule net.skopf f.csv --commitment units.csv", 2)
    assert "--statuses on.csv" in advice and "leave out --commitment" in advice
    write_forecasts("new.csv", [65, 185, 70, 60, 62])
    decided = table(run("predict net.skopf new.csv on.csv"))
    assert (decided["dispatch_G2"] > 0).tolist() == [False, True, False, False, False]


def test_a_system_commits_by_its_own_data_from_its_own_initial_state(run, system):
    system.options["commitment"] = skopf.Commitment(min_down=3, initial={"G1": -1}, startup_cost=5)
    line = f"schedule rts {QUANTILE} --date"
    first = run(f"{line} 2030-01-11T00:00..2030-01-11T01:00", 0, "no history")
    assert table(first)["status_G1"].tolist() == [0, 0]
    later = f"{line} 2030-01-12T00:00..2030-01-12T01:00"
    assert table(run(later))["status_G1"].tolist() == [1, 1]
    assert "status_G1" not in run(f"{later} --commitment none")
    Path("units.csv").write_text("unit;min_down;initial;owner\nG1;1.500;-1;us\n")
    own = table(run(f"{later} --commitment units.csv --decimal . --ignore owner"))
    assert own["status_G1"].tolist() == [0, 1]
    assert "give --commitment none" in run("schedule rts --date 2030-01-12 --method margins", 2)
    assert "commitment given" in " ".join(run("info rts").split())


def test_the_time_limit_is_reported_in_the_commands_words(run, fitted):
    printed = run(
        "schedule m.skopf f.csv --ramp 20 --time-limit 0 -o day.csv", 0, "--time-limit of 0"
    )
    assert "is the proven gap" in printed.splitlines()[1]


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--statuses on.csv", 2, "--statuses needs --commitment"),
        ("--commitment three.m --commitment-sheet a", 2, "--commitment-sheet needs a workbook"),
        ("--commitment units.csv --commitment-sheet a", 1, "--commitment-sheet 'a' was given"),
        ("--commitment units.csv --tol 0.01", 2, "A schedule's gap is --tolerance"),
        ("--commitment units.csv --tolerance 1", 2, "a share such as 0.001"),
        ("--commitment units.csv -o units.csv", 1, "would overwrite the input"),
        ("--commitment units.csv -o a.csv --statuses a.csv", 1, "--statuses and --output each"),
        ("--commitment missing.csv", 1, "missing.csv: No such file"),
        ("--commitment pglib_opf_case5_pjm", 1, "has other generators than three"),
        ("--commitment f.csv", 1, "f.csv, row 1: a table of units needs"),
        ("--commitment units.csv --initial G2=20", 1, "G2"),
    ],
)
def test_refusals(run, fitted, options, status, message):
    assert message in run(f"schedule m.skopf f.csv {options}", status)


def test_a_baseline_has_nothing_to_stop_early_unless_it_commits(run, fitted):
    run(f"fit three.m {QUANTILE} -o q.skopf")
    assert "--time-limit needs --commitment" in run("schedule q.skopf f.csv --time-limit 9", 2)
    printed = run("schedule q.skopf f.csv --commitment three.m --time-limit 99 -o day.csv")
    changes, gap = printed.splitlines()[1:]
    assert changes == "1 start and 1 stop, with 1 to 2 of 2 units on"
    assert gap.endswith("% is the proven gap among the schedules that keep these margins")


def test_prices_flows_and_the_report(run, fitted):
    line = "schedule m.skopf f.csv --commitment three.m --tolerance 0"
    files = "--prices p.csv --flows l.parquet --report-folder why/ --plot day.png"
    printed = run(f"{line} {files} --report -o day.csv")
    X = skopf.read_forecasts("f.csv", fitted.problem.grid)
    options = {"commitment": skopf.Commitment(startup_cost=[0, 40], shutdown_cost=[0, 7])}
    day = skopf.schedule(fitted, X, tol=0, **options)
    report = day.report()
    assert printed.endswith(f"$\n\n{report}\n")
    assert run(f"{line} --report") == f"{report}\n"
    prices = table(Path("p.csv").read_text())
    assert prices.columns.tolist() == ["1", "2", "3"] and prices.index.tolist() == X.index.tolist()
    assert_allclose(prices, day.prices, atol=1e-6)
    assert_allclose(pd.read_parquet("l.parquet"), day.flows, atol=1e-6)
    for name in ("periods", "costs", "generators", "limits"):
        written = pd.read_csv(f"why/{name}.csv", index_col=0).reset_index(drop=True)
        expected = getattr(report, name).reset_index(drop=True).rename_axis(columns=None)
        pd.testing.assert_frame_equal(written, expected, check_dtype=False, atol=1e-6)
    again = skopf.Schedule.from_frame(fitted, X, pd.read_csv("day.csv"), **options)
    assert again.score() == pytest.approx(day.score())
    assert "each need a file" in run(f"{line} --report-folder why --prices why/costs.csv", 1)
    assert "must be a folder" in run(f"{line} --report-folder p.csv", 1)
