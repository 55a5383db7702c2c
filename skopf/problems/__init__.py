"""The two-stage problems, each stated once as a `Formulation`."""

from skopf.problems.base import Problem, formulate
from skopf.problems.dispatch import RiskLimitingDispatch
from skopf.problems.formulation import Formulation
from skopf.problems.outages import Outages
from skopf.problems.reserves import ReserveScheduling
from skopf.problems.risk import CVaR

__all__ = [
    "CVaR",
    "Formulation",
    "Outages",
    "Problem",
    "ReserveScheduling",
    "RiskLimitingDispatch",
    "formulate",
]
