"""The periods' length and side, energy, and what they do to a day's cost."""

import re
from dataclasses import replace

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skopf
from skopf.exceptions import DataWarning
from skopf.inputs.periods import period_hours
from tests.readers.tables.conftest import GRID

DAY = "2031-05-14"
ALL, ZONES = [12, 13, 14], {"North": [12, 13], "South": 14}


@pytest.fixture(scope="module")
def model():
    grid = replace(GRID, costs=[20, 50])
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=1000, surplus_price=1000)
    return skopf.FixedMarginDispatch(problem).fit([grid.load])


# In five minutes, G1 rises by 5 MW: the first period costs (105 * 20 + 35 * 50) / 12.
@pytest.mark.parametrize(
    ("lines", "options", "cost"),
    [
        (["Time,Day ahead forecast", "10:00,140", "10:05,140", "10:10,140"], {}, 925),
        (["Time,Total", "11:55 PM,140", "12:00 AM,140", "12:05 AM,140"], {}, 925),
        (["Time,Total", "1000,140", "1005,140", "1010,140"], {}, 925),
        (["Hour,Minute,Total", "9,55,140", "10,0,140", "10,5,140"], {}, 925),
        *(([f"{x},Total", "0,140", "5,140", "10,140"], {}, 925) for x in ("Minute", "Time (min)")),
        (["Time,zone,MW", *(f"10:{m:02},{z}" for z in ("1,90", "2,50") for m in (5, 0, 10))], {},
         925),
        *(([f"{heading},Total", "1,140", "2,140", "3,140"], {"period": "5min"}, 925)
          for heading in ("Period", "Time", "Step")),
        (["Total,Load", *["140,140"] * 3], {"period": "5min"}, 925),
        (["Interval Start,Interval End,Load", f"{DAY} 10:00,{DAY} 10:05,140"], {}, 320.83),
        (["Interval End,Interval Start,Load", f"{DAY} 10:05,{DAY} 10:00,140"], {}, 320.83),
        (["Date,From,To,Load", f"{DAY},23:55,00:00,140"], {}, 320.83),
        (["From,To,Load", "10:00,10:04,140"], {}, 320.83),
        (["MTU,Load", "14.05.2031 10:00 - 14.05.2031 10:05,140"], {}, 320.83),
        (["Date,Period,Load", f"{DAY},7,140"], {"period": "5min"}, 320.83),
        (["time,Load", f"{DAY} 10:00,140"], {"period": "5min"}, 320.83),
        (["start,end,zone,MW", *(f"{DAY} 10:00,{DAY} 10:05,{z}" for z in ("1,90", "2,50"))], {},
         320.83),
        (["Heure,Total", "10h00,140", "10h05,140", "10h10,140"], {}, 925),
        (["Hour,Total", "10,140", "10.0833,140", "10.1667,140"], {}, 925),
        (["Interval,Total", "0,140", "5,140", "10,140"], {"period": "5min"}, 925),
        ([",Total", *(f"{DAY} 10:{m:02},140" for m in (0, 5, 10))], {}, 925),
        (["Start,Finish,Load", f"{DAY} 10:00,{DAY} 10:05,140"], {}, 320.83),
        (["Début,Fin,Load", f"{DAY} 10:00,{DAY} 10:05,140"], {}, 320.83),
        *(([f"Start,{heading},Load", f"{DAY} 00:00,{length},140"], {}, 320.83)
          for heading, length in (("ResolutionCode", "PT5M"), ("Duration", "00:05"),
                                  ("Duration (min)", 5), ("Interval length", "300 s"))),
        (["Time,Total", "10:00,140", "11:00,140"], {}, 5600),
        (["time,Total,G1 status", f"{DAY} 10:00,140,In service", f"{DAY} 11:00,140,Stopped"], {},
         9800),
        (["time,Total,G1_status", f"{DAY} 10:00,140,on", f"{DAY} 11:00,140,off"], {}, 9800),
        (["time,Total,price_G1 ($/MWh),pmax_G1 (MW)", f"{DAY} 10:00,140,21,250"], {}, 2940),
        (["time,Total,price_G1", f"{DAY} 10:00,140,$21.00"], {}, 2940),
    ],
)  # fmt: skip
def test_the_cost_of_a_day(read_lines, model, lines, options, cost):
    X = read_lines(*lines, **options)
    day = skopf.schedule(model, X, ramp={"G1": 60}, initial={"G1": 100})
    assert -day.score(X.iloc[:, :4]) == pytest.approx(cost, abs=0.005)


