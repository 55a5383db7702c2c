"""Text tables: layouts, numbers, timestamps and errors."""

import csv
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from skopf import Grid, read_forecasts
from skopf.exceptions import DataWarning

GRID = Grid(
    name="demo", bus_ids=[1, 2, 12, 30], bus_names=("Zürich", "Genève", "Nord Süd", "Spare"),
    load=[20, 900, 50, 0], fixed_load=0, generator_bus=[0], pmin=0, pmax=1, costs=1,
    from_bus=[0], to_bus=[1], reactance=1, shift=0, flow_min=-1, flow_max=1,
)  # fmt: skip
EXPECTED = [[21.5, 1094.25, -47, 0], [22, 994, 48.125, 0]]
BODY = "21.5,1094.25,-47\n22,994,48.125\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", grid=GRID, **options):
        path = tmp_path / "loads.csv"
        path.write_bytes(text.encode(encoding))
        return read_forecasts(path, grid, **options)

    return read


@pytest.fixture
def read_times(read):
    def read_times(header, rows, **options):
        text = f"{header};1;2;12\n" + "".join(f"{row};20;900;50\n" for row in rows)
        return read(text, **options).index

    return read_times


@pytest.mark.parametrize(
    "text",
    [
        "1,2,12\n" + BODY,
        "1.0, Bus 2 (MW), nord süd\n" + BODY,
        "12,1,30,2\r-47,21.5,0,1094.25\r48.125,22,0,994",
        "Forecast for bus 12\nBuses:,2\n\n1,2,12\n\n,,\n" + BODY + " \n\x1a",
        "1,2,12\n\uff12\uff11\uff0e\uff15,1094.25,47-\n22,994,48.125\n",
        "1,2,12\nMW,MW,[MW]\n" + BODY,
        "sep=;\r\n1;2;12;\r\n21,5;1.094,25;-47;\r\n22;994;48,125;\r\n",
        "1\t2\t12\n21,5\t1\u202f094,25\t\u221247\n22\t994\t48,125\n",
        "1|2|12\n21.5 MW|1'094.25|(47)\n2.2E+01|994|48.125\n",
        " 1     2        12\n 21.5  1094.25  -47\n 22    994      48.125\n",
        '1,2,12\n"21,5","1094,25",-47\n22,994,"48,125"\n',
        '1,2,12\n21.5,"1,094.25",-47\n22,994,48.125\n',
        ",1,2,12\n0,21.5,1094.25,-47\n1,22,994,48.125\n",
        ",Hour,1,2,12\n,1,21.5,1094.25,-47\n,2,22,994,48.125\n",
    ],
)
def test_layouts(read, text):
    expected = pd.DataFrame(EXPECTED, columns=[1, 2, 12, 30], dtype=float)
    pd.testing.assert_frame_equal(read(text), expected, check_index_type=True)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *[(e, "Łódź") for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")],
        *[("cp1252", "Zürich"), ("mac_roman", "Zürich"), ("cp850", "Zürich"), ("cp1250", "Łódź")],
        *[("cp1251", "Тверь"), ("cp932", "東京"), ("gbk", "北京")],
    ],
)
def test_encodings(read, encoding, name):
    grid = replace(GRID, bus_names=(name, "b", "c", "d"))
    assert read(f"{name},2,12\n{BODY}", encoding, grid).to_numpy().tolist() == EXPECTED


def test_string_ids_and_one_column(read):
    grid = replace(GRID, bus_ids=["a", "b", "c", "7"], load=[0, 0, 0, 10])
    assert read("7\n12,5\n", grid=grid).to_dict("records") == [{"a": 0, "b": 0, "c": 0, "7": 12.5}]


