"""A check of a finished schedule against the rules that the manual states.

It reads the raw fields of the grid, the problem and each component, and imports nothing of the
model, so that a fault there cannot hide here. Flow limits are no rule of a schedule: the second
stage keeps them whatever the first stage is, and pays for any imbalance.

A component adds one generator of violations to `find_violations`.
"""

from typing import Any

import pandas as pd

from skopf.inputs.condition_columns import as_frame
from skopf.scheduling.validation.devices import link_violations, storage_violations
from skopf.scheduling.validation.fleet import Before, Fleet, initial_band, initial_hours
from skopf.scheduling.validation.generators import (
    commitment_violations,
    output_violations,
    ramp_violations,
)
from skopf.scheduling.validation.table import Table, Violation

__all__ = ["Before", "Violation", "find_violations", "validate"]


def validate(problem: Any, X: Any, frame: pd.DataFrame, **options: Any) -> None:
    """Raise a ``ValueError`` that lists all that `find_violations` finds."""
    if violations := find_violations(problem, X, frame, **options):
        lines = "".join(f"\n  {violation}" for violation in violations)
        raise ValueError(f"The schedule breaks {len(violations):,} limit(s):{lines}")


def find_violations(
    problem: Any,
    X: Any,
    frame: pd.DataFrame,
    *,
    ramp: Any = None,
    storage: Any = (),
    initial: Any = None,
    ramp_down: Any = None,
    links: Any = (),
    commitment: Any = None,
    rounding: float = 0.0,
) -> list[Violation]:
    """Every rule that ``frame``, in the form of ``Schedule.to_frame()``, breaks.

    ``X`` and the keywords are as ``schedule`` takes them, and are taken to have passed its input
    validation. A table that does not fit them is a ``ValueError``. A rule counts as kept if
    an error of ``rounding`` in each of its numbers would explain the excess.
    """
    X = as_frame(X)
    table = Table(frame, X, rounding)
    fleet = Fleet.read(problem, X, table, committed=commitment is not None)
    band, hours = (
        initial_band(fleet, initial, commitment),
        initial_hours(fleet.grid, initial, commitment),
    )
    violations = [
        *output_violations(table, fleet),
        *ramp_violations(table, fleet, ramp, ramp_down, band),
        *commitment_violations(table, fleet, commitment, hours, band[1]),
        *storage_violations(table, storage, initial),
        *link_violations(table, links),
    ]
    table.refuse_unread_columns()
    return violations