def test_one_row_of_a_table_keeps_its_length(read_lines):
    X = read_lines("time,Total", f"{DAY} 10:00,140", f"{DAY} 10:15,140")
    assert period_hours(X.iloc[1:].index) == 0.25


def test_a_count_without_dates(read_lines):
    rows = [f"{n + 1},140" for n in range(48)]
    assert period_hours(read_lines("Settlement Period,Total", *rows).index) == 0.5
    assert isinstance(read_lines("Hour,Total", *rows).index, pd.RangeIndex)
    with pytest.warns(DataWarning, match="runs to 48.*period="):
        assert period_hours(read_lines("Period,Total", *rows).index) == 1


@pytest.mark.parametrize(
    "column", ["Time,0,5", "t,0,5", "Time (s),0,300", "Period,1000,1005", "Heure,10.00,10.05"]
)
def test_times_in_an_unknown_unit_warn_and_the_advice_mends_them(read_lines, column):
    heading, *times = column.split(",")
    lines = [f"{heading},Total", *(f"{time},140" for time in times)]
    with pytest.warns(DataWarning, match="taken as hours.*period="):
        read_lines(*lines)
    assert period_hours(read_lines(*lines, period="5min").index) == pytest.approx(5 / 60)


@pytest.mark.parametrize(
    "forecast",
    [
        ["DeliveryDate,HourEnding,Total", "05/14/2031,01:00,100", "05/14/2031,02:00,140"],
        ["Date,HE,Total", f"{DAY},1,100", f"{DAY},2,140"],
        ["Date,Hour,Total", f"{DAY},HE1,100", f"{DAY},HE2,140"],
        ["Times are hour ending", "time,Total", f"{DAY} 01:00,100", f"{DAY} 02:00,140"],
        ["INTERVALENDTIME,Total", f"{DAY} 01:00,100", f"{DAY} 02:00,140"],
        ["Date,Period,Total", f"{DAY},1,100", f"{DAY},2,140"],
    ],
)
@pytest.mark.parametrize(
    "actuals",
    [
        ["Interval Start,Interval End,Load",
         *(f"{DAY} 0{h}:00,{DAY} 0{h + 1}:00,{100 + 40 * h}" for h in range(3))],
        ["Date,Hour Beginning,Load", *(f"{DAY},{h},{100 + 40 * h}" for h in range(3))],
        ["Date,Hour,Load", *(f"{DAY},{h + 1},{100 + 40 * (h % 2)}" for h in range(24))],
        ["Date,Hour Ending,Interval,Load",
         *(f"{DAY},{n // 4 + 1},{n % 4 + 1},{85 + 10 * n}" for n in range(12))],
    ],
)  # fmt: skip
def test_actuals_are_matched_by_period(read_lines, model, forecast, actuals):
    assert model.score(read_lines(*forecast), read_lines(*actuals)) == pytest.approx(-2400)


def test_drawn_conditions_keep_the_side(read_lines, model):
    X = read_lines("Date,HE,Total", f"{DAY},1,100", f"{DAY},2,140")
    y = read_lines("Start,Total", *(f"{DAY} 0{h}:00,{100 + 40 * h}" for h in range(3)))
    X = skopf.make_conditions(
        GRID, X, price_spread=0, off_probability=0, rating_spread=0.1, random_state=0
    )
    assert model.score(X, y) == pytest.approx(-2400)


