"""Tables of units, and the empty status cells of forecasts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import skopf
from skopf.readers.tables.units import read_units
from tests.failures import small_grid

GRID = replace(small_grid([(1, 2)], [90], [0, 60], (0, 0, 1)), generator_names=("G1", "7", "Щит"))
RULES = {
    "min_up": {"G1": 4.5, "Щит": 2},
    "startup_cost": {"G1": [(4, 500.5), (12, 1900)], "7": 1250},
    "initial": {"7": -np.inf, "Щит": -3},
    "must_run": ["G1"],
}
FRAME = pd.DataFrame(
    {
        "min_up": [4.5, None, 2],
        "startup_cost": ["4:500.5; 12:1900", "1250", None],
        "initial": [None, -np.inf, -3],
        "must_run": [True, False, None],
    },
    ["G1", "7", "Щит"],
)


def rules(path, **options):
    found = skopf.Commitment.from_frame(read_units(path, GRID, **options)).get_params()
    return {name: found[name] for name in RULES}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (FRAME.to_csv(), "utf-8"),
        (FRAME.rename_axis("unit").reset_index().to_csv(sep="\t"), "utf-16"),
        (
            "Fleet of 2030\n\nName;Min up time (h);Start-up cost [€];Initial;Must run (yes/no)\n"
            'G1;4,5;"4:500,5; 12:1.900,0";;yes\n7;-;1.250,00 €;-inf;no\nЩит;2;n/a;-3;\n;;;;\n',
            "cp1251",
        ),
    ],
)
def test_text_as_people_write_it(tmp_path, text, encoding):
    (tmp_path / "units.csv").write_text(text, encoding)
    assert rules(tmp_path / "units.csv") == RULES


def test_parquet_and_a_workbook_that_has_loads_too(tmp_path):
    FRAME.to_parquet(tmp_path / "units.parquet")
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        pd.DataFrame({1: [0], 2: [60]}).to_excel(book, sheet_name="loads", index=False)
        FRAME.assign(owner="us").to_excel(book, sheet_name="units", index_label="generator")
    assert rules(tmp_path / "units.parquet") == rules(tmp_path / "all.xlsx", ignore="own*") == RULES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("generator,min_up|g1,2", r"row 2, column 1 .* no generator 'g1'. Did you mean 'G1'"),
        ("generator,min_up|G1,2|G1,3", "row 3, .* G1 is in row 2 too"),
        ("generator,min_up|,2", "row 2, .* the name is missing"),
        ("generator,min_up|G1,two", "row 2, column 2 .* 'two' is not a number"),
        ("generator,min_up|G1,2,5", "row 2, column 3: '5' is in a column without a heading"),
        ("generator,min_up (min)|G1,90", "must be in hours, .* not min"),
        ("generator,startup_ramp|,MW/h|G1,90", "not mw/h"),
        ("generator,startup_cost (k$)|G1,9", r"not k\$"),
        ("generator;startup_cost|G1;1.250", "may be 1.25 or 1250"),
        ("generator,startup_cost|G1,4:500 12:900", "not a list of hours off and"),
        ("generator,must_run|G1,2", "neither 1 for yes nor 0"),
        ("generator,min_up,Min up|G1,2,3", "'Min up' repeats 'min_up'"),
        ("generator,min_up,pmax|G1,2,3", "'pmax' is none of .* ignore='pmax'"),
        ("min_up,min_down|2,3", "needs a column 'generator'"),
        ("time,1,2|2030-01-13 00:00,0,60", "a table of units needs some of min_up"),
        ("generator,min_up", "no units"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    (tmp_path / "units.csv").write_text(text.replace("|", "\n"))
    with pytest.raises(ValueError, match=message):
        read_units(tmp_path / "units.csv", GRID)


@pytest.mark.parametrize(
    "text",
    [
        "hour,2,status_G1,status_7,pmax_G1|1,60,,,90|2,50,off,,90|3,40,1,,90",
        "hour,bus,MW,status_G1,status_7,pmax_G1|1,2,60,,,90|2,2,50,0,,90|3,2,40,1,,90",
    ],
)
def test_only_a_status_may_be_left_free_and_only_when_asked(tmp_path, text):
    (path := tmp_path / "loads.csv").write_text(text.replace("|", "\n"))
    X = skopf.read_forecasts(path, GRID, free_statuses=True)
    np.testing.assert_equal(
        X[["status_G1", "status_7"]].T.to_numpy(), [[np.nan, 0, 1], [np.nan] * 3]
    )
    with pytest.raises(ValueError, match=r"row 2, .*status_G1.* the cell is empty"):
        skopf.read_forecasts(path, GRID)
    path.write_text(path.read_text().removesuffix("90"))
    with pytest.raises(ValueError, match=r"row 4, .*pmax_G1.* the cell is empty"):
        skopf.read_forecasts(path, GRID, free_statuses=True)
