"""What is left of a commitment's rules once the statuses are known."""

import numpy as np
from scipy import sparse

from skopf._typing import Array
from skopf.problems.components.coupling import Coupling


def with_fixed_statuses(coupling: Coupling, status: Array) -> Coupling:
    """A coupling without switches, for periods that have these statuses as conditions.

    It keeps every row on the outputs, such as the caps of a start and of a stop.
    """
    assert coupling.switches is not None
    on, start, stop, rules = coupling.switches
    before = np.where(np.isnan(rules.before), status[0], rules.before > 0)
    change = np.diff(status, axis=0, prepend=before[None])
    known = np.full(coupling.matrix.shape[1], np.nan)
    known[on], known[start], known[stop] = status, change > 0, change < 0
    is_free, extra = np.isnan(known), slice(coupling.decisions.size, None)

    matrix = sparse.csr_array(coupling.matrix @ sparse.diags_array(1.0 * is_free))
    matrix.eliminate_zeros()
    kept, used = np.diff(matrix.indptr) > 0, coupling.matrix @ np.nan_to_num(known)
    fixed = coupling.settled(status)  # A copy.
    fixed.switches, fixed.matrix = None, matrix[kept]
    fixed.lower, fixed.upper = (coupling.lower - used)[kept], (coupling.upper - used)[kept]
    fixed.bounds = [np.where(is_free[extra], bound, known[extra]) for bound in coupling.bounds]
    return fixed
