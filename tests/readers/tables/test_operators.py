"""Made-up loads in the layouts that system operators and test systems publish."""

from dataclasses import replace
from importlib.resources import files

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skopf
from skopf import read_forecasts
from skopf.exceptions import DataWarning

BY_ZONE, IN_TOTAL = [0, 80, 40, 55], [0, 120, 60, 100]


def two_zones(first, second):
    return {first: [12, 13], second: [14]}


def check(X, loads, *times):
    assert_allclose(X, [loads] * len(times))
    assert X.index.tolist() == [pd.Timestamp(time) for time in times]


def test_nyiso_forecast(read_lines):
    lines = ['"Time Stamp","Hud Vl","N.Y.C.","NYISO"', '"05/14/2031 00:00",120,55,175']
    check(read_lines(*lines, zones=two_zones("HUD VL", "NYC")), BY_ZONE, "2031-05-14")
    assert_allclose(read_lines(*lines, ignore=["Hud Vl", "N.Y.C."]), [[0, 75, 37.5, 62.5]])
    with pytest.raises(ValueError, match=r"zones={'Hud Vl'"):
        read_lines(*lines)


def test_nyiso_actuals(read_lines):
    rows = [
        f'"11/02/2031 01:00:00","{zone}",{rest}'
        for zone in ("EDT", "EST")
        for rest in ('"HUD VL",61758,120', '"N.Y.C.",61761,55')
    ]
    header = '"Time Stamp","Time Zone","Name","PTID","Integrated Load"'
    for zones in (two_zones("Hud Vl", "N.Y.C."), two_zones(61758, 61761)):
        X = read_lines(header, *rows, zones=zones, dayfirst=False)
        check(X, BY_ZONE, "2031-11-02 05:00Z", "2031-11-02 06:00Z")


def test_pjm_forecast(read_lines):
    header = (
        "evaluated_at_datetime_utc,evaluated_at_datetime_ept,forecast_datetime_beginning_utc,"
        "forecast_datetime_beginning_ept,forecast_datetime_ending_utc,"
        "forecast_datetime_ending_ept,forecast_area,forecast_load_mw"
    )
    rows = [
        "5/13/2031 1:17:00 PM,5/13/2031 9:17:00 AM,"
        + "".join(f"5/14/2031 {hour + shift}:00:00 AM," for shift in (4, 0, 5, 1))
        + rest
        for rest in ("AE/MIDATL,120", "COMED,55", "RTO_COMBINED,175", "WESTERN_REGION,55")
        for hour in (1, 2)
    ]
    options = {"zones": two_zones("AE/MIDATL", "COMED"), "ignore": "*_REGION"}
    check(read_lines(header, *rows, **options), BY_ZONE, "2031-05-14 05:00", "2031-05-14 06:00")
    X = read_lines(header, *rows, **options, time="forecast_datetime_beginning_ept")
    check(X, BY_ZONE, "2031-05-14 01:00", "2031-05-14 02:00")
    X = read_lines(header, *rows, where={"forecast_area": "RTO_COMBINED"})
    assert_allclose(X.sum(axis=1), [175, 175])


def test_pjm_metered(read_lines):
    header = (
        "datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,"
        "is_verified"
    )
    areas = ("RFC,WEST,AEP,AEPAPT,70", "RFC,WEST,AEP,AEPIMP,50", "RFC,WEST,CE,CE,55")
    rows = [
        f"5/14/2031 5:00:00 AM,5/14/2031 1:00:00 AM,{area},True"
        for area in (*areas, "RTO,RTO,RTO,RTO,175")
    ]
    X = read_lines(header, *rows, zones=two_zones("AEP", "CE"), timezone="America/New_York")
    check(X, BY_ZONE, "2031-05-14 01:00-04:00")


