"""Renewables, links and whole systems on the command line."""

import io
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skopf

TIMES = pd.date_range("2030-01-11", periods=72, freq="h", name="time")
QUANTILE = "--method quantile --quantile 0.9"


def table(text):
    return pd.read_csv(io.StringIO(text), index_col=0, parse_dates=True)


def test_a_system_and_a_date_give_a_schedule_from_the_history_before(run, system):
    line = f"schedule rts --date 2030-01-12 {QUANTILE} --system-outages --penalty-price 500"
    printed = run(f"{line} --ramp 60 -o day.csv --plot day.png").splitlines()
    problem = skopf.ReserveScheduling(system.grid, penalty_price=500, outages=system.outages)
    model = skopf.QuantileMarginDispatch(problem, quantile=0.9)
    model.fit(system.forecasts[:24], system.outcomes[:24])
    X = system.forecasts[24:48]
    day = skopf.schedule(model, X, 60, system.options["storage"], links=system.options["links"])
    written = table(Path("day.csv").read_text())
    assert written.index.tolist() == TIMES[24:48].tolist()
    assert_allclose(written.iloc[:, :-2], day.to_frame(), atol=1e-6)
    assert_allclose(written["used_W1"] + written["curtailed_W1"], X["available_W1"], atol=1e-5)
    assert float(printed[0].split()[0]) == pytest.approx(day.cost, abs=0.01)
    curtailed = -day.score(X, metric="curtailment")
    assert float(printed[1].split()[0]) == pytest.approx(curtailed, rel=0.1)
    assert Path("day.png").read_bytes().startswith(b"\x89PNG")


def test_options_replace_those_of_the_system(run, system):
    line = "schedule rts --date 2030-01-12T22:00..2030-01-13T01:00 --storage none"
    written = table(run(f"{line} --link from=1,to=3,power=4,name=new"))
    assert written.index.tolist() == TIMES[46:50].tolist()
    assert written.columns[6:].tolist() == ["flow_new", "loss_new", "used_W1", "curtailed_W1"]
    first = run(f"schedule rts --date 2030-01-11T00:00 {QUANTILE} --ramp G1=1", 0, "no history")
    assert table(first)["dispatch_G1"].item() <= 1 + 1e-6  # From the system's initial dispatch.


def test_a_system_stands_in_for_a_case_and_for_tables(run, system):
    run(f"fit net.nc --date ..2030-01-12 {QUANTILE} -o m.skopf")
    model, X, y = skopf.load("m.skopf"), system.forecasts[48:], system.outcomes[48:]
    assert len(model.uncertainty_.errors_) == 48
    left_out = "leaves out the system's 1 store and 1 DC link"
    decided = run("predict m.skopf rts --date 2030-01-13 --plot p.png", 0, left_out)
    assert_allclose(table(decided), model.predict(X), atol=1e-6)
    cost = run("score m.skopf rts --date 2030-01-13..", 0, left_out).split()[0]
    assert float(cost) == pytest.approx(-model.score(X, y), abs=0.01)
    assert "flow_cable" in run("schedule m.skopf --date 2030-01-13 rts")
    facts = " ".join(run("info rts").split())
    assert "Coal 150.0 MW, Gas 80.0 MW renewables 1, of 150.0 MW periods 72, from 2030" in facts