def test_loads_that_are_also_bus_ids_are_not_taken_for_the_header(read):
    grid = replace(GRID, load=[5, 5, 5, 0])
    assert read("1,2,12\n12,30,1\n", grid=grid).to_numpy().tolist() == [[12, 30, 1, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("1,2,12\n", "no forecasts"),
        ("\0\0\0\0", "not a CSV"),
        ("Title\n\n1,2,12\n5,,7\n", r"row 4, column 2 \(headed '2'\): the cell is empty"),
        ("1,2,12\n5,6,7\n5,6\n", "row 3, column 3.*empty"),
        ("1,2,12\n5,n/a,7\n", "row 2, column 2.*'n/a' is not a number"),
        ("1,2,12\n5,nan,7\n", "'nan' is not a number"),
        ("1,2,12\n5,1_0,7\n", "'1_0' is not a number"),
        ("1,2,12\n5,1e999,7\n", "not a finite number"),
        ("1,2,12\n5,5,900,7\n", "row 2, column 4.*without a heading.*quote them"),
        ("1,2,12,\n5,900,7,8\n", "column 4.*no heading"),
        ("1,2,12,13\n5,6,7,8\n", "row 1, column 4: '13' is neither"),
        ("1;2;12;Total\n5,5;6,5;7,5;8,5\n", "row 1, column 4: 'Total' is neither"),
        ("1,2,12,Bus 2\n5,6,7,8\n", "row 1, column 4: 'Bus 2' repeats bus 2, which '2'"),
        ("1,2,12\n5,6,7\n5,6,7\n5,6,8\n15,18,22\n", "row 5.*sum of those above"),
        ('1,2,12\n5,1.234,7\n5,"6,5",7\n', "row 3, column 2.*decimal point"),
        ("1,30\n5,6\n", "no column for bus 2, 12"),
        (BODY, "names no bus"),
        ("time,bus,load\n2024-01-01,1,2\n", "nothing is given for bus 2, 12"),
        ("1,2,12\n5,6,7\n1,2,12\n5,6,7\n", "row 3.*repeats the buses' ids"),
        ("Zürich,Genève,Nord Süd\n1,2,12\n5,6,7\n", "row 2.*repeats the buses' ids"),
        ("1;2;12\n5,5;6;7\n5;6.5;7\n", "row 3, column 2.*'6.5'.*'5,5' shows a decimal comma"),
        ("1;2;12\n5.5;900,125;7\n", "'900,125' may be 900.125 or 900125"),
        ('1,2,12\n5,"1,234",7\n', "'1,234' may be 1.234 or 1234"),
        ("date,1,2,12\n2024-01-01,5,6,7\nTotal,5,6,7\n", "row 3, column 1.*'Total' is not a date"),
        ("hour,1,2,12\n1,5,6,7\nTotal,5,6,7\n", "row 3, column 1.*'Total'"),
        ("date,1,2,12\n2024-01-01,5,6,7\n,5,6,7\n", "row 3, column 1.*empty"),
        ("date,1,2,12\n2024-02-30,5,6,7\n", "row 2, column 1.*not a date"),
        ("date,1,2,12\n2024-01-01 24:30,5,6,7\n", "row 2, column 1.*not a date"),
        ("date,1,2,12\n2024-01-01 01:00 CST,5,6,7\n", "row 2, column 1.*not a date"),
        ("t,1,2,12\n13/01/2024,5,6,7\n01/14/2024,5,6,7\n", "row 3, column 1"),
        ("t,1,2,12\n2024-01-01 00:00Z,5,6,7\n2024-01-02,5,6,7\n", "row 3.*UTC offset"),
    ],
)
def test_errors(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_decimal_mark(read):
    text = "1;2;12\n20;1.234;50\n"
    with pytest.raises(ValueError, match=r"row 2, column 2.*1\.234 or 1234.*decimal="):
        read(text)
    assert read(text, decimal=".")[2][0] == 1.234
    assert read(text, decimal=",")[2][0] == 1234
    assert read(text + "20;900.5;50\n")[2][0] == 1.234
    assert read(text + "20;1.900,5;50\n")[2][0] == 1234
    with pytest.raises(ValueError, match="decimal must be"):
        read(text, decimal="comma")


def test_ids_or_names(read):
    text = "1,2,Bus 12\n" + BODY
    grid = replace(GRID, bus_names=("2", "1", "Bus 12", "d"))
    with pytest.raises(ValueError, match=r"row 1, column 1.*bus_labels="):
        read(text, grid=grid)
    assert read(text, grid=grid, bus_labels="id")[1][0] == 21.5
    assert read(text, grid=grid, bus_labels="name")[2][0] == 21.5


@pytest.mark.parametrize(
    "spelling",
    ["2024-01-13 15:00", "2024-01-13T15:00:00.000", "2024/1/13 15:00:00", "13.01.2024 15:00",
     "13/01/2024 15:00", "1/13/2024 3:00 PM", "1/13/24 15:00", "13-Jan-24 15:00", "13JAN2024:15:00",
     "Saturday, January 13th, 2024 3 pm", "20240113T150000", "2024011315", "202401131500",
     "45304.625", "13.01.2024 15:00 - 13.01.2024 16:00", "2024年1月13日 15:00"],
)  # fmt: skip
def test_timestamp_spellings(read_times, spelling):
    assert read_times("Time", [spelling]).tolist() == [pd.Timestamp("2024-01-13 15:00")]


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Date;Time", ["13.01.2024;23:00", "14.01.2024;00:00"]),
        ("Tag;von", ["13.01.2024;23:00-24:00", "14.01.2024;00:00-01:00"]),
        ("Date;Hour Ending", ["2024-01-13;23", "2024-01-13;24"]),
        ("Year;Month;Day;Hour", ["2024;1;13;23", "2024;1;14;0"]),
        ("start;end", ["2024-01-13 23:00;2024-01-14 00:00", "2024-01-14 00:00;2024-01-14 01:00"]),
        ("issued;valid", ["2024-01-12;2024-01-13 23:00", "2024-01-12;2024-01-14 00:00"]),
        ("", ["2024-01-13 11:00 PM", "2024-01-14 12:00 AM"]),
    ],
)
def test_timestamps_in_parts(read_times, header, rows):
    expected = [pd.Timestamp("2024-01-13 23:00"), pd.Timestamp("2024-01-14 00:00")]
    assert read_times(header, rows).tolist() == expected


