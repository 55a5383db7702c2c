"""How the trained first stages differ. Code asks this table, and never tests a name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from skopf.first_stage.anchored import AnchoredPredictor
from skopf.first_stage.margins.predictor import MarginPredictor
from skopf.first_stage.trained import TrainedNetwork
from skopf.problems import Formulation


class Architecture(NamedTuple):
    """Its name is its key in `METHODS` too, and that of its torch classes in `nn.module`."""

    # Makes the NumPy copy that predicts. Without one, the first stage predicts in torch.
    predictor: Callable[[Formulation, TrainedNetwork], Any] | None
    # What "auto" stands for. None follows the problem's size.
    n_steps: int
    refine: float
    batch_size: int | None = None
    n_scenarios: int | None = None
    learning_rate: float | None = None
    has_anchors: bool = False  # It corrects exact decisions, interpolated in total load.
    has_margins: bool = False  # Its outputs are margins, which an LP turns into a decision.
    has_affine_policy: bool = False  # Its second stage is a share for each generator.
    trains_on: bool = False  # Further rounds may follow the first.
    trains_as_paper: bool = False  # A fit to exact solutions comes first, and Adam replaces SOAP.


# docs/benchmarks.md and docs/paper.md give the gaps that these settings reach.
ARCHITECTURES = {
    "anchored": Architecture(
        AnchoredPredictor, n_steps=1000, refine=1.0, has_anchors=True, trains_on=True
    ),
    "margins": Architecture(
        MarginPredictor,
        n_steps=1000,
        refine=1.0,
        batch_size=48,
        n_scenarios=8,
        learning_rate=4e-3,
        has_margins=True,
        trains_on=True,
    ),
    "paper": Architecture(
        None,
        n_steps=8000,
        refine=0.0,
        batch_size=32,
        n_scenarios=4,
        learning_rate=5e-4,
        trains_as_paper=True,
    ),
    "affine": Architecture(
        AnchoredPredictor, n_steps=1200, refine=0.0, has_anchors=True, has_affine_policy=True
    ),
}
