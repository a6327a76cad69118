"""`auto` on `consolidation-paper` against the papers, as a Markdown table.

published.csv has the best bound and the best objective in the two papers of Addis, Carello and Gao.
"""

import csv
from collections import Counter, defaultdict
from math import inf
from pathlib import Path
from statistics import median

from stored_runs import run

import vnfgym


def verdict(found: vnfgym.Solution, published_best: float) -> str:
    if found.objective is None:
        return "not solved"
    if found.objective == published_best:
        return "equal"
    return "better" if found.objective < published_best else "worse"


def interval(bound: float | None, objective: float | None) -> str:
    """One number if it is a proven optimum."""
    low, high = (f"{value:g}" if value else "?" for value in (bound, objective))
    return low if low == high else f"{low} to {high}"


if __name__ == "__main__":
    cells: dict[str, list[str]] = defaultdict(list)
    counts: Counter[str] = Counter()
    seconds = []
    for row in csv.DictReader(Path(__file__).with_suffix(".csv").read_text().splitlines()):
        bound, best = (float(row[column]) if row[column] else None for column in ("bound", "best"))
        found = run(row["instance"], "auto", 60)
        counts[verdict(found, best or inf)] += 1
        counts["proven optimal by our bound"] += found.status == "optimal"
        counts["proven optimal by the papers"] += bound == best
        if found.routes:
            seconds.append(found.meta["trace"][-1][0])
        network = row["instance"].removeprefix("consolidation/").rsplit("-", 2)[0]
        cells[network] += [interval(bound, best), interval(found.bound, found.objective)]
    print("| Network | `hl`, papers | `auto` | `ml`, papers | `auto` | `ll`, papers | `auto` |\n" + "|---" * 7 + "|")
    for network, columns in cells.items():
        print(f"| {network} | {' | '.join(columns)} |")
    print(f"\n{dict(counts)}\nmedian time to the final objective, where there is one: {median(seconds):.2f} s")
