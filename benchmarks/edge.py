"""Compare the pretrained policy with the heuristics and the published agents on `edge-test` and `chains-test`.

    python benchmarks/edge.py FOLDER

The results are kept in FOLDER. The published agents come from the training runs under `runs` that `PUBLISHED` names,
and a missing one is left out. Each table has the means over the suite, and the mean change of the objective from that
of the reference, with its 95 % interval. The bound is that of `hindsight` in the records. A bar chart of
the objectives goes to FOLDER/SUITE.png.
"""

import sys
from pathlib import Path
from typing import Any

import pandas as pd

import vnfgym
from vnfgym.evaluation import format_table, paired
from vnfgym.plots.figures import own_axes, save_figure
from vnfgym.workers import cores

# The best that `tune_congestion.py edge-validation` finds.
TUNED_CONGESTION = "congestion:weight=0.5,steepness=4,patience=0.75,threshold=1.5,opening=0.1"
PUBLISHED = {
    "NFVdeep": "nfvdeep",
    "DRL-SFCP": "drl-sfcp",
    "DualGAT": "dual-gat",
    "DualGAT on the objective": "dual-gat-dense",
}
FIGURE_SIZE = (6.4, 4.0)


def draw_objectives(suite: str, objectives: "pd.Series[float]", learned: "pd.Series[bool]") -> None:
    """Draw a bar for each method, with the best at the top."""
    ranked = objectives.sort_values(ascending=False)
    axes = own_axes(FIGURE_SIZE)
    for label, is_learned, colour in (("learned", True, "tab:orange"), ("heuristic", False, "tab:blue")):
        rows = [row for row, method in enumerate(ranked.index) if learned[method] == is_learned]
        bars = axes.barh(rows, ranked.iloc[rows], color=colour, label=label)
        axes.bar_label(bars, fmt="{:,.0f}", padding=3)
    axes.set_yticks(range(len(ranked)), list(ranked.index))
    axes.set(xlabel="mean objective (lower is better)", title=suite, xlim=(0, 1.12 * ranked.max()))
    axes.legend()
    save_figure(axes, Path(sys.argv[1]) / f"{suite}.png")


def compare(suite: str, methods: dict[str, Any], reference: str) -> None:
    results = vnfgym.evaluate(suite, methods, output=Path(sys.argv[1]) / suite, workers=cores(), threads=1)
    means = results.groupby("method", sort=False).mean(numeric_only=True)
    changes = 100 * paired(results, reference)[["change", "low", "high"]]
    table = pd.DataFrame(
        {
            "objective": means["objective"].round(1),
            f"against {reference}, %": changes.apply("{0.change:+.1f} ({0.low:+.1f} to {0.high:+.1f})".format, axis=1),
            "accepted, %": (100 * means["acceptance"]).round(1),
            "revenue over cost": means["revenue_over_cost"].round(2),
            "energy": means["energy"].round(1),
            "ms a request": (1e3 * means["decision_seconds"]).round(2),
            "minutes of training": (means["training_seconds"] / 60).round(),
        },
        index=means.index,
    )
    print(f"\n{suite}\n{format_table(table.reset_index(), 'markdown')}")
    print(f"the hindsight bound: {means['bound'].iloc[0]:.1f}")
    print(paired(results, "policy")[["wins", "ties", "losses", "change", "low", "high"]].round(3))
    draw_objectives(suite, means["objective"], learned=means["training_seconds"].notna())


def main() -> None:
    published = {name: Path("runs") / run for name, run in PUBLISHED.items() if (Path("runs") / run).exists()}
    heuristics = {name: name for name in ("nrm", "grc", "per-request", "congestion")}
    tuned = {"tuned congestion": TUNED_CONGESTION}
    compare("edge-test", heuristics | tuned | published | {"policy": "policy"}, "tuned congestion")
    compare("chains-test", heuristics | {"policy": "policy"}, "congestion")


if __name__ == "__main__":
    main()
