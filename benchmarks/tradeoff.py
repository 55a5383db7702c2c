"""Draw docs/images/tradeoff.png: ``python -m benchmarks.tradeoff``."""

from pathlib import Path

import matplotlib

import skopf
from skopf.plot import TradeoffDisplay

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "tradeoff.png"


def main() -> None:
    matplotlib.use("agg")
    grid = skopf.load_grid("pglib_opf_case118_ieee")
    # A price of its own keeps surplus from following the penalty.
    problem = skopf.ReserveScheduling(grid, penalty_price=1000, surplus_price=100)
    display = TradeoffDisplay.from_estimator(
        skopf.SAASolver(problem, n_scenarios=2000, random_state=0),
        skopf.make_forecasts(grid, 10, random_state=0),
        param_name="penalty_price",
        param_range=[150, 300, 1000, 3000, 10_000],
        n_scenarios=2000,
    )
    print(display.points.to_string())
    display.figure_.savefig(IMAGE, dpi=130)


if __name__ == "__main__":
    main()
