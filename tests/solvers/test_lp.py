import _thread
import signal
import threading

import highspy
import numpy as np
import pytest
from scipy import sparse

import skopf
from skopf.exceptions import SolverError
from skopf.problems import formulate
from skopf.problems.model import FirstStageModel
from skopf.solvers.benders.deterministic import DeterministicOPF
from skopf.solvers.lp.highs import CutOffError, LinearProgram
from tests.grids import random_grid, random_loads, random_problem

Status = highspy.HighsModelStatus


def maximise_up_to(limit, first_statuses=()):
    """An LP whose first runs end as told, which HiGHS does only on rare, ill-scaled models."""

    class Unsteady(highspy.Highs):
        runs = 0

        def run(self):
            self.runs += 1
            return super().run()

        def getModelStatus(self):
            if self.runs <= len(first_statuses):
                return first_statuses[self.runs - 1]
            return super().getModelStatus()

    lp = LinearProgram()
    lp._highs = Unsteady()
    lp._highs.setOptionValue("output_flag", False)
    lp.add_rows([(np.ones((1, 1)), lp.add_columns(-np.ones(1), 0.0, np.inf))], 0.0, limit)
    return lp


@pytest.mark.parametrize("failures", range(4))
def test_a_relaxation_may_turn_out_unbounded_on_any_try(failures):
    lp = maximise_up_to(np.inf, [Status.kUnknown] * failures)
    assert lp.solve(may_be_unbounded=True) == -np.inf


@pytest.mark.parametrize("status", [Status.kUnbounded, Status.kUnboundedOrInfeasible])
def test_a_warm_start_alone_does_not_prove_it_unbounded(status):
    assert maximise_up_to(7.0, [status]).solve(may_be_unbounded=True) == -7


def test_an_unbounded_program_otherwise_raises():
    with pytest.raises(SolverError, match="no minimum"):
        maximise_up_to(np.inf).solve()


def test_a_program_that_never_solves_raises():
    with pytest.raises(SolverError, match="Unknown"):
        maximise_up_to(7.0, [Status.kUnknown] * 9).solve(may_be_unbounded=True)


@pytest.mark.parametrize("seed", [7, 18, 141])
def test_a_retry_recovers_from_a_very_large_price(seed):
    grid = random_grid(seed)

    def cost(price, method):
        problem = skopf.RiskLimitingDispatch(grid, shortfall_price=price)
        return skopf.SAASolver(problem, method=method).solve(random_loads(grid, (10,), seed)).cost

    # At such prices only the unavoidable shortfall is left, so the cost is linear in the price.
    low, high = cost(1e4, "extensive"), cost(1e5, "extensive")
    expected = high + (high - low) / (1e5 - 1e4) * (1e9 - 1e5)
    assert cost(1e9, "lshaped") == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_prices_prove_the_cost_of_a_known_load(seed):
    formulation = formulate(random_problem(seed, seed % 2 == 1))
    load = random_loads(formulation.grid, (1,), seed)
    opf = DeterministicOPF(FirstStageModel([formulation]))
    cost = opf.solve(load)[0]
    assert opf.master.proven_bound() == pytest.approx(cost, rel=1e-9)


@pytest.mark.parametrize(("price", "bound"), [(-1.0, -7), (-2.0, -14), (-0.5, -np.inf)])
def test_wrong_prices_prove_less(price, bound, monkeypatch):
    lp = maximise_up_to(7.0)
    lp.solve()
    monkeypatch.setattr(lp, "solution", lambda: (np.array([3.0]), np.array([price])))
    assert lp.proven_bound(1e-9) == pytest.approx(bound)


def test_a_wrong_optimum_for_the_mean_load_proves_nothing(monkeypatch):
    class Misled(highspy.Highs):
        """Calls the best point without the cheapest generator optimal."""

        def run(self):
            self.changeColBounds(4, 0, 0)
            return super().run()

        def getLp(self):
            model = super().getLp()
            model.col_upper_ = np.r_[model.col_upper_[:4], grid.pmax[4], model.col_upper_[5:]]
            return model

    grid = skopf.load_grid("case5_pjm")
    solver = skopf.SAASolver(skopf.RiskLimitingDispatch(grid), method="lshaped")
    best = solver.solve(grid.load[None]).cost
    monkeypatch.setattr(highspy, "Highs", Misled)
    opf = DeterministicOPF(FirstStageModel([formulate(solver.problem)]))
    assert opf.solve(grid.load[None])[0] > 1.1 * best
    solution = solver.solve(grid.load[None])
    assert [solution.cost, solution.lower_bound] == pytest.approx([best, best], rel=1e-6)


def test_running_out_of_memory_is_named_and_not_retried():
    lp = maximise_up_to(7.0, [Status.kMemoryLimit] * 9)
    with pytest.raises(SolverError, match="out of memory") as caught:
        lp.solve()
    assert isinstance(caught.value, MemoryError) and lp._highs.runs == 1


def packing(n, highs):
    """The most that ``n`` variables can add up to, under random rows of 20 entries."""
    lp, rng = LinearProgram(), np.random.default_rng(0)
    lp._highs = highs
    lp.set_option("output_flag", False)
    entries = rng.random(20 * n), (np.arange(20 * n) // 20, rng.integers(n, size=20 * n))
    rows = sparse.csr_array(entries, (n, n))
    lp.add_rows([(rows, lp.add_columns(-np.ones(n), 0.0, 1.0))], -np.inf, 1.0)
    return lp


@pytest.mark.parametrize("solver", ["simplex", "ipm"])
def test_ctrl_c_stops_a_long_run(solver, request):
    # A process that a script starts in the background ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    ended = threading.Event()

    class Interrupted(highspy.Highs):
        def run(self):
            threading.Timer(0.2, _thread.interrupt_main).start()
            super().run()
            ended.set()

    lp = packing(5000, Interrupted())  # Minutes of work.
    lp.set_option("solver", solver)
    with pytest.raises(KeyboardInterrupt):
        lp.solve()
    ended.wait()
    assert lp._highs.getModelStatus() in (Status.kInterrupt, Status.kTimeLimit)


def test_only_a_large_program_gets_a_thread_and_its_errors_come_back():
    class Failing(highspy.Highs):
        def run(self):
            raise MemoryError(threading.current_thread() is threading.main_thread())

    for n, in_main_thread in ((100, "True"), (5000, "False")):
        with pytest.raises(MemoryError, match=in_main_thread):
            packing(n, Failing()).solve()


def test_a_cutoff_ends_a_solve_that_cannot_get_below_it_and_spoils_no_later_one():
    lp = LinearProgram()
    x = lp.add_columns(np.array([1.0, 3.0]), 0.0, 10.0)
    row = lp.add_rows([(np.ones((1, 2)), x)], 4.0, np.inf)
    lp.cutoff = 5.0
    assert lp.solve() == pytest.approx(4)
    lp.set_row_bounds(row, np.array([30.0]), np.array([np.inf]))
    with pytest.raises(CutOffError):
        lp.solve()
    lp.cutoff = np.inf
    lp.set_row_bounds(row, np.array([12.0]), np.array([np.inf]))
    assert lp.solve() == pytest.approx(16)
