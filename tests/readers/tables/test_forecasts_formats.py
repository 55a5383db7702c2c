"""Excel and Parquet files, and the size limits."""

from datetime import date, datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest

from skopf import Grid, read_forecasts

GRID = Grid(
    bus_ids=[1, 2, 12], load=[20, 900, 0], fixed_load=0, generator_bus=[0], pmin=0, pmax=1, costs=1,
    from_bus=[0], to_bus=[1], reactance=1, shift=0, flow_min=-1, flow_max=1,
)  # fmt: skip
TABLE = [[2, 1], [900.5, 1.234]]
EXPECTED = [[1.234, 900.5, 0]]


def save_xlsx(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "Hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def save_xls(path, **sheets):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = int(name == "Hidden")
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                style = "yyyy-mm-dd hh:mm" if isinstance(cell, date | time) else "General"
                if cell == "#N/A":
                    sheet.row(i).set_cell_error(j, "#N/A!")
                else:
                    sheet.write(i, j, cell, xlwt.easyxf(num_format_str=style))
    book.save(path)
    return path


@pytest.fixture(params=[save_xlsx, save_xls])
def workbook(request, tmp_path):
    return lambda **sheets: request.param(tmp_path / "loads.bin", **sheets)


def test_title_margin_dates_and_numbers_as_text(workbook):
    rows = [
        ["Forecast", date(2024, 1, 1)],
        [],
        [None, "Time", 2, "Bus 1"],
        [None, date(2024, 1, 2), 900.5, 1.234],
        [],
        [None, datetime(2024, 1, 2, 1), "901,5", 20],
    ]
    result = read_forecasts(workbook(Loads=rows), GRID)
    assert result.to_numpy().tolist() == [*EXPECTED, [20, 901.5, 0]]
    assert result.index.tolist() == [datetime(2024, 1, 2, 0), datetime(2024, 1, 2, 1)]


def test_drift_in_filled_times_is_rounded(tmp_path):
    rows = [["Time", 1, 2], [datetime(2024, 1, 2, 0, 59, 59, 995_000), 20, 900]]
    index = read_forecasts(save_xlsx(tmp_path / "f.xlsx", Loads=rows), GRID).index
    assert index.tolist() == [datetime(2024, 1, 2, 1)]


def test_date_and_time_cells(workbook):
    rows = [["Date", "Time", 1, 2], *([date(2024, 1, 2), time(h), 20, 900] for h in (0, 7))]
    assert read_forecasts(workbook(Loads=rows), GRID).index.hour.tolist() == [0, 7]


def test_choice_of_sheet(workbook):
    path = workbook(Notes=[["Made by", "planning"]], Hidden=[[1, 2], [5, 800]], Loads=TABLE)
    assert read_forecasts(path, GRID).to_numpy().tolist() == EXPECTED
    path = workbook(Winter=[[1, 2], [5, 800]], Summer=TABLE)
    with pytest.raises(ValueError, match=r"'Winter', 'Summer'.*sheet='Winter'"):
        read_forecasts(path, GRID)
    assert read_forecasts(path, GRID, sheet="Summer").to_numpy().tolist() == EXPECTED
    with pytest.raises(ValueError, match="no sheet 'Autumn'"):
        read_forecasts(path, GRID, sheet="Autumn")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([900, None], "column B.*empty"),
        ([900, True], "column B.*True is not a number"),
        ([900, date(2024, 5, 21)], "column B.*2024-05-21.* is not a number"),
        ([900, "1.234"], "column B.*decimal="),
        (["#N/A", "#N/A"], "column A.*#ERROR"),
    ],
)
def test_faulty_cells(workbook, row, message):
    with pytest.raises(ValueError, match=f"sheet 'Loads', row 4, {message}"):
        read_forecasts(workbook(Loads=[[], *TABLE, row]), GRID)


def test_uncalculated_formulas_are_not_an_empty_row(tmp_path):
    with pytest.raises(ValueError, match=r"row 3, column A.*uncalculated"):
        read_forecasts(save_xlsx(tmp_path / "f.xlsx", Loads=[*TABLE, ["=A2", "=B2"]]), GRID)


