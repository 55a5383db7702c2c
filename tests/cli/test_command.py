import csv
import dataclasses
import errno
import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skopf
from skopf.cli import main, outputs

CASE = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 1 60 0 0 0 1 1 0 230 1 1.1 0.9;
3 1 40 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [1 0 0 0 0 1 100 1 150 0; 3 0 0 0 0 1 100 1 80 0];
mpc.branch = [
1 2 0 0.1 0 50 0 0 0 0 1 -360 360;
1 3 0 0.1 0 50 0 0 0 0 1 -360 360;
2 3 0 0.1 0 50 0 0 0 0 1 -360 360;
];
"""
COSTS = "mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];\n"
FORECASTS = "time,3,2\n2030-01-13 00:00,41,58.5\n2030-01-13 01:00,38,63\n"
ACTUALS = "time,3,2\n2030-01-13 00:00,43,57\n2030-01-13 01:00,37,66\n"
# G2 must run at 15 MW or more, unless it is off.
MUST_RUN = CASE.replace("1 80 0]", "1 80 15]").replace(" 0 50 0 0 0 0 1", " 0 150 160 0 0 0 1")
SPUR = CASE.replace("2 3 0 0.1 0 50 0 0 0 0 1 -360 360;\n", "")
OFFERS = """time,2,3,price_G1,price_G2,status_G1,status_G2
2030-01-13 00:00,40,30,10,30,1,0
2030-01-13 01:00,42,28,35,12,1,1
2030-01-13 02:00,38,29,11,28,0,1
2030-01-13 03:00,41,31,12,33,1,1
"""


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for name, text in {
        "three.m": CASE + COSTS,
        "free.m": CASE,
        "must.m": MUST_RUN + COSTS,
        "spur.m": SPUR + COSTS,
        "offers.csv": OFFERS,
        "f.csv": FORECASTS,
        "a.csv": ACTUALS,
        "late.csv": ACTUALS.replace("01:00", "02:00"),
        "zoned.csv": ACTUALS.replace(":00,", ":00Z,"),
        "undated.csv": "3,2\n43,57\n37,66\n",
        "short.csv": "3,2\n43,57\n",
        "unclear.csv": "time;2;3\n01/02/2030 00:00;60;40\n",
        "far.csv": "2,3\n300,200\n",
    }.items():
        (folder / name).write_text(text)
    assert main(["fit", str(folder / "three.m"), "--steps=5", "-o", str(folder / "m.skopf")]) == 0
    case, offers, model = (str(folder / name) for name in ("must.m", "offers.csv", "c.skopf"))
    assert main(["fit", case, "--forecasts", offers, "--steps=5", "-o", model]) == 0
    return folder


@pytest.fixture
def run(inputs, tmp_path, monkeypatch, capsys):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(line, status=0, n_messages=None):
        found, (out, err) = main(line.split()), capsys.readouterr()
        assert found == status, err
        if "--tol" not in line:  # A few steps leave a gap. One test looks at that warning.
            err = "".join(text for text in err.splitlines(True) if "not within --tol" not in text)
        assert len(err.splitlines()) == (bool(status) if n_messages is None else n_messages), err
        return err if status or n_messages else out

    return run


def forecasts(name="f.csv"):
    return skopf.read_forecasts(name, skopf.load_grid("three.m"))


def test_predict_gives_the_librarys_decisions_under_the_timestamps(run):
    printed = run("predict m.skopf f.csv")
    assert run("predict m.skopf f.csv -o d.csv") == run("predict m.skopf f.csv -o d.parquet") == ""
    assert Path("d.csv").read_text() == printed
    model = skopf.load("m.skopf")
    for table in (
        pd.read_csv("d.csv", index_col=0, parse_dates=True),
        pd.read_parquet("d.parquet"),
    ):
        assert table.index.name == "time"
        assert list(table.index) == list(forecasts().index)
        assert list(table.columns) == list(model.get_feature_names_out())
        np.testing.assert_allclose(table, model.predict(forecasts()), rtol=0, atol=1e-6)
    assert "\n2030-01-13 01:00:00+00:00," in run("predict m.skopf zoned.csv")
    assert run("predict m.skopf undated.csv").startswith("forecast,dispatch_G1,")


def test_tolerance(run):
    table = pd.read_csv(io.StringIO(run("predict m.skopf f.csv --tolerance 1e-6")), index_col=0)
    audit = skopf.audit(skopf.load("m.skopf"), forecasts(), tolerance=1e-6)
    assert table.pop("improved").tolist() == audit.improved.tolist() == [True, True]
    assert (table.pop("gap") <= 1e-6).all()
    np.testing.assert_allclose(table, audit.decisions, rtol=0, atol=1e-6)


def test_plot(run, monkeypatch):
    pytest.importorskip("matplotlib")
    run("predict m.skopf f.csv --plot d.png")
    assert Path("d.png").read_bytes().startswith(b"\x89PNG")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "needs matplotlib" in run("predict none.skopf f.csv --plot d.png", 1)


def test_score(run):
    model = skopf.load("m.skopf")
    assert run("score m.skopf f.csv").startswith(f"{-model.score(forecasts()):.2f} $/h")
    cost = -model.score(forecasts(), forecasts("a.csv"))
    assert run("score m.skopf f.csv --actuals a.csv").startswith(f"{cost:.2f} $/h")


def test_fit_passes_on_its_options(run):
    run(
        "fit free.m --costs G2=25,G1=12 --forecasts f.csv --actuals a.csv --method saa --seed 7 "
        "--problem dispatch --shortfall-price 90 --surplus-price 0 -o new"
    )
    model = skopf.load("new")
    assert (type(model), model.random_state) == (skopf.SAASolver, 7)
    assert (model.problem.shortfall_price, model.problem.surplus_price) == (90, 0)
    assert model.problem.grid.costs.slopes.tolist() == [[12], [25]]
    assert model.uncertainty_.errors_.tolist() == [[0, -1.5, 2], [0, 3, -1]]


@pytest.mark.parametrize("method", ["paper --steps 5", "affine --steps 5", "affine-lp"])
def test_every_method_fits_and_predicts(method, run):
    run(f"fit three.m --method {method} --reserve-price 2 --deployment-price cost -o new.skopf")
    assert len(run("predict new.skopf short.csv").splitlines()) == 2


def test_compare(run):
    printed = run("compare three.m --steps 5 --n-test 1")
    for text in ("Network", "Exact solver", "Ignoring uncertainty", "gap (%)", "time per decision"):
        assert text in printed
    assert "nan" not in printed
    assert re.search(r"Quantile margins.*--quantile 0\.\d+ --down-quantile 0", printed, re.DOTALL)


def test_compare_on_tables_with_drawn_conditions(run):
    Path("steady.csv").write_text("2,3\n58,41\n63,38\n60,40\n")
    Path("true.csv").write_text("2,3\n57,43\n66,37\n61,42\n")
    printed = run(
        "compare three.m --steps 2 --n-test 1 --forecasts steady.csv --actuals true.csv "
        "--draw-conditions --off-probability 0 --price-spread 1e-9 --problem dispatch"
    )
    assert "1 forecast to test on, the actual loads" in printed
    assert "the margins network" in printed
    assert "--down-quantile" not in printed and "--dispatch" not in printed


@pytest.mark.parametrize("proof", ["", "--tolerance 1e-6"])
def test_a_unit_that_is_off_gets_nothing(proof, run):
    table = pd.read_csv(io.StringIO(run(f"predict c.skopf offers.csv {proof}")), index_col=0)
    assert table.filter(like="_G2").iloc[0].tolist() == [0, 0, 0]
    assert table.filter(like="_G1").iloc[2].tolist() == [0, 0, 0]
    assert (table["dispatch_G2"].iloc[1:] >= 15).all()
    cheaper = table[["dispatch_G1", "dispatch_G2"]].iloc[[1, 3]].idxmax(axis=1)
    assert cheaper.tolist() == ["dispatch_G2", "dispatch_G1"]


def test_margins_and_plot_under_conditions(run):
    pytest.importorskip("matplotlib")
    run("predict c.skopf offers.csv --margins margins.csv --plot d.png")
    assert Path("d.png").read_bytes().startswith(b"\x89PNG")
    table = pd.read_csv("margins.csv", index_col="time")
    expected = skopf.load("c.skopf").predict_margins(forecasts("offers.csv"))
    np.testing.assert_allclose(table, expected, rtol=0, atol=1e-6)
    np.testing.assert_allclose(table["high_balance"], expected["high", "balance"], atol=1e-6)


def test_score_prints_each_metric(run):
    model, X = skopf.load("c.skopf"), forecasts("offers.csv")
    lines = run("score c.skopf offers.csv --metric all").splitlines()
    for line, metric in zip(lines, ("cost", "shortfall", "shortfall_probability"), strict=True):
        expected = -skopf.make_cost_scorer(metric=metric)(model, X)
        assert float(line.split()[0]) == pytest.approx(expected, rel=1e-4)
    assert run("score c.skopf offers.csv --metric shortfall") == lines[1] + "\n"


def test_failures_and_risk_reach_the_model(run):
    run(
        "fit must.m --method saa --security 1-2 --security 2-3 --emergency-rating b "
        "--generator-outages G1=0.01 --generator-outages G2=0.02 --branch-outages 0.001 "
        "--cvar-level 0.9 --down-reserve-price 3 -o new"
    )
    problem = (model := skopf.load("new")).problem
    assert (problem.grid.secured_outages, problem.grid.emergency_rating) == (("1-2", "2-3"), "B")
    assert model.formulation_.outages.probabilities.tolist() == [0.01, 0.02, 0.001, 0.001, 0.001]
    assert (problem.risk.level, problem.risk.weight) == (0.9, 0.5)
    assert np.all(problem.down_reserve_price == 3)
    assert re.search("risk-weighted cost.*with 5 outages", run("score new short.csv"))
    run("fit must.m --method saa --branch-outages 0.01 --emergency-rating 1.2 -o new")
    grid = skopf.load("new").problem.grid
    assert (grid.secured_outages, grid.emergency_rating) == ((), 1.2)


def test_what_security_leaves_out_is_said(run):
    assert "2 would split the grid: 1-2, 1-3" in run("info spur.m --security all")
    warning = run("fit spur.m --method saa --security all -o new", n_messages=1)
    assert "skips 2 outages that would split the grid: 1-2, 1-3." in warning
    line = "fit three.m --method saa --security all --emergency-rating C -o new"
    assert "--emergency-rating C changes nothing" in run(line, n_messages=1)


def test_quantiles_are_given_or_tuned_as_in_compare(run):
    assert run("fit three.m --method quantile --forecasts f.csv --quantile 0.8 -o new") == ""
    assert skopf.load("new").quantile == 0.8
    printed = run("fit three.m --method quantile --forecasts f.csv -o new")
    model = skopf.load("new")
    notes = skopf.compare([model], forecasts(), baselines=["quantile"]).attrs
    tuned = notes["quantiles"]
    assert printed.endswith(f"--dispatch {notes['dispatch']}\n")
    assert tuned == {name: getattr(model, name) for name in tuned}
    assert model.dispatch == notes["dispatch"]
    assert printed.startswith(f"Tuned: --quantile {model.quantile} --down-quantile")


def test_fit_draws_conditions(run):
    run("fit three.m --steps 2 --draw-conditions --price-spread 0 --rating-spread 0.1 -o new")
    kinds = {name.partition("_")[0] for name in skopf.load("new").feature_names_in_[3:]}
    assert kinds == {"status", "rating"}


@pytest.mark.parametrize("method", ["anchored", "margins"])
def test_the_method_names_the_architecture(method, run):
    run(f"fit three.m --method {method} --forecasts f.csv --steps 2 -o new")
    assert skopf.load("new").architecture_ == method


def test_info(run):
    assert "3 (2 with load)" in run("info three.m")
    assert "20.00 to 35.00 $/MWh" in run("info free.m --costs 20,35")
    assert "default prices  none" in run("info free.m --costs 0")


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("", 2, "required: COMMAND"),
        ("fit three.m", 2, "-o/--output"),
        ("fit three.m -o x --steps 0", 2, "a whole number of 1 or more"),
        ("fit three.m -o x --penalty-price nan", 2, "a number of 0 or more"),
        ("fit three.m -o x --shortfall-price 9", 2, "needs --problem dispatch"),
        ("fit three.m -o x --actuals a.csv", 2, "--actuals needs --forecasts"),
        ("fit three.m -o x --method saa --steps 5", 2, "no --steps"),
        ("fit three.m -o x --method quantile --steps 5", 2, "no --steps"),
        ("fit three.m -o x --dispatch low", 2, "--dispatch needs --method quantile"),
        ("fit three.m -o x --quantile 0.9", 2, "--quantile needs --method quantile"),
        ("fit three.m -o x --method quantile --quantile 95", 2, "between 0 and 1"),
        ("fit three.m -o x --method quantile --forecasts f.csv --seed 1", 2, "--seed changes"),
        ("fit three.m -o x --problem dispatch --down-quantile 0.9", 2, "needs --problem reserves"),
        ("fit three.m -o x --problem dispatch --down-reserve-price 1", 2, "needs --problem"),
        ("fit three.m -o x --emergency-rating B", 2, "--emergency-rating needs --security"),
        ("fit three.m -o x --security all --emergency-rating D", 2, "A, B, C or a factor"),
        ("fit three.m -o x --security all,1-2", 2, "not both"),
        ("fit three.m -o x --security 2-1", 1, "--security: there is no branch '2-1'. Did you"),
        ("fit spur.m -o x --security 1-2", 1, "a probability with --branch-outages"),
        ("fit three.m -o x --generator-outages G9=0.1", 1, "--generator-outages: there is no"),
        ("fit three.m -o x --branch-outages 9-9=0.1", 1, "--branch-outages: there is no"),
        ("fit three.m -o x --branch-outages 0.5", 1, "--branch-outages: the probabilities"),
        ("fit three.m -o x --branch-outages 2", 2, "a probability from 0 to 1"),
        ("fit three.m -o x --branch-outages 0.1 --branch-outages 1-2=0.1", 2, "not both"),
        ("fit three.m -o x --generator-outages G1=0.1,G1=0.2", 2, "a name of its own"),
        ("fit three.m -o x --cvar-level 0.9 --cvar-weight 0", 2, "--cvar-level needs"),
        ("fit three.m -o x --method paper --cvar-weight 1", 2, "--cvar-weight does not go with"),
        ("fit three.m -o x --method affine --draw-conditions", 2, "does not go with"),
        ("fit three.m -o x --method saa --draw-conditions", 2, "changes nothing"),
        ("fit three.m -o x --method anchored --forecasts offers.csv", 1, "--method margins"),
        ("fit three.m -o x.nc", 1, "not written as .nc"),
        ("compare three.m --price-spread 0.1", 2, "--price-spread needs --draw-conditions"),
        ("compare three.m --draw-conditions --price-spread 0 --off-probability 0", 2, "nothing"),
        ("compare three.m --actuals a.csv", 2, "--actuals needs --forecasts"),
        ("compare three.m --forecasts f.csv", 1, "--n-test 20 leaves none"),
        ("predict m.skopf offers.csv", 1, "Fit with --method margins, on such --forecasts"),
        ("predict m.skopf f.csv --margins x.csv", 1, "--margins needs a model of --method"),
        ("predict c.skopf f.csv --margins x.csv --tolerance 0.1", 2, "does not go with"),
        ("predict c.skopf f.csv --margins x.csv -o ./x.csv", 1, "a file of their own"),
        ("predict c.skopf f.csv --margins f.csv", 1, "would overwrite the input"),
        ("info three.m --costs G1=2,G1=3", 2, "a name of its own"),
        ("info case118_iee", 1, "Did you mean"),
        ("info free.m", 1, "--costs 30 for all"),
        ("fit free.m --costs 0 -o x", 1, "--penalty-price has no default"),
        ("fit none.m -o missing/x.skopf", 1, "missing/x.skopf: Its folder does not exist"),
        ("fit none.m -o .", 1, "It is a folder"),
        ("fit none.m -o x.pkl", 1, "not written as .pkl"),
        ("fit three.m -o ./three.m", 1, "would overwrite the input"),
        ("predict m.skopf f.csv -o ./f.csv", 1, "would overwrite the input"),
        ("predict none.skopf f.csv -o d.xlsx", 1, ".csv or .parquet"),
        ("predict none.skopf f.csv --plot d.jpg", 1, "written as .png"),
        ("predict m.skopf none.csv", 1, "none.csv: No such file"),
        ("predict f.csv m.skopf", 1, "f.csv is not a skopf model file"),
        ("predict m.skopf unclear.csv", 1, "--dayfirst for day/month/year or --no-dayfirst"),
        ("score m.skopf f.csv --actuals late.csv", 1, "timestamps differ"),
        ("score m.skopf f.csv --actuals zoned.csv", 1, "timestamps differ"),
        ("score m.skopf f.csv --actuals undated.csv", 1, "undated.csv has none"),
        ("score m.skopf f.csv --actuals short.csv", 1, "short.csv has 1"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(line, status, cause, run):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in run(line, status)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_reading_options(run):
    assert "2030-02-01" in run("predict m.skopf unclear.csv --dayfirst")
    assert "2030-01-02" in run("predict m.skopf unclear.csv --no-dayfirst")


def test_a_warning_is_one_line(run):
    assert run("predict m.skopf far.csv", n_messages=1).startswith("skopf: warning: 1 of 1")


def test_progress_goes_to_a_terminal(run, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["fit", "three.m", "--steps", "5", "-o", "new.skopf"]) == 0
    assert "Training" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("failure", "status", "cause"),
    [(KeyboardInterrupt(), 130, "Interrupted"), (OSError(errno.ENOSPC, "Full"), 1, "d.csv: Full")],
)
def test_a_failed_write_leaves_the_earlier_file(failure, status, cause, run, monkeypatch):
    def fail(*arguments):
        raise failure

    Path("d.csv").write_text("earlier")
    before = set(Path().iterdir())
    monkeypatch.setattr(os, "fsync", fail)
    assert cause in run("predict m.skopf f.csv -o d.csv", status)
    assert Path("d.csv").read_text() == "earlier"
    assert set(Path().iterdir()) == before


def test_names_stay_text_and_numbers_stay_numbers(run):
    grid = dataclasses.replace(
        skopf.load_grid("three.m"), generator_names=("=1+1", "Süd;@SUM(A1)"), pmin=-20
    )
    model = skopf.FixedMarginDispatch(skopf.RiskLimitingDispatch(grid)).fit(forecasts())
    skopf.save(model, "named.skopf")
    Path("named.csv").write_text("=time(),2,3\n2030-01-13 01:00,20,20\n")
    run("predict named.skopf named.csv -o d.csv")
    assert Path("d.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    header, row = csv.reader(Path("d.csv").read_text("utf-8-sig").splitlines())
    assert header == ["'=time()", "dispatch_=1+1", "dispatch_Süd;'@SUM(A1)"]
    assert row[1:] == ["60.0", "-20.0"]
    assert outputs.as_text("\t=a\x1b[0m\r=b") == "' =a [0m =b"
    assert [outputs.as_text(text) for text in ("+a", " -a", "a-b")] == ["'+a", "' -a", "a-b"]


def test_help_info_and_predict_import_little(inputs):
    script = """if True:
        import sys
        from skopf.cli import main
        assert main(["--help"]) == main(["fit", "--help"]) == main(["--version"]) == 0
        assert not {"numpy", "pandas", "sklearn", "torch"} & set(sys.modules)
        assert main(["info", "three.m"]) == 0
        import skopf
        for name, table in (("m.skopf", "f.csv"), ("c.skopf", "offers.csv")):
            assert main(["predict", name, table]) == 0
            model = skopf.load(name)
            model.predict(skopf.read_forecasts(table, model.problem.grid))
        assert "torch" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", script], cwd=inputs, check=True, capture_output=True)


