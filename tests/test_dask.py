"""A real cluster of two worker processes, on the loopback interface only."""

import os
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed, parallel_config
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

import skopf
from skopf._parallel import worker_count
from skopf.metrics import cost
from tests.backtesting import town
from tests.estimators import cases
from tests.grids import random_grid

distributed = pytest.importorskip("distributed")

# Wide enough that joblib would scatter a single forecast.
GRID = random_grid(0, n_buses=130).with_line_limits(0)
X = skopf.make_forecasts(GRID, 12, random_state=0)


class Unpaired(skopf.GaussianErrors):
    """As a subclass, it is not drawn in mirrored pairs. Nor is `Witness`."""


class Witness:
    """Gaussian errors that note which process drew them. A worker may die in mid-run, once."""

    def __init__(self, folder, fatal=False):
        self.folder, self.fatal, self.home = folder, fatal, os.getpid()

    def sample(self, forecasts, n_scenarios, rng):
        seen_before = os.getpid() in self.processes()
        (self.folder / f"{os.getpid()}.pid").touch()
        if self.fatal and seen_before and os.getpid() != self.home:
            with suppress(FileExistsError):
                (self.folder / "died").touch(exist_ok=False)
                os._exit(1)
        return skopf.GaussianErrors().sample(forecasts, n_scenarios, rng)

    def processes(self):
        return {int(path.stem) for path in self.folder.glob("*.pid")}


def solver(uncertainty=None):
    problem = skopf.RiskLimitingDispatch(GRID)
    return skopf.SAASolver(problem, uncertainty=uncertainty, n_scenarios=4, random_state=0)


@pytest.fixture(scope="module")
def cluster_client(tmp_path_factory):
    # Dask serves its health checks at dashboard_address even with no dashboard.
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    folder = str(tmp_path_factory.mktemp("dask"))
    options = {**local, "nthreads": 1, "memory_limit": 0, "local_directory": folder}
    with (
        distributed.SpecCluster(
            scheduler={"cls": distributed.Scheduler, "options": {**local, "port": 0}},
            workers={name: {"cls": distributed.Nanny, "options": options} for name in "ab"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def client(cluster_client):
    cluster_client.wait_for_workers(2, timeout=60)
    return cluster_client


def test_the_cluster_listens_on_loopback_only(client):
    psutil = pytest.importorskip("psutil")
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    sockets = [socket for process in processes for socket in process.net_connections()]
    assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}


def test_a_task_on_a_worker_keeps_to_one_core(client):
    with parallel_config(backend="dask"):
        assert Parallel()(delayed(worker_count)(n) for n in (None, -1, 4)) == [1, 1, 1]


def results_with_every_feature(kind, n_jobs):
    """The anchored network takes no conditions and no day, and no network commits units."""
    curves = [[2, 0, 0, 3, 0.01, 10, 50, 0, 0, 0], [1, 0, 0, 3, 0, 40, 100, 2540, 300, 9540]]
    grid = cases.GRID.with_generators([30, 45], costs=curves, pmin=10, pmax=[260, 300], ramp=90)
    grid = replace(grid, ratings=np.tile([130, 170, 0], (5, 1)))
    problem = skopf.ReserveScheduling(
        grid.with_renewables([21], capacity=90).with_security(rating="B"),
        reserve_price=2,
        deployment_price="cost",
        outages=skopf.Outages(generators=0.01, branches={"12-7": 0.02}),
        risk=skopf.CVaR(0.8, 0.3),
    )
    conditions = {
        "rating_30-12": [100, 130, 90, 115],
        "status_G2": [1, 1, 0, 1],
        "pmin_G1": [10, 30, 20, 10],
        "pmax_G1": [260, 200, 240, 220],
        "price_G2": [30, 25, 35, 28],
    }
    table = pd.DataFrame(cases.X[:4], columns=grid.bus_ids).assign(available_W1=[5, 80, 40, 60])
    table = table if kind == "network" else table.assign(**conditions)
    est = cases.make(kind, problem, n_jobs=n_jobs).fit(table)
    audit = skopf.audit(est, table[:2], n_scenarios=8, n_jobs=n_jobs, random_state=0)
    results = {
        "gap": getattr(est, "gap_", 0),
        "predict": est.predict(table),
        "score": est.score(table),
        "audit": audit.to_frame().to_numpy(float),
    }
    if kind == "network":
        return results
    day = skopf.schedule(
        est,
        table,
        ramp_down={"G1": 60},
        storage=skopf.Storage(7, power=20, energy=40),
        links=skopf.Link(30, 7, power=15, efficiency=0.95),
        commitment=None if kind == "margins" else skopf.Commitment(startup_cost=90, min_up=2),
    )
    return results | {"schedule": day.to_frame().to_numpy(), "cost": day.cost}


@pytest.mark.parametrize("kind", ["network", "margins", "saa", "quantile", "margin"])
def test_one_core_threads_processes_and_a_cluster_agree(client, kind, monkeypatch):
    monkeypatch.setattr(cost, "_TASK_VALUES", 5000)  # Or scoring would be one task.
    expected = results_with_every_feature(kind, 1)
    assert all(np.isfinite(values).all() for values in expected.values())
    for backend in ("threading", "loky", "dask"):
        with parallel_config(backend=backend):
            results = results_with_every_feature(kind, 2)
        for name, values in expected.items():
            assert_array_equal(results[name], values, err_msg=f"{name} under {backend}")


def test_a_backtest_on_a_cluster_gives_the_same_table_and_keeps_its_memory(client, tmp_path):
    given = town.methods("exact", "fixed"), *town.tables(town.hours(4))
    expected = skopf.backtest(*given, step="2h", n_jobs=1, **town.OPTIONS)
    with parallel_config(backend="dask"):
        table = skopf.backtest(*given, step="2h", memory=tmp_path, **town.OPTIONS)
    assert table.drop(columns="seconds").equals(expected.drop(columns="seconds"))
    assert len(list(tmp_path.iterdir())) == 4


def predict(est):
    return est.fit(X).predict(X)


def score(est):
    margin = skopf.FixedMarginDispatch(est.problem, uncertainty=est.uncertainty)
    return skopf.make_cost_scorer(n_scenarios=5000)(margin.fit(X), X)  # Enough for several tasks.


def search(est, table=X, cv=2):
    scoring = skopf.make_cost_scorer(n_scenarios=5)
    options = {"cv": cv, "scoring": scoring, "refit": False, "error_score": "raise"}
    result = GridSearchCV(clone(est), {"n_scenarios": [2, 3]}, **options).fit(table)
    return result.cv_results_["mean_test_score"]


def search_on_lists(est):
    """scikit-learn hands arrays to joblib, which scatters them. It leaves lists alone."""
    folds = [(train.tolist(), test.tolist()) for train, test in KFold(2).split(X)]
    return search(est, X.tolist(), folds)


@pytest.mark.parametrize("job", [predict, score, search])
def test_the_workers_do_the_work_with_the_same_results(client, job, tmp_path, monkeypatch):
    expected, witness = job(solver(Unpaired())), Witness(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # The cores of this machine must not matter.
    with parallel_config(backend="dask"):
        assert_array_equal(job(solver(witness)), expected)
    assert witness.processes() and witness.processes() <= set(client.run(os.getpid).values())


@pytest.mark.parametrize("job", [predict, score, search_on_lists])
def test_a_dying_worker_loses_no_result(client, job, tmp_path):
    expected = job(solver(Unpaired()))
    with parallel_config(backend="dask"):
        result = job(solver(Witness(tmp_path, fatal=True)))
    assert (tmp_path / "died").exists()
    assert np.array_equal(result, expected)
