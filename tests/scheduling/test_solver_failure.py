import pytest

import skopf
from skopf.exceptions import SolverError
from skopf.solvers.lp.highs import LinearProgram, OutOfMemoryError
from tests.persistence.models import four_bus, history


@pytest.mark.parametrize(
    ("penalty", "ending"), [(1e4, r"$"), (1e12, r" A penalty of 1e\+12 .* Try a lower one\.$")]
)
def test_only_an_extreme_penalty_is_blamed_for_a_failure(penalty, ending, monkeypatch):
    def fail(self, **options):
        raise SolverError("HiGHS found no optimum: Not Set.")

    X = history(3)[0]
    problem = skopf.ReserveScheduling(four_bus(), penalty_price=penalty)
    estimator = skopf.FixedMarginDispatch(problem).fit(X)
    monkeypatch.setattr(LinearProgram, "solve", fail)
    with pytest.raises(SolverError, match=rf"^HiGHS found no optimum: Not Set\.{ending}"):
        skopf.schedule(estimator, X, ramp=10)


@pytest.mark.parametrize("error", [MemoryError("std::bad_alloc"), OutOfMemoryError()])
def test_a_lack_of_memory_is_not_blamed_on_the_penalty(error, monkeypatch):
    def fail(self, **options):
        raise error

    X = history(3)[0]
    problem = skopf.ReserveScheduling(four_bus(), penalty_price=1e12)
    estimator = skopf.FixedMarginDispatch(problem).fit(X)
    monkeypatch.setattr(LinearProgram, "solve", fail)
    with pytest.raises(MemoryError, match="not enough memory to schedule 3 periods on 4 buses"):
        skopf.schedule(estimator, X, ramp=10)


def test_too_many_periods_are_refused():
    X = history(1)[0]
    estimator = skopf.FixedMarginDispatch(skopf.ReserveScheduling(four_bus())).fit(X)
    with pytest.raises(ValueError, match="100,000 periods; one schedule takes up to 36,000"):
        skopf.schedule(estimator, X.repeat(100_000, axis=0))
