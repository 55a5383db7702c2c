"""Weighing the most expensive outcomes more than their probability."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from skopf._typing import Array


class CVaR(BaseEstimator):
    """Risk aversion by the conditional value at risk of the second-stage cost ``Q``.

    For each forecast, the objective and the metric become
    ``first stage + (1 - weight) * mean(Q) + weight * CVaR(Q)``, over loads and outages.

    Parameters
    ----------
    level : float, default=0.95
        Between 0 and 1. CVaR is the mean of the most expensive ``1 - level`` of the outcomes.
    weight : float, default=0.5
        From 0, which is the plain mean, to 1.
    """

    def __init__(self, level: float = 0.95, weight: float = 0.5) -> None:
        self.level = level
        self.weight = weight


class Risk(NamedTuple):
    """A checked `CVaR`. It is a mean under weights that depend on the order of the costs."""

    level: float
    weight: float

    def __bool__(self) -> bool:
        return self.weight > 0

    def of_tail(self, probability: Array) -> Array:
        """The weight that the most expensive outcomes of this total probability get."""
        in_tail = np.minimum(probability / (1 - self.level), 1)
        return (1 - self.weight) * probability + self.weight * in_tail

    def weights(self, costs: Array, probabilities: Array) -> Array:
        """Each scenario's weight in the objective, in the shape of ``costs``."""
        if not self:
            return np.broadcast_to(probabilities, costs.shape)
        order = np.argsort(-costs, axis=-1, kind="stable")
        reached = self.of_tail(np.cumsum(probabilities[order], axis=-1))
        weights = np.empty(costs.shape)
        np.put_along_axis(weights, order, np.diff(reached, axis=-1, prepend=0), axis=-1)
        return weights

    def value(self, costs: Array, probabilities: Array) -> Array:
        return (self.weights(costs, probabilities) * costs).sum(axis=-1)


NEUTRAL = Risk(0.5, 0.0)


def checked_risk(risk: Any) -> Risk:
    if risk is None:
        return NEUTRAL
    if not isinstance(risk, CVaR):
        raise TypeError(f"risk must be a skopf.CVaR or None, not a {type(risk).__name__}.")
    if not (isinstance(risk.level, Real) and 0 < risk.level < 1):
        raise ValueError(f"CVaR's level must lie between 0 and 1, as 0.95; got {risk.level!r}.")
    if not (isinstance(risk.weight, Real) and 0 <= risk.weight <= 1):
        raise ValueError(f"CVaR's weight must be from 0 to 1; got {risk.weight!r}.")
    return Risk(float(risk.level), float(risk.weight))
