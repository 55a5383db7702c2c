"""What wind and solar plants have available, beside the loads or in files of its own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skopf
from skopf.exceptions import DataWarning
from skopf.preprocessing import ZonalToNodal
from tests.readers.tables.conftest import GRID

WINDY = GRID.with_renewables([12, 14], capacity=[80, 40], names=["W1", "Sun_Farm"])
A, B = "2031-05-14 01:00", "2031-05-14 01:30"
COLUMNS = [11, 12, 13, 14, "available_W1", "available_Sun_Farm"]
EXPECTED = [[0, 60, 30, 50, 70, 0], [0, 120, 60, 100, 20, 30]]
LOAD = "time,Total|A,140|B,280"


@pytest.fixture
def read(tmp_path):
    def read(*files, grid=WINDY, **options):
        paths = [tmp_path / f"{number}.csv" for number in range(len(files))]
        for path, text in zip(paths, files, strict=True):
            path.write_text(text.replace("|A", f"|{A}").replace("|B", f"|{B}").replace("|", "\n"))
        return skopf.read_forecasts(paths, grid, **options)

    return read


@pytest.mark.parametrize(
    "files",
    [
        ["time,available_Sun_Farm,12,13,14,available_W1|A,0,60,30,50,70|B,30,120,60,100,20"],
        ["time,W1,Load,sun farm (MW)|A,70,140,0|B,20,280,30"],
        ["time,Zone 1,Zone 2,Total,W1,Sun_Farm|A,90,50,140,70,0|B,180,100,280,20,30"],
        ["time,Total,W1 (MWh),Sun_Farm forecast|A,140,35,0|B,280,10,30"],
        ["time,Sun_Farm|B,30|A,0", LOAD, "Wind|time;W1|;MWh|A;35,0|B;10"],
        [LOAD, "time,W1,Sun_Farm,Total|A,70,0,70|B,20,30,50"],
        [LOAD, "time,W1,Sun_Farm,Total renewables|A,70,0,70|B,20,30,50"],
        [LOAD, "time,plant,MWh|B,W1,10|A,W1,35|A,Sun_Farm,0|B,Sun_Farm,15"],
        [LOAD, "time,bus,unit,available|B,12,W1,20|A,12,W1,70|A,14,Sun_Farm,0|B,14,Sun_Farm,30"],
        [LOAD, "time,name,MW|A,W1,70|A,Total,70|A,Sun_Farm,0|B,W1,20|B,Sun_Farm,30|B,Total,50"],
        ["time,name,MW|A,W1,70|A,Load,140|A,Sun_Farm,0|B,W1,20|B,Sun_Farm,30|B,Load,280"],
        [
            "time,zone,MW,W1 (MWh)|A,1,90,35|A,2,50,|B,1,180,10|B,2,100,10|A,Sun_Farm,0,"
            "|B,Sun_Farm,30,"
        ],
    ],
)
def test_every_layout_gives_the_same_table(read, files):
    X = read(*files)
    assert X.columns.tolist() == COLUMNS
    assert X.index.tolist() == [pd.Timestamp(A), pd.Timestamp(B)]
    assert_allclose(X, EXPECTED)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([LOAD], "nothing is given for the renewable W1, Sun_Farm"),
        ([LOAD, "time,W1|A,70|B,20"], "renewable Sun_Farm of demo.*'available_Sun_Farm'"),
        (["time,W1,Sun_Farm,Total|A,70,0,70|B,20,30,50"], "renewables, but no loads"),
        ([LOAD, "time,W1,Sun_Farm|A,70,0"], "available_W1 is not given for it"),
        ([LOAD, "time,W1,Sun_Farm,W2|A,70,0,0|B,20,30,0"], "'W2'.*renewables of demo are W1"),
        ([LOAD, "time,W1,Sun_Farm,available_W1|A,7,0,7|B,2,3,2"], "'available_W1' repeats 'W1'"),
        ([LOAD, "time,W1 (kW),Sun_Farm|A,70,0|B,20,30"], "must be in MW or MWh"),
        ([LOAD, "time,W1,Sun_Farm|,kW,MW|A,70,0|B,20,30"], "not kW"),
        ([LOAD, "time,W1,Sun_Farm|A,70,|B,20,30"], "row 2, column 3.*empty"),
        ([LOAD, "time,plant,MW|A,W1,70|B,W1,20|B,Sun_Farm,30"], "no row for plant Sun_Farm"),
        (["time,plant,Total|A,W1,70|A,Sun_Farm,3|A,W9,140"], "'W9' is neither"),
        (["time,zone,MW,W1,Sun_Farm|A,1,90,,1|A,2,50,,1"], "'W1'.*no row of this time"),
    ],
)
def test_faults_are_named(read, files, message):
    with pytest.raises(ValueError, match=message):
        read(*files)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,Load,W1,Sun_Farm|A,140,0.8,0.1", "shares of capacity"),
        ("time,Load,W1,Sun_Farm|A,140,70000,0", "kW"),
        ("time,Net load,W1,Sun_Farm|A,140,70,0", "counts twice"),
    ],
)
def test_doubtful_values_warn(read, text, message):
    with pytest.warns(DataWarning, match=message):
        read(text)


def test_a_name_that_a_bus_has_too_is_the_bus(read):
    grid = GRID.with_renewables([12], capacity=80, names=["12"])
    X = read("time,12,13,14,available_12|A,60,30,50,7", grid=grid)
    assert X.iloc[0].tolist() == [0, 60, 30, 50, 7]
    with pytest.raises(ValueError, match="'available_12', in this file"):
        read("time,12,13,14|A,60,30,50", grid=grid)
    with pytest.raises(ValueError, match="has no renewables"):
        read("time,12,13,14,available_12|A,60,30,50,7", grid=GRID)


def test_transformers_pass_the_plants_on():
    nodal = pd.DataFrame(EXPECTED, columns=COLUMNS, dtype=float)
    zonal = nodal.iloc[:, :3:-1].assign(**{"Zone 2": [50, 100], "Zone 1": [90, 180]})
    model = skopf.FixedMarginDispatch(skopf.ReserveScheduling(WINDY))
    expected = model.fit(nodal).predict(nodal)
    for X in (zonal, zonal.to_numpy()[:, ::-1]):
        assert_allclose(make_pipeline(ZonalToNodal(WINDY), model).fit(X).predict(X), expected)
    drawn = skopf.make_conditions(WINDY, np.array(EXPECTED), random_state=0)
    pd.testing.assert_frame_equal(drawn.iloc[:, :6], nodal)
