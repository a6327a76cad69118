"""Compare the default method, `auto`, with the published results on the instances of the suite `consolidation-paper`.

    python benchmarks/published.py FOLDER

published.csv has the best lower bound and the best objective of each instance in the two papers of Addis, Carello and
Gao. The script prints a Markdown table with a row for each network. In its headings, `hl`, `ml` and `ll` stand for a
high, medium or low capacity of the function, with a low capacity of the links. Solutions are kept in FOLDER, so that a
stopped benchmark can go on.
"""

import csv
from collections import Counter, defaultdict
from math import inf
from pathlib import Path
from statistics import median

from stored_runs import load_or_solve

import vnfgym

SECONDS = 60  # the time limit of one run


def verdict(solution: vnfgym.Solution, published_objective: float) -> str:
    if solution.objective is None:
        return "not solved"
    if solution.objective == published_objective:
        return "equal"
    return "better" if solution.objective < published_objective else "worse"


def format_interval(bound: float | None, objective: float | None) -> str:
    """Return "bound to objective", with "?" for an unknown value, or just one number for a proven optimum."""
    low, high = (f"{value:g}" if value else "?" for value in (bound, objective))
    return low if low == high else f"{low} to {high}"


def main() -> None:
    cells: dict[str, list[str]] = defaultdict(list)  # by network
    counts: Counter[str] = Counter()
    seconds_to_best = []
    for row in csv.DictReader(Path(__file__).with_suffix(".csv").read_text().splitlines()):
        published_bound = float(row["bound"]) if row["bound"] else None
        published_objective = float(row["best"]) if row["best"] else None
        solution = load_or_solve(row["instance"], "auto", SECONDS)

        counts[verdict(solution, published_objective or inf)] += 1
        counts["proven optimal by our bound"] += int(solution.status == "optimal")
        counts["proven optimal by the papers"] += int(published_bound == published_objective)
        if solution.routes:
            seconds, _ = solution.meta["trace"][-1]  # the time and the objective of the last improvement
            seconds_to_best.append(seconds)
        network = row["instance"].removeprefix("consolidation/").rsplit("-", 2)[0]  # as in "nobel-us-hl-paper"
        cells[network].append(format_interval(published_bound, published_objective))
        cells[network].append(format_interval(solution.bound, solution.objective))

    print("| Network | `hl`, papers | `auto` | `ml`, papers | `auto` | `ll`, papers | `auto` |")
    print("|---|---|---|---|---|---|---|")
    for network, row_cells in cells.items():
        print(f"| {network} | {' | '.join(row_cells)} |")
    print(f"\n{dict(counts)}")
    print(f"median time to the final objective, where there is one: {median(seconds_to_best):.2f} s")


if __name__ == "__main__":
    main()