@pytest.mark.parametrize(
    ("spelling", "day_first", "month_first"),
    [("01/02/2024", "2024-02-01", "2024-01-02"), ("01-02-24", "2024-02-01", "2024-01-02")],
)
def test_day_or_month_first(read_times, spelling, day_first, month_first):
    with pytest.raises(ValueError, match=r"row 2, column 1.*dayfirst=True"):
        read_times("date", [spelling])
    assert read_times("date", [spelling], dayfirst=True)[0] == pd.Timestamp(day_first)
    assert read_times("date", [spelling], dayfirst=False)[0] == pd.Timestamp(month_first)
    assert read_times("date", [spelling, "13/02/2024"])[0] == pd.Timestamp(day_first)


def test_offsets_and_the_repeated_hour(read_times):
    assert str(read_times("time", ["2024-01-01T02:00+05:30"])[0]) == "2024-01-01 02:00:00+05:30"
    assert str(read_times("timestamp", ["1704067200"])[0]) == "2024-01-01 00:00:00+00:00"
    for summer, winter in (("+02:00", "+01:00"), (" CEST", " CET")):
        index = read_times("time", [f"2024-10-27 02:00{summer}", f"2024-10-27 02:00{winter}"])
        assert (str(index.tz), index.hour.tolist()) == ("UTC", [0, 1])
    assert read_times("time", ["2024-10-27 02:00"] * 2).hour.tolist() == [2, 2]


@pytest.mark.parametrize(("row", "unit"), [("0.2,9,0.5", "per-unit"), ("2e4,9e5,5e4", "kW")])
def test_other_units_warn(read, row, unit):
    with pytest.warns(DataWarning, match=unit):
        read(f"1,2,12\n{row}\n")


@pytest.mark.parametrize("seed", range(60))
def test_round_trip(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    n_rows, order = rng.integers(1, 40), rng.permutation(pick(3, 4))
    values = np.zeros((n_rows, 4))
    values[:, order] = rng.normal(800, 900, (n_rows, len(order))).round(pick(1, 2, 4, 12))
    times = pd.date_range("2024-01-13", periods=n_rows, freq="7h")
    spelling = pick(None, "%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M")
    marks = str.maketrans(pick({",": ""}, {}, {",": ".", ".": ","}, {",": " ", ".": ","}))
    labels = [
        pick(str(b), f"{b}.0", f"Bus {b}", n)
        for b, n in zip(GRID.bus_ids, GRID.bus_names, strict=True)
    ]
    rows = [[labels[i] for i in order]]
    rows += [[f"{value:,}".translate(marks) for value in row[order].tolist()] for row in values]
    if spelling:
        column = rng.integers(len(order) + 1)
        for row, cell in zip(rows, ["when", *times.strftime(spelling)], strict=True):
            row.insert(column, cell)
    rows.insert(rng.integers(len(rows)), [])
    path = tmp_path / "loads.txt"
    with path.open(
        "w", encoding=pick("utf-8", "utf-8-sig", "utf-16", "cp1252"), newline=""
    ) as file:
        quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
        writer = csv.writer(file, delimiter=pick(*",;\t|"), quoting=quoting)
        writer.writerows([*pick([], [["Loads; day ahead, 2024"]]), *rows])

    result = read_forecasts(path, GRID)
    np.testing.assert_array_equal(result, values)
    assert result.index.tolist() == list(times if spelling else range(n_rows))