def test_a_pypsa_file_is_a_plain_case_unless_asked(run, system, monkeypatch):
    plain = skopf.load_grid("three.m")
    monkeypatch.setattr(skopf, "load_grid", lambda case, costs: plain)
    assert "renewables" not in run("info net.nc")
    assert "renewables" in run("info net.nc --system")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("schedule rts", 2, "needs --date, such as 2030-01-13"),
        ("schedule three.m", 2, "needs FORECASTS"),
        ("schedule rts --date 13/01/2030", 2, "needs a date such as"),
        ("schedule rts --date 2030-02-30", 2, "needs a date such as"),
        ("schedule rts --date 2030-01-13..2030-01-14", 1, "no period in 2030-01-14"),
        ("schedule rts --date 2030-01-13..2030-01-12", 1, "2030-01-13 is after 2030-01-12"),
        ("schedule rts --date 2030-01-13 --ignore x", 2, "--ignore needs --forecasts"),
        ("schedule rts --date 2030-01-13 --steps 5", 2, "takes no --steps"),
        ("schedule rts --link none --link from=1,to=2,power=3", 2, "'none' or fields"),
        ("schedule rts --link from=1,power=3", 2, "needs from=, to= and power="),
        ("schedule m.skopf rts --reserve-price 2", 2, "--reserve-price does not go with a MODEL"),
        ("fit rts --costs 30 -o m.skopf", 2, "--costs does not go with a system"),
        ("fit rts --forecasts f.csv --date 2030 -o m.skopf", 2, "not go with --forecasts"),
        ("fit rts --method affine -o m.skopf", 1, "renewables. Use --method network"),
        ("fit three.m --renewable bus=3,capacity=9 --method paper -o m.skopf", 2, "--renewable"),
        ("info three.m --renewable bus=7,capacity=9", 1, "--renewable: three has no bus '7'"),
    ],
)
def test_refusals(run, system, line, status, message):
    assert message in run(line, status)


def test_renewables_links_and_stores_on_a_plain_case(run):
    for name, text in {
        "load.csv": "time,2,3|2030-01-13 00:00,30,30|2030-01-13 01:00,50,40",
        "wind.csv": "time,coast|2030-01-13 00:00,80|2030-01-13 01:00,10",
        "gust.csv": "time,coast|2030-01-13 00:00,90|2030-01-13 01:00,10",
    }.items():
        Path(name).write_text(text.replace("|", "\n"))
    run(f"fit three.m --renewable bus=3,capacity=100,name=coast {QUANTILE} -o m.skopf")
    score = "score m.skopf load.csv wind.csv --actuals load.csv gust.csv --metric"
    # The net loads are -30 and 80 MW. Whatever the units cannot take back to those is curtailed.
    rows = table(run("predict m.skopf load.csv wind.csv"))
    least = rows.filter(like="dispatch_").sum(axis=1) - rows.filter(like="down_").sum(axis=1)
    value, _, meaning = run(f"{score} curtailment").partition(" ")
    assert float(value) == pytest.approx((least - [-30, 80]).clip(0).mean(), abs=1e-4)
    assert meaning.startswith("MW: the mean curtailment")
    assert len(run(f"{score} all").splitlines()) == 4
    assert "renewable coast" in run("predict m.skopf load.csv", 1)

    line = "schedule m.skopf --ramp-down G1=5 load.csv wind.csv --initial G1=20"
    line += " --storage bus=3,power=9,energy=20,efficiency=0.9/0.8,final=12,cost=1,name=cell"
    written = table(run(f"{line} --link from=3,to=2,power=7,reverse-power=0,efficiency=0.9,cost=1"))
    model = skopf.load("m.skopf")
    day = skopf.schedule(
        model,
        skopf.read_forecasts(["load.csv", "wind.csv"], model.problem.grid),
        storage=skopf.Storage(3, power=9, energy=20, efficiency=(0.9, 0.8), final=12, cost=1),
        links=skopf.Link(3, 2, power=7, reverse_power=0, efficiency=0.9, cost=1),
        ramp_down={"G1": 5},
        initial={"G1": 20},
    )
    assert_allclose(written.iloc[:, :-2], day.to_frame(), atol=1e-6)
    assert written["dispatch_G1"].iloc[0] >= 15 - 1e-6
    assert written["state_of_charge_cell"].iloc[-1] == pytest.approx(12)

    run(f"fit three.m {QUANTILE} -o p.skopf")
    assert "needs renewables" in run("score p.skopf load.csv --metric curtailment", 1)
    Path("wind.csv").write_text("available_W1,2,3\n1,30,30")
    assert "'skopf fit --renewable'" in run("predict p.skopf wind.csv", 1)