@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX pipe")
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "skopf", "--version"]
    buffered = {**os.environ, "PYTHONUNBUFFERED": ""}
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=buffered)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


def test_schedule(run):
    line = "schedule c.skopf offers.csv --ramp G1=9 --initial G1=60"
    line += " --storage bus=2,power=5,energy=8,efficiency=0.8 --storage bus=3,power=1,energy=1"
    table = pd.read_csv(io.StringIO(run(line)), index_col=0)
    model = skopf.load("c.skopf")
    X = skopf.read_forecasts("offers.csv", model.problem.grid)
    stores = (
        skopf.Storage(2, power=5, energy=8, efficiency=0.8),
        skopf.Storage(3, power=1, energy=1),
    )
    day = skopf.schedule(model, X, {"G1": 9}, stores, {"G1": 60})
    np.testing.assert_allclose(table, day.to_frame(), rtol=0, atol=1e-6)
    assert list(table.columns[[0, -1]]) == ["dispatch_G1", "state_of_charge_S2"]
    printed = run(f"{line} -o d.csv --plot d.png")
    assert printed == f"{day.cost:.2f} $: the expected cost of 4 periods of 60 minutes\n"
    assert Path("d.png").read_bytes().startswith(b"\x89PNG") and Path("d.csv").exists()

    assert "Fit with --method margins, saa or quantile" in run("schedule m.skopf f.csv", 1)
    assert "--ramp: there is no generator" in run("schedule c.skopf offers.csv --ramp G9=1", 1)
    assert "needs bus=, power= and energy=" in run("schedule c.skopf f.csv --storage 2,5,8", 2)
    Path("gap.csv").write_text(OFFERS.replace("03:00", "05:00"))
    assert "The forecasts must be consecutive" in run("schedule c.skopf gap.csv", 1)


def test_sampling(run):
    run("fit three.m --method saa --sampling plain -o s.skopf")
    assert skopf.load("s.skopf").sampling == "plain"
    assert "--sampling needs --method saa" in run("fit three.m --sampling plain -o s.skopf", 2)


def test_fit_prints_the_gap(run):
    printed = run("fit three.m --steps 5 --tol 0.9 -o g.skopf")
    model = skopf.load("g.skopf")
    assert model.tol == 0.9
    assert printed == f"Gap: {model.gap_:.3%} ± {model.gap_error_:.3%} above the optimum\n"
    assert "not within --tol 1e-09" in run("fit three.m --steps 5 --tol 1e-9 -o g.skopf", 0, 1)
    assert "--tol does not go with" in run("fit three.m --method saa --tol 0.1 -o g.skopf", 2)