def test_dates_that_a_spreadsheet_converted_in_part(workbook):
    rows = [["Date", 1, 2], [date(2024, 12, 1), 20, 900], ["13/01/2024", 20, 900]]
    with pytest.raises(ValueError, match=r"row 3, column A.*swapped day and month"):
        read_forecasts(workbook(Loads=rows), GRID)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(4),
        pd.date_range("2024-10-27 01:00", periods=4, freq="h", tz="Europe/Berlin", name="time"),
        pd.date_range("2024-01-01", periods=4, freq="15min", name="start"),
    ],
)
def test_parquet_round_trip(tmp_path, index):
    frame = pd.DataFrame({12: [0, 1, 2, 3], 1: np.float32(1.5), 2: 900.123}, index=index)
    frame.to_parquet(tmp_path / "f.parquet")
    result = read_forecasts(tmp_path / "f.parquet", GRID)
    np.testing.assert_array_equal(result, frame[[1, 2, 12]])
    assert list(map(str, result.index)) == list(map(str, index))
    assert result.index.name == index.name


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1.0, None], "row 2, column 2.*empty"),
        (pd.array([1, None], dtype="Int64"), "row 2, column 2.*empty"),
        ([True, False], "row 1, column 2.*not a number"),
        ([[1], [2]], "column 2.*not single values"),
    ],
)
def test_faulty_parquet_cells(tmp_path, column, message):
    pd.DataFrame({"2": 900.0, "1": column}).to_parquet(tmp_path / "f.parquet")
    with pytest.raises(ValueError, match=message):
        read_forecasts(tmp_path / "f.parquet", GRID)


@pytest.fixture(params=["to_csv", "to_excel", "to_parquet"])
def any_file(request, tmp_path):
    path = tmp_path / "loads.xlsx"
    getattr(pd.DataFrame({"1": [20.5] * 2000, "2": 900.5}), request.param)(path, index=False)
    return path


def test_limit_on_values(any_file, monkeypatch):
    monkeypatch.setattr("skopf._limits.MAX_VALUES", 6000)
    assert read_forecasts(any_file, GRID).shape == (2000, 3)
    monkeypatch.setattr("skopf._limits.MAX_VALUES", 5999)
    with pytest.raises(ValueError, match="2,000 forecasts on 3 buses"):
        read_forecasts(any_file, GRID)


def test_limit_on_file_size(any_file, monkeypatch):
    monkeypatch.setattr("skopf._limits.MAX_FILE_BYTES", 100)
    with pytest.raises(ValueError, match="files of up to 100"):
        read_forecasts(any_file, GRID)


@pytest.mark.parametrize("any_file", ["to_excel", "to_parquet"], indirect=True)
def test_limit_on_unpacked_size(any_file, monkeypatch):
    monkeypatch.setattr("skopf.readers.tables.excel.MAX_FILE_BYTES", 50)
    monkeypatch.setattr("skopf.readers.tables.parquet._MAX_UNPACKED_BYTES", 50)
    with pytest.raises(ValueError, match="unpacks to"):
        read_forecasts(any_file, GRID)


@pytest.mark.parametrize("any_file", ["to_excel", "to_parquet"], indirect=True)
def test_truncated_file(any_file):
    any_file.write_bytes(any_file.read_bytes()[:-40])
    with pytest.raises(ValueError, match="damaged"):
        read_forecasts(any_file, GRID)


def test_a_stray_cell_far_away_is_refused_before_loading(tmp_path, monkeypatch):
    monkeypatch.setattr("skopf.readers.tables.excel.MAX_SHEET_CELLS", 10_000)
    book = openpyxl.load_workbook(save_xlsx(tmp_path / "f.xlsx", Loads=TABLE))
    book["Loads"]["ZZ500"] = "x"
    book.save(tmp_path / "f.xlsx")
    with pytest.raises(ValueError, match="spans 500 rows and 702 columns"):
        read_forecasts(tmp_path / "f.xlsx", GRID)
