"""Measure `auto` and `search` on the suites `cost-larger` and `cost-backbones`, which have 125 to 594 nodes.

    python benchmarks/backbones.py FOLDER

The script prints a Markdown table with the gap that `auto` proves in 60 s, and how far `search` is after 15 s from the
best solution known. That is the best of these runs, of a run of `search` for 120 s on one thread, and of the record.
Solutions are kept in FOLDER, so that a stopped benchmark can go on.
"""

from math import inf
from statistics import mean

from stored_runs import load_or_solve

import vnfgym
from vnfgym.catalogue import record


def gaps_on(name: str) -> tuple[float, float]:
    """Return the gap that `auto` proves, and that of the short search to the best known solution."""
    proven = load_or_solve(name, "auto", 60)
    short = load_or_solve(name, "search", 15)
    long = load_or_solve(name, "search", 120, threads=1)
    best = min(solution.objective or inf for solution in (proven, short, long, record(name)) if solution is not None)
    return inf if proven.gap is None else proven.gap, (short.objective or inf) / best - 1


def main() -> None:
    vnfgym.solve("cost/pdh-0", time_limit=3)  # load the kernels, and start the worker, before anything is timed
    print("| Instance | Nodes | Demands | `auto`, 60 s: proven gap | `search`, 15 s: above the best known |")
    print("|---|---|---|---|---|")
    rows = []
    for name in [*vnfgym.suite("cost-larger"), *vnfgym.suite("cost-backbones")]:
        instance = vnfgym.load(name)
        rows.append(gaps_on(name))
        cells = " | ".join(f"{100 * gap:.1f} %" for gap in rows[-1])
        print(f"| `{name}` | {len(instance.nodes)} | {len(instance.demands):,} | {cells} |", flush=True)
    means = " | ".join(f"{100 * mean(gaps):.1f} %" for gaps in zip(*rows, strict=True))
    print(f"| mean | | | {means} |")


if __name__ == "__main__":
    main()
