"""Which forecasts a fit checks itself on, and how much longer it then trains."""

import numpy as np

from skopf.first_stage.jitter import Jitter
from skopf.inputs.columns import Forecasts

_FEWEST_CHECKED, _MOST_CHECKED = 4, 32
# Buses summed over the checked forecasts, and steps per checked forecast, keep the check short.
_CHECKED_BUSES, _STEPS_PER_CHECKED = 40_000, 30
# Of `tol`: the gap that is small enough, the one that a round is sized for, and the one from which
# a third round is worth its time.
_SMALL, _AIM, _NEAR = 1 / 6, 1 / 8, 0.7
# Of the last gap: above this, it has stopped falling.
_FALLING = 0.8
# The longest second and third round, as multiples of the first.
_LONGEST = (8, 16)


def hold_out(
    forecasts: Forecasts, n_steps: int | str, rng: np.random.Generator
) -> tuple[Forecasts, Forecasts]:
    """Forecasts to train on, and others to check on. Where none can be spared, they are made."""
    count = _CHECKED_BUSES // forecasts.loads.shape[1]
    if not isinstance(n_steps, str):
        count = min(count, n_steps // _STEPS_PER_CHECKED)
    count = int(np.clip(count, _FEWEST_CHECKED, _MOST_CHECKED))
    if len(forecasts) >= 8 * count:
        order = rng.permutation(len(forecasts))
        return forecasts[np.sort(order[count:])], forecasts[order[:count]]
    near = forecasts[rng.integers(len(forecasts), size=count)]
    return forecasts, Forecasts(Jitter(forecasts.loads)(near.loads, rng), near.conditions)


def further_steps(first_steps: int, gaps: list[float], tol: float) -> int:
    """The next round's steps, after rounds that ended at these gaps. Zero ends the training."""
    if len(gaps) > len(_LONGEST) or gaps[-1] <= (_SMALL if len(gaps) == 1 else _NEAR) * tol:
        return 0
    if len(gaps) > 1 and gaps[-1] > _FALLING * gaps[-2]:
        return 0
    # The gap falls about as one over the number of steps.
    factor = min(gaps[0] / (_AIM * tol), _LONGEST[len(gaps) - 1])
    return round(factor * first_steps / 100) * 100