def test_a_parquet_copy_keeps_the_side(read_lines, model, tmp_path):
    X = read_lines("Date,HE,Total", f"{DAY},1,100", f"{DAY},2,140")
    y = read_lines("Start,Total", *(f"{DAY} 0{h}:00,{100 + 40 * h}" for h in range(3)))
    X.rename(columns=str).to_parquet(path := tmp_path / "copy.parquet")
    assert model.score(skopf.read_forecasts(path, GRID), y) == pytest.approx(-2400)


def test_hours_that_may_be_either_side_warn(read_lines, model):
    X = read_lines("Date,Hour,Total", f"{DAY},1,140", f"{DAY},2,140")
    y = read_lines("Start,Total", *(f"{DAY} 0{hour}:00,140" for hour in range(3)))
    with pytest.warns(DataWarning, match="either its start or its end"):
        assert model.score(X, y) == pytest.approx(-2800)


@pytest.mark.parametrize(
    "heading", ["GMTIntervalEnd", "gmtintervalend", "IntervalEndUTC", "UTCTime", "DATETIMEUTC",
                "INTERVALGMTEND", "Time (Z)"],
)  # fmt: skip
def test_utc_run_together_with_other_words(read_lines, heading):
    rows = [f"11/02/2031 0{h}:00:00,11/02/2031 0{5 + i}:00:00,140" for i, h in enumerate("0112")]
    options = {"timezone": "America/Chicago", "dayfirst": False}
    X = read_lines(f"Interval,{heading},MTLF", *rows, **options)
    assert X.index.tolist() == list(pd.date_range("2031-11-02 05:00Z", periods=4, freq="h"))


def test_an_offset_in_the_heading_that_the_zone_does_not_keep(read_lines):
    read_lines("Time (UTC+1),Load", "2031-01-14 10:00,140", timezone="Europe/Berlin")
    lines = ["Time (UTC+1),Load", f"{DAY} 10:00,140"]
    with pytest.warns(DataWarning, match="timezone='Etc/GMT-1'"):
        read_lines(*lines, timezone="Europe/Berlin")
    assert read_lines(*lines, timezone="Etc/GMT-1").index[0] == pd.Timestamp(f"{DAY} 09:00Z")


@pytest.mark.parametrize(
    ("heading", "wrong", "right", "utc"),
    [
        ("Time (CET)", "America/Chicago", "Etc/GMT-1", "09:00"),
        ("Time (CET)", "Europe/Berlin", "Etc/GMT-1", "09:00"),
        ("Time (CET/CEST)", "Europe/London", "Europe/Berlin", "08:00"),
        ("Time (GMT/BST)", "UTC", "Europe/London", "09:00"),
        ("datetime_beginning_ept", "America/Chicago", "America/New_York", "14:00"),
        ("Time (PT)", "America/Denver", "America/Los_Angeles", "17:00"),
        ("Time (CST)", "America/Chicago", "Etc/GMT+6", "16:00"),
        ("Time (CST)", "Asia/Tokyo", "Etc/GMT-8", "02:00"),
        ("Date/Time (Asia/Tokyo)", "Europe/Paris", "Asia/Tokyo", "01:00"),
        ("Time (UTC-05:00)", "America/New_York", "Etc/GMT+5", "15:00"),
    ],
)
def test_a_heading_that_names_another_zone(read_lines, heading, wrong, right, utc):
    lines = [f"{heading},Load", f"{DAY} 10:00,140"]
    with pytest.warns(DataWarning, match=re.escape(f"timezone='{right}'")):
        assert read_lines(*lines, timezone=wrong).index[0] == pd.Timestamp(f"{DAY} 10:00", tz=wrong)
    assert read_lines(*lines, timezone=right).index[0] == pd.Timestamp(f"{DAY} {utc}Z")


