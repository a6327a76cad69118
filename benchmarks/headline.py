"""Print the mean gap of each kind of method to the proven lower bound, on the four test suites.

    python benchmarks/headline.py FOLDER

The runs are kept in FOLDER. The last column runs nothing: it shows the records, the best known solutions that come with
the package.
"""

import sys
from pathlib import Path

import pandas as pd

import vnfgym
from vnfgym.catalogue import record
from vnfgym.evaluation import format_table
from vnfgym.workers import cores

# For each family of instances, its best simple heuristic.
BEST_HEURISTIC = {"cost": "amortised", "consolidation": "amortised", "bandwidth": "congestion", "online": "congestion"}
SECONDS = 2  # the time limit of one run


def format_mean_gap(gaps: "pd.Series[float]") -> str:
    """Return the mean gap in per cent, and the count of solved instances if some have no gap."""
    solved = gaps.dropna()
    if solved.empty:
        return "none solved"
    decimals = 1 if solved.mean() > 1e-3 else 3
    text = f"{100 * solved.mean():.{decimals}f} %"
    if len(solved) < len(gaps):
        text += f" ({len(solved)} of {len(gaps)} solved)"
    return text


def table_row(family: str, folder: Path) -> list[str]:
    """Run the methods on a family's test suite, and return its cells of the table."""
    suite = f"{family}-test"
    heuristic = BEST_HEURISTIC[family]
    methods = [heuristic]
    if family != "online":
        methods.append("search")
    results = vnfgym.evaluate(suite, methods, time_limit=SECONDS, output=folder / family, workers=cores())
    cells = {method: format_mean_gap(results[results["method"] == method]["gap"]) for method in methods}

    records = [record(name) for name in vnfgym.suite(suite)]
    record_gaps = pd.Series([best.gap if best else None for best in records], dtype=float)
    return [
        f"{heuristic}: {cells[heuristic]}",
        cells.get("search", "offline only"),
        format_mean_gap(record_gaps),
    ]


if __name__ == "__main__":
    rows = {f"{family}-test": table_row(family, Path(sys.argv[1])) for family in BEST_HEURISTIC}
    columns = ["best simple heuristic", f"search, {SECONDS} s", "auto (the records)"]
    print(format_table(pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("suite")))
