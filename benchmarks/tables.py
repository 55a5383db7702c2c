"""Print the recorded figures as the docs' tables, and draw gap against time.

python -m benchmarks.tables
"""

from pathlib import Path

import numpy as np

from benchmarks.common import results
from benchmarks.problems import HELD_OUT, PAPER, TUNED

PICTURE = Path(__file__).parents[1] / "docs/images/gap-and-time.png"
METHODS = {
    "saa": "`SAASolver`",
    "network": "Default network",
    "gauge": "Gauge only (`refine=0`)",
    "paper": "Paper's architecture",
    "affine": "Affine, network",
    "affine_lp": "Affine, LP",
    "deterministic": "Ignoring uncertainty",
}


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size or unit == "µs":
            return f"{seconds / size:.{0 if seconds >= 10 * size else 1}f} {unit}"


def percent(value: float) -> str:
    return f"{value:.{1 if abs(value) >= 1 else 3}f}%"


def table(columns: list[str], rows: dict[str, list[str]]) -> str:
    lines = [["", *columns], ["---"] * (len(columns) + 1), *([k, *v] for k, v in rows.items())]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines) + "\n"


def by_problem(names, cells: dict) -> str:
    suite = results()["suite"]
    names = [name for name in names if name in suite]
    rows = {label: [cell(suite[name]) for name in names] for label, cell in cells.items()}
    return table([f"`{name}`" for name in names], {k: v for k, v in rows.items() if any(v)})


def methods_table(names) -> str:
    def cell(method):
        def describe(figures):
            if not (row := figures["methods"].get(method)):
                return ""
            gap = f"{row['cost']:,.0f} $/h" if method == "saa" else percent(row["gap_percent"])
            return f"{gap}, {duration(row['decision_seconds'])}"

        return describe

    return by_problem(names, {label: cell(method) for method, label in METHODS.items()})


def _over_plain(figures, seconds, inverse=False) -> str:
    ratio, stopped = figures["plain"]["seconds"] / seconds, figures["plain"]["solver"] is None
    return f"{'< ' * stopped}{1 / ratio:.2f}" if inverse else f"{'> ' * stopped}{ratio:,.0f}"


def _fit(figures) -> float:
    return np.mean([seed["fit_seconds"] for seed in figures["seeds"]])


def _violations(method):
    def describe(figures):
        often, mean, worst = figures["methods"][method]["violations"]
        return f"{often:.0%}, {mean:.1f}, {worst:.0f}"

    return describe


NETWORK = {
    "Test forecasts": lambda f: str(f["n_test"]),
    "Gap, by seed": lambda f: ", ".join(percent(seed["gap_percent"]) for seed in f["seeds"]),
    "Its standard error": lambda f: percent(max(seed["gap_se_percent"] for seed in f["seeds"])),
    "Extra cost of `predict_recourse`": lambda f: percent(f["policy_excess_percent"]),
}
EXACT = {
    "Plain solve": lambda f: f"{duration(f['plain']['seconds'])} ({f['plain']['solver']})",
    "`SAASolver` on that sample": lambda f: duration(f["saa_seconds"]),
    "Times as fast": lambda f: _over_plain(f, f["saa_seconds"]),
    "`fit` of the network": lambda f: duration(_fit(f)),
    "`fit`, in plain solves": lambda f: _over_plain(f, _fit(f), inverse=True),
}
SCORING = {
    "Warm HiGHS, per scenario": lambda f: duration(f["scoring"]["highs_seconds"]),
    "`score`, per scenario": lambda f: duration(f["scoring"]["kernel_seconds"]),
    "Times as fast": lambda f: (
        f"{f['scoring']['highs_seconds'] / f['scoring']['kernel_seconds']:.0f}"
    ),
    "HiGHS steps in": lambda f: f"{f['scoring']['fallbacks']} of {f['scoring']['scenarios']:,}",
}
HELD_OUT_EXTRAS = {
    "Ignoring uncertainty": lambda f: percent(f["methods"]["deterministic"]["gap_percent"]),
    "HiGHS steps in": SCORING["HiGHS steps in"],
}


def draw() -> None:
    from matplotlib.figure import Figure

    suite = results()["suite"]
    figure = Figure(figsize=(10, 6), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey=True)
    for ax, name in zip(axes.flat, TUNED, strict=True):
        for i, (method, label) in enumerate(METHODS.items()):
            if row := suite[name]["methods"].get(method):
                point = row["decision_seconds"], row["gap_percent"]
                ax.plot(
                    *point,
                    "s*^vDPX"[i],
                    color=f"C{i}",
                    ms=8 + 6 * (i == 1),
                    label=label.replace("`", ""),
                )
        ax.plot(suite[name]["plain"]["seconds"], 0, "o", color="0.3", label="Plain cvxpy solve")
        ax.set(title=name, xscale="log", xticks=[1e-4, 1e-2, 1, 100])
        ax.set_xticklabels(["100 µs", "10 ms", "1 s", "100 s"])
        ax.set_yscale("symlog", linthresh=0.01, linscale=0.5)
        ax.set_yticks([0, 0.01, 0.1, 1, 10], ["0", "0.01%", "0.1%", "1%", "10%"])
        ax.grid(color="0.92")
    axes[0, 0].set_ylim(-0.015, 150)
    figure.supxlabel("Time per decision")
    figure.supylabel("Cost above SAASolver")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(PICTURE, dpi=100)


def main() -> None:
    for text in (
        by_problem(TUNED, NETWORK),
        by_problem(TUNED, EXACT),
        by_problem(TUNED, SCORING),
        by_problem(HELD_OUT, NETWORK | HELD_OUT_EXTRAS),
        methods_table(PAPER),
        methods_table([name for name in TUNED if name not in PAPER]),
        by_problem(
            TUNED, {METHODS[method]: _violations(method) for method in ("affine", "affine_lp")}
        ),
    ):
        print(text)
    draw()


if __name__ == "__main__":
    main()
