"""Zones, totals, the long layout, further columns and conditions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skopf import read_forecasts
from skopf.exceptions import DataWarning

ONE, TWO = "2031-05-14 01:00", "2031-05-14 02:00"
BY_BUS, BY_ZONE, IN_TOTAL = [[0, 61, 31, 51]], [[0, 80, 40, 55]], [[0, 120, 60, 100]]
LONG = [f"{ONE},12,61", f"{ONE},13,31", f"{ONE},14,51"]
LATER = [f"{TWO},12,62", f"{TWO},13,32", f"{TWO},14,52"]
ZONES = {"North": [12, 13], "South": 14}


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["time,1,2", f"{ONE},120,55"], BY_ZONE),
        (["time,Zone 2 (MW),area_1,Total", f"{ONE},55,120,175"], BY_ZONE),
        (["time,Total", f"{ONE},280"], IN_TOTAL),
        (["Title", "", "Time;System load [MW];Note", f"{ONE};280,0;cold"], IN_TOTAL),
        (["time,bus,MW", *LONG], BY_BUS),
        (["Load forecast", "time,bus,MW", ",,MW", *LONG[::-1]], BY_BUS),
        (["Load (MW);Zone;Time", f"55,0;2;{ONE}", f"120;1;{ONE}", f"175;Total;{ONE}"], BY_ZONE),
        (["time,variable,value", f"{ONE},1,120", f"{ONE},2,55"], BY_ZONE),
        (["time,zone,bus,MW", f"{ONE},1,12,61", f"{ONE},1,13,31", f"{ONE},2,14,51"], BY_BUS),
        (["time,bus,load id,MW",
          *(f"{ONE},{x}" for x in ("12,1,40", "12,2,21", "13,1,31", "14,1,51"))], BY_BUS),
        (["time,bus,load,MW",
          *(f"{ONE},{x}" for x in ("12,a,40", "12,b,21", "13,c,31", "14,d,51"))], BY_BUS),
        (["Date,Time,Bus 12 #1 MW,Bus 12 #2 MW,Bus 13 #1 MW,Bus 14 #1 MW",
          "5/14/2031,1:00:00 AM,40,21,31,51"], BY_BUS),
        (["DeliveryDate,HourEnding,12,13,14,SystemTotal,DSTFlag", "05/14/2031,1:00,61,31,51,143,N"],
         BY_BUS),
        (["Date,HourEnding,12,13,14", "2031-05-14,1,61,31,51"], BY_BUS),
        (["time,12,13,14,Sum,Remark,Quality flag,Spare", f"{ONE},61,31,51,144,storm,1,"], BY_BUS),
        (["time;a;b;c;d;e;12;13;14", f"{ONE};x;x;x;x;x;61;31;51,0"], BY_BUS),
    ],
)  # fmt: skip
def test_read_without_options(read_lines, lines, expected):
    X = read_lines(*lines)
    assert_allclose(X, expected)
    assert (X.columns.tolist(), X.index.tolist()) == ([11, 12, 13, 14], [pd.Timestamp(ONE)])


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["bus,MW", "13,31", "12,61", "14,51"], BY_BUS),
        (["hour,load", "1,280"], IN_TOTAL),
        (["scenario,zone,load", "10,1,60", "9,2,55", "9,1,120", "10,2,5"],
         [*BY_ZONE, [0, 40, 20, 5]]),
    ],
)  # fmt: skip
def test_without_dates(read_lines, lines, expected):
    X = read_lines(*lines)
    assert_allclose(X, expected)
    assert isinstance(X.index, pd.RangeIndex)


@pytest.mark.parametrize("zones", [ZONES, {"North": "zone 1", "South": ["Bus 14"]}])
@pytest.mark.parametrize(
    "lines",
    [
        ["time,SOUTH,North load (MW)", f"{ONE},55,120"],
        ["time,Name,Load", f"{ONE},south,55", f"{ONE},North,120"],
        ["time,where,Load", f"{ONE},south,55", f"{ONE},North,120"],
        ["time,12,13,14", f"{ONE},80,40,55"],
    ],
)
def test_own_zones(read_lines, lines, zones):
    assert_allclose(read_lines(*lines, zones=zones), BY_ZONE)


def test_zones_that_share_a_bus_add_up(read_lines):
    zones = {"A": [12, 13], "B": 14, "C": 14, "D": 11}
    assert_allclose(read_lines("A,B,C,D", "120,50,5,7", zones=zones), [[7, 80, 40, 55]])


def test_labels_that_are_both_zones_and_buses(read_lines):
    lines, grid = ["time,1,2", f"{ONE},120,55"], {"bus_ids": [1, 2, 3, 4]}
    with pytest.raises(ValueError, match=r"may be zones or buses.*zones='case'"):
        read_lines(*lines, grid=grid)
    assert_allclose(read_lines(*lines, grid=grid, zones="case"), BY_ZONE)
    assert_allclose(read_lines("zone,MW", "1,120", "2,55", grid=grid), BY_ZONE)

    grid = {"bus_ids": [3, 2, 4, 1], "load": [0, 90, 0, 50]}
    with pytest.warns(DataWarning, match=r"read as buses.*zones='case'"):
        assert_allclose(read_lines(*lines, grid=grid), [[0, 55, 0, 120]])
    assert_allclose(read_lines(*lines, grid=grid, bus_labels="id"), [[0, 55, 0, 120]])
    assert_allclose(read_lines(*lines, grid=grid, zones="case"), [[0, 120, 0, 55]])


def test_a_zone_without_load_in_the_case(read_lines):
    grid = {"zones": ("1", "1", "2", "2"), "load": [60, 60, 0, 0]}
    assert_allclose(read_lines("1,2", "100,0", grid=grid), [[50, 50, 0, 0]])
    with pytest.raises(ValueError, match=r"column 2.*how to split this load"):
        read_lines("1,2", "100,5", grid=grid)


@pytest.mark.parametrize("seed", range(5))
def test_the_long_layout_in_any_order(read_lines, seed):
    X = read_lines("time,bus,MW", *np.random.default_rng(seed).permutation(LONG + LATER))
    assert_allclose(X, [*BY_BUS, [0, 62, 32, 52]])
    assert X.index.tolist() == [pd.Timestamp(ONE), pd.Timestamp(TWO)]


@pytest.mark.parametrize("write", ["to_parquet", "to_excel"])
def test_the_long_layout_in_other_formats(tmp_path, grid, write):
    frame = pd.DataFrame({"time": pd.Timestamp(ONE), "bus": [14, 12, 13], "MW": [51, 61, 31]})
    getattr(frame, write)(tmp_path / "loads.xlsx")
    assert_allclose(read_forecasts(tmp_path / "loads.xlsx", grid), BY_BUS)


def test_names_in_a_legacy_code_page(read_lines):
    grid = {"bus_names": ("a", "Тверь", "Омск", "load")}
    lines = ["bus,load", "Тверь,61", "Омск,31", "load,51"]
    assert_allclose(read_lines(*lines, grid=grid, encoding="cp1251"), BY_BUS)


def test_the_size_limit_counts_times_and_not_rows(read_lines, monkeypatch):
    monkeypatch.setattr("skopf._limits.MAX_VALUES", 8)
    assert read_lines("time,bus,MW", *LONG, *LATER).shape == (2, 4)
    monkeypatch.setattr("skopf._limits.MAX_VALUES", 7)
    with pytest.raises(ValueError, match="2 forecasts on 4 buses"):
        read_lines("time,bus,MW", *LONG, *LATER)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["time,bus,MW", *LONG, *LATER[:2]], f"no row for bus 14 at {TWO}"),
        (["time,bus,MW", *LONG, LONG[1]], f"row 5.*bus 13 is given twice for {ONE}.*row 3"),
        (["time,bus,MW", *LONG, f"{ONE},Bus 13,5"], "row 5.*repeats bus 13"),
        (["time,bus,MW", *LONG, f"{ONE},15,5"], r"row 5.*'15' is neither.*ignore=\['15'\]"),
        (["time,bus,MW", *LONG[:2]], "nothing is given for bus 14"),
        (["time,bus,MW", *LONG[:2], f"{ONE},14,"], "row 4, column 3.*empty"),
        (["time,bus,MW", *LONG[:2], f"{ONE},,51"], "row 4, column 2.*empty"),
        (["time,bus,kW", *LONG], "no column is headed as a load in MW"),
        (["time,zone,MW", *LONG], "'12' is neither"),
        (["time,zone,MW", f"{ONE},North,140"], "'North' is neither.*zones="),
        (["time,bus,MW,temperature", *(f"{x},20" for x in LONG)], r"ignore=\['temperature'\]"),
        (["time,bus,value,unit", *(f"{x},kW" for x in LONG)], "row 2, column 4.*MW, not kW"),
        (["id,time,bus,MW", *(f"{i},{x}" for i, x in enumerate([*LONG, LONG[0]]))], "twice"),
        (["time,id,MW", *LONG], "has several rows, which differ in 'id'"),
        (["issued,time,Total", *(f"2031-05-1{d},{ONE},140" for d in "23")], "where={'issued'"),
        (["issued,time,bus,MW", *(f"2031-05-1{d},{LONG[0]}" for d in "23")], "where={'issued'"),
        (["12,13,14,Zone 1", "61,31,51,92"], "mixes buses and zones.*ignore="),
        (["time,1", f"{ONE},120"], "no column for zone 2"),
        (["time,North,South", f"{ONE},120,55"], "names no bus or zone.*zones={'North'"),
        (["time,North,South,Total", f"{ONE},120,55,175"], "'North' is neither.*zones={'North'"),
        (["time,temperature", f"{ONE},140"], "names no bus or zone"),
        (["time,North load", f"{ONE},140"], "names no bus or zone"),
        (["time,Load (GW)", f"{ONE},140"], "names no bus or zone"),
        (["time,12,13,14,Wind", f"{ONE},61,31,51,9"], r"column 5: 'Wind'.*ignore=\['Wind'\]"),
        (["time,12,13,14,Wind", f"{ONE},61,31,51,n/a", f"{TWO},61,31,51,9"], "ignore="),
        (["time,12,13,14,Total", f"{ONE},61,31,51,150"], "row 2: 150, not 143.*ignore="),
        (["Bus 12 #1 MW,Bus 12 #1 MW,13,14", "40,21,31,51"], "column 2.*repeats bus 12"),
        (["Bus 12 #1 MW,12,13,14", "40,61,31,51"], "column 2.*repeats bus 12"),
        (["name,12,13,14", "a,61,31,51", "Mean,61,31,51"], "row 3.*sum up those above"),
        (["when,12,13,14", "Mai 14 2031 um 01:00,61,31,51"], "row 2.*not a date"),
        (["time,kind,1,2", f"{ONE},forecast,120,55", f"{ONE},actual,121,56"], "where={'kind'"),
    ],
)
def test_errors(read_lines, lines, message):
    with pytest.raises(ValueError, match=message):
        read_lines(*lines)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zones": {"North": [12], "South": [14]}}, "puts bus 13 in no zone"),
        ({"zones": {"North": [1], "South": [14]}}, "gives 1 for 'North', but that is no bus"),
        ({"zones": {"North": [], "South": [14]}}, "no bus for 'North'"),
        ({"zones": ZONES | {"East": 14}}, "no column for zone East"),
        ({"zones": ["North"]}, "zones must be"),
        ({"zones": ZONES, "time": "Date"}, "no column 'Date', which was given as time="),
        ({"zones": ZONES, "time": "North"}, "at least one of these columns holds loads"),
        ({"zones": ZONES, "where": {"time": TWO}}, "no row has the values"),
        ({"where": "time"}, "where must map"),
        ({"timezone": "Mars/Olympus"}, "timezone must be"),
        ({"period": "7min"}, "period must be"),
        ({"period": 30}, "period must be"),
    ],
)
def test_faulty_options(read_lines, options, message):
    with pytest.raises(ValueError, match=message):
        read_lines("time,North,South", f"{ONE},120,55", **options)


def test_ignore_and_where(read_lines):
    lines = ["time,12,13,14,Wind [MW],Wind speed", f"{ONE},61,31,51,9,4"]
    for ignore in ("wind*", ["Wind [MW]", "Wind speed", "absent"]):
        assert_allclose(read_lines(*lines, ignore=ignore), BY_BUS)
    assert_allclose(read_lines("time,bus,MW", *LONG, f"{ONE},15,", ignore=15), BY_BUS)
    lines = ["time,bus,MW,model", *(f"{x},A" for x in LONG), *(f"{x}0,B" for x in LONG)]
    with pytest.raises(ValueError, match=r"twice.*where={'model': 'B'}"):
        read_lines(*lines)
    assert_allclose(read_lines(*lines, where={"Model": "a"}), BY_BUS)


@pytest.mark.parametrize(
    ("header", "loads", "expected"),
    [("12;13;14", "61;31;51", BY_BUS), ("1;2", "120;55", BY_ZONE), ("Load", "280", IN_TOTAL)],
)
def test_conditions_follow_the_buses(read_lines, header, loads, expected):
    X = read_lines(
        f"time;Status_G2;{header};pmax_G1;price_G1;rating_1-2;pmin_G1;status_G1",
        f"{ONE};off;{loads};143;20,5;inf;0;1",
        f"{TWO};TRUE;{loads};143;-3;80;10;0",
    )
    assert_allclose(X.iloc[:, :4], expected * 2)
    assert X.iloc[:, 4:].to_dict("list") == {
        "status_G2": [0, 1], "pmax_G1": [143, 143], "price_G1": [20.5, -3],
        "rating_1-2": [np.inf, 80], "pmin_G1": [0, 10], "status_G1": [1, 0],
    }  # fmt: skip
    assert set(X.dtypes) == {np.dtype(float)}


@pytest.mark.parametrize(
    ("heading", "cell", "label", "value"),
    [
        *((heading, "off", "status_G1", 0) for heading in (
            "G1 Status", "G1.status", "Status G1", "Status (G1)", "G1Status", "status_G1 (0/1)")),
        ("G2 Pmax [MW]", "80", "pmax_G2", 80),
        ("pmin_G1_MW", "8", "pmin_G1", 8),
        ("1-2 rating (MVA)", "80", "rating_1-2", 80),
        ("G1_price (EUR/MWh)", "21,50 €", "price_G1", 21.5),
        *(("price_G1", cell, "price_G1", -5.25) for cell in ("-$5.25", "$ -5.25", "($5.25)")),
    ],
)  # fmt: skip
def test_other_spellings_of_conditions(read_lines, heading, cell, label, value):
    X = read_lines(f"time;Total;{heading}", f"{ONE};140;{cell}")
    assert X.iloc[0, 4:].to_dict() == {label: value}


@pytest.mark.parametrize(
    ("heading", "cell", "message", "bad_advice"),
    [
        ("G1 online", "yes", "about a generator", "zones="),
        ("G1 state", "tripped", "about a generator", "zones="),
        ("commit_G1", "0", "about a generator", "zones="),
        ("G7_status", "off", "about a generator", "zones="),
        ("G1 offer", "$21", "about a generator", "zones="),
        ("price_G1 (ct/kWh)", "2", "per MWh, not", "ignore="),
        ("pmax_G1 (%)", "50", "in MW", "ignore="),
        ("unit", "kW", "not kW", "ignore="),
        ("Solar (MW)", "20", "pmax_G1", "zones="),
        ("Actual load", "150", r"To read 'Actual load', pass ignore=\['Total'\]", "zones="),
    ],
)
def test_advice_leads_to_no_wrong_number(read_lines, heading, cell, message, bad_advice):
    with pytest.raises(ValueError, match=message) as error:
        read_lines(f"time,Total,{heading}", f"{ONE},140,{cell}")
    assert bad_advice not in str(error.value)


def test_conditions_in_the_long_layout(read_lines):
    def read(*statuses):
        rows = zip(LATER + LONG, statuses, strict=True)
        return read_lines("time,bus,MW,status_G1", *(",".join(row) for row in rows))

    assert read("off", "0", "off", "", "on", "")["status_G1"].tolist() == [1, 0]
    with pytest.raises(ValueError, match=r"row 4, column 4.*1 contradicts 0 in row 2"):
        read("0", "0", "1", "1", "1", "1")
    with pytest.raises(ValueError, match=r"row 2, column 4.*0 or 1, not 2"):
        read("2", "2", "2", "1", "1", "1")


@pytest.mark.parametrize(
    ("label", "cell", "message"),
    [
        ("status_G7", "1", "row 1, column 4.*G7.*ignore="),
        ("status_G1", "2", r"row 3, column 4 \(headed 'status_G1'\).*0 or 1"),
        ("status_G1", "maybe", "row 3, column 4.*not a number"),
        ("pmax_G1", "", "row 3, column 4.*empty"),
        ("pmin_G1", "400", "row 3, column 4.*pmin > pmax"),
    ],
)
def test_faulty_conditions(read_lines, label, cell, message):
    with pytest.raises(ValueError, match=message):
        read_lines(f"12,13,14,{label}", "61,31,51,1", f"61,31,51,{cell}")


def test_a_place_named_like_a_condition_stays_a_place(read_lines):
    grid = {"bus_names": ("a", "status_G1", "c", "d")}
    assert_allclose(read_lines("status_G1,13,14", "61,31,51", grid=grid), BY_BUS)
    zones = {"price_G1": [12, 13], "South": 14}
    assert_allclose(read_lines("price_G1,South", "120,55", zones=zones), BY_ZONE)
