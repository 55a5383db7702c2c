"""The lines whose limits raise the cost."""

from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from skopf._typing import Seed
from skopf.analysis.report import Report, report
from skopf.metrics.scenarios import N_SCENARIOS
from skopf.plot import _axes
from skopf.plot._axes import Axes


class CongestionDisplay:
    """Each line's chance of being at a limit that raises the cost, and that limit's mean price.

    Parameters
    ----------
    lines : DataFrame
        As :attr:`skopf.Report.lines`.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(self, lines: pd.DataFrame) -> None:
        self.lines = lines

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        forecast: ArrayLike,
        *,
        scenarios: ArrayLike | None = None,
        n_scenarios: int = N_SCENARIOS,
        random_state: Seed = 0,
        ax: Axes | None = None,
        max_lines: int | None = 20,
    ) -> Self:
        """Draw the congestion under an estimator's decision for one forecast.

        Parameters
        ----------
        estimator, forecast, scenarios, n_scenarios, random_state
            As in :func:`skopf.report`.
        ax : matplotlib Axes, optional
            By default those of a new figure.
        max_lines : int or None, default=20
            The most lines to draw.

        Returns
        -------
        CongestionDisplay
            The drawn display.
        """
        _axes.require_matplotlib()
        findings = report(
            estimator,
            forecast,
            scenarios=scenarios,
            n_scenarios=n_scenarios,
            random_state=random_state,
        )
        return cls.from_report(findings, ax=ax, max_lines=max_lines)

    @classmethod
    def from_report(
        cls, report: Report, *, ax: Axes | None = None, max_lines: int | None = 20
    ) -> Self:
        """Draw the congestion that a report found.

        Parameters
        ----------
        report : Report
            From :func:`skopf.report` or :meth:`skopf.Report.from_decision`.
        ax : matplotlib Axes, optional
            By default those of a new figure.
        max_lines : int or None, default=20
            The most lines to draw.

        Returns
        -------
        CongestionDisplay
            The drawn display.
        """
        if not isinstance(report, Report):
            raise TypeError(f"report must be a Report, not a {type(report).__name__}.")
        return cls(report.lines).plot(ax, max_lines=max_lines)

    def plot(self, ax: Axes | None = None, *, max_lines: int | None = 20) -> Self:
        """Draw one bar for each limit that ever binds, the likeliest first.

        A line's limit after an outage has a bar of its own.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        max_lines : int or None, default=20
            The most lines to draw.

        Returns
        -------
        CongestionDisplay
            This display.
        """
        _axes.check_row_limit(max_lines, "max_lines")
        binding = self.lines[self.lines["binding_probability"] > 0]
        ranked = binding.sort_values(["binding_probability", "shadow_price"], ascending=False)
        shown = ranked.iloc[:max_lines]
        prices = (f"{price:,.2f} $/MWh" for price in shown["shadow_price"])
        ax = _axes.row_axes(ax, _names(shown), prices)
        percent = 100 * shown["binding_probability"].to_numpy()
        bars = ax.barh(range(len(shown)), percent, 0.7, color=_axes.BLUE)
        ax.bar_label(bars, fmt=_percent, padding=3, fontsize="small")
        # At least 10%, so that a rare event does not fill the axis.
        ax.set_xlim(0, 1.1 * percent.max(initial=10))
        # A line has a row for each outage after which it binds, but is one line.
        n_binding, n_lines = (len(set(t.get("line", t.index))) for t in (binding, self.lines))
        title = f"Lines that bind: {n_binding:,} of {n_lines:,}"
        if len(binding) > n_binding:
            title += f", at {len(binding):,} limits"
        if len(shown) < len(binding):
            title += f", the likeliest {len(shown)} shown"
        _axes.label(ax, title, "Chance of being at a limit that raises the cost (%)")
        if len(shown):
            corner: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
            ax.annotate("Shadow price", (1, 1), (6, 6), fontsize="small", **corner)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _names(lines: pd.DataFrame) -> list[str]:
    """A line and its outage are shortened apart, so that both can still be told."""
    outages = lines.get("outage", [""] * len(lines))
    return [
        _axes.short(line) + f" after {_axes.short(outage)} trips" * bool(outage)
        for line, outage in zip(lines.get("line", lines.index), outages, strict=True)
    ]


def _percent(value: float) -> str:
    """What follows a rare outage must not read as 0.0."""
    return f"{value:.1f}" if value >= 0.1 else f"{value:.2g}"