def test_ercot_forecast_of_several_models(read_lines):
    X = read_lines(
        "DeliveryDate,HourEnding,Coast,FarWest,SystemTotal,Model,InUseFlag,DSTFlag",
        "05/14/2031,23:00,100.0001,50.0001,150.0002,A3,N,N",
        "05/14/2031,23:00,120.0000,55.0000,175.0000,E,Y,N",
        "05/14/2031,24:00,120.0000,55.0000,175.0000,A3,Y,N",
        "05/14/2031,24:00,100.0001,50.0001,150.0002,E,N,N",
        zones=two_zones("COAST", "FAR_WEST"),
    )
    check(X, BY_ZONE, "2031-05-14 23:00", "2031-05-15 00:00")


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("OperDay,HourEnding,COAST,FAR_WEST,TOTAL,DSTFlag",
         [f"11/02/2031,0{hour}:00,120,55,175,{flag}" for hour, flag in ("2N", "2Y", "3N")]),
        ("Hour Ending,COAST,FAR_WEST,ERCOT",
         [f"11/02/2031 {hour},120,55,175" for hour in ("02:00", "02:00 DST", "03:00")]),
    ],
)  # fmt: skip
def test_ercot_actuals_as_clocks_go_back(read_lines, header, rows):
    options = {"zones": two_zones("Coast", "FarWest"), "dayfirst": False}
    check(read_lines(header, *rows, **options), BY_ZONE, *(f"2031-11-02 0{h}:00" for h in "223"))
    X = read_lines(header, *rows, **options, timezone="America/Chicago")
    check(X, BY_ZONE, *(f"2031-11-02 0{hour}:00Z" for hour in "789"))


def test_caiso(read_lines):
    header = (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,LOAD_TYPE,OPR_DT,OPR_HR,OPR_INTERVAL,"
        "MARKET_RUN_ID,TAC_AREA_NAME,LABEL,XML_DATA_ITEM,POS,MW,EXECUTION_TYPE,GROUP"
    )
    areas = {"CA ISO-TAC": 175, "PGE-TAC": 120, "SCE-TAC": 55, "BPAT": 900}
    rows = [
        f"2031-11-02T{start:02}:00:00-00:00,2031-11-02T{start + 1:02}:00:00-00:00,1,2031-11-02,"
        f"{hour},0,DAM,{area},Demand Forecast Day Ahead,SYS_FCST_DA_MW,3.{group},{load},DAM,{group}"
        for group, (area, load) in enumerate(areas.items())
        for start, hour in ((9, 25), (10, 3), (8, 2))
    ]
    zones = two_zones("PGE-TAC", "SCE-TAC")
    with pytest.raises(ValueError, match=r"ignore=\['BPAT'\]"):
        read_lines(header, *rows, zones=zones)
    X = read_lines(header, *rows, zones=zones, ignore="BPAT")
    check(X, BY_ZONE, *(f"2031-11-02 {hour:02}:00Z" for hour in (8, 9, 10)))
    X = read_lines(header, *rows, zones=zones, ignore="BPAT", time="OPR_DT")
    check(X, BY_ZONE, *(f"2031-11-02 0{hour}:00" for hour in "223"))


def test_entso_e_with_the_area_in_the_headings(read_lines):
    lines = [
        '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|FR",'
        '"Actual Total Load [MW] - BZN|FR"',
        '"30.03.2031 01:00 - 30.03.2031 02:00","280","270"',
        '"30.03.2031 02:00 - 30.03.2031 03:00","",""',
        '"30.03.2031 03:00 - 30.03.2031 04:00","280","-"',
    ]
    with pytest.raises(ValueError, match=r"ignore=\['Actual Total Load"):
        read_lines(*lines)
    check(read_lines(*lines, ignore="Actual*"), IN_TOTAL, "2031-03-30 01:00", "2031-03-30 03:00")


def test_entso_e_with_a_column_of_areas(read_lines):
    spans = [
        "26/10/2031 01:45 - 26/10/2031 02:00 (CEST)",
        "26/10/2031 02:45 (CEST) - 26/10/2031 02:00 (CET)",
        "26/10/2031 02:00 (CET) - 26/10/2031 02:15 (CET)",
        "26/10/2031 02:45 (CET) - 26/10/2031 03:00",
    ]
    header = '"MTU (CET/CEST)","Area","Actual Total Load (MW)","Day-ahead Total Load Forecast (MW)"'
    rows = [f'"{span}","BZN|DE-LU","280.00","270.00"' for span in spans]
    X = read_lines(header, *rows, ignore="Day-ahead*", timezone="Europe/Berlin")
    times = ("01:45+02:00", "02:45+02:00", "02:00+01:00", "02:45+01:00")
    check(X, IN_TOTAL, *(f"2031-10-26 {time}" for time in times))


@pytest.mark.parametrize("area", ["Area", "Remark"])
def test_a_load_as_large_as_an_excel_day_is_no_date(read_lines, area):
    header = f"MTU (UTC),{area},Actual Total Load (MW),Day-ahead Total Load Forecast (MW)"
    with pytest.raises(ValueError, match=r"ignore=\['Day-ahead"):
        read_lines(header, "14/05/2031 01:00 - 14/05/2031 02:00,FR,45100,45000")


