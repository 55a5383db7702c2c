"""The cost during training."""

from typing import Any, Self

import numpy as np
import pandas as pd

from skopf.interface.fitted import fitted, unwrap
from skopf.plot import _axes
from skopf.plot._axes import Axes


class TrainingCurveDisplay:
    """A neural network's mean cost on its training batches.

    Each batch has forecasts and scenarios of its own, so the curve is noisy even when training has
    converged, and a further round's wider forecasts may lift it. With ``refine`` below 1, early
    steps record the cost under the second-stage policy and later ones the exact cost, so part of
    the fall is that change of measure. The curve does not show the distance from the optimum:
    ``gap_`` and :func:`skopf.audit` do.

    Parameters
    ----------
    epochs : DataFrame
        One row per epoch: its mean ``cost`` in $/h, and whether it ended on ``exact`` prices.
    steps : DataFrame, optional
        One row per step: its ``cost``, and its ``epoch`` as a position in ``epochs``.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(self, epochs: pd.DataFrame, steps: pd.DataFrame | None = None) -> None:
        self.epochs = epochs
        self.steps = steps

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> Self:
        """Draw an estimator's training history.

        Parameters
        ----------
        estimator : fitted estimator, pipeline or search
            It must have trained a neural network.
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        TrainingCurveDisplay
            The drawn display.
        """
        estimator = unwrap(estimator)[0]
        history = fitted(estimator).history()
        if not history:
            raise ValueError(f"This {type(estimator).__name__} has no training history to draw.")
        epochs = [(epoch["train_loss"], bool(epoch.get("exact"))) for epoch in history]
        steps = None
        if all(epoch.get("batches") for epoch in history):
            rows = [(b["train_loss"], i) for i, e in enumerate(history) for b in e["batches"]]
            steps = pd.DataFrame(rows, columns=["cost", "epoch"])
        return cls(pd.DataFrame(epochs, columns=["cost", "exact"]), steps).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw each epoch's mean, over the single steps where they are known.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        TrainingCurveDisplay
            This display.
        """
        ax, drawn = _axes.axes(ax), {}
        costs, exact = self.epochs["cost"].to_numpy(), self.epochs["exact"].to_numpy(bool)
        at = np.arange(1.0, len(costs) + 1)
        if self.steps is not None:
            count = np.arange(1, len(self.steps) + 1)
            (drawn["Step"],) = ax.plot(count, self.steps["cost"], color="0.6", linewidth=0.7)
            spans = pd.Series(count).groupby(self.steps["epoch"].to_numpy())
            at = spans.mean().to_numpy()
            ax.hlines(costs, spans.min(), spans.max(), color=_axes.BLUE, zorder=2.5)
        else:
            ax.plot(at, costs, color=_axes.BLUE)
        for name, which, fill in (
            ("Epoch mean, ending on the policy's cost", ~exact, "white"),
            ("Epoch mean, ending on the exact cost", exact, _axes.BLUE),
        ):
            if which.any():
                style: dict[str, Any] = {"color": _axes.BLUE, "mfc": fill, "zorder": 3}
                (drawn[name],) = ax.plot(at[which], costs[which], "o", **style)
        ax.yaxis.set_major_formatter(_axes.number)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        ax.grid(color=_axes.GREY, linewidth=0.6)
        title = f"Training cost: {costs[-1]:,.0f} $/h in the last epoch"
        _axes.label(ax, title, "Epoch" if self.steps is None else "Step", "Mean cost ($/h)")
        _axes.legend(ax, list(drawn.values()), list(drawn), loc="upper right")
        self.ax_, self.figure_ = ax, ax.figure
        return self
