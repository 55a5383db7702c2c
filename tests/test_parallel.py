import os
import sys
import threading

import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.model_selection import cross_val_score

import skopf
from skopf import _parallel
from skopf._parallel import run_tasks, worker_count
from skopf.metrics import cost
from tests.estimators.cases import X, make


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(_parallel, "cpu_count", lambda: 8)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.mark.usefixtures("eight_cores")
def test_worker_count(monkeypatch):
    assert [worker_count(n) for n in (None, 1, 3, -1, -2, -99)] == [8, 1, 3, 8, 7, 1]
    with parallel_config(n_jobs=5):
        assert (worker_count(None), worker_count(2)) == (5, 2)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert worker_count(None) == 3
    with pytest.raises(ValueError, match="n_jobs"):
        worker_count(0)


def workers_in_a_search(n_jobs):
    class Counter(BaseEstimator):
        def fit(self, X):
            return self

        def score(self, X):
            return max(worker_count(n) for n in (None, -1, 4))

    return cross_val_score(Counter(), X, cv=2, n_jobs=n_jobs).tolist()


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_a_parallel_search_keeps_each_fit_to_one_core(backend):
    with parallel_config(backend=backend):
        assert workers_in_a_search(2) == [1, 1]


@pytest.mark.usefixtures("eight_cores")
def test_a_serial_search_leaves_the_cores_to_skopf():
    assert workers_in_a_search(None) == workers_in_a_search(1) == [8, 8]


def test_threads_unless_a_backend_is_chosen():
    assert threading.get_ident() not in run_tasks(threading.get_ident, [()] * 3, 3, 2)
    assert set(run_tasks(os.getpid, [()] * 3, 3, 2)) == {os.getpid()}
    with parallel_config(backend="loky", n_jobs=2):
        assert os.getpid() not in list(run_tasks(os.getpid, [()] * 3, 3, None))


def test_results_keep_their_order_and_errors_are_raised():
    assert list(run_tasks(pow, ((i, 2) for i in range(50)), 50, 2)) == [i**2 for i in range(50)]
    with pytest.raises(ZeroDivisionError):
        list(run_tasks(divmod, [(1, 1), (1, 0)], 2, 2))


# The other kinds take every feature, and are in test_dask.py.
@pytest.mark.parametrize("kind", ["network", "affine", "lp"])
def test_results_do_not_depend_on_n_jobs(kind, monkeypatch):
    monkeypatch.setattr(cost, "_TASK_VALUES", 5000)
    one, three = (make(kind, n_jobs=n).fit(X) for n in (1, 3))
    assert_array_equal(one.predict(X[:6]), three.predict(X[:6]))
    assert one.score(X[:6]) == three.score(X[:6])


@pytest.mark.parametrize(
    ("label", "work"),
    [
        ("Scoring", lambda est: est.score(X[:3])),
        ("Auditing", lambda est: skopf.audit(est, X[:3], n_scenarios=5)),
        ("Perfect foresight", lambda est: skopf.compare(est, X[:3], X[:3], baselines="foresight")),
        ("Tuning", lambda est: skopf.compare(est, X[:1], baselines="quantile")),
    ],
)
def test_long_work_shows_progress_only_on_a_terminal(label, work, monkeypatch, capsys):
    monkeypatch.setattr(cost, "_TASK_VALUES", 2500)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    est = make("margin").fit(X)
    for terminal, patience, shown in ((True, 0, True), (True, 1e6, False), (False, 0, False)):
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal)
        monkeypatch.setattr(_parallel, "PATIENCE", patience)
        work(est)
        out, err = capsys.readouterr()
        assert not out and (label in err if shown else not err)