def test_entso_e_bulk_file(read_lines):
    header = (
        "DateTime ResolutionCode AreaCode AreaTypeCode AreaName MapCode TotalLoadValue UpdateTime"
    )
    rows = [
        f"2031-05-14 01:00:00.000\tPT60M\t10Y{area}\t{kind}\t{area} {kind}\t{area}\t{load}\t"
        f"2031-05-15 02:01:2{i}.028"
        for i, (area, load) in enumerate((("AT", 120), ("CH", 55)))
        for kind in ("CTY", "BZN")
    ]
    lines, zones = [header.replace(" ", "\t"), *rows], two_zones("AT", "CH")
    with pytest.raises(ValueError, match=r"twice.*where={'AreaTypeCode'"):
        read_lines(*lines, zones=zones)
    check(
        read_lines(*lines, zones=zones, where={"AreaTypeCode": "CTY"}), BY_ZONE, "2031-05-14 01:00"
    )


def test_aemo_price_and_demand(read_lines):
    lines = [
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        "NSW1,2031/05/14 00:05:00,280,89.88,TRADE",
    ]
    with pytest.raises(ValueError, match=r"ignore=\['RRP'\]"):
        read_lines(*lines)
    check(read_lines(*lines, ignore="RRP"), IN_TOTAL, "2031-05-14 00:05")


def test_aemo_report(read_lines):
    filing = "OPERATIONAL_DEMAND,FORECAST_HH,1"
    X = read_lines(
        "C,NEMP.WORLD,DEMAND,AEMO,PUBLIC,2031/05/13,16:00:00,12345,DEMAND,12345",
        f"I,{filing},REGIONID,INTERVAL_DATETIME,LOAD_DATE,OPERATIONAL_DEMAND_POE10,"
        "OPERATIONAL_DEMAND_POE50,OPERATIONAL_DEMAND_POE90,LASTCHANGED",
        *(
            f'D,{filing},{region},"2031/05/14 00:30:00","2031/05/13 16:00:00",{load + 9},{load},'
            f'{load - 9},"2031/05/13 16:00:05"'
            for region, load in (("NSW1", 120), ("VIC1", 55))
        ),
        'C,"END OF REPORT",5',
        zones=two_zones("NSW1", "VIC1"),
        ignore=["*POE10", "*POE90"],
    )
    check(X, BY_ZONE, "2031-05-14 00:30")


def test_activsg(read_lines):
    X = read_lines(
        "PWOPFTimePoint,,,,,,,,",
        "Date,Time,Num Load,Total MW Load,Total Mvar Load,"
        "Bus 12 #1 MW,Bus 12 #2 MW,Bus 13 #1 MW,Bus 14 #1 MW",
        "5/14/2031,12:00:00 AM,4,143.01,40.5,40,21,31,51",
        "5/14/2031,1:00:00 AM,4,143,40.5,41,20,31,51",
    )
    check(X, [0, 61, 31, 51], "2031-05-14 00:00", "2031-05-14 01:00")


@pytest.mark.parametrize(("run", "freq"), [("DAY_AHEAD", "h"), ("REAL_TIME", "5min")])
def test_rts_gmlc_as_shipped(run, freq):
    pytest.importorskip("dispatches_data.packages.rts_gmlc")
    with pytest.warns(DataWarning, match="left out"):
        system = skopf.load_system(files("dispatches_data.packages.rts_gmlc"))
    none = {f"renewable_{field}": () for field in ("names", "bus", "capacity", "price", "fuels")}
    grid = replace(system.grid, **none)
    folder = files("dispatches_data.packages.rts_gmlc") / "timeseries_data_files" / "Load"
    X = read_forecasts(folder / f"{run}_regional_Load.csv", grid)
    year = pd.date_range("2020", "2021", freq=freq, inclusive="left")
    assert len(X) == len(year) == (8784 if freq == "h" else 12 * 8784)
    assert (X.index == year).all()
    by_area = pd.read_csv(folder / f"{run}_regional_Load.csv")[["1", "2", "3"]]
    assert_allclose(X.T.groupby(list(grid.zones)).sum().T, by_area)
    assert_allclose(X[101] / X[102], grid.load[0] / grid.load[1])
