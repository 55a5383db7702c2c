"""Several files, joined by time."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skopf import read_forecasts

ONE, TWO, THREE = (f"2031-05-14 0{hour}:00" for hour in "123")
FILES = {
    "load": ["time,Total", f"{ONE},140", f"{TWO},280"],
    "first": ["time,Total", f"{ONE},140"],
    "second": ["time,Total", f"{TWO},280"],
    "north": ["time,Zone 1", f"{ONE},90", f"{TWO},180"],
    "south": ["time,bus,MW", f"{TWO},14,100", f"{ONE},14,50"],
    "wind": ["time;pmax_G2", f"{TWO};20,5", f"{ONE};10"],
    "late": ["time,pmax_G2", f"{TWO},20", f"{THREE},10"],
    "starts": ["Start,Total", f"{ONE},140", f"{TWO},280"],
    "ends": ["Date,HE,pmax_G2", "2031-05-14,2,10", "2031-05-14,3,20.5"],
    "zoned": ["time,pmax_G2", f"{ONE}Z,10", f"{TWO}Z,20"],
    "clocks": ["Time,pmax_G2", "01:00,10", "02:00,20"],
    "untimed": ["pmax_G1,pmax_G2", "10,10", "20,20"],
    "unknown": ["time,Wind (MW)", f"{ONE},10", f"{TWO},20"],
}


@pytest.fixture
def read(tmp_path, monkeypatch, grid):
    def read(names, files=FILES, **options):
        for name in names.split():
            (tmp_path / name).write_text("\n".join(files[name]))
        return read_forecasts(names.split(), grid, **options)

    monkeypatch.chdir(tmp_path)
    return read


@pytest.mark.parametrize(
    "names", ["load wind", "wind load", "second wind first", "north south wind", "starts ends"]
)
def test_columns_and_times_are_joined(read, names):
    X = read(names)
    assert_allclose(X, [[0, 60, 30, 50, 10], [0, 120, 60, 100, 20.5]])
    assert X.columns.tolist() == [11, 12, 13, 14, "pmax_G2"]
    assert X.index.tolist() == [pd.Timestamp(ONE), pd.Timestamp(TWO)]


def test_a_repeated_hour_keeps_its_passes(read):
    times = [f"2031-11-02 {clock}" for clock in ("00:30", *("01:00", "01:30") * 2, "02:00")]
    files = {
        "load": ["time,Total", *(f"{time},{140 + i}" for i, time in enumerate(times))],
        "wind": ["time,pmax_G2", *[f"{time},{i}" for i, time in enumerate(times)][::-1]],
    }
    X = read("wind load", files)
    assert X.index.tolist() == list(map(pd.Timestamp, times))
    assert_allclose(X.iloc[:, :4].sum(axis=1) - 140, range(6), atol=1e-9)
    assert_allclose(X["pmax_G2"], range(6))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("load late", f"do not line up: late has a row for {THREE}.* in load"),
        ("first wind", f"do not line up: wind has a row for {TWO}.* in first"),
        ("load wind late", "do not line up"),
        ("load second", f"load and second each give the load of bus 11 at {TWO}"),
        ("load south", "load and south each give the load of bus 14"),
        ("load wind wind", "wind and wind each give pmax_G2"),
        ("north wind", "None of north, wind gives the load of bus 14"),
        ("load zoned", "those of zoned have a time zone, but not those of load"),
        ("load clocks", "Of load and clocks, only one has dates"),
        ("load untimed", "untimed has no times"),
        ("load unknown", "^unknown: .*pmax_G1"),
        ("wind", "names no bus"),
        ("", "empty"),
    ],
)
def test_errors_name_the_files(read, names, message):
    with pytest.raises(ValueError, match=message):
        read(names)
