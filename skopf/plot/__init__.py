"""Displays in the style of scikit-learn's. Drawing needs matplotlib, the ``plot`` extra."""

from skopf.plot.backtest import BacktestDisplay
from skopf.plot.congestion import CongestionDisplay
from skopf.plot.cost_distribution import CostDistributionDisplay
from skopf.plot.dispatch import DispatchDisplay
from skopf.plot.schedule import ScheduleDisplay
from skopf.plot.tradeoff import TradeoffDisplay
from skopf.plot.training import TrainingCurveDisplay

__all__ = [
    "BacktestDisplay",
    "CongestionDisplay",
    "CostDistributionDisplay",
    "DispatchDisplay",
    "ScheduleDisplay",
    "TradeoffDisplay",
    "TrainingCurveDisplay",
]
