import pytest

import skopf
from skopf.exceptions import SolverError
from skopf.solvers.lp import LinearProgram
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
