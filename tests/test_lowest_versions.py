"""A short use of each dependency. `make test` also runs this at the lowest versions allowed."""

import io
import pickle
import sys
from importlib.metadata import version
from pathlib import Path

import distributed
import joblib
import numpy as np
import pandas as pd
import pytest
import xlwt
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from packaging.requirements import Requirement
from sklearn.model_selection import cross_val_score

import skopf
from skopf.plot import DispatchDisplay
from tests.estimators.cases import GRID, KINDS, X, Y, frame, make

PINS = Path(sys.prefix, "lowest.txt")  # Written by the Makefile.
TIMES = pd.date_range("2024-03-01", periods=3, freq="h", name="time")


@pytest.mark.skipif(not PINS.exists(), reason="needs the environment of `make test-lowest`")
def test_no_borrowed_package_hides_a_pinned_one():
    pins = [Requirement(line) for line in PINS.read_text().splitlines()]
    assert "numba" in [pin.name for pin in pins]
    assert [pin for pin in pins if version(pin.name) not in pin.specifier] == []


@pytest.mark.parametrize("kind", KINDS)
def test_fit_score_pickle_save_and_load(kind, tmp_path):
    model = make(kind).fit(frame(X), frame(Y))
    forecasts, loads = frame(X[:2]), frame(Y[:2])
    decisions, score = model.predict(forecasts), model.score(forecasts, loads)
    assert -score > 10 * Y[:2].sum(axis=1).mean()  # The cheapest generator cannot serve it all.
    skopf.save(model, tmp_path / "model.skopf")
    for back in (pickle.loads(pickle.dumps(model)), skopf.load(tmp_path / "model.skopf")):
        assert_allclose(back.predict(forecasts), decisions, atol=1e-4)
        assert back.score(forecasts, loads) == pytest.approx(score)


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
@pytest.mark.parametrize(("case", "cost"), [("case5_pjm", 17479.897), ("case3_lmbd", 5693.803)])
def test_linear_and_quadratic_costs_give_the_dc_opf(case, cost, method):
    grid = skopf.load_grid(case)
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=1e5, surplus_price=1e5)
    solution = skopf.SAASolver(problem, method=method).solve(grid.load[None])
    assert solution.cost == pytest.approx(cost, rel=1e-6)


def write_xls(table, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("load")
    rows = [["time", *table.columns], *table.set_axis(table.index.astype(str)).itertuples()]
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(path)


WRITERS = {
    "csv": pd.DataFrame.to_csv,
    "parquet": pd.DataFrame.to_parquet,
    "xlsx": pd.DataFrame.to_excel,
    "xls": write_xls,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_table_is_read(suffix, tmp_path):
    path = tmp_path / f"load.{suffix}"
    WRITERS[suffix](frame(X[:3], label=str).set_axis(TIMES), path)
    table = skopf.read_forecasts(path, GRID)
    assert_allclose(table, X[:3])
    assert list(table.index) == list(TIMES)


def test_cross_validation_with_progress():
    scores = cross_val_score(make("saa", verbose=1), X[:4], Y[:4], cv=2, error_score="raise")
    assert scores[0] == pytest.approx(make("saa").fit(X[2:4], Y[2:4]).score(X[:2], Y[:2]))


def test_a_plot_is_drawn():
    figure, image = Figure(), io.BytesIO()
    DispatchDisplay.from_estimator(make("margin").fit(X), X[:1], ax=figure.subplots())
    figure.savefig(image, format="rgba")
    assert np.ptp(np.frombuffer(image.getvalue(), np.uint8)) > 0


def test_dask_gives_the_same_decisions(tmp_path):
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {**local, "nthreads": 2, "memory_limit": 0, "local_directory": str(tmp_path)}
    expected = make("saa").fit(X).predict(X[:4])
    with (
        distributed.SpecCluster(
            scheduler={"cls": distributed.Scheduler, "options": {**local, "port": 0}},
            workers={"only": {"cls": distributed.Worker, "options": options}},
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config("dask"),
    ):
        assert_array_equal(make("saa", n_jobs=2).fit(X).predict(X[:4]), expected)
