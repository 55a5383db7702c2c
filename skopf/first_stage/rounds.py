"""Which forecasts a fit checks itself on, and how much longer it then trains."""

import math

import numpy as np

from skopf.first_stage.architectures import Architecture
from skopf.first_stage.jitter import Jitter
from skopf.first_stage.settings import LIGHT_WORK
from skopf.inputs.columns import Forecasts

# These are rules of thumb. docs/benchmarks.md gives the gaps and times that result.
_FEWEST_CHECKED, _MOST_CHECKED = 4, 32
# Buses summed over the checked forecasts, which keeps the check short on a large grid.
_CHECKED_BUSES = 40_000
# Of `tol`: a gap that is too small to work on, and one that is safely within it.
_SMALL, _SAFE = 1 / 6, 0.7
# Of `tol`: what a round is sized to reach if that is cheap, and otherwise.
_CHEAP_AIM, _AIM = 1 / 8, 0.4
# As multiples of the first round: a cheap one, the same on a light grid, and the longest second
# and third.
_CHEAP, _CHEAP_IF_LIGHT, _LONGEST = 4, 6, (8, 12)
# A round's multiple times a scenario's work. Beyond it, a round takes many minutes.
_MOST_WORK = 1_000_000
# Of the last gap: above this, it has stopped falling.
_FALLING = 0.8


def hold_out(
    forecasts: Forecasts, n_steps: int | str, rng: np.random.Generator
) -> tuple[Forecasts, Forecasts]:
    """Forecasts to train on, and others to check on. Where none can be spared, they are made."""
    count = _CHECKED_BUSES // forecasts.loads.shape[1]
    if not isinstance(n_steps, str):
        count = min(count, n_steps)  # A trial of a few steps should stay quick.
    count = int(np.clip(count, _FEWEST_CHECKED, _MOST_CHECKED))
    if len(forecasts) >= 8 * count:
        order = rng.permutation(len(forecasts))
        return forecasts[np.sort(order[count:])], forecasts[order[:count]]
    near = forecasts[rng.integers(len(forecasts), size=count)]
    return forecasts, Forecasts(Jitter(forecasts.loads)(near.loads, rng), near.conditions)


def further_steps(
    kind: Architecture, first_steps: int, work: int, gaps: list[float], tol: float
) -> int:
    """The next round's steps, after rounds that ended at these gaps. Zero ends the training.

    The steps are counted as of the first round's size. ``work`` is that of a scenario.
    """
    if not kind.trains_on or len(gaps) > len(_LONGEST) or work > _MOST_WORK:
        return 0
    if len(gaps) > 1 and gaps[-1] > _FALLING * gaps[-2]:
        return 0
    # The margin LP makes steps slow, and its form leaves a gap that no training removes.
    if kind.has_margins:
        return 2 * len(gaps) * first_steps if gaps[-1] > tol else 0
    if gaps[-1] <= (_SMALL if len(gaps) == 1 else _SAFE) * tol:
        return 0
    # The gap falls about as one over the number of steps.
    size, cheap = gaps[0] / tol, _CHEAP_IF_LIGHT if work < LIGHT_WORK else _CHEAP
    factor = max(min(size / _CHEAP_AIM, cheap), len(gaps) * size / _AIM)
    factor = min(factor, _LONGEST[len(gaps) - 1], _MOST_WORK / max(work, 1))
    return 100 * math.ceil(factor * first_steps / 100)
