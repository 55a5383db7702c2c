"""How long and how hard a network trains."""

import math
from dataclasses import dataclass

import numpy as np

from skopf.first_stage.architectures import Architecture
from skopf.first_stage.calibration import Calibration
from skopf.problems import Formulation

# Scenarios of a forecast that must fall into the tail for a step to see its CVaR, and a cap that
# bounds a batch's memory. Both are rules of thumb.
_TAIL_SCENARIOS, _MOST_SCENARIOS = 5, 2000
# A scenario's work up to which much of a step's time does not depend on its batch. Above it, on
# case588_sdet at market prices, a round on larger batches ended worse than the first.
LIGHT_WORK = 20_000


@dataclass(frozen=True)
class TrainingSettings:
    n_steps: int
    batch_size: int
    n_scenarios: int
    learning_rate: float
    refine: float
    stretch: float = 0.0  # As in `Jitter`.


def scenario_work(calibration: Calibration) -> int:
    """A scenario's cost grows with the buses and, steeply, with the lines that bind."""
    return len(calibration.mean) * len(calibration.watched)


def _is_light(formulation: Formulation, calibration: Calibration) -> bool:
    return scenario_work(calibration) < LIGHT_WORK and not (formulation.outages or formulation.risk)


def clamp_leak(formulation: Formulation, calibration: Calibration) -> float:
    """The share of an inward gradient that reaches an output beyond its bound.

    In full, its noise pushes outputs off the bounds that are their optima. But on a large grid,
    training is too short to bring a stuck output back with less: a fifth raised the gap from 0.03%
    to 0.06% on case588_sdet, and from 0.13% to 0.16% on 9,241 buses.
    """
    return 0.2 if _is_light(formulation, calibration) else 1.0


def clamp_band(formulation: Formulation, calibration: Calibration) -> float:
    """The MW beyond its bound within which an output also feels the gradients that lead outward.

    On case240_pserc, both a quarter of this and four times this left a higher gap. On large grids
    it has shown no gain.
    """
    share = 0.25 if _is_light(formulation, calibration) else 0.0
    return share * float(calibration.output_scale.max(initial=0))


def automatic_settings(
    formulation: Formulation, calibration: Calibration, kind: Architecture, further_steps: int = 0
) -> TrainingSettings:
    """With ``further_steps``, for a later round that takes about as long as so many steps."""
    # Rules of thumb, by which a step's time grows more slowly than a scenario's work.
    work, refine = scenario_work(calibration), kind.refine
    batch_size = kind.batch_size or (64 if work < 200_000 else 16)
    affordable = 16 if work < 3000 else 8 if work < 8000 else 4
    n_scenarios = kind.n_scenarios or (max(affordable // 2, 4) if refine else affordable)
    size = max(1.0, np.count_nonzero(formulation.adjustable) / 120)
    rate = kind.learning_rate or 5e-3 / size**0.5
    if formulation.outages or formulation.risk:
        batch_size //= 2
    if formulation.risk:
        pairs = math.ceil(_TAIL_SCENARIOS / (1 - formulation.risk.level) / 2 - 1e-9)
        n_scenarios = max(n_scenarios, min(2 * pairs, _MOST_SCENARIOS))
        batch_size = max(batch_size // 2, 8)
    # Unusual forecasts hold much of a gap.
    is_light = kind.has_anchors and kind.trains_on and _is_light(formulation, calibration)
    stretch = 0.5 * is_light
    if further_steps and is_light:
        # What is left of the gap by then is the prices' noise.
        half = 100 * math.ceil(further_steps / 200)  # In whole epochs.
        return TrainingSettings(half, 4 * batch_size, n_scenarios, 1.5 * rate, refine, stretch)
    n_steps = further_steps or kind.n_steps
    return TrainingSettings(n_steps, batch_size, n_scenarios, rate, refine, stretch)
