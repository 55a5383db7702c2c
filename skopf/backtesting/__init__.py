"""One day after another: the rolling backtest, its summary, and baselines tuned on past days."""
