"""The README's table: mean gaps to the proven bound on the four test suites. The argument is a folder for the runs."""

import sys
from pathlib import Path

import pandas as pd

import vnfgym
from vnfgym.catalogue import record
from vnfgym.evaluation import format_table
from vnfgym.workers import cores

SIMPLE = {"cost": "amortised", "consolidation": "amortised", "bandwidth": "congestion", "online": "congestion"}
SECONDS = 2


def cell(gaps: "pd.Series[float]") -> str:
    solved = gaps.dropna()
    failures = f" ({len(solved)} of {len(gaps)} solved)" * (len(solved) < len(gaps))
    return f"{100 * solved.mean():.{1 if solved.mean() > 1e-3 else 3}f} %{failures}" if len(solved) else "none solved"


if __name__ == "__main__":
    table = {}
    for family, simple in SIMPLE.items():
        suite, names = f"{family}-test", [simple, "policy", *["search"] * (family != "online")]
        folder = Path(sys.argv[1]) / family
        results = vnfgym.evaluate(suite, names, time_limit=SECONDS, output=folder, workers=cores())
        cells = [cell(results[results["method"] == name]["gap"]) for name in names]
        known = pd.Series([best.gap if (best := record(name)) else None for name in vnfgym.suite(suite)], dtype=float)
        table[suite] = [f"{simple}: {cells[0]}", cells[1], cells[2] if cells[2:] else "offline only", cell(known)]
    columns = ["best simple heuristic", "policy", f"search, {SECONDS} s", "auto (the records)"]
    print(format_table(pd.DataFrame.from_dict(table, "index", columns=columns).rename_axis("suite")))
