"""``skopf backtest``."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skopf

SHORT = "--split 2030-01-13 --until 2030-01-13T03:00 --step 2h"


def read(path):
    return pd.read_csv(path, index_col=[0, 1], parse_dates=[1])


def test_a_system_gives_the_librarys_table_its_summary_and_its_picture(run, system):
    line = f"backtest rts {SHORT} --lookahead 1H --methods foresight,fixed --margin 0.2 --ramp 70"
    printed = run(f"{line} --reference fixed -o out.csv --plot out.png")
    problem, X, y = skopf.ReserveScheduling(system.grid), system.forecasts, system.outcomes
    options = {"step": "2h", "lookahead": "1h", "ramp": 70, **system.options, "initial": None}
    known = skopf.SAASolver(problem, uncertainty=skopf.GaussianErrors(0), n_scenarios=1).fit(y)
    fixed = skopf.FixedMarginDispatch(problem, margin=0.2).fit(X[:48], y[:48])
    expected = pd.concat(
        skopf.backtest(method, rows[48:52], y[48:52], **options)
        for method, rows in (({"foresight": known}, y), ({"fixed": fixed}, X))
    )
    written = read("out.csv")
    assert written.index.tolist() == expected.index.tolist()
    assert_allclose(written.drop(columns="seconds"), expected.drop(columns="seconds"), atol=1e-5)
    assert printed.startswith("three: 2 steps of 2h, from 2030-01-13 00:00:00 to 2030-01-13 03:00")
    rows = {words[0]: words[1:] for words in map(str.split, printed.splitlines()[3:5])}
    percent = skopf.summarize_backtest(expected, "fixed").loc["foresight", "percent"]
    assert float(rows["foresight"][1]) == pytest.approx(percent, abs=1e-3) and percent < 0
    assert rows["fixed"][1] == "reference"
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_tables_are_split_and_a_second_run_tunes_and_solves_nothing(run, system, monkeypatch):
    for name, rows in (("f.csv", system.forecasts), ("a.csv", system.outcomes)):
        rows[[2, 3]][45:50][::-1].to_csv(name)
    line = "backtest three.m --forecasts f.csv --actuals a.csv --split 2030-01-13 --step 1h"
    line += " --methods fixed --problem dispatch --shortfall-price 500 --tune 1 --memory kept"
    printed = run(f"{line} -o first.csv")
    grid = skopf.load_grid("three.m")
    X, y = (skopf.read_forecasts(name, grid).sort_index() for name in ("f.csv", "a.csv"))
    model = skopf.FixedMarginDispatch(skopf.RiskLimitingDispatch(grid, shortfall_price=500))
    tuned = skopf.tune_baseline(model.fit(X[:3], y[:3]), X[:3], n_steps=1, step="1h")
    assert printed.startswith(f"Tuned fixed: --margin {tuned.margin}\n") and tuned.margin > 0
    assert_allclose(read("first.csv")["cost"].sum(), -2 * tuned.score(X[3:], y[3:]))

    monkeypatch.setattr("skopf.scheduling.horizon.checked_arguments", pytest.fail)
    assert run(f"{line} -o second.csv") == printed
    assert Path("second.csv").read_text() == Path("first.csv").read_text()


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("rts", 2, "required: --split"),
        ("rts --split 13/01/2030", 2, "needs a date such as"),
        ("rts --split 2030-01-11", 1, "no earlier period to learn from. The forecasts run from"),
        ("rts --split 2030-02", 1, "no period to test on"),
        ("rts --split 2030-01-13 --until 2030-01-12", 1, "is before the first period"),
        ("rts --split 2030-01-13 --until 2030-01-14", 1, "is after the last period"),
        ("rts --split 2030-01-13 --step 24", 2, "needs a length such as 1D"),
        ("rts --split 2030-01-13 --step 90min", 1, "--step must be a whole number of periods"),
        (f"rts {SHORT} --methods saa,paper", 2, "needs some of saa,"),
        (f"rts {SHORT} --reference margins", 2, "--reference must be one of the --methods"),
        (f"rts {SHORT} --steps 5", 2, "The length of a step is --step"),
        (f"rts {SHORT} --methods saa --margin 0.1", 2, "--margin needs fixed among"),
        (f"rts {SHORT} --methods fixed --margin 0.1 --tune 3", 2, "--tune needs"),
        (f"rts {SHORT} --methods fixed --seed 3", 2, "--seed needs saa"),
        (f"rts {SHORT} --methods fixed --time-limit 3", 2, "--time-limit needs --commitment"),
        (f"rts {SHORT} --methods margins --commitment three.m", 2, "Take it out of --methods"),
        (f"rts {SHORT} --memory three.m", 1, "must be a folder"),
        (f"rts {SHORT} -o nowhere/out.csv", 1, "Its folder does not exist"),
        (f"three.m {SHORT}", 2, "needs --forecasts and --actuals"),
        (f"three.m {SHORT} --forecasts f.csv", 2, "--forecasts needs --actuals"),
        (f"three.m {SHORT} --forecasts f.csv --actuals f.csv", 1, "needs forecasts with dates"),
    ],
)
def test_refusals(run, system, line, status, message):
    Path("f.csv").write_text("2,3\n57,43\n66,37\n")
    assert message in run(f"backtest {line}", status)