@pytest.mark.parametrize(
    ("header", "row", "right"),
    [
        ("Date,Hour Ending (EPT)", f"{DAY},10", "America/Toronto"),
        ("Time,Time Zone", f"{DAY} 10:00,EPT", "America/New_York"),
        ("Time (UTC+05:30)", f"{DAY} 10:00", "Asia/Kolkata"),
        # Athens has in winter the offset that CEST has in summer.
        ("Time (CET/CEST)", "2031-01-14 10:00", "Europe/Paris"),
    ],
)
def test_any_zone_with_the_same_clock_fits(read_lines, header, row, right):
    lines = [f"{header},Load", f"{row},140"]
    with pytest.warns(DataWarning, match="names a time zone"):
        read_lines(*lines, timezone="Europe/Athens")
    assert read_lines(*lines, timezone=right).index[0].hour == 10


@pytest.mark.parametrize("heading", ["Date et heure", "DATE ET HEURE", "Zeit Ist", "Date/Time"])
def test_ordinary_words_name_no_zone(read_lines, heading):
    X = read_lines(f"{heading},Load", f"{DAY} 10:00,140", timezone="Europe/Paris")
    assert X.index[0] == pd.Timestamp(f"{DAY} 08:00Z")


def test_an_offset_that_looks_like_the_end_of_an_hour(read_lines):
    X = read_lines("time,Load", f"{DAY} 04:00-05:00,140", f"{DAY} 04:30-05:00,140")
    assert X.index[0] == pd.Timestamp(f"{DAY} 09:00Z")


QUARTERS = ["14.05.2031 00:00;14.05.2031 00:15;35,00", "14.05.2031 00:15;14.05.2031 00:30;37,50"]
HALVES = [f"{DAY} 00:00,70", f"{DAY} 00:30,75"]


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["Datum von;Datum bis;Netzlast [MWh]", *QUARTERS], {"zones": {"Netzlast [MWh]": ALL}}),
        (["Datum von;Datum bis;Netzlast [MWh]", *QUARTERS], {"zones": {"Netzlast": ALL}}),
        *(([f"time,{heading}", *HALVES], {}) for heading in ("load_mwh", "LoadMWh", "Load (MW h)")),
        *(([f"time,Load ({unit})", *HALVES], {}) for unit in ("MWhr", "MW.h", "MW*h", "MW hours")),
        (["time,Load", ",MWhr", *HALVES], {}),
        (["time,Load,Unit", *(f"{row},MW-hr" for row in HALVES)], {}),
        (["time,Load (MWh),Resolution", f"{DAY} 00:00,35,PT15M", f"{DAY} 01:00,37.5,PT15M"], {}),
        *(([f"time,{heading}", f"{DAY} 00:00,140", f"{DAY} 00:30,150"], {"zones": {heading: ALL}})
          for heading in ("Load (MWh per hour)", "MW hour ahead", "load_mw_h24")),
        (["time,All in megawatt hours", *HALVES], {"zones": {"All in megawatt hours": ALL}}),
        (["C,Report", "Title,,", ",,", "H,time,Load", f"D,{DAY} 00:00,140", f"D,{DAY} 01:00,150",
          "T,2 lines"], {}),
        (["time,Load", ",MWh", *HALVES], {}),
        (["time,Load,Model", ",MWh,", *(f"{row},A" for row in HALVES)], {"where": {"Model": "A"}}),
        (["time,Load,Unit", *(f"{row},MWh" for row in HALVES)], {}),
        (["time,Load (MWh/h)", f"{DAY} 00:00,140", f"{DAY} 00:30,150"], {}),
        (["Period,Energy (MWh)", "1,70", "2,75"], {"period": "30min"}),
        (["time,zone,MWh", f"{DAY} 00:00,1,45", f"{DAY} 00:00,2,25", f"{DAY} 00:30,1,50",
          f"{DAY} 00:30,2,25"], {}),
        (["time,Bus 12 (MWh),Bus 13 (MWh),Bus 14 (MWh)", f"{DAY} 00:00,60,30,50",
          f"{DAY} 01:00,65,35,50"], {}),
        (["Market Day,HourEnding,North MTLF (MWh),South MTLF (MWh)", "05/14/2031,1,90,50",
          "05/14/2031,2,96,54"], {"zones": ZONES}),
        (['"C","A made-up load report"', '"H","Date","Hour Ending","Total Load"',
          '"H","Date","HE","MWh"', '"D","05/14/2031","01",140', '"D","05/14/2031","02",150',
          '"T","2 lines"'], {}),
        (["H;time;Load", f"D;{DAY} 00:00;140", f"D;{DAY} 01:00;150"], {}),
        (["Date;Heure;Consommation (MW)", f"{DAY};00:00;140", f"{DAY};00:15;", f"{DAY};00:30;150",
          f"{DAY};00:45;"], {"zones": {"Consommation": ALL}}),
    ],
)  # fmt: skip
def test_totals_in_mw(read_lines, lines, options):
    assert_allclose(read_lines(*lines, **options).sum(axis=1), [140, 150])


