"""Errors and warnings of skopf's own. Bad input raises ``ValueError`` or ``TypeError``."""

__all__ = [
    "DataWarning",
    "ExtrapolationWarning",
    "GapWarning",
    "SkopfWarning",
    "SolverError",
    "TrainingError",
]


class SolverError(RuntimeError):
    """An optimisation ended without a proven answer."""


class TrainingError(RuntimeError):
    """Training diverged."""


class SkopfWarning(UserWarning):
    """Base class of skopf's warnings."""


class DataWarning(SkopfWarning):
    """Input was used, but part of it was dropped, is not modelled or looks mistaken."""


class GapWarning(SkopfWarning):
    """A network's estimated cost above the optimum ended higher than its ``tol``."""


class ExtrapolationWarning(SkopfWarning):
    """A forecast lies far outside those that a network was trained on."""
