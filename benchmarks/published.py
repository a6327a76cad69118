"""`auto` on `consolidation-published` against the papers, as a Markdown table.

published.csv has the best bound and the best objective in the two papers of Addis, Carello and Gao.
"""

import csv
from collections import defaultdict
from pathlib import Path
from statistics import median

from stored_runs import run

if __name__ == "__main__":
    cells: dict[str, list[str]] = defaultdict(list)
    counts = dict.fromkeys(("solved", "better than the papers", "worse", "proven by us", "at their bound only"), 0)
    seconds = []
    for row in csv.DictReader(Path(__file__).with_suffix(".csv").read_text().splitlines()):
        found = run(row["instance"], "auto", 60)
        ours, best, is_proven = found.objective or float("inf"), float(row["best"] or "inf"), found.status == "optimal"
        facts = (bool(found.routes), ours < best, ours > best, is_proven, not is_proven and f"{ours:g}" == row["bound"])
        counts = {name: count + fact for (name, count), fact in zip(counts.items(), facts, strict=True)}
        seconds.append(found.meta["trace"][-1][0] if found.routes else float("inf"))
        cells[row["instance"].removeprefix("consolidation/")[:-3]] += [
            f"{row['bound'] or '?'} to {row['best'] or '?'}" if row["bound"] != row["best"] else row["best"],
            (f"{ours:g}" if is_proven else f"{found.bound:g} to {ours:g}") + f" ({seconds[-1]:.1f} s)",
        ]
    print("| Network | `hl`, papers | `auto` | `ml`, papers | `auto` | `ll`, papers | `auto` |\n" + "|---" * 7 + "|")
    for network, columns in cells.items():
        print(f"| {network} | {' | '.join(columns)} |")
    print(f"\n{counts}\nmedian time to the final objective: {median(seconds):.2f} s")