def test_zones_named_like_tags_stay_zones(read_lines):
    lines = ["zone,time,MW", *(f"{zone},{DAY},40" for zone in "CHD")]
    assert_allclose(read_lines(*lines, zones={"C": 12, "H": 13, "D": 14}), [[0, 40, 40, 40]])


def test_energy_as_clocks_change(read_lines):
    spans = [("01:30", "01:45"), ("01:45", "03:00"), ("03:00", "03:15")]
    rows = [f"2031-03-30 {start},2031-03-30 {end},35" for start, end in spans]
    assert_allclose(read_lines("from,to,Load (MWh)", *rows).sum(axis=1), 140)


@pytest.mark.parametrize("head", [["Values in MWh", "time,Total"], ["time,Total energy"]])
def test_a_hint_of_energy_warns(read_lines, head):
    with pytest.warns(DataWarning, match="mentions energy"):
        read_lines(*head, *HALVES)


def test_a_name_that_looks_like_a_unit(read_lines):
    X = read_lines("Nord KW,13,14", "60,30,50", grid={"bus_names": ("a", "Nord KW", "c", "d")})
    assert_allclose(X, [[0, 60, 30, 50]])


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["time,Load (MWh)", HALVES[0]], {}, "MWh.*period="),
        (["time,Load (MWh)", *HALVES], {"period": "15min"}, "MWh.*one length"),
        (["time,Load (MWh)", *HALVES, f"{DAY} 00:45,35"], {}, "MWh.*one length"),
        (["date,Load (MWh)", f"{DAY},3360", "2031-05-15,3360"], {}, "MWh.*one length"),
        (["time,Last (kWh)", *HALVES], {"zones": {"Last (kWh)": ALL}}, "not kWh"),
        (["time,LastkW", *HALVES], {"zones": {"LastkW": ALL}}, "not kW"),
        (["from,to,Load (MWh)", f"{DAY},2031-05-21,23520"], {}, "MWh.*one length"),
        (
            ["from,to,Load (MWh)", *(f"{DAY} {h}:00,{DAY} {2 * h - 9}:00,140" for h in (10, 11))],
            {},
            "MWh.*one length",
        ),
        (["time,Load", f"{DAY} 10:00-11:00,140", f"{DAY} 11:00-12:00,140"], {}, "an interval"),
        (["time,Load", f"{DAY} 10:00-10:05,140"], {}, "an interval"),
        (["time,Load,Resolution", *(f"{DAY},140,PT{n}M" for n in (15, 60))], {}, "'Resolution'"),
        *(
            ([f"time,Load,{heading}", f"{DAY},140,{value}"], {}, "about a generator")
            for heading, value in (
                ("G1", "Out of service"),
                ("G1Online", "TRUE"),
                ("Status", "N"),
                ("Unit 1", "off"),
            )
        ),
        (["time,Load", ",GW", *HALVES], {}, "not GW"),
        (["time,Load", HALVES[0], f"{DAY} 00:15,", HALVES[1]], {}, "row 3.*empty"),
        (["time,Load", *HALVES, f"{DAY} 00:15,", f"{DAY} 01:00,"], {}, "row 5.*empty"),
    ],
)
def test_what_cannot_be_told(read_lines, lines, options, message):
    with pytest.raises(ValueError, match=message):
        read_lines(*lines, **options)
