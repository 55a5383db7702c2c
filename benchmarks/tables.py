"""Print the recorded figures as the docs' tables, and draw gap against time.

python -m benchmarks.tables
"""

from pathlib import Path

from benchmarks.common import results
from benchmarks.problems import SUITE, SWEEP

PICTURE = Path(__file__).parents[1] / "docs/images/gap-and-time.png"
METHODS = {
    "saa": "`SAASolver`",
    "network": "Default network",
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


def _method(method: str):
    def describe(figures):
        row = figures["methods"][method]
        gap = f"{row['cost']:,.0f} $/h" if method == "saa" else percent(row["gap_percent"])
        return f"{gap}, {duration(row['decision_seconds'])}"

    return describe


def _plain(figures) -> float:
    return figures["plain"]["seconds"]


def _fit(figures) -> float:
    return figures["methods"]["network"]["fit_seconds"]


def _scoring(figures) -> str:
    kernel, highs = (figures["scoring"][f"{name}_seconds"] for name in ("kernel", "highs"))
    return f"{duration(kernel)}, {highs / kernel:.0f}"


ROWS = {
    **{label: _method(method) for method, label in METHODS.items()},
    "Plain solve": lambda f: duration(_plain(f)),
    "`SAASolver.solve` on its sample, and times as fast": lambda f: (
        f"{duration(f['saa_seconds'])}, {_plain(f) / f['saa_seconds']:.0f}"
    ),
    "The network's `fit`, and in plain solves": lambda f: (
        f"{duration(_fit(f))}, {_fit(f) / _plain(f):.1f}"
    ),
    "`score` per scenario, and times as fast as warm HiGHS": _scoring,
    "Extra cost of `predict_recourse`": lambda f: percent(f["policy_excess_percent"]),
}


def suite_table() -> str:
    suite = results()["suite"]
    rows = {label: [cell(suite[name]) for name in SUITE] for label, cell in ROWS.items()}
    return table([f"`{name}`" for name in SUITE], rows)


def sweep_table() -> str:
    rows = {}
    for place, name in enumerate(SWEEP):
        figures, (prices, case) = results()["sweep"][name], name.split(":")
        rows[f"`case{case}`" + "\\*" * (place < len(SWEEP) // 2)] = [
            prices,
            *("{:.3f} ± {:.3f}".format(*figures[key]) for key in ("network", "gap_")),
            f"{figures['steps']:,}, {figures['fit_cpu_seconds']:.0f} s",
            *(f"{figures[key][0]:.3f}" for key in ("saa", "saa_plain")),
        ]
    columns = ["Prices", "Network", "`gap_`", "Steps, `fit`", "`SAASolver`", "With plain draws"]
    return table(columns, rows)


def draw() -> None:
    from matplotlib.figure import Figure

    suite = results()["suite"]
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    axes = figure.subplots(1, len(SUITE), sharex=True, sharey=True)
    for ax, name in zip(axes, SUITE, strict=True):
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
    axes[0].set_ylim(-0.015, 40)
    figure.supxlabel("Time per decision")
    figure.supylabel("Cost above SAASolver")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
    )
    figure.savefig(PICTURE, dpi=100)


def main() -> None:
    if "sweep" in results():
        print(sweep_table())
    if "suite" in results():
        print(suite_table())
        draw()


if __name__ == "__main__":
    main()
