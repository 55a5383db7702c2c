"""The options for reading tables, and the matching of actuals."""

import shlex
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest

import skopf
from skopf.cli import main
from skopf.cli.arguments import parse
from skopf.cli.inputs import forecasts_and_actuals
from skopf.exceptions import DataWarning

CASE = "pglib_opf_case5_pjm"
FILES = {
    "periods.csv": "Year,Month,Day,Period,2,3,4\n2031,5,14,1,61,31,51\n2031,5,14,2,62,32,52\n",
    "reversed.csv": "Year,Month,Day,Period,2,3,4\n2031,5,14,2,64,34,54\n2031,5,14,1,63,33,53\n",
    "zonal.csv": "time,North,South\n2031-05-14 00:00,600,400\n",
    "one.csv": "time,1\n2031-05-14 00:00,1000\n",
    "both.csv": "time,Load forecast,Actual load,status_G1\n2031-05-14 00:00,1000,900,on\n",
    "dates.csv": "A,B,Hour,Total\n2031-05-13,2031-05-14,1,1000\n",
    "slots.csv": "Date,Interval,Total\n2031-05-14,3,1000\n",
    "wind.csv": "time,pmax_G1\n2031-05-14 00:00,30\n",
    "newest.csv": "Datetime;Total Load\n"
    + "".join(f"2031-05-14T10:{minute:02}:00+02:00;{500 + minute}\n" for minute in (30, 15, 0)),
    "models.csv": "time,model,Total\n2031-05-14,a,1000\n2031-05-14,b,900\n",
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def tables(arguments):
    return forecasts_and_actuals(parse(shlex.split(f"score m {arguments}")), skopf.load_grid(CASE))


def test_actuals_are_matched_by_time():
    X, y = tables("periods.csv --actuals reversed.csv")
    assert (X[2].tolist(), y[2].tolist()) == ([61, 62], [63, 64])


@pytest.mark.parametrize(
    "line",
    [
        "fit c -o m --forecasts one.csv wind.csv --actuals one.csv wind.csv",
        "fit --forecasts one.csv --forecasts wind.csv --actuals one.csv c -o m",
        "score m one.csv wind.csv --actuals one.csv --actuals wind.csv",
        "score --actuals one.csv m one.csv wind.csv",
    ],
)
def test_several_files(line):
    X, y = forecasts_and_actuals(parse([*line.split(), "--zones=case"]), skopf.load_grid(CASE))
    assert (X[4].item(), X["pmax_G1"].item(), y[4].item()) == (400, 30, 400)


def test_a_schedule_is_in_order_of_time(capsys):
    grid = skopf.load_grid(CASE)
    skopf.save(skopf.FixedMarginDispatch(skopf.RiskLimitingDispatch(grid)).fit([grid.load]), "m")
    assert main(["schedule", "m", "newest.csv"]) == 0
    table = pd.read_csv(StringIO(capsys.readouterr().out), index_col=0)
    assert [time[11:16] for time in table.index] == ["10:00", "10:15", "10:30"]
    assert table.sum(axis=1).tolist() == pytest.approx([500, 515, 530])


def test_advice_for_the_actuals_leaves_the_forecasts_alone(capsys):
    assert main(f"fit {CASE} -o m --forecasts periods.csv --actuals both.csv".split()) == 1
    assert "'Actual load', pass --actuals-ignore 'Load forecast'" in capsys.readouterr().err
    with pytest.warns(DataWarning, match="same rows and columns of both.csv"):
        tables("both.csv --actuals both.csv --ignore 'Actual*'")


def test_forecasts_and_actuals_from_one_file():
    X, y = tables("both.csv --actuals both.csv --ignore 'Actual*' --actuals-ignore '*forecast'")
    assert (X[4].item(), X["status_G1"].item()) == (400, 1)
    assert (y[4].item(), y.shape) == (360, (1, 5))


@pytest.mark.parametrize(
    ("name", "advice", "flags", "time"),
    [
        ("zonal.csv", "--zones 'North=1,2'", "--zones North=2,3 --zones South=4", "00:00"),
        ("zonal.csv", "--zones 'North=1,2'", "--zones 'North=2, 3;South=4'", "00:00"),
        ("one.csv", "--zones 'case'", "--zones case", "00:00"),
        ("both.csv", "--ignore 'Actual load'", "--ignore 'Actual load'", "00:00"),
        ("dates.csv", "--time 'B'", "--time B --timezone Asia/Tokyo", "01:00+09:00"),
        ("slots.csv", "--period '30min'", "--period 15min", "00:30"),
        ("models.csv", "--where 'model=b'", "--where model=a", "00:00"),
    ],
)
def test_an_error_names_the_flag_that_settles_it(capsys, name, advice, flags, time):
    assert main(["fit", CASE, "--forecasts", name, "-o", "m.skopf"]) == 1
    assert advice in capsys.readouterr().err
    X, _ = tables(f"{name} {flags}")
    assert X[[1, 2, 3, 4, 5]].to_numpy().tolist() == [[0, 300, 300, 400, 0]]
    assert X.index[0].isoformat(timespec="minutes") == f"2031-05-14T{time}"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict m f --zones North", "needs ZONE=BUSES"),
        ("predict m f --zones case --zones North=2", "needs ZONE=BUSES"),
        ("predict m f --where model", "needs HEADING=VALUE"),
        ("score m f --actuals-time B", "--actuals-time needs --actuals"),
        ("fit c -o m --ignore B", "--ignore needs --forecasts"),
    ],
)
def test_wrong_command_lines(capsys, line, message):
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err
